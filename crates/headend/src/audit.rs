//! Searching and exporting the audit log, as far as a caller may see it.

use std::{borrow::Cow, io::Write, ops::RangeInclusive};

use smms_model::{
    Caller, Change, Entry, Function, MeterId, MeterSet, Nmi, Registry, Role, Sequence, Serial,
    SiteId, Timestamp,
    audit::{AuditFilter, AuditView, Head, MAX_NAMED, Statement},
    view::{Page, PageRequest},
};

use crate::{Error, Queries, commands::entry_of, error::Result, sight::is_private};

/// How many entries a page looks at before it hands back what it has: some milliseconds.
const ENTRIES_SCANNED_PER_PAGE: u64 = 10_000;
/// Looking at this many of an entry's meters costs as much as a whole entry.
const METERS_PER_ENTRY: u64 = 50;
const ENTRIES_PER_READ: u64 = 256;
/// Far below gRPC's usual limit of 4 MB on a message.
const MAX_PAGE_BYTES: usize = 1 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum AuditFormat {
    JsonLines,
    Csv,
}

pub(crate) fn sees_everything(caller: &Caller) -> bool {
    caller.role().is_none_or(|role| role == Role::Aemo)
}

fn sees_all_of(caller: &Caller, entry: &Entry) -> bool {
    sees_everything(caller) || caller.participant() == entry.caller.participant()
}

/// Where an entry happened.
struct Places<'a> {
    nmis: Vec<Nmi>,
    meters: Cow<'a, MeterSet>,
    /// When the meters were at the sites that it means.
    time: Timestamp,
}

impl Places<'_> {
    fn site(&self, registry: &Registry, meter: MeterId) -> SiteId {
        registry.meter(meter).facts.at(self.time).site
    }

    fn include(&self, registry: &Registry, nmi: Nmi) -> bool {
        let has_meter = |site| {
            let mut meters = registry.meters_ever_at(site);
            meters.any(|it| self.meters.contains(it.0) && self.site(registry, it) == site)
        };
        self.nmis.contains(&nmi) || registry.find_site(nmi).is_some_and(has_meter)
    }

    /// Keeps those at which the caller may read the entry. Returns whether that is all.
    fn narrow(&mut self, registry: &Registry, caller: &Caller, entry: &Entry) -> bool {
        use Change::{SiteChangeCancelled, SiteChangePlanned, SiteChangeRefused};
        let is_own = sees_all_of(caller, entry);
        // A site's present parties are not told who is to take their place.
        let is_ahead = matches!(
            entry.change,
            SiteChangePlanned(..) | SiteChangeCancelled(..) | SiteChangeRefused(..)
        );
        let may = |site| match is_own {
            true => registry.knows_site(caller.scope, site),
            false => !is_ahead && registry.may_at(caller.scope, Function::Audit, site, entry.time),
        };
        let before = (self.nmis.len(), self.meters.len());
        self.nmis.retain(|nmi| registry.find_site(*nmi).is_some_and(may));
        let meters = self.meters.iter().filter(|it| may(self.site(registry, MeterId(*it))));
        self.meters = Cow::Owned(meters.collect());
        before == (self.nmis.len(), self.meters.len())
    }

    fn is_empty(&self) -> bool {
        self.nmis.is_empty() && self.meters.is_empty()
    }
}

impl Queries {
    /// Newest first.
    pub fn audit_entries(
        &self,
        caller: &Caller,
        filter: &AuditFilter,
        page: PageRequest,
    ) -> Result<Page<AuditView>> {
        let (first, last) = self.audit_range(filter)?.into_inner();
        let mut next = last.min(page.start.unwrap_or(u64::MAX));
        let (mut items, mut work, mut bytes) = (Vec::new(), 0, 0);
        while next >= first {
            let entries =
                self.store.journal(Sequence(first)..=Sequence(next), ENTRIES_PER_READ as usize)?;
            let before = entries.last().map_or(0, |entry| entry.sequence.0 - 1).min(next - 1);
            for entry in &entries {
                let is_full = items.len() == page.size || bytes > MAX_PAGE_BYTES;
                if is_full || work >= ENTRIES_SCANNED_PER_PAGE {
                    return Ok(Page { items, next: Some(entry.sequence.0) });
                }
                if let Some(view) = self.audit_view(caller, filter, entry, &mut work)? {
                    bytes += view.statement.canonical().len();
                    items.push(self.with_deliveries(caller, entry, view)?);
                }
            }
            next = before;
        }
        Ok(Page { items, next: None })
    }

