//! Who is asking, and for whom.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::{Name, Participant, words::words};

words! {
    /// What a participant is to an NMI.
    Role, "a role" {
        /// The retailer.
        Frmp = "frmp",
        /// The network.
        Lnsp = "lnsp",
        /// The Metering Data Provider.
        Mdp = "mdp",
        /// The Metering Provider.
        Mp = "mp",
        /// The Metering Coordinator.
        Mc = "mc",
        /// The market operator, which has this role at every NMI.
        Aemo = "aemo",
        /// It has no role at any NMI, and only what it is granted.
        ThirdParty = "third-party",
    }
}

/// A participant, acting in one of its roles.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Party {
    pub participant: Participant,
    pub role: Role,
}

/// The sites that a caller may see and act on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Scope {
    /// Every site, and the head-end's own affairs.
    Fleet,
    /// The sites where it has its role or a grant, for those dates.
    Party(Party),
}

impl Scope {
    /// `None` for the head-end's operator.
    pub const fn party(self) -> Option<Party> {
        match self {
            Self::Fleet => None,
            Self::Party(party) => Some(party),
        }
    }

    pub const fn is_fleet(&self) -> bool {
        matches!(self, Self::Fleet)
    }
}

/// Someone who has shown a token, or the head-end itself.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Caller {
    /// The person or system. Several tokens can have one name.
    pub name: Name,
    pub scope: Scope,
    /// Only a person can approve.
    pub is_person: bool,
    pub read_only: bool,
}

impl Caller {
    pub const fn person(name: Name, scope: Scope) -> Self {
        Self { name, scope, is_person: true, read_only: false }
    }

    pub const fn system(name: Name, scope: Scope) -> Self {
        Self { name, scope, is_person: false, read_only: false }
    }

    /// `None` for the head-end's operator.
    pub const fn party(&self) -> Option<Party> {
        self.scope.party()
    }

    /// Whose caps and commands are the caller's. `None` for the head-end's operator.
    pub fn participant(&self) -> Option<Participant> {
        self.party().map(|party| party.participant)
    }

    pub fn role(&self) -> Option<Role> {
        self.party().map(|party| party.role)
    }

    /// Its idempotency keys are its own, whichever of its tokens it shows.
    pub fn key_space(&self) -> String {
        match self.participant() {
            None => self.name.to_string(),
            Some(participant) => format!("{} {participant}", self.name),
        }
    }

    /// By name alone, since one person can hold tokens of several participants.
    pub fn is_same_person(&self, other: &Self) -> bool {
        self.name.as_str().eq_ignore_ascii_case(other.name.as_str())
    }
}

/// Such as `admin`, or `kim (RETAIL1, frmp)`.
impl fmt::Display for Caller {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.party() {
            None => self.name.fmt(f),
            Some(Party { participant, role }) => write!(f, "{} ({participant}, {role})", self.name),
        }
    }
}
