//! How the processes reach each other: the gRPC stubs, a server's data folder and its
//! local CA, connections over TLS, the API client, and the clock that they run on. Also the
//! [`phrases`] that the two clients of the API, the command line and the console, share.

mod authority;
mod certificate;
mod client;
mod clock;
mod error;
mod folder;
mod identity;
mod open_files;
mod patient;
pub mod phrases;
mod remote;
mod secret;
mod text;
mod tls;
pub mod trace;

pub use authority::Authority;
pub use client::{Authorized, BINARY_REASON_HEADER, Bearer, Client, REASON_HEADER};
pub use clock::{Clock, Stepper, uptime};
pub use error::{ConnectError, Error};
pub use folder::{Folder, write_private};
pub use identity::{Identity, certificates_in};
pub use open_files::allow_open_files;
pub use patient::Patient;
pub use remote::Remote;
pub use secret::{certificate_digest, new_token};
pub use text::decode_text;
pub use tls::{
    CollectorCertificate, Pair, PublicKey, Tls, TlsSettings, provider as crypto_provider,
};

/// The largest message in either direction. A target of a million NMIs fits.
pub const MAX_MESSAGE_BYTES: usize = 32 << 20;
/// As large as a lane's window in bytes, so that HTTP/2's is never the narrower.
pub const SERVER_STREAM_WINDOW_BYTES: u32 = 4 << 20;
/// Larger than a stream's, so that one unread stream does not stall the others.
pub const SERVER_CONNECTION_WINDOW_BYTES: u32 = 4 * SERVER_STREAM_WINDOW_BYTES;

/// Clients and servers of the public API. The messages are in [`smms_proto::v1`].
pub mod v1 {
    include!(concat!(env!("OUT_DIR"), "/smms.v1.rs"));
}

/// The client and server of the collectors' link. The messages are in [`smms_proto::link::v1`].
pub mod link {
    include!(concat!(env!("OUT_DIR"), "/smms.link.v1.rs"));
}
