//! The rosters, the addresses, and a task for each meter that has work or a line.

use std::{
    collections::VecDeque,
    fs::{self, File},
    net::SocketAddr,
    path::Path,
    sync::{Arc, Mutex},
    time::{Duration, SystemTime},
};

use rustc_hash::FxHashMap;
use smms_dlms::{Framing, Title};
use smms_model::{
    MeterModel, ModelName, PointName, Serial, Span, Timestamp,
    link::{Capacity, Notice, Order, Outcome, Report, RosterMeter, Work},
};
use smms_rpc::Clock;
use tokio::{
    net::TcpSocket,
    sync::{Notify, mpsc},
    task::{JoinSet, spawn_blocking},
    time::{Instant, sleep},
};
use tracing::{info, warn};

use super::{
    Address, Config, Profile,
    caller::{Caller, Job, Kept},
    dial_in, lock,
};
use crate::{Driver, Lender};

/// Whoever has changed the file of addresses is waiting.
const ADDRESS_POLL: Duration = Duration::from_secs(1);
/// After an outage, a whole point dials in at once.
const BACKLOG: u32 = 4096;
/// A meter has one order at a time, so only pushes and new lines can fill this.
const JOBS_QUEUED: usize = 8;

/// A meter on a roster.
pub(super) struct Slot {
    pub(super) listed: RosterMeter,
    pub(super) point: Arc<PointName>,
    /// Changes when its keys may have.
    pub(super) stamp: u64,
    /// While it has a task. Otherwise what its last task learnt is kept here.
    pub(super) inbox: Option<mpsc::Sender<Job>>,
    pub(super) kept: Option<Box<Kept>>,
}

#[derive(Default)]
pub(super) struct Fleet {
    pub(super) meters: FxHashMap<Serial, Slot>,
    rosters: FxHashMap<PointName, Vec<Serial>>,
    /// Each with its text, so that it is read once. `None` for one that cannot be read.
    pub(super) profiles: FxHashMap<ModelName, (String, Option<Arc<Profile>>)>,
    pub(super) addresses: FxHashMap<Serial, Address>,
    pub(super) titles: FxHashMap<Title, Serial>,
    pub(super) lenders: FxHashMap<PointName, Arc<dyn Lender>>,
    stamps: u64,
}

impl Fleet {
    pub(super) fn profile_of(&self, meter: &RosterMeter) -> Option<&Arc<Profile>> {
        self.profiles.get(&meter.spec.model()?.name)?.1.as_ref()
    }

    /// Whether it has a meter for this collector.
    pub(super) fn serves(&self, config: &Config, point: &PointName) -> bool {
        match &config.points {
            Some(points) => {
                points.iter().any(|it| it.as_str().eq_ignore_ascii_case(point.as_str()))
            }
            None => {
                let mut slots = self
                    .rosters
                    .get(point)
                    .into_iter()
                    .flatten()
                    .filter_map(|it| self.meters.get(it));
                slots.any(|slot| self.profile_of(&slot.listed).is_some())
            }
        }
    }

    pub(super) fn points(&self) -> impl Iterator<Item = &PointName> {
        self.rosters.keys()
    }
}

/// What the driver and its tasks have in common.
pub(super) struct Shared {
    pub(super) config: Config,
    pub(super) clock: Clock,
    pub(super) fleet: Mutex<Fleet>,
    /// Each open line holds a copy.
    pub(super) line: Arc<()>,
    reports: Mutex<VecDeque<Report>>,
    notices: Mutex<VecDeque<(PointName, Notice)>>,
    wake: Arc<Notify>,
}

impl Shared {
    pub(super) fn report(&self, report: Report) {
        lock(&self.reports).push_back(report);
        self.wake.notify_one();
    }

    pub(super) fn notice(&self, point: PointName, notice: Notice) {
        lock(&self.notices).push_back((point, notice));
        self.wake.notify_one();
    }

