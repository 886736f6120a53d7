//! Settings: wanted beside confirmed, their order, and what they change in the head-end (7.13).

use crate::scene::*;

fn differing(scene: &Scene) -> Vec<Serial> {
    let all = scene.headend().unwrap().settings(
        scene.admin(),
        &Selection::default(),
        true,
        PageRequest::FIRST,
    );
    all.unwrap().items.into_iter().map(|it| it.place.serial).collect()
}

fn read_back(scene: &mut Scene, name: &str) -> String {
    scene.tell(0, Instruction::ReadSettings);
    scene.settle();
    scene.confirmed(0, name).unwrap()
}

#[test]
fn a_meter_that_has_not_confirmed_is_listed_as_differing_across_a_crash() {
    let mut scene = Scene::with_meters(3);
    scene.silence([1], true);
    scene.send(ask(set("contactor.cycle-on=20"), group("hot")));
    scene.wait(minutes(2));
    scene.crash_for(Crash::AfterCommit, seconds(1));
    assert_eq!(differing(&scene), [serial(1)]);
    assert_eq!(scene.confirmed(0, "contactor.cycle-on").as_deref(), Some("20 min"));
    scene.silence([1], false);
    scene.settle();
    assert_eq!((differing(&scene), scene.marks(Level::Settings)), (vec![], vec![(Mark::Met, 3)]));
}

#[test]
fn a_cancelled_change_is_no_longer_wanted() {
    let mut scene = Scene::with_meters(1);
    scene.link_down();
    let id = scene.tell(0, set("contactor.cycle-on=20"));
    assert_eq!(differing(&scene), [serial(0)]);
    scene.cancel(id);
    assert_eq!(differing(&scene), []);
}

#[test]
fn an_urgent_change_takes_an_earlier_one_along_instead_of_being_undone_by_it() {
    let mut scene = Scene::with_meters(1);
    scene.link_down();
    let both = set("contactor.cycle-on=20,contactor.cycle-off=20");
    let first = scene.send(ask(both.clone(), meters([0])).priority(Priority::Low));
    let second =
        scene.send(ask(set("contactor.cycle-on=30"), meters([0])).priority(Priority::High));
    scene.simulator().lose_requests(serial(0), 3);
    scene.link_up();
    scene.settle();
    assert_eq!(scene.heard(0), [both, set("contactor.cycle-on=30")]);
    assert_eq!([scene.states(first), scene.states(second)], [[State::Done]; 2]);
    assert_eq!(read_back(&mut scene, "contactor.cycle-on"), "30 min");
}

#[test]
fn changes_that_wait_for_a_dead_meter_back_off() {
    let mut scene = Scene::with_meters(1);
    scene.silence([0], true);
    let first = scene.tell(0, set("contactor.cycle-on=20"));
    scene.tell(0, set("contactor.cycle-off=20"));
    scene.wait(Span::hours(2));
    assert!((20..45).contains(&scene.orders(Purpose::Deliver(first)).len()));
}

#[test]
fn a_change_that_covers_an_earlier_one_supersedes_it() {
    let mut scene = Scene::with_meters(1);
    scene.link_down();
    let first = scene.tell(0, set("contactor.cycle-on=20"));
    scene.tell(0, set("contactor.cycle-on=30,contactor.cycle-off=30"));
    assert_eq!(scene.states(first), [State::Superseded]);
}

#[test]
fn a_change_waits_in_the_meter_for_its_effective_time() {
    let mut scene = Scene::with_meters(1);
    scene.tell(0, set_from("contactor.cycle-on=20", Some(today().end())));
    assert_eq!(read_back(&mut scene, "contactor.cycle-on"), "15 min");
    assert_eq!(differing(&scene), []);
    scene.wait_until(today().end() + minutes(1));
    assert_eq!(read_back(&mut scene, "contactor.cycle-on"), "20 min");
    let past = set_from("contactor.cycle-on=20", Some(today().start()));
    assert!(scene.refusal(ask(past, meters([0]))).contains("before the command is due"));
}

#[test]
fn an_unconfirmed_change_is_settled_by_reading_the_settings_back() {
    let mut scene = Scene::with_meters(2);
    scene.simulator().lose_answers(serial(0), 1);
    scene.simulator().lose_requests(serial(1), 1);
    let id = scene.send(ask(set("contactor.cycle-on=20"), meters([0, 1])).expires_in(seconds(20)));
    scene.wait(seconds(25));
    assert_eq!(scene.states(id), [State::Unconfirmed; 2]);
    scene.wait(minutes(1));
    assert_eq!(
        (scene.states(id), differing(&scene)),
        (vec![State::Done, State::Expired], vec![serial(1)])
    );
}

#[test]
fn a_change_made_at_the_meter_is_found_and_shown_as_a_difference() {
    let mut scene = Scene::with_meters(1);
    scene.tell(0, set("contactor.cycle-on=20"));
    scene.settle();
    let Instruction::Configure(local) = set("contactor.cycle-on=45") else { unreachable!() };
    scene.cause(0, Stimulus::LocalSettings(local));
    scene.wait_until(today().end() + minutes(1));
    assert_eq!(scene.confirmed(0, "contactor.cycle-on").as_deref(), Some("45 min"));
    assert_eq!(differing(&scene), [serial(0)]);
}

