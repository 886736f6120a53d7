//! Accepting and cancelling commands (promises 1, 2 and 5).

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use smms_engine::Directive;
use smms_model::{
    Caller, Change, Command, CommandId, CommandRequest, Digest, Exclusion, GroupId, IdempotencyKey,
    Instruction, MeterSet, Origin, Owed, Progress, ShareId, Timestamp, view::CommandView,
};

use crate::{
    Error, Headend,
    commands::{command_view, entry_of},
    draft::{Addressees, draft, plain},
    error::Result,
    preview::check_previewed,
};

#[derive(Debug)]
pub enum Accepted {
    New(CommandView),
    /// The key was used before, for this command.
    Repeat(CommandId),
}

/// The keys of commands that the store does not have yet.
#[derive(Default)]
pub(crate) struct Keys {
    unsealed: BTreeMap<(String, IdempotencyKey), (CommandId, Digest)>,
    sealed: BTreeMap<(String, IdempotencyKey), (CommandId, Digest)>,
}

impl Keys {
    pub(crate) fn seal(&mut self) {
        self.sealed.append(&mut self.unsealed);
    }

    pub(crate) fn committed(&mut self) {
        self.sealed.clear();
    }
}

impl Headend {
    /// `in_bulk` is for a provider's reads, which count toward no level.
    pub(crate) fn admit(
        &mut self,
        caller: &Caller,
        request: &CommandRequest,
        in_bulk: bool,
    ) -> Result<Accepted> {
        let key = request.key.clone().map(|key| (key, Digest::of(&request.canonical_bytes())));
        if let Some((key, digest)) = &key
            && let Some((first, first_digest)) = self.command_by_key(caller, key)?
        {
            if first_digest != *digest {
                return Err(Error::AlreadyExists(format!(
                    "The key {key} was used for command {first}, which asked for something else."
                )));
            }
            return Ok(Accepted::Repeat(first));
        }
        let command = Command { key, ..self.prepare(caller, request, in_bulk)? };
        check_previewed(request.previewed, std::slice::from_ref(&command))?;
        self.take_in(caller, command, request.dry_run).map(Accepted::New)
    }

    /// Accepts a prepared command, unless it is a dry run, and gives it as its sender sees it.
    pub(crate) fn take_in(
        &mut self,
        caller: &Caller,
        command: Command,
        dry_run: bool,
    ) -> Result<CommandView> {
        let command = Arc::new(command);
        let mut view = command_view(&self.registry.read(), &command, &Progress::default());
        crate::sight::name_groups(&self.registry.read(), caller, &mut view);
        if !dry_run {
            self.check_room(&command)?;
            self.enact(&command)?;
        }
        Ok(view)
    }

    /// The command that would be the journal's next entry, but for its key. It changes nothing.
    pub(crate) fn prepare(
        &mut self,
        caller: &Caller,
        request: &CommandRequest,
        in_bulk: bool,
    ) -> Result<Command> {
        self.prepare_to(caller, (request, None), in_bulk)
    }

    pub(crate) fn prepare_to(
        &mut self,
        caller: &Caller,
        (request, to): (&CommandRequest, Option<Addressees>),
        in_bulk: bool,
    ) -> Result<Command> {
        let id = CommandId(if request.dry_run { 0 } else { self.next_sequence().0 });
        let mut command = draft(&self.registry.read(), caller, (request, to), (id, self.now))?;
        command.oversight.in_bulk = in_bulk;
        self.check_image(&command.instruction)?;
        self.oversee(&mut command, request)?;
        self.share_high_priority(&mut command);
        Ok(Command { priority: self.policy.priority(command.priority), ..command })
    }

    pub(crate) fn enact(&mut self, command: &Arc<Command>) -> Result<()> {
        if command.oversight.holds.is_empty() {
            self.start(command, command.due)?;
        }
        self.accept(Arc::clone(command));
        self.open_campaign(command);
        self.schedule_terminate(command);
        Ok(())
    }

    /// What follows from a caller's command once nothing holds it. It journals nothing.
    pub(crate) fn start(&mut self, command: &Arc<Command>, time: Timestamp) -> Result<()> {
        self.keep_standing(command)?;
        self.count_opening(command, time);
        if !command.excluded.is_empty() {
            let own = ShareId::all().zip(&self.engines).find(|it| !it.1.is_mirror());
            self.direct(
                own.map_or(ShareId(0), |it| it.0),
                Directive::CountExcluded(Arc::clone(command), time),
            );
        }
        Ok(())
    }

    fn command_by_key(
        &self,
        caller: &Caller,
        key: &IdempotencyKey,
    ) -> Result<Option<(CommandId, Digest)>> {
        let both = (caller.key_space(), key.clone());
        if let Some(found) = self.keys.unsealed.get(&both).or(self.keys.sealed.get(&both)) {
            return Ok(Some(*found));
        }
        let Some(id) = self.store.command_by_key(caller, key)? else { return Ok(None) };
        let entry = entry_of(&*self.store, id)?;
        Ok(entry.and_then(|entry| Some((id, entry.command()?.key.as_ref()?.1))))
    }

