use proptest::prelude::*;

use super::*;
use crate::{Day, EventKind, IntervalLength, Span, Timestamp};

const LIMIT: &str = "limit.network-consumed.enabled=on|limit.network-consumed.period=30";

fn named(name: &str) -> Setting {
    name.parse().unwrap()
}

fn reads_as(name: &str, text: &str) -> Result<String, Invalid> {
    named(name).parse(text).map(|value| named(name).show(&value))
}

fn hour(hours: i64) -> Timestamp {
    "2026-03-04".parse::<Day>().unwrap().start() + Span::hours(hours)
}

/// From `name=value|name=value`.
fn try_change(text: &str, effective: Option<Timestamp>) -> Result<SettingsChange, Invalid> {
    SettingsChange::parse(text.split('|').map(|it| it.split_once('=').unwrap()), effective)
}

fn change(text: &str) -> SettingsChange {
    try_change(text, None).unwrap()
}

fn change_at(hours: i64, text: &str) -> SettingsChange {
    try_change(text, Some(hour(hours))).unwrap()
}

fn spec(configuration: &str, switches: &[Switch]) -> Spec {
    let configuration: Configuration = configuration.parse().unwrap();
    let ct = configuration.is_ct().then(|| "200/5".parse().unwrap());
    let (switches, suffixes) = (switches.iter().copied().collect(), vec!["E1".parse().unwrap()]);
    Spec::new(configuration, switches, IntervalLength::Thirty, suffixes, ct).unwrap()
}

#[test]
fn every_name_and_default_reads_back_the_same() {
    assert!(Setting::all().is_sorted_by(|a, b| a < b));
    for setting in Setting::all() {
        assert_eq!(setting.to_string().to_uppercase().replace('-', "_").parse(), Ok(setting));
        let default = setting.default_value();
        assert_eq!(setting.parse(&setting.show(&default)), Ok(default), "{setting}");
    }
}

#[test]
fn the_stored_form_of_a_setting_does_not_move() {
    let stored = |name| postcard::to_stdvec(&named(name)).unwrap();
    assert_eq!(stored("acquire.element2-generated"), [0, 1, 7]);
    assert_eq!(stored("relay3.boost.off-in-emergency"), [1, 3, 29]);
    assert_eq!(stored("safety.earth"), [2, 40]);
}

#[test]
fn a_mistyped_name_gets_the_nearest() {
    for (typed, meant) in [
        ("contactor.cycleon", "contactor.cycle-on"),
        ("arm-timeout", "supply.arm-timeout"),
        ("Emergency.Alowed", "emergency.allowed"),
    ] {
        let cause = typed.parse::<Setting>().unwrap_err().cause;
        assert!(cause.ends_with(&format!("The nearest is {meant}.")), "{cause}");
    }
}

#[test]
fn values_are_read_as_people_write_them() {
    for (name, spellings, shown) in [
        ("emergency.allowed", &["Yes", "ENABLED", " true ", "1"][..], "on"),
        ("relay1.cycle-on", &["90", "90m", "1.5h", "5400 s", "90.00 Minutes"], "90 min"),
        ("relay1.boost.duration", &["1.5", "90 min"], "1.5 h"),
        ("relay1.demand.energy", &[".5", "0.5 kWh", "500wh"], "0.5 kWh"),
        ("relay1.demand.start", &["17:30", "17:30:00", "5:30:00 PM"], "17:30"),
        ("relay1.frequency.threshold", &["49.5"], "49.5 Hz"),
        ("supply.monitor-power", &["2.5kW"], "2500 W"),
        ("voltage.under", &["-6%", "6"], "6%"),
        ("voltage.over", &["+6 %"], "6%"),
        ("relay1.schedule-2-days", &["Sunday, sat"], "sat sun"),
        ("relay1.special-days", &["2027-01-01;20261225"], "2026-12-25 2027-01-01"),
        (
            "relay1.schedule-1",
            &["22:00=delayed_on;7:00=OFF", "7:00 am off 10:00 pm delayed on"],
            "07:00 off, 22:00 delayed-on",
        ),
        ("events.store", &["ALL EXCEPT phase_lost"], "all except phase-lost"),
        ("events.report", &["None"], "none"),
    ] {
        for text in spellings {
            assert_eq!(reads_as(name, text).as_deref(), Ok(shown), "{text}");
        }
    }
}

