//! How far an interval's value can be trusted, in NEM12's terms.

use std::fmt;

use serde::{Deserialize, Serialize};

/// Where a value came from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Flag {
    /// The meter measured it.
    Actual,
    /// There is no value.
    Missing,
    /// The meter gave it, and it failed validation. No market file carries it.
    Suspect,
    /// Another provider's forecast.
    Estimate,
    Substitute,
    /// A substitute that no read replaces.
    Final,
}

impl Flag {
    /// Whether a market file can carry it.
    pub const fn is_usable(self) -> bool {
        !matches!(self, Self::Missing | Self::Suspect)
    }

    /// NEM12's letter, or `X` for a suspect value.
    pub const fn letter(self) -> Option<char> {
        Some(match self {
            Self::Actual => 'A',
            Self::Missing => return None,
            Self::Suspect => 'X',
            Self::Estimate => 'E',
            Self::Substitute => 'S',
            Self::Final => 'F',
        })
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Quality {
    pub flag: Flag,
    /// How it was estimated or substituted, up to 99.
    pub method: Option<u8>,
    /// NEM12's reason code.
    pub reason: Option<u16>,
}

impl Quality {
    pub const ACTUAL: Self = Self::new(Flag::Actual);
    pub const MISSING: Self = Self::new(Flag::Missing);
    /// Measured while the meter's clock may have been 20 s out or more (7.5.1 a).
    pub const CLOCK_OUT: Self = Self::ACTUAL.because(35);
    /// Measured, and made longer or shorter by setting the clock.
    pub const CLOCK_SET: Self = Self::ACTUAL.because(89);

    /// Measured while the power was off, for some or all of the interval.
    pub const OUTAGE: Self = Self::ACTUAL.because(79);
    pub const TAMPERED: Self = Self::ACTUAL.because(61);
    pub const SUSPECT: Self = Self::new(Flag::Suspect).because(45);

    pub const fn new(flag: Flag) -> Self {
        Self { flag, method: None, reason: None }
    }

    #[must_use]
    pub const fn by_method(self, method: u8) -> Self {
        Self { method: Some(method), ..self }
    }

    #[must_use]
    pub const fn because(self, reason: u16) -> Self {
        Self { reason: Some(reason), ..self }
    }
}

/// As NEM12 writes it: `A`, or `S14`.
impl fmt::Display for Quality {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.flag.letter().iter().try_for_each(|letter| write!(f, "{letter}"))?;
        self.method.iter().try_for_each(|method| write!(f, "{method:02}"))
    }
}

/// Consecutive intervals of one quality.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct QualityRun {
    /// From 0.
    pub first: u16,
    pub count: u16,
    pub quality: Quality,
    /// The reason in words. Mostly empty.
    pub text: String,
}

/// One interval of a channel. It has no value exactly when its flag is [`Flag::Missing`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Interval<'a> {
    pub value: Option<u64>,
    pub quality: Quality,
    pub text: &'a str,
}

impl Interval<'_> {
    pub const MISSING: Self = Self { value: None, quality: Quality::MISSING, text: "" };

    pub const fn new(value: u64, quality: Quality) -> Self {
        Self { value: Some(value), quality, text: "" }
    }

    /// Whether the two belong in one [`QualityRun`].
    pub(crate) fn runs_with(&self, other: &Self) -> bool {
        // On some processors, `memcmp` of two empty texts takes longer than all else that is done with an interval.
        let have_none = self.text.is_empty() && other.text.is_empty();
        self.quality == other.quality && (have_none || self.text == other.text)
    }
}
