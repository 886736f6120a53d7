//! The days that meters owe: counted at midnight, and settled as they are collected (7.2.2).

use std::collections::BTreeMap;

use smms_model::{
    ChannelDay, Day, DayRange, IntervalLength, Meter, MeterDay, MeterId, PointId, Source, Suffix,
    TallyKey, link::Readings,
};

use crate::{
    Context, Engine, clock, engine::Timer, monitor::Standing, output::Collected, retry,
    settings::in_force,
};

/// A long transfer goes in blocks of at most 8 KB, at two bytes a value (promise 7).
const VALUES_PER_BLOCK: usize = 4000;

/// The first days of `days` that fit one block.
pub(crate) fn block(days: DayRange, channels: usize, interval: IntervalLength) -> DayRange {
    let count = (VALUES_PER_BLOCK / (channels * interval.per_day())).max(1) as i32;
    DayRange::new(days.first(), days.last().min(days.first() + (count - 1))).unwrap_or(days)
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

    pub(crate) fn own_meters<'a>(
        &self,
        cx: Context<'a>,
    ) -> impl Iterator<Item = MeterId> + use<'a> {
        let share = self.share;
        let points = (0..cx.registry.points().len() as u32).map(PointId);
        let own = points.filter(move |point| point.share() == share);
        own.flat_map(move |point| cx.registry.at_point(point)).map(MeterId)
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
            self.stir(meter.facts.now().point).chores.rate.count(cx.now, settled);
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
