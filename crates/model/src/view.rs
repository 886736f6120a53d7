//! What the head-end shows to callers.

use std::{collections::BTreeMap, sync::Arc};

use crate::{
    Command, CommandId, Counts, Day, DayRange, Delivery, End, Exclusion, GroupName, Level, Meter,
    MeterState, Name, Nmi, PointName, Serial, SiteFacts, Stage, State, Threshold, Timestamp,
    Verdict,
};

/// Part of a list.
#[derive(Clone, Debug, PartialEq)]
pub struct Page<T> {
    pub items: Vec<T>,
    /// Where the next page starts, if there is one.
    pub next: Option<u64>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PageRequest {
    /// At least 1.
    pub size: usize,
    /// From the page before.
    pub start: Option<u64>,
}

impl PageRequest {
    pub const DEFAULT_SIZE: usize = 100;
    /// Keeps a page far below gRPC's usual limit of 4 MB on a message.
    pub const MAX_SIZE: usize = 1000;
    pub const FIRST: Self = Self { size: Self::MAX_SIZE, start: None };
}

#[derive(Clone, Debug, PartialEq)]
pub struct CommandView {
    /// Its id is 0 for a dry run.
    pub command: Arc<Command>,
    pub caller: Name,
    pub groups: Vec<GroupName>,
    pub states: BTreeMap<State, u64>,
    pub exclusions: BTreeMap<Exclusion, u64>,
    /// Superseded and excluded deliveries that may have reached their meters first.
    pub in_doubt: u64,
}

impl CommandView {
    pub fn is_finished(&self) -> bool {
        self.states.keys().all(|state| state.has_ended())
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct DeliveryView {
    pub serial: Serial,
    pub nmi: Nmi,
    pub state: State,
    pub end: Option<End>,
    /// It was superseded or excluded, and may have reached the meter first.
    pub in_doubt: bool,
    pub broadcasts: u8,
    pub delivery: Delivery,
}

#[derive(Clone, Debug, PartialEq)]
pub struct MeterView {
    pub meter: Meter,
    pub nmi: Nmi,
    pub point: PointName,
    pub groups: Vec<GroupName>,
    pub stage: Stage,
    pub state: MeterState,
    pub today: Day,
}

#[derive(Clone, Debug, PartialEq)]
pub struct SiteView {
    pub nmi: Nmi,
    pub facts: Arc<SiteFacts>,
    pub meters: Vec<MeterView>,
    pub history: Vec<FactChange>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct FactChange {
    pub time: Timestamp,
    /// `None` for a fact of the NMI itself.
    pub serial: Option<Serial>,
    /// The fleet file's column.
    pub fact: &'static str,
    pub before: String,
    pub after: String,
}

#[derive(Clone, Debug, PartialEq)]
pub struct PointView {
    pub name: PointName,
    pub meters: u64,
    pub collector: Option<Name>,
    pub load: PointLoad,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct PointLoad {
    pub slots: u32,
    pub slots_in_use: u32,
    /// Meters whose yesterday is not yet collected.
    pub unread: u64,
}

#[derive(Clone, Debug, PartialEq)]
pub struct GroupView {
    pub name: GroupName,
    pub members: u64,
    pub unconfirmed: u64,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct ImportSummary {
    pub added: u32,
    pub updated: u32,
    pub unchanged: u32,
    /// The first few.
    pub warnings: Vec<String>,
    pub warning_count: u32,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Overview {
    pub now: Timestamp,
    pub meters: u64,
    pub points: u32,
    pub served_points: u32,
    /// What the limit on unfinished commands counts.
    pub open_commands: usize,
    pub open_deliveries: u64,
    pub slots_in_use: u32,
    pub unread: u64,
}

#[derive(Clone, Debug, PartialEq)]
pub struct LevelReport {
    pub days: DayRange,
    pub verdict: Verdict,
    pub levels: Vec<LevelResult>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct LevelResult {
    pub level: Level,
    pub verdict: Verdict,
    pub thresholds: Vec<ThresholdResult>,
    /// Empty if no rural meter took part.
    pub rural: Vec<ThresholdResult>,
    pub above_test_load: bool,
    pub commands: Vec<(CommandId, Vec<ThresholdResult>)>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct ThresholdResult {
    pub threshold: Threshold,
    pub counts: Counts,
    /// `None` for rural meters.
    pub verdict: Option<Verdict>,
}
