//! What became of commands, from what is committed.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use smms_model::{
    Caller, Command, CommandId, End, Entry, Exclusion, Instruction, MeterId, MeterSet, Nmi,
    Progress, Registry, Sequence, Serial, Spec, State,
    view::{CommandView, Conversion, DeliveryView, Estimate, Page, PageRequest},
};
use smms_store::Store;

use crate::{Error, Queries, error::Result, sight::Sight, targets};

/// How far a filtered page looks before it hands back what it has.
const ENTRIES_SCANNED_PER_PAGE: usize = 2000;

#[derive(Clone, Copy, Debug, Default)]
pub struct CommandFilter {
    pub nmi: Option<Nmi>,
    pub unfinished: bool,
    pub held: bool,
}

impl CommandFilter {
    /// Whether [`crate::Headend::shortlist`] can spare it a walk through the journal.
    pub fn has_shortlist(&self) -> bool {
        self.unfinished || self.held
    }

    fn passes(&self, view: &CommandView) -> bool {
        (!self.unfinished || !view.is_finished())
            && (!self.held || view.states.contains_key(&State::Held))
    }
}

/// The committed journal entry whose sequence is this command's id.
pub(crate) fn entry_of(store: &dyn Store, id: CommandId) -> Result<Option<Entry>> {
    Ok(store.journal(Sequence(id.0)..=Sequence(id.0), 1)?.pop())
}

pub(crate) fn stored_command(store: &dyn Store, id: CommandId) -> Result<Option<Arc<Command>>> {
    Ok(entry_of(store, id)?.and_then(|entry| entry.command().cloned()))
}

pub(crate) fn not_found(id: CommandId) -> Error {
    Error::NotFound(format!("There is no command {id}."))
}

impl Queries {
    pub fn command(&self, caller: &Caller, id: CommandId) -> Result<CommandView> {
        self.command_with_progress(caller, id).map(|(view, _)| view)
    }

    pub(crate) fn command_with_progress(
        &self,
        caller: &Caller,
        id: CommandId,
    ) -> Result<(CommandView, Progress)> {
        let sight = self.accepted(caller, id)?;
        let progress = sight.progress(self.kept_progress(&sight)?);
        Ok((sight.view(&self.registry.read(), caller, &progress), progress))
    }

    /// The delivery that holds one of [`crate::Headend::findings`], if the caller may see it.
    pub fn finding(
        &self,
        caller: &Caller,
        id: CommandId,
        meter: MeterId,
    ) -> Result<Option<DeliveryView>> {
        let sight = self.sight(caller, id)?.filter(|it| it.targets().contains(meter.0));
        let Some(sight) = sight else { return Ok(None) };
        let page = PageRequest { size: 1, start: Some(meter.0.into()) };
        let mut page = self.page_of_deliveries(&sight, &self.store.progress(id, None)?, None, page);
        Ok(page.items.pop().filter(|view| view.delivery.finding.is_some()))
    }

    fn accepted(&self, caller: &Caller, id: CommandId) -> Result<Sight> {
        self.sight(caller, id)?.ok_or_else(|| not_found(id))
    }

    fn sight(&self, caller: &Caller, id: CommandId) -> Result<Option<Sight>> {
        let command = stored_command(&*self.store, id)?;
        Ok(command.and_then(|it| Sight::of(&self.registry.read(), caller, &it)))
    }

    /// `None` once retention has deleted it.
    pub(crate) fn progress_of(&self, command: &Command) -> Result<Option<Progress>> {
        let progress = self.store.progress(command.id, None)?;
        let is_blank = progress.open.is_empty() && progress.ended.is_empty();
        Ok((!is_blank || command.included().is_empty()).then_some(progress))
    }

    fn kept_progress(&self, Sight { command, .. }: &Sight) -> Result<Progress> {
        let id = command.id;
        self.progress_of(command)?.ok_or_else(|| {
            Error::NotFound(format!("Command {id} is past its retention. The audit log has it."))
        })
    }

    fn view(&self, caller: &Caller, sight: &Sight) -> Result<Option<CommandView>> {
        let progress = self.progress_of(&sight.command)?.map(|it| sight.progress(it));
        Ok(progress.map(|it| sight.view(&self.registry.read(), caller, &it)))
    }

