//! Keys, images, upgrades and campaigns.

use std::{fs, os::unix::fs::PermissionsExt};

use serde_json::json;

use crate::host::{Host, assert_has, each, eventually, failed, id, read, refused};

const NEW: &str = "--component meter --version 2.1";

/// With an image of three blocks.
fn host_with_image() -> Host {
    let host = Host::with_fleet();
    host.ok("image keygen release.key");
    host.ok("image trust release release.key.pub");
    host.ok(&format!("image add {} {NEW} --key release.key", host.file("new.bin", [7; 20_000])));
    host
}

#[test]
fn a_private_key_is_for_its_owner_and_is_never_overwritten() {
    let host = Host::serving();
    host.ok("image keygen k");
    let key = read(&host.path("k"));
    assert_eq!(fs::metadata(host.path("k")).unwrap().permissions().mode() & 0o777, 0o600);
    assert_has(&refused(host.run("image keygen k")), "never overwritten");
    let sign = format!("image sign {} {NEW} --key k", host.file("new.bin", "new"));
    assert_has(&refused(host.run(&format!("{sign} --out k"))), "is not a signature");
    assert_eq!(read(&host.path("k")), key);
    assert_has(&refused(host.run("image trust release k")), "Give the .pub file");
}

#[test]
fn only_the_very_image_that_a_trusted_key_signed_is_registered() {
    let host = Host::with_fleet();
    assert_has(&host.ok("image signers"), "No key is trusted");
    host.ok("image keygen k");
    host.ok(&format!("image sign {} {NEW} --key k", host.file("new.bin", "abc")));
    let add =
        |file: &str, what| host.run(&format!("image add {file} {what} --signature new.bin.sig"));
    refused(add("new.bin", NEW));
    host.ok("image trust release k.pub");
    refused(add(host.file("other.bin", "abd"), NEW));
    refused(add("new.bin", "--component meter --version 2.2"));
    assert_has(&refused(add(host.file("big.bin", vec![0; (16 << 20) + 1]), NEW)), "too large");
    assert_has(&host.ok("image list"), "No image is registered");

    assert!(add("new.bin", NEW).status.success());
    let images = host.json("image list")["images"].take();
    assert_eq!(each(&images, "signer"), ["release"]);
    assert!(images[0]["sha256"].as_str().unwrap().starts_with("ba7816bf8f01cfea"));
    host.ok("image untrust release");
    refused(host.run(&format!("send upgrade {NEW} --meter M1")));
    host.ok(&format!("image remove {NEW}"));
    assert_eq!(host.json("image list")["images"], json!([]));
}

#[test]
fn an_upgrade_is_done_when_its_version_is_read_back() {
    let mut host = host_with_image();
    refused(host.run("send upgrade --component esi --version 2.1 --meter M1"));
    host.start_sim();
    assert_has(&host.ok(&format!("send upgrade {NEW} --meter M1 --wait")), "Finished: 1 done.");
    assert_eq!(host.json("settings show --meter M1")["meters"][0]["software"]["meter"], "2.1");
    assert_has(&host.ok("campaign list"), "No campaigns");
}

#[test]
fn a_paused_campaign_ends_the_wait_and_goes_on_when_resumed() {
    let mut host = host_with_image();
    let sent =
        host.json(&format!("send upgrade {NEW} --group hot-water --trial 3 --max-errors 0.5"));
    let id = id(&sent);
    let mut watch = host.spawn(&format!("command watch {id}"));
    assert_has(&host.ok(&format!("campaign pause {id}")), "is paused in its trial wave");
    eventually("the wait ends", || watch.0.try_wait().unwrap().is_some());
    assert_eq!(watch.0.wait().unwrap().code(), Some(1));
    assert_has(&failed(host.run(&format!("command watch {id}"))), &format!("campaign resume {id}"));
    assert_eq!(host.json(&format!("command watch {id}"))["state"], "paused");
    refused(host.run(&format!("image remove {NEW}")));

    host.start_sim();
    host.ok(&format!("campaign resume {id}"));
    host.ok(&format!("command watch {id}"));
    let shown = host.json(&format!("campaign show {id}"));
    assert_eq!((&shown["state"], &shown["states"]), (&json!("finished"), &json!({"done": 3})));
    assert_eq!(shown["trial"], json!({"total": 3, "done": 3, "failed": 0}));
    assert_has(&host.ok(&format!("campaign show {id}")), "more than 0.5% of upgrades fail");
}

#[test]
fn a_campaign_can_skip_its_trial_and_be_cancelled_but_no_other_command_can() {
    let host = host_with_image();
    let campaign = host.json(&format!("send upgrade {NEW} --group hot-water --trial 1"));
    let check = host.json("send check --meter M1");
    refused(host.run(&format!("campaign cancel {}", id(&check))));
    assert_eq!(host.states(&check), json!({"queued": 1}));
    assert_eq!(each(&host.json("campaign list")["campaigns"], "in_trial"), [true]);
    let resumed = host.json(&format!("campaign resume {} --end-trial", id(&campaign)));
    assert_eq!(resumed["in_trial"], false);
    let cancelled = host.json(&format!("campaign cancel {}", id(&campaign)));
    assert_eq!(cancelled["states"], json!({"cancelled": 3}));
}

#[test]
fn a_campaign_whose_trial_falls_back_halts_and_ends_the_wait() {
    let mut host = host_with_image();
    let faults = "[[fault]]\nkind = 'fall-back'\npoints = ['north', 'south']";
    let faults = host.file("faults.toml", faults);
    host.sim = Some(host.spawn(&format!("sim --network ideal --faults {faults}")));
    let told = failed(host.run(&format!("send upgrade {NEW} --group hot-water --trial 1 --wait")));
    assert_has(&told, "is halted in its trial wave: 2 queued, 1 rejected.");
    assert_has(&told, "smms campaign resume");
}
