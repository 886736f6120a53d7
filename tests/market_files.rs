//! Other providers' files: imported, checked and written out again.

use std::{
    fs,
    path::{Path, PathBuf},
    thread,
};

use smms_meterdata::{Circumstances, Holidays, Imported, Reading, STATES, Terms, fill, scale};
use smms_model::{ChannelDay, Day, Interval, Method};

use crate::{
    host::{Host, assert_has, read, refused, smms, succeeded, text},
    outside::{is_nem13, public_files, python, root},
};

const HEADER: &str = "100,NEM12,202403060400,MDP1,RETAIL1\n";
/// Each has a server of its own, which is idle while it gathers days to validate.
const FILES_AT_ONCE: usize = 3;

fn channel(suffix: &str, days: std::ops::Range<u32>) -> String {
    let day =
        |day| format!("300,2024030{day},{}A,,,20240306040000,\n", format!("0.{day},").repeat(48));
    format!("200,6102000001,E1B1,,{suffix},,OLD1,kWh,30,\n{}", String::from_iter(days.map(day)))
}

fn stored(host: &Host) -> String {
    let export =
        host.run("reads export --from 2024-03-01 --to 2024-03-09 --format csv --interval day");
    text(&export.stdout).lines().skip(1).map(|line| format!("{}\n", &line[16..])).collect()
}

#[test]
fn channels_that_start_on_different_days_stay_aligned_and_a_second_import_changes_nothing() {
    let host = Host::serving();
    let file = host.file("two.csv", format!("{}{}", channel("E1", 1..4), channel("B1", 3..5)));
    assert_has(&refused(host.run(&format!("reads import {file}"))), "--register");
    let first = host.json(&format!("reads import {file} --register"));
    assert_eq!([&first["added"], &first["registered_count"], &first["warning_count"]], [5, 1, 2]);
    assert_eq!(host.json(&format!("reads import {file}"))["unchanged"], 5);
    let rows = [("E1", 2, 4.8), ("E1", 3, 9.6), ("E1", 4, 14.4), ("B1", 4, 14.4), ("B1", 5, 19.2)];
    let rows = rows.map(|(suffix, end, total)| {
        format!("{suffix},2024-03-0{end}T00:00:00+10:00,{total},kWh,A,\n")
    });
    assert_eq!(stored(&host).replace("00,kWh", ",kWh"), rows.concat());
}

#[test]
fn a_file_that_is_cut_short_or_unpacks_past_the_limit_stores_nothing() {
    let host = Host::serving();
    let whole = format!("{HEADER}{}900\n", channel("E1", 1..4));
    let mut bomb = smms_mdff::zipped(
        "big.csv",
        whole.as_bytes(),
        jiff::civil::date(2024, 3, 6).at(0, 0, 0, 0),
    )
    .unwrap();
    let index = bomb.windows(4).position(|it| it == b"PK\x01\x02").unwrap();
    bomb[index + 24..index + 28].copy_from_slice(&(300_u32 << 20).to_le_bytes());
    for (bytes, cause) in
        [(whole.as_bytes()[..whole.len() - 100].to_vec(), "line 5"), (bomb, "256 MB")]
    {
        let file = host.file("bad", bytes);
        assert_has(&refused(host.run(&format!("reads check {file}"))), cause);
        assert_has(&refused(host.run(&format!("reads import {file} --register"))), cause);
    }
    assert_eq!(stored(&host), "");
    refused(host.run("fleet show 6102000001"));
}

fn import(host: &Host, file: &Path) -> std::process::Output {
    host.command("reads import --register --json").arg(file).output().unwrap()
}

#[test]
#[ignore = "reads ../shared, and needs python3 with nemreader and aemo-mdff-reader"]
fn every_public_file_imports_and_comes_back_and_two_other_readers_agree() {
    let (files, dir) = (public_files(&["market", "portal"]), tempfile::tempdir().unwrap());
    assert!(files.len() > 100, "{files:?}");
    let output = |index: usize| dir.path().join(format!("{index}.csv"));
    let round_trip = |(index, file): (usize, &PathBuf)| {
        // Several of them tell of the same NMI and days.
        let host = Host::serving();
        let summary: serde_json::Value = succeeded(import(&host, file)).parse().unwrap();
        let [from, to] = ["first_day", "last_day"].map(|it| summary[it].as_str().unwrap());
        let (format, out) = (if is_nem13(file) { "nem13" } else { "nem12" }, output(index));
        let mut export =
            host.command(&format!("reads export --from {from} --to {to} --format {format} --out"));
        succeeded(export.arg(&out).output().unwrap());
        let compare = if is_nem13(file) {
            "tests/nem13_diff.py"
        } else {
            "../shared/tools/nem12.py diff --quality"
        };
        python(compare, &[file, &out]);
    };
    thread::scope(|scope| {
        for first in 0..FILES_AT_ONCE {
            let own = files.iter().enumerate().skip(first).step_by(FILES_AT_ONCE);
            scope.spawn(move || own.for_each(round_trip));
        }
    });
    let outputs = Vec::from_iter((0..files.len()).map(output));
    python("tests/peer_readers.py", &Vec::from_iter(outputs.iter().map(PathBuf::as_path)));
}

