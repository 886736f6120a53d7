//! What passes between a node and a collector. `link.proto` states the contract.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::{
    ChannelDay, CommandId, Day, DayRange, Epoch, GroupId, Instruction, LogEntry, LogPositions,
    Measurements, MeterId, PointId, PointName, Register, Sequence, Serial, Span, Spec, Status,
    Suffix, Timestamp,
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
            Work::Exchange { task: Task::Read { .. }, .. } => Lane::Bulk,
            _ => Lane::Urgent,
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Work {
    /// With one meter. Its answer holds the log entries past `logs`.
    Exchange { serial: Serial, logs: LogPositions, task: Task },
    /// To every meter at the point that holds one of the groups.
    Broadcast { instruction: Instruction, due: Timestamp, groups: Vec<GroupId> },
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Task {
    /// Any instruction but a read, which comes as blocks of `Read`.
    Instruct {
        instruction: Instruction,
        due: Timestamp,
    },
    /// These days, of one channel or all, and perhaps the registers as they stand now.
    Read {
        days: DayRange,
        suffix: Option<Suffix>,
        registers: bool,
    },
    /// Nothing but what every answer holds.
    Verify,
    SetGroups {
        groups: Vec<GroupId>,
        version: u32,
    },
}

/// The end of an order. After it, the order can no longer reach a meter.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Report {
    pub ticket: Ticket,
    pub outcome: Outcome,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Outcome {
    Answered(Answer),
    /// It left, and nothing came back. Every broadcast that left ends so.
    NoAnswer,
    /// It certainly never left.
    NotSent,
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
}

/// Why a meter refused.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Rejection {
    NotSupported,
    Failed,
}

/// The meter's own values, with no CT ratio applied. A day that was asked for, and
/// is neither in `days` nor `gone`, is asked for again.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Readings {
    pub days: Vec<(Day, Vec<ChannelDay>)>,
    /// Days that the meter will never have. They may reach past those asked for.
    pub gone: Vec<DayRange>,
    pub registers: Vec<Register>,
}
