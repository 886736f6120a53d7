//! What really happened in a run, as the link and the meters saw it.

use std::collections::BTreeMap;

use smms_model::{
    Epoch, PointId, Timestamp,
    link::{Order, Outcome, Report, SessionId, Ticket},
};
use smms_sim::{Movement, Receipt};

use super::Rig;

/// An order, and what became of it.
#[derive(Clone, Debug)]
pub struct Dispatch {
    pub order: Order,
    pub session: SessionId,
    /// When it was sealed.
    pub decided: Timestamp,
    /// False if a crash came first.
    pub released: bool,
    /// Its report, and when the server first heard it.
    pub report: Option<(Timestamp, Outcome)>,
    /// When the server first knew that its report was durable.
    pub committed: Option<Timestamp>,
}

/// Each list is oldest first.
#[derive(Debug, Default)]
pub struct Record {
    pub dispatches: Vec<Dispatch>,
    pub receipts: Vec<Receipt>,
    pub movements: Vec<Movement>,
    places: BTreeMap<(PointId, Epoch, u64), usize>,
}

const fn key(ticket: &Ticket) -> (PointId, Epoch, u64) {
    (ticket.point, ticket.epoch, ticket.number)
}

impl Record {
    pub fn dispatch(&self, ticket: &Ticket) -> Option<&Dispatch> {
        self.dispatches.get(*self.places.get(&key(ticket))?)
    }

    fn edit(&mut self, ticket: &Ticket, change: impl FnOnce(&mut Dispatch)) {
        if let Some(place) = self.places.get(&key(ticket)) {
            change(&mut self.dispatches[*place]);
        }
    }

    pub(super) fn sealed(&mut self, now: Timestamp, orders: &[(SessionId, Order)]) {
        for (session, order) in orders {
            self.places.insert(key(&order.ticket), self.dispatches.len());
            self.dispatches.push(Dispatch {
                order: order.clone(),
                session: *session,
                decided: now,
                released: false,
                report: None,
                committed: None,
            });
        }
    }

    pub(super) fn reported(&mut self, now: Timestamp, Report { ticket, outcome }: &Report) {
        self.edit(ticket, |it| _ = it.report.get_or_insert_with(|| (now, outcome.clone())));
    }

    pub(super) fn committed(
        &mut self,
        now: Timestamp,
        reported: &[Ticket],
        orders: &[(SessionId, Order)],
    ) {
        for ticket in reported {
            self.edit(ticket, |it| _ = it.committed.get_or_insert(now));
        }
        for (_, order) in orders {
            self.edit(&order.ticket, |it| it.released = true);
        }
    }
}

impl Rig {
    /// Starts the record. It holds every answer, so it suits a small fleet.
    pub fn keep_record(&mut self) {
        self.record.get_or_insert_default();
        self.simulator().record_receipts(true);
        self.simulator().record_movements(true);
    }

    pub const fn record(&self) -> Option<&Record> {
        self.record.as_ref()
    }

    pub(super) fn note_simulator(&mut self) {
        if let Some(record) = &mut self.record {
            let simulator = self.collector.simulator_mut();
            record.receipts.append(&mut simulator.take_receipts());
            record.movements.append(&mut simulator.take_movements());
        }
    }
}
