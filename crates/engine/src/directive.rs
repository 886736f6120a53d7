//! What a fleet-wide decision asks of an engine, in a form that can go to another node.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use smms_model::{
    Approval, Command, CommandId, DayRange, Exclusion, MeterId, MeterSet, PointId, Timestamp,
    Versions,
    link::{Outcome, Report},
};

use crate::{Before, Context, Engine};

/// They are stored until their engine has taken them, so a new one goes at the end.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Directive {
    /// Only that the engine's node has heard all before it.
    Acknowledge,
    Accept(Arc<Command>, MeterSet),
    CountExcluded(Arc<Command>, Timestamp),
    Approve(CommandId, Approval),
    /// But for these meters.
    Cancel(CommandId, MeterSet),
    Exclude(CommandId, MeterSet, Exclusion),
    Register(PointId, MeterSet),
    Review(Vec<Before>),
    FreeLifeSupport(MeterSet),
    Commission(MeterId, Versions),
    CallOn(MeterId),
    Stop(bool),
    DoubtTime(bool),
    KeepTallies(DayRange),
    /// One that reached another node. A notice has its meter in its ticket.
    Report(Box<Report>),
}

impl Directive {
    /// The command that it is about, if only an engine that has that one need hear of it.
    pub fn subject(&self) -> Option<CommandId> {
        match *self {
            Self::Approve(id, _) | Self::Cancel(id, _) | Self::Exclude(id, ..) => Some(id),
            _ => None,
        }
    }
}

impl Engine {
    pub fn obey(&mut self, cx: Context<'_>, directive: Directive) {
        match directive {
            Directive::Acknowledge => {}
            // The node that accepted it stored its first progress, which a new engine starts from.
            Directive::Accept(command, _) if self.jobs.contains_key(&command.id) => {
                self.advance(cx)
            }
            Directive::Accept(command, meters) => self.accept(cx, &command, meters),
            Directive::CountExcluded(command, start) => self.count_excluded(cx, &command, start),
            Directive::Approve(id, approval) => self.approve(cx, id, approval),
            Directive::Cancel(id, kept) => self.stop(cx, id, Some(cx.now), &kept),
            Directive::Exclude(id, meters, why) => self.exclude(cx, id, &meters, why),
            Directive::Register(point, meters) => self.register(cx, point, &meters),
            Directive::Review(changed) => self.review(cx, &changed),
            Directive::FreeLifeSupport(meters) => self.free_life_support(cx, &meters),
            Directive::Commission(meter, versions) => self.commission(cx, meter, versions),
            Directive::CallOn(meter) => self.call_on(cx, meter),
            Directive::Stop(on) => self.set_stop(cx, on),
            Directive::DoubtTime(in_doubt) => self.doubt_time(cx, in_doubt),
            Directive::KeepTallies(days) => self.keep_tallies(days),
            Directive::Report(report) => match &report.outcome {
                Outcome::Notice(notice) => self.notice(cx, report.ticket.meter, notice),
                _ => self.report(cx, *report),
            },
        }
    }
}
