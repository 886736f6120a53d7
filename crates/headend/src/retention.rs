//! Deletes what is past its retention, unless something still needs it.

use std::sync::Arc;

use smms_engine::Directive;
use smms_model::{
    Command, CommandId, Day, DayBook, DayRange, Entry, FeedPosition, MeterId, Record, Retention,
    Sequence, Span, Timestamp, UpkeepKind,
};
use smms_store::{Discard, Store};

use crate::{Duty, Headend, Queries, commands::stored_command, error::Result, feed::Feed};

/// Some tens of milliseconds.
const ENTRIES_PER_PIECE: usize = 2000;
/// Each day's pass starts at noon, far from the night's reads.
const AFTER_MIDNIGHT: Span = Span::hours(12);

/// How far the day's pass has come.
#[derive(Clone, Copy, Default)]
pub(crate) struct Pass {
    due: Timestamp,
    commands_from: CommandId,
}

/// One piece of a pass.
pub struct Sweep {
    now: Timestamp,
    retention: Retention,
    commands_from: CommandId,
    keys_swept: Sequence,
}

/// What is old enough.
pub struct Swept {
    days: Vec<Day>,
    commands: Vec<Arc<Command>>,
    keys: Vec<Arc<Command>>,
    commands_from: CommandId,
    keys_swept: Sequence,
    is_last: bool,
}

fn is_past(time: Timestamp, days: Option<u32>, now: Timestamp) -> bool {
    days.is_some_and(|days| now - time >= Span::days(days.into()))
}

/// The first day that is kept.
fn first_kept(days: Option<u32>, now: Timestamp) -> Day {
    days.map_or(Day::MIN, |days| now.day() - days as i32)
}

impl Sweep {
    /// Returns whether there may be more.
    fn commands(&self, store: &dyn Store, swept: &mut Swept) -> Result<bool> {
        let is_old = |time| is_past(time, self.retention.commands, self.now);
        let ids = store.kept_commands(self.commands_from, ENTRIES_PER_PIECE)?;
        for &id in &ids {
            let command = stored_command(store, id)?;
            if command.as_ref().is_some_and(|it| !is_old(it.accepted)) {
                return Ok(false);
            }
            swept.commands.extend(command.filter(|it| is_old(it.expires)));
            swept.commands_from = CommandId(id.0 + 1);
        }
        Ok(!ids.is_empty())
    }

    fn keys(&self, store: &dyn Store, swept: &mut Swept) -> Result<bool> {
        let from = self.keys_swept.0;
        let next = |count| store.journal(Sequence(from + 1)..=Sequence(from + count as u64), count);
        let is_old = |entry: &Entry| is_past(entry.time, self.retention.keys, self.now);
        if !next(1)?.iter().all(is_old) {
            return Ok(false);
        }
        let entries = next(ENTRIES_PER_PIECE)?;
        for entry in entries.iter().rev() {
            if !is_old(entry) {
                return Ok(false);
            }
            swept.keys.extend(entry.command().cloned());
            swept.keys_swept = entry.sequence;
        }
        Ok(!entries.is_empty())
    }
}

impl Duty for Sweep {
    const NAME: &'static str = "Retention";

    type Done = Swept;

    fn next(headend: &mut Headend) -> Result<Option<Self>> {
        let (state, now) = (&headend.upkeep, headend.now);
        Ok((state.time_doubt.is_none() && state.pass.due <= now).then_some(Self {
            now,
            retention: state.retention,
            commands_from: state.pass.commands_from,
            keys_swept: state.keys_swept,
        }))
    }

    fn run(self, queries: &Queries) -> Result<Swept> {
        let (store, Self { commands_from, keys_swept, .. }) = (&*queries.store, &self);
        let mut swept = Swept {
            days: Vec::new(),
            commands: Vec::new(),
            keys: Vec::new(),
            commands_from: *commands_from,
            keys_swept: *keys_swept,
            is_last: false,
        };
        swept.is_last = !(self.commands(store, &mut swept)? | self.keys(store, &mut swept)?);
        if swept.is_last {
            let first = first_kept(self.retention.reads, self.now);
            swept.days = store.stored_days(Day::MIN)?;
            swept.days.retain(|day| *day < first);
        }
        Ok(swept)
    }

