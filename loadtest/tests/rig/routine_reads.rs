//! The nightly read, and catching up.

use crate::scene::*;

fn asked(scene: &Scene) -> Vec<DayRange> {
    let days = |it: &&Dispatch| match it.order.work {
        Work::Exchange { task: Task::Read { days, .. }, .. } => Some(days),
        _ => None,
    };
    scene.orders(Purpose::RoutineRead).iter().filter_map(days).collect()
}

fn stored(scene: &Scene, site: u32) -> Vec<Day> {
    scene.days(nmi(site)).iter().map(|it| it.data.day).collect()
}

fn from(first: Day, count: i32) -> Vec<Day> {
    (0..count).map(|offset| first + offset).collect()
}

#[test]
fn every_operational_meter_is_read_from_midnight() {
    let mut scene = Scene::with_meters(5).with([5], &format!("installed={}", today() + 5));
    scene.remove(4);
    scene.wait_until(today().end() - Span::millis(1));
    assert_eq!(asked(&scene), []);
    scene.wait(minutes(1));
    assert_eq!([0, 1, 2, 3, 4, 5].map(|site| stored(&scene, site).len()), [1, 1, 1, 1, 0, 0]);
    assert_eq!(scene.marks(Level::RoutineRead), [(Mark::Met, 4)]);
}

#[test]
fn a_meter_whose_clock_is_slow_is_read_once_its_day_has_ended() {
    let mut scene = Scene::with_meters(1);
    scene.simulator().set_clock_offset(serial(0), -90_000);
    scene.wait_until(today().end() + minutes(5));
    assert_eq!(stored(&scene, 0), [today()]);
}

#[test]
fn yesterday_comes_first_and_days_before_registration_are_not_judged() {
    let mut scene = Scene::on(network("")).with(0..10, &format!("installed={}", today() - 5));
    scene.wait(minutes(5));
    assert_eq!(asked(&scene)[..10], [DayRange::single(today() - 1); 10]);
    assert!((0..10).all(|site| stored(&scene, site) == from(today() - 5, 5)));
    assert_eq!(scene.level(Level::RoutineRead).verdict, Verdict::NoData);
}

#[test]
fn days_are_caught_up_after_an_outage_of_the_meter() {
    let mut scene = Scene::with_meters(1);
    scene.silence([0], true);
    scene.wait_until((today() + 3).start() + Span::hours(1));
    scene.silence([0], false);
    scene.wait(minutes(20));
    assert_eq!(stored(&scene, 0), from(today(), 3));
    assert_eq!(scene.marks(Level::RoutineRead), [(Mark::Met, 1), (Mark::Missed, 2)]);
}

#[test]
fn days_are_caught_up_after_an_outage_of_the_server_and_the_outage_counts() {
    let mut scene = Scene::with_meters(1);
    scene.crash_for(Crash::BeforeCommit, Span::days(3));
    scene.wait(minutes(1));
    assert_eq!(stored(&scene, 0), from(today(), 3));
    assert_eq!(scene.marks(Level::RoutineRead), [(Mark::Missed, 3)]);
    let within_a_day = marks(&scene.level(Level::RoutineRead).thresholds[1]);
    assert_eq!(within_a_day, [(Mark::Met, 1), (Mark::Missed, 2)]);
}

#[test]
fn days_that_the_meter_no_longer_holds_are_lost_and_block_nothing() {
    let mut scene = Scene::with_meters(1);
    scene.crash_for(Crash::BeforeCommit, Span::days(40));
    scene.wait(minutes(5));
    assert_eq!(stored(&scene, 0), from(today() + 5, 35));
    let lost = scene.find(0).unwrap().state.lost;
    assert_eq!(lost.ranges(), [DayRange::new(today(), today() + 4).unwrap()]);
    let before = asked(&scene).len();
    scene.wait(Span::days(1));
    assert_eq!(asked(&scene)[before..], [DayRange::single(today() + 40)]);
}
