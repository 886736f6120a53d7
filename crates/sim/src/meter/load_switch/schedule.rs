//! A switch's default and special-day schedules (7.6.1.2, 7.6.1.3.1), by the meter's clock.

use smms_model::{
    Day, ScheduleEntry, Setting, SettingValue, Settings, Span, Switch, SwitchAction,
    SwitchSetting::{self, Schedule1, Schedule2, Schedule2Days, SpecialDays, SpecialSchedule},
    Timestamp,
};

use super::{
    super::moment::Moment,
    motion::{Motion, Timing},
};

/// What stands in for an empty schedule.
const ON_ALL_DAY: &[ScheduleEntry] = &[ScheduleEntry { minute: 0, action: SwitchAction::On }];
/// A schedule is picked up from this many days back: one for the entry that is still in force,
/// and one more in case that entry's delay has not run out.
const DAYS_REPLAYED: i32 = 2;

#[derive(Debug)]
pub(super) struct Schedule {
    motion: Motion,
    /// Entries up to this time have begun.
    reached: Timestamp,
}

impl Schedule {
    /// Where the schedules put the switch now. An empty `slot` starts as if they had always run.
    pub(super) fn follow(
        slot: &mut Option<Self>,
        switch: Switch,
        timing: Timing,
        at: &mut Moment,
    ) -> bool {
        let (plan, shown) = (Plan { settings: at.settings, switch }, at.shown());
        if [Schedule1, Schedule2, SpecialSchedule].iter().all(|it| plan.entries(*it).is_empty()) {
            return true;
        }
        let it = slot.get_or_insert_with(|| Self {
            motion: Motion::resting(true),
            reached: (shown.day() - DAYS_REPLAYED).start() - Span::millis(1),
        });
        while let Some((time, action)) = plan.next_after(it.reached) {
            if time > shown {
                at.wake_when_shown(time);
                break;
            }
            it.motion.run_to(time, timing);
            it.motion.begin(time, action, timing);
            it.reached = time;
        }
        it.motion.run_to(shown, timing);
        if let Some(time) = it.motion.next() {
            at.wake_when_shown(time);
        }
        it.motion.on
    }
}

#[derive(Clone, Copy)]
struct Plan<'a> {
    settings: &'a Settings,
    switch: Switch,
}

impl<'a> Plan<'a> {
    fn value(self, setting: SwitchSetting) -> &'a SettingValue {
        self.settings.value(Setting::of_switch(self.switch, setting))
    }

    fn entries(self, schedule: SwitchSetting) -> &'a [ScheduleEntry] {
        match self.value(schedule) {
            SettingValue::Schedule(entries) => entries,
            _ => &[],
        }
    }

    fn on(self, day: Day) -> &'a [ScheduleEntry] {
        let weekday = day.date().weekday().to_monday_zero_offset();
        let entries = self.entries(match (self.value(SpecialDays), self.value(Schedule2Days)) {
            (SettingValue::Dates(days), _) if days.contains(&day) => SpecialSchedule,
            (_, SettingValue::Choices(days)) if days >> weekday & 1 == 1 => Schedule2,
            _ => Schedule1,
        });
        if entries.is_empty() { ON_ALL_DAY } else { entries }
    }

    fn next_after(self, time: Timestamp) -> Option<(Timestamp, SwitchAction)> {
        let timed = |day: Day| {
            self.on(day)
                .iter()
                .map(move |it| (day.start() + Span::minutes(it.minute.into()), it.action))
        };
        [time.day(), time.day() + 1].into_iter().flat_map(timed).find(|it| it.0 > time)
    }
}
