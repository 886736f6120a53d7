//! One run of a subscription: what it is owed, packed into files.
//!
//! Its driver writes the files where no recipient looks, has them committed, and only then moves
//! them into sight. A file whose number is not below [`Headend::files_delivered`] was never
//! committed, and its days will be packed again.

use std::{io, sync::Arc};

use smms_meterdata::{ExportError, Parcel};
use smms_model::{
    Change, DeliveredFile, FeedPosition, Function, MeterId, Milestones, Participant, Provision,
    Record, Scope, Sequence, SiteDays, SiteId, SiteSet, Span, Subscription, Timestamp,
};

use crate::{
    Headend, Queries,
    error::Result,
    feed::{Feed, site_of},
    subscriptions::join,
};

/// Some seconds' work, after which the other subscriptions have their turns.
const SITES_PER_RUN: usize = 200_000;
/// In memory at once: a few megabytes.
const SITES_PER_CHUNK: usize = 2000;
const PAUSE_AFTER_FAILURE: Span = Span::seconds(10);

pub struct Consignment {
    subscription: Arc<Subscription>,
    validated: FeedPosition,
    next_number: u64,
    now: Timestamp,
}

/// A file for the outbox.
pub struct PackedFile<'a> {
    pub number: u64,
    pub recipient: Participant,
    pub name: &'a str,
    pub zip: &'a [u8],
}

pub struct Packed {
    cursor: FeedPosition,
    owed: SiteDays,
    files: Vec<DeliveredFile>,
}

impl Consignment {
    pub fn subscription(&self) -> Sequence {
        self.subscription.id
    }

    /// On any thread. The latest days go first.
    pub fn pack(
        mut self,
        queries: &Queries,
        put: &mut dyn FnMut(PackedFile<'_>) -> io::Result<()>,
    ) -> Result<Packed> {
        let Subscription { id, owner, terms, .. } = &*self.subscription;
        let mut packed = self.take_in(queries)?;
        let (recipient, scope) = (terms.recipient.participant, Scope::Party(terms.recipient));
        let sender = terms.sender.unwrap_or(recipient);
        let mut parcel = Parcel::new(self.now, sender, recipient, terms.max_file_bytes as usize);
        let mut seal = |parcel: &mut Parcel, held: &mut SiteDays| {
            let (name, zip) = parcel.seal(self.next_number)?;
            put(PackedFile { number: self.next_number, recipient, name: &name, zip: &zip })?;
            self.next_number += 1;
            held.values_mut().for_each(|sites| _ = sites.optimize());
            let (path, held, bytes) =
                (format!("{recipient}/{name}"), std::mem::take(held), zip.len() as u64);
            Ok::<_, ExportError>(DeliveredFile {
                subscription: *id,
                previous: None,
                path,
                held,
                bytes,
            })
        };
        let (mut later, mut held) = (Feed::at(packed.cursor), SiteDays::new());
        let mut looked = 0;
        while let Some(mut owed) = packed.owed.last_entry().filter(|_| looked < SITES_PER_RUN) {
            let (day, chunk) =
                (*owed.key(), SiteSet::from_iter(owed.get().iter().take(SITES_PER_CHUNK)));
            *owed.get_mut() -= &chunk;
            if owed.get().is_empty() {
                owed.remove();
            }
            looked += chunk.len() as usize;
            let registry = queries.registry.read();
            let is_due = |site: &u32| {
                registry.may_on(scope, Function::EnergyData, SiteId(*site), day)
                    && registry.may_on(owner.scope, Function::ProvideData, SiteId(*site), day)
            };
            let due = chunk.into_iter().filter(is_due).collect();
            drop(registry);
            for (site, days) in
                queries.validated_days((scope, self.now), (day, &due), &mut later)?
            {
                let Some(rendered) = parcel.render(days)? else { continue };
                if !parcel.add(&rendered) {
                    packed.files.push(seal(&mut parcel, &mut held)?);
                    parcel.add(&rendered);
                }
                held.entry(day).or_default().insert(site.0);
            }
        }
        if !held.is_empty() {
            packed.files.push(seal(&mut parcel, &mut held)?);
        }
        Ok(packed)
    }

    /// Adds what has been validated since to what it is owed. Today is left until it is whole.
    fn take_in(&self, queries: &Queries) -> Result<Packed> {
        let mut feed = Feed::at(self.subscription.cursor);
        feed.read(&*queries.store, Some(self.validated))?;
        let (mut owed, first) = (self.subscription.owed.clone(), self.subscription.terms.first_day);
        for (&day, meters) in
            feed.meters.iter().filter(|(day, _)| Some(**day) >= first && **day < self.now.day())
        {
            let registry = queries.registry.read();
            let sites = owed.entry(day).or_default();
            sites.extend(meters.iter().map(|meter| site_of(&registry, day, MeterId(meter)).0));
            sites.optimize();
        }
        Ok(Packed { cursor: feed.position, owed, files: Vec::new() })
    }
}

impl Headend {
    pub fn files_delivered(&self) -> u64 {
        self.provisions.milestones.files
    }

