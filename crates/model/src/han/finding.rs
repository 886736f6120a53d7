//! What an ESI answers to an instruction that asks for something.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::{
    EsiState, GramsPerKwh, HanDeviceId, HanDeviceType, HanMinutes, HanStatus, HeldHanOverride,
    HeldMessage, LocalOffset, Mirn, PeakPrice, Price, ScheduleNumber, TariffName, TunnelPayload,
};
use crate::{Day, Timestamp, words::words};

/// 7.9.1.8 b i.
pub const MAX_UTILITY_METERS: usize = 3;
/// A week of half hours (7.9.1.8 b ii).
pub const MAX_UTILITY_INTERVALS: usize = 7 * 48;

words! {
    /// What a finding is about. A newer one makes an older one of its topic stale.
    HanTopic, "a topic" {
        Status = "status",
        SavedState = "saved-state",
        Utilities = "utilities",
        Tunnel = "tunnel",
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum HanFinding {
    Status(Box<HanReport>),
    SavedState(EsiState),
    Utilities(Vec<UtilityMeter>),
    Tunnel { device: HanDeviceId, payload: TunnelPayload },
}

impl HanFinding {
    pub const fn topic(&self) -> HanTopic {
        match self {
            Self::Status(_) => HanTopic::Status,
            Self::SavedState(_) => HanTopic::SavedState,
            Self::Utilities(_) => HanTopic::Utilities,
            Self::Tunnel { .. } => HanTopic::Tunnel,
        }
    }
}

/// One short line.
impl fmt::Display for HanFinding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Status(report) => report.network.fmt(f),
            Self::SavedState(state) => write!(f, "saved {} bytes", state.bytes().len()),
            Self::Utilities(meters) if meters.is_empty() => f.write_str("no gas or water meters"),
            Self::Utilities(meters) => {
                let total = |it: &UtilityMeter| format!("{} {} L", it.device_type, it.total_litres);
                f.write_str(&meters.iter().map(total).collect::<Vec<_>>().join(", "))
            }
            Self::Tunnel { device, payload } => {
                write!(f, "{device} answered with {} bytes", payload.bytes().len())
            }
        }
    }
}

/// The network, and what the ESI offers its devices.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct HanReport {
    pub network: HanStatus,
    pub offset: LocalOffset,
    pub commencement: Option<Day>,
    pub customer_override: HanMinutes,
    pub greenhouse: Option<GramsPerKwh>,
    /// Those in force.
    pub schedules: Vec<ScheduleNumber>,
    pub overrides: Vec<HeldHanOverride>,
    pub tariff: Option<TariffName>,
    /// Of consumed energy, critical peaks included.
    pub price: Option<Price>,
    pub peak_prices: Vec<PeakPrice>,
    /// Each with its effective time.
    pub future_changes: Vec<(Timestamp, FutureChange)>,
    /// In the order in which devices get them.
    pub messages: Vec<HeldMessage>,
}

/// What an ESI holds until its effective time.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum FutureChange {
    LocalTime(LocalOffset),
    Schedule(ScheduleNumber),
    Tariff(TariffName),
}

impl fmt::Display for FutureChange {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::LocalTime(offset) => write!(f, "local time AEST{:+} min", offset.get()),
            Self::Schedule(number) => write!(f, "schedule {number}"),
            Self::Tariff(name) => write!(f, "tariff {name}"),
        }
    }
}

/// A gas or water meter that the ESI mirrors (7.9.1.8).
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct UtilityMeter {
    pub device: HanDeviceId,
    pub device_type: HanDeviceType,
    pub mirn: Option<Mirn>,
    pub total_litres: u64,
    pub total_time: Timestamp,
    /// Oldest first. One that is missing is left out (promise 8).
    pub intervals: Vec<UtilityInterval>,
}

/// A half hour, named by its end.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct UtilityInterval {
    pub end: Timestamp,
    pub litres: u32,
}
