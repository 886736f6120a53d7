//! A meter's background work: its missing days, its groups and its errands. None of it is stored
//! as commands. It is derived from the registry and the meter's state.

use std::collections::{BTreeMap, VecDeque};

use smms_model::{
    ChannelDay, Day, DayRange, IntervalLength, Meter, MeterDay, MeterId, MeterSet, PointId, Source,
    Suffix, TallyKey, Timestamp,
    link::{Purpose, Readings, Task},
};

use crate::{
    Context, Engine, Setback,
    backlog::Pace,
    clock,
    engine::Timer,
    errand::{errands, is_protected, needs_protection},
    monitor::Standing,
    output::Collected,
    point::pop_first,
    retry,
    settings::in_force,
    slots::{Class, Slot},
};

/// A long transfer goes in blocks of at most 8 KB, at two bytes a value (promise 7).
const VALUES_PER_BLOCK: usize = 4000;

/// The first days of `days` that fit one block.
pub(crate) fn block(days: DayRange, channels: usize, interval: IntervalLength) -> DayRange {
    let count = (VALUES_PER_BLOCK / (channels * interval.per_day())).max(1) as i32;
    DayRange::new(days.first(), days.last().min(days.first() + (count - 1))).unwrap_or(days)
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Chore {
    /// Its groups, and errands.
    Upkeep,
    Yesterday,
    /// Whatever failed last time.
    Again,
    CatchUp,
}

/// The meters at one point that have background work.
#[derive(Debug, Default)]
pub(crate) struct Chores {
    /// Those whose yesterday is not collected.
    pub(crate) unread: MeterSet,
    /// Those that are not known to hold the right groups.
    pub(crate) ungrouped: MeterSet,
    /// Life-support meters that are known to ignore emergency limits.
    pub(crate) protected: MeterSet,
    upkeep: MeterSet,
    /// Those whose new groups wait for a broadcast to end.
    held_back: MeterSet,
    yesterday: MeterSet,
    again: VecDeque<MeterId>,
    /// By each meter's oldest missing day, which is the nearest to being overwritten.
    catch_up: BTreeMap<Day, MeterSet>,
    pub(crate) pace: Pace,
}

impl Chores {
    pub(crate) fn has(&self, chore: Chore) -> bool {
        match chore {
            Chore::Upkeep => !self.upkeep.is_empty(),
            Chore::Yesterday => !self.yesterday.is_empty(),
            Chore::Again => !self.again.is_empty(),
            Chore::CatchUp => !self.catch_up.is_empty(),
        }
    }

    fn pop(&mut self, chore: Chore) -> Option<MeterId> {
        match chore {
            Chore::Upkeep => pop_first(&mut self.upkeep),
            Chore::Yesterday => pop_first(&mut self.yesterday),
            Chore::Again => self.again.pop_front(),
            Chore::CatchUp => {
                let mut oldest = self.catch_up.first_entry()?;
                let meter = pop_first(oldest.get_mut());
                if oldest.get().is_empty() {
                    oldest.remove();
                }
                meter
            }
        }
    }

    /// Taking the first of a run moves nothing, where taking it from a list moves the rest.
    pub(crate) fn compact(&mut self) {
        self.unread.optimize();
        self.yesterday.optimize();
    }

    /// Call when a broadcast has ended.
    pub(crate) fn release(&mut self) {
        self.upkeep |= std::mem::take(&mut self.held_back);
    }

    pub(crate) fn forget(&mut self, meters: &MeterSet) {
        self.unread -= meters;
        self.ungrouped -= meters;
        self.protected -= meters;
    }
}

/// A meter whose background work has failed, and when to try it again.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Rest {
    pub(crate) why: Setback,
    pub(crate) failures: u32,
    until: Timestamp,
}

/// Days before a meter was registered are collected, but not judged.
pub(crate) fn is_judged(meter: &Meter, installed: Day, day: Day) -> bool {
    meter.registered.day() <= day && installed <= day
}

