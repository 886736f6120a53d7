//! The acceptance test: the specification's test loads, judged by the production monitors and
//! checked against the simulator's record. See `docs/loadtest.md`.

mod cause;
mod curve;
mod field;
mod fleet;
mod html;
mod json;
mod judgement;
mod junit;
mod ledger;
mod loads;
mod markup;
mod plan;
mod play;
mod report;
mod schedule;
mod search;
mod setup;
mod simulated;
mod soak;
mod virtual_clock;
mod wall_clock;
mod wire;

pub use field::{FieldTest, run_in_field};
pub use judgement::{Figures, Judgement, Recorded, Verdict};
pub use plan::{Load, Plan, Simulation};
pub use report::Report;
pub use search::find_limit;
pub use smms_headend::Policy;
pub use soak::{SoakDay, soak};
pub use virtual_clock::run;
pub use wall_clock::{WallClock, run_on_wall};
pub use wire::Interrupt;

use crate::rig::RigError;

/// Why a run ended without a verdict.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("The load test cannot be set up: {0}")]
    Setup(String),
    #[error("The load test stopped: {0}")]
    Rig(#[from] RigError),
    #[error("The load test stopped: {}", .0.message())]
    Server(#[from] tonic::Status),
    /// With what became of the changes that it had made.
    #[error("{}\n{}", .0, .1.join("\n"))]
    Field(String, Vec<String>),
    #[error("The load test stopped: {0}")]
    Invalid(#[from] smms_model::Invalid),
}

type Result<T> = std::result::Result<T, Error>;

/// Takes a line for the person who waits.
pub type Progress<'a> = &'a dyn Fn(&str);

fn unfit(cause: impl std::fmt::Display) -> Error {
    Error::Setup(cause.to_string())
}
