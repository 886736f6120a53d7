//! What an ESI says, as lines for people.

use smms_model::{
    Span,
    han::{
        FutureChange, HanDevice, HanFinding, HanReport, HanStatus, HeldMessage, LinkQuality,
        TunnelPayload, UtilityInterval, UtilityMeter,
    },
};
use smms_proto::v1;

use crate::table::{counted, number};

pub(crate) fn status_lines(status: &v1::HanStatus) -> Vec<String> {
    HanStatus::try_from(status.clone()).map(|status| network(&status)).unwrap_or_default()
}

pub(crate) fn finding_lines(finding: &v1::HanFinding) -> Vec<String> {
    let Ok(finding) = HanFinding::try_from(finding.clone()) else { return Vec::new() };
    match &finding {
        HanFinding::Status(found) => report(found),
        HanFinding::Utilities(meters) if !meters.is_empty() => {
            meters.iter().flat_map(utility).collect()
        }
        HanFinding::Tunnel { payload, .. } => {
            let shown = readable(payload).map_or_else(|| payload.to_hex(), str::to_owned);
            [finding.to_string()]
                .into_iter()
                .chain(shown.lines().map(|line| format!("  {line}")))
                .collect()
        }
        HanFinding::Utilities(_) | HanFinding::SavedState(_) => vec![finding.to_string()],
    }
}

/// The bytes as text, if they cannot upset a terminal.
pub(super) fn readable(payload: &TunnelPayload) -> Option<&str> {
    let text = str::from_utf8(payload.bytes()).ok()?;
    text.lines().all(|line| !line.contains(char::is_control)).then_some(text)
}

fn network(status: &HanStatus) -> Vec<String> {
    [status.to_string()].into_iter().chain(status.devices.iter().map(device)).collect()
}

fn device(device: &HanDevice) -> String {
    let mut facts = vec![match device.link_quality {
        LinkQuality::UNHEARD => "not heard".to_owned(),
        quality => format!("link {quality} of 5"),
    }];
    facts.extend(device.last_seen.map(|time| format!("last seen {time}")));
    facts.extend(device.action.map(|action| format!("set to {action}")));
    facts.extend(device.customer_override.then(|| "overridden by the customer".to_owned()));
    let capabilities = Vec::from_iter(device.capabilities.iter().map(|it| it.word())).join(", ");
    format!("  {} {} ({capabilities}): {}", device.id, device.device_type, facts.join(", "))
}

fn report(report: &HanReport) -> Vec<String> {
    let mut lines = network(&report.network);
    let local_time = FutureChange::LocalTime(report.offset);
    lines.push(format!("{local_time}, customer overrides last {} min", report.customer_override));
    lines.extend(report.commencement.map(|day| format!("commencement date {day}")));
    if !report.schedules.is_empty() {
        let numbers = Vec::from_iter(report.schedules.iter().map(ToString::to_string));
        lines.push(format!("schedules in force: {}", numbers.join(", ")));
    }
    lines.extend(report.overrides.iter().map(ToString::to_string));
    lines.extend(report.tariff.as_ref().map(|name| format!("tariff {name}")));
    lines.extend(report.price.map(|price| format!("price now {price}/kWh")));
    lines.extend(report.peak_prices.iter().map(|peak| format!("critical peak {peak}")));
    lines.extend(report.greenhouse.map(|grams| format!("greenhouse estimate {grams} g/kWh")));
    lines.extend(
        report.future_changes.iter().map(|(time, change)| format!("from {time}: {change}")),
    );
    lines.extend(report.messages.iter().map(|HeldMessage { id, sender, delivered, read }| {
        let state = match (delivered, read) {
            (_, true) => "acknowledged by the customer",
            (true, false) => "on a device",
            (false, false) => "not on a device",
        };
        format!("message {id} from {sender}: {state}")
    }));
    lines
}

/// Its total, then each day's use.
fn utility(meter: &UtilityMeter) -> Vec<String> {
    let name = meter.mirn.map_or_else(|| meter.device.to_string(), |mirn| format!("MIRN {mirn}"));
    let total = number(meter.total_litres);
    let mut lines =
        vec![format!("{} {name}: {total} L at {}", meter.device_type, meter.total_time)];
    let day = |interval: &UtilityInterval| (interval.end - Span::millis(1)).day();
    for intervals in meter.intervals.chunk_by(|one, other| day(one) == day(other)) {
        let litres: u64 = intervals.iter().map(|it| u64::from(it.litres)).sum();
        let half_hours = counted(intervals.len() as u64, "half hour");
        lines.push(format!("  {} {:>7} L in {half_hours}", day(&intervals[0]), number(litres)));
    }
    lines
}

#[cfg(test)]
mod tests {
    use smms_model::{
        Day,
        han::{HanDeviceId, HanDeviceType},
    };

    use super::*;

    #[test]
    fn tunnelled_bytes_that_could_upset_a_terminal_are_shown_in_hexadecimal() {
        let shown = |bytes: &[u8]| {
            let payload = TunnelPayload::new(bytes).unwrap();
            finding_lines(&(&HanFinding::Tunnel { device: HanDeviceId(1), payload }).into())
                .split_off(1)
        };
        assert_eq!(shown(b"one\r\ntwo"), ["  one", "  two"]);
        assert_eq!(shown(b"\x1b[2J"), ["  1B5B324A"]);
    }

    #[test]
    fn the_half_hour_that_ends_at_midnight_belongs_to_the_day_before() {
        let midnight = "2026-03-02".parse::<Day>().unwrap().start();
        let interval =
            |(minutes, litres)| UtilityInterval { end: midnight + Span::minutes(minutes), litres };
        let meter = UtilityMeter {
            device: HanDeviceId(1),
            device_type: HanDeviceType::GasMeter,
            mirn: "5600012357".parse().ok(),
            total_litres: 12_345,
            total_time: midnight + Span::minutes(30),
            intervals: [(-30, 1), (0, 20), (30, 300)].map(interval).to_vec(),
        };
        assert_eq!(
            utility(&meter),
            [
                "gas-meter MIRN 5600012357: 12,345 L at 2026-03-02 00:30:00 AEST",
                "  2026-03-01      21 L in 2 half hours",
                "  2026-03-02     300 L in 1 half hour",
            ]
        );
    }
}
