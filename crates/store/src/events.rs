//! Events, in a file for each day of commit.

use smms_model::{Day, Event, StoredEvent, Timestamp, view::Page};

use crate::{
    Result, StoreError, file_id::FileId, frame::Reader, transaction::Transaction, volume::Volume,
};

/// A cursor is a day, the offset of a frame in its file, and a place in that frame.
const PLACE_BITS: u32 = 8;
const OFFSET_BITS: u32 = 39;
const EVENTS_PER_FRAME: usize = 1 << PLACE_BITS;
/// A filter that matches nothing costs one page a few milliseconds.
pub(crate) const MOST_EXAMINED: usize = 50_000;

type Frame = (Timestamp, Vec<Event>);

#[derive(Clone, Copy)]
struct Cursor {
    day: Day,
    offset: u64,
    place: usize,
}

impl Cursor {
    fn pack(self) -> u64 {
        ((self.day.number() as u64) << OFFSET_BITS | self.offset) << PLACE_BITS | self.place as u64
    }

    /// Accepts only the position of an event.
    fn unpack(volume: &Volume, packed: u64) -> Result<Self> {
        let cursor = Self {
            day: Day::from_number((packed >> (OFFSET_BITS + PLACE_BITS)) as i32),
            offset: (packed >> PLACE_BITS) % (1 << OFFSET_BITS),
            place: packed as usize % EVENTS_PER_FRAME,
        };
        let file = volume.view().reader(FileId::Events(cursor.day));
        if file.scars().iter().any(|scar| scar.contains(&cursor.offset)) {
            return Ok(Self { place: 0, ..cursor });
        }
        match file.scan(cursor.offset).next::<Frame>() {
            Ok(Some((_, events))) if cursor.place < events.len() && cursor.pack() == packed => {
                Ok(cursor)
            }
            Ok(_) => Err(StoreError::BadCursor),
            Err(StoreError::Damaged { .. }) => {
                check_up_to(&file, cursor.offset).and(Err(StoreError::BadCursor))
            }
            Err(error) => Err(error),
        }
    }
}

/// Only a walk from the start tells a damaged frame from an offset that never had one.
pub(crate) fn check_up_to(file: &Reader<'_>, offset: u64) -> Result<()> {
    let mut scan = file.scan(0);
    while scan.offset() <= offset && scan.next::<()>()?.is_some() {}
    Ok(())
}

pub(crate) fn write(
    transaction: &mut Transaction<'_>,
    time: Timestamp,
    events: &[&Event],
) -> Result<()> {
    if events.is_empty() {
        return Ok(());
    }
    // If the clock was set back across a restart, an earlier file would hide these
    // from a reader that has passed it.
    let day = transaction
        .volume()
        .view()
        .days_of(FileId::Events, time.day())
        .next_back()
        .unwrap_or(time.day());
    for frame in events.chunks(EVENTS_PER_FRAME) {
        if transaction.append(FileId::Events(day), &(time, frame))?.offset >> OFFSET_BITS > 0 {
            return Err(StoreError::Unstorable("over 512 GB of events in a day"));
        }
    }
    Ok(())
}

pub(crate) fn read(
    volume: &Volume,
    from: Day,
    start: Option<u64>,
    limit: usize,
    keep: &dyn Fn(&StoredEvent) -> bool,
) -> Result<Page<StoredEvent>> {
    let start = match start {
        Some(packed) => Cursor::unpack(volume, packed)?,
        None => Cursor { day: from, offset: 0, place: 0 },
    };
    let view = volume.view();
    let days = view.days_of(FileId::Events, start.day);
    let files = Vec::from_iter(days.map(|day| (day, view.reader(FileId::Events(day)))));
    drop(view);

    let (mut items, mut examined) = (Vec::new(), 0);
    let (mut offset, mut skip) = (start.offset, start.place);
    for (day, file) in files {
        let mut scan = file.scan(offset);
        offset = scan.offset();
        while let Some((committed, events)) = scan.next::<Frame>()? {
            for (place, event) in events.into_iter().enumerate().skip(skip) {
                let position = Cursor { day, offset, place }.pack();
                if items.len() == limit || examined == MOST_EXAMINED {
                    return Ok(Page { items, next: Some(position) });
                }
                examined += 1;
                items.extend(Some(StoredEvent { event, committed, position }).filter(keep));
            }
            (offset, skip) = (scan.offset(), 0);
        }
        offset = 0;
    }
    Ok(Page { items, next: None })
}
