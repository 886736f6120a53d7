//! The driver for meters that speak DLMS/COSEM. `docs/dlms.md` says what it does, and
//! `docs/meter-models.md` what a model's [`Profile`] holds.
//!
//! A meter has a task only while it has work or an open line, so one that hangs holds up no
//! other. What must outlast a collector is in the memo, which the node keeps.

mod address;
mod calendar;
mod caller;
mod clock;
mod config;
mod days;
mod dial_in;
mod draft;
mod driver;
mod events;
mod fault;
mod image;
mod limiter;
mod logs;
mod memo;
mod probe;
mod profile;
mod purse;
mod pushes;
mod reading;
mod session;
mod socket;
mod spelling;
mod switching;
mod visit;

use std::sync::{Mutex, MutexGuard, PoisonError};

pub use address::Address;
pub use config::Config;
pub use driver::DlmsDriver;
pub use probe::{Findings, Probe};
pub use profile::Profile;
pub use spelling::{authentication, protection};

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
