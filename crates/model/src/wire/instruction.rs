//! Instructions, as both the API and the link carry them.

use std::sync::Arc;

use smms_proto::v1::{self, instruction::Kind};

use super::{WireEnum, parse, parse_optional, required, text};
use crate::{
    CapacityLimit, Component, Instruction, Invalid, LimitMinutes, LoadReturn, OverrideMinutes,
    SupplyAction, Switch, SwitchAction, han::HanInstruction,
};

impl From<CapacityLimit> for v1::CapacityLimit {
    fn from(limit: CapacityLimit) -> Self {
        Self { watt_hours: limit.watt_hours(), period_minutes: limit.period_minutes() }
    }
}

impl TryFrom<v1::CapacityLimit> for CapacityLimit {
    type Error = Invalid;

    fn try_from(limit: v1::CapacityLimit) -> Result<Self, Invalid> {
        Self::new(limit.watt_hours, limit.period_minutes)
    }
}

impl From<Instruction> for v1::Instruction {
    fn from(instruction: Instruction) -> Self {
        let kind = match instruction {
            Instruction::StartOverride { switch, action, minutes } => {
                Kind::StartOverride(v1::StartOverride {
                    switch: switch.to_wire(),
                    action: action.to_wire(),
                    minutes: minutes.get(),
                })
            }
            Instruction::EndOverride { switch, load_return } => {
                Kind::EndOverride(v1::EndOverride {
                    switch: switch.to_wire(),
                    load_return: load_return.to_wire(),
                })
            }
            Instruction::Supply(action) => {
                Kind::Supply(v1::SwitchSupply { action: action.to_wire() })
            }
            Instruction::Read { first, last, suffix } => Kind::Read(v1::SpecialRead {
                first_day: text(first),
                last_day: text(last),
                suffix: text(suffix),
            }),
            Instruction::Check => Kind::Check(v1::ServiceCheck {}),
            Instruction::StartEmergencyLimit { limit, minutes } => {
                Kind::StartEmergencyLimit(v1::StartEmergencyLimit {
                    limit: Some(limit.into()),
                    minutes: minutes.get(),
                })
            }
            Instruction::EndEmergencyLimit => Kind::EndEmergencyLimit(v1::EndEmergencyLimit {}),
            Instruction::Configure(change) => Kind::ChangeSettings(change.into()),
            Instruction::ReadSettings => Kind::ReadSettings(v1::ReadSettings {}),
            Instruction::ResetRegisters => Kind::ResetRegisters(v1::ResetRegisters {}),
            Instruction::Upgrade { component, version } => Kind::Upgrade(v1::Upgrade {
                component: component.to_wire(),
                version: version.to_string(),
            }),
            Instruction::Han(han) => Kind::Han((&*han).into()),
        };
        Self { kind: Some(kind) }
    }
}

impl TryFrom<v1::Instruction> for Instruction {
    type Error = Invalid;

    fn try_from(instruction: v1::Instruction) -> Result<Self, Invalid> {
        let switch = |field: &str, number: i32| -> Result<Switch, Invalid> {
            Ok(Switch::optional(field, number)?.unwrap_or(Switch::Contactor))
        };
        Ok(
            match instruction.kind.ok_or_else(|| Invalid::new("No kind of instruction is set."))? {
                Kind::StartOverride(start) => Self::StartOverride {
                    switch: switch("start_override.switch", start.switch)?,
                    action: SwitchAction::required("start_override.action", start.action)?,
                    minutes: OverrideMinutes::new(start.minutes)
                        .map_err(|invalid| invalid.within("start_override.minutes"))?,
                },
                Kind::EndOverride(end) => Self::EndOverride {
                    switch: switch("end_override.switch", end.switch)?,
                    load_return: LoadReturn::optional("end_override.load_return", end.load_return)?
                        .unwrap_or(LoadReturn::RandomDelay),
                },
                Kind::Supply(supply) => {
                    Self::Supply(SupplyAction::required("supply.action", supply.action)?)
                }
                Kind::Read(read) => Self::Read {
                    first: parse_optional("read.first_day", &read.first_day)?,
                    last: parse_optional("read.last_day", &read.last_day)?,
                    suffix: parse_optional("read.suffix", &read.suffix)?,
                },
                Kind::Check(_) => Self::Check,
                Kind::StartEmergencyLimit(start) => Self::StartEmergencyLimit {
                    limit: required("start_emergency_limit.limit", start.limit)?,
                    minutes: LimitMinutes::new(start.minutes)
                        .map_err(|invalid| invalid.within("start_emergency_limit.minutes"))?,
                },
                Kind::EndEmergencyLimit(_) => Self::EndEmergencyLimit,
                Kind::ChangeSettings(change) => {
                    Self::Configure(required("change_settings", Some(change))?)
                }
                Kind::ReadSettings(_) => Self::ReadSettings,
                Kind::ResetRegisters(_) => Self::ResetRegisters,
                Kind::Upgrade(upgrade) => Self::Upgrade {
                    component: Component::required("upgrade.component", upgrade.component)?,
                    version: parse("upgrade.version", &upgrade.version)?,
                },
                Kind::Han(han) => {
                    Self::Han(Arc::new(required::<_, HanInstruction>("han", Some(han))?))
                }
            },
        )
    }
}
