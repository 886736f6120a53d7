//! Energy counted against a limit, one measurement period after another (7.6.1.4.3, 7.8).

use smms_model::{Flow, Span, Timestamp};

use super::{
    metering::{HOUR_MS, Power},
    moment::Moment,
};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Terms {
    pub(super) flow: Flow,
    pub(super) watt_hours: u64,
    pub(super) period: Span,
    /// The daily window that it is for, by the meter's clock.
    pub(super) window: Option<[Timestamp; 2]>,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Allowance {
    pub(super) terms: Terms,
    period_ends: Timestamp,
    used_watt_ms: i64,
}

impl Allowance {
    /// Keeps `slot` counting by `terms`. New terms start afresh, with a period of `first`.
    pub(super) fn follow(
        slot: &mut Option<Self>,
        terms: Option<Terms>,
        at: &mut Moment,
        first: impl FnOnce(&Moment, Terms) -> Span,
    ) {
        if slot.map(|it| it.terms) != terms {
            let start =
                |terms| Self { terms, period_ends: at.now + first(at, terms), used_watt_ms: 0 };
            *slot = terms.map(start);
        }
        let Some(it) = slot else { return };
        while at.reached(it.period_ends) {
            (it.period_ends, it.used_watt_ms) = (it.period_ends + it.terms.period, 0);
        }
    }

    pub(super) fn count(&mut self, power: Power, elapsed: Span) {
        self.used_watt_ms += power.of(self.terms.flow) * elapsed.as_millis();
    }

    pub(super) const fn is_exceeded(&self) -> bool {
        self.left_watt_ms() < 0
    }

    /// The time that has passed of this period, and the watt-hours used in it (7.9.1.3.2 a ii).
    pub(super) fn progress(&self, now: Timestamp) -> (Span, u64) {
        (now + self.terms.period - self.period_ends, (self.used_watt_ms / HOUR_MS).unsigned_abs())
    }

    /// Lets the rest of the period start from nothing.
    pub(super) const fn forgive(&mut self) {
        self.used_watt_ms = 0;
    }

    /// When this period ends, or its window if that is sooner.
    pub(super) fn ends(&self, at: &Moment) -> Timestamp {
        let closes = self.terms.window.map_or(Timestamp::MAX, |it| at.clock.when(it[1]));
        self.period_ends.min(closes)
    }

    /// Wakes the meter at the moment when this power would exceed it.
    pub(super) fn foresee(&self, power: Power, at: &mut Moment) {
        let watts = power.of(self.terms.flow);
        if watts > 0 && !self.is_exceeded() {
            at.wake_at(at.now + Span::millis(self.left_watt_ms() / watts + 1));
        }
    }

    const fn left_watt_ms(&self) -> i64 {
        self.terms.watt_hours as i64 * HOUR_MS - self.used_watt_ms
    }
}
