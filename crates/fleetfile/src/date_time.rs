//! A date with its time of day, as people and spreadsheets write it.

use jiff::civil::Time;
use smms_model::{Invalid, Span, Timestamp, quoted};

use crate::date::Written;

/// A time without an offset is AEST, and `check_local` may refuse it.
///
/// A date such as 04/03/2026 is read day first. One that can only be month first is refused, since
/// it shows that the file's other dates would be misread.
pub(crate) fn parse(
    text: &str,
    check_local: &dyn Fn(Timestamp) -> Result<(), Invalid>,
) -> Result<Timestamp, Invalid> {
    if let Ok(exact) = text.parse::<jiff::Timestamp>() {
        return Ok(Timestamp::from_millis(exact.as_millisecond()));
    }
    let refuse = |cause: &str| {
        Err(Invalid::new(format!(
            "{} {cause}. Write 2026-03-04 18:30:15, or 2026-03-04T19:30:15+11:00.",
            quoted(text)
        )))
    };
    match (Written::parse(text), time_of_day(text)) {
        (Ok(Written::MonthFirst(_)), Some(_)) => {
            refuse("has the month first, and this file's dates are read day first")
        }
        (Ok(date), Some(time)) => {
            let since_midnight = time.duration_since(Time::midnight()).as_millis();
            let time = date.day(false).start() + Span::millis(since_midnight as i64);
            check_local(time).map(|()| time)
        }
        _ => refuse("is not a date and time"),
    }
}

/// What follows the date: `18:30`, `6:30:15 PM` or `18:30:15 AEST`.
fn time_of_day(text: &str) -> Option<Time> {
    let text = text.to_ascii_lowercase();
    let (before, rest) = text.trim_end_matches("aest").trim_end().split_once(':')?;
    let hour: u8 = before.rsplit([' ', 't']).next()?.parse().ok()?;
    let (hour, rest) = match (rest.strip_suffix("am"), rest.strip_suffix("pm")) {
        (None, None) => (hour, rest),
        _ if !(1..=12).contains(&hour) => return None,
        (Some(rest), _) => (hour % 12, rest.trim_end()),
        (_, Some(rest)) => (hour % 12 + 12, rest.trim_end()),
    };
    let is_plain = rest.bytes().all(|byte| byte.is_ascii_digit() || b":.".contains(&byte));
    format!("{hour:02}:{rest}").parse().ok().filter(|_| is_plain)
}
