//! A piece of work on meters' days. It is opened on the deciding thread, done beside it on what
//! is committed, and concluded on it again only if nothing has changed those days meanwhile.

use std::{collections::BTreeMap, sync::Arc};

use rustc_hash::FxHashMap;
use smms_model::{
    Caller, Change, Day, DayBook, DayRange, DaySet, FeedPosition, MeterDay, MeterId, MeterSet,
    Method, Profile, Provision, Reason, Revise, Sheet, Source, Timestamp,
};

use crate::{
    DataRules, Error, Headend, Queries, desk::Desk, error::Result, exceptions::Verdict, feed::Feed,
    headend::share_of,
};

/// Some meters on each of some days.
pub(crate) type MeterDays = BTreeMap<Day, MeterSet>;

/// A few seconds' work, and some tens of megabytes.
pub(crate) const MAX_DAYS_OF_A_CALL: u64 = 50_000;

pub(crate) enum Task {
    Validate,
    CutOff,
    Substitute(Option<Method>),
    Finalise,
    Decide(Box<Verdict>),
}

/// What an engine knows of a meter.
pub(crate) struct Standing {
    pub(crate) settled: DaySet,
    pub(crate) lost: DaySet,
    /// Since when its power is known to be off, and its supply open.
    pub(crate) without_supply: [Option<Timestamp>; 2],
    pub(crate) profile: Arc<Profile>,
}

pub struct Review {
    pub(crate) caller: Caller,
    pub(crate) now: Timestamp,
    pub(crate) task: Task,
    pub(crate) wanted: MeterDays,
    pub(crate) rules: Arc<DataRules>,
    pub(crate) standing: FxHashMap<MeterId, Standing>,
    pub(crate) books: BTreeMap<Day, Arc<DayBook>>,
    basis: (FeedPosition, u64),
}

/// What a call did to meters' days.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Revisions {
    pub revised: u32,
    pub incomplete: u32,
    pub closed: u32,
}

/// What a review would change.
#[derive(Default)]
pub(crate) struct Findings {
    pub(crate) days: Vec<MeterDay>,
    pub(crate) sheets: Vec<Sheet>,
    /// The meters that it looked at, and how they now stand.
    pub(crate) books: BTreeMap<Day, (MeterSet, DayBook)>,
    pub(crate) counts: Revisions,
}

pub struct Reviewed {
    review: Review,
    findings: Findings,
}

impl Review {
    /// On any thread.
    pub fn run(self, queries: &Queries) -> Result<Reviewed> {
        let mut desk = Desk::new(queries, &self)?;
        for (&day, meters) in &self.wanted {
            let meters = Vec::from_iter(meters.iter().map(MeterId));
            desk.load(day, &meters)?;
            if matches!(self.task, Task::Validate) {
                desk.load(day - 1, &meters)?;
            }
            for meter in meters {
                match &self.task {
                    Task::Validate => desk.validate(meter, day)?,
                    Task::CutOff => desk.substitute(meter, day, None)?,
                    Task::Substitute(method) => desk.substitute(meter, day, *method)?,
                    Task::Finalise => desk.finalise(meter, day)?,
                    Task::Decide(verdict) => desk.decide(meter, day, verdict)?,
                }
            }
        }
        let findings = desk.into_findings();
        Ok(Reviewed { review: self, findings })
    }
}

impl Headend {
    /// Run it only once all that came before this call is durable.
    pub(crate) fn open_review(
        &self,
        caller: &Caller,
        task: Task,
        wanted: MeterDays,
    ) -> Result<Review> {
        let registry = &self.registry.read();
        let meters = wanted.values().fold(MeterSet::new(), |all, meters| all | meters);
        let standing = meters.iter().map(MeterId).map(|id| {
            let engine = &self.engines[share_of(registry, id)];
            let state = engine.meter_state(id);
            let open = state.contact.filter(|it| {
                it.supply.is_some_and(|supply| {
                    matches!(supply, smms_model::SupplyState::Open | smms_model::SupplyState::Armed)
                })
            });
            let standing = Standing {
                settled: state.settled.clone(),
                lost: state.lost.clone(),
                without_supply: [state.notes().off_since, open.map(|contact| contact.time)],
                profile: Arc::clone(engine.profile(id)),
            };
            (id, standing)
        });
        Ok(Review {
            caller: caller.clone(),
            now: self.now,
            task,
            rules: Arc::clone(&self.provisions.rules),
            standing: standing.collect(),
            books: wanted.keys().map(|day| (*day, self.book(*day))).collect(),
            wanted,
            basis: (self.store.revisions_end()?, self.provisions.generation),
        })
    }