    /// The next subscription that is due, in turn. Conclude each before taking the next.
    pub fn next_consignment(&mut self) -> Option<Consignment> {
        let (state, validated) = (&self.subscriptions, self.validated());
        let is_due = |it: &&Arc<Subscription>| {
            let failed = it.problem.as_ref().map(|it| it.1);
            let has_waited = it.last_file.is_none_or(|(_, time)| time + it.terms.every <= self.now);
            !it.terms.paused
                && self.upkeep.pace == crate::Pace::Full
                && failed.is_none_or(|time| time + PAUSE_AFTER_FAILURE <= self.now)
                && (it.days_owed().next().is_some()
                    || (it.cursor < validated && (has_waited || it.hurried)))
        };
        let after = state.all.range(Sequence(state.turn.0 + 1)..);
        let mut subscription = Arc::clone(after.chain(&state.all).map(|it| it.1).find(is_due)?);
        self.subscriptions.turn = subscription.id;
        if !subscription.newly_owed.is_empty() {
            let Subscription { owed, newly_owed, .. } = Arc::make_mut(&mut subscription);
            join(owed, &std::mem::take(newly_owed));
            self.put_record(Record::Subscription(Arc::clone(&subscription)));
        }
        Some(Consignment {
            subscription,
            validated,
            next_number: self.files_delivered(),
            now: self.now,
        })
    }

    /// Records the files as delivered, or why there are none.
    pub fn conclude_consignment(
        &mut self,
        id: Sequence,
        packed: std::result::Result<Packed, String>,
    ) {
        let Some(before) = self.subscriptions.all.get(&id) else { return };
        let before = Subscription::clone(before);
        let Packed { cursor, owed, files } = match packed {
            Ok(packed) => packed,
            Err(problem) => {
                let failed = Subscription { problem: Some((problem, self.now)), ..before };
                return self.put_record(Record::Subscription(Arc::new(failed)));
            }
        };
        let hurried = before.hurried
            && files.is_empty()
            && self.store.revisions_end().is_ok_and(|end| cursor < end);
        let (mut last_file, count) = (before.last_file, files.len() as u64);
        for file in files {
            let file = DeliveredFile { previous: last_file.map(|it| it.0), ..file };
            last_file = Some((self.next_sequence(), self.now));
            self.journal(&before.owner, Change::Provision(Provision::Delivered(Arc::new(file))));
        }
        if count > 0 {
            let files = self.files_delivered() + count;
            self.put_record(Record::Milestones(Milestones { files, ..self.provisions.milestones }));
        }
        let subscription =
            Subscription { cursor, owed, last_file, hurried, problem: None, ..before };
        self.put_record(Record::Subscription(Arc::new(subscription)));
    }
}
