//! Warnings of levels that are on course to fail, their curves, and why meters missed.

use smms_headend::CommandFilter;

use crate::{scene::*, sites::party};

/// Each with the work that lags.
fn risks(scene: &Scene) -> Vec<(Level, u64)> {
    let report = scene.headend().unwrap().levels(scene.admin(), None, None, None).unwrap();
    assert!(report.risks.iter().all(|it| it.deadline >= scene.now()));
    report.risks.iter().map(|it| (it.level, it.lagging)).collect()
}

fn misses(scene: &Scene, caller: &Caller, level: Level) -> Vec<(String, u64)> {
    let page =
        scene.queries().misses(caller, (level, minutes(5)), (today(), scene.now()), None).unwrap();
    page.items.into_iter().map(|it| (it.cause, it.count)).collect()
}

#[test]
fn a_night_that_has_stalled_is_at_risk_hours_before_its_deadline_and_until_it_recovers() {
    let mut scene = Scene::with_meters(100);
    scene.wait(minutes(5));
    scene.silence(0..5, true);
    scene.wait_until(today().end() + minutes(20));
    assert_eq!(risks(&scene), []);
    scene.wait(minutes(40));
    assert_eq!(risks(&scene), [(Level::RoutineRead, 5); 2]);
    let curve = scene.headend().unwrap().level_curve(scene.admin(), None).unwrap().unwrap();
    assert_eq!(
        (curve.start, curve.step, curve.curve.0.iter().sum()),
        (today().end(), minutes(4), 95)
    );
    scene.silence(0..5, false);
    scene.wait(minutes(150));
    assert_eq!(risks(&scene), []);
}

#[test]
fn commands_that_have_used_half_their_time_put_a_level_at_risk_only_beyond_its_margin() {
    let mut scene = Scene::on(network("timeout_s=5.0")).with(0..40, "lnsp=NET1");
    scene.wait(minutes(5));
    scene.silence(0..3, true);
    for meter in 1..40 {
        scene.tell(meter, Instruction::Check);
    }
    scene.wait(seconds(140));
    assert_eq!(risks(&scene), []);
    let queues = scene.headend().unwrap().overview(scene.admin()).unwrap().queues;
    assert_eq!(
        Vec::from_iter(
            queues.iter().filter_map(|it| Some((
                it.deliveries,
                (scene.now() - it.oldest?).as_millis() / 1000
            )))
        ),
        [(2, 140)]
    );
    scene.wait(seconds(20));
    assert_eq!(risks(&scene), [(Level::ServiceCheck, 2)], "of 39, one may miss");
    scene.tell(39, Instruction::Check);
    assert_eq!(risks(&scene), [], "of 40, two may");

    assert_eq!(misses(&scene, scene.admin(), Level::ServiceCheck), []);
    scene.wait(minutes(3));
    scene.silence([1], false);
    scene.wait(minutes(4));
    let causes = ["no answer has come", "it was done late, after exchanges with no answer"];
    assert_eq!(
        misses(&scene, scene.admin(), Level::ServiceCheck),
        causes.map(|it| (it.to_owned(), 1))
    );
    assert_eq!(misses(&scene, &party("NET2", Role::Lnsp), Level::ServiceCheck), []);
}

#[test]
fn a_broadcast_is_at_risk_only_if_it_has_not_left_and_its_curve_is_of_when_meters_acted() {
    let mut scene = Scene::on(network("")).with(0..2000, "groups=hot,lnsp=NET1");
    scene.wait(minutes(60));
    let heard = scene.send(ask(force(SwitchAction::Off), group("hot")));
    scene.wait(minutes(3));
    assert!(!scene.view(heard).is_finished() && risks(&scene).is_empty());
    scene.wait(minutes(50));
    let curve = |caller: &Caller| {
        scene
            .headend()
            .unwrap()
            .level_curve(caller, Some(heard))
            .map(|it| it.unwrap().curve.0[..12].iter().sum::<i32>())
    };
    assert_eq!(curve(&party("NET1", Role::Lnsp)).unwrap(), 2000, "all in the first minute");
    assert!(curve(&party("NET2", Role::Lnsp)).is_err());

    scene.link_down();
    scene.send(ask(force(SwitchAction::On), group("hot")));
    scene.wait(minutes(3));
    assert_eq!(risks(&scene), [(Level::GroupOverride, 2000)]);
}

/// Page by page, one to a page.
fn listed(scene: &Scene, filter: CommandFilter) -> Vec<CommandId> {
    let shortlist = scene.headend().unwrap().shortlist(filter);
    let (mut ids, mut start) = (Vec::new(), None);
    loop {
        let request = PageRequest { size: 1, start };
        let page = scene.queries().commands(scene.admin(), (filter, Some(&shortlist)), request);
        let page = page.unwrap();
        assert!(page.items.len() == 1 || shortlist.is_empty(), "no page is spent on searching");
        ids.extend(page.items.iter().map(|it| it.command.id));
        start = page.next;
        if start.is_none() {
            return ids;
        }
    }
}

#[test]
fn what_is_held_or_unfinished_is_found_without_a_search_also_after_a_restart() {
    let mut scene = Scene::with_meters(101);
    scene.act(|headend, admin| headend.set_safeguards(admin, Safeguards::default()));
    scene.wait(minutes(5));
    let later = ask(Instruction::Check, meters([0])).at(scene.now() + minutes(600));
    let later = scene.send(later);
    let held = scene.send(ask(Instruction::Supply(SupplyAction::Open), meters(0..101)));
    scene.tell(1, force(SwitchAction::Off));
    scene.wait(minutes(10));
    scene.crash_for(Crash::AfterCommit, minutes(1));
    let any = CommandFilter::default();
    assert_eq!(listed(&scene, CommandFilter { held: true, ..any }), [held]);
    assert_eq!(listed(&scene, CommandFilter { unfinished: true, ..any }), [held, later]);
}
