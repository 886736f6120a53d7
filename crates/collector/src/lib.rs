//! What every collector does, whatever its meters speak.
//!
//! [`Rules`] decides which order may start and keeps each report until the node has it. It has
//! no I/O, clock or threads. A [`Driver`] carries the orders to the meters, and [`run_link`] joins
//! both to a node over gRPC. [`dlms`] is the driver for real meters.

pub mod dlms;
mod driver;
mod lender;
mod link;
mod notices;
mod outbox;
mod point;
mod rules;

pub use driver::Driver;
pub use lender::{Lender, Lending};
pub use link::run_link;
pub use rules::{Now, Rules};
