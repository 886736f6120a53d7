//! The controlled-load contactor, or a relay (7.6). With no override it is on.

use smms_model::{HeldOverride, LoadReturn, Span, Switch, SwitchAction, SwitchStatus, Timestamp};

use super::settings::{CYCLE_PHASE, MAX_CYCLING_DELAY, MAX_SWITCH_DELAY};
use crate::chance::{MeterKey, Trait};

#[derive(Clone, Copy, Debug)]
enum Move {
    On,
    Off,
    Cycle,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct LoadSwitch {
    pub(super) status: SwitchStatus,
    next: Option<(Timestamp, Move)>,
}

/// Whole seconds, and the same every time (7.6.1.1.2 a ii).
fn delay(key: MeterKey, of: Trait, most: Span) -> Span {
    Span::seconds(key.dice(of).below(most.as_millis().unsigned_abs() / 1000 + 1) as i64)
}

impl LoadSwitch {
    pub(super) const fn new(switch: Switch) -> Self {
        Self { status: SwitchStatus { switch, on: true, held_override: None }, next: None }
    }

    /// Overwrites the override (7.6.1.3.2 a iii). Returns whether it differs from the one held.
    pub(super) fn start(&mut self, key: MeterKey, from: Timestamp, held: HeldOverride) -> bool {
        if self.status.held_override == Some(held) {
            return false;
        }
        let later = from + delay(key, Trait::SwitchDelay, MAX_SWITCH_DELAY);
        self.status.held_override = Some(held);
        self.next = Some(match held.action {
            SwitchAction::On | SwitchAction::StopCycling => (from, Move::On),
            SwitchAction::Off => (from, Move::Off),
            SwitchAction::DelayedOn => (later, Move::On),
            SwitchAction::DelayedOff => (later, Move::Off),
            SwitchAction::StartCycling => {
                (from + delay(key, Trait::CyclingDelay, MAX_CYCLING_DELAY), Move::Cycle)
            }
        });
        true
    }

    /// Terminates the override (7.6.1.3.2 a i b). Returns whether one was held.
    pub(super) fn end(&mut self, key: MeterKey, now: Timestamp, load_return: LoadReturn) -> bool {
        let held = self.status.held_override.take();
        match (load_return, held) {
            (LoadReturn::Immediate, _) => self.next = Some((now, Move::On)),
            (LoadReturn::RandomDelay, Some(held)) => {
                let later = now + delay(key, Trait::SwitchDelay, MAX_SWITCH_DELAY);
                self.next = Some((later.min(held.until), Move::On));
            }
            (LoadReturn::RandomDelay, None) => {}
        }
        held.is_some()
    }

    /// Does what is due by `now`.
    pub(super) fn tick(&mut self, now: Timestamp) {
        if self.status.held_override.is_some_and(|held| held.until <= now) {
            *self = Self::new(self.status.switch);
        }
        match self.next.take_if(|(time, _)| *time <= now) {
            Some((_, Move::On)) => self.status.on = true,
            Some((_, Move::Off)) => self.status.on = false,
            Some((time, Move::Cycle)) => {
                self.status.on = !self.status.on;
                self.next = Some((time + CYCLE_PHASE, Move::Cycle));
            }
            None => {}
        }
    }

    pub(super) fn next_tick(&self) -> Option<Timestamp> {
        let ends = self.status.held_override.map(|held| held.until);
        [ends, self.next.map(|(time, _)| time)].into_iter().flatten().min()
    }
}
