//! Reports and logs: each event is stored once, counted toward its level, and folded in a storm.

use smms_headend::EventFilter;

use crate::scene::*;

fn stored(scene: &Scene, kind: EventKind) -> Vec<Event> {
    scene.events().into_iter().filter(|it| it.occurrence.kind() == kind).collect()
}

fn read_logs(scene: &mut Scene) {
    scene.tell(0, Instruction::Check);
    scene.settle();
}

#[test]
fn a_reported_event_is_stored_once_though_its_log_is_read_after_a_crash() {
    let mut scene = Scene::with_meters(1);
    scene.conditions.doubled_percent = 100;
    scene.cause(0, Stimulus::TerminalCoverOpened);
    scene.wait(seconds(5));
    scene.crash_for(Crash::AfterCommit, seconds(5));
    read_logs(&mut scene);
    let [event] = stored(&scene, EventKind::CoverOpened)[..] else {
        panic!("{:?}", scene.events())
    };
    assert!(event.reported);
    assert_eq!(scene.marks(Level::EventReport), [(Mark::Met, 1)]);
}

#[test]
fn a_report_that_comes_late_is_a_miss_whatever_the_meter_s_clock_says() {
    let mut scene = Scene::with_meters(1);
    scene.simulator().set_clock_offset(serial(0), 300_000);
    scene.silence([0], true);
    scene.cause(0, Stimulus::NeutralDegraded);
    scene.wait(minutes(11));
    scene.silence([0], false);
    scene.wait(minutes(2));
    assert_eq!(scene.marks(Level::EventReport), [(Mark::Missed, 1)]);
}

/// The event's first report is lost, and a check then finds it in the log.
fn found_in_the_log_first() -> Scene {
    let mut scene = Scene::with_meters(1);
    scene.silence([0], true);
    scene.wait(seconds(5));
    scene.cause(0, Stimulus::MainCoverOpened);
    scene.wait(seconds(10));
    scene.silence([0], false);
    read_logs(&mut scene);
    assert_eq!(scene.marks(Level::EventReport), [(Mark::Pending, 1)]);
    scene
}

#[test]
fn an_event_that_is_found_in_the_log_first_is_met_when_its_report_follows() {
    let mut scene = found_in_the_log_first();
    scene.wait(minutes(2));
    assert_eq!(scene.marks(Level::EventReport), [(Mark::Met, 1)]);
    assert_eq!(stored(&scene, EventKind::CoverOpened).len(), 1);
}

#[test]
fn an_event_that_was_set_to_report_and_never_did_is_a_miss() {
    let mut scene = found_in_the_log_first();
    scene.silence([0], true);
    scene.crash_for(Crash::AfterCommit, seconds(5));
    scene.wait(minutes(10));
    assert_eq!(scene.marks(Level::EventReport), [(Mark::Missed, 1)]);
}

#[test]
fn an_event_that_is_not_set_to_report_is_stored_and_not_judged() {
    let mut scene = Scene::with_meters(1);
    scene.tell(0, set("events.report=none"));
    scene.settle();
    scene.cause(0, Stimulus::MainCoverOpened);
    scene.wait(minutes(15));
    assert_eq!(stored(&scene, EventKind::CoverOpened), []);
    read_logs(&mut scene);
    assert_eq!(
        (stored(&scene, EventKind::CoverOpened).len(), scene.marks(Level::EventReport)),
        (1, vec![])
    );
}

#[test]
fn a_log_that_reports_it_is_filling_is_read_before_it_overwrites() {
    let mut scene = Scene::with_meters(1);
    for code in 0..250 {
        scene.cause(0, Stimulus::MeterWarning(code));
        scene.wait(seconds(5));
    }
    assert_eq!(scene.orders(Purpose::ReadLogs).len(), 3);
    read_logs(&mut scene);
    scene.wait(minutes(2));
    assert_eq!(stored(&scene, EventKind::MeterWarning).iter().map(|it| it.count).sum::<u32>(), 250);
    assert_eq!(stored(&scene, EventKind::EventsOverwritten), []);
}

