//! `smms bench` on a tiny fleet, for its own checks. Its figures mean nothing here.

use std::fs;

use serde_json::Value;

use crate::host::{smms, succeeded, text};

#[test]
fn every_benchmark_checks_its_result_and_the_data_is_removed() {
    let scratch = tempfile::tempdir().unwrap();
    let run =
        || smms().args(["bench", "--meters", "40", "--json", "--dir"]).arg(scratch.path()).output();
    let first = run().unwrap();
    let ran = if text(&first.stderr).contains("midnight") { run().unwrap() } else { first };
    let figures: Value = succeeded(ran).parse().unwrap();
    let figures = figures.as_object().unwrap();
    assert_eq!(figures.len(), 10);
    assert!(figures.values().all(|it| it["value"].as_f64().unwrap() > 0.0), "{figures:?}");
    assert_eq!(fs::read_dir(scratch.path()).unwrap().count(), 0);
}
