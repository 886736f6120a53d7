//! A second person's approval, AEMO's authority and the review after a restore, for commands that are held.

use smms_engine::Directive;
use smms_model::{Approval, Authority, Caller, Change, Command, CommandId, MeterSet, Role};

use crate::{
    Error, Headend,
    access::{require_person, require_writer},
    commands::not_found,
    entitlement::visible_targets,
    error::Result,
};

impl Headend {
    /// Gives each approval that the command lacks and the caller can give. Approving again
    /// changes nothing.
    pub fn approve(&mut self, caller: &Caller, id: CommandId) -> Result<()> {
        require_writer(caller)?;
        let finished = || Error::NotNow(format!("Command {id} has finished. Send it again."));
        let Some(command) = self.live_command(id).cloned() else {
            let ended = self.queries().command(caller, id)?;
            if ended.approvals.iter().any(|it| it.by.is_same_person(caller)) {
                return Ok(());
            }
            return Err(finished());
        };
        if visible_targets(&self.registry.read(), caller, &command).is_empty() {
            return Err(not_found(id));
        }
        let given = self.approvals(id);
        let awaited = self.awaited(&command);
        // It stays live until its end is sealed.
        if !awaited.is_empty() && (self.waiting_for(id).is_empty() || self.is_being_cancelled(id)) {
            return Err(finished());
        }
        let (can, cannot): (Vec<_>, Vec<_>) = awaited
            .iter()
            .map(|it| self.may_approve(caller, &command, *it).map(|()| *it))
            .partition(Result::is_ok);
        if can.is_empty() {
            return match cannot.into_iter().next() {
                _ if given.iter().any(|it| it.by.is_same_person(caller)) => Ok(()),
                Some(refusal) => refusal.map(drop),
                None if given.is_empty() => {
                    Err(Error::NotNow(format!("Command {id} is not held.")))
                }
                None => Ok(()),
            };
        }
        self.check_stop(&command)?;
        // A review alone lets go of what had started before.
        let holds = command.awaits(&given);
        if !holds.is_empty() && holds.iter().all(|it| can.iter().flatten().any(|can| can == it)) {
            self.start(&command, command.due.max(self.now))?;
        }
        for authority in can.into_iter().flatten() {
            let approval = Approval { by: caller.clone(), time: self.now, authority };
            self.direct_all(&Directive::Approve(id, approval));
            self.journal(caller, Change::CommandApproved(id, authority));
        }
        Ok(())
    }

    pub(crate) fn approvals(&self, id: CommandId) -> Vec<Approval> {
        self.engines.iter().find_map(|engine| engine.approvals(id)).unwrap_or_default().to_vec()
    }

    pub(crate) fn awaits_review(&self, id: CommandId) -> bool {
        self.engines.iter().any(|engine| engine.awaits_review(id))
    }

    fn awaited(&self, command: &Command) -> Vec<Authority> {
        let review = self.awaits_review(command.id);
        let holds = command.awaits(&self.approvals(command.id)).into_iter();
        holds.chain(review.then_some(Authority::Review)).collect()
    }

    /// Whoever could approve a held command can also turn it down.
    pub(crate) fn may_decline(&self, caller: &Caller, command: &Command) -> bool {
        let awaited = self.awaited(command);
        !caller.read_only
            && awaited.into_iter().any(|it| self.may_approve(caller, command, it).is_ok())
    }

    fn may_approve(&self, caller: &Caller, command: &Command, authority: Authority) -> Result<()> {
        let id = command.id;
        let refuse = |cause: String| Err(Error::Denied(cause));
        require_person(caller)?;
        if authority != Authority::Review && caller.is_same_person(&command.sender) {
            return refuse(format!(
                "{} sent command {id}. Another person must approve it.",
                caller.name
            ));
        }
        match authority {
            Authority::Aemo if caller.role() != Some(Role::Aemo) => {
                refuse(format!("Command {id} alters metrology, which only AEMO can authorise."))
            }
            Authority::SecondPerson | Authority::Review if !self.could_send(caller, command) => {
                refuse(format!(
                    "Only someone who could send command {id} to all of its sites can approve it."
                ))
            }
            _ => Ok(()),
        }
    }

    fn could_send(&self, caller: &Caller, command: &Command) -> bool {
        let meters = self.waiting_for(command.id);
        self.registry.read().may_send(caller.scope, &command.instruction, &meters) == meters
    }

    /// A command's deliveries that have not ended.
    pub(crate) fn waiting_for(&self, id: CommandId) -> MeterSet {
        let parts = self.engines.iter().filter_map(|engine| engine.waiting_for(id));
        parts.fold(MeterSet::new(), |all, part| all | part)
    }
}
