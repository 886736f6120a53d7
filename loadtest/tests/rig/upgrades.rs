//! Images, transfers and campaigns (7.14).

use smms_headend::CampaignAction::{self, Pause, Resume};

use crate::scene::*;

const BLOCKS: usize = 6;

fn key(seed: u8) -> SigningKey {
    SigningKey::from_seed(&[seed; 32]).unwrap()
}

fn add(
    scene: &mut Scene,
    component: Component,
    version: &str,
    by: &SigningKey,
) -> Result<Instruction, RigError> {
    let (data, version) =
        (version.repeat(BLOCKS * 8192 / version.len()).into_bytes(), version.parse().unwrap());
    let signature = by.sign(component, version, &data);
    scene.call(|it, admin| it.add_image(admin, component, version, data.into(), signature))?;
    Ok(Instruction::Upgrade { component, version })
}

fn trusting(count: u32) -> Scene {
    let mut scene = Scene::with_meters(count);
    let signer = Signer { name: "maker".parse().unwrap(), public_key: key(1).public_key() };
    scene.act(|it, admin| it.add_signer(admin, signer));
    scene
}

fn with_image(count: u32) -> (Scene, Instruction) {
    let mut scene = trusting(count);
    let upgrade = add(&mut scene, Component::Meter, "2.0", &key(1)).unwrap();
    (scene, upgrade)
}

fn running(scene: &mut Scene, meter: u32) -> String {
    scene.simulator().versions(serial(meter)).unwrap().get(Component::Meter).unwrap().to_string()
}

fn upgraded(scene: &mut Scene, count: u32) -> usize {
    (0..count).filter(|meter| running(scene, *meter) == "2.0").count()
}

fn blocks(scene: &Scene, id: CommandId) -> Vec<u32> {
    let index = |it: &Dispatch| match &it.order.work {
        Work::Exchange {
            task: Task::Transfer(Transfer { step: Step::Block { index, .. }, .. }),
            ..
        } => Some(*index),
        _ => None,
    };
    scene
        .orders(Purpose::Transfer(id))
        .into_iter()
        .filter(|it| it.released)
        .filter_map(index)
        .collect()
}

fn campaign(scene: &Scene, id: CommandId) -> (CampaignState, bool) {
    let campaign = scene.headend().unwrap().campaign(scene.admin(), id).unwrap();
    (campaign.state, campaign.in_trial)
}

fn steer(scene: &mut Scene, id: CommandId, action: CampaignAction) {
    scene.act(|it, admin| it.steer_campaign(admin, id, action));
}

#[test]
fn only_an_image_signed_by_a_trusted_key_is_registered_or_installed() {
    let (mut scene, upgrade) = with_image(1);
    let stranger = add(&mut scene, Component::Meter, "3.0", &key(2)).unwrap_err();
    assert!(stranger.to_string().contains("No trusted key"), "{stranger}");
    let (version, data) = ("2.0".parse().unwrap(), vec![1; 10]);
    for (signed_as, refusal) in
        [(Component::Esi, "No trusted key"), (Component::Meter, "Use a new version")]
    {
        let (signature, data) = (key(1).sign(signed_as, version, &data), data.clone().into());
        let error =
            scene.call(|it, admin| it.add_image(admin, Component::Meter, version, data, signature));
        assert!(error.unwrap_err().to_string().contains(refusal));
    }
    let unknown = Instruction::Upgrade { component: Component::Esi, version };
    assert!(scene.refusal(ask(unknown, meters([0]))).contains("No esi image"));
    scene.act(|it, admin| it.remove_signer(admin, &"maker".parse().unwrap()));
    assert!(scene.refusal(ask(upgrade, meters([0]))).contains("no longer trusted"));
}

#[test]
fn a_transfer_resumes_at_its_block_after_a_crash_and_is_done_when_the_version_is_read_back() {
    let (mut scene, upgrade) = with_image(1);
    let id = scene.tell(0, upgrade);
    scene.wait(seconds(12));
    scene.crash_for(Crash::AfterOrders, minutes(1));
    scene.wait(seconds(25));
    assert_eq!((scene.states(id), running(&mut scene, 0)), (vec![State::Sent], "1.0.0".into()));
    scene.settle();
    assert_eq!(blocks(&scene, id), [0, 1, 2, 3, 4, 5]);
    assert_eq!((scene.states(id), running(&mut scene, 0)), (vec![State::Done], "2.0".into()));
    assert_eq!(scene.profile(0).versions.get(Component::Meter).unwrap().as_str(), "2.0");
    assert_eq!(scene.marks(Level::Upgrade), [(Mark::Met, 1)]);
}

