//! Why a store could not do something.

use smms_model::ShareId;

#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum StoreError {
    #[error("The journal has moved on since this change was decided.")]
    Conflict,
    #[error("Share {0} is under a newer lease.")]
    Fenced(ShareId),
}
