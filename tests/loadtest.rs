//! `smms loadtest`, as a script sees it.

use std::{fs, process::Command};

use serde_json::{Value, json};
use smms_model::{Span, han::HanInstruction};
use smms_rpc::Clock;

use crate::host::{Host, Process, assert_has, eventually, failed, read, refused, smms};

/// T1 to T3 are the test group. O1 shares their point and their other group.
const FLEET: &str = "\
nmi,serial,switches,groups
6102000001,T1,contactor,trial hot-water
6102000002,T2,contactor,trial hot-water
6102000003,T3,contactor,trial hot-water
6102000004,O1,contactor,hot-water
";
const STRICT: &str = "level,percent,within_s\nservice-check,80,20\n";

fn host() -> Host {
    let mut host = Host::serving();
    host.ok(&format!("fleet import {}", host.file("fleet.csv", FLEET)));
    host.start_sim();
    host
}

fn level<'a>(report: &'a Value, name: &str) -> &'a Value {
    report["levels"].as_array().unwrap().iter().find(|it| it["level"] == name).unwrap()
}

/// Met and total, by its first threshold.
fn counts(report: &Value, name: &str) -> [u64; 2] {
    ["met", "total"].map(|it| level(report, name)["thresholds"][0][it].as_u64().unwrap())
}

fn written(host: &Host) -> Value {
    serde_json::from_str(&read(&host.path("out/report.json"))).unwrap()
}

/// What every command so far was, oldest first.
fn commands(host: &Host) -> Vec<String> {
    let listed = host.json("command list");
    let all = listed["commands"].as_array().unwrap().iter().rev();
    all.map(|it| it["description"].as_str().unwrap().to_owned()).collect()
}

#[test]
fn a_run_with_too_few_meters_is_no_pass_and_writes_its_reports() {
    let dir = tempfile::tempdir().unwrap();
    let mut loadtest = smms();
    // A folder in the environment does not aim the test at its server.
    loadtest.env("SMMS_DIR", dir.path().join("data"));
    loadtest.args("loadtest --meters 20 --network ideal --json --out".split(' ')).arg(dir.path());
    let run = loadtest.output().unwrap();
    assert_eq!(run.status.code(), Some(1));
    let printed: Value = serde_json::from_slice(&run.stdout).unwrap();
    let written: Value = serde_json::from_str(&read(&dir.path().join("report.json"))).unwrap();
    assert_eq!(
        (&printed["verdict"], &printed["levels"]),
        (&"inconclusive".into(), &written["levels"])
    );
    assert_eq!(printed["setup"]["clock"], "virtual");
    assert!(
        read(&dir.path().join("samples.csv")).starts_with("level,meter,started_ms,finished_ms")
    );
    assert!(read(&dir.path().join("report.html")).contains("simulated"));
}

#[test]
fn options_that_do_not_go_together_are_refused() {
    for (line, advice) in [
        ("--server 127.0.0.1:1", "name the test group with --group"),
        ("--allow-switching", "--group"),
        ("--group g --meters 10", "cannot be used with"),
        ("--group g --clock virtual", "no virtual clock"),
        ("--clock wall --no-retries", "need the virtual clock"),
        ("--find-limit --load 0.5", "--load 1 or more"),
    ] {
        let said = refused(smms().arg("loadtest").args(line.split(' ')).output().unwrap());
        assert!(said.contains(advice), "{line}: {said}");
    }
}

#[test]
fn a_contract_is_taken_by_the_test_and_by_the_server() {
    let mut host = Host::serving();
    let (good, bad) =
        (host.file("good.csv", STRICT), host.file("bad.csv", STRICT.replace("80", "x")));
    let line = "loadtest --meters 10 --network ideal --level service-check --load 50 --levels";
    host.ok(&format!("{line} {good}"));
    assert!(refused(host.run(&format!("{line} {bad}"))).contains("bad.csv line 2, column percent"));

    host.server = None;
    assert!(refused(host.run(&format!("serve --levels {bad}"))).contains("bad.csv line 2"));
    host.server = Some(host.spawn(&format!("serve --listen 127.0.0.1:0 --levels {good}")));
    eventually("the server is ready", || host.run("status").status.success());
    let levels = host.json("levels");
    let threshold = &level(&levels, "service-check")["thresholds"][0];
    assert_eq!([&threshold["percent"], &threshold["within_s"]], [&json!(80), &json!(20)]);
}

