//! Bytes that the head-end carries and never reads. `Debug` shows only their length,
//! since any of them may be a secret.

use std::{fmt, str::FromStr};

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use crate::Invalid;

macro_rules! opaque {
    ($($(#[$meta:meta])* $name:ident, $what:literal, $least:literal..=$most:expr;)+) => {$(
        $(#[$meta])*
        #[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
        pub struct $name(Bytes);

        impl $name {
            pub const MAX_BYTES: usize = $most;

            pub fn new(bytes: &[u8]) -> Result<Self, Invalid> {
                let (least, most, length) = ($least, Self::MAX_BYTES, bytes.len());
                if !(least..=most).contains(&length) {
                    let cause = format!("{} has {least} to {most} bytes, not {length}.", $what);
                    return Err(Invalid::new(cause));
                }
                // A copy, so that it does not keep a whole network buffer alive.
                Ok(Self(Bytes::copy_from_slice(bytes)))
            }

            pub fn bytes(&self) -> &Bytes {
                &self.0
            }

            pub fn to_hex(&self) -> String {
                self.0.iter().map(|byte| format!("{byte:02X}")).collect()
            }
        }

        /// From hexadecimal digits. An error never repeats them.
        impl FromStr for $name {
            type Err = Invalid;

            fn from_str(text: &str) -> Result<Self, Invalid> {
                let refuse = || Invalid::new(concat!($what, " is pairs of hexadecimal digits."));
                Self::new(&from_hex(text).ok_or_else(refuse)?)
            }
        }

        impl fmt::Debug for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                write!(f, "{}({} bytes)", stringify!($name), self.0.len())
            }
        }
    )+};
}

opaque! {
    /// What a device proves itself with (7.9.1.1 b). ZigBee's have 6 to 16 bytes and a
    /// two-byte check.
    InstallCode, "An install code", 6..=18;
    /// Another protocol's bytes (7.9.1.7 a): no more than any IPv6 link carries in one packet.
    TunnelPayload, "A tunnelled payload", 0..=1280;
    /// All that an ESI holds, in its own form (7.9.1.7 b). A usual one is under 1 KB. The
    /// limit leaves room for 32 full schedules, two tariffs and eight full mailboxes.
    EsiState, "A saved state", 1..=32 * 1024;
}

impl InstallCode {
    /// Whether it ends in the CRC-16/X-25 of the rest, low byte first, as ZigBee's codes do.
    pub fn has_zigbee_check(&self) -> bool {
        let shift = |crc: u16, _| (crc >> 1) ^ if crc & 1 == 1 { 0x8408 } else { 0 };
        self.0.split_last_chunk().is_some_and(|(code, check)| {
            let crc = code.iter().fold(!0, |crc, byte| (0..8).fold(crc ^ u16::from(*byte), shift));
            !crc == u16::from_le_bytes(*check)
        })
    }
}

/// Labels group their digits with spaces, colons or hyphens.
pub(super) fn from_hex(text: &str) -> Option<Vec<u8>> {
    let text = text.trim();
    let text = text.strip_prefix("0x").unwrap_or(text);
    let mut digits = text.chars().filter(|c| !c.is_whitespace() && !matches!(c, ':' | '-'));
    let mut bytes = Vec::new();
    while let Some(high) = digits.next() {
        bytes.push((high.to_digit(16)? * 16 + digits.next()?.to_digit(16)?) as u8);
    }
    Some(bytes)
}
