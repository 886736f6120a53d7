//! Doubting the time, confirming it, and setting it back.

use std::{collections::BTreeSet, sync::Arc};

use smms_engine::Directive;
use smms_model::{
    Caller, Milestones, Record, Runs, Subscription, TimeDoubt, Timestamp, UpkeepKind,
};

use crate::{Headend, access::require_operator, error::Result};

impl Headend {
    /// Suspends scheduled disconnections, clock corrections and retention, also over restarts.
    pub fn doubt_time(&mut self, cause: &str) {
        if self.upkeep.time_doubt.is_none() {
            self.put_record(Record::TimeDoubt(TimeDoubt { since: self.now, cause: cause.into() }));
            self.note_upkeep(
                &self.itself.clone(),
                UpkeepKind::Clock,
                format!("doubts the time: {cause}"),
            );
        }
        self.direct_all(&Directive::DoubtTime(true));
    }

    pub fn time_doubt(&self) -> Option<&TimeDoubt> {
        self.upkeep.time_doubt.as_ref()
    }

    pub fn may_confirm_time(&self, caller: &Caller) -> Result<()> {
        require_operator(caller)
    }

    /// The caller vouches that it is now `time`, which is no earlier than the head-end's own.
    pub fn confirm_time(&mut self, caller: &Caller, time: Timestamp) -> Result<()> {
        self.may_confirm_time(caller)?;
        // What has expired by then must not be let go first.
        self.advance(time);
        if let Some(doubt) = self.upkeep.time_doubt.clone() {
            self.delete_record(Record::TimeDoubt(doubt));
            self.note_upkeep(caller, UpkeepKind::Clock, "confirmed the time".into());
            self.direct_all(&Directive::DoubtTime(false));
        }
        Ok(())
    }

    /// How many disconnections wait for the time to be confirmed.
    pub(crate) fn suspended(&self) -> u32 {
        let cx = smms_engine::Context { now: self.now, registry: &self.registry.read() };
        let engines = self.engines.iter().filter(|_| self.upkeep.time_doubt.is_some());
        BTreeSet::from_iter(engines.flat_map(|it| it.suspended(cx))).len() as u32
    }

    /// The store has seen a time that is later than now. Nothing may wait for that time to come again.
    pub(crate) fn set_back(&mut self, seen: Timestamp) {
        let now = self.now;
        self.note_upkeep(
            &self.itself.clone(),
            UpkeepKind::Clock,
            format!("set the time back from {seen}"),
        );
        let limited = self
            .with_engines(|cx, all| Vec::from_iter(all.iter_mut().flat_map(|it| it.set_back(cx))));
        for (late, meters) in limited {
            let end =
                self.own_command(late.origin, (late.instruction.clone(), now), meters, Vec::new());
            self.accept(end.into());
        }
        let milestones = self.provisions.milestones;
        let cut_off = milestones.cut_off.min(now.day() - 2);
        self.put_record(Record::Milestones(Milestones { cut_off, ..milestones }));
        for day in Vec::from_iter(self.provisions.books.range(cut_off + 1..).map(|it| *it.0)) {
            self.edit_book(day, |book| book.waiting.clear());
        }
        for schedule in Vec::from_iter(self.schedules.all.values().cloned()) {
            let runs = self.schedules.runs.get(&schedule.id).cloned().unwrap_or_default();
            if !schedule.terms.paused {
                let next = schedule.terms.recurrence.after(now);
                self.put_record(Record::Runs(schedule.id, Runs { next, ..runs }));
            }
        }
        for it in Vec::from_iter(self.subscriptions.all.values().cloned()) {
            let last_file = it.last_file.map(|(entry, time)| (entry, time.min(now)));
            let problem = it.problem.clone().map(|(text, time)| (text, time.min(now)));
            self.put_record(Record::Subscription(Arc::new(Subscription {
                last_file,
                problem,
                ..(*it).clone()
            })));
        }
    }
}
