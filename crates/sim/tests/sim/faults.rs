//! Faults files.

use smms_model::{link::*, *};
use smms_sim::{Faults, Network, Simulator};

use crate::{
    notices::{answers, events, installations},
    rig::*,
    upgrades::Upgrade,
};

const LOST: Occurrence = Occurrence::Signal(Signal::SupplyLost);
const RESTORED: Occurrence = Occurrence::Signal(Signal::SupplyRestored);

/// Each line is one fault, and `; ` parts its keys.
fn file(faults: &str) -> String {
    faults.lines().map(|fault| format!("[[fault]]\n{}\n", fault.replace("; ", "\n"))).collect()
}

fn with(meters: Vec<RosterMeter>, faults: &str) -> Rig {
    let mut rig = Rig::ideal(meters);
    rig.sim().record_events(EventKind::ALL.iter().copied().collect());
    rig.sim().add_faults(noon(), Faults::from_toml(&file(faults)).unwrap());
    rig
}

fn happened(rig: &mut Rig, span: Span) -> Vec<(i64, EventKind)> {
    rig.wait(span);
    let events = rig.sim().take_events();
    events.iter().map(|it| ((it.time - noon()).as_millis() / 1000, it.occurrence.kind())).collect()
}

#[test]
fn a_dead_meter_answers_nothing_from_its_start_and_for_its_duration() {
    let mut rig = with(homes(2), "kind = 'dead'; meters = 'm0'; start = '1m'; duration = '1h 30m'");
    assert!(answers(&mut rig, 0));
    rig.wait(Span::minutes(1));
    assert_eq!([answers(&mut rig, 0), answers(&mut rig, 1)], [false, true]);
    rig.wait(Span::hours(2));
    assert!(answers(&mut rig, 0));
    let (spell, now) = (noon() + Span::minutes(1)..noon() + Span::minutes(91), rig.now);
    assert_eq!(rig.sim().unreachable_spells(serial(0), noon(), now), [spell]);
}

#[test]
fn an_outage_at_a_point_also_takes_the_meters_that_are_listed_during_it() {
    let mut rig = with(homes(1), "kind = 'outage'; points = ['a']; duration = '60s'");
    assert_eq!(events(&rig.hear(Span::seconds(20))), [(0, LOST)]);
    rig.roster("A", homes(2));
    rig.roster("B", homes(3).split_off(2));
    assert_eq!(events(&rig.hear(Span::hours(1))), [(20, LOST), (60, RESTORED), (60, RESTORED)]);
    rig.roster("A", homes(4));
    assert_eq!(rig.hear(Span::hours(1)), []);
}

#[test]
fn overlapping_outages_are_one() {
    let mut rig = with(
        homes(1),
        "kind = 'outage'; meters = 'M0'; duration = '60s'
         kind = 'outage'; points = 'A'; start = '30s'; duration = '60s'",
    );
    assert_eq!(events(&rig.hear(Span::hours(1))), [(0, LOST), (90, RESTORED)]);
}

#[test]
fn a_clock_is_out_and_drifts_on_after_it_is_set() {
    let fault = "kind = 'Clock offset'; meters = 'M0'; offset = '-45s'; drift = '24s'";
    let mut rig = with(homes(1), fault);
    rig.wait(Span::hours(1));
    assert_eq!(rig.answer(exchange(0, Task::Verify)).clock_offset_ms, -44_000);
    assert_eq!(rig.answer(exchange(0, Task::SetClock)).clock_offset_ms, 0);
    rig.wait(Span::hours(2));
    assert_eq!(rig.answer(exchange(0, Task::Verify)).clock_offset_ms, 2000);
}

#[test]
fn a_tamper_happens_once_however_often_the_roster_comes() {
    let mut rig = with(Vec::new(), "kind = 'tamper'; meters = 'M0'; what = 'software'");
    (0..2).for_each(|_| rig.roster("A", homes(2)));
    let tampered = Occurrence::Signal(Signal::SoftwareTampered);
    assert_eq!(events(&rig.hear(Span::hours(1))), [(0, tampered)]);
}

