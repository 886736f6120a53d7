//! Which order may start, and which report is still owed.

use std::{collections::VecDeque, time::Duration};

use rustc_hash::FxHashMap;
use smms_model::{
    Epoch, MeterId, PointId, PointName, Sequence, Serial, Timestamp,
    link::{Grant, Lane, Order, Outcome, Purpose, Report, Ticket},
};

use crate::{
    Driver,
    notices::Notices,
    outbox::Outbox,
    point::{Point, serial_of},
};

/// A node has no more orders out than a point has slots, and a claim has at most this many.
const MAX_WAITING_PER_LANE: usize = 10_000;
/// Some 150 kB: little enough that an answer is never far behind notices, and enough for
/// the node to commit many at once.
const MAX_NOTICES_UNACKNOWLEDGED: usize = 2048;

/// The present, on a collector's two clocks.
#[derive(Clone, Copy, Debug)]
pub struct Now {
    /// What orders and meters go by.
    pub time: Timestamp,
    /// Since any fixed moment. The lease goes by this, so that setting a clock cannot stretch it.
    pub monotonic: Duration,
}

/// What makes two orders the same order.
type Key = (PointId, Epoch, u64);

fn key(ticket: &Ticket) -> Key {
    (ticket.point, ticket.epoch, ticket.number)
}

#[derive(Debug)]
struct UnderWay {
    point: usize,
    serial: Option<Serial>,
}

/// The sessions with one node, one after another.
#[derive(Debug, Default)]
struct Link {
    /// The end of the lease. `None` while the session is down.
    lease: Option<Duration>,
    /// For each lane, the points where an order may have become ready. They take turns.
    stirred: [VecDeque<usize>; 2],
    outboxes: [Outbox; 2],
    /// How many notices have moved on to the bulk lane's outbox, and are still there.
    notices_out: usize,
}

/// A collector's rules. Tell it what the node says, call [`Rules::step`] until it has nothing
/// to do, and send the node its reports. Every order gets one.
#[derive(Debug, Default)]
pub struct Rules {
    points: Vec<Point>,
    by_name: FxHashMap<PointName, usize>,
    by_id: FxHashMap<PointId, usize>,
    links: [Link; Self::MAX_LINKS],
    /// The one that it is being told of.
    link: usize,
    /// Every order from its arrival until its report is acknowledged.
    known: FxHashMap<Key, Lane>,
    waiting: usize,
    /// No waiting order goes stale before this.
    first_deadline: Option<Timestamp>,
    under_way: FxHashMap<Key, UnderWay>,
    /// The meters in an exchange, and whether an order waits for each.
    busy: FxHashMap<Serial, bool>,
    notices: Notices,
}

impl Rules {
    /// One to each node that can have a share, and to each of the addresses that it is given.
    pub(crate) const MAX_LINKS: usize = 32;

    /// In a cluster, all that follows is of the session with this node. Slots and meters are busy for all.
    pub(crate) fn turn_to(&mut self, link: usize) {
        self.link = link;
    }

    /// Whether another session's turn has left work for this one.
    pub(crate) fn has_work(&self, link: usize) -> bool {
        let Link { lease, stirred, outboxes, .. } = &self.links[link];
        let has_notice = || self.notices.has_ready(|index| self.is_held_by(index, link));
        lease.is_some()
            && (stirred.iter().any(|it| !it.is_empty())
                || outboxes.iter().any(Outbox::has_more)
                || has_notice())
    }

    fn is_held_by(&self, index: usize, link: usize) -> bool {
        self.points[index].epoch.is_some() && self.points[index].link == link
    }

    fn own(&self) -> &Link {
        &self.links[self.link]
    }

    fn own_mut(&mut self) -> &mut Link {
        &mut self.links[self.link]
    }

    /// Any node passes a report on to its point's, so none waits for a node that has gone.
    fn reroute(&mut self) {
        let Some(up) = self.links.iter().position(|it| it.lease.is_some()) else { return };
        for down in 0..Self::MAX_LINKS {
            if self.links[down].lease.is_none() {
                let Link { outboxes, notices_out, .. } = &mut self.links[down];
                let (outboxes, notices) = (std::mem::take(outboxes), std::mem::take(notices_out));
                self.links[up]
                    .outboxes
                    .iter_mut()
                    .zip(outboxes)
                    .for_each(|(own, other)| own.adopt(other));
                self.links[up].notices_out += notices;
            }
        }
    }

