//! One participant cannot crowd out the rest, and is never refused what is urgent (8.8 of
//! the rule change).

use std::time::Duration;

use serde_json::json;
use smms_proto::v1;
use tonic::Code;
use tonic_types::StatusExt;

use crate::{
    host::{Host, assert_has, failed, id, refused, succeeded, text},
    tokens::Holder,
};

const FLEET: &str = "\
nmi,serial,switches,frmp,lnsp,groups
6102000001,M1,contactor,RETAIL1,NET1,hot-water
6102000002,M2,contactor,RETAIL2,NET1,hot-water
";

fn limited(settings: &str) -> Host {
    let host = Host::serving();
    host.ok(&format!("fleet import {}", host.file("fleet.csv", FLEET)));
    host.configured(settings)
}

/// One call, and then none for longer than any test runs.
const ONE_CALL: &str = "[rate_limits]\ncalls_per_second = 0.001\nburst = 1\n";

#[track_caller]
fn assert_over_its_rate(holder: &Holder<'_>, line: &str) {
    let output = holder.run(line);
    assert_has(&text(&output.stderr), "is over its rate limit");
    failed(output);
}

#[tokio::test]
async fn a_participants_tokens_share_one_rate_and_others_are_not_held_up() {
    let host = limited(&format!("{ONE_CALL}[rate_limits.participants.RETAIL2]\nburst = 3\n"));
    let [kim, lee] = ["frmp", "mdp"]
        .map(|role| Holder::new(&host, &format!("--participant RETAIL1 --role {role}")));
    succeeded(kim.run("token show"));
    let refusal = lee.client().await.node().get_status(v1::GetStatusRequest {}).await.unwrap_err();
    assert_eq!(refusal.code(), Code::ResourceExhausted);
    let wait = refusal.get_details_retry_info().unwrap().retry_delay.unwrap();
    assert!((Duration::from_secs(500)..Duration::from_secs(1001)).contains(&wait), "{wait:?}");

    let other = Holder::new(&host, "--participant RETAIL2 --role frmp");
    for _ in 0..3 {
        succeeded(other.run("token show"));
    }
    assert_over_its_rate(&other, "token show");
}

#[test]
fn a_participant_past_its_rate_can_still_restore_cancel_and_revoke() {
    let host = limited(ONE_CALL);
    let retailer = Holder::new(&host, "--participant RETAIL1 --role frmp");
    let open = retailer.json("send supply open --meter M1");
    assert_over_its_rate(&retailer, "send supply open --meter M1");
    assert_over_its_rate(&retailer, "send check --meter M1 --priority high");
    let cancelled = retailer.json(&format!("command cancel {}", id(&open)));
    assert_eq!(cancelled["states"], json!({"cancelled": 1}));
    assert_eq!(retailer.json("send supply close --meter M1")["states"], json!({"queued": 1}));
    succeeded(retailer.run(&format!("token revoke {}", retailer.id())));

    let network = Holder::new(&host, "--participant NET1 --role lnsp");
    succeeded(network.run("token show"));
    assert_over_its_rate(&network, "send check --meter M1");
    for urgent in [
        "limit --kwh 1 --period 30 --minutes 60",
        "limit --end",
        "override --action off --minutes 5",
        "override --end",
    ] {
        succeeded(network.run(&format!("send {urgent} --meter M1 M2")));
    }
}

#[test]
fn the_command_line_waits_out_a_short_refusal_also_of_an_upload() {
    let mut host =
        limited("[rate_limits]\ncalls_per_second = 2\nburst = 1\n[rate_limits.operator]\n");
    host.start_sim();
    let retailer = Holder::new(&host, "--participant RETAIL1 --role frmp");
    assert_eq!(retailer.json("send supply close --meter M1 --wait")["states"], json!({"done": 1}));
    let file = host.file("more.csv", host.ok("fleet generate --meters 6000"));
    host.ok("status");
    assert_eq!(host.json(&format!("fleet import {file} --dry-run"))["added"], 6000);
}

#[test]
fn a_bad_settings_file_stops_the_server_before_it_makes_anything() {
    let host = Host::serving();
    let file = host.file("s.toml", "\u{feff}[rate_limits]\r\nbursts = 5\r\n");
    let refusal =
        refused(host.run(&format!("serve --dir other --listen 127.0.0.1:0 --settings {file}")));
    assert_has(
        &refusal,
        "s.toml line 2: \"bursts\" is not a key of [rate_limits]. The nearest is burst.",
    );
    assert_has(&refused(host.run("serve --dir other --settings none.toml")), "none.toml");
    assert!(!host.path("other").exists());
}
