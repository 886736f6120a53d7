//! `night`: from the collector's connecting until every meter's day is committed.

use std::time::Instant;

use smms_model::Serial;

use super::{
    bare::{self, Block},
    collector::Collector,
    error::{Result, check},
    fleet::Fleet,
    process::Process,
};

/// These two define the floor.
pub(super) const METERS_PER_SYNC: usize = 2000;
const BYTES_PER_VALUE: usize = 2;

/// The collector stays connected until it is dropped.
pub(super) async fn start(server: &Process, fleet: &Fleet) -> Result<(Collector, Instant)> {
    let (unread, meters) = (server.status().await?.unread_count, fleet.count());
    check(unread == meters, || format!("Only {unread} of {meters} meters have a day to read."))?;
    let started = Instant::now();
    Ok((Collector::connect(server, fleet.simulator())?, started))
}

/// The seconds until every day is committed.
pub(super) async fn committed(server: &Process, started: Instant) -> Result<f64> {
    server.until(|status| status.unread_count == 0).await?;
    Ok(started.elapsed().as_secs_f64())
}

/// The seconds until every day is validated too.
pub(super) async fn finish(server: &Process, started: Instant) -> Result<f64> {
    server.until(|status| status.unread_count == 0 && !status.validating).await?;
    let seconds = started.elapsed().as_secs_f64();
    server.come_to_rest().await?;
    Ok(seconds)
}

/// One thread generates, as in the simulator, while others send and write.
pub(super) async fn floor(bare: &Process, fleet: &Fleet) -> Result<f64> {
    let (source, started) = (fleet.clone(), Instant::now());
    let blocks = (0..fleet.serials.len()).step_by(METERS_PER_SYNC).map(move |first| {
        let last = source.serials.len().min(first + METERS_PER_SYNC);
        Block { bytes: block(&source, &source.serials[first..last]).into(), then_sync: true }
    });
    bare::write(bare, blocks).await?;
    Ok(started.elapsed().as_secs_f64())
}

/// Each channel's values stay packed within their two bytes each. Unpacking them would be work
/// that the real path does not do, and so would flatter it.
fn block(fleet: &Fleet, serials: &[Serial]) -> Vec<u8> {
    let mut block = Vec::new();
    for channel in serials.iter().flat_map(|serial| fleet.held(*serial, fleet.days.last())) {
        let (start, room) = (block.len(), channel.interval().per_day() * BYTES_PER_VALUE);
        if block.is_empty() {
            block.reserve(room * fleet.channels_per_meter() * serials.len());
        }
        block.extend_from_slice(channel.packed());
        block.resize(start + room, 0);
    }
    block
}
