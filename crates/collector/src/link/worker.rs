//! The part of a collector that outlives its sessions, and works in short slices.

use std::{future::pending, pin::pin, sync::Arc, time::Duration};

use rustc_hash::FxHashMap;
use smms_model::{PointName, Sequence};
use smms_rpc::Clock;
use tokio::{sync::Notify, task::yield_now, time::Instant};

use crate::{Driver, Now, Rules};

/// The longest that an urgent order waits behind other work.
const SLICE: Duration = Duration::from_millis(1);
/// An order takes two steps. This many fill about one message with days of two channels.
const STEPS_PER_SLICE: usize = 512;

pub(super) struct Worker<D> {
    pub(super) rules: Rules,
    pub(super) driver: D,
    /// The rosters that the driver has.
    pub(super) rosters: FxHashMap<PointName, Sequence>,
    clock: Clock,
    wake: Arc<Notify>,
    /// Where the monotonic clock counts from.
    born: Instant,
}

impl<D: Driver> Worker<D> {
    pub(super) fn new(driver: D, clock: Clock, wake: Arc<Notify>) -> Self {
        let (rules, rosters) = Default::default();
        Self { rules, driver, rosters, clock, wake, born: Instant::now() }
    }

    pub(super) fn now(&self) -> Now {
        Now { time: self.clock.now(), monotonic: self.born.elapsed() }
    }

    pub(super) fn renew_lease(&mut self, until: Instant) {
        self.rules.renew_lease(until - self.born);
    }

    /// Returns whether work may be left. The clocks are read afresh before each send.
    pub(super) fn work_a_slice(&mut self, room_for_bulk: bool) -> bool {
        let ends = self.born.elapsed() + SLICE;
        for _ in 0..STEPS_PER_SLICE {
            let now = self.now();
            if !self.rules.step(now, &mut self.driver, room_for_bulk) {
                return false;
            }
            if now.monotonic >= ends {
                break;
            }
        }
        true
    }

    /// Ready when there is work again, and at once if `busy`.
    pub(super) fn rest(&self, busy: bool) -> impl Future<Output = ()> + use<D> {
        let (clock, wake) = (self.clock.clone(), Arc::clone(&self.wake));
        let time = self.rules.next_wake(&self.driver);
        async move {
            let alarm = async {
                match time {
                    _ if busy => {}
                    Some(time) => clock.sleep_until(time).await,
                    None => pending().await,
                }
            };
            tokio::select! {
                biased;
                () = alarm => {}
                () = wake.notified() => {}
            }
        }
    }

    /// Keeps the driver going while something else is awaited.
    pub(super) async fn until<T>(&mut self, future: impl Future<Output = T>) -> T {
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
