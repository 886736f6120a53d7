//! The simulator, through its public interface.
#![allow(clippy::unwrap_used)]

mod configuration;
mod data;
mod dlms;
mod dlms_bench;
mod events;
mod faults;
mod fleet;
mod han;
mod laws;
mod limits;
mod link;
mod load_control;
mod logs;
mod networks;
mod node;
mod notices;
mod rig;
mod story;
mod supply;
mod switching;
mod upgrades;
