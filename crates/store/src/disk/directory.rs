//! Append-only files in a real directory.

use std::{
    collections::BTreeMap,
    fs::{self, File},
    io::{self, Write},
    os::unix::fs::FileExt,
    path::PathBuf,
    sync::{Arc, Mutex},
};

use super::{failed, sync_path};
use crate::{
    Result,
    file_id::FileId,
    medium::{Files, lock},
};

/// Room for a catch-up over 35 days, and well under the usual limit of 1,024 for a
/// process. A file that was closed costs microseconds to open again.
const MOST_OPEN: usize = 128;

pub(super) struct Directory {
    path: PathBuf,
    open: Mutex<OpenFiles>,
}

#[derive(Default)]
struct OpenFiles {
    uses: u64,
    /// Each with the count of uses at its latest.
    files: BTreeMap<FileId, (Arc<File>, u64)>,
}

impl Directory {
    pub(super) fn new(path: PathBuf) -> Self {
        Self { path, open: Mutex::default() }
    }

    fn handle(&self, file: FileId) -> io::Result<Arc<File>> {
        let OpenFiles { uses, files } = &mut *lock(&self.open);
        *uses += 1;
        if let Some((handle, used)) = files.get_mut(&file) {
            *used = *uses;
            return Ok(Arc::clone(handle));
        }
        if files.len() >= MOST_OPEN {
            // A sync covers the file's earlier writes through any handle, so none is lost.
            let oldest = files.values().map(|(_, used)| *used).min();
            files.retain(|_, (_, used)| Some(*used) != oldest);
        }
        let handle = Arc::new(File::options().read(true).append(true).open(self.path(file))?);
        files.insert(file, (Arc::clone(&handle), *uses));
        Ok(handle)
    }

    fn with(
        &self,
        action: &'static str,
        file: FileId,
        work: impl FnOnce(&File) -> io::Result<()>,
    ) -> Result<()> {
        let done = self.handle(file).and_then(|handle| work(&handle));
        done.map_err(|cause| failed(action, &self.path(file))(cause))
    }
}

impl Files for Directory {
    fn list(&self) -> Result<BTreeMap<FileId, u64>> {
        let list = || {
            let mut found = BTreeMap::new();
            for entry in fs::read_dir(&self.path)? {
                let entry = entry?;
                if let Some(file) = entry.file_name().to_str().and_then(FileId::parse) {
                    found.insert(file, fs::metadata(entry.path())?.len());
                }
            }
            Ok(found)
        };
        list().map_err(failed("list", &self.path))
    }

    fn create(&self, file: FileId) -> Result<()> {
        let path = self.path(file);
        File::create(&path).map(drop).map_err(failed("create", &path))
    }

    fn append(&self, file: FileId, bytes: &[u8]) -> Result<()> {
        self.with("write", file, |mut handle| handle.write_all(bytes))
    }

    fn read(&self, file: FileId, offset: u64, into: &mut [u8]) -> Result<()> {
        self.with("read", file, |handle| handle.read_exact_at(into, offset))
    }

    fn truncate(&self, file: FileId, length: u64) -> Result<()> {
        self.with("shorten", file, |handle| handle.set_len(length))
    }

    fn remove(&self, file: FileId) -> Result<()> {
        lock(&self.open).files.remove(&file);
        let path = self.path(file);
        fs::remove_file(&path).map_err(failed("remove", &path))
    }

    fn sync(&self, file: FileId) -> Result<()> {
        self.with("sync", file, File::sync_data)
    }

    fn sync_directory(&self) -> Result<()> {
        sync_path(&self.path)
    }

    fn path(&self, file: FileId) -> PathBuf {
        self.path.join(file.to_string())
    }
}
