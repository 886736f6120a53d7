//! Turns a request into a command: its times, its targets, and those that are left out.

use std::collections::BTreeMap;

use smms_model::{
    Ability, Actuator, Caller, CampaignOptions, CampaignPlan, Command, CommandId, CommandRequest,
    Exclusion, GroupId, Instruction, MeterId, MeterSet, Origin, Oversight, Registry, Span,
    Timestamp, han::HanInstruction,
};

use crate::{
    entitlement,
    error::{Result, invalid},
    sample, targets,
};

/// 7.6.2.1.1 c and 7.9.2.1.1 c.
pub(crate) const MAX_OVERRIDE_GROUPS: usize = 6;
/// A time this far past means now. One further back is a mistake, such as the wrong zone.
const MAX_LATENESS: Span = Span::minutes(5);
const MAX_NOTICE: Span = Span::days(366);
const MIN_LIFETIME: Span = Span::seconds(1);
/// What an ESI answers can be kilobytes, and is kept with the command.
const MAX_HAN_QUESTION_TARGETS: u64 = 1000;
/// Enough to tell 90% from 95%, and asked in seconds.
const BROADCAST_SAMPLE: u64 = 400;
/// An upgrade of more meters than this starts with a trial wave.
const MAX_TARGETS_WITHOUT_TRIAL: u64 = 100;
/// Unless the caller says otherwise: enough to show a fault, and few enough to visit.
const DEFAULT_TRIAL_PERCENT: u64 = 1;
const LEAST_TRIAL: u64 = 10;
const LARGEST_TRIAL: u64 = 1000;
/// Twenty times what the level allows to fail (7.14.2.1.1), so that chance seldom halts one.
const DEFAULT_MAX_ERROR_PER_MILLE: u32 = 20;

/// A command's meters, and the groups that it can be broadcast to.
pub(crate) type Addressees = (MeterSet, Vec<GroupId>);

/// The command that a request asks for, but for its key. `to` stands in for its target.
pub(crate) fn draft(
    registry: &Registry,
    caller: &Caller,
    (request, to): (&CommandRequest, Option<Addressees>),
    (id, now): (CommandId, Timestamp),
) -> Result<Command> {
    let instruction = entitlement::stamped(caller, &request.instruction, id)?;
    let (due, expires) = times(request, now)?;
    instruction.check(due)?;
    let has_reason = request.reason.as_ref().is_some_and(|it| !it.as_str().trim().is_empty());
    if instruction == Instruction::ResetRegisters && !has_reason {
        return invalid("reason", "Say why the registers are reset. It is kept in the audit log.");
    }
    let (targets, groups) = to.map_or_else(|| addressees(registry, caller, request), Ok)?;
    let mut command = Command {
        priority: request.priority.unwrap_or(instruction.default_priority()),
        expires,
        reason: request.reason.clone(),
        narrowed: request.target.within.is_some(),
        ..plain(registry, (id, now, caller), (instruction, due), targets, groups)
    };
    entitlement::keep_within_grant(registry, &mut command)?;
    let none_fits = |(why, meters): &(Exclusion, MeterSet)| {
        *why == Exclusion::OutOfRange && command.included().is_empty() && !meters.is_empty()
    };
    if command.excluded.iter().any(none_fits) {
        let cause = "A limit is above what any of these meters takes: 99 kWh, or 25 kW for \
                     monitoring, times its CT ratio.";
        return invalid("instruction", cause);
    }
    command.campaign = campaign(&command, request.campaign)?.map(Box::new);
    Ok(command)
}

