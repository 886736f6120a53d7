//! What the head-end keeps in memory of the providers' work, and who may do it.

use std::{collections::BTreeMap, sync::Arc};

use smms_meterdata::{Holidays, Limits};
use smms_model::{
    Caller, Day, DayBook, FeedPosition, Function, MeterId, MeterSet, Milestones, Record, Registry,
    TimeOfDay, Timestamp,
};

use crate::{Headend, Selection, entitlement, error::Result};

/// The operator's rules for validation and substitution.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct DataRules {
    /// `None` passes every day.
    pub limits: Option<Limits>,
    /// When a day's gaps are substituted, on the morning after it. `None` is never.
    pub cut_off: Option<TimeOfDay>,
    pub holidays: Holidays,
}

impl Default for DataRules {
    /// The cut-off is two hours after 99% of meters should have been read (7.2.2.1.1).
    fn default() -> Self {
        let cut_off = Some(TimeOfDay::hours(6));
        Self { limits: Some(Limits::default()), cut_off, holidays: Holidays::default() }
    }
}

#[derive(Default)]
pub(crate) struct Provisions {
    pub(crate) rules: Arc<DataRules>,
    pub(crate) milestones: Milestones,
    pub(crate) books: BTreeMap<Day, Arc<DayBook>>,
    /// Counts the changes to days and exceptions that no meter made.
    pub(crate) generation: u64,
    /// Since when collectors have been able to bring this node's reads.
    pub(crate) opened: Timestamp,
    /// In a cluster, where the feed ended when validation last looked.
    pub(crate) feed_seen: FeedPosition,
}

impl Headend {
    /// They are not stored, and apply to the days that are looked at from now on.
    pub fn set_data_rules(&mut self, rules: DataRules) {
        self.provisions.rules = Arc::new(rules);
    }

    /// Every day before this place in the feed has been validated.
    pub fn validated(&self) -> FeedPosition {
        self.provisions.milestones.validated
    }

    pub(crate) fn book(&self, day: Day) -> Arc<DayBook> {
        self.provisions.books.get(&day).cloned().unwrap_or_default()
    }

    pub(crate) fn edit_book(&mut self, day: Day, edit: impl FnOnce(&mut DayBook)) {
        let before = self.book(day);
        let mut book = DayBook::clone(&before);
        edit(&mut book);
        if book == *before {
            return;
        }
        for set in [&mut book.incomplete, &mut book.substituted, &mut book.waiting] {
            set.optimize();
        }
        match book == DayBook::default() {
            true => self.delete_record(Record::DayBook(day, before)),
            false => self.put_record(Record::DayBook(day, Arc::new(book))),
        }
    }
}

/// Whether the meter's day is the caller's, for this function.
pub(crate) fn has_day(
    registry: &Registry,
    caller: &Caller,
    function: Function,
    (day, meter): (Day, MeterId),
) -> bool {
    caller.scope.is_fleet()
        || registry.may_on(
            caller.scope,
            function,
            registry.meter(meter).facts.at(day.last_moment()).site,
            day,
        )
}

/// A read-only token may look at a provider's work.
pub(crate) fn require_provider(caller: &Caller) -> Result<()> {
    let reader = Caller { read_only: false, ..caller.clone() };
    entitlement::require_role(&reader, Function::ProvideData)
}

/// The meters that match at the caller's present sites, removed ones too. With nothing to match it
/// is every meter, as the caller may have days at sites that it has lost: see [`has_day`].
pub(crate) fn selected(
    registry: &Registry,
    caller: &Caller,
    selection: &Selection,
) -> Result<MeterSet> {
    let mut all = MeterSet::new();
    all.insert_range(0..registry.meters().len() as u32);
    match selection {
        Selection { nmi: None, serial: None, group: None, point: None } => Ok(all),
        _ => selection.among(registry, caller, Function::EnergyData, all),
    }
}
