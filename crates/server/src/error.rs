//! Why a server cannot start, or has stopped.

use std::{io, net::SocketAddr, path::PathBuf};

#[derive(Debug, thiserror::Error)]
pub enum ServerError {
    #[error("Another server is running in {}. Stop it, or use another --dir.", .0.display())]
    FolderInUse(PathBuf),
    #[error("Port {} is in use on {}. Stop what listens there, or use another {}.", .0.port(), .0.ip(), .1)]
    PortInUse(SocketAddr, &'static str),
    #[error("Cannot listen on {0}: {1}.")]
    Listen(SocketAddr, io::Error),
    #[error("Cannot use {}: {}.", .0.display(), .1)]
    File(PathBuf, io::Error),
    #[error("The token in {} is too short. Write 32 or more random characters there.", .0.display())]
    WeakToken(PathBuf),
    #[error("What {} holds was issued to someone else. Move it, and a new one is made.", .0.display())]
    NotItsOwn(PathBuf),
    #[error("There is no store in {}. Name the data folder with --dir.", .0.display())]
    NoStore(PathBuf),
    #[error("{} exists, and a restore replaces nothing. Move it, or use another --dir.", .0.display())]
    StoreExists(PathBuf),
    #[error("{} is a store of its own. Move it into the database with `smms migrate`, or use another --dir.", .0.display())]
    NotMigrated(PathBuf),
    #[error("{} is a node's folder, and its data is in PostgreSQL. Give --store.", .0.display())]
    NodesFolder(PathBuf),
    #[error(
        "The nodes of this database share a CA and an admin token. Copy ca.pem, ca.key, admin.token and \
         collector.pem from another node's folder to {}.", .0.display()
    )]
    OtherAuthority(PathBuf),
    #[error("This host's clock is {0} ms from the database's. Set both by NTP.")]
    ClockApart(i64),
    #[error("{0}")]
    Settings(String),
    #[error(transparent)]
    Credentials(#[from] smms_rpc::Error),
    #[error(transparent)]
    Headend(#[from] smms_headend::Error),
    #[error("The server cannot run: {0}")]
    Runtime(String),
}

pub(crate) fn runtime(error: impl std::fmt::Display) -> ServerError {
    ServerError::Runtime(error.to_string())
}

impl ServerError {
    /// Whether the database may yet let it start.
    pub const fn passes(&self) -> bool {
        matches!(self, Self::Headend(smms_headend::Error::Store(error)) if error.passes())
    }

    /// Whether it was what the operator gave or asked for, and nothing failed.
    pub const fn is_refusal(&self) -> bool {
        use smms_headend::Error::{NotNow, Store};
        use smms_store::StoreError::{BadBackup, NotEmpty};
        match self {
            Self::Headend(error) => matches!(error, NotNow(_) | Store(BadBackup(_) | NotEmpty)),
            Self::Runtime(_) => false,
            _ => true,
        }
    }
}
