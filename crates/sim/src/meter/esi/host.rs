//! How a meter hosts its ESI (7.9.1.1 a). It makes one only when first told something of the HAN.

use smms_model::{
    ChannelDay, Day, Flow, Occurrence, SupplyCause, Timestamp,
    han::{HanDeviceId, HanInstruction, HanStatus},
    link::Reply,
};

use super::{
    DeviceUse, Esi, Power,
    screen::{Metered, MeteredLimit},
};
use crate::{
    Movement,
    chance::Trait,
    load::is_active,
    meter::{Meter, allowance::Allowance},
    record::Record,
};

/// Enough to show a commencement date at work, within one tunnelled answer.
const DAYS_SHOWN: i32 = 3;

impl Meter {
    pub(in crate::meter) fn esi(&self) -> Option<&Esi> {
        self.activity.as_ref()?.esi.as_deref()
    }

    pub(in crate::meter) fn tell_esi(
        &mut self,
        now: Timestamp,
        (instruction, due): (&HanInstruction, Timestamp),
        record: &mut Record<Movement>,
    ) -> Reply {
        let metered = matches!(instruction, HanInstruction::Tunnel { .. }).then(|| {
            self.pass(now, record);
            self.metered(now)
        });
        match self.with_esi(now, |esi| esi.obey(now, (instruction, due), metered.as_ref())) {
            Ok(None) => Reply::Acknowledged,
            Ok(Some(finding)) => Reply::Han(Box::new(finding)),
            Err(rejection) => Reply::Rejected(rejection),
        }
    }

    pub(in crate::meter) fn use_device(
        &mut self,
        now: Timestamp,
        device: HanDeviceId,
        how: DeviceUse,
    ) -> bool {
        self.with_esi(now, |esi| esi.use_device(now, device, how))
    }

    /// Does what is due by `now`, and follows any change of supply.
    pub(in crate::meter) fn tick_esi(&mut self, now: Timestamp) {
        let power = self.han_power();
        let is_due =
            |esi: &Esi| esi.power != power || esi.next_tick().is_some_and(|time| time <= now);
        if self.esi().is_some_and(is_due) {
            self.with_esi(now, |esi| esi.set_power(now, power));
        }
    }

    pub(in crate::meter) fn han_status(&self, now: Timestamp) -> HanStatus {
        self.esi().map_or(HanStatus { radio_on: true, devices: Vec::new() }, |esi| esi.status(now))
    }

    fn with_esi<T>(&mut self, now: Timestamp, act: impl FnOnce(&mut Esi) -> T) -> T {
        let (luck, power) = (self.key.bits(Trait::Han), self.han_power());
        let esi = self.activity(now).esi.get_or_insert_with(|| Box::new(Esi::new(luck, power)));
        let result = act(esi);
        for event in esi.take_events() {
            self.log(now, Occurrence::Han(event));
        }
        result
    }

    fn han_power(&self) -> Power {
        match (self.is_powered(), self.supply().state().is_on()) {
            (false, _) => Power::Nothing,
            (true, false) => Power::Meter,
            (true, true) => Power::Premises,
        }
    }

    fn metered(&self, now: Timestamp) -> Metered {
        let (clock, measured, status) = (self.clock(now), self.measurements(now), self.status(now));
        let limit = |(cause, allowance): &(SupplyCause, Allowance)| {
            let (elapsed, used_watt_hours) = allowance.progress(now);
            let (watt_hours, period) = (allowance.terms.watt_hours, allowance.terms.period);
            MeteredLimit { cause: *cause, watt_hours, period, elapsed, used_watt_hours }
        };
        let limits = self.activity.iter().flat_map(|it| &it.controls.limits.counting);
        let consumed = |day: Day| {
            let channels = self.metering().day(day);
            let consuming = channels.iter().filter(|it| is_active(it.suffix(), Flow::Consumed));
            (day, consuming.flat_map(ChannelDay::values).flatten().sum())
        };
        let days = (1..=DAYS_SHOWN).rev().map(|back| clock.day() - back);
        Metered {
            clock,
            watts: measured.watts,
            decivolts: measured.decivolts,
            supply: status.supply,
            switches: status.switches,
            totals: self.metering().registers(self.metering_time(now)).1,
            limits: limits.map(limit).collect(),
            days: days.filter(|day| self.installed <= *day).map(consumed).collect(),
        }
    }
}
