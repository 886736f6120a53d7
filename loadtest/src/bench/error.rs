//! Why a run gave no figures.

use std::{io, path::PathBuf, time::Duration};

pub(super) type Result<T> = std::result::Result<T, Error>;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("Cannot use {}: {cause}. Give another --dir.", folder.display())]
    Folder { folder: PathBuf, cause: io::Error },
    #[error(
        "The run needs {} MB in {}, and {} MB are free. Give another --dir, or fewer --meters.",
        needed / 1_000_000, folder.display(), free / 1_000_000
    )]
    NoSpace { folder: PathBuf, needed: u64, free: u64 },
    #[error(
        "The run crossed midnight AEST, when the server starts to read another day. \
         Its figures would be wrong, so there are none. Run it again."
    )]
    Midnight,
    #[error("--store cannot be used. {0}")]
    Database(String),
    #[error("{what} did not end within {} s.", limit.as_secs())]
    Hung { what: String, limit: Duration },
    #[error("The run's check failed. {0}")]
    Check(String),
    #[error("A call failed: {} ({:?})", .0.message(), .0.code())]
    Call(#[from] tonic::Status),
    #[error("The benchmark cannot run: {0}")]
    Broken(String),
}

impl Error {
    /// Whether the place or the time was wrong for a run, which says nothing about the server.
    pub fn is_refusal(&self) -> bool {
        matches!(
            self,
            Self::Folder { .. } | Self::NoSpace { .. } | Self::Midnight | Self::Database(_)
        )
    }
}

pub(super) fn broken(cause: impl ToString) -> Error {
    Error::Broken(cause.to_string())
}

pub(super) fn check(holds: bool, otherwise: impl FnOnce() -> String) -> Result<()> {
    if holds { Ok(()) } else { Err(Error::Check(otherwise())) }
}
