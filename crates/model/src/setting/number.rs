//! Settings that are numbers: their units and ranges, and exact decimals.

use crate::quoted;

/// No CT ratio is larger, so no site-side value is further above the meter's range.
const MAX_MULTIPLIER: u64 = 1_000_000;
/// More than any value needs, and few enough that no product overflows.
const MAX_DIGITS: usize = 18;

/// A unit's spellings, the first of which is shown, and its size in the stored unit.
type Unit = (&'static [&'static str], u64);

const SECOND: Unit = (&["s", "sec", "secs", "second", "seconds"], 1);
const MINUTE: Unit = (&["min", "m", "mins", "minute", "minutes"], 60);
const HOUR: Unit = (&["h", "hr", "hrs", "hour", "hours"], 3600);

/// The units that a value may be written in. It is shown in the first, as is a bare number.
#[derive(Clone, Copy)]
pub(super) struct Units(&'static [Unit]);

pub(super) const SECONDS: Units = Units(&[SECOND, MINUTE, HOUR]);
pub(super) const MINUTES: Units = Units(&[MINUTE, SECOND, HOUR]);
pub(super) const HOURS: Units = Units(&[HOUR, SECOND, MINUTE]);
pub(super) const KWH: Units = Units(&[(&["kWh"], 1000), (&["Wh"], 1)]);
pub(super) const WATTS: Units = Units(&[(&["W", "watts"], 1), (&["kW"], 1000)]);
pub(super) const HERTZ: Units = Units(&[(&["Hz"], 1000)]);
pub(super) const VOLTS: Units = Units(&[(&["V", "volts"], 1)]);
pub(super) const PERCENT: Units = Units(&[(&["%", "percent"], 10)]);
pub(super) const ENTRIES: Units = Units(&[(&["entries", "entry", "events"], 1)]);

/// From `min` to `max` in steps, all in the stored unit.
#[derive(Clone, Copy)]
pub(super) struct Range {
    pub(super) units: Units,
    pub(super) min: u64,
    pub(super) max: u64,
    pub(super) step: u64,
    /// The range is the meter's. A caller gives the site's value, which a CT makes larger.
    pub(super) meter_side: bool,
    /// A distance below something, which people may write with a minus sign.
    pub(super) below: bool,
}

impl Range {
    pub(super) fn takes(self, number: u64) -> bool {
        let max = if self.meter_side { self.max * MAX_MULTIPLIER } else { self.max };
        (self.min..=max).contains(&number) && number.is_multiple_of(self.step)
    }

    /// Rounded up, in the customer's favour. `None` past the meter's range.
    pub(super) fn at_meter(self, at_site: u64, multiplier: u32) -> Option<u64> {
        let number = at_site.div_ceil(multiplier.into()).next_multiple_of(self.step);
        (number <= self.max).then_some(number)
    }

    pub(super) fn allowed(self) -> String {
        let (min, max) = (self.decimal(self.min), self.show(self.max));
        let steps = match self.step == self.units.0[0].1 {
            true => String::new(),
            false => format!(" in steps of {}", self.decimal(self.step)),
        };
        let side = if self.meter_side { ", times the CT ratio if there is one" } else { "" };
        format!("{min} to {max}{steps}{side}")
    }

    pub(super) fn show(self, number: u64) -> String {
        let unit = self.units.0[0].0[0];
        let space = if unit == "%" { "" } else { " " };
        format!("{}{space}{unit}", self.decimal(number))
    }

    pub(super) fn parse(self, text: &str) -> Result<u64, String> {
        let refuse = |cause: &str| format!("{} {cause}.", quoted(text));
        if text.contains(',') {
            return Err(refuse("has a comma, which could mark decimals or thousands"));
        }
        let unsigned = text.strip_prefix(if self.below { '-' } else { '+' }).unwrap_or(text);
        let end = unsigned.find(|it: char| !it.is_ascii_digit() && it != '.');
        let (decimal, unit) = unsigned.split_at(end.unwrap_or(unsigned.len()));
        let (whole, fraction) = decimal.split_once('.').unwrap_or((decimal, ""));
        if whole.len() + fraction.len() > MAX_DIGITS {
            return Err(refuse("has too many digits"));
        }
        let digits: u128 =
            format!("{whole}{fraction}").parse().map_err(|_| refuse("is not allowed"))?;
        let unit = unit.trim();
        let spelt =
            |it: &&Unit| unit.is_empty() || it.0.iter().any(|s| s.eq_ignore_ascii_case(unit));
        let &(_, size) =
            self.units.0.iter().find(spelt).ok_or_else(|| refuse("is not in a unit that fits"))?;
        let (scaled, divisor) = (digits * u128::from(size), 10_u128.pow(fraction.len() as u32));
        let exact = u64::try_from(scaled / divisor).ok().filter(|_| scaled % divisor == 0);
        exact.filter(|&number| self.takes(number)).ok_or_else(|| refuse("is not allowed"))
    }

    /// Exact for every value on a step.
    fn decimal(self, number: u64) -> String {
        let size = self.units.0[0].1;
        let text = format!("{}.{:03}", number / size, number % size * 1000 / size);
        text.trim_end_matches('0').trim_end_matches('.').to_owned()
    }
}
