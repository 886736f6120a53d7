//! A registered device. It follows the last orders that it heard, whether or not it still hears.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use smms_model::{
    Span, Timestamp,
    han::{
        Audience, DelayMinutes, HanAction, HanCapability, HanDevice, HanDeviceId, HanDeviceType,
        HanEvent, HanSchedule, Join, LinkQuality, Mirn, ScheduleNumber,
    },
};

use super::{
    load_control::{Override, Overrides, entry_in_force},
    memory::Memory,
    prices::Peak,
};
use crate::chance::{below, mix};

/// The fields that are skipped are in the device's memory, not the ESI's.
#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Device {
    pub(super) id: HanDeviceId,
    pub(super) device_type: HanDeviceType,
    pub(super) mirn: Option<Mirn>,
    pub(super) last_seen: Timestamp,
    /// The end of the customer's override.
    #[serde(skip)]
    pub(super) customer_until: Option<Timestamp>,
    /// Whether the ESI has been told of that override.
    #[serde(skip)]
    pub(super) customer_reported: bool,
    /// A schedule for this device comes before one for its type, then the lower number.
    #[serde(skip)]
    pub(super) orders: Vec<Order>,
    #[serde(skip)]
    pub(super) peaks: Vec<Peak>,
}

#[derive(Debug)]
pub(super) struct Order {
    number: ScheduleNumber,
    schedule: Arc<HanSchedule>,
    overridden: Option<Override>,
}

impl Device {
    pub(super) fn new(now: Timestamp, join: &Join) -> Self {
        Self {
            id: join.device,
            device_type: join.device_type,
            mirn: join.mirn,
            last_seen: now,
            customer_until: None,
            customer_reported: false,
            orders: Vec::new(),
            peaks: Vec::new(),
        }
    }

