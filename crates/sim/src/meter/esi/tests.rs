//! Stories of one ESI and its devices.

use std::num::NonZeroU64;

use smms_model::{
    Day, LoadReturn, Priority, Span, SupplyCause, SupplyState, TimeOfDay,
    han::{HanDeviceType as Type, HanEvent::*, HanInstruction as Han, *},
};

use super::{
    mailboxes::{CUSTOMER_TAKES, MAILBOX_MESSAGES},
    prices::MAX_PEAKS,
    screen::MeteredLimit,
    *,
};

const CODE: &str = "83FED3407A939723A5C639B26916D505C3B5";
const DISPLAY: HanDeviceId = HanDeviceId(1);
const PUMP: HanDeviceId = HanDeviceId(2);
const GAS: HanDeviceId = HanDeviceId(3);
const OFF: Option<HanAction> = Some(HanAction::Off);
const ON: Option<HanAction> = Some(HanAction::On);

fn parse<T: std::str::FromStr<Err: std::fmt::Debug>>(text: &str) -> T {
    text.parse().unwrap()
}

/// So many days after Monday 2 March 2026.
fn at(days: i32, time: &str) -> Timestamp {
    parse::<TimeOfDay>(time).on(parse::<Day>("2026-03-02") + days)
}

struct Home {
    esi: Esi,
    now: Timestamp,
}

impl Home {
    fn with(devices: &[(HanDeviceId, Type)]) -> Self {
        let mut home = Self { esi: Esi::new(7, Power::Premises), now: at(0, "12:00") };
        for &(device, device_type) in devices {
            home.tell(join(device, device_type));
        }
        home.log();
        home
    }

    fn ask(&mut self, instruction: Han) -> Result<Option<HanFinding>, Rejection> {
        let (today, period) = (self.now.day(), Span::minutes(30));
        let limit = MeteredLimit {
            cause: SupplyCause::EmergencyLimit,
            watt_hours: 1500,
            period,
            elapsed: Span::minutes(10),
            used_watt_hours: 400,
        };
        let metered = Metered {
            clock: self.now,
            watts: 2000,
            decivolts: vec![2401],
            supply: Some(SupplyState::Closed),
            switches: Vec::new(),
            totals: Vec::new(),
            limits: vec![limit],
            days: vec![(today - 2, 9000), (today - 1, 8000)],
        };
        self.esi.obey(self.now, (&instruction, self.now), Some(&metered))
    }

    fn tell(&mut self, instruction: Han) {
        assert_eq!(self.ask(instruction), Ok(None));
    }

    /// Only the ESI's own timers wake it on the way.
    fn wait_until(&mut self, time: Timestamp) {
        while let Some(next) = self.esi.next_tick().filter(|next| *next <= time) {
            self.esi.tick(next);
        }
        self.now = time;
    }

    fn wait(&mut self, minutes: i64) {
        self.wait_until(self.now + Span::minutes(minutes));
    }

    fn customer(&mut self, device: HanDeviceId, how: DeviceUse) -> bool {
        self.esi.use_device(self.now, device, how)
    }

    fn log(&mut self) -> Vec<HanEvent> {
        self.esi.take_events()
    }

    fn device(&self, id: HanDeviceId) -> HanDevice {
        self.esi.status(self.now).devices.into_iter().find(|it| it.id == id).unwrap()
    }

    fn pump(&self) -> Option<HanAction> {
        self.device(PUMP).action
    }

    fn pump_at(&mut self, days: i32, time: &str) -> Option<HanAction> {
        self.wait_until(at(days, time));
        self.pump()
    }

    fn report(&mut self) -> HanReport {
        let Ok(Some(HanFinding::Status(report))) = self.ask(Han::ReadStatus) else { panic!() };
        *report
    }

    fn message_ids(&mut self) -> Vec<u64> {
        self.report().messages.iter().map(|held| held.id).collect()
    }

    fn screen(&mut self) -> String {
        let found = self.ask(tunnel(DISPLAY, b"screen"));
        let Ok(Some(HanFinding::Tunnel { payload, .. })) = found else { panic!("{found:?}") };
        String::from_utf8(payload.bytes().to_vec()).unwrap()
    }

