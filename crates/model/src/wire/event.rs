//! Events.

use std::{fmt, str::FromStr};

use smms_proto::v1::{self, occurrence::Kind};

use super::{WireEnum, required};
use crate::{
    ChangeSource, Component, EventCursor, Invalid, LoadCause, Occurrence, Phase, Signal,
    StoredEvent, SupplyCause, SupplyState, Switch, Timestamp, quoted,
};

impl fmt::Display for EventCursor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::After(position) => write!(f, "e{position:x}"),
            Self::Since(time) => write!(f, "t{:x}", time.as_millis()),
        }
    }
}

impl FromStr for EventCursor {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let cursor = match text.split_at_checked(1) {
            Some(("e", hex)) => u64::from_str_radix(hex, 16).map(Self::After).ok(),
            Some(("t", hex)) => {
                i64::from_str_radix(hex, 16).map(Timestamp::from_millis).map(Self::Since).ok()
            }
            _ => None,
        };
        let unknown = || format!("{} did not come from an event or a watch.", quoted(text));
        cursor.ok_or_else(|| Invalid::new(unknown()))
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
            Occurrence::SettingsChanged(source) => {
                Kind::SettingsChanged(v1::SettingsChanged { source: source.to_wire() })
            }
            Occurrence::Signal(signal) => Kind::Signal(signal.to_wire()),
            Occurrence::PhaseChanged { phase, restored } => {
                Kind::PhaseChanged(v1::PhaseChanged { phase: phase.to_wire(), restored })
            }
            Occurrence::Voltage { phase, over, extreme_decivolts } => {
                Kind::Voltage(v1::VoltageExcursion {
                    phase: phase.to_wire(),
                    over,
                    extreme_decivolts,
                })
            }
            Occurrence::LoadSwitched { switch, cause } => Kind::LoadSwitched(v1::LoadSwitched {
                switch: switch.to_wire(),
                cause: cause.to_wire(),
            }),
            Occurrence::EmergencyLimitStarted(limit) => Kind::EmergencyLimitStarted(limit.into()),
            Occurrence::ClockAdjusted { seconds } => {
                Kind::ClockAdjusted(v1::ClockAdjusted { seconds })
            }
            Occurrence::SoftwareUpgraded { component, succeeded } => {
                Kind::SoftwareUpgraded(v1::SoftwareUpgraded {
                    component: component.to_wire(),
                    succeeded,
                })
            }
            Occurrence::MeterFlag { error, code } => Kind::MeterFlag(v1::MeterFlag { error, code }),
            Occurrence::Han(event) => Kind::Han(event.into()),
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
            Kind::SettingsChanged(changed) => Self::SettingsChanged(
                ChangeSource::optional("source", changed.source)?.unwrap_or(ChangeSource::Remote),
            ),
            Kind::Signal(signal) => Self::Signal(Signal::required("signal", signal)?),
            Kind::PhaseChanged(it) => Self::PhaseChanged {
                phase: Phase::required("phase", it.phase)?,
                restored: it.restored,
            },
            Kind::Voltage(it) => Self::Voltage {
                phase: Phase::required("phase", it.phase)?,
                over: it.over,
                extreme_decivolts: it.extreme_decivolts,
            },
            Kind::LoadSwitched(it) => Self::LoadSwitched {
                switch: Switch::required("switch", it.switch)?,
                cause: LoadCause::required("cause", it.cause)?,
            },
            Kind::EmergencyLimitStarted(limit) => Self::EmergencyLimitStarted(limit.try_into()?),
            Kind::ClockAdjusted(it) => Self::ClockAdjusted { seconds: it.seconds },
            Kind::SoftwareUpgraded(it) => Self::SoftwareUpgraded {
                component: Component::required("component", it.component)?,
                succeeded: it.succeeded,
            },
            Kind::MeterFlag(it) => Self::MeterFlag { error: it.error, code: it.code },
            Kind::Han(event) => Self::Han(event.try_into()?),
            Kind::EventsOverwritten(_) => Self::EventsOverwritten,
            Kind::Other(other) => Self::Other { code: other.code },
        })
    }
}

impl From<StoredEvent> for v1::Event {
    fn from(StoredEvent { event, committed, position }: StoredEvent) -> Self {
        Self {
            nmi: event.nmi.to_string(),
            serial: event.serial.to_string(),
            log: event.log.to_wire(),
            event_time: Some(event.time.into()),
            commit_time: Some(committed.into()),
            occurrence: Some(event.occurrence.into()),
            kind: event.occurrence.kind().to_string(),
            description: event.occurrence.to_string(),
            reported: event.reported,
            count: event.count,
            cursor: EventCursor::After(position).to_string(),
        }
    }
}
