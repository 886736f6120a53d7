//! The list of outages, and the check after a repair.

use serde_json::json;

use crate::host::{Host, assert_has, each, failed, refused};

#[test]
fn a_deliberate_disconnection_is_counted_by_point_and_group_and_told_apart() {
    let mut host = Host::with_fleet();
    host.start_sim();
    assert_has(&host.ok("outages"), "No outage is known");
    assert_has(&host.ok("outages check --group hot-water"), "3 meters on.");
    host.ok("send supply open --meter M2 --wait");

    let listed = host.json("outages");
    assert_eq!(each(&listed["outages"], "serial"), ["M2"]);
    let counts = |name, meters| json!([{"name": name, "meter_count": meters, "reported_off": 0, "silent": 0, "disconnected": 1}]);
    assert_eq!(
        (&listed["points"], &listed["groups"]),
        (&counts("north", 2), &counts("hot-water", 3))
    );
    for other in ["--kind silent", "--point south"] {
        assert_eq!(host.json(&format!("outages {other}"))["outages"], json!([]));
    }
    let check = failed(host.run("outages check --point north"));
    assert_has(&check, "1 meter on, 1 deliberately disconnected.");
    host.ok("outages check --point south");
}

#[test]
fn a_meter_that_was_never_asked_is_not_said_to_be_on_or_off() {
    let host = Host::with_fleet();
    let check = "outages check --group hot-water --expires-in 1s";
    let found = host.json(check);
    assert_eq!((&found["on"], &found["off"]), (&json!(0), &json!({"unknown": 3})));
    assert_eq!(each(&found["meters"], "serial"), ["M3", "M1", "M2"]);
    assert_has(&failed(host.run(check)), "LIFE SUPPORT: 1 meter in this list.");
}

#[test]
fn a_check_needs_meters_that_exist() {
    let host = Host::with_fleet();
    assert_has(&refused(host.run("outages check")), "--point");
    assert_has(&refused(host.run("outages check --point east")), "east");
    assert_has(
        &refused(host.run("outages --point north check --group hot-water")),
        "after `check`",
    );
    assert_has(&host.ok("fleet waiting"), "No meter is waiting");
}

#[test]
fn after_a_repair_one_command_lists_the_sites_still_off() {
    let mut host = Host::with_fleet();
    let faults = host.file("faults.toml", "[[fault]]\nkind = \"dead\"\nmeters = [\"M2\"]\n");
    host.sim = Some(host.spawn(&format!("sim --network ideal --faults {faults}")));
    host.wait_for_collector();
    let found = host.json("outages check --group hot-water --expires-in 5s");
    assert_eq!((&found["on"], &found["off"]), (&json!(2), &json!({"no-answer": 1})));
    assert_eq!(each(&found["meters"], "serial"), ["M2"]);
    assert_eq!(each(&found["meters"], "collection_point"), ["north"]);
}