    fn save(&mut self) -> EsiState {
        let Ok(Some(HanFinding::SavedState(state))) = self.ask(Han::Save) else { panic!() };
        state
    }

    fn utilities(&mut self) -> Vec<UtilityMeter> {
        let Ok(Some(HanFinding::Utilities(all))) = self.ask(Han::ReadUtilities) else { panic!() };
        all
    }
}

fn furnished() -> Home {
    Home::with(&[(DISPLAY, Type::Display), (PUMP, Type::PoolPump)])
}

fn join(device: HanDeviceId, device_type: Type) -> Han {
    let mirn = (device_type == Type::GasMeter).then(|| parse("5600012357"));
    Han::Join(Join { device, device_type, install_code: Some(parse(CODE)), mirn })
}

fn tunnel(device: HanDeviceId, bytes: &[u8]) -> Han {
    Han::Tunnel { device, payload: TunnelPayload::new(bytes).unwrap() }
}

fn plan(entries: &[(&str, &str)]) -> DayPlan {
    let entry = |&(time, action): &(&str, &str)| ScheduleEntry {
        time: parse(time),
        action: parse(action),
        customer_may_override: action == "off",
    };
    DayPlan::new(entries.iter().map(entry).collect()).unwrap()
}

/// Pool pumps run from 09:00 to 15:00, at half power at weekends, and not on the Wednesday.
fn pumps(delay: u16) -> HanSchedule {
    HanSchedule {
        audience: Audience::Type(Type::PoolPump),
        day_type1: plan(&[("09:00", "on"), ("15:00", "off")]),
        day_type2: plan(&[("09:00", "-50%"), ("15:00", "off")]),
        special_day: plan(&[("00:00", "DRM1")]),
        type2_days: HanDays::WEEKEND,
        special_dates: AtMost::new(vec![parse("2026-03-04")]).unwrap(),
        random_delay: DelayMinutes::new(delay).unwrap(),
    }
}

fn set(number: u8, schedule: HanSchedule, effective: Option<Timestamp>) -> Han {
    let number = ScheduleNumber::new(number).unwrap();
    Han::SetSchedule { number, schedule: Some(schedule), effective }
}

fn shed(random_delay: bool, customer_may_override: bool) -> Han {
    let (schedule, action, minutes) = (parse("1"), HanAction::Off, parse("120"));
    Han::StartOverride { schedule, action, minutes, random_delay, customer_may_override }
}

fn end(load_return: LoadReturn) -> Han {
    Han::EndOverride { schedule: parse("1"), load_return }
}

fn message(sender: &str, id: u64) -> HanMessage {
    HanMessage {
        id: NonZeroU64::new(id),
        sender: Some(parse(sender)),
        text: parse(&format!("Note {id}")),
        priority: Priority::Normal,
        customer_acknowledges: false,
        device_acknowledges: false,
        effective: None,
        expires: None,
    }
}

fn flat(name: &str, cents: &str, effective: Option<Timestamp>) -> Han {
    let (start, end, price) = (TimeOfDay::MIDNIGHT, TimeOfDay::MIDNIGHT, parse(cents));
    let rate = Rate { register: HanRegister::Consumed, days: HanDays::WEEK, start, end, price };
    let tariff = Tariff::new(parse(name), Price::default(), vec![rate], AtMost::default());
    Han::SetTariff { tariff: tariff.unwrap(), effective }
}

fn peak(start: Timestamp, delay: &str) -> Han {
    let (price, minutes) = (parse("150"), parse("120"));
    Han::PeakPrice(PeakPrice { price, start: Some(start), minutes, random_delay: parse(delay) })
}

