//! What a dry run finds that a command would do.

use std::{collections::BTreeSet, fmt, str::FromStr};

use crate::{Command, Day, Digest, Exclusion, Invalid, Nmi, Span, words::words};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Preview {
    /// Those that it would reach.
    pub sites: u64,
    pub meters: u64,
    /// Further sites that would lose supply with their embedded networks' parents.
    pub embedded: u64,
    /// Life support first.
    pub excluded: Vec<ExcludedSites>,
    pub load: Option<LoadEstimate>,
    pub digest: PreviewDigest,
}

/// Stands for the meters that each of some commands would reach.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PreviewDigest(u128);

impl PreviewDigest {
    const DIGITS: usize = 32;

    pub fn of(commands: &[Command]) -> Self {
        let mut bytes = Vec::new();
        for meters in commands.iter().map(Command::included) {
            bytes.extend(meters.len().to_le_bytes());
            bytes.extend(meters.iter().flat_map(u32::to_le_bytes));
        }
        Self(u128::from_be_bytes(Digest::of(&bytes).0.first_chunk().copied().unwrap_or_default()))
    }
}

impl fmt::Display for PreviewDigest {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:01$x}", self.0, Self::DIGITS)
    }
}

impl FromStr for PreviewDigest {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let number = u128::from_str_radix(text, 16).ok().filter(|_| text.len() == Self::DIGITS);
        number.map(Self).ok_or_else(|| Invalid::new("Give the digest of a dry run's preview."))
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ExcludedSites {
    pub why: Exclusion,
    pub sites: u64,
    /// The first few.
    pub nmis: Vec<Nmi>,
}

words! {
    /// Which load an estimate is of.
    LoadBasis, "a kind of load" {
        Supply = "supply",
        ControlledLoad = "controlled-load",
        AboveLimit = "above-limit",
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct LoadEstimate {
    /// For all the sites. `None` if none of the sample has reads.
    pub watts: Option<u64>,
    pub basis: LoadBasis,
    /// The other counts are of these sites.
    pub sampled: u64,
    pub no_reads: u64,
    /// Their whole load stands in for the part that is switched.
    pub whole_site: u64,
    pub unlike_days: u64,
    pub days: BTreeSet<Day>,
    /// From midnight.
    pub half_hour: Span,
}

/// For each half hour of a day: the mean demand in watts, and the sampled sites that it stands on.
pub type DayLoad = [Option<(u64, u64)>; 48];

/// What groups drew on a day, beside a like day.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct GroupLoad {
    pub sites: u64,
    pub sampled: u64,
    pub load: DayLoad,
    pub like: Option<(Day, DayLoad)>,
    pub upper_bound: bool,
}
