//! A command's work in one share.

use std::{collections::BTreeSet, sync::Arc};

use rustc_hash::FxHashMap;
use smms_model::{
    Attempt, AttemptOutcome, Command, Delivery, End, Instruction, MeterId, MeterSet, PointId,
    Progress, ProgressPiece, ProgressWrite, Timestamp, Window,
};

use crate::{Pressure, queue::Rank, upgrade::Place};

/// Above this many targets, a delivery that was done at its first attempt is one bit.
const MAX_TARGETS_IN_DETAIL: u64 = 1000;
/// A command this small costs no more to write whole.
const ALWAYS_WHOLE_TARGETS: u64 = 8;
/// Bounds what a query or a restart must fold.
const MAX_PIECES: u32 = 256;

#[derive(Debug)]
pub(crate) struct Job {
    pub(crate) command: Arc<Command>,
    pub(crate) progress: Progress,
    /// The meters at which it is still the last word, done or not. A broadcast of it
    /// must be able to switch no others.
    pub(crate) word: MeterSet,
    /// Where it may have queue entries or doubts.
    pub(crate) points: BTreeSet<PointId>,
    /// Whether it had open deliveries when it was last sealed.
    pub(crate) was_open: bool,
    /// For an upgrade: the transfers that have begun. It is not stored.
    pub(crate) transfers: FxHashMap<MeterId, Place>,
    /// What it has added to its participant's.
    pub(crate) pressure: Pressure,
    pieces: u32,
    changed_meters: MeterSet,
    changed_points: BTreeSet<PointId>,
}

impl Job {
    pub(crate) fn new(command: Arc<Command>, progress: Progress, pieces: u32) -> Self {
        Self {
            command,
            progress,
            word: MeterSet::new(),
            points: BTreeSet::new(),
            was_open: true,
            transfers: FxHashMap::default(),
            pressure: Pressure::default(),
            pieces,
            changed_meters: MeterSet::new(),
            changed_points: BTreeSet::new(),
        }
    }

    /// When its levels' clocks start. `None` while it is held.
    pub(crate) fn starts(&self) -> Option<Timestamp> {
        self.command.starts(&self.progress.approvals)
    }

    pub(crate) fn is_held(&self) -> bool {
        self.starts().is_none()
    }

    pub(crate) fn is_upgrade(&self) -> bool {
        matches!(self.command.instruction, Instruction::Upgrade { .. })
    }

    /// That of its first attempts.
    pub(crate) fn rank(&self) -> Rank {
        let Command { priority, ref groups, ref campaign, .. } = *self.command;
        let group = !groups.is_empty() || campaign.is_some();
        if self.is_upgrade() { Rank::Transfer { group, priority } } else { Rank::First(priority) }
    }

    /// Every rank that it can wait in.
    pub(crate) fn ranks(&self) -> [Rank; 5] {
        let retry = Rank::Retry(self.command.priority);
        [self.rank(), retry, Rank::Sample, Rank::Confirm, Rank::ConfirmAgain]
    }

    pub(crate) fn touch(&mut self, meters: &MeterSet) {
        self.changed_meters |= meters;
    }

    pub(crate) fn touch_point(&mut self, point: PointId) {
        self.changed_points.insert(point);
    }

    pub(crate) fn delivery(&mut self, meter: MeterId) -> &mut Delivery {
        self.changed_meters.insert(meter.0);
        self.progress.deliveries.entry(meter).or_default()
    }

    pub(crate) fn failures(&self, meter: MeterId) -> u32 {
        self.progress.deliveries.get(&meter).map_or(0, |delivery| delivery.failures)
    }

    pub(crate) fn is_under_way(&self, meter: MeterId) -> bool {
        let last = self.progress.deliveries.get(&meter).and_then(|it| it.attempts.last());
        last.is_some_and(|attempt| matches!(attempt.outcome, AttemptOutcome::UnderWay { .. }))
    }

