//! Fills a point's free slots (promises 3 and 7).

use smms_model::{
    Attempt, AttemptOutcome, CommandId, DayRange, Finding, Instruction, MeterId, PointId, Spec,
    Timestamp,
    link::{Purpose, Task},
};

use crate::{
    Context, Engine,
    chores::Chore,
    engine::Timer,
    job::Job,
    point::Point,
    queue::{Item, Rank},
    routine_read::block,
};

/// A kind of background work.
#[derive(Clone, Copy)]
enum Background {
    Chore(Chore),
    Queued(Rank),
}

/// What an engine starts. What is under way can always be reported.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Pace {
    #[default]
    Full,
    /// No routine read, errand or other background work, since the disk is short of room.
    CallersOnly,
    /// Its server is about to stop.
    Nothing,
}

impl Engine {
    pub fn set_pace(&mut self, pace: Pace) {
        if std::mem::replace(&mut self.pace, pace) != pace {
            Vec::from_iter(self.points.keys().copied())
                .into_iter()
                .for_each(|it| _ = self.stir(it));
        }
    }

    pub(crate) fn dispatch(&mut self, cx: Context<'_>, id: PointId) {
        if self.pace == Pace::Nothing {
            return;
        }
        if let Some(point) = self.points.get_mut(&id) {
            point.slots.fit_background(cx.registry.at_point(id).len(), cx.registry.present().len());
        }
        if !self.policy.priorities {
            self.dispatch_background(cx, id);
        }
        self.dispatch_callers(cx, id);
        self.dispatch_background(cx, id);
        // A confirmation that was dropped may have readied a caller's command.
        let can_start = |point: &Point| point.link.is_some() && next_caller(point).is_some();
        if self.points.get(&id).is_some_and(can_start) {
            self.dispatch(cx, id);
        }
    }

    fn dispatch_callers(&mut self, cx: Context<'_>, id: PointId) {
        while let Some(point) = self.points.get_mut(&id).filter(|point| point.link.is_some())
            && let Some(rank) = next_caller(point)
            && let Some((command, item)) = point.queue.pop(rank)
        {
            self.start_item(cx, id, rank, command, item);
        }
    }

