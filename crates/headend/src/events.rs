//! The stored events, filtered, as pages and as a stream.

use std::cell::Cell;

use smms_model::{
    Caller, Day, EventCursor, EventKinds, Log, MeterSet, StoredEvent, Timestamp,
    view::{Page, PageRequest},
};

use crate::{Queries, Selection, access::require_fleet, error::Result, targets};

/// Each part that is set must match.
#[derive(Clone, Debug, Default)]
pub struct EventFilter {
    /// Its NMI is the one that the meter had at the time.
    pub meters: Selection,
    pub log: Option<Log>,
    /// Empty for all.
    pub kinds: EventKinds,
    pub alarms: bool,
    pub since: Option<Timestamp>,
    pub before: Option<Timestamp>,
}

/// The next part of a stream of events.
#[derive(Debug)]
pub struct Followed {
    pub events: Vec<StoredEvent>,
    /// Past all that was looked at.
    pub cursor: EventCursor,
    /// Whether more are stored already.
    pub more: bool,
}

impl Queries {
    pub fn events(
        &self,
        caller: &Caller,
        filter: &EventFilter,
        page: PageRequest,
    ) -> Result<Page<StoredEvent>> {
        let from = filter.since.map_or(Day::MIN, Timestamp::day);
        Ok(self.store.events(from, page.start, page.size, &self.matcher(caller, filter)?)?)
    }

    pub fn follow_events(
        &self,
        caller: &Caller,
        filter: &EventFilter,
        cursor: EventCursor,
    ) -> Result<Followed> {
        let (matches, reached) = (self.matcher(caller, filter)?, Cell::new(cursor));
        let keep = |stored: &StoredEvent| {
            let is_new = match cursor {
                EventCursor::After(position) => stored.position > position,
                EventCursor::Since(time) => stored.committed >= time,
            };
            reached.set(EventCursor::After(stored.position));
            is_new && matches(stored)
        };
        let mut page = match cursor {
            EventCursor::After(position) => self.scan(Day::MIN, Some(position), &keep)?,
            EventCursor::Since(time) => self.scan(time.day(), None, &keep)?,
        };
        // Only a cursor in time says which of the day's events came too early.
        while matches!(cursor, EventCursor::Since(_))
            && page.items.is_empty()
            && page.next.is_some()
        {
            page = self.scan(Day::MIN, page.next, &keep)?;
        }
        Ok(Followed { events: page.items, cursor: reached.get(), more: page.next.is_some() })
    }

    fn scan(
        &self,
        from: Day,
        start: Option<u64>,
        keep: &dyn Fn(&StoredEvent) -> bool,
    ) -> Result<Page<StoredEvent>> {
        Ok(self.store.events(from, start, PageRequest::MAX_SIZE, keep)?)
    }

    fn matcher<'a>(
        &self,
        caller: &Caller,
        filter: &'a EventFilter,
    ) -> Result<impl Fn(&StoredEvent) -> bool + use<'a>> {
        let (registry, nmi) = (self.registry.read(), filter.meters.nmi);
        match nmi {
            Some(nmi) => drop(targets::site(&registry, caller, nmi)?),
            None => require_fleet(caller)?,
        }
        let mut all = MeterSet::new();
        all.insert_range(0..registry.meters().len() as u32);
        let others = Selection { nmi: None, ..filter.meters.clone() };
        let narrows = others.serial.is_some() || others.group.is_some() || others.point.is_some();
        let meters = narrows.then(|| others.among(&registry, caller, all)).transpose()?;
        Ok(move |StoredEvent { event, .. }: &StoredEvent| {
            let kind = event.occurrence.kind();
            nmi.is_none_or(|nmi| nmi == event.nmi)
                && meters.as_ref().is_none_or(|meters| meters.contains(event.meter.0))
                && filter.log.is_none_or(|log| log == event.log)
                && (filter.kinds.is_empty() || filter.kinds.contains(kind))
                && (!filter.alarms || kind.is_alarm())
                && filter.since.is_none_or(|since| since <= event.time)
                && filter.before.is_none_or(|before| event.time < before)
        })
    }
}
