//! Every setting with its value, as a file would give it.

use std::path::Path;

use serde_json::{Value, json};
use smms_headend::{RateLimit, STATES};
use smms_model::Safeguards;
use smms_rpc::{Folder, Pair};

use crate::{Config, limits::calls_per_second};

impl Config {
    /// Each section's whole name, and an object of its keys. A key with no value is null.
    pub fn in_force(&self, folder: &Folder) -> Vec<(String, Value)> {
        let Self { serving, log, tls, rate_limits, safeguards, data_rules, retention, .. } = self;
        let pair = |it: &Option<Pair>| {
            it.as_ref().map(|it| (file(&it.certificate), file(&it.key))).unzip()
        };
        let (ca, own) = (pair(&tls.ca), pair(&tls.server));
        let cap = |it: u32| or_none(Some(it).filter(|it| *it != Safeguards::NO_CAP));
        let percent = |per_million: u32| f64::from(per_million) / 10_000.0;
        let limits = data_rules.limits.unwrap_or_default();
        let sections = json!({
            "server": {
                "listen": serving.listen().to_string(),
                "console": serving.console().map_or("off".into(), |it| it.to_string()),
                "zone": serving.zone,
                "levels": serving.levels.as_deref().map(file),
                "store": serving.store.as_ref().map(ToString::to_string),
                "advertise": serving.advertise,
            },
            "log": {
                "level": log.level.map_or("info".into(), |it| it.as_str().to_lowercase()),
                "format": if log.json { "json" } else { "text" },
            },
            "tls": {
                "hosts": tls.hosts,
                "ca_certificate": ca.0,
                "ca_key": ca.1,
                "certificate": own.0,
                "key": own.1,
                "trust": tls.trust.as_deref().map(file),
            },
            "safeguards": {
                "sites_per_command": cap(safeguards.sites_per_command),
                "hourly_percent": percent(safeguards.hourly_per_million),
                "hourly_least": cap(safeguards.hourly_least),
                "emergency_floor_watts": safeguards.emergency_floor_watts,
                "metrology_needs_aemo": safeguards.metrology_needs_aemo,
                "high_priority_percent": percent(safeguards.high_priority_per_million),
                "high_priority_least": cap(safeguards.high_priority_least),
            },
            "validation": {
                "max_amps": limits.max_amps,
                "max_ct_percent": limits.max_ct_percent,
                "tolerance_wh": limits.tolerance_wh,
                "zero_hours": limits.zero_hours,
            },
            "substitution": { "cut_off": or_none(data_rules.cut_off.map(|it| it.to_string())) },
            "delivery": { "outbox": file(self.outbox.as_ref().unwrap_or(&folder.outbox())) },
            "retention": {
                "reads_days": or_none(retention.reads),
                "events_days": or_none(retention.events),
                "commands_days": or_none(retention.commands),
                "keys_days": or_none(retention.keys),
            },
            "keys": { "wrapping_key": self.wrapping_key.as_deref().map(file) },
            "storage": { "reserve_mb": self.reserve.0 },
            "rate_limits": rate(&rate_limits.usual),
        });
        let mut all = Vec::from_iter(sections.as_object().cloned().unwrap_or_default());
        all.extend(rate_limits.operator.map(|it| ("rate_limits.operator".into(), rate(&it))));
        for (id, own) in &rate_limits.participants {
            all.push((format!("rate_limits.participants.{id}"), rate(own)));
        }
        for state in STATES {
            let [add, remove] =
                [&data_rules.holidays.added, &data_rules.holidays.removed].map(|days| {
                    Vec::from_iter(
                        days.iter().filter(|it| it.0 == state).map(|it| it.1.to_string()),
                    )
                });
            if add.len() + remove.len() > 0 {
                all.push((
                    format!("substitution.holidays.{state}"),
                    json!({ "add": add, "remove": remove }),
                ));
            }
        }
        all
    }
}

fn or_none(value: Option<impl Into<Value>>) -> Value {
    value.map_or("none".into(), Into::into)
}

/// Whole, so that it means the same wherever the settings are saved.
fn file(path: &Path) -> String {
    std::path::absolute(path).unwrap_or_else(|_| path.to_owned()).display().to_string()
}

fn rate(limit: &RateLimit) -> Value {
    let calls = calls_per_second(limit);
    json!({ "calls_per_second": calls, "burst": limit.burst, "share_percent": limit.share_percent })
}
