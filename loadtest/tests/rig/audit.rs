//! The audit log: what it holds, who sees it, floods, and the chain.

use std::net::IpAddr;

use smms_headend::AuditFormat;
use smms_model::audit::*;

use crate::{scene::*, sites::party};

/// Site 0 is RED's and site 1 is BLUE's. They have different Metering Coordinators.
fn market() -> Scene {
    let mut scene = Scene::on(network(""))
        .with([0], "groups=hot,frmp=RED,lnsp=NET,mc=MC0")
        .with([1], "groups=hot,frmp=BLUE,lnsp=NET,mc=MC1");
    scene.wait(minutes(5));
    scene
}

fn at_nmi(site: u32) -> Target {
    Target { nmis: vec![nmi(site)], ..Target::default() }
}

fn because(ask: Ask, reason: &str) -> Ask {
    Ask(CommandRequest { reason: Some(reason.parse().unwrap()), ..ask.0 })
}

/// Returns whether it was accepted.
fn try_as(scene: &mut Scene, caller: &Caller, ask: &Ask) -> bool {
    scene.act(|headend, _| Ok(headend.submit(caller, &ask.0).is_ok()))
}

/// Newest first, in small pages.
fn found(scene: &Scene, caller: &Caller, filter: &AuditFilter) -> Vec<AuditView> {
    let page = |start| {
        scene.queries().audit_entries(caller, filter, PageRequest { size: 50, start }).unwrap()
    };
    let pages = std::iter::successors(Some(page(None)), |last| Some(page(Some(last.next?))));
    pages.flat_map(|page| page.items).collect()
}

fn seen_by(scene: &Scene, caller: &Caller) -> Vec<Statement> {
    found(scene, caller, &AuditFilter::default()).into_iter().map(|it| it.statement).collect()
}

fn refusals(scene: &Scene) -> Vec<Statement> {
    seen_by(scene, scene.admin()).into_iter().filter(|it| it.outcome == "refused").collect()
}

fn total(refusals: &[Statement]) -> u64 {
    refusals.iter().map(|it| it.repeat_count.max(1)).sum()
}

#[test]
fn an_entry_says_who_what_when_why_and_what_came_of_it() {
    let mut scene = market();
    let asked = scene.now();
    assert!(try_as(
        &mut scene,
        &party("RED", Role::Frmp),
        &because(ask(supply(Open), at_nmi(0)), "unpaid")
    ));
    scene.settle();
    let AuditView { statement: it, time, deliveries, .. } =
        found(&scene, scene.admin(), &AuditFilter::default()).remove(0);
    assert_eq!([it.caller, it.participant, it.role], ["kim", "RED", "frmp"]);
    assert_eq!([it.action, it.description], ["send", "supply open to 1 meter"]);
    assert_eq!((it.nmis, time), (vec![nmi(0).to_string()], asked));
    assert_eq!([it.reason, it.outcome], ["unpaid", "done"]);
    assert_eq!(Vec::from_iter(deliveries), [(State::Done, 1)]);
}

#[test]
fn a_held_command_says_why_and_its_cancel_is_found_by_its_nmi() {
    let mut scene = market().with([0], "life_support=yes");
    let open = because(ask(supply(Open), at_nmi(0)), "fire");
    let id = scene.send(Ask(CommandRequest { despite_life_support: true, ..open.0 }));
    scene.act(|headend, admin| {
        headend.because("false alarm".parse().ok(), |it| it.cancel(admin, id))
    });
    let filter = AuditFilter { nmi: Some(nmi(0)), command: Some(id), ..AuditFilter::default() };
    let [cancel, held] = &found(&scene, scene.admin(), &filter)[..] else { panic!("not two") };
    assert_eq!([&cancel.statement.action, &cancel.statement.reason], ["cancel", "false alarm"]);
    let held = &held.statement;
    assert_eq!([&held.outcome, &held.cause], ["held", "it could cut off a life-support site"]);
    assert_eq!(held.terms, ["needs:second-person"]);
}

#[test]
fn a_refusal_does_not_show_whether_another_s_nmi_exists() {
    let (mut scene, red) = (market(), party("RED", Role::Frmp));
    let [anothers, unknown] = [1, 9].map(|site| {
        assert!(!try_as(&mut scene, &red, &ask(supply(Open), at_nmi(site))));
        let filter = AuditFilter { nmi: Some(nmi(site)), ..AuditFilter::default() };
        let [only] = &found(&scene, &red, &filter)[..] else { panic!("not one") };
        let sequence = Sequence(only.statement.sequence);
        assert_eq!(
            scene.queries().audit_meters(&red, sequence, PageRequest::FIRST).unwrap().items,
            []
        );
        let timeless =
            Statement { sequence: 0, create_time: String::new(), ..only.statement.clone() };
        format!("{timeless:?}").replace(nmi(site).as_str(), "THE-NMI")
    });
    assert_eq!(anothers, unknown);
    assert!(unknown.contains("supply open to NMI THE-NMI") && unknown.contains("not registered"));
}

