//! How work is coming along: the queues, the levels' curves, and the levels that are at risk.

use std::collections::{BTreeMap, BTreeSet};

use smms_engine::Context;
use smms_model::{
    Area, Caller, CommandId, Curve, Day, DayRange, Function, Level, Mark, MeterId, MeterSet,
    OutageKind, Party, Priority, Registry, Span, Tally, TallyKey, Timestamp,
    view::{LevelCurve, Queue, Risk},
};

use crate::{
    CommandFilter, Headend, entitlement,
    error::Result,
    levels::{judge, summed_as},
};

/// 12 MB. There is one for each night and group command, and each mix of participants in it.
const MAX_CURVES: usize = 20_000;
/// The night's pace is that of so many steps: half an hour, by the specification's limit.
const PACE_STEPS: usize = 8;

/// They are not stored.
#[derive(Default)]
pub(crate) struct Curves(BTreeMap<TallyKey, Curve>);

impl Curves {
    pub(crate) fn add(&mut self, today: Day, finished: &[(TallyKey, usize, i64)]) {
        for (key, step, count) in
            finished.iter().filter(|it| it.0.area == Area::Urban && it.1 < Curve::STEPS)
        {
            self.0.entry(*key).or_default().0[*step] += *count as i32;
        }
        while self
            .0
            .first_key_value()
            .is_some_and(|(key, _)| key.day < today - 1 || self.0.len() > MAX_CURVES)
        {
            self.0.pop_first();
        }
    }

    fn sum(&self, parties: &[Party], of: (Day, Level, Option<CommandId>)) -> Curve {
        let mut sum = Curve::default();
        let same = self.0.iter().filter(|(key, _)| (key.day, key.level, key.command) == of);
        for (_, curve) in same.filter(|(key, _)| summed_as(**key, parties).is_some()) {
            sum.0.iter_mut().zip(curve.0).for_each(|(sum, count)| *sum += count);
        }
        sum
    }
}

impl Headend {
    /// By priority, and then the deliveries that are held. A participant's are its own.
    pub(crate) fn queues(&self, caller: &Caller) -> (Vec<Queue>, u64) {
        let empty =
            |priority: &Priority| Queue { priority: *priority, deliveries: 0, oldest: None };
        let (mut queues, mut held) = (Vec::from_iter(Priority::ALL.iter().map(empty)), 0);
        let waiting = self.engines.iter().flat_map(|engine| engine.waiting());
        for (command, count, since) in waiting.filter(|it| entitlement::is_own(caller, it.0)) {
            let queue = &mut queues[command.priority as usize];
            match since {
                None => held += count,
                Some(since) if since <= self.now => {
                    queue.deliveries += count;
                    queue.oldest = Some(queue.oldest.map_or(since, |it| it.min(since)));
                }
                Some(_) => {}
            }
        }
        (queues, held)
    }

    /// Anyone's commands that can pass a filter which [has a shortlist](CommandFilter::has_shortlist).
    pub fn shortlist(&self, filter: CommandFilter) -> BTreeSet<CommandId> {
        let waiting = self.engines.iter().flat_map(|engine| engine.waiting());
        waiting.filter(|(_, _, since)| !filter.held || since.is_none()).map(|it| it.0.id).collect()
    }

    /// In the whole fleet: the meters that are reported off or silent, and those that a
    /// reconnection or a terminate has not reached in time.
    pub fn off_and_alarmed(&self) -> (u64, u64) {
        let cx = Context { now: self.now, registry: &self.registry.read() };
        let (mut off, mut alarmed) = (0, 0);
        for engine in &self.engines {
            let outages: MeterSet = engine.outages() & cx.registry.present();
            let kinds = outages.iter().filter_map(|id| engine.meter_state(MeterId(id)).outage());
            off += kinds.filter(|kind| *kind != OutageKind::Disconnected).count() as u64;
            alarmed += engine.alarmed(cx).len();
        }
        (off, alarmed)
    }

