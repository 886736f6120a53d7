//! Files that are refused, and what the refusal says.

use crate::{Fleet, assert_has, assert_refused, sample, with_cell};

#[test]
fn every_bad_cell_is_named_by_line_and_column() {
    let file = "Title\n\nnmi,checksum,serial,area\n6102000001,3,M1,town\n6102000002,,,\n";
    let expected = "\
line 4, column checksum: NMI 6102000001 has checksum 8, not 3. Check it for a typing slip.
line 4, column area: \"town\" is not an area. Use one of: urban, rural.
line 5, column serial: Serial is empty.";
    assert_eq!(Fleet::default().plan(file).unwrap_err().to_string(), expected);
}

#[test]
fn a_serial_twice_with_different_content_names_both_lines() {
    let file = "nmi,serial,area\n6102000001,M1,urban\n6102000002,M2,\n6102000001,M1,rural\n";
    assert_refused(file, "Meter M1 is on lines 2 and 4, which differ in area");
    let models = "nmi,serial,model\n6102000001,M1,simulated\n6102000001,M1,generic\n";
    assert_refused(models, "which differ in model");
}

#[test]
fn rows_of_one_nmi_must_agree_on_its_facts() {
    let file = "nmi,serial,life_support\n6102000001,A,\n6102000001,B,y\n6102000001,C,no\n";
    assert_refused(
        file,
        "line 4, column life_support: NMI 6102000001 has no here, but yes on line 3",
    );
    assert_refused("nmi,serial,mp\n6102000001,A,X\n6102000001,B,Y\n", "column mp");
}

#[test]
fn a_removed_meter_does_not_come_back() {
    let mut fleet = Fleet::from(sample());
    fleet.remove("M1");
    fleet.assert_refused(sample(), "line 2, column serial: Meter M1 was removed on 2026-03-02");
}

#[test]
fn a_meter_has_at_most_32_groups() {
    let groups =
        |count| with_cell("groups", &(0..count).map(|n| format!("g{n} ")).collect::<String>());
    Fleet::from(groups(32));
    assert_refused(groups(33), "at most 32 groups");
}

#[test]
fn a_meter_that_cannot_exist_is_refused_in_the_column_to_fix() {
    assert_refused(with_cell("configuration", "3ph-ct"), "column ct_ratio: A 3ph-ct meter needs");
    assert_refused(with_cell("suffixes", "E1E1"), "column suffixes: E1 is given twice");
    assert_refused(with_cell("suffixes", "E1B"), "\"E1B\" is not a suffix");
    assert_refused(with_cell("interval_minutes", "30.5"), "not an interval length");
    Fleet::from(sample())
        .assert_refused("nmi,serial,switches\n6102000003,M3,relay1\n", "column switches");
}

#[test]
fn a_column_that_looks_like_a_known_one_is_refused_with_a_suggestion() {
    for (heading, meant) in [
        ("life_suport", "life_support"),
        ("Lief Support", "life_support"),
        ("On life support?", "life_support"),
        ("life_support,lifesuport", "life_support"),
        ("group", "groups"),
        ("config", "configuration"),
        ("Install date", "installed"),
        ("interval", "interval_minutes"),
        ("fmrp", "frmp"),
    ] {
        assert_refused(with_cell(heading, "x"), &format!("Did you mean {meant}?"));
    }
    assert_refused("nmi,Serial No\n6102000001,M1\n", "Did you mean serial?");
}

#[test]
fn any_other_unknown_column_is_a_warning() {
    for heading in ["address", "notes", "id", "maker", "postcode", "customer name"] {
        let expected = format!("line 1: Column \"{heading}\" is not known, and is ignored.");
        assert_eq!(Fleet::default().warnings(&with_cell(heading, "x")), expected);
    }
    assert_has(
        &Fleet::default().warnings(",nmi,serial\n0,6102000001,M1\n"),
        "Column 1 has no name",
    );
}

#[test]
fn a_header_needs_nmi_and_serial_and_no_column_twice() {
    assert_refused(with_cell("Serial", "M1"), "column serial: Columns 2 and 3 both have this name");
    assert_refused("nmi,area\n6102000001,urban\n", "no serial column");
    assert_refused("6102000001,M1\nnmi,serial\n6102000002,M2\n", "line 1: No header was found");
    assert_refused("", "No header was found");
}

#[test]
fn a_serial_that_lost_its_zeros_is_not_a_new_meter() {
    let mut fleet = Fleet::from(sample());
    fleet.assert_refused(
        "nmi,serial\nVAAA000010,10\n",
        "meter 0000010 of NMI VAAA000010 but for its leading zeros",
    );
    assert_eq!(fleet.import("nmi,serial\n6102000009,10\nVAAA000010,100\n").summary.added, 2);
}

#[test]
fn a_number_that_a_spreadsheet_rounded_is_named_as_such() {
    assert_refused("nmi,serial\n6.1E+09,M1\n", "a spreadsheet took it for a number");
    for serial in ["1.23E+11", "1,23E+11", "1.23E11", "1E+11", "10.0"] {
        assert_refused(
            format!("nmi;serial\n6102000001;{serial}\n"),
            "a spreadsheet took it for a number",
        );
    }
    Fleet::from("nmi,serial\n6102000001,12E34\n");
}

#[test]
fn a_ct_ratio_that_became_a_date_is_named_as_such() {
    for ratio in ["1-Jan", "May-40", "1/01/2026", "46023", "200:05:00"] {
        assert_refused(with_cell("ct_ratio", ratio), "took the ratio for a date");
    }
    assert_refused(with_cell("ct_ratio", "200"), "is not a CT ratio. Write it like 200/5");
}

#[test]
fn a_word_for_a_missing_value_does_not_become_a_name() {
    for column in ["groups", "collection_point", "tni", "frmp"] {
        assert_refused(with_cell(column, "NULL"), "stands for a missing value");
    }
    assert_refused(with_cell("life_support", "maybe"), "neither yes nor no");
}

#[test]
fn a_row_must_have_the_cells_of_its_header() {
    let header = "nmi,serial,groups,frmp\n6102000001,M1,,\n";
    assert_refused(
        format!("{header}6102000002,M2,a\n"),
        "line 3: The row has 3 cells, but the header has 4",
    );
    assert_refused(format!("{header}6102000002,M2,a,b,X\n"), "line 3: The row has 5 cells");
    assert_refused(format!("{header}6102000002,M2,a,b,\n"), "line 3: The row has 5 cells");
}

#[test]
fn a_stray_quote_swallows_no_rows() {
    let file = "nmi,serial,notes\n6102000001,M1,\"big dog\n6102000002,M2,\n";
    assert_refused(file, "line 2: A quote is never closed");
    assert_refused(
        format!("{file}6102000003,M3,\"gate\"\n"),
        "line 2: A cell goes on after its closing quote",
    );
}

#[test]
fn a_workbook_is_named_as_such() {
    assert_refused(b"PK\x03\x04\x14\x00\x06\x00[Content_Types].xml", "Excel workbook (.xlsx)");
    assert_refused(b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", "Excel workbook (.xls)");
}
