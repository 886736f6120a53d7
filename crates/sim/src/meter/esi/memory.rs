//! What an ESI stores, and so what is saved and restored (7.9.1.7 b).

use std::{collections::BTreeMap, sync::Arc};

use serde::{Deserialize, Serialize};
use smms_model::{
    Day, Timestamp,
    han::{
        EsiState, FutureChange, GramsPerKwh, HanEvent, HanMinutes, HanSchedule, LocalOffset,
        ScheduleNumber,
    },
    link::Rejection,
};

use super::{device::Device, mailboxes::Mailboxes, prices::Prices, staged::Staged};
use crate::chance::mix;

/// Goes into a saved state's check, so that a state of another layout is refused.
const LAYOUT: u64 = 1;

#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Memory {
    pub(super) radio_on: bool,
    pub(super) devices: Vec<Device>,
    pub(super) offset: Staged<LocalOffset>,
    pub(super) schedules: BTreeMap<ScheduleNumber, Staged<Option<Arc<HanSchedule>>>>,
    pub(super) customer_override: HanMinutes,
    pub(super) mailboxes: Mailboxes,
    pub(super) greenhouse: Option<GramsPerKwh>,
    pub(super) prices: Prices,
    pub(super) commencement: Option<Day>,
}

impl Default for Memory {
    fn default() -> Self {
        Self {
            radio_on: true,
            devices: Vec::new(),
            offset: Staged::new(LocalOffset::AEST),
            schedules: BTreeMap::new(),
            customer_override: HanMinutes::HOUR,
            mailboxes: Mailboxes::default(),
            greenhouse: None,
            prices: Prices::default(),
            commencement: None,
        }
    }
}

fn check(bytes: &[u8]) -> [u8; 8] {
    bytes.iter().fold(LAYOUT, |sum, byte| mix(sum, (*byte).into())).to_be_bytes()
}

impl Memory {
    /// Devices get nothing that was stored before this time (7.9.1.1 i).
    pub(super) fn since(&self) -> Timestamp {
        self.commencement.map_or(Timestamp::MIN, Day::start)
    }

    /// Puts in force what has reached its effective time.
    pub(super) fn promote(&mut self, now: Timestamp, events: &mut Vec<HanEvent>) {
        self.offset.promote(now);
        for schedule in self.schedules.values_mut() {
            schedule.promote(now);
        }
        if self.prices.promote(now) {
            events.push(HanEvent::TariffChanged);
        }
    }

    pub(super) fn future_changes(&self) -> impl Iterator<Item = (Timestamp, FutureChange)> {
        let offset = self.offset.future().map(|(time, it)| (*time, FutureChange::LocalTime(*it)));
        let schedules = self.schedules.iter().filter_map(|(number, staged)| {
            staged.future().map(|(time, _)| (*time, FutureChange::Schedule(*number)))
        });
        offset.into_iter().chain(schedules).chain(self.prices.future_change())
    }

    /// Schedules belong to the network, and stay (7.9.1.1 i iii).
    pub(super) fn clear(&mut self, remove_devices: bool, events: &mut Vec<HanEvent>) {
        self.mailboxes = Mailboxes::default();
        self.greenhouse = None;
        if !std::mem::take(&mut self.prices).same_tariffs(&Prices::default()) {
            events.push(HanEvent::TariffChanged);
        }
        self.devices.retain(|device| !remove_devices || device.device_type.is_meter());
        for device in &mut self.devices {
            device.customer_until = None;
        }
    }

    pub(super) fn save(&self) -> Result<EsiState, Rejection> {
        let mut bytes = postcard::to_stdvec(self).map_err(|_| Rejection::Failed)?;
        bytes.extend(check(&bytes));
        EsiState::new(&bytes).map_err(|_| Rejection::Failed)
    }

    pub(super) fn restore(
        &mut self,
        state: &EsiState,
        events: &mut Vec<HanEvent>,
    ) -> Result<(), Rejection> {
        let whole = state.bytes().split_last_chunk().filter(|(bytes, sum)| check(bytes) == **sum);
        let saved = whole.and_then(|(bytes, _)| postcard::from_bytes::<Self>(bytes).ok());
        let before = std::mem::replace(self, saved.ok_or(Rejection::Failed)?);
        // An old state must not show the last customer's data to the present one.
        self.commencement = self.commencement.max(before.commencement);
        if !self.prices.same_tariffs(&before.prices) {
            events.push(HanEvent::TariffChanged);
        }
        // What is in a device's own memory is still there.
        for known in before.devices {
            let same = |it: &&mut Device| (it.id, it.device_type) == (known.id, known.device_type);
            if let Some(device) = self.devices.iter_mut().find(same) {
                *device = Device { mirn: device.mirn, ..known };
            }
        }
        Ok(())
    }
}
