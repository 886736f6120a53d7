//! Finding damage in the files, and setting it aside where the store can do without it.

use std::{
    collections::{BTreeMap, BTreeSet},
    ops::Range,
    path::PathBuf,
};

use serde::{Deserialize, Serialize};
use smms_model::{Day, MeterSet, Source};

use crate::{
    Result, StoreError, days, file_id::FileId, key, medium::lock, transaction::Transaction,
    volume::Volume,
};

const PAIRS_PER_READ: usize = 1000;
/// A disk that has lost more than this is to be replaced, not listed.
const MOST_LISTED: usize = 1000;

#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Health {
    /// The parts of each file that are known to be damaged. Readers pass over them.
    pub(crate) scars: BTreeMap<FileId, Vec<Range<u64>>>,
    /// Files in which damage was met since they were last mended.
    suspects: BTreeSet<FileId>,
}

impl Health {
    pub(crate) fn suspect(&mut self, file: FileId) {
        self.suspects.extend(mended_with(file));
    }

    pub(crate) fn first_suspect(&self) -> Option<Suspect> {
        self.suspects.first().copied().map(Suspect)
    }

    /// Returns whether it knew anything of the file.
    pub(crate) fn forget(&mut self, file: FileId) -> bool {
        self.suspects.remove(&file) | self.scars.remove(&file).is_some()
    }
}

/// The file whose mending covers this one. `None` if the store cannot do without any of it.
pub(crate) const fn mended_with(file: FileId) -> Option<FileId> {
    match file {
        FileId::Reads(day) | FileId::Index(day, _) => Some(FileId::Reads(day)),
        FileId::Events(_) | FileId::Revisions(_) => Some(file),
        FileId::Registry(_) | FileId::Meters(_) | FileId::Shares(_) => None,
    }
}

/// A day file in which damage was met.
#[derive(Clone, Copy, Debug)]
pub struct Suspect(FileId);

impl Suspect {
    /// The day whose reads it holds, if it holds reads.
    pub const fn day(self) -> Option<Day> {
        if let FileId::Reads(day) = self.0 { Some(day) } else { None }
    }
}

/// What an examination found, and what a commit can do about it.
#[derive(Debug)]
pub struct Mend {
    pub suspect: Suspect,
    pub damage: Vec<Damage>,
    /// For reads: the meters that are known to have lost a version of the day,
    pub hit: MeterSet,
    /// and those that still have one that the meter gave.
    pub held: MeterSet,
    parts: Vec<Range<u64>>,
    index_is_damaged: bool,
}

/// A damaged part of a file.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Damage {
    pub file: PathBuf,
    pub bytes: Range<u64>,
    pub remedy: Remedy,
}

/// What the store can do about a damaged part.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Remedy {
    /// It is of reads, which meters may still hold.
    ReadAgain,
    /// It is of an index, which is made again from the reads.
    Rebuild,
    /// It is of events, which are lost.
    LoseEvents,
    /// It is of the list of what to validate and deliver.
    LoseRevisions,
    /// Nothing: a server will not start from the file.
    Restore,
    /// It was set aside before.
    SetAside,
}

/// The result of reading a whole store.
#[derive(Debug, Default)]
pub struct Verified {
    pub files: u64,
    pub bytes: u64,
    /// The first thousand.
    pub damage: Vec<Damage>,
}

fn damage(volume: &Volume, file: FileId, bytes: Range<u64>) -> Damage {
    let remedy = match file {
        FileId::Reads(_) => Remedy::ReadAgain,
        FileId::Index(..) => Remedy::Rebuild,
        FileId::Events(_) => Remedy::LoseEvents,
        FileId::Revisions(_) => Remedy::LoseRevisions,
        FileId::Registry(_) | FileId::Meters(_) | FileId::Shares(_) => Remedy::Restore,
    };
    Damage { file: volume.files.path(file), bytes, remedy }
}

