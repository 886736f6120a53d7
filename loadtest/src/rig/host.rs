//! What can befall the server's host: steps of its clock, and the loss of its disk.

use std::sync::Arc;

use smms_headend::{Headend, Start};
use smms_model::{Epoch, Span, SteadyTime};
use smms_store::MemoryDisk;

use super::{Crash, Result, Rig, RigError, node::Node};

/// The host's clock once it has been stepped, and the server's reading of it.
pub(super) struct HostClock {
    ahead: Span,
    steady: SteadyTime,
}

impl Rig {
    /// Gives the head-end the time, as the server reads it.
    pub(super) fn advance_server(&mut self) -> Result<()> {
        let Some(Node { headend, .. }) = &mut self.node else { return Ok(()) };
        let (mut time, mut has_stepped) = (self.now, false);
        if let Some(HostClock { ahead, steady }) = &mut self.host_clock {
            time = steady.read((self.now + *ahead).since_1970(), self.now.since_1970());
            has_stepped = steady.step().is_some();
        }
        headend.advance(time);
        self.peer.iter_mut().for_each(|peer| peer.headend.advance(time));
        if has_stepped && self.headend()?.time_doubt().is_none() {
            self.decide(|headend| headend.doubt_time("the host's clock stepped"))?;
        }
        Ok(())
    }

    /// From now on the host's clock is this far ahead of the true time.
    pub fn step_clock(&mut self, ahead: Span) {
        let now = self.now.since_1970();
        self.host_clock
            .get_or_insert(HostClock { ahead, steady: SteadyTime::new(now, now) })
            .ahead = ahead;
    }

    pub const fn disk(&self) -> &MemoryDisk {
        &self.disk
    }

    /// Loses the server and its disk, and starts it on a new one from a backup.
    pub fn restore(&mut self, mut backup: &[u8]) -> Result<()> {
        match self.crash(Crash::BeforeCommit) {
            Ok(()) | Err(RigError::Down) => self.disk = MemoryDisk::default(),
            Err(other) => return Err(other),
        }
        let store = self.disk.restore(&mut backup, Epoch(self.now.since_1970().as_secs()))?;
        let headend = Headend::open(Arc::clone(&store), self.now, &Start::Restored)?;
        self.node = Some(Node::new(headend, store));
        Ok(())
    }
}
