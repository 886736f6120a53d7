//! The meters' states, as a log in which the later holds.
//!
//! Folding a million states at once would stall a commit. So a long log is set aside,
//! and each commit then walks a little further back through it, and copies to the new
//! log the states of the meters that are not there yet.

use serde::{Deserialize, Serialize};
use smms_model::{MeterId, MeterSet, MeterState};

use crate::{
    Result,
    file_id::FileId,
    frame::{Extent, HEADER_BYTES, Reader},
    key, table,
    transaction::Transaction,
    volume::Volume,
};

/// About 40 KB: the least that a step of a fold reads.
const STATES_PER_FRAME: usize = 1024;
/// A fold reads this many bytes for each that is written, so it ends before the next is due.
const FOLD_PACE: u64 = 8;
/// Each frame ends with its length, so that a log can be walked backwards.
const TRAILER_BYTES: u64 = 4;

type States = Vec<(MeterId, MeterState)>;

#[derive(Default, Serialize, Deserialize)]
struct Log {
    generation: u32,
    /// Whether the generation before is still being folded into this one.
    folding: bool,
    /// The length at the end of the last fold.
    folded: u64,
}

/// How far a fold has come. A restart begins the walk again, which copies nothing twice.
pub(crate) struct Fold {
    /// The old log is done from here on.
    offset: u64,
    in_new_log: MeterSet,
}

/// A fold starts when the log is over `fold_bytes` long, and has doubled since the last.
pub(crate) fn write(
    transaction: &mut Transaction<'_>,
    states: &[&(MeterId, MeterState)],
    fold: &mut Option<Fold>,
    fold_bytes: u64,
) -> Result<()> {
    if states.is_empty() {
        return Ok(());
    }
    let mut log: Log = transaction.get(key::METER_LOG)?.unwrap_or_default();
    let length = transaction.length(FileId::Meters(log.generation));
    if !log.folding && length > fold_bytes.max(2 * log.folded) {
        log = Log { generation: log.generation + 1, folding: true, folded: 0 };
        transaction.put(key::METER_LOG, &log)?;
    }
    let file = FileId::Meters(log.generation);
    let written = append(transaction, file, states)?;
    if !log.folding {
        return Ok(());
    }

    let old = transaction.reader(FileId::Meters(log.generation - 1));
    let mut walk = fold.take().map_or_else(|| Fold::begin(&old, &transaction.reader(file)), Ok)?;
    walk.in_new_log.extend(states.iter().map(|(meter, _)| meter.0));
    append(transaction, file, &walk.step(&old, FOLD_PACE * written)?)?;
    if walk.offset > 0 {
        *fold = Some(walk);
        return Ok(());
    }
    transaction.retire(old.file);
    let folded = transaction.length(file);
    transaction.put(key::METER_LOG, &Log { folding: false, folded, ..log })
}

/// Returns how many bytes that took.
fn append(
    transaction: &mut Transaction<'_>,
    file: FileId,
    states: &[impl Serialize],
) -> Result<u64> {
    let mut written = 0;
    for frame in states.chunks(STATES_PER_FRAME) {
        let extent = transaction.append_with(file, |buffer| {
            let start = buffer.len();
            table::encode_onto(buffer, &frame)?;
            let length = (HEADER_BYTES + buffer.len() - start) as u64 + TRAILER_BYTES;
            buffer.extend((length as u32).to_be_bytes());
            Ok(())
        })?;
        written += u64::from(extent.length);
    }
    Ok(written)
}

impl Fold {
    fn begin(old: &Reader<'_>, new: &Reader<'_>) -> Result<Self> {
        let mut in_new_log = MeterSet::new();
        replay(new, &mut |meter, _| _ = in_new_log.insert(meter.0))?;
        Ok(Self { offset: old.length, in_new_log })
    }

    /// Walks back at least `bytes`, and returns the states that still hold.
    fn step(&mut self, old: &Reader<'_>, bytes: u64) -> Result<States> {
        let (goal, mut kept) = (self.offset.saturating_sub(bytes), States::new());
        while self.offset > goal {
            let trailer = old.bytes(self.offset.saturating_sub(TRAILER_BYTES), TRAILER_BYTES)?;
            let length = trailer.iter().fold(0, |sum, byte| sum << 8 | u32::from(*byte));
            self.offset = self.offset.saturating_sub(length.into());
            let states: States = old.value(Extent { offset: self.offset, length })?;
            kept.extend(states.into_iter().rev().filter(|it| self.in_new_log.insert(it.0.0)));
        }
        Ok(kept)
    }
}

pub(crate) fn read(volume: &Volume, visit: &mut dyn FnMut(MeterId, MeterState)) -> Result<()> {
    let view = volume.view();
    let log: Log = view.table().get(key::METER_LOG)?.unwrap_or_default();
    let generations = log.generation - u32::from(log.folding)..=log.generation;
    let files = Vec::from_iter(generations.map(|number| view.reader(FileId::Meters(number))));
    drop(view);
    files.iter().try_for_each(|file| replay(file, visit))
}

fn replay(file: &Reader<'_>, visit: &mut dyn FnMut(MeterId, MeterState)) -> Result<()> {
    let mut scan = file.scan(0);
    while let Some(states) = scan.next::<States>()? {
        states.into_iter().for_each(|(meter, state)| visit(meter, state));
    }
    Ok(())
}
