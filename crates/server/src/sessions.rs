//! The open sessions of collectors, and the way that orders reach their lanes.

use std::{
    collections::BTreeMap,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
};

use smms_model::{
    CredentialId, PointName,
    link::{Lane, Order, SessionId},
};
use smms_proto::link::v1::{ConnectResponse, Denial};
use tokio::sync::mpsc;

/// Commits' worth of orders. A collector that is this far behind has stopped reading.
const MAX_UNSENT_BATCHES: usize = 4096;

/// Something for a lane to send.
pub(crate) enum Outgoing {
    Orders(Vec<Order>),
    Message(Box<ConnectResponse>),
}

struct Session {
    certificate: CredentialId,
    lanes: [mpsc::Sender<Outgoing>; 2],
    /// The bulk lane's end, until the collector opens that lane.
    unopened: Option<mpsc::Receiver<Outgoing>>,
}

/// Closing a session drops its senders, which ends both of its lanes.
#[derive(Clone, Default)]
pub(crate) struct Sessions(Arc<Mutex<BTreeMap<SessionId, Session>>>);

impl Sessions {
    fn lock(&self) -> MutexGuard<'_, BTreeMap<SessionId, Session>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Returns the urgent lane's end.
    pub(crate) fn open(
        &self,
        id: SessionId,
        certificate: CredentialId,
    ) -> mpsc::Receiver<Outgoing> {
        let [(urgent, urgent_end), (bulk, bulk_end)] =
            [(); 2].map(|()| mpsc::channel(MAX_UNSENT_BATCHES));
        let session = Session { certificate, lanes: [urgent, bulk], unopened: Some(bulk_end) };
        self.lock().insert(id, session);
        urgent_end
    }

    /// The bulk lane's end, once, for the collector that opened the session.
    pub(crate) fn open_bulk(
        &self,
        id: SessionId,
        certificate: CredentialId,
    ) -> Option<mpsc::Receiver<Outgoing>> {
        self.lock().get_mut(&id).filter(|it| it.certificate == certificate)?.unopened.take()
    }

    /// The certificate that the session stands on now.
    pub(crate) fn certificate(&self, id: SessionId) -> Option<CredentialId> {
        self.lock().get(&id).map(|session| session.certificate)
    }

    pub(crate) fn pass_to(&self, id: SessionId, certificate: CredentialId) {
        self.lock().entry(id).and_modify(|session| session.certificate = certificate);
    }

    pub(crate) fn close(&self, id: SessionId) {
        self.lock().remove(&id);
    }

    pub(crate) fn close_all(&self) {
        self.lock().clear();
    }

    /// Never waits. What is for a closed session is dropped, as if lost on the way.
    pub(crate) fn send(&self, id: SessionId, lane: Lane, outgoing: Outgoing) {
        let mut sessions = self.lock();
        if sessions.get(&id).is_some_and(|it| it.lanes[lane as usize].try_send(outgoing).is_err()) {
            sessions.remove(&id);
        }
    }

    /// The collectors claim them again, and are then told which node has them.
    pub(crate) fn revoke(&self, points: Vec<(SessionId, PointName)>) {
        let mut messages: BTreeMap<SessionId, ConnectResponse> = BTreeMap::new();
        for (session, point) in points {
            let reason = format!("Another node runs {point}.");
            let denial = Denial {
                point: point.to_string(),
                reason,
                owner_address: String::new(),
                elsewhere: true,
            };
            messages.entry(session).or_default().denials.push(denial);
        }
        for (session, message) in messages {
            self.send(session, Lane::Urgent, Outgoing::Message(Box::new(message)));
        }
    }

    pub(crate) fn send_orders(&self, orders: Vec<(SessionId, Order)>) {
        let mut by_lane: BTreeMap<(Lane, SessionId), Vec<Order>> = BTreeMap::new();
        for (session, order) in orders {
            by_lane.entry((order.lane(), session)).or_default().push(order);
        }
        for ((lane, session), orders) in by_lane {
            self.send(session, lane, Outgoing::Orders(orders));
        }
    }
}