    /// Writes oldest first. Returns how many entries, and the last if the caller sees the chain.
    pub fn export_audit(
        &self,
        caller: &Caller,
        (filter, format): (&AuditFilter, AuditFormat),
        file: &mut dyn Write,
        abandoned: &dyn Fn() -> bool,
    ) -> Result<(u64, Option<Head>)> {
        let range = self.audit_range(filter)?;
        let (mut count, mut head, mut piece) = (0, None, Vec::new());
        if format == AuditFormat::Csv {
            piece.extend(smms_auditfile::CSV_HEADER.bytes());
        }
        for first in range.clone().step_by(ENTRIES_PER_READ as usize) {
            if abandoned() {
                return Err(Error::Abandoned);
            }
            let last = first.saturating_add(ENTRIES_PER_READ - 1).min(*range.end());
            for entry in
                self.store.journal(Sequence(first)..=Sequence(last), usize::MAX)?.iter().rev()
            {
                let Some(view) = self.audit_view(caller, filter, entry, &mut 0)? else { continue };
                match format {
                    AuditFormat::JsonLines => {
                        smms_auditfile::write_line(&view.statement, &mut piece)
                    }
                    AuditFormat::Csv => {
                        let view = self.with_deliveries(caller, entry, view)?;
                        smms_auditfile::write_row(&view, &mut piece);
                    }
                }
                (count, head) = (count + 1, Some(entry.head()));
            }
            file.write_all(&std::mem::take(&mut piece)).map_err(|_| Error::Abandoned)?;
        }
        file.write_all(&piece).map_err(|_| Error::Abandoned)?;
        Ok((count, head.filter(|_| sees_everything(caller))))
    }

    /// Every meter of an entry that the caller may see, with its NMI at that time.
    pub fn audit_meters(
        &self,
        caller: &Caller,
        sequence: Sequence,
        page: PageRequest,
    ) -> Result<Page<(Nmi, Option<Serial>)>> {
        let not_found = || Error::NotFound(format!("There is no entry {sequence}."));
        let entry = self.store.journal(sequence..=sequence, 1)?.pop().ok_or_else(not_found)?;
        let mut places = self.places(&entry)?;
        let is_open = self.is_open(caller, &entry)?;
        let registry = &self.registry.read();
        if !is_open {
            places.narrow(registry, caller, &entry);
            if places.is_empty() {
                return Err(not_found());
            }
        }
        if places.meters.is_empty() && !matches!(entry.change, Change::Refused(_)) {
            let start = page.start.unwrap_or(0).try_into().unwrap_or(usize::MAX);
            let mut rest = (0..).zip(places.nmis).skip(start);
            let items = rest.by_ref().take(page.size).map(|(_, nmi)| (nmi, None)).collect();
            return Ok(Page { items, next: rest.next().map(|(index, _)| index) });
        }
        let mut rest =
            places.meters.range(page.start.unwrap_or(0).try_into().unwrap_or(u32::MAX)..);
        let named =
            |meter| (registry.site_of(meter, places.time).nmi, Some(registry.meter(meter).serial));
        let items = rest.by_ref().take(page.size).map(MeterId).map(named).collect();
        Ok(Page { items, next: rest.next().map(u64::from) })
    }

    fn last_entry(&self) -> Result<Sequence> {
        let last = self.store.last_entry(Sequence(u64::MAX))?;
        Ok(last.map_or(Sequence(0), |entry| entry.sequence))
    }