#[test]
fn a_doubled_answer_reaches_the_node_twice_and_the_meter_acts_once() {
    let mut rig = with(homes(1), "kind = 'doubled-answers'; meters = 'M0'");
    let task = Task::Instruct { instruction: Instruction::Supply(SupplyAction::Open), due: noon() };
    rig.collector.order(noon(), order(1, exchange(0, task)));
    let reports = rig.collector.take_reports(Lane::Urgent);
    assert!(matches!(&reports[..], [first, second] if first == second), "{reports:?}");
    assert_eq!((rig.sim().take_receipts().len(), rig.sim().slots_in_use()), (1, 0));
}

#[test]
fn an_image_falls_back_on_the_named_component_or_on_all() {
    for (more, esi_runs) in [("; component = 'meter'", true), ("", false)] {
        let mut rig = with(homes(1), &format!("kind = 'fall-back'; meters = 'M0'{more}"));
        assert!(!Upgrade::new(Component::Meter, "2").succeeds(&mut rig));
        assert_eq!(Upgrade::new(Component::Esi, "2").succeeds(&mut rig), esi_runs);
    }
}

#[test]
fn a_storm_that_the_node_does_not_take_is_folded_and_counted_behind_a_tamper() {
    let mut rig = with(
        homes(1),
        "kind = 'storm'; meters = 'M0'; duration = '5s'; code = 7
         kind = 'tamper'; meters = 'M0'; start = '4s'",
    );
    rig.wait(Span::hours(1));
    let heard = rig.hear(Span::ZERO);
    let cover = Occurrence::Signal(Signal::TerminalCoverOpened);
    let error = Occurrence::MeterFlag { error: true, code: 7 };
    assert_eq!(events(&heard), [(3600, cover), (3600, error)]);
    assert_eq!(heard[1].1.repeats, 49);
}

#[test]
fn an_early_meter_and_an_unregistered_one_report_their_installation() {
    let mut meters = homes(1);
    meters[0].installed = today() + 5;
    let mut rig = with(
        meters,
        "kind = 'install'; meters = 'M0'; start = '10s'
         kind = 'tamper'; meters = 'M0'
         kind = 'install'; meters = 'M9'; via = 'a'; start = '20s'",
    );
    let heard = rig.hear(Span::days(6));
    assert_eq!(installations(&heard), [(10, serial(0)), (20, serial(9))]);
    assert_eq!(events(&heard), [(10, Occurrence::Signal(Signal::TerminalCoverOpened))]);
    assert_eq!(rig.sim().unmatched_names(), [""; 0]);
}

#[test]
fn trouble_on_the_mains_starts_and_ends_its_events() {
    use EventKind::*;
    let mut rig = with(
        meters(1, &spec("3ph", 30, "E1")),
        "kind = 'phase-loss'; meters = 'M0'; phase = 'b'; duration = '10s'
         kind = 'voltage'; meters = 'M0'; volts = 180.5; start = '1m'; duration = '1h'
         kind = 'meter-warning'; meters = 'M0'; start = '2h'; every = '1h'; duration = '2h'",
    );
    let events = happened(&mut rig, Span::days(1));
    assert_eq!(events[..2], [(0, PhaseLost), (10, PhaseRestored)]);
    assert_eq!(events[2].1, UnderVoltage);
    let rest = [(3660, UnderVoltageEnded), (7200, MeterWarning), (10_800, MeterWarning)];
    assert_eq!(events[3..], rest);
}

