//! Who is missing and why, and the order of catching up.

use smms_headend::StatusFilter;

use super::*;

fn unread(scene: &Scene, skip_problem_points: bool) -> Vec<DayStatus> {
    let filter = StatusFilter { states: Vec::new(), skip_problem_points };
    scene
        .headend()
        .unwrap()
        .day_statuses(&mdp(), (None, &Selection::default()), &filter, PageRequest::FIRST)
        .unwrap()
        .items
}

#[test]
fn a_dead_point_is_one_problem_and_a_dead_meter_is_its_own() {
    let mut scene = Scene::on(network(""))
        .with(0..40, "mdp=MDP1,collection_point=dead")
        .with(40..50, "mdp=MDP1,collection_point=live");
    scene.wait(minutes(10));
    scene.silence(0..41, true);
    scene.wait_until(today().end() + Span::hours(2));
    let points = points(&scene, today());
    assert_eq!(
        Vec::from_iter(points.iter().map(|it| (it.counts, it.problem.is_some()))),
        [([0, 40, 0, 0], true), ([9, 1, 0, 0], false)]
    );
    assert_eq!(unread(&scene, false).len(), 41);
    let [alone] = &unread(&scene, true)[..] else { panic!("one meter") };
    assert_eq!(alone.place.serial, serial(40));
    assert_eq!(alone.cause, Some(UnreadCause::NoAnswer));
    assert_eq!(unread(&scene, false)[0].cause, Some(UnreadCause::PointDown));
    assert!(alone.last_error.contains("no answer"), "{alone:?}");

    scene.silence(0..41, false);
    let retry = scene.act(|it, _| it.retry_reads(&mdp(), (None, &Selection::default()))).unwrap();
    assert_eq!(retry.command.targets.len(), 41);
    scene.settle();
    assert_eq!(unread(&scene, false), []);
    assert!(scene.act(|it, _| it.retry_reads(&mdp(), (None, &Selection::default()))).is_none());
}

#[test]
fn after_an_outage_yesterday_comes_first_then_the_oldest_days_and_the_finish_is_foreseen() {
    let mut scene = Scene::on(network("slots=1"))
        .with(0..150, &format!("mdp=MDP1,installed={}", today() - 3))
        .with(150..160, &format!("mdp=MDP1,installed={}", today() - 30));
    scene.wait(minutes(7));
    let point = points(&scene, today() - 1).remove(0);
    assert_eq!((point.counts[0], point.backlog > 0), (160, true));
    let (started, foreseen) = (scene.now(), point.expected_finish.unwrap());
    while points(&scene, today() - 1)[0].backlog > 0 {
        scene.wait(seconds(10));
    }
    let ratio =
        (foreseen - started).as_millis() as f64 / (scene.now() - started).as_millis() as f64;
    assert!((0.3..3.0).contains(&ratio), "{ratio}");
    let first_day = |it: &&Dispatch| match it.order.work {
        Work::Exchange { task: Task::Read { days, .. }, .. } => Some(days.first()),
        _ => None,
    };
    let asked = Vec::from_iter(scene.orders(Purpose::RoutineRead).iter().filter_map(first_day));
    assert_eq!(asked[..160], [today() - 1; 160]);
    assert_eq!(asked[160..170], [today() - 30; 10]);
}
