//! The emergency limit: its end, life support, and meters behind a CT (7.8.1.5).

use crate::scene::*;

const CT: &str = "groups=hot,configuration=3ph-ct-contactor,ct_ratio=200/5";

fn end_of(id: CommandId) -> CommandId {
    CommandId(id.0 + 1)
}

#[test]
fn a_limit_is_terminated_at_its_end_even_across_a_crash() {
    let mut scene = Scene::with_meters(1);
    let start = scene.tell(0, limit(500, 60));
    scene.wait(minutes(5));
    scene.crash_for(Crash::AfterCommit, minutes(50));
    assert_eq!(scene.limit_at(0), Some(500));
    scene.wait(minutes(6));
    assert_eq!(scene.limit_at(0), None);
    assert_eq!(scene.view(end_of(start)).command.origin, Origin::EndOf(start));
    assert_eq!(scene.marks(Level::EmergencyLimit), [(Mark::Met, 1)]);
}

#[test]
fn an_earlier_limit_s_end_does_not_cut_a_later_limit_short() {
    let mut scene = Scene::with_meters(2);
    let first = scene.send(ask(limit(500, 30), meters([0, 1])));
    scene.wait(minutes(10));
    scene.tell(0, limit(300, 60));
    scene.wait(minutes(30));
    assert_eq!([scene.limit_at(0), scene.limit_at(1)], [Some(300), None]);
    assert_eq!(scene.states(end_of(first)), [State::Superseded, State::Done]);
    scene.wait(minutes(35));
    assert_eq!(scene.limit_at(0), None);
}

#[test]
fn a_limit_now_leaves_the_end_of_one_that_is_scheduled_for_later() {
    let mut scene = Scene::with_meters(1);
    let later = scene.now() + minutes(60);
    scene.send(ask(limit(500, 30), meters([0])).at(later));
    scene.tell(0, limit(300, 10));
    scene.wait(minutes(70));
    assert_eq!(scene.limit_at(0), Some(500));
    scene.wait(minutes(25));
    assert_eq!(scene.limit_at(0), None);
}

#[test]
fn a_like_limit_that_is_still_in_force_does_not_prove_that_a_later_one_arrived() {
    let mut scene = Scene::with_meters(6);
    scene.wait(minutes(1));
    scene.send(ask(limit(500, 60), group("hot")));
    scene.wait(minutes(10));
    let before = scene.heard(0).len();
    scene.silence([0], true);
    let later = scene.send(ask(limit(500, 60), group("hot")));
    scene.wait(minutes(3));
    scene.silence([0], false);
    scene.wait(minutes(20));
    assert_eq!(scene.heard(0)[before..], [limit(500, 60)]);
    assert_eq!(scene.states(later), [State::Done; 6]);
}

#[test]
fn a_terminate_cannot_be_cancelled_unless_its_limit_never_began() {
    let mut scene = Scene::with_meters(1);
    let now = scene.tell(0, limit(500, 30));
    let refused = scene.call(|it, admin| it.cancel(admin, end_of(now))).unwrap_err();
    assert!(refused.to_string().contains("would have no end"), "{refused}");
    let due = scene.now() + minutes(60);
    let later = scene.send(ask(limit(500, 30), meters([0])).at(due));
    scene.cancel(later);
    assert_eq!(scene.states(end_of(later)), [State::Cancelled]);
    assert_eq!(scene.states(end_of(now)), [State::Queued]);
}

#[test]
fn a_broadcast_limit_spares_life_support_whose_meter_is_set_to_ignore_it() {
    let mut scene = Scene::with_meters(6).with([0], "life_support=yes");
    scene.wait(minutes(1));
    let start = scene.send(ask(limit(500, 60), group("hot")));
    scene.wait(minutes(5));
    assert_eq!(scene.orders(Purpose::Broadcast(start)).len(), 3);
    assert_eq!([scene.limit_at(0), scene.limit_at(1)], [None, Some(500)]);
    assert_eq!(scene.marks(Level::GroupEmergencyLimit), [(Mark::Met, 5), (Mark::Excluded, 1)]);
    scene.settle();
    assert_eq!(scene.orders(Purpose::Broadcast(end_of(start))).len(), 3);
    assert_eq!(scene.limit_at(1), None);
}

