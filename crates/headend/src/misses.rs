//! Why work missed a level, from what is committed.

use std::collections::BTreeMap;

use smms_model::{
    Area, AttemptOutcome, Caller, Command, Day, Delivery, End, Function, Level, MeterId, MeterSet,
    Progress, Sequence, Span, Timestamp,
    view::{Miss, Page, PageRequest},
};

use crate::{EventFilter, Queries, entitlement, error::Result, sight::Sight};

/// Some tens of milliseconds' worth.
const ENTRIES_PER_PAGE: usize = 2000;
/// Commands that were accepted earlier than this before their day are not looked for.
const LONGEST_NOTICE: Span = Span::days(1);

impl Queries {
    /// Of the work whose clock started on `day`, and whose `limit` ran out before `now`.
    pub fn misses(
        &self,
        caller: &Caller,
        (level, limit): (Level, Span),
        (day, now): (Day, Timestamp),
        start: Option<u64>,
    ) -> Result<Page<Miss>> {
        entitlement::require_role(caller, Function::Levels)?;
        if matches!(level, Level::EventReport | Level::PowerRestore) {
            return self.late_reports(caller, (level, limit), day, start);
        }
        let last = self.store.last_entry(Sequence(u64::MAX))?;
        let head = last.filter(|_| level != Level::RoutineRead).map_or(0, |it| it.sequence.0);
        let newest = start.map_or_else(|| self.entries_before(day.end(), head), Ok)?;
        let entries = self.store.journal(Sequence(0)..=Sequence(newest), ENTRIES_PER_PAGE)?;
        let mut items = Vec::new();
        for command in
            entries.iter().filter_map(|it| it.command()).filter(|it| it.level() == Some(level))
        {
            let Some(sight) = Sight::of(&self.registry.read(), caller, command) else { continue };
            let Some(progress) = self.progress_of(command)? else { continue };
            let started = command.starts(&progress.approvals).filter(|it| it.day() == day);
            if let Some(deadline) = started.map(|it| it + limit).filter(|it| *it < now) {
                items.extend(self.misses_of(&sight, &sight.progress(progress), deadline));
            }
        }
        let last = entries.last().filter(|it| it.time >= day.start() - LONGEST_NOTICE);
        Ok(Page { items, next: last.map(|it| it.sequence.0 - 1).filter(|it| *it > 0) })
    }

    fn misses_of(&self, sight: &Sight, progress: &Progress, deadline: Timestamp) -> Vec<Miss> {
        let (command, registry): (&Command, _) = (&sight.command, self.registry.read());
        let mut causes: BTreeMap<String, MeterSet> = BTreeMap::new();
        let mut add =
            |cause: &str, meters: &MeterSet| *causes.entry(cause.into()).or_default() |= meters;
        add("it has not reached the meter", &(&progress.open - &progress.doubt));
        if !command.level().is_some_and(Level::is_group) {
            add("no answer has come", &(&progress.open & &progress.doubt));
        }
        for (end, meters) in &progress.ended {
            match end {
                End::Done | End::Excluded(_) => {}
                End::Cancelled { at } | End::Superseded { at, .. } if *at <= deadline => {}
                End::Cancelled { .. } | End::Superseded { .. } => {
                    add("it was withdrawn after the limit", meters)
                }
                _ => add(&end.to_string(), meters),
            }
        }
        for (meter, delivery) in progress.deliveries.iter().filter(|it| it.1.done > Some(deadline))
        {
            add(why_late(delivery, deadline), &MeterSet::from([meter.0]));
        }
        let is_urban = |meter: &u32| {
            registry.meter(MeterId(*meter)).facts.at(command.accepted).area == Area::Urban
        };
        let misses = causes.into_iter().filter_map(|(cause, meters)| {
            let counted = MeterSet::from_iter((meters & sight.targets()).iter().filter(is_urban));
            let first = MeterId(counted.min()?);
            let (nmi, serial) =
                (registry.site_of(first, command.accepted).nmi, registry.meter(first).serial);
            Some(Miss { command: Some(command.id), cause, count: counted.len(), nmi, serial })
        });
        misses.collect()
    }

    fn late_reports(
        &self,
        caller: &Caller,
        (level, limit): (Level, Span),
        day: Day,
        start: Option<u64>,
    ) -> Result<Page<Miss>> {
        let filter = EventFilter {
            since: Some(day.start()),
            before: Some(day.end()),
            ..EventFilter::default()
        };
        let Page { items, next } =
            self.events(caller, &filter, PageRequest { start, ..PageRequest::FIRST })?;
        let registry = self.registry.read();
        let late = items.into_iter().filter(|it| {
            it.event.reported
                && it.committed - it.event.time > limit
                && smms_engine::level_of(it.event.occurrence.kind()) == Some(level)
                && registry.meter(it.event.meter).facts.at(it.event.time).area == Area::Urban
        });
        let cause = || "its report came late".to_owned();
        let misses = late.map(|it| Miss {
            command: None,
            cause: cause(),
            count: it.event.count.into(),
            nmi: it.event.nmi,
            serial: it.event.serial,
        });
        Ok(Page { items: misses.collect(), next })
    }
}

fn why_late(delivery: &Delivery, deadline: Timestamp) -> &'static str {
    match delivery.attempts.first().filter(|first| first.started <= deadline).map(|it| it.outcome) {
        None => "it was done late, after waiting in the queue",
        Some(AttemptOutcome::NoAnswer(_)) => "it was done late, after exchanges with no answer",
        Some(_) => "it was done late, though the meter answered",
    }
}
