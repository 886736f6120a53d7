//! A collector's rules, with a driver that ends an order only when told to.
#![allow(clippy::unwrap_used)]

use std::{collections::VecDeque, time::Duration};

use smms_collector::{Driver, Now, Rules};
use smms_model::{link::*, *};

const NOT_SENT: Outcome = Outcome::NotSent;

#[derive(Default)]
struct Manual {
    started: Vec<Ticket>,
    ended: VecDeque<Report>,
}

impl Driver for Manual {
    fn capacity(&self, _: &PointName) -> Option<Capacity> {
        None
    }

    fn set_roster(&mut self, _: Timestamp, _: &PointName, _: Vec<RosterMeter>) {}

    fn start(&mut self, _: Timestamp, _: &PointName, order: Order) {
        self.started.push(order.ticket);
    }

    fn poll(&mut self, _: Timestamp) -> Option<Report> {
        self.ended.pop_front()
    }

    fn next_wake(&self) -> Option<Timestamp> {
        None
    }
}

struct Rig {
    rules: Rules,
    driver: Manual,
    now: Now,
    room_for_bulk: bool,
}

fn name(point: u32) -> PointName {
    format!("CP-{point}").parse().unwrap()
}

fn order(number: u64, serial: &str, task: Task) -> Order {
    let (point, epoch, meter) = (PointId(0), Epoch(5), MeterId(0));
    Order {
        ticket: Ticket { point, epoch, number, meter, purpose: Purpose::RoutineRead },
        start_by: Timestamp::from_millis(1000),
        roster_version: Sequence(1),
        work: Work::Exchange { serial: serial.parse().unwrap(), logs: Default::default(), task },
    }
}

fn urgent(number: u64, serial: &str) -> Order {
    order(number, serial, Task::Verify)
}

fn bulk(number: u64, serial: &str) -> Order {
    let days = DayRange::single(Day::MIN);
    order(number, serial, Task::Read { days, suffix: None, registers: false, routine: false })
}

impl Rig {
    fn with_slots(slots: u32) -> Self {
        let now = Now { time: Timestamp::MIN, monotonic: Duration::ZERO };
        let (rules, driver) = Default::default();
        let mut rig = Self { rules, driver, now, room_for_bulk: true };
        rig.grant(0, 5, slots);
        rig
    }

    fn grant(&mut self, point: u32, epoch: u64, slots: u32) {
        self.rules.renew_lease(Duration::from_secs(10));
        self.rules.set_roster_version(&name(point), Sequence(1));
        self.rules
            .grant(&Grant { point: name(point), id: PointId(point), epoch: Epoch(epoch) }, slots);
    }

    /// The numbers of all the orders that have started.
    fn started(&mut self) -> Vec<u64> {
        while self.rules.step(self.now, &mut self.driver, self.room_for_bulk) {}
        self.driver.started.iter().map(|ticket| ticket.number).collect()
    }

    fn send(&mut self, orders: impl IntoIterator<Item = Order>) -> Vec<u64> {
        for order in orders {
            self.rules.order(self.now, order);
            self.started();
        }
        self.started()
    }

    fn end(&mut self, number: u64) -> Vec<u64> {
        let ticket = *self.driver.started.iter().find(|it| it.number == number).unwrap();
        self.driver.ended.push_back(Report { ticket, outcome: Outcome::NoAnswer });
        self.started()
    }

    fn reports(&mut self, lane: Lane) -> Vec<(u64, Outcome)> {
        self.started();
        let reports = std::iter::from_fn(|| self.rules.next_report(lane).cloned());
        reports.map(|report| (report.ticket.number, report.outcome)).collect()
    }
}

#[test]
fn an_order_of_an_older_epoch_another_point_or_past_its_time_is_given_back() {
    let mut rig = Rig::with_slots(4);
    let [mut old, mut elsewhere, mut stale] = [1, 2, 3].map(|number| urgent(number, "A"));
    old.ticket.epoch = Epoch(4);
    elsewhere.ticket.point = PointId(9);
    stale.start_by = rig.now.time;
    assert_eq!(rig.send([old, elsewhere, stale]), []);
    assert_eq!(rig.reports(Lane::Urgent), [(1, NOT_SENT), (2, NOT_SENT), (3, NOT_SENT)]);
}

#[test]
fn a_waiting_order_is_given_back_at_its_start_by_time() {
    let mut rig = Rig::with_slots(1);
    rig.send([urgent(1, "A"), urgent(2, "B")]);
    rig.now.time = rig.rules.next_wake(&rig.driver).unwrap();
    assert_eq!(rig.now.time.as_millis(), 1000);
    assert_eq!(rig.reports(Lane::Urgent), [(2, NOT_SENT)]);
    assert_eq!(rig.rules.next_wake(&rig.driver), None);
}

#[test]
fn a_newer_grant_or_a_denial_gives_back_what_waits() {
    let mut rig = Rig::with_slots(1);
    rig.send([urgent(1, "A"), urgent(2, "B")]);
    rig.rules.revoke(&name(0));
    rig.grant(0, 5, 1);
    rig.send([urgent(3, "B")]);
    rig.grant(0, 6, 1);
    assert_eq!(rig.reports(Lane::Urgent), [(2, NOT_SENT), (3, NOT_SENT)]);
}

