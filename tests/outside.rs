//! Checks by programs and files that share no code with `smms`.

use std::{
    fs,
    path::{Path, PathBuf},
    process::Command,
};

use serde_json::{Value, json};

use crate::host::{Host, refused, smms, succeeded};

const ZONES: [&str; 4] = ["UTC", "Australia/Lord_Howe", "America/Los_Angeles", "Australia/Sydney"];

pub(crate) fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
}

pub(crate) fn public_files(folders: &[&str]) -> Vec<PathBuf> {
    let folders = folders.iter().map(|folder| root().join("../shared/data/mdff").join(folder));
    let mut files = Vec::from_iter(
        folders.flat_map(|folder| fs::read_dir(folder).unwrap()).map(|it| it.unwrap().path()),
    );
    files.sort();
    files
}

pub(crate) fn is_nem13(file: &Path) -> bool {
    file.file_name().unwrap().to_string_lossy().to_uppercase().starts_with("NEM13")
}

fn public_nem12_files(folders: &[&str]) -> Vec<PathBuf> {
    public_files(folders).into_iter().filter(|file| !is_nem13(file)).collect()
}

fn replay(file: &Path, out: &Path, zone: &str) -> std::process::Output {
    let mut demo = smms();
    demo.env("TZ", zone).args(["demo", "--exit", "--replay"]).arg(file).arg("--out").arg(out);
    demo.output().unwrap()
}

pub(crate) fn python(script: &str, arguments: &[&Path]) -> String {
    succeeded(
        Command::new("python3")
            .arg("-B")
            .args(script.split(' '))
            .args(arguments)
            .current_dir(root())
            .output()
            .unwrap(),
    )
}

#[test]
#[ignore = "reads ../shared, and needs python3 with nemreader"]
fn every_public_nem12_file_comes_back_from_a_replay_and_nemreader_agrees() {
    let dir = tempfile::tempdir().unwrap();
    let files = public_nem12_files(&["market", "portal"]);
    assert!(files.len() > 60, "{files:?}");
    let mut outputs = Vec::new();
    for (index, (file, zone)) in files.iter().zip(ZONES.iter().cycle()).enumerate() {
        let out = dir.path().join(format!("{index}.csv"));
        succeeded(replay(file, &out, zone));
        python("../shared/tools/nem12.py diff", &[file, &out]);
        outputs.push(out);
    }
    let outputs: Vec<&Path> = outputs.iter().map(PathBuf::as_path).collect();
    let exact = python("../shared/tools/nem12.py totals", &outputs);
    let exact = exact.lines().map(|line| Vec::from_iter(line.split(',')));
    let exact: Vec<String> =
        exact.map(|row| [row[0], row[1], row[2], row[6], row[7]].join(",")).collect();
    assert_eq!(Vec::from_iter(python("tests/nemreader_totals.py", &outputs).lines()), exact);
}

#[test]
#[ignore = "reads ../shared"]
fn every_broken_public_file_is_refused_with_its_line() {
    let dir = tempfile::tempdir().unwrap();
    let files = public_nem12_files(&["refused"]);
    assert!(!files.is_empty());
    for file in files {
        let error = refused(replay(&file, &dir.path().join("out.csv"), "UTC"));
        assert!(error.to_lowercase().contains("line "), "{error}");
    }
    assert_eq!(fs::read_dir(dir.path()).unwrap().count(), 0);
}

#[test]
#[ignore = "needs grpcurl"]
fn the_manuals_grpcurl_lines_list_and_call_the_services() {
    let host = Host::with_fleet();
    let page = fs::read_to_string(root().join("docs/api.md")).unwrap();
    let lines: Vec<&str> = page.lines().filter(|line| line.starts_with("grpcurl ")).collect();
    let run = |line: &str| {
        let shell =
            Command::new("sh").args(["-c", line]).env("SMMS_DIR", host.folder().root()).output();
        succeeded(shell.unwrap())
    };
    let services = run(lines[0]);
    for name in ["Fleet", "Commands", "Reads", "Events", "Levels", "Access", "Health"] {
        assert!(services.contains(&format!(".{name}\n")), "{services}");
    }
    let command: Value = serde_json::from_str(&run(lines[1])).unwrap();
    assert_eq!(host.states(&command), json!({"queued": 1}));
    let health = run(&lines[0].replace(" list", " grpc.health.v1.Health/Check"));
    assert!(health.contains("\"SERVING\""), "{health}");
}
