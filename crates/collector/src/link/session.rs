//! One session, from its welcome until either lane ends or the lease lapses.

use std::{convert::Infallible, sync::Arc, time::Duration};

use smms_model::{
    PointId, PointName,
    link::{Grant, Lane, Order, Ticket},
    wire::{parse, required},
};
use smms_proto::link::v1::{self as wire, ConnectRequest, ConnectResponse};
use tokio::{
    sync::{mpsc, watch},
    task::{JoinSet, yield_now},
    time::{Instant, sleep_until},
};
use tracing::{debug, warn};

use super::{
    LinkError,
    claims::Claims,
    dial::Connection,
    lane::{Heard, LaneEnd, PIECES_QUEUED},
    rosters::{Fetcher, Listed},
    spans::Spans,
    worker::{Work, Worker},
};
use crate::{Driver, lender::NodeLender};

/// Three in a row can be late before the node gives up on the session.
const HEARTBEATS_PER_LEASE: u32 = 4;
/// A point is denied while its last session lingers, which is soon over.
const CLAIM_RETRY: Duration = Duration::from_secs(1);
/// One is taken in while the next is fetched. More would only hold memory.
const ROSTERS_QUEUED: usize = 2;

pub(super) struct Session<'a, D> {
    worker: &'a Worker<'a, D>,
    lender: Arc<NodeLender>,
    urgent: LaneEnd,
    bulk: LaneEnd,
    listed: mpsc::Receiver<Result<Listed, LinkError>>,
    fleet_version: watch::Sender<u64>,
    claims: Claims,
    spans: Spans,
    /// Bulk orders that overtook their grant, which comes on the other connection, and when to
    /// stop waiting for it. The bulk lane is not read meanwhile.
    early: Option<(ConnectResponse, Instant)>,
    lease: Duration,
    lease_ends: Instant,
    next_heartbeat: Instant,
    next_retry: Instant,
    /// They stop when it is dropped, and that closes the connections.
    _tasks: JoinSet<()>,
}

impl<'a, D: Driver> Session<'a, D> {
    pub(super) fn new(worker: &'a Worker<'a, D>, connection: Connection) -> Self {
        let Connection { urgent, bulk, channel, welcome, greeted } = connection;
        let (mut tasks, fleet_version) = (JoinSet::new(), watch::Sender::new(0));
        let (teller, listed) = mpsc::channel(ROSTERS_QUEUED);
        let fetcher = Fetcher {
            channel: channel.subscribe(),
            versions: worker.lock().rosters.clone(),
            teller,
        };
        tasks.spawn(fetcher.follow(fleet_version.subscribe()));
        let lender =
            Arc::new(NodeLender { session: welcome.session, channel: channel.subscribe() });
        let lease = Duration::from_millis(welcome.lease_ms.into());
        worker.renew_lease(greeted + lease);
        Self {
            worker,
            lender,
            urgent: LaneEnd::new(Lane::Urgent, urgent, welcome.window_bytes, &mut tasks),
            bulk: LaneEnd::new(Lane::Bulk, bulk, welcome.window_bytes, &mut tasks),
            listed,
            fleet_version,
            claims: Claims::default(),
            spans: Spans::default(),
            early: None,
            lease,
            lease_ends: greeted + lease,
            next_heartbeat: greeted + lease / HEARTBEATS_PER_LEASE,
            next_retry: greeted + CLAIM_RETRY,
            _tasks: tasks,
        }
    }

    pub(super) async fn serve(mut self) -> Result<Infallible, LinkError> {
        loop {
            self.take_in()?;
            let busy = self.work();
            // Lets the connections write what was just sent, even on this thread.
            yield_now().await;
            let alarm = self.next_heartbeat.min(self.next_retry).min(self.lease_ends);
            tokio::select! {
                biased;
                heard = self.urgent.heard.recv() => self.hear(Lane::Urgent, heard)?,
                heard = self.bulk.heard.recv(), if self.early.is_none() => {
                    self.hear(Lane::Bulk, heard)?;
                }
                listed = self.listed.recv() => self.list(listed.ok_or(LinkError::Closed)??),
                () = self.worker.rest(busy) => {}
                () = sleep_until(alarm) => {}
            }
        }
    }

    /// Takes all that is urgent and a little of the rest, so that neither starves the other.
    fn take_in(&mut self) -> Result<(), LinkError> {
        self.check_lease()?;
        for _ in 0..PIECES_QUEUED {
            let Ok(heard) = self.urgent.heard.try_recv() else { break };
            self.hear(Lane::Urgent, Some(heard))?;
        }
        if let Some((message, patience)) = self.early.take() {
            self.take_bulk(message, patience)?;
        } else if let Ok(heard) = self.bulk.heard.try_recv() {
            self.hear(Lane::Bulk, Some(heard))?;
        }
        if let Ok(listed) = self.listed.try_recv() {
            self.list(listed?);
        }
        Ok(())
    }

