//! Real meters, as their engineer and their operator meet them: simulated ones on sockets, through
//! the probe, the server and the collector.

use std::{fs, net::TcpListener, path::Path, process::Command};

use serde_json::{Value, json};
use smms_model::Day;
use smms_rpc::Clock;

use crate::{host::*, postgres_server::free_port, tokens::holds};

pub(crate) fn yesterday() -> Day {
    Clock::wall().now().day() - 1
}

/// Starts simulated meters, whose files are in `meters`.
pub(crate) fn start_meters(host: &mut Host, options: &str) {
    host.sim = None;
    _ = fs::remove_dir_all(host.path("meters"));
    host.sim = Some(
        host.spawn(format!("sim --dlms --out meters --record record.csv {options}").trim_end()),
    );
    eventually("the meters are up", || host.path("meters/collector.toml").exists());
}

fn cell(host: &Host, file: &str, row: usize, column: usize) -> String {
    read(&host.path(file)).lines().nth(row).unwrap().split(',').nth(column).unwrap().to_owned()
}

pub(crate) fn collecting(host: &Host) -> Process {
    host.ok("fleet import meters/fleet.csv");
    if host.path("meters/keys.csv").exists() {
        host.ok("keys import meters/keys.csv");
    }
    host.spawn("collector --config meters/collector.toml")
}

pub(crate) fn wait_for_days(host: &Host, count: u32) {
    eventually("the day is read", || {
        host.json(&format!("reads status --day {}", yesterday()))["read_count"] == count
    });
}

/// The values of each channel of yesterday's NEM12, in Wh.
pub(crate) fn exported(host: &Host) -> Vec<Vec<u64>> {
    let file = host.ok(&format!("reads export --from {0} --to {0}", yesterday()));
    let values = |line: &str| {
        line.split(',')
            .skip(2)
            .map_while(|it| it.parse::<f64>().ok())
            .map(|it| (it * 1000.0).round() as u64)
            .collect()
    };
    file.lines().filter(|line| line.starts_with("300,")).map(values).collect()
}

fn meter(host: &Host, number: u32) -> Value {
    host.json(&format!("fleet show 620300000{number}"))["meters"][0].take()
}

#[test]
fn a_meter_goes_from_the_bench_to_its_first_nem12_file_and_is_switched() {
    let mut host = Host::serving().keeping_keys("");
    start_meters(&mut host, "--meters 2 --hdlc");
    let address = cell(&host, "meters/addresses.csv", 1, 1).replace("hdlc://", "");
    let probed =
        host.run(&format!("probe {address} --keys meters/keys.csv --draft acme.toml --trace"));
    let trace = text(&probed.stderr);
    let shown = succeeded(probed);
    ["D0000001", "hdlc", "E1 B1", "disconnect control: supply"]
        .iter()
        .for_each(|it| assert_has(&shown, it));
    assert_has(&trace, "-> get 1.0.99.1.0.255 (class 7) #3");
    assert!(!trace.contains("-> set") && trace.matches("-> action").count() == 1, "{trace}");
    assert_has(
        &host.ok("model add acme.toml"),
        "read, supply, arm, supply-log, contactor, contactor-calendar",
    );
    host.file("meters/fleet.csv", read(&host.path("meters/fleet.csv")).replace("generic", "ACME"));

    let _collector = collecting(&host);
    wait_for_days(&host, 2);
    let days = exported(&host);
    assert!(
        days.len() == 4 && days.iter().all(|it| it.len() == 288 && it.iter().sum::<u64>() > 500),
        "{days:?}"
    );
    assert_eq!(
        host.json("audit --action commission")["entries"].as_array().map(Vec::is_empty),
        Some(false)
    );
    for action in ["open", "arm", "close"] {
        host.ok(&format!("send supply {action} --meter D0000002 --wait"));
    }
    let shed = host.json("send override --action off --minutes 60 --meter D0000001 --wait");
    assert_eq!(
        host.movements(),
        ["D0000002,supply,open", "D0000002,supply,closed", "D0000001,contactor,off"]
    );
    let end = id(&shed).parse::<u64>().unwrap() + 1;
    assert_has(&refused(host.run(&format!("command cancel {end}"))), "ends an override");
    assert_has(&host.ok("events --nmi 6203000002"), "supply armed (command)");
    let monitor = host.json("send supply monitor --meter D0000001");
    assert_has(
        &host.json(&format!("command show {}", id(&monitor))).to_string(),
        "the meter's model cannot do this",
    );
    assert_has(&host.ok("fleet export"), ",acme\n");
    assert_has(&refused(host.run("model remove acme")), "is of model acme");
}

