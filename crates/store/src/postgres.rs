//! The store in PostgreSQL, which several nodes can open. `docs/storage.md` has its layout.

mod cells;
mod cluster;
mod commit;
mod connection;
mod feeds;
mod floor;
mod journal;
mod migration;
mod nodes;
mod pool;
mod posts;
mod reads;
mod registry;
mod schema;
mod shares;
mod url;

use std::{
    collections::BTreeSet,
    io,
    ops::RangeInclusive,
    sync::{Arc, Mutex, mpsc},
};

use smms_model::{
    Caller, CommandId, Day, DaySet, Entry, Epoch, FeedPosition, IdempotencyKey, KeyRing, MeterId,
    MeterState, Participant, Progress, Record, RegistryChange, Revision, Sequence, ShareId, Sheet,
    StoredDay, StoredEvent, view::Page,
};

use self::{
    cells::{Date, big, bodies, cell, number},
    nodes::Tenure,
    pool::{Pool, Taken},
};
pub use self::{migration::Moved, url::DatabaseUrl};
use crate::{
    Batch, JournalPiece, Mend, Result, ShareSnapshot, Store, StoreError, Suspect, Verified, key,
    medium::lock,
};

/// One node's hold on a database. It leaves the roll when it is dropped.
pub struct Database {
    pool: Pool,
    tenure: Arc<Tenure>,
    /// The transaction that has the journal locked, which the next commit ends.
    locked: Mutex<Option<Taken>>,
    watch: Arc<posts::Watch>,
    heartbeat: Mutex<Option<mpsc::Sender<()>>>,
}

impl Database {
    /// Makes the tables, or brings them up to date.
    pub fn open(url: &DatabaseUrl) -> Result<Self> {
        let tenure = Arc::new(Tenure::new());
        let pool = Pool::connect(url, &tenure)?;
        pool.transact(schema::migrate)?;
        let (locked, watch, heartbeat) = Default::default();
        Ok(Self { pool, tenure, locked, watch, heartbeat })
    }
}

impl Drop for Database {
    fn drop(&mut self) {
        self.resign();
    }
}

impl Store for Database {
    fn commit(&self, batch: &Batch) -> Result<()> {
        self.tenure.check()?;
        let write = |db: &mut _| commit::write(db, &self.tenure.name, batch);
        let Some(mut db) = lock(&self.locked).take() else {
            if batch.is_idle() {
                return Ok(());
            }
            return self.pool.transact(|db| {
                if !batch.entries.is_empty() {
                    db.run(commit::LOCK_JOURNAL, &[])?;
                }
                write(db)
            });
        };
        match batch.posting.as_ref().filter(|_| batch.is_idle()) {
            // So that the posts which it has read can be deleted.
            Some(posting) => {
                let sql = "UPDATE leases SET followed = $2 WHERE node = $1 AND followed < $2 AND share = ANY ($3)";
                let held = cells::column(&posting.held, |it| i16::from(it.0.0));
                db.run(sql, &[&self.tenure.name, &big(posting.followed), &held])?;
            }
            None => write(&mut db)?,
        }
        db.commit()
    }

    fn take_leases(&self, shares: &[ShareId]) -> Result<Vec<Epoch>> {
        let leases = self.lease(shares, Epoch::default())?;
        let epoch =
            |share: &ShareId| leases.iter().find(|it| it.share == *share).map(|it| it.epoch);
        shares.iter().map(|share| epoch(share).ok_or(StoreError::Fenced(*share))).collect()
    }

    fn hold_revisions(&self) -> Result<()> {
        lock(&self.locked).as_mut().map_or(Ok(()), |db| db.rows(commit::LOCK_DAYS, &[]).map(drop))
    }

    fn check_leases(&self) -> Result<()> {
        self.tenure.check()
    }

    fn journal(&self, range: RangeInclusive<Sequence>, limit: usize) -> Result<Vec<Entry>> {
        journal::read(&self.pool, range, limit)
    }

    fn journal_piece(&self, from: Sequence) -> Result<Option<JournalPiece>> {
        journal::piece(&self.pool, from)
    }

    fn command_by_key(&self, caller: &Caller, key: &IdempotencyKey) -> Result<Option<CommandId>> {
        Ok(journal::find(&self.pool, &key::idempotency(caller, key))?.map(CommandId))
    }

    fn allocation_by_key(&self, caller: &Caller, key: &IdempotencyKey) -> Result<Option<Sequence>> {
        Ok(journal::find(&self.pool, &key::allocation_by_key(caller, key))?.map(Sequence))
    }

    fn last_allocation(
        &self,
        holder: Option<Participant>,
        newest: Sequence,
    ) -> Result<Option<Sequence>> {
        journal::last_allocation(&self.pool, holder, newest)
    }

