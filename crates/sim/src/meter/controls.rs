//! All that a meter does by itself, brought up to the present in one pass.
//!
//! Between two passes nothing switches and the power is steady. So a pass can count the energy
//! since the last exactly, and work out when the next is needed: no meter ticks by the second.

use std::sync::Arc;

use smms_model::{
    Actuator, Day, Flow, Occurrence, Signal, SupplyAction, SupplyCause, Switch, Timestamp,
};

use super::{
    Activity, Meter,
    allowance::Allowance,
    capacity::Limits,
    load_switch::LoadSwitch,
    mains::Mains,
    metering::{Metering, Power, next_step},
    moment::Moment,
    supply::Supply,
};
use crate::{Movement, load::is_active, record::Record};

#[derive(Debug, Default)]
pub(super) struct Controls {
    pub(super) mains: Mains,
    pub(super) supply: Supply,
    pub(super) limits: Limits,
    /// Those that have had an override or a setting. The others are on.
    switches: Vec<LoadSwitch>,
    /// Consumed, and generated, beyond the site's habits.
    pub(super) extra_watts: [u32; 2],
    /// The last day on which it found generation that it does not store.
    generation_found: Option<Day>,
    /// The last pass, and the power since then if anything counts it.
    passed: Timestamp,
    power: Power,
    pub(super) next_pass: Option<Timestamp>,
}

impl Controls {
    pub(super) fn switch(&self, switch: Switch) -> Option<&LoadSwitch> {
        self.switches.iter().find(|it| it.status.switch == switch)
    }

    /// The switch, and the mains that its delays depend on.
    pub(super) fn switch_mut(&mut self, switch: Switch) -> (&mut LoadSwitch, &Mains) {
        let index = self.switches.partition_point(|it| it.status.switch < switch);
        if self.switch(switch).is_none() {
            self.switches.reserve_exact(1);
            self.switches.insert(index, LoadSwitch::new(switch));
        }
        (&mut self.switches[index], &self.mains)
    }

    pub(super) fn reread_schedules(&mut self) {
        self.switches.iter_mut().for_each(LoadSwitch::reread_schedule);
    }

    pub(super) fn switch_supply(
        &mut self,
        action: SupplyAction,
        cause: SupplyCause,
        at: &mut Moment,
    ) {
        self.supply.obey(action, cause, at);
        if self.supply.state().is_on() {
            self.limits.forgive();
        }
    }

    /// Returns whether any switch took notice.
    pub(super) fn press_boost(&mut self, at: &mut Moment) -> bool {
        let (emergency, mut any) = (self.limits.emergency.is_some(), false);
        for switch in &mut self.switches {
            any |= switch.press_boost(emergency, at);
        }
        any
    }

    pub(super) fn lose_power(&mut self, at: &mut Moment) {
        at.events.push(Occurrence::Signal(Signal::SupplyLost));
        self.mains.lose_power(at.now);
        self.limits.counting.clear();
        self.supply.lose_power(at);
        self.switches.iter_mut().for_each(|switch| switch.lose_power(at));
    }

    pub(super) fn regain_power(&mut self, at: &mut Moment) {
        let Some(since) = self.mains.out_since.take() else { return };
        at.events.push(Occurrence::Signal(Signal::SupplyRestored));
        self.mains.power_ups += 1;
        self.supply.regain_power(at.now - since, at);
    }

    /// The supply contactor, then each switch.
    fn positions(&self) -> [(Actuator, bool); 5] {
        std::array::from_fn(|index| match index.checked_sub(1).map(|index| Switch::ALL[index]) {
            None => (Actuator::Supply, self.supply.state().is_on()),
            Some(switch) => (Actuator::Switch(switch), self.is_on(switch)),
        })
    }

    fn is_on(&self, switch: Switch) -> bool {
        self.switch(switch).is_none_or(|it| it.status.on)
    }

    fn allowances(&mut self) -> impl Iterator<Item = &mut Allowance> {
        let demands = self.switches.iter_mut().filter_map(|switch| switch.demand.as_mut());
        self.limits.counting.iter_mut().map(|it| &mut it.1).chain(demands)
    }

    /// Counts what has flowed since the last pass.
    fn count(&mut self, at: &Moment) {
        let elapsed = at.now - std::mem::replace(&mut self.passed, at.now);
        let power = std::mem::take(&mut self.power);
        self.allowances().for_each(|allowance| allowance.count(power, elapsed));
        self.supply.count(power, elapsed, at);
    }

