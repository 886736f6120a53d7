//! Accepting and cancelling commands (promises 1, 2 and 5).

use std::{collections::BTreeMap, sync::Arc};

use smms_model::{
    Caller, Change, Command, CommandId, CommandRequest, Digest, Exclusion, GroupId, IdempotencyKey,
    MeterId, MeterSet, Name, Priority, Progress, Registry, ShareId, Span, Timestamp,
    view::CommandView,
};

use crate::{
    Error, Headend,
    access::require_fleet,
    commands::{command_view, entry_of, not_found},
    error::{Result, invalid},
    targets,
};

/// Each takes about 2 KB. The heaviest load of the specification leaves a few thousand.
const MAX_OPEN_COMMANDS: usize = 100_000;
/// Room that is kept past that for high priority, so that a backlog never refuses a reconnection.
const HIGH_PRIORITY_ROOM: usize = 20_000;
/// 7.6.2.1.1 c.
const MAX_BROADCAST_GROUPS: usize = 6;
/// A time this far past means now. One further back is a mistake, such as the wrong zone.
const MAX_LATENESS: Span = Span::minutes(5);
const MAX_NOTICE: Span = Span::days(366);
const MIN_LIFETIME: Span = Span::seconds(1);
/// Nobody remembers why a switch should move a week after asking for it.
const MAX_LIFETIME: Span = Span::days(7);

#[derive(Debug)]
pub enum Accepted {
    New(CommandView),
    /// The key was used before, for this command.
    Repeat(CommandId),
}

/// The keys of commands that the store does not have yet.
#[derive(Default)]
pub(crate) struct Keys {
    unsealed: BTreeMap<(Name, IdempotencyKey), (CommandId, Digest)>,
    sealed: BTreeMap<(Name, IdempotencyKey), (CommandId, Digest)>,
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
    pub fn submit(&mut self, caller: &Caller, request: &CommandRequest) -> Result<Accepted> {
        let key = request.key.clone().map(|key| (key, Digest::of(&request.canonical_bytes())));
        if let Some((key, digest)) = &key
            && let Some((first, first_digest)) = self.command_by_key(&caller.name, key)?
        {
            if first_digest != *digest {
                return Err(Error::AlreadyExists(format!(
                    "The key {key} was used for command {first}, which asked for something else."
                )));
            }
            return Ok(Accepted::Repeat(first));
        }
        let id = CommandId(if request.dry_run { 0 } else { self.next_sequence().0 });
        let command = draft(&self.registry.read(), caller, request, self.now)?;
        let command = Arc::new(Command { id, key, ..command });
        let view =
            command_view(&self.registry.read(), &command, &caller.name, &Progress::default());
        if !request.dry_run {
            self.check_room(command.priority)?;
            self.accept(caller, command);
        }
        Ok(Accepted::New(view))
    }

    fn command_by_key(
        &self,
        caller: &Name,
        key: &IdempotencyKey,
    ) -> Result<Option<(CommandId, Digest)>> {
        let both = (caller.clone(), key.clone());
        if let Some(found) = self.keys.unsealed.get(&both).or(self.keys.sealed.get(&both)) {
            return Ok(Some(*found));
        }
        let Some(id) = self.store.command_by_key(caller, key)? else { return Ok(None) };
        let entry = entry_of(&*self.store, id)?;
        Ok(entry.and_then(|entry| Some((id, entry.command()?.key.as_ref()?.1))))
    }

    fn check_room(&self, priority: Priority) -> Result<()> {
        let open = self.open_commands();
        let extra = if priority == Priority::High { HIGH_PRIORITY_ROOM } else { 0 };
        if open >= MAX_OPEN_COMMANDS + extra {
            return Err(Error::Overloaded(format!(
                "{open} commands are unfinished, which is the limit. Cancel some, or try again later."
            )));
        }
        Ok(())
    }

