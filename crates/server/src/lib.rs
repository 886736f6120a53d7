//! The head-end as a running server: one thread that decides, one that commits, and
//! gRPC handlers that only convert and call.

#![doc(hidden)]

mod admission;
mod api;
mod auth;
mod clerk;
mod cluster;
mod committer;
mod condition;
mod config;
mod data_rules;
mod decider;
mod error;
mod gate;
mod in_force;
mod lane;
mod limits;
mod link;
mod local_credentials;
mod lock;
mod methods;
pub mod offline;
mod outbox;
mod overrides;
mod pass;
mod refusals;
mod routes;
mod section;
mod serving;
mod sessions;
mod socket;
mod startup;
mod status;
mod telemetry;
mod timekeeper;
mod tls;
mod verification;
mod warden;
mod watchers;
mod web;
mod wrapping_key;

pub use config::{Config, Reserve};
pub use error::ServerError;
pub use serving::Serving;
pub use smms_headend::DataRules;
pub use smms_store::DatabaseUrl;
pub use startup::{Ending, Server, Settings};
pub use telemetry::{LogSettings, Telemetry};
pub use web::Plain;
