//! Reads and other instructions that recur. Today is a Wednesday.

use smms_headend::Error;

use crate::scene::*;

pub(crate) fn terms(task: Recurring, start: &str) -> ScheduleTerms {
    let recurrence =
        Recurrence::new(Vec::new(), (start.parse().unwrap(), None), None, None).unwrap();
    ScheduleTerms {
        name: "it".parse().unwrap(),
        task,
        target: meters([0]),
        priority: None,
        recurrence,
        window: None,
        paused: false,
    }
}

fn weekday_override() -> ScheduleTerms {
    let (weekdays, times) = (Weekday::ALL[..5].to_vec(), ("17:00".parse().unwrap(), None));
    let recurrence = Recurrence::new(weekdays, times, None, Some("Australia/Melbourne")).unwrap();
    ScheduleTerms { recurrence, ..terms(Recurring::Instruction(force(SwitchAction::Off)), "00:00") }
}

fn create(scene: &mut Scene, terms: ScheduleTerms) -> ScheduleView {
    scene.act(|it, admin| it.create_schedule(admin, terms, false))
}

/// Oldest first.
fn runs(scene: &Scene) -> Vec<Run> {
    scene.headend().unwrap().schedule_runs(scene.admin(), "it").unwrap().into_iter().rev().collect()
}

fn at(day: i32, hour: i64) -> Timestamp {
    (today() + day).start() + Span::hours(hour)
}

#[test]
fn a_weekday_override_follows_its_zone_and_skips_weekends_and_pauses() {
    let mut scene = Scene::with_meters(1);
    let foreseen = create(&mut scene, weekday_override()).next_runs;
    assert_eq!(foreseen, [0, 1, 2, 5, 6].map(|day| at(day, 16)));
    scene.wait_until(at(5, 20));
    scene.act(|it, admin| {
        it.update_schedule(admin, "it", ScheduleTerms { paused: true, ..weekday_override() })
    });
    scene.wait_until(at(33, 12));
    scene.act(|it, admin| it.update_schedule(admin, "it", weekday_override()));
    scene.wait_until(at(33, 20));
    // Daylight saving ended on 5 April.
    assert_eq!(
        Vec::from_iter(runs(&scene).iter().map(|it| it.time)),
        [&foreseen[..4], &[at(33, 17)]].concat()
    );
    assert_eq!(scene.heard(0), vec![force(SwitchAction::Off); 5]);
}

#[test]
fn a_restart_repeats_no_run_shortens_a_late_override_and_sends_no_stale_one() {
    let mut scene = Scene::with_meters(1);
    create(&mut scene, weekday_override());
    scene.wait_until(at(0, 16) + minutes(1));
    scene.crash_for(Crash::AfterCommit, seconds(5));
    scene.wait_until(at(1, 15));
    scene.crash_for(Crash::AfterCommit, Span::hours(3));
    scene.wait_until(at(2, 15));
    scene.crash_for(Crash::AfterCommit, minutes(80));
    scene.wait(Span::hours(2));
    let lasts = |it: &Instruction| it.ends(Timestamp::MIN).unwrap() - Timestamp::MIN;
    assert_eq!(Vec::from_iter(scene.heard(0).iter().map(lasts)), [minutes(60), minutes(40)]);
    let runs = runs(&scene);
    assert_eq!(Vec::from_iter(runs.iter().map(|it| it.commands.len())), [1, 0, 1]);
    assert!(runs[1].note.contains("Missed"), "{runs:?}");
}

#[test]
fn a_read_through_the_day_stores_today_so_far_and_the_night_makes_it_whole() {
    let mut scene = Scene::on(network(""))
        .with([0], &format!("groups=hot,interval_minutes=30,installed={}", today() - 1));
    let times = ("13:00".parse().unwrap(), "15:00".parse().ok());
    let recurrence = Recurrence::new(Vec::new(), times, Some(minutes(60)), None).unwrap();
    create(
        &mut scene,
        ScheduleTerms {
            recurrence,
            ..terms(Recurring::Read { suffixes: Vec::new(), days: 0, defers_daily: false }, "00:00")
        },
    );
    scene.wait_until(at(1, 1));
    let versions = scene.days(nmi(0)).into_iter().filter(|it| it.data.day == today());
    assert_eq!(
        Vec::from_iter(versions.map(|it| it.data.channels[0].values().flatten().count())),
        [26, 28, 30, 48]
    );
}