#[test]
fn a_load_trips_a_monitored_supply_and_a_button_closes_an_armed_one() {
    let mut rig = with(
        homes(1),
        "kind = 'load'; meters = 'M0'; watts = 20_000; duration = '1h'
         kind = 'button'; meters = 'M0'; start = '2h'",
    );
    rig.tell(0, Instruction::Supply(SupplyAction::Open));
    rig.tell(0, Instruction::Supply(SupplyAction::Monitor));
    rig.wait(Span::hours(1));
    assert_eq!(rig.sim().status(serial(0)).unwrap().supply, Some(SupplyState::Open));
    rig.tell(0, Instruction::Supply(SupplyAction::Arm));
    rig.wait(Span::hours(2));
    assert_eq!(rig.moves().last(), Some(&(7200, true)));
}

#[test]
fn a_name_that_matches_nothing_gets_one_warning() {
    let mut rig = with(homes(1), "kind = 'fall-back'; meters = ['M0', 'M7']; points = ['a', 'Z']");
    let warnings = [
        "line 1: No meter has the serial \"M7\". Give serials, not NMIs.",
        "line 1: There is no collection point \"Z\".",
    ];
    assert_eq!(rig.sim().unmatched_names(), warnings);
}

#[test]
fn a_mistake_is_refused_with_its_line_and_cause() {
    let dead = "kind = 'dead'; meters = 'M0'";
    for (faults, wanted) in [
        ("meters = 'M0'", "line 1: kind is missing. Use one of: dead, outage,"),
        ("kind = 'gone'", "line 2: kind cannot be \"gone\". Use one of: dead,"),
        ("kind = dead", "line 2: This is not TOML: "),
        ("kind = 'dead'; points = []", "line 1: meters or points must say where"),
        ("kind = 'dead'; meters = [; 'M0',; 123]", "line 5: meters takes text, in quotes."),
        ("kind = 'dead'; meters = 'M0,M1'", "line 3: meters: Serial \"M0,M1\" has ',' in it."),
        (&format!("{dead}\n{dead}; volts = 1"), "line 7: \"volts\" is not a key of the kind dead."),
        (&format!("{dead}; start = 30"), "line 4: start must be a length of time with its unit"),
        (&format!("{dead}; start = '1.5h'"), "line 4: start must be a length of time"),
        (&format!("{dead}; start = '-1s'"), "line 4: start must be from \"0s\" to \"366d\"."),
        (&format!("{dead}; duration = '999999999999d'"), "line 4: duration must be from \"1ms\""),
        ("kind = 'storm'; meters = 'M0'", "line 1: duration is needed by what repeats."),
        ("kind = 'tamper'; meters = 'M0'; duration = '1h'", "line 4: duration means nothing for"),
        ("kind = 'clock-offset'; meters = 'M0'", "line 1: offset is missing."),
        (
            "kind = 'voltage'; meters = 'M0'; volts = nan",
            "line 4: volts must be a number from 1 to",
        ),
        ("kind = 'fall-back'; meters = 'M0'; component = 'x'", "line 4: component: \"x\" is not a"),
        (&format!("{dead}\n").repeat(1001), "line 3001: A file holds at most 1000 faults."),
    ] {
        let refusal = Faults::from_toml(&file(faults)).unwrap_err().to_string();
        assert!(refusal.starts_with(wanted), "{refusal}");
    }
    let refusal = Faults::from_toml("\n[fault]\nkind = 'dead'").unwrap_err().to_string();
    assert!(refusal.starts_with("line 2:") && refusal.ends_with("[[fault]]."), "{refusal}");
}

#[test]
fn the_manuals_example_reads_the_same_as_windows_saves_it() {
    let manual = include_str!("../../../../docs/simulator.md");
    let example = manual.split("```toml\n").nth(1).unwrap().split("```").next().unwrap();
    let faults = Faults::from_toml(example).unwrap();
    let saved = format!("\u{feff}{}", example.replace('\n', "\r\n"));
    assert_eq!(Faults::from_toml(&saved).unwrap(), faults);
    let mut simulator = Simulator::new(Network::named("ideal").unwrap(), SEED);
    simulator.add_faults(noon(), faults);
    assert_eq!(simulator.unmatched_names().len(), 4);
}
