//! Counts how work stands against the levels. The counts are committed with the
//! work that they count, so they are right across a restart.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use smms_model::{
    Area, Command, Contract, Curve, Dated, Day, DayRange, End, Level, Mark, MeterId, MeterSet,
    Progress, Registry, Roles, SiteFacts, Span, Tally, TallyKey, Timestamp,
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
    pub(crate) fn of(end: End, command: &Command, in_doubt: bool) -> Self {
        match end {
            End::Cancelled { at } | End::Superseded { at, .. } => {
                Self::Withdrawn { at, awaited: in_doubt && goes_by_log(command) }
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

    fn tally(self, key: TallyKey, start: Timestamp, count: i64) -> Tally {
        let mut tally = Tally::default();
        for (counts, limit) in tally.0.iter_mut().zip(key.limits).filter(|it| it.1 > Span::ZERO) {
            counts.add(self.mark(start + limit), count);
        }
        tally
    }
}

/// A group level asks when the meter acted, which its log may yet show was in time.
fn goes_by_log(command: &Command) -> bool {
    command.level().is_some_and(Level::is_group) && command.instruction.leaves_a_trace()
}

/// Work that was counted as finished at `at`, and is finished only when it is committed.
#[derive(Debug)]
struct Provisional {
    key: TallyKey,
    start: Timestamp,
    at: Timestamp,
    count: i64,
}

#[derive(Debug)]
pub(crate) struct Monitor {
    pub(crate) contract: Arc<Dated<Contract>>,
    tallies: BTreeMap<TallyKey, Tally>,
    changed: BTreeSet<TallyKey>,
    unsealed: Vec<Provisional>,
    sealed: Vec<Provisional>,
    /// For the curves: how many finished in which step, since they were last taken.
    pub(crate) finished: Vec<(TallyKey, usize, i64)>,
}

impl Monitor {
    pub(crate) fn new(tallies: Vec<(TallyKey, Tally)>) -> Self {
        let (changed, unsealed, sealed, finished) = Default::default();
        let contract = Arc::new(Dated::new(Contract::default()));
        Self {
            contract,
            tallies: tallies.into_iter().collect(),
            changed,
            unsealed,
            sealed,
            finished,
        }
    }

    /// Those in force when a clock started, which stay the same when a count is revised.
    pub(crate) fn limits(&self, level: Level, start: Timestamp) -> [Span; 2] {
        self.contract.at(start).limits(level)
    }

    fn key(&self, level: Level, start: Timestamp, (roles, area): Network) -> TallyKey {
        let limits = self.limits(level, start);
        TallyKey { day: start.day(), level, command: None, roles, area, limits }
    }

    /// The key for reading `day`, whose clock starts at the midnight that ends it.
    pub(crate) fn day_key(&self, registry: &Registry, meter: MeterId, day: Day) -> TallyKey {
        self.key(Level::RoutineRead, day.end(), network(registry, meter, day.last_moment()))
    }

    pub(crate) fn command_keys(
        &self,
        registry: &Registry,
        (command, start): (&Command, Timestamp),
        meters: &MeterSet,
    ) -> Vec<(TallyKey, i64)> {
        let Some(level) = command.level() else { return Vec::new() };
        // Sites share their facts, and an address is quicker to compare than five names.
        let mut alike: BTreeMap<(*const SiteFacts, Area), (Roles, i64)> = BTreeMap::new();
        for meter in meters {
            let facts = registry.meter(MeterId(meter)).facts.at(command.accepted);
            let site = registry.site(facts.site).facts.at(command.accepted);
            let first = || (site.counted_roles(), 0);
            alike.entry((Arc::as_ptr(site), facts.area)).or_insert_with(first).1 += 1;
        }
        let mut counts: BTreeMap<Network, i64> = BTreeMap::new();
        for ((_, area), (roles, count)) in alike {
            *counts.entry((roles, area)).or_default() += count;
        }
        let id = level.is_group().then_some(command.id);
        let key = |network| TallyKey { command: id, ..self.key(level, start, network) };
        counts.into_iter().map(|(network, count)| (key(network), count)).collect()
    }

    /// Counts a meter's events, each of whose clocks started when it happened.
    pub(crate) fn count_event(
        &mut self,
        registry: &Registry,
        meter: MeterId,
        (level, time): (Level, Timestamp),
        standing: Standing,
        count: i64,
    ) {
        self.add(self.key(level, time, network(registry, meter, time)), time, standing, count);
    }

    /// Counts deliveries in, or with a `sign` of -1 takes them out again. Those that end
    /// while their command is held have no clock, and count toward nothing.
    pub(crate) fn count(
        &mut self,
        registry: &Registry,
        (command, start): (&Command, Option<Timestamp>),
        meters: &MeterSet,
        standing: Standing,
        sign: i64,
    ) {
        let Some(start) = start else { return };
        for (key, count) in self.command_keys(registry, (command, start), meters) {
            self.add(key, start, standing, count * sign);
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
        *self.tallies.entry(key).or_default() += standing.tally(key, start, count);
        self.changed.insert(key);
        if let Standing::Finished(at) = standing
            && (key.level.is_group() || key.level == Level::RoutineRead)
        {
            let step = Curve::index(key.limits[0], at - start);
            match self.finished.last_mut() {
                Some(last) if (last.0, last.1) == (key, step) => last.2 += count,
                _ => self.finished.push((key, step, count)),
            }
        }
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

    /// Returns whether it had any of other days.
    pub(crate) fn keep(&mut self, days: DayRange) -> bool {
        let before = self.tallies.len();
        self.tallies.retain(|key, _| days.contains(key.day));
        self.changed.retain(|key| days.contains(key.day));
        self.tallies.len() < before
    }

    pub(crate) fn all(&self) -> Vec<(TallyKey, Tally)> {
        self.tallies.iter().map(|(key, tally)| (*key, *tally)).collect()
    }

    /// For tallies that another node has committed.
    pub(crate) fn replace(&mut self, tallies: Vec<(TallyKey, Tally)>) {
        self.tallies.extend(tallies);
    }

    pub(crate) fn has_changed(&self) -> bool {
        !(self.changed.is_empty() && self.unsealed.is_empty())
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
            let mut correction = Standing::Finished(now).tally(key, start, count);
            correction += Standing::Finished(at).tally(key, start, -count);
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
            roles: Roles::default(),
            area: Area::ALL[0],
            limits: [Span::ZERO; 2],
        };
        let within = self.tallies.range(first..).take_while(move |(key, _)| key.day <= days.last());
        within.map(|(key, tally)| (*key, *tally))
    }

    /// How a command's open deliveries stand now.
    pub(crate) fn open_tallies(
        &self,
        cx: Context<'_>,
        (command, start): (&Command, Timestamp),
        progress: &Progress,
        visit: &mut dyn FnMut(TallyKey, Tally),
    ) {
        let awaited =
            if goes_by_log(command) { &progress.open & &progress.doubt } else { MeterSet::new() };
        let rest = &progress.open - &awaited;
        for (meters, standing) in
            [(awaited, Standing::Pending), (rest, Standing::Unfinished(cx.now))]
        {
            for (key, count) in self.command_keys(cx.registry, (command, start), &meters) {
                visit(key, standing.tally(key, start, count));
            }
        }
    }
}

type Network = (Roles, Area);

/// Facts as they were at a fixed time give the same key when a count is revised.
fn network(registry: &Registry, meter: MeterId, time: Timestamp) -> Network {
    let facts = registry.meter(meter).facts.at(time);
    (registry.site(facts.site).facts.at(time).counted_roles(), facts.area)
}
