//! What ends, and what goes on, when a site changes hands.

use super::*;

#[test]
fn the_old_retailer_loses_control_and_its_waiting_commands_end() {
    let mut scene = market();
    let later = ask(supply(Open), sites([0, 1])).at(scene.now() + minutes(10));
    let id = send_as(&mut scene, "RED", later).unwrap();
    scene.import([0], "frmp=BLUE");
    scene.crash_for(Crash::AfterCommit, seconds(1));
    scene.wait(minutes(20));
    assert_eq!(ends(&scene, id), [NOT_ENTITLED, Some(End::Done)]);
    assert_eq!([0, 1].map(|meter| scene.supply(meter)), [SupplyState::Closed, SupplyState::Open]);
    for target in [sites([0]), meters([0])] {
        let refused = send_as(&mut scene, "RED", ask(supply(Open), target));
        assert_denied(refused, "no longer the site's frmp");
    }

    let new = send_as(&mut scene, "BLUE", ask(Instruction::Check, sites([0]))).unwrap();
    assert_eq!([id, new].map(|it| seen_at(&scene, "RED", it).len()), [2, 0]);
    assert_eq!([id, new].map(|it| seen_at(&scene, "BLUE", it).len()), [0, 1]);
}

#[test]
fn a_restoration_that_is_due_goes_on_and_one_for_later_does_not() {
    let mut scene = market();
    scene.send(ask(supply(Open), sites([0, 1])));
    scene.settle();
    scene.silence([0], true);
    let due = send_as(&mut scene, "RED", ask(supply(Close), sites([0]))).unwrap();
    let later = ask(supply(Close), sites([1])).at(scene.now() + minutes(10));
    let later = send_as(&mut scene, "RED", later).unwrap();
    scene.import([0, 1], "frmp=BLUE");
    scene.silence([0], false);
    scene.wait(Span::hours(1));
    assert_eq!([ends(&scene, due), ends(&scene, later)], [[Some(End::Done)], [NOT_ENTITLED]]);
    assert_eq!([0, 1].map(|meter| scene.supply(meter)), [SupplyState::Closed, SupplyState::Open]);
}

#[test]
fn a_limit_that_has_begun_is_still_ended_and_one_that_has_not_leaves_no_terminate() {
    let mut scene = market();
    send_as(&mut scene, "NORTH", ask(limit(500, 30), sites([0]))).unwrap();
    let later = ask(limit(500, 10), sites([1])).at(scene.now() + minutes(10));
    send_as(&mut scene, "NORTH", later).unwrap();
    scene.wait(minutes(1));
    scene.import([0, 1], "lnsp=SOUTH");
    send_as(&mut scene, "SOUTH", ask(limit(700, 120), sites([1]))).unwrap();
    assert_eq!(scene.limit_at(0), Some(500));
    scene.wait(minutes(40));
    assert_eq!([0, 1].map(|meter| scene.limit_at(meter)), [None, Some(700)]);
}

#[test]
fn standing_settings_reach_only_meters_where_their_sender_is_entitled_by_then() {
    let mut scene = market();
    send_as(&mut scene, "SOUTH", ask(set("contactor.cycle-on=40"), group("hot"))).unwrap();
    send_as(&mut scene, "NORTH", ask(set("contactor.cycle-on=20"), group("hot"))).unwrap();
    for (meter, network) in [(4, "NORTH"), (5, "SOUTH"), (6, "EAST")] {
        scene.import([meter], &format!("groups=hot,lnsp={network},installed={}", today() + 30));
        scene.wait(seconds(1));
        scene.simulator().install(serial(meter), &"default".parse().unwrap());
        scene.wait(minutes(2));
    }
    let held = [4, 5, 6].map(|meter| scene.confirmed(meter, "contactor.cycle-on"));
    assert_eq!(held, [Some("20 min".into()), Some("40 min".into()), None]);
}

