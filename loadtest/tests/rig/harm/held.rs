//! A held command: who may approve it, and how it keeps its turn (promise 4).

use super::*;

#[test]
fn only_another_person_who_could_have_sent_it_can_approve() {
    let mut scene = strict(3);
    let id = scene.order(&retailer("kim"), open(0..3));
    let refusals = [
        (retailer("KIM"), "Another person must approve"),
        (distributor("kim"), "Another person must approve"),
        (Caller { is_person: false, ..retailer("billing") }, "Only a person"),
        (Caller { read_only: true, ..retailer("lee") }, "read-only"),
        (person("lee", "SHOP", Role::Mdp), "could send"),
        (person("lee", "RIVAL", Role::Frmp), "There is no command"),
    ];
    for (caller, cause) in refusals {
        let refusal = scene.approve_as(&caller, id).unwrap_err();
        assert!(refusal.contains(cause), "{caller}: {refusal}");
    }
    assert!(scene.is_held(id));
    scene.approve_as(&retailer("lee"), id).unwrap();
    scene.settle();
    scene.approve_as(&retailer("lee"), id).unwrap();
    let approvers = Vec::from_iter(scene.view(id).approvals.into_iter().map(|it| it.by));
    assert_eq!((approvers, scene.cut_off(0..3)), (vec![retailer("lee")], 3));
}

#[test]
fn a_hold_and_an_approval_each_survive_a_crash() {
    let mut scene = strict(3);
    let id = scene.send(open(0..3));
    scene.crash_for(Crash::AfterCommit, minutes(1));
    scene.wait(minutes(5));
    assert_eq!(scene.cut_off(0..3), 0);
    scene.silence(0..3, true);
    scene.approve_as(&operator("lee"), id).unwrap();
    scene.crash_for(Crash::AfterCommit, minutes(1));
    scene.silence(0..3, false);
    scene.wait(minutes(20));
    assert_eq!(scene.cut_off(0..3), 3);
}

#[test]
fn an_approval_does_not_put_a_disconnection_after_a_later_reconnection() {
    let mut scene = strict(3);
    let held = scene.send(open(0..3));
    scene.send(close([0]));
    scene.wait(minutes(1));
    scene.approve_as(&operator("lee"), held).unwrap();
    scene.settle();
    assert_eq!(scene.states(held), [State::Superseded, State::Done, State::Done]);
    assert_eq!(scene.heard(0), [supply(Close)]);
}

#[test]
fn a_held_disconnection_does_not_stop_an_earlier_reconnection() {
    let mut scene = strict(3);
    scene.silence([0], true);
    let reconnection = scene.send(close([0]));
    scene.send(open(0..3));
    scene.wait(minutes(1));
    scene.silence([0], false);
    scene.wait(minutes(20));
    assert_eq!(scene.states(reconnection), [State::Done]);
}

#[test]
fn a_hold_follows_its_meter_to_another_point() {
    let mut scene = strict(3);
    let held = scene.send(open(0..3));
    scene.import([0, 1], "collection_point=south");
    scene.send(close([0]));
    scene.wait(minutes(5));
    assert_eq!(scene.cut_off(0..3), 0);
    scene.approve_as(&operator("lee"), held).unwrap();
    scene.wait(minutes(5));
    assert_eq!(scene.states(held), [State::Superseded, State::Done, State::Done]);
}

#[test]
fn held_settings_hold_up_no_others_and_give_way_to_later_ones_for_the_same_limit() {
    let mut scene = strict(3);
    let held = scene.send(ask(set(CAPACITY), group("hot")));
    let ending = scene.tell(0, set(NO_CAPACITY));
    let unrelated = scene.tell(1, set("contactor.cycle-on=20"));
    scene.wait(minutes(1));
    assert_eq!([ending, unrelated].map(|id| scene.states(id)), [[State::Done]; 2]);
    assert_eq!(scene.commanded(), 2);
    scene.approve_as(&operator("lee"), held).unwrap();
    scene.settle();
    assert_eq!(scene.states(held), [State::Superseded, State::Done, State::Done]);
}

#[test]
fn settings_reach_a_new_member_of_their_group_only_once_they_are_approved() {
    let mut scene = strict(3);
    let held = scene.send(ask(set(CAPACITY), group("hot")));
    assert!(!install(&mut scene, 3));
    scene.approve_as(&operator("lee"), held).unwrap();
    assert!(install(&mut scene, 4));
}

#[test]
fn an_arm_that_is_never_approved_expires_and_is_never_sent() {
    let mut scene = strict(3);
    scene.send(open([0]));
    scene.settle();
    let held = scene.send(ask(supply(Arm), group("hot")));
    scene.wait(minutes(61));
    scene.tell(0, Instruction::Check);
    scene.settle();
    assert_eq!((scene.counts(held), scene.alarms()), (vec![(State::Expired, 3)], vec![]));
    assert_eq!(scene.supply(0), SupplyState::Open);
    assert!(scene.approve_as(&operator("lee"), held).unwrap_err().contains("has finished"));
}

