//! One lane of a collector's session, from its welcome to its end.

use std::{convert::Infallible, sync::Arc, time::Duration};

use prost::Message;
use smms_model::link::{Claim, Lane, Report, SessionId};
use smms_proto::link::v1::{self as link, ConnectRequest, ConnectResponse};
use tokio::sync::{Semaphore, mpsc, watch};
use tonic::{Status, Streaming};
use tracing::{info, warn};

use crate::{api::Api, auth::Collector, pass::until_ended, sessions::Outgoing};

/// A collector that hears nothing for this long starts nothing more.
pub(crate) const LEASE: Duration = Duration::from_secs(10);
/// One that says nothing for this long loses its points. It is past its lease by then.
const SILENCE_LIMIT: Duration = Duration::from_secs(15);
/// Several in a row can be late before the lease lapses.
const HEARTBEAT: Duration = Duration::from_secs(2);
/// Keeps the disk busy, and keeps a commit, which urgent work waits for, to a few milliseconds.
const WINDOW_BYTES: u32 = 4 << 20;
/// About 100 KB.
const ORDERS_PER_MESSAGE: usize = 2000;

pub(crate) struct OpenLane {
    pub(crate) api: Api,
    pub(crate) collector: Collector,
    pub(crate) lane: Lane,
    pub(crate) session: SessionId,
    pub(crate) outbound: mpsc::Sender<Result<ConnectResponse, Status>>,
}

impl OpenLane {
    pub(crate) async fn run(
        self,
        inbound: Streaming<ConnectRequest>,
        outgoing: mpsc::Receiver<Outgoing>,
    ) {
        let (collector, session) = (self.collector.name.as_str(), self.session);
        if self.lane == Lane::Urgent {
            info!(collector, "A collector connected.");
        }
        let (committed, acknowledged) = watch::channel(0);
        let Api { sessions, credentials, clock, .. } = &self.api;
        let certificate = || sessions.certificate(session).unwrap_or(self.collector.id);
        let Err(end) = tokio::select! {
            end = until_ended(credentials.clone(), clock, certificate) => Err(end),
            end = self.receive(inbound, committed) => end,
            end = self.transmit(outgoing, acknowledged) => end,
        };
        self.api.sessions.close(session);
        if self.lane == Lane::Urgent {
            info!(collector, reason = end.message(), "A collector left.");
            let disconnect = self.api.decider.tell(Lane::Urgent, move |headend| {
                headend.disconnect(session);
                Box::new(|| ())
            });
            let _ = disconnect.await;
        }
        let _ = self.outbound.try_send(Err(end));
    }

    async fn receive(
        &self,
        mut inbound: Streaming<ConnectRequest>,
        committed: watch::Sender<u64>,
    ) -> Result<Infallible, Status> {
        let window = Arc::new(Semaphore::new(WINDOW_BYTES as usize));
        let patience = if self.lane == Lane::Urgent { SILENCE_LIMIT } else { Duration::MAX };
        let mut received = 0;
        loop {
            let silent = |_| Status::deadline_exceeded("The collector went silent.");
            let message =
                tokio::time::timeout(patience, inbound.message()).await.map_err(silent)??;
            let message = message.ok_or_else(|| Status::unavailable("The collector hung up."))?;
            if message.reports.is_empty() && message.claims.is_empty() {
                continue;
            }
            let bytes = u32::try_from(message.encoded_len()).unwrap_or(u32::MAX).min(WINDOW_BYTES);
            let room = Arc::clone(&window).acquire_many_owned(bytes).await;
            received += message.reports.len() as u64;
            let reports = self.readable(message.reports);
            let (session, sessions, committed) =
                (self.session, self.api.sessions.clone(), committed.clone());
            let (claims, committing) = (message.claims, self.api.traces.reported(&reports));
            let input = self.api.decider.tell(self.lane, move |headend| {
                let answer = answer_claims(headend, session, claims);
                // Its epoch is durable already, and it must come before the point's orders.
                if answer != ConnectResponse::default() {
                    sessions.send(session, Lane::Urgent, Outgoing::Message(Box::new(answer)));
                }
                let taken = headend.report(session, reports);
                if let Some(dropped @ 1..) = taken {
                    warn!(dropped, "A collector reported on meters that are not its own.");
                }
                Box::new(move || {
                    // Once the session has ended its reports are not taken, so they must come again.
                    if taken.is_some() {
                        committed.send_replace(received);
                    }
                    drop((room, committing));
                })
            });
            input.await?;
        }
    }

