//! Schedules, and the events and buttons that move a contactor or relay (7.6).

use std::sync::Arc;

use smms_model::{LoadCause::*, SwitchAction::*, *};
use smms_sim::Stimulus;

use crate::{rig::*, story::*};

const HOUR: i64 = 3600;
const FIXED_DELAY: &str = "contactor.min-delay=5|contactor.max-delay=5";
const DEMAND: &str = "contactor.demand.energy=5|contactor.demand.period=30";

fn switched(cause: LoadCause) -> Occurrence {
    Occurrence::LoadSwitched { switch: Switch::Contactor, cause }
}

fn hertz(rig: &mut Rig, millihertz: u32, seconds: i64) {
    rig.cause(Stimulus::Frequency { millihertz });
    rig.wait(Span::seconds(seconds));
}

#[test]
fn a_schedule_is_picked_up_at_once_and_runs_by_the_meters_clock() {
    let mut rig = Rig::home("contactor.schedule-1=07:00 off, 22:00 on");
    rig.sim().set_clock_offset(serial(0), 60_000);
    rig.wait(Span::days(1));
    assert_eq!(rig.moves(), [(0, false), (10 * HOUR - 60, true), (19 * HOUR - 60, false)]);
    rig.set("contactor.schedule-1=none");
    assert_eq!(rig.moves(), [(24 * HOUR, true)]);
    assert_eq!(rig.collector.next_wake(), None);
}

#[test]
fn each_day_runs_the_schedule_of_its_type_unless_it_is_special() {
    // Today is a Wednesday.
    let mut rig = Rig::home(
        "contactor.schedule-1=13:00 off, 14:00 on|contactor.schedule-2=15:00 off, 16:00 on|\
         contactor.special-schedule=17:00 off, 18:00 on|contactor.schedule-2-days=thu fri|\
         contactor.special-days=2026-03-06",
    );
    rig.wait(Span::days(4));
    let offs = Vec::from_iter(rig.moves().iter().filter(|it| !it.1).map(|it| it.0 / HOUR));
    assert_eq!(offs, [1, 24 + 3, 48 + 5, 72 + 1]);
}

#[test]
fn a_long_delay_shifts_both_ends_so_that_the_time_off_stays_the_same() {
    let mut rig = Rig::home(
        "contactor.schedule-1=13:00 delayed-off, 13:30 delayed-on|\
         contactor.min-delay=60|contactor.max-delay=120",
    );
    rig.wait(Span::days(2));
    let moves = rig.moves();
    let off = moves[0].0;
    assert!((2 * HOUR..=3 * HOUR).contains(&off), "{off}");
    let next = off + 24 * HOUR;
    assert_eq!(moves, [(off, false), (off + 1800, true), (next, false), (next + 1800, true)]);

    rig.outage(Span::seconds(1));
    rig.wait(Span::days(1));
    assert_ne!(rig.moves()[0].0, off + 48 * HOUR, "powering up draws a new delay");
}

#[test]
fn cycling_from_off_starts_with_on_and_keeps_the_set_times() {
    let mut rig = Rig::home(
        "contactor.schedule-1=11:00 off, 13:00 start-cycling, 14:00 off|\
         contactor.cycle-delay=0|contactor.cycle-on=10|contactor.cycle-off=30",
    );
    rig.wait(Span::hours(6));
    let minutes = Vec::from_iter(rig.moves().iter().map(|it| (it.0 / 60, it.1)));
    assert_eq!(minutes, [(0, false), (60, true), (70, false), (100, true), (110, false)]);
}

#[test]
fn each_switch_has_its_own_settings() {
    let switches = [Switch::Contactor, Switch::Relay1, Switch::Relay2].into_iter().collect();
    let (three_phase, suffixes) = (Configuration::ThreePhase, vec!["E1".parse().unwrap()]);
    let spec = Spec::new(three_phase, switches, IntervalLength::Thirty, suffixes, None).unwrap();
    let mut rig = Rig::ideal(meters(1, &Arc::new(spec)));
    rig.set("relay1.schedule-1=00:00 off|relay2.boost.enabled=on|relay2.boost.position=off");
    let positions = |rig: &mut Rig| Vec::from_iter(rig.status().switches.iter().map(|it| it.on));
    assert_eq!(positions(&mut rig), [true, false, true]);
    rig.cause(Stimulus::BoostButton);
    assert_eq!(positions(&mut rig), [true, false, false]);
}

#[test]
fn an_override_gives_way_to_the_schedule_when_it_ends_and_not_to_on() {
    let mut rig = Rig::home("contactor.schedule-1=12:30 off, 22:00 on");
    rig.tell(0, start(On, 60));
    rig.wait(Span::hours(2));
    assert_eq!(rig.moves(), [(HOUR, false)]);
}

#[test]
fn a_terminate_before_the_start_cancels_an_override() {
    let mut rig = Rig::home("");
    let due = noon() + Span::hours(1);
    rig.answer(exchange(0, link::Task::Instruct { instruction: start(Off, 60), due }));
    let load_return = LoadReturn::RandomDelay;
    rig.tell(0, Instruction::EndOverride { switch: Switch::Contactor, load_return });
    rig.wait(Span::hours(3));
    assert_eq!(rig.moves(), []);
}

#[test]
fn a_loss_of_supply_holds_the_switch_until_the_delay_after_it() {
    let mut rig = Rig::home(FIXED_DELAY);
    rig.outage(Span::hours(1));
    assert_eq!(rig.moves(), []);
    rig.set("contactor.loss.enabled=on");
    rig.outage(Span::hours(1));
    rig.wait(Span::hours(1));
    assert_eq!(rig.moves(), [(HOUR, false), (2 * HOUR + 300, true)]);
}

