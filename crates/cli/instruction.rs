//! An instruction as scripts read it.

use serde_json::{Value, json};
use smms_model::Instruction;

use crate::{fields::time_json, han};

pub(crate) fn json(instruction: &Instruction) -> Value {
    let mut value = match instruction {
        Instruction::StartOverride { switch, action, minutes } => json!({
            "kind": "override",
            "switch": switch.word(),
            "action": action.word(),
            "minutes": minutes.get(),
        }),
        Instruction::EndOverride { switch, load_return } => {
            json!({ "kind": "end-override", "switch": switch.word(), "return": load_return.word() })
        }
        Instruction::Supply(action) => json!({ "kind": "supply", "action": action.word() }),
        Instruction::Read { first, last, suffix } => json!({
            "kind": "read",
            "first_day": first.map(|day| day.to_string()),
            "last_day": last.map(|day| day.to_string()),
            "suffix": suffix.map(|suffix| suffix.to_string()),
        }),
        Instruction::Check => json!({ "kind": "check" }),
        Instruction::StartEmergencyLimit { limit, minutes } => json!({
            "kind": "limit",
            "watt_hours": limit.watt_hours(),
            "period_minutes": limit.period_minutes(),
            "minutes": minutes.get(),
        }),
        Instruction::EndEmergencyLimit => json!({ "kind": "end-limit" }),
        Instruction::Configure(change) => {
            let values = change.values().iter().map(|(it, value)| (it.to_string(), it.show(value)));
            json!({
                "kind": "settings",
                "settings": Value::from_iter(values),
                "effective_time": time_json(change.effective().map(Into::into)),
            })
        }
        Instruction::ReadSettings => json!({ "kind": "read-settings" }),
        Instruction::ResetRegisters => json!({ "kind": "reset-registers" }),
        Instruction::Upgrade { component, version } => json!({
            "kind": "upgrade",
            "component": component.word(),
            "version": version.to_string(),
        }),
        Instruction::Han(han) => han::instruction_json(han),
    };
    value["text"] = json!(instruction.to_string());
    value
}
