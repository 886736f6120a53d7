//! Whole load tests on small fleets.
#![cfg(test)]

use std::fs;

use serde_json::{Value, json};
use smms_loadtest::acceptance::{Load, Plan, Policy, Report, Simulation, Verdict, find_limit, run};
use smms_model::{Contract, Level, Mark, Span, Threshold};
use smms_sim::Network;

const REFERENCE_NETWORKS: &str = include_str!("../../crates/sim/data/networks.toml");

fn fleet(meters: u32, network: &str) -> Simulation {
    Simulation { meters, network: Network::named(network).unwrap(), policy: Policy::default() }
}

/// `ideal` under another name, with some figures changed.
fn own_network(name: &str, changes: &[(&str, &str)]) -> Network {
    let figures = REFERENCE_NETWORKS.split("\n[").nth(1).unwrap().lines().skip(1).map(|line| {
        let change = changes.iter().find(|it| line.starts_with(&format!("{} =", it.0)));
        change.map_or(line.to_owned(), |(key, value)| format!("{key} = {value}"))
    });
    Network::from_toml(&format!("['{name}']\n{}", Vec::from_iter(figures).join("\n"))).unwrap()
}

fn plan(load: &str, levels: &[Level]) -> Plan {
    Plan { load: load.parse().unwrap(), levels: levels.to_vec(), ..Plan::default() }
}

fn files(report: &Report) -> [String; 4] {
    let folder = tempfile::tempdir().unwrap();
    report.write(folder.path()).unwrap();
    ["report.json", "samples.csv", "junit.xml", "report.html"]
        .map(|name| fs::read_to_string(folder.path().join(name)).unwrap())
}

fn first_level(report: &Report) -> Value {
    report.json()["levels"][0].take()
}

#[test]
fn a_seed_repeats_a_run_exactly() {
    let with =
        |seed| files(&run(&Plan { seed, ..Plan::default() }, &fleet(20, "urban-mesh")).unwrap());
    let first = with(1);
    assert!(first == with(1));
    assert!(first[1] != with(2)[1]);
}

#[test]
fn a_perfect_network_passes_all_16_levels_with_the_counts_of_the_record() {
    // 99.9% needs more meters than a quick test has, and the clause's 2,000 limits do too.
    let mut contract = Contract::default();
    for level in [Level::RoutineRead, Level::GroupUpgrade, Level::Upgrade] {
        let within = level.thresholds()[0].within;
        contract.set(level, vec![Threshold { per_mille: 990, within }]).unwrap();
    }
    let levels =
        Vec::from_iter(Level::ALL.iter().copied().filter(|it| *it != Level::EmergencyLimit));
    let runs = [
        run(&Plan { contract, ..plan("50", &levels) }, &fleet(400, "ideal")).unwrap(),
        run(&plan("1", &[Level::EmergencyLimit]), &fleet(2100, "ideal")).unwrap(),
    ];
    let mut totals = Vec::new();
    for report in runs {
        assert_eq!(report.verdict(), Verdict::Pass, "{:#}", report.json());
        for it in report.levels().iter().map(|it| &it.figures[0]) {
            let counts = it.result.counts;
            assert_eq!([counts.get(Mark::Met), counts.total()], [it.record.met, it.record.total]);
            totals.push(counts.total());
        }
    }
    // The group's limit goes twice to each meter that can be cut off.
    assert!((760..800).contains(&totals.remove(5)));
    assert_eq!(
        totals,
        [400, 100, 600, 100, 100, 480, 100, 1000, 100, 400, 400, 3000, 400, 400, 4000]
    );
}

#[test]
fn no_monitor_claims_more_than_the_record_on_a_bad_network() {
    for (network, seed) in [("degraded", 1), ("urban-mesh", 2), ("cellular", 3)] {
        let report = run(&Plan { seed, ..plan("20", Level::ALL) }, &fleet(50, network)).unwrap();
        for level in report.json()["levels"].as_array().unwrap() {
            assert_eq!(level["borne_out"], true, "{network}: {level}");
            assert!(level["thresholds"][0]["met"].as_u64() > Some(0), "{network}: {level}");
        }
    }
}

