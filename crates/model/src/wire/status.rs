//! A meter's status.

use smms_proto::v1;

use super::{WireEnum, bounded, optional, required};
use crate::{
    HeldOverride, Invalid, Measurements, Status, SupplyState, Switch, SwitchAction, SwitchStatus,
};

/// One for each schedule (7.9.1.3.1 a).
const MAX_HAN_OVERRIDES: usize = 16;

impl From<HeldOverride> for v1::HeldOverride {
    fn from(held: HeldOverride) -> Self {
        Self { action: held.action.to_wire(), end_time: Some(held.until.into()) }
    }
}

impl TryFrom<v1::HeldOverride> for HeldOverride {
    type Error = Invalid;

    fn try_from(held: v1::HeldOverride) -> Result<Self, Invalid> {
        Ok(Self {
            action: SwitchAction::required("action", held.action)?,
            until: required("end_time", held.end_time)?,
        })
    }
}

impl From<Status> for v1::MeterStatus {
    fn from(status: Status) -> Self {
        let switches = status.switches.into_iter().map(|it| v1::SwitchStatus {
            switch: it.switch.to_wire(),
            on: it.on,
            held_override: it.held_override.map(Into::into),
        });
        Self {
            supply: status.supply.map_or(0, WireEnum::to_wire),
            switches: switches.collect(),
            closes_in: status.closes_in.map(Into::into),
            emergency_limit: status.emergency_limit.map(Into::into),
            emergency_limit_barred: status.emergency_limit_barred,
            han_overrides: status.han_overrides.into_iter().map(Into::into).collect(),
        }
    }
}

impl TryFrom<v1::SwitchStatus> for SwitchStatus {
    type Error = Invalid;

    fn try_from(status: v1::SwitchStatus) -> Result<Self, Invalid> {
        Ok(Self {
            switch: Switch::required("switch", status.switch)?,
            on: status.on,
            held_override: optional("held_override", status.held_override)?,
        })
    }
}

impl TryFrom<v1::MeterStatus> for Status {
    type Error = Invalid;

    fn try_from(status: v1::MeterStatus) -> Result<Self, Invalid> {
        Ok(Self {
            supply: SupplyState::optional("supply", status.supply)?,
            switches: bounded("switches", status.switches, Switch::ALL.len())?,
            closes_in: status.closes_in.map(Into::into),
            emergency_limit: optional("emergency_limit", status.emergency_limit)?,
            emergency_limit_barred: status.emergency_limit_barred,
            han_overrides: bounded("han_overrides", status.han_overrides, MAX_HAN_OVERRIDES)?,
        })
    }
}

impl From<Measurements> for v1::Measurements {
    fn from(Measurements { decivolts, watts, element_watts, han }: Measurements) -> Self {
        Self { decivolts, watts, element_watts, han: han.map(|han| (&*han).into()) }
    }
}

impl TryFrom<v1::Measurements> for Measurements {
    type Error = Invalid;

    fn try_from(measured: v1::Measurements) -> Result<Self, Invalid> {
        let v1::Measurements { decivolts, watts, element_watts, han } = measured;
        if decivolts.len() > 3 || element_watts.len() > 2 {
            return Err(Invalid::new("A meter has at most three phases and two elements."));
        }
        Ok(Self { decivolts, watts, element_watts, han: optional("han", han)?.map(Box::new) })
    }
}