#[test]
fn a_later_image_supersedes_a_transfer_and_shares_no_block_with_it() {
    let (mut scene, upgrade) = with_image(1);
    let first = scene.tell(0, upgrade);
    scene.wait(seconds(10));
    let other = add(&mut scene, Component::Meter, "3.1", &key(1)).unwrap();
    let second = scene.tell(0, other);
    scene.settle();
    assert_eq!(
        (scene.states(first), blocks(&scene, second)),
        (vec![State::Superseded], vec![0, 1, 2, 3, 4, 5])
    );
    assert_eq!(running(&mut scene, 0), "3.1");
}

#[test]
fn an_image_that_falls_back_is_rejected_not_done() {
    let (mut scene, upgrade) = with_image(1);
    scene.simulator().set_falls_back(serial(0), Component::Meter, true);
    let id = scene.tell(0, upgrade);
    scene.settle();
    assert_eq!((scene.states(id), running(&mut scene, 0)), (vec![State::Rejected], "1.0.0".into()));
}

#[test]
fn a_campaign_starts_with_its_trial_wave_and_then_does_the_rest() {
    let (mut scene, upgrade) = with_image(40);
    let id = scene.send(ask(upgrade, group("hot")));
    scene.settle();
    let trial = scene.view(id).command.campaign.clone().unwrap().trial;
    let orders = scene.orders(Purpose::Transfer(id));
    let first_other =
        orders.iter().find(|it| !trial.contains(it.order.ticket.meter.0)).unwrap().decided;
    let done = scene.deliveries(id).into_iter().filter(|it| it.delivery.done <= Some(first_other));
    assert!(trial.len() == 10 && done.count() >= 9);
    assert_eq!(scene.marks(Level::GroupUpgrade), [(Mark::Met, 40)]);
}

#[test]
fn a_campaign_halts_by_itself_and_stays_halted_until_it_is_resumed() {
    let (mut scene, upgrade) = with_image(40);
    (0..40)
        .for_each(|meter| scene.simulator().set_falls_back(serial(meter), Component::Meter, true));
    let id = scene.send(ask(upgrade, group("hot")));
    scene.wait(minutes(30));
    scene.crash_for(Crash::AfterCommit, minutes(1));
    scene.wait(minutes(30));
    assert_eq!(campaign(&scene, id), (CampaignState::Halted, true));
    let failed = scene.view(id).states[&State::Rejected];
    assert!((1..10).contains(&failed), "{failed}");
    (0..40)
        .for_each(|meter| scene.simulator().set_falls_back(serial(meter), Component::Meter, false));
    steer(&mut scene, id, Resume { end_trial: false });
    scene.settle();
    assert_eq!(upgraded(&mut scene, 40) as u64, 40 - failed);
}

#[test]
fn a_campaign_can_be_paused_resumed_and_cancelled() {
    let (mut scene, upgrade) = with_image(40);
    let id = scene.send(ask(upgrade, group("hot")));
    scene.wait(minutes(4));
    steer(&mut scene, id, Pause);
    scene.wait(minutes(2));
    let (sent, done) = (blocks(&scene, id).len(), upgraded(&mut scene, 40));
    scene.wait(minutes(30));
    assert_eq!((blocks(&scene, id).len(), upgraded(&mut scene, 40)), (sent, done));
    steer(&mut scene, id, Resume { end_trial: false });
    scene.wait(minutes(2));
    scene.cancel(id);
    scene.wait(minutes(30));
    assert!((done + 1..40).contains(&upgraded(&mut scene, 40)));
    for (meter, state) in (0..).zip(scene.states(id)) {
        assert!(state != State::Cancelled || running(&mut scene, meter) == "1.0.0");
    }
}

#[test]
fn an_individual_upgrade_goes_before_a_group_s_and_transfers_leave_half_the_slots() {
    let (mut scene, upgrade) = with_image(40);
    let id = scene.send(ask(upgrade, group("hot")));
    steer(&mut scene, id, Resume { end_trial: true });
    scene.wait(seconds(30));
    assert_eq!(scene.simulator().slots_in_use(), 2);
    let other = add(&mut scene, Component::Communications, "5.0", &key(1)).unwrap();
    let individual = scene.tell(39, other);
    scene.wait(seconds(90));
    assert_eq!(scene.states(individual), [State::Done]);
    assert!(upgraded(&mut scene, 40) < 12);
}

#[test]
fn an_image_cannot_be_removed_while_it_is_being_installed() {
    let (mut scene, upgrade) = with_image(1);
    scene.tell(0, upgrade);
    let remove = |scene: &mut Scene| {
        scene.call(|it, admin| it.remove_image(admin, Component::Meter, "2.0".parse().unwrap()))
    };
    assert!(remove(&mut scene).unwrap_err().to_string().contains("Cancel that first"));
    scene.settle();
    remove(&mut scene).unwrap();
    scene.crash_for(Crash::AfterCommit, seconds(1));
    assert_eq!(scene.headend().unwrap().images(scene.admin()).unwrap(), []);
}
