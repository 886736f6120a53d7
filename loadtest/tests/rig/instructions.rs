//! What each instruction does at a meter.

use std::collections::BTreeSet;

use smms_model::SwitchAction::*;

use crate::scene::*;

#[test]
fn each_override_action_is_held_by_the_meter_and_moves_its_switch() {
    let cases = [
        (On, Off, true),
        (Off, On, false),
        (DelayedOn, Off, true),
        (DelayedOff, On, false),
        (StopCycling, Off, true),
    ];
    for (action, before, heats) in cases {
        let mut scene = Scene::with_meters(1);
        scene.tell(0, force(before));
        scene.settle();
        let until = scene.now() + minutes(60);
        let id = scene.tell(0, force(action));
        scene.wait(minutes(11));
        let status = scene.simulator().status(serial(0)).unwrap();
        assert_eq!(status.switches[0].held_override, Some(HeldOverride { action, until }));
        assert_eq!((scene.is_heating(0), scene.states(id)), (heats, vec![State::Done]), "{action}");
    }
}

#[test]
fn cycling_goes_on_until_the_override_runs_out() {
    let mut scene = Scene::with_meters(1);
    scene.tell(0, force(StartCycling));
    scene.wait(minutes(61));
    assert!(scene.truth().movements.len() >= 4 && scene.is_heating(0));
}

#[test]
fn a_terminated_group_gets_its_load_back_spread_over_time() {
    let mut scene = Scene::with_meters(40);
    scene.send(ask(force(Off), group("hot")));
    scene.settle();
    let end = scene.send(ask(terminate(LoadReturn::RandomDelay), group("hot")));
    scene.wait(minutes(15));
    assert_eq!(scene.states(end), [State::Done; 40]);
    let returns = scene.truth().movements.iter().filter(|it| it.on);
    assert!(BTreeSet::from_iter(returns.map(|it| it.time.as_millis() / 60_000)).len() >= 8);
    assert!((0..40).all(|meter| scene.is_heating(meter)));
}

#[test]
fn a_future_override_waits_until_it_is_due_and_supersedes_nothing_before() {
    let mut scene = Scene::with_meters(1);
    let due = scene.now() + minutes(30);
    let on = scene.send(ask(force(On), meters([0])).at(due));
    let off = scene.tell(0, force(Off));
    scene.wait_until(due - Span::millis(1));
    assert_eq!((scene.heard(0), scene.states(on)), (vec![force(Off)], vec![State::Queued]));
    scene.settle();
    assert_eq!([off, on].map(|id| scene.states(id)), [[State::Done]; 2]);
    assert!(scene.is_heating(0));
}

#[test]
fn each_supply_command_puts_the_contactor_in_its_state() {
    let mut scene = Scene::with_meters(1);
    let steps = [
        (Open, SupplyState::Open),
        (Arm, SupplyState::Armed),
        (Monitor, SupplyState::Monitoring),
        (Close, SupplyState::Closed),
    ];
    for (action, state) in steps {
        let id = scene.tell(0, supply(action));
        scene.settle();
        assert_eq!((scene.supply(0), scene.states(id)), (state, vec![State::Done]));
        assert_eq!(scene.find(0).unwrap().state.contact.unwrap().supply, Some(state));
    }
}

#[test]
fn a_service_check_brings_back_state_and_measurements() {
    let mut scene = Scene::on(network("")).with([0], "configuration=3ph");
    let check = scene.tell(0, Instruction::Check);
    scene.settle();
    let finding = scene.deliveries(check).remove(0).delivery.finding;
    let Some(Finding::Check(status, measured)) = finding.as_deref() else { panic!() };
    assert_eq!((status.supply, measured.decivolts.len()), (Some(SupplyState::Closed), 3));
}

fn with_a_month_of(cells: &str) -> Scene {
    Scene::on(network("")).with([0], &format!("installed={},{cells}", today() - 30))
}

#[test]
fn a_long_special_read_goes_in_blocks_and_resumes_after_a_restart() {
    let mut scene = with_a_month_of("interval_minutes=5,suffixes=E1 B1");
    let read = scene.tell(0, read_last(30));
    scene.wait(seconds(10));
    assert!(!scene.states(read)[0].has_ended());
    scene.crash_for(Crash::BeforeCommit, minutes(1));
    scene.settle();
    let blocks = scene.orders(Purpose::Deliver(read)).into_iter().map(|it| match it.order.work {
        Work::Exchange { task: Task::Read { days, .. }, .. } => days,
        _ => panic!(),
    });
    let blocks = Vec::from_iter(blocks);
    assert!(blocks.iter().all(|days| (4096..=8192).contains(&(days.count() * 2 * 288 * 2))));
    assert!(blocks.is_sorted_by_key(|days| days.first()) && blocks.len() <= 6, "{blocks:?}");
    let finding = scene.deliveries(read).remove(0).delivery.finding;
    let Some(Finding::Read { days_read, registers, .. }) = finding.as_deref() else { panic!() };
    assert_eq!((*days_read, registers.len(), scene.days(nmi(0)).len()), (30, 2, 30));
}

#[test]
fn a_special_read_stores_no_second_version_of_an_equal_day() {
    let mut scene = with_a_month_of("suffixes=E1");
    scene.wait(minutes(5));
    let before = scene.days(nmi(0));
    let read = scene.tell(0, read_last(7));
    scene.settle();
    assert_eq!((before.len(), scene.states(read)), (30, vec![State::Done]));
    assert_eq!(scene.days(nmi(0)), before);
}

#[test]
fn a_special_read_of_days_that_are_gone_still_ends() {
    let mut scene = with_a_month_of("suffixes=E1");
    let read = scene.tell(0, read_last(200));
    scene.settle();
    assert_eq!((scene.states(read), scene.days(nmi(0)).len()), (vec![State::Done], 30));
}

#[test]
fn a_special_read_applies_the_ct_ratio() {
    let mut scene = with_a_month_of("configuration=3ph-ct,ct_ratio=200/5");
    scene.tell(0, read_last(7));
    scene.settle();
    let own = scene.simulator().held_day(serial(0), today() - 3).unwrap().remove(0);
    let days = scene.days(nmi(0));
    let stored = &days.iter().find(|it| it.data.day == today() - 3).unwrap().data.channels[0];
    assert!(stored.values().eq(own.values().map(|value| Some(value? * 40))));
    assert_eq!(stored.register(), own.register().map(|value| value * 40));
}
