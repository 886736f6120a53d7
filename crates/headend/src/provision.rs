//! What the head-end keeps in memory of the providers' work, and who may do it.

use std::{collections::BTreeMap, sync::Arc};

use smms_meterdata::{Holidays, Limits};
use smms_model::{
    Caller, Day, DayBook, FeedPosition, Function, MeterId, MeterSet, Milestones, Name, Record,
    Registry, Sequence, TimeOfDay, Timestamp,
};

use crate::{
    Error, Headend, Selection, entitlement,
    error::{Result, invalid},
};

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

/// A schedule or a subscription.
pub(crate) trait Owned {
    const NOUN: &'static str;
    /// So that no participant can leave the others without room.
    const MOST_OF_AN_OWNER: usize;

    fn id(&self) -> Sequence;
    fn owner(&self) -> &Caller;
    fn name(&self) -> &Name;

    /// Another role of the same participant has other rights, and must not borrow these.
    fn is_seen_by(&self, caller: &Caller) -> bool {
        caller.scope.is_fleet() || caller.scope == self.owner().scope
    }
}

/// By its id, or by the name of one of the caller's own. The operator can also name a participant's.
pub(crate) fn find<T: Owned>(
    all: &BTreeMap<Sequence, Arc<T>>,
    caller: &Caller,
    which: &str,
) -> Result<Arc<T>> {
    let is_named = |it: &&Arc<T>| {
        it.is_seen_by(caller) && it.name().as_str().eq_ignore_ascii_case(which.trim())
    };
    let named = Vec::from_iter(all.values().filter(is_named));
    let own = named.iter().find(|it| it.owner().scope == caller.scope);
    let found = match which.trim().parse() {
        Ok(id) => all.get(&Sequence(id)).filter(|it| it.is_seen_by(caller)),
        Err(_) if own.is_none() && named.len() > 1 => {
            let (count, noun) = (named.len(), T::NOUN);
            return invalid(
                "id",
                format!("{count} participants have a {noun} of that name. Give its id."),
            );
        }
        Err(_) => own.or(named.first()).copied(),
    };
    let unknown = || format!("You have no {} {}.", T::NOUN, smms_model::quoted(which));
    found.cloned().ok_or_else(|| Error::NotFound(unknown()))
}

/// Refuses a new or changed one whose name is taken, or for which there is no room.
pub(crate) fn check_place<T: Owned>(all: &BTreeMap<Sequence, Arc<T>>, it: &T) -> Result<()> {
    let (name, noun) = (it.name(), T::NOUN);
    if name.as_str().bytes().all(|byte| byte.is_ascii_digit()) {
        return invalid("name", "A number would be taken for an id. Put a letter in it.");
    }
    let mut others = all
        .values()
        .filter(|other| other.owner().scope == it.owner().scope && other.id() != it.id());
    if others.clone().count() >= T::MOST_OF_AN_OWNER {
        return Err(Error::NotNow(format!(
            "{} {noun}s are the limit. Delete some.",
            T::MOST_OF_AN_OWNER
        )));
    }
    match others.find(|other| other.name().as_str().eq_ignore_ascii_case(name.as_str())) {
        Some(other) => {
            Err(Error::AlreadyExists(format!("The name {name} is that of {noun} {}.", other.id())))
        }
        None => Ok(()),
    }
}
