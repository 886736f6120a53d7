//! What each function of a meter is given to decide by, and where it leaves its results.

use smms_model::{Occurrence, Setting, Settings, Span, Spec, Timestamp};

use super::clock::Clock;
use crate::chance::{MeterKey, Trait, below, mix};

pub(super) struct Moment<'a> {
    /// The true time.
    pub(super) now: Timestamp,
    pub(super) clock: Clock,
    pub(super) key: MeterKey,
    pub(super) spec: &'a Spec,
    pub(super) settings: &'a Settings,
    /// To be logged, in order.
    pub(super) events: Vec<Occurrence>,
    /// The soonest true time at which a function asked to look again.
    pub(super) wake: Option<Timestamp>,
}

impl Moment<'_> {
    /// What the meter's clock shows.
    pub(super) fn shown(&self) -> Timestamp {
        self.clock.shows(self.now)
    }

    pub(super) fn wake_at(&mut self, time: Timestamp) {
        let time = time.max(self.now + Span::millis(1));
        self.wake = Some(self.wake.map_or(time, |wake| wake.min(time)));
    }

    pub(super) fn wake_when_shown(&mut self, shown: Timestamp) {
        self.wake_at(self.clock.when(shown));
    }

    /// Whether `time` has come. If not, the meter will look again then.
    pub(super) fn reached(&mut self, time: Timestamp) -> bool {
        if self.now < time {
            self.wake_at(time);
        }
        time <= self.now
    }

    /// Whole seconds from `least` to `most`, all equally likely. The same `salt` repeats a draw.
    pub(super) fn draw(&self, of: Trait, salt: u64, least: Span, most: Span) -> Span {
        let choices = (most.as_millis() - least.as_millis()).max(0) as u64 / 1000 + 1;
        least + Span::seconds(below(mix(self.key.bits(of), salt), choices) as i64)
    }

    /// The start and end, by the meter's clock, of a daily window that is open now.
    pub(super) fn window(&mut self, [start, duration]: [Setting; 2]) -> Option<[Timestamp; 2]> {
        let shown = self.shown();
        let today = shown.day().start() + self.settings.span(start);
        let opened = if today <= shown { today } else { today - Span::days(1) };
        let closes = opened + self.settings.span(duration);
        let is_open = shown < closes;
        self.wake_when_shown(if is_open { closes } else { opened + Span::days(1) });
        is_open.then_some([opened, closes])
    }
}
