//! Each exchange's end as the collector reported it, handed over and forgotten. Unlike the
//! record, it suits a fleet of any size.

use std::collections::BTreeMap;

use smms_model::{
    MeterId, Serial, Timestamp,
    link::{Order, Purpose, Report, SessionId, Work},
};

use super::Rig;

/// A report on one meter, and when the commit that followed its arrival was durable.
pub(crate) struct Exchange {
    pub(crate) serial: Serial,
    pub(crate) report: Report,
    pub(crate) committed: Timestamp,
}

#[derive(Default)]
pub(super) struct Trace {
    /// A report names its meter only by the id that the order gave.
    serials: BTreeMap<MeterId, Serial>,
    unsealed: Vec<Report>,
    sealed: Vec<Report>,
    committed: Vec<Exchange>,
}

impl Trace {
    pub(super) fn reported(&mut self, report: &Report) {
        if !matches!(report.ticket.purpose, Purpose::Broadcast(_)) {
            self.unsealed.push(report.clone());
        }
    }

    pub(super) fn sealed(&mut self, orders: &[(SessionId, Order)]) {
        self.sealed.append(&mut self.unsealed);
        for (_, order) in orders {
            if let Work::Exchange { serial, .. } = order.work {
                self.serials.insert(order.ticket.meter, serial);
            }
        }
    }

    pub(super) fn committed(&mut self, now: Timestamp) {
        self.committed.extend(self.sealed.drain(..).filter_map(|report| {
            Some(Exchange {
                serial: *self.serials.get(&report.ticket.meter)?,
                report,
                committed: now,
            })
        }));
    }

    /// The collector sends again whatever it has no acknowledgement for.
    pub(super) fn crashed(&mut self) {
        self.unsealed.clear();
        self.sealed.clear();
    }
}

impl Rig {
    /// The exchanges committed since the last call, oldest first. The first call starts the trace.
    pub(crate) fn take_exchanges(&mut self) -> Vec<Exchange> {
        std::mem::take(&mut self.trace.get_or_insert_default().committed)
    }
}
