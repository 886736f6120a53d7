//! A meter's energy services interface (ESI), and the devices on its home area network (7.9).
//!
//! What a device is doing is worked out when somebody asks. So the ESI needs a timer only for
//! what it must log or hand over later, and none for an override.

mod device;
mod host;
mod load_control;
mod mailboxes;
mod memory;
mod prices;
mod screen;
mod staged;
#[cfg(test)]
mod tests;
mod utilities;

use std::sync::Arc;

use device::Device;
use load_control::Overrides;
use memory::Memory;
use screen::Metered;
use smms_model::{
    Timestamp,
    han::{
        FutureChange, HanCapability, HanDeviceId, HanEvent, HanFinding, HanInstruction, HanReport,
        HanStatus, HeldHanOverride, Join, MAX_DEVICES, MAX_UTILITY_METERS, TunnelPayload,
    },
    link::Rejection,
};

/// What a customer does to a device.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DeviceUse {
    /// Acknowledges the first unread message on it.
    Acknowledge,
    /// Takes it off its schedule (7.9.1.3.4).
    StartOverride,
    EndOverride,
    /// Carries it out of the radio's range.
    TakeAway,
    BringBack,
}

/// What has power.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Power {
    Nothing,
    /// The supply contactor is open.
    Meter,
    Premises,
}

#[derive(Debug)]
pub(super) struct Esi {
    /// Chooses the link qualities, the random delays and the customer's habits.
    luck: u64,
    memory: Memory,
    /// Outside the memory, so that restoring a state cannot undo a later command (promise 4).
    overrides: Overrides,
    power: Power,
    away: Vec<HanDeviceId>,
    /// Everything that was due by this time has been done.
    caught_up: Timestamp,
    events: Vec<HanEvent>,
}

impl Esi {
    fn new(luck: u64, power: Power) -> Self {
        Self {
            luck,
            memory: Memory::default(),
            overrides: Overrides::default(),
            power,
            away: Vec::new(),
            caught_up: Timestamp::MIN,
            events: Vec::new(),
        }
    }

    /// Only a tunnel needs `metered`.
    fn obey(
        &mut self,
        now: Timestamp,
        (instruction, due): (&HanInstruction, Timestamp),
        metered: Option<&Metered>,
    ) -> Result<Option<HanFinding>, Rejection> {
        self.tick(now);
        let (memory, events) = (&mut self.memory, &mut self.events);
        match instruction {
            HanInstruction::Join(join) => self.join(now, join)?,
            HanInstruction::Remove(id) => memory.devices.retain(|device| device.id != *id),
            HanInstruction::SetRadio { on } => memory.radio_on = *on,
            HanInstruction::SetLocalTime { offset, effective } => {
                memory.offset.set(now, *offset, *effective);
            }
            HanInstruction::SetSchedule { number, schedule, effective } => {
                let staged = memory.schedules.entry(*number).or_default();
                staged.set(now, schedule.clone().map(Arc::new), *effective);
            }
            HanInstruction::StartOverride { random_delay, .. } => {
                let held = instruction.held_override(due).ok_or(Rejection::Failed)?;
                if self.overrides.start(now.max(due), held, *random_delay) {
                    events.push(HanEvent::OverrideStarted(held));
                }
            }
            HanInstruction::EndOverride { schedule, load_return } => {
                if self.overrides.end(now, *schedule, *load_return) {
                    events.push(HanEvent::OverrideEnded(*schedule));
                }
            }
            HanInstruction::SetCustomerOverride(minutes) => memory.customer_override = *minutes,
            HanInstruction::Message(message) => memory.mailboxes.store(now, message)?,
            HanInstruction::SetGreenhouse(grams) => memory.greenhouse = Some(*grams),
            HanInstruction::SetTariff { tariff, effective } => {
                if memory.prices.set_tariff(now, tariff, *effective) {
                    events.push(HanEvent::TariffChanged);
                }
            }
            HanInstruction::PeakPrice(peak) => memory.prices.add_peak(now, *peak, due)?,
            HanInstruction::SetCommencement(day) => memory.commencement = Some(*day),
            HanInstruction::Clear { commencement, remove_devices } => {
                memory.commencement = commencement.or(memory.commencement);
                memory.clear(*remove_devices, events);
            }
            HanInstruction::Restore(state) => {
                memory.restore(state.as_ref().ok_or(Rejection::Failed)?, events)?;
            }
            HanInstruction::Tunnel { device, payload } => {
                return self.tunnel(now, *device, payload, metered).map(Some);
            }
            HanInstruction::Save => return Ok(Some(HanFinding::SavedState(memory.save()?))),
            HanInstruction::ReadStatus => {
                return Ok(Some(HanFinding::Status(Box::new(self.report(now)))));
            }
            HanInstruction::ReadUtilities => {
                let mirrored = memory.devices.iter().filter(|it| it.device_type.is_mirrored());
                return Ok(Some(HanFinding::Utilities(mirrored.map(utilities::mirror).collect())));
            }
        }
        self.tick(now);
        Ok(None)
    }

    /// Returns whether it had any effect.
    fn use_device(&mut self, now: Timestamp, id: HanDeviceId, how: DeviceUse) -> bool {
        self.tick(now);
        let (was_away, luck) = (self.away.contains(&id), self.luck);
        let heard = self.heard(id).map(|device| device.can(HanCapability::Messages));
        let (since, lasts) = (self.memory.since(), self.memory.customer_override.span());
        let device = self.memory.devices.iter_mut().find(|device| device.id == id);
        let applied = match how {
            DeviceUse::Acknowledge => {
                heard == Some(true)
                    && self.memory.mailboxes.read_first(now, since, id, &mut self.events)
            }
            DeviceUse::StartOverride => {
                device.is_some_and(|it| it.take_over(luck, now, now + lasts))
            }
            DeviceUse::EndOverride => device.is_some_and(|it| it.customer_until.take().is_some()),
            DeviceUse::TakeAway => {
                self.away.extend((!was_away).then_some(id));
                !was_away
            }
            DeviceUse::BringBack => {
                self.away.retain(|away| *away != id);
                was_away
            }
        };
        self.tick(now);
        applied
    }

