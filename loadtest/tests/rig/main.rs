//! The head-end and simulated meters on a virtual clock: scenarios, and laws under seeded faults.
#![cfg(test)]

mod acceptance;
mod audit;
mod backups;
mod broadcasts;
mod clocks;
mod collectors;
mod commissioning;
mod credentials;
mod dry_runs;
mod events;
mod exchanges;
mod han;
mod harm;
mod in_force;
mod instructions;
mod laws;
mod levels;
mod limits;
mod losses;
mod moves;
mod nmi_allocation;
mod order;
mod outages;
mod outlook;
mod provision;
mod restoring;
mod rights;
mod rotations;
mod routine_reads;
mod scene;
mod schedules;
mod settings;
mod sites;
mod time_doubt;
mod upgrades;
