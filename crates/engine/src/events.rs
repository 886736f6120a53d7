//! Stores each event once, whether its report or its log entry comes first, and counts
//! the reports toward their levels (7.10.2, 7.11.2).

use smms_model::{
    Awaited, Event, EventKind, Level, LogEntry, MeterId, Notes, Occurrence, Reported, Span,
    Timestamp, Versions,
    link::{Notice, NoticeKind},
};

use crate::{
    Context, Engine, doubt::LOG_RESOLUTION, engine::Timer, monitor::Standing, settings::in_force,
};

/// A meter repeats a report within minutes, and a collector within its next session.
const REPEATS_WITHIN: Span = Span::hours(1);
/// Reports of one kind that are remembered one by one. Older ones are remembered as a count.
const MAX_REPORTED_OF_A_KIND: usize = 16;
/// More than a log holds (7.10.1 f). Past it, an event that was not reported is a miss at once.
const MAX_AWAITED: usize = 128;

/// A report that does not know its place in the log is the entry of its like within this time.
const UNPLACED_WITHIN: Span = Span::minutes(1);
/// By then the nightly read has brought its entry, if it has one.
const UNPLACED_KEPT: Span = Span::days(2);

/// No level is set for reporting a loss of supply (7.11.2.1.1 c).
pub fn level_of(kind: EventKind) -> Option<Level> {
    match kind {
        EventKind::SupplyLost => None,
        EventKind::SupplyRestored => Some(Level::PowerRestore),
        _ => kind.log().map(|_| Level::EventReport),
    }
}

impl Engine {
    /// Takes an entry that was read from a log. Returns whether no earlier read held it.
    pub(crate) fn take_entry(
        &mut self,
        cx: Context<'_>,
        meter: MeterId,
        (entry, later): (&LogEntry, &[LogEntry]),
        time: Timestamp,
    ) -> bool {
        let before = self.meters.get(meter).logs.get(entry.log);
        if entry.position <= before {
            return false;
        }
        let (state, kind) = (self.meters.edit(meter), entry.occurrence.kind());
        state.logs.advance(entry);
        if entry.occurrence == Occurrence::EventsOverwritten {
            let gaps = &mut state.notes_mut().gaps;
            gaps.retain(|gap| gap.0 != entry.log);
            gaps.push((entry.log, before, entry.position));
        }
        if state.notes.as_mut().is_some_and(|notes| take_reported(notes, entry, later)) {
            return true;
        }
        self.store_event(cx, event(cx, meter, entry, time, false));
        if level_of(kind).is_some()
            && in_force(&self.profile(meter).confirmed, time).reports(kind)
            && time >= cx.registry.meter(meter).registered
        {
            self.await_report(
                cx,
                meter,
                Awaited { like: entry.occurrence.likeness(), position: entry.position, time },
            );
        }
        true
    }

    /// Its report may be on its way. It is a miss if that does not come within the limit.
    fn await_report(&mut self, cx: Context<'_>, meter: MeterId, awaited: Awaited) {
        let deadline = self.deadline(&awaited);
        let waiting = self.meters.get(meter).notes().awaited.len();
        if deadline <= cx.now || waiting >= MAX_AWAITED {
            return self.count_event(
                cx,
                meter,
                (awaited.like.kind, awaited.time),
                Standing::Failed,
                1,
            );
        }
        self.count_event(cx, meter, (awaited.like.kind, awaited.time), Standing::Pending, 1);
        self.meters.edit(meter).notes_mut().awaited.push(awaited);
        self.timers.insert((deadline, Timer::Notes(meter)));
    }

    fn deadline(&self, awaited: &Awaited) -> Timestamp {
        let limits = level_of(awaited.like.kind).map(|it| self.monitor.limits(it, awaited.time));
        awaited.time
            + limits.map_or(Span::ZERO, |[first, second]| first.max(second))
            + Span::millis(1)
    }

    fn count_event(
        &mut self,
        cx: Context<'_>,
        meter: MeterId,
        (kind, time): (EventKind, Timestamp),
        standing: Standing,
        count: i64,
    ) {
        if let Some(level) = level_of(kind) {
            self.monitor.count_event(cx.registry, meter, (level, time), standing, count);
        }
    }

    /// Moves on from pending the awaited reports that `picks` picks. Returns how many.
    fn settle_awaited(
        &mut self,
        cx: Context<'_>,
        meter: MeterId,
        standing: Standing,
        mut picks: impl FnMut(&Self, &Awaited) -> bool,
    ) -> u32 {
        let all = self.meters.get(meter).notes().awaited.iter().rev();
        let picked: Vec<Awaited> = all.filter(|it| picks(self, it)).copied().collect();
        for awaited in &picked {
            self.meters.edit(meter).notes_mut().awaited.retain(|other| other != awaited);
            self.count_event(cx, meter, (awaited.like.kind, awaited.time), Standing::Pending, -1);
            self.count_event(cx, meter, (awaited.like.kind, awaited.time), standing, 1);
        }
        picked.len() as u32
    }