    /// The entries that can match. It starts at 1 or later.
    fn audit_range(&self, filter: &AuditFilter) -> Result<RangeInclusive<u64>> {
        let head = self.last_entry()?.0;
        let before = |time| self.entries_before(time, head);
        // Nothing is about a command before its own entry.
        let first = [filter.command.map(|it| it.0), filter.sequence.map(|it| it.0)];
        let from = filter.from.map(before).transpose()?.unwrap_or(0) + 1;
        let last = filter.to.map(before).transpose()?.unwrap_or(head);
        let first = first.into_iter().flatten().fold(from, u64::max);
        Ok(first..=last.min(filter.sequence.map_or(head, |it| it.0)))
    }

    /// Times never fall along the journal, so some tens of reads find any of them.
    pub(crate) fn entries_before(&self, time: Timestamp, head: u64) -> Result<u64> {
        let (mut low, mut high) = (0, head);
        while low < high {
            let middle = low + (high - low).div_ceil(2);
            let entry = self.store.last_entry(Sequence(middle))?;
            if entry.is_none_or(|entry| entry.time < time) {
                low = middle;
            } else {
                high = middle - 1;
            }
        }
        Ok(low)
    }

    /// An entry about a command happened where that command went. A refusal happened only at
    /// the NMIs that were named: to look further would show its caller what it may not know.
    fn places<'a>(&self, entry: &'a Entry) -> Result<Places<'a>> {
        let (change, mut time) = (&entry.change, entry.time);
        let meters = match (change.meters(), change.command_id(), change.serial()) {
            _ if matches!(change, Change::Refused(_)) => None,
            (Some(meters), ..) => Some(meters),
            (_, Some(id), _) => entry_of(&*self.store, id)?.and_then(|accepted| {
                time = accepted.time;
                Some(Cow::Owned(accepted.command()?.targets.clone()))
            }),
            (.., serial) => {
                let meter = serial.and_then(|serial| self.registry.read().find_meter(serial));
                meter.map(|meter| Cow::Owned(MeterSet::from([meter.0])))
            }
        };
        Ok(Places { nmis: change.nmis().into_owned(), meters: meters.unwrap_or_default(), time })
    }

    /// Whether the caller sees the entry whole. Its own can reach sites that it may not know of:
    /// the rest of a command that it approved, or a parent or child of its own.
    fn is_open(&self, caller: &Caller, entry: &Entry) -> Result<bool> {
        let named_all = matches!(
            entry.change,
            Change::CommandAccepted(_) | Change::Refused(_) | Change::NmisAllocated(_)
        );
        let is_own = sees_all_of(caller, entry);
        if !is_own || named_all || sees_everything(caller) {
            return Ok(is_own);
        }
        let mut places = self.places(entry)?;
        Ok(places.narrow(&self.registry.read(), caller, entry))
    }

    /// What the caller sees of the entry, if that matches. Only what it sees can match.
    fn audit_view(
        &self,
        caller: &Caller,
        filter: &AuditFilter,
        entry: &Entry,
        work: &mut u64,
    ) -> Result<Option<AuditView>> {
        *work += 1;
        let reads_others = caller.role().is_some_and(|role| Function::Audit.is_default_for(role));
        if !(sees_all_of(caller, entry) || reads_others) || !matches(filter, entry) {
            return Ok(None);
        }
        let is_open = self.is_open(caller, entry)?;
        let mut narrowed = None;
        if !is_open || filter.nmi.is_some() {
            let mut places = self.places(entry)?;
            *work += places.nmis.len() as u64 / METERS_PER_ENTRY;
            let registry = &self.registry.read();
            let at_nmi =
                |places: &Places<'_>| filter.nmi.is_none_or(|it| places.include(registry, it));
            if !at_nmi(&places) {
                return Ok(None);
            }
            if !is_open {
                *work += places.meters.len() / METERS_PER_ENTRY;
                let is_whole = places.narrow(registry, caller, entry);
                if places.is_empty() || !at_nmi(&places) {
                    return Ok(None);
                }
                narrowed = Some(anothers(registry, entry, &places, is_whole));
            }
        }
        let mut statement = narrowed.unwrap_or_else(|| Statement::of(entry));
        if !sees_everything(caller) {
            // With the hashes on either side of an entry, guesses at it could be tested.
            for hash in [&mut statement.previous, &mut statement.hash, &mut statement.nmis_hash] {
                hash.clear();
            }
            (statement.meters_hash, statement.excluded_hash) = Default::default();
        }
        let mut instruction = entry.instruction();
        if !is_open && entry.change.instruction().is_some_and(is_private) {
            (instruction, statement.instruction) = Default::default();
        }
        let Statement { description, reason, cause, address, .. } = &statement;
        let has = |text: &str| {
            [description, reason, cause, address].iter().any(|it| it.to_lowercase().contains(text))
        };
        if filter.text.as_ref().is_some_and(|text| !has(&text.to_lowercase())) {
            return Ok(None);
        }
        let time = entry.time;
        Ok(Some(AuditView { statement, time, instruction, deliveries: Default::default() }))
    }

    fn with_deliveries(
        &self,
        caller: &Caller,
        entry: &Entry,
        view: AuditView,
    ) -> Result<AuditView> {
        let Some(command) = entry.command() else { return Ok(view) };
        let mut meters = self.places(entry)?;
        if !sees_all_of(caller, entry) {
            meters.narrow(&self.registry.read(), caller, entry);
        }
        let Some(progress) = self.progress_of(command)? else { return Ok(view) };
        let states = crate::commands::by_state(command, &progress);
        let counts =
            states.into_iter().map(|(state, it)| (state, it.intersection_len(&meters.meters)));
        Ok(AuditView { deliveries: counts.filter(|(_, count)| *count > 0).collect(), ..view })
    }
}

