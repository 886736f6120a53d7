//! Whether the server can take work, and what it says when it cannot.

use std::time::Duration;

use tonic::Status;

use crate::status;

/// Someone has to make room first.
const RETRY_WHEN_LOW: Duration = Duration::from_secs(30);

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Condition {
    Well,
    /// With the megabytes that it keeps in reserve.
    LowOnDisk(u32),
    /// A commit failed, for this cause.
    Failed(String),
    /// A node that has lost its database or its leases.
    Adrift,
    Stopping,
}

impl Condition {
    /// For any call.
    pub(crate) fn check_open(&self) -> Result<(), Status> {
        match self {
            Self::Well | Self::LowOnDisk(_) => Ok(()),
            Self::Failed(cause) => Err(Status::unavailable(format!(
                "The server cannot write to its disk, and starts again once it can. {cause}"
            ))),
            Self::Adrift => Err(Status::unavailable(
                "This node has lost its database. Try another, or try again.",
            )),
            Self::Stopping => Err(status::stopping()),
        }
    }

    /// For a change that is not urgent.
    pub(crate) fn check_room(&self) -> Result<(), Status> {
        let Self::LowOnDisk(reserve) = self else { return Ok(()) };
        let message = format!(
            "The server's disk is down to its reserve of {reserve} MB, which is kept for urgent \
             commands. Make room on it."
        );
        Err(status::retry_after(RETRY_WHEN_LOW, message))
    }
}