    /// No meter ends an emergency limit by itself, and some end no override. So the terminate is
    /// committed with the command.
    pub(crate) fn schedule_terminate(&mut self, begun: &Command) {
        let what = begun.instruction.terminate().zip(begun.instruction.ends(begun.due));
        if let Some(what) = what.filter(|_| begun.terminate().is_some()) {
            let (meters, groups) = match begun.untimed.is_empty() {
                true => (begun.included(), begun.groups.clone()),
                false => (begun.untimed.clone(), Vec::new()),
            };
            let end = self.own_command(Origin::EndOf(begun.id), what, meters, groups);
            self.accept(Command { sender: begun.sender.clone(), ..end }.into());
        }
    }

    /// Makes a new command of each reconnection or terminate that a meter just heard still lacks.
    pub(crate) fn send_again(&mut self) {
        if !self.has_journal() {
            return;
        }
        let mut again: BTreeMap<CommandId, (Instruction, MeterSet)> = BTreeMap::new();
        for (meter, owed) in self.engines.iter_mut().flat_map(|engine| engine.take_owed()) {
            let Owed { command, instruction, .. } = owed;
            again.entry(command).or_insert((instruction, MeterSet::new())).1.insert(meter.0);
        }
        for (first, (instruction, meters)) in again {
            let command =
                self.own_command(Origin::Again(first), (instruction, self.now), meters, Vec::new());
            self.accept(command.into());
        }
    }

    /// A command of the head-end's own, to be the journal's next entry.
    pub(crate) fn own_command(
        &self,
        origin: Origin,
        what: (Instruction, Timestamp),
        targets: MeterSet,
        groups: Vec<GroupId>,
    ) -> Command {
        let id = CommandId(self.next_sequence().0);
        let command =
            plain(&self.registry.read(), (id, self.now, &self.itself), what, targets, groups);
        let priority = self.policy.priority(command.priority);
        Command { origin, priority, ..command }
    }

    pub(crate) fn accept(&mut self, command: Arc<Command>) {
        if let Some((key, digest)) = &command.key {
            self.keys
                .unsealed
                .insert((command.sender.key_space(), key.clone()), (command.id, *digest));
        }
        let mut shares: BTreeMap<ShareId, MeterSet> = BTreeMap::new();
        for (point, meters) in self.registry.read().by_point(&command.included()) {
            *shares.entry(point.share()).or_default() |= meters;
        }
        for (share, meters) in shares {
            self.direct(share, Directive::Accept(Arc::clone(&command), meters));
        }
        self.remember_override(&command);
        self.journal(&command.sender.clone(), Change::CommandAccepted(command));
    }

    /// Ends a command's waiting deliveries among `meters`.
    pub(crate) fn exclude(&mut self, id: CommandId, meters: &MeterSet, why: Exclusion) {
        self.direct_all(&Directive::Exclude(id, meters.clone(), why));
    }

    /// Every command that can still change, once each.
    pub(crate) fn live_commands(&self) -> Vec<Arc<Command>> {
        let ids: BTreeSet<CommandId> =
            self.engines.iter().flat_map(|engine| engine.commands()).map(|it| it.id).collect();
        ids.into_iter().filter_map(|id| self.live_command(id).cloned()).collect()
    }

    /// Cancelling a command that has finished changes nothing.
    pub fn cancel(&mut self, caller: &Caller, id: CommandId) -> Result<()> {
        let command = self.live_command(id);
        if !command.is_some_and(|command| self.may_decline(caller, command)) {
            self.require_own(caller, id)?;
        }
        let waiting = command.filter(|command| command.due > self.now);
        if let Some(end) = command.filter(|it| it.is_terminate())
            && (waiting.is_none() || end.origin != Origin::Caller)
        {
            let what = if end.untimed.is_empty() { "an emergency limit" } else { "an override" };
            return Err(Error::NotNow(format!(
                "Command {id} ends {what}, which would have no end without it. To keep it for \
                 longer, send a new one."
            )));
        }
        let own = command.filter(|_| !caller.scope.is_fleet());
        let kept = own.map(|command| self.beyond_recall(command)).unwrap_or_default();
        if !kept.is_empty() && kept == self.waiting_for(id) {
            return Err(Error::Denied(format!(
                "Command {id} goes on for the customer's sake, at sites that are no longer yours."
            )));
        }
        let (waiting, mut ids) = (waiting.cloned(), BTreeSet::from([id]));
        if command.is_none_or(|it| matches!(it.instruction, Instruction::Configure(_))) {
            let all = self.engines.iter().flat_map(|engine| engine.commands());
            ids.extend(all.filter(|it| it.origin == Origin::Commissioning(id)).map(|it| it.id));
        }
        waiting.inspect(|command| self.uncount_opening(command));
        let standing = self.drop_standing(id);
        for each in ids {
            let stopped = !self.waiting_for(each).is_subset(&kept);
            self.direct_all(&Directive::Cancel(each, kept.clone()));
            if stopped || (standing && each == id) {
                self.journal(caller, Change::CommandCancelled(each));
            }
        }
        Ok(())
    }
}
