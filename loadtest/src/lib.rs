//! The virtual-clock rig and the benchmarks.
