//! A meter as the registry knows it.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::{Dated, Day, GroupId, PointId, Serial, SiteId, Spec, Timestamp, words::words};

words! {
    /// Only urban meters get a verdict (5.1).
    Area, "an area" {
        Urban = "urban",
        Rural = "rural",
    }
}

words! {
    /// Where a meter is in its life.
    Stage, "a stage" {
        Pending = "pending",
        Operational = "operational",
        Removed = "removed",
    }
}

/// What can change about a meter, and matters to its past days.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct MeterFacts {
    pub site: SiteId,
    pub point: PointId,
    pub area: Area,
    /// Shared, since a fleet has few kinds of meter.
    pub spec: Arc<Spec>,
}

/// The groups that a meter should hold, and others that it may still hold.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Membership {
    /// Ascending.
    pub groups: Vec<GroupId>,
    /// Groups that it has left since it was last known to hold the right ones. Ascending.
    pub former: Vec<GroupId>,
    /// Counts the changes. A meter is registered with version 0, and is taken to hold it.
    pub version: u32,
}

impl Membership {
    /// Meters have little room, and the list travels in one message.
    pub const MAX_GROUPS: usize = 32;

    /// The membership after a change to `groups`, for a meter that has confirmed
    /// version `confirmed`. `None` if that is no change.
    pub fn changed_to(&self, mut groups: Vec<GroupId>, confirmed: u32) -> Option<Self> {
        groups.sort_unstable();
        groups.dedup();
        if groups == self.groups {
            return None;
        }
        let mut former = self.groups.clone();
        if confirmed < self.version {
            former.extend(&self.former);
        }
        former.retain(|group| !groups.contains(group));
        former.sort_unstable();
        Some(Self { groups, former, version: self.version + 1 })
    }
}

/// One device.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Meter {
    pub serial: Serial,
    pub facts: Dated<MeterFacts>,
    pub membership: Arc<Membership>,
    pub installed: Day,
    pub registered: Timestamp,
    pub removed: Option<Timestamp>,
}

impl Meter {
    pub fn stage(&self, time: Timestamp) -> Stage {
        if self.removed.is_some_and(|removed| removed <= time) {
            Stage::Removed
        } else if time.day() < self.installed {
            Stage::Pending
        } else {
            Stage::Operational
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_left_group_is_remembered_until_the_meter_confirms() {
        let [a, b, c] = [0, 1, 2].map(GroupId);
        let first = Membership { groups: vec![a], ..Membership::default() };
        let second = first.changed_to(vec![b], 0).unwrap();
        assert_eq!(second.changed_to(vec![c], 0).unwrap().former, [a, b]);
        assert_eq!(second.changed_to(vec![c], 1).unwrap().former, [b]);
        assert_eq!(second.changed_to(vec![b, b], 0), None);
    }
}
