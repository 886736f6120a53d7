//! Keeps sled's file near the size of its data.
//!
//! sled frees a segment by moving its pages, but moves only one for each page that it rewrites. A
//! page that no longer changes so lands among large rewrites that are soon waste, and holds on to
//! them until it is moved again. Left alone, the file grows to 15 times its data. Rewriting one
//! tiny page many times has sled move the waiting pages side by side, where they then stay.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// Packing is due each time that the file has grown by this much.
const GROWTH_BYTES: u64 = 512 << 10;
/// Some milliseconds of work, and about a segment, so the commit's sync comes before the room
/// that was freed is used again.
const PAGES_PER_COMMIT: u64 = 256;
/// A round is bounded, as sled keeps moving packed pages too for as long as it is prodded.
const COMMITS_PER_ROUND: u64 = 4;
/// sled's `PAGE_CONSOLIDATION_THRESHOLD`.
const WRITES_PER_REWRITE: u64 = 10;

pub(super) struct Packer {
    tiny: sled::Tree,
    /// The file's length after the last round, or less if it has shrunk.
    packed_at: AtomicU64,
    commits_left: AtomicU64,
}

impl Packer {
    pub(super) fn new(tiny: sled::Tree) -> Self {
        Self { tiny, packed_at: u64::MAX.into(), commits_left: 0.into() }
    }

    /// Call it before each commit, with the file's length.
    pub(super) fn pack(&self, length: u64) -> sled::Result<()> {
        let has_grown = length.saturating_sub(self.packed_at.load(Relaxed)) >= GROWTH_BYTES;
        self.packed_at.fetch_min(length, Relaxed);
        let left = match self.commits_left.load(Relaxed) {
            0 if has_grown => COMMITS_PER_ROUND + 1,
            0 => return Ok(()),
            left => left,
        };
        self.commits_left.store(left - 1, Relaxed);
        if left == 1 {
            // What the round itself added to the file starts no other.
            self.packed_at.store(length, Relaxed);
            return Ok(());
        }
        // sled skips a write that changes nothing.
        (0..PAGES_PER_COMMIT * WRITES_PER_REWRITE)
            .try_for_each(|write| self.tiny.insert([], &[write as u8]).map(drop))
    }
}