    pub(super) fn has_spare_lines(&self) -> bool {
        Arc::strong_count(&self.line) <= self.config.max_lines as usize
    }

    /// Returns whether the meter is on a roster, and its task has room.
    pub(super) fn hand(self: &Arc<Self>, serial: Serial, job: Job) -> bool {
        let mut fleet = lock(&self.fleet);
        let Some(slot) = fleet.meters.get_mut(&serial) else { return false };
        let inbox = slot.inbox.get_or_insert_with(|| {
            let (inbox, jobs) = mpsc::channel(JOBS_QUEUED);
            let kept = slot.kept.take().unwrap_or_default();
            tokio::spawn(Caller::new(Arc::clone(self), serial, kept).run(jobs));
            inbox
        });
        // The last place is for an order.
        (matches!(job, Job::Order(..)) || inbox.capacity() > 1) && inbox.try_send(job).is_ok()
    }

    fn load_addresses(&self, path: &Path) -> Result<usize, String> {
        let name = path.display();
        let file = File::open(path).map_err(|cause| format!("Cannot read {name}: {cause}."))?;
        let rows = smms_fleetfile::read_addresses(file, str::parse::<Address>);
        let rows = rows.map_err(|bad| {
            Vec::from_iter(bad.to_string().lines().map(|it| format!("{name} {it}"))).join("\n")
        })?;
        let titles = Vec::from_iter(rows.iter().filter_map(|it| Some((Title(it.2?), it.0))));
        let addresses = FxHashMap::from_iter(rows.into_iter().filter_map(|it| Some((it.0, it.1?))));
        let mut fleet = lock(&self.fleet);
        fleet.titles.extend(titles);
        fleet.addresses = addresses;
        Ok(fleet.addresses.len())
    }
}

fn version_of(path: &Path) -> Option<(SystemTime, u64)> {
    fs::metadata(path).and_then(|it| Ok((it.modified()?, it.len()))).ok()
}

async fn follow_addresses(
    shared: Arc<Shared>,
    path: Arc<Path>,
    mut known: Option<(SystemTime, u64)>,
) {
    loop {
        sleep(ADDRESS_POLL).await;
        let version = version_of(&path);
        if std::mem::replace(&mut known, version) != version {
            let (shared, path) = (Arc::clone(&shared), Arc::clone(&path));
            match spawn_blocking(move || shared.load_addresses(&path)).await {
                Ok(Ok(count)) => info!(count, "Took up the new addresses."),
                Ok(Err(fault)) => warn!("The addresses stay as they were. {fault}"),
                Err(_) => return,
            }
        }
    }
}

/// Dropping it closes every line.
pub struct DlmsDriver {
    shared: Arc<Shared>,
    listening: Vec<(Framing, SocketAddr)>,
    _tasks: JoinSet<()>,
}

impl DlmsDriver {
    /// Reads the addresses, and listens for meters that dial in. It notifies `wake` whenever it
    /// has a report or a notice.
    pub fn start(config: Config, clock: Clock, wake: Arc<Notify>) -> Result<Self, String> {
        let (fleet, line, reports, notices) = Default::default();
        let shared = Arc::new(Shared { config, clock, fleet, line, reports, notices, wake });
        let (mut tasks, mut listening, dial_in) =
            (JoinSet::new(), Vec::new(), &shared.config.dial_in);
        if let Some(path) = shared.config.addresses.as_deref() {
            let version = version_of(path);
            shared.load_addresses(path)?;
            tasks.spawn(follow_addresses(Arc::clone(&shared), path.into(), version));
        }
        for (framing, address) in
            [(Framing::Wrapper, dial_in.wrapper), (Framing::Hdlc, dial_in.hdlc)]
        {
            let Some(address) = address else { continue };
            let listen = || {
                let socket =
                    if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
                socket.set_reuseaddr(true)?;
                socket.bind(address)?;
                Ok((socket.local_addr()?, socket.listen(BACKLOG)?))
            };
            let (address, listener) = listen()
                .map_err(|cause: std::io::Error| format!("Cannot listen on {address}: {cause}."))?;
            listening.push((framing, address));
            tasks.spawn(dial_in::listen(Arc::clone(&shared), listener, framing));
        }
        Ok(Self { shared, listening, _tasks: tasks })
    }

