//! Reads, in a file for each day that they are of. Each meter's day is one frame.

use std::{
    collections::{BTreeMap, VecDeque},
    sync::{Arc, Mutex},
};

use smms_model::{Day, MeterDay, MeterId, StoredDay, Timestamp};

use crate::{
    Result,
    day_index::{self, ChainLimit, DayIndex, Outline, Place},
    file_id::FileId,
    key,
    medium::lock,
    transaction::Transaction,
    volume::Volume,
};

/// Two months of an export. Each takes 300 KB at most, and about a millisecond to load.
const KEPT_INDEXES: usize = 64;

pub(crate) fn write<'a>(
    transaction: &mut Transaction<'_>,
    time: Timestamp,
    days: impl Iterator<Item = &'a MeterDay>,
    limit: ChainLimit,
) -> Result<()> {
    let mut places: BTreeMap<Day, Vec<Place>> = BTreeMap::new();
    for data in days {
        let extent = transaction.append(FileId::Reads(data.day), &(time, data))?;
        places.entry(data.day).or_default().push(Place::new(data.meter, extent)?);
    }
    places.into_iter().try_for_each(|(day, places)| day_index::add(transaction, day, places, limit))
}

/// Reads days, and keeps the indexes that it loaded last.
#[derive(Default)]
pub(crate) struct DayReader {
    indexes: Mutex<VecDeque<(Day, Arc<DayIndex>)>>,
}

impl DayReader {
    pub(crate) fn read(
        &self,
        volume: &Volume,
        day: Day,
        meters: &[MeterId],
    ) -> Result<Vec<StoredDay>> {
        let view = volume.view();
        let Some(outline) = view.table().get::<Outline>(&key::day(day))? else {
            return Ok(Vec::new());
        };
        let reads = view.reader(FileId::Reads(day));
        let runs = Vec::from_iter(outline.run_files(day).map(|file| view.reader(file)));
        drop(view);

        let index = match self.kept(day).filter(|index| index.outline == outline) {
            Some(index) => index,
            None => self.keep(day, DayIndex::load(outline, &reads, &runs)?),
        };
        let mut found = Vec::with_capacity(meters.len());
        index.find(&runs, meters, |extent, version| {
            let (committed, data) = reads.value(extent)?;
            found.push(StoredDay { data, version, committed });
            Ok(())
        })?;
        Ok(found)
    }

    fn kept(&self, day: Day) -> Option<Arc<DayIndex>> {
        lock(&self.indexes).iter().find(|it| it.0 == day).map(|(_, index)| Arc::clone(index))
    }

    fn keep(&self, day: Day, index: DayIndex) -> Arc<DayIndex> {
        let (index, mut indexes) = (Arc::new(index), lock(&self.indexes));
        indexes.retain(|it| it.0 != day);
        indexes.push_front((day, Arc::clone(&index)));
        indexes.truncate(KEPT_INDEXES);
        index
    }
}
