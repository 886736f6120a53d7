//! How a meter's switches, measurements and registers are shown. No value passes through a
//! float (promise 8).

use serde_json::{Value, json};
use smms_model::{
    Accumulated, Accumulator, CapacityLimit, Component, Register, Span, SupplyState, Switch,
    SwitchAction, Unit, han::HeldHanOverride,
};
use smms_proto::v1;

use crate::{
    fields::{time_json, time_text, word, word_text},
    han,
};

pub(crate) fn status_json(status: &v1::MeterStatus) -> Value {
    let switch = |it: &v1::SwitchStatus| {
        json!({
            "switch": word::<Switch>(it.switch),
            "on": it.on,
            "override": it.held_override.as_ref().map(override_json),
        })
    };
    json!({
        "supply": word::<SupplyState>(status.supply),
        "switches": Value::from_iter(status.switches.iter().map(switch)),
        "closes_in_s": closes_in_seconds(status),
        "emergency_limit": status.emergency_limit.as_ref().map(limit_json),
        "emergency_limit_barred": status.emergency_limit_barred,
        "han_overrides": Value::from_iter(status.han_overrides.iter().map(han::override_json)),
    })
}

fn closes_in_seconds(status: &v1::MeterStatus) -> Option<u64> {
    status.closes_in.map(|left| Span::from(left).as_millis().max(0).unsigned_abs().div_ceil(1000))
}

pub(crate) fn limit_json(limit: &v1::CapacityLimit) -> Value {
    json!({ "watt_hours": limit.watt_hours, "period_minutes": limit.period_minutes })
}

pub(crate) fn override_json(held: &v1::HeldOverride) -> Value {
    json!({ "action": word::<SwitchAction>(held.action), "end_time": time_json(held.end_time) })
}

/// Such as `supply closed, contactor off (override off until ...)`.
pub(crate) fn status_text(status: &v1::MeterStatus) -> String {
    let closes = closes_in_seconds(status)
        .map(|left| format!(" (closes in {} min {} s)", left / 60, left % 60));
    let supply = word::<SupplyState>(status.supply)
        .map(|state| format!("supply {state}{}", closes.unwrap_or_default()));
    let limit = status.emergency_limit.and_then(|limit| CapacityLimit::try_from(limit).ok());
    let limit = limit.map(|limit| format!("emergency limit of {limit} at the meter"));
    let barred = status.emergency_limit_barred.then(|| "emergency limits barred".to_owned());
    let switches = status.switches.iter().map(|it| {
        let held = it.held_override.map(|held| {
            let action = word_text::<SwitchAction>(held.action);
            format!(" (override {action} until {})", time_text(held.end_time))
        });
        let position = if it.on { "on" } else { "off" };
        format!("{} {position}{}", word_text::<Switch>(it.switch), held.unwrap_or_default())
    });
    let han = status.han_overrides.iter().filter_map(|it| HeldHanOverride::try_from(*it).ok());
    let others = limit.into_iter().chain(barred).chain(han.map(|held| held.to_string()));
    Vec::from_iter(supply.into_iter().chain(switches).chain(others)).join(", ")
}

pub(crate) fn measurements_json(it: &v1::Measurements) -> Value {
    json!({
        "decivolts": it.decivolts,
        "watts": it.watts,
        "element_watts": it.element_watts,
        "han": it.han.as_ref().map(han::status_json),
    })
}

/// Such as `239.8 V, consuming 1.250 kW`.
pub(crate) fn measurements_text(measured: &v1::Measurements) -> String {
    let power = |watts: i64| {
        let flow = if watts < 0 { "generating" } else { "consuming" };
        format!("{flow} {} kW", decimal(watts.unsigned_abs(), -3))
    };
    let volts = measured.decivolts.iter().map(|&it| format!("{} V", decimal(it.into(), -1)));
    let elements = (1..).zip(&measured.element_watts);
    let elements = elements.map(|(n, &watts)| format!("element {n} {}", power(watts)));
    Vec::from_iter(volts.chain([power(measured.watts)]).chain(elements)).join(", ")
}

pub(crate) fn register_json(register: &v1::Register) -> Value {
    json!({
        "suffix": register.suffix,
        "value": register.value,
        "exponent": register.exponent,
        "unit": word::<Unit>(register.unit),
        "text": energy(register),
    })
}

/// Such as `E1 12.345 kWh`.
pub(crate) fn register_text(register: &v1::Register) -> String {
    format!("{} {}", register.suffix, energy(register).as_deref().unwrap_or("unreadable"))
}

fn energy(register: &v1::Register) -> Option<String> {
    let Register { value, exponent, unit, .. } = register.clone().try_into().ok()?;
    Some(format!("{} k{unit}", decimal(value, exponent - 3)))
}

pub(crate) fn accumulated_json(it: &v1::Accumulated) -> Value {
    let known = Accumulated::try_from(*it).ok();
    json!({
        "name": word::<Accumulator>(it.accumulator),
        "value": it.value,
        "exponent": it.exponent,
        "unit": known.map(|it| it.accumulator.unit().to_string()),
        "text": known.map(accumulated_energy),
    })
}

/// Such as `consumed 12.345 kWh`.
pub(crate) fn accumulated_text(it: &v1::Accumulated) -> String {
    let energy = Accumulated::try_from(*it).map_or("unreadable".into(), accumulated_energy);
    format!("{} {energy}", word_text::<Accumulator>(it.accumulator))
}

fn accumulated_energy(Accumulated { accumulator, exponent, value }: Accumulated) -> String {
    format!("{} k{}", decimal(value, exponent - 3), accumulator.unit())
}

/// Such as `{"meter": "2.1"}`.
pub(crate) fn software_json(software: &[v1::SoftwareVersion]) -> Value {
    software.iter().map(|it| (word_text::<Component>(it.component), it.version.as_str())).collect()
}

/// Such as `meter 2.1, esi 1.0`.
pub(crate) fn software_text(software: &[v1::SoftwareVersion]) -> String {
    let one = |it: &v1::SoftwareVersion| {
        format!("{} {}", word_text::<Component>(it.component), it.version)
    };
    Vec::from_iter(software.iter().map(one)).join(", ")
}

/// `value` times ten to the `exponent`, with every digit.
pub(crate) fn decimal(value: u64, exponent: i8) -> String {
    let places = usize::from(exponent.unsigned_abs());
    if exponent >= 0 {
        return format!("{value}{}", "0".repeat(if value == 0 { 0 } else { places }));
    }
    let mut digits = format!("{value:0width$}", width = places + 1);
    digits.insert(digits.len() - places, '.');
    digits
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_supply_that_a_limit_opened_says_when_it_closes() {
        let status = v1::MeterStatus {
            supply: v1::SupplyState::CapacityExceeded.into(),
            closes_in: Some(Span::millis(754_200).into()),
            ..Default::default()
        };
        assert_eq!(status_text(&status), "supply capacity-exceeded (closes in 12 min 35 s)");
        assert_eq!(status_json(&status)["closes_in_s"], 755);
    }

    #[test]
    fn energy_keeps_every_digit() {
        let text = |value, exponent| {
            let unit = v1::Unit::Wh.into();
            register_text(&v1::Register { suffix: "E1".into(), unit, exponent, value })
        };
        assert_eq!(text(u64::MAX, 0), "E1 18446744073709551.615 kWh");
        assert_eq!(text(5, -1), "E1 0.0005 kWh");
        assert_eq!(text(12, 4), "E1 120 kWh");
        assert_eq!(text(0, 6), "E1 0 kWh");
    }
}
