//! One share's queue, retries, routine reads and level monitors.
//!
//! An [`Engine`] has no clock and does no I/O. It is told what happened, and
//! [`Engine::seal`] returns what to commit and what to send once that is durable.
//! So a delivery is on disk as sent before it can leave, and a crash never hides one.
//!
//! Queues and timers hold hints. What an exchange does is decided when it starts,
//! from the state of the delivery or the meter, so a stale or doubled hint is harmless.

#![doc(hidden)]

mod answer;
mod backlog;
mod broadcast;
mod chores;
mod clock;
mod contact;
mod directive;
mod dispatch;
mod doubt;
mod ending;
mod engine;
mod errand;
mod events;
mod flight;
mod handover;
mod hold;
mod job;
mod last_word;
mod meter_states;
mod mirror;
mod monitor;
mod outlook;
mod output;
mod owed;
mod point;
mod policy;
mod pressure;
mod profiles;
mod queue;
mod restore;
mod retry;
mod routine_read;
mod safety;
mod settings;
mod slots;
mod storm;
mod time_doubt;
mod upgrade;

pub use backlog::Setback;
pub use directive::Directive;
pub use dispatch::Pace;
pub use engine::{Context, Engine};
pub use events::level_of;
pub use handover::{Before, Handover};
pub use output::{Collected, Output};
pub use policy::Policy;
pub use pressure::Pressure;
pub use upgrade::Gate;