    /// Of a group command, or by default of today's routine read. `None` if the command has no
    /// group level, or its clock has not started.
    pub fn level_curve(
        &self,
        caller: &Caller,
        command: Option<CommandId>,
    ) -> Result<Option<LevelCurve>> {
        entitlement::require_role(caller, Function::Levels)?;
        let (level, start) = match command {
            None => (Some(Level::RoutineRead), Some(self.now.day().start())),
            Some(id) => {
                let command = self
                    .any_command(id)?
                    .filter(|_| self.sees_command(caller, id).unwrap_or(false));
                let command = command.ok_or_else(|| crate::commands::not_found(id))?;
                let approvals = match self.live_command(id) {
                    None if !command.oversight.holds.is_empty() => {
                        self.store.progress(id, None)?.approvals
                    }
                    _ => self.approvals(id),
                };
                (command.level().filter(|it| it.is_group()), command.starts(&approvals))
            }
        };
        let Some((level, start)) = level.zip(start).filter(|it| it.1 <= self.now) else {
            return Ok(None);
        };
        let (registry, party, contract) =
            (&self.registry.read(), caller.party(), self.contract.at(start));
        let mut tallies = self.tallies(registry, DayRange::single(start.day()), party.as_slice());
        tallies.retain(|key, _| key.command == command);
        Ok(Some(LevelCurve {
            result: judge(level, contract, &tallies, registry.present().len()),
            start,
            step: Curve::step(contract.limits(level)[0]),
            curve: self.curves.sum(party.as_slice(), (start.day(), level, command)),
        }))
    }

    /// `known` spares counting again the days that a report has counted.
    pub(crate) fn risks(
        &self,
        registry: &Registry,
        parties: &[Party],
        known: (DayRange, &BTreeMap<TallyKey, Tally>),
    ) -> Vec<Risk> {
        let mut lagging: BTreeMap<(TallyKey, usize), (Timestamp, u64)> = BTreeMap::new();
        for engine in &self.engines {
            engine.lagging(
                Context { now: self.now, registry },
                &mut |key, place, deadline, count| {
                    if let Some(key) = summed_as(key, parties).filter(|it| it.area == Area::Urban) {
                        let sum = lagging.entry((key, place)).or_insert((deadline, 0));
                        *sum = (sum.0.min(deadline), sum.1 + count);
                    }
                },
            );
        }
        let days = lagging.keys().map(|it| it.0.day).chain([self.now.day()]);
        let mut tallies = known.1.clone();
        for day in BTreeSet::from_iter(days.filter(|day| !known.0.contains(*day))) {
            tallies.extend(self.tallies(registry, DayRange::single(day), parties));
        }
        let tonight = (self.now.day(), Level::RoutineRead, Area::Urban);
        for (key, tally) in
            tallies.iter().filter(|(key, _)| (key.day, key.level, key.area) == tonight)
        {
            for (place, limit) in key.limits.into_iter().enumerate() {
                let unread = tally.0[place].get(Mark::Pending);
                let left = self.still_unread_at(parties, key, limit, unread);
                lagging.extend(left.map(|left| ((*key, place), (key.day.start() + limit, left))));
            }
        }
        let risks = lagging.into_iter().filter_map(|((key, place), (deadline, lagging))| {
            let threshold = *self.contract.at(self.now).thresholds(key.level).get(place)?;
            let margin = u64::try_from(tallies.get(&key)?.0[place].margin(threshold)).ok()?;
            let risk = Risk {
                level: key.level,
                command: key.command,
                threshold,
                deadline,
                lagging,
                margin,
            };
            (lagging > margin && threshold.within == key.limits[place]).then_some(risk)
        });
        risks.collect()
    }

    /// At the pace of the last few whole steps. `None` until the server has seen as many.
    fn still_unread_at(
        &self,
        parties: &[Party],
        key: &TallyKey,
        limit: Span,
        unread: u64,
    ) -> Option<u64> {
        let (midnight, step) = (key.day.start(), Curve::step(key.limits[0]).as_millis());
        let window = Span::millis(step * PACE_STEPS as i64);
        if self.now - self.provisions.opened.max(midnight) < window || self.now > midnight + limit {
            return None;
        }
        let now = Curve::index(key.limits[0], self.now - midnight);
        let curve = self.curves.sum(parties, (key.day, key.level, None));
        let recent: i64 = curve
            .0
            .iter()
            .take(now + 1)
            .skip(now.saturating_sub(PACE_STEPS))
            .map(|it| i64::from(*it))
            .sum();
        let expected =
            recent.max(0) * (midnight + limit - self.now).as_millis() / window.as_millis();
        Some(unread.saturating_sub(expected.unsigned_abs()))
    }
}
