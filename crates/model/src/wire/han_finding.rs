//! What an ESI says: its status, its findings and its events.

use smms_proto::v1::{self, han_event, han_finding, han_future_change};

use super::{
    WireEnum,
    han::{at, list},
    optional, parse, parse_optional, required, text, unset,
};
use crate::{
    Invalid, Timestamp,
    han::{
        EsiState, FutureChange, GramsPerKwh, HanCapability, HanDevice, HanDeviceId, HanDeviceType,
        HanEvent, HanFinding, HanMinutes, HanReport, HanStatus, HeldHanOverride, HeldMessage,
        LinkQuality, LocalOffset, MAX_DEVICES, MAX_UTILITY_INTERVALS, MAX_UTILITY_METERS, Price,
        ScheduleNumber, TunnelPayload, UtilityInterval, UtilityMeter,
    },
};

/// For each list in a report: twice what eight mailboxes of eight messages need.
const MAX_REPORTED: usize = 128;

impl From<&HanStatus> for v1::HanStatus {
    fn from(status: &HanStatus) -> Self {
        let device = |device: &HanDevice| v1::HanDevice {
            device: device.id.to_string(),
            device_type: device.device_type.to_wire(),
            capabilities: device.capabilities.iter().map(|each| each.to_wire()).collect(),
            link_quality: device.link_quality.get().into(),
            last_seen_time: device.last_seen.map(Into::into),
            action: device.action.map(Into::into),
            customer_override: device.customer_override,
        };
        Self { radio_on: status.radio_on, devices: status.devices.iter().map(device).collect() }
    }
}

impl TryFrom<v1::HanStatus> for HanStatus {
    type Error = Invalid;

    fn try_from(status: v1::HanStatus) -> Result<Self, Invalid> {
        let capability = |number| HanCapability::required("capability", number);
        let device = |device: v1::HanDevice| {
            Ok(HanDevice {
                id: parse("device", &device.device)?,
                device_type: HanDeviceType::required("device_type", device.device_type)?,
                capabilities: list(
                    "capabilities",
                    device.capabilities,
                    HanCapability::ALL.len(),
                    capability,
                )?,
                link_quality: at("link_quality", LinkQuality::new(device.link_quality))?,
                last_seen: optional("last_seen_time", device.last_seen_time)?,
                action: optional("action", device.action)?,
                customer_override: device.customer_override,
            })
        };
        Ok(Self {
            radio_on: status.radio_on,
            devices: list("devices", status.devices, MAX_DEVICES, device)?,
        })
    }
}

impl From<HeldHanOverride> for v1::HeldHanOverride {
    fn from(held: HeldHanOverride) -> Self {
        Self {
            schedule: held.schedule.get().into(),
            action: Some(held.action.into()),
            end_time: Some(held.until.into()),
            customer_may_override: held.customer_may_override,
        }
    }
}

impl TryFrom<v1::HeldHanOverride> for HeldHanOverride {
    type Error = Invalid;

    fn try_from(held: v1::HeldHanOverride) -> Result<Self, Invalid> {
        Ok(Self {
            schedule: at("schedule", ScheduleNumber::new(held.schedule))?,
            action: required("action", held.action)?,
            until: required("end_time", held.end_time)?,
            customer_may_override: held.customer_may_override,
        })
    }
}

impl From<&HanFinding> for v1::HanFinding {
    fn from(finding: &HanFinding) -> Self {
        use han_finding::Kind;
        let kind = match finding {
            HanFinding::Status(report) => Kind::Status(report.as_ref().into()),
            HanFinding::SavedState(state) => Kind::SavedState(state.bytes().clone()),
            HanFinding::Utilities(meters) => Kind::Utilities(v1::HanUtilities {
                meters: meters.iter().map(Into::into).collect(),
            }),
            HanFinding::Tunnel { device, payload } => Kind::Tunnel(v1::HanTunnel {
                device: device.to_string(),
                payload: payload.bytes().clone(),
            }),
        };
        Self { kind: Some(kind) }
    }
}

impl TryFrom<v1::HanFinding> for HanFinding {
    type Error = Invalid;

    fn try_from(finding: v1::HanFinding) -> Result<Self, Invalid> {
        use han_finding::Kind;
        Ok(match finding.kind.ok_or_else(|| unset("kind"))? {
            Kind::Status(report) => Self::Status(Box::new(at("status", report.try_into())?)),
            Kind::SavedState(state) => Self::SavedState(at("saved_state", EsiState::new(&state))?),
            Kind::Utilities(all) => Self::Utilities(list(
                "utilities.meters",
                all.meters,
                MAX_UTILITY_METERS,
                TryInto::try_into,
            )?),
            Kind::Tunnel(tunnel) => Self::Tunnel {
                device: parse("tunnel.device", &tunnel.device)?,
                payload: at("tunnel.payload", TunnelPayload::new(&tunnel.payload))?,
            },
        })
    }
}

