//! A bad disk, a stalled collector, a clock that steps, and a stop.

use std::{
    env, fs,
    process::Stdio,
    time::{SystemTime, UNIX_EPOCH},
};

use serde_json::json;
use smms_model::{Span, Timestamp};
use smms_proto::v1;
use smms_rpc::Clock;

use crate::{
    host::{Host, Process, assert_has, eventually, failed, read, text},
    load::supply,
};

const CHECK: &str = "send check --nmi 6102000001";

#[test]
fn a_stalled_collector_is_replaced_and_does_nothing_when_it_wakes() {
    let host = Host::with_fleet();
    let mut stalled = host.command("sim --network ideal --record record.csv");
    let own_log = fs::File::create(host.path("stalled.log")).unwrap();
    let stalled = Process(stalled.stdout(Stdio::null()).stderr(own_log).spawn().unwrap());
    host.wait_for_collector();
    stalled.signal("STOP");
    let open = host.json("send supply open --nmi 6102000001");
    let _standby = host.spawn("sim --network ideal --record standby.csv");
    eventually("the standby has done it", || host.states(&open) == json!({"done": 1}));
    host.ok("send supply close --nmi 6102000001 --wait");

    stalled.signal("CONT");
    eventually("it finds its points taken", || {
        let log = read(&host.path("stalled.log"));
        log.split_once("No link to the node").is_some_and(|it| it.1.contains("Denied a point"))
    });
    host.ok(&format!("{CHECK} --wait"));
    assert_eq!(host.movements(), [""; 0]);
    assert_eq!(read(&host.path("standby.csv")).lines().count(), 2);
}

#[test]
fn sigterm_waits_for_the_orders_that_are_under_way() {
    let mut host = Host::with_fleet();
    host.start_sim();
    eventually("yesterday is read", || host.json("status")["unread_count"] == 0);
    host.sim.as_ref().unwrap().signal("STOP");
    let open = host.json("send supply open --nmi 6102000001");
    let mut server = host.server.take().unwrap();
    server.signal("TERM");
    eventually("it refuses calls", || text(&host.run("status").stderr).contains("stopping"));
    host.sim.as_ref().unwrap().signal("CONT");
    assert!(server.0.wait().unwrap().success());

    host.sim = None;
    host.restart();
    assert_eq!(host.states(&open), json!({"done": 1}));
}

#[tokio::test]
#[ignore = "needs strace"]
async fn a_sync_comes_before_each_acknowledgement() {
    let mut host = Host::with_fleet();
    // Each sync is held up, so none can fall within a call by chance.
    let strace = "strace -D -f -ttt -T -o syncs -e trace=fsync,fdatasync -e inject=fsync,fdatasync:delay_enter=50000";
    host.restart_under(&Vec::from_iter(strace.split(' ')));
    let now = || SystemTime::now().duration_since(UNIX_EPOCH).unwrap().as_secs_f64();
    let (client, mut calls) = (host.client().await, Vec::new());
    for _ in 0..20 {
        let sent = now();
        client.commands().create_command(supply("M1", false, 60)).await.unwrap();
        calls.push((sent, now()));
    }
    assert!(host.server.take().unwrap().terminate());
    let span = |line: &str| {
        let time: f64 = line.split_whitespace().nth(1)?.parse().ok()?;
        let took: f64 = line.rsplit_once('<')?.1.strip_suffix('>')?.parse().ok()?;
        let start = if line.contains("resumed") { time - took } else { time };
        line.contains("= 0").then_some((start, start + took))
    };
    let syncs = Vec::from_iter(read(&host.path("syncs")).lines().filter_map(span));
    for (sent, answered) in calls {
        assert!(
            syncs.iter().any(|it| sent < it.0 && it.1 < answered),
            "{sent} to {answered}: {syncs:?}"
        );
    }
}