#[test]
fn no_limit_is_broadcast_near_life_support_that_has_not_confirmed_its_bar() {
    let mut scene = Scene::with_meters(4);
    scene.simulator().lose_requests(serial(0), 20);
    scene.import([0], "life_support=yes");
    let start = scene.send(ask(limit(500, 60), group("hot")));
    scene.wait(minutes(5));
    assert!(scene.orders(Purpose::Broadcast(start)).is_empty());
    assert_eq!([scene.limit_at(0), scene.limit_at(1)], [None, Some(500)]);
}

#[test]
fn a_site_that_no_longer_has_life_support_can_be_limited_again() {
    let mut scene = Scene::with_meters(1).with([0], "life_support=yes");
    scene.wait(minutes(1));
    assert_eq!(scene.confirmed(0, "emergency.allowed").as_deref(), Some("off"));
    scene.import([0], "life_support=no");
    scene.wait(minutes(1));
    scene.tell(0, limit(500, 60));
    scene.wait(minutes(1));
    assert_eq!(scene.limit_at(0), Some(500));
}

#[test]
fn a_ct_meter_ends_with_its_own_value_after_the_broadcasts() {
    let mut scene = Scene::with_meters(3).with([3], CT);
    let start = scene.send(ask(limit(10_000, 60), group("hot")));
    scene.wait(seconds(35));
    scene.tell(3, Instruction::Check);
    scene.wait(minutes(5));
    assert_eq!(scene.orders(Purpose::Broadcast(start)).len(), 3);
    assert_eq!([scene.limit_at(0), scene.limit_at(3)], [Some(10_000), Some(300)]);
    let [shown] = &scene.view(start).conversions[..] else { panic!("one CT ratio") };
    assert_eq!([&shown.at_meter, &shown.at_site], ["0.3 kWh in 30 min", "12.0 kWh in 30 min"]);
}

#[test]
fn a_limit_above_99_kwh_is_only_for_ct_meters() {
    let mut scene = Scene::with_meters(1).with([1], CT);
    assert!(scene.refusal(ask(limit(400_000, 60), meters([0]))).contains("99 kWh"));
    let start = scene.send(ask(limit(400_000, 60), group("hot")));
    scene.wait(minutes(2));
    assert_eq!(scene.deliveries(start)[0].end, Some(End::Excluded(Exclusion::OutOfRange)));
    assert_eq!([scene.limit_at(0), scene.limit_at(1)], [None, Some(10_000)]);
}

#[test]
fn a_sample_is_asked_first_and_its_estimate_brackets_the_truth() {
    let network = network("slots=16 broadcast_reach=0.4");
    let mut scene = Scene::on(network).with(0..1500, "groups=hot");
    let start = scene.send(ask(limit(500, 60), group("hot")));
    scene.wait(seconds(91));
    let heard = (0..1500).filter(|meter| scene.limit_at(*meter).is_some()).count() as u32;
    scene.wait(seconds(100));
    let view = scene.view(start);
    let estimate = view.estimate.unwrap();
    assert_eq!((estimate.sampled, estimate.acted + estimate.missed), (400, 400));
    assert!(view.states[&State::Sent] > 500, "the rest are still being confirmed");
    let (low, high) = estimate.bounds();
    assert!(
        (low..=high).contains(&(heard * 1000 / 1500)) && high - low < 90,
        "{low} {high} {heard}"
    );
    scene.wait(minutes(20));
    assert_eq!(scene.view(start).states[&State::Done], 1500);
}

#[test]
fn a_restart_during_the_broadcasts_does_not_count_those_that_heard_as_missed() {
    let mut scene = Scene::on(network("slots=16 broadcast_reach=0.7")).with(0..600, "groups=hot");
    let start = scene.send(ask(limit(500, 60), group("hot")));
    scene.wait(seconds(50));
    let heard = (0..600).filter(|meter| scene.limit_at(*meter).is_some()).count() as u32;
    scene.crash_for(Crash::AfterCommit, seconds(5));
    scene.wait(minutes(20));
    let estimate = scene.view(start).estimate.unwrap();
    assert!(heard > 300 && estimate.bounds().1 >= heard * 1000 / 600, "{estimate:?} {heard}");
}

#[test]
fn a_site_that_is_flagged_for_life_support_during_a_limit_is_sent_a_terminate_at_once() {
    let mut scene = Scene::with_meters(2);
    scene.send(ask(limit(500, 600), meters([0, 1])));
    scene.wait(minutes(1));
    scene.import([0], "life_support=yes");
    scene.wait(seconds(3));
    assert_eq!(scene.heard(0), [limit(500, 600), Instruction::EndEmergencyLimit]);
    assert_eq!(scene.limit_at(1), Some(500));
}
