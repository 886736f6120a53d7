//! The supply contactor (7.7).

use smms_model::{SupplyAction, SupplyCause, SupplyState, Timestamp};

use super::settings::{ARM_TIMEOUT, MONITOR_PERIOD, MONITOR_TRIP_AFTER, MONITOR_WATTS};

/// A state for the contactor to take, and why.
pub(super) type Change = (SupplyState, SupplyCause);

/// What follows a command by itself, and when. `watts` is the load once the command is obeyed.
pub(super) fn sequel(
    action: SupplyAction,
    now: Timestamp,
    watts: impl FnOnce() -> i64,
) -> Option<(Timestamp, Change)> {
    match action {
        SupplyAction::Open | SupplyAction::Close => None,
        SupplyAction::Arm => {
            Some((now + ARM_TIMEOUT, (SupplyState::Open, SupplyCause::ArmTimedOut)))
        }
        SupplyAction::Monitor => Some(if watts() > MONITOR_WATTS {
            (now + MONITOR_TRIP_AFTER, (SupplyState::Open, SupplyCause::MonitorTripped))
        } else {
            (now + MONITOR_PERIOD, (SupplyState::Closed, SupplyCause::MonitorPassed))
        }),
    }
}