#[test]
fn ranges_and_steps_follow_the_body_of_the_specification() {
    for (name, good, bad) in [
        ("relay2.cycle-off", ["1", "120"], ["0", "121", "90s"]),
        ("relay2.max-delay", ["0", "720"], ["-1", "721", "0.5"]),
        ("relay2.demand.period", ["1", "60"], ["0", "61", "1.5"]),
        ("relay2.demand.duration", ["5", "1440"], ["0", "1445", "7"]),
        ("relay2.demand.energy", ["0.1", "99"], ["0", "99.1", "0.15"]),
        ("relay2.frequency.threshold", ["48", "50"], ["47.9", "50.1", "49.05"]),
        ("relay2.boost.duration", ["1", "6"], ["0.5", "6.5", "1.25"]),
        ("supply.max-delay", ["0", "300"], ["1", "305", "-5"]),
        ("supply.arm-timeout", ["1", "48"], ["0", "49", "1.5"]),
        ("voltage.reference", ["100", "240"], ["99", "241", "230.5"]),
        ("voltage.over", ["5", "20"], ["4", "21", "-10"]),
        ("voltage.hysteresis", ["0", "2"], ["0.25", "2.5", "1 V"]),
        ("log.han.report-after", ["0", "100"], ["101", "1e2", "."]),
    ] {
        assert!(good.iter().all(|text| reads_as(name, text).is_ok()), "{name}");
        assert!(bad.iter().all(|text| reads_as(name, text).is_err()), "{name}");
    }
}

#[test]
fn a_refusal_names_the_setting_the_cause_and_what_it_takes() {
    assert_eq!(
        reads_as("contactor.cycle-on", "0").unwrap_err().to_string(),
        "contactor.cycle-on: \"0\" is not allowed. It takes 1 to 120 min (7.6.1.1.3 a ii)."
    );
    let eleven = String::from_iter((0..11).map(|hour| format!("{hour}:00 on,")));
    let thirteen = String::from_iter((10..23).map(|day| format!("2027-01-{day} ")));
    for (name, text, cause) in [
        ("contactor.demand.energy", "1,5", "comma"),
        ("contactor.demand.energy", "2 kW", "unit"),
        ("contactor.demand.start", "24:00", "not a time"),
        ("contactor.schedule-1", "", "no value"),
        ("contactor.schedule-1", "07:00 on, 7:00 off", "07:00 is given twice"),
        ("contactor.schedule-1", "07:00", "no action"),
        ("contactor.schedule-1", &eleven, "11 times"),
        ("contactor.special-days", &thirteen, "13 dates"),
        ("contactor.special-days", "03/04/2027", "YYYY-MM-DD"),
        ("events.store", "events-overwritten", "not one of"),
        ("events.store", "all except", "nothing after"),
    ] {
        let fault = reads_as(name, text).unwrap_err();
        assert!(fault.field == name && fault.cause.contains(cause), "{fault}");
    }
}

#[test]
fn by_default_all_is_stored_and_alarms_and_errors_are_reported() {
    let settings = Settings::new();
    for &kind in EventKind::ALL {
        assert!(settings.stores(kind));
        assert_eq!(settings.reports(kind), kind.is_alarm() || kind == EventKind::MeterError);
    }
}

#[test]
fn a_change_is_refused_unless_it_is_whole() {
    for (text, field) in [
        ("voltage.over=6|Voltage.Over=6", "voltage.over"),
        ("relay1.max-delay=5", "relay1.max-delay"),
        ("supply.min-delay=10|supply.max-delay=5", "supply.min-delay"),
        ("supply.monitor-trip-after=61|supply.monitor-period=60", "supply.monitor-trip-after"),
        (LIMIT, "limit.network-consumed.enabled"),
    ] {
        assert_eq!(try_change(text, None).unwrap_err().field, field);
    }
    let half_past = Some(hour(3) + Span::minutes(30));
    assert_eq!(try_change("voltage.over=6", half_past).unwrap_err().field, "effective");
    assert!(SettingsChange::new(Settings::new(), None).is_err());
    let wrong_form = Settings::from_iter([(Setting::EMERGENCY_ALLOWED, SettingValue::Number(1))]);
    assert_eq!(SettingsChange::new(wrong_form, None).unwrap_err().field, "emergency.allowed");
}

#[test]
fn a_ct_meter_gets_limits_divided_by_its_ratio_and_rounded_up() {
    let (ct, energy) = (spec("3ph-ct-contactor", &[]), named("limit.network-consumed.energy"));
    let limit = |kwh| change(&format!("{LIMIT}|{energy}={kwh}"));
    let sent = limit(101).at_meter(&ct).unwrap();
    assert_eq!(energy.show(sent.values().value(energy)), "2.6 kWh");
    assert_eq!(energy.show(&energy.at_site(sent.values().value(energy), &ct)), "104 kWh");
    assert!(limit(3960).at_meter(&ct).is_ok());
    assert_eq!(limit(3961).at_meter(&ct), Err(Misfit::OutOfRange));
    assert_eq!(limit(100).at_meter(&spec("1ph", &[])), Err(Misfit::OutOfRange));
}

#[test]
fn a_meter_gets_only_the_settings_that_it_has() {
    let all = change("relay1.cycle-on=5|supply.arm-timeout=2|store.element2-consumed=off");
    assert_eq!(all.at_meter(&spec("1ph-2el", &[Switch::Relay1])), Ok(all.clone()));
    assert_eq!(all.at_meter(&spec("1ph", &[])), Ok(change("supply.arm-timeout=2")));
    assert_eq!(all.at_meter(&spec("3ph-ct", &[])), Err(Misfit::NoSuchSetting));
}

