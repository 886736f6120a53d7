//! An engine whose share another node runs. It holds what that node has committed, answers the same
//! questions, and does nothing by itself.

use std::{mem::take, sync::Arc};

use smms_model::{
    Command, Day, DayRange, Epoch, MeterId, MeterState, PointId, ProfileId, Progress,
    ProgressWrite, Tally, TallyKey, link::SessionId,
};

use crate::{Directive, Engine, job::Job};

impl Engine {
    pub fn is_mirror(&self) -> bool {
        self.is_mirror
    }

    /// Keeps its meters and all that the head-end has set, and nothing of its work. A mirror that has
    /// heard everything becomes the share's engine by this and then [`Engine::resume`].
    pub fn start_over(&mut self, epoch: Epoch, today: Day, tallies: Vec<(TallyKey, Tally)>) {
        let mut new = Self::new(self.share, epoch, today, tallies);
        (new.meters, new.profiles) = (take(&mut self.meters), self.profiles.uncounted());
        (new.images, new.gates, new.deferred) =
            (take(&mut self.images), take(&mut self.gates), take(&mut self.deferred));
        (new.stopped, new.doubts_time, new.policy) = (self.stopped, self.doubts_time, self.policy);
        new.monitor.contract = Arc::clone(&self.monitor.contract);
        *self = new;
    }

    /// Makes a mirror of a new engine whose meters are loaded, with these stored commands.
    pub fn mirror(&mut self, live: impl IntoIterator<Item = (Arc<Command>, Progress)>) {
        (self.is_mirror, self.output) = (true, Default::default());
        self.timers.clear();
        let noted = self.meters.loaded().filter(|it| it.1.notes.is_some());
        for (meter, state) in Vec::from_iter(noted.map(|(meter, state)| (meter, state.clone()))) {
            self.hear_meter(meter, Some(state));
        }
        for (command, progress) in live {
            self.hear_job(command, true, |own| *own = progress);
        }
    }

    /// Call it just after a seal. It gives the points that collectors had.
    pub fn give_up(&mut self) -> Vec<(SessionId, PointId)> {
        let linked =
            Vec::from_iter(self.points.iter().filter_map(|(id, it)| Some((it.link?.0, *id))));
        let (jobs, tallies) = (take(&mut self.jobs), self.monitor.all());
        self.start_over(self.epoch, self.today, tallies);
        self.mirror(jobs.into_values().map(|job| (job.command, job.progress)));
        linked
    }

    /// What the next decision must see, though the share's own node has yet to obey it.
    pub fn expect(&mut self, directive: &Directive) {
        match directive {
            Directive::Accept(command, meters) if !self.jobs.contains_key(&command.id) => {
                self.hear_job(Arc::clone(command), true, |it| it.open.clone_from(meters));
            }
            Directive::Approve(id, approval) => {
                let Some(command) = self.command(*id).cloned() else { return };
                self.hear_job(command, true, |it| {
                    let is_given = |given: &smms_model::Approval| {
                        (&given.by, given.authority) == (&approval.by, approval.authority)
                            && given.time >= approval.time
                    };
                    if !it.approvals.iter().any(is_given) {
                        it.approvals.push(approval.clone());
                    }
                });
            }
            Directive::Stop(on) => self.stopped = *on,
            Directive::DoubtTime(in_doubt) => self.doubts_time = *in_doubt,
            _ => {}
        }
    }

    /// With `None`, it is no longer in this share.
    pub fn hear_meter(&mut self, meter: MeterId, state: Option<MeterState>) {
        let notes = state.as_ref().map(MeterState::notes);
        let marks = notes.map_or([false; 2], |it| [!it.owed.is_empty(), !it.safety.is_empty()]);
        for (set, is_in) in [&mut self.owing, &mut self.locked].into_iter().zip(marks) {
            if is_in {
                set.insert(meter.0)
            } else {
                set.remove(meter.0)
            };
        }
        match state {
            Some(state) => self.meters.replace(meter, state),
            None => drop(self.meters.remove(meter)),
        }
    }

    pub fn hear_counts(
        &mut self,
        today: Option<Day>,
        kept: Option<DayRange>,
        tallies: Vec<(TallyKey, Tally)>,
    ) {
        self.today = today.unwrap_or(self.today);
        kept.into_iter().for_each(|days| _ = self.monitor.keep(days));
        self.monitor.replace(tallies);
    }

    pub fn hear_progress(&mut self, command: Arc<Command>, write: ProgressWrite) {
        self.hear_job(command, write.live, |progress| {
            // Its node may not yet have heard of the latest.
            let approvals = take(&mut progress.approvals);
            progress.apply(write.piece);
            progress.merge(Progress { approvals, ..Progress::default() });
        });
    }

    pub fn forget_profile(&mut self, id: ProfileId) {
        self.profiles.forget(id);
    }

    fn hear_job(&mut self, command: Arc<Command>, is_live: bool, edit: impl FnOnce(&mut Progress)) {
        let id = command.id;
        let known = self.jobs.remove(&id);
        self.open_jobs -= usize::from(known.as_ref().is_some_and(|job| job.was_open));
        let mut job = known.unwrap_or_else(|| Job::new(command, Progress::default(), 0));
        self.upcoming.release(&job.command, None);
        edit(&mut job.progress);
        if is_live {
            self.note_upcoming(&job, &job.progress.open);
        } else {
            job.progress.open.clear();
        }
        job.was_open = !job.progress.open.is_empty();
        self.open_jobs += usize::from(job.was_open);
        self.jobs.insert(id, job);
        self.reweigh(id);
        if !is_live {
            self.jobs.remove(&id);
        }
    }
}