    /// That of the link, unless it is down and another is up.
    fn outbox(&mut self, link: usize, lane: usize) -> &mut Outbox {
        let up =
            [link].into_iter().chain(0..Self::MAX_LINKS).find(|it| self.links[*it].lease.is_some());
        &mut self.links[up.unwrap_or(link)].outboxes[lane]
    }

    /// A session is up, and may start orders until `until` on the monotonic clock.
    pub fn renew_lease(&mut self, until: Duration) {
        if self.own_mut().lease.replace(until).is_none() {
            self.reroute();
        }
    }

    /// The points are no longer held, and what waited is given back. What is under way runs on,
    /// and every report not yet acknowledged is offered again.
    pub fn session_lost(&mut self) {
        let link = self.link;
        self.own_mut().lease = None;
        self.points.iter_mut().filter(|it| it.link == link).for_each(|point| point.epoch = None);
        self.give_back_everywhere(true, |_| true);
        self.own_mut().outboxes.iter_mut().for_each(Outbox::rewind);
        self.reroute();
    }

    /// The driver now has this version of the point's roster.
    pub fn set_roster_version(&mut self, point: &PointName, version: Sequence) {
        let index = self.index_of(point);
        self.points[index].roster_version = Some(version);
        self.stir(index);
    }

    /// Holds a point that was claimed with this many slots.
    pub fn grant(&mut self, grant: &Grant, slots: u32) {
        let index = self.index_of(&grant.point);
        if self.points[index].link != self.link {
            // A node that has stalled may yet grant what it no longer has.
            if self.points[index].epoch > Some(grant.epoch) {
                return;
            }
            self.give_back(index, |_| true);
            (self.points[index].link, self.points[index].listed) = (self.link, [false; 2]);
        }
        self.by_id.insert(grant.id, index);
        self.points[index].id = grant.id;
        self.points[index].slots = slots;
        self.raise_epoch(index, grant.epoch);
        self.stir(index);
    }

    /// Lets go of a point, and gives back what waited there.
    pub fn revoke(&mut self, point: &PointName) {
        if let Some(&index) =
            self.by_name.get(point).filter(|it| self.points[**it].link == self.link)
        {
            self.points[index].epoch = None;
            self.give_back(index, |_| true);
        }
    }

    /// Whether this session has been granted the point.
    pub fn holds(&self, point: PointId) -> bool {
        self.held(point).is_some()
    }

    /// Takes an order, or gives it back at once. A duplicate is ignored.
    pub fn order(&mut self, now: Now, order: Order) {
        if !self.is_new(&order.ticket, order.lane()) {
            return;
        }
        let (ticket, lane) = (order.ticket, order.lane() as usize);
        let wanted = self.has_lease(now) && now.time < order.start_by;
        let index = self.held(ticket.point).filter(|&index| {
            let point = &self.points[index];
            point.epoch <= Some(ticket.epoch) && point.waiting[lane].len() < MAX_WAITING_PER_LANE
        });
        let Some(index) = index.filter(|_| wanted) else {
            self.outbox(self.link, lane).push(Report { ticket, outcome: Outcome::NotSent });
            return;
        };
        self.raise_epoch(index, ticket.epoch);
        self.note_deadline(order.start_by);
        self.waiting += 1;
        self.points[index].waiting[lane].push_back(order);
        self.stir(index);
    }

    /// Gives back an order that this collector cannot read, such as one from a newer node.
    pub fn refuse(&mut self, lane: Lane, ticket: Ticket) {
        if self.is_new(&ticket, lane) {
            self.outbox(self.link, lane as usize)
                .push(Report { ticket, outcome: Outcome::NotSent });
        }
    }

    /// Ends or starts one order, or else takes one notice, and returns whether there was any. A
    /// bulk order starts only if `room_for_bulk`, and only when no urgent one can.
    pub fn step(&mut self, now: Now, driver: &mut impl Driver, room_for_bulk: bool) -> bool {
        if let Some(report) = driver.poll(now.time) {
            self.finish(report);
            return true;
        }
        if self.start_one(now, driver, room_for_bulk) {
            return true;
        }
        let Some((point, notice)) = driver.poll_notice(now.time) else { return false };
        let index = self.index_of(&point);
        self.notices.push(index, notice);
        true
    }