    fn dispatch_background(&mut self, cx: Context<'_>, id: PointId) {
        while let Some(point) = self.points.get_mut(&id).filter(|point| point.link.is_some())
            && self.pace == Pace::Full
            && point.slots.has_room_for_background()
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
            // Its approval queues it again.
            Item::Broadcast if self.awaits_review(id) => {}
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
        let is_here =
            job.progress.open.contains(meter.0) && cx.registry.point_of(meter) == point_id;
        if !is_here || job.progress.awaits_review() {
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
        let goes = |job: &Job| job.progress.open.contains(meter.0) && !job.progress.awaits_review();
        let is_open = |id| self.jobs.get(&id).is_some_and(goes);
        let parts = command.instruction.actuator().filter(|actuator| actuator.has_parts());
        let first = parts.and_then(|it| self.words.first(it, meter, is_open)).unwrap_or(id);
        self.send_delivery(cx, rank, first, meter);
        if first != id
            && let Some(flight) = self.stir(point_id).flights.get_mut(&meter)
        {
            flight.ahead_of = Some(id);
        }
    }

    /// The next exchange of a delivery, if it has one now.
    fn next_exchange(
        &self,
        cx: Context<'_>,
        rank: Rank,
        job: &Job,
        meter: MeterId,
    ) -> Option<(Purpose, Task)> {
        if job.is_upgrade() {
            return self.next_step(job, meter);
        }
        let (command, facts) = (&job.command, cx.registry.meter(meter).facts.now());
        let in_doubt = job.progress.doubt.contains(meter.0);
        let confirming = rank.slot().background;
        if in_doubt && (confirming || !command.instruction.safe_to_repeat()) {
            return Some((Purpose::Verify(command.id), Task::Verify));
        }
        // Another answer has shown that it missed the broadcasts, and queued it.
        if confirming {
            return None;
        }
        let instruction = command.instruction.at_meter(&facts.spec).ok()?;
        // A broadcast would overwrite a CT meter's own limit. It is queued again after the last.
        let aired = job.progress.broadcasts.get(&facts.point);
        if aired.is_some_and(|aired| !aired.over) && instruction != command.instruction {
            return None;
        }
        let finding = job.progress.deliveries.get(&meter).and_then(|it| it.finding.as_deref());
        Some((Purpose::Deliver(command.id), task(instruction, command.due, &facts.spec, finding)))
    }

    fn send_delivery(&mut self, cx: Context<'_>, rank: Rank, id: CommandId, meter: MeterId) {
        let Some(job) = self.jobs.get(&id) else { return };
        let Some((purpose, task)) = self.next_exchange(cx, rank, job, meter) else { return };
        let verification = purpose == Purpose::Verify(id);
        let unrecorded =
            purpose == Purpose::Transfer(id) || (verification && job.asks_unrecorded(meter));
        let expires = job.command.expires;
        let flight = self.send_exchange(cx, meter, purpose, task, rank.slot(), expires);
        let Some(flight) = flight.filter(|_| !unrecorded) else { return };
        self.stir(flight.ticket.point).suspected.insert(meter.0);
        let Some(job) = self.edit(id) else { return };
        let was_settled = job.progress.doubt.insert(meter.0);
        if was_settled && !verification && job.command.sample.contains(meter.0) {
            job.progress.missed.insert(meter.0);
        }
        let outcome = AttemptOutcome::UnderWay {
            epoch: flight.ticket.epoch,
            number: flight.ticket.number,
            over_by: flight.over_by,
        };
        job.delivery(meter).begin(Attempt { started: cx.now, verification, outcome });
    }
}

/// The rank of the callers' work that is next in line and has room.
fn next_caller(point: &Point) -> Option<Rank> {
    if !point.queue.has_callers() {
        return None;
    }
    let waits = next_background(point, 0).is_some();
    let fits =
        |rank: &Rank| point.queue.has(*rank) && point.slots.has_room(rank.slot().class, waits);
    Rank::CALLERS.into_iter().find(fits)
}

/// The background work that is next in line and has room. `turn` lets confirming a
/// broadcast and reading yesterday share the slots.
fn next_background(point: &Point, turn: u64) -> Option<Background> {
    use Background::Queued;
    let transfer = point.queue.first_transfer().filter(|_| point.slots.has_room_for_transfer());
    let mut order = [
        Queued(Rank::Sample),
        Background::Chore(Chore::Upkeep),
        Queued(Rank::Confirm),
        Background::Chore(Chore::Yesterday),
        Queued(Rank::ConfirmAgain),
        Background::Chore(Chore::Again),
    ];
    if turn.is_multiple_of(2) {
        order.swap(2, 3);
        order.swap(4, 5);
    }
    let retry_room = point.slots.has_room_for_background_retry();
    let last = transfer.map(Queued).into_iter().chain([Background::Chore(Chore::CatchUp)]);
    order.into_iter().chain(last).find(|background| match *background {
        Queued(Rank::ConfirmAgain) | Background::Chore(Chore::Again) if !retry_room => false,
        Queued(rank) => point.queue.has(rank),
        Background::Chore(chore) => point.chores.has(chore),
    })
}

/// A special read goes as blocks of days, each from where the last one ended.
fn task(instruction: Instruction, due: Timestamp, spec: &Spec, finding: Option<&Finding>) -> Task {
    let (&Instruction::Read { suffix, .. }, Some(all)) = (&instruction, instruction.days(due))
    else {
        return Task::Instruct { instruction, due };
    };
    let rest = match finding {
        Some(Finding::Read { next, .. }) => DayRange::new(*next, all.last()).unwrap_or(all),
        _ => all,
    };
    let channels = if suffix.is_some() { 1 } else { spec.suffixes().len() };
    let days = block(rest, channels, spec.interval());
    Task::Read { days, suffix, registers: days.last() == all.last(), routine: false }
}
