//! Sending commands from the command line.

use serde_json::json;

use crate::host::{Host, eventually, id, refused, text};

#[test]
fn a_command_that_expires_with_no_collector_is_never_sent_and_blocks_nothing() {
    let mut host = Host::with_fleet();
    let stale = host.run("send supply open --nmi 6102000001 --expires-in 1s --wait");
    assert_eq!(stale.status.code(), Some(1));
    assert!(text(&stale.stdout).contains("Finished: 1 expired."));
    host.start_sim();
    host.ok("send override --action off --minutes 5 --nmi 6102000001 --wait");
    assert_eq!(host.movements(), ["M1,contactor,off"]);
}

#[test]
fn a_slow_disconnect_does_not_undo_a_later_reconnect() {
    let mut host = Host::with_fleet();
    let open = host.json("send supply open --nmi 6102000001 --priority low");
    let close = host.json("send supply close --nmi 6102000001 --priority high");
    host.start_sim();
    host.ok(&format!("command watch {}", id(&close)));
    assert_eq!(host.states(&open), json!({"superseded": 1}));
    assert_eq!(host.movements(), [""; 0]);
}

#[test]
fn a_member_that_is_turned_on_stays_out_of_its_groups_shed() {
    let mut host = Host::with_fleet();
    let shed = host.json("send override --action off --minutes 60 --group hot-water");
    host.ok("send override --action on --minutes 60 --meter M2");
    host.start_sim();
    eventually("the shed ends", || host.states(&shed) == json!({"done": 2, "superseded": 1}));
    let mut moved = host.movements();
    moved.sort();
    assert_eq!(moved, ["M1,contactor,off", "M3,contactor,off"]);
}

#[test]
fn a_dry_run_counts_the_exclusions_and_stores_nothing() {
    let host = Host::with_fleet();
    let list = host
        .file("sites.csv", "\u{feff}NMI;Note\r\n6102000001;a\r\n6102000003;b\r\n6102000004;c\r\n");
    let dry = host.json(&format!("send supply open --file {list} --dry-run"));
    assert_eq!((&dry["total"], &dry["states"]), (&json!(3), &json!({"queued": 1, "excluded": 2})));
    assert!(dry["exclusions"].to_string().contains("life support"), "{dry}");
    assert_eq!(host.json("command list")["commands"], json!([]));
}

#[test]
fn one_unknown_target_refuses_the_whole_command() {
    let host = Host::with_fleet();
    let error = refused(host.run("send supply open --nmi 6102000001 6102000099"));
    assert!(error.contains("NMI 6102000099 is not registered"), "{error}");
    assert_eq!(host.json("status")["open_delivery_count"], 0);
}

#[test]
fn a_cancelled_command_is_never_sent() {
    let mut host = Host::with_fleet();
    let open = host.json("send supply open --group hot-water --within hot-water");
    let cancelled = host.json(&format!("command cancel {}", id(&open)));
    assert_eq!(cancelled["states"], json!({"cancelled": 2, "excluded": 1}));
    host.start_sim();
    host.ok("send check --group hot-water --wait");
    assert_eq!(host.movements(), [""; 0]);
    assert_eq!(host.json("audit")["entries"][1]["action"], "cancel");
}

#[test]
fn only_more_than_one_site_gets_its_load_back_spread_over_time() {
    let host = Host::with_fleet();
    let way = |target: &str| {
        host.json(&format!("send override --end {target}"))["instruction"].to_string()
    };
    assert!(way("--group hot-water").contains("random-delay"));
    assert!(way("--meter M1 M2").contains("random-delay"));
    assert!(way("--nmi 6102000001").contains("immediate"));
    assert!(way("--group hot-water --return immediate").contains("immediate"));
}

#[test]
fn a_time_with_no_offset_is_aest_unless_the_local_zone_makes_it_ambiguous() {
    let host = Host::with_fleet();
    let today: smms_model::Day = host.json("levels")["last_day"].as_str().unwrap().parse().unwrap();
    let send = format!("send check --meter M1 --dry-run --at {}T18:00", today + 2);
    assert_eq!(host.json(&send)["due_time"], format!("{}T18:00:00+10:00", today + 2));
    host.ok(&format!("{send} --zone Australia/Brisbane"));
    let error = refused(host.run(&format!("{send} --zone Australia/Perth")));
    assert!(error.contains("+10:00") && error.contains("+08:00"), "{error}");
    assert!(
        refused(host.run("send check --meter M1 --at 2020-01-01T00:00:00Z")).contains("has passed")
    );
}

#[test]
fn a_key_is_never_silently_dropped_and_holds_for_a_time_that_has_passed() {
    let host = Host::with_fleet();
    assert!(refused(host.run("send check --meter M1 --key=")).contains("key is empty"));
    let now = host.json("status")["now"].as_str().unwrap().to_owned();
    let send = format!("send check --meter M1 --key k --at {now}");
    assert_eq!(id(&host.json(&send)), id(&host.json(&send)));
}

#[test]
fn every_delivery_of_a_large_command_is_listed_once() {
    let host = Host::serving();
    host.ok(&format!(
        "fleet import {}",
        host.file("big.csv", host.ok("fleet generate --meters 2500"))
    ));
    let check = host.json("send check --group feeder-1");
    let shown = host.json(&format!("command show {} --all", id(&check)));
    let serials = shown["deliveries"].as_array().unwrap().iter().map(|it| it["serial"].to_string());
    assert!(serials.eq((1..=2500).map(|number| format!("\"M{number:07}\""))));
}
