//! Verifying, backing up, restoring and moving the store of a folder in which no server runs.

use std::{
    fs,
    io::{Read, Write},
    path::PathBuf,
    sync::Arc,
};

use smms_headend::{Error, Headend, Queries, Start};
use smms_model::{Caller, Digest, Epoch, Scope, Timestamp};
use smms_proto::v1;
use smms_rpc::{Clock, Folder, write_private};
use smms_store::{Database, DatabaseUrl, Moved, Store, StoreError};

use crate::{ServerError, lock::lock, verification};

/// Above the settings file's limit.
const MAX_FILE_BYTES: u32 = 2 << 20;
/// It differs from the start of a store's own title.
const FILES_TITLE: &[u8] = b"smms backup with keys\n";

/// What a restore brought back.
pub struct Restored {
    /// The time of the backup's last change.
    pub as_of: Timestamp,
    pub held_commands: usize,
}

/// The first three belong together.
fn own_files(folder: &Folder) -> [PathBuf; 5] {
    [
        folder.ca(),
        folder.ca_key(),
        folder.collector_identity(),
        folder.admin_token(),
        folder.settings(),
    ]
}

/// The folder's keys and settings, where they can be read. They go before the store, whose end
/// is marked, so that no backup that is cut short looks whole. Each has its length before it,
/// and a digest of them all comes last.
pub fn files_for_backup(folder: &Folder) -> Vec<u8> {
    pack_files(&own_files(folder).map(|path| fs::read(path).unwrap_or_default()))
}

fn pack_files(files: &[Vec<u8>]) -> Vec<u8> {
    let mut all = FILES_TITLE.to_vec();
    files.iter().for_each(|it| all.extend((it.len() as u32).to_le_bytes().iter().chain(it)));
    [&all[..], &Digest::of(&all).0].concat()
}

/// Reads on from the title. `None` if they are damaged.
fn unpack_files(backup: &mut impl Read) -> Option<Vec<Vec<u8>>> {
    let mut next = |length: u32| {
        let mut bytes = vec![0; Some(length).filter(|it| *it <= MAX_FILE_BYTES)? as usize];
        backup.read_exact(&mut bytes).ok().map(|()| bytes)
    };
    let mut file = |_| next(4).and_then(|it| next(u32::from_le_bytes(it.try_into().ok()?)));
    let files: Vec<_> = (0..5).map(&mut file).collect::<Option<_>>()?;
    pack_files(&files).ends_with(&next(size_of::<Digest>() as u32)?).then_some(files)
}

async fn open_store(folder: &Folder) -> Result<(Arc<dyn Store>, fs::File), ServerError> {
    if !folder.store().exists() {
        return Err(ServerError::NoStore(folder.root().to_owned()));
    }
    let lock = lock(folder).await?;
    Ok((smms_store::open(&folder.store()).map_err(Error::from)?, lock))
}

/// Where a store lies once it is in PostgreSQL. Served again, it would repeat commands and counters.
pub fn migrated_store(folder: &Folder) -> PathBuf {
    folder.store().with_extension("migrated")
}

/// All or nothing. The folder then suits a node of that database.
pub async fn migrate(folder: &Folder, url: &DatabaseUrl) -> Result<Moved, ServerError> {
    let (store, _lock) = open_store(folder).await?;
    if migrated_store(folder).exists() {
        return Err(ServerError::StoreExists(migrated_store(folder)));
    }
    let moved = Database::open(url).and_then(|it| it.migrate(&*store)).map_err(Error::from)?;
    drop(store);
    crate::cluster::mark_as_node(folder)?;
    fs::rename(folder.store(), migrated_store(folder))
        .and_then(|()| fs::File::open(folder.root())?.sync_all())
        .map_err(|cause| ServerError::File(folder.store(), cause))?;
    Ok(moved)
}

/// For a database that PostgreSQL's own tools have restored, before any node starts.
pub fn mark_restored(url: &DatabaseUrl) -> Result<Restored, ServerError> {
    let (database, clock) = (Arc::new(Database::open(url).map_err(Error::from)?), Clock::wall());
    let as_of = last_change(&*database)?.unwrap_or(clock.now());
    let mut headend = crate::cluster::join(
        &database,
        "",
        &clock,
        (&Start::Restored, epoch_above_all(clock.now())),
    )?;
    let held_commands = headend.held_for_review();
    database.commit(&headend.seal()?.batch).map_err(Error::from)?;
    Ok(Restored { as_of, held_commands })
}

