//! Commands that wait for an approval, and the stop switch (promise 11).
//!
//! A held command keeps its turn (promise 4). It supersedes nothing, and a later command
//! supersedes it, so an approval can never put it after that one.

use std::sync::Arc;

use smms_model::{
    Actuator, Approval, Authority, Command, CommandId, End, Exclusion, Instruction,
    LaterDisconnection, MeterSet,
};

use crate::{Context, Engine, job::Job, last_word::turn, safety::spares};

/// Whether it can cut off a supply, and was accepted ahead of its time.
pub(crate) fn is_scheduled_cut(command: &Command) -> bool {
    command.due > command.accepted && command.instruction.can_cut_supply()
}

impl Engine {
    /// The approvals of a command that can still change here.
    pub fn approvals(&self, id: CommandId) -> Option<&[Approval]> {
        self.jobs.get(&id).map(|job| job.progress.approvals.as_slice())
    }

    /// Whether a command waits here for a review after a restore.
    pub fn awaits_review(&self, id: CommandId) -> bool {
        self.jobs.get(&id).is_some_and(|job| job.progress.awaits_review())
    }

    /// A command's deliveries here that have not ended.
    pub fn waiting_for(&self, id: CommandId) -> Option<&MeterSet> {
        self.jobs.get(&id).map(|job| &job.progress.open)
    }

    /// With the last approval that it needs, a command whose time has come goes.
    pub(crate) fn approve(&mut self, cx: Context<'_>, id: CommandId, approval: Approval) {
        // It can have expired here while another node's approval was on its way.
        let has_expired = |job: &Job| job.command.expires <= cx.now && job.progress.open.is_empty();
        if self.jobs.get(&id).is_some_and(has_expired) {
            return;
        }
        let Some(job) = self.edit(id) else { return };
        let is_review = approval.authority == Authority::Review;
        let time =
            job.progress.restored.filter(|_| is_review).unwrap_or_default().max(approval.time);
        job.progress.approvals.push(Approval { time, ..approval });
        if is_review && job.progress.due {
            self.end_review(cx, id);
        } else if job.command.due <= cx.now {
            self.come_due(cx, id);
        }
        self.reweigh(id);
    }

    /// Notes a command that is not under way yet, if a later one must be able to find it.
    pub(crate) fn note_upcoming(&mut self, job: &Job, meters: &MeterSet) {
        let waits = job.is_held() || is_scheduled_cut(&job.command);
        if (waits && !job.progress.due) || job.progress.awaits_review() {
            self.upcoming.claim(&job.command, meters);
        }
    }

    /// Ends the held and suspended commands that `later` has gone ahead of at these meters.
    pub(crate) fn pass_held(&mut self, cx: Context<'_>, later: &Command, meters: &MeterSet) {
        let Some(actuator) = later.instruction.actuator() else { return };
        for id in self.upcoming.all(actuator, meters) {
            let passed = self.jobs.get(&id).is_some_and(|job| {
                let crosses = match (&job.command.instruction, &later.instruction) {
                    (Instruction::Configure(held), Instruction::Configure(it)) => held.overlaps(it),
                    _ => true,
                };
                (!job.progress.due || job.progress.awaits_review())
                    && turn(&job.command) < turn(later)
                    && crosses
                    && !spares(later, &job.command)
            });
            if passed {
                self.end(cx, id, meters, End::Superseded { by: later.id, at: later.due });
            }
        }
    }

    /// The commands that could cut off some of these meters after `reconnection`.
    pub fn later_disconnections(
        &self,
        reconnection: &Command,
        meters: &MeterSet,
    ) -> Vec<LaterDisconnection> {
        let actuators = [Actuator::Supply, Actuator::EmergencyLimit, Actuator::Settings];
        let ids = actuators.into_iter().flat_map(|actuator| self.upcoming.all(actuator, meters));
        let later = |job: &Job| {
            let Command { id, due, ref instruction, .. } = *job.command;
            let meters = job.progress.open.intersection_len(meters);
            // It supersedes a held one of its own kind that is due no later.
            let passed = due <= reconnection.due
                && (!job.is_held()
                    || instruction.actuator() == reconnection.instruction.actuator());
            (meters > 0 && !job.progress.due && !passed && instruction.can_cut_supply()).then(
                || {
                    let (description, held) =
                        (instruction.to_string(), job.is_held() || job.progress.awaits_review());
                    LaterDisconnection { command: id, due, description, meters, held }
                },
            )
        };
        ids.filter_map(|id| later(self.jobs.get(&id)?)).collect()
    }

    /// The commands under way that the stop switch would end.
    pub fn stoppable(&self) -> impl Iterator<Item = &Arc<Command>> {
        let under_way =
            self.jobs.values().filter(|job| job.progress.due && !job.progress.open.is_empty());
        under_way.map(|job| &job.command).filter(|command| command.is_stoppable())
    }

    /// While it is on, what could cut off or shed ends as it comes due.
    pub(crate) fn set_stop(&mut self, cx: Context<'_>, on: bool) {
        self.stopped = on;
        for command in Vec::from_iter(self.stoppable().filter(|_| on).cloned()) {
            self.exclude(cx, command.id, &command.targets, Exclusion::Stopped);
        }
    }

    /// Ends a command's waiting deliveries among `meters`.
    pub(crate) fn exclude(
        &mut self,
        cx: Context<'_>,
        id: CommandId,
        meters: &MeterSet,
        why: Exclusion,
    ) {
        // An arm or a monitor that is stopped leaves its site off, which a person must hear of.
        // So does the end of an override, if the meter's model has lost the switch meanwhile.
        if matches!(why, Exclusion::LifeSupport | Exclusion::Stopped | Exclusion::NotByModel) {
            self.owe(id, meters, true);
        }
        self.end(cx, id, meters, End::Excluded(why));
    }
}
