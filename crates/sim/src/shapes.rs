//! Tables of how a day's energy is spread over its intervals, and a year's over its days.

use std::sync::LazyLock;

use crate::chance::{Dice, below};

/// Every day is made of 5-minute steps. Longer intervals are their sums.
pub(crate) const STEPS: usize = 288;
/// A whole day, in the units of a shape, is 2 to this power.
pub(crate) const WHOLE_BITS: u32 = 15;
/// With each day's own total, enough that no two meters look alike, and few enough that a
/// table stays in the processor's cache.
const SHAPES_PER_TABLE: usize = 256;
/// Four years, after which the calendar repeats.
const CYCLE_DAYS: usize = 1461;

/// The share of the day's energy that has flowed by the start of each step, and by its end.
pub(crate) type Shape = [u16; STEPS + 1];
type Kilowatts = [f64; STEPS];

#[derive(Clone, Copy, Debug)]
pub(crate) enum Pattern {
    Household,
    Business,
    /// What a site with solar still consumes. With the same `bits`, it pairs with `Surplus`.
    Shortfall,
    /// What a site with solar has left over.
    Surplus,
    HotWater,
}

impl Pattern {
    /// The shape that these random bits choose.
    pub(crate) fn shape(self, bits: u64) -> &'static Shape {
        static TABLES: [LazyLock<Vec<Shape>>; 5] = [
            LazyLock::new(|| table(household)),
            LazyLock::new(|| table(business)),
            LazyLock::new(|| table(|dice| net_of_solar(dice).map(|net| net.max(0.0)))),
            LazyLock::new(|| table(|dice| net_of_solar(dice).map(|net| (-net).max(0.0)))),
            LazyLock::new(|| table(hot_water)),
        ];
        &TABLES[self as usize][below(bits, SHAPES_PER_TABLE as u64) as usize]
    }

    /// The sum of the seasonal weights of all days before this one, in thousandths of a day.
    pub(crate) fn season_before(self, day: u64) -> u64 {
        /// A third more in midwinter than on average, and a third less in midsummer.
        static WINTER: LazyLock<Vec<u32>> = LazyLock::new(|| {
            let mut sum = 0;
            let mut sums = vec![0];
            for day in 0..CYCLE_DAYS {
                let from_new_year = (day * 4 % CYCLE_DAYS).min(CYCLE_DAYS - day * 4 % CYCLE_DAYS);
                sum += 667 + (1333 * from_new_year / CYCLE_DAYS) as u32;
                sums.push(sum);
            }
            sums
        });
        let (cycles, rest) = (day / CYCLE_DAYS as u64, day as usize % CYCLE_DAYS);
        let winter = cycles * u64::from(WINTER[CYCLE_DAYS]) + u64::from(WINTER[rest]);
        match self {
            Self::Household | Self::Shortfall | Self::HotWater => winter,
            Self::Surplus => 2000 * day - winter,
            Self::Business => 1000 * day,
        }
    }
}

fn table(power: fn(&mut Dice) -> Kilowatts) -> Vec<Shape> {
    let shape = |seed| {
        let power = power(&mut Dice::new(seed));
        let total: f64 = power.iter().sum();
        let (mut shape, mut sum) = ([0; STEPS + 1], 0.0);
        for (share, kilowatts) in shape[1..].iter_mut().zip(power) {
            sum += kilowatts;
            *share = (sum / total * f64::from(1 << WHOLE_BITS)).round() as u16;
        }
        shape
    };
    (0..SHAPES_PER_TABLE as u64).map(shape).collect()
}

/// 1 at the hour `peak`, falling smoothly to 0 at `reach` hours either side.
fn hump(step: usize, peak: f64, reach: f64) -> f64 {
    let distance = (step as f64 / 12.0 - peak) / reach;
    let height = (1.0 - distance * distance).max(0.0);
    height * height
}

/// Runs an appliance from the hour `start`.
fn run(power: &mut Kilowatts, start: f64, steps: u64, kilowatts: f64) {
    let running = power.iter_mut().skip((start * 12.0) as usize).take(steps as usize);
    running.for_each(|power| *power += kilowatts);
}

/// Standby load and a fridge, a morning and an evening peak, and a few large appliances.
fn household(dice: &mut Dice) -> Kilowatts {
    let (standby, fridge) = (dice.between(0.12, 0.3), 6 + dice.below(6) as usize);
    let (morning, breakfast) = (dice.between(6.0, 8.5), dice.between(0.3, 1.0));
    let (evening, dinner) = (dice.between(17.5, 20.0), dice.between(0.7, 1.8));
    let at_home = dice.between(0.0, 0.4);
    let mut power = std::array::from_fn(|step| {
        let people = breakfast * hump(step, morning, 2.0)
            + at_home * hump(step, 13.0, 6.0)
            + dinner * hump(step, evening, 4.0);
        let cooling = if step % fridge < 3 { 0.1 } else { 0.0 };
        standby * dice.between(0.9, 1.1) + cooling + people * dice.between(0.6, 1.4)
    });
    for _ in 0..3 + dice.below(6) {
        run(&mut power, dice.between(6.0, 22.5), 1 + dice.below(8), dice.between(0.6, 2.4));
    }
    power
}

fn business(dice: &mut Dice) -> Kilowatts {
    let (idle, noon, reach) =
        (dice.between(0.2, 0.5), dice.between(12.0, 14.0), dice.between(6.0, 9.0));
    std::array::from_fn(|step| {
        (idle + (2.0 * hump(step, noon, reach)).min(1.0)) * dice.between(0.85, 1.15)
    })
}

/// A household's load, less a roof's output under drifting cloud.
fn net_of_solar(dice: &mut Dice) -> Kilowatts {
    let load = household(dice);
    let (peak, cloud, mut sky) = (dice.between(3.0, 6.0), dice.between(0.02, 0.3), 1.0_f64);
    std::array::from_fn(|step| {
        sky = (sky + cloud * dice.between(-0.9, 1.1)).clamp(0.25, 1.0);
        load[step] - peak * sky * hump(step, 12.2, 6.8)
    })
}

/// A thermostat: long runs after the morning's and the evening's use, and short top-ups.
fn hot_water(dice: &mut Dice) -> Kilowatts {
    let mut power = [0.0; STEPS];
    run(&mut power, dice.between(5.5, 9.5), 7 + dice.below(6), 1.0);
    run(&mut power, dice.between(17.0, 22.0), 7 + dice.below(6), 1.0);
    for quarter in [0.0, 6.0, 12.0, 18.0] {
        run(&mut power, quarter + dice.between(0.0, 6.0), 1 + dice.below(3), 1.0);
    }
    power.map(|elements| elements.min(1.0))
}
