//! The simulator, through its public interface.
#![allow(clippy::unwrap_used)]

mod data;
mod fleet;
mod link;
mod logs;
mod networks;
mod node;
mod rig;
mod switching;
