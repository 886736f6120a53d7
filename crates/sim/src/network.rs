//! A meter network's figures. The header of `data/networks.toml` says what they mean.

use std::ops::RangeInclusive;

use smms_model::{Span, link::Capacity, quoted};
use toml::de::{DeTable, DeValue};

use crate::chance::Dice;

const REFERENCE_NETWORKS: &str = include_str!("../data/networks.toml");

const SHARE: RangeInclusive<f64> = 0.0..=1.0;
/// The link refuses a claim with a longer time-out or broadcast.
const MAX_SECONDS: f64 = 600.0;

/// Each key of a network, and its range.
const KEYS: [(&str, RangeInclusive<f64>); 15] = [
    // The largest fleet that is measured, on one point.
    ("meters_per_point", 1.0..=1_000_000.0),
    // The link refuses a claim of more.
    ("slots", 1.0..=10_000.0),
    ("bytes_per_second", 1.0..=f64::INFINITY),
    ("round_trip_median_s", 0.0..=MAX_SECONDS),
    // At 3, one round trip in a thousand is already ten thousand medians long.
    ("round_trip_sigma", 0.0..=3.0),
    ("timeout_s", 0.001..=MAX_SECONDS),
    ("loss", SHARE),
    ("weak_share", SHARE),
    ("weak_loss", SHARE),
    ("dead_share", SHARE),
    // One a minute: shorter trouble is loss.
    ("outages_per_meter_day", 0.0..=1440.0),
    // A year: a longer outage is a dead meter.
    ("outage_mean_s", 0.0..=31_536_000.0),
    ("broadcast_reach", SHARE),
    ("broadcast_spread_s", 0.0..=MAX_SECONDS),
    // A day: by then the routine read has fetched the event.
    ("report_retry_s", 0.001..=86_400.0),
];