    /// Makes a caller's review count, all of it or none.
    pub fn conclude(&mut self, reviewed: Reviewed, dry_run: bool) -> Result<Revisions> {
        let counts = reviewed.findings.counts;
        if !dry_run && !self.apply_review(reviewed)? {
            return Err(Error::Overloaded(
                "Some of those days have just changed. Try again.".into(),
            ));
        }
        Ok(counts)
    }

    /// Returns whether it still held. If not, nothing is changed.
    pub(crate) fn apply_review(&mut self, Reviewed { review, findings }: Reviewed) -> Result<bool> {
        let Findings { mut days, sheets, books, .. } = findings;
        let mut touched = MeterDays::new();
        let places = days.iter().map(|it| (it.day, it.meter));
        for (day, meter) in places.chain(sheets.iter().map(|it| (it.day, it.meter))) {
            touched.entry(day).or_default().insert(meter.0);
        }
        if self.is_overtaken(review.basis, &touched)? {
            return Ok(false);
        }
        let (source, call) = match &review.task {
            Task::Validate => (Some(Source::Validation), None),
            Task::CutOff => (Some(Source::Substitution), None),
            Task::Substitute(_) => (None, Some((Revise::Substitute, None))),
            Task::Finalise => (None, Some((Revise::Finalise, None))),
            Task::Decide(verdict) => (None, Some((verdict.kind(), Some(verdict.note.clone())))),
        };
        let source = source.unwrap_or(Source::Person(self.next_sequence()));
        call.into_iter().for_each(|call| self.journal_revision(&review.caller, call, &touched));
        days.iter_mut().for_each(|day| day.source = source);
        self.put_days(days);
        self.unsettled |= !sheets.is_empty();
        self.unsealed.sheets.extend(sheets);
        self.provisions.generation += u64::from(!touched.is_empty());
        for (day, (seen, new)) in books {
            self.edit_book(day, |book| {
                book.incomplete = (&book.incomplete - &seen) | new.incomplete;
                book.substituted = (&book.substituted - &seen) | new.substituted;
                book.waiting |= new.waiting;
            });
        }
        for (day, meters) in review.wanted.iter().filter(|_| matches!(review.task, Task::CutOff)) {
            self.edit_book(*day, |book| book.waiting -= meters);
        }
        Ok(true)
    }

    fn journal_revision(
        &mut self,
        caller: &Caller,
        (how, note): (Revise, Option<Reason>),
        touched: &MeterDays,
    ) {
        let ends = Option::zip(touched.keys().next(), touched.keys().next_back());
        let Some(days) = ends.and_then(|(first, last)| DayRange::new(*first, *last)) else {
            return;
        };
        let meters = touched.values().fold(MeterSet::new(), |all, meters| all | meters);
        let count = touched.values().map(MeterSet::len).sum();
        self.journal(
            caller,
            Change::Provision(Provision::Revised { how, meters, days, count, note }),
        );
    }

    fn is_overtaken(
        &self,
        (position, generation): (FeedPosition, u64),
        touched: &MeterDays,
    ) -> Result<bool> {
        if generation != self.provisions.generation || touched.is_empty() {
            return Ok(generation != self.provisions.generation);
        }
        self.store.hold_revisions()?;
        let mut since = Feed::at(position);
        since.read(&*self.store, None)?;
        let is_touched =
            |it: &MeterDay| touched.get(&it.day).is_some_and(|all| all.contains(it.meter.0));
        let meets =
            |(day, meters)| since.meters.get(day).is_some_and(|new| !new.is_disjoint(meters));
        Ok(touched.iter().any(meets)
            || self.sealed.iter().any(|batch| batch.all_days().any(is_touched)))
    }

    pub(crate) fn put_days(&mut self, days: Vec<MeterDay>) {
        self.unsettled |= !days.is_empty();
        self.unsealed.days.extend(days);
    }
}

pub(crate) fn check_size(wanted: &MeterDays) -> Result<()> {
    if wanted.values().map(MeterSet::len).sum::<u64>() <= MAX_DAYS_OF_A_CALL {
        return Ok(());
    }
    Err(Error::NotNow(format!(
        "That is over {MAX_DAYS_OF_A_CALL} meters' days. Take a day, a point or a group at a time."
    )))
}
