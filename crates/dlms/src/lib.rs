//! DLMS/COSEM (IEC 62056) with logical names, over the TCP wrapper and HDLC.
//!
//! A [`Client`] talks to a meter through a [`Wire`] that its caller supplies, and a [`Server`]
//! answers for a [`Device`]. Nothing here has sockets, a clock or randomness. Every length and
//! depth has a limit, and no input makes it panic.

#![deny(clippy::indexing_slicing, clippy::expect_used, clippy::panic)]

mod apdu;
mod association;
mod cipher;
mod client;
mod data;
mod error;
mod general_block;
mod hdlc;
mod line;
mod name;
pub mod profile;
mod push;
mod reader;
mod server;
mod time;
mod trace;
mod wrapper;

pub use apdu::{Selection, Target};
pub use association::{Authentication, Offer};
pub use cipher::{Cipher, Key, Protection, Title};
pub use client::{Client, Login};
pub use data::Data;
pub use error::{Denial, Error, Refusal};
pub use hdlc::Station;
pub use line::{Framing, Line, Wire};
pub use name::{Member, Obis};
pub use push::Push;
pub use server::{Admission, Device, Manner, Security, Server};
pub use time::{DateTime, Zone};
pub use trace::Traced;

/// The most that one message may grow to, over all its blocks: a year of 5-minute rows.
pub const MAX_MESSAGE_BYTES: usize = 2 << 20;
