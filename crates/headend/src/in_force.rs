//! The overrides and limits that meters are obeying, and ending one where it was sent.

use std::{cmp::Reverse, collections::BTreeSet};

use smms_model::{
    Actuator, Caller, Command, CommandId, CommandRequest, DayRange, Instruction, Level, LoadReturn,
    MeterSet, Reason, State, Target, Timestamp, view::CommandView,
};

use crate::{
    Error, Headend, Queries,
    access::require_writer,
    commands::{by_state, in_doubt, not_found, stored_command},
    entitlement,
    error::Result,
    sight::Sight,
};

const MAX_LISTED: usize = 1000;

/// Anyone's overrides and limits to groups, and their ends, of today and yesterday. None lasts
/// longer than a day.
pub struct RecentToGroups {
    now: Timestamp,
    ids: BTreeSet<CommandId>,
}

fn lasts(command: &Command, now: Timestamp) -> bool {
    command.instruction.ends(command.due).is_some_and(|end| now < end)
}

impl Headend {
    pub fn recent_to_groups(&self) -> RecentToGroups {
        let days = DayRange::new(self.now.day() - 1, self.now.day());
        let all = days
            .into_iter()
            .flat_map(|days| self.engines.iter().flat_map(move |it| it.group_commands(days)));
        let wanted = [Level::GroupOverride, Level::GroupEmergencyLimit];
        let ids = all.filter(|it| wanted.contains(&it.0)).map(|it| it.1).collect();
        RecentToGroups { now: self.now, ids }
    }

    /// At those of its meters where the caller may. Returns the command that ends it.
    pub fn end_command(
        &mut self,
        caller: &Caller,
        id: CommandId,
        reason: Option<Reason>,
    ) -> Result<CommandView> {
        let whole = self.any_command(id)?.ok_or_else(|| not_found(id))?;
        let sight = Sight::of(&self.registry.read(), caller, &whole);
        let meters = sight.ok_or_else(|| not_found(id))?.command.included();
        require_writer(caller)?;
        let refuse = |why: &str| Err(Error::NotNow(format!("Command {id} {why}.")));
        let instruction = match whole.instruction {
            Instruction::StartOverride { switch, .. } => {
                let is_one = meters.len() == 1;
                let load_return =
                    if is_one { LoadReturn::Immediate } else { LoadReturn::RandomDelay };
                Instruction::EndOverride { switch, load_return }
            }
            Instruction::StartEmergencyLimit { .. } => Instruction::EndEmergencyLimit,
            _ => return refuse("is neither an override nor an emergency limit"),
        };
        let functions = instruction.functions();
        let all = (MeterSet::new(), meters);
        let meters = entitlement::narrowed(&self.registry.read(), caller, &functions, all)?;
        let is_held =
            self.live_command(id).is_some() && whole.starts(&self.approvals(id)).is_none();
        if is_held || self.now < whole.due {
            return refuse("has not started. Cancel it instead");
        } else if !lasts(&whole, self.now) {
            return refuse("has run out");
        } else if meters.is_empty() {
            return refuse("went to no meter");
        }
        let mut groups = whole.groups.clone();
        groups.retain(|it| self.registry.read().group(*it).name_for(caller.scope).is_some());
        let reason = reason.or_else(|| format!("Ends command {id}.").parse().ok());
        let request =
            CommandRequest { reason, ..CommandRequest::new(instruction, Target::default()) };
        let end = self.prepare_to(caller, (&request, Some((meters, groups))), false)?;
        self.take_in(caller, end, false)
    }
}

impl Queries {
    /// Each with how many of the caller's meters may be obeying it.
    pub fn in_force(
        &self,
        caller: &Caller,
        RecentToGroups { now, ids }: &RecentToGroups,
    ) -> Result<Vec<(CommandView, u64)>> {
        let mut commands = Vec::new();
        for id in ids {
            commands.extend(stored_command(&*self.store, *id)?);
        }
        commands.sort_by_key(|it| Reverse((it.due, it.id)));
        commands.truncate(commands.iter().rposition(|it| lasts(it, *now)).map_or(0, |it| it + 1));
        let (mut found, mut later) = (Vec::new(), Vec::<(Option<Actuator>, MeterSet)>::new());
        for command in &commands {
            let Some(progress) = self.progress_of(command)? else { continue };
            let (states, actuator) = (by_state(command, &progress), command.instruction.actuator());
            let place = later.iter().position(|it| it.0 == actuator).unwrap_or_else(|| {
                later.push((actuator, MeterSet::new()));
                later.len() - 1
            });
            let (mut obeying, mut done) = (in_doubt(&progress), MeterSet::new());
            for (state, mut meters) in states {
                meters.remove_run_compression();
                match state {
                    State::Done => done |= meters,
                    State::Queued | State::Sent | State::Unconfirmed => obeying |= meters,
                    _ => {}
                }
            }
            obeying = (obeying | &done) - &later[place].1;
            later[place].1 |= done;
            let registry = self.registry.read();
            if lasts(command, *now)
                && found.len() < MAX_LISTED
                && let Some(sight) = Sight::of(&registry, caller, command)
                && let count @ 1.. = obeying.intersection_len(sight.targets())
            {
                found.push((sight.view(&registry, caller, &sight.progress(progress)), count));
            }
        }
        Ok(found)
    }
}
