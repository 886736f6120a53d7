//! What an import changes, and what it leaves alone.

use std::sync::Arc;

use smms_fleetfile::{Plan, history};
use smms_model::{GroupId, MeterSet, RegistryChange, SiteId};

use crate::{Fleet, HEADER, assert_has, sample};

fn counts(plan: &Plan) -> [u32; 3] {
    [plan.summary.added, plan.summary.updated, plan.summary.unchanged]
}

#[test]
fn an_export_is_the_file_that_was_imported_and_changes_nothing() {
    let mut fleet = Fleet::default();
    let first = fleet.import(sample());
    assert_eq!((counts(&first), first.added), ([5, 0, 0], MeterSet::from_iter(0..5)));
    assert_eq!(first.summary.warnings, [""; 0]);
    assert_eq!(fleet.export(), sample());
    let again = fleet.import(fleet.export());
    assert_eq!((counts(&again), again.change), ([0, 0, 5], RegistryChange::default()));
}

#[test]
fn a_removed_meter_is_not_exported() {
    let mut fleet = Fleet::from(sample());
    fleet.remove("M1");
    assert_eq!(counts(&fleet.import(fleet.export())), [0, 0, 4]);
}

#[test]
fn an_nmi_and_a_serial_are_enough() {
    let export = Fleet::from("nmi,serial\n6102000001,m1\n").export();
    assert_has(
        &export,
        "\n6102000001,8,M1,1ph,contactor,default,urban,30,E1,,,no,,,,,,,2026-03-01\n",
    );
}

#[test]
fn a_ct_meter_has_no_switches_by_default() {
    let fleet = Fleet::from("nmi,serial,configuration,ct_ratio\n6102000001,M1,3ph-ct,200/5\n");
    assert_eq!(fleet.cell("M1", "switches"), "");
}

#[test]
fn only_the_columns_given_are_updated() {
    let mut fleet = Fleet::from(sample());
    let plan = fleet.import("nmi,serial,area\n6102000002,M2,rural\n6102000003,M3,urban\n");
    assert_eq!((counts(&plan), plan.updated), ([0, 1, 1], MeterSet::from([1])));
    assert_eq!(fleet.export(), sample().replace("urban,5", "rural,5"));
}

#[test]
fn a_blank_cell_clears_a_list_tni_or_role_and_leaves_the_rest() {
    let mut fleet = Fleet::from(sample());
    fleet.import(format!("{HEADER}6102000002,,M2{}\n", ",".repeat(16)));
    assert_has(
        &fleet.export(),
        "6102000002,4,M2,1ph-2el,,CP-1,urban,5,E1 E2 B1,,,yes,,,,,,,2025-07-21",
    );
    fleet.import("nmi,serial,configuration,ct_ratio\n6102000003,M3,3ph,\n");
    assert_eq!(fleet.cell("M3", "ct_ratio"), "");
}

#[test]
fn only_an_explicit_no_clears_life_support() {
    let mut fleet = Fleet::from(sample());
    fleet.import("nmi,serial\n6102000002,M2\n");
    fleet.import("nmi,serial,life_support,suffixes\n6102000002,NEW,,E3\n");
    assert_eq!(fleet.cell("NEW", "life_support"), "yes");
    fleet.import("nmi,serial,life_support\n6102000002,NEW,no\n");
    assert_eq!(fleet.cell("M2", "life_support"), "no");
}

#[test]
fn a_blank_gives_way_to_another_row_of_the_nmi() {
    let fleet = Fleet::from("nmi,serial,life_support,frmp\n6102000001,A,,X\n6102000001,B,yes,\n");
    assert_eq!([fleet.cell("A", "life_support"), fleet.cell("B", "frmp")], ["yes", "X"]);
}

#[test]
fn a_change_to_an_nmi_updates_its_meters_that_are_not_in_the_file() {
    let plan = Fleet::from(sample()).import("nmi,serial,life_support\n6102000003,M3,yes\n");
    assert_eq!((counts(&plan), plan.updated), ([0, 1, 0], MeterSet::from([2, 3])));
    assert!(plan.change.meters.is_empty());
}

#[test]
fn points_and_groups_match_in_any_letter_case() {
    let mut fleet = Fleet::from(sample());
    let plan = fleet.import(
        "nmi,serial,collection_point,groups\n6102000004,A,cp-1,HOT-WATER Solar solar\n\
         6102000005,B,North,SOLAR\n6102000006,C,NORTH,\n",
    );
    assert_eq!((fleet.registry.points().len(), plan.change.groups.len()), (4, 1));
    assert_eq!(fleet.cell("A", "groups"), "hot-water Solar");
    assert_eq!(fleet.cell("C", "collection_point"), "North");
}