    fn set_power(&mut self, now: Timestamp, power: Power) {
        self.tick(now);
        self.power = power;
        self.tick(now);
    }

    /// Does what is due by `now`, and brings every device that can hear up to date.
    fn tick(&mut self, now: Timestamp) {
        if self.power == Power::Nothing {
            return;
        }
        self.caught_up = now;
        self.overrides.forget_finished(now);
        self.memory.promote(now, &mut self.events);
        let mut devices = std::mem::take(&mut self.memory.devices);
        let mut display = None;
        for device in &mut devices {
            device.customer_until.take_if(|until| *until <= now);
            if self.hears(device) {
                device.sync(now, &self.memory, &self.overrides, &mut self.events);
                display = display.or(device.can(HanCapability::Messages).then_some(device.id));
            }
        }
        self.memory.devices = devices;
        if let Some(display) = display {
            let since = self.memory.since();
            self.memory.mailboxes.hand_over(now, since, (display, self.luck), &mut self.events);
        }
    }

    pub(super) fn next_tick(&self) -> Option<Timestamp> {
        let customers = self.memory.devices.iter().filter_map(|device| device.customer_until);
        let changes = self.memory.future_changes().map(|(time, _)| time);
        let times = customers.chain(changes).chain(self.memory.mailboxes.times());
        times.filter(|time| *time > self.caught_up && self.power != Power::Nothing).min()
    }

    /// What it has to log, oldest first.
    fn take_events(&mut self) -> Vec<HanEvent> {
        std::mem::take(&mut self.events)
    }

    pub(super) fn held_overrides(&self, now: Timestamp) -> Vec<HeldHanOverride> {
        self.overrides.held(now).collect()
    }

    fn status(&self, now: Timestamp) -> HanStatus {
        let status = |device: &Device| device.status(self.luck, now, self.hears(device));
        HanStatus {
            radio_on: self.memory.radio_on,
            devices: self.memory.devices.iter().map(status).collect(),
        }
    }

    fn report(&self, now: Timestamp) -> HanReport {
        let (memory, since) = (&self.memory, self.memory.since());
        let in_force = memory.schedules.iter().filter(|(_, staged)| staged.current.is_some());
        let mut future_changes: Vec<(Timestamp, FutureChange)> = memory.future_changes().collect();
        future_changes.sort_by_key(|(time, _)| *time);
        HanReport {
            network: self.status(now),
            offset: memory.offset.current,
            commencement: memory.commencement,
            customer_override: memory.customer_override,
            greenhouse: memory.greenhouse,
            schedules: in_force.map(|(number, _)| *number).collect(),
            overrides: self.held_overrides(now),
            tariff: memory.prices.tariff(since).map(|tariff| tariff.name.clone()),
            price: memory.prices.price(now, since),
            peak_prices: memory.prices.peaks(since).map(|peak| peak.price).collect(),
            future_changes,
            messages: memory.mailboxes.held(since),
        }
    }

    /// Gas and water meters run on batteries.
    fn hears(&self, device: &Device) -> bool {
        let powered = self.power == Power::Premises || device.device_type.is_mirrored();
        self.memory.radio_on && powered && !self.away.contains(&device.id)
    }

    fn heard(&self, id: HanDeviceId) -> Option<&Device> {
        self.memory.devices.iter().find(|device| device.id == id && self.hears(device))
    }

    /// A simulated device knows any install code that ends in the right check (7.9.1.1 b).
    fn join(&mut self, now: Timestamp, join: &Join) -> Result<(), Rejection> {
        let device = Device::new(now, join);
        let proven = join.install_code.as_ref().is_some_and(|code| code.has_zigbee_check());
        let mut registered = self.memory.devices.iter_mut();
        if let Some(known) =
            registered.find(|it| (it.id, it.device_type) == (device.id, device.device_type))
            && proven
        {
            known.mirn = join.mirn.or(known.mirn);
            return Ok(());
        }
        let devices = &self.memory.devices;
        let mirrored =
            devices.iter().chain([&device]).filter(|it| it.device_type.is_mirrored()).count();
        let room = devices.len() < MAX_DEVICES && mirrored <= MAX_UTILITY_METERS;
        if !proven || !room || !self.hears(&device) || devices.iter().any(|it| it.id == device.id) {
            self.events.push(HanEvent::JoinFailed(device.id));
            return Err(Rejection::Failed);
        }
        self.events.push(HanEvent::Joined(device.id));
        self.memory.devices.push(device);
        Ok(())
    }

    /// Simulated devices speak a toy protocol. They answer `screen` with what they can learn from
    /// the ESI, and echo anything else.
    fn tunnel(
        &self,
        now: Timestamp,
        device: HanDeviceId,
        payload: &TunnelPayload,
        metered: Option<&Metered>,
    ) -> Result<HanFinding, Rejection> {
        self.heard(device).ok_or(Rejection::Failed)?;
        let payload = match metered {
            Some(metered) if payload.bytes() == screen::REQUEST => {
                let text = screen::text(now, &self.memory, metered);
                let fits = text.floor_char_boundary(TunnelPayload::MAX_BYTES);
                TunnelPayload::new(&text.as_bytes()[..fits]).map_err(|_| Rejection::Failed)?
            }
            _ => payload.clone(),
        };
        Ok(HanFinding::Tunnel { device, payload })
    }
}
