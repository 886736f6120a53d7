//! One suite for every store, then what only one of them can show.

mod backups;
mod crashes;
mod folder;
mod history;
mod postgres;
mod postgres_server;
mod samples;
mod suite;
