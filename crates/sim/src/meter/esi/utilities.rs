//! Gas and water meters, and the ESI's copy of their data (7.9.1.8).
//!
//! A total is a formula of the time, and an interval is the difference of two totals, so they
//! agree exactly with nothing stored. The meter's EUI-64 is its seed: it keeps its figures when
//! the electricity meter is replaced.

use smms_model::{
    Span, Timestamp,
    han::{HanDeviceType, MAX_UTILITY_INTERVALS, UtilityInterval, UtilityMeter},
};

use super::device::Device;
use crate::chance::{below, mix};

const HALF_HOUR: Span = Span::minutes(30);

/// A mean day's litres, from the smallest household to the largest.
const GAS_LITRES: (u64, u64) = (800, 4_000);
const WATER_LITRES: (u64, u64) = (250, 900);

/// How much is used in each hour, against the others: showers, cooking and evening heating.
const HOURS: [u64; 24] =
    [1, 0, 0, 0, 0, 2, 8, 12, 8, 4, 3, 3, 4, 3, 2, 3, 5, 9, 12, 10, 8, 6, 4, 2];

/// 2020-01-01, when every simulated gas and water meter stood at about zero.
const FIRST_DAY: i32 = 18_262;

/// The running total at the last half hour that has ended by `time`.
pub(super) fn total(device: &Device, time: Timestamp) -> u64 {
    let (least, most) =
        if device.device_type == HanDeviceType::GasMeter { GAS_LITRES } else { WATER_LITRES };
    let seed = mix(device.id.0, 1);
    let mean = least + below(seed, most - least);
    let Ok(day) = u64::try_from(time.day().number() - FIRST_DAY) else { return 0 };
    // The luck is less than a day's use, so the total never falls.
    let before = |day: u64| mean * day + below(mix(seed, day), mean / 2);
    let weight = |half_hour: u64| {
        HOURS[half_hour as usize / 2] * (1 + below(mix(!seed, day * 48 + half_hour), 4))
    };
    let ended = ((time - time.day().start()).as_millis() / HALF_HOUR.as_millis()).unsigned_abs();
    let (so_far, whole): (u64, u64) = ((0..ended).map(weight).sum(), (0..48).map(weight).sum());
    before(day) + (before(day + 1) - before(day)) * so_far / whole
}

/// The week up to when the meter was last heard. It hands over what the ESI missed.
pub(super) fn mirror(device: &Device) -> UtilityMeter {
    let step = HALF_HOUR.as_millis();
    let last = Timestamp::from_millis(device.last_seen.as_millis() / step * step);
    let interval = |back: usize| {
        let end = last - Span::millis(step * back as i64);
        UtilityInterval {
            end,
            litres: (total(device, end) - total(device, end - HALF_HOUR)) as u32,
        }
    };
    UtilityMeter {
        device: device.id,
        device_type: device.device_type,
        mirn: device.mirn,
        total_litres: total(device, last),
        total_time: last,
        intervals: (0..MAX_UTILITY_INTERVALS).rev().map(interval).collect(),
    }
}
