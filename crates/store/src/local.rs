//! The store of a single node, on any disk.

use std::{collections::BTreeMap, io, ops::RangeInclusive, sync::Mutex};

use smms_model::{
    Caller, CommandId, Day, Entry, Epoch, FeedPosition, IdempotencyKey, KeyRing, MeterId,
    MeterState, Progress, Record, RegistryChange, Revision, Sequence, ShareId, StoredDay,
    StoredEvent, view::Page,
};

use crate::{
    Batch, JournalPiece, Mend, Result, ShareSnapshot, Store, StoreError, Suspect, Verified, backup,
    day_index::ChainLimit,
    days::{self, DayReader},
    discard, events, health, journal, key,
    medium::{Files, KeyValues, Writes, lock},
    meter_states::{self, Fold},
    records, registry, revisions, shares,
    table::Table,
    transaction::{Carry, Transaction},
    volume::{Backlog, Volume},
};

/// When the store tidies up. None of it is part of the format.
#[derive(Clone, Copy)]
pub(crate) struct Tuning {
    carry: Carry,
    chain: ChainLimit,
    /// No file shorter than these is folded.
    registry_bytes: u64,
    meter_log_bytes: u64,
    share_log_bytes: u64,
}

impl Tuning {
    pub(crate) const DISK: Self = Self {
        // Enough for a commit of a hundred commands, which then needs sled's sync alone.
        carry: Carry { bytes: 8 << 10, commits: 128 },
        // 256 KB of memory for each day that is being read.
        chain: ChainLimit { places: 16 << 10, lists: 256 },
        // Too little waste to be worth a new file.
        registry_bytes: 1 << 20,
        // More than one night of a million meters, and replayed in a fraction of a second.
        meter_log_bytes: 64 << 20,
        // Each share replays it at a start, and a fold holds up one commit for milliseconds.
        share_log_bytes: 1 << 20,
    };

    /// So small that a short simulation crashes in the middle of every kind of tidying.
    pub(crate) const SIMULATION: Self = Self {
        carry: Carry { bytes: 512, commits: 4 },
        chain: ChainLimit { places: 512, lists: 3 },
        registry_bytes: 1 << 10,
        meter_log_bytes: 1 << 10,
        share_log_bytes: 256,
    };
}

pub(crate) struct LocalStore {
    volume: Volume,
    tuning: Tuning,
    days: DayReader,
    writer: Mutex<Writer>,
}

struct Writer {
    /// After a failed write or sync, only recovery can tell what the disk holds.
    halted: bool,
    head: Sequence,
    leases: BTreeMap<ShareId, Epoch>,
    backlog: Backlog,
    fold: Option<Fold>,
}

impl LocalStore {
    pub(crate) fn open(
        files: Box<dyn Files>,
        pairs: Box<dyn KeyValues>,
        tuning: Tuning,
    ) -> Result<Self> {
        let (volume, backlog) = Volume::recover(files, pairs)?;
        let head = journal::head(volume.view().table())?;
        let leases = volume.view().table().get(key::LEASES)?.unwrap_or_default();
        let writer = Mutex::new(Writer { halted: false, head, leases, backlog, fold: None });
        Ok(Self { volume, tuning, days: DayReader::default(), writer })
    }

    /// On an empty disk. Its leases start above `epoch`.
    pub(crate) fn restore(
        (files, pairs): (Box<dyn Files>, Box<dyn KeyValues>),
        tuning: Tuning,
        from: &mut dyn io::Read,
        epoch: Epoch,
    ) -> Result<Self> {
        backup::unpack(from, &*files, &*pairs)?;
        let store = Self::open(files, pairs, tuning)?;
        store.transact(
            |_| Ok(()),
            |writer, transaction| {
                writer.leases.values_mut().for_each(|lease| *lease = epoch.max(*lease));
                transaction.put(key::LEASES, &writer.leases)
            },
        )?;
        Ok(store)
    }