#[test]
fn the_old_holder_cannot_cancel_the_restoration_that_goes_on_nor_end_the_next_holder_s_limit() {
    let mut scene = market();
    scene.silence([0, 1], true);
    let close = send_as(&mut scene, "RED", ask(supply(Close), sites([0, 1]))).unwrap();
    let next_week = scene.now() + Span::days(7);
    let end = ask(Instruction::EndEmergencyLimit, sites([0])).at(next_week);
    let end = send_as(&mut scene, "NORTH", end).unwrap();
    scene.import([0], "frmp=BLUE,lnsp=SOUTH");
    assert_eq!(ends(&scene, end), [NOT_ENTITLED]);
    act_as(&mut scene, "RED", |headend, red| headend.cancel(red, close)).unwrap();
    assert_eq!(Vec::from_iter(ends(&scene, close).iter().map(Option::is_some)), [false, true]);
    assert_denied(act_as(&mut scene, "RED", |it, red| it.cancel(red, close)), "no longer yours");
}

#[test]
fn a_limit_that_the_old_retailer_left_waiting_never_reaches_the_next_one_s_customer() {
    let mut scene = market();
    let limit = "limit.time-consumed";
    let terms = ["enabled=on", "energy=1", "period=30", "start=17:00", "duration=60"];
    let terms = terms.map(|it| format!("{limit}.{it}")).join(",");
    let tonight = Some(today().start() + Span::hours(16));
    send_as(&mut scene, "RED", ask(set_from(&terms, tonight), sites([0, 1]))).unwrap();
    scene.wait(minutes(1));
    scene.import([0], "frmp=BLUE");
    scene.import([1], "mdp=MDP2");
    scene.wait(Span::hours(5));
    scene.send(ask(Instruction::ReadSettings, group("hot")));
    scene.settle();
    let is_on = |it| scene.confirmed(it, &format!("{limit}.enabled")).as_deref() == Some("on");
    assert_eq!([0, 1].map(is_on), [false, true]);
}

#[test]
fn a_backdated_transfer_takes_what_the_old_retailer_s_commands_found() {
    let mut scene = market();
    let id = send_as(&mut scene, "RED", ask(Instruction::Check, sites([0, 1]))).unwrap();
    scene.settle();
    let edit = SiteEdit::role(Role::Frmp, "BLUE".parse().unwrap());
    let change = SiteChange { edit, first_day: Some(today() - 1), ..SiteChange::default() };
    scene.act(|headend, admin| headend.update_sites(admin, &[nmi(0)], &change, false));
    let seen = scene.queries().deliveries(&of("RED"), id, None, PageRequest::FIRST).unwrap().items;
    assert_eq!(Vec::from_iter(seen.iter().map(|it| it.delivery.finding.is_some())), [false, true]);
}

#[test]
fn an_esi_s_status_shows_a_participant_only_its_own_messages() {
    let mut scene = market();
    let message = han::HanMessage {
        id: None,
        sender: None,
        text: "Stay with us".parse().unwrap(),
        priority: Priority::Normal,
        customer_acknowledges: false,
        device_acknowledges: false,
        effective: None,
        expires: None,
    };
    send_as(&mut scene, "RED", ask(to_esi(HanInstruction::Message(message)), sites([0]))).unwrap();
    scene.settle();
    let counts = ["RED", "NORTH"].map(|who| {
        let id = send_as(&mut scene, who, ask(to_esi(HanInstruction::ReadStatus), sites([0])));
        scene.settle();
        let page = scene.queries().deliveries(&of(who), id.unwrap(), None, PageRequest::FIRST);
        match page.unwrap().items[0].delivery.finding.as_deref() {
            Some(Finding::Han(han::HanFinding::Status(report))) => report.messages.len(),
            other => panic!("{other:?}"),
        }
    });
    assert_eq!(counts, [1, 0]);
}

#[test]
fn a_disconnection_that_is_due_at_the_midnight_of_a_transfer_overtakes_nothing_at_any_node() {
    for mut scene in [market(), market().on_two_nodes()] {
        let midnight = today().end();
        send_as(&mut scene, "RED", ask(supply(Open), sites([0])).at(midnight)).unwrap();
        let edit = SiteEdit::role(Role::Frmp, "BLUE".parse().unwrap());
        let change = SiteChange { edit, first_day: Some(midnight.day()), ..Default::default() };
        scene.act(|it, admin| it.update_sites(admin, &[nmi(0)], &change, false));
        scene.wait_until(midnight - minutes(1));
        scene.silence([0], true);
        let close = scene.send(ask(supply(Close), sites([0])).expires_in(Span::hours(2)));
        scene.wait(minutes(2));
        scene.silence([0], false);
        scene.wait(Span::hours(1));
        assert_eq!(ends(&scene, close), [Some(End::Done)]);
    }
}
