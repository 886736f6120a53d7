//! Keys, expiry, cancels and exclusions.

use smms_headend::{Accepted, Error};

use crate::scene::*;

#[test]
fn a_command_survives_a_kill_and_its_key_returns_the_same_id() {
    let mut scene = Scene::with_meters(1);
    scene.link_down();
    let open = ask(supply(Open), meters([0])).key("move-out");
    let id = scene.send(open.clone());
    scene.crash_for(Crash::BeforeCommit, minutes(1));
    assert_eq!(scene.send(open), id);
    scene.link_up();
    scene.settle();
    assert_eq!(scene.states(id), [State::Done]);
    assert_eq!(scene.heard(0), [supply(Open)]);
}

#[test]
fn a_caller_who_retries_after_any_crash_makes_the_meter_act_once() {
    let inside = (1..8).map(Crash::InsideCommit);
    for crash in inside.chain([Crash::BeforeCommit, Crash::AfterCommit, Crash::AfterOrders]) {
        let mut scene = Scene::with_meters(1);
        let arm = ask(supply(Arm), meters([0])).key("move-in");
        scene.submit(&arm).unwrap();
        scene.crash_for(crash, seconds(1));
        let id = scene.send(arm);
        scene.settle();
        assert_eq!(scene.states(id), [State::Done], "{crash:?}");
        assert_eq!(scene.heard(0), [supply(Arm)], "{crash:?}");
    }
}

#[test]
fn a_key_holds_before_during_and_after_its_commit() {
    let mut scene = Scene::with_meters(2);
    scene.conditions.commit = seconds(1);
    let [first, other] = [0, 1].map(|meter| ask(supply(Open), meters([meter])).key("k"));
    let Ok(Accepted::New(view)) = scene.submit(&first) else { panic!() };
    for _ in 0..4 {
        assert!(matches!(scene.submit(&first), Ok(Accepted::Repeat(id)) if id == view.command.id));
        assert!(matches!(scene.submit(&other), Err(RigError::Headend(Error::AlreadyExists(_)))));
        scene.wait(Span::millis(600));
    }
    scene.settle();
    assert_eq!((scene.heard(0).len(), scene.heard(1).len()), (1, 0));
}

#[test]
fn a_dry_run_sends_nothing_and_leaves_its_key_free() {
    let mut scene = Scene::with_meters(1);
    let open = ask(supply(Open), meters([0])).key("k");
    scene.send(Ask(CommandRequest { dry_run: true, ..open.0.clone() }));
    scene.wait(minutes(1));
    assert_eq!(scene.heard(0), []);
    assert!(matches!(scene.submit(&open), Ok(Accepted::New(_))));
}

#[test]
fn a_command_expires_on_time_with_no_collector_and_blocks_nothing() {
    let mut scene = Scene::with_meters(1);
    scene.link_down();
    let open = scene.send(ask(supply(Open), meters([0])).expires_in(minutes(10)));
    scene.wait(seconds(599));
    assert_eq!(scene.states(open), [State::Queued]);
    scene.wait(seconds(1));
    assert_eq!(scene.states(open), [State::Expired]);
    scene.link_up();
    scene.tell(0, Instruction::Check);
    scene.wait(seconds(3));
    assert_eq!(scene.heard(0), [Instruction::Check]);
}

#[test]
fn an_order_that_reaches_its_collector_too_late_ends_expired() {
    let mut scene = Scene::with_meters(1);
    scene.conditions.commit = seconds(2);
    let open = scene.send(ask(supply(Open), meters([0])).expires_in(seconds(1)));
    scene.wait(minutes(1));
    assert_eq!(scene.states(open), [State::Expired]);
    assert_eq!(scene.heard(0), []);
}

#[test]
fn a_cancel_claims_only_what_it_stopped() {
    let mut scene = Scene::on(network("slots=1")).with(0..3, "groups=hot");
    scene.simulator().lose_answers(serial(1), 1);
    let open = scene.send(ask(supply(Open), meters(0..3)));
    scene.wait(seconds(10));
    scene.cancel(open);
    scene.wait(minutes(5));
    assert_eq!(scene.states(open), [State::Done, State::Unconfirmed, State::Cancelled]);
    assert_eq!([0, 1, 2].map(|meter| scene.heard(meter).len()), [1, 1, 0]);
}

#[test]
fn a_cancel_that_crosses_the_answer_ends_done() {
    let mut scene = Scene::with_meters(1);
    let open = scene.tell(0, supply(Open));
    scene.cancel(open);
    scene.settle();
    assert_eq!(scene.states(open), [State::Done]);
}

#[test]
fn a_target_that_cannot_or_must_not_is_excluded_with_the_reason() {
    let mut scene = Scene::on(network(""))
        .with([0], "switches=relay1")
        .with([1], "configuration=3ph-ct,ct_ratio=200/5")
        .with([2], "life_support=yes")
        .with([3], &format!("installed={}", today() + 1))
        .with([4], "area=urban");
    scene.remove(4);
    let cases = [
        (0, force(SwitchAction::Off), Exclusion::NoSuchSwitch),
        (1, supply(Open), Exclusion::NoSupplyContactor),
        (2, supply(Open), Exclusion::LifeSupport),
        (2, supply(Arm), Exclusion::LifeSupport),
        (2, supply(Monitor), Exclusion::LifeSupport),
        (3, Instruction::Check, Exclusion::NotInstalled),
        (4, Instruction::Check, Exclusion::Removed),
    ];
    for (meter, instruction, why) in cases {
        let id = scene.tell(meter, instruction);
        scene.settle();
        assert_eq!(scene.deliveries(id)[0].end, Some(End::Excluded(why)));
    }
    assert_eq!(scene.commanded(), 0);
    let close = scene.tell(2, supply(Close));
    scene.settle();
    assert_eq!(scene.states(close), [State::Done]);
}

#[test]
fn a_waiting_delivery_is_excluded_when_its_meter_or_site_changes() {
    let mut scene = Scene::with_meters(4);
    let open = scene.send(ask(supply(Open), meters(0..4)).at(scene.now() + minutes(5)));
    scene.remove(0);
    scene.import([1], &format!("nmi={}", nmi(99)));
    scene.import([2], "life_support=yes");
    scene.settle();
    let ends = Vec::from_iter(scene.deliveries(open).iter().filter_map(|it| it.end));
    let excluded = [Exclusion::Removed, Exclusion::Moved, Exclusion::LifeSupport];
    assert_eq!(ends, [&excluded.map(End::Excluded)[..], &[End::Done]].concat());
    assert_eq!(scene.commanded(), 1);
}

#[test]
fn a_full_queue_refuses_all_but_high_priority() {
    let mut scene = Scene::with_meters(1);
    let check = ask(Instruction::Check, meters([0]));
    let accepted = (0..200_000).take_while(|_| scene.submit(&check).is_ok()).count();
    assert_eq!(accepted, 100_000);
    assert!(matches!(scene.submit(&check), Err(RigError::Headend(Error::Overloaded(_)))));
    assert!(scene.submit(&ask(supply(Close), meters([0]))).is_ok());
}
