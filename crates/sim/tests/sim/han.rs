//! The ESI as a part of its meter (7.9). The stories of the ESI alone are beside its code.

use std::{num::NonZeroU64, sync::Arc};

use smms_model::{han::*, link::*, *};
use smms_sim::{DeviceUse, Stimulus};

use crate::rig::*;

const DISPLAY: HanDeviceId = HanDeviceId(1);

fn han(instruction: HanInstruction) -> Instruction {
    Instruction::Han(Arc::new(instruction))
}

fn with_display() -> Rig {
    let mut rig = Rig::home("");
    let install_code = "83FED3407A939723A5C639B26916D505C3B5".parse().ok();
    let join =
        Join { device: DISPLAY, device_type: HanDeviceType::Display, install_code, mirn: None };
    assert_eq!(rig.tell(0, han(HanInstruction::Join(join))).reply, Reply::Acknowledged);
    rig
}

fn message(effective: Option<Timestamp>) -> Instruction {
    han(HanInstruction::Message(HanMessage {
        id: NonZeroU64::new(9),
        sender: "retailer".parse().ok(),
        text: "Hello".parse().unwrap(),
        priority: Priority::Normal,
        customer_acknowledges: true,
        device_acknowledges: false,
        effective,
        expires: None,
    }))
}

fn screen(rig: &mut Rig) -> Vec<String> {
    let payload = TunnelPayload::new(b"screen").unwrap();
    let reply = rig.tell(0, han(HanInstruction::Tunnel { device: DISPLAY, payload })).reply;
    let Reply::Han(found) = reply else { panic!("{reply:?}") };
    let HanFinding::Tunnel { payload, .. } = *found else { panic!("{found:?}") };
    str::from_utf8(payload.bytes()).unwrap().lines().map(str::to_owned).collect()
}

#[test]
fn a_broadcast_override_shows_in_every_meters_status_and_han_log() {
    let mut rig = Rig::ideal(homes(3));
    let shed = HanInstruction::StartOverride {
        schedule: ScheduleNumber::new(2).unwrap(),
        action: HanAction::Off,
        minutes: HanMinutes::HOUR,
        random_delay: false,
        customer_may_override: false,
    };
    let held = shed.held_override(rig.now).unwrap();
    rig.broadcast(han(shed));
    rig.wait(Span::minutes(1));
    for meter in 0..3 {
        assert_eq!(rig.log(meter), [Occurrence::Han(HanEvent::OverrideStarted(held))]);
        assert_eq!(rig.sim().status(serial(meter)).unwrap().han_overrides, [held]);
    }
    rig.wait(Span::hours(1));
    assert_eq!(rig.status().han_overrides, []);
}

#[test]
fn a_message_waits_for_its_effective_time_and_for_power() {
    let mut rig = with_display();
    rig.tell(0, message(Some(noon() + Span::minutes(10))));
    rig.wait(noon() + Span::minutes(5) - rig.now);
    rig.outage(Span::minutes(15));
    assert!(rig.cause(Stimulus::Han(DISPLAY, DeviceUse::Acknowledge)));
    let (device, message) = (DISPLAY, 9);
    let events =
        [HanEvent::MessageDelivered { device, message }, HanEvent::MessageRead { device, message }];
    assert_eq!(rig.timed(Log::Han)[1..], events.map(|event| (1200, Occurrence::Han(event))));
}

#[test]
fn the_meter_wakes_its_esi_when_something_is_due() {
    let mut rig = with_display();
    rig.tell(0, message(Some(noon() + Span::minutes(10))));
    rig.wait(Span::hours(1));
    let delivered = HanEvent::MessageDelivered { device: DISPLAY, message: 9 };
    assert_eq!(rig.timed(Log::Han)[1], (600, Occurrence::Han(delivered)));
}

#[test]
fn a_service_check_shows_when_a_disconnected_sites_devices_were_last_seen() {
    assert_eq!(Rig::home("").check().han.unwrap().devices, []);
    let mut rig = with_display();
    assert_ne!(rig.check().han.unwrap().devices[0].link_quality, LinkQuality::UNHEARD);
    rig.tell(0, Instruction::Supply(SupplyAction::Open));
    let opened = rig.sim().take_movements()[0].time;
    rig.wait(Span::hours(1));
    let display = rig.check().han.unwrap().devices.remove(0);
    assert_eq!((display.link_quality, display.last_seen), (LinkQuality::UNHEARD, Some(opened)));
}

#[test]
fn a_device_sees_what_the_meter_measured_and_the_limit_that_it_holds() {
    let mut rig = with_display();
    rig.set("limit.network-consumed.enabled=on|limit.network-consumed.energy=20|limit.network-consumed.period=30");
    rig.cause(Stimulus::ExtraLoad { watts: 6000 });
    rig.wait(Span::minutes(2));
    let (watts, lines) = (rig.check().watts, screen(&mut rig));
    let (_, channels) = rig.read(today() - 1, today() - 1).days.remove(0);
    let yesterday: u64 = channels.iter().flat_map(ChannelDay::values).flatten().sum();
    assert!(lines.contains(&format!("power {watts} W")), "{lines:?}");
    assert!(lines.contains(&format!("{} consumed {yesterday} Wh", today() - 1)), "{lines:?}");

    let progress = |line: &String| {
        let rest = line.strip_prefix("network-consumed-limit 20000 Wh in 30 min: ")?;
        let (used, seconds) = rest.strip_suffix(" s")?.split_once(" Wh used in ")?;
        used.parse::<i64>().ok().zip(seconds.parse::<i64>().ok())
    };
    let (used, seconds) = lines.iter().find_map(progress).unwrap_or_else(|| panic!("{lines:?}"));
    assert!(
        (120..125).contains(&seconds) && (used - watts * seconds / 3600).abs() < 5,
        "{lines:?}"
    );
}
