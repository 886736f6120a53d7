//! What an ESI says, for scripts. What only a newer server knows is `null`.

use serde_json::{Value, json};
use smms_model::{
    Timestamp,
    han::{
        FutureChange, HanDevice, HanEvent, HanFinding, HanReport, HanStatus, HeldHanOverride,
        HeldMessage, PeakPrice, Price, UtilityInterval, UtilityMeter,
    },
};
use smms_proto::v1;

use crate::fields::time_json;

pub(super) fn time(time: Timestamp) -> Option<String> {
    time_json(Some(time.into()))
}

pub(super) fn text(value: Option<impl ToString>) -> Option<String> {
    value.map(|value| value.to_string())
}

pub(super) fn list<T>(items: &[T], each: impl Fn(&T) -> Value) -> Value {
    items.iter().map(each).collect()
}

pub(crate) fn status_json(status: &v1::HanStatus) -> Value {
    HanStatus::try_from(status.clone()).map_or(Value::Null, |status| network(&status))
}

pub(crate) fn override_json(wire: &v1::HeldHanOverride) -> Value {
    HeldHanOverride::try_from(*wire).map_or(Value::Null, |it| held(&it))
}

pub(crate) fn finding_json(finding: &v1::HanFinding) -> Value {
    let Ok(finding) = HanFinding::try_from(finding.clone()) else { return Value::Null };
    let mut value = match &finding {
        HanFinding::Status(found) => report(found),
        // The bytes may hold the devices' keys, so only `save --out` gives them.
        HanFinding::SavedState(state) => json!({ "size_bytes": state.bytes().len() }),
        HanFinding::Utilities(meters) => json!({ "meters": list(meters, utility) }),
        HanFinding::Tunnel { device, payload } => json!({
            "device": device.to_string(),
            "hex": payload.to_hex(),
            "text": super::text::readable(payload),
        }),
    };
    value["topic"] = json!(finding.topic().word());
    value
}

pub(crate) fn event_json(event: HanEvent) -> Value {
    let mut value = match event {
        HanEvent::Joined(device)
        | HanEvent::JoinFailed(device)
        | HanEvent::CustomerOverrideStarted(device)
        | HanEvent::CustomerOverrideEnded(device) => json!({ "device": device.to_string() }),
        HanEvent::MessageDelivered { device, message }
        | HanEvent::MessageRead { device, message }
        | HanEvent::MessageAcknowledged { device, message } => {
            json!({ "device": device.to_string(), "message_id": message.to_string() })
        }
        HanEvent::TariffChanged => json!({}),
        HanEvent::OverrideStarted(it) => json!({ "override": held(&it) }),
        HanEvent::OverrideEnded(schedule) => json!({ "schedule": schedule.get() }),
        HanEvent::OverrideAcknowledged { device, schedule, until } => {
            json!({ "device": device.to_string(), "schedule": schedule.get(), "end_time": time(until) })
        }
        HanEvent::OverrideEndAcknowledged { device, schedule } => {
            json!({ "device": device.to_string(), "schedule": schedule.get(), "end_time": null })
        }
        HanEvent::PeakPriceAcknowledged { device, start } => {
            json!({ "device": device.to_string(), "start_time": time(start) })
        }
    };
    value["kind"] = json!(event.kind().word());
    value
}

fn held(held: &HeldHanOverride) -> Value {
    json!({
        "schedule": held.schedule.get(),
        "action": held.action.to_string(),
        "end_time": time(held.until),
        "customer_may_override": held.customer_may_override,
    })
}

fn network(status: &HanStatus) -> Value {
    let device = |device: &HanDevice| {
        json!({
            "device": device.id.to_string(),
            "type": device.device_type.word(),
            "capabilities": list(&device.capabilities, |it| it.word().into()),
            "link_quality": device.link_quality.get(),
            "last_seen_time": device.last_seen.and_then(time),
            "action": text(device.action),
            "customer_override": device.customer_override,
        })
    };
    json!({ "radio_on": status.radio_on, "devices": list(&status.devices, device) })
}

pub(super) fn peak(peak: &PeakPrice) -> Value {
    json!({
        "microdollars_per_kwh": peak.price.microdollars(),
        "start_time": peak.start.and_then(time),
        "minutes": peak.minutes.get(),
        "random_delay_minutes": peak.random_delay.get(),
    })
}

fn report(report: &HanReport) -> Value {
    let change = |(effective, change): &(Timestamp, FutureChange)| {
        let (key, value) = match change {
            FutureChange::LocalTime(offset) => ("offset_minutes", json!(offset.get())),
            FutureChange::Schedule(number) => ("schedule", json!(number.get())),
            FutureChange::Tariff(name) => ("tariff", json!(name.to_string())),
        };
        json!({ "effective_time": time(*effective), key: value })
    };
    let message = |HeldMessage { id, sender, delivered, read }: &HeldMessage| json!({ "id": id.to_string(), "sender": sender.as_str(), "delivered": delivered, "read": read });
    json!({
        "network": network(&report.network),
        "offset_minutes": report.offset.get(),
        "commencement_day": text(report.commencement),
        "customer_override_minutes": report.customer_override.get(),
        "greenhouse_grams_per_kwh": report.greenhouse.map(|grams| grams.get()),
        "schedules": list(&report.schedules, |number| number.get().into()),
        "overrides": list(&report.overrides, held),
        "tariff": text(report.tariff.as_ref()),
        "microdollars_per_kwh": report.price.map(Price::microdollars),
        "peak_prices": list(&report.peak_prices, peak),
        "future_changes": list(&report.future_changes, change),
        "messages": list(&report.messages, message),
    })
}

fn utility(meter: &UtilityMeter) -> Value {
    let interval = |it: &UtilityInterval| json!({ "end_time": time(it.end), "litres": it.litres });
    json!({
        "device": meter.device.to_string(),
        "type": meter.device_type.word(),
        "mirn": text(meter.mirn),
        "total_litres": meter.total_litres,
        "total_time": time(meter.total_time),
        "intervals": list(&meter.intervals, interval),
    })
}
