//! The five supply capacity limits (7.8).

use std::collections::BTreeSet;

use smms_model::{SupplyCause::*, SupplyState::*, link::*, *};
use smms_sim::Stimulus;

use crate::{rig::*, story::*};

fn limit(name: &str, kwh: &str, minutes: u32) -> String {
    format!("limit.{name}.enabled=on|limit.{name}.energy={kwh}|limit.{name}.period={minutes}")
}

fn causes(rig: &mut Rig) -> BTreeSet<SupplyCause> {
    let cause = |it| match it {
        Occurrence::SupplyChanged { cause, .. } => Some(cause),
        _ => None,
    };
    rig.entries(Log::QualityOfSupply).into_iter().filter_map(cause).collect()
}

#[test]
fn a_network_limit_opens_the_supply_for_the_rest_of_the_period() {
    let mut rig = Rig::home(&limit("network-consumed", "1", 30));
    rig.cause(Stimulus::ExtraLoad { watts: 30_000 });
    let trips = 1000 * 3600 / rig.check().watts;
    rig.wait(Span::minutes(10));
    let status = rig.status();
    assert_eq!(
        (status.supply, status.closes_in),
        (Some(CapacityExceeded), Some(Span::minutes(20)))
    );
    assert_eq!(rig.check().watts, 0);
    rig.wait(Span::minutes(20));
    let events = [(trips, CapacityExceeded), (1800, Closed)];
    let events = events.map(|(time, state)| (time, supply(state, NetworkConsumedLimit)));
    assert_eq!(rig.timed(Log::QualityOfSupply), events);
    assert_eq!(rig.status().closes_in, None);
}

#[test]
fn the_intervals_show_that_a_limit_let_through_its_energy_and_no_more() {
    for (name, channel) in [("network-consumed", 0), ("network-generated", 1)] {
        let mut rig = Rig::with("1ph", "E1 B1", &limit(name, "0.2", 30));
        let values = rig.todays(channel);
        let periods = values[144..].chunks(6).map(|it| it.iter().flatten().sum::<u64>());
        let (sums, trips) = (Vec::from_iter(periods), rig.moves());
        let trips = BTreeSet::from_iter(trips.iter().filter(|it| !it.1).map(|it| it.0 / 1800));
        assert!((3..24).contains(&trips.len()), "{name} {trips:?}");
        for (period, sum) in (0..).zip(sums) {
            // The house and its hot water each round down to a watt-hour.
            let least = if trips.contains(&period) { 198 } else { 0 };
            assert!((least..=200).contains(&sum), "{name} {period} {sum}");
        }
    }
}

#[test]
fn a_time_of_day_limit_acts_only_in_its_window_with_a_random_first_period() {
    for (name, cause, stimulus) in [
        ("time-consumed", TimeOfDayConsumedLimit, Stimulus::ExtraLoad { watts: 90_000 }),
        ("time-generated", TimeOfDayGeneratedLimit, Stimulus::ExtraGeneration { watts: 90_000 }),
    ] {
        let window = format!("limit.{name}.start=23:00|limit.{name}.duration=120");
        let mut rig = Rig::with("1ph", "E1 B1", &format!("{}|{window}", limit(name, "0.1", 50)));
        rig.cause(stimulus);
        rig.wait(Span::days(1));
        let moves = rig.moves();
        assert!((11 * 3600..11 * 3600 + 10).contains(&moves[0].0), "{moves:?}");
        assert!(moves[1].0 < 11 * 3600 + 3000 && moves[3].0 == moves[1].0 + 3000, "{moves:?}");
        assert_eq!(moves.last(), Some(&(13 * 3600, true)));
        assert_eq!(causes(&mut rig), [cause].into());
    }
}

#[test]
fn an_emergency_limit_is_logged_once_and_lasts_until_it_is_terminated() {
    let mut rig = Rig::home("");
    assert_eq!(rig.tell(0, Instruction::EndEmergencyLimit).entries, []);
    rig.tell(0, emergency(99_000, 30));
    rig.outage(Span::days(2));
    let held = CapacityLimit::new(99_000, 30).unwrap();
    let repeat = Task::Instruct { instruction: emergency(99_000, 30), due: noon() };
    assert_eq!(rig.answer(exchange(0, repeat)).status.emergency_limit, Some(held));
    assert_eq!(rig.tell(0, Instruction::EndEmergencyLimit).status.emergency_limit, None);
    let signals = [Signal::SupplyLost, Signal::SupplyRestored, Signal::EmergencyLimitEnded];
    let log = rig.log(0);
    assert_eq!(log[0], Occurrence::EmergencyLimitStarted(held));
    assert_eq!(log[1..], signals.map(Occurrence::Signal));
}

