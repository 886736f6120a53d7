//! The controlled-load contactor, or a relay, and the hierarchy of its modes (7.6.1 e).

mod frequency;
mod motion;
mod schedule;

use frequency::Shedding;
use motion::{Motion, Timing};
use schedule::Schedule;
use smms_model::{
    Flow, HeldOverride, LoadCause, LoadReturn, Occurrence, Setting, Span, Switch, SwitchSetting,
    SwitchStatus, Timestamp,
};

use super::{
    allowance::{Allowance, Terms},
    mains::Mains,
    moment::Moment,
};

/// An override's hold on the switch. After a terminate it lasts out the random delay.
#[derive(Debug)]
struct Hold {
    from: Timestamp,
    until: Timestamp,
    motion: Motion,
}

#[derive(Debug)]
pub(super) struct LoadSwitch {
    pub(super) status: SwitchStatus,
    /// Until when a loss of supply holds it. `Timestamp::MAX` while the outage lasts.
    dropped_until: Option<Timestamp>,
    shedding: Shedding,
    boost_until: Option<Timestamp>,
    hold: Option<Hold>,
    pub(super) demand: Option<Allowance>,
    /// Whether this period's excess of demand has been logged.
    demand_exceeded: bool,
    schedule: Option<Schedule>,
}

impl LoadSwitch {
    pub(super) const fn new(switch: Switch) -> Self {
        Self {
            status: SwitchStatus { switch, on: true, held_override: None },
            dropped_until: None,
            shedding: Shedding::No,
            boost_until: None,
            hold: None,
            demand: None,
            demand_exceeded: false,
            schedule: None,
        }
    }

    /// Overwrites the override (7.6.1.3.2 a iii), unless it is the one held.
    pub(super) fn start(
        &mut self,
        due: Timestamp,
        held: HeldOverride,
        mains: &Mains,
        at: &mut Moment,
    ) {
        if self.status.held_override.replace(held) == Some(held) {
            return;
        }
        let (switch, begins) = (self.status.switch, at.now.max(due));
        let mut motion = Motion::resting(self.status.on);
        motion.begin(begins, held.action, Timing::new(switch, mains.power_ups, at));
        let from = self.hold.as_ref().map_or(begins, |earlier| earlier.from.min(begins));
        self.hold = Some(Hold { from, until: held.until, motion });
        at.events.push(Occurrence::OverrideStarted { switch, held });
    }

    /// Terminates the override (7.6.1.3.2 a i b).
    pub(super) fn end(&mut self, load_return: LoadReturn, mains: &Mains, at: &mut Moment) {
        let (switch, was_held) = (self.status.switch, self.status.held_override.take().is_some());
        self.hold.take_if(|hold| load_return == LoadReturn::Immediate || at.now < hold.from);
        if let Some(hold) = self.hold.as_mut().filter(|_| was_held) {
            hold.until = hold.until.min(at.now + Timing::new(switch, mains.power_ups, at).delay);
            hold.motion = Motion::resting(hold.motion.on);
        }
        at.events.extend(was_held.then_some(Occurrence::OverrideEnded { switch }));
    }

    /// The customer presses the boost button (7.6.1.5 c). Returns whether that did anything.
    pub(super) fn press_boost(&mut self, emergency: bool, at: &mut Moment) -> bool {
        let cause = match self.boost_until {
            None if self.may_boost(emergency, at) => {
                let duration = at.settings.span(self.setting(SwitchSetting::BoostDuration));
                self.boost_until = Some(at.now + duration);
                LoadCause::BoostStarted
            }
            Some(_) if self.is_set(SwitchSetting::BoostCancellable, at) => {
                self.boost_until = None;
                LoadCause::BoostEnded
            }
            _ => return false,
        };
        self.note(cause, at);
        true
    }

    /// 7.6.1.4.1 a ii. Nothing else moves it until the supply is back.
    pub(super) fn lose_power(&mut self, at: &Moment) {
        self.shedding.lose_power();
        (self.demand, self.schedule) = (None, None);
        if self.is_set(SwitchSetting::LossEnabled, at) {
            self.dropped_until = Some(Timestamp::MAX);
            self.status.on = self.is_set(SwitchSetting::LossPosition, at);
        }
    }

    /// After a change of settings or of the clock.
    pub(super) fn reread_schedule(&mut self) {
        self.schedule = None;
    }

