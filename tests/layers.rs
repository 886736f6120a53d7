//! The crates that decide can reach no runtime or disk, and the simulator cannot see
//! what it judges.

use std::process::Command;

use crate::host::succeeded;

fn dependencies(package: &str) -> Vec<String> {
    let mut tree = Command::new(env!("CARGO"));
    tree.current_dir(env!("CARGO_MANIFEST_DIR")).args(["tree", "--locked", "--package", package]);
    let tree = succeeded(tree.args(["--edges", "normal", "--prefix", "none"]).output().unwrap());
    tree.lines().filter_map(|line| line.split(' ').next()).map(str::to_owned).collect()
}

fn reached<'a>(package: &str, among: &[&'a str]) -> Vec<&'a str> {
    let dependencies = dependencies(package);
    among.iter().copied().filter(|name| dependencies.iter().any(|it| it == name)).collect()
}

#[test]
#[ignore = "runs cargo tree"]
fn the_crates_without_io_reach_neither_tokio_nor_sled() {
    assert_eq!(reached("smms-server", &["tokio", "sled"]), ["tokio", "sled"]);
    for name in
        ["proto", "nmi", "mdff", "dlms", "model", "engine", "meterdata", "fleetfile", "auditfile"]
    {
        assert_eq!(reached(&format!("smms-{name}"), &["tokio", "sled"]), [""; 0], "{name}");
    }
}

#[test]
#[ignore = "runs cargo tree"]
fn the_simulator_never_reaches_the_engine_the_head_end_or_the_store() {
    let judged = ["smms-engine", "smms-headend", "smms-store"];
    assert_eq!(reached("smms-server", &judged), judged);
    assert_eq!(reached("smms-sim", &judged), [""; 0]);
}

#[test]
#[ignore = "runs cargo tree"]
fn every_dependency_has_a_permissive_licence() {
    const ALLOWED: [&str; 7] =
        ["MIT", "Apache-2.0", "BSD-2-Clause", "BSD-3-Clause", "ISC", "Zlib", "Unicode-3.0"];
    let mut tree = Command::new(env!("CARGO"));
    tree.current_dir(env!("CARGO_MANIFEST_DIR")).args([
        "tree",
        "--locked",
        "--workspace",
        "--prefix",
        "none",
    ]);
    let tree = succeeded(tree.args(["--format", "{l}|{p}"]).output().unwrap());
    for (licence, package) in tree.lines().filter_map(|line| line.split_once('|')) {
        let has_choice =
            |term: &str| term.split([' ', '/', '(', ')']).any(|it| ALLOWED.contains(&it));
        assert!(licence.split(" AND ").all(has_choice), "{package} is under {licence:?}");
    }
}