#[tokio::test]
#[ignore = "needs unshare, and user namespaces"]
async fn a_full_disk_refuses_work_acknowledges_nothing_falsely_and_is_outlasted() {
    let mut host = Host::serving().configured("[storage]\nreserve_mb = 20");
    let small = r#"mount -t tmpfs -o size=64m none data/store && exec "$@""#;
    host.restart_under(&["unshare", "-Urm", "sh", "-c", small, "sh"]);
    host.ok(&format!("fleet import {}", host.file("fleet.csv", crate::host::FLEET)));
    let (pid, store) = (host.server.as_ref().unwrap().0.id(), host.folder().store());
    let ballast = |name| format!("/proc/{pid}/root{}/{name}", store.display());
    let mut commands = host.client().await.commands();

    fs::write(ballast("first"), vec![0; 50 << 20]).unwrap();
    eventually("it sees that", || host.json("status")["low_on_disk"] == true);
    let refusal = commands.create_command(supply("M1", false, 600)).await.unwrap_err();
    assert_eq!(refusal.code(), tonic::Code::ResourceExhausted);
    assert_has(refusal.message(), "reserve of 20 MB");
    let mut acknowledged = vec![commands.create_command(supply("M1", true, 600)).await.unwrap()];

    assert!(fs::write(ballast("second"), vec![0; 30 << 20]).is_err());
    while let Ok(command) = commands.create_command(supply("M2", true, 600)).await {
        acknowledged.push(command);
    }
    eventually("it says why", || text(&host.run("status").stderr).contains("No space left"));

    ["first", "second"].into_iter().for_each(|name| fs::remove_file(ballast(name)).unwrap());
    eventually("it is back", || host.run(CHECK).status.success());
    let mut commands = host.client().await.commands();
    for id in acknowledged.into_iter().map(|it| it.into_inner().id) {
        let found = commands.get_command(v1::GetCommandRequest { id }).await.unwrap().into_inner();
        assert!(format!("{:?}", found.instruction).contains("Supply"));
    }
    assert_eq!(host.json("verify")["sound"], true);
}

#[test]
#[cfg(target_os = "linux")]
fn a_time_that_was_just_confirmed_holds_after_a_kill() {
    // By this mark, the host's clock has stepped forward by three hours.
    let (mut host, then) = (Host::idle(), Clock::wall().now() - Span::hours(3));
    let boot = read("/proc/sys/kernel/random/boot_id".as_ref());
    let mark = format!("{} {} {boot}", then.as_millis(), smms_rpc::uptime().as_millis());
    host.folder().create().unwrap();
    fs::write(host.folder().clock(), mark).unwrap();
    host.restart();
    assert_has(&failed(host.run("clock")), "forward by 3 h");

    host.ok(&format!("clock confirm {:.0}", jiff::Timestamp::now()));
    host.restart();
    host.ok("clock");
}

#[test]
#[ignore = "needs libfaketime"]
fn a_step_of_the_clock_expires_nothing_and_suspends_disconnections_until_it_is_confirmed() {
    let path = env::var_os("PATH").unwrap();
    let mut libraries =
        env::split_paths(&path).map(|it| it.join("../lib/faketime/libfaketimeMT.so.1"));
    let preload = format!("LD_PRELOAD={}", libraries.find(|it| it.exists()).unwrap().display());
    let faked = [
        "env",
        &preload,
        "FAKETIME_TIMESTAMP_FILE=step",
        "FAKETIME_NO_CACHE=1",
        "DONT_FAKE_MONOTONIC=1",
    ];
    let mut host = Host::with_fleet();
    let step = |host: &Host, by: &str| {
        fs::rename(host.path(host.file("next", by)), host.path("step")).unwrap()
    };
    step(&host, "+0h");
    host.restart_under(&faked);
    host.sim = Some(host.spawn_under(&faked, "sim --network ideal --record record.csv"));
    host.wait_for_collector();
    let at = |ahead: Span| {
        let time: Timestamp = Clock::wall().now() + ahead;
        jiff::Timestamp::from_second(time.as_millis() / 1000).unwrap().to_string()
    };

    step(&host, "+50h");
    eventually("it doubts the time", || host.run("clock").status.code() == Some(1));
    assert_has(host.json("clock")["time_doubt"].as_str().unwrap(), "forward by");
    let open =
        host.json(&format!("send supply open --nmi 6102000001 --at {}", at(Span::seconds(3))));
    eventually("it is suspended", || host.json("clock")["suspended_count"] == 1);
    host.restart_under(&faked);
    host.ok(&format!("{CHECK} --wait"));
    assert_eq!(host.states(&open), json!({"queued": 1}));
    assert_has(&text(&host.run(&format!("clock confirm {}", at(Span::ZERO))).stderr), "Correct it");

    step(&host, "-5h");
    assert_has(
        &text(&host.run(&format!("clock confirm {}", at(Span::hours(-5)))).stderr),
        "cannot go back",
    );
    step(&host, "+0h");
    host.ok(&format!("clock confirm {}", at(Span::ZERO)));
    eventually("it goes", || host.states(&open) == json!({"done": 1}));

    // This time the step is right, and what waited for it has expired.
    let late =
        host.json(&format!("send supply open --nmi 6102000002 --at {}", at(Span::minutes(9))));
    step(&host, "+20h");
    host.ok(&format!("clock confirm {}", at(Span::hours(20))));
    host.ok(&format!("{CHECK} --wait"));
    assert_eq!(
        (host.states(&late), host.movements()),
        (json!({"expired": 1}), vec!["M1,supply,open".into()])
    );
}
