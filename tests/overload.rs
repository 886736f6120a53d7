//! Far more than the server can take. With `--nocapture`, each test prints what it took.

use std::{
    collections::BTreeSet,
    fs,
    time::{Duration, Instant},
};

use smms_proto::v1;
use smms_rpc::Client;
use tokio::{task::JoinSet, time::sleep};
use tonic::{Code, Status};
use tonic_types::StatusExt;

use crate::{
    host::{Host, Process, WITHOUT_CAPS},
    load::supply,
};

const CALLS_PER_CONNECTION: usize = 1000;
const METERS_PER_POINT: usize = 2500;
/// As many as the server has room for.
const FOLLOWERS: usize = 100;

fn setting(name: &str, default: usize) -> usize {
    std::env::var(name).map_or(default, |value| value.parse().expect(name))
}

fn peak(process: &Option<Process>) -> String {
    let status = fs::read_to_string(format!("/proc/{}/status", process.as_ref().unwrap().0.id()));
    let line = status.iter().flat_map(|it| it.lines()).find_map(|it| it.strip_prefix("VmHWM:"));
    line.unwrap_or("unknown").trim().to_owned()
}

#[track_caller]
fn assert_told_to_retry(refusal: &Status) {
    assert_eq!(refusal.code(), Code::ResourceExhausted, "{refusal}");
    assert!(refusal.get_details_retry_info().is_some());
}

/// The time until a reconnection is done.
async fn reconnect(client: &Client, serial: &str) -> Duration {
    let (started, mut commands) = (Instant::now(), client.commands());
    let id = commands.create_command(supply(serial, true, 600)).await.unwrap().into_inner().id;
    let mut watch = commands.watch_command(v1::WatchCommandRequest { id }).await.unwrap();
    while let Some(command) = watch.get_mut().message().await.unwrap() {
        if command.finished {
            assert_eq!(command.states[0].state(), v1::DeliveryState::Done);
            return started.elapsed();
        }
    }
    panic!("the watch ended first");
}

/// `SMMS_CALLS` sets how many, by default three times what the server lets in at once.
#[tokio::test(flavor = "multi_thread")]
async fn the_excess_is_refused_with_a_hint_and_a_reconnection_gets_through() {
    let mut host = Host::with_fleet().configured(WITHOUT_CAPS);
    host.start_sim();
    let (server, urgent) = (host.server.as_ref().unwrap(), host.client().await);
    let mut clients = Vec::new();
    for _ in 0..setting("SMMS_CALLS", 12_000) / CALLS_PER_CONNECTION {
        clients.push(host.client().await);
        clients.last().unwrap().node().get_time(v1::GetTimeRequest {}).await.unwrap();
    }
    // They gather while it is stopped, and then come all at once.
    server.signal("STOP");
    let mut calls = JoinSet::new();
    for client in clients.iter().flat_map(|it| std::iter::repeat_n(it, CALLS_PER_CONNECTION)) {
        let mut commands = client.commands();
        calls.spawn(async move { commands.create_command(supply("M1", false, 600)).await });
    }
    sleep(Duration::from_secs(3)).await;
    server.signal("CONT");
    while !calls.is_empty() && calls.join_next().await.unwrap().unwrap().is_ok() {}
    assert!(!calls.is_empty(), "none was refused");
    let took = reconnect(&urgent, "M2").await;
    let refusals = Vec::from_iter(calls.join_all().await.into_iter().filter_map(Result::err));
    refusals.iter().for_each(assert_told_to_retry);
    println!("{} refused; reconnected in {took:?}; peak {}", refusals.len(), peak(&host.server));
}

/// `SMMS_OUTAGES` sets how many meters lose their supply.
#[tokio::test(flavor = "multi_thread")]
async fn a_blackout_is_reported_whole_beside_reconnections_and_followers_that_never_read() {
    let (mut host, count) = (Host::with_fleet(), setting("SMMS_OUTAGES", 2500));
    let row = |meter| format!("611{meter:07},D{meter},P{}\n", meter / METERS_PER_POINT);
    let fleet = format!("nmi,serial,collection_point\n{}", String::from_iter((0..count).map(row)));
    host.ok(&format!("fleet import {}", host.file("dark.csv", fleet)));

    let (idle, client, mut unread) = (host.client().await, host.client().await, Vec::new());
    let follow = async |client: &Client| {
        client.events().watch_events(v1::WatchEventsRequest::default()).await
    };
    let mut events = follow(&client).await.unwrap().into_inner();
    for _ in 1..FOLLOWERS {
        unread.push(follow(&idle).await.unwrap());
    }
    assert_told_to_retry(&follow(&client).await.unwrap_err());

    let points = Vec::from_iter((0..count.div_ceil(METERS_PER_POINT)).map(|it| format!("P{it}")));
    let start = 2 + count / 50_000;
    let faults = format!("[[fault]]\nkind = 'outage'\npoints = {points:?}\nstart = '{start}s'");
    let faults = host.file("faults.toml", faults);
    host.sim = Some(host.spawn(&format!("sim --network ideal --faults {faults}")));
    host.wait_for_collector();
    let (mut off, mut first, mut slowest) = (BTreeSet::new(), None, Duration::ZERO);
    let hearing = async {
        while off.len() < count {
            let heard = events.message().await.unwrap().unwrap().events;
            for event in heard.into_iter().filter(|it| it.kind == "supply-lost") {
                first.get_or_insert_with(Instant::now);
                assert!(off.insert(event.serial), "it came twice");
            }
        }
    };
    let reconnecting = async {
        for _ in 0..1200 {
            slowest = slowest.max(reconnect(&client, "M2").await);
            sleep(Duration::from_millis(100)).await;
        }
    };
    tokio::select! {
        () = hearing => {}
        () = reconnecting => panic!("only {} outages were heard of", off.len()),
    }
    reconnect(&client, "M2").await;
    let (took, peaks) = (first.unwrap().elapsed(), [&host.server, &host.sim].map(peak));
    println!("heard in {took:?}; slowest reconnection {slowest:?}; server and simulator {peaks:?}");
}
