//! What a meter notices, stores and reports (7.10, 7.11, 7.17, 7.21).

use smms_model::{Log::*, Phase::*, link::*, *};
use smms_sim::Stimulus;

use crate::{rig::*, story::*};

fn hold(rig: &mut Rig, phase: Phase, decivolts: u32, seconds: i64) {
    assert!(rig.cause(Stimulus::Voltage { phase, decivolts: Some(decivolts) }));
    rig.wait(Span::seconds(seconds));
}

fn voltage(phase: Phase, over: bool, extreme_decivolts: Option<u32>) -> Occurrence {
    Occurrence::Voltage { phase, over, extreme_decivolts }
}

/// What the meter has sent by itself since the last call.
fn sent(rig: &mut Rig) -> Vec<NoticeKind> {
    rig.wait(Span::hours(1));
    let reports = rig.collector.take_reports(Lane::Bulk);
    rig.collector.acknowledge(Lane::Bulk, u64::MAX);
    let kind = |report: Report| match report.outcome {
        Outcome::Notice(notice) => notice.kind,
        other => panic!("{other:?}"),
    };
    reports.into_iter().map(kind).collect()
}

#[test]
fn an_outage_is_logged_at_both_ends_and_loses_no_settings_or_data() {
    let mut rig = Rig::home("contactor.schedule-1=12:30 off, 22:00 on");
    assert!(!rig.cause(Stimulus::SupplyRestored) && rig.cause(Stimulus::SupplyLost));
    assert!(!rig.cause(Stimulus::SupplyLost) && !rig.cause(Stimulus::MainCoverOpened));
    rig.wait(Span::hours(1));
    rig.cause(Stimulus::SupplyRestored);
    let events = [(0, Signal::SupplyLost), (3600, Signal::SupplyRestored)];
    assert_eq!(rig.timed(QualityOfSupply), events.map(|it| (it.0, Occurrence::Signal(it.1))));
    assert_eq!(rig.moves(), [(3600, false)]);
    let values = rig.todays(0);
    assert!((0..288).all(|step| (values[step] == Some(0)) == (144..156).contains(&step)));
}

#[test]
fn a_lost_phase_is_logged_and_measures_nothing_and_the_last_is_an_outage() {
    assert!(!Rig::home("").cause(Stimulus::PhaseLost(A)));
    let mut rig = Rig::with("3ph", "E1", "");
    assert!(rig.cause(Stimulus::PhaseLost(B)) && !rig.cause(Stimulus::PhaseLost(B)));
    rig.wait(Span::hours(1));
    assert_eq!(
        Vec::from_iter(rig.check().decivolts.iter().map(|it| *it == 0)),
        [false, true, false]
    );
    for stimulus in [Stimulus::PhaseLost(A), Stimulus::PhaseLost(C), Stimulus::PhaseRestored(B)] {
        rig.cause(stimulus);
    }
    assert_eq!(
        Vec::from_iter(rig.log(0).iter().map(ToString::to_string)).join(", "),
        "phase B lost, phase A lost, phase C lost, supply lost, supply restored, phase B restored"
    );
}

#[test]
fn a_sag_is_an_event_if_it_lasts_and_ends_past_the_hysteresis_with_its_lowest_voltage() {
    let mut rig = Rig::with("3ph", "E1", "");
    hold(&mut rig, C, 1500, 9);
    hold(&mut rig, C, 2070, 91);
    hold(&mut rig, C, 2069, 20);
    hold(&mut rig, C, 1900, 20);
    hold(&mut rig, C, 2092, 20);
    hold(&mut rig, C, 2093, 20);
    let events = [(110, voltage(C, false, None)), (160, voltage(C, false, Some(1900)))];
    assert_eq!(rig.timed(QualityOfSupply), events);
    assert_eq!(rig.check().decivolts[2], 2093);
}

#[test]
fn a_swell_is_judged_by_the_set_reference_threshold_and_time() {
    let mut rig = Rig::home("voltage.reference=240|voltage.over=5|voltage.trigger-after=60");
    hold(&mut rig, A, 2520, 100);
    hold(&mut rig, A, 2521, 100);
    hold(&mut rig, A, 2600, 100);
    rig.cause(Stimulus::Voltage { phase: A, decivolts: None });
    let events = [(160, voltage(A, true, None)), (300, voltage(A, true, Some(2600)))];
    assert_eq!(rig.timed(QualityOfSupply), events);
    assert!(!rig.cause(Stimulus::Voltage { phase: B, decivolts: None }));
}

