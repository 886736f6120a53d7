//! What flows through a meter when nothing is switched off.
//!
//! A register is a formula of the day, and a day's energy is the difference of two registers,
//! spread over a shape. So intervals add up to the register exactly (7.1.1 e), for any day, with
//! nothing stored and nothing summed since the meter was installed.

use std::ops::Range;

use bytes::Bytes;
use smms_model::{ChannelDay, Day, Flow, IntervalLength, Quantity, Spec, Suffix, Switch, Unit};

use crate::{
    chance::{MeterKey, Trait, below, mix},
    shapes::{Pattern, STEPS, Shape, WHOLE_BITS},
};

/// Watt-hours, or their like, in each 5-minute step of a day.
pub(crate) type Steps = [u32; STEPS];

/// A mean day's watt-hours, from the smallest site to the largest. A CT is sized to its site,
/// so a CT meter's own values are in the same range. With the season and the day's luck, a total
/// stays below 2^17, so that multiplying it by a shape fits 32 bits.
const CONSUMED_WH: (u64, u64) = (6_000, 24_000);
const SURPLUS_WH: (u64, u64) = (6_000, 22_000);
const HOT_WATER_WH: (u64, u64) = (5_000, 8_000);

/// One kind of load at one site.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Load {
    pattern: Pattern,
    /// Chooses each day's shape. Loads that move together share it.
    habits: u64,
    /// Chooses each day's total.
    luck: u64,
    mean_wh: u64,
}

impl Load {
    fn new(pattern: Pattern, habits: u64, luck: u64, (least, most): (u64, u64)) -> Self {
        Self { pattern, habits, luck, mean_wh: least + below(luck, most - least) }
    }

    fn percent(self, percent: u64) -> Self {
        Self { mean_wh: self.mean_wh * percent / 100, ..self }
    }

    /// All that has flowed before the day. Its luck is less than the smallest day, so it rises.
    fn before(self, day: Day) -> u64 {
        let day = day.number() as u64;
        let luck = below(mix(self.luck, day), self.mean_wh * 2 / 5);
        self.mean_wh * self.pattern.season_before(day) / 1000 + luck
    }

    /// From the start of `first` to the start of `end`.
    fn between(self, first: Day, end: Day) -> u64 {
        self.before(end).saturating_sub(self.before(first))
    }

    /// From the start of one step of the day to the start of another.
    pub(crate) fn during(self, day: Day, steps: Range<usize>) -> u32 {
        let (total, shape) = self.plan(day);
        let so_far = |step: usize| (total * u32::from(shape[step])) >> WHOLE_BITS;
        so_far(steps.end) - so_far(steps.start)
    }

    fn plan(self, day: Day) -> (u32, &'static Shape) {
        let shape = self.pattern.shape(mix(!self.habits, day.number() as u64));
        (self.between(day, day + 1) as u32, shape)
    }

    pub(crate) fn add_to(self, steps: &mut Steps, day: Day) {
        let (total, shape) = self.plan(day);
        let so_far = |share: u16| (total * u32::from(share)) >> WHOLE_BITS;
        for ((step, start), end) in steps.iter_mut().zip(&shape[..STEPS]).zip(&shape[1..]) {
            *step += so_far(*end) - so_far(*start);
        }
    }
}

/// The loads that one channel measures.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Circuit {
    pub(crate) general: Option<Load>,
    pub(crate) hot_water: Option<Load>,
}

impl Circuit {
    pub(crate) fn new(key: MeterKey, spec: &Spec, suffix: Suffix) -> Self {
        let habits = mix(key.bits(Trait::Premises), suffix.element().into());
        let has_solar = spec.suffixes().iter().any(|&it| is_active(it, Flow::Generated));
        let pattern =
            if spec.configuration().is_ct() { Pattern::Business } else { Pattern::Household };
        let gross = Load::new(pattern, habits, habits, CONSUMED_WH);
        let consumed = match has_solar {
            true => Load { pattern: Pattern::Shortfall, ..gross }.percent(60),
            false => gross,
        };
        let general = match (suffix.quantity(), suffix.flow()) {
            (Some(Quantity::Active), Some(Flow::Generated)) => {
                let luck = mix(key.bits(Trait::Solar), suffix.element().into());
                Load::new(Pattern::Surplus, habits, luck, SURPLUS_WH)
            }
            (Some(Quantity::Reactive), Some(Flow::Generated)) => gross.percent(6),
            (Some(Quantity::Reactive), _) => gross.percent(25),
            (Some(Quantity::Apparent), _) => consumed.percent(105),
            _ => consumed,
        };
        if hot_water_channel(spec) != Some(suffix) {
            return Self { general: Some(general), hot_water: None };
        }
        let tank = key.bits(Trait::HotWater);
        let hot_water = Some(Load::new(Pattern::HotWater, tank, tank, HOT_WATER_WH));
        Self { general: (!is_second_element(suffix)).then_some(general), hot_water }
    }

