//! What the head-end shows to callers.

use std::{collections::BTreeMap, sync::Arc};

use crate::{
    Approval, Caller, Campaign, Command, CommandId, Counts, CtRatio, Day, DayRange, Delivery, End,
    Exclusion, GroupName, Instruction, Level, Meter, MeterState, Name, Nmi, OutageKind, PointName,
    Profile, Safeguards, Serial, SiteFacts, Spec, Stage, State, Stop, Stranger, Threshold,
    Timestamp, Verdict, words::words,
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
    pub(crate) const DEFAULT_SIZE: usize = 100;
    /// Keeps a page far below gRPC's usual limit of 4 MB on a message.
    pub const MAX_SIZE: usize = 1000;
    pub const FIRST: Self = Self { size: Self::MAX_SIZE, start: None };
}

#[derive(Clone, Debug, PartialEq)]
pub struct CommandView {
    /// Its id is 0 for a dry run.
    pub command: Arc<Command>,
    pub groups: Vec<GroupName>,
    pub states: BTreeMap<State, u64>,
    pub exclusions: BTreeMap<Exclusion, u64>,
    /// Superseded and excluded deliveries that may have reached their meters first.
    pub in_doubt: u64,
    pub estimate: Option<Estimate>,
    pub conversions: Vec<Conversion>,
    /// It is another participant's, and only its kind may be shown.
    pub withheld: bool,
    pub approvals: Vec<Approval>,
    /// It was held after a restore.
    pub restored: bool,
}

/// What a random sample says of a command's broadcasts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Estimate {
    /// Above 0.
    pub sampled: u64,
    pub acted: u64,
    pub missed: u64,
}

impl Estimate {
    /// Wilson's 95% bounds on the share that acted, in thousandths. Those that have not
    /// answered are taken the worse way for each.
    pub fn bounds(&self) -> (u32, u32) {
        const Z: f64 = 1.96;
        let n = self.sampled as f64;
        let bound = |count: u64, sign: f64| {
            let p = count as f64 / n;
            let spread = Z * (p * (1.0 - p) / n + Z * Z / (4.0 * n * n)).sqrt();
            1000.0 * (p + Z * Z / (2.0 * n) + sign * spread) / (1.0 + Z * Z / n)
        };
        let high = bound(self.sampled - self.missed, 1.0).ceil().min(1000.0);
        (bound(self.acted, -1.0).floor().max(0.0) as u32, high as u32)
    }
}

/// What one of a command's limits becomes at the meters with one CT ratio.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Conversion {
    pub ratio: CtRatio,
    pub meters: u64,
    pub name: String,
    pub at_meter: String,
    pub at_site: String,
}

#[derive(Clone, Debug, PartialEq)]
pub struct CampaignView {
    pub command: CommandView,
    pub campaign: Campaign,
    pub trial_done: u64,
    pub trial_failed: u64,
}

/// The safeguards as they stand for one caller.
#[derive(Clone, Debug, PartialEq)]
pub struct SafeguardsView {
    pub safeguards: Safeguards,
    pub stop: Option<Stop>,
    pub hourly_cap: u64,
    /// Sites that the caller's participant could have cut off in the last hour.
    pub hourly_used: u64,
    pub high_priority_cap: u64,
}

#[derive(Clone, Debug, PartialEq)]
pub struct EmergencyGroupView {
    pub group: GroupName,
    pub by: Caller,
    pub time: Timestamp,
    /// Of the group's members now.
    pub approved: u64,
    pub members: u64,
}

