//! Shedding groups in turn, and measuring their load. Today is a Wednesday, at noon.

use std::sync::Arc;

use smms_headend::RotationBasis;

use crate::{scene::*, sites::party};

/// Two meters in each of `a`, `b` and `c`. Each drew `watt_hours(days ago)` in every half hour on its
/// second element, and its schedule has it on.
fn three_groups(watt_hours: impl Fn(i32) -> u64) -> Scene {
    groups_of_two("a b c", watt_hours)
}

fn groups_of_two(names: &str, watt_hours: impl Fn(i32) -> u64) -> Scene {
    let count = 2 * names.split(' ').count() as u32;
    let mut scene = Scene::on(network(""));
    let channel = |suffix: &str, value| {
        ChannelDay::new(
            suffix.parse().unwrap(),
            Unit::Wh,
            0,
            IntervalLength::Thirty,
            [Some(value); 48],
        )
        .unwrap()
    };
    for (meter, ago) in (0..count).flat_map(|meter| (1..=4).map(move |ago| (meter, ago))) {
        scene.simulator().load_days(
            serial(meter),
            today() - ago,
            vec![channel("E1", 7), channel("E2", watt_hours(ago))],
        );
    }
    for (first, name) in (0..).step_by(2).zip(names.split(' ')) {
        let cells = "configuration=1ph-2el,suffixes=E1 E2,interval_minutes=30,lnsp=NET1";
        scene.import(first..first + 2, &format!("groups={name},installed={},{cells}", today() - 4));
    }
    scene.wait(minutes(5));
    scene
}

/// Two hours, in turns of half an hour.
fn terms(groups: &str, target_watts: u64) -> RotationTerms {
    RotationTerms {
        groups: groups.split(' ').map(|it| it.parse().unwrap()).collect(),
        switch: Switch::Contactor,
        target_watts,
        length: OverrideMinutes::new(120).unwrap(),
        longest_off: OverrideMinutes::new(30).unwrap(),
        rest_minutes: 0,
        start: None,
        key: None,
        reason: None,
    }
}

fn start(
    scene: &mut Scene,
    caller: &Caller,
    terms: RotationTerms,
    dry_run: bool,
) -> Result<Arc<Rotation>, String> {
    let made = scene.call(|headend, _| match headend.begin_rotation(caller, &terms)? {
        RotationBasis::Repeat(first) => Ok(first),
        RotationBasis::New(drafts) => {
            let plan = headend.queries().plan_rotation(caller, &terms, &drafts)?;
            headend.create_rotation(caller, terms, plan, None, dry_run)
        }
    });
    scene.commit().unwrap();
    made.map_err(|it| it.to_string())
}

/// The meters that hold an override.
fn shed(scene: &mut Scene) -> Vec<u32> {
    shed_among(scene, 6)
}

fn shed_among(scene: &mut Scene, count: u32) -> Vec<u32> {
    let is_shed = |meter: &u32| {
        scene
            .simulator()
            .status(serial(*meter))
            .unwrap()
            .switch(Switch::Contactor)
            .unwrap()
            .held_override
            .is_some()
    };
    (0..count).filter(is_shed).collect()
}