    /// Commits what `fill` writes, if `check` allows. A refusal does not halt the store.
    fn transact<T>(
        &self,
        check: impl FnOnce(&Writer) -> Result<()>,
        fill: impl FnOnce(&mut Writer, &mut Transaction<'_>) -> Result<T>,
    ) -> Result<T> {
        let writer = self.writer.lock().ok().filter(|writer| !writer.halted);
        let mut writer = writer.ok_or(StoreError::Halted)?;
        check(&writer)?;
        writer.halted = true;
        let mut transaction = Transaction::new(&self.volume);
        let outcome = fill(&mut writer, &mut transaction)?;
        transaction.commit(&mut writer.backlog, self.tuning.carry)?;
        writer.halted = false;
        Ok(outcome)
    }
}

impl Writer {
    fn check(&self, batch: &Batch) -> Result<()> {
        if batch.entries.iter().zip(self.head.0 + 1..).any(|(it, next)| it.sequence.0 != next) {
            return Err(StoreError::Conflict);
        }
        let latest = |share| self.leases.get(&share).copied().unwrap_or_default();
        let stale = batch.shares.iter().find(|write| write.epoch != latest(write.share));
        stale.map_or(Ok(()), |write| Err(StoreError::Fenced(write.share)))
    }

    fn write(&mut self, into: &mut Transaction<'_>, batch: &Batch, tuning: Tuning) -> Result<()> {
        self.head.0 += batch.entries.len() as u64;
        discard::write(into, batch)?;
        let mended = health::mend(into, &batch.mends)?;
        journal::write(into, &batch.entries)?;
        crate::allocations::write(into, &batch.entries)?;
        registry::write(into, &batch.registry, tuning.registry_bytes)?;
        records::write(into, &batch.records)?;
        crate::sheets::write(into, &batch.sheets)?;
        batch
            .key_rings
            .iter()
            .try_for_each(|(meter, ring)| into.put(key::key_ring(*meter), ring))?;
        let writes = || batch.shares.iter();
        shares::write(into, &batch.shares, tuning.share_log_bytes)?;
        let states = Vec::from_iter(writes().flat_map(|write| &write.meters));
        meter_states::write(into, &states, &mut self.fold, tuning.meter_log_bytes)?;
        days::write(into, (batch.time, tuning.chain), batch.all_days(), &mended.rebuild)?;
        revisions::write(into, batch.time, batch.revised(mended.revised))?;
        events::write(into, batch.time, &Vec::from_iter(writes().flat_map(|write| &write.events)))
    }
}

impl Store for LocalStore {
    fn commit(&self, batch: &Batch) -> Result<()> {
        if batch.is_idle() {
            return Ok(());
        }
        self.transact(
            |writer| writer.check(batch),
            |writer, transaction| writer.write(transaction, batch, self.tuning),
        )
    }

    fn take_leases(&self, shares: &[ShareId]) -> Result<Vec<Epoch>> {
        self.transact(
            |_| Ok(()),
            |writer, transaction| {
                let epochs = Vec::from_iter(shares.iter().map(|share| {
                    let epoch = writer.leases.entry(*share).or_default();
                    epoch.0 += 1;
                    *epoch
                }));
                transaction.put(key::LEASES, &writer.leases)?;
                Ok(epochs)
            },
        )
    }

    fn journal(&self, range: RangeInclusive<Sequence>, limit: usize) -> Result<Vec<Entry>> {
        journal::read(range, limit, |at| journal::group(self.volume.view().table(), at))
    }

    fn journal_piece(&self, from: Sequence) -> Result<Option<JournalPiece>> {
        journal::piece(self.volume.view().table(), from)
    }

    /// The deciding thread calls this, so it takes no view, and sees a commit under way.
    fn command_by_key(&self, caller: &Caller, key: &IdempotencyKey) -> Result<Option<CommandId>> {
        Table { pairs: &*self.volume.pairs, before: &Writes::new() }
            .get(&key::idempotency(caller, key))
    }

    /// The deciding thread calls this too.
    fn allocation_by_key(&self, caller: &Caller, key: &IdempotencyKey) -> Result<Option<Sequence>> {
        Table { pairs: &*self.volume.pairs, before: &Writes::new() }
            .get(&key::allocation_by_key(caller, key))
    }

