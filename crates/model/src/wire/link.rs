//! Claims, rosters, orders and reports.

use std::sync::Arc;

use smms_proto::link::v1::{self as wire, answer, exchange, notice, order, report};

use super::{
    WireEnum, bounded, day_range, parse, parse_optional, required,
    software::{versions_from, versions_to},
    text, unset,
};
use crate::{
    CommandId, Configuration, CtRatio, Day, Epoch, GroupId, IntervalLength, Invalid, Log, LogEntry,
    LogPositions, MeterId, Model, PointId, Sequence, Span, Spec, Switch, Timestamp, Trouble,
    link::{
        Answer, Capacity, Claim, Grant, Memo, Notice, NoticeKind, Order, Outcome, Purpose,
        Rejection, Reply, Report, RosterMeter, Task, Ticket, Work,
    },
};

/// More than any gateway carries. It bounds the orders that a session can have out.
const MAX_SLOTS: u32 = 10_000;
/// A lost order blocks its meter for this long, so it cannot be open-ended.
const MAX_TIMEOUT_MS: u32 = 600_000;
/// Ten times what three logs must hold (7.10.1 f).
const MAX_LOG_ENTRIES: usize = 3000;

fn group_numbers(groups: Vec<GroupId>) -> Vec<u32> {
    groups.into_iter().map(|group| group.0).collect()
}

fn group_ids(numbers: Vec<u32>) -> Vec<GroupId> {
    numbers.into_iter().map(GroupId).collect()
}

impl From<Claim> for wire::Claim {
    fn from(Claim { point, capacity }: Claim) -> Self {
        let millis = |span: Span| span.as_millis().try_into().unwrap_or(u32::MAX);
        Self {
            point: point.to_string(),
            slots: capacity.slots,
            timeout_ms: millis(capacity.timeout),
            broadcast_ms: capacity.broadcast.map(millis),
        }
    }
}

impl TryFrom<wire::Claim> for Claim {
    type Error = Invalid;

    fn try_from(claim: wire::Claim) -> Result<Self, Invalid> {
        if !(1..=MAX_SLOTS).contains(&claim.slots) {
            return Err(Invalid::new(format!("A point has 1 to {MAX_SLOTS} slots.")));
        }
        if claim.timeout_ms.max(claim.broadcast_ms.unwrap_or(0)) > MAX_TIMEOUT_MS {
            return Err(Invalid::new(format!("A time-out is at most {MAX_TIMEOUT_MS} ms.")));
        }
        let capacity = Capacity {
            slots: claim.slots,
            timeout: Span::millis(claim.timeout_ms.into()),
            broadcast: claim.broadcast_ms.map(|millis| Span::millis(millis.into())),
        };
        Ok(Self { point: parse("point", &claim.point)?, capacity })
    }
}

impl From<Grant> for wire::Grant {
    fn from(grant: Grant) -> Self {
        Self { point: grant.point.to_string(), point_id: grant.id.0, epoch: grant.epoch.0 }
    }
}

impl TryFrom<wire::Grant> for Grant {
    type Error = Invalid;

    fn try_from(grant: wire::Grant) -> Result<Self, Invalid> {
        let point = parse("point", &grant.point)?;
        Ok(Self { point, id: PointId(grant.point_id), epoch: Epoch(grant.epoch) })
    }
}

impl From<RosterMeter> for wire::RosterMeter {
    fn from(meter: RosterMeter) -> Self {
        let spec = &meter.spec;
        Self {
            serial: meter.serial.as_str().to_owned(),
            configuration: spec.configuration().to_wire(),
            switches: spec.switches().iter().map(WireEnum::to_wire).collect(),
            interval_minutes: spec.interval().minutes(),
            suffixes: spec.suffixes().iter().map(|suffix| suffix.as_str()).collect(),
            ct_primary: spec.ct_ratio().map_or(0, CtRatio::primary),
            ct_secondary: spec.ct_ratio().map_or(0, CtRatio::secondary),
            groups: group_numbers(meter.groups),
            installed_day: meter.installed.number(),
            fitted_ms: meter.fitted.map_or(0, Timestamp::as_millis),
            removed_ms: meter.removed.map_or(0, Timestamp::as_millis),
            model: text(spec.model().map(|it| &it.name)),
            abilities: spec
                .model()
                .iter()
                .flat_map(|it| it.abilities.iter())
                .map(WireEnum::to_wire)
                .collect(),
        }
    }
}

impl TryFrom<wire::RosterMeter> for RosterMeter {
    type Error = Invalid;

