//! Kills, restarts and second servers.

use std::net::TcpListener;

use serde_json::json;

use crate::host::{Host, eventually, id, read, refused};

#[test]
fn a_command_survives_a_kill_and_the_meter_acts_once() {
    let mut host = Host::with_fleet();
    let send = "send supply open --nmi 6102000001 --key move-out-17";
    let first = host.json(send);
    assert_eq!(first["states"], json!({"queued": 1}));

    host.restart();
    assert_eq!(id(&host.json(send)), id(&first));
    host.start_sim();
    let again = host.json(&format!("{send} --wait"));
    assert_eq!((id(&again), &again["states"]), (id(&first), &json!({"done": 1})));
    assert_eq!(again["deliveries"][0]["attempt_count"], 1);
    assert_eq!(host.movements(), ["M1,supply,open"]);

    let other = refused(host.run("send supply close --nmi 6102000001 --key move-out-17"));
    assert!(other.contains(&format!("was used for command {}", id(&first))), "{other}");
}

#[test]
fn the_simulator_outlives_the_server_and_the_monitors_carry_on() {
    let mut host = Host::with_fleet();
    host.start_sim();
    host.ok("send supply open --nmi 6102000001 --wait");
    let day = host.json("levels")["first_day"].as_str().unwrap().to_owned();

    host.restart();
    assert_eq!(host.json("fleet show 6102000001")["meters"][0]["status"]["supply"], "open");
    host.ok("send supply close --nmi 6102000001 --wait");
    assert_eq!(host.movements(), ["M1,supply,open", "M1,supply,closed"]);
    let report = host.json(&format!("levels --from {day}"));
    let levels = report["levels"].as_array().unwrap();
    let supply = levels.iter().find(|level| level["level"] == "supply-contactor").unwrap();
    assert_eq!((&supply["thresholds"][0]["met"], &supply["verdict"]), (&json!(2), &json!("pass")));
    assert_eq!(host.json("events --meter M1")["events"].as_array().unwrap().len(), 2);
}

#[test]
fn a_waiting_client_rides_out_a_restart() {
    let mut host = Host::with_fleet();
    let mut waiting = host.spawn("send check --nmi 6102000001 --wait");
    eventually("it is accepted", || read(&host.path("log")).contains("service check, to 1 meter"));
    host.restart();
    host.start_sim();
    assert!(waiting.0.wait().unwrap().success());
}

#[test]
fn a_second_server_on_the_folder_is_refused_and_harms_nothing() {
    let host = Host::with_fleet();
    let error = refused(host.run("serve --listen 127.0.0.1:0"));
    assert!(error.contains("Another server is running in data"), "{error}");
    assert_eq!(host.json("status")["meter_count"], 4);
}

#[test]
fn a_port_in_use_is_named() {
    let host = Host::serving();
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = taken.local_addr().unwrap();
    let error = refused(host.run(&format!("serve --dir other --listen {address}")));
    assert!(error.contains(&format!("Port {} is in use", address.port())), "{error}");
}

#[test]
fn sigterm_stops_the_server_and_the_simulator_cleanly() {
    let mut host = Host::with_fleet();
    host.start_sim();
    assert!(host.server.take().unwrap().terminate());
    assert!(host.sim.take().unwrap().terminate());
    assert_eq!(host.run("status").status.code(), Some(1));
}

#[test]
fn a_server_waits_a_moment_for_one_that_is_ending() {
    let mut host = Host::with_fleet();
    let mut next = host.spawn("serve --listen 127.0.0.1:0");
    // Long enough for it to have found the folder locked.
    (0..3).for_each(|_| drop(host.run("status")));
    host.server = None;
    eventually("the next is ready", || {
        assert!(next.0.try_wait().unwrap().is_none(), "{}", read(&host.path("log")));
        host.run("status").status.success()
    });
}
