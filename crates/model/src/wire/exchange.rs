//! Exchanges of meters.

use smms_proto::v1;

use super::{WireEnum, optional, parse, parse_list, parse_optional, text};
use crate::{
    Configuration, ExchangeOutcome, ExchangeRequest, IntervalLength, Invalid, Switch, Switches,
};

impl From<ExchangeRequest> for v1::MeterExchange {
    fn from(request: ExchangeRequest) -> Self {
        let list =
            |it: Switches| v1::SwitchList { switches: it.iter().map(Switch::to_wire).collect() };
        Self {
            old_serial: request.old.to_string(),
            new_serial: request.new.to_string(),
            nmi: text(request.nmi),
            exchange_time: request.time.map(Into::into),
            configuration: request.configuration.map_or(0, WireEnum::to_wire),
            switches: request.switches.map(list),
            interval_minutes: request.interval.map_or(0, IntervalLength::minutes),
            suffixes: request.suffixes.iter().flatten().map(ToString::to_string).collect(),
            ct_ratio: text(request.ct_ratio),
            collection_point: text(request.point),
            model: text(request.model),
        }
    }
}

impl TryFrom<v1::MeterExchange> for ExchangeRequest {
    type Error = Invalid;

    fn try_from(wire: v1::MeterExchange) -> Result<Self, Invalid> {
        let switches = |list: v1::SwitchList| {
            list.switches.into_iter().map(|number| Switch::required("switches", number)).collect()
        };
        let interval = Some(wire.interval_minutes).filter(|minutes| *minutes != 0);
        let interval = interval.map(IntervalLength::from_minutes).transpose();
        Ok(Self {
            old: parse("old_serial", &wire.old_serial)?,
            new: parse("new_serial", &wire.new_serial)?,
            nmi: parse_optional("nmi", &wire.nmi)?,
            time: optional("exchange_time", wire.exchange_time)?,
            configuration: Configuration::optional("configuration", wire.configuration)?,
            switches: wire.switches.map(switches).transpose()?,
            interval: interval.map_err(|invalid| invalid.within("interval_minutes"))?,
            suffixes: Some(parse_list("suffixes", &wire.suffixes)?).filter(|it| !it.is_empty()),
            ct_ratio: parse_optional("ct_ratio", &wire.ct_ratio)?,
            point: parse_optional("collection_point", &wire.collection_point)?,
            model: parse_optional("model", &wire.model)?,
        })
    }
}

impl From<ExchangeOutcome> for v1::ExchangeOutcome {
    fn from(outcome: ExchangeOutcome) -> Self {
        let commands = outcome.commands.into_iter();
        Self {
            nmi: outcome.nmi.to_string(),
            old_serial: outcome.old.to_string(),
            new_serial: outcome.new.to_string(),
            exchange_time: Some(outcome.time.into()),
            repeat: outcome.is_repeat,
            groups: outcome.groups.iter().map(ToString::to_string).collect(),
            commands: commands
                .map(|(id, description)| v1::CarriedCommand { id: text(id), description })
                .collect(),
            excluded_command_count: outcome.excluded_commands,
            days_missing: outcome.days_missing,
            han_save_time: outcome.han_saved.map(Into::into),
            warnings: outcome.warnings,
        }
    }
}