#[test]
fn a_short_window_on_the_wall_clock_is_a_rehearsal_and_no_pass() {
    let line = "loadtest --clock wall --window 2s --meters 40 --network ideal --json";
    let run = smms().args(line.split(' ')).output().unwrap();
    assert_eq!(run.status.code(), Some(1));
    let report: Value = serde_json::from_slice(&run.stdout).unwrap();
    assert_eq!(
        [&report["setup"]["clock"], &report["setup"]["rehearsal"]],
        [&json!("wall"), &json!(true)]
    );
    assert!(report["scope"].as_str().unwrap().contains("a rehearsal of 2 s"));
    for level in report["levels"].as_array().unwrap() {
        assert_eq!(
            [&level["verdict"], &level["borne_out"]],
            [&json!("inconclusive"), &json!(true)]
        );
    }
    let totals = ["routine-read", "group-override", "service-check", "event-report"];
    assert_eq!(totals.map(|it| counts(&report, it)[1]), [40, 5, 1, 1]);
}

#[test]
fn on_a_running_server_nothing_is_changed_without_a_flag() {
    let host = host();
    let report = host.json("loadtest --group trial --window 1s");
    let status = HanInstruction::ReadStatus.to_string();
    assert_eq!(commands(&host), ["special read of E1", &status, "service check"]);
    assert_eq!(host.movements(), [""; 0]);
    assert_eq!(counts(&report, "service-check")[1], 1);
    for (name, need) in [
        ("supply-contactor", "--allow-switching"),
        ("settings", "--allow-settings"),
        ("power-restore", "--events"),
        ("upgrade", "--image"),
    ] {
        let reason = level(&report, name)["reasons"][0].as_str().unwrap();
        assert!(reason.starts_with(&format!("Not run: it needs {need}")), "{reason}");
    }
    assert!(refused(host.run("loadtest --group nobody")).contains("nobody"));
    assert!(refused(host.run("loadtest --group trial --image meter:9")).contains("no image 9"));
}

#[test]
fn an_interrupted_test_puts_back_what_it_changed_and_nothing_else() {
    let host = host();
    host.ok("send supply open --meter T1 --wait");
    host.ok("send settings voltage.trigger-after=77 --group trial --wait");
    let line = "loadtest --group trial --window 1h --allow-switching --allow-settings --out out";
    let test = host.spawn(line);
    let sent = |start| commands(&host).iter().filter(|it| it.starts_with(start)).count();
    let opened = || Vec::from_iter(host.movements().into_iter().filter(|it| it.contains("supply")));
    eventually("the loads have begun", || sent("set ") == 2 && opened().len() >= 2);
    assert!(!test.terminate(), "a run that was cut short is no pass");

    let report = written(&host);
    assert_eq!(report["put_back"]["failed"], json!([]), "{report:#}");
    assert!(report["scope"].as_str().unwrap().contains("interrupted"));
    let own = opened()[1][..2].to_owned();
    let supplies =
        ["T1,supply,open".into(), format!("{own},supply,open"), format!("{own},supply,closed")];
    assert_eq!(opened(), supplies);
    assert!(host.movements().iter().all(|it| !it.starts_with("O1")));
    for undoing in
        ["end contactor override", "end emergency limit", "set voltage.trigger-after = 77"]
    {
        assert!(sent(undoing) > 0, "{undoing}: {:?}", commands(&host));
    }
    host.ok("send check --group hot-water --wait");
    let held = host.ok("fleet list --json");
    assert!(!held.contains("until") && !held.contains("watt_hours"), "{held}");
}

#[test]
fn a_supply_that_someone_else_opens_during_the_test_stays_open() {
    let host = host();
    let (test, serial) = with_a_supply_open(&host);
    host.ok(&format!("send supply open --meter {serial} --wait"));
    test.terminate();
    assert_eq!(host.movements(), [format!("{serial},supply,open")]);
    let left = written(&host)["put_back"]["left"].to_string();
    assert!(left.contains(&format!("at {serial}, since someone else")), "{left}");
}

