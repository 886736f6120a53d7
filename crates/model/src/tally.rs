//! The counts that levels are judged on. They add up over shares, days and networks.

use std::ops::AddAssign;

use serde::{Deserialize, Serialize};

use crate::{Area, CommandId, Day, Level, Roles, Span, Threshold, Verdict};

/// How one delivery, or one meter's day, counts toward one threshold.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Mark {
    Met,
    Missed,
    Pending,
    /// Cancelled or superseded before the limit ran out. Left out.
    Withdrawn,
    /// Left out.
    Excluded,
}

/// How many have each mark. One share's can be negative, when a meter that another
/// share counted as pending has moved into it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Counts([i64; 5]);

impl Counts {
    pub fn add(&mut self, mark: Mark, count: i64) {
        self.0[mark as usize] += count;
    }

    pub fn get(&self, mark: Mark) -> u64 {
        self.0[mark as usize].max(0).unsigned_abs()
    }

    /// Those that count.
    pub fn total(&self) -> u64 {
        self.get(Mark::Met) + self.get(Mark::Missed) + self.get(Mark::Pending)
    }

    /// How many more can miss before the threshold fails. Below zero, it has failed.
    pub fn margin(&self, threshold: Threshold) -> i64 {
        let allowed = self.total() * u64::from(1000 - threshold.per_mille.min(1000)) / 1000;
        allowed as i64 - self.get(Mark::Missed) as i64
    }

    pub fn verdict(&self, threshold: Threshold) -> Verdict {
        let holds = |met: u64| met * 1000 >= self.total() * u64::from(threshold.per_mille);
        let met = self.get(Mark::Met);
        if self.total() == 0 {
            Verdict::NoData
        } else if holds(met) {
            Verdict::Pass
        } else if holds(met + self.get(Mark::Pending)) {
            Verdict::Pending
        } else {
            Verdict::Fail
        }
    }
}

/// The counts for each of a level's thresholds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Tally(pub [Counts; 2]);

impl AddAssign for Tally {
    fn add_assign(&mut self, other: Self) {
        for (mine, theirs) in self.0.iter_mut().zip(other.0) {
            mine.0.iter_mut().zip(theirs.0).for_each(|(mine, theirs)| *mine += theirs);
        }
    }
}

/// What a tally counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct TallyKey {
    /// The day on which the clock started.
    pub day: Day,
    pub level: Level,
    /// For a group level.
    pub command: Option<CommandId>,
    /// Those who held the roles at its sites then.
    pub roles: Roles,
    pub area: Area,
    /// Those of the contract that was in force when the clock started.
    pub limits: [Span; 2],
}

/// How many finished in each step of the time up to twice a level's first limit.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Curve(pub [i32; Self::STEPS]);

impl Curve {
    pub const STEPS: usize = 120;

    pub fn step(limit: Span) -> Span {
        Span::millis((2 * limit.as_millis() / Self::STEPS as i64).max(1))
    }

    /// The step that this time falls in, which can be past the last. A step holds its own end.
    pub fn index(limit: Span, elapsed: Span) -> usize {
        ((elapsed.as_millis() - 1).max(0) / Self::step(limit).as_millis()) as usize
    }
}

impl Default for Curve {
    fn default() -> Self {
        Self([0; Self::STEPS])
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn verdict(met: i64, missed: i64, pending: i64) -> Verdict {
        let mut counts = Counts([met, missed, pending, 0, 0]);
        counts.add(Mark::Withdrawn, 1000);
        counts.add(Mark::Excluded, 1000);
        counts.verdict(Level::RoutineRead.thresholds()[1])
    }

    #[test]
    fn a_verdict_turns_exactly_at_the_threshold() {
        assert_eq!(verdict(999, 0, 1), Verdict::Pass);
        assert_eq!(verdict(998, 1, 1), Verdict::Pending);
        assert_eq!(verdict(997, 2, 1), Verdict::Fail);
        assert_eq!(verdict(998, 1, 0), Verdict::Fail);
        assert_eq!(verdict(0, 0, 0), Verdict::NoData);
    }
}