    /// Does what the meter's notes have come due for, and sets a timer for the rest.
    pub(crate) fn review_notes(&mut self, cx: Context<'_>, meter: MeterId) {
        self.settle_awaited(cx, meter, Standing::Failed, |engine, it| {
            engine.deadline(it) <= cx.now
        });
        self.unfold(meter, |_| true);
        let awaited = self.meters.get(meter).notes().awaited.iter();
        let next = awaited.map(|it| self.deadline(it)).min();
        self.timers.extend(next.map(|time| (time, Timer::Notes(meter))));
    }

    /// Takes what a meter sent by itself. A repeat changes nothing.
    pub(crate) fn notice(&mut self, cx: Context<'_>, meter: MeterId, notice: &Notice) {
        let offset = Span::millis(notice.clock_offset_ms.into());
        match notice.kind {
            NoticeKind::Event(entry) => {
                let time = (entry.meter_time - offset).min(cx.now);
                self.take_report(cx, meter, &entry, time, notice.repeats);
            }
            NoticeKind::LogFilling(_) => self.meters.edit(meter).notes_mut().read_logs = true,
            // The head-end commissions it.
            NoticeKind::Installed(_) => {}
        }
        let last_gasp = |entry: LogEntry| entry.occurrence.kind() == EventKind::SupplyLost;
        if !matches!(notice.kind, NoticeKind::Event(entry) if last_gasp(entry)) {
            self.heard(cx, meter, notice.meter_time - offset - LOG_RESOLUTION);
            // Its state and log say whether what it is owed must be sent again.
            if self.meters.get(meter).notes().owed.iter().any(|owed| !owed.needs_person) {
                self.meters.edit(meter).notes_mut().read_logs = true;
            }
        }
        self.plan_chores(cx, meter);
    }

    /// The meter has reported that it is installed (7.15).
    pub(crate) fn commission(&mut self, cx: Context<'_>, meter: MeterId, versions: Versions) {
        self.meters.edit(meter).commissioned = true;
        self.note_versions(meter, versions);
        self.resting.remove(&meter);
        self.plan_chores(cx, meter);
    }

    fn take_report(
        &mut self,
        cx: Context<'_>,
        meter: MeterId,
        entry: &LogEntry,
        time: Timestamp,
        repeats: u32,
    ) {
        let (kind, position, meter_time) =
            (entry.occurrence.kind(), entry.position, entry.meter_time);
        let (like, mut unmatched) = (entry.occurrence.likeness(), repeats);
        if position == LogEntry::UNPLACED && self.was_stored(cx, meter, entry, time) {
            return;
        }
        let found = self.settle_awaited(cx, meter, Standing::Finished(cx.now), |_, it| {
            let folded = it.like == like && it.position < position && unmatched > 0;
            unmatched -= u32::from(folded);
            folded || (it.like, it.position) == (like, position)
        });
        let state = self.meters.get(meter);
        let lost =
            |gap: &(_, u64, u64)| gap.0 == entry.log && (gap.1 + 1..=gap.2).contains(&position);
        let was_read = (1..=state.logs.get(entry.log)).contains(&position)
            && !state.notes().gaps.iter().any(lost);
        if was_read || state.notes().reported.iter().any(|it| stands_for(it, entry)) {
            return;
        }
        let count = (repeats - found.min(repeats)).saturating_add(1);
        self.store_event(cx, Event { count, ..event(cx, meter, entry, time, true) });
        self.count_event(cx, meter, (kind, time), Standing::Finished(cx.now), 1);

        let state = self.meters.edit(meter);
        let answered_since = state.contact.is_some_and(|it| it.time > time + LOG_RESOLUTION);
        let notes = state.notes_mut();
        let newest = !notes.reported.iter().any(|it| {
            matches!(it.like.kind, EventKind::SupplyLost | EventKind::SupplyRestored)
                && (it.meter_time, it.position) > (meter_time, position)
        });
        if kind == EventKind::SupplyLost && newest && !answered_since {
            notes.off_since = Some(time);
        }
        let (log, earlier, received) = (entry.log, count - 1, cx.now);
        remember(notes, Reported { like, log, position, meter_time, earlier, received });
        if kind == EventKind::SupplyRestored && newest {
            self.heard(cx, meter, Timestamp::MAX);
        }
    }

