//! A network does what its file says.

use smms_model::{link::*, *};
use smms_sim::Network;

use crate::rig::*;

fn ideal_but(changes: &[(&str, &str)]) -> Network {
    Network::from_toml(&ideal_text(changes)).unwrap()
}

#[track_caller]
fn assert_near(seen: f64, wanted: f64, tolerance: f64) {
    assert!((seen - wanted).abs() <= tolerance, "saw {seen}, not {wanted}");
}

#[test]
fn a_file_holds_one_table_or_bare_keys() {
    let table = format!("[ideal]\n{}", ideal_text(&[]));
    assert_eq!(Network::from_toml(&table), Network::named("ideal"));
    assert_eq!(ideal_but(&[("slots", "1_000"), ("timeout_s", "5")]).capacity().slots, 1000);
    assert!(Network::NAMES.iter().all(|name| Network::named(name).is_ok()));
}

#[test]
fn a_bad_file_is_refused_by_the_name_of_its_fault() {
    for (text, named) in [
        (ideal_text(&[]) + "speed = 1", "\"speed\" is not a key"),
        (ideal_text(&[]).replace("slots = 256", ""), "has no slots"),
        (ideal_text(&[("loss", "1.5")]), "loss must be a number from 0 to 1."),
        (ideal_text(&[("weak_loss", "nan")]), "weak_loss must be"),
        (ideal_text(&[("slots", "2.5")]), "slots must be a whole number"),
        (ideal_text(&[("timeout_s", "'long'")]), "timeout_s must be"),
        (include_str!("../../data/networks.toml").to_owned(), "holds one table"),
        ("[".to_owned(), "not TOML"),
    ] {
        let error = Network::from_toml(&text).unwrap_err().to_string();
        assert!(error.contains(named), "{error}");
    }
    assert!(Network::named("mesh").unwrap_err().to_string().contains("urban-mesh"));
}

#[test]
fn loss_and_round_trips_match_the_file() {
    const METERS: u32 = 20_000;
    let mut rig = Rig::new(Network::named("urban-mesh").unwrap(), noon(), homes(METERS));
    let (mut trips, mut unheard, mut unanswered) = (Vec::new(), 0.0, 0.0);
    for meter in 0..METERS {
        let due = rig.now;
        let outcome =
            rig.send(exchange(meter, Task::Instruct { instruction: Instruction::Check, due }));
        let (held, receipt) = (rig.now - due, rig.sim().take_receipts().pop());
        match (outcome, receipt) {
            (Outcome::Answered(_), Some(receipt)) => {
                // 120 bytes take 240 ms.
                let trip = held.as_millis() - 240;
                assert_eq!((receipt.time - due).as_millis(), (trip + 1) / 2);
                trips.push(trip as f64 / 1000.0);
                continue;
            }
            (_, Some(_)) => unanswered += 1.0,
            (_, None) => unheard += 1.0,
        }
        assert_eq!(held, Span::seconds(30));
    }
    let (loss, out_of_reach) = (0.98 * 0.08 + 0.02 * 0.5, 0.0022);
    assert_near(unanswered / f64::from(METERS), loss / 2.0, 0.005);
    assert_near(unheard / f64::from(METERS), loss / 2.0 + out_of_reach, 0.005);
    trips.sort_by(f64::total_cmp);
    assert_near(trips[trips.len() / 2], 2.0, 0.05);
    assert_near((trips[trips.len() * 841 / 1000] / 2.0).ln(), 0.6, 0.03);
}

#[test]
fn a_broadcast_reaches_its_share_evenly_over_the_spread() {
    let mut rig = Rig::new(Network::named("urban-mesh").unwrap(), noon(), homes(20_000));
    assert_eq!(rig.broadcast(start(SwitchAction::Off, 60)), Outcome::NoAnswer);
    assert_eq!(rig.now - noon(), Span::seconds(30));
    let moves = rig.moves();
    assert_near(moves.len() as f64 / 20_000.0, 0.85 * (1.0 - 0.0884) * 0.9978, 0.01);
    assert_near(
        moves.iter().filter(|it| it.0 < 10).count() as f64 / moves.len() as f64,
        0.333,
        0.015,
    );
}

