//! A store as one stream of frames: a line of text, its pairs, its files, and an end.
//!
//! sled has no snapshots. So while the pairs are copied, each commit leaves behind what it
//! replaced. The files are only appended to, and are copied as far as they were committed.

use std::{
    collections::BTreeSet,
    io::{self, Read, Write},
};

use serde::{Deserialize, Serialize};

use crate::{
    Result, StoreError,
    disk::FORMAT,
    file_id::FileId,
    frame::{self, HEADER_BYTES, Reader},
    health::mended_with,
    key,
    medium::{Files, KeyValues, Pair, Writes},
    table::{self, Plain},
    volume::Volume,
};

const TITLE: &str = "smms backup of store format ";
/// With the longest values, a megabyte.
const PAIRS_PER_PIECE: usize = 256;
const BYTES_PER_PIECE: u64 = 256 << 10;
const LONGEST_PIECE: usize = 4 << 20;
/// Some 100 MB, and minutes of the busiest server. Only a stalled reader lets so many gather.
const MOST_PRESERVED: usize = 1_000_000;

#[derive(Serialize, Deserialize)]
enum Piece<B> {
    Pairs(Vec<(B, B)>),
    File(FileId, B),
    End,
}

/// The pairs as they were when a backup began.
pub(crate) struct Snapshot {
    /// All before this key are copied.
    from: Vec<u8>,
    /// What the others held, where commits have changed them. `None` once it is overtaken.
    replaced: Option<Writes>,
    files: BTreeSet<FileId>,
}

impl Snapshot {
    /// A file that was deleted is about to be made again, over the bytes that were to be copied.
    pub(crate) fn making(&mut self, file: FileId) {
        self.replaced.take_if(|_| self.files.contains(&file));
    }

    pub(crate) fn preserve(&mut self, before: &Writes) {
        let Some(replaced) = &mut self.replaced else { return };
        for (key, old) in before.range(self.from.clone()..) {
            replaced.entry(key.clone()).or_insert_with(|| old.clone());
        }
        self.replaced.take_if(|it| it.len() > MOST_PRESERVED);
    }
}

/// A backup that is being taken.
pub(crate) struct Copying<'a> {
    volume: &'a Volume,
    files: Vec<Reader<'a>>,
}

impl<'a> Copying<'a> {
    /// No commit may be under way.
    pub(crate) fn begin(volume: &'a Volume) -> Result<Self> {
        let mut durable = volume.durable_mut();
        if durable.snapshot.is_some() {
            return Err(StoreError::BackingUp);
        }
        let files = durable.lengths.keys().copied().collect();
        durable.snapshot =
            Some(Snapshot { from: Vec::new(), replaced: Some(Writes::new()), files });
        drop(durable);
        let view = volume.view();
        let files = view.durable.lengths.keys().map(|file| view.reader(*file)).collect();
        Ok(Self { volume, files })
    }

    pub(crate) fn write(self, out: &mut dyn Write) -> Result<()> {
        // No server would start from the copy, which may be about to replace a sound one.
        for file in self.files.iter().filter(|it| mended_with(it.file).is_none()) {
            if let Some(part) = file.survey(|_, _| Ok(()))?.first() {
                return Err(file.damaged(part.start, "a backup of it could not be restored"));
            }
        }
        writeln!(out, "{TITLE}{FORMAT:04}").map_err(StoreError::Unwritten)?;
        let (mut number, mut body) = (0, Vec::new());
        let mut put = |piece: Piece<Plain<Vec<u8>>>| {
            body.clear();
            table::encode_onto(&mut body, &piece)?;
            let header = frame::header(number, &body);
            number += 1;
            out.write_all(&header)
                .and_then(|()| out.write_all(&body))
                .map_err(StoreError::Unwritten)
        };
        while let Some(pairs) = self.next_pairs()? {
            for pairs in pairs.chunks(PAIRS_PER_PIECE) {
                put(Piece::Pairs(
                    pairs.iter().cloned().map(|(k, v)| (Plain(k), Plain(v))).collect(),
                ))?;
            }
        }
        for file in &self.files {
            for offset in (0..file.length).step_by(BYTES_PER_PIECE as usize) {
                let bytes = file.bytes(offset, BYTES_PER_PIECE.min(file.length - offset))?;
                put(Piece::File(file.file, Plain(bytes)))?;
            }
        }
        // It fails if a file was made again meanwhile.
        self.next_pairs()?;
        put(Piece::End)
    }

