//! The same day twice in one file.

use crate::{CHANNEL, assert_refused, days, file, record};

fn version(value: &str, updated: &str) -> String {
    record(&[value], &format!("A,,,{updated},"))
}

#[test]
fn an_equal_repeat_changes_nothing_even_in_another_unit() {
    let in_wh = CHANNEL.replace("kWh", "Wh");
    let days = days(file(&[version("1.5", ""), in_wh, version("1500", "")].concat()));
    assert_eq!((days.len(), days[0].line), (1, 3));
}

#[test]
fn the_latest_update_wins_wherever_it_stands() {
    let mut versions =
        [version("1", "202403020000"), version("2", "202403020000"), version("3", "202403030000")];
    for _ in 0..3 {
        versions.rotate_left(1);
        let days = days(file(&versions.concat()));
        assert_eq!((days.len(), days[0].values[0]), (1, 3));
    }
}

#[test]
fn a_difference_without_a_later_update_names_both_lines() {
    let first = version("1", "20240302000000");
    let other_quality = first.replace(",A,", ",F14,");
    for second in [version("2", "20240302000000"), version("2", ""), other_quality] {
        assert_refused(file(&format!("{first}{second}")), "on line 3 and line 4");
    }
}

#[test]
fn a_damaged_time_is_named_when_it_would_have_decided() {
    let text = file(&(version("1", "20240302000000") + &version("2", "2.02311E+11")));
    assert_refused(text, "\"2.02311E+11\" (a spreadsheet's scientific notation) on line 4");
}