    /// Works a slice and sends what is due. Returns whether there is more to do at once.
    fn work(&mut self) -> bool {
        let had_room = self.has_room_for_bulk();
        let mut busy = self.worker.work_a_slice(had_room);
        busy |= self.urgent.send_reports(&mut self.worker.lock().rules, &mut self.spans);
        busy |= self.bulk.send_reports(&mut self.worker.lock().rules, &mut self.spans);
        let now = Instant::now();
        if self.next_retry <= now {
            self.next_retry = now + CLAIM_RETRY;
            self.claims.retry_denied();
        }
        let claims = self.claims.take_unsent();
        if !claims.is_empty() || self.next_heartbeat <= now {
            self.next_heartbeat = now + self.lease / HEARTBEATS_PER_LEASE;
            self.urgent.send(ConnectRequest { claims, ..Default::default() });
        }
        busy || (!had_room && self.has_room_for_bulk())
    }

    fn has_room_for_bulk(&self) -> bool {
        self.bulk.has_room() && !self.worker.lock().rules.has_bulk_backlog()
    }

    /// A lapse ends the session. After a stall, what is still to be read may be just as old,
    /// so it cannot be allowed to renew the lease.
    fn check_lease(&self) -> Result<Instant, LinkError> {
        Some(Instant::now()).filter(|now| *now < self.lease_ends).ok_or(LinkError::LeaseLapsed)
    }

    fn hear(&mut self, lane: Lane, heard: Option<Heard>) -> Result<(), LinkError> {
        let (message, now) = (heard.ok_or(LinkError::Closed)??, self.check_lease()?);
        if lane == Lane::Bulk {
            return self.take_bulk(message, now + CLAIM_RETRY);
        }
        self.lease_ends = now + self.lease;
        self.worker.renew_lease(self.lease_ends);
        self.take(lane, message)
    }

    fn take_bulk(&mut self, message: ConnectResponse, patience: Instant) -> Result<(), LinkError> {
        let mut tickets = message.orders.iter().filter_map(|order| order.ticket);
        if self.claims.awaits_answer()
            && Instant::now() < patience
            && tickets.any(|ticket| !self.worker.lock().rules.holds(PointId(ticket.point_id)))
        {
            self.early = Some((message, patience));
            return Ok(());
        }
        self.take(Lane::Bulk, message)
    }

    fn take(&mut self, lane: Lane, message: ConnectResponse) -> Result<(), LinkError> {
        let (now, Work { rules, driver, named, .. }) =
            (self.worker.now(), &mut *self.worker.lock());
        let end = if lane == Lane::Urgent { &mut self.urgent } else { &mut self.bulk };
        end.acknowledge(rules, message.acknowledged);
        let known = *self.fleet_version.borrow();
        if message.fleet_version != 0 && message.fleet_version != known {
            self.fleet_version.send_replace(message.fleet_version);
        }
        for grant in message.grants {
            let grant = Grant::try_from(grant)?;
            if let Some(capacity) = self.claims.granted(&grant.point) {
                debug!(point = %grant.point, epoch = %grant.epoch, "Granted a point.");
                driver.set_lender(&grant.point, self.lender.clone());
                rules.grant(&grant, capacity.slots);
            }
        }
        for wire::Denial { point, reason, owner_address, elsewhere } in message.denials {
            let point: PointName = parse("point", &point)?;
            rules.revoke(&point);
            if self.claims.denied(&point, &reason) && !elsewhere {
                warn!(%point, ?reason, "Denied a point; asking again each second.");
            }
            if !owner_address.is_empty() && named.insert(owner_address) {
                self.worker.shared.has_named.notify_one();
            }
        }
        for order in message.orders {
            let ticket: Ticket = required("ticket", order.ticket)?;
            self.spans.begin(&ticket, &order.traceparent);
            match Order::try_from(order) {
                Ok(order) => rules.order(now, order),
                Err(cause) => {
                    warn!(%cause, "Gave back an order that cannot be read.");
                    rules.refuse(lane, ticket);
                }
            }
        }
        Ok(())
    }

    /// The driver gets a point's roster before the point is claimed.
    fn list(&mut self, listed: Listed) {
        let Work { rules, driver, rosters, nodes, .. } = &mut *self.worker.lock();
        let (point, roster) = match listed {
            Listed::Models(models) => return driver.set_models(models),
            Listed::Point { point, roster } => (point, roster),
        };
        // Another node may have given a later one. Only a restore, which ends every session, takes one back.
        let is_alone = nodes.iter().flatten().count() == 1;
        if let Some((version, meters)) =
            roster.filter(|it| is_alone || rosters.get(&point) < Some(&it.0))
        {
            driver.set_roster(self.worker.now().time, &point, meters);
            rules.set_roster_version(&point, version);
            rosters.insert(point.clone(), version);
            self.worker.nudge_others(rules);
        }
        if let Some(capacity) = driver.capacity(&point) {
            self.claims.want(point, capacity);
        }
    }
}