    fn next_pairs(&self) -> Result<Option<Vec<Pair>>> {
        let view = self.volume.view();
        let Some(Snapshot { from, replaced: Some(replaced), .. }) = &view.durable.snapshot else {
            let cause = "the server's changes overtook it. Take it again.";
            return Err(StoreError::Unwritten(io::Error::other(cause)));
        };
        if from == key::END {
            return Ok(None);
        }
        let page = self.volume.pairs.page(from, key::END, PAIRS_PER_PIECE)?;
        let end = page.last().map_or(key::END.to_vec(), |(last, _)| [&last[..], &[0]].concat());
        let mut pairs = Writes::from_iter(page.into_iter().map(|(key, value)| (key, Some(value))));
        for older in [&view.durable.before, replaced] {
            pairs.extend(
                older.range(from.clone()..end.clone()).map(|(k, v)| (k.clone(), v.clone())),
            );
        }
        drop(view);
        if let Some(Snapshot { from, replaced, .. }) = &mut self.volume.durable_mut().snapshot {
            *replaced = replaced.as_mut().map(|it| it.split_off(&end));
            *from = end;
        }
        Ok(Some(pairs.into_iter().filter_map(|(key, value)| Some((key, value?))).collect()))
    }
}

impl Drop for Copying<'_> {
    fn drop(&mut self) {
        self.volume.durable_mut().snapshot = None;
    }
}

fn bad(cause: impl ToString) -> StoreError {
    StoreError::BadBackup(cause.to_string())
}

fn fill(backup: &mut dyn Read, into: &mut [u8]) -> Result<()> {
    backup.read_exact(into).map_err(|cause| match cause.kind() {
        io::ErrorKind::UnexpectedEof => bad("it is cut short"),
        _ => bad(cause),
    })
}

/// Puts a backup on an empty disk, durably.
pub(crate) fn unpack(
    backup: &mut dyn Read,
    files: &dyn Files,
    pairs: &dyn KeyValues,
) -> Result<()> {
    let mut title = [0; TITLE.len() + "0000\n".len()];
    fill(backup, &mut title)?;
    let number = str::from_utf8(&title).ok().and_then(|it| it.strip_prefix(TITLE));
    match number.and_then(|it| it.trim_end().parse().ok()) {
        Some(FORMAT) => {}
        Some(found) if found > FORMAT => {
            return Err(bad(format!(
                "it has format {found}, and this smms reads format {FORMAT}. Use a newer smms"
            )));
        }
        _ => return Err(bad("it is not a backup of smms")),
    }
    let (mut written, mut body) = (BTreeSet::new(), Vec::new());
    for number in 0.. {
        let mut header = [0; HEADER_BYTES];
        fill(backup, &mut header)?;
        let length = u64::from_le_bytes(header) as u32 as usize;
        let damaged = || bad(format!("its piece {number} is damaged"));
        body.resize(Some(length).filter(|it| *it <= LONGEST_PIECE).ok_or_else(damaged)?, 0);
        fill(backup, &mut body)?;
        let piece = Some(&body).filter(|body| header == frame::header(number, body));
        let piece = piece.and_then(|it| postcard::from_bytes::<Piece<&[u8]>>(it).ok());
        match piece.ok_or_else(damaged)? {
            Piece::Pairs(all) => {
                pairs.apply(
                    all.into_iter().map(|(k, v)| (k.to_vec(), Some(v.to_vec()))).collect(),
                )?;
            }
            Piece::File(file, bytes) => {
                if written.insert(file) {
                    files.create(file)?;
                }
                files.append(file, bytes)?;
            }
            Piece::End => break,
        }
    }
    written.into_iter().try_for_each(|file| files.sync(file))?;
    files.sync_directory().and_then(|()| pairs.sync())
}
