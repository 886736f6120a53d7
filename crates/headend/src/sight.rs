//! What a caller sees of a command: all of its own participant's, and of another's only the part
//! that is at its own sites.

use std::sync::Arc;

use smms_model::{
    Caller, Command, CommandId, Finding, Function, Instruction, MeterId, MeterSet, Oversight,
    Progress, Registry, Scope,
    han::{FutureChange, HanFinding, HanInstruction},
    view::{CommandView, DeliveryView},
};

use crate::{
    Error, Headend,
    access::require_writer,
    commands::{command_view, not_found, stored_command},
    entitlement::{is_own, visible_targets},
    error::Result,
};

/// A command, as far as one caller sees it.
pub(crate) struct Sight {
    pub(crate) command: Arc<Command>,
    scope: Scope,
    is_own: bool,
    /// The caller may ask the ESIs the same question.
    sees_answers: bool,
}

impl Sight {
    /// `None` if, to this caller, there is no such command.
    pub(crate) fn of(registry: &Registry, caller: &Caller, whole: &Arc<Command>) -> Option<Self> {
        if is_own(caller, whole) {
            let (command, scope) = (Arc::clone(whole), caller.scope);
            return Some(Self { command, scope, is_own: true, sees_answers: true });
        }
        let seen = Some(visible_targets(registry, caller, whole)).filter(|it| !it.is_empty())?;
        let mut command = Command::clone(whole);
        // A reason is free text, which can name any of the command's sites.
        command.reason.take_if(|_| seen != whole.targets);
        (command.key, command.groups) = (None, Vec::new());
        let Oversight { holds, later_disconnections, providers, .. } = &mut command.oversight;
        holds.iter_mut().for_each(|hold| *hold = hold.without_counts());
        later_disconnections.clear();
        providers.retain(|_| seen == whole.targets);
        let excluded = command.excluded.iter_mut().map(|(_, meters)| meters);
        let trial = command.campaign.as_mut().map(|plan| &mut plan.trial);
        for meters in excluded.chain(trial).chain([&mut command.sample, &mut command.targets]) {
            *meters &= &seen;
        }
        command.excluded.retain(|(_, meters)| !meters.is_empty());
        let sees_answers = registry.may_send(caller.scope, &whole.instruction, &seen) == seen;
        Some(Self { command: Arc::new(command), scope: caller.scope, is_own: false, sees_answers })
    }

    pub(crate) fn targets(&self) -> &MeterSet {
        &self.command.targets
    }

    pub(crate) fn progress(&self, whole: Progress) -> Progress {
        if self.is_own {
            whole
        } else {
            whole.restricted(self.targets(), whole.broadcasts.keys().copied())
        }
    }

    /// `progress` has been through [`Sight::progress`].
    pub(crate) fn view(
        &self,
        registry: &Registry,
        caller: &Caller,
        progress: &Progress,
    ) -> CommandView {
        let mut view = command_view(registry, &self.command, progress);
        name_groups(registry, caller, &mut view);
        view.withheld = !self.is_own && is_private(&self.command.instruction);
        view
    }

    pub(crate) fn delivery(
        &self,
        registry: &Registry,
        meter: MeterId,
        mut view: DeliveryView,
    ) -> DeliveryView {
        let Some(party) = self.scope.party() else { return view };
        let site = registry.meter(meter).facts.at(self.command.accepted).site;
        // A backdated transfer has made it the next customer's.
        let then = registry.site(site).facts.at(view.delivery.done.unwrap_or(self.command.due));
        let is_forfeit = then.counted_roles().include(party) && !then.roles.include(party);
        view.delivery.finding.take_if(|finding| match **finding {
            _ if is_forfeit => true,
            Finding::Han(HanFinding::Tunnel { .. }) => !self.is_own,
            Finding::Han(_) => !self.sees_answers,
            _ => false,
        });
        if let Some(Finding::Han(HanFinding::Status(report))) = view.delivery.finding.as_deref_mut()
        {
            let own = party.participant.as_str();
            report.messages.retain(|it| it.sender.as_str().eq_ignore_ascii_case(own));
            if !registry.may_at(self.scope, Function::HanTariff, site, self.command.accepted) {
                (report.tariff, report.price, report.peak_prices) = Default::default();
                report.future_changes.retain(|it| !matches!(it.1, FutureChange::Tariff(_)));
            }
        }
        view
    }
}

/// Gives the groups the names that the caller knows them by.
pub(crate) fn name_groups(registry: &Registry, caller: &Caller, view: &mut CommandView) {
    let groups = view.command.groups.iter();
    view.groups = groups.filter_map(|id| registry.group(*id).name_for(caller.scope)).collect();
}

/// Whether it holds a participant's prices, or what it has to say to its customer or a device.
pub(crate) fn is_private(instruction: &Instruction) -> bool {
    use HanInstruction::{Message, PeakPrice, SetTariff, Tunnel};
    matches!(instruction, Instruction::Han(han)
        if matches!(**han, Message(_) | SetTariff { .. } | PeakPrice(_) | Tunnel { .. }))
}

impl Headend {
    /// Refuses all but the operator and the participant that sent the command.
    pub(crate) fn require_own(&self, caller: &Caller, id: CommandId) -> Result<()> {
        if !caller.scope.is_fleet() {
            let command = self.any_command(id)?.ok_or_else(|| not_found(id))?;
            let sight = Sight::of(&self.registry.read(), caller, &command);
            if !sight.ok_or_else(|| not_found(id))?.is_own {
                return Err(Error::Denied(format!(
                    "{caller} may not change command {id}: only the participant that sent it may."
                )));
            }
        }
        require_writer(caller)
    }

    pub(crate) fn sees_command(&self, caller: &Caller, id: CommandId) -> Result<bool> {
        if caller.scope.is_fleet() {
            return Ok(true);
        }
        let sees = |command| Sight::of(&self.registry.read(), caller, &command).is_some();
        Ok(self.any_command(id)?.is_some_and(sees))
    }

    pub(crate) fn any_command(&self, id: CommandId) -> Result<Option<Arc<Command>>> {
        match self.live_command(id) {
            Some(command) => Ok(Some(Arc::clone(command))),
            None => stored_command(&*self.store, id),
        }
    }
}
