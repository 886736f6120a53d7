//! `export`: one day of the whole fleet as NEM12, until it is in a synced file.

use std::{
    fs::File,
    io::{Seek, Write},
    path::Path,
    time::Instant,
};

use bytes::Bytes;
use smms_mdff::{Quality, Reader};
use smms_model::{ChannelDay, Serial};
use smms_proto::v1;
use tokio::{sync::mpsc, task::spawn_blocking};

use super::{
    bare::{self, Block},
    error::{self, Error, Result, broken},
    fleet::Fleet,
    process::Process,
};

const PIECES_AHEAD: usize = 16;
/// As the server sends them.
const PIECE_BYTES: usize = 256 << 10;

/// The seconds, and the file's bytes. The file is checked against the meters, and removed.
pub(super) async fn measure(server: &Process, fleet: &Fleet, within: &Path) -> Result<(f64, u64)> {
    let (mut file, day) = (tempfile::tempfile_in(within).map_err(broken)?, fleet.days.last());
    let (first_day, last_day) = (day.to_string(), day.to_string());
    let request = v1::ExportReadsRequest { first_day, last_day, ..Default::default() };
    let started = Instant::now();
    let mut export = server.client.reads().export_reads(request).await?.into_inner();
    let (pieces, mut coming) = mpsc::channel::<Bytes>(PIECES_AHEAD);
    let writing = spawn_blocking(move || {
        while let Some(piece) = coming.blocking_recv() {
            file.write_all(&piece)?;
        }
        file.sync_data().map(|()| file)
    });
    while let Some(piece) = export.message().await?
        && pieces.send(piece.data).await.is_ok()
    {}
    drop(pieces);
    let mut file = writing.await.map_err(broken)?.map_err(broken)?;
    let (seconds, fleet) = (started.elapsed().as_secs_f64(), fleet.clone());
    let bytes = file.stream_position().map_err(broken)?;
    file.rewind().map_err(broken)?;
    spawn_blocking(move || compare(&fleet, file)).await.map_err(broken)??;
    Ok((seconds, bytes))
}

/// As many bytes, over the same transport into a file, with one sync at the end.
pub(super) async fn floor(bare: &Process, bytes: u64) -> Result<f64> {
    let (piece, started) = (Bytes::from(vec![b'0'; PIECE_BYTES]), Instant::now());
    let blocks = (0..bytes).step_by(PIECE_BYTES).map(move |first| {
        let left = usize::try_from(bytes - first).unwrap_or(usize::MAX);
        Block { bytes: piece.slice(..left.min(PIECE_BYTES)), then_sync: left <= PIECE_BYTES }
    });
    bare::write(bare, blocks).await?;
    Ok(started.elapsed().as_secs_f64())
}

fn compare(fleet: &Fleet, file: File) -> Result<()> {
    let (mut reader, per_meter) = (Reader::new(file), fleet.channels_per_meter());
    let mut seen = vec![false; fleet.serials.len() * per_meter];
    let yesterday = fleet.days.last();
    // A meter's channels come together, so its day is worked out once.
    let (mut meter, mut held) = (0, fleet.held(fleet.serials[0], yesterday));
    let unreadable = |cause| Error::Check(format!("The export cannot be read. {cause}"));
    while let Some(day) = reader.next_day().map_err(unreadable)? {
        let (serial, suffix) = (&day.channel.serial, day.channel.suffix);
        let fault = |what: &str| format!("{suffix} of meter {serial} on {} {what}.", day.date);
        let unknown = || Error::Check(fault("should not be in the export"));
        let serial: Serial = serial.parse().map_err(|_| unknown())?;
        if serial != fleet.serials[meter] {
            meter = fleet.serials.binary_search(&serial).map_err(|_| unknown())?;
            held = fleet.held(serial, yesterday);
        }
        let channel = held.iter().position(|it| it.suffix() == suffix);
        let channel = channel.filter(|_| day.date == yesterday.date()).ok_or_else(unknown)?;
        error::check(same(day, &held[channel]), || fault("is not what the meter held"))?;
        let again = std::mem::replace(&mut seen[meter * per_meter + channel], true);
        error::check(!again, || fault("is in the export twice"))?;
    }
    let missing = seen.iter().filter(|seen| !**seen).count();
    error::check(missing == 0, || format!("The export lacks {missing} channels of {}.", seen.len()))
}

fn same(exported: &smms_mdff::Day, held: &ChannelDay) -> bool {
    // Both are brought to the finer of the two scales.
    let shift = exported.exponent() - i32::from(held.exponent());
    let factor = |shift: i32| 10_u64.saturating_pow(shift.max(0).unsigned_abs());
    let (up, down) = (u128::from(factor(shift)), u128::from(factor(-shift)));
    let values = exported.values.iter().map(|value| Some(u128::from(*value) * up));
    exported.channel.suffix.quantity() == Some(exported.channel.unit.quantity())
        && exported.runs.iter().all(|run| run.quality == Quality::Actual)
        && values.eq(held.values().map(|value| Some(u128::from(value?) * down)))
}