/// A command with every default, which leaves out the meters that cannot or must not do it.
pub(crate) fn plain(
    registry: &Registry,
    (id, now, sender): (CommandId, Timestamp, &Caller),
    (instruction, due): (Instruction, Timestamp),
    mut targets: MeterSet,
    groups: Vec<GroupId>,
) -> Command {
    targets.optimize();
    let mut excluded: BTreeMap<Exclusion, MeterSet> = BTreeMap::new();
    let mut untimed = MeterSet::new();
    let is_override = matches!(instruction.actuator(), Some(Actuator::Switch(_)));
    for alike in registry.alike(&targets) {
        let Some(meter) = alike.min().map(|id| registry.meter(MeterId(id))) else { continue };
        let site = registry.site(meter.facts.now().site).facts.now();
        if let Some(why) = instruction.exclusion(due, meter, site) {
            *excluded.entry(why).or_default() |= alike;
        } else if is_override && !meter.facts.now().spec.can(Ability::OverrideTimer) {
            untimed |= alike;
        }
    }
    let mut command = Command {
        id,
        sender: sender.clone(),
        priority: instruction.default_priority(),
        accepted: now,
        due,
        expires: due + instruction.default_lifetime(),
        instruction,
        groups,
        targets,
        excluded: excluded.into_iter().collect(),
        key: None,
        reason: None,
        origin: Origin::Caller,
        sample: MeterSet::new(),
        campaign: None,
        narrowed: false,
        untimed,
        oversight: Oversight::default(),
    };
    if command.goes_by_broadcast() {
        command.sample = sample::draw(&command.included(), BROADCAST_SAMPLE, (id, now));
    }
    command
}

fn addressees(
    registry: &Registry,
    caller: &Caller,
    request: &CommandRequest,
) -> Result<Addressees> {
    if request.target.is_empty() {
        return invalid("target", "Name at least one NMI, meter or group.");
    }
    let functions = request.instruction.functions();
    let targets = entitlement::meters_for(registry, caller, &functions, &request.target)?;
    if targets.is_empty() {
        return invalid("target", "No meter matches it.");
    }
    let groups = request.target.groups.iter().map(|name| targets::group(registry, caller, name));
    let mut groups = groups.collect::<Result<Vec<GroupId>>>()?;
    groups.sort_unstable();
    groups.dedup();
    let actuator = request.instruction.actuator();
    if matches!(actuator, Some(Actuator::Switch(_) | Actuator::HanSchedule(_)))
        && groups.len() > MAX_OVERRIDE_GROUPS
    {
        let cause =
            format!("An override names at most {MAX_OVERRIDE_GROUPS} groups (7.6.2.1.1 c).");
        return invalid("target.groups", cause);
    }
    if matches!(&request.instruction, Instruction::Han(han) if han.topic().is_some())
        && targets.len() > MAX_HAN_QUESTION_TARGETS
    {
        let (most, given) = (MAX_HAN_QUESTION_TARGETS, targets.len());
        return invalid("target", format!("One command asks at most {most} ESIs, not {given}."));
    }
    // A device is in one home, and a saved state holds one customer's messages.
    if let Instruction::Han(han) = &request.instruction
        && matches!(**han, HanInstruction::Join(_) | HanInstruction::Restore(_))
        && targets.len() > 1
    {
        let count = targets.len();
        return invalid("target", format!("It is for one meter, not {count}. Name its serial."));
    }
    Ok((targets, groups))
}

fn campaign(command: &Command, options: Option<CampaignOptions>) -> Result<Option<CampaignPlan>> {
    let included = command.included();
    let many = !command.groups.is_empty() || included.len() > MAX_TARGETS_WITHOUT_TRIAL;
    let options = match (&command.instruction, options) {
        (Instruction::Upgrade { .. }, _) if many || options.is_some() => {
            options.unwrap_or_default()
        }
        (_, Some(_)) => return invalid("campaign", "Only an upgrade can be a campaign."),
        _ => return Ok(None),
    };
    let max_error_per_mille = options.max_error_per_mille.unwrap_or(DEFAULT_MAX_ERROR_PER_MILLE);
    if max_error_per_mille > 1000 {
        return invalid("campaign.max_error_per_mille", "A share is at most 1000 thousandths.");
    }
    let count = options.trial_count.map_or(
        (included.len() * DEFAULT_TRIAL_PERCENT / 100).clamp(LEAST_TRIAL, LARGEST_TRIAL),
        u64::from,
    );
    let trial = sample::draw(&included, count, (command.id, command.accepted));
    Ok(Some(CampaignPlan { trial, max_error_per_mille }))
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
    let longest = request.instruction.longest_lifetime();
    if !(MIN_LIFETIME..=longest).contains(&lifetime) {
        let cause = format!("A command expires after {MIN_LIFETIME} to {longest}, not {lifetime}.");
        return invalid("expires_in", cause);
    }
    let due = asked.max(now);
    let pointless = request.instruction.ends(due).unwrap_or(Timestamp::MAX);
    Ok((due, pointless.min(due + lifetime)))
}
