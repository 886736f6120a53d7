//! Ranges, spellings, the rules that the engine relies on, and the wire forms.

use std::{fmt::Debug, num::NonZeroU64, str::FromStr};

use smms_proto::v1;

use super::{HanInstruction as Han, *};
use crate::{
    CommandId, Day, EventKind, Evidence, Invalid, LoadReturn, Log, Priority, Span, TimeOfDay,
    Timestamp,
};

const CODE: &str = "83FED3407A939723A5C639B26916D505C3B5";
const DEVICE: HanDeviceId = HanDeviceId(0x0013_a200_40a1_b2c3);

fn parse<T: FromStr<Err: Debug>>(text: &str) -> T {
    text.parse().unwrap()
}

/// So many days after Monday 2 March 2026.
fn at(days: i32, time: &str) -> Timestamp {
    parse::<TimeOfDay>(time).on(parse::<Day>("2026-03-02") + days)
}

fn rate(days: &str, start: &str, end: &str, cents: &str) -> Rate {
    let (days, start, end, price) = (parse(days), parse(start), parse(end), parse(cents));
    Rate { register: HanRegister::Consumed, days, start, end, price }
}

fn tariff(rates: Vec<Rate>) -> Result<Tariff, Invalid> {
    Tariff::new(
        parse("Time of use"),
        parse("$1.10"),
        rates,
        AtMost::new(vec![parse("2026-03-09")])?,
    )
}

fn time_of_use() -> Vec<Rate> {
    vec![
        rate("mon-fri", "15:00", "21:00", "45.5"),
        rate("mon-fri", "21:00", "15:00", "22"),
        rate("weekend special", "00:00", "00:00", "18"),
        Rate { register: HanRegister::Generated, ..rate("all", "00:00", "00:00", "-1.25") },
    ]
}

fn join() -> Join {
    let (install_code, mirn) = (Some(parse(CODE)), Some(parse("5600012357")));
    Join { device: DEVICE, device_type: HanDeviceType::GasMeter, install_code, mirn }
}

fn start(schedule: &str) -> Han {
    Han::StartOverride {
        schedule: parse(schedule),
        action: parse("DRM1"),
        minutes: HanMinutes::HOUR,
        random_delay: true,
        customer_may_override: false,
    }
}

fn end(schedule: &str) -> Han {
    Han::EndOverride { schedule: parse(schedule), load_return: LoadReturn::Immediate }
}

fn message() -> HanMessage {
    HanMessage {
        id: None,
        sender: None,
        text: parse("Power off at 9,\nback by 11 — sorry"),
        priority: Priority::Low,
        customer_acknowledges: true,
        device_acknowledges: false,
        effective: Some(at(0, "08:00")),
        expires: Some(at(0, "11:00")),
    }
}

fn peak() -> PeakPrice {
    let (price, start) = (parse("150"), Some(at(0, "16:00")));
    PeakPrice { price, start, minutes: parse("120"), random_delay: parse("10") }
}

fn every_instruction() -> Vec<Han> {
    let entry = |(hour, action)| ScheduleEntry {
        time: parse(&format!("{hour}:15")),
        action: parse(action),
        customer_may_override: hour % 2 == 0,
    };
    let plan = |actions: &[&'static str]| {
        DayPlan::new(actions.iter().copied().enumerate().map(entry).collect()).unwrap()
    };
    let schedule = HanSchedule {
        audience: Audience::Device(DEVICE),
        day_type1: plan(&["on", "off", "-50%"]),
        day_type2: plan(&["24.5C", "1500W"]),
        special_day: plan(&["DRM8"]),
        type2_days: HanDays::WEEKEND,
        special_dates: AtMost::new(vec![parse("2026-12-25")]).unwrap(),
        random_delay: parse("30"),
    };
    let by_type =
        HanSchedule { audience: Audience::Type(HanDeviceType::PoolPump), ..schedule.clone() };
    let effective = Some(at(3, "02:00"));
    vec![
        Han::Join(join()),
        Han::Remove(DEVICE),
        Han::SetRadio { on: false },
        Han::SetLocalTime { offset: parse("-30"), effective },
        Han::SetSchedule { number: parse("1"), schedule: Some(schedule), effective },
        Han::SetSchedule { number: parse("2"), schedule: Some(by_type), effective: None },
        Han::SetSchedule { number: parse("16"), schedule: None, effective: None },
        start("3"),
        end("4"),
        Han::SetCustomerOverride(parse("90")),
        Han::Message(message()).stamped(CommandId(7), &parse("retailer")),
        Han::SetGreenhouse(parse("790")),
        Han::SetTariff { tariff: tariff(time_of_use()).unwrap(), effective },
        Han::PeakPrice(peak()),
        Han::SetCommencement(parse("2026-03-02")),
        Han::Clear { commencement: Some(parse("2026-03-02")), remove_devices: true },
        Han::Tunnel { device: DEVICE, payload: parse("7e00ff") },
        Han::Save,
        Han::Restore(Some(parse("c0ffee"))),
        Han::ReadStatus,
        Han::ReadUtilities,
    ]
}

