//! Entries of the meters' event logs (7.10).

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::{HeldOverride, MeterId, Nmi, Serial, SupplyState, Switch, Timestamp, words::words};

words! {
    /// A meter's three logs (7.10.1).
    Log, "a log" {
        QualityOfSupply = "quality-of-supply",
        AccessAndSecurity = "access-and-security",
        Han = "han",
    }
}

words! {
    /// Why the supply contactor moved (7.10.1 h vii).
    SupplyCause, "a cause" {
        Command = "command",
        Customer = "customer",
        ArmTimedOut = "arm-timed-out",
        MonitorTripped = "monitor-tripped",
        MonitorPassed = "monitor-passed",
    }
}

/// What happened.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Occurrence {
    SupplyChanged {
        state: SupplyState,
        cause: SupplyCause,
    },
    OverrideStarted {
        switch: Switch,
        held: HeldOverride,
    },
    /// Terminated by a command, not by running out.
    OverrideEnded {
        switch: Switch,
    },
    SettingsChanged,
    /// Stands in for entries that the log dropped before they were read (7.10.1 l).
    EventsOverwritten,
    Other {
        code: u32,
    },
}

impl fmt::Display for Occurrence {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::SupplyChanged { state, cause } => write!(f, "supply {state} ({cause})"),
            Self::OverrideStarted { switch, held } => {
                write!(f, "{switch} override {} until {}", held.action, held.until)
            }
            Self::OverrideEnded { switch } => write!(f, "{switch} override ended"),
            Self::SettingsChanged => f.write_str("settings changed"),
            Self::EventsOverwritten => f.write_str("events were overwritten before they were read"),
            Self::Other { code } => write!(f, "meter event {code}"),
        }
    }
}

/// An entry as the meter holds it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct LogEntry {
    pub log: Log,
    /// Above 0, and rising with each entry. It keeps two events of one second apart.
    pub position: u64,
    /// By the meter's own clock, in whole seconds.
    pub meter_time: Timestamp,
    pub occurrence: Occurrence,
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
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct StoredEvent {
    pub event: Event,
    pub committed: Timestamp,
}
