//! The head-end and simulated meters on a virtual clock: scenarios, and laws under seeded faults.
#![cfg(test)]

mod acceptance;
mod broadcasts;
mod clocks;
mod collectors;
mod commissioning;
mod events;
mod han;
mod limits;
mod outages;
mod restoring;
mod settings;
mod upgrades;
mod instructions;
mod laws;
mod levels;
mod losses;
mod moves;
mod order;
mod routine_reads;
mod scene;
