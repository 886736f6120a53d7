//! Standing orders to deliver a recipient's days, and the files that they have made.

use std::{collections::BTreeMap, sync::Arc};

use smms_model::{
    Caller, Change, Day, DayRange, DeliveredFile, Entry, Function, Name, Nmi, Party, Provision,
    Record, Role, Scope, Sequence, SiteDays, SiteEdit, SiteId, SiteSet, Subscription,
    SubscriptionTerms, SubscriptionView, Timestamp,
    view::{Page, PageRequest},
};
use smms_store::Store;

use crate::{
    Error, Headend, Queries, entitlement,
    error::{Result, invalid},
    owned::{Owned, check_place, find},
    provision::require_provider,
    targets,
};

impl Owned for Subscription {
    const NOUN: &'static str = "subscription";
    const MOST_OF_AN_OWNER: usize = 200;

    fn id(&self) -> Sequence {
        self.id
    }

    fn owner(&self) -> &Caller {
        &self.owner
    }

    fn name(&self) -> &Name {
        &self.terms.name
    }
}

#[derive(Default)]
pub(crate) struct Subscriptions {
    pub(crate) all: BTreeMap<Sequence, Arc<Subscription>>,
    /// The one whose turn was last.
    pub(crate) turn: Sequence,
}

/// What is to be delivered again.
#[derive(Clone, Debug)]
pub enum Again {
    File(Sequence),
    /// With no NMIs, all.
    Days(DayRange, Vec<Nmi>),
}

#[derive(Clone, Debug)]
pub struct FileView {
    pub entry: Sequence,
    pub time: Timestamp,
    pub file: Arc<DeliveredFile>,
}

fn file_of(store: &dyn Store, subscription: Sequence, entry: Sequence) -> Result<FileView> {
    match store.journal(entry..=entry, 1)?.pop() {
        Some(Entry { change: Change::Provision(Provision::Delivered(file)), time, .. })
            if file.subscription == subscription =>
        {
            Ok(FileView { entry, time, file })
        }
        _ => Err(Error::NotFound(format!("Subscription {subscription} has no file {entry}."))),
    }
}

pub(crate) fn join(all: &mut SiteDays, more: &SiteDays) {
    for (day, sites) in more {
        *all.entry(*day).or_default() |= sites;
    }
}

impl Headend {
    pub fn create_subscription(
        &mut self,
        caller: &Caller,
        terms: SubscriptionTerms,
    ) -> Result<SubscriptionView> {
        entitlement::require_role(caller, Function::ProvideData)?;
        if terms.sender.is_some()
            && caller.participant().is_some_and(|own| terms.sender != Some(own))
        {
            return invalid("sender", "Your files are sent in your own participant's name.");
        }
        // That role holds at every site, whoever is named.
        let is_aemo = |it: Party| {
            ["AEMO", "NEMMCO"].contains(&it.participant.as_str())
                || self
                    .credentials
                    .all()
                    .any(|token| token.caller().and_then(|it| it.party()) == Some(it))
        };
        if terms.recipient.role == Role::Aemo
            && !caller.scope.is_fleet()
            && !is_aemo(terms.recipient)
        {
            return invalid(
                "role",
                format!(
                    "{} is not known to be AEMO, which gets every site.",
                    terms.recipient.participant
                ),
            );
        }
        let sender = terms.sender.or(caller.participant()).or("SMMS".parse().ok());
        let rival = |it: &&Arc<Subscription>| {
            it.owner.scope == caller.scope && it.terms.recipient == terms.recipient
        };
        if let Some(other) = self.subscriptions.all.values().find(rival) {
            let Party { participant, role } = terms.recipient;
            return Err(Error::AlreadyExists(format!(
                "Subscription {} delivers to {participant} as {role} already.",
                other.id
            )));
        }
        let earlier = terms.first_day.and_then(|first| DayRange::new(first, self.now.day() - 1));
        let subscription = Subscription {
            id: self.next_sequence(),
            owner: caller.clone(),
            terms: SubscriptionTerms { sender, ..terms },
            cursor: self.validated(),
            owed: earlier
                .map(|days| self.stored_of(days, self.all_sites()))
                .transpose()?
                .unwrap_or_default(),
            newly_owed: SiteDays::new(),
            problem: None,
            hurried: false,
            last_file: None,
        };
        let warning = self.lack_of_sites(&subscription);
        let view = self.put_subscription(caller, subscription, "created")?;
        Ok(SubscriptionView { warning, ..view })
    }

