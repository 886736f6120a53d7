//! A finished run: what the head-end says beside what really happened.

use std::{collections::BTreeMap, sync::Arc};

use smms_sim::Receipt;

use super::trouble::{METERS, Nodes, Run};
use crate::scene::*;

pub(super) struct History {
    pub(super) scene: Scene,
    nodes: Nodes,
    downtimes: Vec<(Timestamp, Timestamp)>,
    pub(super) acknowledged: Vec<Arc<Command>>,
    pub(super) commands: BTreeMap<CommandId, Arc<Command>>,
    pub(super) deliveries: BTreeMap<(CommandId, MeterId), DeliveryView>,
    /// By id, which is also a meter's number.
    pub(super) meters: Vec<Meter>,
    /// What each meter holds of yesterday and the days before it.
    pub(super) held: BTreeMap<(MeterId, Day), Vec<ChannelDay>>,
    pub(super) capacity: Capacity,
    /// Where each meter stands at the end.
    pub(super) statuses: Vec<Status>,
    pub(super) safeguards: Safeguards,
    approved: BTreeMap<CommandId, Timestamp>,
    /// Each turn of the stop switch, oldest first.
    stops: Vec<(Timestamp, bool)>,
    /// From when until when the time was in doubt.
    pub(super) doubts: Vec<(Timestamp, Timestamp)>,
}

/// An instruction that reached a meter.
pub(super) struct Arrival<'a> {
    pub(super) time: Timestamp,
    pub(super) meter: MeterId,
    pub(super) command: &'a Command,
    pub(super) dispatch: &'a Dispatch,
}

/// The command that an order carries out.
pub(super) const fn carried(ticket: &Ticket) -> Option<CommandId> {
    match ticket.purpose {
        Purpose::Deliver(id) | Purpose::Broadcast(id) => Some(id),
        _ => None,
    }
}

pub(super) const fn is_broadcast(dispatch: &Dispatch) -> bool {
    matches!(dispatch.order.work, Work::Broadcast { .. })
}

impl History {
    pub(super) fn of(Run { mut scene, nodes, downtimes, acknowledged, .. }: Run) -> Self {
        let journal = scene.queries().audit(scene.admin(), PageRequest::FIRST).unwrap().items;
        let commands = journal.iter().filter_map(Entry::command).map(|it| (it.id, Arc::clone(it)));
        let commands = BTreeMap::from_iter(commands);
        let mut deliveries = BTreeMap::new();
        for (id, command) in &commands {
            let keys = command.targets.iter().map(|meter| (*id, MeterId(meter)));
            deliveries.extend(keys.zip(scene.deliveries(*id)));
        }
        let meters = Vec::from_iter((0..METERS).map(|meter| scene.find(meter).unwrap().meter));
        let mut held = BTreeMap::new();
        for (id, meter) in (0..).map(MeterId).zip(&meters) {
            for day in DayRange::new(meter.installed, today()).unwrap().days() {
                let channels = scene.simulator().held_day(meter.serial, day);
                held.extend(channels.map(|channels| ((id, day), channels)));
            }
        }
        let capacity = scene.simulator().network().capacity();
        let statuses =
            meters.iter().map(|it| scene.simulator().status(it.serial).unwrap()).collect();
        let safeguards = scene.headend().unwrap().safeguards(scene.admin()).safeguards;
        let (mut approved, mut stops) = (BTreeMap::new(), Vec::new());
        let mut doubts: Vec<(Timestamp, Timestamp)> = Vec::new();
        for entry in journal.iter().rev() {
            match entry.change {
                Change::Upkeep(_) => match doubts.last_mut().filter(|it| it.1 == Timestamp::MAX) {
                    Some(open) => open.1 = entry.time,
                    None => doubts.push((entry.time, Timestamp::MAX)),
                },
                Change::CommandApproved(id, _) => _ = approved.insert(id, entry.time),
                Change::StopSwitched { on, .. } => stops.push((entry.time, on)),
                _ => {}
            }
        }
        Self {
            scene,
            nodes,
            downtimes,
            acknowledged,
            commands,
            deliveries,
            meters,
            held,
            capacity,
            statuses,
            safeguards,
            approved,
            stops,
            doubts,
        }
    }

    /// From when a command could go, by the journal. `None` if it was held and never approved.
    pub(super) fn start(&self, command: &Command) -> Option<Timestamp> {
        let approved = self.approved.get(&command.id).map(|time| command.due.max(*time));
        approved.or(command.oversight.holds.is_empty().then_some(command.due))
    }

    /// The same, but for a scheduled disconnection that a doubt about the time kept back.
    pub(super) fn let_go(&self, command: &Command) -> Option<Timestamp> {
        let start = self.start(command).filter(|_| !self.was_approved_too_late(command.id))?;
        let waits = command.instruction.can_cut_supply() && command.due > command.accepted;
        let doubt = self.doubts.iter().find(|it| waits && (it.0..it.1).contains(&start));
        doubt.map_or(Some(start), |it| (it.1 < command.expires).then_some(it.1))
    }

