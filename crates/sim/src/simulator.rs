//! The fleet of meters, and what a caller can do to them from outside the network.

use std::{collections::VecDeque, ops::Range, sync::Arc};

use rustc_hash::{FxHashMap, FxHashSet};
use smms_collector::Driver;
use smms_model::{
    ChannelDay, Component, Day, DayRange, EventKinds, GroupId, PointName, Serial, Spec, Status,
    Timestamp, Versions,
    link::{Capacity, Notice, Order, Report, RosterMeter},
};

use crate::{
    Happening, Movement, Network, Receipt, Stimulus,
    agenda::{Agenda, Event},
    chance::{Dice, MeterKey},
    faults::Scheduled,
    meter::{
        Meter,
        software::{Library, Software},
    },
    notices::Sending,
    reach::{Reach, Trouble},
    record::Record,
    replay::Replay,
};

/// A meter, and where it stands in the network.
#[derive(Debug)]
pub(crate) struct Installation {
    pub(crate) meter: Meter,
    pub(crate) software: Software,
    pub(crate) reach: Reach,
    /// `None` once it is on no roster.
    pub(crate) point: Option<u32>,
    /// When its tick is on the agenda. An idle meter has none.
    pub(crate) timer: Option<Timestamp>,
}

#[derive(Debug)]
pub(crate) struct Point {
    pub(crate) name: PointName,
    pub(crate) has_roster: bool,
    pub(crate) meters: Vec<u32>,
    pub(crate) slots_in_use: u32,
    /// When one of its meters last changed its groups.
    pub(crate) regrouped: Option<Timestamp>,
}

/// Meters on a network. It takes rosters and orders as a [`Driver`], and its time is the latest
/// that it was given there. The same seed and calls give the same results.
#[derive(Debug)]
pub struct Simulator {
    pub(crate) network: Network,
    pub(crate) seed: u64,
    pub(crate) now: Timestamp,
    pub(crate) dice: Dice,
    /// Apart, so that notices do not change the luck of exchanges.
    pub(crate) notice_dice: Dice,
    pub(crate) agenda: Agenda,
    pub(crate) reports: VecDeque<Report>,
    /// With the points that heard them.
    pub(crate) notices: VecDeque<(u32, Notice)>,
    pub(crate) images: Library,
    pub(crate) points: Vec<Point>,
    pub(crate) meters: Vec<Installation>,
    // These maps and sets are only looked up, never walked, so their order affects nothing.
    point_numbers: FxHashMap<PointName, u32>,
    pub(crate) meter_numbers: FxHashMap<Serial, u32>,
    /// A fleet has few kinds of meter, and few sets of groups.
    specs: FxHashSet<Arc<Spec>>,
    group_sets: FxHashSet<Arc<[GroupId]>>,
    /// By serial, so that they can be set before the meter is on a roster.
    pub(crate) faults: FxHashMap<Serial, Trouble>,
    pub(crate) replays: FxHashMap<Serial, Replay>,
    /// When each meter that is not yet installed will be.
    pub(crate) awaited: FxHashMap<u32, Timestamp>,
    /// When each meter has been cut off, and the notices that it holds meanwhile.
    pub(crate) cut_off: FxHashMap<u32, Vec<Range<Timestamp>>>,
    pub(crate) held: FxHashMap<u32, Vec<Sending>>,
    pub(crate) scheduled: Vec<Scheduled>,
    pub(crate) recorded_kinds: EventKinds,
    pub(crate) events: Vec<Happening>,
    pub(crate) movements: Record<Movement>,
    pub(crate) receipts: Record<Receipt>,
}

impl Simulator {
    pub fn new(network: Network, seed: u64) -> Self {
        Self {
            network,
            seed,
            now: Timestamp::MIN,
            dice: Dice::new(seed),
            notice_dice: Dice::new(!seed),
            agenda: Agenda::default(),
            reports: VecDeque::new(),
            notices: VecDeque::new(),
            images: Library::default(),
            points: Vec::new(),
            meters: Vec::new(),
            point_numbers: FxHashMap::default(),
            meter_numbers: FxHashMap::default(),
            specs: FxHashSet::default(),
            group_sets: FxHashSet::default(),
            faults: FxHashMap::default(),
            replays: FxHashMap::default(),
            awaited: FxHashMap::default(),
            cut_off: FxHashMap::default(),
            held: FxHashMap::default(),
            scheduled: Vec::new(),
            recorded_kinds: EventKinds::default(),
            events: Vec::new(),
            movements: Record::OFF,
            receipts: Record::OFF,
        }
    }

    pub const fn network(&self) -> &Network {
        &self.network
    }

    /// How many meters it has seen on a roster.
    pub fn meter_count(&self) -> usize {
        self.meters.len()
    }