/// Reads every byte that is committed. It stops early once `abandoned`.
pub(crate) fn verify(volume: &Volume, abandoned: &dyn Fn() -> bool) -> Result<Verified> {
    let (mut verified, mut from, mut known) = (Verified::default(), Vec::new(), Vec::new());
    // sled checks each page that it loads.
    while let Some((last, _)) = volume.pairs.page(&from, key::END, PAIRS_PER_READ)?.pop()
        && !abandoned()
    {
        from = [&last[..], &[0]].concat();
    }
    let files = Vec::from_iter(volume.view().durable.lengths.keys().copied());
    for file in files.into_iter().take_while(|_| !abandoned()) {
        let reader = volume.view().reader(file);
        let parts = reader.survey(|_, _| Ok(()))?;
        if !parts.is_empty() {
            lock(&volume.health).suspect(file);
        }
        verified.files += 1;
        verified.bytes += reader.length;
        verified.damage.extend(parts.into_iter().map(|part| damage(volume, file, part)));
        verified.damage.truncate(MOST_LISTED);
        let set_aside = |part| Damage { remedy: Remedy::SetAside, ..damage(volume, file, part) };
        known.extend(reader.scars().into_iter().map(set_aside));
    }
    verified.damage.extend(known.into_iter().take(MOST_LISTED - verified.damage.len()));
    Ok(verified)
}

pub(crate) fn examine(volume: &Volume, suspect: Suspect) -> Result<Mend> {
    let (mut hit, mut held, mut found) = (MeterSet::new(), MeterSet::new(), Vec::new());
    let mut index_is_damaged = false;
    let parts = match suspect.day().map(|day| days::open(volume, day)).transpose()?.flatten() {
        None => volume.view().reader(suspect.0).survey(|_, _| Ok(()))?,
        Some((outline, reads, runs)) => {
            let parts = days::survey(&reads, suspect.day().unwrap_or(Day::MIN), |_, data| {
                held.extend((data.source == Source::Meter).then_some(data.meter.0));
                Ok(())
            })?;
            for run in &runs {
                let parts = run.survey(|_, _| Ok(()))?.into_iter();
                found.extend(parts.map(|part| damage(volume, run.file, part)));
            }
            let places = match outline.places(&reads, &runs) {
                Err(StoreError::Damaged { .. }) => None,
                places => Some(places?),
            };
            index_is_damaged = places.is_none();
            let places = places.into_iter().flatten();
            let within =
                places.filter(|it| parts.iter().any(|part| part.contains(&it.extent().offset)));
            hit.extend(within.map(|place| place.meter().0));
            parts
        }
    };
    found.extend(parts.iter().map(|part| damage(volume, suspect.0, part.clone())));
    Ok(Mend { suspect, damage: found, hit, held, parts, index_is_damaged })
}

/// What the rest of a commit must do for its mends.
#[derive(Default)]
pub(crate) struct Sequel {
    pub(crate) rebuild: Vec<Day>,
    /// Days that now stand at an earlier version, which must be validated again.
    pub(crate) revised: BTreeMap<Day, MeterSet>,
}

/// Readers pass over the damage from now on, even if the commit fails: it is no data either way.
pub(crate) fn mend(transaction: &mut Transaction<'_>, mends: &[Mend]) -> Result<Sequel> {
    let mut sequel = Sequel::default();
    for Mend { suspect: Suspect(file), hit, held, parts, index_is_damaged, .. } in mends {
        let exists = transaction.length(*file) > 0;
        let mut health = lock(&transaction.volume().health);
        health.suspects.remove(file);
        if exists && !parts.is_empty() {
            health.scars.entry(*file).or_default().extend(parts.iter().cloned());
        }
        transaction.put(key::HEALTH, &*health)?;
        match *file {
            FileId::Reads(day) if exists => {
                sequel.rebuild.extend(index_is_damaged.then_some(day));
                sequel.revised.extend(Some((day, hit & held)).filter(|it| !it.1.is_empty()));
            }
            // Followers of the feed need something after the damage to move on to.
            FileId::Revisions(day) if !parts.is_empty() => {
                _ = sequel.revised.entry(day).or_default()
            }
            _ => {}
        }
    }
    Ok(sequel)
}