    /// Where meters can dial in.
    pub fn listening(&self) -> &[(Framing, SocketAddr)] {
        &self.listening
    }
}

impl Drop for DlmsDriver {
    fn drop(&mut self) {
        lock(&self.shared.fleet).meters.clear();
    }
}

impl Driver for DlmsDriver {
    fn capacity(&self, point: &PointName) -> Option<Capacity> {
        let config = &self.shared.config;
        let timeout = Span::seconds(config.exchange_time().as_secs() as i64);
        lock(&self.shared.fleet).serves(config, point).then_some(Capacity {
            slots: config.slots,
            timeout,
            broadcast: None,
        })
    }

    fn set_models(&mut self, models: Vec<MeterModel>) {
        let mut fleet = lock(&self.shared.fleet);
        let mut known = std::mem::take(&mut fleet.profiles);
        for MeterModel { model, profile: text, .. } in
            models.into_iter().filter(|it| it.protocol.as_str() == Profile::PROTOCOL)
        {
            let read = known.remove(&model.name).filter(|it| it.0 == text).unwrap_or_else(|| {
                let profile =
                    Profile::parse(if text.is_empty() { Profile::GENERIC } else { &text });
                let profile = profile.inspect_err(
                    |fault| warn!(model = %model.name, "Its profile cannot be read: {fault}"),
                );
                (text, profile.ok().map(Arc::new))
            });
            fleet.profiles.insert(model.name, read);
        }
    }

    fn set_lender(&mut self, point: &PointName, lender: Arc<dyn Lender>) {
        lock(&self.shared.fleet).lenders.insert(point.clone(), lender);
    }

    fn set_roster(&mut self, _: Timestamp, point: &PointName, meters: Vec<RosterMeter>) {
        let fleet = &mut *lock(&self.shared.fleet);
        fleet.stamps += 1;
        let (stamp, here) = (fleet.stamps, Arc::new(point.clone()));
        let before =
            fleet.rosters.insert(point.clone(), meters.iter().map(|it| it.serial).collect());
        for listed in meters {
            let (inbox, kept) = fleet
                .meters
                .remove(&listed.serial)
                .map(|it| (it.inbox, it.kept))
                .unwrap_or_default();
            fleet.meters.insert(
                listed.serial,
                Slot { listed, point: Arc::clone(&here), stamp, inbox, kept },
            );
        }
        for serial in before.unwrap_or_default() {
            if fleet
                .meters
                .get(&serial)
                .is_some_and(|slot| slot.stamp != stamp && slot.point == here)
            {
                fleet.meters.remove(&serial);
            }
        }
    }

    fn start(&mut self, _: Timestamp, _: &PointName, Order { ticket, work, .. }: Order) {
        let started = match work {
            Work::Exchange { serial, logs, task, memo, is_new } => {
                let errand = super::visit::Errand { logs, task, memo, is_new };
                self.shared.hand(serial, Job::Order(ticket, Instant::now(), Box::new(errand)))
            }
            Work::Broadcast { .. } => false,
        };
        if !started {
            self.shared.report(Report { ticket, outcome: Outcome::NotSent });
        }
    }

    fn poll(&mut self, _: Timestamp) -> Option<Report> {
        lock(&self.shared.reports).pop_front()
    }

    fn poll_notice(&mut self, _: Timestamp) -> Option<(PointName, Notice)> {
        lock(&self.shared.notices).pop_front()
    }

    fn next_wake(&self) -> Option<Timestamp> {
        None
    }
}
