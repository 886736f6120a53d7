//! Meters that have a model: what they are spared, the overrides that they cannot end, and their keys.

use std::sync::Arc;

use smms_headend::{Error, KeyChange};

use crate::scene::*;

/// Meter 0 is of the generic model, and meter 1 can do everything.
fn mixed() -> Scene {
    let mut scene =
        Scene::on(network("")).with([0], "model=generic,groups=hot").with([1], "groups=hot");
    scene.wait(minutes(1));
    scene
}

fn ends(scene: &Scene, meter: u32) -> usize {
    scene.heard(meter).iter().filter(|it| matches!(it, Instruction::EndOverride { .. })).count()
}

#[test]
fn what_a_model_cannot_do_is_excluded_at_acceptance_or_when_the_model_changes() {
    let mut scene = mixed();
    for instruction in [
        supply(Monitor),
        force(SwitchAction::StartCycling),
        han_off(),
        set("contactor.cycle-on=20"),
    ] {
        let id = scene.send(ask(instruction, meters(0..2)));
        assert_eq!(scene.view(id).command.excluded, [(Exclusion::NotByModel, MeterSet::from([0]))]);
    }
    let mut acme = MeterModel::generic().unwrap();
    acme.model.name = "acme".parse().unwrap();
    scene.act(|it, admin| it.set_model(admin, acme.clone()));
    let later = scene.now() + minutes(10);
    let [open, shed] = [supply(Open), force(SwitchAction::Off)]
        .map(|it| scene.send(ask(it, meters([1])).at(later)));
    scene.import([1], "model=acme");
    assert_eq!([open, shed].map(|id| scene.states(id)[0]), [State::Queued, State::Excluded]);
    acme.model.abilities = Abilities::default();
    assert_eq!(scene.act(|it, admin| it.set_model(admin, acme)), 1);
    scene.crash_for(Crash::AfterCommit, seconds(1));
    let check = scene.tell(1, Instruction::Check);
    assert_eq!([open, check].map(|id| scene.states(id)[0]), [State::Excluded; 2]);
}

#[test]
fn an_override_is_ended_by_a_command_where_there_is_no_timer_whatever_restarts() {
    let mut scene = mixed();
    scene.send(ask(force(SwitchAction::Off), group("hot")));
    scene.wait(minutes(10));
    let mut backup = Vec::new();
    scene.queries().back_up(scene.admin(), &mut backup).unwrap();
    scene.restore(&backup).unwrap();
    scene.wait(minutes(45));
    assert_eq!(ends(&scene, 0), 0);
    scene.crash_for(Crash::AfterCommit, minutes(20));
    scene.wait(minutes(1));
    assert_eq!([0, 1].map(|it| ends(&scene, it)), [1, 0]);
}

#[test]
fn a_later_override_is_not_cut_short_by_the_end_of_the_one_before() {
    let mut scene = mixed();
    scene.tell(0, force(SwitchAction::Off));
    scene.wait(minutes(30));
    scene.tell(0, force(SwitchAction::Off));
    scene.wait(minutes(59));
    assert_eq!(ends(&scene, 0), 0);
    scene.wait(minutes(2));
    assert_eq!(ends(&scene, 0), 1);
}

#[test]
fn the_end_of_an_override_that_never_arrives_is_an_alarm() {
    let mut scene = mixed();
    scene.send(ask(force(SwitchAction::Off), meters(0..2)));
    scene.wait(minutes(5));
    scene.silence(0..2, true);
    scene.wait(minutes(75));
    assert_eq!(scene.alarms(), [(serial(0), AlarmStage::Retrying)]);
    scene.wait(Span::hours(25));
    assert_eq!(scene.alarms(), [(serial(0), AlarmStage::AwaitingContact)]);
}

#[test]
fn an_override_that_its_model_can_no_longer_end_needs_a_person() {
    let (mut scene, mut acme) = (mixed(), MeterModel::generic().unwrap());
    acme.model.name = "acme".parse().unwrap();
    scene.tell(0, force(SwitchAction::Off));
    scene.wait(minutes(5));
    acme.model.abilities = Abilities::default();
    scene.act(|it, admin| it.set_model(admin, acme));
    scene.import([0], "model=acme");
    scene.wait(minutes(75));
    assert_eq!(scene.alarms(), [(serial(0), AlarmStage::NeedsPerson)]);
}

