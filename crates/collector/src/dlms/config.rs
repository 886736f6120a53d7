//! A collector's own settings.

use std::{
    net::SocketAddr,
    path::{Path, PathBuf},
    time::Duration,
};

use serde::{Deserialize, Deserializer, de};
use smms_dlms::Title;
use smms_model::{PointName, Secret};

use super::spelling::{self, Text};

#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Config {
    pub server: Option<String>,
    pub ca: Option<PathBuf>,
    pub certificate: Option<PathBuf>,
    pub(super) addresses: Option<PathBuf>,
    /// `None` is every point that has a meter of a DLMS model.
    pub(super) points: Option<Vec<Text<PointName>>>,
    #[serde(deserialize_with = "title")]
    pub(super) system_title: Title,
    pub(super) slots: u32,
    answer_seconds: u32,
    exchange_seconds: u32,
    linger_seconds: u32,
    pub max_lines: u32,
    pub(super) dial_in: DialIn,
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct DialIn {
    pub(super) wrapper: Option<SocketAddr>,
    pub(super) hdlc: Option<SocketAddr>,
    /// Where meters that are not registered are listed.
    pub(super) point: Option<Text<PointName>>,
}

impl Default for Config {
    fn default() -> Self {
        let (server, ca, certificate, addresses, points, dial_in) = Default::default();
        Self {
            server,
            ca,
            certificate,
            addresses,
            points,
            system_title: Title(*b"SMM\0\0\0\0\x01"),
            slots: 256,
            answer_seconds: 15,
            exchange_seconds: 90,
            linger_seconds: 30,
            max_lines: 10_000,
            dial_in,
        }
    }
}

fn title<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Title, D::Error> {
    let bytes =
        Secret::from_hex(&String::deserialize(deserializer)?, 8).map_err(de::Error::custom)?;
    Ok(Title(bytes.reveal().try_into().unwrap_or_default()))
}

impl Config {
    /// Its paths start from `folder`. A refusal names the line or the key.
    pub fn parse(text: &str, folder: &Path) -> Result<Self, String> {
        let mut config: Self = spelling::from_toml(text)?;
        for path in
            [&mut config.ca, &mut config.certificate, &mut config.addresses].into_iter().flatten()
        {
            *path = folder.join(&path);
        }
        for (key, value, allowed) in [
            ("slots", config.slots, 1..=10_000),
            ("answer_seconds", config.answer_seconds, 1..=150),
            (
                "exchange_seconds",
                config.exchange_seconds,
                config.answer_seconds.saturating_mul(2)..=600,
            ),
            ("linger_seconds", config.linger_seconds, 0..=86_400),
            ("max_lines", config.max_lines, 1..=1_000_000),
        ] {
            if !allowed.contains(&value) {
                return Err(format!(
                    "{key} must be from {} to {}.",
                    allowed.start(),
                    allowed.end()
                ));
            }
        }
        match (&config.addresses, config.dial_in.wrapper.or(config.dial_in.hdlc), &config.server, &config.ca) {
            (None, None, ..) => Err("It reaches no meter. Give addresses = \"FILE\", or [dial_in] wrapper = \"IP:PORT\".".into()),
            (.., None, Some(_)) => Err("ca goes with server. Give both, or neither.".into()),
            _ => Ok(config),
        }
    }

    pub(super) fn answer_time(&self) -> Duration {
        Duration::from_secs(self.answer_seconds.into())
    }

    pub(super) fn exchange_time(&self) -> Duration {
        Duration::from_secs(self.exchange_seconds.into())
    }

    pub(super) fn linger_time(&self) -> Duration {
        Duration::from_secs(self.linger_seconds.into())
    }
}
