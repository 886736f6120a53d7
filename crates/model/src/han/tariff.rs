//! Retail tariffs and critical peak prices (7.9.1.6).

use std::{fmt, str::FromStr};

use serde::{Deserialize, Serialize};

use super::{AtMost, DelayMinutes, HanDay, HanDays, HanMinutes, message::plain_text};
use crate::{Day, Invalid, TimeOfDay, Timestamp, quoted, words::words};

/// Millionths of a dollar, for a kWh or a day. People write it in cents.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Price(i32);

impl Price {
    /// $100: several times the wholesale market's cap for a kWh.
    const MOST: i64 = 100_000_000;

    pub fn new(microdollars: impl Into<i64>) -> Result<Self, Invalid> {
        match microdollars.into() {
            price if (-Self::MOST..=Self::MOST).contains(&price) => Ok(Self(price as i32)),
            _ => Err(Invalid::new("A price is from -$100 to $100 (10000 cents).")),
        }
    }

    pub const fn microdollars(self) -> i32 {
        self.0
    }
}

/// Cents, such as `28.677` or `28.677c`, or dollars, such as `$1.10`.
impl FromStr for Price {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let text = text.trim();
        let microdollars = match text.split_once('$') {
            Some((sign @ ("" | "-"), dollars)) => fixed_point(&format!("{sign}{dollars}"), 6),
            _ => fixed_point(text.trim_end_matches(['c', 'C']).trim_end(), 4),
        };
        Self::new(microdollars.ok_or_else(|| {
            let text = quoted(text);
            Invalid::new(format!("{text} is not a price. Write cents, to at most four decimals."))
        })?)
    }
}

/// Such as `28.677c`.
impl fmt::Display for Price {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (sign, size) = (if self.0 < 0 { "-" } else { "" }, self.0.unsigned_abs());
        let fraction = format!(".{:04}", size % 10_000);
        write!(
            f,
            "{sign}{}{}c",
            size / 10_000,
            fraction.trim_end_matches('0').trim_end_matches('.')
        )
    }
}

/// A decimal number times ten to the `places`, if that is whole.
pub(super) fn fixed_point(text: &str, places: usize) -> Option<i64> {
    let (whole, fraction) = text.split_once('.').unwrap_or((text, ""));
    let has_digits = text.bytes().any(|byte| byte.is_ascii_digit());
    let fraction = fraction.trim_end_matches('0');
    let exact = fraction.len() <= places && fraction.bytes().all(|byte| byte.is_ascii_digit());
    let zero = if whole.ends_with(|c: char| c.is_ascii_digit()) { "" } else { "0" };
    (has_digits && exact).then(|| format!("{whole}{zero}{fraction:0<places$}").parse().ok())?
}

words! {
    /// The energy that a rate prices (table 7-1).
    HanRegister, "a register" {
        Consumed = "consumed",
        Generated = "generated",
        Element1Consumed = "element1-consumed",
        Element1Generated = "element1-generated",
        Element2Consumed = "element2-consumed",
        Element2Generated = "element2-generated",
    }
}

/// A price for some half hours of some days.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Rate {
    pub register: HanRegister,
    pub days: HanDays,
    pub start: TimeOfDay,
    /// If it is not after the start, the rate covers both ends of each of its days.
    pub end: TimeOfDay,
    pub price: Price,
}

impl Rate {
    fn covers(&self, time: TimeOfDay) -> bool {
        if self.start < self.end {
            self.start <= time && time < self.end
        } else {
            self.start <= time || time < self.end
        }
    }

    /// Checks what does not depend on the tariff's other rates.
    pub fn check(&self) -> Result<(), Invalid> {
        if self.days == HanDays::default() {
            return Err(Invalid::new("A rate needs at least one day."));
        }
        match [self.start, self.end].into_iter().find(|time| !time.is_half_hour()) {
            Some(time) => {
                Err(Invalid::new(format!("Prices change on the half hour, not at {time}.")))
            }
            None => Ok(()),
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct TariffName(String);

impl FromStr for TariffName {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        plain_text(text.trim(), "A tariff's name", 64, &[]).map(Self)
    }
}

impl fmt::Display for TariffName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}

/// Exactly one price for every half hour, for each register that it names.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Tariff {
    pub name: TariffName,
    pub daily_charge: Price,
    rates: Vec<Rate>,
    /// Two years of public holidays.
    pub special_dates: AtMost<Day, 24>,
}

impl Tariff {
    /// A price for each half hour of a week, or of a day for all six registers (7.9.1.6 d).
    pub const MAX_RATES: usize = 336;

    pub fn new(
        name: TariffName,
        daily_charge: Price,
        rates: Vec<Rate>,
        special_dates: AtMost<Day, 24>,
    ) -> Result<Self, Invalid> {
        if !(1..=Self::MAX_RATES).contains(&rates.len()) {
            let cause =
                format!("A tariff has 1 to {} rates, not {}.", Self::MAX_RATES, rates.len());
            return Err(Invalid::new(cause).within("rates"));
        }
        for (index, rate) in rates.iter().enumerate() {
            rate.check().map_err(|invalid| invalid.within(format_args!("rates[{index}]")))?;
        }
        let tariff = Self { name, daily_charge, rates, special_dates };
        for &register in HanRegister::ALL {
            if tariff.rates.iter().any(|rate| rate.register == register) {
                tariff.check_cover(register).map_err(|invalid| invalid.within("rates"))?;
            }
        }
        Ok(tariff)
    }

    fn check_cover(&self, register: HanRegister) -> Result<(), Invalid> {
        for &day in HanDay::ALL {
            let rates: Vec<&Rate> = self.rates_on(register, day).collect();
            if day == HanDay::Special && rates.is_empty() {
                continue;
            }
            for time in TimeOfDay::half_hours() {
                let fault = match rates.iter().filter(|rate| rate.covers(time)).count() {
                    0 => "no price",
                    1 => continue,
                    _ => "more than one price",
                };
                let day = if day == HanDay::Special { "special day" } else { day.word() };
                let cause = format!("The {register} energy has {fault} at {time} on a {day}.");
                return Err(Invalid::new(cause));
            }
        }
        Ok(())
    }

    fn rates_on(&self, register: HanRegister, day: HanDay) -> impl Iterator<Item = &Rate> {
        self.rates.iter().filter(move |rate| rate.register == register && rate.days.contains(day))
    }

    pub fn rates(&self) -> &[Rate] {
        &self.rates
    }

    /// A register with no rates for special days has its usual prices on them.
    pub fn price(&self, register: HanRegister, time: Timestamp) -> Option<Price> {
        let on = |day| self.rates_on(register, day).find(|rate| rate.covers(TimeOfDay::of(time)));
        let special = self.special_dates.contains(&time.day()).then(|| on(HanDay::Special));
        special.flatten().or_else(|| on(HanDay::of_week(time.day()))).map(|rate| rate.price)
    }
}

/// A critical peak price for consumed energy (7.9.1.6 g).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct PeakPrice {
    pub price: Price,
    /// `None` for its command's due time.
    pub start: Option<Timestamp>,
    pub minutes: HanMinutes,
    pub random_delay: DelayMinutes,
}

impl fmt::Display for PeakPrice {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/kWh for {} min", self.price, self.minutes)?;
        self.start.map_or(Ok(()), |start| write!(f, " from {start}"))
    }
}
