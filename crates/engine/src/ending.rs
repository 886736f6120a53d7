//! How commands come due, and how deliveries end (promises 4 to 6).

use std::sync::Arc;

use smms_model::{
    Attempt, Command, CommandId, End, Exclusion, Instruction, Level, MeterId, MeterSet, Origin,
    PointId, Timestamp,
};

use crate::{
    Context, Engine, job::Job, last_word::turn, monitor::Standing, point::only, queue::Rank,
    safety::spares,
};

impl Engine {
    /// Its time has come, or its last approval after that.
    pub(crate) fn come_due(&mut self, cx: Context<'_>, id: CommandId) {
        let ready = |job: &&Job| {
            let waits = job.progress.awaits_review() || self.is_suspended(&job.command);
            !job.is_held() && !job.progress.due && !waits
        };
        let Some(job) = self.jobs.get(&id).filter(ready) else { return };
        let command = Arc::clone(&job.command);
        self.upcoming.release(&command, None);
        self.leave_out_barred(cx, &command);
        let Some(job) = self.edit(id) else { return };
        job.progress.due = true;
        let (meters, start) = (job.progress.open.clone(), job.starts().unwrap_or(command.due));
        self.pass_held(cx, &command, &meters);
        if command.oversight.for_safety {
            self.lock(&command, &meters);
        }
        if let Some(actuator) = command.instruction.actuator() {
            for rival in self.words.rivals(actuator, &meters) {
                if let Some(job) = self.jobs.get(&rival).filter(|it| self.overtakes(&command, it)) {
                    self.words.release(&job.command, Some(&meters));
                    self.end(cx, rival, &meters, End::Superseded { by: id, at: start });
                }
            }
            self.write_off(&meters, |owed| owed.instruction.actuator() == Some(actuator));
        }
        if let Instruction::Configure(change) = &command.instruction {
            self.want(cx, change, &meters);
        }
        self.take_up(cx, id, &meters);
        self.reweigh(id);
    }

    /// What may not go must end before it supersedes anything.
    fn leave_out_barred(&mut self, cx: Context<'_>, command: &Command) {
        if self.stopped && command.is_stoppable() {
            return self.exclude(cx, command.id, &command.targets, Exclusion::Stopped);
        }
        let barred =
            self.locked_against(cx.registry, command, &self.jobs[&command.id].progress.open);
        if !barred.is_empty() {
            // Of two parties that have locked a site, the second to reconnect it does.
            self.unlock(&barred, |lock| lock.participant == command.sender.participant());
            self.exclude(cx, command.id, &barred, Exclusion::SafetyDisconnection);
        }
    }

    fn overtakes(&self, command: &Command, rival: &Job) -> bool {
        match rival.command.origin {
            _ if rival.command.id == command.id => false,
            // A new limit brings its own end, and that of the limit before must not cut it short.
            Origin::EndOf(limit) if !rival.progress.due => {
                command.terminate().is_some()
                    && limit != command.id
                    && self.jobs.get(&limit).is_none_or(|it| turn(&it.command) < turn(command))
            }
            // One that was approved late may find later ones under way.
            _ if turn(&rival.command) > turn(command) => false,
            _ if spares(command, &rival.command) => false,
            _ => command.instruction.replaces(&rival.command.instruction),
        }
    }

    /// Queues a due command's open deliveries among `meters`, and watches its doubts.
    pub(crate) fn take_up(&mut self, cx: Context<'_>, id: CommandId, meters: &MeterSet) {
        let Some(job) = self.jobs.get_mut(&id).filter(|job| job.progress.due) else { return };
        let open = &job.progress.open & meters;
        self.words.claim(&job.command, &open);
        job.word |= open;
        for (point, here) in cx.registry.by_point(meters) {
            self.take_up_at(id, point, &here);
        }
    }