#[test]
fn every_instruction_reads_back_from_the_wire() {
    for instruction in every_instruction().into_iter().flat_map(|it| [it.redacted(), it]) {
        assert_eq!(v1::HanInstruction::from(&instruction).try_into(), Ok(instruction));
    }
}

#[test]
fn every_event_reads_back_and_every_kind_of_the_han_log_has_one() {
    let (device, schedule, time) = (DEVICE, parse("3"), at(0, "12:00"));
    let events = [
        HanEvent::Joined(device),
        HanEvent::JoinFailed(device),
        HanEvent::MessageDelivered { device, message: 1 },
        HanEvent::MessageRead { device, message: 2 },
        HanEvent::MessageAcknowledged { device, message: 3 },
        HanEvent::CustomerOverrideStarted(device),
        HanEvent::CustomerOverrideEnded(device),
        HanEvent::TariffChanged,
        HanEvent::OverrideStarted(start("3").held_override(time).unwrap()),
        HanEvent::OverrideEnded(schedule),
        HanEvent::OverrideAcknowledged { device, schedule, until: time },
        HanEvent::OverrideEndAcknowledged { device, schedule },
        HanEvent::PeakPriceAcknowledged { device, start: time },
    ];
    for event in events {
        assert_eq!(v1::HanEvent::from(event).try_into(), Ok(event));
    }
    let mut kinds = events.map(|event| event.kind()).to_vec();
    kinds.dedup();
    kinds.push(EventKind::EsiUpgrade);
    let in_log = EventKind::ALL.iter().copied().filter(|kind| kind.log() == Some(Log::Han));
    assert_eq!(kinds, in_log.collect::<Vec<_>>());
}

#[test]
fn every_finding_reads_back_and_one_past_a_limit_is_refused() {
    let time = at(0, "12:00");
    let device = HanDevice {
        id: DEVICE,
        device_type: HanDeviceType::AirConditioner,
        capabilities: HanCapability::ALL.to_vec(),
        link_quality: parse("4"),
        last_seen: Some(time),
        action: Some(parse("26C")),
        customer_override: true,
    };
    let report = HanReport {
        network: HanStatus { radio_on: true, devices: vec![device; MAX_DEVICES] },
        offset: parse("60"),
        commencement: Some(time.day()),
        customer_override: parse("90"),
        greenhouse: Some(parse("0")),
        schedules: vec![parse("3")],
        overrides: start("3").held_override(time).into_iter().collect(),
        tariff: Some(parse("Flat")),
        price: Some(parse("0")),
        peak_prices: vec![peak()],
        future_changes: [
            FutureChange::LocalTime(parse("0")),
            FutureChange::Schedule(parse("2")),
            FutureChange::Tariff(parse("Next")),
        ]
        .map(|change| (time, change))
        .to_vec(),
        messages: vec![HeldMessage {
            id: 7,
            sender: parse("retailer"),
            delivered: true,
            read: false,
        }],
    };
    let meter = |intervals| UtilityMeter {
        device: DEVICE,
        device_type: HanDeviceType::GasMeter,
        mirn: join().mirn,
        total_litres: 1 << 40,
        total_time: time,
        intervals: vec![UtilityInterval { end: time, litres: 9 }; intervals],
    };
    let mut crowded = report.clone();
    crowded.network.devices.push(report.network.devices[0].clone());
    let back = |finding: &HanFinding| HanFinding::try_from(v1::HanFinding::from(finding));
    for finding in [
        HanFinding::Status(Box::new(report)),
        HanFinding::SavedState(parse("c0ffee")),
        HanFinding::Utilities(vec![meter(336); 3]),
        HanFinding::Tunnel { device: DEVICE, payload: parse("") },
    ] {
        assert_eq!(back(&finding), Ok(finding));
    }
    for (finding, field) in [
        (HanFinding::Status(Box::new(crowded)), "status.network.devices"),
        (HanFinding::Utilities(vec![meter(1); 4]), "utilities.meters"),
        (HanFinding::Utilities(vec![meter(337)]), "utilities.meters[0].intervals"),
    ] {
        assert_eq!(back(&finding).unwrap_err().field, field);
    }
}

