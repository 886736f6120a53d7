//! Reconnections and terminates that never arrived. They are listed, and asked for again
//! when the meter is next heard.

use smms_model::{
    Actuator, CommandId, Instruction, MeterId, MeterSet, Occurrence, Origin, Owed, Span, Status,
    SupplyAction, SupplyCause, SupplyState, Switch, view::AlarmStage,
};

use crate::{
    Context, Engine,
    doubt::{LOG_RESOLUTION, Logged, Testimony},
    errand::{is_protected, needs_protection},
    flight::CLOCK_SLACK,
    job::Job,
    point::only,
};

/// The longer limit of 7.7.2.1.1, and that of 7.8.2.1.1.
const LATE_AFTER: Span = Span::minutes(10);

impl Engine {
    /// Call just before the open deliveries among `meters` end undone, and not by a caller's wish.
    pub(crate) fn owe(&mut self, id: CommandId, meters: &MeterSet, needs_person: bool) {
        let Some(job) = self.jobs.get(&id).filter(|job| may_restore(job)) else { return };
        for meter in (owed_at(job) & meters).iter().map(MeterId) {
            let owed = &mut self.meters.edit(meter).notes_mut().owed;
            // One that came due has written off those before it, and one that did not must not.
            if owed.iter().all(|it| it.instruction.actuator() != job.command.instruction.actuator())
            {
                owed.push(Owed { needs_person, ..debt(job) });
                self.owing.insert(meter.0);
            }
        }
    }

    /// Asks for a terminate now at those of `meters` that may be limited, and have just been
    /// found to have life support. Barring the limit need not end one that is running.
    pub(crate) fn free_life_support(&mut self, cx: Context<'_>, meters: &MeterSet) {
        let ends_limit = |job: &&Job| job.command.instruction == Instruction::EndEmergencyLimit;
        for job in self.jobs.values().filter(|job| !job.progress.due).filter(ends_limit) {
            let Origin::EndOf(limit) = job.command.origin else { continue };
            if self.jobs.get(&limit).is_none_or(|limit| limit.progress.due) {
                let flagged = |meter: &MeterId| {
                    needs_protection(cx.registry, cx.registry.meter(*meter))
                        && !is_protected(self.meters.get(*meter))
                };
                let flagged =
                    (&job.progress.open & meters).into_iter().map(MeterId).filter(flagged);
                self.again.extend(flagged.map(|meter| (meter, debt(job))));
            }
        }
    }

    /// Drops what these meters are owed, as far as `picks` picks it.
    pub(crate) fn write_off(&mut self, meters: &MeterSet, picks: impl Fn(&Owed) -> bool) {
        for meter in (&self.owing & meters).iter().map(MeterId) {
            let owed = &mut self.meters.edit(meter).notes_mut().owed;
            // In a cluster, what is to be sent again waits for the journal, and can be overtaken.
            for debt in owed.extract_if(.., |it| picks(it)) {
                self.again.retain(|(at, it)| (*at, it.command) != (meter, debt.command));
            }
            if owed.is_empty() {
                self.owing.remove(meter.0);
            }
        }
    }

    /// With the meter's state and log just read, what it is owed is either no longer needed,
    /// or safe to send again, or a person's to decide (promise 2).
    pub(crate) fn review_owed(&mut self, cx: Context<'_>, said: &Testimony<'_>) {
        let meter = said.meter;
        if !self.owing.contains(meter.0) {
            return;
        }
        if said.asked.is_some() {
            self.write_off(&only(meter), |it| !is_needed(&it.instruction, said.status));
        }
        let record = cx.registry.meter(meter);
        let site = cx.registry.site(record.facts.now().site).facts.now();
        for owed in &mut self.meters.edit(meter).notes_mut().owed {
            let switched =
                said.events.iter().any(|Logged { time, occurrence, .. }| match occurrence {
                    Occurrence::SupplyChanged { cause, .. } => {
                        *cause != SupplyCause::Outage
                            && *time + LOG_RESOLUTION + CLOCK_SLACK >= owed.due
                    }
                    other => *other == Occurrence::EventsOverwritten,
                });
            let is_supply = owed.instruction.actuator() == Some(Actuator::Supply);
            owed.needs_person |= (is_supply && (switched || said.blind))
                || owed.instruction.exclusion(cx.now, record, site).is_some();
            if !owed.needs_person && said.asked.is_some() {
                self.again.push((meter, owed.clone()));
            }
        }
    }

    /// What should be sent again now. Accept it at once, or a later disconnection could be undone.
    pub fn take_owed(&mut self) -> Vec<(MeterId, Owed)> {
        std::mem::take(&mut self.again)
    }

