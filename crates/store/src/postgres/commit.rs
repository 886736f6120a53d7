//! One batch as one transaction.

use std::collections::BTreeMap;

use smms_model::{Day, DayRange, DaySet, FeedPosition, MeterSet, Revision, StoredEvent};

use super::{
    cells::{Date, big, cell, column, decoded, number},
    connection::Connection,
    feeds, journal, nodes, reads, registry, shares,
};
use crate::{Batch, Discard, Result, StoreError, key, table::encode};

/// These locks write nothing, and those who wait for one get it in turn.
pub(super) const LOCK_JOURNAL: &str = "SELECT pg_advisory_xact_lock(hashtext('smms journal'))";
pub(super) const LOCK_DAYS: &str = "SELECT pg_advisory_xact_lock(hashtext('smms days'))";
const SHARE_DAYS: &str = "SELECT pg_advisory_xact_lock_shared(hashtext('smms days'))";

/// A batch with entries must have the journal locked.
pub(super) fn write(db: &mut Connection, node: &str, batch: &Batch) -> Result<()> {
    if let Some(first) = batch.entries.first().map(|it| it.sequence.0) {
        let is_consecutive =
            batch.entries.iter().zip(first..).all(|(it, next)| it.sequence.0 == next);
        let sql = "SELECT WHERE (SELECT coalesce(max(sequence), 0) + 1 FROM journal) = $1";
        db.require(sql, &[&big(first)], move |rows| {
            (is_consecutive && !rows.is_empty()).then_some(()).ok_or(StoreError::Conflict)
        })?;
    }
    let versions = Vec::from_iter(batch.all_days().map(|data| (batch.time, data)));
    let revised = batch.revised(BTreeMap::new());
    if !versions.is_empty() {
        db.run(SHARE_DAYS, &[])?;
    }
    nodes::check_epochs(db, batch)?;

    batch.discard.iter().try_for_each(|it| discard(db, it, |day| revised.contains_key(&day)))?;
    journal::write(db, &batch.entries)?;
    registry::write(db, &batch.registry)?;
    registry::write_records(db, &batch.records)?;
    registry::write_key_rings(db, batch.key_rings.values())?;
    registry::write_states(db, batch.shares.iter().flat_map(|write| &write.meters))?;
    shares::write(db, batch.shares.iter().chain(batch.posting.iter().flat_map(|it| &it.seeds)))?;
    reads::write_sheets(db, &batch.sheets)?;
    reads::write(db, &versions)?;
    append(db, node, batch, revised)
}

/// What is followed in order goes last, since nodes take turns from here to the end.
fn append(
    db: &mut Connection,
    node: &str,
    batch: &Batch,
    revised: BTreeMap<Day, MeterSet>,
) -> Result<()> {
    let events = Vec::from_iter(batch.shares.iter().flat_map(|write| &write.events));
    let post = batch.posting.as_ref().and_then(|it| it.post.as_ref());
    let sql = "WITH moved AS (
            UPDATE head SET events = events + $1, revisions = revisions + $2, filed = greatest(filed, $3),
                posts = posts + ($4::bytea IS NOT NULL)::integer
            RETURNING events - $1 AS events, revisions - $2 AS revisions, posts, filed),
        posted AS (
            INSERT INTO posts SELECT posts, $6, $4, $5 FROM moved WHERE $4 IS NOT NULL
            RETURNING pg_notify('smms', node))
        SELECT events, revisions, filed FROM moved";
    let [orders, changes] = [0, 1].map(|part| post.map(|it| &it[part]));
    let head = db.row(
        sql,
        &[
            &big(events.len()),
            &big(revised.len()),
            &Date(batch.time.day()),
            &orders,
            &changes,
            &node,
        ],
    )?;
    let (last, Date(filed)) = (|name| number::<u64>(&head, name), cell(&head, "filed")?);

    let (committed, after) = (batch.time, last("revisions")?);
    let revision = |((day, meters), next)| {
        (filed, Revision { committed, day, meters, next: FeedPosition(next) })
    };
    feeds::write_revisions(
        db,
        FeedPosition(after),
        &Vec::from_iter(revised.into_iter().zip(after + 1..).map(revision)),
    )?;
    let stored = |(&event, position)| (filed, StoredEvent { event, committed, position });
    feeds::write_events(
        db,
        &Vec::from_iter(events.into_iter().zip(last("events")? + 1..).map(stored)),
    )
}

pub(super) fn deleted_days(db: &mut Connection) -> Result<DaySet> {
    Ok(decoded(&db.row("SELECT body FROM deleted_days", &[])?, "body")?.unwrap_or_default())
}

pub(super) fn write_deleted_days(db: &mut Connection, days: &DaySet) -> Result<()> {
    db.run("UPDATE deleted_days SET body = $1", &[&encode(days)?])
}

fn discard(db: &mut Connection, discard: &Discard, is_written: impl Fn(Day) -> bool) -> Result<()> {
    db.run(
        "DELETE FROM progress WHERE command = ANY ($1)",
        &[&column(&discard.commands, |it| big(it.0))],
    )?;
    for (caller, key, command) in &discard.keys {
        journal::forget_key(db, &key::idempotency(caller, key), command.0)?;
    }
    db.run("DELETE FROM events WHERE filed < $1", &[&Date(discard.events_before)])?;
    let (day, place) = discard.revisions_before;
    db.run("DELETE FROM revisions WHERE filed < $1 AND next <= $2", &[&Date(day), &big(place.0)])?;

    let mut deleted = deleted_days(db)?;
    for &day in discard.days.iter().filter(|day| !is_written(**day)) {
        if cell(&db.row("SELECT delete_day($1) AS had", &[&Date(day)])?, "had")? {
            deleted.insert(DayRange::single(day));
        }
    }
    write_deleted_days(db, &deleted)
}
