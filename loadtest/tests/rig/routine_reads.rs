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

const CT_METER: &str = "configuration=3ph-ct,switches=";

fn first_value(scene: &Scene, day: usize) -> u64 {
    scene.days(nmi(0))[day].data.channels[0].values().flatten().next().unwrap()
}

fn thirty_minutes_of(value: u64) -> Vec<ChannelDay> {
    let (suffix, length) = ("E1".parse().unwrap(), IntervalLength::Thirty);
    vec![ChannelDay::new(suffix, Unit::Wh, 0, length, [Some(value); 48]).unwrap()]
}

#[test]
fn a_ct_ratio_is_corrected_for_every_day_only_until_the_first_is_read() {
    let mut scene = Scene::on(network(""));
    scene.link_down();
    for day in [today() - 1, today()] {
        scene.simulator().load_days(serial(0), day, thirty_minutes_of(7));
    }
    scene.import([0], &format!("{CT_METER},ct_ratio=2000/5,installed={}", today() - 1));
    scene.import([0], "ct_ratio=200/5");
    scene.link_up();
    scene.settle();
    scene.import([0], "ct_ratio=400/5");
    scene.wait_until(today().end() + minutes(1));
    assert_eq!([first_value(&scene, 0), first_value(&scene, 1)], [7 * 40, 7 * 80]);
}

#[test]
fn a_day_that_cannot_be_stored_is_lost_and_blocks_no_later_one() {
    let mut scene = Scene::on(network(""));
    let first = today() - 200;
    scene.simulator().load_days(serial(0), first, thirty_minutes_of(ChannelDay::MAX_VALUE));
    for day in from(first + 1, 199) {
        scene.simulator().load_days(serial(0), day, thirty_minutes_of(1));
    }
    scene.import([0], &format!("{CT_METER},ct_ratio=200/5,installed={first}"));
    scene.wait(minutes(30));
    let view = scene.find(0).unwrap();
    assert_eq!(view.state.lost.ranges(), [DayRange::single(first)]);
    assert_eq!(view.state.missing(&view.meter, today()).count(), 0);
}
