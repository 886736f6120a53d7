//! How values are written in the TOML files, and where a fault in one is.

use std::{collections::BTreeMap, fmt::Display, ops::Deref, str::FromStr};

use serde::{
    Deserialize, Deserializer,
    de::{self, DeserializeOwned},
};
use smms_dlms::{Authentication, Framing, Protection};
use smms_model::quoted;

/// A value that is written as text.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Text<T>(pub(super) T);

impl<T> Deref for Text<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.0
    }
}

impl<'de, T: FromStr<Err: Display>> Deserialize<'de> for Text<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer)?.parse().map(Self).map_err(de::Error::custom)
    }
}

/// A table whose keys are such values.
pub(super) type Keyed<K, V> = BTreeMap<Text<K>, V>;

/// A fault is named with its line.
pub(super) fn from_toml<T: DeserializeOwned>(text: &str) -> Result<T, String> {
    toml::from_str(text).map_err(|error| {
        let before = error.span().and_then(|span| text.get(..span.start)).unwrap_or_default();
        let cause = error.message().trim_end_matches('.').replace(char::is_control, " ");
        format!("line {}: {cause}.", before.matches('\n').count() + 1)
    })
}

/// One of some words, in any letter case.
pub(super) fn choose<T: Copy>(text: &str, choices: &[(&str, T)]) -> Result<T, String> {
    let plain = text.trim().replace(['_', ' '], "-");
    choices.iter().find(|it| it.0.eq_ignore_ascii_case(&plain)).map(|it| it.1).ok_or_else(|| {
        format!(
            "{} is not one of: {}.",
            quoted(text),
            Vec::from_iter(choices.iter().map(|it| it.0)).join(", ")
        )
    })
}

pub(super) fn word_for<T: PartialEq>(value: &T, choices: &[(&'static str, T)]) -> &'static str {
    choices.iter().find(|it| it.1 == *value).map_or("", |it| it.0)
}

pub(super) const FRAMINGS: &[(&str, Framing)] =
    &[("wrapper", Framing::Wrapper), ("hdlc", Framing::Hdlc)];
pub(super) const AUTHENTICATIONS: &[(&str, Authentication)] = &[
    ("none", Authentication::None),
    ("lls", Authentication::Password),
    ("gmac", Authentication::Gmac),
];
pub(super) const PROTECTIONS: &[(&str, Protection)] = &[
    ("none", Protection::None),
    ("authenticated", Protection::Authenticated),
    ("encrypted", Protection::Encrypted),
    ("authenticated-encrypted", Protection::Both),
];

/// As a profile writes it.
pub fn authentication(text: &str) -> Result<Authentication, String> {
    choose(text, AUTHENTICATIONS)
}

/// As a profile writes it.
pub fn protection(text: &str) -> Result<Protection, String> {
    choose(text, PROTECTIONS)
}

macro_rules! read_as_word {
    ($($function:ident: $type:ty = $choices:expr;)+) => {$(
        pub(super) fn $function<'de, D: Deserializer<'de>>(deserializer: D) -> Result<$type, D::Error> {
            choose(&String::deserialize(deserializer)?, $choices).map_err(de::Error::custom)
        }
    )+};
}

read_as_word! {
    read_framing: Framing = FRAMINGS;
    read_authentication: Authentication = AUTHENTICATIONS;
    read_protection: Protection = PROTECTIONS;
}
