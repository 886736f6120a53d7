//! Holds callers to the table of rights, and says why when it refuses.

use std::sync::Arc;

use smms_model::{
    Caller, Command, CommandId, Function, FunctionKind, Instruction, MeterId, MeterSet, Name,
    Registry, Role, SiteId, Target, Timestamp, han::HanInstruction,
};

use crate::{
    Error,
    access::require_writer,
    error::{Result, invalid},
    targets,
};

/// Refuses a caller that may not use the function now at a site that it knows of. A read-only
/// token may use only those that are data.
pub(crate) fn require(
    registry: &Registry,
    caller: &Caller,
    function: Function,
    site: SiteId,
) -> Result<()> {
    if function.kind() != FunctionKind::Data {
        require_writer(caller)?;
    }
    if registry.may(caller.scope, function, site) {
        return Ok(());
    }
    Err(refusal(registry, caller, function, site))
}

/// For a function that is not held site by site, such as allocating NMIs.
pub(crate) fn require_role(caller: &Caller, function: Function) -> Result<()> {
    if function.kind() != FunctionKind::Data {
        require_writer(caller)?;
    }
    if caller.role().is_none_or(|role| function.is_default_for(role)) {
        return Ok(());
    }
    Err(Error::Denied(format!("{caller} may not use {function}: it is for {}.", holders(function))))
}

pub(crate) fn refusal(
    registry: &Registry,
    caller: &Caller,
    function: Function,
    site: SiteId,
) -> Error {
    let (nmi, roles) = (registry.site(site).nmi, &registry.site(site).facts.now().roles);
    let was_holder = registry.tenures(caller.scope, site).next().is_some();
    let why = match caller.party() {
        Some(party) if roles.include(party) && function.is_default_for(party.role) => {
            format!("the site's MC has taken it from the {} role", party.role)
        }
        Some(party)
            if roles.include(party)
                && (function.why_fixed().is_some() || party.role == Role::Aemo) =>
        {
            format!("it is for {}", holders(function))
        }
        Some(party) if roles.include(party) => {
            format!("it is for {}, unless the site's MC says otherwise", holders(function))
        }
        Some(party) if was_holder => format!("it is no longer the site's {}", party.role),
        _ => "it has no grant of that from the site's MC".to_owned(),
    };
    Error::Denied(format!("{caller} may not use {function} at NMI {nmi}: {why}."))
}

fn holders(function: Function) -> String {
    let roles = Vec::from_iter(function.default_roles().iter().copied().map(Role::word));
    format!("the {}", roles.join(" or "))
}

/// The meters of `target` at which the caller may use all the functions. One that it names
/// and may not use so is refused. A group is narrowed, and refused if that leaves nothing.
pub(crate) fn meters_for(
    registry: &Registry,
    caller: &Caller,
    functions: &[Function],
    target: &Target,
) -> Result<MeterSet> {
    require_writer(caller)?;
    narrowed(registry, caller, functions, targets::resolve(registry, caller, target)?)
}

/// The same, of meters that are `named` and all that are `left`.
pub(crate) fn narrowed(
    registry: &Registry,
    caller: &Caller,
    functions: &[Function],
    (named, mut left): (MeterSet, MeterSet),
) -> Result<MeterSet> {
    for &function in functions.iter().filter(|_| !caller.scope.is_fleet()) {
        let allowed = registry.permitted(caller.scope, function, &left);
        let barred = if allowed.is_empty() { left.min() } else { (&named - &allowed).min() };
        if let Some(meter) = barred.map(MeterId) {
            return Err(targets::refusal_at(registry, caller, function, meter));
        }
        left = allowed;
    }
    Ok(left)
}

/// Whether the command is the caller's own participant's. The operator's are all.
pub(crate) fn is_own(caller: &Caller, command: &Command) -> bool {
    caller.scope.is_fleet() || caller.participant() == command.sender.participant()
}

/// The targets at which the caller sees the command: all of its own, and another's where it could
/// have sent it or may see others' commands, both when it was accepted and now.
pub(crate) fn visible_targets(registry: &Registry, caller: &Caller, command: &Command) -> MeterSet {
    if is_own(caller, command) {
        return command.targets.clone();
    }
    let with = |meters: &MeterSet, function| {
        registry.permitted_since(caller.scope, function, meters, command.accepted)
    };
    let functions = command.instruction.functions().into_iter();
    let mut seen = functions.fold(command.targets.clone(), |left, it| with(&left, it));
    seen |= with(&command.targets, Function::OthersCommands);
    if command.instruction.is_metrology() {
        seen |= with(&command.targets, Function::AuthoriseMetrology);
    }
    seen
}

/// The instruction as it is sent. A participant's message goes into its own mailbox.
pub(crate) fn stamped(
    caller: &Caller,
    instruction: &Instruction,
    id: CommandId,
) -> Result<Instruction> {
    let Instruction::Han(han) = instruction else { return Ok(instruction.clone()) };
    let own: Option<Name> = caller.participant().map(|it| it.as_str().parse()).transpose()?;
    let mut han = HanInstruction::clone(han);
    if let (HanInstruction::Message(message), Some(own)) = (&mut han, own) {
        let named = message.sender.replace(own.clone());
        if let Some(other) = named.filter(|it| !it.as_str().eq_ignore_ascii_case(own.as_str())) {
            return Err(Error::Denied(format!(
                "{caller} may not send a message as {other}. Leave the sender out, or give {own}."
            )));
        }
    }
    Ok(Instruction::Han(Arc::new(han.stamped(id, &caller.name))))
}

/// Keeps a command that rests on a grant within the grant's period. A restoration that is due
/// in time may go on after it, for the customer's sake.
pub(crate) fn keep_within_grant(registry: &Registry, command: &mut Command) -> Result<()> {
    let Some(party) = command.sender.party() else { return Ok(()) };
    let until = |it| registry.granted_until(command.sender.scope, it, &command.targets);
    let Some(end) = command.instruction.functions().into_iter().filter_map(until).min() else {
        return Ok(());
    };
    let starts = command.due.max(effective(&command.instruction).unwrap_or(command.due));
    if starts >= end {
        let who = party.participant;
        return invalid("due_time", format!("The grant to {who} ends at {end}, before {starts}."));
    }
    if !command.instruction.restores() {
        command.expires = command.expires.min(end);
    }
    Ok(())
}

/// When a meter that holds the instruction starts to act on it, if that is not on arrival.
fn effective(instruction: &Instruction) -> Option<Timestamp> {
    match instruction {
        Instruction::Configure(change) => change.effective(),
        Instruction::Han(han) => match &**han {
            HanInstruction::SetLocalTime { effective, .. }
            | HanInstruction::SetSchedule { effective, .. }
            | HanInstruction::SetTariff { effective, .. } => *effective,
            HanInstruction::Message(message) => message.effective,
            HanInstruction::PeakPrice(peak) => peak.start,
            _ => None,
        },
        _ => None,
    }
}
