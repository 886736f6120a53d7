//! One lane's reports, kept until the node has committed them (promise 1).

use std::collections::VecDeque;

use smms_model::link::Report;

#[derive(Debug, Default)]
pub(crate) struct Outbox {
    /// Oldest first.
    kept: VecDeque<Report>,
    /// How many of `kept` this session has been offered.
    offered: usize,
    /// The node's count for this session.
    acknowledged: u64,
}

impl Outbox {
    pub(crate) fn push(&mut self, report: Report) {
        self.kept.push_back(report);
    }

    pub(crate) fn len(&self) -> usize {
        self.kept.len()
    }

    pub(crate) fn has_more(&self) -> bool {
        self.offered < self.kept.len()
    }

    pub(crate) fn offer(&mut self) -> Option<&Report> {
        let report = self.kept.get(self.offered)?;
        self.offered += 1;
        Some(report)
    }

    /// Gives up the reports that `count` newly covers, but none that was never offered.
    pub(crate) fn acknowledge(&mut self, count: u64) -> impl Iterator<Item = Report> + '_ {
        let fresh = count.saturating_sub(self.acknowledged).min(self.offered as u64);
        self.acknowledged += fresh;
        self.offered -= fresh as usize;
        self.kept.drain(..fresh as usize)
    }

    /// Takes over the reports of a session that has ended.
    pub(crate) fn adopt(&mut self, other: Self) {
        self.kept.extend(other.kept);
    }

    /// A new session counts from nothing.
    pub(crate) fn rewind(&mut self) {
        self.offered = 0;
        self.acknowledged = 0;
    }
}
