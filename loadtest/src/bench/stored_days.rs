//! The night's check: what the server exports is what every meter held.

use std::io::{self, Read};

use bytes::{Buf, Bytes};
use smms_mdff::{Quality, Reader};
use smms_model::{ChannelDay, Serial};
use smms_proto::v1;
use tokio::{sync::mpsc, task::spawn_blocking};

use super::{
    error::{self, Error, Result, broken},
    fleet::Fleet,
    process::Process,
};

/// A million meters' file is gigabytes, so it is compared as it comes.
const PIECES_AHEAD: usize = 16;

pub(super) async fn check(server: &Process, fleet: &Fleet) -> Result<()> {
    let day = fleet.day.to_string();
    let request =
        v1::ExportReadsRequest { first_day: day.clone(), last_day: day, ..Default::default() };
    let mut export = server.client.reads().export_reads(request).await?.into_inner();
    let ((pieces, coming), fleet) = (mpsc::channel(PIECES_AHEAD), fleet.clone());
    let comparing = spawn_blocking(move || compare(&fleet, File { coming, piece: Bytes::new() }));
    while let Some(piece) = export.message().await?
        && pieces.send(piece.data).await.is_ok()
    {}
    drop(pieces);
    comparing.await.map_err(broken)?
}

struct File {
    coming: mpsc::Receiver<Bytes>,
    piece: Bytes,
}

impl Read for File {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.piece.is_empty()
            && let Some(next) = self.coming.blocking_recv()
        {
            self.piece = next;
        }
        (&mut self.piece).reader().read(buffer)
    }
}

fn compare(fleet: &Fleet, file: File) -> Result<()> {
    let (mut reader, per_meter) = (Reader::new(file), fleet.channels_per_meter());
    let mut seen = vec![false; fleet.serials.len() * per_meter];
    // A meter's channels come together, so its day is worked out once.
    let (mut meter, mut held) = (0, fleet.held(fleet.serials[0]));
    let unreadable = |cause| Error::Check(format!("The export cannot be read. {cause}"));
    while let Some(day) = reader.next_day().map_err(unreadable)? {
        let (serial, suffix) = (&day.channel.serial, day.channel.suffix);
        let fault = |what: &str| format!("{suffix} of meter {serial} on {} {what}.", day.date);
        let unknown = || Error::Check(fault("should not be in the export"));
        let serial: Serial = serial.parse().map_err(|_| unknown())?;
        if serial != fleet.serials[meter] {
            meter = fleet.serials.binary_search(&serial).map_err(|_| unknown())?;
            held = fleet.held(serial);
        }
        let channel = held.iter().position(|it| it.suffix() == suffix);
        let channel = channel.filter(|_| day.date == fleet.day.date()).ok_or_else(unknown)?;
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
