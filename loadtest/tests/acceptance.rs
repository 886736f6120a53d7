//! Whole load tests on small fleets.
#![cfg(test)]

use std::fs;

use serde_json::{Value, json};
use smms_loadtest::acceptance::{Load, Plan, Report, Verdict, run};
use smms_model::Level;
use smms_sim::Network;

fn plan(meters: u32, network: &str) -> Plan {
    let (network, levels) = (Network::named(network).unwrap(), Level::ALL.to_vec());
    Plan { meters, network, load: Load::SPECIFIED, levels, seed: 1 }
}

fn files(report: &Report) -> [String; 4] {
    let folder = tempfile::tempdir().unwrap();
    report.write(folder.path()).unwrap();
    ["report.json", "samples.csv", "junit.xml", "report.html"]
        .map(|name| fs::read_to_string(folder.path().join(name)).unwrap())
}

#[test]
fn a_seed_repeats_a_run_exactly() {
    let with = |seed| files(&run(&Plan { seed, ..plan(400, "urban-mesh") }).unwrap());
    let first = with(1);
    assert!(first == with(1));
    assert!(first[1] != with(2)[1]);
}

#[test]
fn a_perfect_network_passes_every_level_with_the_counts_of_the_record() {
    let report = run(&Plan { load: "20".parse().unwrap(), ..plan(1000, "ideal") }).unwrap();
    assert_eq!(report.verdict(), Verdict::Pass);
    let counts = report.levels().iter().map(|it| (it.record[0].met, it.record[0].total));
    assert_eq!(Vec::from_iter(counts), [1000, 100, 1500, 100, 100, 400].map(|all| (all, all)));
}

#[test]
fn the_degraded_network_fails() {
    let report = run(&Plan { levels: vec![Level::RoutineRead], ..plan(1000, "degraded") }).unwrap();
    assert_eq!(report.verdict(), Verdict::Fail);
    let level = &report.json()["levels"][0];
    assert_eq!(level["borne_out"], true);
    let misses = &level["thresholds"][0]["record"]["misses"];
    assert!(
        misses["never_reachable"].as_u64() > Some(0) && misses["reached_late"].as_u64() > Some(0)
    );
    let [_, samples, junit, _] = files(&report);
    assert!(samples.contains(",\n"));
    assert!(junit.contains(r#"tests="1" failures="1" errors="0""#));
}

#[test]
fn too_few_meters_are_inconclusive() {
    for meters in [1, 79] {
        let report = run(&plan(meters, "ideal")).unwrap();
        assert_eq!(report.verdict(), Verdict::Inconclusive);
        assert!(report.levels().iter().all(|it| it.reasons[0].starts_with("Too few samples")));
    }
}

#[test]
fn less_than_the_clauses_load_is_inconclusive() {
    let (load, levels) = ("0.5".parse().unwrap(), vec![Level::ServiceCheck]);
    let report = run(&Plan { load, levels, ..plan(500, "ideal") }).unwrap();
    assert_eq!(report.verdict(), Verdict::Inconclusive);
    assert_eq!(
        report.levels()[0].reasons[0],
        "Too little load: 5 deliveries, where the clause tests 10."
    );
}

#[test]
fn a_load_is_a_number_within_its_range() {
    for bad in ["0", "-1", "51", "NaN", "inf", "ten", ""] {
        assert!(bad.parse::<Load>().is_err(), "{bad}");
    }
}

#[test]
fn the_files_agree_with_each_other() {
    let report = run(&Plan { load: "10".parse().unwrap(), ..plan(600, "urban-mesh") }).unwrap();
    let [json, samples, junit, html] = files(&report);
    let json: Value = serde_json::from_str(&json).unwrap();
    assert_eq!(json, report.json());
    assert_eq!(
        [&json["setup"]["meters"], &json["setup"]["simulated"]],
        [&json!(600), &json!(true)]
    );
    let first = json["levels"][0]["thresholds"][0].to_string();
    assert!(first.starts_with(r#"{"percent":99,"within_s":14400,"total":600,"met":"#), "{first}");

    assert!(
        samples.starts_with(
            "level,meter,started_ms,finished_ms\nroutine-read,M0000001,1772546400000,"
        )
    );
    let rows = Vec::from_iter(samples.lines().map(|line| Vec::from_iter(line.split(','))));
    for level in json["levels"].as_array().unwrap() {
        assert_eq!(level["borne_out"], true);
        let own = || rows.iter().filter(|row| level["level"] == row[0]);
        let took =
            |row: &Vec<&str>| Some(row[3].parse::<u64>().ok()? - row[2].parse::<u64>().ok()?);
        for it in level["thresholds"].as_array().unwrap() {
            let limit = it["within_s"].as_u64().unwrap() * 1000;
            let met = own().filter_map(took).filter(|took| *took <= limit).count();
            assert_eq!(
                [&it["record"]["met"], &it["total"]],
                [met, own().count()].map(Value::from).each_ref()
            );
            assert!(html.contains(&format!("<td>{}</td><td>{}</td>", it["met"], it["total"])));
        }
    }
    let inconclusive =
        report.levels().iter().filter(|it| it.verdict == Verdict::Inconclusive).count();
    assert_eq!(
        [junit.matches("<testcase ").count(), junit.matches("<error ").count()],
        [6, inconclusive]
    );
    assert_eq!([html.matches("<svg ").count(), html.matches("<circle ").count()], [6, 11]);
    for file in [junit, html] {
        assert!(file.contains("are simulated. This run covers only 6 of the 16 urban levels"));
    }
}

#[test]
fn a_networks_name_cannot_become_markup() {
    let reference = include_str!("../../crates/sim/data/networks.toml");
    let figures = reference.split("\n[").nth(1).unwrap().split_once('\n').unwrap().1;
    let network = Network::from_toml(&format!("['<script>\"&']\n{figures}")).unwrap();
    let [_, _, junit, html] = files(&run(&Plan { network, ..plan(10, "ideal") }).unwrap());
    for file in [junit, html] {
        assert!(file.contains("&lt;script&gt;&quot;&amp;") && !file.contains("<script"));
    }
}
