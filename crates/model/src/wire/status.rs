//! A meter's status and events.

use smms_proto::v1::{self, occurrence::Kind};

use super::{WireEnum, bounded, optional, required};
use crate::{
    HeldOverride, Invalid, Measurements, Occurrence, Status, StoredEvent, SupplyCause, SupplyState,
    Switch, SwitchAction, SwitchStatus,
};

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
        Self { supply: status.supply.map_or(0, WireEnum::to_wire), switches: switches.collect() }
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
        })
    }
}

impl From<Measurements> for v1::Measurements {
    fn from(Measurements { decivolts, watts, element_watts }: Measurements) -> Self {
        Self { decivolts, watts, element_watts }
    }
}

impl TryFrom<v1::Measurements> for Measurements {
    type Error = Invalid;

    fn try_from(measured: v1::Measurements) -> Result<Self, Invalid> {
        let v1::Measurements { decivolts, watts, element_watts } = measured;
        if decivolts.len() > 3 || element_watts.len() > 2 {
            return Err(Invalid::new("A meter has at most three phases and two elements."));
        }
        Ok(Self { decivolts, watts, element_watts })
    }
}

impl From<Occurrence> for v1::Occurrence {
    fn from(occurrence: Occurrence) -> Self {
        let kind = match occurrence {
            Occurrence::SupplyChanged { state, cause } => Kind::SupplyChanged(v1::SupplyChanged {
                state: state.to_wire(),
                cause: cause.to_wire(),
            }),
            Occurrence::OverrideStarted { switch, held } => {
                Kind::OverrideStarted(v1::OverrideStarted {
                    switch: switch.to_wire(),
                    held_override: Some(held.into()),
                })
            }
            Occurrence::OverrideEnded { switch } => {
                Kind::OverrideEnded(v1::OverrideEnded { switch: switch.to_wire() })
            }
            Occurrence::SettingsChanged => Kind::SettingsChanged(v1::SettingsChanged {}),
            Occurrence::EventsOverwritten => Kind::EventsOverwritten(v1::EventsOverwritten {}),
            Occurrence::Other { code } => Kind::Other(v1::OtherOccurrence { code }),
        };
        Self { kind: Some(kind) }
    }
}

impl TryFrom<v1::Occurrence> for Occurrence {
    type Error = Invalid;

    fn try_from(occurrence: v1::Occurrence) -> Result<Self, Invalid> {
        Ok(match occurrence.kind.ok_or_else(|| Invalid::new("No kind of event is set."))? {
            Kind::SupplyChanged(changed) => Self::SupplyChanged {
                state: SupplyState::required("state", changed.state)?,
                cause: SupplyCause::required("cause", changed.cause)?,
            },
            Kind::OverrideStarted(started) => Self::OverrideStarted {
                switch: Switch::required("switch", started.switch)?,
                held: required("held_override", started.held_override)?,
            },
            Kind::OverrideEnded(ended) => {
                Self::OverrideEnded { switch: Switch::required("switch", ended.switch)? }
            }
            Kind::SettingsChanged(_) => Self::SettingsChanged,
            Kind::EventsOverwritten(_) => Self::EventsOverwritten,
            Kind::Other(other) => Self::Other { code: other.code },
        })
    }
}

impl From<StoredEvent> for v1::Event {
    fn from(StoredEvent { event, committed }: StoredEvent) -> Self {
        Self {
            nmi: event.nmi.to_string(),
            serial: event.serial.to_string(),
            log: event.log.to_wire(),
            event_time: Some(event.time.into()),
            commit_time: Some(committed.into()),
            occurrence: Some(event.occurrence.into()),
        }
    }
}
