//! The virtual-clock rig and the benchmarks.

pub mod bench;
pub mod rig;
