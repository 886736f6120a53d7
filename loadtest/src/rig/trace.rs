//! The gist of each report from the collector, handed over and forgotten. Unlike the record, it
//! suits a fleet of any size.

use smms_model::{
    Day, EventKind, Serial, Timestamp, Version,
    link::{Notice, NoticeKind, Order, Outcome, Purpose, Reply, Report, SessionId, Work},
};

use super::Rig;

/// A report on one meter.
pub(crate) struct Exchange {
    pub(crate) serial: Serial,
    pub(crate) purpose: Purpose,
    pub(crate) heard: Heard,
    /// When the commit that followed its arrival was durable.
    pub(crate) committed: Timestamp,
}

pub(crate) enum Heard {
    Nothing,
    /// With the true time at which the meter gave it.
    Answer(Timestamp, Gist),
    /// The meter reported it by itself.
    Event(EventKind),
}

pub(crate) enum Gist {
    Accepted,
    Rejected,
    Measurements,
    /// Each day that has values, with how many of its channels are whole and have a register.
    Readings {
        days: Vec<(Day, usize)>,
        registers: bool,
    },
    Running(Version),
}

impl Gist {
    fn of(reply: &Reply) -> Self {
        match reply {
            Reply::Rejected(_) => Self::Rejected,
            Reply::Measurements(_) => Self::Measurements,
            Reply::Transfer(state) => Self::Running(state.running),
            Reply::Readings(readings) => {
                let days = readings.days.iter().filter(|it| !it.1.is_empty()).map(|(day, all)| {
                    let whole = all.iter().filter(|it| it.is_complete() && it.register().is_some());
                    (*day, whole.count())
                });
                Self::Readings { days: days.collect(), registers: !readings.registers.is_empty() }
            }
            _ => Self::Accepted,
        }
    }
}

#[derive(Default)]
pub(crate) struct Trace {
    /// By the id that its order gave, which is how a report names its meter.
    serials: Vec<Option<Serial>>,
    unsealed: Vec<Exchange>,
    sealed: Vec<Exchange>,
    committed: Vec<Exchange>,
}

impl Trace {
    pub(crate) fn ordered(&mut self, order: &Order) {
        if let Work::Exchange { serial, .. } = order.work {
            let meter = order.ticket.meter.0 as usize;
            self.serials.resize(self.serials.len().max(meter + 1), None);
            self.serials[meter] = Some(serial);
        }
    }

    pub(crate) fn reported(&mut self, Report { ticket, outcome }: &Report) {
        let heard = match outcome {
            _ if matches!(ticket.purpose, Purpose::Broadcast(_)) => return,
            Outcome::NotSent => return,
            Outcome::NoAnswer | Outcome::Failed { .. } => Heard::Nothing,
            Outcome::Answered(it) => {
                Heard::Answer(it.corrected(it.meter_time), Gist::of(&it.reply))
            }
            Outcome::Notice(notice) => return self.noticed(notice),
        };
        if let Some(serial) = self.serials.get(ticket.meter.0 as usize).copied().flatten() {
            self.add(serial, ticket.purpose, heard);
        }
    }

    pub(crate) fn noticed(&mut self, notice: &Notice) {
        if let NoticeKind::Event(entry) = notice.kind {
            self.add(notice.serial, Purpose::Notice, Heard::Event(entry.occurrence.kind()));
        }
    }

    fn add(&mut self, serial: Serial, purpose: Purpose, heard: Heard) {
        self.unsealed.push(Exchange { serial, purpose, heard, committed: Timestamp::MAX });
    }

    /// For a tracer that cannot see commits: all so far counts from now.
    pub(crate) fn left(&mut self, now: Timestamp) {
        self.sealed(&[]);
        self.committed(now);
    }

    pub(crate) fn sealed(&mut self, orders: &[(SessionId, Order)]) {
        self.sealed.append(&mut self.unsealed);
        orders.iter().for_each(|(_, order)| self.ordered(order));
    }

    pub(crate) fn committed(&mut self, now: Timestamp) {
        self.committed.extend(self.sealed.drain(..).map(|it| Exchange { committed: now, ..it }));
    }

    /// The collector sends again whatever it has no acknowledgement for.
    pub(super) fn crashed(&mut self) {
        self.unsealed.clear();
        self.sealed.clear();
    }

    /// Those committed since the last call, oldest first.
    pub(crate) fn take(&mut self) -> Vec<Exchange> {
        std::mem::take(&mut self.committed)
    }
}

impl Rig {
    /// See [`Trace::take`]. The first call starts the trace.
    pub(crate) fn take_exchanges(&mut self) -> Vec<Exchange> {
        self.trace.get_or_insert_default().take()
    }
}
