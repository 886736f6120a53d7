//! `commands`: individual overrides from many callers, until every answer is committed.

use std::{
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering},
    },
    time::{Duration, Instant},
};

use smms_proto::v1;
use tokio::task::JoinSet;

use super::{
    collector::Collector,
    error::{Result, broken, check},
    fleet::{Fleet, check_done, switching},
    process::Process,
};

/// This defines the benchmark. They share a connection, and each has one call under way.
const CALLERS: usize = 64;
/// Thousands of syncs, so that no single one matters.
const SENDING_TIME: Duration = Duration::from_secs(3);
/// The most that the server gives.
const PAGE_SIZE: i32 = 1000;

/// Commands a second. A small fleet takes several rounds, and each is answered before the next
/// begins, so that no command supersedes another.
pub(super) async fn measure(server: &Process, fleet: &Fleet, collector: &Collector) -> Result<f64> {
    let (mut sent, mut spent) = (0, Duration::ZERO);
    while spent < SENDING_TIME {
        let on = collector.is_on(fleet.serials[0]) == Some(false);
        let started = Instant::now();
        let count = round(server, fleet, on, started + (SENDING_TIME - spent)).await?;
        server.until(|status| status.open_delivery_count == 0).await?;
        spent += started.elapsed();
        sent += count;
        collector.check_switched(&fleet.serials[..count], on)?;
    }
    check_newest_done(server, sent).await?;
    server.come_to_rest().await?;
    Ok(sent as f64 / spent.as_secs_f64())
}

pub(super) async fn floor(bare: &Process, fleet: &Fleet) -> Result<f64> {
    let (mut sent, started) = (0, Instant::now());
    while started.elapsed() < SENDING_TIME {
        sent += round(bare, fleet, false, started + SENDING_TIME).await?;
    }
    Ok(sent as f64 / started.elapsed().as_secs_f64())
}

/// Sends to one meter after another until the fleet or the time ends. Returns how many.
async fn round(server: &Process, fleet: &Fleet, on: bool, end: Instant) -> Result<usize> {
    let (next, mut callers) = (Arc::new(AtomicUsize::new(0)), JoinSet::new());
    for _ in 0..CALLERS {
        let (next, serials) = (Arc::clone(&next), Arc::clone(&fleet.serials));
        let mut commands = server.client.commands();
        callers.spawn(async move {
            while Instant::now() < end
                && let Some(serial) = serials.get(next.fetch_add(1, Ordering::Relaxed))
            {
                let target = v1::Target { serials: vec![serial.to_string()], ..Default::default() };
                commands.create_command(switching(on, target)).await?;
            }
            Result::Ok(())
        });
    }
    while let Some(ended) = callers.join_next().await {
        ended.map_err(broken)??;
    }
    Ok(next.load(Ordering::Relaxed).min(fleet.serials.len()))
}

async fn check_newest_done(server: &Process, mut left: usize) -> Result<()> {
    let mut request = v1::ListCommandsRequest { page_size: PAGE_SIZE, ..Default::default() };
    while left > 0 {
        let page = server.client.commands().list_commands(request.clone()).await?.into_inner();
        page.commands.iter().take(left).try_for_each(|command| check_done(command, 1))?;
        left = left.saturating_sub(page.commands.len());
        request.page_token = page.next_page_token;
        let more = !request.page_token.is_empty();
        check(more || left == 0, || format!("{left} accepted commands are not listed."))?;
    }
    Ok(())
}