    /// When [`Rules::step`] next has something to do, if nothing comes from the node first.
    pub fn next_wake(&self, driver: &impl Driver) -> Option<Timestamp> {
        [self.first_deadline, driver.next_wake()].into_iter().flatten().min()
    }

    /// Whether [`Rules::next_report`] has one.
    pub fn has_report(&self, lane: Lane) -> bool {
        let is_held = |index: usize| self.is_held_by(index, self.link);
        self.own().lease.is_some()
            && (self.own().outboxes[lane as usize].has_more()
                || (self.has_room_for_notice(lane) && self.notices.has_ready(is_held)))
    }

    /// Whether the bulk lane is behind, leaving aside the notices that wait for it.
    pub(crate) fn has_bulk_backlog(&self) -> bool {
        self.own().lease.is_some() && self.own().outboxes[Lane::Bulk as usize].has_more()
    }

    /// The lane's next report that this session has not been offered. It is kept.
    ///
    /// Notices follow the bulk lane's other reports, once their point is held. Only so many are
    /// out at a time, so an acknowledgement can release more.
    pub fn next_report(&mut self, lane: Lane) -> Option<&Report> {
        self.own().lease?;
        if self.has_room_for_notice(lane) && !self.has_bulk_backlog() {
            self.release_notice();
        }
        self.own_mut().outboxes[lane as usize].offer()
    }

    /// The node has committed the first `count` reports of this lane in this session.
    pub fn acknowledge(&mut self, lane: Lane, count: u64) {
        let Link { outboxes, notices_out, .. } = &mut self.links[self.link];
        for report in outboxes[lane as usize].acknowledge(count) {
            match report.outcome {
                Outcome::Notice(_) => *notices_out -= 1,
                _ => _ = self.known.remove(&key(&report.ticket)),
            }
        }
    }

    /// How many reports are not yet acknowledged, with the notices that wait.
    pub fn reports_kept(&self) -> usize {
        self.links.iter().flat_map(|it| &it.outboxes).map(Outbox::len).sum::<usize>()
            + self.notices.len()
    }

    fn is_new(&mut self, ticket: &Ticket, lane: Lane) -> bool {
        let before = self.known.len();
        self.known.entry(key(ticket)).or_insert(lane);
        before < self.known.len()
    }

    fn has_room_for_notice(&self, lane: Lane) -> bool {
        lane == Lane::Bulk && self.own().notices_out < MAX_NOTICES_UNACKNOWLEDGED
    }

    fn release_notice(&mut self) {
        let is_held = |index: usize| {
            self.points[index].epoch.is_some() && self.points[index].link == self.link
        };
        if let Some((index, notice)) = self.notices.pop(is_held)
            && let Point { id: point, epoch: Some(epoch), .. } = self.points[index]
        {
            let ticket =
                Ticket { point, epoch, number: 0, meter: MeterId(0), purpose: Purpose::Notice };
            let outcome = Outcome::Notice(notice);
            self.own_mut().outboxes[Lane::Bulk as usize].push(Report { ticket, outcome });
            self.own_mut().notices_out += 1;
        }
    }

    fn has_lease(&self, now: Now) -> bool {
        self.own().lease.is_some_and(|until| now.monotonic < until)
    }

    fn held(&self, point: PointId) -> Option<usize> {
        self.by_id.get(&point).copied().filter(|&index| self.is_held_by(index, self.link))
    }

    fn index_of(&mut self, name: &PointName) -> usize {
        self.by_name.get(name).copied().unwrap_or_else(|| {
            self.by_name.insert(name.clone(), self.points.len());
            self.points.push(Point::new(name.clone()));
            self.points.len() - 1
        })
    }

    fn raise_epoch(&mut self, index: usize, epoch: Epoch) {
        if self.points[index].epoch < Some(epoch) {
            self.points[index].epoch = Some(epoch);
            self.give_back(index, |order| order.ticket.epoch < epoch);
        }
    }

