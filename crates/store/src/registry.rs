//! The registry: chunks of records in a file, and a catalogue of them in the table.
//! A changed chunk is appended anew, so an import streams through little memory.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize, de::DeserializeOwned};
use smms_model::{GroupId, MeterId, PointId, RegistryChange, SiteId};

use crate::{
    Result,
    file_id::FileId,
    frame::{Extent, Reader},
    key,
    transaction::Transaction,
    volume::Volume,
};

/// A change to one meter rewrites about 30 KB, and a million make a catalogue of as much.
const RECORDS_PER_CHUNK: u32 = 512;

/// The latest version of each chunk, by its number.
type Chunks = BTreeMap<u32, Extent>;

#[derive(Default, Serialize, Deserialize)]
struct Catalogue {
    generation: u32,
    /// Points, groups, sites, meters and exchanges.
    kinds: [Chunks; 5],
}

/// The file is folded when it is over `fold_bytes` long and mostly out of date.
pub(crate) fn write(
    transaction: &mut Transaction<'_>,
    changes: &[RegistryChange],
    fold_bytes: u64,
) -> Result<()> {
    if changes.is_empty() {
        return Ok(());
    }
    let mut catalogue: Catalogue = transaction.get(key::REGISTRY)?.unwrap_or_default();
    let old = transaction.reader(FileId::Registry(catalogue.generation));
    let current = catalogue.kinds.iter().flat_map(Chunks::values);
    if old.length > fold_bytes.max(2 * current.map(|it| u64::from(it.length)).sum::<u64>()) {
        catalogue.generation += 1;
        transaction.retire(old.file);
    }

    let mut rewrite = Rewrite { transaction, old, new: FileId::Registry(catalogue.generation) };
    let [points, groups, sites, meters, exchanges] = &mut catalogue.kinds;
    let all = || changes.iter();
    rewrite.kind(points, all().flat_map(|it| &it.points).map(|(id, it)| (id.0, it)))?;
    rewrite.kind(groups, all().flat_map(|it| &it.groups).map(|(id, it)| (id.0, it)))?;
    rewrite.kind(sites, all().flat_map(|it| &it.sites).map(|(id, it)| (id.0, it)))?;
    rewrite.kind(meters, all().flat_map(|it| &it.meters).map(|(id, it)| (id.0, it)))?;
    rewrite.kind(exchanges, all().flat_map(|it| &it.exchanges).map(|(id, it)| (id.0, it)))?;
    transaction.put(key::REGISTRY, &catalogue)
}

struct Rewrite<'a, 'b> {
    transaction: &'a mut Transaction<'b>,
    old: Reader<'b>,
    /// The same file as `old`, but for a fold.
    new: FileId,
}

impl Rewrite<'_, '_> {
    fn kind<'r, T: Serialize + DeserializeOwned + 'r>(
        &mut self,
        chunks: &mut Chunks,
        records: impl Iterator<Item = (u32, &'r T)>,
    ) -> Result<()> {
        let mut changed: BTreeMap<u32, Vec<(u32, &T)>> = BTreeMap::new();
        let mut records = records.peekable();
        while let Some(number) = records.peek().map(|it| it.0 / RECORDS_PER_CHUNK) {
            let run =
                std::iter::from_fn(|| records.next_if(|it| it.0 / RECORDS_PER_CHUNK == number));
            changed.entry(number).or_default().extend(run);
        }
        if self.new != self.old.file {
            for (_, extent) in chunks.iter_mut().filter(|it| !changed.contains_key(it.0)) {
                *extent = self.transaction.append_with(self.new, |buffer| {
                    self.old.body(*extent).map(|body| buffer.extend(body))
                })?;
            }
        }
        for (number, records) in changed {
            let stored: Vec<(u32, T)> =
                chunks.get(&number).map_or(Ok(Vec::new()), |extent| self.old.value(*extent))?;
            let mut places = [None; RECORDS_PER_CHUNK as usize];
            for record in stored.iter().map(|(id, record)| (*id, record)).chain(records) {
                places[(record.0 % RECORDS_PER_CHUNK) as usize] = Some(record);
            }
            let chunk = Vec::from_iter(places.into_iter().flatten());
            chunks.insert(number, self.transaction.append(self.new, &chunk)?);
        }
        Ok(())
    }
}

pub(crate) fn read(volume: &Volume, visit: &mut dyn FnMut(RegistryChange)) -> Result<()> {
    let view = volume.view();
    let catalogue: Catalogue = view.table().get(key::REGISTRY)?.unwrap_or_default();
    let file = view.reader(FileId::Registry(catalogue.generation));
    drop(view);

    let [points, groups, sites, meters, exchanges] = &catalogue.kinds;
    let none = RegistryChange::default;
    for extent in points.values() {
        visit(RegistryChange { points: file.value::<Vec<(PointId, _)>>(*extent)?, ..none() });
    }
    for extent in groups.values() {
        visit(RegistryChange { groups: file.value::<Vec<(GroupId, _)>>(*extent)?, ..none() });
    }
    for extent in sites.values() {
        visit(RegistryChange { sites: file.value::<Vec<(SiteId, _)>>(*extent)?, ..none() });
    }
    for extent in meters.values() {
        visit(RegistryChange { meters: file.value::<Vec<(MeterId, _)>>(*extent)?, ..none() });
    }
    for extent in exchanges.values() {
        visit(RegistryChange { exchanges: file.value::<Vec<(MeterId, _)>>(*extent)?, ..none() });
    }
    Ok(())
}
