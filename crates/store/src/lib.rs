//! What lasts. The store holds no rules: it commits typed changes under a
//! condition, and reads them back.
//!
//! [`open`] keeps a store in a folder, and [`MemoryDisk`] runs the same code on a
//! simulated disk. [`Database`] keeps one in PostgreSQL. `docs/storage.md` has the layout and the order of a commit.

#![doc(hidden)]

mod allocations;
mod backup;
mod batch;
mod cluster;
mod day_index;
mod days;
mod discard;
mod disk;
mod error;
mod events;
mod file_id;
mod frame;
mod health;
mod journal;
mod key;
mod local;
mod medium;
mod memory;
mod meter_states;
mod postgres;
mod records;
mod registry;
mod revisions;
mod shares;
mod sheets;
mod table;
#[cfg(test)]
mod tests;
mod transaction;
mod volume;

use std::{collections::BTreeSet, ops::RangeInclusive};

pub use batch::{Batch, ShareSnapshot, ShareWrite};
pub use cluster::{Joining, Lease, Member, Post, Posting, Turn};
pub use discard::Discard;
pub use disk::{open, restore};
pub use error::StoreError;
pub use health::{Damage, Mend, Remedy, Suspect, Verified};
pub use memory::MemoryDisk;
pub use postgres::{Database, DatabaseUrl, Moved};
use smms_model::{
    Caller, CommandId, Day, Entry, Epoch, FeedPosition, IdempotencyKey, KeyRing, MeterId,
    MeterState, Participant, Progress, Record, RegistryChange, Revision, Sequence, ShareId,
    StoredDay, StoredEvent, view::Page,
};

pub type Result<T> = std::result::Result<T, StoreError>;

/// Entries that are read together, with the first and last numbers that they are filed under. `None`
/// if they are damaged.
pub type JournalPiece = (RangeInclusive<Sequence>, Option<Vec<Entry>>);

/// Reads see every commit that has returned, see no part of one that is not yet
/// durable, and may run on any thread while a commit is under way.
pub trait Store: Send + Sync {
    /// Applies all of the batch or none, and returns once it would survive a power cut.
    ///
    /// Fails with [`StoreError::Conflict`] if the batch has entries and the first does
    /// not follow the journal's head, and with [`StoreError::Fenced`] if a share's
    /// epoch is not its latest lease. A batch with nothing in it costs no write.
    fn commit(&self, batch: &Batch) -> Result<()>;

    /// Takes the shares' leases, durably. Each epoch is above all of that share's before it.
    fn take_leases(&self, shares: &[ShareId]) -> Result<Vec<Epoch>>;

    /// Fails once another node may have taken this one's shares. Nothing may be sent then.
    fn check_leases(&self) -> Result<()> {
        Ok(())
    }

    /// No other node commits a version of a day from now until this one's next commit.
    fn hold_revisions(&self) -> Result<()> {
        Ok(())
    }

    /// Up to `limit` entries within `range`, newest first.
    fn journal(&self, range: RangeInclusive<Sequence>, limit: usize) -> Result<Vec<Entry>>;

    /// The newest entry up to `last`.
    fn last_entry(&self, last: Sequence) -> Result<Option<Entry>> {
        Ok(self.journal(Sequence(1)..=last, 1)?.pop())
    }

    /// The first piece that is stored under `from` or later, whatever it holds.
    fn journal_piece(&self, from: Sequence) -> Result<Option<JournalPiece>>;

    /// The command that `caller` sent with this key.
    fn command_by_key(&self, caller: &Caller, key: &IdempotencyKey) -> Result<Option<CommandId>>;

    /// The journal entry of the allocation of NMIs that `caller` made with this key.
    fn allocation_by_key(&self, caller: &Caller, key: &IdempotencyKey) -> Result<Option<Sequence>>;

    /// The journal entry of the last allocation up to `newest`, from `holder`'s blocks or any.
    fn last_allocation(
        &self,
        holder: Option<Participant>,
        newest: Sequence,
    ) -> Result<Option<Sequence>>;

    /// The command's progress in one share, or merged over all.
    fn progress(&self, command: CommandId, share: Option<ShareId>) -> Result<Progress>;

    /// Up to `limit` of the commands from `from` on whose progress is kept, ascending.
    fn kept_commands(&self, from: CommandId, limit: usize) -> Result<Vec<CommandId>>;

    /// The days whose reads retention has deleted. Some may have had more since.
    fn deleted_days(&self) -> Result<smms_model::DaySet>;

    /// Reads all that is committed, until it is `abandoned`. What it finds becomes suspect.
    fn verify(&self, abandoned: &dyn Fn() -> bool) -> Result<Verified>;

    /// A day file in which a read has met damage since it was last mended. It reads nothing.
    fn suspect(&self) -> Option<Suspect>;

    /// Reads all of it, and says what a commit can mend.
    fn examine(&self, suspect: Suspect) -> Result<Mend>;

    /// Writes all that is committed now, while commits go on. [`restore`] reads it.
    fn back_up(&self, out: &mut dyn std::io::Write) -> Result<()>;

    /// It may be that of a commit under way.
    fn key_ring(&self, meter: MeterId) -> Result<Option<KeyRing>>;

    /// Up to `limit` of those of the meters from `from` on, ascending.
    fn key_rings(&self, from: MeterId, limit: usize) -> Result<Vec<KeyRing>>;

    /// The small records.
    fn records(&self) -> Result<Vec<Record>>;

    /// Hands over the whole registry in pieces of bounded size: points and groups,
    /// then sites, meters and exchanges, each by ascending id.
    fn registry(&self, visit: &mut dyn FnMut(RegistryChange)) -> Result<()>;

    /// Hands over the stored state of meters. Where a meter comes twice, the later holds.
    fn meter_states(&self, visit: &mut dyn FnMut(MeterId, MeterState)) -> Result<()>;

    fn share(&self, share: ShareId) -> Result<ShareSnapshot>;

    /// Every version of `day` for these meters: in the order of `meters`, then by version.
    fn days(&self, day: Day, meters: &[MeterId]) -> Result<Vec<StoredDay>>;

    /// Does ahead of a commit what would make one with many new days slow. It changes nothing that can be read.
    fn prepare_days(&self, _days: &BTreeSet<Day>) -> Result<()> {
        Ok(())
    }

    /// The days from `from` on that have any reads, ascending.
    fn stored_days(&self, from: Day) -> Result<Vec<Day>>;

    /// Up to `limit` sheets of exceptions, by day and then by meter.
    fn sheets(
        &self,
        range: RangeInclusive<(Day, MeterId)>,
        only_open: bool,
        limit: usize,
    ) -> Result<Vec<smms_model::Sheet>>;

    /// Up to `limit` of the revisions of days from this place on, in the order of commit.
    fn revisions(&self, from: FeedPosition, limit: usize) -> Result<Vec<Revision>>;

    /// The place after the last revision.
    fn revisions_end(&self) -> Result<FeedPosition>;

    /// Events in the order of commit, from the position `start` on, that `keep` accepts. It stops
    /// after `limit` of them, or after looking at a bounded number, so a page may be
    /// short or empty and still have a next. With no `start` it begins with those
    /// committed on `from`.
    fn events(
        &self,
        from: Day,
        start: Option<u64>,
        limit: usize,
        keep: &dyn Fn(&StoredEvent) -> bool,
    ) -> Result<Page<StoredEvent>>;
}