#[test]
fn a_repeated_emergency_limit_gives_no_fresh_allowance_and_a_terminate_closes_at_once() {
    let mut rig = Rig::home("");
    rig.cause(Stimulus::ExtraLoad { watts: 90_000 });
    rig.tell(0, emergency(100, 60));
    rig.wait(Span::seconds(10));
    assert_eq!(rig.tell(0, emergency(100, 60)).status.supply, Some(CapacityExceeded));
    assert_eq!(rig.log(0)[2], rig.log(0)[0], "a new command is logged");
    assert_eq!(rig.tell(0, Instruction::EndEmergencyLimit).status.supply, Some(Closed));
    assert_eq!(causes(&mut rig), [EmergencyLimit].into());
    assert_eq!(rig.collector.next_wake(), None);
}

#[test]
fn a_groups_first_periods_end_spread_over_the_period() {
    let mut rig = Rig::ideal(homes(1000));
    (0..1000)
        .for_each(|it| _ = rig.sim().stimulate(serial(it), Stimulus::ExtraLoad { watts: 900_000 }));
    rig.broadcast(emergency(100, 60));
    for _ in 0..4 {
        rig.wait(Span::minutes(15));
        let closed = rig.moves().iter().filter(|it| it.1).count();
        assert!((200..300).contains(&closed), "{closed}");
    }
}

#[test]
fn a_limit_wakes_a_meter_only_when_the_power_or_the_period_changes() {
    let (mut rig, mut wakes) = (Rig::home(""), 0);
    rig.tell(0, emergency(200, 30));
    while rig.now < noon() + Span::hours(1) {
        rig.wait(rig.collector.next_wake().unwrap() - rig.now);
        wakes += 1;
    }
    // Twelve steps of power, and a trip and an end for each of three periods.
    assert!(wakes <= 12 + 2 * 3, "{wakes}");
}

#[test]
fn the_emergency_limit_takes_the_place_of_the_limits_on_consumption() {
    let mut rig = Rig::home(&limit("network-consumed", "0.1", 60));
    rig.cause(Stimulus::ExtraLoad { watts: 9000 });
    rig.wait(Span::minutes(1));
    rig.tell(0, emergency(99_000, 60));
    rig.wait(Span::hours(2));
    assert_eq!(rig.moves()[1..], [(60, true)]);
    rig.tell(0, Instruction::EndEmergencyLimit);
    rig.wait(Span::minutes(1));
    assert_eq!(rig.status().supply, Some(CapacityExceeded));
}

#[test]
fn barring_the_emergency_limit_ends_a_running_one_and_refuses_the_next() {
    let mut rig = Rig::home("");
    rig.cause(Stimulus::ExtraLoad { watts: 90_000 });
    rig.tell(0, emergency(100, 60));
    rig.wait(Span::seconds(10));
    rig.set("emergency.allowed=off");
    let Answer { reply, status, .. } = rig.tell(0, emergency(100, 60));
    assert_eq!(reply, Reply::Rejected(Rejection::NotAllowed));
    assert_eq!((status.supply, status.emergency_limit), (Some(Closed), None));
    assert!(status.emergency_limit_barred);
}

#[test]
fn a_limit_never_closes_a_supply_that_was_opened_and_a_close_overrules_it() {
    let mut rig = Rig::home(&limit("network-consumed", "1", 30));
    rig.cause(Stimulus::ExtraLoad { watts: 30_000 });
    rig.wait(Span::minutes(5));
    assert_eq!(rig.tell(0, Instruction::Supply(SupplyAction::Close)).status.supply, Some(Closed));
    rig.wait(Span::minutes(5));
    assert_eq!(rig.status().supply, Some(CapacityExceeded));
    rig.tell(0, Instruction::Supply(SupplyAction::Open));
    rig.wait(Span::hours(1));
    assert_eq!(rig.status().supply, Some(Open));
}

#[test]
fn a_ct_meter_limits_by_its_own_values_if_it_has_a_contactor() {
    let mut rig = Rig::with("3ph-ct-contactor", "E1", &limit("network-consumed", "0.1", 60));
    assert!((99..=100).contains(&rig.todays(0)[144..156].iter().flatten().sum::<u64>()));
    assert_eq!(rig.tell(0, emergency(99_100, 30)).reply, Reply::Rejected(Rejection::Failed));
    let refusal = Rig::with("3ph-ct", "E1", "").tell(0, emergency(100, 30)).reply;
    assert_eq!(refusal, Reply::Rejected(Rejection::NotSupported));
}
