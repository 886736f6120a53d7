//! How HAN instructions are queued and counted (7.9.2). The simulator's tests show what they do.

use std::sync::Arc;

use smms_model::han::{HanInstruction, HanTopic, TunnelPayload};

use crate::scene::*;

#[test]
fn a_group_s_han_override_is_broadcast_and_timed_by_the_esi_s_log() {
    let mut scene = Scene::with_meters(4);
    let id = scene.send(ask(han_off(), group("hot")));
    scene.settle();
    assert_eq!(
        (scene.orders(Purpose::Broadcast(id)).len(), scene.orders(Purpose::Deliver(id)).len()),
        (3, 0)
    );
    assert_eq!(scene.marks(Level::GroupHanOverride), [(Mark::Met, 4)]);
    scene.tell(0, han_off());
    scene.settle();
    assert_eq!(scene.marks(Level::HanOverride), [(Mark::Met, 1)]);
}

#[test]
fn a_meter_s_latest_finding_is_kept() {
    let mut scene = Scene::with_meters(1);
    let status = Instruction::Han(Arc::new(HanInstruction::ReadStatus));
    scene.tell(0, status.clone());
    let latest = scene.tell(0, status);
    scene.settle();
    scene.crash_for(Crash::AfterCommit, seconds(1));
    assert_eq!(
        scene.headend().unwrap().findings(scene.admin(), nmi(0)).unwrap(),
        [(latest, MeterId(0))]
    );
    let finding = scene.deliveries(latest).remove(0).delivery.finding.unwrap();
    assert!(matches!(*finding, Finding::Han(found) if found.topic() == HanTopic::Status));
    assert_eq!(scene.marks(Level::HanInstruction), [(Mark::Met, 2)]);
}

#[test]
fn tunnelled_bytes_that_got_no_answer_are_not_sent_twice() {
    let mut scene = Scene::with_meters(1);
    scene.simulator().lose_answers(serial(0), 1);
    let (device, payload) =
        ("00124B0000000001".parse().unwrap(), TunnelPayload::new(&[1]).unwrap());
    let id = scene.tell(0, Instruction::Han(Arc::new(HanInstruction::Tunnel { device, payload })));
    scene.settle();
    assert_eq!((scene.deliveries(id)[0].end, scene.heard(0).len()), (Some(End::Unrepeatable), 1));
}

#[test]
fn a_saved_state_is_restored_to_one_meter_only() {
    let mut scene = Scene::with_meters(2);
    let save = scene.tell(0, Instruction::Han(Arc::new(HanInstruction::Save)));
    scene.settle();
    let finding = scene.deliveries(save).remove(0).delivery.finding.unwrap();
    let Finding::Han(han::HanFinding::SavedState(state)) = *finding else { panic!("{finding:?}") };
    let restore = Instruction::Han(Arc::new(HanInstruction::Restore(Some(state))));
    assert!(scene.refusal(ask(restore, group("hot"))).contains("for one meter, not 2"));
}