    fn accept(&mut self, caller: &Caller, command: Arc<Command>) {
        if let Some((key, digest)) = &command.key {
            self.keys.unsealed.insert((caller.name.clone(), key.clone()), (command.id, *digest));
        }
        self.with_engines(|cx, engines| {
            let mut shares: BTreeMap<ShareId, MeterSet> = BTreeMap::new();
            for (point, meters) in cx.registry.by_point(&command.included()) {
                *shares.entry(point.share()).or_default() |= meters;
            }
            for (share, meters) in shares {
                engines[usize::from(share.0)].accept(cx, &command, meters);
            }
            engines[0].count_excluded(cx, &command);
        });
        self.journal(caller, Change::CommandAccepted(command));
    }

    /// Cancelling a command that has finished changes nothing.
    pub fn cancel(&mut self, caller: &Caller, id: CommandId) -> Result<()> {
        require_fleet(caller).map_err(|_| not_found(id))?;
        let stopped = self.with_engines(|cx, engines| {
            engines.iter_mut().fold(false, |stopped, engine| engine.cancel(cx, id) | stopped)
        });
        if stopped {
            self.journal(caller, Change::CommandCancelled(id));
        }
        Ok(())
    }
}

/// The command that a request asks for, but for its id and key.
fn draft(
    registry: &Registry,
    caller: &Caller,
    request: &CommandRequest,
    now: Timestamp,
) -> Result<Command> {
    let instruction = request.instruction;
    let (due, expires) = times(request, now)?;
    instruction.check(due)?;
    if request.target.is_empty() {
        return invalid("target", "Name at least one NMI, meter or group.");
    }
    let mut targets = targets::resolve(registry, caller, &request.target)?;
    if targets.is_empty() {
        return invalid("target", "No meter matches it.");
    }
    targets.optimize();
    let groups = request.target.groups.iter().map(|name| targets::group(registry, name));
    let mut groups = groups.collect::<Result<Vec<GroupId>>>()?;
    groups.sort_unstable();
    groups.dedup();
    if instruction.can_broadcast() && groups.len() > MAX_BROADCAST_GROUPS {
        let cause =
            format!("An override names at most {MAX_BROADCAST_GROUPS} groups (7.6.2.1.1 c).");
        return invalid("target.groups", cause);
    }
    let mut excluded: BTreeMap<Exclusion, MeterSet> = BTreeMap::new();
    for alike in registry.alike(&targets) {
        let Some(meter) = alike.min().map(|id| registry.meter(MeterId(id))) else { continue };
        let site = registry.site(meter.facts.now().site).facts.now();
        if let Some(why) = instruction.exclusion(due, meter, site) {
            *excluded.entry(why).or_default() |= alike;
        }
    }
    Ok(Command {
        id: CommandId(0),
        instruction,
        priority: request.priority.unwrap_or(instruction.default_priority()),
        accepted: now,
        due,
        expires,
        groups,
        targets,
        excluded: excluded.into_iter().collect(),
        key: None,
        reason: request.reason.clone(),
    })
}

/// When the command is due, and when it expires.
fn times(request: &CommandRequest, now: Timestamp) -> Result<(Timestamp, Timestamp)> {
    let asked = request.due.unwrap_or(now);
    if asked < now - MAX_LATENESS {
        return invalid("due_time", format!("{asked} has passed: it is now {now}."));
    }
    if asked > now + MAX_NOTICE {
        return invalid("due_time", format!("{asked} is more than {MAX_NOTICE} away."));
    }
    let lifetime = request.lifetime.unwrap_or(request.instruction.default_lifetime());
    if !(MIN_LIFETIME..=MAX_LIFETIME).contains(&lifetime) {
        let cause =
            format!("A command expires after {MIN_LIFETIME} to {MAX_LIFETIME}, not {lifetime}.");
        return invalid("expires_in", cause);
    }
    let due = asked.max(now);
    let pointless =
        request.instruction.held_override(due).map_or(Timestamp::MAX, |held| held.until);
    Ok((due, pointless.min(due + lifetime)))
}
