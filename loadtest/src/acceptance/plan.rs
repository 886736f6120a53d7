//! What a run is asked to do.

use std::{fmt, ops::RangeInclusive, str::FromStr};

use smms_model::{Invalid, Level};
use smms_sim::Network;

/// At 50 times its load, the service check goes to every meter.
const LOADS: RangeInclusive<f64> = 0.01..=50.0;

#[derive(Clone, Debug)]
pub struct Plan {
    pub meters: u32,
    pub network: Network,
    pub load: Load,
    /// Only these are loaded and judged. The routine read runs in any case.
    pub levels: Vec<Level>,
    pub seed: u64,
}

impl Plan {
    /// Each once, in the order of the specification.
    pub(super) fn chosen(&self) -> impl Iterator<Item = Level> {
        Level::ALL.iter().copied().filter(|level| self.levels.contains(level))
    }

    /// A file can give any figures a reference network's name.
    pub(super) fn has_reference_network(&self) -> bool {
        Network::named(self.network.name()).is_ok_and(|it| it == self.network)
    }
}

/// What the individual loads are multiplied by, to a hundredth.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Load {
    percent: u32,
}

impl Load {
    pub const SPECIFIED: Self = Self { percent: 100 };

    /// Rounded down, as the monitors report anything more as above the test load.
    pub(super) fn share_of(self, meters: usize, per_mille: u32) -> usize {
        (meters as u64 * u64::from(per_mille) * u64::from(self.percent) / 100_000) as usize
    }

    pub(super) fn factor(self) -> f64 {
        f64::from(self.percent) / 100.0
    }
}

impl FromStr for Load {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        match text.parse::<f64>() {
            Ok(it) if LOADS.contains(&it) => Ok(Self { percent: (it * 100.0).round() as u32 }),
            _ => {
                let (least, most) = LOADS.into_inner();
                Err(Invalid::new(format!("A load is a number from {least} to {most}.")))
            }
        }
    }
}

impl fmt::Display for Load {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.factor().fmt(f)
    }
}
