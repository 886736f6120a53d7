//! How an event is shown.

use serde_json::{Value, json};
use smms_model::{Log, Occurrence};
use smms_proto::v1;

use crate::{
    fields::{if_set, time_json, time_text, word, word_text},
    han,
    listing::Listed,
    meter_status::{limit_json, override_json},
    table::{
        Column::{self, Left},
        number,
    },
};

fn occurrence_json(occurrence: Occurrence) -> Value {
    let kind = occurrence.kind().word();
    match occurrence {
        Occurrence::SupplyChanged { state, cause } => {
            json!({ "kind": kind, "state": state.word(), "cause": cause.word() })
        }
        Occurrence::OverrideStarted { switch, held } => {
            json!({ "kind": kind, "switch": switch.word(), "override": override_json(&held.into()) })
        }
        Occurrence::OverrideEnded { switch } | Occurrence::LoadSwitched { switch, .. } => {
            json!({ "kind": kind, "switch": switch.word() })
        }
        Occurrence::SettingsChanged(source) => json!({ "kind": kind, "source": source.word() }),
        Occurrence::Other { code } | Occurrence::MeterFlag { code, .. } => {
            json!({ "kind": kind, "code": code })
        }
        Occurrence::PhaseChanged { phase, .. } => json!({ "kind": kind, "phase": phase.word() }),
        Occurrence::Voltage { phase, extreme_decivolts, .. } => {
            json!({ "kind": kind, "phase": phase.word(), "extreme_decivolts": extreme_decivolts })
        }
        Occurrence::EmergencyLimitStarted(limit) => {
            json!({ "kind": kind, "limit": limit_json(&limit.into()) })
        }
        Occurrence::ClockAdjusted { seconds } => json!({ "kind": kind, "seconds": seconds }),
        Occurrence::SoftwareUpgraded { component, succeeded } => {
            json!({ "kind": kind, "component": component.word(), "succeeded": succeeded })
        }
        Occurrence::EventsOverwritten | Occurrence::Signal(_) => json!({ "kind": kind }),
        Occurrence::Han(event) => han::event_json(event),
    }
}

impl Listed for v1::Event {
    const PLURAL: &'static str = "events";
    const COLUMNS: &'static [Column] =
        &[Left("Time"), Left("NMI"), Left("Meter"), Left("Log"), Left("Came"), Left("Event")];

    fn json(&self) -> Value {
        let occurrence = self.occurrence.clone().and_then(|it| Occurrence::try_from(it).ok());
        json!({
            "nmi": self.nmi,
            "serial": self.serial,
            "log": word::<Log>(self.log),
            "kind": self.kind,
            "event_time": time_json(self.event_time),
            "commit_time": time_json(self.commit_time),
            "occurrence": occurrence.map(occurrence_json),
            "description": if_set(&self.description),
            "reported": self.reported,
            "count": self.count,
            "cursor": self.cursor,
        })
    }

    fn row(&self) -> Vec<String> {
        vec![
            time_text(self.event_time),
            self.nmi.clone(),
            self.serial.clone(),
            word_text::<Log>(self.log),
            if self.reported { "reported" } else { "from log" }.to_owned(),
            match self.count {
                ..=1 => self.description.clone(),
                count => format!("{} (the last of {})", self.description, number(count)),
            },
        ]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_folded_storm_shows_how_many_it_stands_for() {
        let event =
            |count| v1::Event { description: "phase A lost".into(), count, ..Default::default() };
        assert_eq!(event(1).row()[5], "phase A lost");
        assert_eq!(event(1200).row()[5], "phase A lost (the last of 1,200)");
    }
}
