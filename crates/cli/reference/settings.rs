//! `settings.md`, from the keys and defaults that `smms config` prints.

use serde_json::Value;
use smms_rpc::Folder;
use smms_server::Config;

use super::{keep_fresh, row, table};

const OPENING: &str = "\
# Server settings reference

Every key of the server's settings file. [Running a server](../server.md#settings) explains the file, and the
variables and options that override it. `DIR` is the data folder. Meters' settings are
[another page](../settings-reference.md).
";

/// Each section with its introduction, and beneath it each key with its meaning.
const MEANINGS: &str = r#"
[server] Each key is also an option of [`smms serve`](command-line.md#smms-serve).
listen: Where callers and collectors connect. Port 0 takes any free one.
console: Where [the console](../console.md#reaching-it), metrics and probes are served, or `"off"`. The default is on loopback, at the port after that of `listen`.
zone: The operators' time zone. Clients use it to refuse [ambiguous times](../command-line.md#times).
levels: A file of [a contract's own thresholds](../levels.md#a-contracts-thresholds).
store: A `postgres://` URL, which makes the server a node of [a cluster](../cluster.md).
advertise: `HOST` or `HOST:PORT`, where collectors reach this node, if that is not where it listens.

[log] See [logs](../telemetry.md#logs).
level: `"error"`, `"warn"`, `"info"`, `"debug"` or `"trace"`. `SMMS_LOG` overrides it.
format: `"text"`, or `"json"` for one object to a line.

[tls] See [your own CA](../credentials.md#your-own-ca).
hosts: Names for the server's certificate, beside those of loopback and of `--host`.
ca_certificate: The file of a CA for smms to issue from, with the certificates above it. It needs `ca_key`.
ca_key: The file of that CA's key.
certificate: The file of the server's certificate from your PKI, with its intermediates. It needs `key`.
key: The file of that certificate's key.
trust: The file of the CAs that issue to collectors.

[safeguards] See [the limit on harm](../harm.md).
sites_per_command: A command that could cut off more sites than this is held. `"none"` is no cap.
hourly_percent: The sites that a participant may cut off in an hour without a hold, as a share of the fleet's meters.
hourly_least: The least that the hourly cap is, in sites. `"none"` is no hourly cap.
emergency_floor_watts: The mean demand that an emergency limit must allow, to skip the hold.
metrology_needs_aemo: Whether a command that alters metrology waits for AEMO's approval.
high_priority_percent: The deliveries that a participant may have waiting at high priority, as a share of the fleet's meters.
high_priority_least: The least that this allowance is, in deliveries. `"none"` is no limit.

[validation] See [the checks](../validation.md).
max_amps: The most current on a phase, for the `maximum` check.
max_ct_percent: The same behind a CT, as a share of its primary current.
tolerance_wh: How far a day's intervals and its register may differ, at the meter.
zero_hours: How many hours of zeros raise an exception. 25 turns the check off.

[substitution] See [the cut-off](../substitution.md#the-cut-off).
cut_off: The time in AEST at which missing and suspect values are substituted, or `"none"`.

[delivery] See [the outbox](../delivery.md#the-outbox).
outbox: The folder that subscriptions' files are written to.

[retention] Each is 7 to 36,500 days, or `"none"` for no limit. See [retention](../keeping-data.md#retention).
reads_days: How long days of reads are kept, with their versions and exceptions.
events_days: How long events are kept, from their commit.
commands_days: How long what became of a command is kept, from its expiry.
keys_days: How long a command's idempotency key is kept, from its acceptance.

[keys] See [meters' keys](../dlms.md#keys).
wrapping_key: The file of the key that they are stored under. It must be outside the data folder.

[storage] See [a full disk](../faults.md#a-full-or-failing-disk).
reserve_mb: The megabytes of the disk that are kept for urgent commands.

[rate_limits] Each participant's [limits](../server.md#rate-limits).
calls_per_second: The rate that all of its tokens share.
burst: How many calls it can save up.
share_percent: How much it may hold of [what the server has few of](../limits.md#at-once).

[rate_limits.operator] The operator has no limits unless this section is there. What it leaves out is as in `[rate_limits]`.
calls_per_second: The rate that all of the operator's tokens share.
burst: How many calls they can save up.
share_percent: How much they may hold of what the server has few of.

[rate_limits.participants.ID] One participant's own, by its id. What it leaves out is as in `[rate_limits]`.
calls_per_second: The rate that all of its tokens share.
burst: How many calls it can save up.
share_percent: How much it may hold of what the server has few of.

[substitution.holidays.STATE] Changes to the public holidays of one state, such as `VIC`.
add: Days that are holidays too, such as `[2027-09-24]`.
remove: Days that are not.
"#;

/// The defaults, with one of each section that is printed only when a file has it.
fn sections() -> Vec<(String, Value)> {
    let mut config = Config::default();
    let limits = &mut config.rate_limits;
    limits.operator = Some(limits.usual);
    limits.participants.insert("ID".parse().unwrap(), limits.usual);
    config.data_rules.holidays.added.insert(("VIC", "2027-09-24".parse().unwrap()));
    let mut sections = config.in_force(&Folder::new("DIR"));
    let (name, holidays) = sections.iter_mut().find(|it| it.0.ends_with(".VIC")).unwrap();
    (*name, holidays["add"]) = (name.replace("VIC", "STATE"), Value::Array(Vec::new()));
    sections
}

fn shown(default: &Value) -> String {
    let in_folder = default.as_str().and_then(|path| path.rsplit_once("DIR"));
    match (default, in_folder) {
        (Value::Null, _) => "Not set".to_owned(),
        (_, Some((_, file))) => format!("`DIR{}`", file.replace('\\', "/")),
        _ => format!("`{default}`"),
    }
}

#[test]
fn the_page_has_every_key_and_no_other() {
    let (mut page, mut left) = (OPENING.to_owned(), sections());
    for block in MEANINGS.trim().split("\n\n") {
        let mut lines = block.lines();
        let (name, introduction) = lines.next().unwrap()[1..].split_once("] ").unwrap();
        let section = left.iter_mut().find(|it| it.0 == name);
        let keys = section.and_then(|it| it.1.as_object_mut());
        let keys = keys.unwrap_or_else(|| panic!("[{name}] is gone. Take it out of {}", file!()));
        let rows = Vec::from_iter(lines.map(|line| {
            let (key, meaning) = line.split_once(": ").unwrap();
            let gone = || panic!("{name}.{key} is gone. Take it out of {}", file!());
            row(&[&format!("`{key}`"), &shown(&keys.remove(key).unwrap_or_else(gone)), meaning])
        }));
        page += &format!("\n## `[{name}]`\n\n{introduction}\n");
        page += &table(&["Key", "Default", "Meaning"], &rows);
    }
    left.retain(|(_, keys)| keys.as_object().is_some_and(|it| !it.is_empty()));
    assert!(left.is_empty(), "Give these keys their meanings in {}: {left:?}", file!());
    keep_fresh(
        "settings.md",
        "the server's defaults and `crates/cli/reference/settings.rs`",
        &page,
    );
}
