//! How a level is judged.

use smms_model::{Level::*, Mark::*};

use crate::scene::*;

fn check_all(scene: &mut Scene, count: u32) -> CommandId {
    scene.send(ask(Instruction::Check, meters(0..count)))
}

#[test]
fn a_level_passes_once_it_holds_even_if_all_that_is_pending_misses() {
    let mut scene = Scene::with_meters(20);
    assert_eq!(scene.level(ServiceCheck).verdict, Verdict::NoData);
    scene.silence([0], true);
    check_all(&mut scene, 20);
    let verdicts = |scene: &Scene| {
        Vec::from_iter(scene.level(ServiceCheck).thresholds.iter().filter_map(|it| it.verdict))
    };
    assert_eq!(verdicts(&scene), [Verdict::Pending; 2]);
    scene.wait(minutes(9));
    assert_eq!(verdicts(&scene), [Verdict::Pass, Verdict::Pending]);
    scene.wait(minutes(1));
    assert_eq!(verdicts(&scene), [Verdict::Pass, Verdict::Fail]);
    assert_eq!(scene.level(ServiceCheck).verdict, Verdict::Fail);
}

#[test]
fn each_instruction_counts_toward_its_own_level() {
    let mut scene = Scene::with_meters(1);
    let off = force(SwitchAction::Off);
    for instruction in [off.clone(), supply(Open), Instruction::Check, read_last(7)] {
        scene.tell(0, instruction);
        scene.settle();
    }
    scene.send(ask(off, group("hot")));
    scene.wait_until(today().end() + minutes(1));
    use Level::*;
    for level in &[RoutineRead, SpecialRead, GroupOverride, Override, SupplyContactor, ServiceCheck]
    {
        assert_eq!(scene.marks(*level), [(Met, 1)], "{level}");
        assert_eq!(scene.level(*level).verdict, Verdict::Pass);
    }
}

#[test]
fn a_withdrawal_is_left_out_only_before_the_limit() {
    for (wait, mark) in [(4, Withdrawn), (6, Missed)] {
        let mut scene = Scene::with_meters(1);
        scene.link_down();
        let check = check_all(&mut scene, 1);
        scene.tell(0, supply(Open));
        scene.wait(minutes(wait));
        scene.cancel(check);
        scene.tell(0, supply(Close));
        scene.link_up();
        scene.settle();
        assert_eq!(scene.marks(ServiceCheck), [(mark, 1)]);
        assert_eq!(scene.marks(SupplyContactor), [(Met, 1), (mark, 1)]);
    }
}

#[test]
fn an_expiry_is_a_miss_and_an_exclusion_is_shown_beside_the_figure() {
    let mut scene = Scene::with_meters(2).with([2], "life_support=yes");
    scene.link_down();
    scene.send(ask(supply(Open), meters(0..3)).expires_in(minutes(1)));
    scene.remove(1);
    scene.settle();
    assert_eq!(scene.marks(SupplyContactor), [(Missed, 1), (Excluded, 2)]);
}

#[test]
fn rural_meters_get_figures_but_no_verdict() {
    let mut scene = Scene::with_meters(1).with([1, 2], "area=rural");
    scene.silence([1], true);
    check_all(&mut scene, 3);
    scene.settle();
    let level = scene.level(ServiceCheck);
    assert_eq!((level.verdict, level.rural[0].verdict), (Verdict::Pass, None));
    assert_eq!(marks(&level.rural[0]), [(Met, 1), (Missed, 1)]);
}

#[test]
fn each_network_is_judged_by_itself() {
    let mut scene = Scene::on(network("")).with([0], "lnsp=NORTH").with([1], "lnsp=SOUTH");
    scene.silence([1], true);
    check_all(&mut scene, 2);
    scene.wait_until(today().end() + Span::hours(5));
    for level in [ServiceCheck, RoutineRead] {
        let verdicts = [Some("NORTH"), Some("SOUTH"), None].map(|it| scene.level_of(level, it));
        assert_eq!(verdicts.map(|it| it.verdict), [Verdict::Pass, Verdict::Fail, Verdict::Fail]);
    }
}

