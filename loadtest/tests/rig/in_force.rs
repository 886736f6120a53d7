//! Which sheds are in force, and ending one at the meters that it was sent to.

use crate::{scene::*, sites::party};

fn in_force(scene: &Scene, caller: &Caller) -> Vec<(CommandId, u64)> {
    let recent = scene.headend().unwrap().recent_to_groups();
    let found = scene.queries().in_force(caller, &recent).unwrap();
    found.into_iter().map(|(view, count)| (view.command.id, count)).collect()
}

fn shed(scene: &mut Scene, minutes: u32, groups: &str) -> CommandId {
    let (switch, action) = (Switch::Contactor, SwitchAction::Off);
    let minutes = OverrideMinutes::new(minutes).unwrap();
    let groups = groups.split(' ').map(|it| it.parse().unwrap()).collect();
    let instruction = Instruction::StartOverride { switch, action, minutes };
    scene.send(ask(instruction, Target { groups, ..Target::default() }))
}

fn end(scene: &mut Scene, caller: &Caller, id: CommandId) -> Result<CommandId, String> {
    let end = scene.call(|headend, _| headend.end_command(caller, id, None));
    scene.commit().unwrap();
    end.map(|it| it.command.id).map_err(|it| it.to_string())
}

fn scene() -> Scene {
    let mut scene = Scene::on(network("timeout_s=5.0"))
        .with(0..3, "groups=a,lnsp=NET1")
        .with(3..5, "groups=b,lnsp=NET2,area=rural");
    scene.wait(minutes(5));
    scene
}

#[test]
fn an_end_goes_to_the_meters_that_were_shed_and_not_to_the_groups_new_members() {
    let mut scene = scene();
    let (admin, first) = (scene.admin().clone(), shed(&mut scene, 120, "a"));
    let second = shed(&mut scene, 120, "b");
    scene.wait(minutes(10));
    scene.import(0..2, "groups=other");
    scene.import(3..5, "groups=a");
    scene.wait(minutes(10));
    let ending = end(&mut scene, &admin, first).unwrap();
    scene.wait(minutes(10));
    assert_eq!(scene.states(ending), [State::Done; 3]);
    let is_restored = |meter| scene.heard(meter).iter().any(Instruction::restores);
    assert_eq!([0, 1, 2, 3, 4].map(is_restored), [true, true, true, false, false]);
    assert_eq!(in_force(&scene, &admin), [(second, 2)]);
}

#[test]
fn a_shed_is_in_force_at_each_meter_until_that_confirms_a_later_command_or_the_time_is_up() {
    let mut scene = scene();
    scene.wait_until(today().end() - minutes(30));
    let (admin, network) = (scene.admin().clone(), party("NET1", Role::Lnsp));
    let both = shed(&mut scene, 240, "a b");
    scene.wait(minutes(40));
    scene.crash_for(Crash::AfterCommit, minutes(1));
    assert_eq!([&admin, &network].map(|it| in_force(&scene, it)), [[(both, 5)], [(both, 3)]]);
    assert_eq!(in_force(&scene, &party("NET3", Role::Lnsp)), []);

    scene.silence([0], true);
    let ending = end(&mut scene, &network, both).unwrap();
    assert_eq!(in_force(&scene, &admin), [(both, 5)]);
    scene.wait(minutes(10));
    scene.cancel(ending);
    assert_eq!(in_force(&scene, &admin), [(both, 3)]);

    let short = shed(&mut scene, 20, "b");
    scene.wait(minutes(10));
    assert_eq!(in_force(&scene, &admin), [(short, 2), (both, 1)]);
    scene.wait(minutes(20));
    assert_eq!(in_force(&scene, &admin), [(both, 1)]);
    scene.wait(minutes(240));
    assert_eq!(in_force(&scene, &admin), []);
    assert!(end(&mut scene, &admin, both).unwrap_err().contains("has run out"));
}

#[test]
fn only_an_override_or_a_limit_that_has_started_can_be_ended() {
    let mut scene = scene();
    let (admin, soon) = (scene.admin().clone(), scene.now() + minutes(60));
    let planned = scene.send(ask(force(SwitchAction::Off), group("a")).at(soon));
    let (check, limit) = (scene.tell(0, Instruction::Check), scene.tell(1, limit(500, 60)));
    scene.wait(minutes(1));
    assert!(end(&mut scene, &admin, planned).unwrap_err().contains("Cancel it instead"));
    assert!(end(&mut scene, &admin, check).unwrap_err().contains("neither"));
    assert_eq!(scene.limit_at(1), Some(500));
    end(&mut scene, &admin, limit).unwrap();
    scene.wait(minutes(1));
    assert_eq!(scene.limit_at(1), None);
}
