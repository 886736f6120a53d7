//! The first steps of a head-end, by what its driver knows of the time and the store.

use smms_engine::Engine;
use smms_model::{CounterClock, Record, UpkeepKind};

use crate::{Error, Headend, error::Result};

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Start {
    Usual,
    /// With why the time cannot be trusted.
    Doubting(String),
    /// The operator vouches for the time, even if the store has seen a later one.
    Confirmed,
    /// The store has just come from a backup.
    Restored,
}

impl Headend {
    /// No time may have passed for the engines yet.
    pub fn begin(&mut self, start: &Start) -> Result<()> {
        let (now, seen) = (self.now, self.upkeep.seen);
        if (now < seen || *start == Start::Restored) && self.engines.iter().any(Engine::is_mirror) {
            return Err(Error::NotNow("Stop every other node first, and wait ten seconds.".into()));
        }
        self.membership.iter_mut().for_each(|it| it.has_journal = true);
        let stored = self.upkeep.time_doubt.as_ref().map(|it| it.cause.clone());
        match (start, stored) {
            (Start::Doubting(cause), _) => self.doubt_time(cause),
            (_, Some(cause)) => self.doubt_time(&cause),
            _ => {}
        }
        let counters = self.keeping.counters.unwrap_or(CounterClock { born: now, floor: 0 });
        let counters =
            if *start == Start::Restored { counters.restored(now.max(seen)) } else { counters };
        if self.keeping.counters != Some(counters) {
            self.put_record(Record::Counters(counters));
        }
        if now < seen {
            self.set_back(seen);
        }
        match start {
            Start::Confirmed => self.confirm_time(&self.itself.clone(), now)?,
            Start::Restored => self.hold_restored(),
            Start::Usual | Start::Doubting(_) => self.advance(now),
        }
        Ok(())
    }

    pub fn held_for_review(&self) -> usize {
        self.live_commands().iter().filter(|it| self.awaits_review(it.id)).count()
    }

    fn hold_restored(&mut self) {
        let now = self.now;
        let hold = |headend: &mut Self| {
            headend.with_engines(|_, all| all.iter_mut().for_each(|it| it.hold_for_review(now)));
        };
        hold(self);
        // A schedule's late run may have been made before, in the history that is lost.
        self.advance(now);
        hold(self);
        let what =
            format!("restored a backup. Commands held for review: {}", self.held_for_review());
        self.put_record(Record::Restored(self.engines[0].epoch()));
        self.note_upkeep(&self.itself.clone(), UpkeepKind::Restore, what);
    }
}
