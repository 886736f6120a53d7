//! HAN instructions, as both the API and the link carry them.

use std::num::NonZeroU64;

use smms_proto::v1::{self, han_action, han_instruction::Kind, han_schedule};

use super::{
    WireEnum, enums::wire_enums, optional, parse, parse_list, parse_optional, required, text, unset,
};
use crate::{
    Day, Invalid, LoadReturn, Priority,
    han::{
        AtMost, Audience, DayPlan, Decidegrees, DelayMinutes, DemandPercent, DemandWatts, EsiState,
        GramsPerKwh, HanAction, HanCapability, HanDay, HanDays, HanDeviceType, HanInstruction,
        HanMessage, HanMinutes, HanRegister, HanSchedule, InstallCode, Join, LocalOffset,
        PeakPrice, Price, Rate, ResponseMode, ScheduleEntry, ScheduleNumber, Tariff, TunnelPayload,
    },
};

wire_enums! {
    HanCapability = v1::HanCapability {
        Messages, Prices, LoadControl, CustomerOverride, Metering, Tunnel
    }
    HanDay = v1::HanDay { Monday, Tuesday, Wednesday, Thursday, Friday, Saturday, Sunday, Special }
    HanDeviceType = v1::HanDeviceType {
        Display, AirConditioner, WaterHeater, PoolPump, VehicleCharger, Inverter, Appliance,
        GasMeter, WaterMeter, ElectricityMeter, Other
    }
    HanRegister = v1::HanRegister {
        Consumed, Generated, Element1Consumed, Element1Generated, Element2Consumed,
        Element2Generated
    }
}

/// Places a refusal in its field.
pub(super) fn at<T>(field: &str, result: Result<T, Invalid>) -> Result<T, Invalid> {
    result.map_err(|invalid| invalid.within(field))
}

/// A repeated field of up to `most`, whose refusals name the index.
pub(super) fn list<W, T>(
    field: &str,
    items: Vec<W>,
    most: usize,
    convert: impl Fn(W) -> Result<T, Invalid>,
) -> Result<Vec<T>, Invalid> {
    if items.len() > most {
        return at(field, Err(Invalid::new(format!("There are more than {most}."))));
    }
    let one =
        |(index, item)| convert(item).map_err(|it| it.within(format_args!("{field}[{index}]")));
    items.into_iter().enumerate().map(one).collect()
}

fn days(field: &str, numbers: &[i32]) -> Result<HanDays, Invalid> {
    numbers.iter().map(|number| HanDay::required(field, *number)).collect()
}

fn dates<const N: usize>(texts: &[String]) -> Result<AtMost<Day, N>, Invalid> {
    at("special_dates", AtMost::new(parse_list("special_dates", texts)?))
}

impl From<&HanInstruction> for v1::HanInstruction {
    fn from(instruction: &HanInstruction) -> Self {
        use HanInstruction as Han;
        let kind = match instruction {
            Han::Join(join) => Kind::Join(v1::HanJoin {
                device: join.device.to_string(),
                device_type: join.device_type.to_wire(),
                install_code: text(join.install_code.as_ref().map(InstallCode::to_hex)),
                mirn: text(join.mirn),
            }),
            Han::Remove(device) => Kind::Remove(v1::HanRemove { device: device.to_string() }),
            Han::SetRadio { on } => Kind::SetRadio(v1::HanSetRadio { on: Some(*on) }),
            Han::SetLocalTime { offset, effective } => Kind::SetLocalTime(v1::HanSetLocalTime {
                offset_minutes: offset.get().into(),
                effective_time: effective.map(Into::into),
            }),
            Han::SetSchedule { number, schedule, effective } => {
                Kind::SetSchedule(v1::HanSetSchedule {
                    number: number.get().into(),
                    schedule: schedule.as_ref().map(Into::into),
                    effective_time: effective.map(Into::into),
                })
            }
            &Han::StartOverride {
                schedule,
                action,
                minutes,
                random_delay,
                customer_may_override,
            } => Kind::StartOverride(v1::HanStartOverride {
                schedule: schedule.get().into(),
                action: Some(action.into()),
                minutes: minutes.get().into(),
                random_delay,
                customer_may_override,
            }),
            Han::EndOverride { schedule, load_return } => Kind::EndOverride(v1::HanEndOverride {
                schedule: schedule.get().into(),
                immediate: *load_return == LoadReturn::Immediate,
            }),
            Han::SetCustomerOverride(minutes) => {
                Kind::SetCustomerOverride(v1::HanSetCustomerOverride {
                    minutes: minutes.get().into(),
                })
            }
            Han::Message(message) => Kind::SendMessage(message.into()),
            Han::SetGreenhouse(grams) => {
                Kind::SetGreenhouse(v1::HanSetGreenhouse { grams_per_kwh: grams.get().into() })
            }
            Han::SetTariff { tariff, effective } => Kind::SetTariff(v1::HanSetTariff {
                tariff: Some(tariff.into()),
                effective_time: effective.map(Into::into),
            }),
            Han::PeakPrice(peak) => Kind::PeakPrice((*peak).into()),
            Han::SetCommencement(day) => {
                Kind::SetCommencement(v1::HanSetCommencement { day: day.to_string() })
            }
            &Han::Clear { commencement, remove_devices } => {
                Kind::Clear(v1::HanClear { commencement_day: text(commencement), remove_devices })
            }
            Han::Tunnel { device, payload } => Kind::Tunnel(v1::HanTunnel {
                device: device.to_string(),
                payload: payload.bytes().clone(),
            }),
            Han::Save => Kind::Save(v1::HanSave {}),
            Han::Restore(state) => Kind::Restore(v1::HanRestore {
                state: state.as_ref().map(|state| state.bytes().clone()).unwrap_or_default(),
            }),
            Han::ReadStatus => Kind::ReadStatus(v1::HanReadStatus {}),
            Han::ReadUtilities => Kind::ReadUtilities(v1::HanReadUtilities {}),
        };
        Self { kind: Some(kind) }
    }
}

