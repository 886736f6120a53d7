//! Exchanges under way: sending them, and ending those that get no answer.

use std::collections::BTreeMap;

use smms_model::{
    AttemptOutcome, CommandId, End, MeterId, PointId, ShareId, Span, Timestamp, Window,
    link::{Order, Outcome, Purpose, Report, SessionId, Task, Ticket, Work},
};

use crate::{
    Context, Engine, Setback,
    engine::Timer,
    job::Job,
    point::only,
    queue::Rank,
    slots::{Slot, Slots},
};

/// How long a collector may keep an order before it starts it. Short, since an order
/// that is lost in a crash blocks its meter until it could no longer arrive.
const START_WITHIN: Span = Span::seconds(15);
/// Reads and blocks switch nothing, so they may wait in a busy collector, and take a while to come back.
const READ_ALLOWANCE: Span = Span::seconds(60);
/// A meter of the sample is asked this often before it joins the rest.
const SAMPLE_TRIES: u32 = 4;
/// Orders that left together are swept together.
const SWEEP_SPACING: Span = Span::seconds(1);
/// How far a collector's clock may be from the node's.
pub(crate) const CLOCK_SLACK: Span = Span::seconds(5);

#[derive(Clone, Copy, Debug)]
pub(crate) struct Flight {
    pub(crate) ticket: Ticket,
    pub(crate) started: Timestamp,
    /// After this it can no longer reach its meter, whatever became of its collector.
    pub(crate) over_by: Timestamp,
    /// `None` once the session that it went by has ended.
    pub(crate) slot: Option<Slot>,
    /// A later command whose turn it took, since that must not overtake it.
    pub(crate) ahead_of: Option<CommandId>,
}

impl Flight {
    /// The point is not compared: a meter can move with an exchange under way.
    pub(crate) fn is(&self, ticket: &Ticket) -> bool {
        let own = &self.ticket;
        (own.epoch, own.number, own.purpose) == (ticket.epoch, ticket.number, ticket.purpose)
    }
}

/// How an exchange ended without its result.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Miss {
    NoAnswer,
    NotSent,
    /// The meter could not be reached, so it has certainly not acted.
    Unreached,
    /// Its session ended, which says nothing against the meter.
    Abandoned,
}

impl Engine {
    pub(crate) fn send_exchange(
        &mut self,
        cx: Context<'_>,
        meter: MeterId,
        purpose: Purpose,
        task: Task,
        slot: Slot,
        expires: Timestamp,
    ) -> Option<Flight> {
        let record = cx.registry.meter(meter);
        let state = self.meters.get(meter);
        let (logs, memo) = (state.logs, state.notes().memo.clone());
        let is_new = !state.commissioned && record.facts.now().spec.model().is_some();
        let work = Work::Exchange { serial: record.serial, logs, task, memo, is_new };
        let point = record.facts.now().point;
        let ticket = self.ticket(point, meter, purpose);
        let flight = self.send(cx, ticket, work, slot, expires)?;
        self.points.get_mut(&point)?.flights.insert(meter, flight);
        Some(flight)
    }

    pub(crate) fn ticket(&mut self, point: PointId, meter: MeterId, purpose: Purpose) -> Ticket {
        self.tickets += 1;
        // No two shares give the same number, since an exchange follows its meter between them.
        let number = self.tickets * u64::from(ShareId::COUNT) + u64::from(self.share.0);
        Ticket { point, epoch: self.epoch, number, meter, purpose }
    }

