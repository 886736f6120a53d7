//! What the head-end must remember of only a few meters at a time.

use serde::{Deserialize, Serialize};

use crate::{
    CommandId, Event, Instruction, Likeness, Log, Quality, SafetyLock, Timestamp, Trouble,
    han::HanTopic, link::Memo,
};

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Notes {
    /// It reported a loss of supply, and has not been heard since.
    pub off_since: Option<Timestamp>,
    /// It has missed its quick retries, and has not been heard since.
    pub silent: bool,
    /// A log is filling (7.10.1 m).
    pub read_logs: bool,
    /// Its settings or software may not be what was confirmed.
    pub read_settings: bool,
    /// At most one for each actuator.
    pub owed: Vec<Owed>,
    /// Oldest first.
    pub safety: Vec<SafetyLock>,
    pub reported: Vec<Reported>,
    pub awaited: Vec<Awaited>,
    /// Positions of a log that were overwritten unread: after the first, up to the second.
    pub gaps: Vec<(Log, u64, u64)>,
    /// Storms of events, each as its latest event with the count that is not yet stored.
    pub folds: Vec<Event>,
    pub clock: Vec<ClockSpell>,
    /// The latest command that found each.
    pub findings: Vec<(HanTopic, CommandId)>,
    /// What has kept its collector from it since its latest answer.
    pub trouble: Option<Trouble>,
    /// Only a real meter has one.
    pub memo: Memo,
}

impl Notes {
    pub const NONE: Self = Self {
        off_since: None,
        silent: false,
        read_logs: false,
        read_settings: false,
        owed: Vec::new(),
        safety: Vec::new(),
        reported: Vec::new(),
        awaited: Vec::new(),
        gaps: Vec::new(),
        folds: Vec::new(),
        clock: Vec::new(),
        findings: Vec::new(),
        trouble: None,
        memo: Memo(Vec::new()),
    };
}

/// A reconnection or a terminate whose command has ended without it being done.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Owed {
    pub command: CommandId,
    pub instruction: Instruction,
    pub due: Timestamp,
    /// It is not sent again: the meter refused, or someone has switched since.
    pub needs_person: bool,
}

/// An event that was stored from its report, and must not be again from the log or a repeat.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Reported {
    pub like: Likeness,
    pub log: Log,
    pub position: u64,
    pub meter_time: Timestamp,
    /// Earlier entries of its like that it also stands for.
    pub earlier: u32,
    pub received: Timestamp,
}

/// An event that was set to report, and was found in the log first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Awaited {
    pub like: Likeness,
    pub position: u64,
    pub time: Timestamp,
}

/// A time whose intervals are to be flagged when their days are collected (promise 12).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct ClockSpell {
    pub from: Timestamp,
    /// `None` while it lasts.
    pub to: Option<Timestamp>,
    pub quality: Quality,
}
