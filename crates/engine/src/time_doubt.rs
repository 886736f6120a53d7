//! What waits while nobody can vouch for the time, and what ends when the time is set back.

use std::sync::Arc;

use smms_model::{Command, CommandId, Day, DayRange, MeterId, MeterSet, Origin};

use crate::{Context, Engine, engine::Timer, hold::is_scheduled_cut, job::Job, last_word::turn};

impl Engine {
    /// While in doubt, scheduled disconnections do not come due, and no meter's clock is set.
    pub(crate) fn doubt_time(&mut self, cx: Context<'_>, in_doubt: bool) {
        if std::mem::replace(&mut self.doubts_time, in_doubt) && !in_doubt {
            let mut waiting = Vec::from_iter(self.overdue(cx).map(turn));
            waiting.sort_unstable();
            waiting.into_iter().for_each(|(_, id)| self.come_due(cx, id));
            self.plan_all_chores(cx);
        }
    }

    pub(crate) fn is_suspended(&self, command: &Command) -> bool {
        self.doubts_time && is_scheduled_cut(command)
    }

    /// The commands that would be under way, if the time were not in doubt.
    pub fn suspended<'a>(&'a self, cx: Context<'a>) -> impl Iterator<Item = CommandId> {
        self.overdue(cx).filter(|it| self.is_suspended(it)).map(|it| it.id)
    }

    fn overdue<'a>(&'a self, cx: Context<'a>) -> impl Iterator<Item = &'a Command> {
        let waits = move |job: &&Job| {
            let Job { command, progress, .. } = job;
            !progress.due && !progress.open.is_empty() && !job.is_held() && command.due <= cx.now
        };
        self.jobs.values().filter(waits).map(|job| &*job.command)
    }

    /// The time has been set back to `cx.now`. What was accepted or came due after that was timed by
    /// a wrong clock, so it expires. Returns the terminates that would now come too late, with their meters.
    pub fn set_back(&mut self, cx: Context<'_>) -> Vec<(Arc<Command>, MeterSet)> {
        let (mut limited, today) = (Vec::new(), cx.now.day());
        let mistimed = |job: &&Job| {
            let Command { accepted, due, origin, .. } = *job.command;
            let is_for_later = due > accepted && !job.progress.due;
            let is_end = matches!(origin, Origin::EndOf(_)) && !job.progress.due;
            due > cx.now && !is_for_later && !is_end
        };
        for id in Vec::from_iter(self.jobs.values().filter(mistimed).map(|job| job.command.id)) {
            self.stop(cx, id, None, &MeterSet::new());
        }
        for job in self.jobs.values().filter(|job| !job.progress.due) {
            if matches!(job.command.origin, Origin::EndOf(_)) {
                limited.push((Arc::clone(&job.command), job.progress.open.clone()));
            }
        }
        for meter in self.owing.iter().map(MeterId) {
            let owed = &mut self.meters.edit(meter).notes_mut().owed;
            owed.iter_mut().for_each(|it| it.due = it.due.min(cx.now));
        }
        if self.today > today {
            self.timers.remove(&(self.today.end(), Timer::Midnight));
            self.timers.insert((today.end(), Timer::Midnight));
            (self.today, self.output.today) = (today, Some(today));
            self.keep_tallies(DayRange::new(Day::MIN, today).unwrap_or(DayRange::single(today)));
            self.plan_all_chores(cx);
        }
        limited
    }
}