#[test]
fn a_fifth_of_a_degraded_fleet_is_out_of_reach_from_the_start_and_later() {
    let figures =
        [("dead_share", "0.02"), ("outages_per_meter_day", "2.4"), ("outage_mean_s", "7200")];
    let mut rig = Rig::new(ideal_but(&figures), noon(), homes(10_000));
    for _ in 0..3 {
        rig.broadcast(start(SwitchAction::On, 1));
        let reached = rig.sim().take_receipts().len() as f64 / 10_000.0;
        assert_near(reached, 0.98 * (-0.2_f64).exp(), 0.015);
        rig.wait(Span::hours(3));
    }
}

#[test]
fn values_and_events_hold_the_slot_for_their_bytes() {
    let mut rig = Rig::new(ideal_but(&[("bytes_per_second", "1000")]), noon(), homes(1));
    rig.tell(0, start(SwitchAction::Off, 60));
    let started = rig.now;
    rig.read(today() - 1, today() - 1);
    assert_eq!(rig.now - started, Span::millis(120 + 2 * 576 + 12));
}

#[test]
fn a_meter_never_acts_later_than_the_declared_timeout() {
    let mut rig = Rig::new(ideal_but(&[("round_trip_median_s", "100")]), noon(), homes(1));
    rig.tell(0, start(SwitchAction::Off, 60));
    assert_eq!((rig.moves(), rig.now - noon()), (vec![(30, false)], Span::seconds(100)));
}

#[test]
fn a_network_without_broadcast_claims_none_and_sends_none() {
    let mut rig = Rig::new(Network::named("cellular").unwrap(), noon(), homes(1));
    assert_eq!(rig.collector.claim("A".parse().unwrap()).capacity.broadcast, None);
    assert_eq!(rig.broadcast(start(SwitchAction::Off, 60)), Outcome::NotSent);
}

#[test]
fn a_waiting_order_starts_when_its_slot_frees_however_far_the_clock_jumps() {
    let network = ideal_but(&[("slots", "1"), ("round_trip_median_s", "10")]);
    let mut rig = Rig::new(network, noon(), homes(2));
    for meter in 0..2 {
        let task = Task::Instruct { instruction: start(SwitchAction::Off, 60), due: noon() };
        rig.collector.order(noon(), order(meter.into(), exchange(meter, task)));
    }
    rig.wait(Span::minutes(5));
    assert_eq!(rig.moves(), [(5, false), (15, false)]);
}

#[test]
fn a_seed_repeats_a_run_exactly() {
    let run = || {
        let mut rig = Rig::new(Network::named("degraded").unwrap(), noon(), homes(100));
        rig.broadcast(start(SwitchAction::StartCycling, 600));
        let reads =
            Vec::from_iter((0..100).map(|it| rig.send(exchange(it, read(today() - 1, today())))));
        (reads, rig.sim().take_movements(), rig.now)
    };
    assert_eq!(run(), run());
}

#[test]
fn set_faults_lose_requests_then_answers_and_silence_a_meter() {
    let mut rig = Rig::ideal(homes(1));
    rig.sim().lose_requests(serial(0), 1);
    rig.sim().lose_answers(serial(0), 1);
    let check = |rig: &mut Rig| {
        let task = Task::Instruct { instruction: Instruction::Check, due: noon() };
        (rig.send(exchange(0, task)) != Outcome::NoAnswer, rig.sim().take_receipts().len())
    };
    assert_eq!([(); 3].map(|()| check(&mut rig)), [(false, 0), (false, 1), (true, 1)]);
    rig.sim().set_silent(serial(0), true);
    rig.broadcast(start(SwitchAction::Off, 60));
    assert_eq!(check(&mut rig), (false, 0));
}
