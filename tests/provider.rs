//! A Metering Data Provider's day, at the command line.

use std::{collections::BTreeMap, fs};

use serde_json::json;
use smms_model::Day;

use crate::host::{Host, assert_has, each, eventually, failed, refused, text};

/// Two retailers' meters, which were installed ten days ago. The days are fixed here, so that a
/// test can run across midnight.
fn provider(settings: &str) -> (Host, Day) {
    let host = Host::serving().configured(settings);
    let today: Day = host.json("status")["now"].as_str().unwrap()[..10].parse().unwrap();
    let rows =
        ["6102000001,M1,RED", "6102000002,M2,BLUE"].map(|it| format!("{it},all,{}\n", today - 10));
    host.ok(&format!(
        "fleet import {}",
        host.file("fleet.csv", format!("nmi,serial,frmp,groups,installed\n{}", rows.concat()))
    ));
    (host, today)
}

fn collect(host: &mut Host) {
    host.start_sim();
    eventually("all is read and validated", || {
        each(&host.json("fleet list")["meters"], "days_missing") == [0, 0]
            && host.json("status")["validating"] == false
    });
}

/// How often each NMI's day is in a recipient's files.
fn delivered(host: &Host, recipient: &str) -> BTreeMap<(String, Day), u32> {
    let mut all = BTreeMap::new();
    for file in fs::read_dir(host.path("out").join(recipient)).into_iter().flatten() {
        let contents =
            smms_meterdata::read_file(&mut fs::File::open(file.unwrap().path()).unwrap(), true)
                .unwrap();
        contents
            .items
            .iter()
            .for_each(|(nmi, day, _)| *all.entry((nmi.to_string(), *day)).or_default() += 1);
    }
    all
}

#[test]
fn each_day_is_delivered_once_though_the_server_is_killed_and_again_when_asked() {
    let (mut host, today) = provider("[delivery]\noutbox = '../out'");
    assert_has(&failed(host.run("reads status")), "No collector serves it.");
    collect(&mut host);
    assert_has(&host.ok(&format!("reads status --day {}", today - 1)), "2 read, 0 missing");

    // With a file in its folder's place, the subscription says what is wrong, and loses nothing.
    fs::create_dir(host.path("out")).and_then(|()| fs::write(host.path("out/RED"), "")).unwrap();
    host.ok(&format!("subscription create red --recipient red --role frmp --from {}", today - 3));
    assert_has(&failed(host.run("subscription run red --wait")), "out/RED");
    fs::remove_file(host.path("out/RED")).unwrap();
    for pause in [0, 100, 200, 250, 300] {
        host.restart();
        std::thread::sleep(std::time::Duration::from_millis(pause));
    }
    host.ok("subscription run red --wait");
    let times = |counts: [u32; 3]| {
        BTreeMap::from_iter(
            (0..3).map(|it| (("6102000001".to_owned(), today - 3 + it as i32), counts[it])),
        )
    };
    let so_far =
        || BTreeMap::from_iter(delivered(&host, "RED").into_iter().filter(|it| it.0.1 < today));
    eventually("the files have appeared", || !so_far().is_empty());
    assert_eq!(so_far(), times([1, 1, 1]));
    host.ok(&format!("subscription repeat red --day {} --wait", today - 2));
    eventually("the day has come again", || so_far() == times([1, 2, 1]));
    for file in each(&host.json("subscription show red")["files"], "path") {
        assert!(host.path("out").join(file.as_str().unwrap()).is_file());
    }
}

#[test]
fn exceptions_are_listed_and_then_accepted_or_replaced_with_a_note() {
    let (mut host, today) = provider("[validation]\nmax_amps = 1");
    collect(&mut host);
    let day = format!("--day {}", today - 1);
    let export = || text(&host.run(&format!("reads export {day}")).stdout);
    let ids = each(&host.json(&format!("exceptions list {day}"))["exceptions"], "id");
    assert_eq!((ids.len(), export().matches("\n300,").count()), (2, 0));
    assert_has(&refused(host.run("exceptions accept --note x")), "Give either ids");
    assert_eq!(
        host.json(&format!("exceptions accept {day} --note real --dry-run"))["closed_count"],
        2
    );

    let first = ids[0].as_str().unwrap();
    host.ok(&format!("exceptions replace {first} --values 0.01 --final --note metered-wrongly"));
    assert_has(&host.ok(&format!("exceptions show {first}")), "metered-wrongly");
    assert_eq!(
        host.json(&format!("exceptions accept {day} --check maximum --note real"))["closed_count"],
        1
    );
    assert_eq!(export().matches("\n300,").count(), 2);
    assert_has(&export(), ",F18,45,");
    let versions = host.json(&format!("reads versions --nmi 6102000001 {day}"));
    assert_eq!(each(&versions["days"], "source"), ["meter", "validation", "person"]);
    assert_has(&host.ok("audit --action exception-replace"), "metered-wrongly");
}

#[test]
fn a_follower_goes_on_from_its_cursor() {
    let (mut host, today) = provider("");
    collect(&mut host);
    let follow = |options: &str| {
        let ran = host.run(&format!("reads follow {options} --json"));
        let cursor =
            text(&ran.stderr).split(['`', ' ']).rfind(|it| it.contains('-')).unwrap().to_owned();
        (
            Vec::from_iter(
                text(&ran.stdout).lines().map(|line| line.parse::<serde_json::Value>().unwrap()),
            ),
            cursor,
        )
    };
    let (days, cursor) = follow("--from-start --limit 20");
    assert!(days.len() >= 20);
    let day = (today - 20).to_string();
    let file = format!(
        "200,6102000001,E1,,E1,,OLD,kWh,30,\n300,{},{}A,,,,\n",
        day.replace('-', ""),
        "0.5,".repeat(48)
    );
    host.ok(&format!("reads import {}", host.file("old.csv", file)));
    let (days, _) = follow(&format!("--cursor {cursor} --limit 1"));
    assert_eq!([&days[0]["day"], &days[0]["channels"][0]["total"]], [&json!(day), &json!("24")]);
    assert_has(&refused(host.run("reads follow --cursor r999999999999999-0")), "cursor");
}

#[test]
fn a_schedule_is_made_changed_paused_and_kept() {
    let (mut host, _) = provider("");
    let peak = "schedule create override --name peak --group all --action off --minutes 60 --on weekdays --at 17:00";
    assert_has(&refused(host.run(&format!("{peak} --zone Australia/Sydney"))), "--time-zone");
    host.ok(&format!("{peak} --time-zone Australia/Sydney"));
    assert_has(&refused(host.run(peak)), "peak");
    assert_has(&refused(host.run("schedule update peak --today")), "another kind");
    host.ok("schedule update peak --minutes 90 --on sat,sun");
    host.ok("schedule pause peak");
    host.restart();
    assert_eq!(host.json("schedule show peak")["next_run_times"], json!([]));
    let resumed = host.json("schedule resume peak");
    assert_eq!(
        resumed["description"],
        "override contactor off for 90 min, sat sun at 17:00 Australia/Sydney"
    );
    assert_eq!(resumed["next_run_times"].as_array().unwrap().len(), 5);
    host.ok("schedule delete peak");
    assert_eq!(each(&host.json("schedule list")["schedules"], "name"), ["daily"]);
}
