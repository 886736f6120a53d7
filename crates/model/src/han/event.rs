//! Entries of the HAN log (7.10.1 k).

use std::fmt;

use serde::{Deserialize, Serialize};

use super::{HanDeviceId, HeldHanOverride, ScheduleNumber};
use crate::{EventKind, Timestamp};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum HanEvent {
    Joined(HanDeviceId),
    JoinFailed(HanDeviceId),
    /// It first reached a device (k iii).
    MessageDelivered {
        device: HanDeviceId,
        message: u64,
    },
    /// The customer acknowledged a message that asked for it (k iv).
    MessageRead {
        device: HanDeviceId,
        message: u64,
    },
    /// A device acknowledged a message that asked for it (k v).
    MessageAcknowledged {
        device: HanDeviceId,
        message: u64,
    },
    CustomerOverrideStarted(HanDeviceId),
    CustomerOverrideEnded(HanDeviceId),
    TariffChanged,
    /// The ESI took a priority override, whether or not it has devices (7.9.2.1.1).
    OverrideStarted(HeldHanOverride),
    /// Ended by a command, not by running out.
    OverrideEnded(ScheduleNumber),
    /// A device got a command to start an override, which its end tells from others
    /// (7.9.1.3.3 b).
    OverrideAcknowledged {
        device: HanDeviceId,
        schedule: ScheduleNumber,
        until: Timestamp,
    },
    /// A device got a command to end one.
    OverrideEndAcknowledged {
        device: HanDeviceId,
        schedule: ScheduleNumber,
    },
    PeakPriceAcknowledged {
        device: HanDeviceId,
        start: Timestamp,
    },
}

// Every entry of every log is as large as the largest.
const _: () = assert!(size_of::<HanEvent>() <= 24);

impl HanEvent {
    pub const fn kind(&self) -> EventKind {
        match self {
            Self::Joined(_) => EventKind::HanJoined,
            Self::JoinFailed(_) => EventKind::HanJoinFailed,
            Self::MessageDelivered { .. } => EventKind::HanMessageDelivered,
            Self::MessageRead { .. } => EventKind::HanMessageRead,
            Self::MessageAcknowledged { .. } => EventKind::HanMessageAcknowledged,
            Self::CustomerOverrideStarted(_) => EventKind::HanCustomerOverrideStarted,
            Self::CustomerOverrideEnded(_) => EventKind::HanCustomerOverrideEnded,
            Self::TariffChanged => EventKind::HanTariffChanged,
            Self::OverrideStarted(_) => EventKind::HanOverrideStarted,
            Self::OverrideEnded(_) => EventKind::HanOverrideEnded,
            Self::OverrideAcknowledged { .. } | Self::OverrideEndAcknowledged { .. } => {
                EventKind::HanOverrideAcknowledged
            }
            Self::PeakPriceAcknowledged { .. } => EventKind::HanPeakPriceAcknowledged,
        }
    }
}

impl fmt::Display for HanEvent {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Joined(device) => write!(f, "{device} joined the HAN"),
            Self::JoinFailed(device) => write!(f, "{device} failed to join the HAN"),
            Self::MessageDelivered { device, message } => {
                write!(f, "message {message} reached {device}")
            }
            Self::MessageRead { device, message } => {
                write!(f, "the customer acknowledged message {message} on {device}")
            }
            Self::MessageAcknowledged { device, message } => {
                write!(f, "{device} acknowledged message {message}")
            }
            Self::CustomerOverrideStarted(device) => {
                write!(f, "customer override of {device} started")
            }
            Self::CustomerOverrideEnded(device) => write!(f, "customer override of {device} ended"),
            Self::TariffChanged => f.write_str("tariff changed"),
            Self::OverrideStarted(held) => held.fmt(f),
            Self::OverrideEnded(schedule) => write!(f, "HAN schedule {schedule} override ended"),
            Self::OverrideAcknowledged { device, schedule, until } => {
                write!(f, "{device} acknowledged the override of schedule {schedule} until {until}")
            }
            Self::OverrideEndAcknowledged { device, schedule } => {
                write!(f, "{device} acknowledged the end of the override of schedule {schedule}")
            }
            Self::PeakPriceAcknowledged { device, start } => {
                write!(f, "{device} acknowledged the critical peak from {start}")
            }
        }
    }
}