    /// An order whose report makes no sense counts as unanswered, when its time is up.
    fn readable(&self, reports: Vec<link::Report>) -> Vec<Report> {
        let mut fault = None;
        let read = |report| Report::try_from(report).map_err(|invalid| fault = Some(invalid)).ok();
        let reports = reports.into_iter().filter_map(read).collect();
        if let Some(fault) = fault {
            warn!(collector = self.collector.name, %fault, "Dropped a report that makes no sense.");
        }
        reports
    }

    async fn transmit(
        &self,
        mut outgoing: mpsc::Receiver<Outgoing>,
        mut acknowledged: watch::Receiver<u64>,
    ) -> Result<Infallible, Status> {
        let mut fleet_version = self.api.fleet_version.clone();
        let mut heartbeat = tokio::time::interval(HEARTBEAT);
        heartbeat.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Delay);
        let urgent = self.lane == Lane::Urgent;
        let welcome = link::Welcome {
            session: self.session.0,
            lease_ms: LEASE.as_millis() as u32,
            window_bytes: WINDOW_BYTES,
            node_address: self.api.advertised.to_string(),
        };
        let mut message = ConnectResponse { welcome: Some(welcome), ..ConnectResponse::default() };
        loop {
            message.acknowledged = *acknowledged.borrow_and_update();
            message.fleet_version = fleet_version.borrow_and_update().0;
            self.send(std::mem::take(&mut message)).await?;
            tokio::select! {
                biased;
                next = outgoing.recv() => match next {
                    None => return Err(Status::unavailable("The session has ended.")),
                    Some(Outgoing::Message(next)) => message = *next,
                    Some(Outgoing::Orders(orders)) => {
                        for order in orders {
                            if message.orders.len() == ORDERS_PER_MESSAGE {
                                self.send(std::mem::take(&mut message)).await?;
                            }
                            let traceparent = self.api.traces.sending(&order.ticket, &self.collector.name);
                            message.orders.push(link::Order { traceparent, ..order.into() });
                        }
                    }
                },
                Ok(()) = acknowledged.changed() => {}
                Ok(()) = fleet_version.changed(), if urgent => {}
                _ = heartbeat.tick(), if urgent => {}
            }
        }
    }

    async fn send(&self, message: ConnectResponse) -> Result<(), Status> {
        let sent = self.outbound.send_timeout(Ok(message), SILENCE_LIMIT).await;
        sent.map_err(|_| Status::unavailable("The collector stopped reading."))
    }
}

fn answer_claims(
    headend: &mut smms_headend::Headend,
    session: SessionId,
    claims: Vec<link::Claim>,
) -> ConnectResponse {
    let mut answer = ConnectResponse::default();
    for claim in claims {
        let point = claim.point.clone();
        match Claim::try_from(claim).map_err(Into::into).and_then(|it| headend.claim(session, it)) {
            Ok(grant) => answer.grants.push(grant.into()),
            Err(error) => {
                // A point that the certificate does not reach is not found, wherever it is.
                let owner = headend
                    .owner_of(&point)
                    .filter(|_| matches!(error, smms_headend::Error::NotNow(_)));
                let (elsewhere, owner_address) =
                    (owner.is_some(), owner.unwrap_or_default().to_owned());
                answer.denials.push(link::Denial {
                    point,
                    reason: error.to_string(),
                    owner_address,
                    elsewhere,
                });
            }
        }
    }
    answer
}
