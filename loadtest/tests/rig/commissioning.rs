//! A meter starts work on its first report (7.15).

use crate::scene::*;

fn install(scene: &mut Scene, meter: u32, point: &str) {
    scene.wait(seconds(1));
    scene.simulator().install(serial(meter), &point.parse().unwrap());
    scene.wait(minutes(2));
}

fn waiting(scene: &Scene) -> Vec<Serial> {
    let all = scene.headend().unwrap().strangers(scene.admin(), PageRequest::FIRST).unwrap();
    all.items.iter().map(|it| it.stranger.serial).collect()
}

#[test]
fn a_registered_meter_gets_its_groups_settings_and_reads_on_its_first_report() {
    let mut scene = Scene::with_meters(1);
    scene.send(ask(set("contactor.cycle-on=20,contactor.cycle-off=20"), group("hot")));
    scene.import([1], &format!("groups=hot,installed={}", today() + 30));
    let own = scene.tell(1, set("contactor.cycle-off=40"));
    assert_eq!(scene.deliveries(own)[0].end, Some(End::Excluded(Exclusion::NotInstalled)));
    scene.crash_for(Crash::AfterCommit, seconds(1));
    install(&mut scene, 1, "default");

    let view = scene.find(1).unwrap();
    assert_eq!((view.stage, view.state.groups_confirmed), (Stage::Operational, 1));
    let held =
        ["contactor.cycle-on", "contactor.cycle-off"].map(|it| scene.confirmed(1, it).unwrap());
    assert_eq!(held, ["20 min", "40 min"]);
    assert_eq!(scene.profile(1).versions.get(Component::Meter).unwrap().as_str(), "1.0.0");
    scene.wait_until(today().end() + minutes(1));
    assert_eq!(scene.days(nmi(1)).len(), 1);
}

#[test]
fn an_unknown_meter_waits_until_it_is_registered() {
    let mut scene = Scene::with_meters(1);
    scene.send(ask(set("contactor.cycle-on=20"), group("hot")));
    install(&mut scene, 7, "default");
    scene.crash_for(Crash::AfterCommit, seconds(1));
    assert_eq!(waiting(&scene), [serial(7)]);
    scene.import([7], "groups=hot");
    scene.wait(minutes(2));
    assert_eq!(waiting(&scene), []);
    assert_eq!(scene.confirmed(7, "contactor.cycle-on").as_deref(), Some("20 min"));
    assert_eq!(scene.own_commands().len(), 1);
}

#[test]
fn a_new_life_support_meter_gets_its_group_s_settings_but_for_the_limits() {
    let mut scene = Scene::with_meters(1);
    let limit = "limit.network-consumed.enabled=on,limit.network-consumed.energy=4,limit.network-consumed.period=30";
    scene.send(ask(set(&format!("contactor.cycle-on=20,{limit}")), group("hot")));
    scene.import([1], &format!("groups=hot,life_support=yes,installed={}", today() + 30));
    install(&mut scene, 1, "default");
    assert_eq!(scene.confirmed(1, "contactor.cycle-on").as_deref(), Some("20 min"));
    assert_eq!(scene.confirmed(1, "limit.network-consumed.enabled"), None);
    assert_eq!(scene.confirmed(1, "emergency.allowed").as_deref(), Some("off"));
}

#[test]
fn a_cancelled_change_is_not_given_to_new_meters() {
    let mut scene = Scene::with_meters(1);
    let id = scene.send(ask(set("contactor.cycle-on=20"), group("hot")));
    scene.settle();
    scene.cancel(id);
    scene.import([1], &format!("groups=hot,installed={}", today() + 30));
    install(&mut scene, 1, "default");
    assert!(scene.find(1).unwrap().state.commissioned && scene.own_commands().is_empty());
}