#[test]
fn a_participant_sees_its_own_entries_and_an_mc_others_at_its_sites_and_dates() {
    let mut scene = market();
    let both = Target { nmis: vec![nmi(0), nmi(1)], ..Target::default() };
    let shed = because(ask(force(SwitchAction::Off), both), "also 6102000001");
    assert!(try_as(&mut scene, &party("NET", Role::Lnsp), &shed));
    assert!(try_as(&mut scene, &party("BLUE", Role::Frmp), &ask(supply(Open), at_nmi(1))));
    scene.settle();
    let sent = AuditFilter { action: Some("send".into()), ..AuditFilter::default() };
    let count = |scene: &Scene, id, role| found(scene, &party(id, role), &sent).len();
    assert_eq!([count(&scene, "RED", Role::Frmp), count(&scene, "BLUE", Role::Frmp)], [0, 1]);
    assert_eq!([count(&scene, "MC1", Role::Mc), count(&scene, "AEMO", Role::Aemo)], [2, 2]);

    let mc = party("MC0", Role::Mc);
    let [part] = &found(&scene, &mc, &sent)[..] else { panic!("not one") };
    assert_eq!(part.statement.description, "override contactor off for 60 min");
    assert_eq!((part.statement.meter_count, part.deliveries[&State::Done]), (1, 1));
    let everything = format!("{:?}", seen_by(&scene, &mc));
    assert!(everything.contains("6102000000") && !everything.contains("6102000001"));
    assert!(seen_by(&scene, &mc).iter().all(|it| it.hash.is_empty() && it.previous.is_empty()));
    let hidden = AuditFilter { text: Some("ALSO".into()), ..AuditFilter::default() };
    assert_eq!([scene.admin(), &mc].map(|it| found(&scene, it, &hidden).len()), [1, 0]);
    let refused = scene.queries().verify_audit(&mc, None, &|| false).unwrap_err();
    assert!(refused.to_string().contains("may not verify"));

    scene.import([1], "mc=MC0");
    assert_eq!([count(&scene, "MC0", Role::Mc), count(&scene, "MC1", Role::Mc)], [1, 2]);
}

#[test]
fn a_flood_is_counted_and_hides_nobody_else_s_refusal() {
    let (mut scene, red) = (market(), party("RED", Role::Frmp));
    scene.act(|headend, _| {
        for site in 100..3100 {
            headend.submit(&red, &ask(supply(Open), at_nmi(site)).0).unwrap_err();
        }
        for attempt in 0..5000_u32 {
            let address = Some(IpAddr::from([10, 0, 0, (attempt % 250) as u8]));
            let refusal = Refusal::new("send", &format!("try {attempt}"), "No token.");
            headend.refuse(None, Refusal { address, ..refusal });
        }
        Ok(())
    });
    assert!(!try_as(&mut scene, &party("BLUE", Role::Frmp), &ask(supply(Open), at_nmi(0))));
    assert_eq!(refusals(&scene)[0].description, "supply open to NMI 6102000000");
    scene.wait(minutes(2));
    let all = refusals(&scene);
    let of = |id: &str| Vec::from_iter(all.iter().filter(|it| it.participant == id).cloned());
    assert_eq!((of("RED").len(), total(&of("RED"))), (1001, 3000));
    assert!(of("RED")[0].description.ends_with("too many to list: 2000 send"));
    // 32 addresses with their 20 each, then 30 and a count for all the others.
    assert_eq!((of("").len(), total(&of(""))), (32 * 20 + 31, 5000));
}

#[test]
fn counted_refusals_survive_a_power_cut() {
    let mut scene = market();
    for _ in 0..10 {
        assert!(!try_as(&mut scene, &party("RED", Role::Frmp), &ask(supply(Open), at_nmi(1))));
    }
    assert_eq!(refusals(&scene).len(), 3);
    for _ in 0..2 {
        scene.crash_for(Crash::AfterCommit, seconds(1));
        scene.wait(seconds(1));
        let counts = Vec::from_iter(refusals(&scene).iter().map(|it| it.repeat_count));
        assert_eq!(counts, [7, 0, 0, 0]);
    }
    let found = scene.queries().verify_audit(scene.admin(), None, &|| false).unwrap();
    assert_eq!((found.faults, found.head), (vec![], scene.headend().unwrap().audit_head()));
}

#[test]
fn a_count_of_refusals_goes_on_at_the_next_node_and_gets_one_entry() {
    let mut scene = market().on_two_nodes();
    for _ in 0..2 {
        for _ in 0..10 {
            assert!(!try_as(&mut scene, &party("RED", Role::Frmp), &ask(supply(Open), at_nmi(1))));
        }
        scene.crash_for(Crash::AfterCommit, seconds(1));
    }
    scene.wait(minutes(2));
    assert_eq!(Vec::from_iter(refusals(&scene).iter().map(|it| it.repeat_count)), [17, 0, 0, 0]);
}