/// The parts of a filter that need neither the registry nor the entry's words.
fn matches(filter: &AuditFilter, entry: &Entry) -> bool {
    let anonymous = matches!(&entry.change, Change::Refused(refusal) if refusal.anonymous);
    let is_caller =
        |name: &str| !anonymous && name.eq_ignore_ascii_case(entry.caller.name.as_str());
    let origin = entry.command().and_then(|command| command.origin.command());
    filter.caller.as_ref().is_none_or(|name| is_caller(name.as_str()))
        && filter.participant.is_none_or(|it| entry.caller.participant() == Some(it))
        && filter.action.as_ref().is_none_or(|it| it.eq_ignore_ascii_case(&entry.account.action))
        && filter.outcome.is_none_or(|outcome| outcome == entry.account.outcome)
        && filter.command.is_none_or(|id| [entry.change.command_id(), origin].contains(&Some(id)))
}

/// Another's entry, with no name or figure from beyond `places`, and none of its groups.
fn anothers(registry: &Registry, entry: &Entry, places: &Places<'_>, is_whole: bool) -> Statement {
    let whole = Statement::of(entry);
    let is_refusal = matches!(entry.change, Change::Refused(_));
    let description = match &entry.change {
        Change::CommandAccepted(_) | Change::Refused(_) => {
            let instruction = entry.change.instruction();
            instruction.map_or_else(String::new, |it| match is_private(it) {
                true => "HAN instruction, withheld".to_owned(),
                false => it.to_string(),
            })
        }
        Change::GroupCreated { .. }
        | Change::EmergencyGroupApproved { .. }
        | Change::MembersAdded { .. }
        | Change::MembersRemoved { .. } => String::new(),
        _ if is_whole => whole.description.clone(),
        _ => String::new(),
    };
    let at_meters = places.meters.iter().map(|it| registry.site_of(MeterId(it), places.time).nmi);
    let mut nmis = Vec::from_iter(places.nmis.iter().copied().chain(at_meters).take(MAX_NAMED));
    nmis.sort_unstable();
    nmis.dedup();
    Statement {
        description,
        // Free text can name any of its sites.
        reason: if is_whole && !is_refusal { whole.reason.clone() } else { String::new() },
        nmis: nmis.iter().map(ToString::to_string).collect(),
        meter_count: places.meters.len(),
        excluded_count: 0,
        nmi_count: 0,
        terms: whole
            .terms
            .iter()
            .filter(|it| is_whole || !it.starts_with("provider:"))
            .cloned()
            .collect(),
        cause: String::new(),
        address: String::new(),
        ..whole
    }
}