impl From<&HanReport> for v1::HanReport {
    fn from(report: &HanReport) -> Self {
        use han_future_change::Kind;
        let change = |(time, change): &(Timestamp, FutureChange)| v1::HanFutureChange {
            effective_time: Some((*time).into()),
            kind: Some(match change {
                FutureChange::LocalTime(offset) => Kind::OffsetMinutes(offset.get().into()),
                FutureChange::Schedule(number) => Kind::Schedule(number.get().into()),
                FutureChange::Tariff(name) => Kind::Tariff(name.to_string()),
            }),
        };
        let message = |held: &HeldMessage| v1::HanHeldMessage {
            id: held.id,
            sender: held.sender.to_string(),
            delivered: held.delivered,
            read: held.read,
        };
        Self {
            network: Some((&report.network).into()),
            offset_minutes: report.offset.get().into(),
            commencement_day: text(report.commencement),
            customer_override_minutes: report.customer_override.get().into(),
            greenhouse_grams_per_kwh: report.greenhouse.map(|grams| grams.get().into()),
            schedules: report.schedules.iter().map(|number| number.get().into()).collect(),
            overrides: report.overrides.iter().map(|held| (*held).into()).collect(),
            tariff: text(report.tariff.as_ref()),
            microdollars_per_kwh: report.price.map(Price::microdollars),
            peak_prices: report.peak_prices.iter().map(|peak| (*peak).into()).collect(),
            future_changes: report.future_changes.iter().map(change).collect(),
            messages: report.messages.iter().map(message).collect(),
        }
    }
}

impl TryFrom<v1::HanReport> for HanReport {
    type Error = Invalid;

    fn try_from(report: v1::HanReport) -> Result<Self, Invalid> {
        use han_future_change::Kind;
        let change = |future: v1::HanFutureChange| {
            let change = match future.kind.ok_or_else(|| unset("kind"))? {
                Kind::OffsetMinutes(offset) => FutureChange::LocalTime(LocalOffset::new(offset)?),
                Kind::Schedule(number) => FutureChange::Schedule(ScheduleNumber::new(number)?),
                Kind::Tariff(name) => FutureChange::Tariff(name.parse()?),
            };
            Ok((required("effective_time", future.effective_time)?, change))
        };
        let message = |v1::HanHeldMessage { id, sender, delivered, read }| {
            Ok(HeldMessage { id, sender: parse("sender", &sender)?, delivered, read })
        };
        let minutes = HanMinutes::new(report.customer_override_minutes);
        let grams = report.greenhouse_grams_per_kwh.map(GramsPerKwh::new).transpose();
        let price = report.microdollars_per_kwh.map(Price::new).transpose();
        Ok(Self {
            network: required("network", report.network)?,
            offset: at("offset_minutes", LocalOffset::new(report.offset_minutes))?,
            commencement: parse_optional("commencement_day", &report.commencement_day)?,
            customer_override: at("customer_override_minutes", minutes)?,
            greenhouse: at("greenhouse_grams_per_kwh", grams)?,
            schedules: list("schedules", report.schedules, MAX_REPORTED, ScheduleNumber::new)?,
            overrides: list("overrides", report.overrides, MAX_REPORTED, TryInto::try_into)?,
            tariff: parse_optional("tariff", &report.tariff)?,
            price: at("microdollars_per_kwh", price)?,
            peak_prices: list("peak_prices", report.peak_prices, MAX_REPORTED, TryInto::try_into)?,
            future_changes: list("future_changes", report.future_changes, MAX_REPORTED, change)?,
            messages: list("messages", report.messages, MAX_REPORTED, message)?,
        })
    }
}

impl From<&UtilityMeter> for v1::HanUtilityMeter {
    fn from(meter: &UtilityMeter) -> Self {
        let interval = |it: &UtilityInterval| v1::HanUtilityInterval {
            end_time: Some(it.end.into()),
            litres: it.litres,
        };
        Self {
            device: meter.device.to_string(),
            device_type: meter.device_type.to_wire(),
            mirn: text(meter.mirn),
            total_litres: meter.total_litres,
            total_time: Some(meter.total_time.into()),
            intervals: meter.intervals.iter().map(interval).collect(),
        }
    }
}

impl TryFrom<v1::HanUtilityMeter> for UtilityMeter {
    type Error = Invalid;

