//! Reads, in a partition for each day, and their exceptions.

use std::collections::{BTreeMap, BTreeSet};

use bytes::Bytes;
use smms_model::{
    ChannelDay, Day, Flag, IntervalLength, MeterDay, MeterId, Sequence, Sheet, Source, StoredDay,
    Timestamp,
};
use tokio_postgres::{Row, types::Type};

use super::{
    cells::{Date, Time, big, cell, column, damaged, decoded, encoded, number},
    connection::Connection,
};
use crate::{Result, table::encode};

/// So that an import of any size takes little memory.
const DAYS_PER_COPY: usize = 10_000;

struct Line<'a> {
    numbers: [i64; 2],
    committed: Time,
    source: (&'static str, Option<i64>),
    register: Option<i64>,
    day: Date,
    place: i16,
    scale: [Option<i16>; 2],
    site: [&'a str; 2],
    channel: [Option<&'a str>; 2],
    packed: Option<&'a [u8]>,
    qualities: Option<String>,
    bodies: [Option<Vec<u8>>; 2],
}

fn source_of(source: Source) -> (&'static str, Option<i64>) {
    match source {
        Source::Meter => ("meter", None),
        Source::Validation => ("validation", None),
        Source::Substitution => ("substitution", None),
        Source::Person(entry) => ("person", Some(big(entry.0))),
        Source::Import(entry) => ("import", Some(big(entry.0))),
    }
}

/// NEM12's letters, but that a value which failed validation is `?`.
const fn letter(flag: Flag) -> char {
    match flag {
        Flag::Actual => 'A',
        Flag::Estimate => 'E',
        Flag::Final => 'F',
        Flag::Missing => 'N',
        Flag::Substitute => 'S',
        Flag::Suspect => '?',
    }
}

fn lines<'a>(
    into: &mut Vec<Line<'a>>,
    (committed, data): (Timestamp, &'a MeterDay),
    number: i64,
    texts: &'a [String],
) -> Result<()> {
    let channels = data.channels.iter().map(Some).chain(data.channels.is_empty().then_some(None));
    for (place, channel) in channels.enumerate() {
        let flagged = channel.filter(|it| !it.exceptions().is_empty());
        let whole = flagged.or(channel.filter(|it| it.provenance().is_some()));
        let reads = Some(&data.reads).filter(|it| place == 0 && !it.is_empty());
        into.push(Line {
            numbers: [data.meter.0.into(), number],
            committed: Time(committed),
            source: source_of(data.source),
            register: channel.and_then(ChannelDay::register).map(u64::cast_signed),
            day: Date(data.day),
            place: place as i16,
            scale: [
                channel.map(|it| it.exponent().into()),
                channel.map(|it| it.interval().minutes() as i16),
            ],
            site: [&texts[0], &texts[1]],
            channel: [texts.get(2 + place).map(String::as_str), channel.map(|it| it.unit().word())],
            packed: channel.map(|it| &it.packed()[..]),
            qualities: flagged.map(|it| it.intervals().map(|it| letter(it.quality.flag)).collect()),
            bodies: [whole.map(encode).transpose()?, reads.map(encode).transpose()?],
        });
    }
    Ok(())
}

pub(super) fn write(db: &mut Connection, versions: &[(Timestamp, &MeterDay)]) -> Result<()> {
    let days = Vec::from_iter(
        BTreeSet::from_iter(versions.iter().map(|it| it.1.day)).into_iter().map(Date),
    );
    if !days.is_empty() {
        db.run("SELECT open_day(day) FROM unnest($1::date[]) day", &[&days])?;
    }
    let [long, short, text, bytes] =
        [Type::INT8, Type::INT2, Type::TEXT, Type::BYTEA].map(|it| move || it.clone());
    for versions in versions.chunks(DAYS_PER_COPY) {
        let texts = column(versions, |(_, it)| {
            let suffixes = it.channels.iter().map(|it| it.suffix().to_string());
            Vec::from_iter([it.nmi.to_string(), it.serial.to_string()].into_iter().chain(suffixes))
        });
        let first = cell::<i64>(&db.row("SELECT nextval('read_batches') AS batch", &[])?, "batch")?
            * big(DAYS_PER_COPY);
        let mut rows = Vec::new();
        for ((version, texts), number) in versions.iter().zip(&texts).zip(first..) {
            lines(&mut rows, *version, number, texts)?;
        }
        let types = [
            long(),
            long(),
            Type::TIMESTAMPTZ,
            long(),
            long(),
            Type::DATE,
            short(),
            short(),
            short(),
            text(),
            text(),
            text(),
            text(),
            text(),
            bytes(),
            text(),
            bytes(),
            bytes(),
        ];
        db.copy(("COPY reads FROM STDIN (FORMAT binary)", types), &rows, |it| {
            [
                &it.numbers[0],
                &it.numbers[1],
                &it.committed,
                &it.source.1,
                &it.register,
                &it.day,
                &it.place,
                &it.scale[0],
                &it.scale[1],
                &it.site[0],
                &it.site[1],
                &it.source.0,
                &it.channel[0],
                &it.channel[1],
                &it.packed,
                &it.qualities,
                &it.bodies[0],
                &it.bodies[1],
            ]
        })?;
    }
    Ok(())
}

fn parsed<T: std::str::FromStr>(row: &Row, column: &str) -> Result<T> {
    cell::<&str>(row, column)?.parse().map_err(|_| damaged(column))
}

fn channel(row: &Row) -> Result<Option<ChannelDay>> {
    let Some(packed) = cell::<Option<&[u8]>>(row, "packed")? else { return Ok(None) };
    if let Some(whole) = decoded(row, "body")? {
        return Ok(Some(whole));
    }
    let minutes = cell::<i16>(row, "interval_minutes")? as u32;
    let interval =
        IntervalLength::from_minutes(minutes).map_err(|_| damaged("interval_minutes"))?;
    let (exponent, values) = (cell::<i16>(row, "exponent")? as i8, Bytes::copy_from_slice(packed));
    let day = ChannelDay::from_packed(
        parsed(row, "suffix")?,
        parsed(row, "unit")?,
        exponent,
        interval,
        values,
        &[],
    );
    let register = cell::<Option<i64>>(row, "register")?.map(i64::cast_unsigned);
    Ok(Some(day.map_err(|_| damaged("packed"))?.with_register(register)))
}

fn version(rows: &[Row], day: Day) -> Result<(Timestamp, MeterDay)> {
    let first = &rows[0];
    let entry = || number(first, "source_entry").map(Sequence);
    let source = match cell(first, "source")? {
        "meter" => Source::Meter,
        "validation" => Source::Validation,
        "substitution" => Source::Substitution,
        "person" => Source::Person(entry()?),
        "import" => Source::Import(entry()?),
        _ => return Err(damaged("source")),
    };
    let data = MeterDay {
        meter: MeterId(number(first, "meter")?),
        nmi: parsed(first, "nmi")?,
        serial: parsed(first, "serial")?,
        day,
        channels: rows.iter().filter_map(|row| channel(row).transpose()).collect::<Result<_>>()?,
        source,
        reads: decoded(first, "register_reads")?.unwrap_or_default(),
    };
    Ok((cell::<Time>(first, "committed")?.0, data))
}

pub(super) fn read(db: &mut Connection, day: Day, meters: &[MeterId]) -> Result<Vec<StoredDay>> {
    let sql = "SELECT * FROM reads WHERE day = $1 AND meter = ANY ($2)";
    let mut rows = db.rows(sql, &[&Date(day), &column(meters, |it| i64::from(it.0))])?;
    let order = |row: &Row| (cell::<i64>(row, "number").ok(), cell::<i16>(row, "place").ok());
    rows.sort_by_cached_key(order);
    let mut found = BTreeMap::<MeterId, Vec<StoredDay>>::new();
    for rows in rows.chunk_by(|a, b| order(a).0 == order(b).0) {
        let (committed, data) = version(rows, day)?;
        let versions = found.entry(data.meter).or_default();
        versions.push(StoredDay { data, version: versions.len() as u32 + 1, committed });
    }
    Ok(meters.iter().filter_map(|meter| found.get(meter)).flatten().cloned().collect())
}

pub(super) fn write_sheets(db: &mut Connection, sheets: &[Sheet]) -> Result<()> {
    let sql = "INSERT INTO sheets SELECT * FROM unnest($1::date[], $2::bigint[], $3::boolean[], $4::bytea[])
        ON CONFLICT (day, meter) DO UPDATE SET open = excluded.open, body = excluded.body";
    let last = Vec::from_iter(
        BTreeMap::from_iter(sheets.iter().map(|it| ((it.day, it.meter), it))).into_values(),
    );
    last.chunks(DAYS_PER_COPY).try_for_each(|all| {
        let (days, meters) =
            (column(all, |it| Date(it.day)), column(all, |it| i64::from(it.meter.0)));
        db.run(sql, &[&days, &meters, &column(all, |it| it.has_open()), &encoded(all, |it| *it)?])
    })
}