#[test]
fn keys_are_rotated_and_never_shown_and_outlast_a_restore() {
    let mut host = Host::serving();
    start_meters(&mut host, "--meters 1");
    host.ok("fleet import meters/fleet.csv");
    assert_has(&refused(host.run("keys import meters/keys.csv")), "no wrapping key");
    let mut host = host.keeping_keys("");
    let collector = collecting(&host);
    wait_for_days(&host, 1);
    let new = "00112233445566778899AABBCCDDEEF7";
    host.ok(&format!(
        "keys rotate {}",
        host.file("new.csv", format!("Serial;Encryption Key\nd0000001;{new}\n"))
    ));
    eventually("the meter proves the new key", || {
        host.json("keys list")["meters"][0]["state"] == "rotated"
    });
    host.ok("backup backup.smms");

    // What a collector used after the backup must not be used again.
    drop(collector);
    let collector = host.spawn("collector --config meters/collector.toml");
    host.ok("send check --meter D0000001 --wait");
    let used = host.json("keys list")["meters"][0]["next_counter"].as_u64().unwrap();
    drop((collector, host.server.take()));
    let settings = read(&host.folder().settings());
    fs::rename(host.path("data"), host.path("lost")).unwrap();
    host.ok("restore backup.smms");
    let host = host.configured(&settings);
    let _collector = host.spawn("collector --config meters/collector.toml");
    host.ok("send check --meter D0000001 --wait");
    let address = cell(&host, "meters/addresses.csv", 1, 1);
    let accepted: u64 =
        host.json(&format!("probe {address}"))["counter"].as_str().unwrap().parse().unwrap();
    assert!(accepted > used + (1 << 20), "{accepted} after {used}");
    assert_has(
        &text(&host.run(&format!("probe {address} --keys meters/keys.csv")).stderr),
        "Check the keys",
    );

    let wrong =
        host.file("wrong.csv", format!("serial,encryption_key\n{new},{new}0\nD0000001,{new}0"));
    let mut shown = refused(host.run(&format!("keys import {wrong}")));
    assert_has(&shown, "line 3, column encryption_key: It has 33 hexadecimal digits");
    shown += &["keys list", "fleet export", "audit --json", "fleet show 6203000001"]
        .map(|it| host.ok(it))
        .concat();
    shown += &read(&host.path("log"));
    for key in [1, 2, 3]
        .map(|column| cell(&host, "meters/keys.csv", 1, column))
        .into_iter()
        .chain([new.into()])
    {
        let bytes = smms_model::Secret::from_hex(&key, 16).unwrap();
        assert!(
            !shown.to_uppercase().contains(&key[..12])
                && !shown.contains(&format!("{:?}", &bytes.reveal()[..4]).replace(']', ""))
        );
        assert!(["data", "lost"].iter().all(|it| !holds(&host.path(it), bytes.reveal())));
    }
}

#[test]
fn a_wrapping_key_is_kept_outside_the_folder_and_another_opens_nothing() {
    let mut host = Host::serving().keeping_keys("");
    start_meters(&mut host, "--meters 1");
    drop(collecting(&host));
    assert_has(&refused(host.run("keys new-wrapping-key wrapping.key")), "exists");
    fs::rename(host.path("wrapping.key"), host.path("data/inside.key")).unwrap();
    let mut host = host.keeping_keys("");
    assert_eq!(host.json("keys list")["meters"][0]["state"], "unreadable");
    host.server = None;
    fs::write(host.folder().settings(), "keys.wrapping_key = 'inside.key'").unwrap();
    assert_has(&refused(host.run("serve --listen 127.0.0.1:0")), "is in the data folder");
}

#[test]
fn meters_that_dial_in_are_commissioned_or_listed_and_each_alarm_is_stored_once() {
    let mut host = Host::serving().keeping_keys("");
    start_meters(
        &mut host,
        &format!(
            "--meters 2 --interval-values --alarm-every 2 --dial-in 127.0.0.1:{}",
            free_port()
        ),
    );
    let fleet = read(&host.path("meters/fleet.csv"));
    host.file("meters/fleet.csv", fleet.lines().take(2).collect::<Vec<_>>().join("\n"));
    host.file(
        "meters/keys.csv",
        read(&host.path("meters/keys.csv")).lines().take(2).collect::<Vec<_>>().join("\n"),
    );
    let _collector = collecting(&host);
    wait_for_days(&host, 1);
    eventually("the other is listed", || host.ok("fleet waiting").contains("D0000002"));
    let events = || host.json("events --nmi 6203000001")["events"].take();
    eventually("an alarm is pushed", || each(&events(), "reported").contains(&json!(true)));
    host.ok("send check --meter D0000001 --wait");
    let mut times = each(&events(), "time");
    times.sort_by_key(Value::to_string);
    assert!(
        times.windows(2).all(|it| it[0].as_str().unwrap()[..19] != it[1].as_str().unwrap()[..19]),
        "{times:?}"
    );
}

