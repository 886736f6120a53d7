//! What is still to happen, by time.

use std::{
    cmp::{Ordering, Reverse},
    collections::{BTreeSet, BinaryHeap},
};

use smms_model::{Component, Timestamp, link::Report};

use crate::{
    notices::Sending,
    traffic::{Broadcast, Exchange},
};

/// A bare number is a meter's, unless it says otherwise.
#[derive(Debug)]
pub(crate) enum Event {
    /// A request gets as far as its meter.
    Request(Box<Exchange>),
    Broadcast(Box<Broadcast>),
    /// An order gives up its slot at this point, and its report comes this many times.
    End(u32, Box<Report>, u8),
    /// The meter may have something to do by itself.
    Tick(u32),
    /// A notice is sent again.
    Retry(Box<Sending>),
    /// A notice gets as far as this point.
    Heard(u32, Box<Sending>),
    /// The meter's installed day may have come.
    InstalledDay(u32),
    /// New software may be ready to run.
    Loaded(u32, Component),
    /// The fault with this index starts, repeats or ends.
    Fault(usize),
}

#[derive(Debug)]
struct Planned {
    /// Its time, and then the order of planning.
    turn: Reverse<(Timestamp, u64)>,
    event: Event,
}

impl Ord for Planned {
    fn cmp(&self, other: &Self) -> Ordering {
        self.turn.cmp(&other.turn)
    }
}

impl PartialOrd for Planned {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Planned {
    fn eq(&self, other: &Self) -> bool {
        self.turn == other.turn
    }
}

impl Eq for Planned {}

/// Within a millisecond, ticks come first and go by meter; the rest keep the order of planning.
#[derive(Debug, Default)]
pub(crate) struct Agenda {
    events: BinaryHeap<Planned>,
    planned: u64,
    /// Apart, because they move, and so that a fleet's worth does not slow each exchange.
    ticks: BTreeSet<(Timestamp, u32)>,
    first_tick: Option<Timestamp>,
}

impl Agenda {
    pub(crate) fn plan(&mut self, time: Timestamp, event: Event) {
        self.planned += 1;
        self.events.push(Planned { turn: Reverse((time, self.planned)), event });
    }

    pub(crate) fn move_tick(&mut self, meter: u32, from: Option<Timestamp>, to: Option<Timestamp>) {
        if let Some(time) = from {
            self.ticks.remove(&(time, meter));
        }
        self.ticks.extend(to.map(|time| (time, meter)));
        self.first_tick = self.ticks.first().map(|tick| tick.0);
    }

    pub(crate) fn next_time(&self) -> Option<Timestamp> {
        match (self.first_tick, self.events.peek().map(|first| first.turn.0.0)) {
            (Some(tick), Some(other)) => Some(tick.min(other)),
            (tick, other) => tick.or(other),
        }
    }

    pub(crate) fn take_due(&mut self, now: Timestamp) -> Option<(Timestamp, Event)> {
        let time = self.next_time().filter(|time| *time <= now)?;
        if self.first_tick != Some(time) {
            return Some((time, self.events.pop()?.event));
        }
        let (_, meter) = self.ticks.pop_first()?;
        self.first_tick = self.ticks.first().map(|tick| tick.0);
        Some((time, Event::Tick(meter)))
    }
}