    fn finish(headend: &mut Headend, mut swept: Swept) -> Result<()> {
        if headend.upkeep.time_doubt.is_some() {
            return Ok(());
        }
        swept.commands.retain(|it| !headend.is_needed(it));
        let key = |it: &Arc<Command>| Some((it.sender.clone(), it.key.as_ref()?.0.clone(), it.id));
        let mut discard = Discard {
            commands: swept.commands.iter().map(|it| it.id).collect(),
            keys: swept.keys.iter().chain(&swept.commands).filter_map(key).collect(),
            ..Discard::default()
        };
        if swept.is_last {
            headend.end_pass(swept.days, &mut discard)?;
        } else {
            headend.upkeep.pass.commands_from = swept.commands_from;
        }
        if swept.keys_swept > headend.upkeep.keys_swept {
            headend.put_record(Record::KeysSwept(swept.keys_swept));
        }
        headend.unsealed.discard = Some(discard);
        headend.unsettled = true;
        Ok(())
    }
}

impl Headend {
    /// It is not stored.
    pub fn set_retention(&mut self, retention: Retention) {
        self.upkeep.retention = retention;
    }

    pub(crate) fn first_day_kept(&self) -> Day {
        first_kept(self.upkeep.retention.reads, self.now)
    }

    fn is_needed(&self, command: &Command) -> bool {
        let (id, registry) = (command.id, &self.registry.read());
        let is_finding = |meter: u32| {
            self.meter_state(registry, MeterId(meter)).notes().findings.iter().any(|it| it.1 == id)
        };
        self.live_command(id).is_some()
            || self.campaigns.contains_key(&id)
            || self.standing.contains_key(&id)
            || (matches!(command.instruction, smms_model::Instruction::Han(_))
                && command.targets.iter().any(is_finding))
    }

    fn end_pass(&mut self, days: Vec<Day>, discard: &mut Discard) -> Result<()> {
        let (now, retention) = (self.now, self.upkeep.retention);
        let cursors = self.subscriptions.all.values().map(|it| it.cursor);
        let dealt_with = cursors.fold(self.validated(), FeedPosition::min);
        discard.days = self.unneeded(days, dealt_with)?;
        discard.events_before = first_kept(retention.events, now);
        discard.revisions_before = (first_kept(retention.reads, now), dealt_with);
        if let Some((first, last)) = discard.days.first().zip(discard.days.last()) {
            let what =
                format!("deleted reads from {first} to {last}. Days: {}", discard.days.len());
            self.note_upkeep(&self.itself.clone(), UpkeepKind::Retention, what);
            self.provisions.generation += 1;
        }
        discard.days.iter().for_each(|day| self.edit_book(*day, |book| *book = DayBook::default()));
        if let Some(kept) = DayRange::new(first_kept(retention.commands, now), Day::MAX) {
            self.direct_all(&Directive::KeepTallies(kept));
        }
        let due = (now - AFTER_MIDNIGHT).day().end() + AFTER_MIDNIGHT;
        self.upkeep.pass = Pass { due, ..Pass::default() };
        Ok(())
    }

    /// A day stays while any of it is yet to be validated, substituted, put right or delivered.
    fn unneeded(&self, days: Vec<Day>, dealt_with: FeedPosition) -> Result<Vec<Day>> {
        let (mut pending, mut unneeded) = (Feed::at(dealt_with), Vec::new());
        if !days.is_empty() {
            pending.read(&*self.store, None)?;
        }
        for day in days {
            let book = self.book(day);
            let all = (day, MeterId(0))..=(day, MeterId(u32::MAX));
            let is_needed = pending.meters.contains_key(&day)
                || self.sealed.iter().any(|batch| batch.all_days().any(|it| it.day == day))
                || self.subscriptions.all.values().any(|it| it.days_owed().any(|owed| owed == day))
                || !book.waiting.is_empty()
                || (!book.incomplete.is_empty() && !self.store.sheets(all, true, 1)?.is_empty());
            unneeded.extend((!is_needed).then_some(day));
        }
        Ok(unneeded)
    }
}