#[test]
fn a_device_joins_once_and_only_with_its_install_code() {
    let mut home = Home::with(&[]);
    let install_code = Some(parse(&CODE.replace("83F", "84F")));
    let slip = Join { device: PUMP, device_type: Type::PoolPump, install_code, mirn: None };
    assert_eq!(home.ask(Han::Join(slip)), Err(Rejection::Failed));
    assert_eq!(home.ask(tunnel(PUMP, b"hello")), Err(Rejection::Failed));
    home.tell(join(PUMP, Type::PoolPump));
    home.tell(join(PUMP, Type::PoolPump));
    assert_eq!(home.log(), [JoinFailed(PUMP), Joined(PUMP)]);
    let pump = home.device(PUMP);
    assert_eq!((pump.device_type, pump.last_seen), (Type::PoolPump, Some(home.now)));
    assert!(pump.capabilities.contains(&HanCapability::LoadControl));
}

#[test]
fn there_is_room_for_sixteen_devices_and_three_gas_or_water_meters() {
    let mut home = Home::with(&[]);
    let mut joins = |id, device_type| home.ask(join(HanDeviceId(id), device_type)).is_ok();
    let meters = [Type::GasMeter, Type::WaterMeter, Type::WaterMeter, Type::GasMeter];
    let joined: Vec<bool> = (100..).zip(meters).map(|(id, kind)| joins(id, kind)).collect();
    assert_eq!(joined, [true, true, true, false]);
    assert_eq!((0..20).filter(|id| joins(*id, Type::ElectricityMeter)).count(), 13);
    home.tell(Han::Remove(HanDeviceId(0)));
    assert_eq!(home.ask(tunnel(HanDeviceId(0), b"hello")), Err(Rejection::Failed));
    home.tell(join(HanDeviceId(19), Type::Display));
    assert_eq!(home.esi.status(home.now).devices.len(), 16);
}

#[test]
fn link_quality_has_five_levels() {
    let mut levels: Vec<u8> = (0..100)
        .map(|id| Home::with(&[(HanDeviceId(id), Type::Display)]).device(HanDeviceId(id)))
        .map(|device| device.link_quality.get())
        .collect();
    levels.sort();
    levels.dedup();
    assert_eq!(levels, [1, 2, 3, 4, 5]);
}

#[test]
fn a_device_that_is_taken_away_or_loses_power_was_last_seen_then() {
    let mut home =
        Home::with(&[(DISPLAY, Type::Display), (PUMP, Type::PoolPump), (GAS, Type::GasMeter)]);
    home.wait(10);
    assert!(home.customer(DISPLAY, DeviceUse::TakeAway));
    home.wait(10);
    home.esi.set_power(home.now, Power::Meter);
    home.wait(10);
    let seen = [DISPLAY, PUMP, GAS].map(|id| home.device(id).last_seen.unwrap());
    assert_eq!(seen, [at(0, "12:10"), at(0, "12:20"), at(0, "12:30")]);
    assert_eq!(home.device(DISPLAY).link_quality, LinkQuality::UNHEARD);
}

#[test]
fn with_the_radio_off_nothing_reaches_a_device_until_it_is_on_again() {
    let mut home = furnished();
    home.tell(set(1, pumps(0), None));
    home.tell(Han::SetRadio { on: false });
    assert_eq!(home.ask(join(GAS, Type::GasMeter)), Err(Rejection::Failed));
    home.tell(shed(false, false));
    home.tell(Han::Message(message("retailer", 1)));
    let held = shed(false, false).held_override(home.now).unwrap();
    home.wait(10);
    assert_eq!((home.log(), home.pump()), (vec![JoinFailed(GAS), OverrideStarted(held)], ON));

    home.tell(Han::SetRadio { on: true });
    let heard = OverrideAcknowledged { device: PUMP, schedule: held.schedule, until: held.until };
    assert_eq!(home.log(), [heard, MessageDelivered { device: DISPLAY, message: 1 }]);
    assert_eq!(home.pump(), OFF);
}

#[test]
fn local_time_changes_at_its_effective_time() {
    let mut home = furnished();
    home.tell(Han::SetLocalTime { offset: parse("-30"), effective: Some(at(1, "02:00")) });
    home.tell(Han::SetLocalTime { offset: parse("30"), effective: None });
    assert!(home.screen().starts_with("time 2026-03-02 12:30\n"));
    assert_eq!(
        home.report().future_changes,
        [(at(1, "02:00"), FutureChange::LocalTime(parse("-30")))]
    );
    home.wait_until(at(1, "02:00"));
    assert!(home.screen().starts_with("time 2026-03-03 01:30\n"));
}