    /// In a cluster, it can expire at its node while its approval is on the way there. That takes a
    /// commit, or until the next node has taken over.
    pub(super) fn was_approved_too_late(&self, id: CommandId) -> bool {
        let Some(&approved) = self.approved.get(&id).filter(|_| self.nodes == Nodes::Two) else {
            return false;
        };
        let commit = self.scene.conditions.commit;
        let delayed = |heard: Timestamp, &(down, up): &(Timestamp, Timestamp)| {
            if (approved..=heard + commit).contains(&down) { heard.max(up) } else { heard }
        };
        self.commands[&id].expires <= self.downtimes.iter().fold(approved + commit, delayed)
            && self.scene.view(id).approvals.is_empty()
    }

    pub(super) fn is_stopped(&self, time: Timestamp) -> bool {
        self.stops.iter().rfind(|it| it.0 <= time).is_some_and(|it| it.1)
    }

    pub(super) fn print(&self) {
        let mut lines = Vec::new();
        for command in self.commands.values() {
            lines.push((command.due, format!("due {command:?}")));
        }
        for Dispatch { order, decided, released, report, .. } in self.dispatches() {
            let Ticket { point, number, meter, purpose, .. } = order.ticket;
            let name = format!("M{meter} {purpose:?} as {point}/{number}");
            lines.push((*decided, format!("order {name}, released: {released}")));
            lines.extend(report.iter().map(|(time, it)| (*time, format!("report {name}: {it:?}"))));
        }
        for Arrival { time, meter, command, .. } in self.arrivals() {
            lines.push((time, format!("M{meter} hears {}: {}", command.id, command.instruction)));
        }
        lines.extend(self.scene.truth().movements.iter().map(|it| (it.time, it.to_string())));
        for meter in &self.meters {
            let moves = meter.facts.changes().map(|(time, _, new)| (time, new.point, new.site));
            lines.extend(moves.map(|(time, point, site)| {
                (time, format!("{} is at point {point} and site {site}", meter.serial))
            }));
        }
        lines.sort_by_key(|(time, _)| *time);
        lines.iter().for_each(|(time, line)| println!("{} {line}", time.as_millis()));
        for ((command, meter), view) in &self.deliveries {
            println!("{command} at M{meter} ends {:?}", view.end);
        }
    }

    pub(super) fn meter(&self, id: MeterId) -> &Meter {
        &self.meters[id.0 as usize]
    }

    pub(super) fn dispatches(&self) -> &[Dispatch] {
        &self.scene.truth().dispatches
    }

    /// Oldest first.
    pub(super) fn arrivals(&self) -> impl DoubleEndedIterator<Item = Arrival<'_>> {
        let receipts =
            self.scene.truth().receipts.iter().filter(|it| carried(&it.ticket).is_some());
        receipts.map(|Receipt { time, serial, ticket, .. }| Arrival {
            time: *time,
            meter: MeterId(self.meters.iter().position(|it| it.serial == *serial).unwrap() as u32),
            command: &self.commands[&carried(ticket).unwrap()],
            dispatch: self.scene.truth().dispatch(ticket).unwrap(),
        })
    }

    /// Whether the meter changed its point between these times.
    pub(super) fn moved(&self, meter: MeterId, from: Timestamp, to: Timestamp) -> bool {
        let mut changes = self.meter(meter).facts.changes();
        changes.any(|(time, old, new)| old.point != new.point && (from..=to).contains(&time))
    }

    /// The first moment from which the meter is known to have stood as the command asks,
    /// because of it, or of one that no answer or log can tell from it.
    pub(super) fn performed(&self, command: &Command, meter: MeterId) -> Option<Timestamp> {
        let own = |it: &Arrival<'_>| it.meter == meter && it.command.id == command.id;
        let arrived = self.arrivals().find(own).map(|it| it.time);
        // Promise 2 forbids sending these to a meter that may have had them, and stands so.
        // A limit that is already in force needs no sending, and settings are read back.
        let stood_so = self.answers(meter).find(|(dispatch, answer)| {
            let own = command.instruction.at_meter(&self.meter(meter).facts.now().spec).unwrap();
            if let (Instruction::Configure(change), Reply::Inventory(held)) = (&own, &answer.reply)
            {
                return dispatch.decided >= command.due
                    && change.values().iter().all(|it| held.programme.current.value(it.0) == it.1);
            }
            (!own.safe_to_repeat() || own.actuator() == Some(Actuator::EmergencyLimit))
                && dispatch.decided >= command.due
                && own.shows_in(command.due, &answer.status)
        });
        arrived.or(stood_so.map(|(dispatch, _)| dispatch.decided))
    }

    /// The meter's answers that the server heard.
    pub(super) fn answers(&self, meter: MeterId) -> impl Iterator<Item = (&Dispatch, &Answer)> {
        self.dispatches().iter().filter_map(move |dispatch| match &dispatch.report {
            Some((_, Outcome::Answered(answer))) if dispatch.order.ticket.meter == meter => {
                Some((dispatch, answer))
            }
            _ => None,
        })
    }
}
