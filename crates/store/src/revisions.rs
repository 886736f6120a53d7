//! Which days each commit wrote, in a file for each day of commit.

use std::collections::BTreeMap;

use smms_model::{Day, FeedPosition, MeterSet, Revision, Timestamp};

use crate::{
    Result, StoreError, events::check_up_to, file_id::FileId, transaction::Transaction,
    volume::Volume,
};

/// A position is a day of commit, and an offset in its file.
const OFFSET_BITS: u32 = 40;

type Frame = (Timestamp, Day, MeterSet);

fn position(file: Day, offset: u64) -> FeedPosition {
    FeedPosition((file.number() as u64) << OFFSET_BITS | offset)
}

/// The file that a position is in.
pub(crate) fn file_of(position: FeedPosition) -> Day {
    Day::from_number((position.0 >> OFFSET_BITS) as i32)
}

pub(crate) fn write(
    transaction: &mut Transaction<'_>,
    time: Timestamp,
    written: BTreeMap<Day, MeterSet>,
) -> Result<()> {
    if written.is_empty() {
        return Ok(());
    }
    // As with events, a clock that was set back must not hide these from a reader.
    let latest = transaction.volume().view().days_of(FileId::Revisions, time.day()).next_back();
    let file = FileId::Revisions(latest.unwrap_or(time.day()));
    for (day, meters) in written {
        transaction.append(file, &(time, day, meters))?;
    }
    Ok(())
}

pub(crate) fn end(volume: &Volume) -> FeedPosition {
    let view = volume.view();
    let last = view.days_of(FileId::Revisions, Day::from_number(0)).next_back();
    let end = last.map(|day| position(day, view.reader(FileId::Revisions(day)).length));
    end.unwrap_or_default()
}

pub(crate) fn read(volume: &Volume, from: FeedPosition, limit: usize) -> Result<Vec<Revision>> {
    let first = file_of(from);
    let start = from.0 % (1 << OFFSET_BITS);
    let view = volume.view();
    if position(first, start) != from || start > view.reader(FileId::Revisions(first)).length {
        return Err(StoreError::BadCursor);
    }
    let days = view.days_of(FileId::Revisions, first);
    let files = Vec::from_iter(days.map(|day| (day, view.reader(FileId::Revisions(day)))));
    drop(view);

    let mut found = Vec::new();
    for (file, reader) in files {
        let mut scan = reader.scan(if file == first { start } else { 0 });
        while found.len() < limit {
            match scan.next::<Frame>() {
                Ok(Some((committed, day, meters))) => {
                    let next = position(file, scan.offset());
                    found.push(Revision { committed, day, meters, next });
                }
                Ok(None) => break,
                Err(StoreError::Damaged { .. }) if position(file, scan.offset()) == from => {
                    return check_up_to(&reader, start).and(Err(StoreError::BadCursor));
                }
                Err(error) => return Err(error),
            }
        }
    }
    Ok(found)
}