#[test]
fn groups_go_off_in_turn_and_come_back_even_while_the_server_is_down() {
    let (mut scene, kim) =
        (three_groups(|ago| if ago <= 2 { 500 } else { 9 }), party("NET1", Role::Lnsp));
    let before = scene.headend().unwrap().audit_head();
    let planned = start(&mut scene, &kim, terms("a b c", 2000), true).unwrap();
    assert_eq!(scene.headend().unwrap().audit_head(), before);
    let rotation = start(&mut scene, &kim, terms("a b c", 2000), false).unwrap();
    for it in [&planned, &rotation] {
        let turns =
            it.turns.iter().map(|turn| (turn.groups[0].as_str(), turn.groups.len(), turn.watts));
        assert_eq!(
            Vec::from_iter(turns),
            ["a", "b", "c", "a"].map(|name| (name, 1, 2000)),
            "only weekdays count"
        );
    }
    scene.wait(minutes(15));
    assert_eq!(shed(&mut scene), [0, 1]);
    scene.wait(minutes(30));
    assert_eq!(shed(&mut scene), [2, 3]);
    scene.crash(Crash::AfterOrders).unwrap();
    scene.wait(minutes(16));
    assert_eq!(shed(&mut scene), [0; 0]);
    scene.restart().unwrap();
    scene.wait(minutes(14));
    assert_eq!(shed(&mut scene), [4, 5]);
    scene.wait(minutes(46));
    assert_eq!(shed(&mut scene), [0; 0]);
    assert_eq!(
        scene.headend().unwrap().rotation(&kim, rotation.id).unwrap().state(scene.now()),
        RotationState::Finished
    );
}

#[test]
fn a_stop_restores_the_groups_that_are_off_and_no_later_turn_goes() {
    let (mut scene, kim) = (three_groups(|_| 500), party("NET1", Role::Lnsp));
    let id = start(&mut scene, &kim, terms("a b c", 2000), false).unwrap().id;
    scene.wait(minutes(40));
    let stranger = scene.call(|it, _| it.stop_rotation(&party("NET2", Role::Lnsp), id));
    assert_eq!(stranger.unwrap_err().to_string(), format!("There is no rotation {id}."));
    let stopped = scene.act(|it, _| it.stop_rotation(&kim, id));
    for _ in 0..6 {
        scene.wait(minutes(15));
        assert_eq!(shed(&mut scene), [0; 0]);
    }
    assert_eq!(scene.states(stopped.stop.as_ref().unwrap().restores[0]), [State::Done; 2]);
    assert_eq!(scene.states(stopped.turns[2].commands[0]), [State::Cancelled; 2]);
    assert_eq!(scene.act(|it, _| it.stop_rotation(&kim, id)), stopped);
}

#[test]
fn a_rotation_that_could_keep_a_meter_off_or_has_no_known_load_is_refused_whole() {
    let mut scene = three_groups(|_| 500).with([5], "groups=c a").with([6], "groups=new");
    let (admin, before) = (scene.admin().clone(), scene.headend().unwrap().audit_head());
    for (groups, why) in [
        ("a b c", "Meter M5 is in both a and c"),
        ("a a", "is in both a and a"),
        ("a new", "new has no recent reads"),
        ("a", "2 to 100 groups"),
    ] {
        let refusal = start(&mut scene, &admin, terms(groups, 1), false).unwrap_err();
        assert!(refusal.contains(why), "{refusal}");
    }
    assert_eq!(scene.headend().unwrap().audit_head(), before);
    scene.act(|it, admin| it.set_stop(admin, true, None));
    assert!(start(&mut scene, &admin, terms("a b", 1), false).unwrap_err().contains("stop switch"));
}

#[test]
fn a_repeat_with_the_same_key_is_the_first_rotation() {
    let (mut scene, kim) = (three_groups(|_| 500), party("NET1", Role::Lnsp));
    let keyed = |watts| RotationTerms { key: "heat".parse().ok(), ..terms("a b", watts) };
    let first = start(&mut scene, &kim, keyed(1), false).unwrap();
    scene.crash_for(Crash::AfterOrders, minutes(1));
    assert_eq!(start(&mut scene, &kim, keyed(1), false).unwrap(), first);
    assert!(start(&mut scene, &kim, keyed(2), false).unwrap_err().contains("something else"));
}

