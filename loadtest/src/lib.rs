//! The virtual-clock rig, the acceptance test that runs on it, and the benchmarks.

pub mod acceptance;
pub mod bench;
pub mod rig;
