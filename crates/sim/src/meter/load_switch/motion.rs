//! The six load switch actions, with their random delays and cycling (7.6.1.1).

use smms_model::{Setting, Span, Switch, SwitchAction, SwitchSetting, Timestamp};

use super::super::moment::Moment;
use crate::chance::{Trait, mix};

/// The times that a switch's actions take.
#[derive(Clone, Copy, Debug)]
pub(super) struct Timing {
    /// The one recorded delay of 7.6.1.1.2 a ii.
    pub(super) delay: Span,
    cycle_delay: Span,
    cycle_on: Span,
    cycle_off: Span,
}

impl Timing {
    /// The delays stay the same until the meter is powered up again, or their bounds change.
    pub(super) fn new(switch: Switch, power_ups: u32, at: &Moment) -> Self {
        let span = |setting| at.settings.span(Setting::of_switch(switch, setting));
        let draw = |of, least: Span, most: Span| {
            let parts = [power_ups.into(), least.as_millis() as u64, most.as_millis() as u64];
            at.draw(of, parts.into_iter().fold(switch as u64, mix), least, most)
        };
        let [least, most] = [SwitchSetting::MinDelay, SwitchSetting::MaxDelay].map(span);
        Self {
            delay: draw(Trait::SwitchDelay, least, most),
            cycle_delay: draw(Trait::CyclingDelay, Span::ZERO, span(SwitchSetting::CycleDelay)),
            cycle_on: span(SwitchSetting::CycleOn),
            cycle_off: span(SwitchSetting::CycleOff),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Move {
    To(bool),
    Cycle,
}

/// Where a series of actions puts a switch.
#[derive(Clone, Debug)]
pub(super) struct Motion {
    pub(super) on: bool,
    /// Ascending. Delayed actions queue, so that a delay longer than the gap between two of
    /// them shifts both and loses neither (7.6.1.1.2 a ii).
    coming: Vec<(Timestamp, Move)>,
}

impl Motion {
    pub(super) const fn resting(on: bool) -> Self {
        Self { on, coming: Vec::new() }
    }

    pub(super) fn begin(&mut self, time: Timestamp, action: SwitchAction, timing: Timing) {
        let (delay, next) = match action {
            SwitchAction::On | SwitchAction::StopCycling => (Span::ZERO, Move::To(true)),
            SwitchAction::Off => (Span::ZERO, Move::To(false)),
            SwitchAction::DelayedOn => (timing.delay, Move::To(true)),
            SwitchAction::DelayedOff => (timing.delay, Move::To(false)),
            SwitchAction::StartCycling => (timing.cycle_delay, Move::Cycle),
        };
        if !matches!(action, SwitchAction::DelayedOn | SwitchAction::DelayedOff) {
            self.coming.clear();
        }
        self.plan(time + delay, next);
    }

    pub(super) fn run_to(&mut self, now: Timestamp, timing: Timing) {
        while self.next().is_some_and(|time| time <= now) {
            match self.coming.remove(0) {
                (_, Move::To(on)) => {
                    self.on = on;
                    self.coming.retain(|it| it.1 != Move::Cycle);
                }
                (time, Move::Cycle) => {
                    self.on = !self.on;
                    let phase = if self.on { timing.cycle_on } else { timing.cycle_off };
                    self.plan(time + phase, Move::Cycle);
                }
            }
        }
    }

    pub(super) fn next(&self) -> Option<Timestamp> {
        self.coming.first().map(|it| it.0)
    }

    fn plan(&mut self, time: Timestamp, next: Move) {
        self.coming.insert(self.coming.partition_point(|it| it.0 <= time), (time, next));
    }
}
