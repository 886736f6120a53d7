//! The emergency supply capacity limit (7.8.1.5).

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::{Invalid, Span};

const STEP_WH: u64 = 100;
/// 99 kWh (7.8.1.5 d i).
const MAX_METER_STEPS: u32 = 990;
/// A meter's most, behind the largest CT.
const MAX_SITE_STEPS: u64 = MAX_METER_STEPS as u64 * 1_000_000;

/// The energy that may be consumed in each period.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct CapacityLimit {
    steps: u32,
    period_minutes: u8,
}

impl CapacityLimit {
    /// Above 99 kWh it fits only a meter with a CT.
    pub fn new(watt_hours: u64, period_minutes: u32) -> Result<Self, Invalid> {
        let steps = watt_hours / STEP_WH;
        if !watt_hours.is_multiple_of(STEP_WH) || !(1..=MAX_SITE_STEPS).contains(&steps) {
            let cause = format!(
                "A limit is 0.1 to 99 kWh at the meter, in steps of 0.1, not {watt_hours} Wh \
                 (7.8.1.5 d)."
            );
            return Err(Invalid::new(cause).within("watt_hours"));
        }
        if !(1..=60).contains(&period_minutes) {
            let cause = format!("A period is 1 to 60 minutes, not {period_minutes} (7.8.1.5 d).");
            return Err(Invalid::new(cause).within("period_minutes"));
        }
        Ok(Self { steps: steps as u32, period_minutes: period_minutes as u8 })
    }

    pub const fn watt_hours(self) -> u64 {
        self.steps as u64 * STEP_WH
    }

    pub const fn period_minutes(self) -> u32 {
        self.period_minutes as u32
    }

    pub const fn period(self) -> Span {
        Span::minutes(self.period_minutes as i64)
    }

    /// What a meter behind a CT must be given (7.8.1.6 c). It is rounded up, so that the
    /// site is never cut off below what was asked. `None` if no meter takes so much.
    pub fn at_meter(self, multiplier: u32) -> Option<Self> {
        let steps = self.steps.div_ceil(multiplier);
        (steps <= MAX_METER_STEPS).then_some(Self { steps, ..self })
    }

    /// What a meter's own limit allows its site.
    #[must_use]
    pub const fn at_site(self, multiplier: u32) -> Self {
        Self { steps: self.steps.saturating_mul(multiplier), ..self }
    }
}

impl fmt::Display for CapacityLimit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}.{} kWh in {} min", self.steps / 10, self.steps % 10, self.period_minutes)
    }
}

/// How long an emergency limit lasts: up to a day. A longer emergency is worth a new decision.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct LimitMinutes(u16);

impl LimitMinutes {
    pub fn new(minutes: u32) -> Result<Self, Invalid> {
        match minutes {
            1..=1440 => Ok(Self(minutes as u16)),
            _ => Err(Invalid::new(format!(
                "An emergency limit needs an end: it lasts 1 to 1440 minutes, not {minutes}."
            ))),
        }
    }

    pub const fn get(self) -> u32 {
        self.0 as u32
    }

    pub const fn span(self) -> Span {
        Span::minutes(self.0 as i64)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_ct_meter_s_limit_is_rounded_in_the_customer_s_favour() {
        let at_meter = |wh, ratio| CapacityLimit::new(wh, 30).unwrap().at_meter(ratio);
        assert_eq!(at_meter(10_000, 40).unwrap().to_string(), "0.3 kWh in 30 min");
        assert_eq!(at_meter(10_000, 40).unwrap().at_site(40).watt_hours(), 12_000);
        assert_eq!(at_meter(99_000, 1).unwrap().watt_hours(), 99_000);
        assert_eq!(at_meter(99_100, 1), None);
    }

    #[test]
    fn a_limit_off_the_steps_or_the_range_is_refused() {
        for (wh, period) in [(0, 30), (150, 30), (u64::MAX / 100 * 100, 30), (100, 0), (100, 61)] {
            assert!(CapacityLimit::new(wh, period).is_err(), "{wh} {period}");
        }
    }
}
