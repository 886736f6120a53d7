//! The simulator behind the real link, with a stopwatch for broadcasts in front of it.

use std::{
    collections::{BTreeSet, VecDeque},
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::Instant,
};

use smms_collector::{Driver, run_link};
use smms_model::{
    CapacityLimit, PointId, PointName, Serial, Switch, Timestamp,
    link::{Capacity, Order, Report, RosterMeter, Work},
};
use smms_rpc::Clock;
use smms_sim::Simulator;
use tokio::{sync::oneshot, task::AbortHandle};

use super::{
    error::{Result, check},
    process::Process,
};

/// Serves a server's points until it is dropped.
pub(super) struct Collector {
    tap: Tap,
    link: AbortHandle,
}

impl Collector {
    pub(super) fn connect(server: &Process, simulator: Simulator) -> Result<Self> {
        let meters = Meters { simulator, stopwatch: None, held_back: VecDeque::new() };
        let (tap, identity) = (Tap(Arc::new(Mutex::new(meters))), server.collector_identity()?);
        let link = run_link(server.remote(), identity, Clock::wall(), tap.clone(), Arc::default());
        Ok(Self { tap, link: tokio::spawn(link).abort_handle() })
    }

    /// Tells when this many points have each had a broadcast. The meters hear none until then,
    /// since playing one point's meters would delay the next point's order.
    pub(super) fn time_broadcasts(&self, points: usize) -> oneshot::Receiver<Instant> {
        let (stop, stopped) = oneshot::channel();
        self.tap.lock().stopwatch = Some(Stopwatch { points, reached: BTreeSet::new(), stop });
        stopped
    }

    pub(super) fn is_on(&self, serial: Serial) -> Option<bool> {
        Some(self.tap.lock().simulator.status(serial)?.switch(Switch::Contactor)?.on)
    }

    pub(super) fn check_limited(&self, serials: &[Serial], limit: CapacityLimit) -> Result<()> {
        let held = |serial| self.tap.lock().simulator.status(serial)?.emergency_limit;
        let wrong = serials.iter().filter(|serial| held(**serial) != Some(limit)).count();
        check(wrong == 0, || format!("{wrong} of {} meters hold the wrong limit.", serials.len()))
    }

    pub(super) fn check_switched(&self, serials: &[Serial], on: bool) -> Result<()> {
        let unmoved = serials.iter().filter(|serial| self.is_on(**serial) != Some(on)).count();
        check(unmoved == 0, || format!("{unmoved} of {} meters did not switch.", serials.len()))
    }
}

impl Drop for Collector {
    fn drop(&mut self) {
        self.link.abort();
    }
}

struct Stopwatch {
    points: usize,
    reached: BTreeSet<PointId>,
    stop: oneshot::Sender<Instant>,
}

struct Meters {
    simulator: Simulator,
    stopwatch: Option<Stopwatch>,
    /// Broadcasts, and when they came.
    held_back: VecDeque<(Timestamp, PointName, Order)>,
}

#[derive(Clone)]
struct Tap(Arc<Mutex<Meters>>);

impl Tap {
    fn lock(&self) -> MutexGuard<'_, Meters> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Driver for Tap {
    fn capacity(&self, point: &PointName) -> Option<Capacity> {
        self.lock().simulator.capacity(point)
    }

    fn set_roster(&mut self, now: Timestamp, point: &PointName, meters: Vec<RosterMeter>) {
        self.lock().simulator.set_roster(now, point, meters);
    }

    fn start(&mut self, now: Timestamp, point: &PointName, order: Order) {
        let meters = &mut *self.lock();
        let (Some(stopwatch), Work::Broadcast { .. }) = (&mut meters.stopwatch, &order.work) else {
            return meters.simulator.start(now, point, order);
        };
        stopwatch.reached.insert(order.ticket.point);
        meters.held_back.push_back((now, point.clone(), order));
        if let Some(stopwatch) = meters.stopwatch.take_if(|it| it.reached.len() == it.points) {
            _ = stopwatch.stop.send(Instant::now());
        }
    }

    fn poll(&mut self, now: Timestamp) -> Option<Report> {
        let meters = &mut *self.lock();
        // One at a time, so that the link keeps its lease.
        if meters.stopwatch.is_none()
            && let Some((_, point, order)) = meters.held_back.pop_front()
        {
            meters.simulator.start(now, &point, order);
        }
        meters.simulator.poll(now)
    }

    fn next_wake(&self) -> Option<Timestamp> {
        let meters = self.lock();
        let released = meters.held_back.front().filter(|_| meters.stopwatch.is_none());
        released.map(|(came, ..)| *came).or_else(|| meters.simulator.next_wake())
    }
}
