//! Event logs (7.10.1).

use smms_model::{link::*, *};
use smms_sim::Network;

use crate::rig::*;

fn toggle(rig: &mut Rig, times: usize) {
    for action in [SupplyAction::Open, SupplyAction::Close].into_iter().cycle().take(times) {
        rig.tell(0, Instruction::Supply(action));
    }
}

fn past(rig: &mut Rig, position: u64) -> Vec<LogEntry> {
    let logs = LogPositions([position, 0, 0]);
    rig.answer(Work::Exchange {
        serial: serial(0),
        logs,
        task: Task::Verify,
        memo: Default::default(),
        is_new: false,
    })
    .entries
}

#[test]
fn events_of_one_second_are_kept_in_order_with_whole_second_times() {
    let mut rig = Rig::ideal(homes(1));
    rig.sim().set_clock_offset(serial(0), 1500);
    toggle(&mut rig, 2);
    let entries = past(&mut rig, 0);
    assert!(entries.iter().all(|entry| entry.meter_time == noon() + Span::seconds(1)));
    assert_eq!(past(&mut rig, entries[0].position), entries[1..]);
    assert_eq!(past(&mut rig, entries[1].position), []);
}

#[test]
fn a_log_keeps_a_hundred_entries_and_says_when_unread_ones_were_dropped() {
    let mut rig = Rig::ideal(homes(1));
    toggle(&mut rig, 103);
    let entries = past(&mut rig, 0);
    assert_eq!((entries.len(), entries[0].occurrence), (101, Occurrence::EventsOverwritten));
    assert_eq!(past(&mut rig, entries[0].position - 1), entries);
    assert_eq!(past(&mut rig, entries[0].position), entries[1..]);
}

#[test]
fn positions_stay_above_another_simulators_whose_entries_count_as_overwritten() {
    let mut first = Rig::ideal(homes(1));
    toggle(&mut first, 50);
    let known = past(&mut first, 0).last().unwrap().position;
    for start in [noon() + Span::seconds(1), noon() - Span::hours(1)] {
        let mut second = Rig::new(Network::named("ideal").unwrap(), start, homes(1));
        toggle(&mut second, 1);
        let entries = past(&mut second, known);
        assert_eq!((entries.len(), entries[0].occurrence), (2, Occurrence::EventsOverwritten));
        assert!(known < entries[0].position && entries[0].position < entries[1].position);
    }
}
