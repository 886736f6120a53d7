//! A meter moves to a point of another share, and its work goes with it.

use crate::scene::*;

fn two_shares() -> Scene {
    let scene = Scene::on(network("")).with([0, 1], "groups=hot,collection_point=A");
    scene.with([2], "groups=hot,collection_point=B")
}

#[test]
fn waiting_commands_follow_their_meter_and_keep_their_order() {
    let mut scene = two_shares();
    scene.link_down();
    let open = scene.send(ask(supply(Open), meters(0..3)));
    let check = scene.send(ask(Instruction::Check, meters([0])).at(scene.now() + minutes(9)));
    scene.import([0], "collection_point=B");
    scene.crash_for(Crash::BeforeCommit, minutes(1));
    scene.tell(0, supply(Close));
    scene.link_up();
    scene.settle();
    assert_eq!(scene.states(open), [State::Superseded, State::Done, State::Done]);
    assert_eq!(scene.states(check), [State::Done]);
    assert_eq!(scene.heard(0), [supply(Close), Instruction::Check]);
}

#[test]
fn an_answer_in_flight_still_counts_after_the_move() {
    let mut scene = two_shares();
    let arm = scene.tell(0, supply(Arm));
    scene.wait(Span::millis(1500));
    scene.import([0], "collection_point=B");
    scene.settle();
    assert_eq!(
        (scene.states(arm), scene.orders(Purpose::Verify(arm)).len()),
        (vec![State::Done], 0)
    );
    assert_eq!(scene.marks(Level::SupplyContactor), [(Mark::Met, 1)]);
}

#[test]
fn a_doubt_is_settled_at_the_new_point() {
    let mut scene = two_shares();
    scene.simulator().lose_answers(serial(0), 1);
    let arm = scene.send(ask(supply(Arm), meters(0..3)).expires_in(seconds(20)));
    scene.wait(minutes(1));
    scene.import([0], "collection_point=B");
    assert_eq!(scene.states(arm), [State::Unconfirmed, State::Done, State::Done]);
    scene.tell(0, Instruction::Check);
    scene.settle();
    assert_eq!(scene.states(arm), [State::Done; 3]);
    assert_eq!(scene.marks(Level::SupplyContactor), [(Mark::Met, 3)]);
}

#[test]
fn a_day_that_one_share_owed_is_read_and_counted_once_by_the_other() {
    let mut scene = two_shares();
    scene.silence([0], true);
    scene.wait_until(today().end() + minutes(10));
    scene.import([0], "collection_point=B");
    scene.silence([0], false);
    scene.wait(minutes(5));
    scene.import([0], "collection_point=A");
    scene.crash_for(Crash::BeforeCommit, minutes(1));
    scene.wait(minutes(5));
    assert_eq!(scene.days(nmi(0)).len(), 1);
    assert_eq!(scene.marks(Level::RoutineRead), [(Mark::Met, 3)]);
}

#[test]
fn a_report_from_the_old_point_does_not_end_an_exchange_at_the_new_one() {
    let mut scene = two_shares();
    scene.simulator().lose_requests(serial(0), 1);
    let check = scene.tell(0, Instruction::Check);
    scene.link_down();
    scene.import([0], "collection_point=B");
    scene.wait(seconds(20));
    scene.link_up();
    scene.settle();
    assert_eq!(scene.orders(Purpose::Deliver(check)).len(), 2);
}