    fn try_from(meter: wire::RosterMeter) -> Result<Self, Invalid> {
        let switches = meter.switches.iter().map(|number| Switch::required("switches", *number));
        let suffixes = meter.suffixes.as_bytes().chunks(2);
        let suffixes = suffixes.map(|two| parse("suffixes", &String::from_utf8_lossy(two)));
        let ct_ratio =
            (meter.ct_primary != 0).then(|| CtRatio::new(meter.ct_primary, meter.ct_secondary));
        let spec = Spec::new(
            Configuration::required("configuration", meter.configuration)?,
            switches.collect::<Result<_, _>>()?,
            IntervalLength::from_minutes(meter.interval_minutes)?,
            suffixes.collect::<Result<_, _>>()?,
            ct_ratio.transpose()?,
        )?;
        let abilities = super::devices::known_abilities(&meter.abilities);
        let model = parse_optional("model", &meter.model)?.map(|name| Model { name, abilities });
        Ok(Self {
            serial: parse("serial", &meter.serial)?,
            spec: Arc::new(spec.of_model(model)),
            groups: group_ids(meter.groups),
            installed: Day::from_number(meter.installed_day),
            fitted: (meter.fitted_ms != 0).then(|| Timestamp::from_millis(meter.fitted_ms)),
            removed: (meter.removed_ms != 0).then(|| Timestamp::from_millis(meter.removed_ms)),
        })
    }
}

impl From<Ticket> for wire::Ticket {
    fn from(ticket: Ticket) -> Self {
        let (purpose, command) = match ticket.purpose {
            Purpose::Deliver(command) => (1, command.0),
            Purpose::Verify(command) => (2, command.0),
            Purpose::Broadcast(command) => (3, command.0),
            Purpose::RoutineRead => (4, 0),
            Purpose::SetGroups => (5, 0),
            Purpose::Transfer(command) => (6, command.0),
            Purpose::SetClock => (7, 0),
            Purpose::ReadLogs => (8, 0),
            Purpose::ReadSettings => (9, 0),
            Purpose::Protect => (10, 0),
            Purpose::Notice => (0, 0),
        };
        Self {
            point_id: ticket.point.0,
            epoch: ticket.epoch.0,
            number: ticket.number,
            meter_id: ticket.meter.0,
            command_id: command,
            purpose,
        }
    }
}

impl TryFrom<wire::Ticket> for Ticket {
    type Error = Invalid;

    fn try_from(ticket: wire::Ticket) -> Result<Self, Invalid> {
        let command = CommandId(ticket.command_id);
        let purpose = match ticket.purpose {
            1 => Purpose::Deliver(command),
            2 => Purpose::Verify(command),
            3 => Purpose::Broadcast(command),
            4 => Purpose::RoutineRead,
            5 => Purpose::SetGroups,
            6 => Purpose::Transfer(command),
            7 => Purpose::SetClock,
            8 => Purpose::ReadLogs,
            9 => Purpose::ReadSettings,
            10 => Purpose::Protect,
            0 => Purpose::Notice,
            _ => return Err(Invalid::new("No node wrote this ticket.")),
        };
        Ok(Self {
            point: PointId(ticket.point_id),
            epoch: Epoch(ticket.epoch),
            number: ticket.number,
            meter: MeterId(ticket.meter_id),
            purpose,
        })
    }
}

impl From<Task> for exchange::Task {
    fn from(task: Task) -> Self {
        match task {
            Task::Instruct { instruction, due } => Self::Instruct(wire::Instruct {
                instruction: Some(instruction.into()),
                due_ms: due.as_millis(),
            }),
            Task::Read { days, suffix, registers, routine } => Self::Read(wire::ReadDays {
                first_day: days.first().number(),
                last_day: days.last().number(),
                suffix: text(suffix),
                registers,
                routine,
            }),
            Task::SetClock => Self::SetClock(wire::SetClock {}),
            Task::Transfer(transfer) => Self::Transfer(transfer.into()),
            Task::Verify => Self::Verify(wire::Verify {}),
            Task::SetGroups { groups, version } => {
                Self::SetGroups(wire::SetGroups { groups: group_numbers(groups), version })
            }
        }
    }
}

impl TryFrom<exchange::Task> for Task {
    type Error = Invalid;

    fn try_from(task: exchange::Task) -> Result<Self, Invalid> {
        Ok(match task {
            exchange::Task::Instruct(instruct) => Self::Instruct {
                instruction: required("instruction", instruct.instruction)?,
                due: Timestamp::from_millis(instruct.due_ms),
            },
            exchange::Task::Read(read) => Self::Read {
                days: day_range(Day::from_number(read.first_day), Day::from_number(read.last_day))?,
                suffix: parse_optional("suffix", &read.suffix)?,
                registers: read.registers,
                routine: read.routine,
            },
            exchange::Task::SetClock(_) => Self::SetClock,
            exchange::Task::Transfer(transfer) => Self::Transfer(transfer.try_into()?),
            exchange::Task::Verify(_) => Self::Verify,
            exchange::Task::SetGroups(set) => {
                Self::SetGroups { groups: group_ids(set.groups), version: set.version }
            }
        })
    }
}

