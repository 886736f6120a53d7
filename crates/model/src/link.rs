//! What passes between a node and a collector. `link.proto` states the contract.

use std::sync::Arc;

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use crate::{
    Accumulated, ChannelDay, CommandId, Day, DayRange, Epoch, GroupId, Image, Instruction, Log,
    LogEntry, LogPositions, Measurements, MeterId, PointId, PointName, Programme, Register,
    Sequence, Serial, Span, Spec, Status, Suffix, Timestamp, Trouble, Version, Versions,
    han::HanFinding,
};

/// One connection of a collector to a node.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct SessionId(pub u64);

/// A session has two streams, so that nothing urgent queues behind interval data.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Lane {
    Urgent,
    Bulk,
}

impl Lane {
    pub const ALL: [Self; 2] = [Self::Urgent, Self::Bulk];
}

/// What a collection point can carry.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Capacity {
    /// At least 1.
    pub slots: u32,
    /// The longest time from the start of an exchange until the meter can act on it.
    pub timeout: Span,
    /// The same for a broadcast. `None` if the network has none.
    pub broadcast: Option<Span>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Claim {
    pub point: PointName,
    pub capacity: Capacity,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Grant {
    /// As it was claimed.
    pub point: PointName,
    pub id: PointId,
    pub epoch: Epoch,
}

/// A meter as its collector knows it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct RosterMeter {
    pub serial: Serial,
    pub spec: Arc<Spec>,
    pub groups: Vec<GroupId>,
    pub installed: Day,
    /// When it took another meter's place. It has no values from before.
    pub fitted: Option<Timestamp>,
    /// When another took its place. It is only read, and gives its last day as it stands.
    pub removed: Option<Timestamp>,
}

/// Why the node gave an order.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Purpose {
    /// Carries a command to one meter.
    Deliver(CommandId),
    /// Finds out whether one meter carried out a command.
    Verify(CommandId),
    Broadcast(CommandId),
    RoutineRead,
    SetGroups,
    /// A step of an upgrade that cannot change what the meter runs.
    Transfer(CommandId),
    SetClock,
    ReadLogs,
    ReadSettings,
    /// Bars the emergency limit at a life-support site, or allows it again (7.8.1.5 b).
    Protect,
    /// No order: the collector writes the ticket, with only the point and its epoch.
    Notice,
}

/// Names an order. Its report carries it back unchanged.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Ticket {
    pub point: PointId,
    pub epoch: Epoch,
    /// Unique within the epoch of the point's share.
    pub number: u64,
    /// Meaningless for a broadcast.
    pub meter: MeterId,
    pub purpose: Purpose,
}

/// What a collector has the head-end keep from one exchange with a meter to the next.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Memo(pub Vec<u8>);

impl Memo {
    /// One is in memory for each meter.
    pub const MAX_BYTES: usize = 512;
}

/// Work for one slot of a point.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Order {
    pub ticket: Ticket,
    /// It must not start at or after this time (promise 5).
    pub start_by: Timestamp,
    /// It waits until the collector has this version of the point's roster.
    pub roster_version: Sequence,
    pub work: Work,
}

