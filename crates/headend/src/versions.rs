//! Decides which collected days become new versions: an equal repeat changes nothing.

use smms_engine::Collected;
use smms_model::MeterDay;
use smms_store::Store;

use crate::error::Result;

/// Everything sealed earlier must be in the store.
pub(crate) fn new_versions(store: &dyn Store, collected: Vec<Collected>) -> Result<Vec<MeterDay>> {
    let mut kept: Vec<MeterDay> = Vec::with_capacity(collected.len());
    for Collected { day, first } in collected {
        if first || !is_repeat(store, &kept, &day)? {
            kept.push(day);
        }
    }
    Ok(kept)
}

fn is_repeat(store: &dyn Store, unwritten: &[MeterDay], day: &MeterDay) -> Result<bool> {
    let stored = store.days(day.day, &[day.meter])?;
    let unwritten = unwritten.iter().filter(|it| (it.meter, it.day) == (day.meter, day.day));
    let versions: Vec<&MeterDay> = stored.iter().map(|it| &it.data).chain(unwritten).collect();
    Ok(day.channels.iter().all(|channel| {
        let mut newest_first = versions.iter().rev().flat_map(|version| &version.channels);
        newest_first.find(|it| it.suffix() == channel.suffix()) == Some(channel)
    }))
}
