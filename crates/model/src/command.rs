//! A caller's request, and the command that it becomes.

use serde::{Deserialize, Serialize};

use crate::{
    Ability, Approval, Authority, Caller, CampaignOptions, CampaignPlan, CommandId, Digest,
    Exclusion, GroupId, GroupName, Hold, IdempotencyKey, Instruction, LaterDisconnection, Level,
    Meter, MeterId, MeterSet, Nmi, Participant, PreviewDigest, Reason, Role, Serial, SiteFacts,
    Span, Timestamp, words::words,
};

words! {
    /// 7.20.1 b. The highest sorts first.
    Priority, "a priority" {
        High = "high",
        Normal = "normal",
        Low = "low",
    }
}

/// A set of meters, as a caller names it.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Target {
    pub nmis: Vec<Nmi>,
    pub serials: Vec<Serial>,
    pub groups: Vec<GroupName>,
    /// Keep only the members of this group.
    pub within: Option<GroupName>,
}

impl Target {
    pub fn is_empty(&self) -> bool {
        self.nmis.is_empty() && self.serials.is_empty() && self.groups.is_empty()
    }
}

/// What a caller asks for. `None` takes the default.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct CommandRequest {
    pub instruction: Instruction,
    pub target: Target,
    pub priority: Option<Priority>,
    pub due: Option<Timestamp>,
    /// From the due time until it expires.
    pub lifetime: Option<Span>,
    pub key: Option<IdempotencyKey>,
    pub reason: Option<Reason>,
    pub dry_run: bool,
    /// For an upgrade.
    pub campaign: Option<CampaignOptions>,
    /// A disconnection that only its sender's participant, or the MC, may undo.
    pub for_safety: bool,
    /// For one life-support site, with a reason. It waits for a second person.
    pub despite_life_support: bool,
    /// It is refused unless it reaches just the meters of the dry run that gave this.
    pub previewed: Option<PreviewDigest>,
}

impl CommandRequest {
    /// A request with every default.
    pub fn new(instruction: Instruction, target: Target) -> Self {
        Self {
            instruction,
            target,
            priority: None,
            due: None,
            lifetime: None,
            key: None,
            reason: None,
            dry_run: false,
            campaign: None,
            for_safety: false,
            despite_life_support: false,
            previewed: None,
        }
    }

    /// A restoration, or a network's emergency command: no rate limit or share refuses it.
    pub fn is_urgent(&self, sender: &Caller) -> bool {
        is_urgent(&self.instruction, self.for_safety, sender)
    }
}

/// Arming and monitoring count as opening supply, but they are also how sites are reconnected.
fn is_urgent(instruction: &Instruction, for_safety: bool, sender: &Caller) -> bool {
    let emergency = for_safety
        || matches!(instruction, Instruction::StartEmergencyLimit { .. })
        || (instruction.sheds_load() && instruction.can_broadcast());
    instruction.restores()
        || instruction.reconnects()
        || (emergency && sender.role() == Some(Role::Lnsp))
}

/// What the safeguards made of a command when it was accepted.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Oversight {
    /// It is not sent until each has its approval.
    pub holds: Vec<Hold>,
    pub for_safety: bool,
    /// It goes at normal priority, since its participant had used its share of high.
    pub lowered: bool,
    /// For a reconnection: the first few.
    pub later_disconnections: Vec<LaterDisconnection>,
    /// For a change of settings: the Metering Providers of its sites, who implement it (7.2 of
    /// the rule change). `None` stands for sites that have none.
    pub providers: Vec<Option<Participant>>,
    /// A provider's read in bulk, by a schedule or a retry. It is no special read for the levels.
    pub in_bulk: bool,
}

/// Who made a command.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Origin {
    Caller,
    /// The head-end, to terminate this emergency limit or override.
    EndOf(CommandId),
    /// The head-end, because this reconnection or terminate never arrived.
    Again(CommandId),
    /// The head-end, to give this change of settings to meters that were installed since (7.15).
    Commissioning(CommandId),
    /// The head-end, to give a new meter what the one before it had: by this command, if by one.
    Exchange(Option<CommandId>),
    /// The head-end, because a site was flagged for life support or changed hands.
    SiteChange,
}

impl Origin {
    /// The command that the head-end made this one for.
    pub const fn command(self) -> Option<CommandId> {
        match self {
            Self::EndOf(id) | Self::Again(id) | Self::Commissioning(id) => Some(id),
            Self::Exchange(id) => id,
            Self::Caller | Self::SiteChange => None,
        }
    }
}

