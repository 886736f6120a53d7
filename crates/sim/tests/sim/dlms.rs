//! The DLMS driver, against meters that do what real ones have been reported to.

use std::sync::Arc;

use smms_collector::Driver;
use smms_dlms::{Framing, Key, Manner, Zone};
use smms_model::{SupplyAction::*, link::*, *};
use smms_sim::{
    dlms::{Build, Ranges},
    meter_day,
};
use tokio::io::AsyncWriteExt;

use crate::{dlms_bench::Bench, rig::today};

fn read(first: i32, last: i32) -> Task {
    let days = DayRange::new(today() - first, today() - last).unwrap();
    Task::Read { days, suffix: None, registers: false, routine: true }
}

const fn failed(trouble: Trouble, may_have_acted: bool) -> Outcome {
    Outcome::Failed { trouble, may_have_acted }
}

fn force(action: SwitchAction, minutes: u32) -> Instruction {
    Instruction::StartOverride {
        switch: Switch::Contactor,
        action,
        minutes: OverrideMinutes::new(minutes).unwrap(),
    }
}

const END: Instruction =
    Instruction::EndOverride { switch: Switch::Contactor, load_return: LoadReturn::Immediate };

fn is_heating(answer: &Answer) -> bool {
    answer.status.switch(Switch::Contactor).unwrap().on
}

fn codes(answer: &Answer) -> Vec<String> {
    answer.entries.iter().map(|it| it.occurrence.to_string().replace("meter event ", "")).collect()
}

#[tokio::test]
async fn every_kind_of_meter_gives_the_days_that_it_measured() {
    let usual = Build::default();
    let odd = Manner {
        max_pdu: 300,
        general_envelope: true,
        general_blocks: true,
        garbles_lists: true,
        ..usual.manner
    };
    for build in [
        usual,
        Build { totals: false, framing: Framing::Hdlc, ..usual },
        Build { ranges: Ranges::WithoutStart, terse: true, ..usual },
        Build { ranges: Ranges::WholeHours, totals: false, deviation: (None, Zone::AEST), ..usual },
        Build { manner: odd, deviation: (Some(-120), Zone::AEST), ..usual },
    ] {
        let mut bench = Bench::new(build).await;
        let days = Vec::from_iter(
            [3, 2, 1].map(|ago| (today() - ago, meter_day(1, &bench.listed, today() - ago))),
        );
        let gone = vec![DayRange::new(today() - 5, today() - 4).unwrap()];
        assert_eq!(
            bench.answer(read(5, 0)).await.reply,
            Reply::Readings(Readings { days, gone, ..Readings::default() }),
            "{build:?}"
        );
    }
}

#[tokio::test]
async fn a_special_read_has_today_so_far_and_the_registers() {
    let mut bench = Bench::usual().await;
    let task = Task::Read {
        days: DayRange::single(today()),
        suffix: "E1".parse().ok(),
        registers: true,
        routine: false,
    };
    let Reply::Readings(readings) = bench.answer(task).await.reply else { panic!() };
    let (whole, given) = (&meter_day(1, &bench.listed, today())[0], &readings.days[0].1[0]);
    let half = whole.interval().per_day() / 2;
    assert!(given.values().eq(whole.values().take(half).chain(vec![None; half])));
    let to_come: u64 = whole.values().skip(half).flatten().sum();
    assert_eq!(Some(readings.registers[0].value + to_come), whole.register());
}

#[tokio::test]
async fn a_profile_that_does_not_fit_gives_no_numbers_and_sets_no_clock() {
    let reversed =
        Build { deviation: (Some(600), Zone { reversed: true, ..Zone::AEST }), ..Build::default() };
    let mut bench = Bench::new(reversed).await;
    for task in [read(1, 1), Task::SetClock] {
        assert_eq!(bench.outcome(task).await, failed(Trouble::Mismatch, false));
    }
    let mut bench = bench.with_profile("reversed_deviation = false", "reversed_deviation = true");
    assert_eq!(bench.answer(read(1, 1)).await.clock_offset_ms, 0);
    let mut bench = bench.with_profile("1.0.1.8.0", "1.0.1.7.0");
    assert_eq!(bench.outcome(read(1, 1)).await, failed(Trouble::Mismatch, false));
}

