//! The thread that commits, and that alone waits for the store's locks.

use std::{
    sync::{Arc, mpsc as thread_channel},
    time::Instant,
};

use smms_headend::{Credentials, Error, Sealed};
use smms_model::{Epoch, Sequence, ShareId, Timestamp};
use smms_rpc::Clock;
use smms_store::{Database, Post, Store, StoreError, Turn};
use tokio::sync::{mpsc, watch};

use crate::{
    decider::Then,
    sessions::Sessions,
    telemetry::{Metrics, Traces},
    watchers::Watchers,
};

/// Who hears of a commit.
pub(crate) struct Listeners {
    pub(crate) sessions: Sessions,
    pub(crate) watchers: Watchers,
    pub(crate) credentials: watch::Sender<Arc<Credentials>>,
    pub(crate) fleet_version: watch::Sender<Sequence>,
    pub(crate) metrics: Arc<Metrics>,
    pub(crate) traces: Traces,
}

pub(crate) struct Commit {
    pub(crate) sealed: Sealed,
    pub(crate) then: Vec<Then>,
    pub(crate) credentials: Option<Arc<Credentials>>,
    pub(crate) fleet_version: Option<Sequence>,
}

/// One is under way at a time. Only a node of a cluster has the last two.
pub(crate) enum Job {
    Commit(Commit),
    /// Reads the other nodes' posts.
    Follow,
    /// Leases what it can of these shares, locks the journal, and then follows.
    Lock(Vec<ShareId>),
}

pub(crate) enum Done {
    Committed(Timestamp),
    Followed(Vec<Post>),
    Locked(Turn),
}

pub(crate) struct Committer {
    pub(crate) store: Arc<dyn Store>,
    pub(crate) database: Option<Arc<Database>>,
    pub(crate) clock: Clock,
    pub(crate) listeners: Listeners,
}

impl Committer {
    pub(crate) fn run(
        self,
        jobs: thread_channel::Receiver<Job>,
        outcomes: &mpsc::Sender<Result<Done, Error>>,
    ) {
        let tell = |done: Result<Done, StoreError>| {
            drop(outcomes.blocking_send(done.map_err(Error::from)))
        };
        for job in jobs {
            match (job, &self.database) {
                (Job::Commit(commit), _) => {
                    let (batch, started) = (&commit.sealed.batch, Instant::now());
                    // A node that has stalled since must send nothing.
                    let result = self.store.commit(batch).and_then(|()| self.store.check_leases());
                    let durable = result.is_ok();
                    // The next batch can be sealed while this one's answers go out.
                    tell(result.map(|()| Done::Committed(self.clock.now())));
                    if durable {
                        self.listeners.metrics.committed(
                            batch,
                            commit.sealed.orders.len(),
                            started.elapsed(),
                        );
                        self.listeners.release(commit);
                    }
                }
                (Job::Follow, Some(database)) => tell(database.follow().map(Done::Followed)),
                (Job::Lock(shares), Some(database)) => {
                    tell(database.take_turn(&shares, Epoch::default()).map(Done::Locked))
                }
                (_, None) => tell(Err(StoreError::Halted)),
            }
        }
        self.listeners.sessions.close_all();
        self.database.iter().for_each(|database| database.resign());
    }
}

impl Listeners {
    fn release(&self, commit: Commit) {
        if let Some(credentials) = commit.credentials {
            self.credentials.send_replace(credentials);
        }
        if let Some(version) = commit.fleet_version {
            self.fleet_version.send_replace(version);
        }
        self.sessions.send_orders(commit.sealed.orders);
        self.sessions.revoke(commit.sealed.revoked);
        commit.then.into_iter().for_each(|then| then());
        self.watchers.committed(&commit.sealed.batch);
        self.traces.committed(&commit.sealed.batch);
    }
}
