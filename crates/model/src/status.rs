//! What a meter says about itself (7.12).

use serde::{Deserialize, Serialize};

use crate::{
    CapacityLimit, Span, Switch, SwitchAction, Timestamp,
    han::{HanStatus, HeldHanOverride},
    words::words,
};

words! {
    /// The supply contactor's status (7.12.1 b).
    SupplyState, "a supply state" {
        Closed = "closed",
        Open = "open",
        Armed = "armed",
        Monitoring = "monitoring",
        CapacityExceeded = "capacity-exceeded",
    }
}

impl SupplyState {
    /// Whether the customer has power.
    pub const fn is_on(self) -> bool {
        matches!(self, Self::Closed | Self::Monitoring)
    }
}

/// The priority override that a switch holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct HeldOverride {
    pub action: SwitchAction,
    pub until: Timestamp,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct SwitchStatus {
    pub switch: Switch,
    pub on: bool,
    pub held_override: Option<HeldOverride>,
}

/// Where a meter's contactors and relays stand.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Status {
    /// `None` if it has no supply contactor.
    pub supply: Option<SupplyState>,
    pub switches: Vec<SwitchStatus>,
    /// While a capacity limit holds the supply open (7.12.1 b i b).
    pub closes_in: Option<Span>,
    /// The one in force, in the meter's own values.
    pub emergency_limit: Option<CapacityLimit>,
    /// The meter is set to ignore emergency limits (7.8.1.5 b).
    pub emergency_limit_barred: bool,
    pub han_overrides: Vec<HeldHanOverride>,
}

impl Status {
    pub fn switch(&self, switch: Switch) -> Option<&SwitchStatus> {
        self.switches.iter().find(|status| status.switch == switch)
    }
}

/// What a service check measures.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Measurements {
    /// Tenths of a volt, for each phase.
    pub decivolts: Vec<u32>,
    /// Net active power: positive is consumed, negative is generated.
    pub watts: i64,
    /// The same for each element of a two-element meter.
    pub element_watts: Vec<i64>,
    /// 7.12.1 b v.
    pub han: Option<Box<HanStatus>>,
}
