//! How an entry of the audit log is shown.

use serde_json::{Value, json};
use smms_model::{Instruction, audit::Outcome, wire::WireEnum};
use smms_proto::v1;

use crate::{
    fields::{if_set, states_json, states_text, time_json, time_text, word, word_text},
    listing::Listed,
    table::{
        Column::{self, Left, Right},
        facts, number,
    },
};

/// As many as fit on a line of a list.
const NMIS_LISTED: usize = 5;

pub(super) fn entries(count: u64) -> String {
    format!("{} {}", number(count), if count == 1 { "entry" } else { "entries" })
}

fn who(entry: &v1::AuditEntry) -> String {
    match (if_set(&entry.caller), if_set(&entry.participant)) {
        (None, _) => "(unknown)".to_owned(),
        (Some(name), None) => name.to_owned(),
        (Some(name), Some(participant)) => format!("{name} ({participant}, {})", entry.role),
    }
}

pub(super) fn text(entry: &v1::AuditEntry) -> String {
    let named = if entry.outcome == Outcome::Refused.to_wire() {
        entry.nmis.join(" ")
    } else {
        String::new()
    };
    let settings = match entry.instruction.clone().map(Instruction::try_from) {
        Some(Ok(Instruction::Configure(change))) => {
            let values = change.values().iter();
            Vec::from_iter(values.map(|(it, value)| format!("{it} = {}", it.show(value))))
        }
        _ => Vec::new(),
    };
    let known = [
        ("Time", time_text(entry.create_time)),
        ("Caller", who(entry)),
        ("From", entry.address.clone()),
        ("What", entry.description.clone()),
        ("Settings", settings.join("; ")),
        ("NMIs", named),
        ("Command", entry.command_id.clone()),
        ("Terms", entry.terms.join(" ")),
        ("Reason", entry.reason.clone()),
        ("Outcome", word_text::<Outcome>(entry.outcome)),
        ("Cause", entry.cause.clone()),
        ("Deliveries", states_text(&entry.deliveries)),
        ("Hash", entry.hash.clone()),
    ];
    format!("Entry {}: {}\n{}", entry.sequence, entry.action, facts(&known))
}

impl Listed for v1::AuditEntry {
    const PLURAL: &'static str = "entries";
    const COLUMNS: &'static [Column] = &[
        Right("Entry"),
        Left("Time"),
        Left("Caller"),
        Left("Action"),
        Left("Outcome"),
        Left("Description"),
    ];

    fn json(&self) -> Value {
        let instruction = self.instruction.clone().and_then(|it| Instruction::try_from(it).ok());
        json!({
            "sequence": self.sequence,
            "create_time": time_json(self.create_time),
            "caller": if_set(&self.caller),
            "participant": if_set(&self.participant),
            "role": if_set(&self.role),
            "address": if_set(&self.address),
            "action": self.action,
            "description": self.description,
            "reason": if_set(&self.reason),
            "outcome": word::<Outcome>(self.outcome),
            "cause": if_set(&self.cause),
            "repeat_count": self.repeat_count,
            "command_id": if_set(&self.command_id),
            "instruction": instruction.as_ref().map(crate::instruction::json),
            "terms": self.terms,
            "deliveries": states_json(&self.deliveries),
            "nmis": self.nmis,
            "meter_count": self.meter_count,
            "hash": if_set(&self.hash),
        })
    }

    fn row(&self) -> Vec<String> {
        vec![
            self.sequence.to_string(),
            time_text(self.create_time),
            who(self),
            self.action.clone(),
            word_text::<Outcome>(self.outcome),
            self.description.clone(),
        ]
    }

    fn details(&self) -> Vec<String> {
        let mut nmis = self.nmis[..self.nmis.len().min(NMIS_LISTED)].join(" ");
        if self.nmis.len() > NMIS_LISTED {
            nmis += &format!(" and more: `smms audit show {}`", self.sequence);
        }
        let details = [
            ("NMIs", nmis),
            ("Terms", self.terms.join(" ")),
            ("From", self.address.clone()),
            ("Reason", self.reason.clone()),
            ("Cause", self.cause.clone()),
            ("Deliveries", states_text(&self.deliveries)),
        ];
        let known = details.into_iter().filter(|(_, text)| !text.is_empty());
        known.map(|(label, text)| format!("{label}: {text}")).collect()
    }
}

impl Listed for v1::AuditMeter {
    const PLURAL: &'static str = "meters";
    const COLUMNS: &'static [Column] = &[Left("NMI"), Left("Serial")];

    fn json(&self) -> Value {
        json!({ "nmi": self.nmi, "serial": if_set(&self.serial) })
    }

    fn row(&self) -> Vec<String> {
        vec![self.nmi.clone(), self.serial.clone()]
    }
}