    /// Whether an event whose place in the log is not known has come before, from either source.
    fn was_stored(
        &mut self,
        cx: Context<'_>,
        meter: MeterId,
        entry: &LogEntry,
        time: Timestamp,
    ) -> bool {
        let (like, state) = (entry.occurrence.likeness(), self.meters.get(meter));
        // If the log has not been read since, an earlier entry is more likely one whose own report was lost.
        let within = if state.contact.is_some_and(|it| it.time > time + LOG_RESOLUTION) {
            UNPLACED_WITHIN
        } else {
            LOG_RESOLUTION + LOG_RESOLUTION
        };
        let alike = state
            .notes()
            .awaited
            .iter()
            .filter(|it| it.like == like && apart(it.time, time) <= within);
        let nearest = alike.min_by_key(|it| apart(it.time, time)).copied();
        let awaited = self
            .settle_awaited(cx, meter, Standing::Finished(cx.now), |_, it| Some(*it) == nearest);
        let state = self.meters.get(meter);
        let is_stale =
            cx.now - time > REPEATS_WITHIN && state.contact.is_some_and(|it| it.time > time);
        let is_repeat = |it: &Reported| (it.like, it.meter_time) == (like, entry.meter_time);
        awaited > 0 || is_stale || state.notes().reported.iter().any(is_repeat)
    }

    /// Forgets the reports that the log has passed, and that can no longer be repeated.
    pub(crate) fn forget_old_reports(&mut self, cx: Context<'_>, meter: MeterId) {
        let state = self.meters.get(meter);
        let logs = state.logs;
        let old = |it: &Reported| match it.position {
            LogEntry::UNPLACED => cx.now - it.received > UNPLACED_KEPT,
            position => position <= logs.get(it.log) && cx.now - it.received > REPEATS_WITHIN,
        };
        if state.notes().reported.iter().any(old) {
            self.meters.edit(meter).notes_mut().reported.retain(|it| !old(it));
        }
    }
}

fn event(
    cx: Context<'_>,
    meter: MeterId,
    entry: &LogEntry,
    time: Timestamp,
    reported: bool,
) -> Event {
    let (nmi, serial) = (cx.registry.site_of(meter, time).nmi, cx.registry.meter(meter).serial);
    Event {
        meter,
        nmi,
        serial,
        log: entry.log,
        time,
        occurrence: entry.occurrence,
        reported,
        count: 1,
    }
}

/// Whether the entry is the one that was reported, or may be one that was folded into it.
fn stands_for(reported: &Reported, entry: &LogEntry) -> bool {
    let (own, other) =
        ((reported.position, reported.meter_time), (entry.position, entry.meter_time));
    reported.like == entry.occurrence.likeness()
        && (own == other || (reported.earlier > 0 && other < own))
}

fn apart(one: Timestamp, other: Timestamp) -> Span {
    (one - other).max(other - one)
}

/// Whether a log's entry was already stored from a report.
fn take_reported(notes: &mut Notes, entry: &LogEntry, later: &[LogEntry]) -> bool {
    let like = entry.occurrence.likeness();
    let is_it = |it: &&mut Reported| {
        let gap = apart(it.meter_time, entry.meter_time);
        let is_nearer = |other: &LogEntry| {
            other.occurrence.likeness() == like && apart(it.meter_time, other.meter_time) < gap
        };
        (it.position, it.like, it.earlier) == (LogEntry::UNPLACED, like, 0)
            && gap <= UNPLACED_WITHIN
            && !later.iter().any(is_nearer)
    };
    let unplaced = notes.reported.iter_mut().filter(is_it);
    if let Some(reported) = unplaced.min_by_key(|it| apart(it.meter_time, entry.meter_time)) {
        (reported.log, reported.position) = (entry.log, entry.position);
        return true;
    }
    let stored = notes.reported.iter_mut().filter(|it| it.position > 0 && stands_for(it, entry));
    let Some(reported) = stored.min_by_key(|it| it.position) else { return false };
    reported.earlier -= u32::from(reported.position != entry.position);
    true
}

fn remember(notes: &mut Notes, new: Reported) {
    let reported = &mut notes.reported;
    reported.push(new);
    let mut alike: Vec<usize> =
        (0..reported.len()).filter(|i| reported[*i].like == new.like).collect();
    if alike.len() > MAX_REPORTED_OF_A_KIND {
        alike.sort_by_key(|index| (reported[*index].position, reported[*index].meter_time));
        let folded = reported[alike[0]].earlier.saturating_add(1);
        reported[alike[1]].earlier = reported[alike[1]].earlier.saturating_add(folded);
        reported.remove(alike[0]);
    }
}
