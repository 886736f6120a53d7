//! Decides which collected days become new versions: an equal repeat changes nothing.

use std::collections::{BTreeMap, BTreeSet};

use smms_engine::Collected;
use smms_model::{ChannelDay, Day, MeterDay, MeterId};
use smms_store::Store;

use crate::error::Result;

/// Everything sealed earlier must be in the store.
pub(crate) fn new_versions(store: &dyn Store, collected: Vec<Collected>) -> Result<Vec<MeterDay>> {
    let mut repeated: BTreeMap<Day, BTreeSet<MeterId>> = BTreeMap::new();
    for Collected { day, .. } in collected.iter().filter(|it| !it.first) {
        repeated.entry(day.day).or_default().insert(day.meter);
    }
    // The channels of every version, oldest first, for the days that may be repeats.
    let mut known: BTreeMap<(Day, MeterId), Vec<ChannelDay>> = BTreeMap::new();
    for (day, meters) in repeated {
        known.extend(meters.iter().map(|meter| ((day, *meter), Vec::new())));
        for stored in store.days(day, &Vec::from_iter(meters))? {
            known.entry((day, stored.data.meter)).or_default().extend(stored.data.channels);
        }
    }
    let is_new = |Collected { day, first }: &Collected| {
        let Some(known) = known.get_mut(&(day.day, day.meter)) else { return true };
        let is_latest =
            |it: &ChannelDay| known.iter().rfind(|old| old.suffix() == it.suffix()) == Some(it);
        let new = *first || !day.channels.iter().all(is_latest);
        known.extend(day.channels.iter().cloned());
        new
    };
    Ok(collected.into_iter().filter(is_new).map(|it| it.day).collect())
}
