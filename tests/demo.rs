//! The demo, and its replay of a made-up NEM12 file.

use std::{
    fs,
    io::{BufRead, BufReader},
    process::{Command, Stdio},
};

use crate::host::{Process, refused, smms, succeeded};

#[test]
fn the_demo_tells_its_story_and_its_suggested_commands_work() {
    let temporary = tempfile::Builder::new().prefix("with space").tempdir().unwrap();
    let mut demo = smms();
    demo.args(["demo", "--meters", "300", "--network", "ideal"]).env("TMPDIR", temporary.path());
    let mut demo = Process(demo.stdout(Stdio::piped()).spawn().unwrap());
    let mut lines = BufReader::new(demo.0.stdout.take().unwrap()).lines().map(Result::unwrap);
    let story: Vec<String> =
        lines.by_ref().take_while(|line| !line.contains("second shell")).collect();
    let story = story.join("\n");
    for part in [
        "simulated",
        "Collected and stored",
        "Shed the group",
        "Disconnected it: 1 done",
        "Reconnected it: 1 done",
        "for an hour: 1 done",
        "Set voltage.under = 8%: 1 done",
    ] {
        assert!(story.contains(part), "no {part:?} in {story}");
    }
    assert_eq!(story.lines().filter(|line| line.ends_with("  pass")).count(), 15, "{story}");

    for line in lines.by_ref().skip(1).take(10) {
        assert!(!succeeded(Command::new("sh").args(["-c", &line]).output().unwrap()).is_empty());
    }
    assert!(demo.terminate());
    assert_eq!(fs::read_dir(temporary.path()).unwrap().count(), 0);
}

#[test]
fn the_demo_passes_on_the_mesh_and_keeps_out_of_an_existing_store() {
    let dir = tempfile::tempdir().unwrap();
    let demo = || {
        smms()
            .args(["demo", "--meters", "500", "--exit", "--json", "--dir"])
            .arg(dir.path())
            .output()
    };
    let report: serde_json::Value = serde_json::from_str(&succeeded(demo().unwrap())).unwrap();
    assert_eq!(report["levels"][0]["thresholds"][0]["total"], 500);
    assert_eq!(report["levels"][0]["thresholds"][0]["verdict"], "pass");
    assert!(refused(demo().unwrap()).contains("already holds a store"));
}

/// A 300 record of `count` values that rise from `first` thousandths.
fn day(date: &str, count: u32, first: u32) -> String {
    let values =
        (first..first + count).map(|value| format!(",{}.{:03}", value / 1000, value % 1000));
    format!("300,{date}{},A", values.collect::<String>())
}

#[test]
fn a_replay_keeps_every_value_through_changes_of_meter_interval_and_channel() {
    // The second day is the one on which most states' clocks went forward.
    let records = [
        "200,6102000001,E1,,E1,,OLD1,kWh,30,".to_owned(),
        day("20051029", 48, 0),
        "200,6102000001,E1,,E1,,OLD1,kWh,15,".to_owned(),
        day("20051030", 96, 990),
        "200,6102000001,E1B1,,E1,,NEW1,kWh,5,".to_owned(),
        day("20051104", 288, 7),
        "200,6102000001,E1B1,,B1,,NEW1,kWh,5,".to_owned(),
        day("20051104", 288, 123_456),
    ];
    let dir = tempfile::tempdir().unwrap();
    let file: String = records
        .iter()
        .map(|record| format!("{record}{}\r\n", if record.starts_with('3') { ",,,," } else { "" }))
        .collect();
    fs::write(dir.path().join("in.csv"), format!("100,NEM12,200511050000,A,B\r\n{file}900\r\n"))
        .unwrap();
    let mut replay = smms();
    replay.current_dir(dir.path()).env("TZ", "Australia/Sydney");
    succeeded(
        replay.args("demo --replay in.csv --out out.csv --exit".split(' ')).output().unwrap(),
    );

    let out = fs::read_to_string(dir.path().join("out.csv")).unwrap();
    let days = |text: &str| {
        let mut days: Vec<String> = text
            .lines()
            .filter_map(|line| Some(line.strip_prefix("300,")?.split_once(",A")?.0.to_owned()))
            .collect();
        days.sort();
        days
    };
    assert_eq!(days(&out), days(&file));
    assert!(out.contains(",OLD1,kWh,15,") && out.contains(",NEW1,kWh,5,"), "{out}");
}

#[test]
fn a_broken_file_is_refused_with_its_line_and_leaves_no_output() {
    let dir = tempfile::tempdir().unwrap();
    let file = format!("200,6102000001,E1,,E1,,M1,kWh,30,\n{},,,,\n900\n", day("20240101", 47, 0));
    fs::write(dir.path().join("in.csv"), file).unwrap();
    let replay = smms()
        .current_dir(dir.path())
        .args("demo --replay in.csv --out out.csv --exit".split(' '))
        .output();
    assert!(refused(replay.unwrap()).contains("in.csv line 2"));
    assert_eq!(fs::read_dir(dir.path()).unwrap().count(), 1);
}

#[test]
fn a_replay_does_not_overwrite_its_file_and_its_future_store_is_not_served() {
    let dir = tempfile::tempdir().unwrap();
    let file = format!("200,6102000001,E1,,E1,,M1,kWh,30,\n{},,,,\n900\n", day("21500101", 48, 0));
    fs::write(dir.path().join("in.csv"), &file).unwrap();
    let run = |line: &str| {
        smms()
            .current_dir(dir.path())
            .env("SMMS_DIR", "data")
            .args(line.split(' '))
            .output()
            .unwrap()
    };
    assert!(refused(run("demo --replay in.csv --out ./in.csv --exit")).contains("Name another"));
    assert_eq!(fs::read_to_string(dir.path().join("in.csv")).unwrap(), file);

    // The second run finds the inherited folder taken, and uses one of its own.
    for _ in 0..2 {
        succeeded(run("demo --replay in.csv --out out.csv --exit"));
    }
    let serve = run("serve --listen 127.0.0.1:0");
    assert_eq!(serve.status.code(), Some(1));
    assert!(String::from_utf8_lossy(&serve.stderr).contains("has already seen 2150-01-02"));
}

#[test]
fn a_demo_whose_levels_fail_exits_with_1() {
    let demo = smms().args("demo --meters 200 --network degraded --exit".split(' ')).output();
    assert_eq!(demo.unwrap().status.code(), Some(1));
}