impl TryFrom<v1::HanInstruction> for HanInstruction {
    type Error = Invalid;

    fn try_from(instruction: v1::HanInstruction) -> Result<Self, Invalid> {
        let kind =
            instruction.kind.ok_or_else(|| Invalid::new("No kind of instruction is set."))?;
        Ok(match kind {
            Kind::Join(join) => Self::Join(Join {
                device: parse("join.device", &join.device)?,
                device_type: HanDeviceType::required("join.device_type", join.device_type)?,
                install_code: parse_optional("join.install_code", &join.install_code)?,
                mirn: parse_optional("join.mirn", &join.mirn)?,
            }),
            Kind::Remove(remove) => Self::Remove(parse("remove.device", &remove.device)?),
            Kind::SetRadio(set) => {
                Self::SetRadio { on: set.on.ok_or_else(|| unset("set_radio.on"))? }
            }
            Kind::SetLocalTime(set) => Self::SetLocalTime {
                offset: at("set_local_time.offset_minutes", LocalOffset::new(set.offset_minutes))?,
                effective: optional("set_local_time.effective_time", set.effective_time)?,
            },
            Kind::SetSchedule(set) => Self::SetSchedule {
                number: at("set_schedule.number", ScheduleNumber::new(set.number))?,
                schedule: optional("set_schedule.schedule", set.schedule)?,
                effective: optional("set_schedule.effective_time", set.effective_time)?,
            },
            Kind::StartOverride(start) => Self::StartOverride {
                schedule: at("start_override.schedule", ScheduleNumber::new(start.schedule))?,
                action: required("start_override.action", start.action)?,
                minutes: at("start_override.minutes", HanMinutes::new(start.minutes))?,
                random_delay: start.random_delay,
                customer_may_override: start.customer_may_override,
            },
            Kind::EndOverride(end) => Self::EndOverride {
                schedule: at("end_override.schedule", ScheduleNumber::new(end.schedule))?,
                load_return: if end.immediate {
                    LoadReturn::Immediate
                } else {
                    LoadReturn::RandomDelay
                },
            },
            Kind::SetCustomerOverride(set) => Self::SetCustomerOverride(at(
                "set_customer_override.minutes",
                HanMinutes::new(set.minutes),
            )?),
            Kind::SendMessage(message) => Self::Message(at("send_message", message.try_into())?),
            Kind::SetGreenhouse(set) => Self::SetGreenhouse(at(
                "set_greenhouse.grams_per_kwh",
                GramsPerKwh::new(set.grams_per_kwh),
            )?),
            Kind::SetTariff(set) => Self::SetTariff {
                tariff: required("set_tariff.tariff", set.tariff)?,
                effective: optional("set_tariff.effective_time", set.effective_time)?,
            },
            Kind::PeakPrice(peak) => Self::PeakPrice(at("peak_price", peak.try_into())?),
            Kind::SetCommencement(set) => {
                Self::SetCommencement(parse("set_commencement.day", &set.day)?)
            }
            Kind::Clear(clear) => Self::Clear {
                commencement: parse_optional("clear.commencement_day", &clear.commencement_day)?,
                remove_devices: clear.remove_devices,
            },
            Kind::Tunnel(tunnel) => Self::Tunnel {
                device: parse("tunnel.device", &tunnel.device)?,
                payload: at("tunnel.payload", TunnelPayload::new(&tunnel.payload))?,
            },
            Kind::Save(_) => Self::Save,
            Kind::Restore(restore) if restore.state.is_empty() => Self::Restore(None),
            Kind::Restore(restore) => {
                Self::Restore(Some(at("restore.state", EsiState::new(&restore.state))?))
            }
            Kind::ReadStatus(_) => Self::ReadStatus,
            Kind::ReadUtilities(_) => Self::ReadUtilities,
        })
    }
}

