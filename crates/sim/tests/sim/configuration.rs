//! Settings (7.13), what is stored and acquired (7.1, 7.2), and the clock (7.5).

use smms_model::{ChangeSource::*, link::*, *};
use smms_sim::{Stimulus, meter_day};

use crate::{rig::*, story::*};

fn programme(rig: &mut Rig) -> Programme {
    match rig.tell(0, Instruction::ReadSettings).reply {
        Reply::Inventory(inventory) => inventory.programme,
        other => panic!("{other:?}"),
    }
}

fn offset_ms(rig: &mut Rig, meter: u32) -> i32 {
    rig.answer(exchange(meter, Task::Verify)).clock_offset_ms
}

fn accumulated(readings: &Readings) -> Vec<u64> {
    readings.accumulated.iter().map(|it| it.value).collect()
}

#[test]
fn a_meter_reads_back_every_setting_that_it_has_and_logs_each_change_with_its_source() {
    let mut rig = Rig::home("contactor.cycle-on=20");
    rig.set("contactor.cycle-on=20");
    assert!(rig.cause(Stimulus::LocalSettings(change("supply.arm-timeout=3", None))));
    let held = programme(&mut rig).current;
    let shown = |name: &str| {
        let setting: Setting = name.parse().unwrap();
        held.get(setting).map(|value| setting.show(value))
    };
    let names =
        ["contactor.cycle-on", "contactor.cycle-off", "supply.arm-timeout", "relay1.cycle-on"];
    let wanted = [Some("20 min"), Some("15 min"), Some("3 h"), None];
    assert_eq!(names.map(shown), wanted.map(|it| it.map(String::from)));
    assert_eq!(rig.log(0), [Remote, Remote, Local].map(Occurrence::SettingsChanged));
}

#[test]
fn a_later_change_takes_effect_by_the_meters_clock_and_is_logged_again() {
    let (mut rig, one) = (Rig::home(""), noon() + Span::hours(1));
    rig.sim().set_clock_offset(serial(0), -30_000);
    rig.tell(0, Instruction::Configure(change("contactor.schedule-1=00:00 off", Some(one))));
    assert_eq!(programme(&mut rig).next_change(), Some(one));
    rig.wait(Span::hours(2));
    assert_eq!(rig.moves(), [(3630, false)]);
    let events =
        [(-30, Remote), (3600, Effective)].map(|it| (it.0, Occurrence::SettingsChanged(it.1)));
    assert_eq!(rig.timed(Log::AccessAndSecurity), events);
    assert_eq!(programme(&mut rig).next_change(), None);
}

#[test]
fn a_change_that_falls_due_in_an_outage_takes_effect_when_the_supply_is_back() {
    let (mut rig, one) = (Rig::home(""), noon() + Span::hours(1));
    rig.tell(0, Instruction::Configure(change("contactor.schedule-1=00:00 off", Some(one))));
    rig.outage(Span::hours(2));
    assert_eq!(rig.moves(), [(7200, false)]);
}

#[test]
fn a_change_that_does_not_fit_the_meter_is_refused_whole() {
    let mut rig = Rig::home("");
    let before = programme(&mut rig);
    for (misfit, rejection) in [
        ("relay1.cycle-on=5", Rejection::NotSupported),
        ("limit.network-consumed.energy=100", Rejection::Failed),
    ] {
        let change = change(&format!("contactor.cycle-on=5|{misfit}"), None);
        assert_eq!(rig.tell(0, Instruction::Configure(change)).reply, Reply::Rejected(rejection));
    }
    assert_eq!((programme(&mut rig), rig.log(0)), (before, vec![]));
}

#[test]
fn a_channel_that_is_not_stored_has_no_intervals_and_its_register_counts_on() {
    let mut rig = Rig::home("store.element1-consumed=off");
    rig.wait(Span::minutes(61));
    rig.set("store.element1-consumed=on");
    rig.wait(Span::hours(12));
    let (day, usual) =
        (rig.read(today(), today()).days.remove(0).1, meter_day(SEED, &homes(1)[0], today()));
    assert!(day[0].missing().eq(144..157));
    assert!(day[0].values().zip(usual[0].values()).all(|(it, usual)| it.is_none() || it == usual));
    assert_eq!((day[0].register(), &day[1]), (usual[0].register(), &usual[1]));
}

