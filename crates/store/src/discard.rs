//! Deleting what retention no longer keeps.

use smms_model::{Caller, CommandId, Day, DayRange, DaySet, FeedPosition, IdempotencyKey};

use crate::{
    Batch, Result, day_index::Outline, file_id::FileId, key, medium::lock, revisions,
    transaction::Transaction, volume::Volume,
};

/// What a commit deletes. Files that a backup is copying go when it has ended.
#[derive(Debug, Default, PartialEq)]
pub struct Discard {
    /// Their reads and exceptions, unless the same commit writes a version.
    pub days: Vec<Day>,
    /// The events that were committed before this day.
    pub events_before: Day,
    /// The revisions that were committed before this day, as far as whole files lie before the place.
    pub revisions_before: (Day, FeedPosition),
    /// Their progress.
    pub commands: Vec<CommandId>,
    /// Each, if it still names that command.
    pub keys: Vec<(Caller, IdempotencyKey, CommandId)>,
}

pub(crate) fn write(transaction: &mut Transaction<'_>, batch: &Batch) -> Result<()> {
    let Some(discard) = &batch.discard else { return Ok(()) };
    discard.commands.iter().try_for_each(|id| transaction.delete_all(&key::progress(*id)))?;
    for (caller, key, id) in &discard.keys {
        let key = key::idempotency(caller, key);
        if transaction.get(&key)? == Some(*id) {
            transaction.delete(key);
        }
    }
    let volume = transaction.volume();
    let mut files = older(volume, FileId::Events, discard.events_before);
    let (day, position) = discard.revisions_before;
    files.extend(older(volume, FileId::Revisions, day.min(revisions::file_of(position))));

    let mut deleted: DaySet = transaction.get(key::DELETED_DAYS)?.unwrap_or_default();
    for &day in discard.days.iter().filter(|day| batch.all_days().all(|it| it.day != **day)) {
        let Some(outline) = transaction.get::<Outline>(&key::day(day))? else { continue };
        files.extend(outline.run_files(day).chain([FileId::Reads(day)]));
        transaction.delete(key::day(day));
        for prefix in [key::SHEETS, key::OPEN_SHEETS] {
            transaction.delete_all(&key::sheets_of(prefix, day))?;
        }
        deleted.insert(DayRange::single(day));
        transaction.put(key::DELETED_DAYS, &deleted)?;
    }
    for file in files {
        transaction.retire(file);
        let mut health = lock(&volume.health);
        if health.forget(file) {
            transaction.put(key::HEALTH, &*health)?;
        }
    }
    Ok(())
}

/// The last file of a kind stays, since it is the one that is appended to.
fn older(volume: &Volume, kind: fn(Day) -> FileId, before: Day) -> Vec<FileId> {
    let mut days = Vec::from_iter(volume.view().days_of(kind, Day::MIN));
    days.pop();
    days.into_iter().take_while(|day| *day < before).map(kind).collect()
}

/// Up to `limit` commands from `from` on that have progress.
pub(crate) fn kept_commands(
    volume: &Volume,
    from: CommandId,
    limit: usize,
) -> Result<Vec<CommandId>> {
    let end = key::progress(CommandId(u64::MAX));
    let id = |key: &[u8]| key[key::PROGRESS.len()..].first_chunk().copied().map(u64::from_be_bytes);
    let pairs = volume.pairs.page(&key::progress(from), &end, limit)?;
    let mut ids = Vec::from_iter(pairs.iter().filter_map(|(key, _)| id(key)).map(CommandId));
    ids.dedup();
    Ok(ids)
}