#[test]
fn events_that_were_overwritten_unread_are_shown_as_a_gap_which_hides_no_tamper_report() {
    let mut scene = Scene::with_meters(1);
    scene.silence([0], true);
    scene.cause(0, Stimulus::SoftwareTampered);
    (0..120).for_each(|code| scene.cause(0, Stimulus::MeterWarning(code)));
    scene.wait(seconds(10));
    scene.silence([0], false);
    read_logs(&mut scene);
    scene.wait(minutes(3));
    assert_eq!(stored(&scene, EventKind::EventsOverwritten).len(), 1);
    assert_eq!(stored(&scene, EventKind::SoftwareTampered).len(), 1);
}

#[test]
fn a_storm_is_folded_and_counted_and_hides_neither_tamper_nor_a_command() {
    let mut scene = Scene::with_meters(1);
    let mut open = CommandId(0);
    for count in 0..600 {
        scene.cause(0, Stimulus::TerminalCoverOpened);
        scene.wait(Span::millis(200));
        if count == 300 {
            scene.cause(0, Stimulus::MainCoverOpened);
            open = scene.tell(0, supply(Open));
        } else if count == 400 {
            scene.crash_for(Crash::AfterCommit, seconds(5));
        }
    }
    scene.wait(minutes(3));
    read_logs(&mut scene);
    let of = |signal| {
        Vec::from_iter(
            scene.events().into_iter().filter(|it| it.occurrence == Occurrence::Signal(signal)),
        )
    };
    let storm = of(Signal::TerminalCoverOpened);
    assert!(storm.len() < 30, "{}", storm.len());
    assert_eq!(storm.iter().map(|it| it.count).sum::<u32>(), 600);
    assert_eq!(of(Signal::MainCoverOpened).len(), 1);
    let done = scene.deliveries(open)[0].delivery.done.unwrap();
    assert!(done - scene.view(open).command.due < seconds(5));
}

#[test]
fn a_follower_resumes_from_its_cursor_and_misses_nothing() {
    let mut scene = Scene::with_meters(2);
    let filter = EventFilter { alarms: true, ..EventFilter::default() };
    scene.cause(0, Stimulus::MainCoverOpened);
    scene.wait(minutes(1));
    let mut cursor = EventCursor::Since(scene.now());
    let mut next = |scene: &Scene| {
        let followed = scene.queries().follow_events(scene.admin(), &filter, cursor).unwrap();
        cursor = followed.cursor.to_string().parse().unwrap();
        Vec::from_iter(followed.events.iter().map(|it| it.event.occurrence.kind()))
    };
    assert_eq!(next(&scene), []);
    scene.cause(1, Stimulus::MeterError(7));
    scene.cause(1, Stimulus::EarthDegraded);
    scene.wait(Span::days(1));
    scene.cause(0, Stimulus::ReversePolarity);
    scene.wait(minutes(1));
    scene.crash_for(Crash::AfterCommit, seconds(1));
    assert_eq!(next(&scene), [EventKind::EarthDegraded, EventKind::ReversePolarity]);
    assert_eq!(next(&scene), []);
}

#[test]
fn a_contract_s_thresholds_judge_the_work_that_starts_under_it() {
    let mut scene = Scene::with_meters(1);
    read_logs(&mut scene);
    let mut contract = Contract::default();
    contract
        .set(Level::ServiceCheck, vec![Threshold { per_mille: 900, within: seconds(1) }])
        .unwrap();
    scene.act(|it, admin| it.set_contract(admin, contract));
    scene.crash_for(Crash::AfterCommit, seconds(1));
    read_logs(&mut scene);
    let level = scene.level(Level::ServiceCheck);
    assert_eq!((level.verdict, level.contract, level.other_limits), (Verdict::Fail, true, 1));
    assert_eq!(scene.marks(Level::ServiceCheck), [(Mark::Missed, 1)]);
}

#[test]
fn a_main_cover_report_is_not_lost_in_a_storm_that_the_collector_folded() {
    let mut scene = Scene::with_meters(1);
    scene.link_down();
    for count in 0..5 {
        let main = count == 2;
        scene
            .cause(0, if main { Stimulus::MainCoverOpened } else { Stimulus::TerminalCoverOpened });
        scene.wait(seconds(5));
    }
    scene.link_up();
    read_logs(&mut scene);
    let stored = Vec::from_iter(scene.events().iter().map(|it| (it.occurrence, it.count)));
    let [terminal, main] =
        [Signal::TerminalCoverOpened, Signal::MainCoverOpened].map(Occurrence::Signal);
    assert_eq!(stored, [(terminal, 4), (main, 1)]);
}
