//! The head-end as a running server: one thread that decides, one that commits, and
//! gRPC handlers that only convert and call.

mod api;
mod auth;
mod decider;
mod lane;
mod link;
mod sessions;
mod startup;
mod status;
mod watchers;

pub use startup::{Server, ServerError, Settings};
