//! `--levels FILE`: a contract's own thresholds.

use std::path::{Path, PathBuf};

use smms_model::Contract;

use crate::{exit::Failure, input::Input};

#[derive(Debug, clap::Args)]
pub(crate) struct ContractChoice {
    /// A contract's own thresholds: CSV with the columns level, percent and within_s
    #[arg(long, value_name = "FILE")]
    levels: Option<PathBuf>,
}

impl ContractChoice {
    pub(crate) fn load(&self) -> Result<Contract, Failure> {
        load(self.levels.as_deref())
    }
}

pub(crate) fn load(path: Option<&Path>) -> Result<Contract, Failure> {
    let Some(path) = path else { return Ok(Contract::default()) };
    Input::read(path, smms_fleetfile::read_contract)
}
