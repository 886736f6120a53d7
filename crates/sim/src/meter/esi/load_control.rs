//! Priority overrides (7.9.1.3.3), and what a schedule asks for at a given time (7.9.1.3.1).

use smms_model::{
    LoadReturn, Span, Timestamp,
    han::{HanSchedule, HeldHanOverride, ScheduleEntry, ScheduleNumber},
};

/// A week of empty days, with all twelve special dates among them.
const DAYS_SEARCHED: i32 = 7 + 12;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Override {
    pub(super) held: HeldHanOverride,
    from: Timestamp,
    random_delay: bool,
    ended: Option<(Timestamp, LoadReturn)>,
}

impl Override {
    pub(super) const fn was_ended(&self) -> bool {
        self.ended.is_some()
    }

    /// Whether it governs a device whose random delay is `delay`.
    pub(super) fn governs(&self, now: Timestamp, delay: Span) -> bool {
        let start = if self.random_delay { self.from + delay } else { self.from };
        let end = match self.ended {
            None => self.held.until,
            Some((time, LoadReturn::RandomDelay)) if start <= time => time + delay,
            // One that is ended before it starts never starts (7.9.1.3.3 a ii b 1).
            Some((time, _)) => time,
        };
        start <= now && now < end.min(self.held.until)
    }
}

/// At most one for each schedule. An ended one stays while devices may be returning from it.
#[derive(Debug, Default)]
pub(super) struct Overrides(Vec<Override>);

impl Overrides {
    /// Returns whether it differs from the one held.
    pub(super) fn start(
        &mut self,
        from: Timestamp,
        held: HeldHanOverride,
        random_delay: bool,
    ) -> bool {
        let new = match self.of(held.schedule).filter(|it| !it.was_ended()) {
            Some(running) if running.held == held => return false,
            // Making an override longer must not let the load come back for a new delay.
            Some(running) if running.held.action == held.action && random_delay => {
                Override { held, ..running }
            }
            _ => Override { held, from, random_delay, ended: None },
        };
        self.0.retain(|other| other.held.schedule != held.schedule);
        self.0.reserve_exact(1);
        self.0.push(new);
        true
    }

    /// Returns whether one was held. Ending it again can only cut the random delay short.
    pub(super) fn end(
        &mut self,
        now: Timestamp,
        schedule: ScheduleNumber,
        load_return: LoadReturn,
    ) -> bool {
        let Some(it) = self.0.iter_mut().find(|it| it.held.schedule == schedule) else {
            return false;
        };
        let was_held = !it.was_ended();
        if was_held || load_return == LoadReturn::Immediate {
            it.ended = Some((it.ended.map_or(now, |(time, _)| time), load_return));
        }
        was_held
    }

    pub(super) fn forget_finished(&mut self, now: Timestamp) {
        self.0.retain(|it| now < it.held.until);
    }

    pub(super) fn of(&self, schedule: ScheduleNumber) -> Option<Override> {
        self.0.iter().find(|it| it.held.schedule == schedule).copied()
    }

    pub(super) fn held(&self, now: Timestamp) -> impl Iterator<Item = HeldHanOverride> {
        self.0.iter().filter(move |it| !it.was_ended() && now < it.held.until).map(|it| it.held)
    }
}

/// The last entry whose time has come, which may be an earlier day's.
pub(super) fn entry_in_force(schedule: &HanSchedule, time: Timestamp) -> Option<ScheduleEntry> {
    (0..=DAYS_SEARCHED).map(|back| time.day() - back).find_map(|day| {
        schedule.plan(day).entries().iter().rfind(|entry| entry.time.on(day) <= time).copied()
    })
}
