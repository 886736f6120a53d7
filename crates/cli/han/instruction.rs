//! A HAN instruction as scripts read it. It has no install code and no saved state.

use serde_json::{Value, json};
use smms_model::{
    Day,
    han::{
        Audience, DayPlan, HanDays, HanInstruction as Han, HanMessage, HanSchedule, Rate,
        ScheduleEntry, Tariff,
    },
};

use super::json::{list, peak, text, time};

pub(crate) fn instruction_json(instruction: &Han) -> Value {
    let (kind, mut value) = match instruction {
        Han::Join(it) => (
            "join",
            json!({ "device": it.device.to_string(), "type": it.device_type.word(), "mirn": text(it.mirn) }),
        ),
        Han::Remove(device) => ("remove", json!({ "device": device.to_string() })),
        Han::SetRadio { on } => ("radio", json!({ "on": on })),
        Han::SetLocalTime { offset, .. } => {
            ("local-time", json!({ "offset_minutes": offset.get() }))
        }
        Han::SetSchedule { number, schedule: held, .. } => {
            let mut value = held.as_ref().map_or_else(|| json!({ "erase": true }), schedule);
            value["schedule"] = json!(number.get());
            ("schedule", value)
        }
        Han::StartOverride { schedule, action, minutes, random_delay, customer_may_override } => (
            "override",
            json!({
                "schedule": schedule.get(),
                "action": action.to_string(),
                "minutes": minutes.get(),
                "delayed": random_delay,
                "customer_may_override": customer_may_override,
            }),
        ),
        Han::EndOverride { schedule, load_return } => {
            ("end-override", json!({ "schedule": schedule.get(), "return": load_return.word() }))
        }
        Han::SetCustomerOverride(minutes) => {
            ("customer-override", json!({ "minutes": minutes.get() }))
        }
        Han::Message(it) => ("message", message(it)),
        Han::SetGreenhouse(grams) => ("greenhouse", json!({ "grams_per_kwh": grams.get() })),
        Han::SetTariff { tariff: it, .. } => ("tariff", tariff(it)),
        Han::PeakPrice(it) => ("peak-price", peak(it)),
        Han::SetCommencement(day) => ("commencement", json!({ "day": day.to_string() })),
        Han::Clear { commencement, remove_devices } => (
            "clear",
            json!({ "commencement_day": text(*commencement), "remove_devices": remove_devices }),
        ),
        Han::Tunnel { device, payload } => {
            ("tunnel", json!({ "device": device.to_string(), "hex": payload.to_hex() }))
        }
        Han::Save => ("save", json!({})),
        Han::Restore(_) => ("restore", json!({})),
        Han::ReadStatus => ("status", json!({})),
        Han::ReadUtilities => ("utilities", json!({})),
    };
    if let Han::SetLocalTime { effective, .. }
    | Han::SetSchedule { effective, .. }
    | Han::SetTariff { effective, .. }
    | Han::Message(HanMessage { effective, .. }) = instruction
    {
        value["effective_time"] = json!(effective.and_then(time));
    }
    value["kind"] = json!(format!("han-{kind}"));
    value
}

fn days(days: HanDays) -> Value {
    days.iter().map(|day| day.word()).collect()
}

fn dates(dates: &[Day]) -> Value {
    dates.iter().map(Day::to_string).collect()
}

fn schedule(schedule: &HanSchedule) -> Value {
    let entry = |it: &ScheduleEntry| {
        json!({
            "time": it.time.to_string(),
            "action": it.action.to_string(),
            "customer_may_override": it.customer_may_override,
        })
    };
    let plan = |plan: &DayPlan| list(plan.entries(), entry);
    let (key, audience) = match schedule.audience {
        Audience::Device(device) => ("device", device.to_string()),
        Audience::Type(device_type) => ("type", device_type.to_string()),
    };
    json!({
        key: audience,
        "day_type1": plan(&schedule.day_type1),
        "day_type2": plan(&schedule.day_type2),
        "special_day": plan(&schedule.special_day),
        "type2_days": days(schedule.type2_days),
        "special_dates": dates(&schedule.special_dates),
        "random_delay_minutes": schedule.random_delay.get(),
    })
}

fn message(message: &HanMessage) -> Value {
    json!({
        "message_id": text(message.id),
        "sender": text(message.sender.as_ref()),
        "message": message.text.to_string(),
        "priority": message.priority.word(),
        "customer_acknowledges": message.customer_acknowledges,
        "device_acknowledges": message.device_acknowledges,
        "expire_time": message.expires.and_then(time),
    })
}

fn tariff(tariff: &Tariff) -> Value {
    let rate = |it: &Rate| {
        json!({
            "register": it.register.word(),
            "days": days(it.days),
            "start": it.start.to_string(),
            "end": it.end.to_string(),
            "microdollars_per_kwh": it.price.microdollars(),
        })
    };
    json!({
        "name": tariff.name.to_string(),
        "daily_microdollars": tariff.daily_charge.microdollars(),
        "rates": list(tariff.rates(), rate),
        "special_dates": dates(&tariff.special_dates),
    })
}
