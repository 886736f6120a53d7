//! What a new meter is sent so that its site goes on as before, and what does not go with it.

use std::{
    collections::{BTreeMap, btree_map::Entry},
    sync::Arc,
};

use smms_model::{
    Actuator, Command, CommandId, End, Finding, Instruction, MeterId, OverrideMinutes, Progress,
    Registry, SettingsChange, Span, Spec, SupplyAction, Switch, Timestamp,
    han::{HanFinding, HanInstruction, HanMinutes, HanTopic},
};

use crate::{Headend, error::Result, headend::share_of};

/// Enough to see what kind they are.
const SETTINGS_NAMED: usize = 6;

#[derive(Default)]
pub(crate) struct Carried {
    /// In order, each with the command that it goes on from, if there is one.
    pub(crate) instructions: Vec<(Instruction, Option<CommandId>)>,
    /// Those that the old meter controls load with, and the new one lacks.
    pub(crate) lost_switches: Vec<Switch>,
    /// The disconnections for safety that stand, one for each party. They are among the instructions.
    pub(crate) for_safety: Vec<Arc<Command>>,
    pub(crate) han_saved: Option<Timestamp>,
    pub(crate) warnings: Vec<String>,
}

/// Looks at what old meters held, before their commands are ended.
pub(crate) struct Survey<'a> {
    headend: &'a Headend,
    pub(crate) registry: &'a Registry,
    overrides: Vec<Arc<Command>>,
    /// The unfinished commands that end limits in settings.
    endings: Vec<Arc<Command>>,
    /// Of the finished commands that have been looked at.
    finished: BTreeMap<CommandId, Progress>,
}

impl<'a> Survey<'a> {
    pub(crate) fn new(
        headend: &'a Headend,
        registry: &'a Registry,
        overrides: Vec<Arc<Command>>,
    ) -> Self {
        let (mut endings, limits) = (headend.live_commands(), SettingsChange::withdrawing_limits());
        endings.retain(|it| {
            matches!(&it.instruction, Instruction::Configure(it) if it.overlaps(&limits) && !it.can_cut_supply())
        });
        Self { headend, registry, overrides, endings, finished: BTreeMap::new() }
    }

    pub(crate) fn carried(&mut self, old: MeterId, new: &Spec) -> Result<Carried> {
        let mut carried = Carried::default();
        self.safety(old, &mut carried)?;
        self.settings(old, new, &mut carried);
        self.han(old, &mut carried)?;
        let overrides = self.overrides_in_force(old)?;
        let spec = &self.registry.meter(old).facts.now().spec;
        let profile = self.headend.engines[share_of(self.registry, old)].profile(old);
        for switch in spec.switches().iter().filter(|it| !new.switches().contains(*it)) {
            // A contactor's programme is often set at the factory, and never read back.
            if switch == Switch::Contactor
                || profile.programmes(switch)
                || overrides.contains_key(&Actuator::Switch(switch))
            {
                carried.lost_switches.push(switch);
            } else {
                let warning = format!("The new meter has no {switch}. No use of it is on record.");
                carried.warnings.push(warning);
            }
        }
        for (actuator, (command, until)) in overrides {
            let fits = !matches!(actuator, Actuator::Switch(it) if !new.switches().contains(it));
            let rest = rest_of(&command.instruction, until - self.headend.now).filter(|_| fits);
            carried.instructions.extend(rest.map(|rest| (rest, Some(command.id))));
        }
        self.supply(old, &mut carried);
        let is_stopped =
            |it: &Instruction| it.can_cut_supply() || (it.sheds_load() && it.can_broadcast());
        if self.headend.stop.is_some() && carried.instructions.iter().any(|it| is_stopped(&it.0)) {
            let warning =
                "The stop switch is on, so nothing that limits or sheds reaches the new meter.";
            carried.warnings.push(warning.into());
        }
        Ok(carried)
    }

    fn safety(&self, old: MeterId, carried: &mut Carried) -> Result<()> {
        let locks = self.headend.meter_state(self.registry, old).notes().safety.iter();
        for id in BTreeMap::from_iter(locks.map(|it| (it.participant, it.command))).into_values() {
            carried.for_safety.extend(self.headend.any_command(id)?);
            carried.instructions.push((Instruction::Supply(SupplyAction::Open), Some(id)));
        }
        Ok(())
    }

    fn settings(&self, old: MeterId, new: &Spec, carried: &mut Carried) {
        let (registry, facts) = (self.registry, self.registry.meter(old).facts.now());
        let life_support = registry.site(facts.site).facts.now().life_support;
        let engine = &self.headend.engines[share_of(registry, old)];
        let profile = engine.profile(old);
        // The ending is excluded with the old meter, and must not leave the new one limited.
        let waits =
            |it: &Arc<Command>| engine.waiting_for(it.id).is_some_and(|it| it.contains(old.0));
        let without_limits = life_support || self.endings.iter().any(waits);
        let settings = profile.carried(self.headend.now, (&facts.spec, new), without_limits);
        if settings.changes.iter().any(|change| change.can_cut_supply()) {
            carried.warnings.push(
                "The old meter had settings that can open the supply, such as a capacity limit. \
                 The new one gets them too: see `smms settings show`."
                    .into(),
            );
        }
        if !settings.left.is_empty() {
            let names = settings.left.iter().take(SETTINGS_NAMED).map(ToString::to_string);
            let more = settings.left.len().saturating_sub(SETTINGS_NAMED);
            let names = Vec::from_iter(names.chain((more > 0).then(|| format!("{more} more"))));
            carried.warnings.push(format!(
                "These settings are not carried over: {}. The new meter cannot hold them, or they \
                 can open the supply and were not in force, or were about to be ended.",
                names.join(", ")
            ));
        }
        let changes = settings.changes.into_iter();
        carried.instructions.extend(changes.map(|change| (Instruction::Configure(change), None)));
    }