#[test]
fn tight_thresholds_catch_the_usual_wander_of_the_voltage() {
    let mut rig = Rig::ideal(homes(30));
    let tight = change("voltage.over=5|voltage.hysteresis=0", None);
    (0..30).for_each(|meter| _ = rig.tell(meter, Instruction::Configure(tight.clone())));
    rig.wait(Span::minutes(30));
    let extreme = |it| match it {
        Occurrence::Voltage { extreme_decivolts, .. } => extreme_decivolts,
        _ => None,
    };
    let extremes = Vec::from_iter((0..30).flat_map(|meter| rig.log(meter)).filter_map(extreme));
    assert!(!extremes.is_empty() && extremes.iter().all(|it| *it > 2415), "{extremes:?}");
}

#[test]
fn tamper_errors_and_warnings_go_in_a_log_that_supply_events_cannot_overwrite() {
    let mut rig = Rig::home("");
    let (stimuli, events): (Vec<_>, Vec<_>) = [
        (Stimulus::TerminalCoverOpened, Occurrence::Signal(Signal::TerminalCoverOpened)),
        (Stimulus::MainCoverOpened, Occurrence::Signal(Signal::MainCoverOpened)),
        (Stimulus::SoftwareTampered, Occurrence::Signal(Signal::SoftwareTampered)),
        (Stimulus::MeterError(7), Occurrence::MeterFlag { error: true, code: 7 }),
        (Stimulus::MeterWarning(8), Occurrence::MeterFlag { error: false, code: 8 }),
    ]
    .into_iter()
    .unzip();
    assert!(stimuli.into_iter().all(|stimulus| rig.cause(stimulus)));
    (0..60).for_each(|_| rig.outage(Span::seconds(1)));
    assert_eq!(rig.entries(AccessAndSecurity), events);
}

#[test]
fn each_safety_fault_is_logged_unless_its_detection_is_off() {
    for (stimulus, signal, setting) in [
        (Stimulus::ReversePolarity, Signal::ReversePolarity, "safety.polarity=off"),
        (Stimulus::NeutralDegraded, Signal::NeutralDegraded, "safety.neutral=off"),
        (Stimulus::EarthDegraded, Signal::EarthDegraded, "safety.earth=off"),
    ] {
        let mut rig = Rig::home("");
        assert!(rig.cause(stimulus.clone()));
        rig.set(setting);
        assert!(!rig.cause(stimulus));
        assert_eq!(rig.entries(QualityOfSupply), [Occurrence::Signal(signal)]);
    }
}

#[test]
fn generation_that_is_not_stored_is_an_event_once_a_day() {
    let found = |rig: &mut Rig| {
        rig.wait(Span::days(1));
        let log = rig.entries(AccessAndSecurity);
        log.iter().filter(|it| **it == Occurrence::Signal(Signal::GenerationDetected)).count()
    };
    assert_eq!(found(&mut Rig::with("1ph", "E1 B1", "store.generated=on")), 0);
    assert_eq!(found(&mut Rig::with("1ph", "E1 B1", "store.generated=off")), 2);

    let mut rig = Rig::with("1ph", "E1", "");
    assert_eq!(found(&mut rig), 0);
    rig.cause(Stimulus::ExtraGeneration { watts: 1200 });
    assert_eq!(found(&mut rig), 2);
    assert_eq!(rig.read(today(), today()).accumulated[1].value, 24 * 1200);
}

#[test]
fn storing_and_reporting_are_set_apart_for_each_kind() {
    let mut rig =
        Rig::home("events.store=cover-opened meter-error|events.report=cover-opened meter-warning");
    for (stimulus, stored, reported) in [
        (Stimulus::MainCoverOpened, true, true),
        (Stimulus::MeterError(1), true, false),
        (Stimulus::MeterWarning(1), false, true),
        (Stimulus::SoftwareTampered, false, false),
    ] {
        let before = rig.log(0).len();
        rig.cause(stimulus);
        let sent = sent(&mut rig);
        assert_eq!((rig.log(0).len() - before, sent.len()), (stored.into(), reported.into()));
        assert!(
            sent.iter()
                .all(|it| matches!(it, NoticeKind::Event(it) if (it.position > 0) == stored))
        );
    }
}

#[test]
fn a_log_reports_once_that_it_is_filling_until_it_is_read() {
    let mut rig = Rig::home("log.access-and-security.report-after=3");
    let warn = |rig: &mut Rig, times| {
        (0..times).for_each(|code| _ = rig.cause(Stimulus::MeterWarning(code)));
        sent(rig)
    };
    let filling = [NoticeKind::LogFilling(AccessAndSecurity)];
    assert_eq!(warn(&mut rig, 2), []);
    assert_eq!(warn(&mut rig, 1), filling);
    assert_eq!(warn(&mut rig, 9), []);
    rig.log(0);
    assert_eq!(warn(&mut rig, 3), filling);
    rig.set("log.access-and-security.report-after=0");
    assert_eq!(warn(&mut rig, 200), []);
}
