//! Atomic batches on sled.

use std::{
    fs::{File, TryLockError},
    io,
    path::{Path, PathBuf},
    thread,
    time::Duration,
};

use super::{failed, packer::Packer, sync_path, witness::Witness};
use crate::{
    Result, StoreError,
    medium::{KeyValues, Pair, Writes},
    table::PART_BYTES,
};

/// sled counts a page's stored size, and holds several times that in memory.
const CACHE_BYTES: u64 = 8 << 20;
/// sled makes a blob of a page that is over a quarter of this.
const SEGMENT_BYTES: usize = 512 << 10;
/// A page splits above 16 values, but may take in a neighbour's 3 first. The rest
/// leaves room for keys.
const MOST_PARTS_PER_PAGE: usize = 24;
const _: () = assert!(MOST_PARTS_PER_PAGE * PART_BYTES < SEGMENT_BYTES / 4);

/// A dropped sled's threads can hold its file for a moment more. Five seconds in all.
const RELEASE_POLL: Duration = Duration::from_millis(2);
const RELEASE_POLLS: u32 = 2500;

pub(super) struct SledPairs {
    tree: sled::Db,
    packer: Packer,
    witness: Witness,
    /// sled's own file, for the sync that sled leaves out.
    log: File,
    path: PathBuf,
    /// The folder's lock. It is last, so that it is released after sled has closed.
    _lock: File,
}

impl SledPairs {
    pub(super) fn open(path: PathBuf, lock: File) -> Result<Self> {
        let log_path = path.join("db");
        await_release(&log_path);
        let config = sled::Config::new()
            .path(&path)
            .cache_capacity(CACHE_BYTES)
            .segment_size(SEGMENT_BYTES)
            .flush_every_ms(None);
        let tree = config.open().map_err(sled_failed("open", &path))?;
        let beside = |name| tree.open_tree(name).map_err(sled_failed("open", &path));
        let witness = Witness::check(beside("witness")?, &path)?;
        let packer = Packer::new(beside("packer")?);
        let log = File::open(&log_path).map_err(failed("open", &log_path))?;
        // sled syncs neither its settings nor the names of its files.
        sync_path(&path.join("conf"))?;
        sync_path(&path)?;
        Ok(Self { tree, packer, witness, log, path, _lock: lock })
    }

    fn pair(&self, found: sled::Result<(sled::IVec, sled::IVec)>) -> Result<Pair> {
        let (key, value) = found.map_err(sled_failed("read", &self.path))?;
        Ok((key.to_vec(), value.to_vec()))
    }
}

/// If the file stays locked, sled says so when it opens it.
fn await_release(log: &Path) {
    let Ok(file) = File::open(log) else { return };
    for _ in 0..RELEASE_POLLS {
        if !matches!(file.try_lock(), Err(TryLockError::WouldBlock)) {
            break;
        }
        thread::sleep(RELEASE_POLL);
    }
    // A child process that is being started can keep the handle, and its lock, alive.
    _ = file.unlock();
}

pub(super) fn sled_failed(action: &'static str, path: &Path) -> impl Fn(sled::Error) -> StoreError {
    move |error| match error {
        sled::Error::Io(cause) => failed(action, path)(cause),
        sled::Error::Corruption { .. } => StoreError::DamagedState(format!(
            "{} fails a checksum. Restore a backup",
            path.join("db").display()
        )),
        other => failed(action, path)(io::Error::other(other)),
    }
}

impl KeyValues for SledPairs {
    fn get(&self, key: &[u8]) -> Result<Option<Vec<u8>>> {
        Ok(self.tree.get(key).map_err(sled_failed("read", &self.path))?.map(|it| it.to_vec()))
    }

    fn scan(&self, prefix: &[u8]) -> Result<Vec<Pair>> {
        self.tree.scan_prefix(prefix).map(|found| self.pair(found)).collect()
    }

    fn page(&self, first: &[u8], end: &[u8], limit: usize) -> Result<Vec<Pair>> {
        self.tree.range(first..end).take(limit).map(|found| self.pair(found)).collect()
    }

    fn last(&self, first: &[u8], end: &[u8]) -> Result<Option<Pair>> {
        self.tree.range(first..end).next_back().map(|found| self.pair(found)).transpose()
    }

    fn apply(&self, writes: Writes) -> Result<()> {
        let length = self.log.metadata().map_err(failed("read", &self.path))?.len();
        self.packer.pack(length).map_err(sled_failed("write", &self.path))?;
        let mut batch = sled::Batch::default();
        for (key, value) in writes {
            match value {
                Some(value) => batch.insert(key, value),
                None => batch.remove(key),
            }
        }
        self.tree.apply_batch(batch).map_err(sled_failed("write", &self.path))
    }

    /// On Linux sled's flush is `sync_file_range`, which empties no disk cache and
    /// writes no metadata.
    fn sync(&self) -> Result<()> {
        let flushed = self.witness.count().and_then(|()| self.tree.flush());
        flushed.map_err(sled_failed("write", &self.path))?;
        self.log.sync_data().map_err(failed("sync", &self.path))?;
        self.witness.attest();
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// As commands do: each leaves a small record for good, beside large ones that soon go.
    #[test]
    fn the_file_stays_within_a_few_times_its_data() {
        let folder = tempfile::tempdir().unwrap();
        let pairs = SledPairs::open(folder.path().into(), tempfile::tempfile().unwrap()).unwrap();
        for commit in 0..3000_u32 {
            let kept = (0..4).map(|it| ([&commit.to_be_bytes()[..], &[it]].concat(), vec![1; 300]));
            let passing = (0..8).map(|it| (vec![b'c', it], vec![commit as u8; PART_BYTES]));
            pairs
                .apply(kept.chain(passing).map(|(key, value)| (key, Some(value))).collect())
                .unwrap();
        }
        pairs.sync().unwrap();
        let megabytes = pairs.log.metadata().unwrap().len() >> 20;
        assert!(megabytes < 28, "{megabytes} MB for 3.6 MB");
    }
}
