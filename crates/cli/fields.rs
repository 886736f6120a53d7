//! The API's fields as scripts and people read them. What is unset, or known only to a newer
//! server, is `null` in JSON and empty in text.

use std::fmt::Display;

use serde_json::Value;
use smms_model::{State, Timestamp, wire::WireEnum};
use smms_proto::v1::StateCount;
use smms_rpc::phrases::number;
pub(crate) use smms_rpc::phrases::{word, word_text};

pub(crate) fn if_set(text: &str) -> Option<&str> {
    (!text.is_empty()).then_some(text)
}

/// A request's field for an option that may not have been given.
pub(crate) fn or_empty(value: Option<impl Display>) -> String {
    value.map(|value| value.to_string()).unwrap_or_default()
}

/// One day, or `FIRST to LAST`.
pub(crate) fn days_text(first: &str, last: &str) -> String {
    if first == last { first.to_owned() } else { format!("{first} to {last}") }
}

pub(crate) fn or_unspecified(value: Option<impl WireEnum>) -> i32 {
    value.map_or(0, WireEnum::to_wire)
}

pub(crate) fn time(time: Option<prost_types::Timestamp>) -> Option<Timestamp> {
    time?.try_into().ok()
}

pub(crate) fn time_text(wire: Option<prost_types::Timestamp>) -> String {
    or_empty(time(wire))
}

/// RFC 3339, in AEST.
pub(crate) fn time_json(wire: Option<prost_types::Timestamp>) -> Option<String> {
    time(wire).map(|time| match time.as_millis() % 1000 {
        0 => format!("{}+10:00", time.civil()),
        _ => format!("{:.3}+10:00", time.civil()),
    })
}

/// Such as `2 done, 1 queued`.
pub(crate) fn states_text(states: &[StateCount]) -> String {
    let part = |it: &StateCount| format!("{} {}", number(it.count), word_text::<State>(it.state));
    Vec::from_iter(states.iter().map(part)).join(", ")
}

/// Such as `{"done": 2, "queued": 1}`.
pub(crate) fn states_json(states: &[StateCount]) -> Value {
    states.iter().map(|it| (word_text::<State>(it.state), it.count)).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_time_is_rfc_3339_in_market_time() {
        let json = |millis| time_json(Some(Timestamp::from_millis(millis).into())).unwrap();
        assert_eq!(json(0), "1970-01-01T10:00:00+10:00");
        assert_eq!(json(1500), "1970-01-01T10:00:01.500+10:00");
    }
}