/// Which meter a line of a list is about.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Place {
    pub serial: Serial,
    pub nmi: Nmi,
    pub point: PointName,
    pub life_support: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub struct SettingsView {
    pub place: Place,
    pub spec: Arc<Spec>,
    pub profile: Arc<Profile>,
    pub now: Timestamp,
    /// Show only the settings that differ.
    pub differing: bool,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct OutageView {
    pub place: Place,
    pub kind: OutageKind,
    pub since: Option<Timestamp>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct OutageCount {
    pub name: String,
    pub meters: u64,
    /// By [`OutageKind`].
    pub counts: [u64; 3],
}

/// By [`OutageKind`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct OutageTotals(pub [u64; 3]);

#[derive(Clone, Debug, PartialEq)]
pub struct Outages {
    pub page: Page<OutageView>,
    pub points: Vec<OutageCount>,
    pub groups: Vec<OutageCount>,
    /// Of every page. Like the other counts, it comes only with the first.
    pub totals: Option<OutageTotals>,
    /// Those of `totals` that are at life-support sites.
    pub life_support: Option<OutageTotals>,
}

words! {
    AlarmStage, "an alarm's stage" {
        Retrying = "retrying",
        AwaitingContact = "awaiting-contact",
        NeedsPerson = "needs-person",
    }
}

/// A meter that may be still off or limited.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct AlarmView {
    pub place: Place,
    pub command: CommandId,
    pub instruction: Instruction,
    pub due: Timestamp,
    pub stage: AlarmStage,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct StrangerView {
    pub stranger: Stranger,
    pub point: PointName,
    pub registered_at: Option<PointName>,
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
    /// When the caller lost its role here, if it has. The rest is as it stood then.
    pub role_ended: Option<Timestamp>,
}

/// An NMI as it stood on a day.
#[derive(Clone, Debug, PartialEq)]
pub struct SiteOnDay {
    pub nmi: Nmi,
    pub day: Day,
    /// At the end of the day, or now.
    pub facts: Arc<SiteFacts>,
    /// In the order that they came.
    pub meters: Vec<Tenure>,
}

/// A meter's time at an NMI.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Tenure {
    pub serial: Serial,
    /// If it came within the day.
    pub from: Option<Timestamp>,
    /// If it left within the day.
    pub until: Option<Timestamp>,
}

/// What a change did to NMIs, or would do.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct SiteOutcome {
    pub changed: u32,
    pub unchanged: u32,
    pub removed_meters: u32,
    /// The change, if it waits for its day.
    pub planned: Option<crate::Sequence>,
    /// The first few.
    pub warnings: Vec<String>,
    pub warning_count: u32,
}

impl SiteOutcome {
    /// As many as a person reads.
    const MAX_WARNINGS: usize = 20;

    pub fn warn(&mut self, warning: String) {
        self.warning_count += 1;
        if self.warnings.len() < Self::MAX_WARNINGS {
            self.warnings.push(warning);
        }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct PlannedView {
    pub planned: crate::PlannedChange,
    /// The first few.
    pub nmis: Vec<Nmi>,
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

#[derive(Clone, Copy, Debug, Default, PartialEq, serde::Serialize, serde::Deserialize)]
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

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Overview {
    /// Those of a cluster, with the one that answers first.
    pub nodes: Vec<NodeView>,
    pub now: Timestamp,
    pub meters: u64,
    pub points: u32,
    pub served_points: u32,
    /// What the limit on unfinished commands counts.
    pub open_commands: usize,
    pub open_deliveries: u64,
    pub slots_in_use: u32,
    pub unread: u64,
    pub validating: bool,
    pub time_doubt: Option<crate::TimeDoubt>,
    /// Disconnections whose time has come, and that wait for the time to be confirmed.
    pub suspended: u32,
    /// By priority, the highest first.
    pub queues: Vec<Queue>,
    /// Deliveries that wait for an approval.
    pub held: u64,
}

/// The deliveries of one priority that are due and have not ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Queue {
    pub priority: crate::Priority,
    pub deliveries: u64,
    pub oldest: Option<Timestamp>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct LevelReport {
    pub days: DayRange,
    pub verdict: Verdict,
    pub levels: Vec<LevelResult>,
    pub risks: Vec<Risk>,
}

/// A threshold that can still hold, and will not if the lagging work goes on as it is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Risk {
    pub level: Level,
    pub command: Option<CommandId>,
    pub threshold: Threshold,
    pub deadline: Timestamp,
    pub lagging: u64,
    /// How many more can miss.
    pub margin: u64,
}

impl std::fmt::Display for Risk {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let Self { lagging, margin, threshold: Threshold { within, .. }, .. } = self;
        write!(f, "At this pace {lagging} more will miss the {within} limit, and {margin} may.")
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct LevelCurve {
    pub result: LevelResult,
    pub start: Timestamp,
    pub step: crate::Span,
    pub curve: crate::Curve,
}

/// Those of one command that missed a level for one cause, or one late report.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Miss {
    pub command: Option<CommandId>,
    pub cause: String,
    pub count: u64,
    /// The first of them.
    pub nmi: Nmi,
    pub serial: Serial,
}

#[derive(Clone, Debug, PartialEq)]
pub struct LevelResult {
    pub level: Level,
    pub verdict: Verdict,
    pub thresholds: Vec<ThresholdResult>,
    /// Empty if no rural meter took part.
    pub rural: Vec<ThresholdResult>,
    pub above_test_load: bool,
    /// The thresholds are not the specification's.
    pub contract: bool,
    /// Left out, since it was counted under an earlier contract's time limits.
    pub other_limits: u64,
    pub commands: Vec<(CommandId, Vec<ThresholdResult>)>,
    /// For each threshold of a group level: the least margin of its commands, listed or not.
    pub least_margins: Vec<i64>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct ThresholdResult {
    pub threshold: Threshold,
    pub counts: Counts,
    /// `None` for rural meters.
    pub verdict: Option<Verdict>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct NodeView {
    pub address: String,
    pub shares: Vec<crate::ShareId>,
}