    /// A mistyped recipient would otherwise look up to date for ever.
    fn lack_of_sites(&self, Subscription { owner, terms, .. }: &Subscription) -> Option<String> {
        let registry = self.registry.read();
        let is_due = |site: SiteId| {
            registry.may_ever(Scope::Party(terms.recipient), Function::EnergyData, site)
                && registry.may_ever(owner.scope, Function::ProvideData, site)
        };
        let Party { participant, role } = terms.recipient;
        (!(0..registry.sites().len() as u32).map(SiteId).any(is_due)).then(|| {
            format!("{participant} is the {role} of none of your sites, so it gets nothing yet.")
        })
    }

    /// Its recipient, sender and first day stay as they are.
    pub fn update_subscription(
        &mut self,
        caller: &Caller,
        which: &str,
        terms: SubscriptionTerms,
    ) -> Result<SubscriptionView> {
        let before = self.own_subscription(caller, which)?;
        let SubscriptionTerms { name, max_file_bytes, every, paused, .. } = terms;
        let terms =
            SubscriptionTerms { name, max_file_bytes, every, paused, ..before.terms.clone() };
        if terms == before.terms {
            return self.subscription_view(&before);
        }
        self.put_subscription(
            caller,
            Subscription { terms, ..Subscription::clone(&before) },
            "changed",
        )
    }

    pub fn delete_subscription(
        &mut self,
        caller: &Caller,
        which: &str,
    ) -> Result<SubscriptionView> {
        let subscription = self.own_subscription(caller, which)?;
        let view = self.subscription_view(&subscription)?;
        self.journal_subscription(caller, &subscription, "deleted".into());
        self.delete_record(Record::Subscription(subscription));
        Ok(view)
    }

    /// Has it deliver what waits now, and these days again.
    pub fn run_subscription(
        &mut self,
        caller: &Caller,
        which: &str,
        again: Option<Again>,
    ) -> Result<SubscriptionView> {
        let subscription = self.own_subscription(caller, which)?;
        let id = subscription.id;
        if subscription.terms.paused {
            return Err(Error::NotNow(format!("Subscription {id} is paused. Resume it first.")));
        }
        let (days, what) = match again {
            None => (SiteDays::new(), "run".to_owned()),
            Some(Again::File(entry)) => (
                file_of(&*self.store, id, entry)?.file.held.clone(),
                format!("repeats file {entry}"),
            ),
            Some(Again::Days(days, nmis)) => {
                let named = targets::sites(&self.registry.read(), caller, &nmis)?
                    .into_iter()
                    .map(|it| it.0);
                let sites = if nmis.is_empty() { self.all_sites() } else { named.collect() };
                let stored = self.stored_of(days, sites)?;
                if stored.is_empty() {
                    return Err(Error::NotFound(format!("No reads are stored for {days}.")));
                }
                (stored, format!("repeats {days}"))
            }
        };
        self.journal_subscription(caller, &subscription, what);
        let mut hurried =
            Subscription { problem: None, hurried: true, ..Subscription::clone(&subscription) };
        join(&mut hurried.newly_owed, &days);
        self.put_record(Record::Subscription(Arc::new(hurried)));
        self.subscription(caller, which)
    }

    pub fn subscription(&self, caller: &Caller, which: &str) -> Result<SubscriptionView> {
        require_provider(caller)?;
        self.subscription_view(&*find(&self.subscriptions.all, caller, which)?)
    }

    pub fn subscriptions(
        &self,
        caller: &Caller,
        page: PageRequest,
    ) -> Result<Page<SubscriptionView>> {
        require_provider(caller)?;
        let all = self.subscriptions.all.range(Sequence(page.start.unwrap_or(0))..).map(|it| it.1);
        let mut rest = all.filter(|it| it.is_seen_by(caller));
        let items = rest
            .by_ref()
            .take(page.size)
            .map(|it| self.subscription_view(it))
            .collect::<Result<_>>()?;
        Ok(Page { items, next: rest.next().map(|it| it.id.0) })
    }

    /// Its id and that of its latest file, for [`Queries::delivered_files`].
    pub fn latest_file(
        &self,
        caller: &Caller,
        which: &str,
    ) -> Result<(Sequence, Option<Sequence>)> {
        require_provider(caller)?;
        find(&self.subscriptions.all, caller, which).map(|it| (it.id, it.last_file.map(|it| it.0)))
    }

