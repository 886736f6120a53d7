//! The registry, the meters' states and keys, and the small records: a row for each.

use std::collections::BTreeMap;

use serde::{Serialize, de::DeserializeOwned};
use smms_model::{
    GroupId, KeyRing, MeterId, MeterState, PointId, RecordWrite, RegistryChange, SiteId,
};

use super::{
    cells::{body, column, encoded, number},
    connection::Connection,
};
use crate::{Result, records::key_of, table::encode};

/// So that an import of any size takes little memory.
const ROWS_PER_STATEMENT: usize = 10_000;
const RECORDS_PER_PIECE: usize = 512;

macro_rules! put {
    ($table:literal) => {
        concat!(
            "INSERT INTO ", $table, " SELECT * FROM unnest($1::bigint[], $2::text[], $3::bigint[], $4::bigint[], $5::bytea[])
            ON CONFLICT (id) DO UPDATE SET (name, site, point, body) = (excluded.name, excluded.site, excluded.point, excluded.body)"
        )
    };
}

macro_rules! page {
    ($table:literal) => {
        concat!("SELECT id, body FROM ", $table, " WHERE id > $1 ORDER BY id LIMIT 10000")
    };
}

/// Of two with one id, the later stands.
fn latest<'a, T>(rows: impl Iterator<Item = (u32, &'a T)>) -> Vec<(u32, &'a T)> {
    Vec::from_iter(BTreeMap::from_iter(rows))
}

fn put_named<'a, T: Serialize + 'a>(
    db: &mut Connection,
    sql: &'static str,
    rows: impl Iterator<Item = (u32, &'a T)>,
    name: impl Fn(&T) -> String,
    places: impl Fn(&T) -> Option<(SiteId, PointId)>,
) -> Result<()> {
    latest(rows).chunks(ROWS_PER_STATEMENT).try_for_each(|rows| {
        db.run(
            sql,
            &[
                &column(rows, |it| i64::from(it.0)),
                &column(rows, |it| name(it.1)),
                &column(rows, |it| places(it.1).map(|it| i64::from(it.0.0))),
                &column(rows, |it| places(it.1).map(|it| i64::from(it.1.0))),
                &encoded(rows, |it| it.1)?,
            ],
        )
    })
}

pub(super) fn write(db: &mut Connection, changes: &[RegistryChange]) -> Result<()> {
    let all = || changes.iter();
    let points = all().flat_map(|it| &it.points).map(|(id, it)| (id.0, it));
    put_named(db, put!("points"), points, |it| it.name.to_string(), |_| None)?;
    let groups = all().flat_map(|it| &it.groups).map(|(id, it)| (id.0, it));
    put_named(db, put!("groups"), groups, |it| it.name.to_string(), |_| None)?;
    let sites = all().flat_map(|it| &it.sites).map(|(id, it)| (id.0, it));
    put_named(db, put!("sites"), sites, |it| it.nmi.to_string(), |_| None)?;
    let meters = all().flat_map(|it| &it.meters).map(|(id, it)| (id.0, it));
    put_named(
        db,
        put!("meters"),
        meters,
        |it| it.serial.to_string(),
        |it| Some((it.facts.now().site, it.facts.now().point)),
    )?;
    let exchanges = all().flat_map(|it| &it.exchanges).map(|(id, it)| (id.0, it));
    put_named(db, put!("exchanges"), exchanges, |_| String::new(), |_| None)
}

fn scan<I, T: DeserializeOwned>(
    db: &mut Connection,
    sql: &'static str,
    id: fn(u32) -> I,
    mut visit: impl FnMut(Vec<(I, T)>),
) -> Result<()> {
    let mut after = -1_i64;
    loop {
        let rows = db.rows(sql, &[&after])?;
        let Some(last) = rows.last() else { return Ok(()) };
        after = number(last, "id")?;
        for rows in rows.chunks(RECORDS_PER_PIECE) {
            visit(
                rows.iter()
                    .map(|row| Ok((id(number(row, "id")?), body(row)?)))
                    .collect::<Result<_>>()?,
            );
        }
    }
}

pub(super) fn read(db: &mut Connection, visit: &mut dyn FnMut(RegistryChange)) -> Result<()> {
    let none = RegistryChange::default;
    scan(db, page!("points"), PointId, |points| visit(RegistryChange { points, ..none() }))?;
    scan(db, page!("groups"), GroupId, |groups| visit(RegistryChange { groups, ..none() }))?;
    scan(db, page!("sites"), SiteId, |sites| visit(RegistryChange { sites, ..none() }))?;
    scan(db, page!("meters"), MeterId, |meters| visit(RegistryChange { meters, ..none() }))?;
    scan(db, page!("exchanges"), MeterId, |exchanges| visit(RegistryChange { exchanges, ..none() }))
}

fn put_by_meter<'a, T: Serialize + 'a>(
    db: &mut Connection,
    sql: &'static str,
    rows: impl Iterator<Item = (MeterId, &'a T)>,
) -> Result<()> {
    latest(rows.map(|(meter, it)| (meter.0, it))).chunks(ROWS_PER_STATEMENT).try_for_each(|rows| {
        db.run(sql, &[&column(rows, |it| i64::from(it.0)), &encoded(rows, |it| it.1)?])
    })
}

pub(super) fn write_states<'a>(
    db: &mut Connection,
    states: impl Iterator<Item = &'a (MeterId, MeterState)>,
) -> Result<()> {
    let sql = "INSERT INTO meter_states SELECT * FROM unnest($1::bigint[], $2::bytea[])
        ON CONFLICT (id) DO UPDATE SET body = excluded.body";
    put_by_meter(db, sql, states.map(|(meter, state)| (*meter, state)))
}

pub(super) fn read_states(
    db: &mut Connection,
    visit: &mut dyn FnMut(MeterId, MeterState),
) -> Result<()> {
    scan(db, page!("meter_states"), MeterId, |all| {
        all.into_iter().for_each(|(meter, state)| visit(meter, state))
    })
}

pub(super) fn write_key_rings<'a>(
    db: &mut Connection,
    rings: impl Iterator<Item = &'a KeyRing>,
) -> Result<()> {
    let sql = "INSERT INTO key_rings SELECT * FROM unnest($1::bigint[], $2::bytea[])
        ON CONFLICT (id) DO UPDATE SET body = excluded.body";
    put_by_meter(db, sql, rings.map(|ring| (ring.meter, ring)))
}

pub(super) fn write_records(db: &mut Connection, writes: &[RecordWrite]) -> Result<()> {
    let mut last = BTreeMap::new();
    for write in writes {
        match write {
            RecordWrite::Put(record) => last.insert(key_of(record), Some(encode(record)?)),
            RecordWrite::Delete(record) => last.insert(key_of(record), None),
        };
    }
    let sql = "WITH given AS (SELECT * FROM unnest($1::bytea[], $2::bytea[]) AS given (key, body)),
        deleted AS (DELETE FROM records WHERE key = ANY (ARRAY (SELECT key FROM given WHERE body IS NULL)))
        INSERT INTO records SELECT * FROM given WHERE body IS NOT NULL
        ON CONFLICT (key) DO UPDATE SET body = excluded.body";
    let (keys, bodies): (Vec<_>, Vec<_>) = last.into_iter().unzip();
    if keys.is_empty() { Ok(()) } else { db.run(sql, &[&keys, &bodies]) }
}
