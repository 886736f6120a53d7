//! Why a store could not do something.

use std::{io, path::PathBuf};

use smms_model::ShareId;

#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum StoreError {
    #[error("The journal has moved on since this change was decided.")]
    Conflict,
    #[error("Share {0} is under a newer lease.")]
    Fenced(ShareId),
    #[error("The store in {} is in use. Stop the other server, or use another folder.", .0.display())]
    InUse(PathBuf),
    #[error(
        "The store in {} has format {found}, and this smms reads format {known}. Use a newer smms.",
        dir.display()
    )]
    NewerFormat { dir: PathBuf, found: u32, known: u32 },
    #[error(
        "The store in {} has an early format, which no release wrote. Use another --dir.",
        .0.display()
    )]
    UnreleasedFormat(PathBuf),
    #[error("{} is damaged at offset {offset}: {cause}.", file.display())]
    Damaged { file: PathBuf, offset: u64, cause: &'static str },
    #[error("The store's state is damaged: {0}.")]
    DamagedState(String),
    #[error(
        "{} is damaged, and has lost its last {commits} commits. Restore a backup. To go on \
         without those commits instead, delete {}.",
        log.display(),
        witness.display()
    )]
    LostCommits { log: PathBuf, commits: u64, witness: PathBuf },
    #[error("Cannot {action} {}: {cause}.", path.display())]
    Io { action: &'static str, path: PathBuf, cause: io::Error },
    #[error("The store cannot hold {0}.")]
    Unstorable(&'static str),
    #[error("An earlier commit failed, so the store takes no more until it is opened again.")]
    Halted,
    #[error(
        "The cursor is not one that this store gave out, or retention has deleted what it points \
         at. Start again without it."
    )]
    BadCursor,
    #[error("A backup is under way. Wait for it to end.")]
    BackingUp,
    #[error("The backup cannot be written: {0}")]
    Unwritten(io::Error),
    #[error("The backup cannot be restored: {0}.")]
    BadBackup(String),
    #[error("The database is not available: {0}.")]
    Unavailable(String),
    #[error("The database cannot be used: {0}.")]
    Database(String),
    #[error(
        "The database has format {found}, and this smms reads format {known}. Use a newer smms."
    )]
    NewerDatabase { found: u32, known: u32 },
    #[error("This node could not renew its leases in time, so others may have its points.")]
    Lapsed,
    #[error(
        "The store is in PostgreSQL. Back it up with PostgreSQL's own tools: see docs/cluster.md."
    )]
    NotLocal,
    #[error(
        "The database has been used already, and nothing in it is replaced. Give an empty one."
    )]
    NotEmpty,
    #[error("The {0} did not read back the same from the database. Nothing was moved.")]
    Differs(&'static str),
}

impl StoreError {
    /// Whether a node that starts again may find the database in order.
    pub const fn passes(&self) -> bool {
        matches!(self, Self::Unavailable(_) | Self::Lapsed | Self::Fenced(_) | Self::Conflict)
    }
}