    /// A role that was given for days gone by brings their data with it.
    pub(crate) fn deliver_backdated(
        &mut self,
        edit: &SiteEdit,
        (first, last): (Option<Day>, Option<Day>),
        sites: &SiteSet,
    ) -> Result<()> {
        let gains = |party: Option<Party>| {
            party.is_some_and(|it| edit.roles.contains(&(it.role, Some(it.participant))))
        };
        let concerned = self
            .subscriptions
            .all
            .values()
            .filter(|it| gains(Some(it.terms.recipient)) || gains(it.owner.party()));
        for subscription in Vec::from_iter(concerned.cloned()) {
            let first = first.max(subscription.terms.first_day).unwrap_or(Day::MIN);
            if let Some(days) = DayRange::new(first, last.unwrap_or(self.now.day() - 1)) {
                let owed =
                    self.stored_of(days, sites.clone()).inspect_err(|_| self.broken = true)?;
                self.owe(subscription.id, &owed);
            }
        }
        Ok(())
    }

    /// An exchange that is recorded late changes the site's days from its own on.
    pub(crate) fn deliver_exchanged(&mut self, sites_by_day: &SiteDays) -> Result<()> {
        for subscription in Vec::from_iter(self.subscriptions.all.values().cloned()) {
            let mut owed = SiteDays::new();
            for (day, sites) in sites_by_day {
                let first = subscription.terms.first_day.map_or(*day, |it| it.max(*day));
                if let Some(days) = DayRange::new(first, self.now.day() - 1) {
                    join(
                        &mut owed,
                        &self.stored_of(days, sites.clone()).inspect_err(|_| self.broken = true)?,
                    );
                }
            }
            self.owe(subscription.id, &owed);
        }
        Ok(())
    }

    fn owe(&mut self, id: Sequence, days: &SiteDays) {
        let Some(subscription) = self.subscriptions.all.get(&id).filter(|_| !days.is_empty())
        else {
            return;
        };
        let mut subscription = Subscription::clone(subscription);
        join(&mut subscription.newly_owed, days);
        self.put_record(Record::Subscription(Arc::new(subscription)));
    }

    fn all_sites(&self) -> SiteSet {
        let mut sites = SiteSet::new();
        sites.insert_range(0..self.registry.read().sites().len() as u32);
        sites
    }

    /// These sites, on each of the days that has any reads.
    fn stored_of(&self, days: DayRange, mut sites: SiteSet) -> Result<SiteDays> {
        sites.optimize();
        let stored = self.store.stored_days(days.first())?.into_iter();
        Ok(stored.take_while(|day| days.contains(*day)).map(|day| (day, sites.clone())).collect())
    }

    fn own_subscription(&self, caller: &Caller, which: &str) -> Result<Arc<Subscription>> {
        entitlement::require_role(caller, Function::ProvideData)?;
        find(&self.subscriptions.all, caller, which)
    }

    fn put_subscription(
        &mut self,
        caller: &Caller,
        subscription: Subscription,
        verb: &str,
    ) -> Result<SubscriptionView> {
        check_place(&self.subscriptions.all, &subscription)?;
        let view = self.subscription_view(&subscription)?;
        self.journal_subscription(caller, &subscription, format!("{verb}, {}", subscription.terms));
        self.put_record(Record::Subscription(Arc::new(subscription)));
        Ok(view)
    }

    fn journal_subscription(&mut self, caller: &Caller, it: &Subscription, what: String) {
        self.journal(
            caller,
            Change::Provision(Provision::Subscription(it.id, it.terms.name.clone(), what)),
        );
    }

    fn subscription_view(&self, it: &Subscription) -> Result<SubscriptionView> {
        Ok(SubscriptionView {
            id: it.id,
            owner: it.owner.clone(),
            terms: it.terms.clone(),
            last_delivery: it.last_file.map(|(_, time)| time),
            waiting: it.days_owed().next().is_some() || it.cursor < self.store.revisions_end()?,
            problem: it.problem.clone().map(|(text, _)| text),
            warning: None,
        })
    }
}

impl Queries {
    /// Newest first, from what [`Headend::latest_file`] gave.
    pub fn delivered_files(
        &self,
        (subscription, latest): (Sequence, Option<Sequence>),
        page: PageRequest,
    ) -> Result<Page<FileView>> {
        let (mut items, mut next) = (Vec::new(), page.start.map(Sequence).or(latest));
        while let Some(entry) = next.filter(|_| items.len() < page.size) {
            let view = file_of(&*self.store, subscription, entry)?;
            next = view.file.previous;
            items.push(view);
        }
        Ok(Page { items, next: next.map(|entry| entry.0) })
    }
}
