//! What PostgreSQL adds to a store for several nodes: posts, and leases that say how far they were obeyed.

use std::sync::Arc;

use smms_headend::{Headend, Start};
use smms_model::{Epoch, ShareId, Timestamp};
use smms_store::{Batch, Joining, Lease, Member, Post, ShareWrite, Store};

use super::Result;

/// A node's number, and how many posts it has heard.
#[derive(Clone, Copy, Default)]
pub(super) struct Seat {
    number: i64,
    heard: usize,
}

impl Seat {
    pub(super) fn member(self, headend: &Headend, is_me: bool, shares: Vec<ShareId>) -> Member {
        let (number, address) = (self.number, format!("node{}", self.number));
        Member { number, is_me, address, shares, bulletin: headend.bulletin() }
    }
}

/// One node has all of its shares.
pub(super) struct Board {
    pub(super) store: Arc<dyn Store>,
    /// Each with its poster's number.
    posts: Vec<(i64, [Vec<u8>; 2])>,
    epochs: Vec<Epoch>,
    obeyed: u64,
    joined: i64,
}

impl Board {
    pub(super) fn new(store: Arc<dyn Store>) -> Self {
        Self { store, posts: Vec::new(), epochs: Vec::new(), obeyed: 0, joined: 1 }
    }

    /// It has the journal until its first commit.
    pub(super) fn join(&mut self, now: Timestamp) -> Result<(Headend, Seat)> {
        self.joined += 1;
        let mut seat = Seat { number: self.joined, heard: self.obeyed as usize };
        let (posts, position) = (self.unheard(&mut seat), self.posts.len() as u64);
        let joining = Joining { position, posts, leases: self.leases() };
        let mut headend = Headend::join(Arc::clone(&self.store), now, &Start::Usual, joining)?;
        headend.call_roll(&[seat.member(&headend, true, Vec::new())]);
        headend.begin(&Start::Usual)?;
        Ok((headend, seat))
    }

    pub(super) fn lease_all(&mut self) -> Result<Vec<Lease>> {
        self.epochs = self.store.take_leases(&Vec::from_iter(ShareId::all()))?;
        Ok(self.leases())
    }

    fn leases(&self) -> Vec<Lease> {
        let lease = |(share, &epoch)| Lease { share, epoch, followed: self.obeyed };
        ShareId::all().zip(&self.epochs).map(lease).collect()
    }

    pub(super) fn has_news(&self, seat: Seat) -> bool {
        seat.heard < self.posts.len()
    }

    pub(super) fn unheard(&self, seat: &mut Seat) -> Vec<Post> {
        let first = std::mem::replace(&mut seat.heard, self.posts.len());
        let post = |((poster, [orders, changes]), position): (&(i64, [Vec<u8>; 2]), u64)| {
            let is_own = *poster == seat.number;
            let changes = (!is_own).then(|| changes.clone());
            Post { position, is_own, orders: orders.clone(), changes }
        };
        self.posts[first..].iter().zip(first as u64 + 1..).map(post).collect()
    }

    pub(super) fn commit(&mut self, seat: Seat, batch: &Batch) -> Result<()> {
        self.store.commit(batch)?;
        let Some(posting) = &batch.posting else { return Ok(()) };
        for &ShareWrite { share, ref progress, .. } in &posting.seeds {
            let (epoch, progress) = (self.epochs[usize::from(share.0)], progress.clone());
            let shares = vec![ShareWrite { share, epoch, progress, ..ShareWrite::default() }];
            self.store.commit(&Batch { time: batch.time, shares, ..Batch::default() })?;
        }
        if !posting.held.is_empty() && (posting.post.is_some() || !posting.released.is_empty()) {
            self.obeyed = posting.followed;
        }
        self.posts.extend(posting.post.clone().map(|post| (seat.number, post)));
        Ok(())
    }
}