    fn last_allocation(
        &self,
        holder: Option<smms_model::Participant>,
        newest: Sequence,
    ) -> Result<Option<Sequence>> {
        crate::allocations::last(self.volume.view().table(), holder, newest)
    }

    fn progress(&self, command: CommandId, share: Option<ShareId>) -> Result<Progress> {
        shares::progress(self.volume.view().table(), command, share)
    }

    fn kept_commands(&self, from: CommandId, limit: usize) -> Result<Vec<CommandId>> {
        discard::kept_commands(&self.volume, from, limit)
    }

    fn deleted_days(&self) -> Result<smms_model::DaySet> {
        Ok(self.volume.view().table().get(key::DELETED_DAYS)?.unwrap_or_default())
    }

    fn verify(&self, abandoned: &dyn Fn() -> bool) -> Result<Verified> {
        let verified = health::verify(&self.volume, abandoned)?;
        if self.suspect().is_some() {
            // So that the next server mends it. If this fails, it finds the damage for itself.
            let note = |_: &mut Writer, it: &mut Transaction<'_>| {
                it.put(key::HEALTH, &*lock(&self.volume.health))
            };
            drop(self.transact(|_| Ok(()), note));
        }
        Ok(verified)
    }

    fn suspect(&self) -> Option<Suspect> {
        lock(&self.volume.health).first_suspect()
    }

    fn examine(&self, suspect: Suspect) -> Result<Mend> {
        health::examine(&self.volume, suspect)
    }

    fn back_up(&self, out: &mut dyn io::Write) -> Result<()> {
        let between_commits = lock(&self.writer);
        let copying = backup::Copying::begin(&self.volume)?;
        drop(between_commits);
        copying.write(out)
    }

    /// The deciding thread calls this too.
    fn key_ring(&self, meter: MeterId) -> Result<Option<KeyRing>> {
        Table { pairs: &*self.volume.pairs, before: &Writes::new() }.get(&key::key_ring(meter))
    }

    fn key_rings(&self, from: MeterId, limit: usize) -> Result<Vec<KeyRing>> {
        self.volume.view().table().range([from, MeterId(u32::MAX)].map(key::key_ring), limit)
    }

    fn records(&self) -> Result<Vec<Record>> {
        self.volume.view().table().scan(key::RECORDS)
    }

    fn registry(&self, visit: &mut dyn FnMut(RegistryChange)) -> Result<()> {
        registry::read(&self.volume, visit)
    }

    fn meter_states(&self, visit: &mut dyn FnMut(MeterId, MeterState)) -> Result<()> {
        meter_states::read(&self.volume, visit)
    }

    fn share(&self, share: ShareId) -> Result<ShareSnapshot> {
        shares::snapshot(&self.volume, share)
    }

    fn days(&self, day: Day, meters: &[MeterId]) -> Result<Vec<StoredDay>> {
        self.days.read(&self.volume, day, meters)
    }

    fn stored_days(&self, from: Day) -> Result<Vec<Day>> {
        Ok(self.volume.view().days_of(crate::file_id::FileId::Reads, from).collect())
    }

    fn sheets(
        &self,
        range: RangeInclusive<(Day, MeterId)>,
        only_open: bool,
        limit: usize,
    ) -> Result<Vec<smms_model::Sheet>> {
        crate::sheets::read(self.volume.view().table(), range.into_inner(), only_open, limit)
    }

    fn revisions(&self, from: FeedPosition, limit: usize) -> Result<Vec<Revision>> {
        revisions::read(&self.volume, from, limit)
    }

    fn revisions_end(&self) -> Result<FeedPosition> {
        Ok(revisions::end(&self.volume))
    }

    fn events(
        &self,
        from: Day,
        start: Option<u64>,
        limit: usize,
        keep: &dyn Fn(&StoredEvent) -> bool,
    ) -> Result<Page<StoredEvent>> {
        events::read(&self.volume, from, start, limit, keep)
    }
}
