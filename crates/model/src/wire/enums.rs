//! Enums whose variants have the same names on the wire.

use smms_proto::{link::v1 as link, v1};

use super::unset;
use crate::{
    Area, Configuration, Invalid, LoadReturn, Log, Priority, Stage, State, SupplyAction,
    SupplyCause, SupplyState, Switch, SwitchAction, Unit, Verdict, link::Rejection,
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
    Area = v1::Area { Urban, Rural }
    Configuration = v1::Configuration {
        SinglePhase, SinglePhaseTwoElement, ThreePhase, ThreePhaseCt, ThreePhaseCtContactor
    }
    LoadReturn = v1::LoadReturn { Immediate, RandomDelay }
    Log = v1::Log { QualityOfSupply, AccessAndSecurity, Han }
    Priority = v1::Priority { High, Normal, Low }
    Rejection = link::Rejection { NotSupported, Failed }
    Stage = v1::Stage { Pending, Operational, Removed }
    State = v1::DeliveryState {
        Held, Queued, Sent, Done, Rejected, Expired, Cancelled, Superseded, Excluded, Unconfirmed
    }
    SupplyAction = v1::SupplyAction { Open, Close, Arm, Monitor }
    SupplyCause = v1::SupplyCause { Command, Customer, ArmTimedOut, MonitorTripped, MonitorPassed }
    SupplyState = v1::SupplyState { Closed, Open, Armed, Monitoring, CapacityExceeded }
    Switch = v1::Switch { Contactor, Relay1, Relay2, Relay3 }
    SwitchAction = v1::SwitchAction { On, Off, DelayedOn, DelayedOff, StartCycling, StopCycling }
    Unit = v1::Unit { Wh, Varh, Vah }
    Verdict = v1::Verdict { Pass, Fail, Pending, NoData }
}