    fn loads(self) -> impl Iterator<Item = Load> {
        [self.general, self.hot_water].into_iter().flatten()
    }

    /// From the start of `first` to the start of `end`.
    pub(crate) fn between(self, first: Day, end: Day) -> u64 {
        self.loads().map(|load| load.between(first, end)).sum()
    }

    pub(crate) fn during(self, day: Day, steps: Range<usize>) -> u32 {
        self.loads().map(|load| load.during(day, steps.clone())).sum()
    }

    pub(crate) fn steps(self, day: Day) -> Steps {
        let mut steps = [0; STEPS];
        self.loads().for_each(|load| load.add_to(&mut steps, day));
        steps
    }
}

pub(crate) fn is_active(suffix: Suffix, flow: Flow) -> bool {
    suffix.quantity() == Some(Quantity::Active) && suffix.flow() == Some(flow)
}

fn is_second_element(suffix: Suffix) -> bool {
    is_active(suffix, Flow::Consumed) && suffix.element() == 2
}

/// E2 is hot water alone. Without one, a contactor's hot water is mixed into the first channel.
fn hot_water_channel(spec: &Spec) -> Option<Suffix> {
    let mut suffixes = spec.suffixes().iter().copied();
    let own = suffixes.clone().find(|&it| is_second_element(it) && !spec.configuration().is_ct());
    let controlled = spec.switches().contains(Switch::Contactor);
    own.or_else(|| suffixes.find(|&it| controlled && is_active(it, Flow::Consumed)))
}

/// Whole watt-hours are a meter's resolution (7.1.1 b).
pub(crate) fn unit_of(suffix: Suffix) -> Unit {
    Unit::of(suffix).unwrap_or(Unit::Wh)
}

/// A day's steps as a channel with this interval, and this register at its end.
pub(crate) fn channel(
    suffix: Suffix,
    interval: IntervalLength,
    steps: &Steps,
    register: u64,
) -> ChannelDay {
    let packed = match STEPS / interval.per_day() {
        1 => pack(steps),
        each => pack(&Vec::from_iter(steps.chunks(each).map(|steps| steps.iter().sum::<u32>()))),
    };
    ChannelDay::from_packed(suffix, unit_of(suffix), 0, interval, packed, &[])
        .expect("there is one varint for each interval")
        .with_register(Some(register))
}

/// Eight small values at a time where it can, since most are below 128 and take one byte.
fn pack(values: &[u32]) -> Bytes {
    /// The most that the varint of 32 bits takes.
    const MAX_BYTES: usize = 5;
    let (mut bytes, mut length) = ([0_u8; STEPS * MAX_BYTES], 0);
    let (eights, rest) = values.as_chunks::<8>();
    debug_assert!(rest.is_empty(), "288, 96 and 48 are multiples of 8");
    for eight in eights {
        let room = &mut bytes[length..length + 8 * MAX_BYTES];
        let bits = eight.iter().fold(0, |bits, value| bits | value);
        if bits < 0x80 {
            room[..8].copy_from_slice(&eight.map(|value| value as u8));
            length += 8;
            continue;
        }
        let mut used = 0;
        for mut value in eight.iter().copied() {
            while value >= 0x4000 {
                room[used] = value as u8 | 0x80;
                (used, value) = (used + 1, value >> 7);
            }
            // No branch on one byte or two, which the processor could not predict.
            let long = u32::from(value >= 0x80);
            let two = (value & 0x7f) | (long << 7) | (value >> 7 << 8);
            room[used..used + 2].copy_from_slice(&(two as u16).to_le_bytes());
            used += 1 + long as usize;
        }
        length += used;
    }
    Bytes::copy_from_slice(&bytes[..length])
}
