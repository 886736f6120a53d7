//! What a run is asked to do.

use std::{fmt, ops::RangeInclusive, str::FromStr};

use smms_headend::Policy;
use smms_model::{Contract, Invalid, Level, Span};
use smms_sim::Network;

/// At 50 times its load, the service check goes to every meter.
const LOADS: RangeInclusive<f64> = 0.01..=50.0;

/// The loads, and what they are judged by.
#[derive(Clone, Debug)]
pub struct Plan {
    pub load: Load,
    /// Only these are loaded and judged. The routine read runs in any case.
    pub levels: Vec<Level>,
    pub contract: Contract,
    pub seed: u64,
    /// The run ends after this long. If that is short of the whole test, it is a rehearsal.
    pub window: Option<Span>,
}

/// The specification's whole test.
impl Default for Plan {
    fn default() -> Self {
        let (levels, contract) = (Level::ALL.to_vec(), Contract::default());
        Self { load: Load::SPECIFIED, levels, contract, seed: 1, window: None }
    }
}

impl Plan {
    /// Each once, in the order of the specification.
    pub(super) fn chosen(&self) -> impl Iterator<Item = Level> {
        Level::ALL.iter().copied().filter(|level| self.levels.contains(level))
    }

    pub(super) fn longest_limit(&self, level: Level) -> Span {
        self.contract.thresholds(level).last().map_or(Span::ZERO, |it| it.within)
    }
}

/// The meters that a run makes up, and the head-end that it gives them.
#[derive(Clone, Debug)]
pub struct Simulation {
    pub meters: u32,
    pub network: Network,
    pub policy: Policy,
}

impl Simulation {
    /// A file can give any figures a reference network's name.
    pub(super) fn has_reference_network(&self) -> bool {
        Network::named(self.network.name()).is_ok_and(|it| it == self.network)
    }

    pub(super) fn points(&self) -> u32 {
        self.meters.div_ceil(self.network.meters_per_point())
    }
}

/// What the individual loads are multiplied by, to a hundredth.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Load {
    pub(super) percent: u32,
}

impl Load {
    pub const SPECIFIED: Self = Self { percent: 100 };
    pub(super) const MOST: Self = Self { percent: (*LOADS.end() * 100.0) as u32 };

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
