//! How sites and their meters are shown.

use serde_json::{Value, json};
use smms_model::{
    Area, Configuration, Extinction, NmiStatus, Stage, Switch, Trouble, wire::WireEnum,
};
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
    let mut value = facts_json(site.life_support, &site.tni, &site.roles, &site.life_cycle);
    value["nmi"] = json!(site.nmi);
    value["checksum"] = json!(site.checksum);
    value["role_end_time"] = json!(time_json(site.role_end_time));
    value["meters"] = site.meters.iter().map(Listed::json).collect();
    value["history"] = site.history.iter().map(change).collect();
    value
}

pub(crate) fn text(site: &v1::Site) -> String {
    let known = facts_text(site.life_support, &site.tni, &site.roles, &site.life_cycle);
    let mut parts =
        vec![format!("NMI {}, checksum {}\n{}", site.nmi, site.checksum, facts(&known))];
    if site.role_end_time.is_some() {
        let ended = time_text(site.role_end_time);
        parts.insert(
            0,
            format!("Your role here ended at {ended}. This is the site as it was then."),
        );
    }
    parts.extend(site.meters.iter().map(|it| meter_text(it, site.role_end_time.is_none())));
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

fn holders(roles: &Option<v1::Roles>) -> [(&'static str, String); 5] {
    let v1::Roles { frmp, lnsp, mdp, mp, mc } = roles.clone().unwrap_or_default();
    [("FRMP", frmp), ("LNSP", lnsp), ("MDP", mdp), ("MP", mp), ("MC", mc)]
}

fn facts_json(
    life_support: bool,
    tni: &str,
    roles: &Option<v1::Roles>,
    life: &Option<v1::LifeCycle>,
) -> Value {
    let roles = holders(roles).map(|(role, id)| (role.to_ascii_lowercase(), json!(if_set(&id))));
    let life = life.clone().unwrap_or_default();
    json!({
        "status": word::<NmiStatus>(life.status),
        "extinction": word::<Extinction>(life.extinction),
        "classification": if_set(&life.classification),
        "parent_nmi": if_set(&life.parent_nmi),
        "builders_supply": life.builders_supply,
        "life_support": life_support,
        "life_support_for_child": life.life_support_for_child,
        "tni": if_set(tni),
        "roles": Value::from_iter(roles),
    })
}

fn facts_text(
    life_support: bool,
    tni: &str,
    roles: &Option<v1::Roles>,
    life: &Option<v1::LifeCycle>,
) -> Vec<(&'static str, String)> {
    let life = life.clone().unwrap_or_default();
    let cause = word::<Extinction>(life.extinction).map(|cause| format!(" ({cause})"));
    let life_support = match (life_support, life.life_support_for_child) {
        (true, true) => "yes, for a child that it supplies",
        (true, false) => "yes",
        (false, _) => "no",
    };
    let network = tni.parse::<smms_model::Tni>().ok().and_then(|tni| tni.stand_alone_network());
    let network = network.map(|network| format!(", a stand-alone power system of {network}"));
    let mut known = vec![
        ("Status", word_text::<NmiStatus>(life.status) + &or_empty(cause)),
        ("Supply", or_empty(life.builders_supply.then_some("builder's temporary"))),
        ("Classification", life.classification),
        ("Life support", life_support.to_owned()),
        ("Parent", life.parent_nmi),
        ("TNI", format!("{tni}{}", or_empty(network))),
    ];
    known.extend(holders(roles));
    known
}

pub(super) fn day_text(site: &v1::SiteOnDay) -> String {
    let mut known = facts_text(site.life_support, &site.tni, &site.roles, &site.life_cycle);
    known.extend(site.meters.iter().map(|meter| {
        let from = meter.start_time.map(|time| format!(", from {}", time_text(Some(time))));
        let until = meter.end_time.map(|time| format!(", until {}", time_text(Some(time))));
        ("Meter", format!("{}{}{}", meter.serial, or_empty(from), or_empty(until)))
    }));
    known.extend(site.meters.is_empty().then(|| ("Meter", "none".to_owned())));
    format!("NMI {} on {}\n{}", site.nmi, site.day, facts(&known))
}

impl Listed for v1::SiteOnDay {
    const PLURAL: &'static str = "sites";
    const COLUMNS: &'static [Column] = &[
        Left("NMI"),
        Left("Status"),
        Left("Class"),
        Left("TNI"),
        Left("Parent"),
        Left("FRMP"),
        Left("Meters"),
        Left(""),
    ];

    fn json(&self) -> Value {
        let meter = |meter: &v1::MeterTenure| {
            let [start, end] = [meter.start_time, meter.end_time].map(time_json);
            json!({ "serial": meter.serial, "start_time": start, "end_time": end })
        };
        let mut value = facts_json(self.life_support, &self.tni, &self.roles, &self.life_cycle);
        value["nmi"] = json!(self.nmi);
        value["day"] = json!(self.day);
        value["meters"] = self.meters.iter().map(meter).collect();
        value
    }

    fn row(&self) -> Vec<String> {
        let life = self.life_cycle.clone().unwrap_or_default();
        let there = self.meters.iter().filter(|meter| meter.end_time.is_none());
        vec![
            self.nmi.clone(),
            word_text::<NmiStatus>(life.status),
            life.classification,
            self.tni.clone(),
            life.parent_nmi,
            self.roles.clone().unwrap_or_default().frmp,
            Vec::from_iter(there.map(|meter| meter.serial.as_str())).join(" "),
            life_support_mark(self.life_support),
        ]
    }
}

impl Listed for v1::SiteChange {
    const PLURAL: &'static str = "changes";
    const COLUMNS: &'static [Column] =
        &[Left("Change"), Left("From"), Left("NMIs"), Left("Sets"), Left("By")];

    fn json(&self) -> Value {
        json!({
            "id": self.id,
            "day": self.day,
            "description": self.description,
            "nmis": self.nmis,
            "nmi_count": self.nmi_count,
            "caller": self.caller,
            "refusal": if_set(&self.refusal),
        })
    }

    fn row(&self) -> Vec<String> {
        let more = self.nmi_count.saturating_sub(1);
        let more = (more > 0).then(|| format!(" and {} more", number(more)));
        let nmis = or_empty(self.nmis.first()) + &or_empty(more);
        vec![self.id.clone(), self.day.clone(), nmis, self.description.clone(), self.caller.clone()]
    }

    fn details(&self) -> Vec<String> {
        Vec::from_iter(if_set(&self.refusal).map(|why| format!("Not made: {why}")))
    }
}

/// A former holder is told nothing that the meter has said.
fn meter_text(meter: &v1::Meter, is_held: bool) -> String {
    let locks = meter.safety_disconnections.iter().map(|it| {
        let (by, time) = (if_set(&it.participant).unwrap_or("the operator"), it.due_time);
        format!("for safety, by {by} at {} (command {})", time_text(time), it.command_id)
    });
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
        ("Model", meter.model.clone()),
        ("Switches", switches(meter).join(" ")),
        ("Channels", channels),
        ("CT ratio", meter.ct_ratio.clone()),
        ("Collection point", meter.collection_point.clone()),
        ("Area", word_text::<Area>(meter.area)),
        ("Groups", groups),
        ("Installed", meter.installed.clone()),
        ("Removed", time_text(meter.remove_time)),
        ("Last contact", or_empty(is_held.then(|| last_contact(meter)))),
        (
            "Trouble",
            or_empty(Trouble::optional("", meter.trouble).ok().flatten().map(Trouble::explanation)),
        ),
        ("Last known state", or_empty(meter.status.as_ref().map(status_text))),
        ("Emergency limit", or_empty(meter.emergency_limited.then_some("in force"))),
        ("Disconnected", Vec::from_iter(locks).join("; ")),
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
        let lock = |it: &v1::SafetyDisconnection| {
            let (participant, due_time) = (if_set(&it.participant), time_json(it.due_time));
            json!({ "command_id": it.command_id, "participant": participant, "due_time": due_time })
        };
        json!({
            "nmi": self.nmi,
            "serial": self.serial,
            "configuration": word::<Configuration>(self.configuration),
            "model": if_set(&self.model),
            "trouble": word::<Trouble>(self.trouble),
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
            "disconnected_for_safety": self.disconnected_for_safety,
            "safety_disconnections": Value::from_iter(self.safety_disconnections.iter().map(lock)),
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