    fn take_up_at(&mut self, id: CommandId, point_id: PointId, here: &MeterSet) {
        let upgrade = self.jobs.get(&id).filter(|job| job.is_upgrade());
        let upgrades = upgrade.map(|job| self.through_gate(job, &job.progress.open & here));
        let Some(job) = self.jobs.get_mut(&id) else { return };
        job.points.insert(point_id);
        self.stirred.insert(point_id);
        let point = self.points.entry(point_id).or_default();
        if let Some(mut meters) = upgrades {
            meters.optimize();
            return point.queue.extend(job.rank(), id, meters);
        }
        if job.command.instruction.leaves_a_trace() && !job.progress.doubt.is_disjoint(here) {
            point.doubts.insert(id);
            point.suspected |= here;
        }
        if job.command.goes_by_broadcast() {
            self.queue_broadcast(id, point_id);
            return;
        }
        let open = &job.progress.open & here;
        let tried = if job.progress.deliveries.is_empty() {
            MeterSet::new()
        } else {
            open.iter().filter(|meter| job.failures(MeterId(*meter)) > 0).collect()
        };
        point.queue.extend(Rank::First(job.command.priority), id, open - &tried);
        point.queue.extend(Rank::Retry(job.command.priority), id, tried);
    }

    /// Ends every open delivery, as expired or as cancelled at the given time. It
    /// claims only those that certainly never left.
    pub(crate) fn stop(
        &mut self,
        cx: Context<'_>,
        id: CommandId,
        cancelled: Option<Timestamp>,
        kept: &MeterSet,
    ) {
        let Some(job) = self.jobs.get(&id) else { return };
        let open = &job.progress.open - kept;
        // What was due before a restore may have left after the backup.
        let is_unknown = job.progress.restored.is_some_and(|time| job.command.due <= time);
        let in_doubt = if is_unknown { open.clone() } else { &open & &job.progress.doubt };
        if cancelled.is_none() {
            self.owe(id, &open, job.progress.awaits_review());
        }
        self.end(cx, id, &in_doubt, End::Unconfirmed { cancelled });
        self.end(cx, id, &open, stopped(cancelled));
    }

    /// Ends the open deliveries among `meters`, in any way but done.
    pub(crate) fn end(&mut self, cx: Context<'_>, id: CommandId, meters: &MeterSet, end: End) {
        let Some(job) = self.jobs.get_mut(&id) else { return };
        job.word -= meters;
        let ending = &job.progress.open & meters;
        if ending.is_empty() {
            return;
        }
        self.changed_jobs.insert(id);
        job.touch(&ending);
        job.progress.open -= &ending;
        if !job.log_can_settle(end) {
            let in_doubt = &job.progress.doubt & &ending;
            let at_rest = in_doubt.iter().filter(|meter| !job.is_under_way(MeterId(*meter)));
            job.progress.doubt -= MeterSet::from_iter(at_rest);
        }
        let in_doubt = &job.progress.doubt & &ending;
        for (meters, in_doubt) in [(&(&ending - &in_doubt), false), (&in_doubt, true)] {
            let standing = Standing::of(end, &job.command, in_doubt);
            self.monitor.count(cx.registry, (&job.command, job.starts()), meters, standing, 1);
        }
        *job.progress.ended.entry(end).or_default() |= &ending;
        let (command, began) = (Arc::clone(&job.command), job.progress.due);
        if let Instruction::Configure(change) = &command.instruction
            && began
        {
            self.settings_ended(cx, change, end, (&ending, &in_doubt));
        }
        // A limit that never began needs no end, which could cut another limit short.
        if let Some(terminate) = command.terminate().filter(|_| !began) {
            self.end(cx, terminate, &ending, End::Cancelled { at: cx.now.min(command.expires) });
        }
        if command.oversight.for_safety
            && matches!(
                end,
                End::Cancelled { .. }
                    | End::Excluded(Exclusion::LifeSupport | Exclusion::NotEntitled)
            )
        {
            self.unlock(&(ending - in_doubt), |lock| lock.command == id);
        }
    }