    /// Whether [`Engine::take_owed`] has any.
    pub fn has_owed(&self) -> bool {
        !self.again.is_empty()
    }

    /// The meters that may be still off or limited.
    pub fn alarmed(&self, cx: Context<'_>) -> MeterSet {
        let mut meters = self.owing.clone();
        for job in self.jobs.values().filter(|job| is_late(cx, job)) {
            // Most that have yet to be asked about a broadcast heard it.
            let mut unasked = &job.progress.open & &job.progress.doubt;
            unasked -= MeterSet::from_iter(job.progress.deliveries.keys().map(|meter| meter.0));
            for point in job.points.iter().filter(|it| self.point_load(**it).0.is_none()) {
                unasked -= cx.registry.at_point(*point);
            }
            meters |= owed_at(job) - unasked;
        }
        meters
    }

    /// Why a meter is among [`Engine::alarmed`].
    pub fn alarms(&self, cx: Context<'_>, meter: MeterId) -> Vec<(Owed, AlarmStage)> {
        let ended = self.meters.get(meter).notes().owed.iter().map(|owed| {
            let stage = if owed.needs_person {
                AlarmStage::NeedsPerson
            } else {
                AlarmStage::AwaitingContact
            };
            (owed.clone(), stage)
        });
        let jobs = self.that_may_restore(meter).into_iter().filter_map(|id| self.jobs.get(&id));
        let open = jobs.filter(|job| is_late(cx, job) && owed_at(job).contains(meter.0));
        let open = open.map(|job| (debt(job), AlarmStage::Retrying));
        ended.chain(open).collect()
    }

    /// At least the commands under way that could give the meter back its supply or its load.
    fn that_may_restore(&self, meter: MeterId) -> Vec<CommandId> {
        // A mirror keeps no last words.
        if self.is_mirror {
            let is_open = |job: &&Job| job.progress.due && job.progress.open.contains(meter.0);
            return self.jobs.values().filter(is_open).map(|job| job.command.id).collect();
        }
        let switches = Switch::ALL.iter().copied().map(Actuator::Switch);
        let actuators = [Actuator::Supply, Actuator::EmergencyLimit].into_iter().chain(switches);
        actuators.flat_map(|it| self.words.rivals(it, &only(meter))).collect()
    }
}

fn is_late(cx: Context<'_>, job: &Job) -> bool {
    may_restore(job) && job.starts().is_some_and(|start| cx.now - start > LATE_AFTER)
}

/// Arming and monitoring restore a site that is off, and the meter may have opened since it last said.
/// Nothing is owed for a command that was never approved.
fn may_restore(job: &Job) -> bool {
    (job.command.instruction.reconnects() || job.command.is_terminate()) && !job.is_held()
}

/// Its open deliveries, but for the end of an override at meters that have a timer.
fn owed_at(Job { command, progress, .. }: &Job) -> MeterSet {
    if command.untimed.is_empty() {
        progress.open.clone()
    } else {
        &progress.open & &command.untimed
    }
}

fn debt(Job { command, .. }: &Job) -> Owed {
    let instruction = command.instruction.clone();
    Owed { command: command.id, instruction, due: command.due, needs_person: false }
}

fn is_needed(instruction: &Instruction, status: &Status) -> bool {
    match instruction {
        Instruction::Supply(SupplyAction::Arm) => status.supply == Some(SupplyState::Open),
        Instruction::Supply(_) => {
            matches!(status.supply, Some(SupplyState::Open | SupplyState::Armed))
        }
        // If the override's answer was lost, the switch is off and nothing says why.
        Instruction::EndOverride { switch, .. } => {
            status.switch(*switch).is_some_and(|it| !it.on || it.held_override.is_some())
        }
        _ => status.emergency_limit.is_some(),
    }
}

#[cfg(test)]
mod tests {
    use smms_model::{Epoch, ShareId, Timestamp};

    use super::*;

    #[test]
    fn a_reconnection_that_is_written_off_before_it_is_taken_is_not_sent_again() {
        let due = Timestamp::from_millis(0);
        let mut engine = Engine::new(ShareId(0), Epoch(1), due.day(), Vec::new());
        let instruction = Instruction::Supply(SupplyAction::Close);
        let close = Owed { command: CommandId(1), instruction, due, needs_person: false };
        for meter in [0, 1].map(MeterId) {
            engine.meters.edit(meter).notes_mut().owed.push(close.clone());
            engine.owing.insert(meter.0);
            engine.again.push((meter, close.clone()));
        }
        engine.write_off(&only(MeterId(0)), |_| true);
        assert_eq!(engine.take_owed(), [(MeterId(1), close)]);
    }
}
