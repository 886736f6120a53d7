//! What is followed in the order of commit: events, and the revisions of days.

use smms_model::{Day, FeedPosition, Revision, StoredEvent, view::Page};
use tokio_postgres::types::Type;

use super::{
    cells::{Date, Time, big, body, cell, column, encoded, number},
    connection::Connection,
};
use crate::{Result, StoreError, events::MOST_EXAMINED, table::encode};

/// A filter that matches little reads this many at a time.
const EVENTS_PER_READ: usize = 2000;

/// Each with the day that it is filed under.
pub(super) fn write_events(db: &mut Connection, events: &[(Day, StoredEvent)]) -> Result<()> {
    let line = |(filed, StoredEvent { event, committed, position }): &(Day, StoredEvent)| {
        let texts =
            [event.nmi.to_string(), event.serial.to_string(), event.occurrence.kind().to_string()];
        let numbers = [big(*position), event.count.into()];
        Ok((numbers, [Time(*committed), Time(event.time)], Date(*filed), texts, encode(event)?))
    };
    let (time, text) = (|| Type::TIMESTAMPTZ, || Type::TEXT);
    let types =
        [Type::INT8, time(), time(), Type::DATE, text(), text(), text(), Type::INT8, Type::BYTEA];
    let rows = events.iter().map(line).collect::<Result<Vec<_>>>()?;
    db.copy(
        ("COPY events FROM STDIN (FORMAT binary)", types),
        &rows,
        |(numbers, times, filed, texts, body)| {
            [
                &numbers[0],
                &times[0],
                &times[1],
                filed,
                &texts[0],
                &texts[1],
                &texts[2],
                &numbers[1],
                body,
            ]
        },
    )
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
    let (mut examined, mut wanted) = (0, limit.min(EVENTS_PER_READ));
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
        wanted = EVENTS_PER_READ;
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
