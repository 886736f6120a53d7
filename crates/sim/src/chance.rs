//! Seeded randomness. It is written out here so that no upgrade of a library changes a run.

use smms_model::Serial;

/// The golden ratio in 64 bits: SplitMix64's step.
const STEP: u64 = 0x9e37_79b9_7f4a_7c15;

/// What a meter's key is mixed with, so that its traits are independent of one another.
#[derive(Clone, Copy)]
pub(crate) enum Trait {
    Dead = 1,
    Weak,
    Outages,
    Clock,
    SwitchDelay,
    CyclingDelay,
    Voltage,
    Premises,
    Solar,
    HotWater,
    Drift,
    FirstPeriod,
    OutageDelay,
    Han,
}

/// A number that depends on both arguments, and looks unrelated to either.
pub(crate) const fn mix(key: u64, salt: u64) -> u64 {
    let mut bits = key.wrapping_add(salt.wrapping_mul(STEP));
    bits = (bits ^ (bits >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    bits = (bits ^ (bits >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    bits ^ (bits >> 31)
}

/// Scales random bits to `0..bound`, or to 0 if there is nothing below `bound`.
pub(crate) const fn below(bits: u64, bound: u64) -> u64 {
    ((bits as u128 * bound as u128) >> 64) as u64
}

/// The source of all that is particular to one meter. It outlives the process.
#[derive(Clone, Copy, Debug)]
pub(crate) struct MeterKey(u64);

impl MeterKey {
    pub(crate) fn new(seed: u64, serial: Serial) -> Self {
        let word = |bytes: &[u8]| bytes.iter().fold(0, |word, &byte| word << 8 | u64::from(byte));
        Self(serial.as_str().as_bytes().chunks(8).map(word).fold(mix(seed, 1), mix))
    }

    pub(crate) const fn bits(self, of: Trait) -> u64 {
        mix(self.0, of as u64)
    }

    pub(crate) const fn dice(self, of: Trait) -> Dice {
        Dice(self.bits(of))
    }
}

/// A stream of random numbers.
#[derive(Clone, Debug)]
pub(crate) struct Dice(u64);

impl Dice {
    pub(crate) const fn new(seed: u64) -> Self {
        Self(mix(seed, 0))
    }

    fn bits(&mut self) -> u64 {
        self.0 = self.0.wrapping_add(STEP);
        mix(self.0, 0)
    }

    pub(crate) fn below(&mut self, bound: u64) -> u64 {
        below(self.bits(), bound)
    }

    /// Above 0 and below 1, so that its logarithm is finite.
    pub(crate) fn unit(&mut self) -> f64 {
        ((self.bits() >> 12) as f64 + 0.5) / (1_u64 << 52) as f64
    }

    pub(crate) fn between(&mut self, low: f64, high: f64) -> f64 {
        low + (high - low) * self.unit()
    }

    pub(crate) fn chance(&mut self, probability: f64) -> bool {
        self.unit() < probability
    }

    /// With a mean of 1.
    pub(crate) fn exponential(&mut self) -> f64 {
        -self.unit().ln()
    }

    /// With a mean of 0 and a deviation of 1 (Box and Muller).
    pub(crate) fn normal(&mut self) -> f64 {
        (2.0 * self.exponential()).sqrt() * (std::f64::consts::TAU * self.unit()).cos()
    }
}
