//! One session between the server and the collector. What is on its way is lost with it.

use std::collections::{BTreeMap, VecDeque};

use smms_headend::{Headend, Queries};
use smms_model::{
    Credential, Digest, Holder, PointName, PointScope, Sequence, Timestamp,
    link::{Grant, Lane, Order, Report, RosterMeter, SessionId, Ticket},
};
use smms_sim::SimCollector;

use super::{Result, Rig};

const CERTIFICATE: Digest = Digest([0xc0; 32]);

pub(super) fn credential() -> Result<Credential> {
    let holder = Holder::Collector(PointScope::All);
    Ok(Credential { name: "rig".parse()?, digest: CERTIFICATE, holder })
}

enum ToCollector {
    Roster(PointName, Sequence, Vec<RosterMeter>),
    Grant(Grant),
    Order(Order),
    Acknowledged(u64),
}

/// What a commit lets out to a session, but for its orders.
pub(super) struct Release {
    session: SessionId,
    points: Vec<ToCollector>,
    received: [u64; 2],
    reported: Vec<Ticket>,
}

/// Messages with the times at which they arrive, unless one before them is slower.
type InTransit<T> = [VecDeque<(Timestamp, T)>; 2];

pub(super) struct Link {
    pub(super) session: SessionId,
    /// Once the session is lost: when the server finds out.
    noticed: Option<Timestamp>,
    to_collector: InTransit<ToCollector>,
    to_node: InTransit<Report>,
    received: [u64; 2],
    acknowledged: [u64; 2],
    reported: Vec<Ticket>,
    rosters: BTreeMap<PointName, Sequence>,
    fleet_version: Sequence,
}

impl Link {
    fn new(session: SessionId) -> Self {
        Self {
            session,
            noticed: None,
            to_collector: InTransit::default(),
            to_node: InTransit::default(),
            received: [0; 2],
            acknowledged: [0; 2],
            reported: Vec::new(),
            rosters: BTreeMap::new(),
            fleet_version: Sequence(0),
        }
    }

    pub(super) fn next_arrival(&self) -> Option<Timestamp> {
        let down = self.to_collector.iter().filter_map(|lane| Some(lane.front()?.0));
        let up = self.to_node.iter().filter_map(|lane| Some(lane.front()?.0));
        self.noticed.or(down.chain(up).min())
    }

    /// Hands the collector what has reached it `by` then.
    pub(super) fn deliver(&mut self, collector: &mut SimCollector, now: Timestamp, by: Timestamp) {
        for (lane, messages) in Lane::ALL.into_iter().zip(&mut self.to_collector) {
            while let Some((_, message)) = messages.pop_front_if(|(time, _)| *time <= by) {
                match message {
                    ToCollector::Roster(point, version, meters) => {
                        collector.set_roster(now, &point, version, meters);
                    }
                    ToCollector::Grant(grant) => collector.grant(&grant),
                    ToCollector::Order(order) => collector.order(now, order),
                    ToCollector::Acknowledged(count) => collector.acknowledge(lane, count),
                }
            }
        }
    }

    /// Takes the collector's reports, over a link that takes no time.
    pub(super) fn collect(&mut self, collector: &mut SimCollector, now: Timestamp) {
        for (lane, messages) in Lane::ALL.into_iter().zip(&mut self.to_node) {
            messages.extend(collector.take_reports(lane).into_iter().map(|report| (now, report)));
        }
    }

    pub(super) fn has_reports(&self) -> bool {
        self.to_node.iter().any(|lane| !lane.is_empty())
    }

    /// Every report that is on its way, and whose session it is.
    pub(super) fn receive(&mut self) -> (SessionId, Vec<Report>) {
        let mut reports = Vec::with_capacity(self.to_node.iter().map(VecDeque::len).sum());
        for (received, messages) in self.received.iter_mut().zip(&mut self.to_node) {
            *received += messages.len() as u64;
            reports.extend(messages.drain(..).map(|(_, report)| report));
        }
        (self.session, reports)
    }