#[test]
fn a_push_is_paired_with_its_own_entry_though_an_earlier_one_was_never_pushed() {
    use smms_model::link::*;
    let mut scene = mixed();
    let (session, start) = (hold(&mut scene), scene.now());
    let entry = |position, second| LogEntry {
        log: Log::AccessAndSecurity,
        position,
        meter_time: start - seconds(second),
        occurrence: Occurrence::Signal(Signal::NeutralDegraded),
    };
    let (kind, serial) = (NoticeKind::Event(entry(LogEntry::UNPLACED, 4)), serial(0));
    let pushed = Outcome::Notice(Box::new(Notice {
        serial,
        meter_time: start,
        clock_offset_ms: 0,
        kind,
        repeats: 0,
    }));
    let (status, memo, entries) =
        (Status::default(), Memo::default(), vec![entry(101, 8), entry(102, 4)]);
    let read = Outcome::Answered(Answer {
        meter_time: start,
        clock_offset_ms: 0,
        status,
        entries,
        reply: Reply::Acknowledged,
        memo,
    });
    let report = |purpose, outcome| Report {
        ticket: Ticket {
            point: PointId(0),
            epoch: Epoch(1),
            number: 0,
            meter: MeterId(0),
            purpose,
        },
        outcome,
    };
    let reports = vec![report(Purpose::Notice, pushed), report(Purpose::ReadLogs, read)];
    scene.act(|it, _| Ok(it.report(session, reports)));
    let stored = scene.events().into_iter().filter(|it| it.occurrence == entry(0, 0).occurrence);
    assert_eq!(
        Vec::from_iter(stored.map(|it| (start - it.time, it.reported))),
        [(seconds(4), true), (seconds(8), false)]
    );
}

fn keys(encryption: u8) -> [MeterKeys; 1] {
    let secrets = KeyKind::ALL
        .iter()
        .zip([encryption, 8, 9])
        .map(|(kind, byte)| (*kind, Secret::new(vec![byte; 16]).unwrap()));
    [MeterKeys { serial: serial(0), keys: secrets.collect(), counter: 0 }]
}

const CERTIFICATE: Digest = Digest([1; 32]);

/// Gives the server its wrapping key, and opens a session that holds no point.
fn connect(scene: &mut Scene) -> SessionId {
    scene.link_down();
    scene.wait(seconds(1));
    scene.act(|headend, admin| {
        headend.set_vault(Vault::new(&Secret::new(vec![7; 32])?).ok().map(Arc::new));
        let holder = Holder::Collector(PointScope::All);
        if headend.credentials().find(&CERTIFICATE).is_none() {
            headend.issue(admin, Credential { name: "b".parse()?, digest: CERTIFICATE, holder })?;
        }
        headend.connect(&CERTIFICATE)
    })
}

fn hold(scene: &mut Scene) -> SessionId {
    let (session, claim) = (
        connect(scene),
        Claim { point: "default".parse().unwrap(), capacity: network("").capacity() },
    );
    scene.act(|headend, _| headend.claim(session, claim));
    session
}

fn borrow(scene: &mut Scene, session: SessionId) -> Result<Loan, Error> {
    scene
        .act(|it, _| Ok(it.lend_keys((&CERTIFICATE, session), serial(0), Some(None))))
        .map(Result::unwrap)
}

#[test]
fn keys_go_only_to_the_session_that_holds_the_point_and_counters_only_once() {
    let mut scene = mixed();
    let (idle, session) = (connect(&mut scene), hold(&mut scene));
    scene.act(|it, admin| it.change_keys(admin, KeyChange::Import, &keys(1), false));
    assert!(matches!(borrow(&mut scene, idle), Err(Error::Denied(_))));
    let first = borrow(&mut scene, session).unwrap();
    assert_eq!(first.held.0.each_ref().map(Option::is_some), [true, true, false, false]);

    scene.crash_for(Crash::AfterCommit, seconds(1));
    let session = hold(&mut scene);
    scene.act(|it, admin| it.delete_keys(admin, &[serial(0)]));
    scene.act(|it, admin| it.change_keys(admin, KeyChange::Import, &keys(1), false));
    assert_eq!(borrow(&mut scene, session).unwrap().counters.start, first.counters.end);
}

#[test]
fn both_sets_of_keys_are_kept_until_one_is_proved() {
    let mut scene = mixed();
    let session = hold(&mut scene);
    let change = |scene: &mut Scene, how, key| {
        scene.act(|it, admin| Ok(it.change_keys(admin, how, &keys(key), false).ok()))
    };
    assert_eq!(
        [(KeyChange::Rotate, 2), (KeyChange::Import, 1)].map(|it| change(&mut scene, it.0, it.1)),
        [None, Some(1)]
    );
    let again = [
        (KeyChange::Rotate, 2),
        (KeyChange::Rotate, 2),
        (KeyChange::Rotate, 3),
        (KeyChange::Import, 1),
    ];
    assert_eq!(again.map(|it| change(&mut scene, it.0, it.1)), [Some(1), Some(0), None, Some(0)]);
    let Loan { held, next: Some((rotation, next)), .. } = borrow(&mut scene, session).unwrap()
    else {
        panic!()
    };
    assert_eq!([held, next], [1, 2].map(|it| keys(it)[0].keys.clone()));
    scene.act(|it, _| it.prove_keys((&CERTIFICATE, session), serial(0), rotation, true));
    let after = borrow(&mut scene, session).unwrap();
    assert_eq!((after.held.0[0].as_ref().unwrap().reveal(), after.next), (&[2; 16][..], None));
    // The maker's file must not undo that, nor a damaged counter use up the meter's.
    assert_eq!([1, 2].map(|it| change(&mut scene, KeyChange::Import, it)), [None, Some(0)]);
    let spent = keys(2).map(|it| MeterKeys { counter: 4_290_000_000, ..it });
    assert!(
        scene.act(|it, admin| Ok(it.change_keys(admin, KeyChange::Import, &spent, false).is_err()))
    );
}
