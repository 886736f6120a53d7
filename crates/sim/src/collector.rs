//! A whole simulated collector, for a rig on a virtual clock.

use std::time::Duration;

use smms_collector::{Driver, Now, Rules};
use smms_model::{
    PointName, Sequence, Timestamp,
    link::{Claim, Grant, Lane, Order, Report, RosterMeter},
};

use crate::Simulator;

/// A collector's rules in front of a [`Simulator`], with the caller in place of the link.
///
/// A session is up from a grant until [`SimCollector::session_lost`], and its lease never lapses.
#[derive(Debug)]
pub struct SimCollector {
    rules: Rules,
    simulator: Simulator,
}

impl SimCollector {
    pub fn new(simulator: Simulator) -> Self {
        Self { rules: Rules::default(), simulator }
    }

    pub const fn simulator(&self) -> &Simulator {
        &self.simulator
    }

    /// For faults, the button and the records. They act at the time last advanced to.
    pub const fn simulator_mut(&mut self) -> &mut Simulator {
        &mut self.simulator
    }

    /// Replaces the meters at a point.
    pub fn set_roster(
        &mut self,
        now: Timestamp,
        point: &PointName,
        version: Sequence,
        meters: Vec<RosterMeter>,
    ) {
        self.advance(now);
        self.simulator.set_roster(now, point, meters);
        self.rules.set_roster_version(point, version);
        self.work(now);
    }

    /// What to ask the node for.
    pub fn claim(&self, point: PointName) -> Claim {
        Claim { point, capacity: self.simulator.network().capacity() }
    }

    /// Holds a point, and opens a session if there is none.
    pub fn grant(&mut self, grant: &Grant) {
        self.rules.renew_lease(Duration::MAX);
        self.rules.grant(grant, self.simulator.network().capacity().slots);
    }

    /// Takes an order, and starts it if it can. Its report may be ready at once.
    pub fn order(&mut self, now: Timestamp, order: Order) {
        self.advance(now);
        self.rules.order(self.at(now), order);
        self.work(now);
    }

    /// Lets all happen that is due by `now`, each at its own time.
    pub fn advance(&mut self, now: Timestamp) {
        while let Some(time) = self.next_wake().filter(|time| *time < now) {
            self.work(time);
        }
        self.work(now);
    }

    /// When something next happens. `None` if nothing will, without another order.
    pub fn next_wake(&self) -> Option<Timestamp> {
        self.rules.next_wake(&self.simulator)
    }

    /// The lane's reports that this session has not had yet. They are kept until acknowledged.
    /// The bulk lane's include notices, of which an acknowledgement can release more.
    pub fn take_reports(&mut self, lane: Lane) -> Vec<Report> {
        std::iter::from_fn(|| self.rules.next_report(lane).cloned()).collect()
    }

    /// The node has committed the first `count` reports of this lane in this session.
    pub fn acknowledge(&mut self, lane: Lane, count: u64) {
        self.rules.acknowledge(lane, count);
    }

    /// How many reports are not yet acknowledged.
    pub fn reports_kept(&self) -> usize {
        self.rules.reports_kept()
    }

    /// Drops the grants and gives back what waits. The next session gets every report again that
    /// was not acknowledged, and counts from 0.
    pub fn session_lost(&mut self) {
        self.rules.session_lost();
    }

    fn at(&self, time: Timestamp) -> Now {
        Now { time: time.max(self.simulator.now), monotonic: Duration::ZERO }
    }

    fn work(&mut self, time: Timestamp) {
        let now = self.at(time);
        while self.rules.step(now, &mut self.simulator, true) {}
    }
}
