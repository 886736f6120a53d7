//! Warnings of levels that are on course to fail, their curves, and why meters missed.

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
