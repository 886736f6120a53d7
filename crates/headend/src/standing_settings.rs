//! Changes of settings that wait for meters to be installed (7.15).

use smms_model::{
    Caller, Command, CommandId, Exclusion, Instruction, MeterId, MeterSet, Origin, Record,
    Registry, SettingsChange, StandingSettings, Timestamp,
};

use crate::{Error, Headend, error::Result, headend::share_of};

/// Each is looked at when a meter is commissioned.
const MAX_STANDING: usize = 10_000;
/// So that no participant can leave the others without room.
const MAX_STANDING_OF_PARTICIPANT: usize = 1000;

impl Headend {
    /// Keeps a change of settings for the meters that will be installed into its groups, and
    /// for those of its targets that are not installed yet.
    pub(crate) fn keep_standing(&mut self, command: &Command) -> Result<()> {
        let Instruction::Configure(change) = &command.instruction else { return Ok(()) };
        let pending = command.excluded.iter().find(|(why, _)| *why == Exclusion::NotInstalled);
        let meters = pending.map(|(_, meters)| meters.clone()).unwrap_or_default();
        let groups = if command.narrowed { Vec::new() } else { command.groups.clone() };
        if groups.is_empty() && meters.is_empty() {
            return Ok(());
        }
        let covers = |old: &&StandingSettings| {
            (old.due..=self.now).contains(&command.due)
                && !self.is_covered(old)
                && (command.sender.scope.is_fleet() || command.sender.scope == old.sender.scope)
                && old.groups.iter().all(|group| groups.contains(group))
                && old.meters.is_subset(&meters)
                && change.replaces(&old.change)
        };
        let (id, due) = (command.id, command.due);
        let covered = Vec::from_iter(self.standing.values().filter(covers).cloned());
        match self.make_room_to_stand(&command.sender) {
            Ok(()) => {}
            // The end of a limit is never refused. It stands if that makes an earlier change pointless.
            Err(_) if command.instruction.restores() && covered.is_empty() => return Ok(()),
            Err(_) if command.instruction.restores() => {}
            Err(full) => return Err(full),
        }
        for old in covered {
            self.put_record(Record::Standing(StandingSettings { covered_by: Some(id), ..old }));
        }
        let (change, covered_by) = (change.clone(), None);
        self.put_record(Record::Standing(StandingSettings {
            command: id,
            sender: command.sender.clone(),
            due,
            groups,
            meters,
            change,
            covered_by,
        }));
        Ok(())
    }

    fn make_room_to_stand(&mut self, sender: &Caller) -> Result<()> {
        if self.standing.len() >= MAX_STANDING {
            let pointless = self.standing.values().filter(|it| self.is_covered(it));
            for id in Vec::from_iter(pointless.map(|it| it.command)) {
                self.drop_standing(id);
            }
        }
        let own =
            self.standing.values().filter(|it| it.sender.participant() == sender.participant());
        let full = match sender.participant() {
            Some(id)
                if own.filter(|it| !self.is_covered(it)).count() >= MAX_STANDING_OF_PARTICIPANT =>
            {
                format!("{MAX_STANDING_OF_PARTICIPANT} of {id}'s")
            }
            _ if self.standing.len() >= MAX_STANDING => MAX_STANDING.to_string(),
            _ => return Ok(()),
        };
        Err(Error::NotNow(format!(
            "{full} changes of settings wait for meters to be installed, which is the limit. Cancel some."
        )))
    }

    /// What the stop switch stopped is not sent to meters that are installed later either.
    pub(crate) fn drop_stopped_standing(&mut self, since: Timestamp) {
        let stopped = |it: &&StandingSettings| {
            (since..=self.now).contains(&it.due)
                && (it.change.can_cut_supply() || it.change.sheds_load())
        };
        for id in Vec::from_iter(self.standing.values().filter(stopped).map(|it| it.command)) {
            self.drop_standing(id);
        }
    }

    fn is_covered(&self, standing: &StandingSettings) -> bool {
        standing.covered_by.is_some_and(|later| self.standing.contains_key(&later))
    }

