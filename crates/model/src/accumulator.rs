//! The accumulated energy values of table 6-2.

use serde::{Deserialize, Serialize};

use crate::{Configuration, Suffix, Unit, words::words};

words! {
    /// The specification calls consumed energy exported, and generated energy imported.
    Accumulator, "an accumulated energy value" {
        Consumed = "consumed",
        Generated = "generated",
        ReactiveConsumed = "reactive-consumed",
        ReactiveGenerated = "reactive-generated",
        Element1Consumed = "element1-consumed",
        Element1Generated = "element1-generated",
        Element2Consumed = "element2-consumed",
        Element2Generated = "element2-generated",
    }
}

impl Accumulator {
    /// Those that a meter of this configuration records.
    pub fn recorded_by(configuration: Configuration) -> &'static [Self] {
        match configuration {
            Configuration::SinglePhaseTwoElement => Self::ALL,
            _ => &Self::ALL[..4],
        }
    }

    /// The value whose intervals a channel holds. `None` for one outside table 6-2.
    pub fn of(configuration: Configuration, suffix: Suffix) -> Option<Self> {
        let two_elements = configuration == Configuration::SinglePhaseTwoElement;
        Some(match suffix.as_str().as_bytes() {
            b"E2" if two_elements => Self::Element2Consumed,
            b"B2" if two_elements => Self::Element2Generated,
            [b'E', _] if two_elements => Self::Element1Consumed,
            [b'B', _] if two_elements => Self::Element1Generated,
            [b'E', _] => Self::Consumed,
            [b'B', _] => Self::Generated,
            [b'Q', _] => Self::ReactiveConsumed,
            [b'K', _] => Self::ReactiveGenerated,
            _ => return None,
        })
    }

    pub const fn unit(self) -> Unit {
        match self {
            Self::ReactiveConsumed | Self::ReactiveGenerated => Unit::Varh,
            _ => Unit::Wh,
        }
    }
}

/// One accumulated value: `value` times ten to the `exponent`, in the accumulator's unit.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Accumulated {
    pub accumulator: Accumulator,
    pub exponent: i8,
    pub value: u64,
}