#[test]
fn a_roster_changes_with_its_meters_their_specs_and_their_dates() {
    let rosters = |column: &str, serial: &str, cell: &str| {
        let mut fleet = Fleet::from(sample());
        fleet.import(format!("nmi,serial,{column}\n6102000001,{serial},{cell}\n"));
        Vec::from_iter(fleet.registry.points().iter().map(|point| point.roster_version.0))
    };
    assert_eq!(rosters("collection_point", "NEW", "CP-3"), [1, 1, 2]);
    assert_eq!(rosters("collection_point", "M1", "CP-2"), [2, 2, 1]);
    assert_eq!(rosters("interval_minutes", "M1", "5"), [2, 1, 1]);
    assert_eq!(rosters("installed", "M1", "2020-01-01"), [2, 1, 1]);
    for (column, cell) in [("groups", "new"), ("life_support", "yes"), ("area", "rural")] {
        assert_eq!(rosters(column, "M1", cell), [1, 1, 1], "{column}");
    }
}

#[test]
fn a_left_group_is_remembered_until_the_meter_confirms() {
    for (confirmed, former) in [(0, vec![GroupId(0), GroupId(1)]), (1, vec![GroupId(1)])] {
        let mut fleet = Fleet { confirmed, ..Fleet::from(sample()) };
        fleet.import("nmi,serial,groups\n6102000003,M4,feeder-1\n");
        fleet.import("nmi,serial,groups\n6102000003,M4,\n");
        let membership = &fleet.registry.meter(fleet.id("M4")).membership;
        assert_eq!((&membership.former, membership.version), (&former, 2));
    }
}

#[test]
fn equal_values_are_shared_however_they_are_spelt() {
    let plan = Fleet::default().import(
        "nmi,serial,suffixes,groups,frmp\n6102000001,A,E1 B1,x y,R\n6102000002,B,e1b1,Y X,r\n",
    );
    let [(_, a), (_, b)] = &plan.change.meters[..] else { panic!("two meters") };
    assert!(Arc::ptr_eq(&a.facts.now().spec, &b.facts.now().spec));
    assert!(Arc::ptr_eq(&a.membership, &b.membership));
    assert!(Arc::ptr_eq(plan.change.sites[0].1.facts.now(), plan.change.sites[1].1.facts.now()));
}

#[test]
fn an_identical_repeat_is_imported_once_with_a_warning() {
    let plan = Fleet::default().import("nmi,serial,groups\n6102000001,M1,a b\n6102000001,m1,B;A\n");
    assert_eq!(counts(&plan), [1, 0, 1]);
    assert_eq!(plan.summary.warnings, ["line 3: Meter M1 repeats line 2, and is imported once."]);
}

#[test]
fn a_move_to_another_nmi_is_a_warning() {
    let warnings = Fleet::from(sample()).warnings("nmi,serial\n6102000009,M1\n");
    assert_eq!(warnings, "line 2: Meter M1 moves from NMI 6102000001 to NMI 6102000009.");
}

#[test]
fn two_present_meters_with_one_suffix_are_a_warning() {
    let mut fleet = Fleet::from(sample());
    assert_has(
        &fleet.warnings("nmi,serial\n6102000001,NEW\n"),
        "M1 and NEW of NMI 6102000001 both have E1",
    );
    assert_has(
        &fleet.warnings("nmi,serial\n6102000009,A\n6102000009,B\n"),
        "line 3, column suffixes",
    );
    assert_eq!(fleet.warnings("nmi,serial,suffixes\n6102000001,NEW,E1\n6102000001,M1,E2\n"), "");
    fleet.remove("M1");
    assert_eq!(fleet.warnings("nmi,serial\n6102000001,NEW\n"), "");
}

#[test]
fn nmis_outside_the_known_ranges_are_counted_and_crowd_out_no_other_warning() {
    let rows: String = (100..400).map(|n| format!("5656565{n},M{n}\n")).collect();
    let summary = Fleet::default().import(format!("nmi,serial\n{rows}5656565399,M399\n")).summary;
    assert_eq!((summary.warning_count, summary.warnings.len()), (301, 20));
    assert_has(&summary.warnings[0], "repeats line 301");
    assert_has(&summary.warnings[1], "line 2: NMI 5656565100 is in a range for gas");
}

#[test]
fn history_names_each_change_by_its_column_oldest_first() {
    let mut fleet = Fleet::from(sample());
    fleet.import("nmi,serial,suffixes,area\n6102000001,M1,E1 B1,rural\n");
    fleet.import("nmi,serial,life_support,frmp\n6102000001,M1,yes,\n");
    fleet.import("nmi,serial\n6102000009,M1\n");
    let changes = history(&fleet.registry, SiteId(0)).into_iter().map(|change| {
        let of = change.serial.map_or("NMI".into(), |serial| serial.to_string());
        format!("{} {of} {}: {} > {}", change.time.day(), change.fact, change.before, change.after)
    });
    let expected = [
        "2026-03-02 M1 area: urban > rural",
        "2026-03-02 M1 suffixes: E1 > E1 B1",
        "2026-03-03 NMI life_support: no > yes",
        "2026-03-03 NMI frmp: RETAILA > ",
        "2026-03-04 M1 nmi: 6102000001 > 6102000009",
    ];
    assert_eq!(Vec::from_iter(changes), expected);
}
