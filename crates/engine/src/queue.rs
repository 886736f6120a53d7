//! The commands that wait at one point, in the order of 7.20 (promise 3).

use std::collections::{BTreeMap, BTreeSet};

use smms_model::{CommandId, MeterId, MeterSet, Priority};

use crate::{
    point::pop_first,
    slots::{Class, Slot},
};

/// Within a rank, commands go in order of acceptance.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Rank {
    First(Priority),
    Retry(Priority),
    /// Asking a meter of the sample whether it heard a broadcast.
    Sample,
    /// Asking any other.
    Confirm,
    ConfirmAgain,
    /// Individual upgrades go before those of groups. These sort last.
    Transfer {
        group: bool,
        priority: Priority,
    },
}

impl Rank {
    /// The order in which callers' work is offered a slot.
    pub(crate) const CALLERS: [Self; 6] = [
        Self::First(Priority::High),
        Self::Retry(Priority::High),
        Self::First(Priority::Normal),
        Self::Retry(Priority::Normal),
        Self::First(Priority::Low),
        Self::Retry(Priority::Low),
    ];

    pub(crate) const fn slot(self) -> Slot {
        let class = match self {
            Self::First(Priority::High) => Class::High,
            Self::First(Priority::Normal) => Class::Normal,
            Self::First(Priority::Low) | Self::Sample | Self::Confirm | Self::Transfer { .. } => {
                Class::Bulk
            }
            Self::Retry(_) | Self::ConfirmAgain => Class::Retry,
        };
        let background = !matches!(self, Self::First(_) | Self::Retry(_));
        Slot { class, background, transfer: matches!(self, Self::Transfer { .. }) }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Item {
    Broadcast,
    Meter(MeterId),
}

#[derive(Debug, Default)]
struct Waiting {
    broadcast: bool,
    meters: MeterSet,
}

#[derive(Debug, Default)]
pub(crate) struct Queue {
    ready: BTreeMap<(Rank, CommandId), Waiting>,
    /// Work for meters that have an exchange under way.
    parked: BTreeSet<(MeterId, Rank, CommandId)>,
    /// Work that must not cross a broadcast, and broadcasts that must not cross other work.
    held_back: BTreeMap<(Rank, CommandId), Waiting>,
}

impl Queue {
    pub(crate) fn push(&mut self, rank: Rank, command: CommandId, item: Item) {
        self.ready.entry((rank, command)).or_default().add(item);
    }

    pub(crate) fn extend(&mut self, rank: Rank, command: CommandId, meters: MeterSet) {
        if !meters.is_empty() {
            self.ready.entry((rank, command)).or_default().meters |= meters;
        }
    }

    fn first(&self, rank: Rank) -> Option<(Rank, CommandId)> {
        let next = self.ready.range((rank, CommandId(0))..).next();
        next.map(|(key, _)| *key).filter(|key| key.0 == rank)
    }

    pub(crate) fn has(&self, rank: Rank) -> bool {
        self.first(rank).is_some()
    }

    /// The rank of the first upgrade that waits.
    pub(crate) fn first_transfer(&self) -> Option<Rank> {
        let first = Rank::Transfer { group: false, priority: Priority::High };
        self.ready.range((first, CommandId(0))..).next().map(|(key, _)| key.0)
    }

    pub(crate) fn has_callers(&self) -> bool {
        self.ready.first_key_value().is_some_and(|(key, _)| !key.0.slot().background)
    }

    pub(crate) fn pop(&mut self, rank: Rank) -> Option<(CommandId, Item)> {
        let key = self.first(rank)?;
        let waiting = self.ready.get_mut(&key)?;
        let item = if std::mem::take(&mut waiting.broadcast) {
            Item::Broadcast
        } else {
            Item::Meter(pop_first(&mut waiting.meters)?)
        };
        if waiting.meters.is_empty() {
            self.ready.remove(&key);
        }
        Some((key.1, item))
    }

    pub(crate) fn park(&mut self, meter: MeterId, rank: Rank, command: CommandId) {
        self.parked.insert((meter, rank, command));
    }

    /// Readies the meter's first parked command of each rank. Readying them all would
    /// cost the square of their number. Whoever drops one unsent must call this again.
    pub(crate) fn unpark(&mut self, meter: MeterId) {
        let mut from = (meter, Rank::First(Priority::High), CommandId(0));
        while let Some(&(found, rank, command)) = self.parked.range(from..).next()
            && found == meter
        {
            self.parked.remove(&(meter, rank, command));
            self.push(rank, command, Item::Meter(meter));
            from = (meter, rank, CommandId(u64::MAX));
        }
    }

    pub(crate) fn hold_back(&mut self, rank: Rank, command: CommandId, item: Item) {
        self.held_back.entry((rank, command)).or_default().add(item);
    }

    /// Call when something that could hold work back has ended.
    pub(crate) fn release(&mut self) {
        for (key, waiting) in std::mem::take(&mut self.held_back) {
            let ready = self.ready.entry(key).or_default();
            ready.broadcast |= waiting.broadcast;
            ready.meters |= waiting.meters;
        }
    }

    /// Drops what a finished command left behind.
    pub(crate) fn purge(&mut self, command: CommandId, ranks: &[Rank]) {
        for &rank in ranks {
            self.held_back.remove(&(rank, command));
            if let Some(waiting) = self.ready.remove(&(rank, command))
                && !self.parked.is_empty()
            {
                waiting.meters.iter().for_each(|meter| self.unpark(MeterId(meter)));
            }
        }
    }

    /// Drops what is parked for meters that have left the point.
    pub(crate) fn forget(&mut self, meters: &MeterSet) {
        self.parked.retain(|(meter, ..)| !meters.contains(meter.0));
    }
}

impl Waiting {
    fn add(&mut self, item: Item) {
        match item {
            Item::Broadcast => self.broadcast = true,
            Item::Meter(meter) => drop(self.meters.insert(meter.0)),
        }
    }
}
