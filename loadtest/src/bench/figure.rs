//! What is measured, and the target that each figure is held to.

/// In a smaller fleet the server's fixed memory outweighs that of the meters.
const MEMORY_TARGET_FROM_METERS: u32 = 1_000_000;
const MEMORY_TARGET_BYTES: f64 = 600.0;
const DISK_TARGET_BYTES: f64 = 1.5;
/// Quick enough, however quick the idle server is.
const URGENT_ENOUGH_MILLIS: f64 = 50.0;
/// "Seconds, not minutes."
const RESTART_MOST_SECONDS: f64 = 60.0;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Benchmark {
    Night,
    Group,
    Commands,
    Urgent,
    Memory,
    Disk,
    Restart,
    FleetImport,
    Export,
    Site,
}

impl Benchmark {
    pub const ALL: [Self; 10] = [
        Self::Night,
        Self::Group,
        Self::Commands,
        Self::Urgent,
        Self::Memory,
        Self::Disk,
        Self::Restart,
        Self::FleetImport,
        Self::Export,
        Self::Site,
    ];

    pub const fn name(self) -> &'static str {
        match self {
            Self::Night => "night",
            Self::Group => "group",
            Self::Commands => "commands",
            Self::Urgent => "urgent",
            Self::Memory => "memory",
            Self::Disk => "disk",
            Self::Restart => "restart",
            Self::FleetImport => "fleet_import",
            Self::Export => "export",
            Self::Site => "site",
        }
    }

    pub const fn unit(self) -> &'static str {
        match self {
            Self::Night | Self::Restart | Self::FleetImport | Self::Export => "s",
            Self::Group | Self::Urgent | Self::Site => "ms",
            Self::Commands => "/s",
            Self::Memory | Self::Disk => "B",
        }
    }

    /// Whether its target is a least value, not a most.
    pub const fn is_rate(self) -> bool {
        matches!(self, Self::Commands)
    }
}

/// One result. Its numbers are in the benchmark's unit.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Figure {
    pub benchmark: Benchmark,
    pub value: f64,
    pub floor: Option<f64>,
}

impl Figure {
    /// How many times slower than the floor, for a time and a rate alike.
    pub fn ratio(&self) -> Option<f64> {
        let floor = self.floor?;
        Some(if self.benchmark.is_rate() { floor / self.value } else { self.value / floor })
    }

    /// The worst value that meets the target, if there is one for a fleet of this size.
    pub fn target(&self, meters: u32) -> Option<f64> {
        match self.benchmark {
            Benchmark::Night | Benchmark::Site => Some(self.floor? * 3.0),
            Benchmark::Group | Benchmark::FleetImport => Some(self.floor? * 10.0),
            Benchmark::Urgent => Some((self.floor? * 10.0).max(URGENT_ENOUGH_MILLIS)),
            Benchmark::Disk => Some(DISK_TARGET_BYTES),
            Benchmark::Restart => Some((self.floor? * 1.5).min(RESTART_MOST_SECONDS)),
            Benchmark::Export => Some(self.floor? * 5.0),
            Benchmark::Commands => Some(self.floor? / 3.0),
            Benchmark::Memory => {
                (meters >= MEMORY_TARGET_FROM_METERS).then_some(MEMORY_TARGET_BYTES)
            }
        }
    }

    pub fn met(&self, meters: u32) -> Option<bool> {
        let target = self.target(meters)?;
        Some(if self.benchmark.is_rate() { self.value >= target } else { self.value <= target })
    }
}