#[test]
fn a_low_frequency_sheds_load_only_if_it_lasts_and_returns_it_after_the_delay() {
    let mut rig = Rig::home(&format!("{FIXED_DELAY}|contactor.frequency.enabled=on"));
    hertz(&mut rig, 48_900, 9);
    hertz(&mut rig, 49_000, 51);
    hertz(&mut rig, 48_900, 60);
    hertz(&mut rig, 50_000, 240);
    hertz(&mut rig, 48_900, 1);
    hertz(&mut rig, 50_000, HOUR);
    assert_eq!(rig.moves(), [(70, false), (361 + 300 + 300, true)]);
    let events = [(70, switched(UnderFrequency)), (661, switched(UnderFrequencyEnded))];
    assert_eq!(rig.timed(Log::QualityOfSupply), events);
}

#[test]
fn the_demand_limit_holds_the_switch_for_the_rest_of_each_period_in_its_window() {
    let window = "contactor.demand.start=13:00|contactor.demand.duration=60";
    let mut rig = Rig::home(&format!("{DEMAND}|{window}|contactor.demand.enabled=on"));
    rig.cause(Stimulus::ExtraLoad { watts: 60_000 });
    rig.wait(Span::hours(3));
    // The extra load alone takes 5 kWh in five minutes, and the house adds a little.
    let minutes = Vec::from_iter(rig.moves().iter().map(|it| (it.0 / 60, it.1)));
    assert_eq!(minutes, [(64, false), (90, true), (94, false), (120, true)]);
    assert_eq!(rig.entries(Log::QualityOfSupply), [switched(DemandLimit); 2]);
}

#[test]
fn an_emergency_limit_can_start_the_demand_limit_and_its_terminate_ends_it() {
    let mut rig = Rig::home(&format!("{DEMAND}|contactor.demand.in-emergency=on"));
    rig.cause(Stimulus::ExtraLoad { watts: 60_000 });
    rig.wait(Span::minutes(10));
    rig.tell(0, emergency(99_000, 30));
    rig.wait(Span::minutes(10));
    rig.tell(0, Instruction::EndEmergencyLimit);
    rig.wait(Span::hours(1));
    let minutes = Vec::from_iter(rig.moves().iter().map(|it| (it.0 / 60, it.1)));
    assert_eq!(minutes, [(14, false), (20, true)]);
}

#[test]
fn a_boost_lasts_its_time_and_a_second_press_ends_it_only_if_that_is_allowed() {
    let mut rig = Rig::home("contactor.schedule-1=00:00 off");
    assert!(!rig.cause(Stimulus::BoostButton));
    rig.set("contactor.boost.enabled=on|contactor.boost.duration=1.5");
    assert!(rig.cause(Stimulus::BoostButton));
    rig.wait(Span::minutes(1));
    assert!(rig.cause(Stimulus::BoostButton));
    rig.set("contactor.boost.cancellable=off");
    assert!(rig.cause(Stimulus::BoostButton) && !rig.cause(Stimulus::BoostButton));
    rig.wait(Span::hours(2));
    assert_eq!(rig.moves(), [(0, false), (0, true), (60, false), (60, true), (5460, false)]);
    let events = [BoostStarted, BoostEnded, BoostStarted].map(switched);
    assert_eq!(rig.entries(Log::QualityOfSupply), events);
}

#[test]
fn an_emergency_limit_ends_and_disables_boost_where_that_is_set() {
    let mut rig = Rig::home(
        "contactor.schedule-1=00:00 off|contactor.boost.enabled=on|\
         contactor.boost.off-in-emergency=on",
    );
    rig.cause(Stimulus::BoostButton);
    assert!(!rig.tell(0, emergency(99_000, 30)).status.switches[0].on);
    assert!(!rig.cause(Stimulus::BoostButton));
    rig.tell(0, Instruction::EndEmergencyLimit);
    assert!(rig.cause(Stimulus::BoostButton));
}

/// From the lowest mode to the highest, each wants the opposite of the one below.
#[test]
fn each_of_the_eight_modes_outranks_the_one_below() {
    let mut rig = Rig::home("contactor.schedule-1=00:00 off");
    let mut seen = Vec::new();
    let mut look = |rig: &mut Rig| seen.push(rig.status().switches[0].on);
    look(&mut rig);
    rig.set("contactor.special-days=2026-03-04|contactor.special-schedule=00:00 on");
    look(&mut rig);
    rig.set("contactor.boost.enabled=on|contactor.boost.position=off");
    rig.cause(Stimulus::BoostButton);
    look(&mut rig);
    rig.set(&format!("{DEMAND}|contactor.demand.start=12:00|contactor.demand.position=on"));
    rig.set("contactor.demand.enabled=on");
    rig.cause(Stimulus::ExtraLoad { watts: 60_000 });
    rig.wait(Span::minutes(5));
    look(&mut rig);
    rig.tell(0, start(Off, 60));
    look(&mut rig);
    rig.set("contactor.boost.position=on");
    assert!(!rig.status().switches[0].on, "without primacy, a boost is below the override");
    rig.set("contactor.boost.primacy=on");
    look(&mut rig);
    rig.set("contactor.frequency.enabled=on");
    hertz(&mut rig, 48_000, 10);
    look(&mut rig);
    rig.set(&format!("{FIXED_DELAY}|contactor.loss.enabled=on|contactor.loss.position=on"));
    rig.outage(Span::seconds(1));
    look(&mut rig);
    assert_eq!(seen, [false, true, false, true, false, true, false, true]);
}
