//! A collection point, and the orders that wait at it.

use std::collections::VecDeque;

use smms_model::{
    Epoch, PointId, PointName, Sequence, Serial,
    link::{Lane, Order, Work},
};

#[derive(Debug)]
pub(crate) struct Point {
    pub(crate) name: PointName,
    /// As last granted.
    pub(crate) id: PointId,
    pub(crate) roster_version: Option<Sequence>,
    /// `None` while the point is not held.
    pub(crate) epoch: Option<Epoch>,
    /// The session that it was last granted in.
    pub(crate) link: usize,
    pub(crate) slots: u32,
    /// Counts across sessions: a slot is busy whoever gave the order.
    pub(crate) under_way: u32,
    /// For each lane, in order of arrival.
    pub(crate) waiting: [VecDeque<Order>; 2],
    /// For each lane, whether the point is in the list of those to look at.
    pub(crate) listed: [bool; 2],
}

impl Point {
    pub(crate) fn new(name: PointName) -> Self {
        Self {
            name,
            id: PointId(0),
            roster_version: None,
            epoch: None,
            link: 0,
            slots: 0,
            under_way: 0,
            waiting: Default::default(),
            listed: [false; 2],
        }
    }

    /// Takes the lane's oldest order that has a slot, its roster and a free meter.
    pub(crate) fn take_ready(
        &mut self,
        lane: Lane,
        mut is_free: impl FnMut(Serial) -> bool,
    ) -> Option<Order> {
        if self.under_way >= self.slots {
            return None;
        }
        let version = self.roster_version?;
        let waiting = &mut self.waiting[lane as usize];
        let ready = |order: &Order| {
            order.roster_version <= version && serial_of(order).is_none_or(&mut is_free)
        };
        waiting.remove(waiting.iter().position(ready)?)
    }
}

/// `None` for a broadcast.
pub(crate) fn serial_of(order: &Order) -> Option<Serial> {
    match order.work {
        Work::Exchange { serial, .. } => Some(serial),
        Work::Broadcast { .. } => None,
    }
}
