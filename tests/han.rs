//! The home area network (7.9), from the command line to simulated devices and back.

use std::{fs, os::unix::fs::PermissionsExt};

use serde_json::{Value, json};

use crate::host::{Host, id, refused, text};

const CODE: &str = "83FED3407A939723A5C639B26916D505C3B5";
const DISPLAY: &str = "00:13:A2:00:00:00:00:01";
const PUMP: &str = "00:13:A2:00:00:00:00:02";
const GAS: &str = "00:13:A2:00:00:00:00:03";

fn simulated() -> Host {
    let mut host = Host::with_fleet();
    host.start_sim();
    host
}

impl Host {
    /// Sends it to one meter, and returns the finished command.
    #[track_caller]
    fn han(&self, meter: &str, line: &str) -> Value {
        serde_json::from_str(&self.ok(&format!("send han {line} --meter {meter} --wait --json")))
            .unwrap()
    }

    #[track_caller]
    fn found(&self, meter: &str, line: &str) -> Value {
        self.han(meter, line)["deliveries"][0]["han"].take()
    }

    #[track_caller]
    fn join(&self, device: &str, kind: &str) -> Value {
        self.han("M1", &format!("join --device {device} --type {kind} --install-code {CODE}"))
    }

    fn han_log(&self) -> Vec<Value> {
        let mut all = self.json("events --nmi 6102000001");
        let events = all["events"].as_array_mut().unwrap().iter_mut();
        events.filter(|it| it["log"] == "han").map(|it| it["occurrence"].take()).collect()
    }
}

#[test]
fn a_device_joins_with_its_install_code_which_is_never_shown_again() {
    let host = simulated();
    let slip = CODE.replace("C3B5", "C3B6");
    let line = format!("send han join --device {PUMP} --type pool-pump --install-code {slip}");
    let rejected = host.run(&format!("{line} --meter M1 --wait"));
    assert_eq!(rejected.status.code(), Some(1));
    assert!(text(&rejected.stderr).contains("typing slip"));
    let joined = host.join(PUMP, "pool-pump");
    let logged =
        ["han-join-failed", "han-joined"].map(|kind| json!({"kind": kind, "device": PUMP}));
    assert_eq!(host.han_log(), logged);

    let checked = host.json("send check --meter M1 --wait");
    let pump = &checked["deliveries"][0]["measurements"]["han"]["devices"][0];
    assert_eq!((&pump["device"], &pump["type"]), (&json!(PUMP), &json!("pool-pump")));
    let shown = [&format!("command show {}", id(&joined)), "command list", "audit"]
        .map(|line| host.ok(line) + &host.ok(&format!("{line} --json")));
    let shown = shown.concat() + &fs::read_to_string(host.path("log")).unwrap();
    assert!(shown.contains(PUMP) && !shown.contains(&CODE[..12]));

    host.han("M1", &format!("remove --device {PUMP}"));
    host.han("M1", "radio off");
    assert_eq!(host.found("M1", "status")["network"], json!({"radio_on": false, "devices": []}));
}

#[test]
fn a_groups_override_takes_a_pump_off_its_schedule_until_it_is_ended() {
    let host = simulated();
    host.join(PUMP, "pool-pump");
    let entries = host.file("pumps.csv", "day,time,action\nall,00:00,1500W\n");
    host.han("M1", &format!("schedule --schedule 3 --type pool-pump --entries {entries}"));
    let pump = || host.found("M1", "status")["network"]["devices"][0]["action"].take();
    assert_eq!(pump(), "1500W");

    let shed = host
        .json("send han override --schedule 3 --action -50% --minutes 60 --group hot-water --wait");
    assert_eq!((&shed["states"], pump()), (&json!({"done": 3}), json!("-50%")));
    host.han("M1", "override --schedule 3 --end --return immediate");
    assert_eq!(pump(), "1500W");
    assert_eq!(host.found("M2", "status")["overrides"][0]["schedule"], 3);
    let kinds: Vec<Value> = host.han_log().iter().map(|it| it["kind"].clone()).collect();
    let acknowledged = "han-override-acknowledged";
    assert_eq!(
        kinds,
        ["han-joined", "han-override-started", acknowledged, "han-override-ended", acknowledged]
    );
}

#[test]
fn a_display_shows_messages_and_prices_until_the_customer_changes() {
    let host = simulated();
    host.join(DISPLAY, "display");
    host.han("M1", "tariff --name Flat --cents 28.5 --daily-cents 110");
    let rates = host
        .file("rates.csv", "days;start;end;cents\r\nall;7:00;22:00;40,5\r\nall;22:00;7:00;20\r\n");
    host.han(
        "M1",
        &format!("tariff --name Next --rates {rates} --effective 2099-07-01T00:00+10:00"),
    );
    host.han("M1", "local-time --offset -30");
    host.han("M1", "greenhouse --grams-per-kwh 790");
    host.han("M1", "customer-override --minutes 90");
    let sent = host.han("M1", "message --text Hello --device-ack");
    let acknowledged =
        json!({"kind": "han-message-acknowledged", "device": DISPLAY, "message_id": id(&sent)});
    assert_eq!(host.han_log().last(), Some(&acknowledged));

    let screen = || {
        host.found("M1", &format!("tunnel --device {DISPLAY} --text screen"))["text"].to_string()
    };
    let shown = screen();
    assert!(shown.contains("price 28.5c/kWh") && shown.contains("from admin: Hello"), "{shown}");
    host.han("M1", "peak-price --cents 150 --minutes 120");
    let status = host.found("M1", "status");
    let figures = [
        "microdollars_per_kwh",
        "offset_minutes",
        "greenhouse_grams_per_kwh",
        "customer_override_minutes",
    ];
    assert_eq!(figures.map(|name| &status[name]), [1_500_000, -30, 790, 90]);
    assert_eq!(
        status["future_changes"],
        json!([{"effective_time": "2099-07-01T00:00:00+10:00", "tariff": "Next"}])
    );

    host.han("M1", "change-customer --keep-devices");
    let shown = screen();
    assert!(
        shown.contains("power") && !shown.contains("price") && !shown.contains("Hello"),
        "{shown}"
    );
    host.han("M1", "change-customer");
    assert_eq!(host.found("M1", "status")["network"]["devices"], json!([]));
}