    /// Newest first. With a `shortlist`, only of those.
    pub fn commands(
        &self,
        caller: &Caller,
        (filter, shortlist): (CommandFilter, Option<&BTreeSet<CommandId>>),
        page: PageRequest,
    ) -> Result<Page<CommandView>> {
        let site =
            filter.nmi.map(|nmi| targets::site(&self.registry.read(), caller, nmi)).transpose()?;
        let at_site = |command: &Command| {
            let registry = self.registry.read();
            site.is_none_or(|site| {
                registry.meters_ever_at(site).any(|meter| {
                    command.targets.contains(meter.0)
                        && registry.meter(meter).facts.at(command.accepted).site == site
                })
            })
        };
        let (mut items, mut next, mut scanned) = (Vec::new(), page.start.unwrap_or(u64::MAX), 0);
        while next > 0 && items.len() < page.size && scanned < ENTRIES_SCANNED_PER_PAGE {
            let listed = |last| shortlist.map(|it| it.range(..=CommandId(last)).next_back());
            let (last, count) = match listed(next) {
                None => (next, page.size - items.len()),
                Some(id) => (id.map_or(0, |it| it.0), 1),
            };
            let entries = self.store.journal(Sequence(0)..=Sequence(last), count)?;
            next = entries.last().map_or(0, |entry| entry.sequence.0 - 1);
            if listed(next) == Some(None) {
                next = 0;
            }
            scanned += entries.len();
            for entry in &entries {
                let command = entry.command().filter(|command| at_site(command));
                let sight = command.and_then(|it| Sight::of(&self.registry.read(), caller, it));
                if let Some(sight) = sight.filter(|sight| at_site(&sight.command)) {
                    items.extend(self.view(caller, &sight)?.filter(|it| filter.passes(it)));
                }
            }
        }
        Ok(Page { items, next: (next > 0).then_some(next) })
    }

    pub fn deliveries(
        &self,
        caller: &Caller,
        id: CommandId,
        state: Option<State>,
        page: PageRequest,
    ) -> Result<Page<DeliveryView>> {
        let sight = self.accepted(caller, id)?;
        let paged = self.paged.lock().ok().and_then(|mut paged| paged.take());
        let progress = match paged.filter(|(kept, _)| *kept == id && page.start.is_some()) {
            Some((_, progress)) => progress,
            None => self.kept_progress(&sight)?,
        };
        let page = self.page_of_deliveries(&sight, &progress, state, page);
        if let Some(mut paged) = page.next.and_then(|_| self.paged.lock().ok()) {
            *paged = Some((id, progress));
        }
        Ok(page)
    }

    /// `None` if the command was not for this meter.
    pub fn delivery(
        &self,
        caller: &Caller,
        id: CommandId,
        serial: Serial,
    ) -> Result<Option<DeliveryView>> {
        let sight = self.accepted(caller, id)?;
        let meter =
            self.registry.read().find_meter(serial).filter(|it| sight.targets().contains(it.0));
        let Some(meter) = meter else { return Ok(None) };
        let page = PageRequest { size: 1, start: Some(meter.0.into()) };
        Ok(self.page_of_deliveries(&sight, &self.kept_progress(&sight)?, None, page).items.pop())
    }

    fn page_of_deliveries(
        &self,
        sight: &Sight,
        progress: &Progress,
        state: Option<State>,
        page: PageRequest,
    ) -> Page<DeliveryView> {
        let command = &sight.command;
        let in_doubt = in_doubt(progress);
        let states = by_state(command, progress);
        let none = MeterSet::new();
        let wanted = state.map_or(&command.targets, |state| states.get(&state).unwrap_or(&none));
        let wanted = wanted & sight.targets();
        let mut rest = wanted.range(page.start.unwrap_or(0).try_into().unwrap_or(u32::MAX)..);
        let registry = self.registry.read();
        let items = rest.by_ref().take(page.size).map(MeterId).map(|meter| {
            let excluded = command.excluded.iter().find(|(_, meters)| meters.contains(meter.0));
            let state = states.iter().find(|(_, meters)| meters.contains(meter.0));
            let point = registry.meter(meter).facts.at(command.due).point;
            let aired = progress.broadcasts.get(&point).filter(|_| excluded.is_none());
            let view = DeliveryView {
                serial: registry.meter(meter).serial,
                nmi: registry.site_of(meter, command.accepted).nmi,
                state: state.map_or(State::Queued, |(state, _)| *state),
                end: excluded.map(|(why, _)| End::Excluded(*why)).or(progress.end_of(meter)),
                broadcasts: aired.map_or(0, |broadcasts| broadcasts.count),
                delivery: progress.deliveries.get(&meter).cloned().unwrap_or_default(),
                in_doubt: in_doubt.contains(meter.0),
            };
            sight.delivery(&registry, meter, view)
        });
        let items = items.collect();
        Page { items, next: rest.next().map(u64::from) }
    }
}

