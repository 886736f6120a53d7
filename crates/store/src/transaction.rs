//! One commit: its appends and values, and the order that makes them durable.

use std::{collections::BTreeMap, mem, sync::Arc};

use serde::{Serialize, de::DeserializeOwned};

use crate::{
    Result, StoreError,
    file_id::FileId,
    frame::{self, Extent, HEADER_BYTES, Reader},
    key,
    medium::{Files, Writes},
    table::{self, Plain},
    volume::{Backlog, Carried, Volume},
};

/// Appends go to the file in pieces of this size, so a large commit is never held twice.
const BUFFER_BYTES: usize = 256 << 10;

/// When a commit syncs a file, and when it has the table carry a copy of the new bytes.
#[derive(Clone, Copy)]
pub(crate) struct Carry {
    /// The longest append that is carried.
    pub(crate) bytes: usize,
    /// How many commits carry before all files are synced and the copies dropped.
    pub(crate) commits: u32,
}

/// Reads through a transaction see what is durable, and not its own writes.
pub(crate) struct Transaction<'a> {
    volume: &'a Volume,
    values: Writes,
    appends: BTreeMap<FileId, Append>,
    retired: Vec<FileId>,
}

struct Append {
    /// The file's length before this commit: 0 for a new one.
    start: u64,
    /// Its length without `buffer`.
    written: u64,
    buffer: Vec<u8>,
}

impl Append {
    fn end(&self) -> u64 {
        self.written + self.buffer.len() as u64
    }

    fn write(&mut self, files: &dyn Files, file: FileId) -> Result<()> {
        if self.written == 0 {
            files.create(file)?;
        }
        files.append(file, &self.buffer)?;
        self.written = self.end();
        self.buffer.clear();
        Ok(())
    }
}

impl<'a> Transaction<'a> {
    pub(crate) fn new(volume: &'a Volume) -> Self {
        Self { volume, values: Writes::new(), appends: BTreeMap::new(), retired: Vec::new() }
    }

    pub(crate) fn volume(&self) -> &'a Volume {
        self.volume
    }

    pub(crate) fn get<T: DeserializeOwned>(&self, key: &[u8]) -> Result<Option<T>> {
        self.volume.view().table().get(key)
    }

    pub(crate) fn reader(&self, file: FileId) -> Reader<'a> {
        self.volume.view().reader(file)
    }

    pub(crate) fn put(&mut self, key: impl Into<Vec<u8>>, value: &impl Serialize) -> Result<()> {
        self.values.insert(key.into(), Some(table::encode(value)?));
        Ok(())
    }

    pub(crate) fn delete(&mut self, key: Vec<u8>) {
        self.values.insert(key, None);
    }

    /// Deletes every value whose key starts with `prefix`.
    pub(crate) fn delete_all(&mut self, prefix: &[u8]) -> Result<()> {
        self.volume.pairs.scan(prefix)?.into_iter().for_each(|(key, _)| self.delete(key));
        Ok(())
    }

    /// The file's length, with this transaction's appends.
    pub(crate) fn length(&self, file: FileId) -> u64 {
        self.appends.get(&file).map_or_else(|| self.reader(file).length, Append::end)
    }

    pub(crate) fn append(&mut self, file: FileId, value: &impl Serialize) -> Result<Extent> {
        self.append_with(file, |buffer| table::encode_onto(buffer, value))
    }

    /// Appends a frame whose body is what `fill` adds to the buffer.
    pub(crate) fn append_with(
        &mut self,
        file: FileId,
        fill: impl FnOnce(&mut Vec<u8>) -> Result<()>,
    ) -> Result<Extent> {
        let append = self.appends.entry(file).or_insert_with(|| {
            let start = self.volume.view().reader(file).length;
            if start == 0 {
                self.volume.durable_mut().snapshot.iter_mut().for_each(|it| it.making(file));
            }
            Append { start, written: start, buffer: Vec::new() }
        });
        if append.buffer.len() >= BUFFER_BYTES {
            append.write(&*self.volume.files, file)?;
        }
        let (offset, at) = (append.end(), append.buffer.len());
        append.buffer.extend([0; HEADER_BYTES]);
        fill(&mut append.buffer)?;
        let length = u32::try_from(append.buffer.len() - at)
            .map_err(|_| StoreError::Unstorable("a record of 4 GB"))?;
        let (header, body) = append.buffer[at..].split_at_mut(HEADER_BYTES);
        header.copy_from_slice(&frame::header(offset, body));
        Ok(Extent { offset, length })
    }

    /// Drops a file that this transaction does not append to.
    pub(crate) fn retire(&mut self, file: FileId) {
        self.delete(key::length(file));
        self.retired.push(file);
    }

    pub(crate) fn commit(mut self, backlog: &mut Backlog, carry: Carry) -> Result<()> {
        if self.values.is_empty() && self.appends.is_empty() {
            return Ok(());
        }
        self.secure_appends(backlog, carry)?;

        let Self { volume, values, appends, retired } = self;
        let (writes, before) = table::prepare(&*volume.pairs, values)?;
        volume.durable_mut().before = before;
        volume.pairs.apply(writes)?;
        volume.pairs.sync()?;

        let mut durable = volume.durable_mut();
        let before = mem::take(&mut durable.before);
        durable.snapshot.iter_mut().for_each(|snapshot| snapshot.preserve(&before));
        durable.lengths.extend(appends.iter().map(|(file, append)| (*file, append.end())));
        if !retired.is_empty() {
            durable.lengths.retain(|file, _| !retired.contains(file));
            backlog.retired.push_back((Arc::downgrade(&mem::take(&mut durable.era)), retired));
        }
        drop(durable);

        while let Some((_, unread)) = backlog.retired.pop_front_if(|it| it.0.strong_count() == 0) {
            // The commit stands whether or not this works, and recovery tries again.
            unread.into_iter().for_each(|file| drop(volume.files.remove(file)));
        }
        Ok(())
    }

    /// Afterwards each appended byte is either synced, or among the values to commit.
    fn secure_appends(&mut self, backlog: &mut Backlog, carry: Carry) -> Result<()> {
        let files = &*self.volume.files;
        // A day's files can be made again, and no copy of the old bytes may be taken for theirs.
        let settle = backlog.carried >= carry.commits || !self.retired.is_empty();
        for (_, unread) in &mut backlog.retired {
            unread.retain(|file| !self.appends.contains_key(file));
        }
        let (mut carried, mut to_sync) = (Carried::new(), Vec::new());
        for (&file, append) in &mut self.appends {
            let short = append.written == append.start && append.buffer.len() <= carry.bytes;
            if short && append.start > 0 && !settle {
                carried.push((file, append.start, Plain(append.buffer.clone())));
                backlog.unsynced.insert(file);
            } else {
                to_sync.push(file);
                backlog.unsynced.remove(&file);
            }
            append.write(files, file)?;
        }
        backlog.unsynced.retain(|file| !self.retired.contains(file));
        if settle {
            to_sync.extend(mem::take(&mut backlog.unsynced));
            (0..mem::take(&mut backlog.carried)).for_each(|it| self.delete(key::carried(it)));
        } else if !carried.is_empty() {
            self.put(key::carried(backlog.carried), &carried)?;
            backlog.carried += 1;
        }

        for file in to_sync {
            files.sync(file)?;
            self.put(key::length(file), &(file, self.length(file)))?;
        }
        if self.appends.values().any(|append| append.start == 0) {
            files.sync_directory()?;
        }
        Ok(())
    }
}