#[test]
fn nothing_starts_once_the_lease_has_lapsed() {
    let mut rig = Rig::with_slots(1);
    rig.send([urgent(1, "A"), urgent(2, "B")]);
    rig.now.monotonic = Duration::from_secs(10);
    assert_eq!(rig.end(1), [1]);
    assert_eq!(rig.send([urgent(3, "C")]), [1]);
    assert_eq!(rig.reports(Lane::Urgent)[1..], [(2, NOT_SENT), (3, NOT_SENT)]);
}

#[test]
fn a_lost_session_gives_back_what_waits_and_holds_no_point() {
    let mut rig = Rig::with_slots(1);
    rig.send([urgent(1, "A"), bulk(2, "B")]);
    rig.rules.session_lost();
    assert_eq!(rig.end(1), [1]);
    assert_eq!(rig.reports(Lane::Bulk), []);
    rig.rules.renew_lease(Duration::MAX);
    assert_eq!(rig.send([bulk(3, "C")]), [1]);
    assert_eq!(rig.reports(Lane::Bulk), [(2, NOT_SENT), (3, NOT_SENT)]);
}

#[test]
fn an_order_waits_for_its_roster_and_blocks_no_other() {
    let mut rig = Rig::with_slots(4);
    assert_eq!(
        rig.send([Order { roster_version: Sequence(3), ..urgent(1, "A") }, urgent(2, "B")]),
        [2]
    );
    rig.rules.set_roster_version(&name(0), Sequence(3));
    assert_eq!(rig.started(), [2, 1]);
}

#[test]
fn a_freed_slot_goes_to_the_urgent_lane_first_and_then_by_arrival() {
    let mut rig = Rig::with_slots(1);
    let orders = [bulk(1, "A"), bulk(2, "B"), bulk(3, "C"), urgent(4, "D"), urgent(5, "E")];
    assert_eq!(rig.send(orders), [1]);
    assert_eq!(rig.end(1), [1, 4]);
    assert_eq!(rig.end(4), [1, 4, 5]);
    assert_eq!(rig.end(5), [1, 4, 5, 2]);
}

#[test]
fn a_read_that_a_restarted_node_forgot_still_holds_its_meter_and_its_slot() {
    let mut rig = Rig::with_slots(2);
    rig.send([bulk(1, "A")]);
    rig.rules.session_lost();
    rig.grant(0, 6, 2);
    let mut orders = [urgent(2, "A"), urgent(3, "B"), urgent(4, "C")];
    orders.iter_mut().for_each(|order| order.ticket.epoch = Epoch(6));
    assert_eq!(rig.send(orders), [1, 3]);
    assert_eq!(rig.end(1), [1, 3, 2]);
}

#[test]
fn a_meter_that_moved_waits_for_its_exchange_at_the_old_point() {
    let mut rig = Rig::with_slots(2);
    rig.grant(1, 5, 2);
    let mut moved = urgent(2, "A");
    moved.ticket.point = PointId(1);
    assert_eq!(rig.send([urgent(1, "A"), moved]), [1]);
    assert_eq!(rig.end(1), [1, 2]);
}

#[test]
fn bulk_orders_wait_for_room_and_urgent_ones_do_not() {
    let mut rig = Rig::with_slots(4);
    rig.room_for_bulk = false;
    assert_eq!(rig.send([bulk(1, "A"), urgent(2, "B")]), [2]);
    rig.room_for_bulk = true;
    assert_eq!(rig.started(), [2, 1]);
}

#[test]
fn a_duplicate_is_ignored_while_it_waits_runs_or_is_reported() {
    let mut rig = Rig::with_slots(1);
    rig.send([1, 2, 1, 2].map(|number| urgent(number, "A")));
    rig.end(1);
    rig.end(2);
    assert_eq!(rig.send([urgent(1, "A")]), [1, 2]);
    assert_eq!(rig.reports(Lane::Urgent).len(), 2);
}

#[test]
fn a_report_is_offered_on_its_lane_in_each_session_until_it_is_acknowledged() {
    let mut rig = Rig::with_slots(4);
    for number in rig.send([bulk(1, "A"), bulk(2, "B"), urgent(3, "C")]) {
        rig.end(number);
    }
    assert_eq!(rig.reports(Lane::Bulk).len(), 2);
    rig.rules.acknowledge(Lane::Bulk, 1);
    rig.rules.acknowledge(Lane::Bulk, 1);
    // Nothing was offered on this lane, so nothing on it can have been committed.
    rig.rules.acknowledge(Lane::Urgent, 1);
    rig.rules.session_lost();
    rig.grant(0, 6, 4);
    assert_eq!(rig.reports(Lane::Bulk), [(2, Outcome::NoAnswer)]);
    assert_eq!(rig.reports(Lane::Urgent), [(3, Outcome::NoAnswer)]);
    rig.rules.acknowledge(Lane::Bulk, 1);
    assert_eq!(rig.rules.reports_kept(), 1);
}
