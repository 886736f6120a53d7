//! A meter's clock, which drifts (7.5).

use smms_model::{Occurrence, Span, Timestamp, link::Reply};

use super::{
    Meter,
    settings::{MAX_CLOCK_OFFSET, MAX_DAILY_DRIFT},
};
use crate::{
    Movement,
    chance::{MeterKey, Trait, below},
    record::Record,
};

/// A larger adjustment is an event (7.5.1 b).
const SILENT_ADJUSTMENT_MS: u32 = 20_000;
/// An hour a day is far past any real fault, and keeps the clock going forward.
const MAX_FAULTY_DRIFT_MS: i32 = 3_600_000;

#[derive(Clone, Copy, Debug)]
pub(super) struct Clock {
    since: Timestamp,
    /// How far ahead it was then.
    offset_ms: i32,
    drift_ms_per_day: i32,
}

impl Clock {
    /// As it runs until it is first set.
    pub(super) fn natural(key: MeterKey, since: Timestamp) -> Self {
        let either_way = |of, most: Span| {
            let most = most.as_millis();
            (below(key.bits(of), 2 * most as u64 + 1) as i64 - most) as i32
        };
        let offset_ms = either_way(Trait::Clock, MAX_CLOCK_OFFSET);
        Self { since, offset_ms, drift_ms_per_day: either_way(Trait::Drift, MAX_DAILY_DRIFT) }
    }

    pub(super) const fn steady(since: Timestamp, offset_ms: i32) -> Self {
        Self { since, offset_ms, drift_ms_per_day: 0 }
    }

    pub(super) fn offset_ms(self, now: Timestamp) -> i32 {
        let elapsed = i128::from((now - self.since).as_millis());
        let drift = elapsed * i128::from(self.drift_ms_per_day);
        let offset = i128::from(self.offset_ms) + drift / i128::from(Span::days(1).as_millis());
        offset.clamp(i32::MIN.into(), i32::MAX.into()) as i32
    }

    pub(super) fn shows(self, now: Timestamp) -> Timestamp {
        now + Span::millis(self.offset_ms(now).into())
    }

    /// The true time at which it reaches `shown`, to within a millisecond and never before.
    pub(super) fn when(self, shown: Timestamp) -> Timestamp {
        let day = i128::from(Span::days(1).as_millis());
        let to_go = i128::from((shown - self.since).as_millis() - i64::from(self.offset_ms));
        let elapsed = to_go * day / (day + i128::from(self.drift_ms_per_day));
        let time = self.since + Span::millis(elapsed as i64);
        time + (shown - self.shows(time)).max(Span::ZERO)
    }
}

impl Meter {
    pub(super) fn own_clock(&self) -> Clock {
        let natural = || Clock::natural(self.key, self.first_seen);
        self.activity.as_ref().map_or_else(natural, |activity| activity.clock)
    }

    pub(crate) fn clock(&self, now: Timestamp) -> Timestamp {
        self.own_clock().shows(now)
    }

    /// Its clock, except that this never goes back.
    pub(super) fn metering_time(&self, now: Timestamp) -> Timestamp {
        self.clock(now).max(self.activity.as_ref().map_or(Timestamp::MIN, |it| it.clock_reached))
    }

    /// To the true time. It goes on drifting.
    pub(crate) fn set_clock(&mut self, now: Timestamp, record: &mut Record<Movement>) -> Reply {
        let old = self.own_clock();
        let error_ms = old.offset_ms(now);
        self.replace_clock(now, Clock { since: now, offset_ms: 0, ..old }, record);
        if error_ms.unsigned_abs() > SILENT_ADJUSTMENT_MS {
            let seconds = -((i64::from(error_ms) + 500).div_euclid(1000) as i32);
            self.log(now, Occurrence::ClockAdjusted { seconds });
        }
        Reply::Acknowledged
    }

    /// A fault, which the meter does not notice. The clock stays exactly this far ahead.
    pub(crate) fn set_clock_offset(
        &mut self,
        now: Timestamp,
        offset_ms: i32,
        record: &mut Record<Movement>,
    ) {
        self.replace_clock(now, Clock::steady(now, offset_ms), record);
    }

    pub(super) fn set_drift(&mut self, now: Timestamp, ms: i32, record: &mut Record<Movement>) {
        let drift_ms_per_day = ms.clamp(-MAX_FAULTY_DRIFT_MS, MAX_FAULTY_DRIFT_MS);
        let offset_ms = self.own_clock().offset_ms(now);
        self.replace_clock(now, Clock { since: now, offset_ms, drift_ms_per_day }, record);
    }

    fn replace_clock(&mut self, now: Timestamp, clock: Clock, record: &mut Record<Movement>) {
        let reached = self.metering_time(now);
        let activity = self.activity(now);
        (activity.clock, activity.clock_reached) = (clock, reached);
        self.act(now, record, |controls, _| controls.reread_schedules());
    }
}