#[test]
fn a_device_follows_the_plan_for_each_type_of_day() {
    let mut home = furnished();
    assert_eq!(home.pump(), None);
    home.tell(set(1, pumps(0), None));
    assert_eq!(home.pump_at(0, "14:59"), ON);
    assert_eq!(home.pump_at(0, "15:00"), OFF);
    assert_eq!(home.pump_at(1, "08:59"), OFF);
    assert_eq!(home.pump_at(2, "12:00"), Some(parse("DRM1")));
    assert_eq!(home.pump_at(5, "12:00"), Some(parse("-50%")));
    assert_eq!(home.device(DISPLAY).action, None);
}

#[test]
fn a_devices_own_schedule_comes_before_its_types_from_its_effective_time() {
    let mut home = furnished();
    let own = HanSchedule {
        audience: Audience::Device(PUMP),
        day_type1: plan(&[("00:00", "800W")]),
        ..pumps(0)
    };
    home.tell(set(1, pumps(0), None));
    home.tell(set(16, own, Some(at(0, "13:00"))));
    assert_eq!(home.pump_at(0, "12:59"), ON);
    assert_eq!(home.pump_at(0, "13:00"), Some(parse("800W")));
    home.tell(Han::SetSchedule { number: parse("16"), schedule: None, effective: None });
    assert_eq!((home.pump(), home.report().schedules), (ON, vec![parse("1")]));
}

#[test]
fn a_random_delay_spreads_devices_over_its_whole_length() {
    let devices: Vec<_> = (0..16).map(|id| (HanDeviceId(id), Type::PoolPump)).collect();
    let mut home = Home::with(&devices);
    home.tell(set(1, pumps(60), None));
    let off = ["14:59", "15:30", "16:00"].map(|time| {
        home.esi.status(at(0, time)).devices.iter().filter(|it| it.action == OFF).count()
    });
    assert!(matches!(off, [0, 3..=13, 16]), "{off:?}");
}

#[test]
fn an_override_is_acknowledged_once_and_runs_out() {
    let mut home = furnished();
    home.tell(set(1, pumps(0), None));
    home.tell(shed(false, false));
    home.tell(shed(false, false));
    let held = shed(false, false).held_override(home.now).unwrap();
    let heard =
        OverrideAcknowledged { device: PUMP, schedule: held.schedule, until: at(0, "14:00") };
    assert_eq!(home.log(), [OverrideStarted(held), heard]);
    assert_eq!(home.pump_at(0, "13:59"), OFF);
    assert_eq!(home.pump_at(0, "14:00"), ON);
    assert_eq!(home.esi.held_overrides(home.now), []);
    home.tell(end(LoadReturn::Immediate));
    assert_eq!((home.log(), home.pump()), (vec![], ON));
}

#[test]
fn an_ended_override_lets_a_device_return_after_its_delay_or_at_once() {
    for (load_return, at_first) in [(LoadReturn::RandomDelay, OFF), (LoadReturn::Immediate, ON)] {
        let mut home = furnished();
        home.tell(set(1, pumps(30), None));
        home.tell(shed(false, false));
        home.wait(10);
        home.log();
        home.tell(end(load_return));
        home.tell(end(load_return));
        let schedule = parse("1");
        assert_eq!(
            home.log(),
            [OverrideEnded(schedule), OverrideEndAcknowledged { device: PUMP, schedule }]
        );
        assert_eq!((home.pump(), home.esi.held_overrides(home.now)), (at_first, vec![]));
        assert_eq!(home.pump_at(0, "12:40"), ON);
    }
}

#[test]
fn an_override_that_is_ended_during_its_delay_never_starts() {
    let mut home = furnished();
    home.tell(set(1, pumps(30), None));
    home.tell(shed(true, false));
    home.wait_until(home.now + Span::seconds(1));
    assert_eq!(home.pump(), ON);
    home.tell(end(LoadReturn::RandomDelay));
    for _ in 0..31 * 60 {
        assert_eq!(home.pump(), ON);
        home.wait_until(home.now + Span::seconds(1));
    }
}

