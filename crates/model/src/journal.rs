//! The journal: every fleet-wide change in one order, which is also the audit log.

use std::{borrow::Cow, fmt, sync::Arc};

use serde::{Deserialize, Serialize};

use crate::{
    Allocation, Authority, Caller, Campaign, CampaignState, Command, CommandId, Component,
    GroupName, Instruction, Issued, MeterSet, Name, Nmi, NmiBlockChange, Provision, Reason, Rule,
    Safeguards, Sequence, Serial, SiteChange, SiteEdit, SiteList, Timestamp, Upkeep, Version,
    audit::{Account, Outcome, Refusal},
};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Entry {
    pub sequence: Sequence,
    pub time: Timestamp,
    pub caller: Caller,
    pub change: Change,
    pub account: Account,
}

/// A command's entry is its record. The others name records that were committed with them.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Change {
    CommandAccepted(Arc<Command>),
    Refused(Box<Refusal>),
    CommandCancelled(CommandId),
    FleetImported {
        added: MeterSet,
        updated: MeterSet,
    },
    MeterRemoved(Serial),
    RuleMade(SiteList, Arc<Rule>),
    RuleEnded(SiteList, Arc<Rule>),
    MeterExchanged {
        old: Serial,
        new: Serial,
        nmi: Nmi,
        time: Timestamp,
        /// Why load control may be lost, if it is.
        reason: Option<Reason>,
    },
    /// Exchanged meters that are no longer asked for their last days.
    MetersRetired(MeterSet),
    SitesCreated(SiteList, SiteEdit),
    SitesChanged(SiteList, SiteChange),
    SiteChangePlanned(SiteList, SiteChange),
    SiteChangeCancelled(SiteList, Sequence),
    /// Its day came, and the rules did not allow it.
    SiteChangeRefused(SiteList, Sequence, String),
    LifeSupportFlagged(SiteList),
    LifeSupportCleared(SiteList, Reason),
    GroupCreated {
        group: GroupName,
        members: MeterSet,
    },
    MembersAdded {
        group: GroupName,
        members: MeterSet,
    },
    MembersRemoved {
        group: GroupName,
        members: MeterSet,
    },
    CredentialIssued(Arc<Issued>),
    CredentialWithdrawn(Arc<Issued>),
    SignerAdded(Name),
    SignerRemoved(Name),
    ImageAdded(Component, Version),
    ImageRemoved(Component, Version),
    CampaignChanged(Campaign),
    Commissioned(MeterSet),
    ContractChanged,
    CommandApproved(CommandId, Authority),
    SafeguardsChanged(Safeguards),
    StopSwitched {
        on: bool,
        stopped: u64,
        reason: Option<Reason>,
    },
    EmergencyGroupApproved {
        group: GroupName,
        members: MeterSet,
    },
    EmergencyGroupWithdrawn(GroupName),
    NmisAllocated(Arc<Allocation>),
    NmiBlocksChanged(NmiBlockChange),
    Provision(Provision),
    Upkeep(Upkeep),
}

impl Entry {
    pub fn command(&self) -> Option<&Arc<Command>> {
        match &self.change {
            Change::CommandAccepted(command) => Some(command),
            _ => None,
        }
    }
}

/// What the audit log finds an entry by. The hash covers it, so an arm never changes.
impl Change {
    pub fn outcome(&self) -> Outcome {
        match self {
            Self::Refused(_) | Self::SiteChangeRefused(..) => Outcome::Refused,
            Self::CommandAccepted(command) if !command.oversight.holds.is_empty() => Outcome::Held,
            _ => Outcome::Done,
        }
    }