#[tokio::test]
async fn a_clock_is_measured_and_set_and_its_day_waits_until_the_meter_has_ended_it() {
    let mut bench = Bench::usual().await;
    bench.meter.with(|it| it.ahead = Span::hours(-13));
    let behind = bench.answer(read(1, 1)).await;
    assert_eq!(
        (behind.clock_offset_ms, behind.reply),
        (-46_800_000, Reply::Readings(Readings::default()))
    );
    bench.meter.with(|it| it.ahead = Span::days(-9000));
    let lost = bench.answer(Task::Verify).await;
    assert_eq!(lost.corrected(lost.meter_time), bench.clock.now());
    assert_eq!(
        (bench.answer(Task::SetClock).await.clock_offset_ms, bench.meter.with(|it| it.ahead)),
        (0, Span::ZERO)
    );
}

#[tokio::test]
async fn the_supply_is_closed_or_armed_in_any_mode_and_the_mode_is_put_back() {
    for mode in [2, 6] {
        let mut bench = Bench::new(Build { mode: (mode, true), ..Build::default() }).await;
        for action in [Open, Close, Arm, Close, Open, Arm] {
            let answer = bench.tell(Instruction::Supply(action)).await;
            assert_eq!(
                (answer.reply, answer.status.supply),
                (Reply::Acknowledged, Some(action.state()))
            );
            assert_eq!(bench.meter.with(|it| it.supply()), (action.state(), mode));
        }
    }
}

#[tokio::test]
async fn a_mode_that_a_dropped_line_left_changed_is_put_back_at_the_next_exchange() {
    let mut bench = Bench::usual().await;
    bench.tell(Instruction::Supply(Open)).await;
    let meter = bench.meter.clone();
    bench.tamper(move |_| !meter.with(|it| it.supply().0.is_on()));
    let close = bench.task(Instruction::Supply(Close));
    assert_eq!(bench.outcome(close).await, failed(Trouble::LineDropped, true));
    assert_eq!(bench.meter.with(|it| it.supply()), (SupplyState::Closed, 4));
    bench.tamper(|_| true);
    bench.answer(Task::Verify).await;
    assert_eq!(bench.meter.with(|it| it.supply()), (SupplyState::Closed, 6));
}

#[tokio::test]
async fn a_meter_that_only_armed_is_not_closed_and_one_that_would_close_is_not_armed() {
    for (mode, action, why, state) in [
        (3, Close, Rejection::Failed, SupplyState::Armed),
        (4, Arm, Rejection::NotAllowed, SupplyState::Open),
    ] {
        let mut bench = Bench::new(Build { mode: (mode, false), ..Build::default() }).await;
        bench.tell(Instruction::Supply(Open)).await;
        let answer = bench.tell(Instruction::Supply(action)).await;
        assert_eq!((answer.reply, answer.status.supply), (Reply::Rejected(why), Some(state)));
    }
}

#[tokio::test]
async fn another_meter_at_the_address_is_not_switched_even_with_the_same_keys() {
    let mut bench = Bench::usual().await.with_profile("public_client = 16\n", "");
    bench.listed.serial = "OTHER".parse().unwrap();
    bench.readdress();
    assert_eq!(
        bench.outcome(bench.task(Instruction::Supply(Open))).await,
        failed(Trouble::WrongMeter, false)
    );
    assert_eq!(bench.meter.with(|it| it.supply().0), SupplyState::Closed);
}

