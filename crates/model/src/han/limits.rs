//! Numbers with a range, and lists with a longest length.

use std::{fmt, ops::Deref, str::FromStr};

use serde::{Deserialize, Serialize};

use crate::{Invalid, Span, quoted};

macro_rules! ranged {
    ($($(#[$meta:meta])* $name:ident($inner:ty), $range:expr, $rule:literal;)+) => {$(
        $(#[$meta])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
        pub struct $name($inner);

        impl $name {
            pub fn new(number: impl Into<i64>) -> Result<Self, Invalid> {
                let number = number.into();
                let within = <$inner>::try_from(number).ok().filter(|it| $range.contains(it));
                within.map(Self).ok_or_else(|| Invalid::new(format!("{}, not {number}.", $rule)))
            }

            pub const fn get(self) -> $inner {
                self.0
            }
        }

        impl FromStr for $name {
            type Err = Invalid;

            fn from_str(text: &str) -> Result<Self, Invalid> {
                let refuse = |_| Invalid::new(format!("{}, not {}.", $rule, quoted(text)));
                Self::new(text.trim().parse::<i64>().map_err(refuse)?)
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                self.0.fmt(f)
            }
        }
    )+};
}

ranged! {
    /// One of the ESI's load control schedules (7.9.1.3.1 a).
    ScheduleNumber(u8), 1..=16, "A HAN schedule is numbered 1 to 16";
    /// The length of an override or a critical peak. 7.9 gives no range, so it is 7.6.1.3.2's.
    HanMinutes(u16), 1..=1440, "It lasts 1 to 1440 minutes";
    /// The longest random delay, with the range of 7.6.1.1.2.
    DelayMinutes(u16), 0..=720, "A random delay is 0 to 720 minutes";
    /// Local time minus AEST, in minutes. The range takes in every Australian territory,
    /// and refuses an offset that was counted from UTC.
    LocalOffset(i16), -240..=240, "Local time is -240 to 240 minutes from AEST";
    /// Carbon dioxide equivalent. Brown coal gives about 1,300.
    GramsPerKwh(u16), 0..=5000, "A greenhouse estimate is 0 to 5000 grams per kWh";
    /// A change in a device's demand.
    DemandPercent(i8), -100..=100, "A demand adjustment is -100 to 100 percent";
    /// Tenths of a degree Celsius.
    Decidegrees(u16), 0..=1000, "A set point is 0 to 1000 tenths of a degree";
    /// Nearly all that a three-phase whole current meter carries.
    DemandWatts(u16), 0..=65_000, "A maximum demand is 0 to 65000 watts";
    /// A demand response mode of AS 4755.
    ResponseMode(u8), 0..=8, "A demand response mode is 0 to 8";
    /// Five levels, of which 1 is the worst (7.9.1.1 h), and 0 for a device that is not heard.
    LinkQuality(u8), 0..=5, "Link quality is 0 to 5";
}

impl HanMinutes {
    pub const HOUR: Self = Self(60);

    pub const fn span(self) -> Span {
        Span::minutes(self.0 as i64)
    }
}

impl DelayMinutes {
    pub const NONE: Self = Self(0);

    pub const fn span(self) -> Span {
        Span::minutes(self.0 as i64)
    }
}

impl LocalOffset {
    pub const AEST: Self = Self(0);
}

impl LinkQuality {
    pub const UNHEARD: Self = Self(0);
}

/// A list of up to `N`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct AtMost<T, const N: usize>(Vec<T>);

impl<T, const N: usize> AtMost<T, N> {
    pub fn new(items: Vec<T>) -> Result<Self, Invalid> {
        if items.len() > N {
            return Err(Invalid::new(format!("There are {}, and room for {N}.", items.len())));
        }
        Ok(Self(items))
    }
}

impl<T, const N: usize> Default for AtMost<T, N> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<T, const N: usize> Deref for AtMost<T, N> {
    type Target = [T];

    fn deref(&self) -> &[T] {
        &self.0
    }
}
