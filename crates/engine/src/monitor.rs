//! Counts how work stands against the levels. The counts are committed with the
//! work that they count, so they are right across a restart.

use std::collections::{BTreeMap, BTreeSet};

use smms_model::{
    Area, Command, Day, DayRange, End, Level, Mark, MeterId, MeterSet, Participant, Progress,
    Registry, Tally, TallyKey, Timestamp,
};

use crate::Context;

/// How some work stands, as far as its level cares.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Standing {
    Finished(Timestamp),
    Failed,
    Withdrawn {
        at: Timestamp,
        /// The meter may have acted in time, and its log will tell.
        awaited: bool,
    },
    Excluded,
    Pending,
    /// Pending until the limit runs out, and then a miss.
    Unfinished(Timestamp),
}

impl Standing {
    /// For an end other than `Done`, which needs its time.
    pub(crate) fn of(end: End, level: Level, in_doubt: bool) -> Self {
        match end {
            End::Cancelled { at } | End::Superseded { at, .. } => {
                Self::Withdrawn { at, awaited: in_doubt && level.is_group() }
            }
            End::Excluded(_) => Self::Excluded,
            _ => Self::Failed,
        }
    }

    fn mark(self, limit: Timestamp) -> Mark {
        match self {
            Self::Finished(at) if at <= limit => Mark::Met,
            Self::Withdrawn { at, .. } if at <= limit => Mark::Withdrawn,
            Self::Unfinished(now) if now <= limit => Mark::Pending,
            Self::Pending | Self::Withdrawn { awaited: true, .. } => Mark::Pending,
            Self::Excluded => Mark::Excluded,
            _ => Mark::Missed,
        }
    }

    fn tally(self, level: Level, start: Timestamp, count: i64) -> Tally {
        let mut tally = Tally::default();
        for (counts, threshold) in tally.0.iter_mut().zip(level.thresholds()) {
            counts.add(self.mark(start + threshold.within), count);
        }
        tally
    }
}

/// Work that was counted as finished at `at`, and is finished only when it is committed.
#[derive(Debug)]
struct Provisional {
    key: TallyKey,
    start: Timestamp,
    at: Timestamp,
    count: i64,
}

#[derive(Debug, Default)]
pub(crate) struct Monitor {
    tallies: BTreeMap<TallyKey, Tally>,
    changed: BTreeSet<TallyKey>,
    unsealed: Vec<Provisional>,
    sealed: Vec<Provisional>,
}

impl Monitor {
    pub(crate) fn new(tallies: Vec<(TallyKey, Tally)>) -> Self {
        Self { tallies: tallies.into_iter().collect(), ..Self::default() }
    }

    /// Counts deliveries in, or with a `sign` of -1 takes them out again.
    pub(crate) fn count(
        &mut self,
        registry: &Registry,
        command: &Command,
        meters: &MeterSet,
        standing: Standing,
        sign: i64,
    ) {
        for (key, count) in command_keys(registry, command, meters) {
            self.add(key, command.due, standing, count * sign);
        }
    }

    /// Counts meters' days toward the routine read.
    pub(crate) fn count_day(&mut self, key: TallyKey, standing: Standing, count: i64) {
        self.add(key, key.day.start(), standing, count);
    }

    /// Moves one meter's day on from pending.
    pub(crate) fn settle_day(&mut self, key: TallyKey, standing: Standing) {
        self.count_day(key, Standing::Pending, -1);
        self.count_day(key, standing, 1);
    }

    fn add(&mut self, key: TallyKey, start: Timestamp, standing: Standing, count: i64) {
        *self.tallies.entry(key).or_default() += standing.tally(key.level, start, count);
        self.changed.insert(key);
        if let Standing::Finished(at) = standing
            && !key.level.is_group()
        {
            match self.unsealed.last_mut() {
                Some(last) if (last.key, last.start, last.at) == (key, start, at) => {
                    last.count += count;
                }
                _ => self.unsealed.push(Provisional { key, start, at, count }),
            }
        }
    }

    pub(crate) fn seal(&mut self) -> Vec<(TallyKey, Tally)> {
        self.sealed.append(&mut self.unsealed);
        let changed = std::mem::take(&mut self.changed).into_iter();
        changed.map(|key| (key, self.tallies[&key])).collect()
    }

    /// Turns into misses what was in time when it was counted, and is late now
    /// that it is durable. Returns whether there was any.
    pub(crate) fn committed(&mut self, now: Timestamp) -> bool {
        let mut any = false;
        for Provisional { key, start, at, count } in self.sealed.drain(..) {
            let mut correction = Standing::Finished(now).tally(key.level, start, count);
            correction += Standing::Finished(at).tally(key.level, start, -count);
            if correction != Tally::default() {
                *self.tallies.entry(key).or_default() += correction;
                self.changed.insert(key);
                any = true;
            }
        }
        any
    }

    /// The tallies of work whose clock started within `days`.
    pub(crate) fn ended(&self, days: DayRange) -> impl Iterator<Item = (TallyKey, Tally)> + '_ {
        let first = TallyKey {
            day: days.first(),
            level: Level::ALL[0],
            command: None,
            lnsp: None,
            area: Area::ALL[0],
        };
        let within = self.tallies.range(first..).take_while(move |(key, _)| key.day <= days.last());
        within.map(|(key, tally)| (*key, *tally))
    }
}

/// How a command's open deliveries stand now.
pub(crate) fn open_tallies(
    cx: Context<'_>,
    command: &Command,
    progress: &Progress,
    visit: &mut dyn FnMut(TallyKey, Tally),
) {
    let level = command.level();
    // A group level asks when the meter acted, which its log may yet show was in time.
    let awaited = if level.is_group() { &progress.open & &progress.doubt } else { MeterSet::new() };
    let rest = &progress.open - &awaited;
    for (meters, standing) in [(awaited, Standing::Pending), (rest, Standing::Unfinished(cx.now))] {
        for (key, count) in command_keys(cx.registry, command, &meters) {
            visit(key, standing.tally(level, command.due, count));
        }
    }
}

/// Facts as they were at a fixed time give the same key when a count is revised.
fn network(registry: &Registry, meter: MeterId, time: Timestamp) -> (Option<Participant>, Area) {
    let facts = registry.meter(meter).facts.at(time);
    (registry.site(facts.site).facts.at(time).roles.lnsp, facts.area)
}

fn command_keys(
    registry: &Registry,
    command: &Command,
    meters: &MeterSet,
) -> impl Iterator<Item = (TallyKey, i64)> + use<> {
    let mut counts: BTreeMap<(Option<Participant>, Area), i64> = BTreeMap::new();
    for meter in meters {
        *counts.entry(network(registry, MeterId(meter), command.accepted)).or_default() += 1;
    }
    let (day, level) = (command.due.day(), command.level());
    let command = level.is_group().then_some(command.id);
    let key = move |(lnsp, area)| TallyKey { day, level, command, lnsp, area };
    counts.into_iter().map(move |(network, count)| (key(network), count))
}

/// The key for reading `day`, whose clock starts at the midnight that ends it.
pub(crate) fn day_key(registry: &Registry, meter: MeterId, day: Day) -> TallyKey {
    let (lnsp, area) = network(registry, meter, day.last_moment());
    TallyKey { day: day + 1, level: Level::RoutineRead, command: None, lnsp, area }
}
