//! Generated fleet files.

use std::collections::{BTreeMap, BTreeSet};

use smms_model::*;
use smms_sim::{FleetOptions, Network, generate_fleet, hot_water_groups};

use crate::rig::today;

fn options(seed: u64, uniform: bool) -> FleetOptions {
    FleetOptions { seed, installed: today(), uniform }
}

fn fleet(meters: u32, options: FleetOptions) -> Vec<Vec<String>> {
    let mut file = Vec::new();
    generate_fleet(meters, &Network::named("urban-mesh").unwrap(), options, &mut file).unwrap();
    let file = String::from_utf8(file).unwrap();
    file.lines().skip(1).map(|line| line.split(',').map(str::to_owned).collect()).collect()
}

#[test]
fn every_row_is_a_valid_and_distinct_meter_of_a_mixed_fleet() {
    let rows = fleet(5001, options(1, false));
    for (index, row) in rows.iter().enumerate() {
        format!("{}{}", row[0], row[1]).parse::<Nmi>().unwrap();
        let switches = row[4].split_whitespace().map(|it| it.parse::<Switch>().unwrap()).collect();
        let suffixes = row[8].split(' ').map(|it| it.parse().unwrap()).collect();
        let (configuration, interval) = (row[3].parse().unwrap(), row[7].parse().unwrap());
        let spec =
            Spec::new(configuration, switches, interval, suffixes, row[9].parse().ok()).unwrap();
        assert_eq!(row[10].starts_with("hot-water "), spec.switches().contains(Switch::Contactor));
        assert_eq!(row[5], format!("CP-00{}", index / 2500 + 1));
        assert!(row[10].ends_with(&format!("feeder-{}", index / 2500 + 1)));
        assert_eq!((&*row[6], &*row[18]), ("urban", "2026-03-04"));
    }
    let distinct = |column: usize| BTreeSet::from_iter(rows.iter().map(|row| &row[column])).len();
    assert_eq!([0, 2, 3, 7, 11].map(distinct), [5001, 5001, 5, 3, 2]);
}

#[test]
fn six_hot_water_groups_hold_at_most_an_eighth_and_each_is_spread_over_the_points() {
    let mut groups = BTreeMap::<String, [u32; 4]>::new();
    for (index, row) in fleet(10_000, options(1, false)).iter().enumerate() {
        if let Some(group) = row[10].split(' ').find(|it| it.starts_with("hot-water-")) {
            groups.entry(group.to_owned()).or_default()[index / 2500] += 1;
        }
    }
    assert_eq!(groups.len() as u32, hot_water_groups(10_000, options(1, false)));
    for points in groups.values() {
        assert!(6 * points.iter().sum::<u32>() <= 1250 && points.iter().all(|it| *it > 45));
    }
}

#[test]
fn a_seed_gives_the_same_fleet_and_another_seed_does_not() {
    assert_eq!(fleet(50, options(1, false)), fleet(50, options(1, false)));
    assert_ne!(fleet(50, options(1, false)), fleet(50, options(2, false)));
}

#[test]
fn the_uniform_fleet_has_one_kind_of_meter() {
    for row in fleet(200, options(1, true)) {
        assert_eq!(row[3..12].join(","), "1ph,contactor,CP-001,urban,5,E1 B1,,hot-water,no");
    }
}