    /// When it could have reached the meter unanswered, by exchanges that are over
    /// and by broadcasts.
    pub(crate) fn exposure(&self, meter: MeterId, point: PointId) -> Option<Window> {
        let own = self.progress.deliveries.get(&meter).and_then(|delivery| delivery.exposed);
        let aired = self.progress.broadcasts.get(&point).filter(|broadcasts| broadcasts.count > 0);
        let aired = aired.map(|broadcasts| broadcasts.window);
        own.or(aired).map(|window| window.hull(aired))
    }

    /// Whether the meter's log is worth waiting for, once a delivery has ended so. The
    /// command that superseded a disconnection may itself never arrive.
    pub(crate) fn log_can_settle(&self, end: End) -> bool {
        self.command.instruction.leaves_a_trace()
            && matches!(end, End::Unconfirmed { .. } | End::Excluded(_) | End::Superseded { .. })
    }

    pub(crate) fn keeps_details(&self) -> bool {
        self.command.targets.len() <= MAX_TARGETS_IN_DETAIL
    }

    /// Asking is harmless, so a large command's first question to a meter is recorded
    /// only if it goes unanswered. Otherwise confirming a broadcast would write as much
    /// as a million individual commands.
    pub(crate) fn asks_unrecorded(&self, meter: MeterId) -> bool {
        !self.keeps_details() && !self.progress.deliveries.contains_key(&meter)
    }

    /// Records how the meter's exchange, which started at `started`, has ended.
    pub(crate) fn end_attempt(
        &mut self,
        meter: MeterId,
        started: Timestamp,
        outcome: AttemptOutcome,
    ) {
        if self.is_under_way(meter) {
            self.delivery(meter).trouble = None;
            self.delivery(meter)
                .attempts
                .last_mut()
                .into_iter()
                .for_each(|it| it.outcome = outcome);
        } else if !matches!(outcome, AttemptOutcome::Answered(_)) {
            self.delivery(meter).begin(Attempt { started, verification: true, outcome });
        }
    }

    pub(crate) fn note_done(&mut self, meter: MeterId, acted: Timestamp) {
        if self.asks_unrecorded(meter) {
            self.changed_meters.insert(meter.0);
            return;
        }
        let delivery = self.delivery(meter);
        (delivery.done, delivery.exposed) = (Some(acted), None);
        self.prune(meter);
    }

    /// Drops the particulars of a done delivery that was no exception.
    fn prune(&mut self, meter: MeterId) {
        let plain = |it: &Delivery| it.attempt_count <= 1 && it.finding.is_none();
        if !self.keeps_details()
            && !self.is_under_way(meter)
            && self.progress.deliveries.get(&meter).is_some_and(plain)
        {
            self.progress.deliveries.remove(&meter);
        }
    }

    /// What has changed since the last call.
    pub(crate) fn take_update(&mut self) -> ProgressWrite {
        let scope = std::mem::take(&mut self.changed_meters);
        let points = std::mem::take(&mut self.changed_points);
        let live = !self.progress.is_final();
        let open = !self.progress.open.is_empty();
        let was_open = std::mem::replace(&mut self.was_open, open);
        let whole = !live
            || open != was_open
            || !(1..MAX_PIECES).contains(&self.pieces)
            || self.command.targets.len() <= ALWAYS_WHOLE_TARGETS;
        let mut piece = if !live {
            ProgressPiece { scope: None, progress: std::mem::take(&mut self.progress) }
        } else if whole {
            ProgressPiece { scope: None, progress: self.progress.clone() }
        } else {
            let progress = self.progress.restricted(&scope, points);
            ProgressPiece { scope: Some(scope), progress }
        };
        piece.compress();
        let earlier_pieces = self.pieces;
        self.pieces = if whole { 1 } else { self.pieces + 1 };
        ProgressWrite { command: self.command.id, earlier_pieces, piece, live }
    }
}
