//! `group`: from the call until the last point has its broadcast.
//!
//! The command is an override to every meter, in place of an emergency limit, which the
//! head-end does not have yet.

use std::time::{Duration, Instant};

use smms_proto::{link::v1 as link, v1};
use tokio_stream::StreamExt;

use super::{
    collector::Collector,
    error::{Result, broken},
    fleet::{Fleet, GROUP, check_done, switching},
    process::Process,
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
    for time in &mut times {
        let on = collector.is_on(fleet.serials[0]) == Some(false);
        let last_arrival = collector.time_broadcasts(fleet.points());
        let started = Instant::now();
        let id = server.client.commands().create_command(request(on)).await?.into_inner().id;
        *time = last_arrival.await.map_err(broken)? - started;
        server.until(|status| status.open_delivery_count == 0).await?;
        progress(&format!("  {time:.1?}; every meter confirmed in {:.1?}.", started.elapsed()));
        let command = server.client.commands().get_command(v1::GetCommandRequest { id }).await?;
        check_done(command.get_ref(), fleet.count())?;
        collector.check_switched(&fleet.serials, on)?;
        server.come_to_rest().await?;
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
        let call = async { Ok(bare.client.commands().create_command(request(false)).await?) };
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

fn request(on: bool) -> v1::CreateCommandRequest {
    let target = v1::Target { groups: vec![GROUP.into()], ..Default::default() };
    v1::CreateCommandRequest { priority: v1::Priority::High.into(), ..switching(on, target) }
}

fn median_millis(mut times: [Duration; RUNS]) -> f64 {
    times.sort_unstable();
    times[RUNS / 2].as_secs_f64() * 1000.0
}
