//! The supply contactor's settings, and what it does in an outage (7.7).

use smms_model::{SupplyAction::*, SupplyCause::*, SupplyState as State, *};
use smms_sim::Stimulus;

use crate::{rig::*, story::*};

const MONITOR: &str =
    "supply.monitor-power=15kW|supply.monitor-trip-after=30|supply.monitor-period=600";
const OPEN_ON_LOSS: &str = "supply.open-on-loss=on|supply.min-delay=100|supply.max-delay=200";

fn draw(rig: &mut Rig, watts: u32, seconds: i64) {
    rig.cause(Stimulus::ExtraLoad { watts });
    rig.wait(Span::seconds(seconds));
}

#[test]
fn the_monitor_trips_once_the_load_has_been_too_large_for_long_enough_in_all() {
    let mut rig = Rig::home(MONITOR);
    rig.tell(0, Instruction::Supply(Monitor));
    draw(&mut rig, 16_000, 20);
    draw(&mut rig, 0, 380);
    draw(&mut rig, 16_000, 600);
    assert_eq!(rig.timed(Log::QualityOfSupply)[1..], [(410, supply(State::Open, MonitorTripped))]);
}

#[test]
fn the_monitor_passes_a_load_that_comes_too_late() {
    let mut rig = Rig::home(MONITOR);
    rig.tell(0, Instruction::Supply(Monitor));
    draw(&mut rig, 0, 571);
    draw(&mut rig, 16_000, 600);
    assert_eq!(rig.timed(Log::QualityOfSupply)[1..], [(600, supply(State::Closed, MonitorPassed))]);
}

#[test]
fn arming_times_out_as_set_or_never() {
    let mut rig = Rig::home("supply.arm-timeout=2");
    rig.tell(0, Instruction::Supply(Arm));
    rig.wait(Span::hours(3));
    assert_eq!(rig.timed(Log::QualityOfSupply)[1..], [(7200, supply(State::Open, ArmTimedOut))]);
    rig.set("supply.arm-times-out=off");
    rig.tell(0, Instruction::Supply(Arm));
    rig.wait(Span::days(3));
    assert!(rig.cause(Stimulus::SupplyButton));
}

#[test]
fn a_technician_can_switch_the_supply_on_site() {
    let mut rig = Rig::home("");
    assert!(rig.cause(Stimulus::LocalSupply(Open)));
    assert_eq!(rig.log(0), [supply(State::Open, Local)]);
    assert!(!Rig::with("3ph-ct", "E1", "").cause(Stimulus::LocalSupply(Open)));
}

#[test]
fn the_contactor_closes_at_once_after_a_short_outage_and_later_after_a_long_one() {
    let mut rig = Rig::home("");
    rig.outage(Span::ZERO);
    assert_eq!(rig.moves(), [], "the option is off");
    rig.set(OPEN_ON_LOSS);
    rig.outage(Span::seconds(60));
    assert_eq!(rig.moves(), [(0, false), (60, true)]);
    rig.outage(Span::seconds(61));
    rig.wait(Span::hours(1));
    let moves = rig.moves();
    assert_eq!(moves, [(60, false), (moves[1].0, true)]);
    assert!((221..=321).contains(&moves[1].0), "{moves:?}");
}

#[test]
fn a_command_ends_the_delay_after_an_outage() {
    for (action, moves) in [(Close, &[(0, false), (90, true)][..]), (Open, &[(0, false)])] {
        let mut rig = Rig::home(OPEN_ON_LOSS);
        rig.outage(Span::seconds(90));
        rig.tell(0, Instruction::Supply(action));
        rig.wait(Span::hours(1));
        assert_eq!(rig.moves(), moves);
        assert_eq!(rig.entries(Log::QualityOfSupply)[3..], [supply(action.state(), Command)]);
    }
}

#[test]
fn after_an_outage_arming_and_monitoring_start_again_and_an_open_supply_stays_open() {
    for (action, last) in [
        (Arm, (86_400 + 8 * 3600, supply(State::Open, ArmTimedOut))),
        (Monitor, (86_400 + 600, supply(State::Closed, MonitorPassed))),
        (Open, (86_400, Occurrence::Signal(Signal::SupplyRestored))),
    ] {
        let mut rig = Rig::home(&format!("{OPEN_ON_LOSS}|{MONITOR}"));
        rig.tell(0, Instruction::Supply(action));
        rig.outage(Span::days(1));
        rig.wait(Span::days(1));
        assert_eq!(rig.timed(Log::QualityOfSupply).last(), Some(&last));
    }
}

#[test]
fn an_outage_ends_an_exceeded_limit_as_if_the_supply_had_been_on() {
    let mut rig = Rig::home(
        "limit.network-consumed.enabled=on|limit.network-consumed.energy=1|\
         limit.network-consumed.period=60",
    );
    draw(&mut rig, 60_000, 60);
    assert_eq!(rig.status().supply, Some(State::CapacityExceeded));
    rig.outage(Span::seconds(5));
    assert_eq!(rig.log(0)[3], supply(State::Closed, Outage));
}
