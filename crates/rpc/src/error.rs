//! What can go wrong in keeping credentials, and in connecting. No message holds a secret.

use std::{
    io,
    path::{Path, PathBuf},
};

/// A file or a credential could not be read or made.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    #[error("Cannot read {}: {cause}.", path.display())]
    Read { path: PathBuf, cause: io::Error },
    #[error("Cannot write {}: {cause}.", path.display())]
    Write { path: PathBuf, cause: io::Error },
    #[error(
        "{} {fault}. Restore it from a backup, or delete both ca.pem and ca.key to make a \
         new CA, which every collector and remote client will need.",
        path.display()
    )]
    Authority { path: PathBuf, fault: &'static str },
    #[error("{} {fault}", path.display())]
    Unfit { path: PathBuf, fault: String },
    #[error("{0}")]
    Refused(String),
    #[error("{0:?} cannot be named in a certificate. Give a host name or an IP address.")]
    Host(String),
    #[error("Cannot make a certificate: {0}.")]
    Certificate(String),
    #[error("The collector's identity holds no certificate in PEM form.")]
    NoCertificate,
    #[error("The operating system gave no random numbers.")]
    Random,
}

impl Error {
    pub(crate) fn certificate(cause: impl ToString) -> Self {
        Self::Certificate(cause.to_string())
    }

    pub(crate) fn unfit(path: &Path, fault: impl Into<String>) -> Self {
        Self::Unfit { path: path.to_owned(), fault: fault.into() }
    }

    pub(crate) fn authority(path: &Path, fault: &'static str) -> Self {
        Self::Authority { path: path.to_owned(), fault }
    }
}

/// Why there is no connection to a server, and what to do about it.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ConnectError {
    #[error(
        "No server is running in {0}, and none has left its address there. Start one with \
         `smms serve --dir {0}`, or name another folder with --dir.",
        folder.display()
    )]
    NoServer { folder: PathBuf },
    #[error(
        "The server of {0} is not running: nothing answers at {address}. Start it with \
         `smms serve --dir {0}`.",
        folder.display()
    )]
    NotRunning { folder: PathBuf, address: String },
    #[error(
        "Cannot reach a server at {address}: {cause}. Check the address, and that the server \
         is running."
    )]
    Unreachable { address: String, cause: String },
    #[error(
        "The CA does not match the server at {address}. Use the ca.pem from that server's \
         data folder, or its operator's own CA if it has one."
    )]
    WrongCa { address: String },
    #[error(
        "The certificate of the server at {address} does not name that host. Use a name that \
         it has, or add this one to the server's hosts."
    )]
    WrongHost { address: String },
    #[error(
        "The certificate of the server at {address} has expired, or is not valid yet. Check this \
         host's clock, and then tell the server's operator."
    )]
    OutOfDate { address: String },
    #[error("Cannot read {}: {cause}.", path.display())]
    Read { path: PathBuf, cause: io::Error },
    #[error("{0:?} is not a server's address. Write HOST:PORT, with or without https://.")]
    BadAddress(String),
    #[error("The CA is not a certificate in PEM form. Use the server's ca.pem.")]
    BadCa,
    #[error(
        "The collector's identity is not a certificate and its key in PEM form. Make one with \
         `smms certificate create`."
    )]
    BadIdentity,
    #[error("The token is empty, or has characters that no token has. Copy it again.")]
    BadToken,
}

impl ConnectError {
    /// Of two nodes' errors, what tells the user most.
    pub(crate) fn with(self, next: Self) -> Self {
        match (self, next) {
            (
                Self::Unreachable { address, cause },
                Self::Unreachable { address: also, cause: other },
            ) => {
                let cause =
                    if cause.contains(&other) { cause } else { format!("{cause}; {other}") };
                Self::Unreachable { address: format!("{address} or {also}"), cause }
            }
            (Self::Unreachable { .. }, other) | (other, _) => other,
        }
    }

    /// Whether the fault is in what the user gave, so that no server could have answered.
    pub fn is_bad_input(&self) -> bool {
        matches!(
            self,
            Self::Read { .. }
                | Self::BadAddress(_)
                | Self::BadCa
                | Self::BadIdentity
                | Self::BadToken
        )
    }
}