    pub fn meters(&self) -> Option<Cow<'_, MeterSet>> {
        Some(Cow::Borrowed(match self {
            Self::CommandAccepted(command) => &command.targets,
            Self::FleetImported { added, updated } => return Some(Cow::Owned(added | updated)),
            Self::GroupCreated { members, .. }
            | Self::MembersAdded { members, .. }
            | Self::MembersRemoved { members, .. }
            | Self::EmergencyGroupApproved { members, .. }
            | Self::MetersRetired(members)
            | Self::Provision(Provision::Revised { meters: members, .. })
            | Self::Upkeep(Upkeep { meters: members, .. })
            | Self::Commissioned(members) => members,
            _ => return None,
        }))
    }

    /// A meter that it names by its serial.
    pub fn serial(&self) -> Option<Serial> {
        match self {
            Self::MeterRemoved(serial) | Self::MeterExchanged { old: serial, .. } => Some(*serial),
            _ => None,
        }
    }

    /// The sites that it names other than by their meters.
    pub fn nmis(&self) -> Cow<'_, [Nmi]> {
        Cow::Borrowed(match self {
            Self::Refused(refusal) => &refusal.nmis,
            Self::SitesCreated(sites, _)
            | Self::SitesChanged(sites, _)
            | Self::SiteChangePlanned(sites, _)
            | Self::SiteChangeCancelled(sites, _)
            | Self::SiteChangeRefused(sites, ..)
            | Self::RuleMade(sites, _)
            | Self::RuleEnded(sites, _)
            | Self::LifeSupportFlagged(sites)
            | Self::Provision(Provision::Imported { sites, .. })
            | Self::LifeSupportCleared(sites, _) => &sites.0,
            Self::MeterExchanged { nmi, .. } => std::slice::from_ref(nmi),
            Self::NmisAllocated(allocation) => return allocation.nmis().collect(),
            _ => &[],
        })
    }

    pub fn instruction(&self) -> Option<&Instruction> {
        match self {
            Self::CommandAccepted(command) => Some(&command.instruction),
            Self::Refused(refusal) => refusal.instruction.as_ref(),
            _ => None,
        }
    }

    pub fn command_id(&self) -> Option<CommandId> {
        match self {
            Self::CommandAccepted(command) => Some(command.id),
            Self::CommandCancelled(id) | Self::CommandApproved(id, _) => Some(*id),
            Self::CampaignChanged(campaign) => Some(campaign.command),
            Self::Refused(refusal) => refusal.command,
            _ => None,
        }
    }

    /// Its own, if it has one. Otherwise its entry gets the call's.
    pub fn reason(&self) -> Option<&Reason> {
        match self {
            Self::CommandAccepted(command) => command.reason.as_ref(),
            Self::Refused(refusal) => refusal.reason.as_ref(),
            Self::MeterExchanged { reason, .. } => reason.as_ref(),
            Self::LifeSupportCleared(_, reason) => Some(reason),
            Self::StopSwitched { reason, .. } => reason.as_ref(),
            Self::Provision(Provision::Revised { note, .. }) => note.as_ref(),
            Self::NmisAllocated(allocation) => allocation.reason.as_ref(),
            _ => None,
        }
    }

    pub fn action(&self) -> &str {
        match self {
            Self::Refused(refusal) => &refusal.action,
            Self::CommandAccepted(_) => "send",
            Self::CommandCancelled(_) => "cancel",
            Self::FleetImported { .. } => "fleet-import",
            Self::MeterRemoved(_) => "fleet-remove",
            Self::RuleMade(..) => "rights",
            Self::RuleEnded(..) => "rights-end",
            Self::MeterExchanged { .. } => "fleet-exchange",
            Self::MetersRetired(_) => "fleet-retire",
            Self::SitesCreated(..) => "site-create",
            Self::SitesChanged(..) | Self::SiteChangeRefused(..) => "site-change",
            Self::SiteChangePlanned(..) => "site-plan",
            Self::SiteChangeCancelled(..) => "site-cancel",
            Self::LifeSupportFlagged(_) | Self::LifeSupportCleared(..) => "life-support",
            Self::GroupCreated { .. } => "group-create",
            Self::MembersAdded { .. } => "group-add",
            Self::MembersRemoved { .. } => "group-remove",
            Self::CredentialIssued(_) => "credential",
            Self::CredentialWithdrawn(_) => "credential-end",
            Self::SignerAdded(_) => "signer-add",
            Self::SignerRemoved(_) => "signer-remove",
            Self::ImageAdded(..) => "image-add",
            Self::ImageRemoved(..) => "image-remove",
            Self::CampaignChanged(_) => "campaign",
            Self::Commissioned(_) => "commission",
            Self::ContractChanged => "levels",
            Self::CommandApproved(..) => "approve",
            Self::SafeguardsChanged(_) => "safeguards",
            Self::StopSwitched { .. } => "stop",
            Self::EmergencyGroupApproved { .. } => "group-approve",
            Self::EmergencyGroupWithdrawn(_) => "group-withdraw",
            Self::NmisAllocated(_) => "nmi-allocate",
            Self::NmiBlocksChanged(_) => "nmi-blocks",
            Self::Provision(it) => it.action(),
            Self::Upkeep(it) => it.kind.word(),
        }
    }
}