    fn progress(&self, command: CommandId, share: Option<ShareId>) -> Result<Progress> {
        self.pool.with(|db| shares::progress(db, command, share))
    }

    fn kept_commands(&self, from: CommandId, limit: usize) -> Result<Vec<CommandId>> {
        let sql =
            "SELECT DISTINCT command FROM progress WHERE command >= $1 ORDER BY command LIMIT $2";
        let rows = self.pool.rows(sql, &[&big(from.0), &big(limit)])?;
        rows.iter().map(|row| number(row, "command").map(CommandId)).collect()
    }

    fn deleted_days(&self) -> Result<DaySet> {
        self.pool.with(commit::deleted_days)
    }

    /// Its pages are PostgreSQL's to check.
    fn verify(&self, _: &dyn Fn() -> bool) -> Result<Verified> {
        Ok(Verified::default())
    }

    fn suspect(&self) -> Option<Suspect> {
        None
    }

    fn examine(&self, _: Suspect) -> Result<Mend> {
        Err(StoreError::Unstorable("a day file"))
    }

    fn back_up(&self, _: &mut dyn io::Write) -> Result<()> {
        Err(StoreError::NotLocal)
    }

    fn key_ring(&self, meter: MeterId) -> Result<Option<KeyRing>> {
        Ok(self.key_rings(meter, 1)?.pop().filter(|ring| ring.meter == meter))
    }

    fn key_rings(&self, from: MeterId, limit: usize) -> Result<Vec<KeyRing>> {
        let sql = "SELECT body FROM key_rings WHERE id >= $1 ORDER BY id LIMIT $2";
        bodies(self.pool.rows(sql, &[&i64::from(from.0), &big(limit)])?)
    }

    fn records(&self) -> Result<Vec<Record>> {
        bodies(self.pool.rows("SELECT body FROM records ORDER BY key", &[])?)
    }

    fn registry(&self, visit: &mut dyn FnMut(RegistryChange)) -> Result<()> {
        self.pool.snapshot(|db| registry::read(db, visit))
    }

    fn meter_states(&self, visit: &mut dyn FnMut(MeterId, MeterState)) -> Result<()> {
        self.pool.snapshot(|db| registry::read_states(db, visit))
    }

    fn share(&self, share: ShareId) -> Result<ShareSnapshot> {
        self.pool.snapshot(|db| shares::snapshot(db, share))
    }

    fn days(&self, day: Day, meters: &[MeterId]) -> Result<Vec<StoredDay>> {
        self.pool.with(|db| reads::read(db, day, meters))
    }

    /// Each partition takes some milliseconds, and several of the locks that a transaction has few of.
    fn prepare_days(&self, days: &BTreeSet<Day>) -> Result<()> {
        days.iter().try_for_each(|day| {
            self.pool.rows("SELECT make_partition($1)", &[&Date(*day)]).map(drop)
        })
    }

    fn stored_days(&self, from: Day) -> Result<Vec<Day>> {
        let rows = self
            .pool
            .rows("SELECT day FROM read_days WHERE day >= $1 ORDER BY day", &[&Date(from)])?;
        rows.iter().map(|row| cell(row, "day").map(|Date(day)| day)).collect()
    }

    fn sheets(
        &self,
        range: RangeInclusive<(Day, MeterId)>,
        only_open: bool,
        limit: usize,
    ) -> Result<Vec<Sheet>> {
        let sql = if only_open {
            "SELECT body FROM sheets WHERE (day, meter) BETWEEN ($1, $2) AND ($3, $4) AND open ORDER BY day, meter LIMIT $5"
        } else {
            "SELECT body FROM sheets WHERE (day, meter) BETWEEN ($1, $2) AND ($3, $4) ORDER BY day, meter LIMIT $5"
        };
        let [first, last] =
            [range.start(), range.end()].map(|(day, meter)| (Date(*day), i64::from(meter.0)));
        bodies(self.pool.rows(sql, &[&first.0, &first.1, &last.0, &last.1, &big(limit)])?)
    }

    fn revisions(&self, from: FeedPosition, limit: usize) -> Result<Vec<Revision>> {
        self.pool.snapshot(|db| feeds::revisions(db, from, limit))
    }

    fn revisions_end(&self) -> Result<FeedPosition> {
        self.pool.with(feeds::revisions_end)
    }

    fn events(
        &self,
        from: Day,
        start: Option<u64>,
        limit: usize,
        keep: &dyn Fn(&StoredEvent) -> bool,
    ) -> Result<Page<StoredEvent>> {
        self.pool.with(|db| feeds::events(db, (from, start), limit, keep))
    }
}
