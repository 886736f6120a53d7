//! Simulated meters that speak DLMS/COSEM, with the objects of the generic profile.
//!
//! They are of the standard's classes, and know nothing of the link. A [`Meter`] has no I/O or
//! clock, and a [`Hosted`] one is on real sockets.

mod calendar;
mod contactor;
mod hosted;
mod image;
mod limiter;
mod meter;
mod objects;
mod profiles;

pub use hosted::{Hosted, Sessions};
pub use meter::{Build, Keys, Meter, Ranges};

use smms_dlms::{Data, Denial};

type Outcome = Result<Data, Denial>;

const DONE: Outcome = Ok(Data::Null);
