//! The meters' side of a collector.

use std::sync::Arc;

use smms_model::{
    MeterModel, PointName, Timestamp,
    link::{Capacity, Notice, Order, Report, RosterMeter},
};

use crate::Lender;

/// Carries orders to meters. No method may block: one thread serves every point.
pub trait Driver {
    /// What the point can carry, or `None` if this driver does not serve it.
    fn capacity(&self, point: &PointName) -> Option<Capacity>;

    /// Replaces the models. They come before the rosters that have them.
    fn set_models(&mut self, _models: Vec<MeterModel>) {}

    /// The point has been granted, and this lends the keys of its meters.
    fn set_lender(&mut self, _point: &PointName, _lender: Arc<dyn Lender>) {}

    /// Replaces the meters at a point.
    fn set_roster(&mut self, now: Timestamp, point: &PointName, meters: Vec<RosterMeter>);

    /// Starts an order that the rules have let through. It must end in one report. If its
    /// answer comes twice, that may be reported twice.
    fn start(&mut self, now: Timestamp, point: &PointName, order: Order);

    /// The report of an order that has ended by `now`.
    fn poll(&mut self, now: Timestamp) -> Option<Report>;

    /// Something that a meter has sent by itself by `now`, and the point that heard it.
    fn poll_notice(&mut self, _now: Timestamp) -> Option<(PointName, Notice)> {
        None
    }

    /// When either poll next has something to do, if the driver knows.
    fn next_wake(&self) -> Option<Timestamp>;
}
