//! What meters send by themselves, and when they cannot be reached.

use smms_model::{link::*, *};
use smms_sim::{Happening, Network, Stimulus};

use crate::rig::*;

const COVER: Occurrence = Occurrence::Signal(Signal::MainCoverOpened);
const LOST: Occurrence = Occurrence::Signal(Signal::SupplyLost);
const RESTORED: Occurrence = Occurrence::Signal(Signal::SupplyRestored);

fn on(changes: &[(&str, &str)], count: u32) -> Rig {
    Rig::new(Network::from_toml(&ideal_text(changes)).unwrap(), noon(), homes(count))
}

fn everywhere(rig: &mut Rig, count: u32, stimulus: &Stimulus) {
    (0..count).for_each(|meter| assert!(rig.sim().stimulate(serial(meter), stimulus.clone())));
}

pub(crate) fn events(heard: &[(i64, Notice)]) -> Vec<(i64, Occurrence)> {
    let event = |(second, notice): &(i64, Notice)| match notice.kind {
        NoticeKind::Event(entry) => Some((*second, entry.occurrence)),
        _ => None,
    };
    heard.iter().filter_map(event).collect()
}

pub(crate) fn installations(heard: &[(i64, Notice)]) -> Vec<(i64, Serial)> {
    let installed = heard.iter().filter(|it| matches!(it.1.kind, NoticeKind::Installed(_)));
    installed.map(|(second, notice)| (*second, notice.serial)).collect()
}

pub(crate) fn answers(rig: &mut Rig, meter: u32) -> bool {
    matches!(rig.send(exchange(meter, Task::Verify)), Outcome::Answered(_))
}

fn due_on(meter: u32, installed: Day) -> RosterMeter {
    RosterMeter { serial: serial(meter), installed, ..homes(1).remove(0) }
}

#[test]
fn a_notice_takes_one_round_trip_and_no_slot() {
    let mut rig = on(&[("round_trip_median_s", "4.0")], 1);
    everywhere(&mut rig, 1, &Stimulus::MainCoverOpened);
    assert_eq!(rig.sim().slots_in_use(), 0);
    assert_eq!(events(&rig.hear(Span::hours(1))), [(4, COVER)]);
}

#[test]
fn a_lost_notice_is_repeated_and_a_lost_acknowledgement_gives_a_duplicate() {
    let mut rig = on(&[("loss", "0.4")], 2000);
    everywhere(&mut rig, 2000, &Stimulus::MainCoverOpened);
    let heard = rig.hear(Span::hours(1));
    assert!(heard.iter().all(|it| it.0 % 60 == 0));
    let at_once = heard.iter().filter(|it| it.0 == 0).count();
    assert!((1540..1660).contains(&at_once), "{at_once}");
    // Each is sent 1 / 0.6 times, and 0.8 of those arrive.
    assert!((2570..2760).contains(&heard.len()), "{}", heard.len());
    let mut notices = Vec::from_iter(heard.into_iter().map(|it| it.1));
    notices.sort_by_key(|it| it.serial);
    notices.dedup();
    assert_eq!(notices.len(), 2000);
}

#[test]
fn a_last_gasp_is_sent_once_and_a_restoration_until_it_gets_through() {
    let mut rig = on(&[("loss", "0.4")], 2000);
    everywhere(&mut rig, 2000, &Stimulus::SupplyLost);
    let gasps = events(&rig.hear(Span::hours(1)));
    assert!(gasps.iter().all(|it| *it == (0, LOST)));
    assert!((1540..1660).contains(&gasps.len()), "{}", gasps.len());
    everywhere(&mut rig, 2000, &Stimulus::SupplyRestored);
    let mut heard = rig.hear(Span::hours(1));
    assert!(events(&heard).iter().all(|it| it.1 == RESTORED));
    heard.sort_by_key(|it| it.1.serial);
    heard.dedup_by_key(|it| it.1.serial);
    assert_eq!(heard.len(), 2000);
}

#[test]
fn a_meter_without_supply_hears_and_answers_nothing() {
    let mut rig = Rig::ideal(homes(1));
    everywhere(&mut rig, 1, &Stimulus::SupplyLost);
    rig.broadcast(start(SwitchAction::Off, 60));
    assert!(!answers(&mut rig, 0));
    assert_eq!(rig.sim().take_receipts(), []);
    everywhere(&mut rig, 1, &Stimulus::SupplyRestored);
    assert_eq!(rig.log(0), [LOST, RESTORED]);
}

#[test]
fn a_silent_meters_notice_comes_with_its_first_repeat_afterwards() {
    let mut rig = Rig::ideal(homes(1));
    rig.sim().set_silent(serial(0), true);
    everywhere(&mut rig, 1, &Stimulus::MainCoverOpened);
    assert_eq!(rig.collector.next_wake(), None);
    assert_eq!(rig.hear(Span::seconds(150)), []);
    rig.sim().set_silent(serial(0), false);
    assert_eq!(events(&rig.hear(Span::hours(1))), [(180, COVER)]);
}

