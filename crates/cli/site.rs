//! How sites and their meters are shown.

use serde_json::{Value, json};
use smms_model::{Area, Configuration, Stage, Switch};
use smms_proto::v1;

use crate::{
    fields::{days_text, if_set, or_empty, time_json, time_text, word, word_text},
    listing::Listed,
    meter_status::{decimal, status_json, status_text},
    table::{
        Column::{self, Left},
        Table, facts, number,
    },
};

const HISTORY: &[Column] =
    &[Left("Changed"), Left("Meter"), Left("Fact"), Left("From"), Left("To")];

pub(crate) fn json(site: &v1::Site) -> Value {
    let change = |change: &v1::FactChange| {
        json!({
            "change_time": time_json(change.change_time),
            "serial": if_set(&change.serial),
            "fact": change.fact,
            "before": change.before,
            "after": change.after,
        })
    };
    let roles = roles(site).map(|(role, id)| (role.to_ascii_lowercase(), json!(if_set(&id))));
    json!({
        "nmi": site.nmi,
        "checksum": site.checksum,
        "life_support": site.life_support,
        "tni": if_set(&site.tni),
        "roles": Value::from_iter(roles),
        "meters": Value::from_iter(site.meters.iter().map(Listed::json)),
        "history": Value::from_iter(site.history.iter().map(change)),
    })
}

pub(crate) fn text(site: &v1::Site) -> String {
    let life_support = if site.life_support { "yes" } else { "no" };
    let mut known = vec![("Life support", life_support.to_owned()), ("TNI", site.tni.clone())];
    known.extend(roles(site));
    let mut parts =
        vec![format!("NMI {}, checksum {}\n{}", site.nmi, site.checksum, facts(&known))];
    parts.extend(site.meters.iter().map(meter_text));
    if !site.history.is_empty() {
        let row = |it: v1::FactChange| {
            vec![time_text(it.change_time), it.serial, it.fact, it.before, it.after]
        };
        parts.push(Table::render(HISTORY, &Vec::from_iter(site.history.iter().cloned().map(row))));
    }
    parts.join("\n\n")
}

/// The last cell of a row about a site that may be without power.
pub(crate) fn life_support_mark(life_support: bool) -> String {
    or_empty(life_support.then_some("LIFE SUPPORT"))
}

fn roles(site: &v1::Site) -> [(&'static str, String); 5] {
    let v1::Roles { frmp, lnsp, mdp, mp, mc } = site.roles.clone().unwrap_or_default();
    [("FRMP", frmp), ("LNSP", lnsp), ("MDP", mdp), ("MP", mp), ("MC", mc)]
}

fn meter_text(meter: &v1::Meter) -> String {
    let groups = match (meter.groups.join(" "), meter.groups_confirmed) {
        (groups, false) if !groups.is_empty() => format!("{groups} (not yet confirmed)"),
        (groups, _) => groups,
    };
    let lost = meter.days_lost.iter().map(|span| days_text(&span.first_day, &span.last_day));
    let clock = meter.last_contact_time.map(|_| {
        let side = if meter.clock_offset_ms < 0 { "behind" } else { "ahead" };
        format!("{} s {side}", decimal(meter.clock_offset_ms.unsigned_abs().into(), -3))
    });
    let channels = format!("{}, every {} min", meter.suffixes.join(" "), meter.interval_minutes);
    let facts = facts(&[
        ("Configuration", word_text::<Configuration>(meter.configuration)),
        ("Switches", switches(meter).join(" ")),
        ("Channels", channels),
        ("CT ratio", meter.ct_ratio.clone()),
        ("Collection point", meter.collection_point.clone()),
        ("Area", word_text::<Area>(meter.area)),
        ("Groups", groups),
        ("Installed", meter.installed.clone()),
        ("Removed", time_text(meter.remove_time)),
        ("Last contact", last_contact(meter)),
        ("Last known state", or_empty(meter.status.as_ref().map(status_text))),
        ("Emergency limit", or_empty(meter.emergency_limited.then_some("in force"))),
        ("Clock", or_empty(clock)),
        ("Last day read", meter.last_day_read.clone()),
        ("Days to collect", or_empty((meter.days_missing > 0).then(|| number(meter.days_missing)))),
        ("Days lost", Vec::from_iter(lost).join(", ")),
    ]);
    format!("Meter {}, {}\n{facts}", meter.serial, word_text::<Stage>(meter.stage))
}

fn switches(meter: &v1::Meter) -> Vec<String> {
    meter.switches.iter().copied().filter_map(word::<Switch>).collect()
}

fn last_contact(meter: &v1::Meter) -> String {
    meter.last_contact_time.map_or("never".into(), |time| time_text(Some(time)))
}

impl Listed for v1::Meter {
    const PLURAL: &'static str = "meters";
    const COLUMNS: &'static [Column] = &[
        Left("NMI"),
        Left("Meter"),
        Left("Configuration"),
        Left("Point"),
        Left("Area"),
        Left("Stage"),
        Left("Last contact"),
        Left("Groups"),
    ];

    fn json(&self) -> Value {
        let span = |it: &v1::DaySpan| json!({ "first_day": it.first_day, "last_day": it.last_day });
        json!({
            "nmi": self.nmi,
            "serial": self.serial,
            "configuration": word::<Configuration>(self.configuration),
            "switches": switches(self),
            "collection_point": self.collection_point,
            "area": word::<Area>(self.area),
            "interval_minutes": self.interval_minutes,
            "suffixes": self.suffixes,
            "ct_ratio": if_set(&self.ct_ratio),
            "groups": self.groups,
            "groups_confirmed": self.groups_confirmed,
            "installed": self.installed,
            "stage": word::<Stage>(self.stage),
            "register_time": time_json(self.register_time),
            "remove_time": time_json(self.remove_time),
            "last_contact_time": time_json(self.last_contact_time),
            "status": self.status.as_ref().map(status_json),
            "emergency_limited": self.emergency_limited,
            "clock_offset_ms": self.last_contact_time.map(|_| self.clock_offset_ms),
            "last_day_read": if_set(&self.last_day_read),
            "days_missing": self.days_missing,
            "days_lost": Value::from_iter(self.days_lost.iter().map(span)),
        })
    }

    fn row(&self) -> Vec<String> {
        vec![
            self.nmi.clone(),
            self.serial.clone(),
            word_text::<Configuration>(self.configuration),
            self.collection_point.clone(),
            word_text::<Area>(self.area),
            word_text::<Stage>(self.stage),
            last_contact(self),
            self.groups.join(" "),
        ]
    }
}
