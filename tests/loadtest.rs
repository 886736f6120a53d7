//! `smms loadtest`, as a script sees it.

use serde_json::Value;

use crate::host::{read, refused, smms};

#[test]
fn a_run_with_too_few_meters_is_no_pass_and_writes_its_reports() {
    let dir = tempfile::tempdir().unwrap();
    let mut loadtest = smms();
    loadtest.args("loadtest --meters 40 --network ideal --json --out".split(' ')).arg(dir.path());
    let run = loadtest.output().unwrap();
    assert_eq!(run.status.code(), Some(1));
    let printed: Value = serde_json::from_slice(&run.stdout).unwrap();
    let written: Value = serde_json::from_str(&read(&dir.path().join("report.json"))).unwrap();
    assert_eq!(
        (&printed["verdict"], &printed["levels"]),
        (&"inconclusive".into(), &written["levels"])
    );
    assert!(
        read(&dir.path().join("samples.csv")).starts_with("level,meter,started_ms,finished_ms")
    );
    assert!(read(&dir.path().join("report.html")).contains("simulated"));
    refused(smms().args(["loadtest", "--clock", "wall", "--no-retries"]).output().unwrap());
}
