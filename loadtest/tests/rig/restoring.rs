//! A reconnection or a terminate that never arrived is listed, and sent again at the next contact.

use crate::scene::{AlarmStage::*, *};

/// Meter 0 is off, and its reconnection has expired while it was out of reach.
fn still_off() -> (Scene, CommandId) {
    let mut scene = Scene::with_meters(1);
    scene.tell(0, supply(Open));
    scene.settle();
    scene.silence([0], true);
    let close = scene.send(ask(supply(Close), meters([0])).expires_in(minutes(30)));
    scene.wait(minutes(5));
    assert_eq!(scene.alarms(), []);
    scene.wait(minutes(10));
    assert_eq!(scene.alarms(), [(serial(0), Retrying)]);
    scene.wait(minutes(20));
    assert_eq!(scene.alarms(), [(serial(0), AwaitingContact)]);
    (scene, close)
}

fn contact(scene: &mut Scene) {
    scene.silence([0], false);
    scene.tell(0, Instruction::Check);
    scene.wait(minutes(2));
}

#[test]
fn a_reconnection_that_expired_is_sent_again_at_the_next_contact_even_after_a_crash() {
    let (mut scene, close) = still_off();
    scene.crash_for(Crash::AfterCommit, minutes(1));
    assert_eq!(scene.alarms(), [(serial(0), AwaitingContact)]);
    contact(&mut scene);
    assert_eq!(scene.supply(0), SupplyState::Closed);
    assert_eq!(
        Vec::from_iter(scene.own_commands().iter().map(|it| it.origin)),
        [Origin::Again(close)]
    );
    assert_eq!(scene.alarms(), []);
    assert_eq!(scene.marks(Level::SupplyContactor), [(Mark::Met, 1), (Mark::Missed, 1)]);
}

#[test]
fn a_later_disconnection_ends_the_debt() {
    let (mut scene, _) = still_off();
    scene.send(ask(supply(Open), meters([0])).expires_in(seconds(1)));
    scene.wait(minutes(2));
    assert_eq!(scene.alarms(), []);
    contact(&mut scene);
    assert_eq!((scene.supply(0), scene.own_commands().len()), (SupplyState::Open, 0));
}

#[test]
fn a_site_that_someone_has_switched_off_at_the_meter_since_is_left_to_a_person() {
    let (mut scene, _) = still_off();
    scene.cause(0, Stimulus::LocalSupply(Close));
    scene.wait(minutes(1));
    scene.cause(0, Stimulus::LocalSupply(Open));
    contact(&mut scene);
    assert_eq!(scene.supply(0), SupplyState::Open);
    assert_eq!(scene.alarms(), [(serial(0), NeedsPerson)]);
}

#[test]
fn a_site_that_turns_out_to_be_on_leaves_the_list() {
    let (mut scene, _) = still_off();
    scene.cause(0, Stimulus::LocalSupply(Close));
    contact(&mut scene);
    assert_eq!((scene.alarms(), scene.own_commands().len()), (vec![], 0));
}

#[test]
fn a_cancelled_reconnection_is_not_owed() {
    let mut scene = Scene::with_meters(1);
    scene.tell(0, supply(Open));
    scene.settle();
    scene.silence([0], true);
    let close = scene.tell(0, supply(Close));
    scene.wait(minutes(15));
    scene.cancel(close);
    contact(&mut scene);
    assert_eq!((scene.supply(0), scene.alarms()), (SupplyState::Open, vec![]));
}

#[test]
fn a_terminate_follows_a_meter_that_was_silent_for_days() {
    let mut scene = Scene::with_meters(1);
    scene.tell(0, limit(500, 30));
    scene.wait(minutes(1));
    scene.silence([0], true);
    scene.wait(Span::days(3));
    assert_eq!(
        (scene.limit_at(0), scene.alarms()),
        (Some(500), vec![(serial(0), AwaitingContact)])
    );
    scene.silence([0], false);
    scene.wait(minutes(17));
    assert_eq!((scene.limit_at(0), scene.alarms()), (None, vec![]));
}

#[test]
fn a_report_of_restored_supply_brings_a_waiting_reconnection_at_once() {
    let mut scene = Scene::with_meters(1);
    scene.tell(0, supply(Open));
    scene.settle();
    scene.cause(0, Stimulus::SupplyLost);
    scene.tell(0, supply(Close));
    scene.wait(minutes(61));
    scene.cause(0, Stimulus::SupplyRestored);
    scene.wait(seconds(45));
    assert_eq!(scene.supply(0), SupplyState::Closed);
}

#[test]
fn a_monitor_for_a_site_that_opened_by_itself_is_owed_too() {
    let mut scene = Scene::with_meters(1);
    scene.tell(0, supply(Arm));
    scene.wait(Span::hours(9));
    scene.silence([0], true);
    scene.tell(0, supply(Monitor));
    scene.wait(minutes(70));
    assert_eq!(
        (scene.supply(0), scene.alarms()),
        (SupplyState::Open, vec![(serial(0), AwaitingContact)])
    );
    contact(&mut scene);
    assert_eq!(scene.heard(0).last(), Some(&supply(Monitor)));
}

#[test]
fn a_reconnection_that_a_life_support_flag_stops_is_left_to_a_person() {
    let mut scene = Scene::with_meters(1);
    scene.tell(0, supply(Open));
    scene.settle();
    let due = scene.now() + minutes(60);
    scene.send(ask(supply(Arm), meters([0])).at(due));
    scene.import([0], "life_support=yes");
    scene.wait(minutes(1));
    assert_eq!(scene.alarms(), [(serial(0), NeedsPerson)]);
    scene.tell(0, supply(Close));
    assert_eq!(scene.alarms(), []);
}