    /// Takes a slot, and orders the work from the point's collector.
    pub(crate) fn send(
        &mut self,
        cx: Context<'_>,
        ticket: Ticket,
        work: Work,
        slot: Slot,
        expires: Timestamp,
    ) -> Option<Flight> {
        let point = self.points.get_mut(&ticket.point)?;
        let (session, capacity) = point.link?;
        point.slots.take(slot);
        let (allowance, reach) = match work {
            Work::Exchange { ref task, .. } if task.is_bulk() => (READ_ALLOWANCE, capacity.timeout),
            Work::Exchange { .. } => (Span::ZERO, capacity.timeout),
            Work::Broadcast { .. } => (Span::ZERO, capacity.broadcast.unwrap_or_default()),
        };
        let start_by = expires.min(cx.now + START_WITHIN + allowance);
        let over_by = start_by + reach + allowance + CLOCK_SLACK;
        let roster_version = cx.registry.point(ticket.point).roster_version;
        self.output.orders.push((session, Order { ticket, start_by, roster_version, work }));
        self.sweep_by(over_by);
        Some(Flight { ticket, started: cx.now, over_by, slot: Some(slot), ahead_of: None })
    }

    /// Takes a collector's report. One that is late or doubled adds only what is new.
    pub fn report(&mut self, cx: Context<'_>, Report { ticket, outcome }: Report) {
        if matches!(ticket.purpose, Purpose::Broadcast(_)) {
            return self.broadcast_ended(cx, &ticket, outcome != Outcome::NotSent);
        }
        if matches!(outcome, Outcome::Notice(_)) {
            return;
        }
        let flight = self.land(cx.registry.point_of(ticket.meter), &ticket);
        match (outcome, flight) {
            (Outcome::Answered(answer), _) => self.answered(cx, &ticket, flight, answer),
            (Outcome::NoAnswer, Some(flight)) => self.missed(cx, &flight, Miss::NoAnswer),
            (Outcome::NotSent, Some(flight)) => self.missed(cx, &flight, Miss::NotSent),
            (Outcome::Failed { trouble, may_have_acted }, Some(flight)) => {
                self.meters.edit(ticket.meter).notes_mut().trouble = Some(trouble);
                self.missed(
                    cx,
                    &flight,
                    if may_have_acted { Miss::NoAnswer } else { Miss::Unreached },
                );
                if let Purpose::Deliver(id) | Purpose::Verify(id) | Purpose::Transfer(id) =
                    ticket.purpose
                    && let Some(job) = self
                        .edit(id)
                        .filter(|job| job.progress.deliveries.contains_key(&ticket.meter))
                {
                    job.delivery(ticket.meter).trouble = Some(trouble);
                }
            }
            _ => {}
        }
    }

    /// Frees the meter and the slot of the exchange with this ticket, if it is under way.
    fn land(&mut self, point: PointId, ticket: &Ticket) -> Option<Flight> {
        let point = self.stir(point);
        point.flights.get(&ticket.meter).filter(|flight| flight.is(ticket))?;
        let flight = point.flights.remove(&ticket.meter)?;
        if let Some(slot) = flight.slot {
            point.slots.give_back(slot);
        }
        point.queue.unpark(ticket.meter);
        if matches!(ticket.purpose, Purpose::Deliver(_)) {
            point.queue.release();
        }
        Some(flight)
    }

    fn missed(&mut self, cx: Context<'_>, flight: &Flight, miss: Miss) {
        let meter = flight.ticket.meter;
        match flight.ticket.purpose {
            Purpose::Deliver(id) | Purpose::Verify(id) => {
                self.delivery_missed(cx, id, flight, miss)
            }
            Purpose::Transfer(id) => self.step_missed(cx, id, flight, miss != Miss::Abandoned),
            _ if miss == Miss::Abandoned => drop(self.resting.remove(&meter)),
            _ if miss == Miss::NotSent => self.rest(cx, meter, Setback::NotSent),
            _ => self.rest(cx, meter, Setback::NoAnswer),
        }
        self.plan_chores(cx, meter);
    }

