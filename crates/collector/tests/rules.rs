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
    heard: VecDeque<(PointName, Notice)>,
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

    fn poll_notice(&mut self, _: Timestamp) -> Option<(PointName, Notice)> {
        self.heard.pop_front()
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
        work: Work::Exchange {
            serial: serial.parse().unwrap(),
            logs: Default::default(),
            task,
            memo: Default::default(),
            is_new: false,
        },
    }
}

fn urgent(number: u64, serial: &str) -> Order {
    order(number, serial, Task::Verify)
}

fn bulk(number: u64, serial: &str) -> Order {
    let days = DayRange::single(Day::MIN);
    order(number, serial, Task::Read { days, suffix: None, registers: false, routine: false })
}

const WARNING: Occurrence = Occurrence::MeterFlag { error: false, code: 1 };
const TAMPER: Occurrence = Occurrence::Signal(Signal::MainCoverOpened);
const LOST: Occurrence = Occurrence::Signal(Signal::SupplyLost);
const RESTORED: Occurrence = Occurrence::Signal(Signal::SupplyRestored);

fn event(meter: u32, second: u32, occurrence: Occurrence) -> Notice {
    let meter_time = Timestamp::MIN + Span::seconds(second.into());
    let log = occurrence.kind().log().unwrap();
    let kind = NoticeKind::Event(LogEntry { log, position: second.into(), meter_time, occurrence });
    let serial = format!("M{meter}").parse().unwrap();
    Notice { serial, meter_time, clock_offset_ms: 0, kind, repeats: 0 }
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

    fn hear(&mut self, point: u32, notices: impl IntoIterator<Item = Notice>) {
        let point = name(point);
        self.driver.heard.extend(notices.into_iter().map(|notice| (point.clone(), notice)));
        self.started();
    }

    /// What the node gets if it acknowledges each at once.
    fn notices(&mut self) -> Vec<Notice> {
        let next = || {
            let Outcome::Notice(notice) = self.rules.next_report(Lane::Bulk)?.outcome.clone()
            else {
                panic!("not a notice");
            };
            self.rules.acknowledge(Lane::Bulk, u64::MAX);
            Some(*notice)
        };
        std::iter::from_fn(next).collect()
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
    assert_eq!(rig.send([old, elsewhere, stale]).len(), 0);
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

#[test]
fn an_answer_that_comes_twice_is_passed_on_twice_and_frees_one_slot() {
    let mut rig = Rig::with_slots(1);
    rig.send([urgent(1, "A"), urgent(2, "B"), urgent(3, "C")]);
    let outcome = Outcome::Answered(Answer {
        memo: Default::default(),
        meter_time: Timestamp::MIN,
        clock_offset_ms: 0,
        status: Status::default(),
        entries: Vec::new(),
        reply: Reply::Acknowledged,
    });
    let report = Report { ticket: rig.driver.started[0], outcome: outcome.clone() };
    rig.driver.ended.extend([report.clone(), report]);
    assert_eq!(rig.started(), [1, 2]);
    assert_eq!(rig.reports(Lane::Urgent), [(1, outcome.clone()), (1, outcome)]);
}

#[test]
fn a_notice_goes_by_the_bulk_lane_in_each_session_until_it_is_acknowledged() {
    let mut rig = Rig::with_slots(1);
    rig.grant(3, 8, 1);
    rig.hear(3, [event(1, 1, TAMPER)]);
    assert!(!rig.rules.has_report(Lane::Urgent));
    let report = rig.rules.next_report(Lane::Bulk).unwrap().clone();
    let Ticket { point, epoch, number, purpose, .. } = report.ticket;
    assert_eq!((point, epoch, number, purpose), (PointId(3), Epoch(8), 0, Purpose::Notice));
    rig.rules.session_lost();
    rig.hear(3, [event(2, 2, TAMPER)]);
    assert!(!rig.rules.has_report(Lane::Bulk));
    rig.grant(3, 9, 1);
    assert_eq!(rig.notices(), [event(1, 1, TAMPER), event(2, 2, TAMPER)]);
    assert_eq!(rig.rules.reports_kept(), 0);
}

#[test]
fn a_notice_waits_until_its_point_is_held_and_blocks_no_other() {
    let mut rig = Rig::with_slots(1);
    rig.hear(1, [event(1, 1, TAMPER)]);
    rig.hear(0, [event(2, 1, WARNING)]);
    assert_eq!(rig.notices(), [event(2, 1, WARNING)]);
    rig.grant(1, 5, 1);
    assert_eq!(rig.notices(), [event(1, 1, TAMPER)]);
}

#[test]
fn unsent_repeats_fold_into_the_latest_and_a_duplicate_is_not_counted() {
    let mut rig = Rig::with_slots(1);
    rig.hear(0, [1, 3, 3, 2].map(|second| event(1, second, WARNING)));
    rig.hear(0, [event(2, 1, WARNING)]);
    let folded = Notice { repeats: 2, ..event(1, 3, WARNING) };
    assert_eq!(rig.notices(), [folded, event(2, 1, WARNING)]);
    rig.hear(0, [event(1, 4, WARNING)]);
    assert_eq!(rig.notices(), [event(1, 4, WARNING)]);
}

#[test]
fn each_outage_restoration_and_cover_stays_a_notice_of_its_own() {
    let mut rig = Rig::with_slots(1);
    let cover = Occurrence::Signal(Signal::TerminalCoverOpened);
    let flicker = [(1, LOST), (2, RESTORED), (3, LOST), (4, RESTORED), (5, TAMPER), (6, cover)];
    let flicker = flicker.map(|(second, occurrence)| event(1, second, occurrence));
    rig.hear(0, flicker.clone());
    assert_eq!(rig.notices(), flicker);
}

#[test]
fn a_storm_holds_up_no_order_answer_alarm_or_other_point() {
    let mut rig = Rig::with_slots(1);
    rig.grant(1, 5, 1);
    rig.driver.heard.extend((0..5000).map(|meter| (name(0), event(meter, 1, WARNING))));
    rig.rules.order(rig.now, bulk(1, "A"));
    rig.rules.step(rig.now, &mut rig.driver, true);
    assert_eq!(rig.driver.started.len(), 1);
    assert_eq!(rig.reports(Lane::Bulk).len(), 2048);
    rig.hear(1, [event(8000, 2, WARNING)]);
    rig.hear(0, [event(9000, 2, TAMPER)]);
    rig.end(1);
    assert_eq!(rig.reports(Lane::Bulk), [(1, Outcome::NoAnswer)]);
    rig.rules.acknowledge(Lane::Bulk, 2049);
    let rest = rig.notices();
    assert_eq!(rest[..2], [event(9000, 2, TAMPER), event(8000, 2, WARNING)]);
    assert_eq!(rest.len(), 5002 - 2048);
}

#[test]
fn past_the_limit_other_notices_give_way_to_alarms_and_a_flickering_supply_to_itself() {
    let mut rig = Rig::with_slots(1);
    rig.hear(0, [event(1, 1, WARNING)]);
    rig.hear(0, (1..500_000).map(|second| event(2, second, LOST)));
    rig.hear(0, [event(3, 1, WARNING), event(4, 1, TAMPER), event(2, 600_000, LOST)]);
    assert_eq!(rig.rules.reports_kept(), 500_000);
    rig.hear(0, [event(5, 1, TAMPER)]);
    let notices = rig.notices();
    assert_eq!(notices.len(), 500_001);
    let last = [(2, 499_998, LOST), (4, 1, TAMPER), (2, 600_000, LOST), (5, 1, TAMPER)];
    assert_eq!(notices[499_997..], last.map(|(meter, second, what)| event(meter, second, what)));
}