    /// Where a meter's contactors and relays stand. `None` if it has been on no roster.
    pub fn status(&self, serial: Serial) -> Option<Status> {
        self.meter(serial).map(|meter| meter.status(self.now))
    }

    /// The groups whose broadcasts a meter obeys.
    pub fn groups(&self, serial: Serial) -> Option<&[GroupId]> {
        self.meter(serial).map(|meter| &*meter.groups)
    }

    /// What each of a meter's components runs.
    pub fn versions(&self, serial: Serial) -> Option<Versions> {
        Some(self.meters[*self.meter_numbers.get(&serial)? as usize].software.versions())
    }

    /// What a read of this day would return now, after all that was switched.
    pub fn held_day(&self, serial: Serial, day: Day) -> Option<Vec<ChannelDay>> {
        let replay = self.replays.get(&serial);
        let mut days = self.meter(serial)?.days(self.now, DayRange::single(day), replay);
        days.pop().map(|(_, channels)| channels)
    }

    /// Makes a meter hold these channels for a day, in place of any with the same suffixes. From
    /// then on it holds only loaded days, of any age, and its other finished days are gone.
    pub fn load_days(&mut self, serial: Serial, day: Day, channels: Vec<ChannelDay>) {
        self.replays.entry(serial).or_default().load(day, channels);
    }

    /// Exchanges and broadcasts under way.
    pub fn slots_in_use(&self) -> u32 {
        self.points.iter().map(|point| point.slots_in_use).sum()
    }

    /// The customer presses the button. Returns whether the meter was armed, and so closed.
    pub fn press_button(&mut self, serial: Serial) -> bool {
        self.stimulate(serial, Stimulus::SupplyButton)
    }

    /// Makes something happen at a meter now. Returns whether the meter took notice.
    pub fn stimulate(&mut self, serial: Serial, stimulus: Stimulus) -> bool {
        let Some(&number) = self.meter_numbers.get(&serial) else { return false };
        let it = &mut self.meters[number as usize];
        let was_powered = it.meter.is_powered();
        let noticed =
            it.reach.is_installed && it.meter.stimulate(self.now, stimulus, &mut self.movements);
        if !was_powered && it.meter.is_powered() {
            for (time, component) in it.software.power_up(self.now) {
                self.agenda.plan(time, Event::Loaded(number, component));
            }
        }
        self.review(number);
        self.follow_up(number);
        noticed
    }

    /// A silent meter hears neither exchanges nor broadcasts, and its notices do not get through.
    pub fn set_silent(&mut self, serial: Serial, silent: bool) {
        self.faults.entry(serial).or_default().silent = silent;
        if let Some(&number) = self.meter_numbers.get(&serial) {
            self.review(number);
        }
    }

    /// Each of the meter's answers comes twice.
    pub(crate) fn set_doubled_answers(&mut self, serial: Serial, doubled: bool) {
        self.faults.entry(serial).or_default().doubles_answers = doubled;
    }

    /// No new image runs on this component of the meter: it falls back to what it had.
    pub fn set_falls_back(&mut self, serial: Serial, component: Component, falls_back: bool) {
        self.faults.entry(serial).or_default().falls_back[component as usize] = falls_back;
    }

    /// The meter's next `count` exchanges never reach it. Broadcasts still do.
    pub fn lose_requests(&mut self, serial: Serial, count: u32) {
        self.faults.entry(serial).or_default().requests_to_lose = count;
    }

    /// The next `count` exchanges that reach the meter are carried out, and their answers lost.
    pub fn lose_answers(&mut self, serial: Serial, count: u32) {
        self.faults.entry(serial).or_default().answers_to_lose = count;
    }

    /// Puts the meter's clock this far ahead of the true time, and stops its drift.
    pub fn set_clock_offset(&mut self, serial: Serial, offset_ms: i32) {
        match self.meter_numbers.get(&serial) {
            Some(&number) => {
                let meter = &mut self.meters[number as usize].meter;
                meter.set_clock_offset(self.now, offset_ms, &mut self.movements);
                self.follow_up(number);
            }
            None => self.faults.entry(serial).or_default().clock_offset_ms = Some(offset_ms),
        }
    }

    /// Starts or stops keeping each movement of a switch. It starts off.
    pub fn record_movements(&mut self, on: bool) {
        self.movements.turn(on);
    }

    /// The movements since the last call, oldest first.
    pub fn take_movements(&mut self) -> Vec<Movement> {
        self.movements.take()
    }

    /// Starts or stops keeping each instruction that reaches a meter. It starts off.
    pub fn record_receipts(&mut self, on: bool) {
        self.receipts.turn(on);
    }