impl From<&HanMessage> for v1::HanMessage {
    fn from(message: &HanMessage) -> Self {
        let priority = match message.priority {
            Priority::High => v1::HanMessagePriority::High,
            Priority::Normal => v1::HanMessagePriority::Normal,
            Priority::Low => v1::HanMessagePriority::Low,
        };
        Self {
            id: message.id.map_or(0, NonZeroU64::get),
            sender: text(message.sender.as_ref()),
            text: message.text.to_string(),
            priority: priority.into(),
            customer_acknowledges: message.customer_acknowledges,
            device_acknowledges: message.device_acknowledges,
            effective_time: message.effective.map(Into::into),
            expire_time: message.expires.map(Into::into),
        }
    }
}

impl TryFrom<v1::HanMessage> for HanMessage {
    type Error = Invalid;

    fn try_from(message: v1::HanMessage) -> Result<Self, Invalid> {
        use v1::HanMessagePriority as Wire;
        let priority = match Wire::try_from(message.priority) {
            Ok(Wire::High) => Priority::High,
            Ok(Wire::Normal | Wire::Unspecified) => Priority::Normal,
            Ok(Wire::Low) => Priority::Low,
            Err(_) => {
                let cause = format!("{} is not a known value.", message.priority);
                return Err(Invalid::new(cause).within("priority"));
            }
        };
        Ok(Self {
            id: NonZeroU64::new(message.id),
            sender: parse_optional("sender", &message.sender)?,
            text: parse("text", &message.text)?,
            priority,
            customer_acknowledges: message.customer_acknowledges,
            device_acknowledges: message.device_acknowledges,
            effective: optional("effective_time", message.effective_time)?,
            expires: optional("expire_time", message.expire_time)?,
        })
    }
}

impl From<HanAction> for v1::HanAction {
    fn from(action: HanAction) -> Self {
        use han_action::Kind;
        let kind = match action {
            HanAction::On => Kind::On(true),
            HanAction::Off => Kind::On(false),
            HanAction::Adjust(percent) => Kind::AdjustPercent(percent.get().into()),
            HanAction::SetPoint(tenths) => Kind::SetPointDecidegrees(tenths.get().into()),
            HanAction::MaxDemand(watts) => Kind::MaxDemandWatts(watts.get().into()),
            HanAction::Mode(mode) => Kind::ResponseMode(mode.get().into()),
        };
        Self { kind: Some(kind) }
    }
}

impl TryFrom<v1::HanAction> for HanAction {
    type Error = Invalid;

    fn try_from(action: v1::HanAction) -> Result<Self, Invalid> {
        use han_action::Kind;
        match action.kind.ok_or_else(|| Invalid::new("No kind of action is set."))? {
            Kind::On(on) => Ok(if on { Self::On } else { Self::Off }),
            Kind::AdjustPercent(percent) => DemandPercent::new(percent).map(Self::Adjust),
            Kind::SetPointDecidegrees(tenths) => Decidegrees::new(tenths).map(Self::SetPoint),
            Kind::MaxDemandWatts(watts) => DemandWatts::new(watts).map(Self::MaxDemand),
            Kind::ResponseMode(mode) => ResponseMode::new(mode).map(Self::Mode),
        }
    }
}

impl From<&HanSchedule> for v1::HanSchedule {
    fn from(schedule: &HanSchedule) -> Self {
        let entry = |entry: &ScheduleEntry| v1::HanScheduleEntry {
            time: entry.time.to_string(),
            action: Some(entry.action.into()),
            customer_may_override: entry.customer_may_override,
        };
        let plan = |plan: &DayPlan| plan.entries().iter().map(entry).collect();
        Self {
            audience: Some(match schedule.audience {
                Audience::Device(device) => han_schedule::Audience::Device(device.to_string()),
                Audience::Type(kind) => han_schedule::Audience::DeviceType(kind.to_wire()),
            }),
            day_type1: plan(&schedule.day_type1),
            day_type2: plan(&schedule.day_type2),
            special_day: plan(&schedule.special_day),
            type2_days: schedule.type2_days.iter().map(HanDay::to_wire).collect(),
            special_dates: schedule.special_dates.iter().map(Day::to_string).collect(),
            random_delay_minutes: schedule.random_delay.get().into(),
        }
    }
}