#[test]
fn making_a_delayed_override_longer_does_not_let_the_load_back() {
    let mut home = furnished();
    home.tell(set(1, pumps(30), None));
    home.tell(shed(true, false));
    assert_eq!((home.pump(), home.pump_at(0, "12:30")), (ON, OFF));
    home.tell(shed(true, false));
    assert_eq!((home.pump(), home.pump_at(0, "14:29")), (OFF, OFF));
}

#[test]
fn an_esi_with_no_devices_takes_everything_and_needs_no_timer() {
    let mut home = Home::with(&[]);
    let held = shed(false, false).held_override(home.now).unwrap();
    for instruction in
        [shed(false, false), Han::Message(message("retailer", 1)), flat("Flat", "30", None)]
    {
        home.tell(instruction);
    }
    assert_eq!(home.log(), [OverrideStarted(held), TariffChanged]);
    assert_eq!((home.esi.held_overrides(home.now), home.esi.next_tick()), (vec![held], None));
}

#[test]
fn a_customer_overrides_only_what_allows_it_and_for_the_set_time() {
    let mut home = furnished();
    home.tell(set(1, pumps(0), None));
    home.tell(Han::SetCustomerOverride(parse("45")));
    assert!(!home.customer(PUMP, DeviceUse::StartOverride));
    home.wait_until(at(0, "16:00"));
    assert!(home.customer(PUMP, DeviceUse::StartOverride));
    assert_eq!((home.pump_at(0, "16:44"), home.device(PUMP).customer_override), (None, true));
    assert_eq!(home.log(), [CustomerOverrideStarted(PUMP)]);
    assert_eq!((home.pump_at(0, "16:45"), home.log()), (OFF, vec![CustomerOverrideEnded(PUMP)]));

    assert!(home.customer(PUMP, DeviceUse::StartOverride));
    assert!(home.customer(PUMP, DeviceUse::EndOverride));
    assert_eq!(home.log(), [CustomerOverrideStarted(PUMP), CustomerOverrideEnded(PUMP)]);
}

#[test]
fn a_priority_override_beats_the_customer_unless_it_says_otherwise() {
    for (may_override, action) in [(false, OFF), (true, None)] {
        let mut home = furnished();
        home.tell(set(1, pumps(0), None));
        home.wait_until(at(0, "16:00"));
        assert!(home.customer(PUMP, DeviceUse::StartOverride));
        home.tell(shed(false, may_override));
        assert_eq!(home.pump(), action);
    }
}

#[test]
fn messages_reach_a_device_in_priority_order_between_their_times() {
    let mut home = Home::with(&[]);
    let noon_tomorrow = Some(at(1, "12:00"));
    for message in [
        HanMessage { priority: Priority::Low, ..message("retailer", 1) },
        HanMessage { expires: Some(at(0, "12:05")), ..message("retailer", 2) },
        HanMessage { effective: noon_tomorrow, ..message("network", 3) },
        HanMessage { priority: Priority::High, ..message("network", 4) },
    ] {
        home.tell(Han::Message(message));
    }
    home.wait(5);
    home.tell(join(DISPLAY, Type::Display));
    let delivered = |message| MessageDelivered { device: DISPLAY, message };
    assert_eq!(home.log(), [Joined(DISPLAY), delivered(4), delivered(1)]);
    assert!(home.screen().ends_with("from network: Note 4\nfrom retailer: Note 1"));
    home.wait_until(at(1, "12:00"));
    assert_eq!(home.log(), [delivered(3)]);
}

#[test]
fn acknowledgements_are_logged_once_and_only_when_asked_for() {
    let mut home = furnished();
    let asking = HanMessage {
        customer_acknowledges: true,
        device_acknowledges: true,
        ..message("retailer", 2)
    };
    for message in [message("retailer", 1), asking.clone(), asking] {
        home.tell(Han::Message(message));
    }
    let read = [(); 3].map(|()| home.customer(DISPLAY, DeviceUse::Acknowledge));
    assert_eq!(read, [true, true, false]);
    home.wait(60);
    let device = DISPLAY;
    assert_eq!(
        home.log(),
        [
            MessageDelivered { device, message: 1 },
            MessageDelivered { device, message: 2 },
            MessageAcknowledged { device, message: 2 },
            MessageRead { device, message: 2 },
        ]
    );
}

