//! The `installed` column.

use crate::{Fleet, assert_has, assert_refused};

fn file(dates: &[&str]) -> String {
    let rows = dates.iter().enumerate().map(|(n, date)| format!("610200000{n};M{n};{date}\n"));
    format!("nmi;serial;installed\n{}", rows.collect::<String>())
}

fn first(dates: &[&str]) -> String {
    Fleet::from(file(dates)).cell("M0", "installed")
}

#[test]
fn a_date_may_be_written_in_many_ways() {
    for date in [
        "2024-03-04",
        "2024/3/4",
        "20240304",
        "2024-03-04 23:30",
        "2024-03-04T00:00:00+11:00",
        "2024-03-04T00:00:00.000Z",
        "4/03/2024",
        "04/03/24",
        "4.3.2024",
        "4/03/2024 9:30:00 PM",
        "4-Mar-24",
        "04MAR2024",
        "Monday, 4th March 2024",
        "Mar 4, 2024",
        "45355",
        "45355.75",
    ] {
        assert_eq!(first(&[date]), "2024-03-04", "{date}");
    }
    assert_eq!(first(&["31/12/99"]), "1999-12-31");
}

#[test]
fn a_time_in_utc_falls_on_its_day_in_aest() {
    assert_eq!(first(&["2024-03-03T14:00:00Z"]), "2024-03-04");
}

#[test]
fn one_date_with_the_month_first_settles_the_whole_file() {
    let dates = ["4/03/2024", "7/21/2025"];
    assert_eq!(first(&dates), "2024-04-03");
    assert_eq!(first(&["2024-03-04", "7/21/2025"]), "2024-03-04");
    assert_has(&Fleet::default().warnings(&file(&dates)), "all dates were read month first");
}

#[test]
fn a_file_with_both_orders_is_refused() {
    assert_refused(
        file(&["21/07/2025", "7/21/2025"]),
        "line 3, column installed: \"7/21/2025\" has the month first, but \"21/07/2025\" on line 2",
    );
}

#[test]
fn an_order_that_no_date_settles_is_a_warning() {
    let warnings = |dates: &[&str]| Fleet::default().warnings(&file(dates));
    assert_has(&warnings(&["4/03/2024"]), "were read day first");
    assert_eq!(warnings(&["4/03/2024", "21/07/2025"]), "");
    assert_eq!(warnings(&["3/03/2024", "4-Mar-24"]), "");
}

#[test]
fn part_of_a_date_or_an_impossible_one_is_refused() {
    for date in
        ["2024", "Mar-24", "4/3", "30/02/2024", "13/13/2024", "1/1/1900", "0", "9:30", "soon"]
    {
        assert_refused(file(&[date]), "is not a date");
    }
}
