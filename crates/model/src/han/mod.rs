//! The home area network (7.9): what a meter's energy services interface (ESI) can be
//! told, what it answers, and what it logs.

mod calendar;
mod device;
mod event;
mod finding;
mod instruction;
mod limits;
mod message;
mod opaque;
mod schedule;
mod tariff;
#[cfg(test)]
mod tests;

pub use calendar::{HanDay, HanDays};
pub use device::{
    HanCapability, HanDevice, HanDeviceId, HanDeviceType, HanStatus, Join, MAX_DEVICES, Mirn,
};
pub use event::HanEvent;
pub use finding::{
    FutureChange, HanFinding, HanReport, HanTopic, MAX_UTILITY_INTERVALS, MAX_UTILITY_METERS,
    UtilityInterval, UtilityMeter,
};
pub use instruction::HanInstruction;
pub use limits::{
    AtMost, Decidegrees, DelayMinutes, DemandPercent, DemandWatts, GramsPerKwh, HanMinutes,
    LinkQuality, LocalOffset, ResponseMode, ScheduleNumber,
};
pub use message::{HanMessage, HeldMessage, MAILBOXES, MessageText};
pub use opaque::{EsiState, InstallCode, TunnelPayload};
pub use schedule::{Audience, DayPlan, HanAction, HanSchedule, HeldHanOverride, ScheduleEntry};
pub use tariff::{HanRegister, PeakPrice, Price, Rate, Tariff, TariffName};
