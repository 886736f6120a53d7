//! Notices when sled has lost commits that were acknowledged.
//!
//! sled takes damage near the end of its log for a write that a crash tore, and opens without
//! all that follows. So each sync is counted in sled, and once it is durable in a file beside it.
//! That file is never synced: it can be behind sled's count, or torn, but never ahead.

use std::{
    fs::File,
    io,
    os::unix::fs::FileExt,
    path::Path,
    sync::atomic::{AtomicU64, Ordering::Relaxed},
};

use super::{failed, sled_pairs::sled_failed};
use crate::{Result, StoreError};

const KEY: &[u8] = b"syncs";

pub(super) struct Witness {
    tree: sled::Tree,
    file: File,
    syncs: AtomicU64,
}

impl Witness {
    /// Fails if `tree` has seen fewer syncs than the file in `folder`.
    pub(super) fn check(tree: sled::Tree, folder: &Path) -> Result<Self> {
        let path = folder.join("witness");
        let file = File::options().read(true).write(true).create(true).truncate(false).open(&path);
        let file = file.map_err(failed("open", &path))?;
        let counted = tree.get(KEY).map_err(sled_failed("read", folder))?;
        let syncs = counted.and_then(|it| it[..].try_into().ok()).map_or(0, u64::from_le_bytes);
        let witnessed = read(&file).map_err(failed("read", &path))?;
        if witnessed > syncs {
            let (log, commits) = (folder.join("db"), witnessed - syncs);
            return Err(StoreError::LostCommits { log, commits, witness: path });
        }
        Ok(Self { tree, file, syncs: syncs.into() })
    }

    /// Before a sync.
    pub(super) fn count(&self) -> sled::Result<()> {
        let syncs = self.syncs.fetch_add(1, Relaxed) + 1;
        self.tree.insert(KEY, &syncs.to_le_bytes()).map(drop)
    }

    /// After a sync. The commit is durable even if this fails.
    pub(super) fn attest(&self) {
        let syncs = self.syncs.load(Relaxed);
        _ = self.file.write_all_at([syncs, !syncs].map(u64::to_le_bytes).as_flattened(), 0);
    }
}

/// The count and its complement. A file that is short or torn attests nothing.
fn read(file: &File) -> io::Result<u64> {
    let mut halves = [[0; 8]; 2];
    match file.read_exact_at(halves.as_flattened_mut(), 0) {
        Err(cause) if cause.kind() != io::ErrorKind::UnexpectedEof => return Err(cause),
        _ => {}
    }
    let [syncs, complement] = halves.map(u64::from_le_bytes);
    Ok(if syncs == !complement { syncs } else { 0 })
}