    /// Call just before a seal. Claims the points that are new, and takes the rosters that are.
    pub(super) fn prepare(&mut self, headend: &mut Headend, sim: &SimCollector) -> Result<Release> {
        let (queries, mut points) = (headend.queries(), Vec::new());
        let version = queries.fleet_version();
        if std::mem::replace(&mut self.fleet_version, version) != version {
            for (point, version) in queries.collector_points(&PointScope::All) {
                let held = self.rosters.insert(point.clone(), version);
                if held != Some(version) {
                    let meters = roster(&queries, &point);
                    points.push(ToCollector::Roster(point.clone(), version, meters));
                }
                if held.is_none() {
                    points.push(ToCollector::Grant(headend.claim(self.session, sim.claim(point))?));
                }
            }
        }
        let reported = std::mem::take(&mut self.reported);
        Ok(Release { session: self.session, points, received: self.received, reported })
    }
}

fn roster(queries: &Queries, point: &PointName) -> Vec<RosterMeter> {
    let page = |start| queries.roster(&PointScope::All, point, start).map(|(_, page)| page);
    let pages = std::iter::successors(page(None), |last| page(Some(last.next?)));
    pages.flat_map(|page| page.items).collect()
}

impl Rig {
    /// Loses the session, and keeps the collector away until [`Rig::link_up`].
    pub fn link_down(&mut self) {
        self.dials = false;
        self.collector.session_lost();
        if let Some(link) = &mut self.link {
            link.noticed.get_or_insert(self.now + self.conditions.unnoticed);
        }
    }

    pub fn link_up(&mut self) {
        self.dials = true;
    }

    pub(super) fn release(&mut self, release: Release, orders: Vec<(SessionId, Order)>) {
        if let Some(record) = &mut self.record {
            record.committed(self.now, &release.reported, &orders);
        }
        let Some(link) = self.link.as_mut().filter(|it| it.session == release.session) else {
            return;
        };
        let arrivals = Lane::ALL.map(|_| self.now + self.dice.up_to(self.conditions.transit));
        let mut send = |lane: Lane, message| {
            link.to_collector[lane as usize].push_back((arrivals[lane as usize], message));
        };
        release.points.into_iter().for_each(|message| send(Lane::Urgent, message));
        for (_, order) in orders.into_iter().filter(|(session, _)| *session == release.session) {
            if self.dice.percent(self.conditions.doubled_percent) {
                send(order.lane(), ToCollector::Order(order.clone()));
            }
            send(order.lane(), ToCollector::Order(order));
        }
        for (lane, count) in Lane::ALL.into_iter().zip(release.received) {
            if std::mem::replace(&mut link.acknowledged[lane as usize], count) < count {
                send(lane, ToCollector::Acknowledged(count));
            }
        }
    }

    /// Opens or ends the session, and hands over what has arrived at either end.
    pub(super) fn carry(&mut self) -> Result<()> {
        let Some(node) = &mut self.node else { return Ok(()) };
        if let Some(lost) = self.link.take_if(|it| it.noticed.is_some_and(|at| at <= self.now)) {
            node.headend.disconnect(lost.session);
        }
        if self.link.is_none() && self.dials {
            self.link = Some(Link::new(node.headend.connect(&CERTIFICATE)?));
            node.unsealed_input = true;
        }
        self.reach_collector(self.now);
        self.reach_node();
        Ok(())
    }

    pub(super) fn reach_collector(&mut self, by: Timestamp) {
        if let Some(link) = self.link.as_mut().filter(|it| it.noticed.is_none()) {
            link.deliver(&mut self.collector, self.now, by);
        }
    }

    fn reach_node(&mut self) {
        let link = self.link.as_mut().filter(|it| it.noticed.is_none());
        let Some((link, node)) = link.zip(self.node.as_mut()) else { return };
        for (lane, messages) in Lane::ALL.into_iter().zip(&mut link.to_node) {
            for report in self.collector.take_reports(lane) {
                messages.push_back((self.now + self.dice.up_to(self.conditions.transit), report));
            }
            let mut reports = Vec::new();
            while let Some((_, report)) = messages.pop_front_if(|(time, _)| *time <= self.now) {
                link.received[lane as usize] += 1;
                if let Some(record) = &mut self.record {
                    record.reported(self.now, &report);
                    link.reported.push(report.ticket);
                }
                if let Some(trace) = &mut self.trace {
                    trace.reported(&report);
                }
                if self.dice.percent(self.conditions.doubled_percent) {
                    reports.push(report.clone());
                }
                reports.push(report);
            }
            if !reports.is_empty() {
                node.headend.report(link.session, reports);
                node.unsealed_input = true;
            }
        }
    }
}
