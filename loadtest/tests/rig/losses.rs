//! Lost requests, lost answers and silent meters (promises 2 and 6).

use crate::scene::*;

fn disconnected() -> Scene {
    let mut scene = Scene::with_meters(1);
    scene.tell(0, supply(Open));
    scene.settle();
    scene
}

#[test]
fn close_arm_and_monitor_reach_the_meter_once_whichever_way_is_lost() {
    for action in [Close, Arm, Monitor] {
        for (requests, answers) in [(1, 0), (0, 1), (3, 3)] {
            let mut scene = disconnected();
            scene.simulator().lose_requests(serial(0), requests);
            scene.simulator().lose_answers(serial(0), answers);
            let id = scene.tell(0, supply(action));
            scene.settle();
            assert_eq!(scene.states(id), [State::Done]);
            assert_eq!(scene.heard(0), [supply(Open), supply(action)]);
            assert!(!scene.orders(Purpose::Verify(id)).is_empty());
        }
    }
}

#[test]
fn an_arm_whose_answer_is_lost_does_not_cut_off_the_customer_who_pressed_the_button() {
    let mut scene = disconnected();
    scene.simulator().lose_answers(serial(0), 1);
    let arm = scene.tell(0, supply(Arm));
    scene.wait(seconds(10));
    assert!(scene.simulator().press_button(serial(0)));
    scene.settle();
    assert_eq!((scene.supply(0), scene.states(arm)), (SupplyState::Closed, vec![State::Done]));
}

#[test]
fn a_second_arm_that_left_no_trace_is_not_repeated_after_the_button() {
    let mut scene = disconnected();
    scene.tell(0, supply(Arm));
    scene.settle();
    scene.simulator().lose_answers(serial(0), 1);
    let again = scene.tell(0, supply(Arm));
    scene.wait(seconds(10));
    assert!(scene.simulator().press_button(serial(0)));
    scene.settle();
    assert_eq!(scene.supply(0), SupplyState::Closed);
    assert_eq!(scene.states(again), [State::Unconfirmed]);
}

#[test]
fn silent_meters_end_unconfirmed_and_hold_up_no_reachable_one() {
    let mut scene = Scene::with_meters(9);
    scene.silence(0..8, true);
    let silent = scene.send(ask(supply(Open), meters(0..8)));
    scene.wait(minutes(2));
    for _ in 0..20 {
        let check = scene.tell(8, Instruction::Check);
        scene.wait(seconds(3));
        assert_eq!(scene.states(check), [State::Done]);
        scene.wait(seconds(20));
    }
    scene.settle();
    assert_eq!(scene.states(silent), [State::Unconfirmed; 8]);
}

#[test]
fn the_log_settles_an_unconfirmed_delivery_both_ways() {
    let mut scene = Scene::with_meters(2);
    scene.simulator().lose_answers(serial(0), 1);
    scene.simulator().lose_requests(serial(1), 1);
    let open = scene.send(ask(supply(Open), meters(0..2)).expires_in(seconds(20)));
    scene.wait(minutes(1));
    assert_eq!(scene.states(open), [State::Unconfirmed; 2]);
    scene.crash_for(Crash::BeforeCommit, minutes(1));
    scene.wait_until(today().end() + minutes(5));
    assert_eq!(scene.states(open), [State::Done, State::Expired]);
    assert_eq!(scene.marks(Level::SupplyContactor), [(Mark::Missed, 2)]);
}

#[test]
fn the_log_revises_a_group_level() {
    let mut scene = Scene::with_meters(2);
    scene.silence([1], true);
    let off = scene.send(ask(force(SwitchAction::Off), group("hot")).expires_in(minutes(10)));
    scene.wait(seconds(40));
    scene.silence([0], true);
    scene.wait(minutes(20));
    assert_eq!(scene.states(off), [State::Unconfirmed; 2]);
    assert_eq!(scene.level(Level::GroupOverride).verdict, Verdict::Fail);
    scene.silence(0..2, false);
    scene.wait_until(today().end() + minutes(5));
    assert_eq!(scene.states(off), [State::Done, State::Expired]);
    assert_eq!(scene.marks(Level::GroupOverride), [(Mark::Met, 1), (Mark::Missed, 1)]);
}

#[test]
fn an_immediate_terminate_is_not_done_while_the_switch_waits_out_a_delay() {
    let mut scene = Scene::with_meters(20);
    for instruction in [force(SwitchAction::Off), terminate(LoadReturn::RandomDelay)] {
        scene.send(ask(instruction, meters(0..20)));
        scene.settle();
    }
    scene.silence(0..20, true);
    let end = scene.send(ask(terminate(LoadReturn::Immediate), group("hot")));
    scene.wait(seconds(90));
    scene.silence(0..20, false);
    scene.settle();
    assert_eq!(scene.states(end), [State::Done; 20]);
    assert!((0..20).all(|meter| scene.is_heating(meter)));
}

