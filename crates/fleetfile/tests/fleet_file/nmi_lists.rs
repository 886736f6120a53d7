//! A command's target file.

use smms_fleetfile::read_nmi_list;

use crate::{assert_has, sample};

#[track_caller]
fn read(file: &str) -> Vec<String> {
    let nmis = read_nmi_list(file.as_bytes()).expect(file);
    nmis.iter().map(ToString::to_string).collect()
}

#[track_caller]
fn assert_refused(file: &str, expected: &str) {
    assert_has(&read_nmi_list(file.as_bytes()).expect_err(file).to_string(), expected);
}

#[test]
fn a_list_or_a_table_gives_its_nmis() {
    for file in [
        "6102000001\nVAAA000010",
        "\u{feff} 6102 000 001 \r\n\r\n\"vaaa0000105\"\r\n",
        "6102000001;;\n=\"VAAA000010\";;\n",
        "NMI\n6102000001\nVAAA000010\n",
        "nmi,checksum\n6102000001,8\nVAAA000010,5\n",
        "sep=;\nTargets\naddress1; NMI \n1 High St, Kew;6102000001\n;VAAA000010\n",
    ] {
        assert_eq!(read(file), ["6102000001", "VAAA000010"]);
    }
    assert_eq!(read("QAAAVZZZZZ\n"), ["QAAAVZZZZZ"]);
}

#[test]
fn a_fleet_file_gives_each_nmi_once() {
    assert_eq!(read(&sample()), ["6102000001", "6102000002", "6102000003", "VAAA000010"]);
}

#[test]
fn a_title_is_skipped_even_if_it_could_be_spelt_as_an_nmi() {
    for title in [
        "Meter fleet",
        "NMIs",
        "DISCONNECT",
        "Sheet1",
        "# feeder 12",
        "4/03/2024",
        "Run of 2024-03-04 10:00",
    ] {
        assert_eq!(read(&format!("{title}\n6102000001\n")), ["6102000001"], "{title}");
    }
}

#[test]
fn a_damaged_first_nmi_is_not_a_title() {
    for first in [
        "610200001",
        "61020000013",
        "61O2000001",
        "VAAA010",
        "QAAAVZZZZ",
        "6102000001 Smith St",
        "NMI,6102000001",
        "\"6102000001",
        "\"6102000001\"x",
        "６１０２０００００１",
        "#N/A",
    ] {
        assert_refused(&format!("{first}\n6102000002\n"), "line 1: ");
    }
    assert_refused("6.1E+09\n6102000002\n", "spreadsheet");
    assert_refused("6,1E+09\n6102000002\n", "spreadsheet");
}

#[test]
fn no_later_line_is_skipped() {
    assert_refused("6102000001\nTotal\n", "line 2: ");
    assert_refused("6102000001\nMeter fleet\n", "line 2: \"Meter fleet\" is not an NMI");
    assert_refused("6102000001\n6102000002,6102000003\n", "line 2: The line has several cells");
    assert_refused("nmi,name\n,Kim\n", "line 2, column nmi: The NMI is empty");
    assert_refused("nmi,checksum\n6102000001,3\n", "has checksum 8, not 3");
    assert_refused("nmi,NMI\n6102000001,6102000002\n", "both have this name");
}

#[test]
fn a_list_of_nothing_is_refused() {
    for file in ["", "\n\n", "nmi\n", "Targets\n"] {
        assert_refused(file, "No NMI was found");
    }
}
