//! `urgent`: high-priority commands, each from its call until its answer is committed.

use std::{
    pin::pin,
    time::{Duration, Instant},
};

use smms_model::Serial;
use smms_proto::v1;
use smms_rpc::Client;
use tokio::{task::JoinSet, time::interval};

use super::{
    error::{Result, broken},
    fleet::{Fleet, check_done, switching},
    process::Process,
};

/// They go out on time however long the earlier ones take, so a stall counts against every
/// command that falls within it.
const SPACING: Duration = Duration::from_millis(20);
/// With fewer, the 99th percentile is the slowest one.
const IDLE_COMMANDS: u32 = 300;

/// The 99th percentile in milliseconds, from when every point is served until `end`.
pub(super) async fn measure(server: &Process, fleet: &Fleet, end: impl Future) -> Result<f64> {
    server.until(|status| status.served_point_count == status.point_count).await?;
    let (mut end, mut beat, mut calls) = (pin!(end), interval(SPACING), JoinSet::new());
    // No meter has two, so none supersedes another.
    for meter in fleet.scattered() {
        calls.spawn(time_one(server.client.clone(), fleet.serials[meter]));
        beat.tick().await;
        tokio::select! {
            biased;
            _ = &mut end => break,
            () = async {} => {}
        }
    }
    let mut times = calls.join_all().await.into_iter().collect::<Result<Vec<_>>>()?;
    times.sort_unstable();
    Ok(times[(times.len() * 99).div_ceil(100) - 1].as_secs_f64() * 1000.0)
}

pub(super) async fn floor(idle_server: &Process, fleet: &Fleet) -> Result<f64> {
    measure(idle_server, fleet, tokio::time::sleep(SPACING * IDLE_COMMANDS)).await
}

async fn time_one(client: Client, serial: Serial) -> Result<Duration> {
    let target = v1::Target { serials: vec![serial.to_string()], ..Default::default() };
    let priority = v1::Priority::High.into();
    let request = v1::CreateCommandRequest { priority, ..switching(true, target) };
    let started = Instant::now();
    let id = client.commands().create_command(request).await?.into_inner().id;
    let mut watch = client.commands().watch_command(v1::WatchCommandRequest { id }).await?;
    while let Some(command) = watch.get_mut().message().await? {
        if command.finished {
            let time = started.elapsed();
            return check_done(&command, 1).map(|()| time);
        }
    }
    Err(broken("a command's watch ended before the command."))
}