#[test]
fn turning_a_limit_on_or_altering_it_can_cut_supply_and_turning_it_off_cannot() {
    for harmful in [
        &format!("{LIMIT}|limit.network-consumed.energy=1"),
        "limit.time-generated.start=09:00",
        "emergency.allowed=on",
        "supply.open-on-loss=on",
        "supply.min-outage=5",
    ] {
        assert!(change(harmful).can_cut_supply(), "{harmful}");
        assert_eq!(change(harmful).without_harm(), None);
        let mixed = change(&format!("{harmful}|voltage.over=6"));
        assert_eq!(mixed.without_harm(), Some(change("voltage.over=6")));
    }
    let off = "limit.time-consumed.enabled=off|limit.time-consumed.energy=1|emergency.allowed=no";
    assert!(!change(off).can_cut_supply());
    let only_off = change_at(2, "limit.time-consumed.enabled=off|emergency.allowed=no");
    assert_eq!(change_at(2, off).without_harm(), Some(only_off));
}

#[test]
fn a_position_of_off_sheds_load_and_turning_shedding_off_does_not() {
    for part in [
        "demand.position=off",
        "frequency.position=off",
        "loss.position=off",
        "boost.position=off",
        "boost.enabled=off",
        "demand.enabled=on",
        "schedule-1=07:00 off",
    ] {
        assert!(change(&format!("contactor.{part}")).sheds_load(), "{part}");
    }
    for part in ["demand.enabled=off", "frequency.enabled=off", "schedule-1=07:00 on"] {
        assert!(!change(&format!("contactor.{part}")).sheds_load(), "{part}");
    }
    assert!(!change("safety.earth=off|voltage.over=6").sheds_load());
}

#[test]
fn a_waiting_value_takes_effect_at_its_hour_unless_another_overwrites_it() {
    let mut programme = Programme::default();
    programme.apply(hour(0), &change_at(2, "voltage.over=6|voltage.under=6|voltage.reference=200"));
    programme.apply(hour(1), &change_at(4, "voltage.over=7"));
    programme.apply(hour(1), &change("voltage.under=8"));
    assert_eq!(programme.next_change(), Some(hour(2)));
    assert_eq!(&programme.at(hour(3)), change("voltage.under=8|voltage.reference=200").values());
    assert!(!programme.settle(hour(1)) && programme.settle(hour(4)));
    assert_eq!(
        (programme.current.number(Setting::VOLTAGE_OVER), programme.next_change()),
        (70, None)
    );
}

#[test]
fn one_setting_is_copied_with_the_value_that_waits_for_it() {
    let (mut from, mut to) = (Programme::default(), Programme::default());
    from.apply(hour(0), &change_at(2, "voltage.over=6"));
    to.apply(hour(0), &change("voltage.over=9"));
    to.copy_from(&from, Setting::VOLTAGE_OVER);
    assert_eq!(to, from);
}

#[test]
fn a_change_is_shown_in_a_line() {
    let from_two = "voltage.over = 6% from 2026-03-04 02:00:00 AEST";
    assert_eq!(change_at(2, "voltage.over=6").to_string(), from_two);
    let three = change("voltage.over=6|voltage.under=6|store.consumed=on");
    assert_eq!(three.to_string(), "store.consumed, voltage.under and 1 more");
}

proptest! {
    #[test]
    fn any_text_is_refused_or_reads_back_the_same(
        text in "[0-9]{0,3}[.:]?[0-9]{0,2} ?(h|m|s|kW|Wh|%|pm|on|off)?|[0-9.]{15,25}h?|\\PC{0,12}",
    ) {
        prop_assert!(text.parse::<Setting>().is_err());
        for setting in Setting::all() {
            if let Ok(value) = setting.parse(&text) {
                prop_assert_eq!(setting.parse(&setting.show(&value)), Ok(value));
            }
        }
    }

    #[test]
    fn a_replaced_change_would_have_left_no_trace(
        times in [proptest::option::of(0..5_i64), proptest::option::of(0..5_i64)],
        covers: bool,
        sent in 0..5_i64,
    ) {
        let earlier = try_change("voltage.over=6|voltage.under=6", times[0].map(hour)).unwrap();
        let later = if covers { "voltage.over=7|voltage.under=7" } else { "voltage.over=7" };
        let later = try_change(later, times[1].map(hour)).unwrap();
        let (mut both, mut one) = (Programme::default(), Programme::default());
        both.apply(hour(sent), &earlier);
        both.apply(hour(sent), &later);
        one.apply(hour(sent), &later);
        prop_assert!(!later.replaces(&earlier) || both == one);
        prop_assert!(later.replaces(&earlier) || !covers || times[0] != times[1]);
    }
}