    fn try_from(meter: v1::HanUtilityMeter) -> Result<Self, Invalid> {
        let interval = |it: v1::HanUtilityInterval| {
            Ok(UtilityInterval { end: required("end_time", it.end_time)?, litres: it.litres })
        };
        Ok(Self {
            device: parse("device", &meter.device)?,
            device_type: HanDeviceType::required("device_type", meter.device_type)?,
            mirn: parse_optional("mirn", &meter.mirn)?,
            total_litres: meter.total_litres,
            total_time: required("total_time", meter.total_time)?,
            intervals: list("intervals", meter.intervals, MAX_UTILITY_INTERVALS, interval)?,
        })
    }
}

impl From<HanEvent> for v1::HanEvent {
    fn from(event: HanEvent) -> Self {
        use han_event::Kind;
        let by = |device: HanDeviceId| v1::HanDeviceEvent { device: device.to_string() };
        let about = |device: HanDeviceId, message_id| v1::HanMessageEvent {
            device: device.to_string(),
            message_id,
        };
        let acknowledged = |device: HanDeviceId, schedule: ScheduleNumber, end_time| {
            Kind::OverrideAcknowledged(v1::HanOverrideAcknowledged {
                device: device.to_string(),
                schedule: schedule.get().into(),
                end_time,
            })
        };
        let kind = match event {
            HanEvent::Joined(device) => Kind::Joined(by(device)),
            HanEvent::JoinFailed(device) => Kind::JoinFailed(by(device)),
            HanEvent::MessageDelivered { device, message } => {
                Kind::MessageDelivered(about(device, message))
            }
            HanEvent::MessageRead { device, message } => Kind::MessageRead(about(device, message)),
            HanEvent::MessageAcknowledged { device, message } => {
                Kind::MessageAcknowledged(about(device, message))
            }
            HanEvent::CustomerOverrideStarted(device) => Kind::CustomerOverrideStarted(by(device)),
            HanEvent::CustomerOverrideEnded(device) => Kind::CustomerOverrideEnded(by(device)),
            HanEvent::TariffChanged => Kind::TariffChanged(v1::HanTariffChanged {}),
            HanEvent::OverrideStarted(held) => Kind::OverrideStarted(held.into()),
            HanEvent::OverrideEnded(schedule) => {
                Kind::OverrideEnded(v1::HanOverrideEnded { schedule: schedule.get().into() })
            }
            HanEvent::OverrideAcknowledged { device, schedule, until } => {
                acknowledged(device, schedule, Some(until.into()))
            }
            HanEvent::OverrideEndAcknowledged { device, schedule } => {
                acknowledged(device, schedule, None)
            }
            HanEvent::PeakPriceAcknowledged { device, start } => {
                Kind::PeakPriceAcknowledged(v1::HanPeakPriceAcknowledged {
                    device: device.to_string(),
                    start_time: Some(start.into()),
                })
            }
        };
        Self { kind: Some(kind) }
    }
}

impl TryFrom<v1::HanEvent> for HanEvent {
    type Error = Invalid;

    fn try_from(event: v1::HanEvent) -> Result<Self, Invalid> {
        use han_event::Kind;
        let id = |device: &str| parse::<HanDeviceId>("device", device);
        let number = |schedule: u32| at("schedule", ScheduleNumber::new(schedule));
        Ok(match event.kind.ok_or_else(|| unset("kind"))? {
            Kind::Joined(it) => Self::Joined(id(&it.device)?),
            Kind::JoinFailed(it) => Self::JoinFailed(id(&it.device)?),
            Kind::MessageDelivered(it) => {
                Self::MessageDelivered { device: id(&it.device)?, message: it.message_id }
            }
            Kind::MessageRead(it) => {
                Self::MessageRead { device: id(&it.device)?, message: it.message_id }
            }
            Kind::MessageAcknowledged(it) => {
                Self::MessageAcknowledged { device: id(&it.device)?, message: it.message_id }
            }
            Kind::CustomerOverrideStarted(it) => Self::CustomerOverrideStarted(id(&it.device)?),
            Kind::CustomerOverrideEnded(it) => Self::CustomerOverrideEnded(id(&it.device)?),
            Kind::TariffChanged(_) => Self::TariffChanged,
            Kind::OverrideStarted(held) => Self::OverrideStarted(held.try_into()?),
            Kind::OverrideEnded(it) => Self::OverrideEnded(number(it.schedule)?),
            Kind::OverrideAcknowledged(it) => {
                let (device, schedule) = (id(&it.device)?, number(it.schedule)?);
                match optional("end_time", it.end_time)? {
                    Some(until) => Self::OverrideAcknowledged { device, schedule, until },
                    None => Self::OverrideEndAcknowledged { device, schedule },
                }
            }
            Kind::PeakPriceAcknowledged(it) => Self::PeakPriceAcknowledged {
                device: id(&it.device)?,
                start: required("start_time", it.start_time)?,
            },
        })
    }
}
