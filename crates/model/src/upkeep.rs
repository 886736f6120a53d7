//! Looking after the server itself: its clock, its store, how long things are kept, and models and keys.

use serde::{Deserialize, Serialize};

use crate::{MeterSet, Timestamp, words::words};

words! {
    UpkeepKind, "a kind of upkeep" {
        Clock = "clock",
        Backup = "backup",
        Restore = "restore",
        Mend = "mend",
        Retention = "retention",
        Model = "model",
        Keys = "keys",
    }
}

/// An entry in the journal.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Upkeep {
    pub kind: UpkeepKind,
    pub what: String,
    pub meters: MeterSet,
}

/// Why the time cannot be trusted until an operator confirms it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct TimeDoubt {
    pub since: Timestamp,
    pub cause: String,
}

/// For how many days each is kept. `None` is for ever.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Retention {
    pub reads: Option<u32>,
    pub events: Option<u32>,
    /// What became of finished commands, and the levels' counts. The audit log keeps its entries.
    pub commands: Option<u32>,
    pub keys: Option<u32>,
}

impl Retention {
    /// Validation looks a week back, and a meter's log can settle a command for as long.
    pub const FEWEST_DAYS: u32 = 7;
}

impl Default for Retention {
    /// Reads become bills and cannot be had again, so only an operator may decide to lose them.
    fn default() -> Self {
        Self { reads: None, events: Some(2557), commands: Some(731), keys: Some(30) }
    }
}