#[test]
fn a_meter_s_settings_go_with_it_to_another_share() {
    let mut scene = Scene::with_meters(1);
    scene.tell(0, set("contactor.cycle-on=20"));
    scene.settle();
    scene.import([0], "collection_point=elsewhere");
    scene.crash_for(Crash::AfterCommit, seconds(1));
    assert_eq!(scene.confirmed(0, "contactor.cycle-on").as_deref(), Some("20 min"));
}

#[test]
fn a_capacity_limit_spares_life_support_and_is_converted_for_a_ct() {
    let mut scene = Scene::with_meters(1).with([0], "life_support=yes");
    scene.import([1], "configuration=3ph-ct-contactor,ct_ratio=200/5");
    let pairs = "limit.network-consumed.enabled=on,limit.network-consumed.energy=40,limit.network-consumed.period=30";
    let id = scene.send(ask(set(pairs), meters([0, 1])));
    scene.settle();
    assert_eq!(scene.deliveries(id)[0].end, Some(End::Excluded(Exclusion::LifeSupport)));
    assert_eq!(scene.confirmed(1, "limit.network-consumed.energy").as_deref(), Some("1 kWh"));
}

#[test]
fn a_channel_whose_acquisition_is_disabled_is_not_missed_by_the_routine_read() {
    let mut scene = Scene::on(network("")).with([0], "suffixes=E1 B1");
    scene.tell(0, set("acquire.generated=off"));
    scene.wait_until(today().end() + minutes(1));
    assert_eq!(scene.days(nmi(0))[0].data.channels.len(), 1);
    assert_eq!(scene.marks(Level::RoutineRead), [(Mark::Met, 1)]);
}

#[test]
fn a_log_that_is_set_to_leave_out_switching_proves_nothing() {
    let mut scene = Scene::with_meters(1);
    scene.tell(0, set("events.store=none"));
    scene.tell(0, supply(Open));
    scene.settle();
    scene.simulator().lose_answers(serial(0), 1);
    let arm = scene.tell(0, supply(Arm));
    scene.wait(seconds(10));
    assert!(scene.simulator().press_button(serial(0)));
    scene.settle();
    assert_eq!(
        (scene.states(arm), scene.supply(0)),
        (vec![State::Unconfirmed], SupplyState::Closed)
    );
}

#[test]
fn registers_are_reset_once_and_only_with_a_reason() {
    let mut scene = Scene::with_meters(1);
    let mut reset = ask(Instruction::ResetRegisters, meters([0]));
    assert!(scene.refusal(reset.clone()).contains("Say why"));
    reset.0.reason = Some("refurbished".parse().unwrap());
    scene.simulator().lose_answers(serial(0), 1);
    let id = scene.send(reset);
    scene.settle();
    assert_eq!(
        (scene.states(id), scene.heard(0)),
        (vec![State::Done], vec![Instruction::ResetRegisters])
    );
    let audit = scene.queries().audit(scene.admin(), PageRequest::FIRST).unwrap().items;
    assert_eq!(audit[0].change.to_string(), "reset registers to 1 meter");
    assert_eq!(audit[0].reason().unwrap().as_str(), "refurbished");
}

#[test]
fn a_special_read_of_a_two_element_meter_gives_all_eight_accumulated_values() {
    let cells = format!("configuration=1ph-2el,suffixes=E1 E2,installed={}", today() - 2);
    let mut scene = Scene::on(network("")).with([0], &cells);
    let id = scene.tell(0, read_last(1));
    scene.settle();
    let finding = scene.deliveries(id).remove(0).delivery.finding.unwrap();
    let Finding::Read { accumulated, .. } = *finding else { panic!("{finding:?}") };
    assert_eq!(Vec::from_iter(accumulated.iter().map(|it| it.accumulator)), Accumulator::ALL);
    assert_eq!(accumulated[0].value, accumulated[4].value + accumulated[6].value);
}

#[test]
fn a_new_ct_ratio_shows_that_the_meter_s_limit_is_no_longer_what_was_asked() {
    let mut scene =
        Scene::on(network("")).with([0], "configuration=3ph-ct-contactor,ct_ratio=200/5");
    scene.tell(0, set("limit.network-consumed.energy=40"));
    scene.settle();
    scene.import([0], "ct_ratio=100/5");
    let setting: Setting = "limit.network-consumed.energy".parse().unwrap();
    assert_eq!(setting.show(scene.profile(0).wanted.current.value(setting)), "2 kWh");
    assert_eq!(differing(&scene), [serial(0)]);
}

#[test]
fn the_bar_at_a_life_support_site_is_no_difference_and_goes_with_the_flag() {
    let mut scene = Scene::with_meters(1);
    scene.tell(0, set("emergency.allowed=on"));
    for (flag, allowed) in [("life_support=yes", "off"), ("life_support=no", "on")] {
        scene.wait(minutes(1));
        scene.import([0], flag);
        scene.wait(minutes(1));
        assert_eq!(scene.confirmed(0, "emergency.allowed").as_deref(), Some(allowed));
        assert_eq!(differing(&scene), []);
    }
}