    fn delivery_missed(&mut self, cx: Context<'_>, id: CommandId, flight: &Flight, miss: Miss) {
        let meter = flight.ticket.meter;
        let point = cx.registry.point_of(meter);
        let Some(job) = self.edit(id) else { return };
        let left = !matches!(miss, Miss::NotSent | Miss::Unreached);
        let outcome = match miss {
            Miss::NotSent => AttemptOutcome::NotSent(cx.now),
            _ => AttemptOutcome::NoAnswer(cx.now),
        };
        job.end_attempt(meter, flight.started, outcome);
        let delivery = job.delivery(meter);
        let before = delivery.attempts.iter().nth_back(1);
        let refused_before =
            before.is_some_and(|it| matches!(it.outcome, AttemptOutcome::NotSent(_)));
        // What never left keeps its place in the queue, unless it keeps coming back.
        let counts = matches!(miss, Miss::NoAnswer | Miss::Unreached) || (!left && refused_before);
        if left && matches!(flight.ticket.purpose, Purpose::Deliver(_)) {
            let window = Window { from: flight.started, to: cx.now.min(flight.over_by) };
            delivery.exposed = Some(window.hull(delivery.exposed));
        }
        let (instruction, is_upgrade) = (&job.command.instruction, job.is_upgrade());
        let (traceable, repeatable) = (instruction.leaves_a_trace(), instruction.safe_to_repeat());
        if job.exposure(meter, point).is_none() {
            self.close_doubt(cx, id, meter, true);
        } else if traceable {
            let point = self.stir(point);
            point.doubts.insert(id);
            point.suspected.insert(meter.0);
        } else if !repeatable {
            self.end(cx, id, &only(meter), End::Unrepeatable);
        }
        if is_upgrade {
            self.step_missed(cx, id, flight, counts);
        } else {
            self.follow_up(cx, id, flight, counts);
        }
    }

    /// After an exchange that did not finish its delivery: queues the next, or lets it rest.
    pub(crate) fn follow_up(
        &mut self,
        cx: Context<'_>,
        id: CommandId,
        flight: &Flight,
        failed: bool,
    ) {
        let meter = flight.ticket.meter;
        if let Some(job) = self.jobs.get(&id)
            && job.progress.end_of(meter).is_some_and(|end| !job.log_can_settle(end))
        {
            self.close_doubt(cx, id, meter, false);
        }
        // A command that took another's turn still has its own.
        let id = flight.ahead_of.unwrap_or(id);
        let Some(job) = self.edit(id).filter(|job| job.progress.open.contains(meter.0)) else {
            return;
        };
        let confirming = matches!(flight.ticket.purpose, Purpose::Verify(_))
            && job.command.instruction.safe_to_repeat()
            && job.progress.doubt.contains(meter.0);
        let delivery = job.delivery(meter);
        delivery.failures += u32::from(failed);
        let failures = delivery.failures;
        let rank = match (confirming, failures) {
            (true, ..SAMPLE_TRIES) if job.command.sample.contains(meter.0) => Rank::Sample,
            (true, 0) => Rank::Confirm,
            (true, _) => Rank::ConfirmAgain,
            (false, 0) => Rank::First(job.command.priority),
            (false, _) => Rank::Retry(job.command.priority),
        };
        self.try_again(cx, (id, rank, meter), failed.then_some(failures));
    }

    /// Queues a delivery at once, or after the pause for this many failures.
    pub(crate) fn try_again(
        &mut self,
        cx: Context<'_>,
        (id, rank, meter): (CommandId, Rank, MeterId),
        failures: Option<u32>,
    ) {
        let Some(failures) = failures else { return self.enqueue(cx, id, rank, meter) };
        if let Some(time) = self.unheard(cx, meter, failures) {
            self.timers.insert((time, Timer::Retry(id, rank, meter)));
        }
    }

    /// Frees a session's points. An exchange that could switch something stays under
    /// way until it is reported or can no longer arrive, so that nothing overtakes it.
    pub fn session_ended(&mut self, cx: Context<'_>, session: SessionId) {
        let mut harmless: Vec<(PointId, Ticket)> = Vec::new();
        self.unreported.remove(&session);
        for (id, point) in &mut self.points {
            if point.link.take_if(|(holder, _)| *holder == session).is_none() {
                continue;
            }
            point.slots = Slots::default();
            point.airborne.iter_mut().for_each(|airborne| airborne.flight.slot = None);
            for flight in point.flights.values_mut() {
                flight.slot = None;
                if is_harmless(&self.jobs, flight.ticket.purpose) {
                    harmless.push((*id, flight.ticket));
                }
            }
        }
        self.end_flights(cx, harmless, Miss::Abandoned);
    }