impl From<Order> for wire::Order {
    fn from(order: Order) -> Self {
        let work = match order.work {
            Work::Exchange { serial, logs, task, memo, is_new } => {
                order::Work::Exchange(wire::Exchange {
                    serial: serial.as_str().to_owned(),
                    log_positions: logs.0.to_vec(),
                    task: Some(task.into()),
                    memo: memo.0.into(),
                    is_new,
                })
            }
            Work::Broadcast { instruction, due, groups } => {
                let instruction = Some(instruction.into());
                order::Work::Broadcast(wire::Broadcast {
                    instruct: Some(wire::Instruct { instruction, due_ms: due.as_millis() }),
                    groups: group_numbers(groups),
                })
            }
        };
        Self {
            traceparent: String::new(),
            ticket: Some(order.ticket.into()),
            start_by_ms: order.start_by.as_millis(),
            roster_version: order.roster_version.0,
            work: Some(work),
        }
    }
}

impl TryFrom<wire::Order> for Order {
    type Error = Invalid;

    fn try_from(order: wire::Order) -> Result<Self, Invalid> {
        let work = match order.work.ok_or_else(|| unset("work"))? {
            order::Work::Exchange(exchange) => {
                let position = |log: usize| exchange.log_positions.get(log).copied().unwrap_or(0);
                Work::Exchange {
                    serial: parse("serial", &exchange.serial)?,
                    logs: LogPositions(std::array::from_fn(position)),
                    task: required("task", exchange.task)?,
                    memo: Memo(exchange.memo.to_vec()),
                    is_new: exchange.is_new,
                }
            }
            order::Work::Broadcast(broadcast) => {
                let instruct = broadcast.instruct.ok_or_else(|| unset("instruct"))?;
                Work::Broadcast {
                    instruction: required("instruction", instruct.instruction)?,
                    due: Timestamp::from_millis(instruct.due_ms),
                    groups: group_ids(broadcast.groups),
                }
            }
        };
        Ok(Self {
            ticket: required("ticket", order.ticket)?,
            start_by: Timestamp::from_millis(order.start_by_ms),
            roster_version: Sequence(order.roster_version),
            work,
        })
    }
}

impl TryFrom<wire::LogEntry> for LogEntry {
    type Error = Invalid;

    fn try_from(entry: wire::LogEntry) -> Result<Self, Invalid> {
        Ok(Self {
            log: Log::required("log", entry.log)?,
            position: entry.position,
            meter_time: Timestamp::from_millis(entry.meter_time_ms),
            occurrence: required("occurrence", entry.occurrence)?,
        })
    }
}

impl From<LogEntry> for wire::LogEntry {
    fn from(entry: LogEntry) -> Self {
        Self {
            log: entry.log.to_wire(),
            position: entry.position,
            meter_time_ms: entry.meter_time.as_millis(),
            occurrence: Some(entry.occurrence.into()),
        }
    }
}

impl From<Notice> for wire::Notice {
    fn from(notice: Notice) -> Self {
        let kind = match notice.kind {
            NoticeKind::Event(entry) => notice::Kind::Event(entry.into()),
            NoticeKind::LogFilling(log) => notice::Kind::LogFilling(log.to_wire()),
            NoticeKind::Installed(versions) => {
                notice::Kind::Installed(wire::Installed { software: versions_to(versions) })
            }
        };
        Self {
            serial: notice.serial.as_str().to_owned(),
            meter_time_ms: notice.meter_time.as_millis(),
            clock_offset_ms: notice.clock_offset_ms,
            kind: Some(kind),
            repeats: notice.repeats,
        }
    }
}

impl TryFrom<wire::Notice> for Notice {
    type Error = Invalid;

    fn try_from(notice: wire::Notice) -> Result<Self, Invalid> {
        let kind = match notice.kind.ok_or_else(|| unset("kind"))? {
            notice::Kind::Event(entry) => NoticeKind::Event(entry.try_into()?),
            notice::Kind::LogFilling(log) => NoticeKind::LogFilling(Log::required("log", log)?),
            notice::Kind::Installed(it) => NoticeKind::Installed(versions_from(&it.software)?),
        };
        Ok(Self {
            serial: parse("serial", &notice.serial)?,
            meter_time: Timestamp::from_millis(notice.meter_time_ms),
            clock_offset_ms: notice.clock_offset_ms,
            kind,
            repeats: notice.repeats,
        })
    }
}