pub(crate) fn command_view(
    registry: &Registry,
    command: &Arc<Command>,
    progress: &Progress,
) -> CommandView {
    let mut exclusions: BTreeMap<Exclusion, u64> =
        command.excluded.iter().map(|(why, meters)| (*why, meters.len())).collect();
    for (end, meters) in &progress.ended {
        if let End::Excluded(why) = end {
            *exclusions.entry(*why).or_default() += meters.len();
        }
    }
    let states = by_state(command, progress).into_iter();
    CommandView {
        command: Arc::clone(command),
        groups: command.groups.iter().map(|id| registry.group(*id).name.clone()).collect(),
        states: states.map(|(state, meters)| (state, meters.len())).collect(),
        exclusions,
        in_doubt: in_doubt(progress).len(),
        estimate: estimate(registry, command, progress),
        conversions: conversions(registry, command),
        withheld: false,
        approvals: progress.approvals.clone(),
        restored: progress.restored.is_some(),
    }
}

/// From the sample at the points whose broadcasts are over.
fn estimate(registry: &Registry, command: &Command, progress: &Progress) -> Option<Estimate> {
    let aired = |meter: &u32| {
        let point = registry.meter(MeterId(*meter)).facts.at(command.due).point;
        progress.broadcasts.get(&point).is_some_and(|it| it.count > 0 && it.under_way.is_none())
    };
    let sampled: MeterSet = command.sample.iter().filter(aired).collect();
    let missed = &sampled & &progress.missed;
    let done = progress.ended.get(&End::Done).map(|done| (done & &sampled) - &missed);
    let acted = done.map_or(0, |done| done.len());
    (!sampled.is_empty()).then(|| Estimate { sampled: sampled.len(), acted, missed: missed.len() })
}

/// What the command's limits become behind each CT ratio (7.8.1.6 c).
fn conversions(registry: &Registry, command: &Command) -> Vec<Conversion> {
    if !matches!(
        command.instruction,
        Instruction::StartEmergencyLimit { .. } | Instruction::Configure(_)
    ) {
        return Vec::new();
    }
    let behind_ct = command.included() & registry.behind_ct();
    let mut found: Vec<Conversion> = Vec::new();
    for (spec, alike) in registry.by_spec().filter(|_| !behind_ct.is_empty()) {
        let meters = alike.intersection_len(&behind_ct);
        let Some(ratio) = spec.ct_ratio().filter(|_| meters > 0) else { continue };
        for (name, at_meter, at_site) in both_values(&command.instruction, spec) {
            match found.iter_mut().find(|it| it.ratio == ratio && it.name == name) {
                Some(same) => same.meters += meters,
                None => found.push(Conversion { ratio, meters, name, at_meter, at_site }),
            }
        }
    }
    found
}

/// Each limit's name, its value at such a meter, and what that allows the site.
fn both_values(instruction: &Instruction, spec: &Spec) -> Vec<(String, String, String)> {
    match instruction.at_meter(spec) {
        Ok(Instruction::StartEmergencyLimit { limit, .. }) => {
            let at_site = limit.at_site(spec.multiplier());
            vec![("emergency-limit".to_owned(), limit.to_string(), at_site.to_string())]
        }
        Ok(Instruction::Configure(change)) => {
            let limits = change.values().iter().filter(|(setting, _)| setting.is_meter_side());
            let both = limits.map(|(setting, value)| {
                (
                    setting.to_string(),
                    setting.show(value),
                    setting.show(&setting.at_site(value, spec)),
                )
            });
            both.collect()
        }
        _ => Vec::new(),
    }
}

/// The deliveries whose state alone would hide that the meter may have acted.
pub(crate) fn in_doubt(progress: &Progress) -> MeterSet {
    let hides = |end: &End| matches!(end, End::Superseded { .. } | End::Excluded(_));
    let ended = progress.ended.iter().filter(|(end, _)| hides(end));
    ended.fold(MeterSet::new(), |all, (_, meters)| all | (meters & &progress.doubt))
}

/// Every target, in the one state that it is in. States with none are left out.
pub(crate) fn by_state(command: &Command, progress: &Progress) -> BTreeMap<State, MeterSet> {
    let mut states: BTreeMap<State, MeterSet> = BTreeMap::new();
    let mut queued = command.targets.clone();
    let mut sent = progress.doubt.clone();
    if matches!(command.instruction, Instruction::Upgrade { .. }) {
        let begun = progress.deliveries.iter().filter(|(_, it)| it.finding.is_some());
        sent.extend(begun.map(|(meter, _)| meter.0));
    }
    sent &= &progress.open;
    let excluded = command.excluded.iter().map(|(_, meters)| (State::Excluded, meters));
    let ended = progress.ended.iter().map(|(end, meters)| (end.state(), meters));
    for (state, meters) in excluded.chain(ended).chain([(State::Sent, &sent)]) {
        queued -= meters;
        *states.entry(state).or_default() |= meters;
    }
    let held = command.starts(&progress.approvals).is_none() || progress.awaits_review();
    states.insert(if held { State::Held } else { State::Queued }, queued);
    states.retain(|_, meters| !meters.is_empty());
    states
}
