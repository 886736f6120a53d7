//! A store in a folder: its lock, its format version, and what lies in it.

mod directory;
mod packer;
mod sled_pairs;
mod witness;

use std::{
    fs::{self, File, TryLockError},
    io::{self, Write},
    path::Path,
    sync::Arc,
};

use smms_model::Epoch;

use self::{directory::Directory, sled_pairs::SledPairs};
use crate::{
    Result, Store, StoreError,
    local::{LocalStore, Tuning},
};

/// Raise it with any change to a key, a frame, or the `serde` form of a stored type.
pub(crate) const FORMAT: u32 = 7;
const FORMAT_PREFIX: &str = "smms store format ";

/// Opens the store in `dir`, or makes one there, and recovers from any crash.
///
/// Fails with [`StoreError::InUse`] while it is open elsewhere, and with
/// [`StoreError::NewerFormat`] if a later version wrote it.
pub fn open(dir: &Path) -> Result<Arc<dyn Store>> {
    open_tuned(dir, Tuning::DISK)
}

pub(crate) fn open_tuned(dir: &Path, tuning: Tuning) -> Result<Arc<dyn Store>> {
    let (files, pairs) = medium(dir)?;
    Ok(Arc::new(LocalStore::open(Box::new(files), Box::new(pairs), tuning)?))
}

/// Makes a store in `dir`, which must be new, from what [`Store::back_up`] wrote. Its leases start
/// above `epoch`. After a failure `dir` holds part of a store, and must be removed.
pub fn restore(dir: &Path, backup: &mut dyn io::Read, epoch: Epoch) -> Result<Arc<dyn Store>> {
    fs::create_dir(dir).map_err(failed("create", dir))?;
    let (files, pairs) = medium(dir)?;
    Ok(Arc::new(LocalStore::restore(
        (Box::new(files), Box::new(pairs)),
        Tuning::DISK,
        backup,
        epoch,
    )?))
}

fn medium(dir: &Path) -> Result<(Directory, SledPairs)> {
    create_directory(dir)?;
    let lock = take_lock(dir)?;
    let (state, files) = (dir.join("state"), dir.join("files"));
    check_format(dir, state.exists())?;
    create_directory(&state)?;
    create_directory(&files)?;
    Ok((Directory::new(files), SledPairs::open(state, lock)?))
}

fn take_lock(dir: &Path) -> Result<File> {
    let path = dir.join("lock");
    let file = File::create(&path).map_err(failed("create", &path))?;
    match file.try_lock() {
        Ok(()) => Ok(file),
        Err(TryLockError::WouldBlock) => Err(StoreError::InUse(dir.to_owned())),
        Err(TryLockError::Error(cause)) => Err(failed("lock", &path)(cause)),
    }
}

fn check_format(dir: &Path, has_state: bool) -> Result<()> {
    let path = dir.join("format");
    let text = match fs::read_to_string(&path) {
        Err(cause) if cause.kind() == io::ErrorKind::NotFound && !has_state => {
            return write_format(dir, &path);
        }
        text => text.map_err(failed("read", &path))?,
    };
    match text.trim_end().strip_prefix(FORMAT_PREFIX).and_then(|number| number.parse().ok()) {
        Some(FORMAT) => Ok(()),
        Some(found) if found > FORMAT => {
            Err(StoreError::NewerFormat { dir: dir.to_owned(), found, known: FORMAT })
        }
        Some(1..FORMAT) => Err(StoreError::UnreleasedFormat(dir.to_owned())),
        _ => Err(StoreError::Damaged { file: path, offset: 0, cause: "it names no known format" }),
    }
}

/// By renaming, so that a crash leaves the whole file or none.
fn write_format(dir: &Path, path: &Path) -> Result<()> {
    let draft = path.with_extension("new");
    let write = || {
        let mut file = File::create(&draft)?;
        writeln!(file, "{FORMAT_PREFIX}{FORMAT}")?;
        file.sync_all()?;
        fs::rename(&draft, path)
    };
    write().map_err(failed("write", path))?;
    sync_path(dir)
}

/// With any parents that it lacks, each synced into the one above.
fn create_directory(path: &Path) -> Result<()> {
    if path.is_dir() {
        return Ok(());
    }
    let parent = path.parent().filter(|it| !it.as_os_str().is_empty());
    parent.map_or(Ok(()), create_directory)?;
    fs::create_dir_all(path).map_err(failed("create", path))?;
    sync_path(parent.unwrap_or(Path::new(".")))
}

fn sync_path(path: &Path) -> Result<()> {
    File::open(path).and_then(|file| file.sync_all()).map_err(failed("sync", path))
}

fn failed(action: &'static str, path: &Path) -> impl Fn(io::Error) -> StoreError {
    move |cause| StoreError::Io { action, path: path.to_owned(), cause }
}
