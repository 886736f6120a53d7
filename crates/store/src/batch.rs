//! What one commit writes, and what an engine starts from.

use std::{collections::BTreeMap, sync::Arc};

use smms_model::{
    Command, Day, Entry, Epoch, Event, MeterDay, MeterId, MeterSet, MeterState, Progress,
    ProgressWrite, RecordWrite, RegistryChange, ShareId, Tally, TallyKey, Timestamp,
};

/// Changes that last together or not at all.
#[derive(Debug, Default)]
pub struct Batch {
    /// The commit time of its days and events. It never falls from one batch to the next.
    pub time: Timestamp,
    /// Consecutive. An accepted command's key is indexed under its entry's caller.
    pub entries: Vec<Entry>,
    /// In order. Only with entries.
    pub registry: Vec<RegistryChange>,
    /// In order.
    pub records: Vec<RecordWrite>,
    pub shares: Vec<ShareWrite>,
    /// Versions that no meter gave. They go before those of the shares.
    pub days: Vec<MeterDay>,
    /// Each replaces that of its meter's day.
    pub sheets: Vec<smms_model::Sheet>,
    pub key_rings: BTreeMap<MeterId, smms_model::KeyRing>,
    pub discard: Option<crate::Discard>,
    pub mends: Vec<crate::Mend>,
    /// Only from one of several nodes. It does not count for [`Batch::is_empty`].
    pub posting: Option<crate::Posting>,
}

impl Batch {
    pub fn is_empty(&self) -> bool {
        [self.entries.len(), self.records.len(), self.shares.len(), self.days.len()] == [0; 4]
            && self.registry.is_empty()
            && self.sheets.is_empty()
            && self.key_rings.is_empty()
            && self.discard.is_none()
            && self.mends.is_empty()
    }

    /// Whether committing it would change nothing.
    pub(crate) fn is_idle(&self) -> bool {
        let posting = self.posting.as_ref();
        self.is_empty() && posting.is_none_or(|it| it.post.is_none() && it.released.is_empty())
    }

    /// Adds the meters whose days it writes.
    pub(crate) fn revised(&self, mut by_day: BTreeMap<Day, MeterSet>) -> BTreeMap<Day, MeterSet> {
        self.all_days().for_each(|it| _ = by_day.entry(it.day).or_default().insert(it.meter.0));
        by_day.values_mut().for_each(|meters| _ = meters.optimize());
        by_day
    }

    /// Every version of a day that it writes, in order.
    pub fn all_days(&self) -> impl Iterator<Item = &MeterDay> {
        self.days.iter().chain(self.shares.iter().flat_map(|write| &write.days))
    }
}

/// What one engine has learnt. It bypasses the journal.
#[derive(Debug, Default)]
pub struct ShareWrite {
    pub share: ShareId,
    pub epoch: Epoch,
    /// The latest day whose midnight the engine has handled, if that has changed.
    pub today: Option<Day>,
    /// A meter is in one share's list at most.
    pub meters: Vec<(MeterId, MeterState)>,
    /// A command is here once at most.
    pub progress: Vec<ProgressWrite>,
    /// Its tallies of other days are dropped, before these are written.
    pub tallied: Option<smms_model::DayRange>,
    /// Each replaces the share's tally of that key.
    pub tallies: Vec<(TallyKey, Tally)>,
    /// Each becomes the next version of that meter's day.
    pub days: Vec<MeterDay>,
    pub events: Vec<Event>,
}

#[derive(Debug, Default)]
pub struct ShareSnapshot {
    pub today: Option<Day>,
    /// By ascending id: each command, its progress here, and the number of its pieces.
    pub live: Vec<(Arc<Command>, Progress, u32)>,
    pub tallies: Vec<(TallyKey, Tally)>,
}
