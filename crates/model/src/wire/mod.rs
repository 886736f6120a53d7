//! Conversions between the domain types and the protobuf messages. Outgoing ones are
//! `From`. Incoming ones are `TryFrom`, and refuse with the field and the cause.

mod allocation;
mod audit;
mod command;
mod credential;
mod devices;
mod enums;
mod event;
mod exchange;
mod fleet;
mod han;
mod han_finding;
mod instruction;
mod level;
mod link;
mod meters;
mod preview;
mod provision;
mod reading;
mod rights;
mod rotation;
mod safeguards;
mod schedule;
mod setting;
mod site;
mod software;
mod status;

use std::{fmt::Display, str::FromStr};

pub use allocation::nmi_ranges;
pub use credential::{certificate, token};
pub use enums::WireEnum;
pub use rotation::rotation;

use crate::{Day, DayRange, Invalid, Span, Timestamp, quoted, view::PageRequest};

/// Parses a text field that must be set.
pub fn parse<T: FromStr<Err: Display>>(field: &str, text: &str) -> Result<T, Invalid> {
    text.parse().map_err(|cause| Invalid::new(cause).within(field))
}

/// Parses a text field that may be empty.
pub fn parse_optional<T: FromStr<Err: Display>>(
    field: &str,
    text: &str,
) -> Result<Option<T>, Invalid> {
    if text.is_empty() { Ok(None) } else { parse(field, text).map(Some) }
}

pub fn parse_list<T: FromStr<Err: Display>>(
    field: &str,
    texts: &[String],
) -> Result<Vec<T>, Invalid> {
    let one = |(index, text): (usize, &String)| {
        text.parse().map_err(|cause| Invalid::new(cause).within(format_args!("{field}[{index}]")))
    };
    texts.iter().enumerate().map(one).collect()
}

/// Converts a message field that must be set.
pub fn required<W, T: TryFrom<W, Error = Invalid>>(
    field: &str,
    message: Option<W>,
) -> Result<T, Invalid> {
    optional(field, message)?.ok_or_else(|| unset(field))
}

pub fn optional<W, T: TryFrom<W, Error = Invalid>>(
    field: &str,
    message: Option<W>,
) -> Result<Option<T>, Invalid> {
    message.map(T::try_from).transpose().map_err(|invalid| invalid.within(field))
}

fn unset(field: &str) -> Invalid {
    Invalid::new("This field is required.").within(field)
}

/// A repeated field of a collector's message, which must not grow what is stored without limit.
fn bounded<W, T: TryFrom<W, Error = Invalid>>(
    field: &str,
    messages: Vec<W>,
    most: usize,
) -> Result<Vec<T>, Invalid> {
    if messages.len() > most {
        return Err(Invalid::new(format!("There are more than {most}.")).within(field));
    }
    let converted: Result<Vec<T>, Invalid> = messages.into_iter().map(T::try_from).collect();
    converted.map_err(|invalid| invalid.within(field))
}

/// Empty for `None`.
fn text(value: Option<impl Display>) -> String {
    value.map(|value| value.to_string()).unwrap_or_default()
}

/// A count that the API gives in 32 bits, since meters' ids have no more.
fn count(value: u64) -> u32 {
    value.try_into().unwrap_or(u32::MAX)
}

/// The fields `first_day` and `last_day`.
pub fn day_range(first: Day, last: Day) -> Result<DayRange, Invalid> {
    DayRange::new(first, last).ok_or_else(|| {
        Invalid::new(format!("The first day, {first}, is after the last, {last}."))
            .within("first_day")
    })
}

pub fn page_request(size: i32, token: &str) -> Result<PageRequest, Invalid> {
    let size = match usize::try_from(size) {
        Ok(0) => PageRequest::DEFAULT_SIZE,
        Ok(size) => size.min(PageRequest::MAX_SIZE),
        Err(_) => return Err(Invalid::new("It cannot be negative.").within("page_size")),
    };
    let start = token.strip_prefix('p').and_then(|hex| u64::from_str_radix(hex, 16).ok());
    if start.is_none() && !token.is_empty() {
        let cause = format!("{} did not come from an earlier page.", quoted(token));
        return Err(Invalid::new(cause).within("page_token"));
    }
    Ok(PageRequest { size, start })
}

pub fn page_token(next: Option<u64>) -> String {
    next.map(|next| format!("p{next:x}")).unwrap_or_default()
}

impl From<Timestamp> for prost_types::Timestamp {
    fn from(time: Timestamp) -> Self {
        let millis = time.as_millis();
        Self { seconds: millis / 1000, nanos: (millis % 1000) as i32 * 1_000_000 }
    }
}

impl TryFrom<prost_types::Timestamp> for Timestamp {
    type Error = Invalid;

    fn try_from(time: prost_types::Timestamp) -> Result<Self, Invalid> {
        let millis = Span::seconds(time.seconds) + Span::millis((time.nanos / 1_000_000).into());
        let converted = Self::from_millis(millis.as_millis());
        if converted.as_millis() != millis.as_millis() {
            return Err(Invalid::new("The time is not in the years 1970 to 2199."));
        }
        Ok(converted)
    }
}

impl From<Span> for prost_types::Duration {
    fn from(span: Span) -> Self {
        let millis = span.as_millis();
        Self { seconds: millis / 1000, nanos: (millis % 1000) as i32 * 1_000_000 }
    }
}

impl From<prost_types::Duration> for Span {
    fn from(duration: prost_types::Duration) -> Self {
        Self::seconds(duration.seconds) + Self::millis((duration.nanos / 1_000_000).into())
    }
}
