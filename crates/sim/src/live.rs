//! A simulator behind the real link.

use std::{
    io::{self, Write},
    pin::Pin,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
};

use smms_collector::{Driver, run_link};
use smms_model::{
    ChannelDay, Day, PointName, Serial, Status, Timestamp,
    link::{Capacity, Notice, Order, Report, RosterMeter},
};
use smms_rpc::{Clock, Remote};
use tokio::sync::{Notify, oneshot};

use crate::{Simulator, Stimulus};

/// Reaches a simulator while it runs.
#[derive(Clone, Debug)]
pub struct SimHandle {
    simulator: Arc<Mutex<Simulator>>,
    clock: Clock,
    wake: Arc<Notify>,
}

impl SimHandle {
    /// Brings the simulator up to the present and lends it. The link waits meanwhile.
    pub fn with<T>(&self, act: impl FnOnce(&mut Simulator) -> T) -> T {
        let mut simulator = self.lock();
        simulator.advance(self.clock.now());
        self.wake.notify_one();
        act(&mut simulator)
    }

    /// See [`Simulator::load_days`].
    pub fn load_days(&self, serial: Serial, day: Day, channels: Vec<ChannelDay>) {
        self.with(|simulator| simulator.load_days(serial, day, channels));
    }

    /// See [`Simulator::status`].
    pub fn status(&self, serial: Serial) -> Option<Status> {
        self.with(|simulator| simulator.status(serial))
    }

    /// See [`Simulator::stimulate`].
    pub fn stimulate(&self, serial: Serial, stimulus: Stimulus) -> bool {
        self.with(|simulator| simulator.stimulate(serial, stimulus))
    }

    /// When a meter or the network next does something: how far a stepped clock can jump.
    pub fn next_wake(&self) -> Option<Timestamp> {
        self.lock().next_wake()
    }

    fn lock(&self) -> MutexGuard<'_, Simulator> {
        self.simulator.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Plays a node's meters, across its restarts. Each movement of a switch goes to `record` as a
/// line, and is flushed.
///
/// Nothing runs until the future is awaited or spawned, and dropping it stops the simulator. It
/// ends only if the record cannot be written.
pub fn run(
    remote: Remote,
    identity: impl Into<smms_rpc::Identity>,
    clock: Clock,
    mut simulator: Simulator,
    record: Option<Box<dyn Write + Send>>,
) -> (SimHandle, Pin<Box<dyn Future<Output = io::Error> + Send>>) {
    if record.is_some() {
        simulator.record_movements(true);
    }
    let (simulator, wake) = (Arc::new(Mutex::new(simulator)), Arc::new(Notify::new()));
    let handle = SimHandle { simulator, clock: clock.clone(), wake: Arc::clone(&wake) };
    let (failed, failure) = oneshot::channel();
    let record = record.map(|writer| (writer, failed));
    let driver = Live { handle: handle.clone(), record, real: Default::default() };
    let identity: smms_rpc::Identity = identity.into();
    let running = async move {
        tokio::select! {
            never = run_link(remote, identity, clock, driver, wake) => match never {},
            Ok(error) = failure => error,
        }
    };
    // Boxed, so that the link is compiled here, with this crate's optimisation.
    (handle, Box::pin(running))
}

struct Live {
    handle: SimHandle,
    /// Where the record goes, and where a failure to write it does.
    record: Option<(Box<dyn Write + Send>, oneshot::Sender<io::Error>)>,
    /// The points that have a meter with a model. Made-up values must never pass for its own.
    real: rustc_hash::FxHashSet<PointName>,
}

impl Live {
    fn write_record(&mut self) {
        let Some((writer, _)) = &mut self.record else { return };
        let movements = self.handle.lock().take_movements();
        // One write for each line, so that a reader of the file never sees half of one.
        let written = movements.iter().try_for_each(|movement| {
            writer.write_all(format!("{movement}\n").as_bytes())?;
            writer.flush()
        });
        if let Err(error) = written
            && let Some((_, failed)) = self.record.take()
        {
            _ = failed.send(error);
        }
    }
}

impl Driver for Live {
    fn capacity(&self, point: &PointName) -> Option<Capacity> {
        self.handle.lock().capacity(point).filter(|_| !self.real.contains(point))
    }

    fn set_roster(&mut self, now: Timestamp, point: &PointName, mut meters: Vec<RosterMeter>) {
        self.real.remove(point);
        if meters.extract_if(.., |it| it.spec.model().is_some()).count() > 0 {
            self.real.insert(point.clone());
        }
        self.handle.lock().set_roster(now, point, meters);
    }

    fn start(&mut self, now: Timestamp, point: &PointName, order: Order) {
        self.handle.lock().start(now, point, order);
        self.write_record();
    }

    fn poll(&mut self, now: Timestamp) -> Option<Report> {
        let report = self.handle.lock().poll(now);
        // A movement is in the record before the node can hear of it.
        self.write_record();
        report
    }

    fn poll_notice(&mut self, now: Timestamp) -> Option<(PointName, Notice)> {
        let notice = self.handle.lock().poll_notice(now);
        self.write_record();
        notice
    }

    fn next_wake(&self) -> Option<Timestamp> {
        self.handle.next_wake()
    }
}
