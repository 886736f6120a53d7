//! What a meter's answer changes.

use smms_model::{
    Ability, Accumulated, AttemptOutcome, ChannelDay, CommandId, Day, DayRange, End, Finding,
    Instruction, MeterId, Register, Status, Timestamp,
    han::{HanInstruction, HanTopic},
    link::{Answer, Purpose, Readings, Rejection, Reply, Ticket},
};

use crate::{Context, Engine, doubt::Testimony, flight::Flight, job::Job, point::only};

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
        let spec = &cx.registry.meter(meter).facts.now().spec;
        let testimony = Testimony {
            meter,
            time,
            asked: flight.map(|flight| flight.started),
            purpose: ticket.purpose,
            status: &answer.status,
            events: &events,
            blind: self.is_log_blind(meter, cx.now) || !spec.can(Ability::SupplyLog),
            spec,
        };
        let logged = self.settle_doubts(cx, &testimony);
        let acted = logged.map_or(time, |logged| logged.min(time));
        match ticket.purpose {
            Purpose::Deliver(id) | Purpose::Transfer(id)
                if self.jobs.get(&id).is_some_and(Job::is_upgrade) =>
            {
                // A late answer is not needed: the meter is asked how it stands.
                if let Some(flight) = &flight {
                    self.step_answered(cx, id, (flight, time), &answer.reply);
                }
            }
            _ => self.take_reply(cx, &testimony, flight, (acted, answer.meter_time), answer.reply),
        }
        self.review_owed(cx, &testimony);
        self.plan_chores(cx, meter);
    }

    fn take_reply(
        &mut self,
        cx: Context<'_>,
        said: &Testimony<'_>,
        flight: Option<Flight>,
        (acted, meter_time): (Timestamp, Timestamp),
        reply: Reply,
    ) {
        let meter = said.meter;
        let progressed = match (said.purpose, reply) {
            (Purpose::Deliver(id), reply) => {
                self.delivered(cx, id, meter, acted, said.status, reply)
            }
            (Purpose::RoutineRead, Reply::Readings(mut readings)) => {
                // If the head-end's time is ahead, a day so far must not pass for the whole of it.
                if cx.registry.meter(meter).removed.is_none() {
                    let is_whole = |all: &[ChannelDay]| {
                        all.iter().all(|it| it.is_complete() && it.register().is_some())
                    };
                    readings.days.retain(|(day, all)| day.end() <= meter_time || is_whole(all));
                }
                self.collect(cx, meter, readings, true)
            }
            (Purpose::SetGroups, Reply::Groups(version)) => self.regrouped(cx, meter, version),
            (Purpose::Verify(id), _) => {
                self.jobs.get(&id).is_none_or(|job| !job.progress.doubt.contains(meter.0))
            }
            (Purpose::Transfer(_), _) => true,
            (Purpose::RoutineRead | Purpose::SetGroups, _) => false,
            (errand, reply) => {
                flight.is_some() && self.errand_answered(cx, meter, (errand, acted), reply)
            }
        };
        match (said.purpose, flight) {
            (Purpose::Deliver(id) | Purpose::Verify(id), Some(flight)) => {
                self.resting.remove(&meter);
                self.follow_up(cx, id, &flight, !progressed);
            }
            _ if progressed => drop(self.resting.remove(&meter)),
            (_, Some(_)) => self.rest(cx, meter, crate::Setback::Refused),
            (_, None) => {}
        }
    }

    /// Takes the reply to a command. Returns whether that took the delivery forward.
    fn delivered(
        &mut self,
        cx: Context<'_>,
        id: CommandId,
        meter: MeterId,
        acted: Timestamp,
        status: &Status,
        reply: Reply,
    ) -> bool {
        let Some(job) = self.jobs.get(&id) else { return false };
        let progress = &job.progress;
        if !progress.due || !(progress.open.contains(meter.0) || progress.doubt.contains(meter.0)) {
            return false;
        }
        let (instruction, due) = (job.command.instruction.clone(), job.command.due);
        let open = progress.open.contains(meter.0);
        let spec = &cx.registry.meter(meter).facts.now().spec;
        let finding = match (&instruction, reply) {
            (_, Reply::Rejected(why)) => return self.rejected(cx, id, meter, why),
            (Instruction::Read { .. }, Reply::Readings(readings)) => {
                let Some(days) = instruction.days(due) else { return false };
                return self.block_read(cx, id, meter, acted, days, readings);
            }
            (Instruction::Check, Reply::Measurements(mut measured)) => {
                for watts in measured.element_watts.iter_mut().chain([&mut measured.watts]) {
                    *watts = watts.saturating_mul(spec.multiplier().into());
                }
                Some(Finding::Check(status.clone(), measured))
            }
            (Instruction::ReadSettings, Reply::Inventory(inventory)) => {
                self.take_inventory(cx, meter, *inventory);
                None
            }
            (Instruction::Configure(change), Reply::Acknowledged) => {
                // One that has ended may have been overwritten since, and is read back.
                if let Some(own) = change.at_meter(spec).ok().filter(|_| open) {
                    self.confirm(meter, &own, acted);
                }
                None
            }
            (Instruction::Han(han), Reply::Han(found)) if han.topic() == Some(found.topic()) => {
                let findings = &mut self.meters.edit(meter).notes_mut().findings;
                findings.retain(|(topic, _)| *topic != found.topic());
                findings.push((found.topic(), id));
                Some(Finding::Han(*found))
            }
            (Instruction::Han(han), _) if han.topic().is_some() => {
                return self.rejected(cx, id, meter, Rejection::Failed);
            }
            // What was saved before is the last customer's, and must not reach a new meter.
            (Instruction::Han(han), Reply::Acknowledged)
                if matches!(**han, HanInstruction::Clear { .. }) =>
            {
                if !self.meters.get(meter).notes().findings.is_empty() {
                    let findings = &mut self.meters.edit(meter).notes_mut().findings;
                    findings.retain(|(topic, _)| *topic != HanTopic::SavedState);
                }
                None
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

    pub(crate) fn rejected(
        &mut self,
        cx: Context<'_>,
        id: CommandId,
        meter: MeterId,
        why: Rejection,
    ) -> bool {
        self.owe(id, &only(meter), true);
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
            let total = |it: &Accumulated| {
                Some(Accumulated { value: it.value.checked_mul(multiplier.into())?, ..*it })
            };
            let accumulated = readings.accumulated.iter().filter_map(total).collect();
            let finding = Finding::Read { next, days_read, registers, accumulated };
            delivery.finding = Some(Box::new(finding));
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
