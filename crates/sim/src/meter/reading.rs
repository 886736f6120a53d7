//! What a meter answers to a read (7.2) and to a service check (7.12).

use smms_model::{
    ChannelDay, Configuration, Day, DayRange, Instruction, Measurements, Suffix, Timestamp,
    link::{Readings, Rejection, Reply, RosterMeter},
};

use super::{
    Meter,
    history::{Metering, UNTOUCHED},
    settings::DAYS_HELD,
};
use crate::{
    chance::{MeterKey, Trait, below, mix},
    replay::Replay,
};

/// Tenths of a volt. Sites sit a little above the nominal 230 V, and wander by the minute.
const LOWEST_DECIVOLTS: u64 = 2300;
const SITE_DECIVOLTS: u64 = 120;
const WANDER_DECIVOLTS: u64 = 50;

/// The channels that a meter measures on `day` under this seed, if nothing is ever switched and
/// its spec never changes. They are the meter's own values, with no CT ratio applied. The day's
/// age does not matter; before the meter was installed there are none.
pub fn meter_day(seed: u64, meter: &RosterMeter, day: Day) -> Vec<ChannelDay> {
    if day < meter.installed {
        return Vec::new();
    }
    let key = MeterKey::new(seed, meter.serial);
    Metering { key, installed: meter.installed, spec: &meter.spec, history: &UNTOUCHED }.day(day)
}

impl Meter {
    pub(super) fn metering(&self) -> Metering<'_> {
        let history = self.activity.as_ref().map_or(&UNTOUCHED, |activity| &activity.history);
        Metering { key: self.key, installed: self.installed, spec: &self.spec, history }
    }

    fn oldest_day(&self, now: Timestamp) -> Day {
        self.installed.max(self.metering_time(now).day() - DAYS_HELD)
    }

    /// The days that it holds among those asked for.
    pub(crate) fn days(
        &self,
        now: Timestamp,
        asked: DayRange,
        replay: Option<&Replay>,
    ) -> Vec<(Day, Vec<ChannelDay>)> {
        let oldest = if replay.is_some() { Day::MIN } else { self.oldest_day(now) };
        let held = DayRange::new(oldest, self.clock(now).day() - 1);
        let Some(days) = held.and_then(|held| held.overlap(asked)) else { return Vec::new() };
        match replay {
            Some(replay) => replay.days(days).take(Instruction::MAX_READ_DAYS as usize).collect(),
            None => days.days().map(|day| (day, self.metering().day(day))).collect(),
        }
    }

    pub(crate) fn read(
        &mut self,
        now: Timestamp,
        (asked, suffix, registers, _): (DayRange, Option<Suffix>, bool, bool),
        replay: Option<&Replay>,
    ) -> Reply {
        let has = |suffix| {
            self.spec.suffixes().contains(&suffix)
                || replay.is_some_and(|it| it.has_channel(suffix))
        };
        if !suffix.is_none_or(has) {
            return Reply::Rejected(Rejection::NotSupported);
        }
        self.settle(now);
        let (today, time) = (self.clock(now).day(), self.metering_time(now));
        let mut readings = Readings { days: self.days(now, asked, replay), ..Readings::default() };
        if let Some(replay) = replay {
            readings.gone = replay.gone(asked, today - 1);
            readings
                .registers
                .extend(registers.then(|| replay.registers(today - 1)).into_iter().flatten());
        } else {
            let gone = DayRange::new(Day::MIN, self.oldest_day(now).min(today) - 1);
            readings.gone.extend(gone.filter(|gone| gone.overlap(asked).is_some()));
            readings
                .registers
                .extend(registers.then(|| self.metering().registers(time)).into_iter().flatten());
        }
        if let Some(suffix) = suffix {
            for (_, channels) in &mut readings.days {
                channels.retain(|channel| channel.suffix() == suffix);
            }
            readings.registers.retain(|register| register.suffix == suffix);
        }
        Reply::Readings(readings)
    }

    /// Keeps the history, and the work of a read, within the days held.
    pub(super) fn settle(&mut self, now: Timestamp) {
        let yesterday = self.metering_time(now).day() - 1;
        let openings = self.metering().to_settle(self.oldest_day(now), yesterday);
        if let Some((activity, openings)) = self.activity.as_mut().zip(openings) {
            activity.history.settle(openings);
        }
    }

    /// The voltage is on the network's side, so it is there when the supply is off.
    pub(super) fn measurements(&self, now: Timestamp) -> Measurements {
        let (site, minute) = (self.key.bits(Trait::Voltage), now.as_millis() as u64 / 60_000);
        let decivolts = |phase: usize| {
            let wander = below(mix(mix(site, phase as u64), minute), WANDER_DECIVOLTS);
            (LOWEST_DECIVOLTS + below(site, SITE_DECIVOLTS) + wander) as u32
        };
        let configuration = self.spec.configuration();
        let elements = self.metering().watts(self.metering_time(now));
        let two_elements = configuration == Configuration::SinglePhaseTwoElement;
        Measurements {
            decivolts: (0..configuration.phases()).map(decivolts).collect(),
            watts: elements.iter().sum(),
            element_watts: if two_elements { elements.into() } else { Vec::new() },
            han: None,
        }
    }
}