#[test]
#[ignore = "needs python3 with nemreader and aemo-mdff-reader"]
fn two_other_readers_agree_on_what_meters_gave() {
    let mut host = Host::serving();
    let today: Day = host.json("status")["now"].as_str().unwrap()[..10].parse().unwrap();
    let fleet = format!("nmi,serial,suffixes,installed\n6102000001,M1,E1 B1 Q1,{}\n", today - 4);
    host.ok(&format!("fleet import {}", host.file("fleet.csv", fleet)));
    host.start_sim();
    host.ok("send read --meter M1 --wait");
    for (name, options) in
        [("a.csv", "--format nem12"), ("b.csv", "--interval 30"), ("c.csv", "--format nem13")]
    {
        host.ok(&format!(
            "reads export --from {} --to {} {options} --out {name}",
            today - 3,
            today - 1
        ));
        python("tests/peer_readers.py", &[&host.path(name)]);
    }
}

#[test]
#[ignore = "reads ../shared"]
fn every_broken_public_file_is_refused_with_its_line_and_stores_nothing() {
    let (host, files) = (Host::serving(), public_files(&["refused"]));
    assert!(!files.is_empty());
    for file in files {
        assert_has(
            &refused(smms().args(["reads", "check"]).arg(&file).output().unwrap()),
            " line ",
        );
        assert_has(
            &refused(host.command("reads import --register").arg(&file).output().unwrap()),
            " line ",
        );
    }
    assert!(!host.ok("audit --action site-create").contains("done"));
}

#[test]
#[ignore = "needs python3 with holidays"]
fn the_public_holidays_are_those_of_another_calendar() {
    let first: Day = "2024-01-01".parse().unwrap();
    let days = || (0..7 * 365).map(|offset| first + offset);
    let own = STATES.into_iter().flat_map(|state| {
        days()
            .filter(move |day| Holidays::default().includes(Some(state), *day))
            .map(move |day| format!("{state} {day}\n"))
    });
    let dir = tempfile::tempdir().unwrap();
    fs::write(dir.path().join("days"), String::from_iter(own)).unwrap();
    python("tests/holidays_diff.py", &[&dir.path().join("days")]);
}

/// The mean absolute errors of the intervals and of their sums, as shares of the energy hidden.
fn errors(
    days: &[(Day, ChannelDay)],
    hidden: &[std::ops::Range<usize>],
    method: Method,
    scaled: bool,
) -> String {
    let history = |day| days.iter().find(|it| it.0 == day).map(|it| it.1.clone());
    let (mut energy, mut by_interval, mut by_sum, mut count) = (0, 0, 0, 0);
    for ((day, truth), part) in
        days.iter().flat_map(|day| hidden.iter().map(move |part| (day, part)))
    {
        let mut intervals = Vec::from_iter(truth.intervals());
        intervals[part.clone()].fill(Interval::MISSING);
        let is_holiday = &|day| Holidays::default().includes(None, day);
        let terms = Terms {
            circumstances: &Circumstances::quiet(*day),
            is_holiday,
            reason: 76,
            method: Some(method),
        };
        let mut guess = fill(&truth.with_intervals(&intervals).unwrap(), terms, &mut { history });
        if !guess.is_usable() {
            continue;
        }
        if scaled {
            let register =
                |value| Reading::closing(&truth.clone().with_register(Some(value)), 1).unwrap();
            let registers = (register(0), register(truth.values().flatten().sum()), 1);
            guess = scale(&[guess], registers, u64::MAX).unwrap().remove(0);
        }
        let [truth, guess] =
            [truth, &guess].map(|it| Vec::from_iter(it.values().flatten())[part.clone()].to_vec());
        energy += truth.iter().sum::<u64>();
        by_interval += truth.iter().zip(&guess).map(|(a, b)| a.abs_diff(*b)).sum::<u64>();
        by_sum += truth.iter().sum::<u64>().abs_diff(guess.iter().sum());
        count += 1;
    }
    let [by_interval, by_sum] =
        [by_interval, by_sum].map(|error| error as f64 * 100.0 / energy as f64);
    format!("{count} | {by_interval:.0}% | {by_sum:.0}%")
}

#[test]
#[ignore = "reads ../shared"]
fn the_manual_gives_each_methods_error_on_a_real_home() {
    let mut file =
        fs::File::open(root().join("../shared/data/mdff/portal/solar-home-5-minute.csv")).unwrap();
    let items = smms_meterdata::read_file(&mut file, true).unwrap().items;
    let channels = ["E1", "B1"].map(|suffix| {
        Vec::from_iter(items.iter().filter_map(|(_, day, item)| match item {
            Imported::Day(channel) if channel.suffix().to_string() == suffix => {
                Some((*day, channel.clone()))
            }
            _ => None,
        }))
    });
    let [day, hours] = [288, 12]
        .map(|length| Vec::from_iter((0..288).step_by(length).map(|start| start..start + length)));
    let mut table = String::new();
    for (name, hidden, methods) in
        [("A day", &day, &Method::ALL[2..]), ("An hour", &hours, &Method::ALL[1..])]
    {
        let cases = methods
            .iter()
            .flat_map(|method| [(*method, false), (*method, true)])
            .chain([(Method::Zero, false)]);
        for (method, scaled) in cases {
            let [used, generated] =
                [0, 1].map(|index| errors(&channels[index], hidden, method, scaled));
            let generated = generated.split_once(" | ").unwrap().1;
            table += &format!(
                "| {name} | {method}{} | {used} | {generated} |\n",
                if scaled { ", scaled" } else { "" }
            );
        }
    }
    assert!(read(&root().join("docs/substitution.md")).contains(&table), "\n{table}");
}
