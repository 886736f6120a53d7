//! The market's and the portals' example files, which are kept outside the repository.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

use smms_mdff::{Day, Quality, ReadError};

use crate::{assert_refused, days, try_read, without_lines, write};

fn path(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../../../shared/data/mdff").join(name)
}

/// Every NEM12 file, by name. Any other file must be refused as NEM13.
fn nem12_files() -> BTreeMap<String, Vec<Day>> {
    let mut files = BTreeMap::new();
    for folder in ["market", "portal"] {
        for entry in fs::read_dir(path(folder)).expect("the folder exists") {
            let entry = entry.expect("the folder can be listed");
            let name = format!("{folder}/{}", entry.file_name().display());
            match try_read(fs::read(entry.path()).expect("the file can be read")) {
                Ok((days, _)) => drop(files.insert(name, days)),
                Err(ReadError::Nem13 { .. }) => {}
                Err(error) => panic!("{name} {error}"),
            }
        }
    }
    files
}

/// The days' sum in Wh or varh, without trailing zeros.
fn total(days: &[Day]) -> String {
    let scale = |day: &Day| 10u128.pow((day.exponent() + 9).try_into().expect("few decimals"));
    let sum = |day: &Day| u128::from(day.values.iter().sum::<u64>()) * scale(day);
    let nano: u128 = days.iter().map(sum).sum();
    let text = format!("{}.{:09}", nano / 1_000_000_000, nano % 1_000_000_000);
    text.trim_end_matches('0').trim_end_matches('.').to_owned()
}

#[test]
#[ignore = "reads ../shared/data"]
fn every_stream_has_its_expected_total() {
    let mut rows = Vec::new();
    for (name, mut days) in nem12_files() {
        days.retain(|day| day.runs.iter().all(|run| run.quality != Quality::Null));
        let stream = |day: &Day| format!("{},{}", day.channel.nmi, day.channel.suffix);
        for days in days.chunk_by(|a, b| stream(a) == stream(b)) {
            let [first, last] = [0, days.len() - 1].map(|at| days[at].date.strftime("%Y%m%d"));
            let intervals: usize = days.iter().map(|day| day.values.len()).sum();
            let (stream, count, total) = (stream(&days[0]), days.len(), total(days));
            rows.push(format!("{name},{stream},{first},{last},{count},{intervals},{total}"));
        }
    }
    let expected = fs::read_to_string(path("expected.csv")).unwrap();
    let mut expected: Vec<_> = expected.lines().skip(1).collect();
    expected.sort_unstable();
    rows.sort_unstable();
    assert_eq!(rows, expected);
}

#[test]
#[ignore = "reads ../shared/data"]
fn every_file_survives_being_written_again() {
    for (name, read) in nem12_files() {
        assert_eq!(without_lines(days(write(&read))), without_lines(read), "{name}");
    }
}

#[test]
#[ignore = "reads ../shared/data"]
fn every_broken_file_is_refused_for_its_own_fault() {
    let causes = [
        ("day-without-values", "line 3: The day has 0 values"),
        ("quality-stops-at-noon", "line 3: The day's quality is V, but no 400 record covers"),
        ("record-split-over-lines", "line 27: The record stops after 0 of its 48 values"),
        ("same-day-twice-with-other-values", "on line 3 and line 9"),
        ("too-few-values", "line 3: The day has 48 values"),
        ("too-many-values", "line 3: The day has 96 values"),
    ];
    assert_eq!(fs::read_dir(path("refused")).unwrap().count(), causes.len());
    for (name, cause) in causes {
        assert_refused(fs::read(path(&format!("refused/{name}.csv"))).unwrap(), cause);
    }
}
