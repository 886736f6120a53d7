//! End-to-end tests: the binary as its users run it, and the API as programs call it.
//! Everything listens on loopback, in a temporary folder.

#![cfg(unix)]
#![allow(clippy::unwrap_used)]

mod access;
mod audit;
mod bench;
mod breakdowns;
mod certificates;
mod cluster;
mod commands;
mod conformance;
mod console;
mod demo;
mod deploy;
mod dlms;
mod dlms_peers;
mod dry_runs;
mod events;
mod faults;
mod fleet;
mod fuzz;
mod guides;
mod han;
mod harm;
mod host;
mod http;
mod keeping;
mod kills;
mod layers;
mod limits;
mod load;
mod loadtest;
mod market_files;
mod nmis;
mod outages;
mod outside;
mod overload;
#[path = "../crates/store/src/tests/postgres_server.rs"]
mod postgres_server;
mod provider;
mod rates;
mod reads;
mod releases;
mod restarts;
mod rights;
mod settings;
mod sites;
mod telemetry;
mod tokens;
mod upgrades;
mod walk;
