//! What a node does with the database beside storing: joining, following, locking and leasing.

use std::sync::{Arc, atomic::Ordering};

use smms_model::{Digest, Epoch, ShareId, Timestamp};

use super::{
    Database,
    cells::{self, Time},
    commit::LOCK_JOURNAL,
    connection::Connection,
    posts,
};
use crate::{Joining, Lease, Member, Post, Result, Turn, medium::lock};

impl Database {
    /// Puts this node on the roll, and has `load` read the store as it stood at one moment.
    pub fn join<T, E: From<crate::StoreError>>(
        &self,
        address: &str,
        load: impl FnOnce(Joining) -> std::result::Result<T, E>,
    ) -> std::result::Result<T, E> {
        self.pool.with(|db| self.tenure.enrol(db, address))?;
        let heartbeat = posts::start_heartbeat(
            Arc::clone(&self.tenure),
            self.pool.clone(),
            Arc::clone(&self.watch),
        )?;
        *lock(&self.heartbeat) = Some(heartbeat);
        self.pool.pinned(super::pool::SNAPSHOT, || {
            let joining = self.pool.with(posts::joining)?;
            self.tenure.followed.store(joining.position, Ordering::Relaxed);
            load(joining)
        })
    }

    /// Leaves the roll, so that no other node need wait for its shares. It can commit nothing more.
    pub fn resign(&self) {
        lock(&self.locked).take();
        if lock(&self.heartbeat).take().is_some() && self.tenure.check().is_ok() {
            // If this fails, the other nodes strike it off.
            drop(self.pool.with(|db| self.tenure.resign(db)));
        }
    }

    /// It is called when there may be new posts, and twice a second.
    pub fn set_alarm(&self, alarm: impl Fn() + Send + 'static) {
        *lock(&self.watch.alarm) = Some(Box::new(alarm));
    }

    /// The live nodes, by number.
    pub fn roll(&self) -> Result<Vec<Member>> {
        self.pool.with(|db| self.tenure.roll(db))
    }

    /// The same, if a heartbeat has read it since this was last called. It waits for nothing.
    pub fn new_roll(&self) -> Option<Vec<Member>> {
        lock(&self.watch.roll).take()
    }

    /// For the next heartbeat to show the other nodes.
    pub fn set_bulletin(&self, bulletin: Vec<u8>) {
        *lock(&self.tenure.bulletin) = bulletin;
    }

    /// Leases those of the shares that no other node has, with epochs above `floor`.
    pub(crate) fn lease(&self, shares: &[ShareId], floor: Epoch) -> Result<Vec<Lease>> {
        if shares.is_empty() {
            Ok(Vec::new())
        } else {
            self.pool.with(|db| self.tenure.take(db, shares, floor))
        }
    }

    /// Leases what it can of the shares, locks the journal until the end of its next commit, and follows.
    pub fn take_turn(&self, shares: &[ShareId], floor: Epoch) -> Result<Turn> {
        let (leases, mut db) = (self.lease(shares, floor)?, self.pool.take()?);
        db.begin("BEGIN");
        db.run(LOCK_JOURNAL, &[])?;
        let posts = self.read_posts(&mut db)?;
        *lock(&self.locked) = Some(db);
        Ok(Turn { leases, posts })
    }

    /// The posts since the last call. One thread calls it, between its commits.
    pub fn follow(&self) -> Result<Vec<Post>> {
        self.pool.with(|db| self.read_posts(db))
    }

    fn read_posts(&self, db: &mut Connection) -> Result<Vec<Post>> {
        let after = self.tenure.followed.load(Ordering::Relaxed);
        let posts = posts::read(db, &self.tenure.name, after)?;
        self.tenure.followed.store(after + posts.len() as u64, Ordering::Relaxed);
        Ok(posts)
    }

    /// By the database's clock.
    pub fn now(&self) -> Result<Timestamp> {
        self.pool.with(|db| {
            cells::cell(&db.row("SELECT clock_timestamp() AS now", &[])?, "now")
                .map(|Time(now)| now)
        })
    }

    /// The digest of the CA that its nodes share. The first that is offered stays.
    pub fn authority(&self, offered: Option<Digest>) -> Result<Option<Digest>> {
        self.pool.with(|db| {
            if let Some(Digest(offered)) = offered {
                db.run("UPDATE head SET authority = $1 WHERE authority IS NULL", &[&&offered[..]])?;
            }
            cells::decoded(&db.row("SELECT authority FROM head", &[])?, "authority")
        })
    }
}
