//! The server's part: seal, commit, and only then orders and acknowledgements.

use std::sync::Arc;

use smms_headend::{Headend, Sealed};
use smms_model::{Span, Timestamp};
use smms_store::{Batch, Store};

use super::{Result, Rig, RigError, link::Release};

/// Where the power goes, in the commit that is under way or would come next.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Crash {
    BeforeCommit,
    /// At this write or sync of the commit.
    InsideCommit(u32),
    /// It is durable, and nobody has heard of it.
    AfterCommit,
    /// Its orders have reached the collector. A node of a cluster also hands its shares over.
    AfterOrders,
}

pub(super) struct Commit {
    pub(super) sealed: Sealed,
    pub(super) release: Option<Release>,
    pub(super) ends: Timestamp,
}

pub(super) struct Node {
    pub(super) headend: Headend,
    /// Whether a call or a report waits for its answer, even if it changed nothing.
    pub(super) unsealed_input: bool,
    pub(super) commits: u64,
    pub(super) store: Arc<dyn Store>,
    pub(super) commit: Option<Commit>,
}

impl Node {
    pub(super) fn new(headend: Headend, store: Arc<dyn Store>) -> Self {
        Self { headend, unsealed_input: false, commits: 0, store, commit: None }
    }

    pub(super) const fn is_committing(&self) -> bool {
        self.commit.is_some()
    }

    pub(super) fn commit_ends(&self) -> Option<Timestamp> {
        self.commit.as_ref().map(|it| it.ends)
    }

    pub(super) fn next_wake(&self) -> Timestamp {
        self.commit_ends().unwrap_or(Timestamp::MAX).min(self.headend.next_wake())
    }
}

impl Rig {
    /// Cuts the server's power. It stays down until [`Rig::restart`].
    pub fn crash(&mut self, crash: Crash) -> Result<()> {
        self.seal()?;
        let node = self.node.as_mut().ok_or(RigError::Down)?;
        match (crash, &mut node.commit) {
            (Crash::InsideCommit(operations), Some(commit)) if self.peer.is_none() => {
                self.disk.fail_after(operations);
                // Whether it fails or not, nobody is left to hear.
                drop(node.store.commit(&commit.sealed.batch));
            }
            (Crash::AfterCommit, Some(commit)) => {
                let batch = Arc::clone(&commit.sealed.batch);
                self.write(&batch)?;
            }
            (Crash::AfterOrders, _) => {
                self.hurry_commit()?;
                self.reach_collector(Timestamp::MAX);
                self.hand_over()?;
            }
            _ => {}
        }
        if self.peer.is_none() {
            self.disk.power_cut(self.dice.below(u64::MAX));
        }
        self.node = None;
        self.lose_session();
        if let Some(trace) = &mut self.trace {
            trace.crashed();
        }
        Ok(())
    }

    pub(super) fn lose_session(&mut self) {
        self.link = None;
        self.collector.session_lost();
    }

    /// Starts the server on what its disk holds, unless it is running.
    pub fn restart(&mut self) -> Result<()> {
        self.restart_as(&smms_headend::Start::Usual)
    }

    pub fn restart_as(&mut self, start: &smms_headend::Start) -> Result<()> {
        if self.node.is_none() && self.peer.is_some() {
            self.promote()?;
        } else if self.node.is_none() {
            let store = match &self.folder {
                Some(folder) => smms_store::open(folder),
                None if self.steady => self.disk.open_steady(),
                None => self.disk.open(),
            }?;
            self.node = Some(Node::new(Headend::open(Arc::clone(&store), self.now, start)?, store));
        }
        Ok(())
    }

    pub(super) fn seal(&mut self) -> Result<()> {
        let Some(node) = self.node.as_mut().filter(|node| !node.is_committing()) else {
            return Ok(());
        };
        self.peer.iter_mut().try_for_each(|peer| peer.brief(node, self.now))?;
        if !std::mem::take(&mut node.unsealed_input) && !node.headend.needs_seal() {
            return Ok(());
        }
        node.headend.advance(self.now);
        let link = self.link.as_mut();
        let release = link.map(|link| link.prepare(&mut node.headend, &self.collector));
        let sealed = node.headend.seal()?;
        if let Some(record) = &mut self.record {
            record.sealed(self.now, &sealed.orders);
        }
        if let Some(trace) = &mut self.trace {
            trace.sealed(&sealed.orders);
        }
        // A commit that took no time could keep the clock from ever moving.
        let ends = self.now + self.conditions.commit.max(Span::millis(1));
        node.commit = Some(Commit { sealed, release: release.transpose()?, ends });
        Ok(())
    }

    pub(super) fn finish_commit(&mut self) -> Result<()> {
        let Some(node) = &mut self.node else { return Ok(()) };
        let Some(commit) = node.commit.take_if(|it| it.ends <= self.now) else { return Ok(()) };
        self.write(&commit.sealed.batch)?;
        self.announce(commit);
        self.follow_peer()
    }

    /// Ends the commit that is under way now.
    pub(super) fn hurry_commit(&mut self) -> Result<()> {
        let commit = self.node.as_mut().and_then(|node| node.commit.as_mut());
        commit.into_iter().for_each(|commit| commit.ends = self.now);
        self.finish_commit()
    }

    fn write(&mut self, batch: &Batch) -> Result<()> {
        match &mut self.peer {
            Some(peer) => peer.commit_for_owner(batch),
            None => Ok(self.node.as_ref().ok_or(RigError::Down)?.store.commit(batch)?),
        }
    }

    /// Lets out what waited for the commit.
    pub(super) fn announce(&mut self, Commit { sealed, release, .. }: Commit) {
        let Some(node) = &mut self.node else { return };
        node.headend.committed(self.now);
        node.commits += 1;
        if let Some(trace) = &mut self.trace {
            trace.committed(self.now);
        }
        self.acknowledged = sealed.batch.entries.last().map_or(self.acknowledged, |it| it.sequence);
        if let Some(release) = release {
            self.release(release, sealed.orders);
        }
    }
}