    /// Records that the meter acted at `acted`. That settles a delivery in doubt too.
    pub(crate) fn done(
        &mut self,
        cx: Context<'_>,
        id: CommandId,
        meter: MeterId,
        acted: Timestamp,
    ) {
        let earlier = self.jobs.get(&id).and_then(|job| end_in_doubt(job, meter));
        if !self.reopen(cx, id, meter) {
            return;
        }
        let Some(job) = self.edit(id) else { return };
        let acted = acted.max(job.starts().unwrap_or(job.command.due));
        job.progress.open.remove(meter.0);
        job.progress.ended.entry(End::Done).or_default().insert(meter.0);
        if !job.is_under_way(meter) {
            job.progress.doubt.remove(meter.0);
        }
        job.note_done(meter, acted);
        // After a restart a meter is sent to unasked, and may have heard a broadcast all the same.
        let sent_first = |it: &Attempt| !it.verification && it.started <= acted;
        if job.command.sample.contains(meter.0)
            && job
                .progress
                .deliveries
                .get(&meter)
                .is_some_and(|it| it.attempts.iter().any(sent_first))
        {
            job.progress.missed.insert(meter.0);
        }
        let (command, start) = (&self.jobs[&id].command, self.jobs[&id].starts());
        let standing = match earlier {
            _ if command.level().is_some_and(Level::is_group) => Standing::Finished(acted),
            // Nobody was asking for its answer any more, so when it came says nothing.
            Some(end @ End::Superseded { .. }) => Standing::of(end, command, false),
            _ => Standing::Finished(cx.now),
        };
        self.monitor.count(cx.registry, (command, start), &only(meter), standing, 1);
        if self.locked.contains(meter.0) && command.instruction.reconnects() {
            self.unlock_before(&Arc::clone(command), &only(meter));
        }
        if !self.owing.is_empty() {
            self.write_off(&only(meter), |owed| owed.command == id);
        }
    }

    /// Takes back the end of a delivery that is in doubt, so that it can be given its
    /// true one. Returns whether the delivery is now open.
    pub(crate) fn reopen(&mut self, cx: Context<'_>, id: CommandId, meter: MeterId) -> bool {
        let Some(job) = self.jobs.get_mut(&id) else { return false };
        if job.progress.open.contains(meter.0) {
            return true;
        }
        let Some(end) = end_in_doubt(job, meter) else { return false };
        if let Some(ended) = job.progress.ended.get_mut(&end) {
            ended.remove(meter.0);
            if ended.is_empty() {
                job.progress.ended.remove(&end);
            }
        }
        job.progress.open.insert(meter.0);
        let standing = Standing::of(end, &job.command, true);
        self.monitor.count(cx.registry, (&job.command, job.starts()), &only(meter), standing, -1);
        true
    }

    /// Stops doubting a delivery. `untouched` says that the meter certainly did not act.
    pub(crate) fn close_doubt(
        &mut self,
        cx: Context<'_>,
        id: CommandId,
        meter: MeterId,
        untouched: bool,
    ) {
        let Some(job) = self.jobs.get(&id) else { return };
        if !job.progress.doubt.contains(meter.0) || job.is_under_way(meter) {
            return;
        }
        let end = end_in_doubt(job, meter).filter(|_| self.reopen(cx, id, meter));
        let Some(job) = self.edit(id) else { return };
        job.touch(&only(meter));
        job.progress.doubt.remove(meter.0);
        if let Some(delivery) = job.progress.deliveries.get_mut(&meter) {
            delivery.exposed = None;
        }
        match end {
            Some(End::Unconfirmed { cancelled }) if untouched => {
                self.end(cx, id, &only(meter), stopped(cancelled));
            }
            Some(end) => self.end(cx, id, &only(meter), end),
            None => {}
        }
    }

    pub(crate) fn give_up_doubts(&mut self, cx: Context<'_>, id: CommandId) {
        let doubts = self.jobs.get(&id).map(|job| job.progress.doubt.clone()).unwrap_or_default();
        doubts.iter().for_each(|meter| self.close_doubt(cx, id, MeterId(meter), false));
    }
}

fn stopped(cancelled: Option<Timestamp>) -> End {
    cancelled.map_or(End::Expired, |at| End::Cancelled { at })
}

/// The end of a delivery that could still turn out otherwise.
fn end_in_doubt(job: &Job, meter: MeterId) -> Option<End> {
    let end = job.progress.doubt.contains(meter.0).then(|| job.progress.end_of(meter));
    end.flatten().filter(|end| *end != End::Done)
}