    /// 7.9.1.7 b.
    fn han(&mut self, old: MeterId, carried: &mut Carried) -> Result<()> {
        let findings = &self.headend.meter_state(self.registry, old).notes().findings;
        let Some(&(_, save)) = findings.iter().find(|it| it.0 == HanTopic::SavedState) else {
            return Ok(());
        };
        let delivery = self.progress(save, old)?.deliveries.get(&old);
        if let Some(delivery) = delivery
            && let Some(Finding::Han(HanFinding::SavedState(state))) = delivery.finding.as_deref()
        {
            let restore = HanInstruction::Restore(Some(state.clone()));
            carried.instructions.push((Instruction::Han(Arc::new(restore)), Some(save)));
            carried.han_saved = delivery.done;
        }
        Ok(())
    }

    /// Each with when it ends. An end or a later override that was asked for ends it, whether that
    /// arrived or not.
    fn overrides_in_force(
        &mut self,
        old: MeterId,
    ) -> Result<BTreeMap<Actuator, (Arc<Command>, Timestamp)>> {
        let mut held: BTreeMap<Actuator, (Arc<Command>, Timestamp)> = BTreeMap::new();
        let now = self.headend.now;
        for command in
            Vec::from_iter(self.overrides.iter().filter(|it| it.targets.contains(old.0)).cloned())
        {
            let Some(actuator) = command.instruction.actuator() else { continue };
            let progress = self.progress(command.id, old)?;
            let (end, open) = (progress.end_of(old), progress.open.contains(old.0));
            let arrived = end == Some(End::Done) || (open && progress.doubt.contains(old.0));
            let unsure = matches!(end, Some(End::Unconfirmed { cancelled: None }));
            match command.instruction.ends(command.due) {
                Some(until) if arrived || unsure => _ = held.insert(actuator, (command, until)),
                _ if open || arrived || unsure || end == Some(End::Expired) => {
                    held.entry(actuator).and_modify(|it| it.1 = it.1.min(command.due));
                }
                _ => {}
            }
        }
        held.retain(|_, (_, until)| *until > now);
        Ok(held)
    }

    /// A new meter's supply is on, and but for safety it stays so.
    fn supply(&self, old: MeterId, carried: &mut Carried) {
        let Some(contact) = self.headend.meter_state(self.registry, old).contact else { return };
        if let Some(state) =
            contact.supply.filter(|state| !state.is_on() && carried.for_safety.is_empty())
        {
            carried.warnings.push(format!(
                "The supply was {state} when the old meter last answered, at {}. That is not \
                 carried over: the site has supply until someone opens the new meter.",
                contact.time
            ));
        }
        if contact.limited {
            carried
                .warnings
                .push("An emergency limit was in force, and is not carried over.".into());
        }
    }

    /// What has become of a command, wherever that is held at present.
    fn progress(&mut self, id: CommandId, meter: MeterId) -> Result<&Progress> {
        let (headend, share) = (self.headend, self.registry.point_of(meter).share());
        let sealed = headend.sealed.iter().flat_map(|batch| &batch.shares);
        let sealed = sealed.filter(|write| write.share == share).flat_map(|write| &write.progress);
        let sealed = sealed.filter(|write| write.command == id).map(|write| &write.piece.progress);
        let mut latest =
            headend.engines[usize::from(share.0)].progress(id).into_iter().chain(sealed);
        if let Some(progress) =
            latest.find(|it| it.open.contains(meter.0) || it.end_of(meter).is_some())
        {
            return Ok(progress);
        }
        Ok(match self.finished.entry(id) {
            Entry::Occupied(known) => known.into_mut(),
            Entry::Vacant(new) => new.insert(headend.store.progress(id, None)?),
        })
    }
}

/// The same override for the whole minutes that are left of it, if any are.
pub(crate) fn rest_of(instruction: &Instruction, left: Span) -> Option<Instruction> {
    let whole = u32::try_from(left.as_millis() / Span::minutes(1).as_millis()).ok()?;
    let mut rest = instruction.clone();
    match &mut rest {
        Instruction::StartOverride { minutes, .. } => {
            *minutes = OverrideMinutes::new(whole).ok()?
        }
        Instruction::Han(han) => match Arc::make_mut(han) {
            HanInstruction::StartOverride { minutes, .. } => {
                *minutes = HanMinutes::new(whole).ok()?
            }
            _ => return None,
        },
        _ => return None,
    }
    Some(rest)
}
