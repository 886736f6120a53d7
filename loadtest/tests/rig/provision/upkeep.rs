//! Retention, and mending a damaged day.

use smms_headend::{Accepted, Mending, Sweep};

use super::*;

fn stored(scene: &Scene, day: Day) -> usize {
    let days = |site| {
        scene.queries().days(scene.admin(), nmi(site), DayRange::single(day), PageRequest::FIRST)
    };
    (0..3).map(|site| days(site).unwrap().items.len()).sum()
}

fn keep(scene: &mut Scene, reads: u32) {
    let (reads, week) = (Some(reads), Some(7));
    let retention = Retention { reads, events: week, commands: Some(8), keys: week };
    scene.act(|it, _| {
        it.set_retention(retention);
        Ok(())
    });
}

fn sweep_tomorrow(scene: &mut Scene) {
    scene.wait(Span::days(1));
    do_duties(scene);
    scene.do_duty::<Sweep>().unwrap();
}

#[test]
fn a_day_is_deleted_only_once_it_is_delivered_and_the_time_is_trusted() {
    let (mut scene, old) = (provider(), today() - 20);
    subscribe(&mut scene, "RED", Some(old));
    keep(&mut scene, 10);
    sweep_tomorrow(&mut scene);
    assert_eq!([old - 1, old].map(|day| stored(&scene, day)), [0, 3]);

    assert!(held(&deliver(&mut scene), "RED").contains(&(0, -20, true)));
    scene.step_clock(Span::days(400));
    sweep_tomorrow(&mut scene);
    assert_eq!(stored(&scene, old), 3);

    scene.step_clock(Span::ZERO);
    scene.act(|it, admin| it.confirm_time(admin, it.now()));
    deliver(&mut scene);
    scene.do_duty::<Sweep>().unwrap();
    scene.crash_for(Crash::AfterCommit, seconds(1));
    let first = scene.now().day() - 10;
    assert_eq!([old, first - 1, first].map(|day| stored(&scene, day)), [0, 0, 3]);
    morning(&mut scene, today() + 4);
    let request = smms_headend::ExportRequest {
        days: DayRange::single(old),
        nmis: vec![nmi(0)],
        format: smms_headend::Format::Csv,
        from: "MDP".parse().unwrap(),
        to: "RED".parse().unwrap(),
        resolution: smms_headend::Resolution::Stored,
        as_of: None,
    };
    let export =
        scene.queries().export(scene.admin(), &request, scene.now(), Vec::new(), &|| false);
    assert!(export.unwrap().left_out[0].ends_with("the day is past its retention."));
    assert_eq!(stored(&scene, old), 0, "it is neither read again nor substituted");
}

#[test]
fn keys_and_finished_commands_are_forgotten_and_a_waiting_one_is_not() {
    let mut scene = provider();
    keep(&mut scene, 400);
    let keyed = ask(Instruction::Check, meters([0])).key("k");
    let done = scene.send(keyed.clone());
    let waiting = scene.send(ask(supply(Open), meters([1])).at(scene.now() + Span::days(20)));
    (0..6).for_each(|_| sweep_tomorrow(&mut scene));
    assert!(matches!(scene.submit(&keyed), Ok(Accepted::Repeat(id)) if id == done));
    assert_eq!(scene.states(done), [State::Done]);

    (0..4).for_each(|_| sweep_tomorrow(&mut scene));
    let gone = scene.queries().command(scene.admin(), done).unwrap_err().to_string();
    assert!(gone.contains("past its retention"), "{gone}");
    assert_eq!(scene.states(waiting), [State::Queued]);
    assert!(matches!(scene.submit(&keyed), Ok(Accepted::New(_))));
    let (_, chain) = scene.queries().verify_store(scene.admin(), &|| false).unwrap();
    assert_eq!(chain.fault_count, 0);
}

#[test]
fn events_are_deleted_by_the_day_of_their_commit() {
    let mut scene = provider();
    keep(&mut scene, 400);
    for code in 1..=10 {
        scene.cause(0, Stimulus::MeterError(code));
        sweep_tomorrow(&mut scene);
    }
    scene.crash_for(Crash::AfterCommit, seconds(1));
    let days = std::collections::BTreeSet::from_iter(scene.events().iter().map(|it| it.time.day()));
    assert_eq!(days.first(), Some(&(scene.now().day() - 7)));
}

#[test]
fn a_flipped_bit_is_never_served_and_the_day_is_read_again() {
    let (day, name) = (today() - 2, format!("{}.reads", today() - 2));
    let values = |scene: &Scene| [0, 1, 2].map(|site| rows_as_of(scene, site, day, None));
    let length = provider().disk().files().into_iter().find(|it| it.0 == name).unwrap().1;
    for offset in (0..length).step_by(length / 12) {
        let mut scene = provider();
        let before = values(&scene);
        assert!(scene.disk().flip(&name, offset));
        let (found, _) = scene.queries().verify_store(scene.admin(), &|| false).unwrap();
        assert!(
            found.damage[0].file.ends_with(&name)
                && found.damage[0].bytes.contains(&(offset as u64))
        );
        for site in 0..3 {
            let range = DayRange::single(day);
            match scene.queries().days(scene.admin(), nmi(site), range, PageRequest::FIRST) {
                Ok(_) => assert_eq!(rows_as_of(&scene, site, day, None), before[site as usize]),
                Err(error) => assert!(error.to_string().contains(&name), "{error}"),
            }
        }

        assert_eq!(scene.do_duty::<Mending>().unwrap(), 1);
        scene.settle();
        do_duties(&mut scene);
        scene.crash_for(Crash::AfterCommit, seconds(1));
        assert_eq!(values(&scene), before, "at {offset}");
        let (found, _) = scene.queries().verify_store(scene.admin(), &|| false).unwrap();
        assert!(found.damage.iter().all(|it| it.remedy == smms_store::Remedy::SetAside));
    }
}
