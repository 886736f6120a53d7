//! What passes between nodes through a store that they share. The store reads none of the bytes.

use smms_model::{Epoch, ShareId};

use crate::ShareWrite;

/// What a node adds to a batch.
#[derive(Debug)]
pub struct Posting {
    /// The engines of the shares that it holds have obeyed the posts up to this one.
    pub followed: u64,
    /// The commit is refused unless each is still its latest lease.
    pub held: Vec<(ShareId, Epoch)>,
    /// Those of them that are free once this is committed.
    pub released: Vec<ShareId>,
    /// Progress in other nodes' shares, of commands that they have yet to hear of.
    pub seeds: Vec<ShareWrite>,
    /// The `orders` and `changes` of its post, if it makes one.
    pub post: Option<[Vec<u8>; 2]>,
}

#[derive(Debug)]
pub struct Post {
    /// Consecutive, in the order of commit.
    pub position: u64,
    pub is_own: bool,
    pub orders: Vec<u8>,
    /// Only of another node's.
    pub changes: Option<Vec<u8>>,
}

#[derive(Clone, Copy, Debug)]
pub struct Lease {
    pub share: ShareId,
    pub epoch: Epoch,
    /// Its last engine had obeyed the posts up to this one.
    pub followed: u64,
}

/// What a node learns as it locks the journal.
#[derive(Debug)]
pub struct Turn {
    /// Those that it has just taken.
    pub leases: Vec<Lease>,
    /// All that it has yet to hear.
    pub posts: Vec<Post>,
}

/// A live node.
#[derive(Debug)]
pub struct Member {
    /// Rises with each node that joins.
    pub number: i64,
    pub is_me: bool,
    /// Where collectors reach it.
    pub address: String,
    pub shares: Vec<ShareId>,
    /// Empty until it has finished starting.
    pub bulletin: Vec<u8>,
}

/// Where a store stood when a node loaded it.
#[derive(Debug)]
pub struct Joining {
    pub position: u64,
    /// Those that some share may not have obeyed, without their changes.
    pub posts: Vec<Post>,
    pub leases: Vec<Lease>,
}
