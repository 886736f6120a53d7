//! Promises 1, 2 and 6: what callers are told is true.

use std::collections::BTreeSet;

use super::history::{Arrival, History};
use crate::scene::*;

pub(super) fn nothing_acknowledged_is_lost(history: &History) {
    for command in &history.acknowledged {
        assert_eq!(history.commands.get(&command.id), Some(command), "promise 1");
    }
}

pub(super) fn finished_commands_give_their_room_back(history: &History) {
    let overview = history.scene.headend().unwrap().overview(history.scene.admin()).unwrap();
    assert_eq!((overview.open_commands, overview.open_deliveries), (0, 0), "promise 9");
}

pub(super) fn a_key_names_one_command(history: &History) {
    let mut keys = BTreeSet::new();
    for (key, _) in history.commands.values().filter_map(|it| it.key.as_ref()) {
        assert!(keys.insert(key), "promise 2: {key} names two commands");
    }
}

pub(super) fn every_delivery_ends_as_it_really_did(history: &History) {
    for (&(id, meter), view) in &history.deliveries {
        let command = &history.commands[&id];
        let own = |it: &Arrival<'_>| it.meter == meter && it.command.id == id;
        let true_to_life = match view.end {
            // A meter that comes from a life-support site refuses limits until it is told to allow them.
            Some(End::Rejected(why @ Rejection::NotAllowed)) => {
                let protects = |it: &Dispatch| {
                    (it.order.ticket.meter, it.order.ticket.purpose) == (meter, Purpose::Protect)
                };
                history.dispatches().iter().any(protects)
                    && history.answers(meter).any(|(it, answer)| {
                        it.order.ticket.purpose == Purpose::Deliver(id)
                            && answer.reply == link::Reply::Rejected(why)
                    })
            }
            None | Some(End::Rejected(_)) => false,
            Some(End::Done) if command.instruction.days(command.due).is_some() => history
                .answers(meter)
                .any(|(it, _)| it.order.ticket.purpose == Purpose::Deliver(id)),
            Some(End::Done) => history.performed(command, meter).is_some(),
            Some(End::Expired | End::Cancelled { .. }) => {
                !history.arrivals().filter(own).any(|it| took_effect(history, &it))
            }
            Some(End::Superseded { by, .. }) => {
                let later = &history.commands[&by];
                ((later.due, by) > (command.due, id) || matches!(command.origin, Origin::EndOf(_)))
                    && later.instruction.actuator() == command.instruction.actuator()
                    && later.included().contains(meter.0)
            }
            Some(End::Unconfirmed { .. } | End::Overtaken | End::Unrepeatable) => {
                let purposes = [Purpose::Deliver(id), Purpose::Broadcast(id)];
                history.dispatches().iter().any(|it| purposes.contains(&it.order.ticket.purpose))
            }
            Some(End::Excluded(_)) => true,
        };
        assert!(true_to_life, "promise 6: {command:?} at {meter} ended as {view:?}");
    }
}

/// An instruction that leaves a meter as it was leaves no trace in its log either.
fn took_effect(history: &History, arrival: &Arrival<'_>) -> bool {
    let Arrival { time, meter, command, .. } = *arrival;
    let Some(actuator) = command.instruction.actuator() else { return true };
    let moved = history.scene.truth().movements.iter().any(|it| {
        (it.time, it.serial, it.actuator) == (time, history.meter(meter).serial, actuator)
    });
    let before = history.arrivals().rfind(|it| {
        it.time < time && it.meter == meter && it.command.instruction.actuator() == Some(actuator)
    });
    let before = before.map(|it| it.command);
    let held = |it: &Command| it.instruction.held_override(it.due).filter(|it| it.until > time);
    moved
        || match command.instruction {
            Instruction::Supply(Open | Close) => false,
            Instruction::Supply(_) => before.is_none_or(|it| it.instruction != command.instruction),
            _ => before.and_then(held) != held(command),
        }
}