#[test]
fn a_limit_that_is_never_approved_does_not_end_one_that_is_running() {
    let mut scene = strict(3);
    scene.tell(0, limit(500, 120));
    let held = scene.send(ask(limit(300, 30), group("hot")));
    scene.wait(minutes(60));
    assert_eq!(scene.limit_at(0), Some(500));
    assert_eq!(scene.counts(CommandId(held.0 + 1)), [(State::Cancelled, 3)]);
}

#[test]
fn a_limit_that_is_approved_late_still_ends_at_its_own_time() {
    let mut scene = strict(3);
    let held = scene.send(ask(limit(300, 30), group("hot")));
    scene.wait(minutes(20));
    scene.approve_as(&operator("lee"), held).unwrap();
    scene.wait(minutes(5));
    assert_eq!(scene.limit_at(2), Some(300));
    scene.wait(minutes(8));
    assert_eq!(scene.limit_at(2), None);
}

#[test]
fn a_level_s_clock_starts_at_the_approval_and_what_was_never_approved_is_not_counted() {
    let mut scene = strict(6);
    let (approved, _never) = (scene.send(open(0..3)), scene.send(open(3..6)));
    scene.wait(minutes(40));
    assert_eq!(scene.marks(Level::SupplyContactor), []);
    scene.approve_as(&operator("lee"), approved).unwrap();
    scene.wait(minutes(40));
    assert_eq!(scene.marks(Level::SupplyContactor), [(Mark::Met, 3)]);
}

#[test]
fn whoever_could_approve_can_turn_it_down() {
    let mut scene = strict(3);
    let id = scene.order(&retailer("kim"), open(0..3));
    let mut cancel = |caller: Caller| scene.call(|headend, _| headend.cancel(&caller, id)).is_ok();
    assert_eq!(
        [person("lee", "DATA", Role::Mdp), distributor("sam")].map(&mut cancel),
        [false, true]
    );
    scene.settle();
    assert_eq!(scene.counts(id), [(State::Cancelled, 3)]);
}

#[test]
fn a_reconnection_lists_the_disconnections_that_still_wait_at_its_sites() {
    let mut scene = strict(4);
    let [soon, later] = [1, 2].map(|days| scene.now() + Span::days(days));
    let held = scene.order(&distributor("sam"), ask(limit(500, 60), meters(0..3)).at(later));
    let move_out = scene.order(&retailer("kim"), open([0]).at(soon));
    let cancelled = scene.order(&retailer("kim"), open([1]).at(soon));
    scene.cancel(cancelled);
    scene.order(&retailer("kim"), open([3]).at(soon));
    scene.crash_for(Crash::AfterCommit, minutes(1));
    let mut listed = |ask| {
        let view = scene.try_as(&retailer("kim"), ask).unwrap();
        let later = view.command.oversight.later_disconnections.iter();
        Vec::from_iter(later.map(|it| (it.command, it.meters, it.held)))
    };
    assert_eq!(listed(close(0..2)), [(move_out, 1, false), (held, 2, true)]);
    assert_eq!(listed(close([0]).at(soon + minutes(1))), [(held, 1, true)]);
}

#[test]
fn a_command_that_was_cancelled_in_the_same_commit_cannot_be_approved() {
    for mut scene in [strict(3), strict(3).on_two_nodes()] {
        let id = scene.send(ask(set(CAPACITY), group("hot")));
        let approval = scene.call(|headend, admin| {
            headend.cancel(admin, id)?;
            headend.approve(&operator("lee"), id)
        });
        assert!(approval.unwrap_err().to_string().contains("has finished"));
    }
}

#[test]
fn a_late_approval_does_not_hide_that_an_earlier_command_missed_its_level() {
    let mut scene = strict(3);
    scene.silence([0], true);
    scene.send(close([0]));
    let held = scene.send(open(0..3));
    scene.wait(minutes(50));
    scene.approve_as(&operator("lee"), held).unwrap();
    scene.wait(minutes(1));
    assert_eq!(
        scene.marks(Level::SupplyContactor),
        [(Mark::Met, 2), (Mark::Missed, 1), (Mark::Pending, 1)]
    );
}

#[test]
fn the_end_of_a_limit_is_taken_however_many_changes_wait_for_new_meters() {
    let mut scene = market(1);
    let (sam, later) = (distributor("sam"), scene.now() + Span::days(1));
    let fill = ask(set("contactor.cycle-on=20"), group("hot")).at(later);
    scene
        .call(|headend, _| (0..1000).try_for_each(|_| headend.submit(&sam, &fill.0).map(drop)))
        .unwrap();
    assert!(scene.try_as(&sam, fill).unwrap_err().contains("1000 of WIRES's"));
    scene.order(&sam, ask(set(NO_CAPACITY), group("hot")).at(later));
}

#[test]
fn an_approver_s_own_audit_entry_names_no_site_of_another_s() {
    let mut scene = strict(3).with([3], "groups=hot,lnsp=POLES,life_support=yes");
    let (id, sam) = (scene.send(ask(supply(Open), group("hot"))), distributor("sam"));
    scene.approve_as(&sam, id).unwrap();
    let listed =
        scene.queries().audit_meters(&sam, scene.acknowledged(), PageRequest::FIRST).unwrap();
    assert_eq!(Vec::from_iter(listed.items.into_iter().map(|it| it.0)), [0, 1, 2].map(nmi));
}
