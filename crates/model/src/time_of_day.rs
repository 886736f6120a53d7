//! Times of day, and how people write them.

use std::{fmt, str::FromStr};

use serde::{Deserialize, Serialize};

use crate::{Day, Invalid, Span, Timestamp, quoted};

pub(crate) const MINUTES_PER_DAY: u16 = 1440;

/// A time of day, to the minute.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct TimeOfDay(pub(crate) u16);

impl TimeOfDay {
    pub const MIDNIGHT: Self = Self(0);

    pub const fn hours(hours: u16) -> Self {
        Self(hours % 24 * 60)
    }

    /// In AEST.
    pub fn of(time: Timestamp) -> Self {
        Self(((time - time.day().start()).as_millis() / 60_000) as u16)
    }

    /// In AEST.
    pub fn on(self, day: Day) -> Timestamp {
        day.start() + self.since_midnight()
    }

    pub const fn since_midnight(self) -> Span {
        Span::minutes(self.0 as i64)
    }

    /// On the 24-hour clock, or as a spreadsheet rewrites that: `5:30:00 PM`.
    pub fn from_either_clock(text: &str) -> Result<Self, Invalid> {
        let plain = text.trim().to_ascii_lowercase();
        let twelve_hour = [("am", 0), ("pm", 12)].into_iter().find_map(|(mark, hours)| {
            let Self(minutes) = plain.strip_suffix(mark)?.parse().ok()?;
            let hour = Some(minutes / 60).filter(|hour| (1..=12).contains(hour))?;
            Some(Self((hour % 12 + hours) * 60 + minutes % 60))
        });
        twelve_hour.map_or_else(|| text.parse(), Ok)
    }

    pub(crate) fn half_hours() -> impl Iterator<Item = Self> {
        (0..MINUTES_PER_DAY).step_by(30).map(Self)
    }

    pub(crate) const fn is_half_hour(self) -> bool {
        self.0.is_multiple_of(30)
    }
}

/// `HH:MM`, or `HH:MM:00` as a spreadsheet saves it.
impl FromStr for TimeOfDay {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let parts: Vec<&str> = text.trim().splitn(4, ':').collect();
        if let [hour, minute] | [hour, minute, "00"] = parts[..]
            && minute.len() == 2
            && let (Ok(hour @ 0..24), Ok(minute @ 0..60)) =
                (hour.parse::<u16>(), minute.parse::<u16>())
        {
            return Ok(Self(hour * 60 + minute));
        }
        Err(Invalid::new(format!("{} is not a time of day. Write 00:00 to 23:59.", quoted(text))))
    }
}

impl fmt::Display for TimeOfDay {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:02}:{:02}", self.0 / 60, self.0 % 60)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn twelve_o_clock_starts_its_half_of_the_day() {
        let read = |text| TimeOfDay::from_either_clock(text).ok().map(|it| it.to_string());
        let times = ["12:05 AM", "12:05:00 pm", "5:30pm", "17:30"].map(read);
        assert_eq!(times, ["00:05", "12:05", "17:30", "17:30"].map(|it| Some(it.to_owned())));
        assert_eq!(["0:30 am", "13:00 pm", "24:00", "5:30:15 pm"].map(read), [const { None }; 4]);
    }
}