    /// When the latest order left that this session never reported, though it had the time.
    pub fn unreported(&self, session: SessionId) -> Option<Timestamp> {
        self.unreported.get(&session).copied()
    }

    /// Rebuilds a stored command's exchanges that were under way.
    pub(crate) fn resume_flights(&mut self, cx: Context<'_>, id: CommandId) {
        let mut flights: Vec<Flight> = Vec::new();
        for (meter, delivery) in self.jobs.get(&id).iter().flat_map(|job| &job.progress.deliveries)
        {
            if let Some(attempt) = delivery.attempts.last()
                && let AttemptOutcome::UnderWay { epoch, number, over_by } = attempt.outcome
            {
                let purpose =
                    if attempt.verification { Purpose::Verify(id) } else { Purpose::Deliver(id) };
                let point = cx.registry.point_of(*meter);
                let ticket = Ticket { point, epoch, number, meter: *meter, purpose };
                flights.push(Flight {
                    ticket,
                    started: attempt.started,
                    over_by,
                    slot: None,
                    ahead_of: None,
                });
            }
        }
        for flight in flights {
            if is_harmless(&self.jobs, flight.ticket.purpose) {
                self.delivery_missed(cx, id, &flight, Miss::Abandoned);
            } else {
                self.stir(flight.ticket.point).flights.insert(flight.ticket.meter, flight);
                self.sweep_by(flight.over_by);
            }
        }
    }

    fn end_flights(&mut self, cx: Context<'_>, tickets: Vec<(PointId, Ticket)>, miss: Miss) {
        for (point, ticket) in tickets {
            if let Some(flight) = self.land(point, &ticket) {
                self.missed(cx, &flight, miss);
            }
        }
    }

    /// One timer stands for every order under way, since nearly all are reported in time.
    pub(crate) fn sweep_by(&mut self, time: Timestamp) {
        if self.next_sweep.is_none_or(|next| time < next) {
            if let Some(next) = self.next_sweep.replace(time) {
                self.timers.remove(&(next, Timer::Sweep));
            }
            self.timers.insert((time, Timer::Sweep));
        }
    }

    /// Ends the orders that were never reported.
    pub(crate) fn sweep(&mut self, cx: Context<'_>) {
        self.next_sweep = None;
        self.in_earshot.retain(|_, until| *until > cx.now);
        let (mut exchanges, mut broadcasts, mut next) = (Vec::new(), Vec::new(), None);
        for (id, point) in &self.points {
            let airborne = point.airborne.iter().map(|airborne| &airborne.flight);
            for flight in point.flights.values().chain(airborne) {
                if flight.over_by > cx.now {
                    next = Some(flight.over_by.min(next.unwrap_or(Timestamp::MAX)));
                    continue;
                }
                if let Some((session, _)) = point.link.filter(|_| flight.slot.is_some()) {
                    let latest = self.unreported.entry(session).or_default();
                    *latest = flight.started.max(*latest);
                }
                if matches!(flight.ticket.purpose, Purpose::Broadcast(_)) {
                    broadcasts.push(flight.ticket);
                } else {
                    exchanges.push((*id, flight.ticket));
                }
            }
        }
        self.end_flights(cx, exchanges, Miss::NoAnswer);
        broadcasts.iter().for_each(|ticket| self.broadcast_ended(cx, ticket, true));
        if let Some(next) = next {
            self.sweep_by(next.max(cx.now + SWEEP_SPACING));
        }
    }
}

/// Whether it would do no harm by arriving after a later exchange.
fn is_harmless(jobs: &BTreeMap<CommandId, Job>, purpose: Purpose) -> bool {
    match purpose {
        Purpose::Deliver(id) => {
            jobs.get(&id).is_some_and(|job| job.command.instruction.actuator().is_none())
        }
        Purpose::Broadcast(_) | Purpose::SetGroups | Purpose::Protect => false,
        _ => true,
    }
}
