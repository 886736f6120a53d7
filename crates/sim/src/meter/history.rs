//! What has been switched off or changed at a meter, and the energy that it measured as a result.
//! All times here are the meter's own.

use std::sync::Arc;

use smms_model::{ChannelDay, Day, Flow, Register, Span, Spec, Suffix, Timestamp};

use crate::{
    chance::MeterKey,
    load::{Circuit, Steps, channel, is_active, unit_of},
    shapes::STEPS,
};

const STEP_MS: i64 = 300_000;
const STEPS_PER_HOUR: u32 = 12;
/// A common 3.6 kW element, running for a whole step.
const ELEMENT_WH: u32 = 300;
/// Heating a 250-litre tank from cold. However long it is off, it takes no more than this.
const TANK_WH: u32 = 13_000;

/// The times when something was off, ascending. One that is still off ends at `Timestamp::MAX`.
#[derive(Debug, Default)]
pub(super) struct OffTimes(Vec<(Timestamp, Timestamp)>);

impl OffTimes {
    pub(super) fn turn(&mut self, time: Timestamp, on: bool) {
        match self.0.last_mut().filter(|last| last.1 == Timestamp::MAX) {
            Some(last) if on => last.1 = time,
            None if !on => self.0.push((time, Timestamp::MAX)),
            _ => {}
        }
    }

    fn is_off(&self) -> bool {
        self.0.last().is_some_and(|last| last.1 == Timestamp::MAX)
    }

    fn during(&self, day: Day) -> impl Iterator<Item = (i64, i64)> {
        let within =
            move |time: Timestamp| (time.clamp(day.start(), day.end()) - day.start()).as_millis();
        self.0.iter().map(move |off| (within(off.0), within(off.1))).filter(|off| off.0 < off.1)
    }

    /// For each step of the day, the milliseconds that it was on.
    fn on_ms(&self, day: Day) -> [i64; STEPS] {
        let mut on = [STEP_MS; STEPS];
        for (from, to) in self.during(day) {
            for step in from / STEP_MS..=(to - 1) / STEP_MS {
                on[step as usize] -= to.min((step + 1) * STEP_MS) - from.max(step * STEP_MS);
            }
        }
        on
    }
}

/// Where a meter stood as a day began.
#[derive(Clone, Debug)]
pub(super) struct Opening {
    day: Day,
    registers: Vec<(Suffix, u64)>,
    /// Heating that the hot water has missed, and will make up.
    owed_wh: u32,
}

impl Opening {
    /// Adds to a register, and returns it. A new channel's starts from 0.
    fn add(&mut self, suffix: Suffix, energy: u64) -> u64 {
        let Some(register) = self.registers.iter_mut().find(|it| it.0 == suffix) else {
            self.registers.push((suffix, energy));
            return energy;
        };
        register.1 += energy;
        register.1
    }
}

#[derive(Debug)]
pub(super) struct History {
    /// Nothing was switched or changed before this day.
    since: Day,
    /// Each earlier spec, and the day when the next took over. Ascending.
    pub(super) former_specs: Vec<(Day, Arc<Spec>)>,
    pub(super) supply: OffTimes,
    /// Off while its contactor or the supply is.
    pub(super) hot_water: OffTimes,
    /// The oldest day held and the latest finished, so that a read need not start from `since`.
    openings: Vec<Opening>,
}

impl History {
    pub(super) const fn new(since: Day) -> Self {
        let supply = OffTimes(Vec::new());
        let hot_water = OffTimes(Vec::new());
        Self { since, former_specs: Vec::new(), supply, hot_water, openings: Vec::new() }
    }

    /// Keeps these openings, and forgets what came before the first.
    pub(super) fn settle(&mut self, openings: [Opening; 2]) {
        let oldest = openings[0].day;
        self.former_specs.retain(|(until, _)| *until >= oldest);
        self.supply.0.retain(|off| off.1 > oldest.start());
        self.hot_water.0.retain(|off| off.1 > oldest.start());
        self.openings = openings.into();
    }
}

/// The history of a meter at which nothing has happened.
pub(super) static UNTOUCHED: History = History::new(Day::MAX);

/// All that decides a meter's measurements.
#[derive(Clone, Copy)]
pub(super) struct Metering<'a> {
    pub(super) key: MeterKey,
    pub(super) installed: Day,
    pub(super) spec: &'a Spec,
    pub(super) history: &'a History,
}

