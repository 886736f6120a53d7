//! Entries of the meters' event logs (7.10).

use serde::{Deserialize, Serialize};

use crate::{MeterId, Nmi, Occurrence, Serial, Timestamp, words::words};

words! {
    /// A meter's three logs (7.10.1).
    Log, "a log" {
        QualityOfSupply = "quality-of-supply",
        AccessAndSecurity = "access-and-security",
        Han = "han",
    }
}

/// An entry as the meter holds it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct LogEntry {
    pub log: Log,
    /// Above 0, and rising with each entry. It keeps two events of one second apart.
    /// Only an event that is reported and not stored has 0.
    pub position: u64,
    /// By the meter's own clock, in whole seconds.
    pub meter_time: Timestamp,
    pub occurrence: Occurrence,
}

impl LogEntry {
    /// The position of a reported event that is in the log, if its place there is not known.
    pub const UNPLACED: u64 = u64::MAX;
}

/// For each log, the position of the last entry that was collected.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct LogPositions(pub [u64; 3]);

impl LogPositions {
    pub const fn get(&self, log: Log) -> u64 {
        self.0[log as usize]
    }

    /// Moves up to `entry`. Returns whether it was new.
    pub fn advance(&mut self, entry: &LogEntry) -> bool {
        let position = &mut self.0[entry.log as usize];
        let new = entry.position > *position;
        *position = entry.position.max(*position);
        new
    }
}

/// A collected entry.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Event {
    pub meter: MeterId,
    pub nmi: Nmi,
    pub serial: Serial,
    pub log: Log,
    /// Corrected for the meter's clock.
    pub time: Timestamp,
    pub occurrence: Occurrence,
    /// The meter sent it by itself.
    pub reported: bool,
    /// How many it stands for. It is the last of them.
    pub count: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct StoredEvent {
    pub event: Event,
    pub committed: Timestamp,
    /// Where the store keeps it. It rises with each event.
    pub position: u64,
}

/// Where a stream of events goes on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum EventCursor {
    /// After the event at this position.
    After(u64),
    /// With what was committed from this time on.
    Since(Timestamp),
}
