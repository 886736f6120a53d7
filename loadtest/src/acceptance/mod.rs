//! The acceptance test: a day of the specification's test loads on simulated meters, judged by
//! the production monitors and checked against the simulator's record. See `docs/loadtest.md`.

mod curve;
mod day;
mod fleet;
mod html;
mod json;
mod judgement;
mod junit;
mod ledger;
mod loads;
mod markup;
mod plan;
mod report;

pub use judgement::{Judgement, Recorded, Verdict};
pub use plan::{Load, Plan};
pub use report::Report;

use crate::rig::RigError;

/// Why a run ended without a verdict.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("The load test cannot be set up: {0}")]
    Setup(String),
    #[error("The load test stopped: {0}")]
    Rig(#[from] RigError),
}

type Result<T> = std::result::Result<T, Error>;

fn unfit(cause: impl std::fmt::Display) -> Error {
    Error::Setup(cause.to_string())
}

/// Plays the day on the virtual clock, and judges it. The same plan gives the same report.
pub fn run(plan: &Plan) -> Result<Report> {
    Ok(Report::new(plan, day::play(plan)?))
}
