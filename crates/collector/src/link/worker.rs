//! The part of a collector that outlives its sessions, and works in short slices.

use std::{
    collections::BTreeSet,
    future::pending,
    pin::pin,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::Duration,
};

use rustc_hash::FxHashMap;
use smms_model::{PointName, Sequence};
use smms_rpc::Clock;
use tokio::{sync::Notify, task::yield_now, time::Instant};

use crate::{Driver, Now, Rules};

/// The longest that an urgent order waits behind other work.
const SLICE: Duration = Duration::from_millis(1);
/// An order takes two steps. This many fill about one message with days of two channels.
const STEPS_PER_SLICE: usize = 512;

pub(super) struct Work<D> {
    pub(super) rules: Rules,
    pub(super) driver: D,
    /// The rosters that the driver has.
    pub(super) rosters: FxHashMap<PointName, Sequence>,
    /// For each link that is up, the node that it has reached.
    pub(super) nodes: [Option<String>; Rules::MAX_LINKS],
    /// The nodes that denials have named, and that no link is yet looking for.
    pub(super) named: BTreeSet<String>,
}

/// All links run in one task, so none ever waits for the lock.
pub(super) struct Shared<D> {
    work: Mutex<Work<D>>,
    pub(super) clock: Clock,
    wake: Arc<Notify>,
    /// For each link, when another has left it work.
    nudges: [Notify; Rules::MAX_LINKS],
    pub(super) has_named: Notify,
    /// Where the monotonic clock counts from.
    born: Instant,
}

impl<D> Shared<D> {
    pub(super) fn new(driver: D, clock: Clock, wake: Arc<Notify>) -> Self {
        let (rules, rosters, nodes, named, nudges, has_named) = Default::default();
        let work = Mutex::new(Work { rules, driver, rosters, nodes, named });
        Self { work, clock, wake, nudges, has_named, born: Instant::now() }
    }

    pub(super) fn lock(&self) -> MutexGuard<'_, Work<D>> {
        self.work.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// One link's way to the work.
pub(super) struct Worker<'a, D> {
    pub(super) shared: &'a Shared<D>,
    pub(super) link: usize,
}

impl<'a, D: Driver> Worker<'a, D> {
    pub(super) fn lock(&self) -> MutexGuard<'a, Work<D>> {
        let mut work = self.shared.lock();
        work.rules.turn_to(self.link);
        work
    }

    pub(super) fn now(&self) -> Now {
        Now { time: self.shared.clock.now(), monotonic: self.shared.born.elapsed() }
    }

    pub(super) fn renew_lease(&self, until: Instant) {
        self.lock().rules.renew_lease(until - self.shared.born);
    }

    /// Returns whether work may be left. The clocks are read afresh before each send.
    pub(super) fn work_a_slice(&self, room_for_bulk: bool) -> bool {
        let (ends, work) = (self.shared.born.elapsed() + SLICE, &mut *self.lock());
        let (mut is_busy, mut has_worked) = (true, false);
        for _ in 0..STEPS_PER_SLICE {
            let now = self.now();
            is_busy = work.rules.step(now, &mut work.driver, room_for_bulk);
            has_worked |= is_busy;
            if !is_busy || now.monotonic >= ends {
                break;
            }
        }
        if has_worked {
            self.nudge_others(&work.rules);
        }
        is_busy
    }

    pub(super) fn nudge_others(&self, rules: &Rules) {
        let others = self.shared.nudges.iter().enumerate().filter(|it| it.0 != self.link);
        others.filter(|it| rules.has_work(it.0)).for_each(|(_, nudge)| nudge.notify_one());
    }

    /// Ready when there is work again, and at once if `busy`.
    pub(super) fn rest(&self, busy: bool) -> impl Future<Output = ()> + use<'a, D> {
        let (shared, link, work) = (self.shared, self.link, self.lock());
        let time = work.rules.next_wake(&work.driver);
        async move {
            let alarm = async {
                match time {
                    _ if busy => {}
                    Some(time) => shared.clock.sleep_until(time).await,
                    None => pending().await,
                }
            };
            tokio::select! {
                biased;
                () = alarm => {}
                () = shared.wake.notified() => {}
                () = shared.nudges[link].notified() => {}
            }
        }
    }

    /// Keeps the driver going while something else is awaited.
    pub(super) async fn until<T>(&self, future: impl Future<Output = T>) -> T {
        let mut future = pin!(future);
        loop {
            let busy = self.work_a_slice(false);
            yield_now().await;
            tokio::select! {
                biased;
                output = &mut future => return output,
                () = self.rest(busy) => {}
            }
        }
    }
}