    /// These meters no longer wait for what was addressed to them: they have had it, or have
    /// left the NMI that it was meant for.
    pub(crate) fn release_standing(&mut self, meters: &MeterSet) {
        let theirs = self.standing.values().filter(|it| !it.meters.is_disjoint(meters));
        for mut it in Vec::from_iter(theirs.cloned()) {
            it.meters -= meters;
            if it.meters.is_empty() && it.groups.is_empty() {
                self.delete_record(Record::Standing(it));
            } else {
                self.put_record(Record::Standing(it));
            }
        }
    }

    /// Returns whether there was such a change.
    pub(crate) fn drop_standing(&mut self, id: CommandId) -> bool {
        let standing = self.standing.get(&id).cloned();
        standing.map(|it| self.delete_record(Record::Standing(it))).is_some()
    }

    /// Each change goes as a command of its own, in the order that they were first due.
    pub(crate) fn send_standing(&mut self, meters: &MeterSet) {
        let mut standing = Vec::from_iter(self.standing.values().filter(|it| !self.is_covered(it)));
        standing.sort_by_key(|it| (it.due, it.command));
        let mut commands = Vec::new();
        for it in standing {
            let registry = self.registry.read();
            let members = it.groups.iter().map(|group| registry.members(*group) & meters);
            let mut parts: Vec<(SettingsChange, MeterSet)> = Vec::new();
            let addressed = members.fold(&it.meters & meters, |all, more| all | more);
            let instruction = Instruction::Configure(it.change.clone());
            for meter in registry.may_send(it.sender.scope, &instruction, &addressed) {
                let Some(own) = self.own_part(&registry, &it.change, MeterId(meter)) else {
                    continue;
                };
                match parts.iter_mut().find(|(change, _)| *change == own) {
                    Some((_, alike)) => _ = alike.insert(meter),
                    None => parts.push((own, MeterSet::from([meter]))),
                }
            }
            commands.extend(
                parts.into_iter().map(|(change, meters)| (it.command, it.due, change, meters)),
            );
        }
        for (first, due, change, meters) in commands {
            self.send_part(first, (change, due.max(self.now)), meters);
        }
        self.release_standing(meters);
    }

    /// A group can gain any number of members, so a limit for them counts toward its sender's
    /// caps. If it is held, the rest of the change goes ahead.
    fn send_part(
        &mut self,
        first: CommandId,
        (change, due): (SettingsChange, Timestamp),
        meters: MeterSet,
    ) {
        // It stays its sender's, to be seen by it and to end if it loses the site.
        let sender = self.standing.get(&first).map_or(&self.itself, |it| &it.sender).clone();
        let make = |headend: &Self, change| {
            let what = (Instruction::Configure(change), due);
            let own =
                headend.own_command(Origin::Commissioning(first), what, meters.clone(), Vec::new());
            Command { sender: sender.clone(), ..own }
        };
        let whole = make(self, change.clone());
        let passed = || self.caps_passed(&self.registry.read(), &whole);
        let Some(hold) = change.can_cut_supply().then(passed).flatten() else {
            self.count_opening(&whole, due);
            return self.accept(whole.into());
        };
        if let Some(harmless) = change.without_harm() {
            self.accept(make(self, harmless).into());
        }
        let mut held = make(self, change);
        held.oversight.holds.push(hold);
        self.accept(held.into());
    }

    /// The change without what could cut off life support or pass the stop switch, and without the settings for which
    /// the meter has been sent other values since it was registered.
    fn own_part(
        &self,
        registry: &Registry,
        change: &SettingsChange,
        id: MeterId,
    ) -> Option<SettingsChange> {
        let facts = registry.meter(id).facts.now();
        let life_support = registry.site(facts.site).facts.now().life_support;
        let change = if life_support || self.stop.is_some() {
            change.without_harm()?
        } else {
            change.clone()
        };
        let own = change.at_meter(&facts.spec).ok()?;
        let wanted = &self.engines[share_of(registry, id)].profile(id).wanted;
        change.without(|setting| {
            let upcoming = wanted.upcoming_for(setting).map(|(_, value)| value);
            let latest = upcoming.or(wanted.current.get(setting));
            latest.is_some_and(|value| own.values().get(setting) != Some(value))
        })
    }
}
