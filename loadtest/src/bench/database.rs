//! The benchmarks of a node on PostgreSQL.

use std::{sync::mpsc::sync_channel, thread, time::Instant};

use smms_model::{MeterDay, MeterId, Source};
use smms_store::Database;

use super::{
    error::{Error, Result, broken},
    fleet::Fleet,
    night::METERS_PER_SYNC,
};

/// How both servers are told of the database.
pub(super) const VARIABLE: &str = "SMMS_SERVER__STORE";

pub(super) fn open(url: &str) -> Result<Database> {
    Database::open(&url.parse().map_err(Error::Database)?)
        .map_err(|it| Error::Database(it.to_string()))
}

/// A database that was empty, and is emptied again when this is dropped.
pub(super) struct Scratch(pub(super) Database);

impl Scratch {
    pub(super) fn new(url: &str) -> Result<Self> {
        let database = open(url)?;
        database.require_unused().map_err(|it| Error::Database(it.to_string()))?;
        Ok(Self(database))
    }

    /// The seconds to `COPY` a night's rows into their table. One thread makes them, as in the simulator.
    pub(super) fn night_floor(&self, fleet: &Fleet) -> Result<f64> {
        let (nmis, day, (made, blocks)) = (fleet.nmis()?, fleet.days.last(), sync_channel(4));
        let meter_day = |at: usize| {
            let (meter, nmi, serial) = (MeterId(at as u32), nmis[at], fleet.serials[at]);
            MeterDay {
                meter,
                nmi,
                serial,
                day,
                channels: fleet.held(serial, day),
                source: Source::Meter,
                reads: Vec::new(),
            }
        };
        let (started, count) = (Instant::now(), nmis.len());
        let copied = thread::scope(|scope| {
            scope.spawn(move || {
                let block = |first: usize| {
                    Vec::from_iter((first..count.min(first + METERS_PER_SYNC)).map(meter_day))
                };
                (0..count)
                    .step_by(METERS_PER_SYNC)
                    .try_for_each(|first| made.send(block(first)).ok())
            });
            blocks.into_iter().try_for_each(|days| self.0.copy_bare(&days))
        });
        let seconds = started.elapsed().as_secs_f64();
        copied.and_then(|()| self.0.clear_bare()).map(|()| seconds).map_err(broken)
    }
}

impl Drop for Scratch {
    fn drop(&mut self) {
        drop(self.0.destroy());
    }
}