#[test]
fn a_saved_state_and_the_gas_data_outlive_a_restart_and_move_to_another_meter() {
    let mut host = simulated();
    host.join(GAS, "gas-meter --mirn 56000123579");
    let gas = host.found("M1", "utilities");
    assert_eq!(gas["meters"][0]["mirn"], "5600012357");
    assert_eq!(gas["meters"][0]["intervals"].as_array().unwrap().len(), 336);
    let saved = host.han("M1", "save --out esi.bin");
    assert_eq!(fs::metadata(host.path("esi.bin")).unwrap().permissions().mode() & 0o777, 0o600);

    host.restart();
    host.wait_for_collector();
    let known = host.json("han show 6102000001");
    let findings: Vec<&Value> =
        known["findings"].as_array().unwrap().iter().map(|it| &it["han"]).collect();
    assert!(findings.len() == 2 && findings.contains(&&gas), "{known}");
    host.han("M2", &format!("restore --from {}", id(&saved)));
    host.han("M3", "restore --state esi.bin");
    for meter in ["M2", "M3"] {
        assert_eq!(host.found(meter, "utilities")["meters"][0]["mirn"], "5600012357");
    }
    let damaged = host.file("damaged.bin", "not a state");
    let restored = host.json(&format!("send han restore --state {damaged} --meter M2 --wait"));
    assert_eq!(restored["states"], json!({"rejected": 1}));
}

#[test]
fn instructions_that_wait_for_a_meter_reach_it_in_order_whatever_their_priorities() {
    let mut host = Host::with_fleet();
    host.ok("send han message --text Old --priority low --meter M1");
    host.ok("send han clear --meter M1");
    let new = host.json("send han message --text New --priority high --meter M1");
    host.start_sim();
    host.ok(&format!("command watch {}", id(&new)));
    let held = json!([{"id": id(&new), "sender": "admin", "delivered": false, "read": false}]);
    assert_eq!(host.found("M1", "status")["messages"], held);
}

#[test]
fn bad_input_is_refused_with_its_place_and_nothing_is_sent() {
    let host = Host::with_fleet();
    host.file("gap.csv", "days,start,end,cents\nmon-fri,00:00,24:00,30\n");
    host.file("slip.csv", "day,time,action\n1,09:00,on\n1,25:00,off\n");
    for (line, told) in [
        ("tariff --name Gap --rates gap.csv", "no price at 00:00 on a saturday"),
        (
            "schedule --schedule 1 --type inverter --entries slip.csv",
            "slip.csv line 3, column time",
        ),
        ("override --schedule 17 --end", "numbered 1 to 16"),
        ("local-time --offset 600", "minutes from AEST"),
        (&format!("message --text {}", "x".repeat(257)), "at most 256 bytes"),
        ("message --text Late --until 2020-01-01T00:00Z", "would expire before"),
        (
            &format!("join --device {GAS} --type display --install-code {CODE} --mirn 5600012357"),
            "Only a gas meter",
        ),
        ("change-customer --day 2099-01-01", "--at"),
        ("save --wait --out nowhere/esi.bin", "Cannot write nowhere/esi.bin"),
    ] {
        let refusal = refused(host.run(&format!("send han {line} --meter M1")));
        assert!(refusal.contains(told), "{line}: {refusal}");
    }
    assert_eq!(host.json("command list")["commands"], json!([]));
}

#[test]
fn a_dry_run_shows_how_a_file_was_read() {
    let host = Host::with_fleet();
    let read = |line: &str| {
        host.json(&format!("send han {line} --meter M1 --dry-run"))["instruction"].take()
    };
    host.file("rates.csv", "Days;Start;End;Cents\nSat-Fri;12:00 AM;24:00;28,5\n");
    let week = ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"];
    let rate = json!({
        "register": "consumed",
        "days": week,
        "start": "00:00",
        "end": "00:00",
        "microdollars_per_kwh": 285_000,
    });
    assert_eq!(read("tariff --name Flat --rates rates.csv")["rates"], json!([rate]));
    host.file("cool.csv", "day,time,action,customer override\n2,3:30 PM,24.5 °C,Y\n");
    let schedule = read("schedule --schedule 2 --type air-conditioner --entries cool.csv");
    let entry = json!({"time": "15:30", "action": "24.5C", "customer_may_override": true});
    assert_eq!((&schedule["day_type1"], &schedule["day_type2"]), (&json!([]), &json!([entry])));
}
