//! Days of the week, in AEST (7.9.1.2 a ii).

use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::{Day, Invalid, quoted, words::words};

words! {
    /// A day of the week, or one of a list of special dates.
    HanDay, "a day" {
        Monday = "monday",
        Tuesday = "tuesday",
        Wednesday = "wednesday",
        Thursday = "thursday",
        Friday = "friday",
        Saturday = "saturday",
        Sunday = "sunday",
        Special = "special",
    }
}

impl HanDay {
    pub fn of_week(day: Day) -> Self {
        Self::ALL[day.weekday() as usize]
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct HanDays(u8);

impl HanDays {
    pub const WEEKDAYS: Self = Self(0b001_1111);
    pub const WEEKEND: Self = Self(0b110_0000);
    pub const WEEK: Self = Self(0b111_1111);

    pub const fn contains(self, day: HanDay) -> bool {
        self.0 & (1 << day as u8) != 0
    }

    pub fn iter(self) -> impl Iterator<Item = HanDay> {
        HanDay::ALL.iter().copied().filter(move |day| self.contains(*day))
    }
}

impl FromIterator<HanDay> for HanDays {
    fn from_iter<I: IntoIterator<Item = HanDay>>(days: I) -> Self {
        Self(days.into_iter().fold(0, |bits, day| bits | (1 << day as u8)))
    }
}

/// Such as `mon-fri`, `Sat, Sun`, `weekend special`, `all` or `none`.
impl FromStr for HanDays {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let day = |word: &str| {
            let named = |day: &&HanDay| word.len() >= 3 && day.word().starts_with(word);
            HanDay::ALL.iter().find(named).map(|day| *day as u8)
        };
        let part = |word: &str| match (word, word.split_once('-')) {
            ("all" | "daily", _) => Some(Self::WEEK.0),
            ("weekday" | "weekdays", _) => Some(Self::WEEKDAYS.0),
            ("weekend" | "weekends", _) => Some(Self::WEEKEND.0),
            ("none", _) => Some(0),
            (_, None) => Some(1 << day(word)?),
            (_, Some((first, last))) => {
                let (first, last) = (day(first)?, day(last)?);
                let steps = (first.max(last) < 7).then(|| (last + 7 - first) % 7)?;
                Some((0..=steps).fold(0, |bits, step| bits | 1 << ((first + step) % 7)))
            }
        };
        let plain = text.to_lowercase().replace('–', "-").replace(" - ", "-");
        let words = plain.split([' ', ',', ';', '/', '+']).filter(|word| !word.is_empty());
        words.map(part).reduce(|all, more| Some(all? | more?)).flatten().map(Self).ok_or_else(
            || {
                let text = quoted(text);
                Invalid::new(format!(
                    "{text} names no days. Write all, mon-fri, \"sat sun\" or special."
                ))
            },
        )
    }
}
