//! What a Metering Coordinator changes of the table, at the sites where it is the MC.

use std::collections::BTreeMap;

pub use roaring::RoaringBitmap as SiteSet;
use serde::{Deserialize, Serialize};

use crate::{Function, Invalid, Name, Nmi, Participant, Party, Role, Sequence, SiteId, Timestamp};

/// The place in the journal of the entry that made a rule.
pub type RuleId = Sequence;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Rule {
    pub id: RuleId,
    /// It applies at a site only while this participant is the MC there.
    pub mc: Participant,
    /// `None` for all of the MC's sites, those that it gains later too.
    pub sites: Option<SiteSet>,
    pub function: Function,
    pub effect: Effect,
    pub made: Timestamp,
    pub by: Name,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Effect {
    /// For whoever holds the role. Of two that cover a site, the later stands.
    Role { role: Role, allowed: bool },
    /// For any token of the participant. It reaches the data of this period, while it lasts.
    Grant { to: Participant, from: Timestamp, until: Timestamp },
}

/// What an MC asks for.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct RuleRequest {
    /// `None` for the caller.
    pub mc: Option<Participant>,
    /// Empty for all its sites.
    pub nmis: Vec<Nmi>,
    pub function: Function,
    /// A grant from [`Timestamp::MIN`] starts now.
    pub effect: Effect,
}

/// A rule, with the sites that it names and still applies at.
#[derive(Clone, Debug, PartialEq)]
pub struct RuleView {
    pub rule: Rule,
    /// The first few.
    pub nmis: Vec<Nmi>,
    pub nmi_count: u64,
}

/// A row of the table.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct RightView {
    pub function: Function,
    pub roles: Vec<Role>,
    pub grantees: Vec<Participant>,
}

impl Effect {
    /// Refuses what no MC may do, wherever it is the MC.
    pub fn check(self, function: Function) -> Result<(), Invalid> {
        let refuse = |cause: String| Err(Invalid::new(cause));
        if let Self::Role { role, allowed: false } = self
            && let Some(why) = function.why_kept_by(role)
        {
            return refuse(format!("The {role} role cannot lose {function}: {why}."));
        }
        match (self, function.why_fixed()) {
            (_, Some(why)) => refuse(format!("No MC can change who has {function}: {why}.")),
            (Self::Role { role: Role::Aemo, .. }, _) => {
                refuse("No MC can change AEMO's rights.".into())
            }
            (Self::Role { role: Role::ThirdParty, .. }, _) => {
                refuse("A third party holds no role at a site. Give it a grant.".into())
            }
            _ => Ok(()),
        }
    }
}

impl Rule {
    pub fn covers(&self, site: SiteId) -> bool {
        self.sites.as_ref().is_none_or(|sites| sites.contains(site.0))
    }

    /// The end of a grant.
    pub const fn ends(&self) -> Option<Timestamp> {
        match self.effect {
            Effect::Role { .. } => None,
            Effect::Grant { until, .. } => Some(until),
        }
    }

    /// The period, if it is a grant to this party.
    pub(super) fn period_for(&self, party: Party) -> Option<std::ops::Range<Timestamp>> {
        match self.effect {
            Effect::Grant { to, from, until } if to == party.participant => Some(from..until),
            _ => None,
        }
    }

    /// What it says of the role, if anything.
    pub(super) fn word_on(&self, of: Role) -> Option<bool> {
        match self.effect {
            Effect::Role { role, allowed } if role == of => Some(allowed),
            _ => None,
        }
    }
}

/// Such as `MC1 denies disconnect to the frmp at 2 sites`.
impl std::fmt::Display for Rule {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let Self { mc, function, .. } = self;
        match self.effect {
            Effect::Role { role, allowed } => {
                let verb = if allowed { "allows" } else { "denies" };
                write!(f, "{mc} {verb} {function} to the {role}")?;
            }
            Effect::Grant { to, from, until } => {
                write!(f, "{mc} grants {function} to {to} from {from} until {until}")?;
            }
        }
        match self.sites.as_ref().map(SiteSet::len) {
            None => f.write_str(" at all its sites"),
            Some(1) => f.write_str(" at 1 site"),
            Some(count) => write!(f, " at {count} sites"),
        }
    }
}

/// Every MC's rules.
#[derive(Debug, Default)]
pub(crate) struct Rights {
    pub(super) rules: BTreeMap<(Function, RuleId), Rule>,
    /// The time that says which grants are in force. The head-end moves it at each start and end.
    pub(super) as_of: Timestamp,
}

impl Rights {
    /// Oldest first.
    pub(super) fn on(&self, function: Function) -> impl DoubleEndedIterator<Item = &Rule> {
        let all = (function, Sequence(0))..=(function, Sequence(u64::MAX));
        self.rules.range(all).map(|(_, rule)| rule)
    }

    /// The party's grants that are in force and give it the function.
    pub(super) fn grants(&self, party: Party, function: Function) -> impl Iterator<Item = &Rule> {
        let in_force = move |rule: &&Rule| self.is_granted(rule, party);
        function.sources().flat_map(|source| self.on(source)).filter(in_force)
    }

    pub(super) fn is_granted(&self, rule: &Rule, party: Party) -> bool {
        rule.period_for(party).is_some_and(|period| period.contains(&self.as_of))
    }
}