impl fmt::Display for Change {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let count = |meters: &MeterSet| match meters.len() {
            1 => "1 meter".to_owned(),
            many => format!("{many} meters"),
        };
        match self {
            Self::CommandAccepted(command) => {
                write!(f, "{} to {}", command.instruction, count(&command.targets))
            }
            Self::Refused(refusal) => f.write_str(&refusal.asked),
            Self::CommandCancelled(command) => write!(f, "cancelled command {command}"),
            Self::FleetImported { added, updated } => {
                write!(f, "added {}, updated {}", count(added), count(updated))
            }
            Self::RuleMade(_, rule) => rule.fmt(f),
            Self::RuleEnded(_, rule) => write!(f, "ended rule {}: {rule}", rule.id),
            Self::SitesCreated(sites, edit) => write!(f, "created {sites}: {edit}"),
            Self::SitesChanged(sites, change) => write!(f, "changed {sites}: {change}"),
            Self::SiteChangePlanned(sites, change) => write!(f, "planned for {sites}: {change}"),
            Self::SiteChangeCancelled(sites, id) => write!(f, "cancelled change {id} at {sites}"),
            Self::SiteChangeRefused(sites, id, why) => {
                write!(f, "did not make change {id} at {sites}: {why}")
            }
            Self::LifeSupportFlagged(sites) => write!(f, "flagged life support at {sites}"),
            Self::LifeSupportCleared(sites, _) => write!(f, "cleared life support at {sites}"),
            Self::MeterExchanged { old, new, nmi, time, reason } => {
                write!(f, "exchanged meter {old} for {new} at NMI {nmi}, at {time}")?;
                f.write_str(if reason.is_some() { ", with load control lost" } else { "" })
            }
            Self::MetersRetired(meters) => {
                write!(f, "stopped asking {} after an exchange", count(meters))
            }
            Self::MeterRemoved(serial) => write!(f, "removed meter {serial}"),
            Self::GroupCreated { group, members } => {
                write!(f, "created {group} with {}", count(members))
            }
            Self::MembersAdded { group, members } => {
                write!(f, "added {} to {group}", count(members))
            }
            Self::MembersRemoved { group, members } => {
                write!(f, "removed {} from {group}", count(members))
            }
            Self::CredentialIssued(issued) => write!(f, "issued {issued}"),
            Self::CredentialWithdrawn(issued) => {
                write!(f, "{} {issued}", issued.state(issued.created))
            }
            Self::SignerAdded(name) => write!(f, "trusted signer {name}"),
            Self::SignerRemoved(name) => write!(f, "stopped trusting signer {name}"),
            Self::ImageAdded(component, version) => write!(f, "added {component} image {version}"),
            Self::ImageRemoved(component, version) => {
                write!(f, "removed {component} image {version}")
            }
            Self::CampaignChanged(Campaign { command, state, in_trial, .. }) => {
                let wave = match (state, in_trial) {
                    (CampaignState::Running, false) => " past its trial wave",
                    (_, true) => " in its trial wave",
                    _ => "",
                };
                write!(f, "campaign {command} is {state}{wave}")
            }
            Self::Commissioned(meters) => write!(f, "commissioned {}", count(meters)),
            Self::CommandApproved(command, authority) => {
                write!(f, "approved command {command} {}", authority.manner())
            }
            Self::SafeguardsChanged(safeguards) => write!(f, "set the safeguards: {safeguards}"),
            Self::StopSwitched { on: false, .. } => f.write_str("turned the stop switch off"),
            Self::StopSwitched { stopped, .. } => {
                write!(f, "turned the stop switch on, which stopped {stopped} commands under way")
            }
            Self::EmergencyGroupApproved { group, members } => {
                write!(f, "approved emergency limits on {} of {group}", count(members))
            }
            Self::EmergencyGroupWithdrawn(group) => {
                write!(f, "withdrew the approval of emergency limits on {group}")
            }
            Self::NmisAllocated(allocation) => allocation.fmt(f),
            Self::NmiBlocksChanged(change) => change.fmt(f),
            Self::Provision(it) => it.fmt(f),
            Self::Upkeep(it) => f.write_str(&it.what),
            Self::ContractChanged => f.write_str("changed the levels' thresholds"),
        }
    }
}
