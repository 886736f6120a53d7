//! What an engine can say of the days that it has yet to collect.

use smms_model::{MeterId, MeterSet, PointId, Span, Timestamp};

use crate::{Context, Engine};

/// After a longer lull, the earlier rate says nothing of the next.
const LULL: Span = Span::minutes(5);
/// The rate is that of about this many of the latest days.
const DAYS_REMEMBERED: u64 = 2000;

/// Why a meter's background work last failed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Setback {
    NoAnswer,
    NotSent,
    Refused,
}

/// How fast a point has lately given days.
#[derive(Debug, Default)]
pub(crate) struct DayRate {
    since: Timestamp,
    last: Timestamp,
    days: u64,
}

impl DayRate {
    pub(crate) fn count(&mut self, now: Timestamp, days: u64) {
        if now - self.last > LULL {
            // These took an unknown time.
            *self = Self { since: now, last: now, days: 0 };
            return;
        }
        (self.last, self.days) = (now, self.days + days);
        if self.days > DAYS_REMEMBERED {
            self.since = self.since + Span::millis((now - self.since).as_millis() / 2);
            self.days /= 2;
        }
    }
}

impl Engine {
    /// Why the meter's latest attempts failed, and how many did. It is kept until midnight.
    pub fn setback(&self, meter: MeterId) -> Option<(Setback, u32)> {
        self.resting.get(&meter).map(|rest| (rest.why, rest.failures))
    }

    /// When the point will have given this many more days, if it is giving any.
    pub fn expected_finish(&self, now: Timestamp, point: PointId, days: u64) -> Option<Timestamp> {
        let rate = &self.points.get(&point)?.chores.rate;
        let took = (rate.last - rate.since).as_millis().unsigned_abs();
        let left = took.saturating_mul(days).checked_div(rate.days)?;
        (now - rate.last <= LULL).then(|| now + Span::millis(left.try_into().unwrap_or(i64::MAX)))
    }

    /// Leaves these meters out of the routine read, and no others.
    pub fn defer_reads(&mut self, cx: Context<'_>, meters: MeterSet) {
        let released = std::mem::replace(&mut self.deferred, meters) - &self.deferred;
        for meter in released.iter().map(MeterId) {
            if cx.registry.point_of(meter).share() == self.share && !self.is_mirror {
                self.plan_chores(cx, meter);
            }
        }
    }

    pub fn is_deferred(&self, meter: MeterId) -> bool {
        self.deferred.contains(meter.0)
    }
}