#[test]
fn each_trouble_is_named_and_holds_up_no_other_meter() {
    let mut host = Host::serving().keeping_keys("");
    start_meters(&mut host, "--meters 6");
    let hanging = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = |row| cell(&host, "meters/addresses.csv", row, 1);
    let (hangs, nobody) = (hanging.local_addr().unwrap(), free_port());
    let addresses = format!(
        "serial,address\nD0000001,{}\nD0000002,{hangs}\nD0000003,{}\nD0000004,{}\nD0000005,127.0.0.1:{nobody}",
        address(1),
        address(6),
        address(4)
    );
    let right = read(&host.path("meters/addresses.csv"));
    host.file("meters/addresses.csv", addresses);
    host.file("meters/collector.toml", "addresses = 'addresses.csv'\nanswer_seconds = 4");
    let keys = read(&host.path("meters/keys.csv"));
    host.file(
        "meters/keys.csv",
        keys.replace(&cell(&host, "meters/keys.csv", 4, 1), &"AB".repeat(16)),
    );
    let _collector = collecting(&host);

    let open = host.json("send supply open --expires-in 20s --meter D0000001 D0000002 D0000003 D0000004 D0000005 D0000006 --wait");
    let deliveries = host.json(&format!("command show {}", id(&open)))["deliveries"].take();
    assert_eq!(
        each(&deliveries, "trouble")[2..],
        ["wrong-meter", "wrong-key", "unreachable", "no-address"]
    );
    assert_eq!(
        [0, 2, 3, 4, 5].map(|it| deliveries[it]["state"].clone()),
        ["done", "expired", "expired", "expired", "expired"]
    );
    assert_eq!(
        (host.movements(), &meter(&host, 2)["trouble"]),
        (vec!["D0000001,supply,open".into()], &json!("hung"))
    );
    assert_has(&read(&host.path("log")), "The meter there is D0000006");

    host.file("meters/addresses.csv", right);
    host.ok(&format!("keys import {}", host.file("meters/keys.csv", keys)));
    host.ok("send check --meter D0000002 D0000003 D0000004 D0000005 D0000006 --wait");
    assert_eq!(meter(&host, 4)["trouble"], Value::Null);

    for (address, said) in [
        (format!("127.0.0.1:{nobody}"), "Cannot connect to"),
        (hangs.to_string(), "does not answer in DLMS"),
    ] {
        let probed = host.run(&format!("probe {address} --timeout 1"));
        assert_has(&text(&probed.stderr), said);
        failed(probed);
    }
}

#[test]
fn the_simulator_never_answers_for_a_meter_that_has_a_model() {
    let mut host = Host::serving();
    host.ok(&format!(
        "fleet import {}",
        host.file(
            "fleet.csv",
            "nmi,serial,collection_point,model\n6102000001,M1,a,generic\n6102000002,M2,b,"
        )
    ));
    host.sim = Some(host.spawn("sim --network ideal"));
    host.ok("send check --meter M2 --wait");
    assert_eq!(host.json("status")["served_point_count"], 1);
    let unknown = host.file("fleet.csv", "nmi,serial,model\n6102000001,M1,acme");
    assert_has(
        &refused(host.run(&format!("fleet import {unknown}"))),
        "line 2, column model: There is no model acme.",
    );
}

#[test]
fn the_example_collector_serves_a_protocol_of_its_own() {
    let host = Host::serving();
    let example = Path::new(env!("CARGO_BIN_EXE_smms")).with_file_name("examples/collector");
    let _collector = Process(Command::new(example).arg(host.path("data")).spawn().unwrap());
    eventually("its model is there", || host.ok("model list").contains("toy"));
    host.file("fleet.csv", "nmi,serial,model\n6102000001,T1,toy");
    host.ok("fleet import fleet.csv");
    host.ok("send supply open --meter T1 --wait");
    assert_has(&host.ok("fleet show 6102000001"), "open");
    assert_eq!(host.json("send supply arm --meter T1")["states"], json!({ "excluded": 1 }));
}