#[test]
fn a_deferred_meter_is_read_in_its_own_window_and_the_others_from_midnight() {
    let mut scene = Scene::with_meters(1).with([1], "groups=other");
    create(
        &mut scene,
        terms(Recurring::Read { suffixes: Vec::new(), days: 1, defers_daily: true }, "02:00"),
    );
    scene.wait_until(at(1, 12));
    let hours = |site| {
        Vec::from_iter(
            scene
                .days(nmi(site))
                .iter()
                .map(|it| (it.committed - at(1, 0)).as_millis() / 3_600_000),
        )
    };
    assert_eq!([hours(0), hours(1)], [[2], [0]]);
    assert_eq!(scene.orders(Purpose::RoutineRead).len(), 1);
}

#[test]
fn nothing_that_can_cut_off_a_supply_recurs() {
    let mut scene = Scene::with_meters(1);
    for instruction in [supply(Open), supply(Arm), supply(Monitor), limit(500, 60)] {
        let terms = terms(Recurring::Instruction(instruction), "17:00");
        let refused = scene.act(|it, admin| Ok(it.create_schedule(admin, terms, false)));
        assert!(matches!(refused, Err(Error::Invalid(_))), "{refused:?}");
    }
}

#[test]
fn a_read_s_channels_are_checked_against_its_groups_as_well_as_the_meters_that_it_names() {
    let mut scene =
        Scene::on(network("")).with([0], "suffixes=E1").with([1], "groups=solar,suffixes=E1 B1");
    let mut is_taken = |suffix: &str, target| {
        let suffixes = vec![suffix.parse().unwrap()];
        let read = terms(Recurring::Read { suffixes, days: 1, defers_daily: false }, "02:00");
        let terms = ScheduleTerms { target, ..read };
        scene.act(|it, admin| Ok(it.create_schedule(admin, terms, true))).is_ok()
    };
    assert!(is_taken("B1", Target { serials: vec![serial(0)], ..group("solar") }));
    assert!(!is_taken("Q1", group("solar")));
}

#[test]
fn a_run_has_the_rights_that_its_owner_has_then() {
    let mut scene = Scene::on(network("")).with(0..2, "groups=hot,lnsp=NORTH");
    let party = Party { participant: "NORTH".parse().unwrap(), role: Role::Lnsp };
    let owner = Caller::person("kim".parse().unwrap(), Scope::Party(party));
    scene.act(|it, _| {
        it.create_schedule(
            &owner,
            ScheduleTerms { target: meters(0..2), ..weekday_override() },
            false,
        )
    });
    scene.import([0], "lnsp=SOUTH");
    scene.wait_until(at(0, 20));
    assert_eq!([0, 1].map(|meter| scene.heard(meter).len()), [0, 1]);
}

#[test]
fn a_late_run_does_not_overrule_a_later_word() {
    let mut scene = Scene::with_meters(2);
    let shed = Instruction::StartOverride {
        switch: Switch::Contactor,
        action: SwitchAction::Off,
        minutes: OverrideMinutes::new(240).unwrap(),
    };
    let end = terminate(LoadReturn::Immediate);
    create(
        &mut scene,
        ScheduleTerms {
            name: "end".parse().unwrap(),
            ..terms(Recurring::Instruction(end.clone()), "18:00")
        },
    );
    create(
        &mut scene,
        ScheduleTerms { target: meters(0..2), ..terms(Recurring::Instruction(shed), "17:00") },
    );
    scene.send(ask(end.clone(), meters([1])).at(at(0, 17) + minutes(30)));
    scene.wait_until(at(0, 16));
    scene.crash_for(Crash::AfterCommit, minutes(130));
    scene.wait(minutes(10));
    assert_eq!([0, 1].map(|meter| scene.heard(meter).pop()), [Some(end.clone()), Some(end)]);
}

#[test]
fn revoking_a_persons_last_token_pauses_their_schedules_and_whoever_resumes_one_owns_it() {
    let mut scene = Scene::with_meters(1);
    let request = TokenRequest {
        name: "kim".parse().ok(),
        scope: Scope::Fleet,
        is_person: true,
        read_only: false,
        expiry: None,
    };
    let tokens = [1, 2].map(|secret| {
        scene.act(|it, admin| it.create_token(admin, request.clone(), Digest::of(&[secret])))
    });
    scene.act(|it, _| it.create_schedule(&tokens[0].caller().unwrap(), weekday_override(), false));
    let paused = tokens.map(|token| {
        scene.act(|it, admin| it.revoke_token(admin, token.id, token.id));
        scene.headend().unwrap().schedule(scene.admin(), "it").unwrap().schedule.terms.paused
    });
    assert_eq!(paused, [false, true]);
    let resumed = scene.act(|it, admin| it.update_schedule(admin, "it", weekday_override()));
    assert_eq!(&resumed.schedule.owner, scene.admin());
}
