//! Times, days and lengths of time, as people type them.

use std::str::FromStr;

use jiff::civil::Time;
use smms_model::{Day, Invalid, Span, Timestamp, quoted};

use crate::zone::LocalZone;

/// A time, which may still need the server's clock to be understood.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum When {
    /// It came with an offset.
    Exact(Timestamp),
    /// It came with no offset. With no day either, it is today.
    Civil(Option<Day>, Time),
}

impl FromStr for When {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let text = text.trim();
        if let Ok(exact) = text.parse::<jiff::Timestamp>() {
            return prost_types::Timestamp {
                seconds: exact.as_second(),
                nanos: exact.subsec_nanosecond(),
            }
            .try_into()
            .map(Self::Exact);
        }
        let civil = match text.split_once([' ', 'T', 't']) {
            Some((day, time)) => day.parse().ok().map(Some).zip(time_of_day(time)),
            None => time_of_day(text).map(|time| (None, time)),
        };
        civil.map(|(day, time)| Self::Civil(day, time)).ok_or_else(|| {
            Invalid::new(format!(
                "{} is not a time. Write 18:30, \"2026-03-04 18:30\" or 2026-03-04T18:30:00+11:00.",
                quoted(text)
            ))
        })
    }
}

/// `HH:MM` or `HH:MM:SS`. The hour may have one digit.
fn time_of_day(text: &str) -> Option<Time> {
    let padded = if text.find(':')? == 1 { format!("0{text}") } else { text.to_owned() };
    let plain = padded.bytes().all(|byte| byte.is_ascii_digit() || b":.".contains(&byte));
    padded.parse().ok().filter(|_| plain)
}

impl When {
    /// Takes a time with no offset as AEST.
    pub(crate) fn in_market_time(self, now: Timestamp) -> Timestamp {
        match self {
            Self::Exact(time) => time,
            Self::Civil(day, time) => {
                let since_midnight = time.duration_since(Time::midnight()).as_millis();
                day.unwrap_or(now.day()).start() + Span::millis(since_midnight as i64)
            }
        }
    }

    /// As a command's due time. Load switched an hour out is harm, so a doubt is a refusal.
    /// The server refuses a time that has passed, unless the command repeats an earlier one.
    pub(crate) fn due(
        self,
        now: Timestamp,
        zone: Option<&LocalZone>,
    ) -> Result<Timestamp, Invalid> {
        self.exact("--at", now, zone)
    }

    /// The same for any `option` that says when meters act.
    pub(crate) fn exact(
        self,
        option: &str,
        now: Timestamp,
        zone: Option<&LocalZone>,
    ) -> Result<Timestamp, Invalid> {
        let time = self.in_market_time(now);
        if let (Self::Civil(..), Some(zone)) = (self, zone) {
            zone.check_unambiguous(option, time)?;
        }
        Ok(time)
    }
}

/// A market day, which may be named relative to the server's clock.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum WhichDay {
    Today,
    Yesterday,
    On(Day),
}

impl FromStr for WhichDay {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        match text.trim().to_ascii_lowercase().as_str() {
            "today" => Ok(Self::Today),
            "yesterday" => Ok(Self::Yesterday),
            _ => text.parse().map(Self::On),
        }
    }
}

impl WhichDay {
    pub(crate) fn day(self, now: Timestamp) -> Day {
        match self {
            Self::Today => now.day(),
            Self::Yesterday => now.day() - 1,
            Self::On(day) => day,
        }
    }
}

/// A whole market day, or an instant.
#[derive(Clone, Copy, Debug)]
pub(crate) enum DayOrTime {
    Day(WhichDay),
    Time(When),
}

impl FromStr for DayOrTime {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        if text.contains(':') { text.parse().map(Self::Time) } else { text.parse().map(Self::Day) }
    }
}

impl DayOrTime {
    pub(crate) fn start(self, now: Timestamp) -> Timestamp {
        match self {
            Self::Day(day) => day.day(now).start(),
            Self::Time(time) => time.in_market_time(now),
        }
    }

    pub(crate) fn end(self, now: Timestamp) -> Timestamp {
        match self {
            Self::Day(day) => day.day(now).end(),
            Self::Time(time) => time.in_market_time(now),
        }
    }
}

