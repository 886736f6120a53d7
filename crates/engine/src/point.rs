//! What an engine keeps for one collection point.

use std::collections::{BTreeMap, BTreeSet};

use smms_model::{
    CommandId, MeterId, MeterSet,
    link::{Capacity, SessionId},
};

use crate::{broadcast::Airborne, chores::Chores, flight::Flight, queue::Queue, slots::Slots};

#[derive(Debug, Default)]
pub(crate) struct Point {
    /// The collector that serves it.
    pub(crate) link: Option<(SessionId, Capacity)>,
    pub(crate) slots: Slots,
    pub(crate) queue: Queue,
    pub(crate) chores: Chores,
    /// A meter has one exchange under way at a time.
    pub(crate) flights: BTreeMap<MeterId, Flight>,
    pub(crate) airborne: Vec<Airborne>,
    /// Commands that a meter's log here could settle.
    pub(crate) doubts: BTreeSet<CommandId>,
    /// At least the meters that are in doubt for any of those. A dead meter keeps many commands
    /// there for a week, which the other meters' answers need not go through.
    pub(crate) suspected: MeterSet,
}

pub(crate) fn pop_first(meters: &mut MeterSet) -> Option<MeterId> {
    let first = meters.min()?;
    meters.remove(first);
    Some(MeterId(first))
}

pub(crate) fn only(meter: MeterId) -> MeterSet {
    MeterSet::from([meter.0])
}

pub(crate) fn set_member(meters: &mut MeterSet, meter: MeterId, is_member: bool) {
    if is_member {
        meters.insert(meter.0);
    } else {
        meters.remove(meter.0);
    }
}
