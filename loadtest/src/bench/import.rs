//! `fleet_import`: the fleet file, from its first byte until it is committed.

use std::{iter, time::Instant};

use bytes::Bytes;
use smms_proto::v1;

use super::{
    error::{Result, broken, check},
    fleet::Fleet,
    process::Process,
};

/// As `smms fleet import` sends them.
const PIECE_BYTES: usize = 256 << 10;

/// In seconds.
pub(super) async fn measure(server: &Process, fleet: &Fleet) -> Result<f64> {
    let mut rest = Bytes::from(fleet.file()?);
    let pieces = iter::from_fn(move || {
        let data = rest.split_to(rest.len().min(PIECE_BYTES));
        let piece = v1::ImportFleetRequest { data, validate_only: false, last: rest.is_empty() };
        (!piece.data.is_empty()).then_some(piece)
    });
    let started = Instant::now();
    let answer = server.client.fleet().import_fleet(tokio_stream::iter(pieces)).await?;
    let seconds = started.elapsed().as_secs_f64();
    let (added, meters) = (answer.into_inner().added, fleet.count());
    check(added == meters, || format!("The import added {added} meters of {meters}."))?;
    server.come_to_rest().await?;
    Ok(seconds)
}

/// Splits the same file into cells of text, and keeps none.
pub(super) fn floor(fleet: &Fleet) -> Result<f64> {
    let (file, started) = (fleet.file()?, Instant::now());
    let (mut reader, mut row) = (csv::Reader::from_reader(&file[..]), csv::StringRecord::new());
    let mut rows = 0;
    while reader.read_record(&mut row).map_err(broken)? {
        rows += 1;
    }
    check(rows == fleet.count(), || format!("The fleet file has {rows} rows."))?;
    Ok(started.elapsed().as_secs_f64())
}
