//! The meters by who holds each role at their sites.

use rustc_hash::FxHashMap;

use crate::{MeterId, MeterSet, Participant, Party, Role, Roles};

impl Roles {
    /// `None` too for the roles that are not held site by site.
    pub const fn holder(&self, role: Role) -> Option<Participant> {
        match role {
            Role::Frmp => self.frmp,
            Role::Lnsp => self.lnsp,
            Role::Mdp => self.mdp,
            Role::Mp => self.mp,
            Role::Mc => self.mc,
            Role::Aemo | Role::ThirdParty => None,
        }
    }

    /// AEMO holds its role at every NMI.
    pub fn include(&self, party: Party) -> bool {
        party.role == Role::Aemo || self.holder(party.role) == Some(party.participant)
    }
}

/// Removed meters are in none of its sets.
#[derive(Debug, Default)]
pub(crate) struct Holders {
    pub(super) by_party: FxHashMap<Party, MeterSet>,
    /// Those whose facts, or whose site's, have ever changed. The others' past is their present.
    pub(super) with_past: MeterSet,
}

impl Holders {
    pub(crate) fn index(
        &mut self,
        (meter, has_past): (MeterId, bool),
        roles: &Roles,
        edit: fn(&mut MeterSet, u32) -> bool,
    ) {
        for &role in Role::ALL {
            if let Some(participant) = roles.holder(role) {
                edit(self.by_party.entry(Party { participant, role }).or_default(), meter.0);
            }
        }
        if has_past {
            edit(&mut self.with_past, meter.0);
        }
    }

    pub(crate) fn sets(&mut self) -> impl Iterator<Item = &mut MeterSet> {
        self.by_party.values_mut()
    }
}
