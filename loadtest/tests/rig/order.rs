//! Who goes first, and who has the last word (promises 3, 4 and 7).

use smms_model::Priority::*;

use crate::scene::*;

#[test]
fn a_slow_disconnect_does_not_undo_a_later_reconnect() {
    let mut scene = Scene::with_meters(1);
    scene.link_down();
    let open = scene.send(ask(supply(Open), meters([0])).priority(Low));
    scene.send(ask(supply(Close), meters([0])).priority(High));
    scene.link_up();
    scene.settle();
    assert_eq!(scene.supply(0), SupplyState::Closed);
    assert_eq!(scene.states(open), [State::Superseded]);
}

#[test]
fn the_last_word_goes_by_due_time_and_not_by_acceptance() {
    let mut scene = Scene::with_meters(1);
    let close = scene.send(ask(supply(Close), meters([0])).at(scene.now() + minutes(2)));
    let open = scene.send(ask(supply(Open), meters([0])).at(scene.now() + minutes(1)));
    scene.crash_for(Crash::BeforeCommit, minutes(5));
    scene.settle();
    assert_eq!([open, close].map(|id| scene.states(id)[0]), [State::Superseded, State::Done]);
}

#[test]
fn commands_for_different_actuators_do_not_supersede_each_other() {
    let mut scene = Scene::with_meters(1);
    scene.link_down();
    let ids = [supply(Open), force(SwitchAction::Off)].map(|it| scene.tell(0, it));
    scene.link_up();
    scene.settle();
    assert_eq!(ids.map(|id| scene.states(id)), [[State::Done]; 2]);
}

#[test]
fn higher_priority_goes_first_and_then_the_order_of_acceptance() {
    let mut scene = Scene::on(network("slots=1")).with(0..6, "groups=hot");
    scene.link_down();
    for (meter, priority) in [(5, Low), (4, Normal), (3, High), (2, Low), (1, High), (0, Normal)] {
        scene.send(ask(Instruction::Check, meters([meter])).priority(priority));
    }
    scene.link_up();
    scene.settle();
    let order = Vec::from_iter(scene.truth().receipts.iter().map(|it| it.serial));
    assert_eq!(order, [3, 1, 4, 0, 5, 2].map(serial));
}

#[test]
fn a_meter_that_waits_for_a_retry_blocks_nobody() {
    let mut scene = Scene::on(network("slots=1")).with(0..2, "groups=hot");
    scene.silence([0], true);
    scene.tell(0, supply(Close));
    let check = scene.send(ask(Instruction::Check, meters([1])).priority(Low));
    scene.wait(seconds(33));
    assert_eq!(scene.states(check), [State::Done]);
}

#[test]
fn a_reconnect_does_not_wait_behind_the_nights_reads_or_a_large_command() {
    let mut scene = Scene::with_meters(100);
    scene.wait_until(today().end() + seconds(5));
    scene.send(ask(Instruction::Check, meters(0..99)));
    scene.wait(seconds(5));
    let close = scene.tell(99, supply(Close));
    scene.wait(Span::millis(2100));
    assert_eq!(scene.states(close), [State::Done]);
}

#[test]
fn callers_do_not_starve_the_nights_reads() {
    for slots in ["slots=1", "slots=2", "slots=4", "slots=16"] {
        let mut scene = Scene::on(network(slots)).with(0..40, "groups=hot");
        scene.wait_until(today().end() - seconds(10));
        for _ in 0..100 {
            scene.send(ask(Instruction::Check, meters(4..40)));
        }
        scene.wait(minutes(5));
        assert!((0..4).all(|site| scene.days(nmi(site)).len() == 1), "{slots}");
    }
}
