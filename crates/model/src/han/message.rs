//! Messages for the customer (7.9.1.5).

use std::{fmt, num::NonZeroU64, str::FromStr};

use serde::{Deserialize, Serialize};

use crate::{Invalid, Name, Priority, Timestamp, quoted};

/// One for each party that sends messages (7.9.1.5 c).
pub const MAILBOXES: usize = 8;

/// 1 to 256 bytes of plain text (7.9.1.5 a i).
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct MessageText(String);

impl FromStr for MessageText {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        plain_text(text, "A message", 256, &['\n', '\r']).map(Self)
    }
}

impl fmt::Display for MessageText {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}

pub(super) fn plain_text(
    text: &str,
    what: &str,
    most: usize,
    controls: &[char],
) -> Result<String, Invalid> {
    if text.trim().is_empty() {
        return Err(Invalid::new(format!("{what} cannot be empty.")));
    }
    if text.len() > most {
        return Err(Invalid::new(format!("{what} has at most {most} bytes, not {}.", text.len())));
    }
    if text.chars().any(|c| c.is_control() && !controls.contains(&c)) {
        return Err(Invalid::new(format!("{} has a control character.", quoted(text))));
    }
    Ok(text.to_owned())
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct HanMessage {
    /// It and the sender are filled in at acceptance, if the caller left them out.
    pub id: Option<NonZeroU64>,
    pub sender: Option<Name>,
    pub text: MessageText,
    pub priority: Priority,
    pub customer_acknowledges: bool,
    pub device_acknowledges: bool,
    pub effective: Option<Timestamp>,
    pub expires: Option<Timestamp>,
}

/// A message in a mailbox, without its text.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct HeldMessage {
    pub id: u64,
    pub sender: Name,
    /// A device has acknowledged it.
    pub delivered: bool,
    /// The customer has.
    pub read: bool,
}