impl Engine {
    /// Starts the clock on each day that has ended, also while the server was down.
    pub(crate) fn midnight(&mut self, cx: Context<'_>) {
        let ended = DayRange::new(self.today, cx.now.day() - 1);
        for day in ended.into_iter().flat_map(DayRange::days) {
            let mut counts: BTreeMap<TallyKey, i64> = BTreeMap::new();
            for id in self.own_meters(cx) {
                let meter = cx.registry.meter(id);
                if is_judged(meter, meter.installed, day) {
                    *counts.entry(self.monitor.day_key(cx.registry, id, day)).or_default() += 1;
                }
            }
            for (key, count) in counts {
                self.monitor.count_day(key, Standing::Pending, count);
            }
        }
        self.today = cx.now.day();
        self.output.today = Some(self.today);
        self.timers.insert((self.today.end().max(cx.now + retry::QUICK_PAUSE), Timer::Midnight));
        self.resting.clear();
        self.plan_all_chores(cx);
    }

    fn own_meters<'a>(&self, cx: Context<'a>) -> impl Iterator<Item = MeterId> + use<'a> {
        let share = self.share;
        let points = (0..cx.registry.points().len() as u32).map(PointId);
        let own = points.filter(move |point| point.share() == share);
        own.flat_map(move |point| cx.registry.at_point(point)).map(MeterId)
    }

    pub(crate) fn plan_all_chores(&mut self, cx: Context<'_>) {
        let share = self.share;
        let retiring = cx.registry.retiring().iter().map(MeterId);
        let retiring = retiring.filter(|meter| cx.registry.point_of(*meter).share() == share);
        self.own_meters(cx).chain(retiring).for_each(|meter| self.plan_chores(cx, meter));
        self.points.values_mut().for_each(|point| point.chores.compact());
    }

    /// The days that are still to be collected, oldest first.
    pub fn missing(
        &self,
        cx: Context<'_>,
        id: MeterId,
    ) -> impl Iterator<Item = DayRange> + use<'_> {
        let owed = cx.registry.owed_days(id, self.today).into_iter();
        owed.flat_map(move |owed| self.meters.get(id).settled.gaps(owed))
    }

    /// Notes what the meter is owed, and queues the most pressing of it.
    pub(crate) fn plan_chores(&mut self, cx: Context<'_>, id: MeterId) {
        let (meter, state) = (cx.registry.meter(id), self.meters.get(id));
        // A real meter is commissioned on its first contact, which must not wait for midnight.
        if !state.commissioned
            && state.contact.is_none()
            && meter.facts.now().spec.model().is_some()
            && !state.notes().read_logs
        {
            self.meters.edit(id).notes_mut().read_logs = true;
        }
        let state = self.meters.get(id);
        let newest = self.missing(cx, id).last();
        let oldest = newest.and_then(|_| self.missing(cx, id).next());
        // A meter that has been exchanged may be taken away at any moment.
        let retiring = meter.removed.is_some() && newest.is_some();
        let unread = !retiring && newest.is_some_and(|days| days.last() == self.today - 1);
        let ungrouped =
            meter.removed.is_none() && state.groups_confirmed < meter.membership.version;
        let protect = needs_protection(cx.registry, meter);
        let protected = protect && is_protected(state);
        let at_work = meter.removed.is_none() && meter.installed <= self.today;
        let upkeep =
            at_work && (ungrouped || errands((protect, self.doubts_time), state).next().is_some());
        let resting = self.resting.contains_key(&id);
        let chores = &mut self.stir(meter.facts.now().point).chores;
        for (set, member) in [
            (&mut chores.unread, unread),
            (&mut chores.ungrouped, ungrouped),
            (&mut chores.protected, protected),
        ] {
            if member {
                set.insert(id.0)
            } else {
                set.remove(id.0)
            };
        }
        if resting {
            return;
        }
        if upkeep || retiring {
            chores.upkeep.insert(id.0);
        } else if unread {
            chores.yesterday.insert(id.0);
        } else if let Some(oldest) = oldest {
            chores.catch_up.entry(oldest.first()).or_default().insert(id.0);
        }
    }

    /// A meter that is busy is planned for again when its exchange ends.
    pub(crate) fn start_chore(&mut self, cx: Context<'_>, point_id: PointId, chore: Chore) {
        let Some(point) = self.points.get_mut(&point_id) else { return };
        let Some(id) = point.chores.pop(chore) else { return };
        let meter = cx.registry.meter(id);
        let rest = self.resting.get(&id).copied();
        if meter.facts.now().point != point_id || rest.is_some_and(|rest| rest.until > cx.now) {
            return;
        }
        if point.flights.contains_key(&id) {
            self.resting.remove(&id);
            return;
        }
        let state = self.meters.get(id);
        let oldest =
            cx.registry.owed_days(id, self.today).and_then(|it| state.settled.gaps(it).next());
        let oldest = oldest.filter(|_| meter.removed.is_some() || !self.deferred.contains(id.0));
        let regroup = point.chores.ungrouped.contains(id.0).then_some(Purpose::SetGroups);
        let upkeep = regroup
            .into_iter()
            .chain(errands((needs_protection(cx.registry, meter), self.doubts_time), state));
        let at_work = meter.removed.is_none() && meter.installed <= self.today;
        let owed = upkeep.filter(|_| at_work).chain(oldest.map(|_| Purpose::RoutineRead));
        // A meter that refuses one thing must still get the others, so failures take turns.
        let turn = rest.map_or(0, |rest| rest.failures as usize % owed.clone().count().max(1));
        let Some(purpose) = owed.clone().nth(turn) else {
            self.resting.remove(&id);
            return;
        };
        let task = match (purpose, oldest) {
            (Purpose::SetGroups | Purpose::Protect, _) if !point.airborne.is_empty() => {
                // This could let it hear a command that it is no target of.
                point.chores.held_back.insert(id.0);
                return;
            }
            (Purpose::SetGroups, _) => {
                let (groups, version) = (meter.membership.groups.clone(), meter.membership.version);
                Task::SetGroups { groups, version }
            }
            (Purpose::RoutineRead, Some(oldest)) => {
                // Yesterday first, then the days that are nearest to being overwritten.
                let spec = &meter.facts.now().spec;
                let days = if point.chores.unread.contains(id.0) {
                    DayRange::single(self.today - 1)
                } else {
                    block(oldest, spec.suffixes().len(), spec.interval())
                };
                Task::Read { days, suffix: None, registers: false, routine: true }
            }
            (errand, _) => match self.errand_task(cx, id, errand) {
                Some(task) => task,
                None => return,
            },
        };
        let class = if chore == Chore::Again { Class::Retry } else { Class::Bulk };
        let slot = Slot { class, background: true, transfer: false };
        self.send_exchange(cx, id, purpose, task, slot, Timestamp::MAX);
    }

    pub(crate) fn rest(&mut self, cx: Context<'_>, meter: MeterId, why: Setback) {
        let failures = self.resting.get(&meter).map_or(0, |rest| rest.failures) + 1;
        let until = self.unheard(cx, meter, failures);
        self.resting.insert(meter, Rest { why, failures, until: until.unwrap_or(Timestamp::MAX) });
        self.timers.extend(until.map(|until| (until, Timer::Rested(meter))));
    }

    pub(crate) fn rested(&mut self, cx: Context<'_>, meter: MeterId, timer: Timestamp) {
        if self.resting.get(&meter).is_some_and(|rest| rest.until == timer) {
            self.stir(cx.registry.point_of(meter)).chores.again.push_back(meter);
        }
    }

    /// Takes the days of a routine or a special read. Returns whether any day that
    /// was missing is now settled.
    pub(crate) fn collect(
        &mut self,
        cx: Context<'_>,
        id: MeterId,
        readings: Readings,
        routine: bool,
    ) -> bool {
        let meter = cx.registry.meter(id);
        let last = meter.removed.and_then(|_| cx.registry.exchange_of(id)).map(|it| it.last_day());
        // A special read may ask for today so far.
        let last = last.unwrap_or(self.today - i32::from(routine));
        let Some(owed) = DayRange::new(meter.installed, last) else { return false };
        let mut settled = 0;
        for (day, channels) in readings.days.into_iter().filter(|it| owed.contains(it.0)) {
            settled += u64::from(self.collect_day(cx, id, day, channels, routine));
        }
        let mut progressed = settled > 0;
        if progressed {
            self.stir(meter.facts.now().point).chores.pace.count(cx.now, settled);
        }
        for gone in readings.gone.iter().filter_map(|gone| gone.overlap(owed)).filter(|_| routine) {
            for lost in Vec::from_iter(self.meters.get(id).settled.gaps(gone)) {
                self.lose_days(cx, id, lost);
                progressed = true;
            }
        }
        progressed
    }

    fn collect_day(
        &mut self,
        cx: Context<'_>,
        id: MeterId,
        day: Day,
        channels: Vec<ChannelDay>,
        routine: bool,
    ) -> bool {
        let missing = !self.meters.get(id).settled.contains(day);
        if routine && !missing {
            return false;
        }
        let meter = cx.registry.meter(id);
        let facts = meter.facts.at(day.last_moment());
        let scaled =
            channels.into_iter().map(|channel| channel.multiplied(facts.spec.multiplier()));
        let mut channels = scaled.collect::<Result<Vec<ChannelDay>, _>>().unwrap_or_default();
        clock::flag(self.meters.get(id), day, &mut channels);
        let has = |suffix: &Suffix| {
            let own = channels.iter().find(|channel| channel.suffix() == *suffix);
            own.is_some_and(|channel| channel.register().is_some())
        };
        // A change may have reached the meter unconfirmed (7.2.1 b).
        let disabled = |suffix: &Suffix| {
            let profile = self.profile(id);
            let acquires = |it| in_force(it, cx.now).acquires(facts.spec.configuration(), *suffix);
            !acquires(&profile.confirmed)
                || (!acquires(&profile.wanted) && self.may_have_changed(id))
        };
        let complete = (day < self.today || meter.removed.is_some())
            && facts.spec.suffixes().iter().all(|it| has(it) || (routine && disabled(it)));
        if channels.is_empty() {
            // Asking again would get the same, and would keep every later day waiting.
            if complete {
                self.settle_days(cx, id, DayRange::single(day), Standing::Finished(cx.now));
            } else if routine {
                self.lose_days(cx, id, DayRange::single(day));
            }
            return routine;
        }
        // A routine read got all that the meter has, so asking again would not help.
        let first = missing && (routine || complete);
        if first {
            let standing = if complete { Standing::Finished(cx.now) } else { Standing::Failed };
            self.settle_days(cx, id, DayRange::single(day), standing);
        }
        if complete && self.meters.get(id).lost.contains(day) {
            self.meters.edit(id).lost.remove(day);
        }
        let nmi = cx.registry.site(facts.site).nmi;
        let (serial, source) = (meter.serial, Source::Meter);
        let day = MeterDay { meter: id, nmi, serial, day, channels, source, reads: Vec::new() };
        self.output.days.push(Collected { day, first });
        first
    }

    fn lose_days(&mut self, cx: Context<'_>, id: MeterId, days: DayRange) {
        self.meters.edit(id).lost.insert(days);
        self.settle_days(cx, id, days, Standing::Failed);
    }

    fn settle_days(&mut self, cx: Context<'_>, id: MeterId, days: DayRange, standing: Standing) {
        let (meter, state) = (cx.registry.meter(id), self.meters.edit(id));
        state.settled.insert(days);
        clock::tidy(state, meter);
        // A removed meter's missing days were counted as excluded.
        let judged = |day: &Day| meter.removed.is_none() && is_judged(meter, meter.installed, *day);
        for day in days.days().rev().take_while(judged) {
            self.monitor.settle_day(self.monitor.day_key(cx.registry, id, day), standing);
        }
    }
}