#[test]
fn a_simulated_customer_gets_to_a_message_that_asks_for_it() {
    let mut home = furnished();
    home.tell(Han::Message(HanMessage { customer_acknowledges: true, ..message("retailer", 1) }));
    assert!(!home.report().messages[0].read);
    home.wait_until(home.now + CUSTOMER_TAKES.1);
    assert_eq!(home.log().last(), Some(&MessageRead { device: DISPLAY, message: 1 }));
}

#[test]
fn an_id_cannot_be_used_for_another_message() {
    let mut home = furnished();
    home.tell(Han::Message(message("retailer", 1)));
    let other = HanMessage { text: parse("Other"), ..message("retailer", 1) };
    assert_eq!(home.ask(Han::Message(other)), Err(Rejection::Failed));
    home.tell(Han::Message(message("network", 1)));
}

#[test]
fn a_full_mailbox_loses_the_acknowledged_then_the_expired_then_the_oldest() {
    let mut home = furnished();
    let later = |id| HanMessage { effective: Some(at(9, "00:00")), ..message("retailer", id) };
    let brief = HanMessage { expires: Some(at(0, "12:05")), ..later(2) };
    for message in [message("network", 99), later(1), brief, message("retailer", 3), later(4)] {
        home.tell(Han::Message(message));
    }
    home.wait(5);
    for (id, left) in [(5, [99, 1, 2, 4, 5]), (6, [99, 1, 4, 5, 6]), (7, [99, 4, 5, 6, 7])] {
        home.tell(Han::Message(later(id)));
        assert_eq!(home.message_ids(), left);
    }
}

#[test]
fn a_ninth_sender_waits_until_a_mailbox_has_expired() {
    let mut home = furnished();
    for id in 1..=8 {
        let expires = (id == 3).then_some(at(0, "13:00"));
        home.tell(Han::Message(HanMessage { expires, ..message(&format!("party{id}"), id) }));
    }
    assert_eq!(home.ask(Han::Message(message("party9", 9))), Err(Rejection::Failed));
    home.wait(60);
    home.tell(Han::Message(message("party9", 9)));
    assert_eq!(home.message_ids(), [1, 2, 4, 5, 6, 7, 8, 9]);
}

#[test]
fn a_device_is_shown_consumption_limits_cost_and_greenhouse_gases() {
    let mut home = furnished();
    home.tell(flat("Flat", "28.5", None));
    home.tell(Han::SetGreenhouse(parse("790")));
    assert_eq!(
        home.screen().lines().collect::<Vec<_>>(),
        [
            "time 2026-03-02 12:00",
            "power 2000 W",
            "voltage 240.1 V",
            "supply closed",
            "emergency-limit 1500 Wh in 30 min: 400 Wh used in 600 s",
            "price 28.5c/kWh",
            "cost 57c/h",
            "greenhouse 1580 g/h",
            "2026-02-28 consumed 9000 Wh",
            "2026-03-01 consumed 8000 Wh",
        ]
    );
}

#[test]
fn a_future_tariff_takes_over_at_its_time_and_a_repeat_logs_nothing() {
    let mut home = furnished();
    let (old, new) = (flat("Old", "30", None), flat("New", "33", Some(at(1, "00:00"))));
    for instruction in [old.clone(), old, new.clone(), new] {
        home.tell(instruction);
    }
    assert_eq!((home.log(), home.report().price), (vec![TariffChanged; 2], Some(parse("30"))));
    home.wait_until(at(1, "00:00"));
    assert_eq!(home.log(), [TariffChanged]);
    let report = home.report();
    assert_eq!((report.tariff, report.price), (Some(parse("New")), Some(parse("33"))));
}