    /// The receipts since the last call, oldest first.
    pub fn take_receipts(&mut self) -> Vec<Receipt> {
        self.receipts.take()
    }

    /// From now on, keeps each event of these kinds. It starts with none.
    pub fn record_events(&mut self, kinds: EventKinds) {
        self.recorded_kinds = kinds;
    }

    /// The events since the last call, oldest first.
    pub fn take_events(&mut self) -> Vec<Happening> {
        std::mem::take(&mut self.events)
    }

    fn meter(&self, serial: Serial) -> Option<&Meter> {
        self.meter_numbers.get(&serial).map(|&number| &self.meters[number as usize].meter)
    }

    pub(crate) fn point_number(&mut self, name: &PointName) -> u32 {
        self.point_numbers.get(name).copied().unwrap_or_else(|| {
            let number = self.points.len() as u32;
            self.points.push(Point {
                regrouped: None,
                name: name.clone(),
                has_roster: false,
                meters: Vec::new(),
                slots_in_use: 0,
            });
            self.point_numbers.insert(name.clone(), number);
            number
        })
    }

    /// Finds or makes the meter, and returns its number. A point's first roster says nothing of
    /// which meters are new.
    fn enrol(&mut self, mut listed: RosterMeter, is_first_roster: bool) -> u32 {
        match self.specs.get(&listed.spec) {
            Some(shared) => listed.spec = Arc::clone(shared),
            None => _ = self.specs.insert(Arc::clone(&listed.spec)),
        }
        if let Some(&number) = self.meter_numbers.get(&listed.serial) {
            self.meters[number as usize].meter.relist(self.now, listed, &mut self.movements);
            return number;
        }
        let groups = self.group_sets.get(listed.groups.as_slice()).cloned().unwrap_or_else(|| {
            let groups = Arc::from(listed.groups.as_slice());
            self.group_sets.insert(Arc::clone(&groups));
            groups
        });
        let (key, number) = (MeterKey::new(self.seed, listed.serial), self.meters.len() as u32);
        let trouble = self.faults.get(&listed.serial);
        let (offset, today) = (trouble.and_then(|it| it.clock_offset_ms), self.now.day());
        let came_first = trouble.is_some_and(|it| it.installed);
        let is_installed = came_first
            || listed.installed < today
            || (listed.installed == today && is_first_roster);
        if came_first {
            listed.installed = listed.installed.min(today);
        }
        self.meter_numbers.insert(listed.serial, number);
        self.meters.push(Installation {
            meter: Meter::new(key, self.now, listed, groups, offset),
            reach: Reach::new(key, &self.network, self.now, is_installed),
            software: Software::default(),
            point: None,
            timer: None,
        });
        number
    }
}

impl Driver for Simulator {
    fn capacity(&self, _: &PointName) -> Option<Capacity> {
        Some(self.network.capacity())
    }

    fn set_roster(&mut self, now: Timestamp, point: &PointName, meters: Vec<RosterMeter>) {
        self.advance(now);
        let point = self.point_number(point);
        let is_first = !std::mem::replace(&mut self.points[point as usize].has_roster, true);
        let former = std::mem::take(&mut self.points[point as usize].meters);
        for &number in &former {
            self.meters[number as usize].point.take_if(|at| *at == point);
        }
        for listed in meters {
            let number = self.enrol(listed, is_first);
            if self.meters[number as usize].point.replace(point) != Some(point) {
                self.points[point as usize].meters.push(number);
            }
            self.review(number);
            self.inflict_all(number);
            self.await_installation(number);
            self.follow_up(number);
        }
        former.into_iter().for_each(|number| self.review(number));
        self.install_all_strangers();
    }

    fn start(&mut self, now: Timestamp, point: &PointName, order: Order) {
        self.advance(now);
        let point = self.point_number(point);
        self.send(point, order);
    }

    fn poll(&mut self, now: Timestamp) -> Option<Report> {
        self.advance(now);
        self.reports.pop_front()
    }

    fn poll_notice(&mut self, now: Timestamp) -> Option<(PointName, Notice)> {
        self.advance(now);
        let (point, notice) = self.notices.pop_front()?;
        Some((self.points[point as usize].name.clone(), notice))
    }

    fn next_wake(&self) -> Option<Timestamp> {
        if self.reports.is_empty() && self.notices.is_empty() {
            self.agenda.next_time()
        } else {
            Some(self.now)
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_idle_meter_takes_at_most_200_bytes() {
        // A hash map is at least seven sixteenths full.
        let index = (size_of::<(Serial, u32)>() + 1) * 16 / 7;
        let bytes = size_of::<Installation>() + size_of::<u32>() + index;
        assert!(bytes <= 200, "{bytes}");
    }
}
