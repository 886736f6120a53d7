//! What is followed in the order of commit: events, and the revisions of days.

use smms_model::{Day, FeedPosition, Revision, StoredEvent, view::Page};

use super::{
    cells::{Date, Time, big, body, cell, column, encoded, number},
    connection::Connection,
};
use crate::{Result, StoreError, events::MOST_EXAMINED};

/// Few enough to take little memory, and enough for a filter that matches little.
const EVENTS_PER_STATEMENT: usize = 2000;

/// Each with the day that it is filed under.
pub(super) fn write_events(db: &mut Connection, events: &[(Day, StoredEvent)]) -> Result<()> {
    let sql = "INSERT INTO events SELECT * FROM unnest($1::bigint[], $2::timestamptz[], $3::timestamptz[], $4::date[],
        $5::text[], $6::text[], $7::text[], $8::bigint[], $9::bytea[])";
    events.chunks(EVENTS_PER_STATEMENT).try_for_each(|all| {
        db.run(
            sql,
            &[
                &column(all, |it| big(it.1.position)),
                &column(all, |it| Time(it.1.committed)),
                &column(all, |it| Time(it.1.event.time)),
                &column(all, |it| Date(it.0)),
                &column(all, |it| it.1.event.nmi.to_string()),
                &column(all, |it| it.1.event.serial.to_string()),
                &column(all, |it| it.1.event.occurrence.kind().to_string()),
                &column(all, |it| i64::from(it.1.event.count)),
                &encoded(all, |it| &it.1.event)?,
            ],
        )
    })
}

pub(super) fn events(
    db: &mut Connection,
    (from, start): (Day, Option<u64>),
    limit: usize,
    keep: &dyn Fn(&StoredEvent) -> bool,
) -> Result<Page<StoredEvent>> {
    let first = "SELECT position FROM events WHERE filed >= $1 ORDER BY filed, position LIMIT 1";
    let mut page = Page { items: Vec::new(), next: start };
    if start.is_none() {
        page.next = db
            .rows(first, &[&Date(from)])?
            .first()
            .map(|row| number(row, "position"))
            .transpose()?;
    }
    let (mut examined, mut wanted) = (0, limit.min(EVENTS_PER_STATEMENT));
    while let Some(next) = page.next.take() {
        let sql = "SELECT position, committed, body FROM events WHERE position >= $1 ORDER BY position LIMIT $2";
        let rows = db.rows(sql, &[&big(next), &big(wanted + 1)])?;
        if rows.first().map(|row| number(row, "position")).transpose()? != Some(next) {
            return Err(StoreError::BadCursor);
        }
        for (place, row) in rows.iter().enumerate() {
            let position = number(row, "position")?;
            let is_full = page.items.len() == limit || examined == MOST_EXAMINED;
            if is_full || place == wanted {
                page.next = Some(position);
                if is_full {
                    return Ok(page);
                }
                break;
            }
            examined += 1;
            let committed = cell::<Time>(row, "committed")?.0;
            page.items
                .extend(Some(StoredEvent { event: body(row)?, committed, position }).filter(keep));
        }
        wanted = EVENTS_PER_STATEMENT;
    }
    Ok(page)
}

/// They follow the place `after`, each with the day that it is filed under.
pub(super) fn write_revisions(
    db: &mut Connection,
    after: FeedPosition,
    all: &[(Day, Revision)],
) -> Result<()> {
    if all.is_empty() {
        return Ok(());
    }
    let sql = "INSERT INTO revisions
        SELECT next, lag(next, 1, $6::bigint) OVER (ORDER BY next), committed, filed, day, body
        FROM unnest($1::bigint[], $2::timestamptz[], $3::date[], $4::date[], $5::bytea[])
            AS given (next, committed, filed, day, body)";
    db.run(
        sql,
        &[
            &column(all, |it| big(it.1.next.0)),
            &column(all, |it| Time(it.1.committed)),
            &column(all, |it| Date(it.0)),
            &column(all, |it| Date(it.1.day)),
            &encoded(all, |it| &it.1.meters)?,
            &big(after.0),
        ],
    )
}

pub(super) fn revisions_end(db: &mut Connection) -> Result<FeedPosition> {
    number(&db.row("SELECT revisions FROM head", &[])?, "revisions").map(FeedPosition)
}

/// Within a snapshot. The start of the feed stands for the first that is kept.
pub(super) fn revisions(
    db: &mut Connection,
    from: FeedPosition,
    limit: usize,
) -> Result<Vec<Revision>> {
    let sql = "SELECT * FROM revisions WHERE next > $1 ORDER BY next LIMIT $2";
    let rows = db.rows(sql, &[&big(from.0), &big(limit.max(1))])?;
    let expected = match rows.first() {
        Some(row) => FeedPosition(number(row, "previous")?),
        None => revisions_end(db)?,
    };
    if from != expected && from != FeedPosition::default() {
        return Err(StoreError::BadCursor);
    }
    let revision = |row| {
        let (Time(committed), Date(day)) = (cell(row, "committed")?, cell(row, "day")?);
        Ok(Revision {
            committed,
            day,
            meters: body(row)?,
            next: FeedPosition(number(row, "next")?),
        })
    };
    rows.iter().take(limit).map(revision).collect()
}