#[test]
fn a_groups_load_is_shown_beside_a_like_day_and_an_unread_site_is_never_zero() {
    let scene = three_groups(|ago| 100 * ago as u64)
        .with([6], "groups=a,configuration=1ph-2el,suffixes=E1 E2");
    let load = |day, whole_site| {
        scene
            .queries()
            .group_load(scene.admin(), &["a".parse().unwrap()], (day, None), whole_site)
            .unwrap()
    };
    let tuesday = load(today() - 1, false);
    assert_eq!((tuesday.sites, tuesday.load), (3, [Some((600, 2)); 48]));
    assert_eq!(tuesday.like, Some((today() - 2, [Some((1200, 2)); 48])));
    assert_eq!(load(today() - 2, false).like, None, "the days before Monday are a weekend");
    assert_eq!(load(today() - 1, true).load[0], Some((642, 2)));
    assert_eq!(load(today(), false).load, [None; 48]);
}

#[test]
fn two_rotations_cannot_take_turns_at_keeping_a_meter_off() {
    let mut scene = three_groups(|_| 500);
    let (admin, now) = (scene.admin().clone(), scene.now());
    let first = start(&mut scene, &admin, terms("a b", 1), false).unwrap();
    let from = |after| RotationTerms { start: Some(now + minutes(after)), ..terms("b c", 1) };
    for after in [0, 125] {
        let refusal = start(&mut scene, &party("NET1", Role::Lnsp), from(after), true).unwrap_err();
        assert!(refusal.contains("Another rotation sheds"), "{refusal}");
    }
    start(&mut scene, &admin, from(151), true).unwrap();
    scene.act(|it, admin| it.stop_rotation(admin, first.id));
    start(&mut scene, &admin, from(5), true).unwrap();
}

#[test]
fn a_turn_of_more_groups_than_one_override_names_goes_off_and_is_restored_whole() {
    let names = "a b c d e f g h i j k l m n";
    let (mut scene, kim) = (groups_of_two(names, |_| 500), party("NET1", Role::Lnsp));
    let rotation = start(&mut scene, &kim, terms(names, 14_000), false).unwrap();
    let turns = rotation.turns.iter().map(|it| (it.groups.len(), it.watts, it.commands.len()));
    assert_eq!(Vec::from_iter(turns), [(7, 14_000, 2); 4]);
    let seventh = start(&mut scene, &kim, terms("g n", 1), true).unwrap_err();
    assert!(seventh.contains("Another rotation sheds"), "{seventh}");
    scene.wait(minutes(15));
    assert_eq!(shed_among(&mut scene, 28), Vec::from_iter(0..14));
    scene.wait(minutes(25));
    assert_eq!(shed_among(&mut scene, 28), Vec::from_iter(14..28));
    let stop = scene.act(|it, _| it.stop_rotation(&kim, rotation.id)).stop.clone().unwrap();
    assert_eq!((stop.restores.len(), stop.refusal), (2, None));
    for _ in 0..6 {
        scene.wait(minutes(15));
        assert_eq!(shed_among(&mut scene, 28), [0; 0]);
    }
}

#[test]
fn a_rotation_is_refused_once_its_groups_differ_from_its_dry_run() {
    let mut scene = three_groups(|_| 500);
    let attempt = |scene: &mut Scene, previewed| {
        let terms = terms("a b", 1);
        scene.call(|headend, admin| {
            let RotationBasis::New(drafts) = headend.begin_rotation(admin, &terms)? else {
                panic!("a repeat");
            };
            let plan = headend.queries().plan_rotation(admin, &terms, &drafts)?;
            let preview = headend.queries().preview_rotation(&drafts);
            headend.create_rotation(admin, terms, plan, previewed, true).map(|_| preview)
        })
    };
    let shown = attempt(&mut scene, None).unwrap();
    assert_eq!(shown.sites, 4);
    attempt(&mut scene, Some(shown.digest)).unwrap();
    scene.import([6], "groups=b,configuration=1ph-2el,suffixes=E1 E2");
    let refusal = attempt(&mut scene, Some(shown.digest)).unwrap_err().to_string();
    assert!(refusal.contains("changed since its dry run"), "{refusal}");
}
