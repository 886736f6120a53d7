//! What a registered device can learn from the ESI (7.9.1.2 to 7.9.1.6), as lines of text.

use smms_model::{
    Accumulated, Day, Span, SupplyCause, SupplyState, SwitchStatus, Timestamp, han::Price,
};

use super::{memory::Memory, utilities};

/// The tunnelled bytes that ask a device for it.
pub(super) const REQUEST: &[u8] = b"screen";

/// What the meter makes available to its ESI (7.9.1.2 a, 7.9.1.3.2 a, 7.9.1.4).
#[derive(Debug)]
pub(super) struct Metered {
    pub(super) clock: Timestamp,
    /// Positive is consumed.
    pub(super) watts: i64,
    pub(super) decivolts: Vec<u32>,
    pub(super) supply: Option<SupplyState>,
    pub(super) switches: Vec<SwitchStatus>,
    pub(super) totals: Vec<Accumulated>,
    /// The capacity limits that are active.
    pub(super) limits: Vec<MeteredLimit>,
    /// Watt-hours consumed on each of the last few days.
    pub(super) days: Vec<(Day, u64)>,
}

#[derive(Debug)]
pub(super) struct MeteredLimit {
    pub(super) cause: SupplyCause,
    /// The most energy that may flow in a period.
    pub(super) watt_hours: u64,
    pub(super) period: Span,
    pub(super) elapsed: Span,
    pub(super) used_watt_hours: u64,
}

pub(super) fn text(now: Timestamp, memory: &Memory, metered: &Metered) -> String {
    let since = memory.since();
    let local = metered.clock + Span::minutes(memory.offset.current.get().into());
    let consumed = metered.watts.max(0);
    let mut lines = vec![
        format!("time {}", local.civil().strftime("%Y-%m-%d %H:%M")),
        format!("power {} W", metered.watts),
    ];
    lines.extend(metered.decivolts.iter().map(|it| format!("voltage {}.{} V", it / 10, it % 10)));
    lines.extend(metered.supply.map(|supply| format!("supply {supply}")));
    lines.extend(
        metered
            .switches
            .iter()
            .map(|it| format!("{} {}", it.switch, if it.on { "on" } else { "off" })),
    );
    lines.extend(
        metered
            .totals
            .iter()
            .map(|it| format!("total {} {} {}", it.accumulator, it.value, it.accumulator.unit())),
    );
    lines.extend(metered.limits.iter().map(|it| {
        let MeteredLimit { cause, watt_hours, period, elapsed, used_watt_hours } = it;
        let seconds = elapsed.as_millis() / 1000;
        format!("{cause} {watt_hours} Wh in {period}: {used_watt_hours} Wh used in {seconds} s")
    }));
    if let Some(price) = memory.prices.price(now, since) {
        lines.push(format!("price {price}/kWh"));
        let hourly = Price::new(i64::from(price.microdollars()) * consumed / 1000);
        lines.extend(hourly.map(|cost| format!("cost {cost}/h")));
    }
    let emitted = memory.greenhouse.map(|grams| i64::from(grams.get()) * consumed / 1000);
    lines.extend(emitted.map(|grams| format!("greenhouse {grams} g/h")));
    let days = metered.days.iter().filter(|(day, _)| since <= day.start());
    lines.extend(days.map(|(day, watt_hours)| format!("{day} consumed {watt_hours} Wh")));
    for meter in memory.devices.iter().filter(|it| it.device_type.is_mirrored()) {
        lines.push(format!("{} {} L", meter.device_type, utilities::total(meter, meter.last_seen)));
    }
    let messages = memory.mailboxes.on_show(now, since);
    lines.extend(messages.map(|(sender, text)| format!("from {sender}: {text}")));
    lines.join("\n")
}
