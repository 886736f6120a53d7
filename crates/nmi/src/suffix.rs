//! The suffix that names one data stream of a connection point (6 and 7).

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use crate::SuffixError;
use crate::error::echo;
use crate::spelling::is_allowed;

/// What a data stream measures, and on which meter or element: `E1`, `B2`, `11`.
///
/// Serialises as two bytes, or as a string in formats that people read.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Suffix([u8; 2]);

/// Which way energy flows, as the customer sees it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Flow {
    /// From the market to the customer. The market calls this export (6.2 a).
    Consumed,
    /// From the customer to the market. The market calls this import.
    Generated,
    /// Consumed less generated (6.2 c).
    Net,
}

/// A kind of energy.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Quantity {
    /// Measured in Wh.
    Active,
    /// Measured in varh.
    Reactive,
    /// Measured in VAh.
    Apparent,
}

/// Which of a connection point's meters an interval stream comes from (7 c, 8).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Source {
    /// The one that is billed on, and the only one that most points have.
    Master,
    /// The second one, which the largest points have.
    Check,
    /// The mean of the two, where they are equally accurate.
    Average,
}

impl Suffix {
    pub(crate) fn from_bytes(bytes: [u8; 2]) -> Option<Suffix> {
        bytes.into_iter().all(|byte| is_allowed(byte) && byte != b'0').then_some(Suffix(bytes))
    }

    /// The two characters.
    pub fn as_str(&self) -> &str {
        str::from_utf8(&self.0).expect("a suffix is ASCII")
    }

    /// Whether the stream holds interval data (7 b) rather than accumulated reads (7.1 a).
    pub fn is_interval(&self) -> bool {
        self.0[0].is_ascii_alphabetic()
    }

    /// The direction, where the suffix fixes one (table 1). An accumulation register's suffix
    /// does not: its direction comes with its reads.
    pub fn flow(&self) -> Option<Flow> {
        match self.0[0] {
            b'D'..=b'F' | b'P'..=b'R' => Some(Flow::Consumed),
            b'A'..=b'C' | b'J'..=b'L' => Some(Flow::Generated),
            b'N' | b'X' => Some(Flow::Net),
            _ => None,
        }
    }

    /// The kind of energy. `None` for a channel such as voltage or power factor, and for the
    /// registers that a network defines for itself (7.1 b).
    pub fn quantity(&self) -> Option<Quantity> {
        match self.0[0] {
            b'A'..=b'F' | b'N' | b'1'..=b'6' => Some(Quantity::Active),
            b'J'..=b'L' | b'P'..=b'R' | b'X' => Some(Quantity::Reactive),
            b'S'..=b'U' => Some(Quantity::Apparent),
            _ => None,
        }
    }

    /// `None` for net data, which may be the master's or the average (8 c, d), and for
    /// accumulated reads.
    pub fn source(&self) -> Option<Source> {
        match self.0[0] {
            b'B' | b'E' | b'K' | b'Q' | b'T' | b'G' | b'H' | b'M' | b'V' => Some(Source::Master),
            b'C' | b'F' | b'L' | b'R' | b'U' | b'Y' | b'W' | b'Z' => Some(Source::Check),
            b'A' | b'D' | b'J' | b'P' | b'S' => Some(Source::Average),
            _ => None,
        }
    }

    /// Whether it is an accumulation register of a controlled load (table 2). An interval
    /// suffix does not tell.
    pub(crate) fn is_controlled_load(&self) -> bool {
        matches!(self.0[0], b'4'..=b'6')
    }

    /// The number of the meter or element: `1` is 1, `A` is 10 and, without I and O, `Z` is 33.
    pub fn element(&self) -> u8 {
        (b'1'..=self.0[1]).filter(|&byte| is_allowed(byte)).map(|_| 1).sum()
    }

    /// What the stream holds, in plain words.
    pub fn meaning(&self) -> String {
        let (first, element) = (self.0[0], self.element());
        if !self.is_interval() {
            let index = usize::from(first - b'1');
            let kind = ["general", "controlled load", "network-defined"][index / 3];
            let ordinal = ["first", "second", "third"][index % 3];
            return format!("accumulated reads of the {ordinal} {kind} register, meter {element}");
        }
        let measure = match (self.quantity(), first) {
            (Some(Quantity::Active), _) => "active energy (kWh)",
            (Some(Quantity::Reactive), _) => "reactive energy (kvarh)",
            (Some(Quantity::Apparent), _) => "apparent energy (kVAh)",
            (None, b'G') => "power factor",
            (None, b'H' | b'Y') => "Q metering (Qh)",
            (None, b'M' | b'W') => "par metering (parh)",
            (None, _) => "voltage or current",
        };
        let flow = match self.flow() {
            Some(Flow::Consumed) => " consumed",
            Some(Flow::Generated) => " generated",
            Some(Flow::Net) => " consumed less generated",
            None => "",
        };
        let source = match self.source() {
            Some(Source::Average) => ", averaged over master and check meters",
            Some(Source::Check) => ", from the check meter",
            Some(Source::Master) | None => "",
        };
        format!("{measure}{flow} in each interval, element {element}{source}")
    }
}

impl FromStr for Suffix {
    type Err = SuffixError;

    fn from_str(text: &str) -> Result<Suffix, SuffixError> {
        <[u8; 2]>::try_from(text.trim().as_bytes())
            .ok()
            .and_then(|bytes| Suffix::from_bytes(bytes.map(|byte| byte.to_ascii_uppercase())))
            .ok_or_else(|| SuffixError { text: echo(text) })
    }
}

impl fmt::Display for Suffix {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.as_str())
    }
}

impl fmt::Debug for Suffix {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Suffix({})", self.as_str())
    }
}

impl Serialize for Suffix {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        if serializer.is_human_readable() {
            serializer.serialize_str(self.as_str())
        } else {
            self.0.serialize(serializer)
        }
    }
}

impl<'de> Deserialize<'de> for Suffix {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Suffix, D::Error> {
        if deserializer.is_human_readable() {
            return String::deserialize(deserializer)?.parse().map_err(de::Error::custom);
        }
        let bytes = <[u8; 2]>::deserialize(deserializer)?;
        Suffix::from_bytes(bytes)
            .ok_or_else(|| de::Error::invalid_value(de::Unexpected::Bytes(&bytes), &"a suffix"))
    }
}
