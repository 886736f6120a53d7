//! Simulated meters and networks. `docs/simulator.md` says what is assumed.
//!
//! [`Simulator`] is the meters and their network, and [`SimCollector`] puts a collector's rules
//! in front of it. Neither has I/O, a clock or threads, and a seed repeats a run exactly.
//! [`run`] joins a simulator to a real node. [`dlms`] has meters that a real collector can talk to.

#![doc(hidden)]

mod agenda;
mod chance;
mod collector;
pub mod dlms;
mod faults;
mod fleet;
mod live;
mod load;
mod meter;
mod network;
mod notices;
mod presence;
mod reach;
mod record;
mod replay;
mod shapes;
mod simulator;
mod size;
mod traffic;

pub use collector::SimCollector;
pub use faults::{Faults, FaultsError};
pub use fleet::{FleetOptions, generate_fleet, hot_water_groups};
pub use live::{SimHandle, run};
pub use meter::{DeviceUse, Stimulus, meter_day, settings};
pub use network::{Network, NetworkError};
pub use record::{Happening, Movement, Receipt};
pub use simulator::Simulator;