#[test]
fn a_dead_meter_and_a_network_that_loses_everything_come_to_rest() {
    let mut rig = on(&[("dead_share", "1.0")], 1);
    everywhere(&mut rig, 1, &Stimulus::MainCoverOpened);
    assert_eq!(rig.collector.next_wake(), None);
    assert!(rig.sim().was_unreachable(serial(0), noon(), noon() + Span::days(9)));
    let mut rig = on(&[("loss", "1.0")], 1);
    everywhere(&mut rig, 1, &Stimulus::MainCoverOpened);
    rig.wait(Span::days(1));
    assert_eq!(rig.collector.next_wake(), None);
}

#[test]
fn the_spells_out_of_reach_are_when_nothing_got_through() {
    let outages = [("outages_per_meter_day", "6.0"), ("outage_mean_s", "7200.0")];
    let (mut rig, mut tries) = (on(&outages, 20), Vec::new());
    everywhere(&mut rig, 20, &Stimulus::MainCoverOpened);
    let heard = rig.hear(Span::days(2));
    for meter in (0..20).cycle().take(2000) {
        tries.push((serial(meter), rig.now, answers(&mut rig, meter)));
    }
    assert!((400..1200).contains(&tries.iter().filter(|it| !it.2).count()));
    for (serial, time, answered) in tries {
        assert_eq!(rig.sim().was_unreachable(serial, time, time + Span::millis(1)), !answered);
    }
    assert_eq!(heard.len(), 20);
    assert!(heard.iter().any(|it| it.0 > 0));
    for (second, notice) in heard {
        let spells = rig.sim().unreachable_spells(notice.serial, noon(), noon() + Span::days(2));
        let mut repeats = (0..).step_by(60);
        let is_out =
            |second| spells.iter().any(|it| it.contains(&(noon() + Span::seconds(second))));
        assert_eq!(repeats.find(|second| !is_out(*second)), Some(second));
    }
}

#[test]
fn silence_and_loss_of_supply_join_into_one_spell() {
    let (mut rig, at) = (Rig::ideal(homes(1)), |minutes| noon() + Span::minutes(minutes));
    rig.wait(Span::minutes(1));
    rig.sim().set_silent(serial(0), true);
    everywhere(&mut rig, 1, &Stimulus::SupplyLost);
    rig.wait(Span::minutes(1));
    rig.sim().set_silent(serial(0), false);
    rig.wait(Span::minutes(1));
    everywhere(&mut rig, 1, &Stimulus::SupplyRestored);
    rig.wait(Span::minutes(2));
    rig.roster("A", Vec::new());
    assert_eq!(rig.sim().unreachable_spells(serial(0), at(0), at(9)), [at(1)..at(3), at(5)..at(9)]);
    assert!(!rig.sim().was_unreachable(serial(0), at(2), at(4)));
}

#[test]
fn a_meter_answers_and_reports_once_its_installed_day_arrives() {
    let mut rig = Rig::ideal(vec![due_on(0, today() + 1), due_on(1, today())]);
    assert!(!answers(&mut rig, 0));
    assert!(!rig.sim().stimulate(serial(0), Stimulus::MainCoverOpened));
    let heard = rig.hear(Span::days(1));
    assert_eq!(installations(&heard), [(12 * 3600, serial(0))]);
    assert_eq!(heard[0].1.kind, NoticeKind::Installed(rig.sim().versions(serial(0)).unwrap()));
    assert!(answers(&mut rig, 0));
}

#[test]
fn a_meter_added_today_to_a_known_point_reports_once() {
    let mut rig = Rig::ideal(homes(1));
    for _ in 0..2 {
        rig.roster("A", vec![due_on(1, today()), due_on(2, today() - 1)]);
    }
    assert_eq!(installations(&rig.hear(Span::hours(1))), [(0, serial(1))]);
}

#[test]
fn a_meter_can_be_installed_early_or_before_it_is_registered() {
    let (mut rig, point) = (Rig::ideal(vec![due_on(0, today() + 2)]), "A".parse().unwrap());
    rig.sim().install(serial(0), &point);
    rig.sim().install(serial(9), &point);
    assert_eq!(installations(&rig.hear(Span::days(3))), [(0, serial(0)), (0, serial(9))]);
    assert_eq!(rig.read(today(), today()).days.len(), 1);
    rig.roster("A", vec![due_on(9, today() + 9)]);
    assert!(answers(&mut rig, 9));
}

#[test]
fn the_record_keeps_the_chosen_kinds_of_event_in_true_time() {
    let mut rig = Rig::ideal(homes(1));
    rig.sim().set_clock_offset(serial(0), 5000);
    everywhere(&mut rig, 1, &Stimulus::MainCoverOpened);
    rig.sim()
        .record_events([EventKind::CoverOpened, EventKind::MeterWarning].into_iter().collect());
    for it in [Stimulus::MainCoverOpened, Stimulus::MeterError(1), Stimulus::MeterWarning(2)] {
        everywhere(&mut rig, 1, &it);
    }
    let happening =
        |occurrence, reported| Happening { time: noon(), serial: serial(0), occurrence, reported };
    let warning = Occurrence::MeterFlag { error: false, code: 2 };
    assert_eq!(rig.sim().take_events(), [happening(COVER, true), happening(warning, false)]);
}