impl Order {
    pub fn lane(&self) -> Lane {
        match self.work {
            Work::Exchange { ref task, .. } if task.is_bulk() => Lane::Bulk,
            _ => Lane::Urgent,
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Work {
    /// With one meter. Its answer holds the log entries past `logs`. One that `is_new` has a model, and
    /// has not been reported as installed.
    Exchange { serial: Serial, logs: LogPositions, task: Task, memo: Memo, is_new: bool },
    /// To every meter at the point that holds one of the groups.
    Broadcast { instruction: Instruction, due: Timestamp, groups: Vec<GroupId> },
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Task {
    /// Any instruction but a read, which comes as blocks of `Read`, and an upgrade, which
    /// comes as steps of `Transfer`. Its limits are in the meter's own values.
    Instruct {
        instruction: Instruction,
        due: Timestamp,
    },
    /// These days, of one channel or all, and perhaps the registers as they stand now.
    Read {
        days: DayRange,
        suffix: Option<Suffix>,
        registers: bool,
        /// Channels whose routine acquisition is disabled are left out (7.2.1 b).
        routine: bool,
    },
    /// Nothing but what every answer holds.
    Verify,
    SetGroups {
        groups: Vec<GroupId>,
        version: u32,
    },
    /// To the collector's. The answer has the clock as it was set.
    SetClock,
    Transfer(Transfer),
}

impl Task {
    /// Whether it moves much data, and changes nothing that a customer would notice.
    pub const fn is_bulk(&self) -> bool {
        matches!(
            self,
            Self::Read { .. } | Self::Transfer(Transfer { step: Step::Block { .. }, .. })
        )
    }
}

/// One step of an upgrade. A meter keeps the blocks of one image for each component, and
/// drops them when another image is offered.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Transfer {
    pub image: Arc<Image>,
    /// A failure is reported only to the upgrade that it ended.
    pub upgrade: CommandId,
    pub step: Step,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Step {
    /// Begins the transfer, or asks how it stands. It keeps the blocks of the same image.
    Offer,
    /// One that is not the next of the image last offered is ignored.
    Block { index: u32, data: Bytes },
    /// Checks the image and runs it. A repeat changes nothing.
    Activate,
}

/// The reply to every step of a transfer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TransferState {
    /// What the component runs now.
    pub running: Version,
    pub stage: TransferStage,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TransferStage {
    /// The first block of this image that it lacks, or the number of blocks. With 0, the
    /// next step is an offer, unless this one was.
    Receiving(u32),
    Installing,
    /// It did not verify or did not run, and the component fell back.
    Failed,
}

/// All that a meter is programmed with.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Inventory {
    /// Every setting that it has.
    pub programme: Programme,
    pub versions: Versions,
}

/// What a meter sends by itself.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Notice {
    pub serial: Serial,
    /// The meter's clock when it first sent this.
    pub meter_time: Timestamp,
    /// How far that clock was ahead then.
    pub clock_offset_ms: i32,
    pub kind: NoticeKind,
    /// Further events of this kind that the collector folded into it.
    pub repeats: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum NoticeKind {
    /// 7.10.1 d ii.
    Event(LogEntry),
    /// 7.10.1 m.
    LogFilling(Log),
    /// 7.15.1 a.
    Installed(Versions),
}

/// The end of an order. After it, the order can no longer reach a meter.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Report {
    pub ticket: Ticket,
    pub outcome: Outcome,
}

#[derive(Clone, Debug, PartialEq, Eq)]
#[allow(clippy::large_enum_variant, reason = "nearly every report is the large one, an answer")]
pub enum Outcome {
    Answered(Answer),
    /// It left, and nothing came back. Every broadcast that left ends so.
    NoAnswer,
    /// It certainly never left.
    NotSent,
    /// It belongs to no order, and goes by the bulk lane.
    Notice(Box<Notice>),
    /// It got no answer, and the collector knows why.
    Failed {
        trouble: Trouble,
        may_have_acted: bool,
    },
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Answer {
    /// The meter's clock when it acted.
    pub meter_time: Timestamp,
    /// How far that clock is ahead.
    pub clock_offset_ms: i32,
    /// After it acted.
    pub status: Status,
    /// Oldest first in each log.
    pub entries: Vec<LogEntry>,
    pub reply: Reply,
    pub memo: Memo,
}

impl Answer {
    /// The true time of something that the meter timed.
    pub fn corrected(&self, meter_time: Timestamp) -> Timestamp {
        meter_time - Span::millis(self.clock_offset_ms.into())
    }
}

/// The part of an answer that depends on the task.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Reply {
    Acknowledged,
    Rejected(Rejection),
    Measurements(Measurements),
    Readings(Readings),
    /// The version of its membership that the meter now holds.
    Groups(u32),
    Transfer(TransferState),
    Inventory(Box<Inventory>),
    Han(Box<HanFinding>),
}

/// Why a meter refused.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Rejection {
    NotSupported,
    Failed,
    /// One of its settings forbids it.
    NotAllowed,
}

/// The meter's own values, with no CT ratio applied. A day that was asked for, and
/// is neither in `days` nor `gone`, is asked for again.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Readings {
    pub days: Vec<(Day, Vec<ChannelDay>)>,
    /// Days that the meter will never have. They may reach past those asked for.
    pub gone: Vec<DayRange>,
    pub registers: Vec<Register>,
    /// With the registers: all of table 6-2.
    pub accumulated: Vec<Accumulated>,
}
