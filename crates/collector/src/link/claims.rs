//! The points that a session has asked for, and what the node said.

use std::collections::{BTreeMap, BTreeSet};

use smms_model::{
    PointName,
    link::{Capacity, Claim},
};
use smms_proto::link::v1 as wire;

#[derive(Default)]
pub(super) struct Claims {
    capacities: BTreeMap<PointName, Capacity>,
    unsent: Vec<PointName>,
    unanswered: BTreeSet<PointName>,
    /// With the reason, so that the same one is logged once.
    denied: BTreeMap<PointName, String>,
}

impl Claims {
    /// Claims a point, unless it is claimed already.
    pub(super) fn want(&mut self, point: PointName, capacity: Capacity) {
        if !self.capacities.contains_key(&point) {
            self.capacities.insert(point.clone(), capacity);
            self.unsent.push(point);
        }
    }

    pub(super) fn retry_denied(&mut self) {
        self.unsent.extend(self.denied.keys().filter(|it| !self.unanswered.contains(it)).cloned());
    }

    pub(super) fn take_unsent(&mut self) -> Vec<wire::Claim> {
        self.unanswered.extend(self.unsent.iter().cloned());
        let claim = |point| Some(Claim { capacity: *self.capacities.get(&point)?, point }.into());
        self.unsent.drain(..).filter_map(claim).collect()
    }

    pub(super) fn awaits_answer(&self) -> bool {
        !self.unanswered.is_empty()
    }

    /// What the point was claimed with. `None` if it never was.
    pub(super) fn granted(&mut self, point: &PointName) -> Option<Capacity> {
        self.unanswered.remove(point);
        self.denied.remove(point);
        self.capacities.get(point).copied()
    }

    /// Returns whether that is news.
    pub(super) fn denied(&mut self, point: &PointName, reason: &str) -> bool {
        self.unanswered.remove(point);
        self.capacities.contains_key(point)
            && self.denied.insert(point.clone(), reason.to_owned()).as_deref() != Some(reason)
    }
}