#[test]
fn a_value_out_of_range_is_refused_with_its_field() {
    use v1::han_instruction::Kind;
    let spoil = |instruction: &Han| {
        let mut kind = v1::HanInstruction::from(instruction).kind?;
        match &mut kind {
            Kind::Join(it) => it.mirn = "56000123570".into(),
            Kind::SetRadio(it) => it.on = None,
            Kind::SetLocalTime(it) => it.offset_minutes = 600,
            Kind::SetSchedule(it) if it.number == 1 => {
                it.schedule.as_mut()?.day_type2[1].time = "24:00".into()
            }
            Kind::SetSchedule(it) if it.number == 2 => {
                it.schedule.as_mut()?.special_dates = vec!["2026-12-25".into(); 13]
            }
            Kind::SetSchedule(it) => it.number = 17,
            Kind::StartOverride(it) => it.minutes = 1441,
            Kind::SendMessage(it) => it.text = "é".repeat(128) + "!",
            Kind::SetTariff(it) => it.tariff.as_mut()?.rates[1].start = "21:15".into(),
            Kind::PeakPrice(it) => it.microdollars_per_kwh = 100_000_001,
            Kind::Tunnel(it) => it.payload = vec![0; 1281].into(),
            Kind::Restore(it) => it.state = vec![0; 32 * 1024 + 1].into(),
            _ => return None,
        }
        Some(Han::try_from(v1::HanInstruction { kind: Some(kind) }).unwrap_err().field)
    };
    assert_eq!(
        every_instruction().iter().filter_map(spoil).collect::<Vec<_>>(),
        [
            "join.mirn",
            "set_radio.on",
            "set_local_time.offset_minutes",
            "set_schedule.schedule.day_type2[1].time",
            "set_schedule.schedule.special_dates",
            "set_schedule.number",
            "start_override.minutes",
            "send_message.text",
            "set_tariff.tariff.rates[1]",
            "peak_price.microdollars_per_kwh",
            "tunnel.payload",
            "restore.state",
        ]
    );
    assert!("é".repeat(128).parse::<MessageText>().is_ok());
}

#[test]
fn an_install_code_is_never_shown() {
    let instruction = Han::Join(join());
    let wire = v1::HanInstruction::from(&instruction.redacted());
    let slip = format!("{CODE}0").parse::<InstallCode>().unwrap_err();
    let shown = format!("{instruction} {instruction:?} {wire:?} {slip}").to_uppercase();
    assert!(!shown.contains("83FE") && !shown.contains("131, 254"), "{shown}");
    assert_eq!(
        instruction.redacted().check(at(0, "12:00")).unwrap_err().field,
        "instruction.han.join.install_code"
    );
}

#[test]
fn identifiers_are_read_as_labels_and_bills_print_them() {
    for text in ["0013a20040a1b2c3", "00-13-A2-00-40-A1-B2-C3", "0x0013A20040A1B2C3"] {
        assert_eq!(parse::<HanDeviceId>(text).to_string(), "00:13:A2:00:40:A1:B2:C3");
    }
    assert!("13a20040a1b2c3".parse::<HanDeviceId>().is_err());
    assert!(
        parse::<InstallCode>("83FE D340 7A93 9723 A5C6 39B2 6916 D505 C3B5").has_zigbee_check()
    );
    assert!(!parse::<InstallCode>(&CODE.replace("C3B5", "B5C3")).has_zigbee_check());
    assert_eq!(parse::<Mirn>("5600 012 357 9").to_string(), "5600012357");
    for other in ["2001985732", "56000123S7", "53000001PC"] {
        assert!(other.parse::<Mirn>().is_err(), "{other}");
    }
}

#[test]
fn prices_and_actions_are_exact() {
    let prices = ["28.677", "-0.0001c", "$1.10", "-$0.05", ".5", "0"].map(parse::<Price>);
    assert_eq!(prices.map(Price::microdollars), [286_770, -1, 1_100_000, -50_000, 5000, 0]);
    assert_eq!(
        prices.map(|it| it.to_string()),
        ["28.677c", "-0.0001c", "110c", "-5c", "0.5c", "0c"]
    );
    for bad in ["", ".", "-", "1.23456", "1e3", "1.-2", "10000.0001", "$1c", "99999999999999999999"]
    {
        assert!(bad.parse::<Price>().is_err(), "{bad}");
    }
    let actions = ["OFF", "+20 %", "24.5 °C", "1.5kW", "drm 0"].map(parse::<HanAction>);
    assert_eq!(actions.map(|it| it.to_string()), ["off", "+20%", "24.5C", "1500W", "DRM0"]);
    for bad in ["", "50", "101%", "24.55C", "-1C", "66kW", "DRM9"] {
        assert!(bad.parse::<HanAction>().is_err(), "{bad}");
    }
}