impl TryFrom<v1::HanSchedule> for HanSchedule {
    type Error = Invalid;

    fn try_from(schedule: v1::HanSchedule) -> Result<Self, Invalid> {
        let entry = |entry: v1::HanScheduleEntry| {
            Ok(ScheduleEntry {
                time: parse("time", &entry.time)?,
                action: required("action", entry.action)?,
                customer_may_override: entry.customer_may_override,
            })
        };
        let plan = |field, entries| {
            at(field, DayPlan::new(list(field, entries, DayPlan::MAX_ENTRIES, entry)?))
        };
        let type2_days = days("type2_days", &schedule.type2_days)?;
        if type2_days.contains(HanDay::Special) {
            return Err(
                Invalid::new("Special dates always use `special_day`.").within("type2_days")
            );
        }
        Ok(Self {
            audience: match schedule.audience.ok_or_else(|| unset("audience"))? {
                han_schedule::Audience::Device(device) => {
                    Audience::Device(parse("device", &device)?)
                }
                han_schedule::Audience::DeviceType(kind) => {
                    Audience::Type(HanDeviceType::required("device_type", kind)?)
                }
            },
            day_type1: plan("day_type1", schedule.day_type1)?,
            day_type2: plan("day_type2", schedule.day_type2)?,
            special_day: plan("special_day", schedule.special_day)?,
            type2_days,
            special_dates: dates(&schedule.special_dates)?,
            random_delay: at(
                "random_delay_minutes",
                DelayMinutes::new(schedule.random_delay_minutes),
            )?,
        })
    }
}

impl From<&Tariff> for v1::HanTariff {
    fn from(tariff: &Tariff) -> Self {
        let rate = |rate: &Rate| v1::HanRate {
            register: rate.register.to_wire(),
            days: rate.days.iter().map(HanDay::to_wire).collect(),
            start: rate.start.to_string(),
            end: rate.end.to_string(),
            microdollars_per_kwh: rate.price.microdollars(),
        };
        Self {
            name: tariff.name.to_string(),
            daily_microdollars: tariff.daily_charge.microdollars(),
            rates: tariff.rates().iter().map(rate).collect(),
            special_dates: tariff.special_dates.iter().map(Day::to_string).collect(),
        }
    }
}

impl TryFrom<v1::HanTariff> for Tariff {
    type Error = Invalid;

    fn try_from(tariff: v1::HanTariff) -> Result<Self, Invalid> {
        let rate = |rate: v1::HanRate| {
            Ok(Rate {
                register: HanRegister::optional("register", rate.register)?
                    .unwrap_or(HanRegister::Consumed),
                days: days("days", &rate.days)?,
                start: parse("start", &rate.start)?,
                end: parse("end", &rate.end)?,
                price: at("microdollars_per_kwh", Price::new(rate.microdollars_per_kwh))?,
            })
        };
        Self::new(
            parse("name", &tariff.name)?,
            at("daily_microdollars", Price::new(tariff.daily_microdollars))?,
            list("rates", tariff.rates, Self::MAX_RATES, rate)?,
            dates(&tariff.special_dates)?,
        )
    }
}

impl From<PeakPrice> for v1::HanPeakPrice {
    fn from(peak: PeakPrice) -> Self {
        Self {
            microdollars_per_kwh: peak.price.microdollars(),
            start_time: peak.start.map(Into::into),
            minutes: peak.minutes.get().into(),
            random_delay_minutes: peak.random_delay.get().into(),
        }
    }
}

impl TryFrom<v1::HanPeakPrice> for PeakPrice {
    type Error = Invalid;

    fn try_from(peak: v1::HanPeakPrice) -> Result<Self, Invalid> {
        Ok(Self {
            price: at("microdollars_per_kwh", Price::new(peak.microdollars_per_kwh))?,
            start: optional("start_time", peak.start_time)?,
            minutes: at("minutes", HanMinutes::new(peak.minutes))?,
            random_delay: at("random_delay_minutes", DelayMinutes::new(peak.random_delay_minutes))?,
        })
    }
}