#[test]
fn what_could_not_be_put_back_is_listed() {
    let mut host = host();
    let (test, serial) = with_a_supply_open(&host);
    host.sim = None;
    test.interrupt();
    eventually("it has sent the close", || commands(&host).contains(&"supply close".to_owned()));
    // A second signal ends the wait for the meter.
    assert!(!test.terminate());
    let failed = written(&host)["put_back"]["failed"].to_string();
    assert!(failed.contains(&format!("supply close is not confirmed by {serial}")), "{failed}");
    assert_has(&read(&host.path("out/junit.xml")), r#"name="put-back"><failure"#);
}

/// A test that has just opened a supply, and that meter.
fn with_a_supply_open(host: &Host) -> (Process, String) {
    let line =
        "loadtest --group trial --window 1h --allow-switching --level supply-contactor --out out";
    let test = host.spawn(line);
    eventually("it has opened a supply", || !host.movements().is_empty());
    (test, host.movements()[0][..2].to_owned())
}

#[test]
fn a_supply_is_closed_once_its_open_is_done() {
    let host = host();
    let (_test, serial) = with_a_supply_open(&host);
    eventually("it is closed", || host.movements().contains(&format!("{serial},supply,closed")));
}

#[test]
fn a_hang_up_or_a_quit_leaves_no_supply_open() {
    let host = host();
    let (mut test, serial) = with_a_supply_open(&host);
    let line = format!("kill -HUP {0}; kill -QUIT {0}", test.0.id());
    Command::new("sh").args(["-c", &line]).status().unwrap();
    assert_eq!(test.0.wait().unwrap().code(), Some(1));
    eventually("it is closed", || host.movements().contains(&format!("{serial},supply,closed")));
}

#[test]
fn someone_else_s_unconfirmed_close_does_not_stop_the_test_s_own() {
    let mut host = host();
    let (test, serial) = with_a_supply_open(&host);
    host.sim = None;
    host.ok(&format!("send supply close --meter {serial}"));
    test.interrupt();
    let closes = || commands(&host).iter().filter(|it| *it == "supply close").count();
    eventually("it has sent its own close", || closes() == 2);
    test.terminate();
    assert_eq!(written(&host)["put_back"]["left"], json!([]));
}

#[test]
fn a_contract_that_outlasts_the_emergency_limits_is_refused() {
    let host = host();
    host.file("long.csv", "level,percent,within_s\nemergency-limit,90,7200\n");
    let line = "loadtest --group trial --window 1s --allow-switching --levels long.csv";
    assert_has(&refused(host.run(line)), "the test's limits end after");
}

#[test]
fn reports_are_judged_by_the_engineer_s_log() {
    let mut host = host();
    let faults =
        host.file("faults.toml", "[[fault]]\nkind = 'tamper'\nmeters = ['T1']\nstart = '1s'\n");
    host.sim = None;
    host.sim = Some(host.spawn(&format!("sim --network ideal --faults {faults}")));
    eventually("it is reported", || host.ok("events --json").contains("cover-opened"));
    let now = Clock::wall().now();
    let log =
        format!("meter,nmi,kind,time\nT1,,cover-opened,{now}\n,6102000002,cover-opened,{now}\n");
    let line = "loadtest --group trial --window 1s --level event-report --events log.csv";
    host.file("log.csv", &log);
    assert_eq!(counts(&host.json(line), "event-report"), [1, 2]);

    let (again, old) = (now - Span::seconds(5), now - Span::hours(1));
    host.file("log.csv", format!("{log}T2,,cover-opened,{again}\nT3,,cover-opened,{old}\n"));
    assert_has(&failed(host.run(&format!("{line} --out out"))), "first 24 hours: 1.");
    assert_eq!(counts(&written(&host), "event-report"), [1, 3]);
    assert_has(&read(&host.path("out/report.html")), "Samples: 2;");

    fs::write(host.path("log.csv"), log.replace("T1", "O1")).unwrap();
    assert!(refused(host.run(line)).contains("line 2 of the log of events names no meter"));
}