/// Why a network cannot be used.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum NetworkError {
    #[error("There is no network {0}. Use one of: {names}.", names = Network::NAMES.join(", "))]
    UnknownName(String),
    #[error("The network file is not TOML. {0}")]
    Syntax(String),
    #[error("A network file holds one table, or bare keys. This one holds {0}.")]
    NotOneNetwork(String),
    #[error("{0} is not a key of a network. Use: {keys}.", keys = KEYS.map(|key| key.0).join(", "))]
    UnknownKey(String),
    #[error("The network has no {0}. Every key is required.")]
    MissingKey(&'static str),
    #[error("{key} must be {wanted}.")]
    BadValue { key: &'static str, wanted: String },
}

/// How a network carries exchanges and broadcasts, and how it fails.
#[derive(Clone, Debug, PartialEq)]
pub struct Network {
    name: String,
    meters_per_point: u32,
    slots: u32,
    bytes_per_second: f64,
    round_trip_median_s: f64,
    round_trip_sigma: f64,
    pub(crate) timeout: Span,
    pub(crate) loss: f64,
    pub(crate) weak_share: f64,
    pub(crate) weak_loss: f64,
    pub(crate) dead_share: f64,
    pub(crate) outages_per_meter_day: f64,
    pub(crate) outage_mean_s: f64,
    pub(crate) broadcast_reach: f64,
    broadcast_spread: Span,
    report_retry: Span,
}

impl Network {
    /// The reference networks.
    pub const NAMES: [&str; 4] = ["ideal", "urban-mesh", "cellular", "degraded"];

    /// One of [`Network::NAMES`].
    pub fn named(name: &str) -> Result<Self, NetworkError> {
        let file = parse(REFERENCE_NETWORKS)?;
        let table = find(&file, name).and_then(DeValue::as_table);
        Self::from_table(name, table.ok_or_else(|| NetworkError::UnknownName(quoted(name)))?)
    }

    /// From a user's file: one table, or bare keys, which get the name `custom`.
    pub fn from_toml(text: &str) -> Result<Self, NetworkError> {
        let file = parse(text)?;
        match file.iter().find_map(|(key, value)| Some((key, value.get_ref().as_table()?))) {
            None => Self::from_table("custom", &file),
            Some((name, table)) if file.len() == 1 => Self::from_table(name.get_ref(), table),
            Some(_) => {
                let names = Vec::from_iter(file.keys().map(|key| quoted(key.get_ref())));
                Err(NetworkError::NotOneNetwork(names.join(", ")))
            }
        }
    }

    fn from_table(name: &str, table: &DeTable<'_>) -> Result<Self, NetworkError> {
        let mut given = table.keys().map(|key| key.get_ref().as_ref());
        if let Some(odd) = given.find(|key: &&str| KEYS.iter().all(|known| known.0 != *key)) {
            return Err(NetworkError::UnknownKey(quoted(odd)));
        }
        let number = |key| checked(table, key, false);
        let count = |key| checked(table, key, true).map(|count| count as u32);
        let span = |key| number(key).map(rounded_up);
        Ok(Self {
            name: name.to_owned(),
            meters_per_point: count("meters_per_point")?,
            slots: count("slots")?,
            bytes_per_second: number("bytes_per_second")?,
            round_trip_median_s: number("round_trip_median_s")?,
            round_trip_sigma: number("round_trip_sigma")?,
            timeout: span("timeout_s")?,
            loss: number("loss")?,
            weak_share: number("weak_share")?,
            weak_loss: number("weak_loss")?,
            dead_share: number("dead_share")?,
            outages_per_meter_day: number("outages_per_meter_day")?,
            outage_mean_s: number("outage_mean_s")?,
            broadcast_reach: number("broadcast_reach")?,
            broadcast_spread: span("broadcast_spread_s")?,
            report_retry: span("report_retry_s")?,
        })
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    /// How many meters a generated fleet puts on each point.
    pub const fn meters_per_point(&self) -> u32 {
        self.meters_per_point
    }

    /// What each point claims. It is all that the head-end learns of the network.
    pub fn capacity(&self) -> Capacity {
        let broadcast = (self.broadcast_reach > 0.0).then_some(self.broadcast_spread);
        Capacity { slots: self.slots, timeout: self.timeout, broadcast }
    }

    /// How long a meter waits before it repeats a report of its own.
    pub(crate) const fn report_retry(&self) -> Span {
        self.report_retry
    }

    pub(crate) fn round_trip(&self, dice: &mut Dice) -> Span {
        let spread = self.round_trip_sigma;
        let factor = if spread > 0.0 { (spread * dice.normal()).exp() } else { 1.0 };
        rounded_up(self.round_trip_median_s * factor)
    }

    pub(crate) fn transfer(&self, bytes: usize) -> Span {
        rounded_up(bytes as f64 / self.bytes_per_second)
    }
}

/// Up, so that rounding never favours the head-end.
pub(crate) fn rounded_up(seconds: f64) -> Span {
    Span::millis((seconds * 1000.0).ceil() as i64)
}

fn parse(text: &str) -> Result<DeTable<'_>, NetworkError> {
    let table = DeTable::parse(text).map_err(|error| NetworkError::Syntax(error.to_string()))?;
    Ok(table.into_inner())
}

fn find<'a, 'i>(table: &'a DeTable<'i>, wanted: &str) -> Option<&'a DeValue<'i>> {
    table.iter().find(|(key, _)| key.get_ref() == wanted).map(|(_, value)| value.get_ref())
}

fn checked(table: &DeTable<'_>, key: &'static str, whole: bool) -> Result<f64, NetworkError> {
    let number = match find(table, key).ok_or(NetworkError::MissingKey(key))? {
        DeValue::Integer(it) => i64::from_str_radix(it.as_str(), it.radix()).ok().map(|n| n as f64),
        DeValue::Float(it) if !whole => it.as_str().parse().ok(),
        _ => None,
    };
    let range = KEYS.iter().find(|known| known.0 == key).map_or(SHARE, |known| known.1.clone());
    number.filter(|number| range.contains(number)).ok_or_else(|| {
        let kind = if whole { "a whole number" } else { "a number" };
        let wanted = format!("{kind} from {} to {}", range.start(), range.end());
        NetworkError::BadValue { key, wanted }
    })
}