fn last_change(store: &dyn Store) -> Result<Option<Timestamp>, Error> {
    Ok(store.last_entry(smms_model::Sequence(u64::MAX))?.map(|it| it.time))
}

/// Above every epoch of the history that is lost, as no share changes hands once a second.
fn epoch_above_all(now: Timestamp) -> Epoch {
    Epoch(now.since_1970().as_secs())
}

async fn open(folder: &Folder) -> Result<(Queries, Caller, fs::File), ServerError> {
    let (store, lock) = open_store(folder).await?;
    let owner = Caller::system("owner".parse().map_err(Error::from)?, Scope::Fleet);
    Ok((Queries::of_store(store), owner, lock))
}

pub async fn verify(folder: &Folder) -> Result<v1::StoreVerification, ServerError> {
    let (queries, owner, _lock) = open(folder).await?;
    Ok(verification::to_wire(queries.verify_store(&owner, &|| false)?))
}

/// The store alone: see [`files_for_backup`].
pub async fn back_up(folder: &Folder, out: &mut impl Write) -> Result<(), ServerError> {
    let (queries, owner, _lock) = open(folder).await?;
    Ok(queries.back_up(&owner, out)?)
}

/// The store appears whole or not at all. Keys and settings that the folder has already stay.
pub async fn restore(folder: &Folder, backup: &mut impl Read) -> Result<Restored, ServerError> {
    let _lock = lock(folder).await?;
    if folder.store().exists() {
        return Err(ServerError::StoreExists(folder.store()));
    }
    let draft = folder.store().with_extension("restoring");
    let _ = fs::remove_dir_all(&draft);
    let restored = restore_into(&draft, folder, backup);
    let restored = restored.inspect_err(|_| drop(fs::remove_dir_all(&draft)))?;
    let _ = fs::remove_file(folder.clock());
    fs::rename(&draft, folder.store())
        .and_then(|()| fs::File::open(folder.root())?.sync_all())
        .map_err(|cause| ServerError::File(folder.store(), cause))?;
    Ok(restored)
}

fn restore_into(
    draft: &std::path::Path,
    folder: &Folder,
    backup: &mut impl Read,
) -> Result<Restored, ServerError> {
    let now = Clock::wall().now();
    let epoch = epoch_above_all(now);
    let bad = |cause: String| Error::from(StoreError::BadBackup(cause));
    let (mut title, mut files) = (Vec::new(), Vec::new());
    let read = backup.take(FILES_TITLE.len() as u64).read_to_end(&mut title);
    read.map_err(|cause| bad(cause.to_string()))?;
    if title == FILES_TITLE {
        let damaged = || bad("its keys are cut short or damaged".into());
        (title, files) = (Vec::new(), unpack_files(backup).ok_or_else(damaged)?);
    }
    let store = smms_store::restore(draft, &mut title.chain(backup), epoch).map_err(Error::from)?;

    let as_of = last_change(&*store)?.unwrap_or(now);
    let mut headend = Headend::open(store.clone(), now, &Start::Restored)?;
    let held_commands = headend.held_for_review();
    store.commit(&headend.seal()?.batch).map_err(Error::from)?;

    let first = if folder.ca().exists() { 3 } else { 0 };
    for (path, bytes) in own_files(folder).into_iter().zip(files).skip(first) {
        if !bytes.is_empty() && !path.exists() {
            write_private(path, bytes)?;
        }
    }
    Ok(Restored { as_of, held_commands })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_folders_files_come_back_or_are_refused_whole() {
        let dir = tempfile::tempdir().unwrap();
        let folder = Folder::new(dir.path());
        fs::write(folder.admin_token(), "secret").unwrap();
        let packed = files_for_backup(&folder);
        let packed = packed.strip_prefix(FILES_TITLE).unwrap();
        assert_eq!(unpack_files(&mut &*packed).unwrap()[3], b"secret");
        for at in 0..packed.len() {
            let mut flipped = packed.to_vec();
            flipped[at] ^= 1;
            assert_eq!(unpack_files(&mut &*flipped), None);
            assert_eq!(unpack_files(&mut &packed[..at]), None);
        }
    }
}