    fn capabilities(&self) -> &'static [HanCapability] {
        use HanCapability::{CustomerOverride, LoadControl, Messages, Metering, Prices, Tunnel};
        use HanDeviceType as Type;
        match self.device_type {
            Type::Display => &[Messages, Prices, Tunnel],
            Type::AirConditioner | Type::PoolPump | Type::VehicleCharger | Type::Appliance => {
                &[Prices, LoadControl, CustomerOverride, Tunnel]
            }
            Type::WaterHeater => &[LoadControl, CustomerOverride, Tunnel],
            Type::Inverter => &[LoadControl, Tunnel],
            Type::GasMeter | Type::WaterMeter | Type::ElectricityMeter => &[Metering, Tunnel],
            Type::Other => &[Tunnel],
        }
    }

    pub(super) fn can(&self, capability: HanCapability) -> bool {
        self.capabilities().contains(&capability)
    }

    /// Takes the ESI's schedules, overrides and peaks, and acknowledges those that are new.
    pub(super) fn sync(
        &mut self,
        now: Timestamp,
        memory: &Memory,
        overrides: &Overrides,
        events: &mut Vec<HanEvent>,
    ) {
        let device = self.id;
        self.last_seen = now;
        if self.can(HanCapability::LoadControl) {
            self.take_orders(memory, overrides, events);
        }
        if self.can(HanCapability::Prices) {
            let known =
                std::mem::replace(&mut self.peaks, memory.prices.peaks(memory.since()).collect());
            let new = self.peaks.iter().filter(|peak| !known.contains(peak));
            events.extend(
                new.map(|peak| HanEvent::PeakPriceAcknowledged { device, start: peak.start }),
            );
            // It goes on responding for its random delay after a peak has ended.
            let trailing =
                |it: &Peak| it.end() <= now && now < it.end() + it.price.random_delay.span();
            self.peaks.extend(known.into_iter().filter(trailing));
        }
        let overriding = self.customer_until.is_some();
        match (std::mem::replace(&mut self.customer_reported, overriding), overriding) {
            (false, true) => events.push(HanEvent::CustomerOverrideStarted(device)),
            (true, false) => events.push(HanEvent::CustomerOverrideEnded(device)),
            _ => {}
        }
    }

    fn take_orders(&mut self, memory: &Memory, overrides: &Overrides, events: &mut Vec<HanEvent>) {
        let (device, known) = (self.id, std::mem::take(&mut self.orders));
        for audience in [Audience::Device(device), Audience::Type(self.device_type)] {
            for (&number, staged) in &memory.schedules {
                let Some(schedule) = staged.current.clone().filter(|it| it.audience == audience)
                else {
                    continue;
                };
                let had = known.iter().find(|it| it.number == number).and_then(|it| it.overridden);
                let running = had.filter(|it| !it.was_ended()).map(|it| it.held);
                // It cannot be returning from an override that it never heard.
                let overridden = overrides.of(number).filter(|it| !it.was_ended() || had.is_some());
                match overridden {
                    Some(it) if it.was_ended() && running.is_some() => {
                        events.push(HanEvent::OverrideEndAcknowledged { device, schedule: number });
                    }
                    Some(it) if !it.was_ended() && running != Some(it.held) => {
                        let until = it.held.until;
                        events.push(HanEvent::OverrideAcknowledged {
                            device,
                            schedule: number,
                            until,
                        });
                    }
                    _ => {}
                }
                self.orders.push(Order { number, schedule, overridden });
            }
        }
    }

    /// Whole seconds up to `most`, and the same every time.
    fn delay(&self, luck: u64, most: DelayMinutes) -> Span {
        Span::seconds(below(mix(luck, self.id.0), u64::from(most.get()) * 60 + 1) as i64)
    }

    /// What it is told to do, and whether the customer may override that. A priority override
    /// comes first, then a critical peak, which turns it off, then a schedule.
    fn told(&self, luck: u64, now: Timestamp) -> Option<(HanAction, bool)> {
        let delay = |order: &Order| self.delay(luck, order.schedule.random_delay);
        let overridden = self.orders.iter().find_map(|order| {
            let held = order.overridden.filter(|it| it.governs(now, delay(order)))?.held;
            Some((held.action, held.customer_may_override))
        });
        let in_peak = |peak: &Peak| peak.covers(now - self.delay(luck, peak.price.random_delay));
        let responding = self.can(HanCapability::LoadControl) && self.peaks.iter().any(in_peak);
        overridden.or(responding.then_some((HanAction::Off, true))).or_else(|| {
            let entry =
                self.orders.iter().find_map(|it| entry_in_force(&it.schedule, now - delay(it)))?;
            Some((entry.action, entry.customer_may_override))
        })
    }

    /// Starts a customer override, if what the device is doing allows one (7.9.1.3.4).
    pub(super) fn take_over(&mut self, luck: u64, now: Timestamp, until: Timestamp) -> bool {
        let allowed = self.can(HanCapability::CustomerOverride)
            && self.customer_until.is_none()
            && self.told(luck, now).is_some_and(|(_, may_override)| may_override);
        if allowed {
            self.customer_until = Some(until);
        }
        allowed
    }

    /// A device that is not heard shows what it was doing when it last was.
    pub(super) fn status(&self, luck: u64, now: Timestamp, heard: bool) -> HanDevice {
        let seen = if heard { now } else { self.last_seen };
        let told = self.told(luck, seen);
        let customer_override = self.customer_reported && told.is_none_or(|(_, allowed)| allowed);
        let quality = if heard { 1 + below(mix(!luck, self.id.0), 5) as u8 } else { 0 };
        HanDevice {
            id: self.id,
            device_type: self.device_type,
            capabilities: self.capabilities().to_vec(),
            link_quality: LinkQuality::new(quality).unwrap_or(LinkQuality::UNHEARD),
            last_seen: Some(seen),
            action: told.filter(|_| !customer_override).map(|(action, _)| action),
            customer_override,
        }
    }
}
