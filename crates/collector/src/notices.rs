//! What meters have sent by themselves, until there is room to pass it on.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;
use smms_model::{
    Likeness, Log, LogEntry, Serial, Span, Timestamp,
    link::{Notice, NoticeKind},
};
use tracing::warn;

/// An outage and its end at a quarter of a million meters, in some 100 MB.
const MAX_WAITING: usize = 500_000;

/// What a meter's notices must share to be folded together.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum Subject {
    Event { like: Likeness, folds: bool },
    LogFilling(Log),
    Installed,
}

impl Subject {
    fn of(notice: &Notice) -> Self {
        match notice.kind {
            NoticeKind::Event(LogEntry { occurrence, .. }) => {
                Self::Event { like: occurrence.likeness(), folds: occurrence.folds() }
            }
            NoticeKind::LogFilling(log) => Self::LogFilling(log),
            NoticeKind::Installed(_) => Self::Installed,
        }
    }

    fn is_alarm(self) -> bool {
        matches!(self, Self::Event { like, .. } if like.kind.is_alarm())
    }

    fn folds(self) -> bool {
        !matches!(self, Self::Event { folds: false, .. })
    }
}

/// A point's index, and then the order of arrival.
type Place = (usize, u64);

#[derive(Debug, Default)]
pub(crate) struct Notices {
    /// The alarms, and the rest.
    waiting: [BTreeMap<Place, Box<Notice>>; 2],
    /// Where each meter's last waiting notice on each subject is.
    last: FxHashMap<(Serial, Subject), Place>,
    arrivals: u64,
    /// The point whose turn is next, so that a storm at one holds up no other.
    turn: usize,
    /// Since nothing last waited.
    has_dropped: bool,
}

impl Notices {
    pub(crate) fn len(&self) -> usize {
        self.waiting.iter().map(BTreeMap::len).sum()
    }

    pub(crate) fn push(&mut self, point: usize, notice: Notice) {
        let subject = Subject::of(&notice);
        let (key, rank) = ((notice.serial, subject), usize::from(!subject.is_alarm()));
        let earlier = self.last.get(&key).copied();
        if let Some(held) = earlier.and_then(|place| self.waiting[rank].get_mut(&place)) {
            // A meter that missed its acknowledgement sends the same again.
            if (held.meter_time, held.kind) == (notice.meter_time, notice.kind) {
                return;
            }
            if subject.folds() {
                return fold(held, notice);
            }
        }
        if self.len() >= MAX_WAITING {
            if !std::mem::replace(&mut self.has_dropped, true) {
                warn!("{MAX_WAITING} notices wait for the node. Some are dropped, alarms last.");
            }
            if !subject.is_alarm() {
                return;
            }
            // With only alarms left, each meter still keeps its last of each kind.
            match self.waiting[1].keys().next() {
                Some(&place) => _ = self.remove(1, place),
                None => _ = earlier.and_then(|place| self.remove(0, place)),
            }
        }
        self.arrivals += 1;
        self.waiting[rank].insert((point, self.arrivals), Box::new(notice));
        self.last.insert(key, (point, self.arrivals));
    }

    /// Whether [`Notices::pop`] has one.
    pub(crate) fn has_ready(&self, is_held: impl Fn(usize) -> bool) -> bool {
        self.next(is_held).is_some()
    }

    /// The next from a point that is held, with that point. Alarms go first.
    pub(crate) fn pop(&mut self, is_held: impl Fn(usize) -> bool) -> Option<(usize, Box<Notice>)> {
        let (rank, place) = self.next(is_held)?;
        let notice = self.remove(rank, place)?;
        self.turn = place.0 + 1;
        self.has_dropped &= self.len() > 0;
        Some((place.0, notice))
    }

    fn next(&self, is_held: impl Fn(usize) -> bool) -> Option<(usize, Place)> {
        self.waiting.iter().enumerate().find_map(|(rank, waiting)| {
            let first_from = |point| waiting.range((point, 0)..).next().map(|(place, _)| *place);
            let ready_from = |point| {
                std::iter::successors(first_from(point), |place| first_from(place.0 + 1))
                    .find(|place| is_held(place.0))
            };
            Some((rank, ready_from(self.turn).or_else(|| ready_from(0))?))
        })
    }

    fn remove(&mut self, rank: usize, place: Place) -> Option<Box<Notice>> {
        let notice = self.waiting[rank].remove(&place)?;
        let key = (notice.serial, Subject::of(&notice));
        if self.last.get(&key) == Some(&place) {
            self.last.remove(&key);
        }
        Some(notice)
    }
}

/// Keeps the later of the two, which after a retry is not always the one that came last.
fn fold(held: &mut Notice, other: Notice) {
    let is_event = matches!(other.kind, NoticeKind::Event(_));
    let repeats = held.repeats.saturating_add(other.repeats).saturating_add(is_event.into());
    if first_sent(held) <= first_sent(&other) {
        *held = other;
    }
    held.repeats = repeats;
}

fn first_sent(notice: &Notice) -> Timestamp {
    notice.meter_time - Span::millis(notice.clock_offset_ms.into())
}