    fn follow(&mut self, at: &mut Moment) {
        self.mains.follow(at);
        self.limits.follow(at);
        self.supply.follow(self.limits.exceeded(at), at);
        for switch in at.settings.iter().filter_map(|(setting, _)| setting.switch()) {
            if at.spec.switches().contains(switch) {
                self.switch_mut(switch);
            }
        }
        for switch in &mut self.switches {
            switch.follow(&self.mains, self.limits.emergency.is_some(), at);
        }
    }

    /// Measures the power, if anything depends on it, and asks for a pass when that next matters.
    fn foresee(&mut self, metering: Metering, time: Timestamp, at: &mut Moment) {
        let watching = self.watches_generation(at);
        let counting =
            self.allowances().next().is_some() || matches!(self.supply, Supply::Monitoring { .. });
        if !(counting || watching) || !self.supply.state().is_on() {
            return;
        }
        let power = metering.power(time);
        self.power = power;
        self.allowances().for_each(|allowance| allowance.foresee(power, at));
        self.supply.foresee(power, at);
        at.wake_when_shown(next_step(time));
        if watching && power.generated > 0 {
            self.generation_found = Some(at.shown().day());
            at.events.push(Occurrence::Signal(Signal::GenerationDetected));
        }
    }

    /// Whether it could find generation that it does not store (7.10.1 j iii). Once a day is
    /// enough to say so.
    fn watches_generation(&self, at: &mut Moment) -> bool {
        let stored = |&suffix| at.settings.stores_channel(at.spec.configuration(), suffix);
        let mut channels =
            at.spec.suffixes().iter().filter(|it| is_active(**it, Flow::Generated)).peekable();
        let unstored = match channels.peek() {
            Some(_) => !channels.any(stored),
            None => self.extra_watts[1] > 0,
        };
        let today = at.shown().day();
        if unstored {
            at.wake_when_shown(today.end());
        }
        unstored && self.generation_found != Some(today)
    }
}

impl Meter {
    /// Makes a change to the controls, and then a pass. Everything that switches goes this way.
    pub(super) fn act<T>(
        &mut self,
        now: Timestamp,
        record: &mut Record<Movement>,
        change: impl FnOnce(&mut Controls, &mut Moment) -> T,
    ) -> T {
        self.settle(now);
        self.take_up_due_settings(now);
        let (key, serial, installed) = (self.key, self.serial, self.installed);
        let (spec, time) = (&*Arc::clone(&self.spec), self.metering_time(now));
        let Activity { controls, programme, history, clock, .. } = self.activity(now);
        let (clock, settings) = (*clock, &programme.current);
        let mut at = Moment { now, clock, key, spec, settings, events: Vec::new(), wake: None };

        let before = controls.positions();
        controls.count(&at);
        let result = change(controls, &mut at);
        // What is taken out no longer holds anything off.
        controls.switches.retain(|it| spec.switches().contains(it.status.switch));
        let powered = controls.mains.out_since.is_none();
        if powered {
            controls.follow(&mut at);
        }
        for ((actuator, on), (_, was_on)) in controls.positions().into_iter().zip(before) {
            if on != was_on {
                record.note(Movement { time: now, serial, actuator, on });
            }
        }

        let supplied = powered && controls.supply.state().is_on();
        history.supply_off.set(time, (!supplied).into());
        history.hot_water_off.set(time, (!supplied || !controls.is_on(Switch::Contactor)).into());
        for (spells, watts) in history.extra_watts.iter_mut().zip(controls.extra_watts) {
            spells.set(time, if supplied { watts } else { 0 });
        }
        if powered {
            controls.foresee(Metering { key, installed, spec, history }, time, &mut at);
            programme.next_change().into_iter().for_each(|shown| at.wake_when_shown(shown));
        }
        controls.next_pass = at.wake;
        let events = at.events;
        events.into_iter().for_each(|occurrence| self.log(now, occurrence));
        self.tick_esi(now);
        result
    }

    /// A pass with no change.
    pub(super) fn pass(&mut self, now: Timestamp, record: &mut Record<Movement>) {
        self.act(now, record, |_, _| ());
    }
}
