//! `smms sim --faults`, and what the server makes of each fault.

use serde_json::{Value, json};

use crate::host::{Host, eventually, read, refused};

fn start_sim(host: &mut Host, faults: impl AsRef<[u8]>) {
    host.file("faults.toml", faults);
    host.sim = Some(host.spawn("sim --network ideal --record record.csv --faults faults.toml"));
    host.wait_for_collector();
}

fn with_faults(faults: &str) -> Host {
    let mut host = Host::with_fleet();
    start_sim(&mut host, faults);
    host
}

/// One member of each item of a list, sorted.
fn each(list: &Value, member: &str) -> Vec<String> {
    let items = list.as_array().unwrap().iter();
    let mut values = Vec::from_iter(items.map(|item| item[member].as_str().unwrap().to_owned()));
    values.sort();
    values
}

fn meters_with(host: &Host, kind: &str) -> Vec<String> {
    each(&host.json(&format!("events --kind {kind}"))["events"], "serial")
}

#[test]
fn an_outage_lists_its_points_sites_and_a_tamper_is_reported_through_a_storm() {
    let host = with_faults(
        "[[fault]]\nkind = 'outage'\npoints = ['South']
         [[fault]]\nkind = 'storm'\npoints = ['north']\nduration = '10m'
         [[fault]]\nkind = 'tamper'\nmeters = ['M2']\nstart = '1s'",
    );
    eventually("the tamper is reported", || meters_with(&host, "cover-opened") == ["M2"]);
    eventually("both last gasps are in", || meters_with(&host, "supply-lost") == ["M3", "M4"]);
    let off = host.json("outages --kind reported-off");
    assert_eq!(each(&off["outages"], "nmi"), ["6102000003", "6102000004"]);
    host.ok("send supply open --meter M1 --wait");
    assert!(host.movements().contains(&"M1,supply,open".to_owned()));
}

#[test]
fn a_doubled_answer_counts_once() {
    let host = with_faults("[[fault]]\nkind = 'doubled-answers'\npoints = ['north']");
    for action in ["open", "close"] {
        let command = host.json(&format!("send supply {action} --meter M1 M2 --wait"));
        assert_eq!(command["states"], json!({"done": 2}));
    }
    assert_eq!(meters_with(&host, "supply-changed"), ["M1", "M1", "M2", "M2"]);
    assert_eq!(host.movements().len(), 4);
}

#[test]
fn a_dead_meter_misses_a_command_that_its_neighbour_obeys() {
    let host = with_faults("[[fault]]\nkind = 'dead'\nmeters = ['M1']");
    let command = host.json("send supply open --meter M1 M2");
    eventually("the live one is done", || host.states(&command)["done"] == 1);
    assert_eq!(host.movements(), ["M2,supply,open"]);
}

#[test]
fn a_clock_that_is_far_out_is_set() {
    let host = with_faults("[[fault]]\nkind = 'clock-offset'\nmeters = ['M1']\noffset = '45s'");
    host.ok("send read --meter M1 --from yesterday --wait");
    eventually("the clock is set", || meters_with(&host, "clock-adjusted") == ["M1"]);
    let events = host.json("events --kind clock-adjusted");
    assert_eq!(events["events"][0]["occurrence"]["seconds"], -45);
}

#[test]
fn an_unregistered_meter_waits_in_a_list_and_a_mistyped_name_gets_a_warning() {
    let faults = "\u{feff}[[fault]]\r\nkind = 'install'\r\nmeters = ['X9']\r\nvia = 'north'\r\n\
        [[fault]]\r\nkind = 'dead'\r\npoints = ['nort']\r\n";
    let mut host = Host::with_fleet();
    start_sim(&mut host, Vec::from_iter(faults.encode_utf16().flat_map(u16::to_le_bytes)));
    eventually("it waits", || host.ok("fleet waiting").contains("X9"));
    let warning = "faults.toml line 5: There is no collection point \"nort\".";
    eventually("the warning", || read(&host.path("log")).contains(warning));
}

#[test]
fn a_bad_faults_file_is_refused_before_anything_starts() {
    let host = Host::serving();
    host.file("typo.toml", "[[fault]]\nkind = 'dead'\nmeter = 'M1'");
    host.file("huge.toml", "#\n".repeat(1 << 20));
    for (file, wanted) in [
        ("typo.toml", "typo.toml line 3: \"meter\" is not a key"),
        ("huge.toml", "huge.toml: A faults file is at most 1048576 bytes."),
        ("none.toml", "none.toml"),
    ] {
        let message = refused(host.run(&format!("sim --faults {file} --record record.csv")));
        assert!(message.contains(wanted), "{message}");
    }
    assert!(!host.path("record.csv").exists());
}