impl From<Answer> for wire::Answer {
    fn from(answer: Answer) -> Self {
        Self {
            meter_time_ms: answer.meter_time.as_millis(),
            clock_offset_ms: answer.clock_offset_ms,
            status: Some(answer.status.into()),
            entries: answer.entries.into_iter().map(Into::into).collect(),
            memo: answer.memo.0.into(),
            result: match answer.reply {
                Reply::Acknowledged => None,
                Reply::Rejected(why) => Some(answer::Result::Rejection(why.to_wire())),
                Reply::Measurements(it) => Some(answer::Result::Measurements(it.into())),
                Reply::Readings(it) => Some(answer::Result::Readings(it.into())),
                Reply::Groups(version) => Some(answer::Result::GroupsVersion(version)),
                Reply::Transfer(it) => Some(answer::Result::Transfer(it.into())),
                Reply::Inventory(it) => Some(answer::Result::Inventory((*it).into())),
                Reply::Han(it) => Some(answer::Result::Han((&*it).into())),
            },
        }
    }
}

impl TryFrom<wire::Answer> for Answer {
    type Error = Invalid;

    fn try_from(answer: wire::Answer) -> Result<Self, Invalid> {
        if answer.memo.len() > Memo::MAX_BYTES {
            return Err(
                Invalid::new(format!("It is over {} bytes.", Memo::MAX_BYTES)).within("memo")
            );
        }
        Ok(Self {
            memo: Memo(answer.memo.to_vec()),
            meter_time: Timestamp::from_millis(answer.meter_time_ms),
            clock_offset_ms: answer.clock_offset_ms,
            status: required("status", answer.status)?,
            entries: bounded("entries", answer.entries, MAX_LOG_ENTRIES)?,
            reply: match answer.result {
                None => Reply::Acknowledged,
                Some(answer::Result::Rejection(why)) => {
                    Reply::Rejected(Rejection::required("rejection", why)?)
                }
                Some(answer::Result::Measurements(it)) => Reply::Measurements(it.try_into()?),
                Some(answer::Result::Readings(it)) => Reply::Readings(it.try_into()?),
                Some(answer::Result::GroupsVersion(version)) => Reply::Groups(version),
                Some(answer::Result::Transfer(it)) => Reply::Transfer(it.try_into()?),
                Some(answer::Result::Inventory(it)) => Reply::Inventory(Box::new(it.try_into()?)),
                Some(answer::Result::Han(it)) => Reply::Han(Box::new(it.try_into()?)),
            },
        })
    }
}

impl From<Report> for wire::Report {
    fn from(report: Report) -> Self {
        let outcome = match report.outcome {
            Outcome::Answered(answer) => report::Outcome::Answer(answer.into()),
            Outcome::NoAnswer => report::Outcome::NoAnswer(wire::NoAnswer {}),
            Outcome::NotSent => report::Outcome::NotSent(wire::NotSent {}),
            Outcome::Failed { trouble, may_have_acted } => {
                report::Outcome::Failure(wire::Failure {
                    trouble: trouble.to_wire(),
                    may_have_acted,
                })
            }
            Outcome::Notice(notice) => report::Outcome::Notice((*notice).into()),
        };
        Self { ticket: Some(report.ticket.into()), outcome: Some(outcome) }
    }
}

impl TryFrom<wire::Report> for Report {
    type Error = Invalid;

    fn try_from(report: wire::Report) -> Result<Self, Invalid> {
        let outcome = match report.outcome.ok_or_else(|| unset("outcome"))? {
            report::Outcome::Answer(answer) => Outcome::Answered(required("answer", Some(answer))?),
            report::Outcome::NoAnswer(_) => Outcome::NoAnswer,
            report::Outcome::NotSent(_) => Outcome::NotSent,
            report::Outcome::Failure(wire::Failure { trouble, may_have_acted }) => {
                Outcome::Failed { trouble: Trouble::required("trouble", trouble)?, may_have_acted }
            }
            report::Outcome::Notice(notice) => Outcome::Notice(Box::new(notice.try_into()?)),
        };
        Ok(Self { ticket: required("ticket", report.ticket)?, outcome })
    }
}

/// A report that goes on to another node keeps the link's form.
impl serde::Serialize for Report {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer
            .serialize_bytes(&prost::Message::encode_to_vec(&wire::Report::from(self.clone())))
    }
}

impl<'de> serde::Deserialize<'de> for Report {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        use serde::de::Error;
        let report =
            <wire::Report as prost::Message>::decode(bytes::Bytes::deserialize(deserializer)?);
        report.map_err(Error::custom)?.try_into().map_err(Error::custom)
    }
}