/// Such as `90s`, `10m`, `2h`, `1d` or `1h30m`. A bare number has no unit, and is refused.
pub(crate) fn duration(text: &str) -> Result<Span, Invalid> {
    let part = |part: &str| {
        let (unit_at, unit) = part.char_indices().last()?;
        let count = part[..unit_at].parse::<u32>().ok()?.into();
        match unit {
            's' => Some(Span::seconds(count)),
            'm' => Some(Span::minutes(count)),
            'h' => Some(Span::hours(count)),
            'd' => Some(Span::days(count)),
            _ => None,
        }
    };
    let mut parts = text.trim().split_inclusive(|c: char| !c.is_ascii_digit());
    let total = parts.try_fold(Span::ZERO, |total, text| Some(total + part(text)?));
    total.filter(|total| *total > Span::ZERO).ok_or_else(|| {
        Invalid::new(format!(
            "{} is not a length of time. Give a number above 0 and its unit: 90s, 10m, 2h, 1d \
             or 1h30m.",
            quoted(text)
        ))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Noon AEST on a summer's day.
    fn now() -> Timestamp {
        "2026-01-15".parse::<Day>().unwrap().start() + Span::hours(12)
    }

    fn due(text: &str, zone: Option<&str>) -> Result<String, String> {
        let zone = LocalZone::configured(zone, "", None).unwrap();
        let due = text.parse().and_then(|when: When| when.due(now(), zone.as_ref()));
        due.map(|due| due.to_string()).map_err(|invalid| invalid.cause)
    }

    #[test]
    fn a_time_with_no_offset_is_aest() {
        for text in [
            "18:30",
            "2026-01-15 18:30",
            "2026-01-15T18:30:00",
            "2026-01-15T08:30:00Z",
            "2026-01-15T19:30:00+11:00",
        ] {
            assert_eq!(due(text, None).unwrap(), "2026-01-15 18:30:00 AEST", "{text}");
        }
    }

    #[test]
    fn what_is_not_a_whole_time_is_refused() {
        let zoned = "2026-01-15T18:30[Australia/Perth]";
        for text in ["", "18", "1830", "18:3", "24:00", "2026-01-15", "2026-02-30 10:00", zoned] {
            assert!(due(text, None).unwrap_err().contains("is not a time"), "{text}");
        }
        assert!(due("2300-01-01T00:00:00Z", None).is_err());
    }

    #[test]
    fn a_time_of_day_that_has_passed_is_not_taken_for_tomorrow() {
        assert_eq!(due("9:00", None), due("2026-01-15 09:00", None));
    }

    #[test]
    fn daylight_saving_makes_a_bare_time_ambiguous() {
        let melbourne = Some("Australia/Melbourne");
        let refusal = due("18:30", melbourne).unwrap_err();
        assert!(refusal.contains("2026-01-15T18:30:00+10:00"), "{refusal}");
        assert!(refusal.contains("2026-01-15T18:30:00+11:00"), "{refusal}");
        assert!(due("2026-01-15T18:30:00+11:00", melbourne).is_ok());
        assert!(due("2026-07-15 18:30", melbourne).is_ok());
        assert!(due("18:30", Some("Australia/Brisbane")).is_ok());
        assert!(
            due("2026-07-15 18:30", Some("Australia/Adelaide")).unwrap_err().contains("+09:30")
        );
    }

    #[test]
    fn the_whole_day_of_a_clock_change_is_ambiguous() {
        let sydney = Some("Australia/Sydney");
        for text in ["2026-04-05 18:30", "2026-10-04 01:00", "2026-10-04 02:30"] {
            assert!(due(text, sydney).unwrap_err().contains("+11:00"), "{text}");
        }
        assert!(due("2026-04-06 00:00", sydney).is_ok());
        assert!(due("2026-10-03 23:59", sydney).is_ok());
    }

    #[test]
    fn a_duration_needs_its_unit() {
        let seconds = |text| duration(text).unwrap().as_millis() / 1000;
        assert_eq!(["90s", "10m", "2h", "1d", "1h30m"].map(seconds), [90, 600, 7200, 86_400, 5400]);
        for bad in ["", "10", "1h30", "m", "0s", "-5m", "1.5h", "5é", "5ms", "99999999999d"] {
            assert!(duration(bad).is_err(), "{bad}");
        }
    }

    #[test]
    fn yesterday_is_by_the_servers_clock() {
        assert_eq!("yesterday".parse::<WhichDay>().unwrap().day(now()).to_string(), "2026-01-14");
    }
}
