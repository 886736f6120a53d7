//! The production head-end on a simulated disk, joined to a simulated collector under a
//! virtual clock. A seed repeats a run exactly.

mod board;
mod dice;
mod host;
mod link;
mod mangle;
mod node;
mod peer;
mod record;
mod steady;
mod trace;

use std::path::PathBuf;

pub use dice::Dice;
use link::Link;
pub use node::Crash;
use node::Node;
pub use record::{Dispatch, Record};
use smms_headend::{Duty, Error, Headend};
use smms_model::{Caller, Invalid, Scope, Sequence, Span, Timestamp};
use smms_sim::{Network, SimCollector, Simulator};
use smms_store::{MemoryDisk, StoreError};
pub(crate) use trace::{Exchange, Gist, Heard, Trace};

/// Why a run cannot go on, or a call was refused.
#[derive(Debug, thiserror::Error)]
pub enum RigError {
    #[error("The server is down. Restart it first.")]
    Down,
    #[error(transparent)]
    Headend(#[from] Error),
    #[error(transparent)]
    Store(#[from] StoreError),
    #[error(transparent)]
    Invalid(#[from] Invalid),
}

type Result<T> = std::result::Result<T, RigError>;

/// How the disk and the link behave. The network behind the collector has its own figures.
#[derive(Clone, Copy, Debug)]
pub struct Conditions {
    /// How long a commit takes. Inputs keep arriving meanwhile.
    pub commit: Span,
    /// Each message takes up to this long. A lane keeps its order.
    pub transit: Span,
    /// The share of orders and reports that arrive twice.
    pub doubled_percent: u64,
    /// How long the server goes on sending into a session that is lost.
    pub unnoticed: Span,
}

impl Default for Conditions {
    fn default() -> Self {
        let none = Span::ZERO;
        Self { commit: Span::millis(5), transit: none, doubled_percent: 0, unnoticed: none }
    }
}

/// One server and one collector that reaches every point. Nothing happens until it is run.
pub struct Rig {
    pub conditions: Conditions,
    now: Timestamp,
    admin: Caller,
    dice: Dice,
    disk: MemoryDisk,
    /// A real store takes the place of the disk.
    folder: Option<PathBuf>,
    /// `None` while the server is down.
    node: Option<Node>,
    peer: Option<peer::Peer>,
    acknowledged: Sequence,
    collector: SimCollector,
    /// Whether the collector dials whenever it has no session.
    dials: bool,
    link: Option<Link>,
    record: Option<Record>,
    trace: Option<Trace>,
    steady: bool,
    host_clock: Option<host::HostClock>,
}

impl Rig {
    /// With an empty registry.
    pub fn new(network: Network, seed: u64, start: Timestamp) -> Result<Self> {
        Self::start(network, (seed, start), false, None)
    }

    /// For a long run with no faults. The store tidies up as in production, and the head-end takes
    /// what arrives during a commit only when that ends. It could not have acted on it sooner.
    /// With a folder, it has the real store there.
    pub(crate) fn steady(
        network: Network,
        seed: u64,
        start: Timestamp,
        folder: Option<PathBuf>,
    ) -> Result<Self> {
        Self::start(network, (seed, start), true, folder)
    }

    fn start(
        network: Network,
        (seed, start): (u64, Timestamp),
        steady: bool,
        folder: Option<PathBuf>,
    ) -> Result<Self> {
        let mut rig = Self {
            conditions: Conditions::default(),
            now: start,
            admin: Caller::person("admin".parse()?, Scope::Fleet),
            dice: Dice::new(seed),
            disk: MemoryDisk::default(),
            folder,
            node: None,
            peer: None,
            acknowledged: Sequence(0),
            collector: SimCollector::new(Simulator::new(network, seed)),
            dials: true,
            link: None,
            record: None,
            trace: None,
            steady,
            host_clock: None,
        };
        rig.restart()?;
        let credential = link::credential()?;
        rig.call(|headend, admin| headend.issue(admin, credential))?;
        rig.commit()?;
        Ok(rig)
    }

    pub const fn now(&self) -> Timestamp {
        self.now
    }

    pub const fn admin(&self) -> &Caller {
        &self.admin
    }

    pub fn headend(&self) -> Result<&Headend> {
        let node = self.node.as_ref().ok_or(RigError::Down)?;
        Ok(self.peer.as_ref().map_or(&node.headend, |peer| &peer.headend))
    }

    /// For faults, the button and the meters' true state.
    pub const fn simulator(&mut self) -> &mut Simulator {
        self.collector.simulator_mut()
    }

    pub(crate) const fn meters(&self) -> &Simulator {
        self.collector.simulator()
    }

    /// Makes a call as the admin. A real caller would see the result only once
    /// [`Rig::commit`] has returned, or [`Rig::acknowledged`] covers it.
    pub fn call<T>(
        &mut self,
        operation: impl FnOnce(&mut Headend, &Caller) -> std::result::Result<T, Error>,
    ) -> Result<T> {
        self.advance_server()?;
        let admin = self.admin.clone();
        Ok(self.decide(|headend| operation(headend, &admin))??)
    }

    /// The same, but in a cluster at the node that has the shares.
    pub fn call_owner<T>(
        &mut self,
        operation: impl FnOnce(&mut Headend, &Caller) -> std::result::Result<T, Error>,
    ) -> Result<T> {
        self.advance_server()?;
        let admin = self.admin.clone();
        Ok(self.decide_at_owner(|headend| operation(headend, &admin))??)
    }

    /// Does a duty until none of it is left, as the server would. Returns how many pieces it took.
    pub fn do_duty<D: Duty>(&mut self) -> Result<usize> {
        let mut pieces = 0;
        loop {
            let next = self.call_owner(|headend, _| D::next(headend))?;
            self.commit()?;
            let Some(duty) = next else { return Ok(pieces) };
            let done = duty.run(&self.headend()?.queries())?;
            self.call_owner(|headend, _| D::finish(headend, done))?;
            self.commit()?;
            pieces += 1;
        }
    }

    /// The last journal entry whose caller has had an answer.
    pub const fn acknowledged(&self) -> Sequence {
        self.acknowledged
    }

    /// Runs until every call so far is durable and answered.
    pub fn commit(&mut self) -> Result<()> {
        let node = self.node.as_ref().ok_or(RigError::Down)?;
        let wanted =
            node.commits + u64::from(node.is_committing()) + u64::from(node.unsealed_input);
        // A steady rig would go on for as long as one commit follows another.
        let three = Span::millis(3 * self.conditions.commit.as_millis());
        let until = if self.steady { self.now + three } else { Timestamp::MAX };
        self.run(until, |rig| {
            rig.node.as_ref().is_none_or(|it| it.commits >= wanted && rig.has_answered())
        })
    }

    pub fn run_until(&mut self, time: Timestamp) -> Result<()> {
        self.run(time, |_| false)
    }

    /// Runs until every delivery has ended, and nothing is on the wire or being committed.
    pub fn run_until_idle(&mut self) -> Result<()> {
        self.headend()?;
        self.run(Timestamp::MAX, Self::is_idle)
    }

    fn has_answered(&self) -> bool {
        self.peer.as_ref().is_none_or(peer::Peer::has_answered)
    }

    fn is_idle(&self) -> bool {
        let Some(node) = &self.node else { return true };
        !node.is_committing()
            && self.has_answered()
            && self.link.as_ref().is_none_or(|link| link.next_arrival().is_none())
            && self.collector.simulator().slots_in_use() == 0
            && node.headend.overview(&self.admin).is_ok_and(|it| it.open_deliveries == 0)
    }

    fn run(&mut self, until: Timestamp, is_done: impl Fn(&Self) -> bool) -> Result<()> {
        loop {
            self.collector.advance(self.now);
            self.advance_server()?;
            self.finish_commit()?;
            self.tend_peer()?;
            self.carry()?;
            self.seal()?;
            self.note_simulator();
            if self.now >= until || is_done(self) {
                return Ok(());
            }
            if self.steady && self.node.as_ref().is_some_and(Node::is_committing) {
                self.run_commits(until)?;
                continue;
            }
            let wakes = [
                self.collector.next_wake(),
                self.node.as_ref().map(Node::next_wake),
                self.node.as_ref().and(self.peer.as_ref()).map(|it| it.headend.next_wake()),
                self.link.as_ref().and_then(Link::next_arrival),
            ];
            self.now = wakes.into_iter().flatten().fold(until, Timestamp::min).max(self.now);
        }
    }
}
