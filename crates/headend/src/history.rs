//! Importing another provider's days and reads, all of a file or none.

use std::collections::{BTreeMap, BTreeSet};

use smms_meterdata::{Contents, Imported, latest, regridded};
use smms_model::{
    Caller, Change, ChannelDay, Day, DayRange, Function, MeterDay, MeterId, Nmi, NmiStatus,
    Provision, RegisterRead, Registry, Role, SiteEdit, SiteId, SiteList, Source, Timestamp,
};

use crate::{
    Error, Headend, Queries,
    access::require_operator,
    entitlement,
    error::{Result, invalid},
    targets,
};

/// Counts of one channel's days, or of reads.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct HistorySummary {
    pub added: u64,
    pub revised: u64,
    pub unchanged: u64,
    /// What is stored has a later update time.
    pub older: u64,
    pub registered: u32,
    pub days: Option<DayRange>,
    pub warnings: Vec<String>,
    pub warning_count: u64,
}

/// Leave to plan an import against what is committed.
pub struct HistoryBasis {
    generation: u64,
    register: bool,
}

pub struct HistoryPlan {
    basis: HistoryBasis,
    nmis: Vec<Nmi>,
    /// Their meter and source are yet to be set.
    days: Vec<MeterDay>,
    summary: HistorySummary,
}

/// The NMIs that are to be registered. It refuses any other that is not the caller's to provide.
fn unknown(registry: &Registry, caller: &Caller, nmis: &[Nmi], register: bool) -> Result<Vec<Nmi>> {
    let (new, known): (Vec<Nmi>, Vec<Nmi>) =
        nmis.iter().partition(|it| register && registry.find_site(**it).is_none());
    let sites = targets::sites(registry, caller, &known).map_err(|error| match error {
        Error::NotFound(text) if caller.scope.is_fleet() => {
            Error::NotFound(format!("{text} --register adds them."))
        }
        other => other,
    })?;
    sites.iter().try_for_each(|site| {
        entitlement::require(registry, caller, Function::ProvideData, *site)
    })?;
    Ok(new)
}

/// Another provider's subscriptions would deliver such a day in that provider's name.
fn require_own_day(registry: &Registry, caller: &Caller, site: SiteId, day: Day) -> Result<()> {
    let site = registry.site(site);
    let then = site.facts.at(day.last_moment()).roles.holder(Role::Mdp);
    match then.zip(caller.participant()) {
        Some((then, own)) if then != own => Err(Error::Denied(format!(
            "NMI {} had another provider on {day}. Only that one, or the operator, can import the day.",
            site.nmi
        ))),
        _ => Ok(()),
    }
}

impl Headend {
    pub fn begin_import(&self, caller: &Caller, register: bool) -> Result<HistoryBasis> {
        entitlement::require_role(caller, Function::ProvideData)?;
        if register {
            require_operator(caller)?;
        }
        Ok(HistoryBasis { generation: self.provisions.generation, register })
    }

    pub fn import_history(
        &mut self,
        caller: &Caller,
        plan: HistoryPlan,
        dry_run: bool,
    ) -> Result<HistorySummary> {
        let HistoryPlan { basis, nmis, mut days, mut summary } = plan;
        if basis.generation != self.provisions.generation {
            return Err(Error::Overloaded("Stored days have just changed. Try again.".into()));
        }
        let kept = self.first_day_kept();
        if let Some(first) = summary.days.map(DayRange::first).filter(|it| *it < kept) {
            return Err(Error::NotNow(format!(
                "The file starts on {first}, and retention would delete its days before {kept}."
            )));
        }
        let new = unknown(&self.registry.read(), caller, &nmis, basis.register)?;
        if let Some(last) = summary.days.map(DayRange::last).filter(|it| *it >= self.now.day()) {
            summary.warning_count += 1;
            summary.warnings.push(format!(
                "The file runs to {last}. A day that has not ended is stored, but not delivered."
            ));
        }
        if !new.is_empty() {
            let active = SiteEdit { status: Some(NmiStatus::Active), ..SiteEdit::default() };
            let outcome = self.create_sites(caller, &new, &active, dry_run)?;
            summary.registered = outcome.changed;
            summary.warning_count += u64::from(outcome.warning_count);
            summary.warnings.extend(outcome.warnings);
        }
        let Some(range) = summary.days.filter(|_| !dry_run && !days.is_empty()) else {
            return Ok(summary);
        };
        let (registry, source) = (self.registry.read(), Source::Import(self.next_sequence()));
        for day in &mut days {
            let site = registry.find_site(day.nmi).ok_or(Error::Broken)?;
            (day.meter, day.source) = (MeterId::history_of(site), source);
        }
        drop(registry);
        let HistorySummary { added, revised, registered, .. } = summary;
        let entry =
            Provision::Imported { sites: SiteList(nmis), days: range, added, revised, registered };
        self.journal(caller, Change::Provision(entry));
        self.put_days(days);
        self.provisions.generation += 1;
        Ok(summary)
    }
}

