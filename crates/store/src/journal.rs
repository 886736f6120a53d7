//! The journal, several entries to a value, and its index by idempotency key.

use std::ops::RangeInclusive;

use smms_model::{Entry, Sequence};

use crate::{JournalPiece, Result, StoreError, key, table::Table, transaction::Transaction};

/// Each key written costs, and so does each entry decoded to reach another. This many
/// commands to one meter fit in one part of a value.
const ENTRIES_PER_VALUE: usize = 16;

pub(crate) fn write(transaction: &mut Transaction<'_>, entries: &[Entry]) -> Result<()> {
    for group in entries.chunks(ENTRIES_PER_VALUE) {
        transaction.put(key::journal(group[0].sequence), &group)?;
    }
    for entry in entries {
        if let Some(command) = entry.command()
            && let Some((key, _)) = &command.key
        {
            transaction.put(key::idempotency(&entry.caller, key), &command.id)?;
        }
    }
    Ok(())
}

/// The entries stored with the one at `sequence`, or the last ones if it lies beyond them.
pub(crate) fn group(table: Table<'_>, sequence: Sequence) -> Result<Vec<Entry>> {
    Ok(table.last(key::JOURNAL, &key::journal(sequence))?.unwrap_or_default())
}

pub(crate) fn piece(table: Table<'_>, from: Sequence) -> Result<Option<JournalPiece>> {
    let Some(key) = table.first_key(&key::journal(from), &key::journal(Sequence(u64::MAX)))? else {
        return Ok(None);
    };
    let number = key[key::JOURNAL.len()..].try_into().map(u64::from_be_bytes);
    let odd = |_| StoreError::DamagedState(format!("the journal has an odd key after {from}"));
    let filed = Sequence(number.map_err(odd)?);
    match table.get(&key) {
        Err(StoreError::DamagedState(_)) => Ok(Some((filed..=filed, None))),
        entries => Ok(Some((filed..=filed, entries?))),
    }
}

pub(crate) fn head(table: Table<'_>) -> Result<Sequence> {
    Ok(group(table, Sequence(u64::MAX))?.last().map_or(Sequence(0), |entry| entry.sequence))
}

/// Newest first. `group` is asked for each value, so that no view is held for long.
pub(crate) fn read(
    range: RangeInclusive<Sequence>,
    limit: usize,
    group: impl Fn(Sequence) -> Result<Vec<Entry>>,
) -> Result<Vec<Entry>> {
    let (mut found, mut next) = (Vec::new(), *range.end());
    while found.len() < limit && next >= *range.start() {
        let entries = group(next)?;
        let Some(first) = entries.first() else { break };
        // Always backwards, even if the numbers were tampered with.
        let before = first.sequence.min(next).0.checked_sub(1);
        let wanted = entries.into_iter().rev().filter(|entry| range.contains(&entry.sequence));
        found.extend(wanted.take(limit - found.len()));
        let Some(before) = before else { break };
        next = Sequence(before);
    }
    Ok(found)
}
