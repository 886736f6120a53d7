//! Promises 2, 4 and 5: what reaches a meter, and when.

use std::collections::{BTreeMap, BTreeSet};

use super::history::{Arrival, History, carried, is_broadcast};
use crate::scene::*;

pub(super) fn what_could_undo_something_is_not_repeated(history: &History) {
    let mut seen = BTreeSet::new();
    for Arrival { meter, command, .. } in history.arrivals() {
        if matches!(command.instruction, Instruction::Supply(Close | Arm | Monitor)) {
            assert!(seen.insert((command.id, meter)), "promise 2: {command:?} twice at {meter}");
        }
    }
}

/// A meter that comes to a point hears what was already in the air there. One that lacks
/// a switch hears its group's broadcasts too, and has nothing that they could move.
fn ordered_arrivals(history: &History) -> impl Iterator<Item = Arrival<'_>> {
    history.arrivals().filter(|it| {
        let facts = history.meter(it.meter).facts.at(it.dispatch.decided);
        let lacks = |switch| !facts.spec.switches().contains(switch);
        let inert =
            matches!(it.command.instruction.actuator(), Some(Actuator::Switch(it)) if lacks(it));
        !is_broadcast(it.dispatch) || (facts.point == it.dispatch.order.ticket.point && !inert)
    })
}

pub(super) fn the_last_word_stands(history: &History) {
    let mut last = BTreeMap::new();
    for Arrival { meter, command, dispatch, .. } in ordered_arrivals(history) {
        let Some(actuator) = command.instruction.actuator() else { continue };
        let place = (command.due, command.id);
        let before = last.insert((meter, actuator), place);
        assert!(before <= Some(place), "promise 4: {command:?} reached {meter} after {before:?}");

        let overtakes = |later: &&std::sync::Arc<Command>| {
            let came_due = |view: &DeliveryView| match view.end {
                Some(End::Cancelled { at }) => at > later.due,
                end => !matches!(end, Some(End::Excluded(_))),
            };
            later.instruction.actuator() == Some(actuator)
                && (later.due, later.id) > place
                && later.due < dispatch.decided
                && history.deliveries.get(&(later.id, meter)).is_some_and(came_due)
        };
        let later = history.commands.values().find(overtakes);
        assert!(later.is_none(), "promise 4: {dispatch:?} left for {meter} after {later:?}");
    }
}

pub(super) fn only_targets_are_switched(history: &History) {
    for Arrival { meter: id, command, dispatch, .. } in ordered_arrivals(history) {
        let (meter, left) = (history.meter(id), dispatch.decided);
        assert!(command.included().contains(id.0), "promise 4: {dispatch:?} switched {id}");
        let parted = meter
            .facts
            .changes()
            .any(|(time, old, new)| old.site != new.site && command.accepted < time && time < left);
        let removed = meter.removed.is_some_and(|time| time < left);
        assert!(!parted && !removed, "promise 4: {dispatch:?} followed {id} from its NMI");

        if matches!(command.instruction, Instruction::Supply(Open | Arm | Monitor)) {
            let nmi = history.deliveries[&(command.id, id)].nmi;
            let site = history.scene.headend().unwrap().site(history.scene.admin(), nmi).unwrap();
            let protected = |it: &FactChange| it.fact == "life_support" && it.time < left;
            assert!(!site.history.iter().any(protected), "{dispatch:?} cut off life support");
        }
    }
}

pub(super) fn nothing_is_early_or_stale(history: &History) {
    for dispatch in history.dispatches().iter().filter(|it| it.released) {
        let Some(id) = carried(&dispatch.order.ticket) else { continue };
        let command = &history.commands[&id];
        let fresh = (command.due..command.expires).contains(&dispatch.decided)
            && dispatch.order.start_by <= command.expires;
        assert!(fresh, "promise 5: {dispatch:?} for {command:?}");
    }
    for Arrival { time, command, .. } in history.arrivals() {
        assert!(time < command.expires + history.capacity.timeout, "promise 5: {command:?}");
    }
}
