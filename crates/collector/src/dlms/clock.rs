//! A meter's clock (class 8): how far it is out, and setting it.

use smms_dlms::{Data, DateTime, Zone};
use smms_model::{Span, Timestamp};

use super::{
    fault::{Fault, Result},
    visit::Visit,
};

/// A clock that is out by a zone's length, give or take this, is being misread.
const ZONE_TOLERANCE_MS: u64 = 600_000;

/// A meter's clock, beside the collector's.
#[derive(Clone, Copy, Debug)]
pub(super) struct MeterClock {
    pub(super) ahead_ms: i64,
    /// As it gave its time. Times are sent to it in the same way.
    pub(super) given: DateTime,
    pub(super) zone: Zone,
}

impl MeterClock {
    /// From a time that it gave between two of the collector's. One that has lost its time is at 1970.
    pub(super) fn measured(time: &Data, zone: Zone, [asked, answered]: [Timestamp; 2]) -> Self {
        let given = time.date_time().unwrap_or(DateTime::NONE);
        Self {
            ahead_ms: given.millis(zone).unwrap_or(0)
                - asked.as_millis().midpoint(answered.as_millis()),
            given,
            zone,
        }
    }

    pub(super) fn spell(self, millis: i64) -> DateTime {
        DateTime::new(millis, self.given.deviation(), self.zone)
    }

    /// Whether the clock would be right, if its deviation had the other sign or it kept UTC.
    pub(super) fn is_misread(self) -> bool {
        let east_ms = i64::from(self.given.minutes_east(self.zone)) * 60_000;
        let error_ms = if self.given.deviation().is_some() { -2 * east_ms } else { -east_ms };
        east_ms != 0 && self.ahead_ms.abs_diff(error_ms) < ZONE_TOLERANCE_MS
    }

    /// The link has room for 24 days either way.
    pub(super) fn reported_ms(self) -> i32 {
        self.ahead_ms.clamp((-i32::MAX).into(), i32::MAX.into()) as i32
    }

    /// One of its times, such that taking off the reported offset gives the true time.
    pub(super) fn reported(self, millis: i64) -> Timestamp {
        Timestamp::from_millis(millis - self.ahead_ms + i64::from(self.reported_ms()))
    }
}

impl Visit<'_> {
    /// By the meter's clock, in ms.
    pub(super) fn meter_now(&self) -> i64 {
        self.own_clock.now().as_millis() + self.clock.ahead_ms
    }

    /// Energy would be billed to the wrong hours, and setting the clock would make it wrong.
    pub(super) fn check_zone(&self) -> Result<()> {
        if !self.clock.is_misread() {
            return Ok(());
        }
        let key = if self.clock.given.deviation().is_some() {
            "reversed_deviation"
        } else {
            "utc_offset_minutes"
        };
        Err(Fault::mismatch(format_args!(
            "Its clock says {}. Check {key} in its profile.",
            self.clock.given
        )))
    }

    pub(super) async fn set_clock(&mut self) -> Result<()> {
        self.check_zone()?;
        let (time, asked) = (self.profile.clock.object.member(8, 2), self.own_clock.now());
        self.client.get(time).await?;
        let on_its_way = Span::millis((self.own_clock.now() - asked).as_millis() / 2);
        self.set(time, self.clock.spell((self.own_clock.now() + on_its_way).as_millis()).into())
            .await?;
        let (asked, given) = (self.own_clock.now(), self.client.get(time).await?);
        self.clock = MeterClock::measured(&given, self.clock.zone, [asked, self.own_clock.now()]);
        Ok(())
    }
}