#[test]
fn the_degraded_network_fails_and_the_report_says_why() {
    let report = run(&plan("1", &[Level::RoutineRead]), &fleet(1000, "degraded")).unwrap();
    assert_eq!(report.verdict(), Verdict::Fail);
    let level = first_level(&report);
    assert_eq!(level["borne_out"], true);
    let misses = &level["thresholds"][0]["record"]["misses"];
    assert!(misses["unreachable"].as_u64() > Some(10), "{misses}");
    let [_, samples, junit, html] = files(&report);
    assert!(samples.contains(",\n"));
    assert!(junit.contains(r#"tests="1" failures="1" errors="0""#));
    assert!(html.contains("out of reach for the whole limit"));
}

#[test]
fn a_failure_from_dead_meters_alone_is_named_so_and_stays_a_failure() {
    let network = own_network("dying", &[("dead_share", "0.1")]);
    let simulation = Simulation { network, ..fleet(200, "ideal") };
    let report = run(&plan("50", &[Level::ServiceCheck]), &simulation).unwrap();
    assert_eq!((report.verdict(), report.is_success()), (Verdict::Fail, false));
    assert_eq!(first_level(&report)["unreachable_alone"], true);

    let searched = find_limit(&plan("50", &[Level::ServiceCheck]), &simulation, &|_| {}).unwrap();
    assert_eq!(searched.json()["limit"]["capped"], true);
    assert!(searched.remarks()[0].ends_with("alone, which is no limit: service-check."));
}

/// The verdicts with and without a part of the head-end's policy, and the second's report.
fn with_and_without(plan: &Plan, meters: u32, policy: Policy) -> ([Verdict; 2], Report) {
    let whole = fleet(meters, "urban-mesh");
    let report = run(plan, &Simulation { policy, ..whole.clone() }).unwrap();
    assert_eq!(first_level(&report)["unreachable_alone"], false);
    assert_eq!(first_level(&report)["borne_out"], true);
    ([run(plan, &whole).unwrap().verdict(), report.verdict()], report)
}

#[test]
fn the_mesh_fails_without_retries() {
    let policy = Policy { retries: false, priorities: true };
    let (verdicts, report) = with_and_without(&plan("50", &[Level::ServiceCheck]), 500, policy);
    assert_eq!(verdicts, [Verdict::Pass, Verdict::Fail]);
    assert!(first_level(&report)["thresholds"][0]["record"]["misses"]["lost"].as_u64() > Some(25));
    assert!(report.scope().ends_with("retries were turned off."));
}

#[test]
fn the_mesh_fails_without_priorities_and_the_slot_reserve() {
    let policy = Policy { retries: true, priorities: false };
    let (verdicts, report) = with_and_without(&plan("10", &[Level::ServiceCheck]), 2500, policy);
    assert_eq!(verdicts, [Verdict::Pass, Verdict::Fail]);
    assert!(first_level(&report)["thresholds"][1]["record"]["misses"]["waited"].as_u64() > Some(5));
    assert!(report.scope().ends_with("priorities and slot reserve were turned off."));
}

#[test]
fn a_contract_s_thresholds_replace_the_specification_s() {
    let within = |seconds| {
        let (mut contract, within) = (Contract::default(), Span::seconds(seconds));
        contract.set(Level::ServiceCheck, vec![Threshold { per_mille: 800, within }]).unwrap();
        let plan = Plan { contract, ..plan("25", &[Level::ServiceCheck]) };
        run(&plan, &fleet(200, "urban-mesh")).unwrap()
    };
    let (strict, easy) = (within(1), within(20));
    assert_eq!([strict.verdict(), easy.verdict()], [Verdict::Fail, Verdict::Pass]);
    let level = first_level(&strict);
    assert_eq!((&level["borne_out"], &level["contract"]), (&json!(true), &json!(true)));
    assert!(
        level["thresholds"].to_string().starts_with(r#"[{"percent":80,"within_s":1,"total":100,"#)
    );
}

#[test]
fn the_search_names_the_level_that_gives_way_first() {
    // One slot and 160 s an exchange carry 22.5 exchanges an hour.
    let slow = [("slots", "1"), ("round_trip_median_s", "160.0"), ("timeout_s", "600.0")];
    let simulation = Simulation { network: own_network("slow", &slow), ..fleet(200, "ideal") };
    let report = find_limit(&plan("4", &[Level::Settings]), &simulation, &|_| {}).unwrap();
    let limit = &report.json()["limit"];
    assert_eq!((&limit["gives_way_first"], &limit["capped"]), (&json!("settings"), &json!(false)));
    // 16 hours carry 360 exchanges, and load 1 is 30 commands. The routine read takes some too.
    assert!((8.0..13.0).contains(&limit["load"].as_f64().unwrap()), "{limit}");
    assert_eq!(limit["load"], report.json()["setup"]["load"]);
    assert!(report.is_success());
}

#[test]
fn too_few_meters_are_inconclusive() {
    for meters in [1, 19] {
        let report = run(&Plan::default(), &fleet(meters, "ideal")).unwrap();
        assert_eq!(report.levels().len(), 16);
        let unsure = report.levels().iter().filter(|it| it.verdict == Verdict::Inconclusive);
        // The group's limit reaches more than the ten meters that 90% needs.
        assert_eq!(unsure.count(), if meters == 1 { 16 } else { 15 });
        assert!(report.levels()[0].reasons[0].starts_with("Too few samples"));
    }
}

#[test]
fn less_than_the_clauses_load_is_inconclusive() {
    let report = run(&plan("0.5", &[Level::ServiceCheck]), &fleet(500, "ideal")).unwrap();
    assert_eq!(report.verdict(), Verdict::Inconclusive);
    assert_eq!(report.levels()[0].reasons[0], "Too little load: 5, where the clause tests 10.");
}

#[test]
fn a_rehearsal_has_the_clause_s_rate_and_cannot_pass() {
    let with = |window| {
        let plan = Plan { window: Some(window), ..plan("50", &[Level::ServiceCheck]) };
        run(&plan, &fleet(400, "ideal")).unwrap()
    };
    let half = with(Span::hours(4));
    assert_eq!(first_level(&half)["thresholds"][0]["met"], 200);
    let reason = "Too little time. This was a rehearsal of 4 h: the test takes 8 h 10 min.";
    assert_eq!(half.levels()[0].reasons, [reason]);
    assert_eq!(
        [half.verdict(), with(Span::hours(9)).verdict()],
        [Verdict::Inconclusive, Verdict::Pass]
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
    let report = run(&plan("10", Level::ALL), &fleet(50, "urban-mesh")).unwrap();
    let [json, samples, junit, html] = files(&report);
    let json: Value = serde_json::from_str(&json).unwrap();
    assert_eq!(json, report.json());
    assert_eq!([&json["setup"]["meters"], &json["setup"]["simulated"]], [&json!(50), &json!(true)]);
    let first = json["levels"][0]["thresholds"][0].to_string();
    assert!(first.starts_with(r#"{"percent":99,"within_s":14400,"total":50,"met":"#), "{first}");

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
        [16, inconclusive]
    );
    assert_eq!([html.matches("<svg ").count(), html.matches("<circle ").count()], [16, 25]);
    for file in [junit, html] {
        assert!(file.contains("The meters and their network are simulated."));
    }
}

#[test]
fn a_networks_name_cannot_become_markup() {
    let simulation = Simulation { network: own_network("<script>\"&", &[]), ..fleet(10, "ideal") };
    let [_, _, junit, html] = files(&run(&plan("1", &[Level::RoutineRead]), &simulation).unwrap());
    for file in [junit, html] {
        assert!(file.contains("&lt;script&gt;&quot;&amp;") && !file.contains("<script"));
    }
}