    /// Brings every mode up to the present, and takes the position of the highest.
    pub(super) fn follow(&mut self, mains: &Mains, emergency: bool, at: &mut Moment) {
        let switch = self.status.switch;
        let timing = Timing::new(switch, mains.power_ups, at);
        let dropped = self.follow_loss(timing.delay, at);
        let shed = self.shedding.follow(switch, mains.millihertz(), timing.delay, at);
        let boosted = self.follow_boost(emergency, at);
        let overridden = self.follow_override(timing, at);
        let limited = self.follow_demand(emergency, at);
        let scheduled = Schedule::follow(&mut self.schedule, switch, timing, at);
        let position = |holds: bool, setting| holds.then(|| self.is_set(setting, at));
        let boost = position(boosted, SwitchSetting::BoostPosition);
        self.status.on = position(dropped, SwitchSetting::LossPosition)
            .or(position(shed, SwitchSetting::FrequencyPosition))
            .or(boost.filter(|_| self.is_set(SwitchSetting::BoostPrimacy, at)))
            .or(overridden)
            .or(position(limited, SwitchSetting::DemandPosition))
            .or(boost)
            .unwrap_or(scheduled);
    }

    fn follow_loss(&mut self, delay: Span, at: &mut Moment) -> bool {
        if self.dropped_until == Some(Timestamp::MAX) {
            self.dropped_until = Some(at.now + delay);
        }
        let enabled = self.is_set(SwitchSetting::LossEnabled, at);
        self.dropped_until.take_if(|until| !enabled || at.reached(*until));
        self.dropped_until.is_some()
    }

    fn follow_boost(&mut self, emergency: bool, at: &mut Moment) -> bool {
        if self.boost_until.is_some() && !self.may_boost(emergency, at) {
            self.boost_until = None;
            self.note(LoadCause::BoostEnded, at);
        }
        self.boost_until.take_if(|until| at.reached(*until));
        self.boost_until.is_some()
    }

    fn follow_override(&mut self, timing: Timing, at: &mut Moment) -> Option<bool> {
        if self.hold.take_if(|hold| at.reached(hold.until)).is_some() {
            self.status.held_override = None;
        }
        let hold = self.hold.as_mut().filter(|hold| at.reached(hold.from))?;
        hold.motion.run_to(at.now, timing);
        if let Some(time) = hold.motion.next() {
            at.wake_at(time);
        }
        Some(hold.motion.on)
    }

    /// 7.6.1.4.3 b.
    fn follow_demand(&mut self, emergency: bool, at: &mut Moment) -> bool {
        let window = if emergency && self.is_set(SwitchSetting::DemandInEmergency, at) {
            Some(None)
        } else if self.is_set(SwitchSetting::DemandEnabled, at) {
            let daily = [SwitchSetting::DemandStart, SwitchSetting::DemandDuration];
            at.window(daily.map(|it| self.setting(it))).map(Some)
        } else {
            None
        };
        let terms = window.map(|window| Terms {
            flow: Flow::Consumed,
            watt_hours: at.settings.number(self.setting(SwitchSetting::DemandEnergy)),
            period: at.settings.span(self.setting(SwitchSetting::DemandPeriod)),
            window,
        });
        // Periods count from the start of the window, whenever the meter joins it.
        Allowance::follow(&mut self.demand, terms, at, |at, terms| {
            let elapsed = terms.window.map_or(0, |[opened, _]| (at.shown() - opened).as_millis());
            Span::millis(terms.period.as_millis() - elapsed % terms.period.as_millis())
        });
        let exceeded = self.demand.is_some_and(|it| it.is_exceeded());
        if !std::mem::replace(&mut self.demand_exceeded, exceeded) && exceeded {
            self.note(LoadCause::DemandLimit, at);
        }
        exceeded
    }

    /// 7.6.1.5 d and f.
    fn may_boost(&self, emergency: bool, at: &Moment) -> bool {
        self.is_set(SwitchSetting::BoostEnabled, at)
            && !(emergency && self.is_set(SwitchSetting::BoostOffInEmergency, at))
    }

    const fn setting(&self, setting: SwitchSetting) -> Setting {
        Setting::of_switch(self.status.switch, setting)
    }

    fn is_set(&self, setting: SwitchSetting, at: &Moment) -> bool {
        at.settings.is_on(self.setting(setting))
    }

    fn note(&self, cause: LoadCause, at: &mut Moment) {
        at.events.push(Occurrence::LoadSwitched { switch: self.status.switch, cause });
    }
}