#[test]
fn a_channel_that_is_not_acquired_is_left_out_of_routine_reads_only() {
    let mut rig = Rig::with("3ph", "E1 Q1", "acquire.reactive-consumed=off");
    for (routine, suffixes) in [(true, &["E1"][..]), (false, &["E1", "Q1"])] {
        let days = DayRange::single(today() - 1);
        let task = Task::Read { days, suffix: None, registers: false, routine };
        let Reply::Readings(read) = rig.answer(exchange(0, task)).reply else { panic!() };
        assert_eq!(
            Vec::from_iter(read.days[0].1.iter().map(|it| it.suffix().to_string())),
            suffixes
        );
    }
}

#[test]
fn a_two_element_meter_has_eight_accumulated_values_and_the_others_four() {
    let readings = Rig::with("1ph-2el", "E1 E2 B1", "").read(today(), today());
    let [e1, e2, b1] = [0, 1, 2].map(|index| readings.registers[index].value);
    let values = accumulated(&readings);
    assert_eq!((&values[..2], &values[4..]), (&[e1 + e2, b1][..], &[e1, b1, e2, 0][..]));
    assert!(values[2] > values[3] && values[3] > 0, "reactive energy counts without a channel");

    let readings = Rig::with("3ph", "E1 Q1 K1", "").read(today(), today());
    let [e1, q1, k1] = [0, 1, 2].map(|index| readings.registers[index].value);
    assert_eq!(accumulated(&readings), [e1, 0, q1, k1]);
}

#[test]
fn a_reset_zeroes_every_register_and_leaves_the_intervals() {
    let mut rig = Rig::home("");
    let yesterday = rig.read(today() - 1, today() - 1).days;
    rig.tell(0, Instruction::ResetRegisters);
    let readings = rig.read(today() - 1, today() - 1);
    assert_eq!((accumulated(&readings), readings.days), (vec![0; 8], yesterday));
    assert_eq!(rig.log(0), [Occurrence::Signal(Signal::RegistersReset)]);
    rig.wait(Span::days(3));
    let days = rig.read(today(), today() + 1).days;
    let (first, second) = (&days[0].1[0], &days[1].1[0]);
    assert!(first.values().eq(meter_day(SEED, &homes(1)[0], today())[0].values()));
    let afternoon: u64 = first.values().skip(144).flatten().sum();
    assert_eq!(first.register(), Some(afternoon));
    assert_eq!(second.register(), Some(afternoon + second.values().flatten().sum::<u64>()));
}

#[test]
fn clocks_drift_by_up_to_half_a_second_a_day_with_no_timers() {
    let mut rig = Rig::ideal(homes(100));
    let first = Vec::from_iter((0..100).map(|meter| offset_ms(&mut rig, meter)));
    rig.wait(Span::days(60));
    let daily = (0..100).zip(first).map(|(meter, first)| (offset_ms(&mut rig, meter) - first) / 60);
    let daily = Vec::from_iter(daily);
    assert!(daily.iter().all(|ms| ms.abs() <= 500));
    assert!(daily.iter().any(|ms| *ms > 400) && daily.iter().any(|ms| *ms < -400));
    assert_eq!(rig.collector.next_wake(), None);
}

#[test]
fn setting_the_clock_is_an_event_only_past_twenty_seconds_and_the_drift_goes_on() {
    let mut rig = Rig::home("");
    rig.cause(Stimulus::ClockDrift { ms_per_day: 10_000 });
    rig.wait(Span::days(2));
    let answer = rig.answer(exchange(0, Task::SetClock));
    assert_eq!((answer.clock_offset_ms, answer.meter_time, answer.entries), (0, rig.now, vec![]));
    rig.wait(Span::days(3));
    rig.answer(exchange(0, Task::SetClock));
    assert_eq!(rig.entries(Log::AccessAndSecurity), [Occurrence::ClockAdjusted { seconds: -30 }]);
}

#[test]
fn a_schedule_keeps_to_a_drifting_clock_and_follows_it_when_it_is_set() {
    let mut rig = Rig::home("contactor.schedule-1=11:00 on, 13:00 off");
    rig.cause(Stimulus::ClockDrift { ms_per_day: 3_600_000 });
    rig.wait(Span::minutes(59));
    rig.answer(exchange(0, Task::SetClock));
    rig.wait(Span::hours(1));
    // It gains one part in 24, so an hour takes 3,456 s and a minute 57.6.
    assert_eq!(rig.moves(), [(3456, false), (3540, true), (3597, false)]);
}
