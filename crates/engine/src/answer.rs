//! What a meter's answer changes.

use smms_model::{
    AttemptOutcome, CommandId, Contact, Day, DayRange, End, Event, Finding, Instruction, MeterId,
    Occurrence, Register, Status, Timestamp,
    link::{Answer, Purpose, Readings, Rejection, Reply, Ticket},
};

use crate::{Context, Engine, doubt::Testimony, flight::Flight, point::only};

impl Engine {
    /// `flight` is `None` for an answer that is late or doubled.
    pub(crate) fn answered(
        &mut self,
        cx: Context<'_>,
        ticket: &Ticket,
        flight: Option<Flight>,
        answer: Answer,
    ) {
        let meter = ticket.meter;
        let time = answer.corrected(answer.meter_time).min(cx.now);
        let events = self.note_contact(cx, meter, time, &answer);
        if let Purpose::Deliver(id) | Purpose::Verify(id) = ticket.purpose
            && let Some(flight) = flight
            && let Some(job) = self.edit(id)
        {
            job.end_attempt(meter, flight.started, AttemptOutcome::Answered(cx.now));
        }
        let testimony = Testimony {
            meter,
            time,
            asked: flight.map(|flight| flight.started),
            purpose: ticket.purpose,
            status: &answer.status,
            events: &events,
        };
        let logged = self.settle_doubts(cx, &testimony);

        let progressed = match (ticket.purpose, answer.reply) {
            (Purpose::Deliver(id), reply) => {
                let acted = logged.map_or(time, |logged| logged.min(time));
                self.delivered(cx, id, meter, acted, answer.status, reply)
            }
            (Purpose::RoutineRead, Reply::Readings(readings)) => {
                self.collect(cx, meter, readings, true)
            }
            (Purpose::SetGroups, Reply::Groups(version)) => self.regrouped(cx, meter, version),
            (Purpose::Verify(id), _) => {
                self.jobs.get(&id).is_none_or(|job| !job.progress.doubt.contains(meter.0))
            }
            _ => false,
        };
        match (ticket.purpose, flight) {
            (Purpose::Deliver(id) | Purpose::Verify(id), Some(flight)) => {
                self.resting.remove(&meter);
                self.follow_up(cx, id, &flight, !progressed);
            }
            _ if progressed => drop(self.resting.remove(&meter)),
            (_, Some(_)) => self.rest(cx, meter),
            (_, None) => {}
        }
        self.plan_chores(cx, meter);
    }

    /// Keeps the meter's state, and returns its events that are new, with their true times.
    fn note_contact(
        &mut self,
        cx: Context<'_>,
        meter: MeterId,
        time: Timestamp,
        answer: &Answer,
    ) -> Vec<(Timestamp, Occurrence)> {
        let state = self.meters.edit(meter);
        if state.contact.is_none_or(|contact| contact.time <= time) {
            state.contact = Some(Contact::new(time, answer.clock_offset_ms, &answer.status));
        }
        let mut events = Vec::new();
        for entry in answer.entries.iter().filter(|entry| state.logs.advance(entry)) {
            let (time, occurrence) = (answer.corrected(entry.meter_time), entry.occurrence);
            let nmi = cx.registry.site_of(meter, time).nmi;
            let serial = cx.registry.meter(meter).serial;
            self.output.events.push(Event { meter, nmi, serial, log: entry.log, time, occurrence });
            events.push((time, occurrence));
        }
        events
    }

    /// Takes the reply to a command. Returns whether that took the delivery forward.
    fn delivered(
        &mut self,
        cx: Context<'_>,
        id: CommandId,
        meter: MeterId,
        acted: Timestamp,
        status: Status,
        reply: Reply,
    ) -> bool {
        let Some(job) = self.jobs.get(&id) else { return false };
        let progress = &job.progress;
        if !progress.due || !(progress.open.contains(meter.0) || progress.doubt.contains(meter.0)) {
            return false;
        }
        let (instruction, due) = (job.command.instruction, job.command.due);
        let multiplier = cx.registry.meter(meter).facts.now().spec.multiplier();
        let finding = match (instruction, reply) {
            (_, Reply::Rejected(why)) => return self.rejected(cx, id, meter, why),
            (Instruction::Read { .. }, Reply::Readings(readings)) => {
                let Some(days) = instruction.days(due) else { return false };
                return self.block_read(cx, id, meter, acted, days, readings);
            }
            (Instruction::Check, Reply::Measurements(mut measured)) => {
                for watts in measured.element_watts.iter_mut().chain([&mut measured.watts]) {
                    *watts = watts.saturating_mul(multiplier.into());
                }
                Some(Finding::Check(status, measured))
            }
            (_, Reply::Acknowledged) if instruction.actuator().is_some() => None,
            _ => return self.rejected(cx, id, meter, Rejection::Failed),
        };
        if let Some((job, finding)) = self.edit(id).zip(finding) {
            job.delivery(meter).finding = Some(Box::new(finding));
        }
        self.done(cx, id, meter, acted);
        true
    }

    fn rejected(&mut self, cx: Context<'_>, id: CommandId, meter: MeterId, why: Rejection) -> bool {
        if self.reopen(cx, id, meter) {
            self.end(cx, id, &only(meter), End::Rejected(why));
        }
        true
    }

    /// Takes one block of a special read of `days`.
    fn block_read(
        &mut self,
        cx: Context<'_>,
        id: CommandId,
        meter: MeterId,
        acted: Timestamp,
        days: DayRange,
        readings: Readings,
    ) -> bool {
        let multiplier = cx.registry.meter(meter).facts.now().spec.multiplier();
        let Some(job) = self.edit(id) else { return false };
        let delivery = job.delivery(meter);
        let (from, mut days_read) = match delivery.finding.as_deref() {
            Some(Finding::Read { next, days_read, .. }) => (*next, *days_read),
            _ => (days.first(), 0),
        };
        let given = |day: Day| readings.days.iter().any(|(it, _)| *it == day);
        let installed = cx.registry.meter(meter).installed;
        let stored = |day: Day| {
            day >= installed && readings.days.iter().any(|it| it.0 == day && !it.1.is_empty())
        };
        let mut next = from;
        while next <= days.last()
            && (given(next) || readings.gone.iter().any(|gone| gone.contains(next)))
        {
            days_read += u32::from(stored(next));
            next = next + 1;
        }
        // The registers come with the last block, so days that are gone do not skip it.
        let finished =
            next > days.last() && (!readings.registers.is_empty() || from == days.last());
        if next > days.last() && !finished {
            days_read -= u32::from(stored(days.last()));
            next = days.last();
        }
        if next > from {
            let scaled = |register: &Register| {
                Some(Register {
                    value: register.value.checked_mul(multiplier.into())?,
                    ..*register
                })
            };
            let registers = readings.registers.iter().filter_map(scaled).collect();
            delivery.finding = Some(Box::new(Finding::Read { next, days_read, registers }));
            delivery.failures = 0;
        }
        self.collect(cx, meter, readings, false);
        if finished {
            self.done(cx, id, meter, acted);
        }
        next > from
    }

    fn regrouped(&mut self, cx: Context<'_>, meter: MeterId, version: u32) -> bool {
        let issued = version <= cx.registry.meter(meter).membership.version;
        let newer = issued && version > self.meters.get(meter).groups_confirmed;
        if newer {
            self.meters.edit(meter).groups_confirmed = version;
        }
        newer
    }
}
