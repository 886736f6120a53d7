//! What no setting changes in a simulated meter, and the factory values of some that do.

use smms_model::Span;

/// Finished days that a meter holds: the least that 7.1.1 d iii allows.
pub const DAYS_HELD: i32 = 35;
/// Entries that each log holds (7.10.1 f).
pub const LOG_ENTRIES: usize = 100;
/// Clocks start up to this far out either way: well within the 20 s of 7.5.
pub const MAX_CLOCK_OFFSET: Span = Span::seconds(2);
/// A clock gains or loses up to this much a day, as a good crystal does.
pub const MAX_DAILY_DRIFT: Span = Span::millis(500);

/// The factory value of a switch's `max-delay`.
pub const MAX_SWITCH_DELAY: Span = Span::minutes(10);
/// The factory value of a switch's `cycle-delay`.
pub const MAX_CYCLING_DELAY: Span = Span::minutes(15);
/// The factory value of a switch's `cycle-on` and `cycle-off`.
pub const CYCLE_PHASE: Span = Span::minutes(15);
/// The factory value of `supply.arm-timeout`.
pub const ARM_TIMEOUT: Span = Span::hours(8);
/// The factory value of `supply.monitor-power`.
pub const MONITOR_WATTS: i64 = 2000;
/// The factory value of `supply.monitor-trip-after`.
pub const MONITOR_TRIP_AFTER: Span = Span::seconds(10);
/// The factory value of `supply.monitor-period`.
pub const MONITOR_PERIOD: Span = Span::seconds(60);

#[cfg(test)]
mod tests {
    use smms_model::{Setting, Settings, Switch, SwitchSetting::*};

    use super::*;

    #[test]
    fn the_factory_values_are_those_of_the_table() {
        let (factory, of) = (Settings::new(), |it| Setting::of_switch(Switch::Contactor, it));
        for (setting, span) in [
            (of(MaxDelay), MAX_SWITCH_DELAY),
            (of(CycleDelay), MAX_CYCLING_DELAY),
            (of(CycleOn), CYCLE_PHASE),
            (of(CycleOff), CYCLE_PHASE),
            (Setting::ARM_TIMEOUT, ARM_TIMEOUT),
            (Setting::MONITOR_TRIP_AFTER, MONITOR_TRIP_AFTER),
            (Setting::MONITOR_PERIOD, MONITOR_PERIOD),
        ] {
            assert_eq!(factory.span(setting), span, "{setting}");
        }
        assert_eq!(factory.number(Setting::MONITOR_POWER) as i64, MONITOR_WATTS);
    }
}
