//! Instants, lengths of time, and market days. Nothing here reads a clock.

use std::{
    fmt,
    ops::{Add, Sub},
    str::FromStr,
};

use jiff::civil::{Date, date};
use serde::{Deserialize, Serialize};

use crate::{Invalid, quoted, words::words};

const DAY_MS: i64 = 86_400_000;
/// Market time is UTC+10 all year, in every state.
const AEST_MS: i64 = 36_000_000;

/// A length of time, in milliseconds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Span(i64);

impl Span {
    pub const ZERO: Self = Self(0);

    pub const fn millis(millis: i64) -> Self {
        Self(millis)
    }

    pub const fn seconds(seconds: i64) -> Self {
        Self(seconds.saturating_mul(1000))
    }

    pub const fn minutes(minutes: i64) -> Self {
        Self(minutes.saturating_mul(60_000))
    }

    pub const fn hours(hours: i64) -> Self {
        Self(hours.saturating_mul(3_600_000))
    }

    pub const fn days(days: i64) -> Self {
        Self(days.saturating_mul(DAY_MS))
    }

    pub const fn as_millis(self) -> i64 {
        self.0
    }

    /// As the standard library counts it: a negative span is no time.
    pub fn to_duration(self) -> std::time::Duration {
        std::time::Duration::from_millis(self.0.max(0).unsigned_abs())
    }
}

impl Add for Span {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self(self.0.saturating_add(other.0))
    }
}

/// In the largest unit that is exact, such as `90 min`.
impl fmt::Display for Span {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let units = [(DAY_MS, "days"), (3_600_000, "h"), (60_000, "min"), (1000, "s")];
        let exact = |&(size, _): &(i64, &str)| self.0 % size == 0 && self.0 != 0;
        let unit = units.into_iter().skip(usize::from(self.0 == DAY_MS)).find(exact);
        let (size, name) = unit.unwrap_or((1, "ms"));
        write!(f, "{} {name}", self.0 / size)
    }
}

/// An instant, in milliseconds since 1970 UTC, on a day from [`Day::MIN`] to [`Day::MAX`].
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
pub struct Timestamp(i64);

impl Timestamp {
    pub const MIN: Self = Self(0);
    pub const MAX: Self = Self(Day::MAX.0 as i64 * DAY_MS);

    /// A time outside the range becomes the nearest one within it.
    #[inline]
    pub fn from_millis(millis: i64) -> Self {
        Self(millis.clamp(Self::MIN.0, Self::MAX.0))
    }

    pub fn after_1970(elapsed: std::time::Duration) -> Self {
        Self::from_millis(elapsed.as_millis().try_into().unwrap_or(i64::MAX))
    }

    pub fn since_1970(self) -> std::time::Duration {
        Span::millis(self.0).to_duration()
    }

    pub const fn as_millis(self) -> i64 {
        self.0
    }

    pub fn day(self) -> Day {
        Day(((self.0 + AEST_MS) / DAY_MS) as i32)
    }

    /// From a date and time of day in AEST.
    pub fn from_civil(civil: jiff::civil::DateTime) -> Result<Self, Invalid> {
        let since_midnight = civil.time().duration_since(jiff::civil::Time::midnight());
        Ok(Day::from_date(civil.date())?.start() + Span::millis(since_midnight.as_millis() as i64))
    }

    /// The date and time of day in AEST.
    pub fn civil(self) -> jiff::civil::DateTime {
        let day = self.day();
        let since_midnight = self.0 + AEST_MS - i64::from(day.0) * DAY_MS;
        day.date().at(0, 0, 0, 0).saturating_add(jiff::SignedDuration::from_millis(since_midnight))
    }
}

impl Add<Span> for Timestamp {
    type Output = Self;

    #[inline]
    fn add(self, span: Span) -> Self {
        Self::from_millis(self.0.saturating_add(span.0))
    }
}

impl Sub<Span> for Timestamp {
    type Output = Self;

    #[inline]
    fn sub(self, span: Span) -> Self {
        Self::from_millis(self.0.saturating_sub(span.0))
    }
}

impl Sub for Timestamp {
    type Output = Span;

    fn sub(self, earlier: Self) -> Span {
        Span(self.0 - earlier.0)
    }
}

/// Such as `2026-03-04 18:30:00 AEST`.
impl fmt::Display for Timestamp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} AEST", self.civil().strftime("%Y-%m-%d %H:%M:%S"))
    }
}

words! {
    Weekday, "a day of the week" {
        Monday = "mon",
        Tuesday = "tue",
        Wednesday = "wed",
        Thursday = "thu",
        Friday = "fri",
        Saturday = "sat",
        Sunday = "sun",
    }
}

/// Midnight to midnight AEST, counted from 1970-01-01.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
pub struct Day(i32);

impl Day {
    /// 1970-01-01.
    pub const MIN: Self = Self(0);
    /// 2199-12-31.
    pub const MAX: Self = Self(84_005);

