//! Fills a point's free slots (promises 3 and 7).

use smms_model::{
    Attempt, AttemptOutcome, Command, CommandId, DayRange, Finding, Instruction, MeterId, PointId,
    Spec,
    link::{Purpose, Task},
};

use crate::{
    Context, Engine,
    engine::Timer,
    point::Point,
    queue::{Item, Rank},
    routine_read::{Chore, block},
    slots::Class,
};

/// A kind of background work.
#[derive(Clone, Copy)]
enum Background {
    Chore(Chore),
    Queued(Rank),
}

impl Engine {
    pub(crate) fn dispatch(&mut self, cx: Context<'_>, id: PointId) {
        for rank in Rank::CALLERS {
            while let Some(point) = self.points.get_mut(&id).filter(|point| point.link.is_some())
                && point.queue.has(rank)
                && point.slots.has_room(rank.slot().class, next_background(point, 0).is_some())
                && let Some((command, item)) = point.queue.pop(rank)
            {
                self.start_item(cx, id, rank, command, item);
            }
        }
        while let Some(point) = self.points.get_mut(&id).filter(|point| point.link.is_some())
            && point.slots.has_room(Class::Bulk, false)
            && let Some(background) = next_background(point, self.tickets)
        {
            match background {
                Background::Chore(chore) => self.start_chore(cx, id, chore),
                Background::Queued(rank) => {
                    if let Some((command, item)) = point.queue.pop(rank) {
                        self.start_item(cx, id, rank, command, item);
                    }
                }
            }
        }
        // A confirmation that was dropped may have readied a caller's command.
        let can_start = |point: &Point| {
            let waits = next_background(point, 0).is_some();
            let fits = |rank: &Rank| point.slots.has_room(rank.slot().class, waits);
            point.link.is_some() && Rank::CALLERS.iter().any(|r| point.queue.has(*r) && fits(r))
        };
        if self.points.get(&id).is_some_and(can_start) {
            self.dispatch(cx, id);
        }
    }

    fn start_item(
        &mut self,
        cx: Context<'_>,
        point: PointId,
        rank: Rank,
        id: CommandId,
        item: Item,
    ) {
        match item {
            Item::Broadcast => self.start_broadcast(cx, point, id),
            Item::Meter(meter) => {
                self.start_delivery(cx, point, rank, id, meter);
                let point = self.stir(point);
                if !point.flights.contains_key(&meter) {
                    point.queue.unpark(meter);
                }
            }
        }
    }

    fn start_delivery(
        &mut self,
        cx: Context<'_>,
        point_id: PointId,
        rank: Rank,
        id: CommandId,
        meter: MeterId,
    ) {
        let (Some(job), Some(point)) = (self.jobs.get(&id), self.points.get_mut(&point_id)) else {
            return;
        };
        if !job.progress.open.contains(meter.0) || cx.registry.point_of(meter) != point_id {
            return;
        }
        if point.flights.contains_key(&meter) {
            return point.queue.park(meter, rank, id);
        }
        let command = &job.command;
        if let Some(actuator) = command.instruction.actuator() {
            // A meter obeys what arrives last, so an earlier broadcast must have died away.
            if point.airborne.iter().any(|it| it.command != id && it.can_switch(actuator, meter)) {
                return point.queue.hold_back(rank, id, Item::Meter(meter));
            }
            if let Some(until) = self.in_earshot.get(&meter).filter(|until| **until > cx.now) {
                self.timers.insert((*until, Timer::Retry(id, rank, meter)));
                return;
            }
        }
        let in_doubt = job.progress.doubt.contains(meter.0);
        let confirming = rank.slot().background;
        if confirming && !in_doubt {
            // Another answer has shown that it missed the broadcasts, and queued it.
            return;
        }
        let verification = in_doubt && (confirming || !command.instruction.safe_to_repeat());
        let (purpose, task) = if verification {
            (Purpose::Verify(id), Task::Verify)
        } else {
            let finding = job.progress.deliveries.get(&meter).and_then(|it| it.finding.as_deref());
            let spec = &cx.registry.meter(meter).facts.now().spec;
            (Purpose::Deliver(id), task(command, spec, finding))
        };
        let expires = command.expires;
        let Some(flight) = self.send_exchange(cx, meter, purpose, task, rank.slot(), expires)
        else {
            return;
        };
        if verification && self.jobs.get(&id).is_some_and(|job| job.asks_unrecorded(meter)) {
            return;
        }
        let Some(job) = self.edit(id) else { return };
        job.progress.doubt.insert(meter.0);
        let outcome = AttemptOutcome::UnderWay {
            epoch: flight.ticket.epoch,
            number: flight.ticket.number,
            over_by: flight.over_by,
        };
        job.delivery(meter).begin(Attempt { started: cx.now, verification, outcome });
    }
}

/// The background work that is next in line and has room. `turn` lets confirming a
/// broadcast and reading yesterday share the slots.
fn next_background(point: &Point, turn: u64) -> Option<Background> {
    use Background::Queued;
    let mut order = [
        Background::Chore(Chore::Regroup),
        Queued(Rank::Confirm),
        Background::Chore(Chore::Yesterday),
        Queued(Rank::ConfirmAgain),
        Background::Chore(Chore::Again),
        Background::Chore(Chore::CatchUp),
    ];
    if turn.is_multiple_of(2) {
        order.swap(1, 2);
        order.swap(3, 4);
    }
    let retry_room = point.slots.has_room(Class::Retry, false);
    order.into_iter().find(|background| match *background {
        Queued(Rank::ConfirmAgain) | Background::Chore(Chore::Again) if !retry_room => false,
        Queued(rank) => point.queue.has(rank),
        Background::Chore(chore) => point.chores.has(chore),
    })
}

/// A special read goes as blocks of days, each from where the last one ended.
fn task(command: &Command, spec: &Spec, finding: Option<&Finding>) -> Task {
    let instruction = command.instruction;
    let (Instruction::Read { suffix, .. }, Some(all)) =
        (instruction, instruction.days(command.due))
    else {
        return Task::Instruct { instruction, due: command.due };
    };
    let rest = match finding {
        Some(Finding::Read { next, .. }) => DayRange::new(*next, all.last()).unwrap_or(all),
        _ => all,
    };
    let channels = if suffix.is_some() { 1 } else { spec.suffixes().len() };
    let days = block(rest, channels, spec.interval());
    Task::Read { days, suffix, registers: days.last() == all.last() }
}