#[tokio::test]
async fn a_counter_that_is_out_of_step_is_passed_but_never_lowered_or_followed_far() {
    let mut bench = Bench::usual().await;
    let accepted = |bench: &Bench| bench.meter.with(|it| it.security.accepted.unwrap());
    for moved_to in [500, 70_000, 3] {
        bench.answer(Task::Verify).await;
        let before = accepted(&bench);
        bench.meter.with(|it| it.security.accepted = Some(moved_to));
        bench.answer(Task::Verify).await;
        assert!((1..100).contains(&(accepted(&bench) - before.max(moved_to))));
    }
    bench.meter.with(|it| it.security.accepted = Some(3_000_000_000));
    assert_eq!(bench.outcome(Task::Verify).await, failed(Trouble::Counter, false));
    assert!(bench.keeper.lock().unwrap().ring.next_counter < 100_000);

    // This one is ahead again after each time that it is read.
    let (meter, frames) = (bench.meter.clone(), Arc::new(std::sync::atomic::AtomicU32::new(0)));
    let counted = Arc::clone(&frames);
    bench.tamper(move |_| {
        let count = counted.fetch_add(1, std::sync::atomic::Ordering::Relaxed);
        meter.with(|it| it.security.accepted = Some(200_000 + 1000 * count));
        true
    });
    assert_eq!(bench.outcome(Task::Verify).await, failed(Trouble::Counter, false));
    assert!(frames.load(std::sync::atomic::Ordering::Relaxed) <= 6);
}

#[tokio::test]
async fn a_wrong_key_a_replay_a_hang_and_a_dropped_line_each_have_their_outcome() {
    let mut bench = Bench::usual().await;
    bench.answer(Task::Verify).await;
    let mut first = None;
    bench.tamper(move |frame| {
        *frame = first.get_or_insert(frame.clone()).clone();
        true
    });
    assert_eq!(bench.outcome(Task::Verify).await, failed(Trouble::Replayed, false));
    bench.tamper(|frame| {
        frame.clear();
        true
    });
    assert_eq!(bench.outcome(Task::Verify).await, failed(Trouble::Hung, false));
    let meter = bench.meter.clone();
    bench.tamper(move |_| meter.with(|it| it.supply().0.is_on()));
    assert_eq!(
        bench.outcome(bench.task(Instruction::Supply(Open))).await,
        failed(Trouble::LineDropped, true)
    );
    bench.tamper(|_| true);
    assert_eq!(codes(&bench.answer(Task::Verify).await), ["supply open (command)"]);

    bench.keeper.lock().unwrap().held.0.swap(0, 1);
    bench.restart();
    assert_eq!(bench.outcome(Task::Verify).await, failed(Trouble::WrongKey, false));
}

#[tokio::test]
async fn a_rotation_keeps_both_keys_until_the_meter_has_proved_one() {
    let rotate = |bench: &mut Bench, byte| {
        let mut keeper = bench.keeper.lock().unwrap();
        let mut next = keeper.held.clone();
        next.0[0] = Secret::new(vec![byte; 16]).ok();
        keeper.next = Some(next);
        drop(keeper);
        bench.restart();
    };
    let mut bench = Bench::usual().await;
    rotate(&mut bench, 1);
    // The meter takes the key, and its answer is lost.
    let meter = bench.meter.clone();
    bench.tamper(move |_| meter.with(|it| it.keys.encryption != Key([1; 16])));
    assert!(matches!(bench.outcome(Task::Verify).await, Outcome::Failed { .. }));
    bench.tamper(|_| true);
    for (is_deaf, proofs) in [(true, vec![]), (false, vec![true])] {
        bench.keeper.lock().unwrap().is_deaf = is_deaf;
        bench.restart();
        bench.answer(Task::Verify).await;
        assert_eq!(bench.keeper.lock().unwrap().proofs, proofs);
    }
    bench.meter.with(|it| it.keys.master = Key([9; 16]));
    rotate(&mut bench, 2);
    bench.answer(Task::Verify).await;
    assert_eq!(
        (bench.keeper.lock().unwrap().proofs.clone(), bench.meter.with(|it| it.keys.encryption)),
        (vec![true, false], Key([1; 16]))
    );
}