impl Queries {
    pub fn plan_history(
        &self,
        caller: &Caller,
        basis: HistoryBasis,
        file: Contents,
    ) -> Result<HistoryPlan> {
        let nmis = Vec::from_iter(BTreeSet::from_iter(file.streams.keys().map(|it| it.0)));
        if nmis.is_empty() {
            return invalid("data", "The file has no days or reads of energy.");
        }
        unknown(&self.registry.read(), caller, &nmis, basis.register)?;
        let days = file.range();
        let Contents { items, warnings, warning_count, .. } = file;
        let mut summary =
            HistorySummary { days, warnings, warning_count, ..HistorySummary::default() };
        let mut by_day: BTreeMap<(Day, Nmi), Vec<Imported>> = BTreeMap::new();
        items
            .into_iter()
            .for_each(|(nmi, day, item)| by_day.entry((day, nmi)).or_default().push(item));
        let (mut days, serial) = (Vec::new(), "IMPORTED".parse()?);
        for ((day, nmi), items) in by_day {
            let site = self.registry.read().find_site(nmi);
            site.map_or(Ok(()), |site| require_own_day(&self.registry.read(), caller, site, day))?;
            let stored = latest(self.store.days(day, site.map(MeterId::history_of).as_slice())?)
                .map(|it| it.data);
            let (meter, source) = (MeterId::default(), Source::Import(Default::default()));
            let mut new = MeterDay {
                meter,
                nmi,
                serial,
                day,
                channels: Vec::new(),
                source,
                reads: Vec::new(),
            };
            for item in items {
                match item {
                    Imported::Day(channel) => {
                        let held = stored.as_ref().and_then(|it| it.channel(channel.suffix()));
                        let updated = |it: &ChannelDay| it.provenance()?.updated;
                        let held = held.map(|it| (same_day(it, &channel), updated(it)));
                        new.channels
                            .extend(summary.takes(held, updated(&channel)).then_some(channel));
                    }
                    Imported::Read(read) => {
                        let held = stored
                            .iter()
                            .flat_map(|it| &it.reads)
                            .find(|it| it.is_same_read(&read));
                        let same = |it: &RegisterRead| {
                            RegisterRead { updated: read.updated, ..it.clone() } == *read
                        };
                        let held = held.map(|it| (same(it), it.updated));
                        new.reads.extend(summary.takes(held, read.updated).then_some(*read));
                    }
                }
            }
            days.extend((!new.channels.is_empty() || !new.reads.is_empty()).then_some(new));
        }
        Ok(HistoryPlan { basis, nmis, days, summary })
    }

    /// Before an import that is no dry run, so that its commit holds up no other for long.
    pub fn prepare_history(&self, plan: &HistoryPlan) -> Result<()> {
        Ok(self.store.prepare_days(&plan.days.iter().map(|it| it.day).collect())?)
    }
}

impl HistorySummary {
    /// Counts an item, and says whether to store it. `held` is whether the stored one says the
    /// same, with its update time.
    fn takes(
        &mut self,
        held: Option<(bool, Option<Timestamp>)>,
        updated: Option<Timestamp>,
    ) -> bool {
        let (count, takes) = match held {
            None => (&mut self.added, true),
            Some((true, _)) => (&mut self.unchanged, false),
            Some((_, stored)) if updated.is_some() && updated < stored => (&mut self.older, false),
            Some(_) => (&mut self.revised, true),
        };
        *count += 1;
        takes
    }
}

/// Whatever their decimal places.
fn same_day(a: &ChannelDay, b: &ChannelDay) -> bool {
    let exponent = a.exponent().min(b.exponent());
    let [a, b] = [a, b].map(|it| regridded(it, it.interval(), exponent));
    a.zip(b).is_some_and(|(a, b)| a.same_values(&b) && a.exceptions() == b.exceptions())
}