#[test]
fn a_range_of_days_may_pass_sunday() {
    assert_eq!(parse::<HanDays>("Fri-Mon"), parse("friday weekend mon"));
    for bad in ["", "s", "mon-special", "mon-", "1"] {
        assert!(bad.parse::<HanDays>().is_err(), "{bad}");
    }
}

#[test]
fn a_tariff_gives_the_price_of_each_half_hour_day_and_register() {
    let tariff = tariff(time_of_use()).unwrap();
    let times = [(0, "14:59"), (0, "15:00"), (4, "21:00"), (5, "16:00"), (7, "16:00")];
    let price =
        |(days, time)| tariff.price(HanRegister::Consumed, at(days, time)).unwrap().to_string();
    assert_eq!(times.map(price), ["22c", "45.5c", "22c", "18c", "18c"]);
    assert_eq!(tariff.price(HanRegister::Generated, at(7, "12:00")), Some(parse("-1.25")));
    assert_eq!(tariff.price(HanRegister::Element2Consumed, at(0, "12:00")), None);
}

#[test]
fn a_tariff_with_a_gap_or_an_overlap_is_refused() {
    let with = |first| {
        tariff([first].into_iter().chain(time_of_use().split_off(1)).collect()).unwrap_err().cause
    };
    assert_eq!(
        with(rate("mon-thu", "15:00", "21:00", "45")),
        "The consumed energy has no price at 15:00 on a friday."
    );
    assert_eq!(
        with(rate("mon-fri", "14:30", "21:00", "45")),
        "The consumed energy has more than one price at 14:30 on a monday."
    );
}

#[test]
fn what_would_be_over_by_the_due_time_is_refused() {
    let (message, peak) = (Han::Message(message()), Han::PeakPrice(peak()));
    assert!(message.check(at(0, "10:59")).is_ok() && message.check(at(0, "11:00")).is_err());
    assert!(peak.check(at(0, "17:59")).is_ok() && peak.check(at(0, "18:00")).is_err());
    let water = Han::Join(Join { device_type: HanDeviceType::WaterMeter, ..join() });
    assert_eq!(water.check(at(0, "12:00")).unwrap_err().field, "instruction.han.join.mirn");
}

#[test]
fn a_stamp_fills_in_only_what_was_left_out() {
    let stamp = |message| Han::Message(message).stamped(CommandId(7), &parse("retailer"));
    let with = |id, sender| HanMessage {
        id: NonZeroU64::new(id),
        sender: Some(parse(sender)),
        ..message()
    };
    assert_eq!(stamp(message()), Han::Message(with(7, "retailer")));
    assert_eq!(stamp(with(1, "network")), Han::Message(with(1, "network")));
}

#[test]
fn an_instruction_replaces_only_one_that_would_leave_no_trace() {
    let all = every_instruction();
    for (index, later) in all.iter().enumerate() {
        assert!(all.iter().enumerate().all(|(other, it)| other == index || !later.replaces(it)));
    }
    assert!(end("3").replaces(&start("3")) && start("3").replaces(&end("3")));
    assert!(!Han::Message(message()).replaces(&Han::Message(message())));
    assert!(!Han::SetRadio { on: false }.replaces(&Han::SetRadio { on: true }));
    let local = |effective| Han::SetLocalTime { offset: parse("60"), effective };
    assert!(
        local(None).replaces(&local(None)) && !local(Some(at(9, "02:00"))).replaces(&local(None))
    );
}

#[test]
fn an_override_shows_in_the_status_and_the_log() {
    let due = at(0, "12:00");
    let held = start("3").held_override(due).unwrap();
    let logged = HanEvent::OverrideStarted(held);
    assert!(
        start("3").shows_in(due, &[held]) && !start("3").shows_in(due + Span::minutes(1), &[held])
    );
    assert!(!end("3").shows_in(due, &[held]) && end("4").shows_in(due, &[held]));
    assert!(!Han::Save.shows_in(due, &[]));
    assert_eq!(start("3").evidence(due, &logged), Some(Evidence::Performed));
    assert_eq!(start("4").evidence(due, &logged), None);
    assert_eq!(end("3").evidence(due, &logged), Some(Evidence::Overtaken));
    assert_eq!(
        end("3").evidence(due, &HanEvent::OverrideEnded(held.schedule)),
        Some(Evidence::Performed)
    );
}
