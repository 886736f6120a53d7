//! Dates as people and spreadsheets write them, and whether a file puts the day or month first.

use jiff::civil::Date;
use smms_model::{Day, Timestamp, quoted};

use crate::{Problem, column::Column};

/// Excel's number for 1970-01-01.
const EXCEL_EPOCH: i32 = 25_569;

/// A two-digit year from this on is of the 1900s, since no day is before 1970.
const CENTURY_PIVOT: i16 = 70;

const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];
const WEEKDAYS: [&str; 7] =
    ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"];

/// A date, and what it shows of the file's order of day and month.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Written {
    /// Its order is not in question.
    Plain(Day),
    DayFirst(Day),
    MonthFirst(Day),
    /// It reads both ways. This is the day-first reading.
    Either(Day),
}

impl Written {
    pub(crate) fn parse(text: &str) -> Result<Self, String> {
        excel_day(text).map(Self::Plain).or_else(|| calendar_date(text)).ok_or_else(|| {
            format!("{} is not a date from 1970 to 2199. Write it like 2024-03-04.", quoted(text))
        })
    }

    pub(crate) fn day(self, month_first: bool) -> Day {
        match self {
            Self::Either(day) if month_first => {
                let date = day.date();
                day_of(date.year(), date.day().into(), date.month().into()).unwrap_or(day)
            }
            Self::Plain(day) | Self::DayFirst(day) | Self::MonthFirst(day) | Self::Either(day) => {
                day
            }
        }
    }
}

fn day_of(year: i16, month: i16, day: i16) -> Option<Day> {
    Day::from_date(Date::new(year, month.try_into().ok()?, day.try_into().ok()?).ok()?).ok()
}

/// `45355`, or `45355.5` with a time of day.
fn excel_day(text: &str) -> Option<Day> {
    let (whole, rest) = text.split_at_checked(5)?;
    let fraction = if rest.is_empty() { rest } else { rest.strip_prefix(['.', ','])? };
    let number = whole.parse::<i32>().ok()? - EXCEL_EPOCH;
    (number >= 0 && fraction.bytes().all(|b| b.is_ascii_digit())).then(|| Day::from_number(number))
}

fn calendar_date(text: &str) -> Option<Written> {
    // A database's export in UTC can be a day behind. Any other time is local, as its date is.
    let utc = ["Z", "+00:00", "+0000", "+00"].iter().any(|zone| text.ends_with(zone));
    if utc && let Ok(time) = text.parse::<jiff::Timestamp>() {
        let instant = Timestamp::from_millis(time.as_millisecond());
        return (instant.as_millis() == time.as_millisecond())
            .then(|| Written::Plain(instant.day()));
    }
    let (mut numbers, mut count, mut month) = ([""; 3], 0, None);
    for part in parts(without_time(text)?) {
        if part.starts_with(|c: char| c.is_ascii_digit()) {
            *numbers.get_mut(count)? = part;
            count += 1;
        } else if let Some(index) = MONTHS.iter().position(|name| abbreviates(part, name)) {
            month.replace(index as i16 + 1).is_none().then_some(())?;
        } else if !["st", "nd", "rd", "th"].contains(&part)
            && !WEEKDAYS.iter().any(|name| abbreviates(part, name))
        {
            return None;
        }
    }
    let number = |text: &str| text.parse::<i16>().ok();
    let plain =
        |y: &str, month: i16, day: &str| day_of(year(y)?, month, number(day)?).map(Written::Plain);
    match (&numbers[..count], month) {
        ([y, day], Some(month)) if y.len() == 4 => plain(y, month, day),
        ([day, y], Some(month)) => plain(y, month, day),
        ([all], None) if all.len() == 8 => plain(&all[..4], number(&all[4..6])?, &all[6..]),
        ([y, month, day], None) if y.len() == 4 => plain(y, number(month)?, day),
        ([a, b, y], None) => {
            let (a, b, year) = (number(a)?, number(b)?, year(y)?);
            match (day_of(year, b, a), day_of(year, a, b)) {
                (Some(day), Some(_)) if a == b => Some(Written::Plain(day)),
                (Some(day), Some(_)) => Some(Written::Either(day)),
                (Some(day), None) => Some(Written::DayFirst(day)),
                (None, day) => day.map(Written::MonthFirst),
            }
        }
        _ => None,
    }
}

/// The text before a time of day such as `T09:30:00+11:00` or `9:30 AM`.
fn without_time(text: &str) -> Option<&str> {
    let Some((before, time)) = text.split_once(':') else { return Some(text) };
    let is_time = time.starts_with(|c: char| c.is_ascii_digit()) && !time.contains('/');
    let date = before.trim_end_matches(|c: char| c.is_ascii_digit());
    date.strip_suffix(['T', ' ']).filter(|_| is_time)
}

/// The runs of digits, and the runs of anything else, between the marks that dates have.
fn parts(text: &str) -> impl Iterator<Item = &str> {
    let is_mark = |c: char| matches!(c, '-' | '/' | '.' | ',' | '–') || c.is_whitespace();
    let mut rest = text;
    std::iter::from_fn(move || {
        rest = rest.trim_start_matches(is_mark);
        let digits = rest.chars().next()?.is_ascii_digit();
        let end = rest.find(|c: char| c.is_ascii_digit() != digits || is_mark(c));
        let part;
        (part, rest) = rest.split_at(end.unwrap_or(rest.len()));
        Some(part)
    })
}

fn abbreviates(part: &str, name: &str) -> bool {
    part.len() >= 3 && name.get(..part.len()).is_some_and(|start| start.eq_ignore_ascii_case(part))
}

fn year(text: &str) -> Option<i16> {
    match (text.len(), text.parse().ok()?) {
        (4, year) => Some(year),
        (2, year @ CENTURY_PIVOT..) => Some(1900 + year),
        (2, year) => Some(2000 + year),
        _ => None,
    }
}

/// The first line and text of each kind of date in a file.
#[derive(Default)]
pub(crate) struct Order {
    day_first: Option<(u32, String)>,
    month_first: Option<(u32, String)>,
    either: Option<(u32, String)>,
}

impl Order {
    pub(crate) fn note(&mut self, date: Written, line: u32, text: &str) {
        let first = match date {
            Written::Plain(_) => return,
            Written::DayFirst(_) => &mut self.day_first,
            Written::MonthFirst(_) => &mut self.month_first,
            Written::Either(_) => &mut self.either,
        };
        first.get_or_insert_with(|| (line, quoted(text)));
    }

    pub(crate) fn is_month_first(&self) -> bool {
        self.month_first.is_some()
    }

    /// Refuses a file that has both orders, and returns a warning if one is due.
    pub(crate) fn settle(&self) -> Result<Option<Problem>, Problem> {
        let at = |line: &u32, cause: String| {
            Problem::at(*line, Column::Installed, format!("{cause} Write dates like 2024-03-04."))
        };
        match (&self.day_first, &self.month_first, &self.either) {
            (Some((other_line, other)), Some((line, text)), _) => {
                let cause = format!(
                    "{text} has the month first, but {other} on line {other_line} has the day first."
                );
                Err(at(line, cause))
            }
            (None, Some((line, text)), Some(_)) => Ok(Some(at(
                line,
                format!("{text} has the month first, so all dates were read month first."),
            ))),
            (None, None, Some((line, text))) => Ok(Some(at(
                line,
                format!("Dates such as {text} were read day first, since none settles the order."),
            ))),
            _ => Ok(None),
        }
    }
}