    fn stir(&mut self, index: usize) {
        let point = &mut self.points[index];
        for lane in Lane::ALL.map(|lane| lane as usize) {
            if !point.listed[lane] && !point.waiting[lane].is_empty() {
                point.listed[lane] = true;
                self.links[point.link].stirred[lane].push_back(index);
            }
        }
    }

    fn start_one(&mut self, now: Now, driver: &mut impl Driver, room_for_bulk: bool) -> bool {
        if self.waiting == 0 {
            return false;
        }
        if self.own().lease.is_some() && !self.has_lease(now) {
            self.give_back_everywhere(true, |_| true);
        }
        if self.first_deadline.is_some_and(|deadline| deadline <= now.time) {
            self.give_back_everywhere(false, |order| order.start_by <= now.time);
        }
        let ready = self.take_ready(Lane::Urgent);
        let ready = ready.or_else(|| room_for_bulk.then(|| self.take_ready(Lane::Bulk)).flatten());
        let Some((index, order)) = ready else { return false };
        let serial = serial_of(&order);
        self.busy.extend(serial.map(|serial| (serial, false)));
        let under_way = UnderWay { point: index, serial };
        self.under_way.insert(key(&order.ticket), under_way);
        self.points[index].under_way += 1;
        driver.start(now.time, &self.points[index].name, order);
        true
    }

    fn take_ready(&mut self, lane: Lane) -> Option<(usize, Order)> {
        while let Some(index) = self.own_mut().stirred[lane as usize].pop_front() {
            let point = &mut self.points[index];
            if point.link != self.link {
                continue;
            }
            point.listed[lane as usize] = false;
            let is_free =
                |serial| self.busy.get_mut(&serial).map(|wanted| *wanted = true).is_none();
            if let Some(order) = point.take_ready(lane, is_free) {
                // A point starts all that it can in one turn, which its slots bound. Its
                // reports then come together, and the node finds their meters side by side.
                point.listed[lane as usize] = true;
                self.own_mut().stirred[lane as usize].push_front(index);
                self.stop_waiting(1);
                return Some((index, order));
            }
        }
        None
    }

    fn finish(&mut self, report: Report) {
        let key = key(&report.ticket);
        let (ended, lane) = (self.under_way.remove(&key), self.known.get(&key));
        // A second answer is passed on too: the node knows a repeat by its ticket.
        if let Some(&lane) = lane
            && (ended.is_some() || matches!(report.outcome, Outcome::Answered(_)))
        {
            let link = self.by_id.get(&key.0).map_or(self.link, |it| self.points[*it].link);
            self.outbox(link, lane as usize).push(report);
        }
        let Some(ended) = ended else { return };
        self.points[ended.point].under_way -= 1;
        self.stir(ended.point);
        if ended.serial.and_then(|serial| self.busy.remove(&serial)) == Some(true) {
            // The meter may have moved, so the order that wants it can be at any point.
            (0..self.points.len()).for_each(|index| self.stir(index));
        }
    }

    fn note_deadline(&mut self, deadline: Timestamp) {
        self.first_deadline = Some(self.first_deadline.map_or(deadline, |it| it.min(deadline)));
    }

    fn stop_waiting(&mut self, orders: usize) {
        self.waiting -= orders;
        if self.waiting == 0 {
            self.first_deadline = None;
        }
    }

    fn give_back(&mut self, index: usize, unwanted: impl Fn(&Order) -> bool) {
        for lane in Lane::ALL.map(|lane| lane as usize) {
            let mut given = Vec::new();
            self.points[index].waiting[lane].retain(|order| {
                let is_unwanted = unwanted(order);
                given.extend(is_unwanted.then_some(order.ticket));
                !is_unwanted
            });
            self.stop_waiting(given.len());
            for ticket in given {
                self.outbox(self.points[index].link, lane)
                    .push(Report { ticket, outcome: Outcome::NotSent });
            }
        }
    }

    fn give_back_everywhere(&mut self, only_own: bool, unwanted: impl Fn(&Order) -> bool) {
        for index in 0..self.points.len() {
            if !only_own || self.points[index].link == self.link {
                self.give_back(index, &unwanted);
            }
        }
        let waiting = self.points.iter().flat_map(|point| point.waiting.iter().flatten());
        self.first_deadline = waiting.map(|order| order.start_by).min();
    }
}