impl Metering<'_> {
    /// A finished day's channels, with their registers.
    pub(super) fn day(&self, day: Day) -> Vec<ChannelDay> {
        let spec = self.spec_on(day);
        let mut opening = (day >= self.history.since).then(|| self.opening(day));
        let one = |&suffix: &Suffix| {
            let circuit = Circuit::new(self.key, spec, suffix);
            let Some(opening) = &mut opening else {
                let register = circuit.between(self.installed, day + 1);
                return channel(suffix, spec.interval(), &circuit.steps(day), register);
            };
            let steps = self.measure(circuit, day, STEPS, &mut opening.owed_wh);
            channel(suffix, spec.interval(), &steps, opening.add(suffix, sum(&steps)))
        };
        spec.suffixes().iter().map(one).collect()
    }

    /// The registers at the end of the last whole step before `time`.
    pub(super) fn registers(&self, time: Timestamp) -> Vec<Register> {
        let (day, step) = step_of(time.max(self.installed.start()));
        let (spec, mut opening) = (self.spec_on(day), self.opening(day));
        let one = |&suffix: &Suffix| {
            let circuit = Circuit::new(self.key, spec, suffix);
            let energy = sum(&self.measure(circuit, day, step, &mut opening.owed_wh));
            Register {
                suffix,
                unit: unit_of(suffix),
                exponent: 0,
                value: opening.add(suffix, energy),
            }
        };
        spec.suffixes().iter().map(one).collect()
    }

    /// Net active power at `time`, which is the present: of the first element, and of the others.
    pub(super) fn watts(&self, time: Timestamp) -> [i64; 2] {
        let mut watts = [0; 2];
        if self.history.supply.is_off() {
            return watts;
        }
        let (day, step) = step_of(time);
        for &suffix in self.spec.suffixes() {
            let sign = i64::from(is_active(suffix, Flow::Consumed))
                - i64::from(is_active(suffix, Flow::Generated));
            let circuit = Circuit::new(self.key, self.spec, suffix);
            let mut energy = Circuit { hot_water: None, ..circuit }.steps(day)[step];
            if circuit.hot_water.is_some() && !self.history.hot_water.is_off() {
                let mut owed = self.opening(day).owed_wh;
                self.measure(circuit, day, step, &mut owed);
                let wanted = Circuit { general: None, ..circuit }.steps(day)[step];
                energy += if owed > 0 { wanted.max(ELEMENT_WH) } else { wanted };
            }
            watts[usize::from(suffix.element() > 1)] += sign * i64::from(energy * STEPS_PER_HOUR);
        }
        watts
    }

    /// What [`History::settle`] should keep, if a day has finished since it last did.
    pub(super) fn to_settle(self, oldest: Day, yesterday: Day) -> Option<[Opening; 2]> {
        let history = self.history;
        let oldest = oldest.max(history.since);
        let settled = history.openings.last().map_or(oldest, |opening| opening.day.max(oldest));
        (settled < yesterday).then(|| [self.opening(oldest), self.opening(yesterday)])
    }

    fn spec_on(&self, day: Day) -> &Spec {
        let former = self.history.former_specs.iter().find(|(until, _)| day < *until);
        former.map_or(self.spec, |(_, spec)| spec)
    }

    fn opening(&self, day: Day) -> Opening {
        let kept = self.history.openings.iter().rev().find(|opening| opening.day <= day);
        let mut opening = kept.cloned().unwrap_or_else(|| {
            let day = day.min(self.history.since).max(self.installed);
            let spec = self.spec_on(day - 1);
            let register = |&suffix: &Suffix| {
                (suffix, Circuit::new(self.key, spec, suffix).between(self.installed, day))
            };
            Opening { day, registers: spec.suffixes().iter().map(register).collect(), owed_wh: 0 }
        });
        while opening.day < day {
            let (day, spec) = (opening.day, self.spec_on(opening.day));
            let quiet = opening.owed_wh == 0 && self.history.hot_water.during(day).next().is_none();
            for &suffix in spec.suffixes() {
                let circuit = Circuit::new(self.key, spec, suffix);
                let energy = match quiet {
                    true => circuit.between(day, day + 1),
                    false => sum(&self.measure(circuit, day, STEPS, &mut opening.owed_wh)),
                };
                opening.add(suffix, energy);
            }
            opening.day = day + 1;
        }
        opening
    }

    /// What flowed in the first `count` steps of the day, given what was off.
    fn measure(&self, circuit: Circuit, day: Day, count: usize, owed_wh: &mut u32) -> Steps {
        let part = |energy: u32, on_ms: i64| (i64::from(energy) * on_ms / STEP_MS) as u32;
        let mut steps = Circuit { hot_water: None, ..circuit }.steps(day);
        for (energy, on_ms) in steps.iter_mut().zip(self.history.supply.on_ms(day)) {
            *energy = part(*energy, on_ms);
        }
        if circuit.hot_water.is_some() {
            let wanted = Circuit { general: None, ..circuit }.steps(day);
            let on_ms = self.history.hot_water.on_ms(day);
            for step in 0..count {
                let due = (*owed_wh + wanted[step]).min(TANK_WH);
                let heated = due.min(part(wanted[step].max(ELEMENT_WH), on_ms[step]));
                steps[step] += heated;
                *owed_wh = due - heated;
            }
        }
        steps[count..].fill(0);
        steps
    }
}

fn sum(steps: &Steps) -> u64 {
    steps.iter().sum::<u32>().into()
}

fn step_of(time: Timestamp) -> (Day, usize) {
    let since_midnight: Span = time - time.day().start();
    (time.day(), (since_midnight.as_millis() / STEP_MS) as usize)
}
