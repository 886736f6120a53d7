//! Enums whose variants have the same names on the wire.

use smms_proto::{link::v1 as link, v1};

use super::unset;
use crate::{
    Accumulator, Area, Authority, CampaignState, ChangeSource, Component, Configuration, Invalid,
    LoadCause, LoadReturn, Log, OutageKind, Phase, Priority, RotationState, Signal, Stage, State,
    SupplyAction, SupplyCause, SupplyState, Switch, SwitchAction, Unit, Verdict, link::Rejection,
    view::AlarmStage,
};

/// An enum that travels as a number, where 0 means unspecified.
pub trait WireEnum: Sized {
    fn to_wire(self) -> i32;

    fn optional(field: &str, number: i32) -> Result<Option<Self>, Invalid>;

    fn required(field: &str, number: i32) -> Result<Self, Invalid> {
        Self::optional(field, number)?.ok_or_else(|| unset(field))
    }
}

macro_rules! wire_enums {
    ($($name:ident = $wire:ty { $($variant:ident),+ })+) => {$(
        impl WireEnum for $name {
            fn to_wire(self) -> i32 {
                type Wire = $wire;
                match self {
                    $(Self::$variant => Wire::$variant as i32,)+
                }
            }

            fn optional(field: &str, number: i32) -> Result<Option<Self>, Invalid> {
                type Wire = $wire;
                match Wire::try_from(number) {
                    Ok(Wire::Unspecified) => Ok(None),
                    $(Ok(Wire::$variant) => Ok(Some(Self::$variant)),)+
                    Err(_) => Err(Invalid::new(format!("{number} is not a known value.")).within(field)),
                }
            }
        }
    )+};
}

pub(super) use wire_enums;

wire_enums! {
    RotationState = v1::RotationState { Planned, Running, Finished, Stopped }
    Accumulator = v1::Accumulator {
        Consumed, Generated, ReactiveConsumed, ReactiveGenerated,
        Element1Consumed, Element1Generated, Element2Consumed, Element2Generated
    }
    AlarmStage = v1::AlarmStage { Retrying, AwaitingContact, NeedsPerson }
    CampaignState = v1::CampaignState { Running, Paused, Halted, Finished }
    ChangeSource = v1::ChangeSource { Remote, Local, Effective }
    Component = v1::Component { Meter, Communications, Esi }
    LoadCause = v1::LoadCause {
        UnderFrequency, UnderFrequencyEnded, DemandLimit, BoostStarted, BoostEnded
    }
    OutageKind = v1::OutageKind { ReportedOff, Silent, Disconnected }
    Phase = v1::Phase { A, B, C }
    Signal = v1::Signal {
        SupplyLost, SupplyRestored, EmergencyLimitEnded, ReversePolarity, NeutralDegraded,
        EarthDegraded, SoftwareTampered, TerminalCoverOpened, MainCoverOpened, GenerationDetected,
        RegistersReset
    }
    Authority = v1::Authority { SecondPerson, Aemo, Review }
    Area = v1::Area { Urban, Rural }
    Configuration = v1::Configuration {
        SinglePhase, SinglePhaseTwoElement, ThreePhase, ThreePhaseCt, ThreePhaseCtContactor
    }
    LoadReturn = v1::LoadReturn { Immediate, RandomDelay }
    Log = v1::Log { QualityOfSupply, AccessAndSecurity, Han }
    Priority = v1::Priority { High, Normal, Low }
    Rejection = link::Rejection { NotSupported, Failed, NotAllowed }
    Stage = v1::Stage { Pending, Operational, Removed }
    State = v1::DeliveryState {
        Held, Queued, Sent, Done, Rejected, Expired, Cancelled, Superseded, Excluded, Unconfirmed
    }
    SupplyAction = v1::SupplyAction { Open, Close, Arm, Monitor }
    SupplyCause = v1::SupplyCause {
        Command, Customer, ArmTimedOut, MonitorTripped, MonitorPassed, Local, Outage,
        TimeOfDayConsumedLimit, NetworkConsumedLimit, TimeOfDayGeneratedLimit,
        NetworkGeneratedLimit, EmergencyLimit
    }
    SupplyState = v1::SupplyState { Closed, Open, Armed, Monitoring, CapacityExceeded }
    Switch = v1::Switch { Contactor, Relay1, Relay2, Relay3 }
    SwitchAction = v1::SwitchAction { On, Off, DelayedOn, DelayedOff, StartCycling, StopCycling }
    Unit = v1::Unit { Wh, Varh, Vah }
    Verdict = v1::Verdict { Pass, Fail, Pending, NoData }
}