#[test]
fn the_clock_starts_at_the_due_time() {
    let mut scene = Scene::with_meters(1);
    scene.send(ask(Instruction::Check, meters([0])).at(scene.now() + Span::hours(2)));
    scene.wait(Span::hours(1));
    assert_eq!(scene.marks(ServiceCheck), []);
    scene.settle();
    assert_eq!(scene.marks(ServiceCheck), [(Met, 1)]);
}

#[test]
fn a_group_level_goes_by_when_the_meter_acted_and_is_pending_until_that_is_known() {
    let mut scene = Scene::with_meters(1);
    scene.simulator().set_clock_offset(serial(0), 600_000);
    scene.send(ask(force(SwitchAction::DelayedOff), group("hot")));
    scene.wait(seconds(40));
    scene.silence([0], true);
    scene.wait(minutes(20));
    assert_eq!(scene.marks(GroupOverride), [(Pending, 1)]);
    scene.silence([0], false);
    scene.settle();
    assert_eq!(scene.marks(GroupOverride), [(Met, 1)]);
}

#[test]
fn a_slow_clock_cannot_turn_late_into_on_time() {
    let mut scene = Scene::with_meters(1);
    scene.simulator().set_clock_offset(serial(0), -120_000);
    scene.link_down();
    scene.send(ask(force(SwitchAction::Off), group("hot")));
    scene.wait(minutes(5));
    scene.link_up();
    scene.settle();
    assert_eq!(scene.marks(GroupOverride), [(Missed, 1)]);
}

#[test]
fn a_group_level_is_judged_for_each_command() {
    let mut scene = Scene::with_meters(30).with([30], "groups=few");
    scene.silence([30], true);
    let off = |name| ask(force(SwitchAction::Off), group(name));
    let ids = ["hot", "few"].map(|name| scene.send(off(name)));
    scene.settle();
    let level = scene.level(GroupOverride);
    let verdicts = level.commands.iter().map(|(id, it)| (*id, it[0].verdict.unwrap()));
    assert_eq!(Vec::from_iter(verdicts), [(ids[0], Verdict::Pass), (ids[1], Verdict::Fail)]);
    assert_eq!(level.verdict, Verdict::Fail);
    let shown = smms_proto::v1::LevelResult::from(level);
    assert_eq!(Vec::from_iter(shown.commands.iter().map(|it| it.thresholds[0].margin)), [3, -1]);
    assert_eq!((shown.thresholds[0].missed, shown.thresholds[0].margin), (1, -1));
}

#[test]
fn an_answer_whose_commit_finishes_after_the_limit_is_a_miss() {
    let mut scene = Scene::with_meters(1);
    scene.link_down();
    check_all(&mut scene, 1);
    scene.wait(seconds(295));
    scene.link_up();
    scene.wait(seconds(1));
    scene.conditions.commit = seconds(4);
    scene.settle();
    assert_eq!(scene.marks(ServiceCheck), [(Missed, 1)]);
    scene.crash_for(Crash::BeforeCommit, seconds(1));
    assert_eq!(scene.marks(ServiceCheck), [(Missed, 1)]);
}

#[test]
fn time_while_the_server_was_down_counts() {
    let mut scene = Scene::with_meters(1);
    check_all(&mut scene, 1);
    scene.crash_for(Crash::AfterOrders, minutes(7));
    scene.settle();
    let level = scene.level(ServiceCheck);
    assert_eq!([0, 1].map(|it| marks(&level.thresholds[it])), [[(Missed, 1)], [(Met, 1)]]);
}

#[test]
fn the_levels_are_the_same_across_a_restart() {
    let mut scene = Scene::with_meters(12).with([12], "area=rural");
    scene.silence([0, 12], true);
    scene.wait_until(today().end());
    scene.send(ask(force(SwitchAction::Off), group("hot")));
    check_all(&mut scene, 13);
    for _ in 0..12 {
        scene.wait(seconds(50));
        scene.commit().unwrap();
        let levels = |scene: &Scene| Vec::from_iter(Level::ALL.iter().map(|it| scene.level(*it)));
        let before = levels(&scene);
        scene.crash_for(Crash::AfterCommit, Span::ZERO);
        assert_eq!(levels(&scene), before);
    }
}