#[test]
fn a_count_that_falls_due_does_not_part_a_limit_from_its_terminate() {
    let mut scene = market();
    for _ in 0..4 {
        scene.refusal(ask(supply(Open), at_nmi(9)));
    }
    let due = scene.now() + minutes(1);
    scene.act(|headend, admin| {
        headend.advance(due);
        headend.submit(admin, &ask(limit(500, 60), group("hot")).0)
    });
    let latest = seen_by(&scene, scene.admin());
    assert_eq!(latest[0].repeat_count, 1);
    let limit = latest[2].sequence;
    assert_eq!(
        latest[1].description,
        format!("end emergency limit to 2 meters in hot, for command {limit}")
    );
}

#[test]
fn a_search_finds_a_time_at_once_and_a_page_s_work_is_bounded() {
    let mut scene = market();
    let mut times = Vec::new();
    for hundred in 0..110 {
        times.push(scene.now());
        scene.act(|headend, _| {
            let caller = party(&format!("P{hundred}"), Role::Frmp);
            (0..100).for_each(|it| {
                headend.refuse(Some(&caller), Refusal::new("x", &it.to_string(), ""))
            });
            Ok(())
        });
    }
    let page =
        |filter| scene.queries().audit_entries(scene.admin(), &filter, PageRequest::FIRST).unwrap();
    let early =
        page(AuditFilter { from: Some(times[2]), to: Some(times[3]), ..AuditFilter::default() });
    assert_eq!((early.items.len(), early.next), (100, None));
    assert!(early.items.iter().all(|it| it.statement.participant == "P2"));
    let rare = AuditFilter { participant: "P2".parse().ok(), ..AuditFilter::default() };
    let first = page(rare.clone());
    assert!(first.items.is_empty() && first.next.is_some());
    assert_eq!(found(&scene, scene.admin(), &rare), early.items);
}

#[test]
fn the_hash_covers_a_command_s_instruction_targets_and_terms() {
    let mut scene = Scene::with_meters(150);
    scene.send(ask(supply(Open), meters(0..149)));
    let entry = scene.queries().audit(scene.admin(), PageRequest::FIRST).unwrap().items.remove(0);
    let holds_after = |edit: fn(&mut Command)| {
        let mut command = Command::clone(entry.command().unwrap());
        edit(&mut command);
        let edited = Entry { change: Change::CommandAccepted(command.into()), ..entry.clone() };
        Statement::of(&edited).digest() == entry.account.hash
    };
    assert!(holds_after(|_| {}));
    assert!(!holds_after(|it| it.instruction = supply(Close)));
    assert!(!holds_after(|it| it.targets ^= MeterSet::from([148, 149])));
    assert!(!holds_after(|it| it.due = it.due + seconds(1)));
    assert!(!holds_after(|it| it.oversight.for_safety = true));
    let all = scene.queries().audit_meters(scene.admin(), entry.sequence, PageRequest::FIRST);
    assert_eq!(all.unwrap().items, Vec::from_iter((0..149).map(|it| (nmi(it), Some(serial(it))))));
}

/// If this fails, logs that are already written no longer verify.
#[test]
fn the_canonical_form_never_changes() {
    let mut scene = market();
    scene.wait_until(today().start() + Span::hours(13));
    let id = scene.send(because(ask(supply(Open), at_nmi(0)), "unpaid"));
    let entry = scene.queries().audit(scene.admin(), PageRequest::FIRST).unwrap().items.remove(0);
    let form = String::from_utf8(Statement::of(&entry).canonical()).unwrap();
    let expected = format!(
        "action 4 send
caller 5 admin
command_id 1 {id}
create_time 29 2026-03-04T13:00:00.000+10:00
description 22 supply open to 1 meter
due_time 29 2026-03-04T13:00:00.000+10:00
expire_time 29 2026-03-04T14:00:00.000+10:00
instruction 8 1a020801
meter_count 1 1
meters_hash 64 af5570f5a1810b7af78caf4bc70a660f0df51e42baf91d4de5b2328de0e83dfc
nmis 10 6102000000
outcome 4 done
previous 64 {}
priority 6 normal
reason 6 unpaid
sequence 1 {id}
",
        entry.account.previous
    );
    assert_eq!((form, entry.account.hash), (expected.clone(), ChainHash::of(expected.as_bytes())));
}

#[test]
fn no_secret_is_listed_or_exported() {
    let mut scene = market();
    let state = "5ec2e75ec2e75ec2e7";
    let restore = Instruction::Han(han::HanInstruction::Restore(state.parse().ok()).into());
    scene.send(ask(restore.clone(), meters([0])));
    scene.refusal(ask(restore, meters([9])));
    scene.settle();
    let mut file = Vec::new();
    for format in [AuditFormat::JsonLines, AuditFormat::Csv] {
        let all = (&AuditFilter::default(), format);
        scene.queries().export_audit(scene.admin(), all, &mut file, &|| false).unwrap();
    }
    let shown = String::from_utf8(file).unwrap();
    assert_eq!((shown.matches("HAN restore state").count(), shown.contains(state)), (4, false));
}
