//! Listing and following events.

use std::fs;

use serde_json::Value;

use crate::host::{Host, Process, assert_has, each, eventually, read, refused, text};

/// Makes the meter log something, and collects its log.
fn cause(host: &Host, instruction: &str, serial: &str) {
    host.ok(&format!("send {instruction} --meter {serial} --wait"));
    host.ok(&format!("send read --meter {serial} --wait"));
}

fn lines(printed: &str) -> Value {
    printed.lines().map(|line| line.parse::<Value>().unwrap()).collect()
}

#[test]
fn each_filter_narrows_the_list() {
    let mut host = Host::with_fleet().configured(crate::host::WITHOUT_AEMO);
    assert_has(&host.ok("events"), "No events.");
    host.start_sim();
    cause(&host, "supply open", "M1");
    cause(&host, "override --action off --minutes 5", "M3");
    cause(&host, "reset-registers --reason test", "M4");
    let found = |filter: &str| {
        let kinds = "--kind supply-changed,override-started,registers-reset";
        each(&host.json(&format!("events {filter} {kinds}"))["events"], "serial")
    };
    assert_eq!(found("--from yesterday --to today"), ["M1", "M3", "M4"]);
    assert_eq!(found("--nmi 6102000001"), ["M1"]);
    assert_eq!(found("--meter M3"), ["M3"]);
    assert_eq!(found("--group hot-water"), ["M1", "M3"]);
    assert_eq!(found("--point south"), ["M3", "M4"]);
    assert_eq!(found("--log access-and-security"), ["M4"]);
    assert_eq!(found("--alarms"), [""; 0]);
    assert_eq!(found("--to 2020-01-01"), [""; 0]);
    assert_has(&host.ok("events --kind supply-changed"), "from log  supply open (command)");
}

#[test]
fn a_filter_or_a_cursor_that_names_nothing_is_refused() {
    let host = Host::with_fleet();
    assert_has(&refused(host.run("events --kind outage")), "supply-lost");
    assert_has(&refused(host.run("events --group cold-water")), "cold-water");
    assert_has(&refused(host.run("events --from today --to yesterday")), "not after");
    assert_has(&refused(host.run("events --follow --cursor 12")), "did not come from");
}

#[test]
fn a_follower_outlives_a_restart_and_its_cursor_misses_and_repeats_nothing() {
    let mut host = Host::with_fleet();
    host.start_sim();
    cause(&host, "supply open", "M2");
    let follow = "events --follow --json --kind supply-changed";
    let [out, err] = ["out", "err"].map(|name| host.path(name));
    let mut command = host.command(follow);
    command.stdout(fs::File::create(&out).unwrap()).stderr(fs::File::create(&err).unwrap());
    let follower = Process(command.spawn().unwrap());
    eventually("it follows", || read(&err).contains("Following events"));

    cause(&host, "supply open", "M1");
    eventually("the first event comes", || read(&out).ends_with('}'));
    host.restart();
    cause(&host, "supply close", "M1");
    eventually("the second comes", || read(&out).lines().count() > 1);
    assert!(follower.terminate());
    let events = lines(&read(&out));
    assert_eq!(each(&events, "description"), ["supply open (command)", "supply closed (command)"]);
    assert_eq!(each(&events, "serial"), ["M1", "M1"]);

    cause(&host, "supply close", "M2");
    let next = |printed: &str| {
        let cursor = printed.rsplit_once("--cursor ").unwrap().1.split('`').next().unwrap();
        host.run(&format!("{follow} --limit 1 --cursor {cursor}"))
    };
    assert_eq!(each(&lines(&text(&next(&read(&err)).stdout)), "serial"), ["M2"]);
    // A limit that falls within a message leaves the cursor at the last event printed.
    let second = next(&format!("--cursor {}", events[0]["cursor"].as_str().unwrap()));
    assert_eq!(lines(&text(&second.stdout))[0], events[1]);
    assert_eq!(each(&lines(&text(&next(&text(&second.stderr)).stdout)), "serial"), ["M2"]);
}
