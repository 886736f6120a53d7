//! The guides' commands, as they are written, and the manual's links.

use std::{
    fs,
    path::{Path, PathBuf},
    process::Command,
};

use tempfile::TempDir;

use crate::{
    host::{read, succeeded},
    outside::root,
    postgres_server::free_port,
};

/// Those of a page, up to a heading.
fn commands(page: &str, until: &str) -> String {
    let text = read(&root().join("docs").join(page));
    let blocks = text.split(until).next().unwrap().split("```sh\n").skip(1);
    blocks.map(|it| it.split("```").next().unwrap()).collect()
}

/// In a new folder. Any command that fails ends it.
fn follow(script: &str) -> TempDir {
    let script = script.replace("smms serve", "smms serve --listen 127.0.0.1:0");
    let (folder, binary) = (tempfile::tempdir().unwrap(), Path::new(env!("CARGO_BIN_EXE_smms")));
    let path = format!("{}:{}", binary.parent().unwrap().display(), env!("PATH"));
    let mut shell = Command::new("bash");
    shell.arg("-ec").arg(format!("trap 'kill $(jobs -p); wait' EXIT\n{script}"));
    shell.env("PATH", path).env_remove("SMMS_DIR").env_remove("SMMS_TOKEN");
    succeeded(shell.current_dir(&folder).output().unwrap());
    folder
}

fn days_in(file: &Path) -> usize {
    read(file).lines().filter(|line| line.starts_with("300,")).count()
}

#[test]
fn a_meter_on_the_bench_gives_its_first_file() {
    // A reader is slower than a program.
    let pause = "&\nuntil test -e smms-meters/collector.toml; do sleep 0.1; done\n";
    let script = commands("dlms.md", "## What works").replace("4059", &free_port().to_string());
    assert_eq!(days_in(&follow(&script.replace("&\n", pause)).path().join("first.csv")), 2);
}

#[test]
fn each_guide_follows_from_the_administrators() {
    let guide = |name: &str| commands(&format!("guides/{name}.md"), "\0");
    let morning = "until smms reads status; do sleep 0.2; done\n";
    let others =
        ["operator", "provider", "load-tester"].map(|name| format!("(\n{})\n", guide(name)));
    let folder = follow(&[guide("administrator"), morning.into(), others.concat()].concat());
    assert!(days_in(&folder.path().join("yesterday.csv")) >= 400);
    assert!(folder.path().join("report/report.html").exists());
}

fn pages(folder: &Path) -> Vec<PathBuf> {
    let paths = fs::read_dir(folder).unwrap().map(|it| it.unwrap().path());
    paths.filter(|path| path.extension().is_some_and(|it| it == "md")).collect()
}

#[test]
fn every_link_of_the_manual_leads_to_its_page_and_heading() {
    let anchor = |heading: &str| {
        let kept = heading
            .trim_start_matches('#')
            .trim()
            .chars()
            .filter(|it| it.is_alphanumeric() || " -_".contains(*it));
        String::from_iter(kept).to_lowercase().replace(' ', "-")
    };
    let mut broken = Vec::new();
    let folders = ["", "docs", "docs/guides", "docs/reference"];
    for page in folders.into_iter().flat_map(|it| pages(&root().join(it))) {
        let text = read(&page);
        for link in text
            .split("](")
            .skip(1)
            .filter_map(|it| it.split(')').next())
            .filter(|it| !it.contains("://"))
        {
            let (file, heading) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() { page.clone() } else { page.with_file_name(file) };
            let has_heading =
                || read(&target).lines().any(|it| it.starts_with('#') && anchor(it) == heading);
            if !(target.exists() && (heading.is_empty() || has_heading())) {
                broken.push(format!("{}: {link}", page.display()));
            }
        }
    }
    assert_eq!(broken, [""; 0]);
}