/// An accepted command. It never changes: [`crate::Progress`] holds what became of it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Command {
    pub id: CommandId,
    pub sender: Caller,
    pub instruction: Instruction,
    pub priority: Priority,
    pub accepted: Timestamp,
    /// Never before `accepted`. An approval does not move it (promise 4).
    pub due: Timestamp,
    pub expires: Timestamp,
    /// The groups that a broadcast of it would name.
    pub groups: Vec<GroupId>,
    /// Every meter that it is addressed to, the excluded ones too.
    pub targets: MeterSet,
    /// Those that were excluded at acceptance.
    pub excluded: Vec<(Exclusion, MeterSet)>,
    /// Its key, and a digest of the request that came with the key.
    pub key: Option<(IdempotencyKey, Digest)>,
    pub reason: Option<Reason>,
    pub origin: Origin,
    /// Those that are asked first whether they heard its broadcasts.
    pub sample: MeterSet,
    pub campaign: Option<Box<CampaignPlan>>,
    /// It is for only some members of its groups.
    pub narrowed: bool,
    /// For an override or its end: the targets that have no timer of their own.
    pub untimed: MeterSet,
    pub oversight: Oversight,
}

impl Command {
    /// The head-end's own commands count toward none.
    pub fn level(&self) -> Option<Level> {
        let is_judged = self.origin == Origin::Caller && !self.oversight.in_bulk;
        self.instruction.level(!self.groups.is_empty()).filter(|_| is_judged)
    }

    /// The terminate of an emergency limit, or of an override at meters with no timer, is the
    /// journal's next entry.
    pub fn terminate(&self) -> Option<CommandId> {
        let ends = self.instruction.terminate().is_some_and(|it| self.is_needed_as_end(&it));
        (ends && self.id.0 != 0).then_some(CommandId(self.id.0 + 1))
    }

    /// Whether it ends something that would have no end without it.
    pub fn is_terminate(&self) -> bool {
        self.is_needed_as_end(&self.instruction)
    }

    fn is_needed_as_end(&self, instruction: &Instruction) -> bool {
        match instruction {
            Instruction::EndEmergencyLimit => true,
            Instruction::EndOverride { .. } => !self.untimed.is_empty(),
            _ => false,
        }
    }

    /// See [`CommandRequest::is_urgent`].
    pub fn is_urgent(&self) -> bool {
        is_urgent(&self.instruction, self.oversight.for_safety, &self.sender)
    }

    /// Whether the stop switch stops it. A new meter still gets its load-control programme.
    pub fn is_stoppable(&self) -> bool {
        let own_settings = self.origin != Origin::Caller && !self.instruction.can_broadcast();
        self.instruction.can_cut_supply() || (self.instruction.sheds_load() && !own_settings)
    }

    /// The approvals that it still lacks.
    pub fn awaits(&self, approvals: &[Approval]) -> Vec<Authority> {
        let needs = self.oversight.holds.iter().map(|hold| hold.needs());
        let mut lacking =
            Vec::from_iter(needs.filter(|it| approvals.iter().all(|given| given.authority != *it)));
        lacking.dedup();
        lacking
    }

    /// When its levels' clocks start. `None` while it is held. A review after a restore does not
    /// start them again: like time while the server was down, it counts.
    pub fn starts(&self, approvals: &[Approval]) -> Option<Timestamp> {
        let first = approvals.iter().filter(|it| it.authority != Authority::Review);
        let approved = first.map(|it| it.time).fold(self.due, Timestamp::max);
        self.awaits(approvals).is_empty().then_some(approved)
    }

    /// Why this meter is left out, if it is.
    pub fn exclusion(&self, (id, meter): (MeterId, &Meter), site: &SiteFacts) -> Option<Exclusion> {
        let spec = &meter.facts.now().spec;
        // Its model has changed since, so nothing would end the override.
        let is_endless = matches!(self.instruction, Instruction::StartOverride { .. })
            && !spec.can(Ability::OverrideTimer)
            && !self.untimed.contains(id.0);
        let despite = self.oversight.holds.contains(&Hold::LifeSupport);
        let why = self.instruction.exclusion(self.due, meter, site);
        why.filter(|why| !(despite && *why == Exclusion::LifeSupport))
            .or(is_endless.then_some(Exclusion::NotByModel))
    }

    pub fn goes_by_broadcast(&self) -> bool {
        self.instruction.can_broadcast() && !self.groups.is_empty()
    }

    /// The targets that were not excluded at acceptance.
    pub fn included(&self) -> MeterSet {
        self.excluded.iter().fold(self.targets.clone(), |rest, (_, excluded)| rest - excluded)
    }
}