#[test]
fn a_critical_peak_is_acknowledged_by_each_device_which_responds_after_its_delay() {
    let mut home = furnished();
    home.tell(flat("Flat", "30", None));
    home.log();
    let start = at(0, "16:00");
    home.tell(peak(start, "20"));
    home.tell(peak(start, "20"));
    assert_eq!(home.log(), [DISPLAY, PUMP].map(|device| PeakPriceAcknowledged { device, start }));
    assert_eq!((home.pump_at(0, "16:00"), home.report().price), (None, Some(parse("150"))));
    assert_eq!(home.pump_at(0, "16:20"), OFF);
    home.wait_until(at(0, "18:00"));
    assert_eq!((home.report().price, home.pump()), (Some(parse("30")), OFF));
    assert_eq!(home.pump_at(0, "18:20"), None);
}

#[test]
fn a_commencement_date_hides_what_was_stored_before_it() {
    let mut home = furnished();
    home.tell(flat("Old", "30", None));
    home.tell(Han::Message(message("retailer", 1)));
    home.tell(peak(at(2, "12:00"), "0"));
    home.wait_until(at(1, "09:00"));
    home.tell(Han::Message(message("retailer", 2)));
    home.wait_until(at(2, "12:00"));
    home.tell(Han::SetCommencement(parse("2026-03-03")));
    let screen = home.screen();
    assert!(
        screen.ends_with("600 s\n2026-03-03 consumed 8000 Wh\nfrom retailer: Note 2"),
        "{screen}"
    );
    assert_eq!(home.pump(), None);
}

#[test]
fn a_change_of_customer_leaves_only_the_meters_and_the_schedules() {
    let mut home = Home::with(&[(DISPLAY, Type::Display), (GAS, Type::GasMeter)]);
    home.tell(set(1, pumps(0), None));
    home.tell(flat("Old", "30", None));
    home.tell(flat("Next", "31", Some(at(5, "00:00"))));
    home.tell(Han::Message(message("retailer", 1)));
    let today = Some(home.now.day());
    home.tell(Han::Clear { commencement: today, remove_devices: true });
    let report = home.report();
    assert_eq!((report.tariff, report.future_changes, report.messages), (None, vec![], vec![]));
    assert_eq!((report.commencement, report.schedules), (today, vec![parse("1")]));
    assert_eq!(report.network.devices.iter().map(|it| it.id).collect::<Vec<_>>(), [GAS]);
}

#[test]
fn a_tunnel_carries_bytes_both_ways() {
    let payload = TunnelPayload::new(&[0x7e, 0, 0xff]).unwrap();
    let found = furnished().ask(tunnel(PUMP, payload.bytes()));
    assert_eq!(found, Ok(Some(HanFinding::Tunnel { device: PUMP, payload })));
}

#[test]
fn a_saved_state_sets_up_a_replacement_meter_with_no_new_joins() {
    let mut old = furnished();
    for instruction in
        [set(1, pumps(0), None), flat("Flat", "30", None), Han::Message(message("retailer", 1))]
    {
        old.tell(instruction);
    }
    let mut new = Home::with(&[]);
    new.tell(Han::Restore(Some(old.save())));
    assert_eq!((new.report(), new.pump()), (old.report(), ON));
    assert_eq!(new.log(), [TariffChanged]);
}

#[test]
fn a_restore_brings_back_neither_an_ended_override_nor_the_last_customers_data() {
    let mut home = furnished();
    for instruction in
        [set(1, pumps(0), None), shed(false, false), Han::Message(message("retailer", 1))]
    {
        home.tell(instruction);
    }
    let state = home.save();
    home.tell(end(LoadReturn::Immediate));
    home.tell(Han::Clear { commencement: Some(home.now.day() + 1), remove_devices: false });
    home.tell(Han::Restore(Some(state)));
    assert_eq!((home.pump(), home.message_ids()), (ON, vec![]));
}

#[test]
fn a_damaged_state_changes_nothing() {
    let mut home = furnished();
    let (mut bytes, before) = (home.save().bytes().to_vec(), home.report());
    bytes[0] ^= 1;
    for damaged in [&bytes[..], &bytes[..3]] {
        let state = EsiState::new(damaged).ok();
        assert_eq!(home.ask(Han::Restore(state)), Err(Rejection::Failed));
    }
    assert_eq!(home.report(), before);
}