#[test]
fn answers_that_come_twice_late_or_across_a_restart_are_stored_once() {
    for crash in [Crash::BeforeCommit, Crash::InsideCommit(2), Crash::AfterCommit] {
        let mut scene = Scene::with_meters(2);
        scene.conditions =
            Conditions { commit: seconds(1), doubled_percent: 100, ..Conditions::default() };
        scene.wait_until(today().end() + seconds(10));
        scene.tell(0, supply(Open));
        let read = Instruction::Read { first: Some(today()), last: None, suffix: None };
        scene.submit(&ask(read, meters([1]))).unwrap();
        scene.wait(Span::millis(2500));
        scene.crash_for(crash, minutes(10));
        scene.wait(minutes(5));
        assert_eq!(scene.events().len(), 1, "{crash:?}");
        assert_eq!([0, 1].map(|site| scene.days(nmi(site)).len()), [1, 1], "{crash:?}");
        assert_eq!(scene.marks(Level::RoutineRead), [(Mark::Met, 2)], "{crash:?}");
        assert_eq!(scene.level(Level::SupplyContactor).thresholds[0].counts.total(), 1);
    }
}

#[test]
fn two_events_in_one_second_are_both_kept_in_order() {
    let mut scene = Scene::on(Network::named("ideal").unwrap()).with([0], "area=urban");
    scene.simulator().set_clock_offset(serial(0), 0);
    for action in [Open, Close, Open] {
        scene.tell(0, supply(action));
        scene.settle();
    }
    let events = scene.events();
    let changed = |state| Occurrence::SupplyChanged { state, cause: SupplyCause::Command };
    let want = [SupplyState::Open, SupplyState::Closed, SupplyState::Open].map(changed);
    assert_eq!(Vec::from_iter(events.iter().map(|it| it.occurrence)), want);
    assert_eq!(events[0].time, events[2].time);
}

#[test]
fn one_log_entry_settles_one_command() {
    let mut scene = Scene::on(network("broadcast_reach=0.0")).with([0], "groups=hot");
    scene.tell(0, force(SwitchAction::Off));
    scene.settle();
    scene.simulator().lose_requests(serial(0), 1);
    scene.simulator().lose_answers(serial(0), 1);
    let ids = [LoadReturn::Immediate, LoadReturn::RandomDelay]
        .map(|load_return| scene.send(ask(terminate(load_return), group("hot"))));
    scene.settle();
    assert_eq!(ids.map(|id| scene.states(id)[0]), [State::Superseded, State::Done]);
}

#[test]
fn a_terminate_that_cut_a_delay_short_and_logged_nothing_does_not_end_expired() {
    let mut scene = Scene::with_meters(1);
    for instruction in [force(SwitchAction::Off), terminate(LoadReturn::RandomDelay)] {
        scene.tell(0, instruction);
        scene.settle();
    }
    assert!(!scene.is_heating(0));
    scene.simulator().lose_answers(serial(0), 1);
    let end = scene.send(ask(terminate(LoadReturn::Immediate), meters([0])).expires_in(seconds(9)));
    scene.settle();
    assert!(scene.is_heating(0));
    scene.tell(0, force(SwitchAction::Off));
    scene.settle();
    assert_eq!(scene.states(end), [State::Unconfirmed]);
}

#[test]
fn a_superseded_command_takes_no_credit_for_the_one_that_followed_it() {
    let mut scene = Scene::on(network("broadcast_reach=0.0 round_trip_median_s=4.0"));
    scene.import([0], "groups=hot");
    scene.tell(0, force(SwitchAction::Off));
    scene.settle();
    scene.simulator().lose_requests(serial(0), 1);
    scene.simulator().lose_answers(serial(0), 1);
    let first = scene.send(ask(terminate(LoadReturn::Immediate), group("hot")));
    scene.tell(0, terminate(LoadReturn::Immediate));
    scene.wait(seconds(40));
    scene.tell(0, force(SwitchAction::On));
    scene.settle();
    assert_eq!(scene.states(first), [State::Superseded]);
}

#[test]
fn a_superseded_disconnection_that_may_have_arrived_says_so_until_the_log_settles_it() {
    let mut scene = Scene::with_meters(2);
    scene.simulator().lose_answers(serial(0), 1);
    scene.simulator().lose_requests(serial(1), 1);
    let open = scene.send(ask(supply(Open), meters(0..2)));
    scene.wait(seconds(1));
    let close = scene.send(ask(supply(Close), meters(0..2)));
    scene.cancel(close);
    scene.wait(minutes(20));
    assert_eq!([scene.supply(0), scene.supply(1)], [SupplyState::Open, SupplyState::Closed]);
    let seen = |scene: &Scene| {
        Vec::from_iter(scene.deliveries(open).iter().map(|it| (it.state, it.in_doubt)))
    };
    assert_eq!(seen(&scene), [(State::Superseded, true); 2]);

    scene.send(ask(Instruction::Check, meters(0..2)));
    scene.settle();
    assert_eq!(seen(&scene), [(State::Done, false), (State::Superseded, false)]);
    assert_eq!(scene.marks(Level::SupplyContactor), [(Mark::Withdrawn, 4)]);
}
