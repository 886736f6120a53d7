//! Overrides (7.6), the supply contactor (7.7), and groups.

use smms_model::{SupplyAction::*, SwitchAction::*, link::*, *};

use crate::{rig::*, story::supply};

fn factory(setting: Setting) -> Span {
    Settings::new().span(setting)
}

fn end(load_return: LoadReturn) -> Instruction {
    Instruction::EndOverride { switch: Switch::Contactor, load_return }
}

#[test]
fn an_override_ends_at_its_due_time_plus_its_minutes_whatever_the_meters_clock() {
    let mut rig = Rig::ideal(homes(1));
    rig.sim().set_clock_offset(serial(0), 90_000);
    let due = noon() - Span::minutes(10);
    let answer = rig.answer(exchange(0, Task::Instruct { instruction: start(Off, 60), due }));
    assert!(start(Off, 60).shows_in(due, &answer.status));
    assert_eq!((answer.clock_offset_ms, answer.corrected(answer.meter_time)), (90_000, noon()));
    rig.wait(Span::hours(2));
    assert_eq!(rig.moves(), [(0, false), (3000, true)]);
    assert_eq!(rig.log(0).len(), 1);
    assert_eq!(rig.collector.next_wake(), None);
}

#[test]
fn an_identical_override_changes_and_logs_nothing_and_another_overwrites() {
    let mut rig = Rig::ideal(homes(1));
    rig.tell(0, start(Off, 60));
    assert_eq!(rig.tell(0, start(Off, 60)).entries.len(), 1);
    assert_eq!(rig.tell(0, start(On, 60)).entries.len(), 2);
    assert_eq!(rig.moves(), [(0, false), (0, true)]);
}

#[test]
fn delayed_actions_are_logged_on_receipt_and_use_the_meters_one_delay() {
    let mut rig = Rig::ideal(homes(1));
    assert_eq!(rig.tell(0, start(DelayedOff, 60)).entries.len(), 1);
    rig.wait(Span::minutes(30));
    rig.tell(0, start(DelayedOn, 60));
    rig.wait(Span::minutes(30));
    let moves = rig.moves();
    assert!(moves[0].0 > 0);
    assert_eq!(moves, [(moves[0].0, false), (1800 + moves[0].0, true)]);
}

#[test]
fn cycling_goes_on_until_it_is_stopped() {
    let mut rig = Rig::ideal(homes(1));
    rig.tell(0, start(StartCycling, 600));
    rig.wait(Span::minutes(45));
    let moves = rig.moves();
    let first = moves[0].0;
    assert_eq!(moves, [(first, false), (first + 900, true), (first + 1800, false)]);
    rig.tell(0, start(StopCycling, 600));
    rig.wait(Span::hours(2));
    assert_eq!(rig.moves(), [(2700, true)]);
}

#[test]
fn a_terminate_is_logged_only_if_it_ends_an_override() {
    let mut rig = Rig::ideal(homes(1));
    assert_eq!(rig.tell(0, end(LoadReturn::Immediate)).entries, []);
    rig.tell(0, start(Off, 60));
    rig.tell(0, end(LoadReturn::Immediate));
    assert_eq!(rig.log(0)[1..], [Occurrence::OverrideEnded { switch: Switch::Contactor }]);
    assert_eq!(rig.moves(), [(0, false), (0, true)]);
}

#[test]
fn a_groups_load_returns_spread_over_the_random_delay() {
    let mut rig = Rig::ideal(homes(1000));
    rig.broadcast(start(Off, 60));
    assert_eq!(rig.moves().len(), 1000);
    rig.broadcast(end(LoadReturn::RandomDelay));
    rig.wait(Span::minutes(5));
    let early = rig.moves().len();
    assert!((440..560).contains(&early), "{early}");
    rig.broadcast(end(LoadReturn::RandomDelay));
    let longest = factory(Setting::of_switch(Switch::Contactor, SwitchSetting::MaxDelay));
    rig.wait(noon() + longest - rig.now);
    assert_eq!(early + rig.moves().len(), 1000);
}

