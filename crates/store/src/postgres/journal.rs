//! The journal, and its indexes by idempotency key and by allocation.

use std::ops::RangeInclusive;

use smms_model::{Change, Entry, Participant, Sequence};

use super::{
    cells::{Time, big, bodies, body, column, encoded, number},
    connection::Connection,
    pool::Pool,
};
use crate::{JournalPiece, Result, key};

/// Few enough that a damaged one costs the audit little.
const ENTRIES_PER_PIECE: i64 = 256;

/// The key that an entry can be found by.
pub(super) fn key_of(entry: &Entry) -> Option<Vec<u8>> {
    match &entry.change {
        Change::NmisAllocated(it) => {
            Some(key::allocation_by_key(&entry.caller, &it.key.as_ref()?.0))
        }
        _ => Some(key::idempotency(&entry.caller, &entry.command()?.key.as_ref()?.0)),
    }
}

pub(super) fn write(db: &mut Connection, entries: &[Entry]) -> Result<()> {
    if entries.is_empty() {
        return Ok(());
    }
    let sql = "WITH entries AS (
            SELECT * FROM unnest($1::bigint[], $2::timestamptz[], $3::text[], $4::text[], $5::text[], $6::bytea[], $7::bytea[])
                AS given (sequence, time, participant, caller, action, body, key)),
        keys AS (
            INSERT INTO idempotency_keys SELECT key, max(sequence) FROM entries WHERE key IS NOT NULL GROUP BY key
            ON CONFLICT (key) DO UPDATE SET sequence = excluded.sequence)
        INSERT INTO journal SELECT sequence, time, participant, caller, action, body FROM entries";
    db.run(
        sql,
        &[
            &column(entries, |it| big(it.sequence.0)),
            &column(entries, |it| Time(it.time)),
            &column(entries, |it| it.caller.participant().map(|it| it.to_string())),
            &column(entries, |it| it.caller.name.to_string()),
            &column(entries, |it| it.account.action.clone()),
            &encoded(entries, |it| it)?,
            &column(entries, key_of),
        ],
    )?;
    for entry in entries {
        if let Change::NmisAllocated(allocation) = &entry.change {
            let holder = allocation.holder.as_ref().map(Participant::as_str);
            db.run("INSERT INTO allocations VALUES ($1, $2)", &[&big(entry.sequence.0), &holder])?;
        }
    }
    Ok(())
}

pub(super) fn forget_key(db: &mut Connection, key: &[u8], entry: u64) -> Result<()> {
    db.run("DELETE FROM idempotency_keys WHERE key = $1 AND sequence = $2", &[&key, &big(entry)])
}

pub(super) fn read(
    pool: &Pool,
    range: RangeInclusive<Sequence>,
    limit: usize,
) -> Result<Vec<Entry>> {
    let sql =
        "SELECT body FROM journal WHERE sequence BETWEEN $1 AND $2 ORDER BY sequence DESC LIMIT $3";
    bodies(pool.rows(sql, &[&big(range.start().0), &big(range.end().0), &big(limit)])?)
}

/// It ends before a gap or a damaged entry, so that each begins a piece.
pub(super) fn piece(pool: &Pool, from: Sequence) -> Result<Option<JournalPiece>> {
    let sql = "SELECT sequence, body FROM journal WHERE sequence >= $1 ORDER BY sequence LIMIT $2";
    let rows = pool.rows(sql, &[&big(from.0), &ENTRIES_PER_PIECE])?;
    let Some(first) = rows.first().map(|row| number(row, "sequence")).transpose()? else {
        return Ok(None);
    };
    let in_turn = rows
        .iter()
        .zip(first..)
        .take_while(|(row, wanted)| number::<u64>(row, "sequence").ok() == Some(*wanted));
    let entries = Vec::from_iter(in_turn.map_while(|(row, _)| body(row).ok()));
    let filed = Sequence(first)..=Sequence(first + entries.len().saturating_sub(1) as u64);
    Ok(Some((filed, Some(entries).filter(|it| !it.is_empty()))))
}

pub(super) fn find(pool: &Pool, key: &[u8]) -> Result<Option<u64>> {
    let rows = pool.rows("SELECT sequence FROM idempotency_keys WHERE key = $1", &[&key])?;
    rows.first().map(|row| number(row, "sequence")).transpose()
}

pub(super) fn last_allocation(
    pool: &Pool,
    holder: Option<Participant>,
    newest: Sequence,
) -> Result<Option<Sequence>> {
    let sql = "SELECT sequence FROM allocations WHERE sequence <= $2 AND ($1::text IS NULL OR holder = $1)
        ORDER BY sequence DESC LIMIT 1";
    let rows = pool.rows(sql, &[&holder.as_ref().map(Participant::as_str), &big(newest.0)])?;
    rows.first().map(|row| number(row, "sequence").map(Sequence)).transpose()
}
