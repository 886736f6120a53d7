//! The times at which a schedule runs.

use std::fmt;

use jiff::tz::{self, TimeZone, TimeZoneDatabase};
use serde::{Deserialize, Serialize};

use crate::{
    Day, Invalid, Span, TimeOfDay, Timestamp, Weekday, quoted, time_of_day::MINUTES_PER_DAY,
};

/// The shortest interval that a meter has.
const LEAST_MINUTES: u16 = 5;

/// The default is each midnight AEST.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Recurrence {
    /// Ascending. Empty for every day.
    pub(crate) weekdays: Vec<Weekday>,
    pub(crate) start: TimeOfDay,
    every: Option<u16>,
    pub(crate) end: Option<TimeOfDay>,
    /// `None` for AEST.
    pub(crate) zone: Option<String>,
}

impl Recurrence {
    pub fn new(
        mut weekdays: Vec<Weekday>,
        (start, end): (TimeOfDay, Option<TimeOfDay>),
        every: Option<Span>,
        zone: Option<&str>,
    ) -> Result<Self, Invalid> {
        let refuse = |field, cause: &str| Invalid::new(cause).within(field);
        weekdays.sort_unstable();
        weekdays.dedup();
        let minutes = |span: Span| {
            let whole = u16::try_from(span.as_millis() / 60_000).ok();
            let fits = |it: &u16| (LEAST_MINUTES..MINUTES_PER_DAY).contains(it);
            let whole = whole.filter(fits).filter(|it| Span::minutes((*it).into()) == span);
            whole.ok_or_else(|| refuse("every", "Give whole minutes, from 5 to under a day."))
        };
        let every = every.map(minutes).transpose()?;
        if end.is_some_and(|end| end < start || every.is_none()) {
            return Err(refuse("end", "It is for runs through the day, and is after the start."));
        }
        let known = |name: &str| {
            let found = TimeZoneDatabase::bundled().get(name).ok();
            found.and_then(|it| Some(it.iana_name()?.to_owned())).ok_or_else(|| {
                let cause = format!("{} is not a zone such as Australia/Melbourne.", quoted(name));
                refuse("time_zone", &cause)
            })
        };
        Ok(Self { weekdays, start, every, end, zone: zone.map(known).transpose()? })
    }

    /// Whether daylight saving can put its first run on the market's day before.
    pub fn can_precede_midnight(&self) -> bool {
        self.zone.is_some() && self.start < TimeOfDay::hours(1)
    }

    pub fn every(&self) -> Option<Span> {
        self.every.map(|minutes| Span::minutes(minutes.into()))
    }

    /// The first run after `time`. One in the hour that daylight saving skips comes an hour
    /// later, and one in the hour that it repeats comes once.
    pub fn after(&self, time: Timestamp) -> Timestamp {
        let zone = self.zone.as_ref().and_then(|name| TimeZoneDatabase::bundled().get(name).ok());
        let zone = zone.unwrap_or(TimeZone::fixed(tz::offset(10)));
        let last =
            self.every.map_or(self.start.0, |_| self.end.map_or(MINUTES_PER_DAY - 1, |it| it.0));
        let first_of = |day: Day| {
            let runs = (self.start.0..=last).step_by(self.every.unwrap_or(1).into());
            let runs = runs.filter_map(|minute| {
                let civil = day.date().at((minute / 60) as i8, (minute % 60) as i8, 0, 0);
                Some(Timestamp::from_millis(zone.to_timestamp(civil).ok()?.as_millisecond()))
            });
            runs.filter(|run| *run > time).min()
        };
        let days = (-2..10).map(|days| time.day() + days);
        let mut days =
            days.filter(|it| self.weekdays.is_empty() || self.weekdays.contains(&it.weekday()));
        days.find_map(first_of).unwrap_or(Timestamp::MAX)
    }
}

/// Such as `mon tue at 17:00 AEST`.
impl fmt::Display for Recurrence {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.weekdays[..] {
            [] => f.write_str("daily")?,
            days => f.write_str(&Vec::from_iter(days.iter().map(|it| it.word())).join(" "))?,
        }
        match self.every() {
            Some(every) => write!(f, ", every {every} from {}", self.start)?,
            None => write!(f, " at {}", self.start)?,
        }
        self.end.iter().try_for_each(|end| write!(f, " to {end}"))?;
        write!(f, " {}", self.zone.as_deref().unwrap_or("AEST"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn runs(recurrence: &Recurrence, from: &str, count: usize) -> Vec<String> {
        let first = recurrence.after(from.parse::<Day>().unwrap().start());
        let all = std::iter::successors(Some(first), |time| Some(recurrence.after(*time)));
        all.take(count).map(|it| it.to_string()[8..16].to_owned()).collect()
    }

    fn melbourne(start: &str, every: Option<i64>) -> Recurrence {
        let (times, zone) = ((start.parse().unwrap(), None), Some("australia/melbourne"));
        Recurrence::new(Vec::new(), times, every.map(Span::minutes), zone).unwrap()
    }

    #[test]
    fn runs_keep_to_their_weekdays_and_their_part_of_the_day() {
        let times = (TimeOfDay::hours(9), Some(TimeOfDay::hours(10)));
        let days = vec![Weekday::Monday, Weekday::Friday];
        let it = Recurrence::new(days, times, Some(Span::minutes(40)), None).unwrap();
        assert_eq!(runs(&it, "2026-03-04", 3), ["06 09:00", "06 09:40", "09 09:00"]);
    }

    #[test]
    fn a_local_time_runs_once_on_the_days_that_the_clocks_change() {
        let night = melbourne("02:30", None);
        assert_eq!(runs(&night, "2026-10-03", 3), ["03 02:30", "04 02:30", "05 01:30"]);
        assert_eq!(runs(&night, "2026-04-04", 3), ["04 01:30", "05 01:30", "06 02:30"]);
        let hourly = melbourne("00:00", Some(60));
        assert_eq!(runs(&hourly, "2026-10-04", 3), ["04 01:00", "04 02:00", "04 03:00"]);
    }
}