#[tokio::test]
async fn each_row_of_a_log_is_collected_once_whatever_its_clock_or_its_collector_does() {
    let mut bench = Bench::usual().await;
    let mut log = async |minutes_ahead: i64, codes_logged: &[u16]| {
        bench.wait_minutes(1);
        bench.meter.with(|it| {
            it.ahead = Span::minutes(minutes_ahead);
            codes_logged.iter().for_each(|code| _ = it.log(*code));
        });
        bench.restart();
        codes(&bench.answer(Task::Verify).await)
    };
    assert_eq!(log(0, &[200, 200, 40]).await, ["200", "200", "terminal cover opened"]);
    assert_eq!(log(-1, &[200]).await, ["200"]);
    assert_eq!(log(500_000, &[201]).await, ["201"]);
    assert_eq!(log(0, &[202, 1]).await, ["202", "supply lost"]);
    assert_eq!(log(0, &[]).await, [""; 0]);
    let flood = log(0, &[203; 150]).await;
    assert_eq!((flood.len(), &*flood[0]), (101, "events were overwritten before they were read"));
}

#[tokio::test]
async fn a_push_is_believed_once_and_only_if_it_is_ciphered() {
    let mut bench = Bench::usual().await;
    let [cover, outage] = [40, 1].map(|code| bench.meter.raise(code));
    bench.meter.with(|it| it.build.admission.protection = smms_dlms::Protection::None);
    let forged = bench.meter.raise(44);
    bench.meter.with(|it| it.build = Build::default());
    let mut heard = Vec::new();
    for frames in [[cover.clone(), Vec::new(), Vec::new()], [cover, forged, outage]] {
        let mut line = tokio::net::TcpStream::connect(bench.driver.listening()[0].1).await.unwrap();
        line.write_all(&frames.concat()).await.unwrap();
        let event = |it: &mut smms_collector::dlms::DlmsDriver| {
            std::iter::from_fn(|| it.poll_notice(Timestamp::MIN)).find_map(|it| match it.1.kind {
                NoticeKind::Event(entry) => Some(entry.occurrence.to_string()),
                _ => None,
            })
        };
        heard.push(bench.next(event).await);
    }
    assert_eq!(heard, ["terminal cover opened", "supply lost"]);
}

#[tokio::test]
async fn a_calendar_reads_back_runs_and_is_where_an_override_ends() {
    let mut bench = Bench::usual().await;
    let schedule = [
        ("contactor.schedule-1", "07:00 off, 22:00 on"),
        ("contactor.schedule-2-days", "sat sun"),
        ("contactor.special-days", "2027-12-25"),
    ];
    assert!(!is_heating(&bench.set(&schedule, None).await));
    let hour = bench.clock.now() + Span::hours(1);
    bench.set(&[("contactor.schedule-1", "14:00 on, 15:00 off")], Some(hour)).await;
    let programme = bench.programme().await;
    for (name, value) in schedule.into_iter().chain([("contactor.schedule-2", "none")]) {
        let setting: Setting = name.parse().unwrap();
        assert_eq!(programme.current.get(setting), setting.parse(value).ok().as_ref(), "{name}");
    }
    assert_eq!(Vec::from_iter(programme.upcoming().map(|it| it.1)), [hour]);

    let on = force(SwitchAction::On, 30);
    assert!(on.shows_in(bench.clock.now(), &bench.tell(on.clone()).await.status));
    assert!(!is_heating(&bench.tell(END).await));
    bench.wait_minutes(121);
    assert!(is_heating(&bench.answer(Task::Verify).await));
    assert!(!is_heating(&bench.tell(force(SwitchAction::Off, 30)).await));
    assert!(is_heating(&bench.tell(END).await));

    // To this profile, the calendar's scripts are a tariff's.
    let mut bench = bench.with_profile("0.0.10.0.103", "0.0.10.0.100");
    assert_eq!(bench.set(&schedule, None).await.reply, Reply::Rejected(Rejection::NotAllowed));
}

