//! One commit after another, with the meters on a second thread. Nothing passes between the
//! head-end and the collector until a commit ends, so neither can see how far the other has come,
//! and a seed still repeats a run exactly.

use std::sync::{Arc, Mutex, PoisonError};

use smms_model::Timestamp;
use smms_store::{Batch, Store};

use super::{
    Result, Rig, RigError,
    node::{Commit, Node},
};

impl Rig {
    /// Goes on to the end of the commit under way, and of each that follows while there is work.
    /// The last is left for the caller to finish.
    pub(super) fn run_commits(&mut self, until: Timestamp) -> Result<()> {
        while let Some(ends) = self.node.as_ref().and_then(Node::commit_ends) {
            self.now = ends.min(until).max(self.now);
            let (Some(link), Some(node)) = (&mut self.link, &mut self.node) else { break };
            self.collector.advance(self.now);
            link.collect(&mut self.collector, self.now);
            let goes_on = |it: &mut Commit| link.has_reports() || !it.sealed.orders.is_empty();
            let has_time = self.now + self.conditions.commit <= until;
            let Some(commit) = node.commit.take_if(|it| has_time && goes_on(it)) else { break };
            self.overlap(commit)?;
        }
        Ok(())
    }

    /// Ends this commit and seals the next, while the meters live through the time that it takes.
    fn overlap(&mut self, commit: Commit) -> Result<()> {
        let (now, ends) = (self.now, self.now + self.conditions.commit);
        let unwritten = Mutex::new(Some(Arc::clone(&commit.sealed.batch)));
        self.announce(commit);
        let (Some(link), Some(node)) = (&mut self.link, &mut self.node) else {
            return Err(RigError::Down);
        };
        let (session, reports) = link.receive();
        let release = link.prepare(&mut node.headend, &self.collector)?;
        let (headend, store, trace) = (&mut node.headend, &*node.store, &mut self.trace);
        let collector = &mut self.collector;
        let (sealed, written) = rayon_core::join(
            || {
                headend.advance(now);
                trace.iter_mut().for_each(|trace| reports.iter().for_each(|it| trace.reported(it)));
                headend.report(session, reports);
                // A seal reads what was stored before it.
                write(store, &unwritten)?;
                let sealed = headend.seal()?;
                trace.iter_mut().for_each(|trace| trace.sealed(&sealed.orders));
                Result::Ok(sealed)
            },
            || {
                write(store, &unwritten)?;
                link.deliver(collector, now, now);
                collector.advance(ends);
                link.collect(collector, ends);
                Result::Ok(())
            },
        );
        written?;
        node.unsealed_input = false;
        node.commit = Some(Commit { sealed: sealed?, release: Some(release), ends });
        Ok(())
    }
}

/// Whichever thread comes first writes the batch, and the other waits until it has.
fn write(store: &dyn Store, unwritten: &Mutex<Option<Arc<Batch>>>) -> Result<()> {
    let mut unwritten = unwritten.lock().unwrap_or_else(PoisonError::into_inner);
    Ok(unwritten.take().map_or(Ok(()), |batch| store.commit(&batch))?)
}
