//! When a meter is installed, and when it is cut off from its point.

use std::ops::Range;

use smms_model::{
    PointName, Serial, Timestamp,
    link::{Notice, NoticeKind},
};

use crate::{
    Simulator,
    agenda::Event,
    chance::MeterKey,
    meter::software::Software,
    notices::{Sender, Sending},
    reach::Reach,
};

impl Simulator {
    /// Installs a meter now, and it reports that (7.15.1 a). A meter on a roster starts work
    /// ahead of its installed day, where the roster has it. Any other reports through `point`,
    /// and works as soon as a roster lists it.
    pub fn install(&mut self, serial: Serial, point: &PointName) {
        if let Some(&number) = self.meter_numbers.get(&serial) {
            return self.start_work(number);
        }
        self.faults.entry(serial).or_default().installed = true;
        let kind = NoticeKind::Installed(Software::default().versions());
        let notice = Notice { serial, meter_time: self.now, clock_offset_ms: 0, kind, repeats: 0 };
        let sender = Sender::Stranger(self.point_number(point));
        self.try_sending(Sending::new(sender, notice, self.now));
    }

    /// The stretches of `from..to` in which nothing could get through to a meter, in order: it
    /// was dead, in an outage of the network, silenced, without supply, on no roster or not yet
    /// installed. Asking changes nothing in the run.
    pub fn unreachable_spells(
        &self,
        serial: Serial,
        from: Timestamp,
        to: Timestamp,
    ) -> Vec<Range<Timestamp>> {
        let mut spells = Vec::new();
        match self.meter_numbers.get(&serial) {
            Some(number) => {
                let (key, seen) = (
                    MeterKey::new(self.seed, serial),
                    self.meters[*number as usize].meter.first_seen,
                );
                spells.push(Timestamp::MIN..seen);
                spells.extend(Reach::new(key, &self.network, seen, true).spells(&self.network, to));
                spells.extend(self.cut_off.get(number).into_iter().flatten().cloned());
            }
            None => spells.push(from..to),
        }
        spells.iter_mut().for_each(|it| *it = it.start.max(from)..it.end.min(to));
        spells.retain(|it| !it.is_empty());
        spells.sort_by_key(|it| it.start);
        spells.dedup_by(|later, earlier| {
            let joins = later.start <= earlier.end;
            earlier.end = if joins { earlier.end.max(later.end) } else { earlier.end };
            joins
        });
        spells
    }

    /// Whether one of [`Simulator::unreachable_spells`] covers all of `from..to`.
    pub fn was_unreachable(&self, serial: Serial, from: Timestamp, to: Timestamp) -> bool {
        self.unreachable_spells(serial, from, to).first() == Some(&(from..to))
    }

    /// Installs the meter if its day has come, and otherwise waits for that.
    pub(crate) fn await_installation(&mut self, number: u32) {
        let it = &self.meters[number as usize];
        let time = it.meter.installed.start();
        if it.reach.is_installed {
            return;
        }
        if time <= self.now {
            self.start_work(number);
        } else if self.awaited.insert(number, time) != Some(time) {
            self.agenda.plan(time, Event::InstalledDay(number));
        }
    }

    pub(crate) fn start_work(&mut self, number: u32) {
        self.awaited.remove(&number);
        let it = &mut self.meters[number as usize];
        it.reach.is_installed = true;
        it.meter.installed = it.meter.installed.min(self.now.day());
        it.meter.notify(self.now, NoticeKind::Installed(it.software.versions()));
        self.review(number);
        self.follow_up(number);
        self.inflict_all(number);
    }

    pub(crate) fn is_silent(&self, number: u32) -> bool {
        self.faults.get(&self.meters[number as usize].meter.serial).is_some_and(|it| it.silent)
    }

    /// Whether only the network's own trouble can keep the meter from its point.
    pub(crate) fn is_in_touch(&self, number: u32) -> bool {
        !self.meters[number as usize].reach.is_cut_off
    }

    /// Call it after anything that may cut a meter off, or end that.
    pub(crate) fn review(&mut self, number: u32) {
        let silent = self.is_silent(number);
        let it = &mut self.meters[number as usize];
        let is_cut_off =
            silent || !it.reach.is_installed || it.point.is_none() || !it.meter.is_powered();
        if std::mem::replace(&mut it.reach.is_cut_off, is_cut_off) == is_cut_off {
            return;
        }
        let spells = self.cut_off.entry(number).or_default();
        if is_cut_off {
            spells.push(self.now..Timestamp::MAX);
        } else if let Some(spell) = spells.last_mut() {
            spell.end = self.now;
            self.release_held(number);
        }
    }
}
