//! The virtual-clock rig, the acceptance test that runs on it, and the benchmarks.

#![doc(hidden)]

pub mod acceptance;
pub mod bench;
pub mod rig;
