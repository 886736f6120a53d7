//! Group commands go by broadcast only where that can switch no meter that it should not.

use smms_model::SwitchAction::{Off, On};

use crate::scene::*;

/// Meters 0 to 3 at one point, and 4 to 7 at another.
fn two_points() -> Scene {
    let scene = Scene::on(network("")).with(0..4, "groups=hot,collection_point=A");
    scene.with(4..8, "groups=hot,collection_point=B")
}

fn broadcasts(scene: &Scene, id: CommandId) -> [usize; 2] {
    let orders = scene.orders(Purpose::Broadcast(id));
    [0, 1].map(|point| orders.iter().filter(|it| it.order.ticket.point.0 == point).count())
}

fn leave(scene: &mut Scene, meter: u32) {
    scene.act(|it, admin| it.remove_members(admin, &"hot".parse().unwrap(), &meters([meter])));
}

#[test]
fn a_group_override_is_broadcast_three_times_at_each_point_and_confirmed() {
    let mut scene = two_points();
    let off = scene.send(ask(force(Off), group("hot")));
    scene.settle();
    assert_eq!(broadcasts(&scene, off), [3, 3]);
    assert!(scene.orders(Purpose::Deliver(off)).is_empty());
    assert_eq!(scene.states(off), [State::Done; 8]);
}

#[test]
fn a_meter_that_missed_the_broadcasts_is_told_by_itself() {
    let mut scene = two_points();
    scene.silence([0], true);
    let off = scene.send(ask(force(Off), group("hot")));
    scene.wait(minutes(2));
    scene.silence([0], false);
    scene.settle();
    assert_eq!(scene.orders(Purpose::Deliver(off)).len(), 1);
    assert!(!scene.is_heating(0));
}

#[test]
fn a_network_with_no_broadcast_gets_individual_sends() {
    let mut scene = Scene::on(Network::named("cellular").unwrap()).with(0..8, "groups=hot");
    let off = scene.send(ask(force(Off), group("hot")));
    scene.settle();
    assert_eq!((broadcasts(&scene, off), scene.states(off)), ([0, 0], vec![State::Done; 8]));
}

/// Meter 0 is not to be switched, so its point goes without broadcasts and the other has them.
fn assert_spared(scene: &mut Scene, off: CommandId) {
    scene.link_up();
    scene.settle();
    assert_eq!(broadcasts(scene, off), [0, 3]);
    assert!(!scene.heard(0).contains(&force(Off)));
    assert!((1..8).all(|meter| !scene.is_heating(meter)));
}

#[test]
fn no_broadcast_reaches_an_excluded_meter() {
    let mut scene = two_points();
    scene.link_down();
    let off = scene.send(ask(force(Off), group("hot")));
    scene.import([0], &format!("nmi={}", nmi(99)));
    assert_spared(&mut scene, off);
}

#[test]
fn no_broadcast_reaches_a_superseded_meter() {
    let mut scene = two_points();
    scene.link_down();
    let off = scene.send(ask(force(Off), group("hot")));
    scene.tell(0, force(On));
    assert_spared(&mut scene, off);
}

#[test]
fn no_broadcast_reaches_a_meter_that_has_left_the_group_and_does_not_know_it() {
    let mut scene = two_points();
    scene.link_down();
    leave(&mut scene, 0);
    let off = scene.send(ask(force(Off), group("hot")));
    assert_spared(&mut scene, off);
}

#[test]
fn no_broadcast_reaches_a_meter_that_was_narrowed_out() {
    let mut scene = two_points();
    scene.act(|it, admin| it.create_group(admin, "east".parse().unwrap(), &meters(1..8)));
    scene.wait(minutes(1));
    let within = Target { within: Some("east".parse().unwrap()), ..group("hot") };
    let off = scene.send(ask(force(Off), within));
    assert_spared(&mut scene, off);
}

#[test]
fn one_member_turned_on_after_a_group_off_ends_on() {
    for delay in [0, 10, 29, 31, 65, 95] {
        for crash in [None, Some(Crash::AfterOrders)] {
            let mut scene = two_points();
            scene.send(ask(force(Off), group("hot")));
            scene.wait(seconds(delay));
            crash.into_iter().for_each(|crash| scene.crash_for(crash, Span::ZERO));
            scene.tell(0, force(On));
            scene.wait(minutes(10));
            assert_eq!(scene.heard(0).last(), Some(&force(On)), "{delay} {crash:?}");
            assert!(scene.is_heating(0) && (1..8).all(|meter| !scene.is_heating(meter)));
        }
    }
}

#[test]
fn a_later_instruction_waits_out_a_broadcast_also_across_a_restart() {
    for crash in [None, Some(Crash::AfterOrders)] {
        let mut scene = two_points();
        let over = scene.now() + seconds(30);
        scene.send(ask(force(Off), group("hot")));
        crash.into_iter().for_each(|crash| scene.crash_for(crash, seconds(1)));
        let on = scene.tell(0, force(On));
        scene.settle();
        assert!(scene.orders(Purpose::Deliver(on))[0].decided >= over, "{crash:?}");
    }
}

#[test]
fn a_changed_membership_is_sent_and_confirmed() {
    let mut scene = two_points();
    let unconfirmed = |scene: &mut Scene| {
        scene.act(|headend, admin| headend.group(admin, &"hot".parse().unwrap())).unconfirmed
    };
    scene.silence([0], true);
    leave(&mut scene, 0);
    scene.crash_for(Crash::BeforeCommit, minutes(1));
    scene.wait(minutes(1));
    assert_eq!(unconfirmed(&mut scene), 1);
    scene.silence([0], false);
    scene.wait(minutes(2));
    assert_eq!(unconfirmed(&mut scene), 0);
    assert_eq!(scene.simulator().groups(serial(0)).unwrap(), []);
    let off = scene.send(ask(force(Off), group("hot")));
    scene.settle();
    assert_eq!((broadcasts(&scene, off), scene.heard(0)), ([3, 3], vec![]));
}

#[test]
fn a_large_group_keeps_the_last_word_and_its_counts_through_restarts() {
    let scene = Scene::on(network("slots=16 broadcast_reach=0.5 loss=0.05"));
    let mut scene =
        scene.with(0..600, "groups=hot").with(600..1100, "groups=hot,collection_point=B");
    let off = scene.send(ask(force(Off), group("hot")));
    scene.wait(seconds(40));
    let on = scene.send(ask(force(On), meters(0..100)));
    for crash in [Crash::AfterOrders, Crash::InsideCommit(2), Crash::BeforeCommit] {
        scene.wait(seconds(70));
        scene.crash_for(crash, seconds(1));
    }
    scene.settle();
    assert!((0..1100).all(|meter| scene.is_heating(meter) == (meter < 100)));
    assert_eq!(scene.states(on), [State::Done; 100]);
    let states = scene.queries().command(scene.admin(), off).unwrap().states;
    assert!(states.keys().eq(&[State::Done, State::Superseded]), "{states:?}");
    assert_eq!(scene.marks(Level::GroupOverride).iter().map(|it| it.1).sum::<u64>(), 1100);
}
