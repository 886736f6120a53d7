//! The words of an entry, fixed when it is written.

use serde::{Deserialize, Serialize};

use super::{ChainHash, Head, Statement};
use crate::{
    Caller, Change, Command, Entry, MeterId, Nmi, Reason, Registry, Sequence, Timestamp,
    words::words,
};

/// An entry names this many NMIs itself. The rest are resolved from its meters.
pub const MAX_NAMED: usize = 100;
/// A command can name any number of groups.
const MAX_NAMED_GROUPS: usize = 10;

words! {
    /// The head-end's answer. What meters then made of a command is in its deliveries.
    Outcome, "an outcome" {
        Done = "done",
        Held = "held",
        Refused = "refused",
    }
}

/// They are stored, so that a later release can word things otherwise and old hashes still hold.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Account {
    pub action: String,
    pub outcome: Outcome,
    pub description: String,
    /// The call's, where the change has none of its own.
    pub reason: Option<Reason>,
    /// Why a command was held.
    pub hold: String,
    /// Those of its first meters.
    pub nmis: Vec<Nmi>,
    pub previous: ChainHash,
    pub hash: ChainHash,
}

impl Account {
    /// Not yet in a chain.
    pub fn of(change: &Change) -> Self {
        Self {
            action: change.action().to_owned(),
            outcome: change.outcome(),
            description: change.to_string(),
            reason: None,
            hold: String::new(),
            nmis: Vec::new(),
            previous: ChainHash::default(),
            hash: ChainHash::default(),
        }
    }
}

impl Entry {
    /// The entry that follows `head`.
    pub fn after(
        head: Head,
        (time, caller): (Timestamp, Caller),
        change: Change,
        reason: Option<&Reason>,
        registry: &Registry,
    ) -> Self {
        let mut account = Account { previous: head.hash, ..Account::of(&change) };
        account.reason = reason.filter(|_| change.reason().is_none()).cloned();
        let meters = change.meters();
        let meters = meters.iter().flat_map(|meters| meters.iter()).map(MeterId);
        let removed = change.serial().and_then(|serial| registry.find_meter(serial));
        let at_meters = meters.chain(removed).map(|meter| registry.site_of(meter, time).nmi);
        for nmi in change.nmis().iter().copied().chain(at_meters).take(MAX_NAMED) {
            if !account.nmis.contains(&nmi) {
                account.nmis.push(nmi);
            }
        }
        if let Change::CommandAccepted(command) = &change {
            describe(command, registry, &mut account.description);
            let holds = command.oversight.holds.iter().map(ToString::to_string);
            account.hold = Vec::from_iter(holds).join("; ");
        }
        let sequence = Sequence(head.sequence.0 + 1);
        let mut entry = Self { sequence, time, caller, change, account };
        entry.account.hash = Statement::of(&entry).digest();
        entry
    }

    pub fn head(&self) -> Head {
        Head { sequence: self.sequence, hash: self.account.hash }
    }

    pub fn reason(&self) -> Option<&Reason> {
        self.change.reason().or(self.account.reason.as_ref())
    }
}

/// Adds the groups that it names, and what the head-end made it for.
fn describe(command: &Command, registry: &Registry, description: &mut String) {
    for (index, group) in command.groups.iter().take(MAX_NAMED_GROUPS).enumerate() {
        description.push_str(if index == 0 { " in " } else { ", " });
        description.push_str(registry.group(*group).name.as_str());
    }
    if command.groups.len() > MAX_NAMED_GROUPS {
        *description += &format!(" and {} more groups", command.groups.len() - MAX_NAMED_GROUPS);
    }
    if let Some(origin) = command.origin.command() {
        *description += &format!(", for command {origin}");
    }
}