    /// A number outside the range becomes the nearest day within it.
    pub fn from_number(number: i32) -> Self {
        Self(number.clamp(Self::MIN.0, Self::MAX.0))
    }

    pub const fn number(self) -> i32 {
        self.0
    }

    pub fn from_date(civil: Date) -> Result<Self, Invalid> {
        let number = civil.duration_since(date(1970, 1, 1)).as_hours() / 24;
        match i32::try_from(number) {
            Ok(number) if (Self::MIN.0..=Self::MAX.0).contains(&number) => Ok(Self(number)),
            _ => Err(Invalid::new(format!("{civil} is not in the years 1970 to 2199."))),
        }
    }

    pub fn date(self) -> Date {
        date(1970, 1, 1).saturating_add(jiff::SignedDuration::from_hours(i64::from(self.0) * 24))
    }

    pub const fn weekday(self) -> Weekday {
        // 1970-01-01 was a Thursday.
        Weekday::ALL[(self.number() + 3) as usize % 7]
    }

    /// The midnight that starts it.
    pub fn start(self) -> Timestamp {
        Timestamp::from_millis(i64::from(self.0) * DAY_MS - AEST_MS)
    }

    /// The midnight that ends it.
    pub fn end(self) -> Timestamp {
        Timestamp::from_millis(i64::from(self.0 + 1) * DAY_MS - AEST_MS)
    }

    /// Its last millisecond. The facts that held then are the day's facts.
    pub fn last_moment(self) -> Timestamp {
        self.end() - Span::millis(1)
    }
}

impl Add<i32> for Day {
    type Output = Self;

    fn add(self, days: i32) -> Self {
        Self::from_number(self.0.saturating_add(days))
    }
}

impl Sub<i32> for Day {
    type Output = Self;

    fn sub(self, days: i32) -> Self {
        Self::from_number(self.0.saturating_sub(days))
    }
}

impl fmt::Display for Day {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.date().fmt(f)
    }
}

/// `YYYY-MM-DD` or `YYYYMMDD`.
impl FromStr for Day {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let text = text.trim();
        match text.parse::<Date>() {
            Ok(civil) if text.len() <= "YYYY-MM-DD".len() => Self::from_date(civil),
            _ => Err(Invalid::new(format!("{} is not a day. Write YYYY-MM-DD.", quoted(text)))),
        }
    }
}

/// One or more consecutive days.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct DayRange {
    first: Day,
    last: Day,
}

impl DayRange {
    /// `None` if `last` is before `first`.
    pub fn new(first: Day, last: Day) -> Option<Self> {
        (first <= last).then_some(Self { first, last })
    }

    pub const fn single(day: Day) -> Self {
        Self { first: day, last: day }
    }

    pub const fn first(self) -> Day {
        self.first
    }

    pub const fn last(self) -> Day {
        self.last
    }

    pub const fn count(self) -> u32 {
        self.last.0.abs_diff(self.first.0) + 1
    }

    pub fn contains(self, day: Day) -> bool {
        self.first <= day && day <= self.last
    }

    pub fn overlap(self, other: Self) -> Option<Self> {
        Self::new(self.first.max(other.first), self.last.min(other.last))
    }

    pub fn days(self) -> impl DoubleEndedIterator<Item = Day> {
        (self.first.0..=self.last.0).map(Day)
    }
}

impl fmt::Display for DayRange {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.first == self.last {
            self.first.fmt(f)
        } else {
            write!(f, "{} to {}", self.first, self.last)
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_day_starts_at_14_00_utc_in_summer_and_winter() {
        for (day, utc) in
            [("2026-01-15", "2026-01-14T14:00:00Z"), ("2026-07-15", "2026-07-14T14:00:00Z")]
        {
            let day: Day = day.parse().unwrap();
            let utc: jiff::Timestamp = utc.parse().unwrap();
            assert_eq!(day.start().as_millis(), utc.as_millisecond());
            assert_eq!(day.start().day(), day);
            assert_eq!((day.start() - Span::millis(1)).day(), day - 1);
            assert_eq!(day.start().to_string(), format!("{day} 00:00:00 AEST"));
        }
    }

    #[test]
    fn the_range_of_days_has_the_stated_ends() {
        assert_eq!(Day::MAX.to_string(), "2199-12-31");
        assert_eq!(Timestamp::from_millis(i64::MAX).day(), Day::MAX);
        assert!("2200-01-01".parse::<Day>().is_err());
        assert!("1969-12-31".parse::<Day>().is_err());
        assert!("2026-01-15T10:00".parse::<Day>().is_err());
    }

    #[test]
    fn a_span_is_shown_in_its_largest_exact_unit() {
        let spans = [Span::minutes(90), Span::hours(24), Span::days(7), Span::millis(1500)];
        assert_eq!(spans.map(|span| span.to_string()), ["90 min", "24 h", "7 days", "1500 ms"]);
    }
}
