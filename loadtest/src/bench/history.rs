//! `restart` and `site`: what a week of stored days costs, beside a smaller store.

use std::{
    path::Path,
    time::{Duration, Instant},
};

use smms_proto::v1;

use super::{
    error::{Result, check},
    fleet::Fleet,
    import, night,
    process::Process,
};

pub(super) const WEEK: i32 = 7;
/// The fleet of the floor of `site`.
pub(super) const SMALL_FLEET: u32 = 1000;
/// Each is asked for once, and the median is the figure.
const SITES: usize = 500;

/// A server that has read and validated each of the fleet's days, and has no collector.
pub(super) async fn stock(program: &Path, folder: &Path, fleet: &Fleet) -> Result<Process> {
    let server = Process::server(program, folder, None).await?;
    import::measure(&server, fleet).await?;
    let (_collector, started) = night::start(&server, fleet).await?;
    night::finish(&server, started).await?;
    Ok(server)
}

/// The seconds from a kill until the next server answers, and that server.
pub(super) async fn restart(server: Process, fleet: &Fleet) -> Result<(Process, f64)> {
    let started = Instant::now();
    let server = server.kill_and_start().await?;
    let status = server.status().await?;
    let seconds = started.elapsed().as_secs_f64();
    let (meters, unread) = (status.meter_count, status.unread_count);
    check((meters, unread) == (fleet.count(), 0), || {
        format!("After a restart there are {meters} meters, and {unread} have a day to read.")
    })?;
    Ok((server, seconds))
}

/// In milliseconds.
pub(super) async fn site(server: &Process, fleet: &Fleet) -> Result<f64> {
    let (nmis, mut times) = (fleet.nmis()?, Vec::<Duration>::new());
    let (first_day, last_day) = (fleet.days.first().to_string(), fleet.days.last().to_string());
    let week = v1::ListDaysRequest { first_day, last_day, ..Default::default() };
    for meter in fleet.scattered().take(SITES) {
        let (nmi, serial) = (nmis[meter].to_string(), fleet.serials[meter]);
        let request = v1::ListDaysRequest { nmi, ..week.clone() };
        let started = Instant::now();
        let days = server.client.reads().list_days(request).await?.into_inner().days;
        times.push(started.elapsed());
        let served = days.iter().filter(|day| day.source() == v1::DaySource::Meter);
        let served = served.flat_map(|day| &day.channels).map(|channel| &channel.runs);
        let held = fleet.days.days().flat_map(|day| fleet.held(serial, day));
        let held = Vec::from_iter(held.map(|channel| v1::Channel::from(&channel).runs));
        check(served.eq(&held), || format!("The week of meter {serial} is not what it held."))?;
    }
    times.sort_unstable();
    Ok(times[times.len() / 2].as_secs_f64() * 1000.0)
}
