//! `group`: an emergency limit for every meter, from the call until the last point has its
//! broadcast.

use std::time::{Duration, Instant};

use smms_model::{CapacityLimit, Instruction, LimitMinutes};
use smms_proto::{link::v1 as link, v1};
use tokio_stream::StreamExt;

use super::{
    collector::Collector,
    error::{Result, broken},
    fleet::{Fleet, GROUP, check_done},
    process::{Process, REST},
};

/// The median of five is not moved by two slow syncs. Each run waits for every meter to confirm.
const RUNS: usize = 5;

/// In milliseconds.
pub(super) async fn measure(
    server: &Process,
    fleet: &Fleet,
    collector: &Collector,
    progress: &dyn Fn(&str),
) -> Result<f64> {
    let mut times = [Duration::ZERO; RUNS];
    for (run, time) in times.iter_mut().enumerate() {
        let (limit, request) = limit(run)?;
        let last_arrival = collector.time_broadcasts(fleet.points());
        let started = Instant::now();
        let id = server.client.commands().create_command(request).await?.into_inner().id;
        *time = last_arrival.await.map_err(broken)? - started;
        // Its terminate stays open, until the next limit supersedes it.
        let meters = u64::from(fleet.count());
        server.until(|it| it.open_delivery_count <= meters && it.slots_in_use == 0).await?;
        progress(&format!("  {time:.1?}; every meter confirmed in {:.1?}.", started.elapsed()));
        let command = server.client.commands().get_command(v1::GetCommandRequest { id }).await?;
        check_done(command.get_ref(), fleet.count())?;
        collector.check_limited(&fleet.serials, limit)?;
        tokio::time::sleep(REST).await;
    }
    Ok(median_millis(times))
}

pub(super) async fn floor(bare: &Process, fleet: &Fleet) -> Result<f64> {
    let claims = vec![link::Claim::default(); fleet.points()];
    let claiming = tokio_stream::once(link::ConnectRequest { claims, ..Default::default() });
    let mut link = bare.link().await?;
    let mut orders = link.connect(claiming.chain(tokio_stream::pending())).await?.into_inner();
    let mut next = async || orders.message().await?.ok_or_else(|| broken("the bare link ended."));
    // The answer to the claims.
    next().await?;
    let mut times = [Duration::ZERO; RUNS];
    for time in &mut times {
        let started = Instant::now();
        let call = async { Ok(bare.client.commands().create_command(limit(0)?.1).await?) };
        let arrivals = async {
            for _ in 0..fleet.points() {
                next().await?;
            }
            Result::Ok(started.elapsed())
        };
        (_, *time) = tokio::try_join!(call, arrivals)?;
    }
    Ok(median_millis(times))
}

/// It outlasts any run, and is too high to cut anyone off.
fn limit(run: usize) -> Result<(CapacityLimit, v1::CreateCommandRequest)> {
    let limit = CapacityLimit::new(99_000 - 100 * run as u64, 30).map_err(broken)?;
    let minutes = LimitMinutes::new(1440).map_err(broken)?;
    let instruction = Some(Instruction::StartEmergencyLimit { limit, minutes }.into());
    let target = v1::Target { groups: vec![GROUP.into()], ..Default::default() };
    Ok((
        limit,
        v1::CreateCommandRequest { instruction, target: Some(target), ..Default::default() },
    ))
}

fn median_millis(mut times: [Duration; RUNS]) -> f64 {
    times.sort_unstable();
    times[RUNS / 2].as_secs_f64() * 1000.0
}
