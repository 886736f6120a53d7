//! What has become of a command in one share: sets of meters, with particulars only
//! for those near the wire and for exceptions.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::{
    Approval, Authority, CommandId, Delivery, End, Epoch, MeterId, MeterSet, PointId, Timestamp,
    Window,
};

/// A piece of progress on its way from an engine to the store.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ProgressWrite {
    pub command: CommandId,
    /// How many pieces of this command and share came since the last whole one, that
    /// one included. They are numbered from 0. A whole piece replaces them all.
    pub earlier_pieces: u32,
    pub piece: ProgressPiece,
    /// Whether the share's snapshot should still hold it.
    pub live: bool,
}

/// A command's broadcasts at one point.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Broadcasts {
    /// How many may have left.
    pub count: u8,
    /// When they could be heard.
    pub window: Window,
    /// The ticket of the one in flight.
    pub under_way: Option<(Epoch, u64)>,
    /// No more will leave.
    pub over: bool,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Progress {
    /// Whether the command has come due unheld, and superseded those before it.
    pub due: bool,
    pub approvals: Vec<Approval>,
    /// When it was last restored from a backup, if it can switch something.
    pub restored: Option<Timestamp>,
    /// Deliveries that have not ended.
    pub open: MeterSet,
    /// The others, but for those excluded at acceptance.
    pub ended: BTreeMap<End, MeterSet>,
    /// Deliveries, open or ended, that may have reached their meters and are not settled.
    pub doubt: MeterSet,
    /// Those of the command's sample that are known to have missed its broadcasts.
    pub missed: MeterSet,
    pub deliveries: BTreeMap<MeterId, Delivery>,
    pub broadcasts: BTreeMap<PointId, Broadcasts>,
}

/// A write of progress. A large command is written whole now and then, and
/// between those only where it changed.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ProgressPiece {
    /// The meters that it speaks for. `None` for all: it replaces every earlier piece.
    pub scope: Option<MeterSet>,
    pub progress: Progress,
}

/// A union of runs inserts them one by one, and moves all that follow each.
fn unite(meters: &mut MeterSet, mut more: MeterSet) {
    const FEW: u64 = 100;
    if !meters.is_empty() && more.len() > FEW {
        meters.remove_run_compression();
        more.remove_run_compression();
    }
    *meters |= more;
}

impl ProgressPiece {
    /// Stores runs of meters as runs. A point's meters are mostly consecutive.
    pub fn compress(&mut self) {
        let Progress { open, doubt, ended, .. } = &mut self.progress;
        for meters in [open, doubt].into_iter().chain(ended.values_mut()).chain(&mut self.scope) {
            meters.optimize();
        }
    }
}

impl Progress {
    pub fn end_of(&self, meter: MeterId) -> Option<End> {
        self.ended.iter().find(|(_, meters)| meters.contains(meter.0)).map(|(end, _)| *end)
    }

    /// Whether it was restored, and nobody has let it go on since.
    pub fn awaits_review(&self) -> bool {
        self.restored.is_some_and(|restored| {
            !self
                .approvals
                .iter()
                .any(|it| it.authority == Authority::Review && it.time >= restored)
        })
    }

    /// Whether nothing can change any more.
    pub fn is_final(&self) -> bool {
        self.open.is_empty()
            && self.doubt.is_empty()
            && self.broadcasts.values().all(|broadcasts| broadcasts.under_way.is_none())
    }

    /// The part that concerns `scope`, with the broadcasts at `points`.
    #[must_use]
    pub fn restricted(&self, scope: &MeterSet, points: impl IntoIterator<Item = PointId>) -> Self {
        let ended = self.ended.iter().map(|(end, meters)| (*end, meters & scope));
        let delivery = |meter| Some((meter, self.deliveries.get(&meter)?.clone()));
        let broadcasts = |point| Some((point, *self.broadcasts.get(&point)?));
        Self {
            due: self.due,
            approvals: self.approvals.clone(),
            restored: self.restored,
            open: &self.open & scope,
            ended: ended.filter(|(_, meters)| !meters.is_empty()).collect(),
            doubt: &self.doubt & scope,
            missed: &self.missed & scope,
            deliveries: scope.iter().map(MeterId).filter_map(delivery).collect(),
            broadcasts: points.into_iter().filter_map(broadcasts).collect(),
        }
    }

    /// Drops all that it knows of these meters.
    pub fn forget(&mut self, meters: &MeterSet) {
        self.open -= meters;
        self.doubt -= meters;
        self.missed -= meters;
        self.ended.retain(|_, ended| {
            *ended -= meters;
            !ended.is_empty()
        });
        for meter in meters {
            self.deliveries.remove(&MeterId(meter));
        }
    }

    /// Adds the progress of other meters, such as those of another share.
    pub fn merge(&mut self, other: Self) {
        self.due |= other.due;
        self.restored = self.restored.max(other.restored);
        // A share whose part had ended did not hear of the later ones.
        if other.approvals.len() > self.approvals.len() {
            self.approvals = other.approvals;
        }
        unite(&mut self.open, other.open);
        unite(&mut self.doubt, other.doubt);
        unite(&mut self.missed, other.missed);
        for (end, meters) in other.ended {
            unite(self.ended.entry(end).or_default(), meters);
        }
        self.deliveries.extend(other.deliveries);
        self.broadcasts.extend(other.broadcasts);
    }

    /// Brings it up to date with the next piece that was written.
    pub fn apply(&mut self, piece: ProgressPiece) {
        match piece.scope {
            None => *self = piece.progress,
            Some(scope) => {
                self.forget(&scope);
                self.merge(piece.progress);
            }
        }
    }
}