#[test]
fn the_fullest_esi_can_be_saved() {
    let devices: Vec<_> = (0..16).map(|id| (HanDeviceId(!id), Type::Display)).collect();
    let mut home = Home::with(&devices);
    let times: Vec<String> = (10..20).map(|hour| format!("{hour}:00")).collect();
    let full = plan(&times.iter().map(|time| (time.as_str(), "65000W")).collect::<Vec<_>>());
    let dates = |count| (0..count).map(|days| at(days, "00:00").day()).collect::<Vec<_>>();
    let schedule = HanSchedule {
        audience: Audience::Device(HanDeviceId(!0)),
        day_type1: full.clone(),
        day_type2: full.clone(),
        special_day: full,
        special_dates: AtMost::new(dates(12)).unwrap(),
        ..pumps(720)
    };
    let rates = (0..7 * 48).map(|index| {
        let start = at(0, "00:00") + Span::minutes(30 * index);
        Rate {
            register: HanRegister::Consumed,
            days: [HanDay::of_week(start.day())].into_iter().collect(),
            start: TimeOfDay::of(start),
            end: TimeOfDay::of(start + Span::minutes(30)),
            price: parse("$100"),
        }
    });
    let (name, special_dates) = (parse(&"n".repeat(64)), AtMost::new(dates(24)).unwrap());
    let tariff = Tariff::new(name, parse("$100"), rates.collect(), special_dates).unwrap();
    let later = Some(at(9, "00:00"));
    for effective in [None, later] {
        (1..=16).for_each(|number| home.tell(set(number, schedule.clone(), effective)));
        home.tell(Han::SetTariff { tariff: tariff.clone(), effective });
    }
    for id in 0..(MAILBOXES * MAILBOX_MESSAGES) as u64 {
        let message = message(&format!("{:064}", id % 8), !id);
        let text = parse(&"x".repeat(256));
        home.tell(Han::Message(HanMessage { text, effective: later, expires: later, ..message }));
    }
    (0..MAX_PEAKS as i32).for_each(|days| home.tell(peak(at(days, "16:00"), "720")));
    assert_eq!(home.ask(peak(at(20, "16:00"), "0")), Err(Rejection::Failed));

    let mut new = Home::with(&[]);
    new.tell(Han::Restore(Some(home.save())));
    assert_eq!(new.report(), home.report());
}

#[test]
fn a_week_of_gas_and_water_adds_up_to_the_change_in_the_total() {
    let mut home = Home::with(&[
        (GAS, Type::GasMeter),
        (HanDeviceId(4), Type::WaterMeter),
        (PUMP, Type::PoolPump),
    ]);
    let before = home.utilities();
    home.wait_until(at(7, "12:29"));
    let after = home.utilities();
    assert_eq!(
        after.iter().map(|it| it.mirn).collect::<Vec<_>>(),
        [Some(parse("5600012357")), None]
    );
    for ((before, after), daily) in before.iter().zip(&after).zip([700..4300, 200..1000]) {
        let ends = [after.intervals[0].end, after.intervals[335].end, after.total_time];
        assert_eq!(ends, [at(0, "12:30"), at(7, "12:00"), at(7, "12:00")]);
        let used: u64 = after.intervals.iter().map(|it| u64::from(it.litres)).sum();
        assert_eq!(used, after.total_litres - before.total_litres);
        assert!(daily.contains(&(used / 7)), "{used}");
    }
}

#[test]
fn a_gas_meter_that_is_not_heard_gives_no_new_intervals() {
    let mut home = Home::with(&[(GAS, Type::GasMeter)]);
    let before = home.utilities();
    assert!(home.customer(GAS, DeviceUse::TakeAway));
    home.wait(600);
    assert_eq!(home.utilities(), before);
    assert!(home.customer(GAS, DeviceUse::BringBack));
    assert_eq!(home.utilities()[0].total_time, at(0, "22:00"));
}
