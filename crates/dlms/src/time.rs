//! COSEM's date and time, and the ways in which meters say what zone it is in.

use std::fmt;

use jiff::{Timestamp, civil, tz::Offset};

use crate::Data;

const NOT_GIVEN: u8 = 0xff;
const NO_DEVIATION: i16 = i16::MIN;
/// No zone is further from UTC.
const MAX_DEVIATION: u16 = 14 * 60;

/// How to read a meter's times.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Zone {
    /// Minutes east of UTC, for a time that has no deviation. Its summer-time bit is not believed.
    pub minutes_east: i16,
    /// The meter gives AEST as +600, where the standard has -600.
    pub reversed: bool,
}

impl Zone {
    pub const AEST: Self = Self { minutes_east: 600, reversed: false };
}

/// Year (2), month, day, weekday, hour, minute, second, hundredths, deviation (2) and status.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct DateTime(pub [u8; 12]);

impl DateTime {
    /// Nothing is given.
    pub const NONE: Self =
        Self([0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0x80, 0, 0xff]);

    /// This many milliseconds after 1970 began, with this deviation or none.
    pub fn new(millis: i64, deviation: Option<i16>, zone: Zone) -> Self {
        let local = millis.saturating_add(i64::from(minutes_east(deviation, zone)) * 60_000);
        let Ok(local) = Timestamp::from_millisecond(local) else { return Self::NONE };
        let it = Offset::UTC.to_datetime(local);
        let [year_high, year_low] = it.year().to_be_bytes();
        let [high, low] = deviation.unwrap_or(NO_DEVIATION).to_be_bytes();
        let weekday = it.weekday().to_monday_one_offset();
        let [month, day, weekday, hour, minute, second] =
            [it.month(), it.day(), weekday, it.hour(), it.minute(), it.second()].map(|it| it as u8);
        let hundredths = (it.millisecond() / 10) as u8;
        Self([
            year_high, year_low, month, day, weekday, hour, minute, second, hundredths, high, low,
            0,
        ])
    }

    /// Milliseconds since 1970 began. `None` unless it names one moment.
    pub fn millis(self, zone: Zone) -> Option<i64> {
        let deviation = self.deviation();
        if deviation.is_some_and(|it| it.unsigned_abs() > MAX_DEVIATION) {
            return None;
        }
        let local = Offset::UTC.to_timestamp(self.civil()?).ok()?.as_millisecond();
        Some(local - i64::from(minutes_east(deviation, zone)) * 60_000)
    }

    pub fn deviation(self) -> Option<i16> {
        Some(i16::from_be_bytes([self.0[9], self.0[10]])).filter(|it| *it != NO_DEVIATION)
    }

    /// How far ahead of UTC its fields are, in minutes.
    pub fn minutes_east(self, zone: Zone) -> i32 {
        minutes_east(self.deviation(), zone)
    }

    pub(crate) fn is_moment(self) -> bool {
        self.millis(Zone::AEST).is_some()
    }

    fn civil(self) -> Option<civil::DateTime> {
        let [year_high, year_low, month, day, _, hour, minute, second, hundredths, ..] = self.0;
        let year = Some(i16::from_be_bytes([year_high, year_low])).filter(|year| *year > 0)?;
        let or_zero = |field| if field == NOT_GIVEN { 0 } else { field };
        let [month, day, hour, minute, second] =
            [month, day, hour, minute, or_zero(second)].map(|it| it as i8);
        let nanos = i32::from(Some(or_zero(hundredths)).filter(|it| *it < 100)?) * 10_000_000;
        // A day from the end of a month is a pattern, though jiff would take some.
        (day > 0)
            .then(|| civil::DateTime::new(year, month, day, hour, minute, second, nanos).ok())?
    }
}

fn minutes_east(deviation: Option<i16>, zone: Zone) -> i32 {
    match deviation.map(i32::from) {
        Some(minutes) if zone.reversed => minutes,
        Some(minutes) => -minutes,
        None => zone.minutes_east.into(),
    }
}

/// Within an octet-string, as nearly every class has it.
impl From<DateTime> for Data {
    fn from(DateTime(bytes): DateTime) -> Self {
        Self::Octets(bytes.into())
    }
}

impl fmt::Display for DateTime {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Some(civil) = self.civil() else { return f.write_str("no time") };
        write!(f, "{}", civil.strftime("%F %T"))?;
        self.deviation().map_or(Ok(()), |minutes| write!(f, " (deviation {minutes})"))
    }
}