#[test]
fn the_supply_is_logged_and_recorded_only_when_it_changes() {
    let mut rig = Rig::ideal(homes(1));
    for action in [Close, Open, Open, Close] {
        assert_eq!(rig.tell(0, Instruction::Supply(action)).status.supply, Some(action.state()));
    }
    assert_eq!(rig.log(0), [Open, Close].map(|it| supply(it.state(), SupplyCause::Command)));
    let lines = Vec::from_iter(rig.sim().take_movements().iter().map(ToString::to_string));
    assert_eq!(
        lines,
        ["open", "closed"].map(|it| format!("{},M0,supply,{it}", noon().as_millis()))
    );
}

#[test]
fn an_armed_meter_waits_for_its_button_or_times_out() {
    let mut rig = Rig::ideal(homes(2));
    assert!(!rig.sim().press_button(serial(0)));
    rig.tell(0, Instruction::Supply(Arm));
    rig.tell(1, Instruction::Supply(Arm));
    rig.wait(Span::hours(1));
    assert!(rig.sim().press_button(serial(0)));
    rig.wait(factory(Setting::ARM_TIMEOUT));
    assert_eq!(rig.log(0)[1..], [supply(SupplyState::Closed, SupplyCause::Customer)]);
    assert_eq!(rig.log(1)[1..], [supply(SupplyState::Open, SupplyCause::ArmTimedOut)]);
}

#[test]
fn a_monitored_supply_trips_on_a_large_load_and_passes_a_small_one() {
    let (mut rig, mut tripped) = (Rig::ideal(homes(200)), 0);
    let most_watts = Settings::new().number(Setting::MONITOR_POWER) as i64;
    for meter in 0..200 {
        let Reply::Measurements(load) = rig.tell(meter, Instruction::Check).reply else { panic!() };
        assert_eq!(load.element_watts.iter().sum::<i64>(), load.watts);
        rig.tell(meter, Instruction::Supply(Monitor));
        rig.wait(factory(Setting::MONITOR_PERIOD));
        let wanted = match load.watts > most_watts {
            true => supply(SupplyState::Open, SupplyCause::MonitorTripped),
            false => supply(SupplyState::Closed, SupplyCause::MonitorPassed),
        };
        tripped += u32::from(load.watts > most_watts);
        assert_eq!(rig.log(meter)[1..], [wanted]);
    }
    assert!((1..100).contains(&tripped), "{tripped}");
}

#[test]
fn a_task_that_the_meter_cannot_do_is_rejected() {
    let mut rig = Rig::ideal(meters(1, &spec("3ph-ct", 5, "E1")));
    let (days, suffix) = (DayRange::single(today() - 1), "B1".parse().ok());
    let tasks = [start(Off, 5), end(LoadReturn::Immediate), Instruction::Supply(Open)]
        .map(|instruction| Task::Instruct { instruction, due: noon() });
    for task in
        tasks.into_iter().chain([Task::Read { days, suffix, registers: false, routine: false }])
    {
        assert_eq!(rig.answer(exchange(0, task)).reply, Reply::Rejected(Rejection::NotSupported));
    }
}

#[test]
fn groups_come_from_the_first_roster_and_then_only_from_set_groups() {
    let mut rig = Rig::ideal(homes(2));
    rig.roster("A", homes(2).into_iter().map(|it| RosterMeter { groups: vec![], ..it }).collect());
    let answer = rig.answer(exchange(0, Task::SetGroups { groups: vec![GroupId(9)], version: 3 }));
    assert_eq!(answer.reply, Reply::Groups(3));
    rig.broadcast(start(Off, 60));
    assert_eq!(Vec::from_iter(rig.sim().take_receipts().iter().map(|it| it.serial)), [serial(1)]);
}

#[test]
fn a_meter_keeps_its_state_through_a_change_of_point() {
    let mut rig = Rig::ideal(homes(1));
    rig.tell(0, Instruction::Supply(Open));
    rig.roster("B", homes(1));
    rig.roster("A", vec![]);
    assert_eq!(rig.send(exchange(0, Task::Verify)), Outcome::NoAnswer);
    rig.roster("A", homes(1));
    rig.roster("B", vec![]);
    assert_eq!(rig.tell(0, Instruction::Check).status.supply, Some(SupplyState::Open));
}