#[tokio::test]
async fn an_emergency_limit_trips_ends_and_is_refused_once_it_is_barred() {
    let mut bench = Bench::usual().await;
    let usual = [
        ("limit.network-consumed.enabled", "on"),
        ("limit.network-consumed.energy", "7.3"),
        ("limit.network-consumed.period", "7"),
    ];
    bench.set(&usual, None).await;
    bench.wait_minutes(7 * 60);
    let limit = CapacityLimit::new(100, 60).unwrap();
    let emergency =
        Instruction::StartEmergencyLimit { limit, minutes: LimitMinutes::new(600).unwrap() };
    assert_eq!(bench.tell(emergency.clone()).await.status.emergency_limit, Some(limit));
    bench.wait_minutes(59);
    assert_eq!(codes(&bench.answer(Task::Verify).await), [""; 0]);
    bench.wait_minutes(2);
    assert_eq!(bench.answer(Task::Verify).await.status.supply.map(SupplyState::is_on), Some(false));
    assert_eq!(bench.tell(Instruction::EndEmergencyLimit).await.status.emergency_limit, None);
    bench.wait_minutes(3);
    assert!(bench.meter.with(|it| it.supply().0.is_on()));
    let held = bench.programme().await.current;
    assert!(
        SettingsChange::parse(usual, None)
            .unwrap()
            .values()
            .iter()
            .all(|it| held.get(it.0) == Some(it.1)),
        "{held:?}"
    );

    bench.tell(Instruction::Configure(SettingsChange::withdrawing_limits())).await;
    assert!(bench.set(&[("emergency.allowed", "off")], None).await.status.emergency_limit_barred);
    assert_eq!(bench.tell(emergency).await.reply, Reply::Rejected(Rejection::NotAllowed));
    assert!(!bench.programme().await.current.is_on(LimitSettings::NETWORK_CONSUMED.enabled));
}

#[tokio::test]
async fn an_image_resumes_where_the_meter_has_it_after_a_dropped_line_and_a_new_collector() {
    let mut bench = Bench::usual().await;
    let bytes = bytes::Bytes::from_iter((0..20_001_u32).map(|it| (it % 251) as u8));
    let (signer, version) =
        (Signer { name: "maker".parse().unwrap(), public_key: [0; 32] }, "2.0".parse().unwrap());
    let (component, size, digest, registered) =
        (Component::Meter, bytes.len() as u32, Digest::of(&bytes), Timestamp::MIN);
    let image = Arc::new(Image {
        component,
        version,
        size,
        digest,
        signer,
        signature: Vec::new(),
        registered,
    });
    let (meter, mut has_dropped) = (bench.meter.clone(), false);
    bench.tamper(move |_| {
        meter.with(|it| it.image().1) != 60 || std::mem::replace(&mut has_dropped, true)
    });
    let (mut step, mut stages) = (Step::Offer, Vec::new());
    for _ in 0..12 {
        let outcome = bench
            .outcome(Task::Transfer(Transfer {
                image: Arc::clone(&image),
                upgrade: CommandId(1),
                step,
            }))
            .await;
        step = match outcome {
            Outcome::Answered(Answer { reply: Reply::Transfer(state), .. })
                if state.running == version =>
            {
                break;
            }
            Outcome::Answered(Answer {
                reply: Reply::Transfer(TransferState { stage: TransferStage::Receiving(index), .. }),
                ..
            }) => {
                stages.push(index);
                let data = bytes.chunks(8192).nth(index as usize).map(|it| bytes.slice_ref(it));
                data.map_or(Step::Activate, |data| Step::Block { index, data })
            }
            _ => {
                bench.restart();
                Step::Offer
            }
        };
    }
    assert_eq!(stages, [0, 1, 1, 2, 3]);
    assert_eq!(bench.meter.with(|it| (it.image().0 == bytes, it.image().1)), (true, 101));
    let Reply::Inventory(inventory) = bench.tell(Instruction::ReadSettings).await.reply else {
        panic!()
    };
    assert_eq!(inventory.versions.get(component), Some(version));
}
