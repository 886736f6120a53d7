//! All that an entry says, and the canonical form that is hashed.
//!
//! Old hashes must hold for ever. So a member's name and form never change, and a new member
//! must be empty for every entry that was written without it.

use std::{io::Write, sync::Arc};

use prost::Message;
use serde::{Deserialize, Serialize};
use smms_proto::v1;

use super::{ChainHash, MAX_NAMED};
use crate::{
    Change, Command, Entry, Instruction, MeterSet, Timestamp,
    han::{EsiState, HanInstruction, TunnelPayload},
    hex,
};

/// A value in the canonical form. One that is empty or 0 is left out.
trait Member {
    fn is_unset(&self) -> bool;
    fn write(&self, name: &str, into: &mut Vec<u8>);
}

impl Member for String {
    fn is_unset(&self) -> bool {
        self.is_empty()
    }

    fn write(&self, name: &str, into: &mut Vec<u8>) {
        // Writing to memory cannot fail.
        let _ = writeln!(into, "{name} {} {self}", self.len());
    }
}

impl Member for u64 {
    fn is_unset(&self) -> bool {
        *self == 0
    }

    fn write(&self, name: &str, into: &mut Vec<u8>) {
        self.to_string().write(name, into);
    }
}

impl Member for Vec<String> {
    fn is_unset(&self) -> bool {
        self.is_empty()
    }

    fn write(&self, name: &str, into: &mut Vec<u8>) {
        self.iter().for_each(|item| item.write(name, into));
    }
}

/// Defines the members once, so that none can be exported without being hashed.
macro_rules! statement {
    ($($(#[$meta:meta])* $name:ident: $type:ty,)+) => {
        /// An entry as it is exported. Its serde form is the JSON line, and is never stored.
        #[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
        #[serde(default, deny_unknown_fields)]
        pub struct Statement {
            $($(#[$meta])* #[serde(skip_serializing_if = "Member::is_unset")] pub $name: $type,)+
            /// Of the canonical form.
            #[serde(skip_serializing_if = "String::is_empty")]
            pub hash: String,
        }

        impl Statement {
            /// A line `NAME LENGTH VALUE` for each member but `hash`, in the order of their names.
            pub fn canonical(&self) -> Vec<u8> {
                let mut members = [$((stringify!($name), &self.$name as &dyn Member)),+];
                members.sort_unstable_by_key(|(name, _)| *name);
                let mut form = Vec::with_capacity(768);
                for (name, value) in members.into_iter().filter(|(_, value)| !value.is_unset()) {
                    value.write(name, &mut form);
                }
                form
            }
        }
    };
}

statement! {
    sequence: u64,
    create_time: String,
    /// Empty if nobody could be identified.
    caller: String,
    participant: String,
    role: String,
    /// Where an unauthenticated call came from.
    address: String,
    action: String,
    description: String,
    reason: String,
    outcome: String,
    /// Why it was refused or held.
    cause: String,
    /// How many refusals it stands for, if it is a count of them.
    repeat_count: u64,
    command_id: String,
    priority: String,
    due_time: String,
    expire_time: String,
    /// The API's `Instruction` message, in hexadecimal, without its secrets.
    instruction: String,
    /// What the safeguards made of a command, such as `for-safety` or `needs:aemo`.
    terms: Vec<String>,
    /// The first few.
    nmis: Vec<String>,
    /// Only if it names more NMIs, other than by their meters, than `nmis` holds.
    nmi_count: u64,
    nmis_hash: String,
    meter_count: u64,
    meters_hash: String,
    /// The meters that a command left out from the start.
    excluded_count: u64,
    excluded_hash: String,
    previous: String,
}

impl Statement {
    pub fn of(entry: &Entry) -> Self {
        let (account, party) = (&entry.account, entry.caller.party());
        let mut statement = Self {
            sequence: entry.sequence.0,
            create_time: rfc_3339(entry.time),
            caller: entry.caller.name.to_string(),
            participant: text(party.map(|party| party.participant)),
            role: text(party.map(|party| party.role)),
            action: account.action.clone(),
            description: account.description.clone(),
            reason: text(entry.reason()),
            outcome: account.outcome.word().to_owned(),
            cause: account.hold.clone(),
            command_id: text(entry.change.command_id()),
            instruction: entry.instruction().map(|it| hex(&it.encode_to_vec())).unwrap_or_default(),
            nmis: account.nmis.iter().map(ToString::to_string).collect(),
            previous: hex(&account.previous.0),
            hash: hex(&account.hash.0),
            ..Self::default()
        };
        if let Some(meters) = entry.change.meters() {
            (statement.meter_count, statement.meters_hash) = summary(&meters);
        }
        let named = entry.change.nmis();
        if named.len() > MAX_NAMED {
            let all = Vec::from_iter(named.iter().flat_map(|nmi| nmi.as_str().bytes()));
            statement.nmi_count = named.len() as u64;
            statement.nmis_hash = ChainHash::of(&all).to_string();
        }
        match &entry.change {
            Change::CommandAccepted(command) => statement.add_terms(command),
            Change::Refused(refusal) => {
                statement.cause.clone_from(&refusal.cause);
                statement.address = text(refusal.address);
                statement.repeat_count = refusal.repeat_count;
                if refusal.anonymous {
                    statement.caller.clear();
                }
            }
            _ => {}
        }
        statement
    }

    fn add_terms(&mut self, command: &Command) {
        self.priority = command.priority.word().to_owned();
        (self.due_time, self.expire_time) = (rfc_3339(command.due), rfc_3339(command.expires));
        let oversight = &command.oversight;
        self.terms.extend(oversight.for_safety.then(|| "for-safety".to_owned()));
        self.terms.extend(oversight.holds.iter().map(|hold| format!("needs:{}", hold.needs())));
        self.terms.dedup();
        self.terms.extend(oversight.providers.iter().flatten().map(|mp| format!("provider:{mp}")));
        let excluded = command.excluded.iter().fold(MeterSet::new(), |all, (_, it)| all | it);
        (self.excluded_count, self.excluded_hash) = summary(&excluded);
    }

    /// What its `hash` should be.
    pub fn digest(&self) -> ChainHash {
        ChainHash::of(&self.canonical())
    }
}

impl Entry {
    /// What a command, accepted or refused, asked of meters. It holds no secret.
    pub fn instruction(&self) -> Option<v1::Instruction> {
        Some(match &self.change {
            Change::Refused(refusal) => refusal.instruction.clone()?.into(),
            change => without_secrets(change.instruction()?).into(),
        })
    }
}

/// Opaque bytes give way to their digest. An install code is short enough to be found from
/// its digest, so it is left out.
pub(super) fn without_secrets(instruction: &Instruction) -> Instruction {
    let Instruction::Han(han) = instruction else { return instruction.clone() };
    Instruction::Han(Arc::new(match &**han {
        HanInstruction::Restore(Some(state)) => {
            HanInstruction::Restore(EsiState::new(&ChainHash::of(state.bytes()).0).ok())
        }
        HanInstruction::Tunnel { device, payload } => {
            match TunnelPayload::new(&ChainHash::of(payload.bytes()).0) {
                Ok(payload) => HanInstruction::Tunnel { device: *device, payload },
                Err(_) => HanInstruction::Restore(None),
            }
        }
        other => other.redacted(),
    }))
}

/// Their count, and a digest of the first and last number of each run of them.
fn summary(meters: &MeterSet) -> (u64, String) {
    if meters.is_empty() {
        return (0, String::new());
    }
    let mut runs: Vec<[u32; 2]> = Vec::new();
    let mut rest = meters.iter();
    while let Some(run) = rest.next_range() {
        match runs.last_mut() {
            // How the set happens to be stored must not matter.
            Some([_, last]) if *last + 1 == *run.start() => *last = *run.end(),
            _ => runs.push([*run.start(), *run.end()]),
        }
    }
    let bytes = Vec::from_iter(runs.as_flattened().iter().flat_map(|it| it.to_be_bytes()));
    (meters.len(), hex(&ChainHash::of(&bytes).0))
}

fn text(value: Option<impl ToString>) -> String {
    value.map(|value| value.to_string()).unwrap_or_default()
}

fn rfc_3339(time: Timestamp) -> String {
    format!("{:.3}+10:00", time.civil())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_set_of_meters_has_one_digest_however_it_is_stored() {
        let listed: MeterSet = (65_000..66_000).chain([70_000]).collect();
        let mut as_runs = listed.clone();
        as_runs.optimize();
        let runs = [65_000_u32, 65_999, 70_000, 70_000].map(u32::to_be_bytes);
        let expected = (1001, ChainHash::of(runs.as_flattened()).to_string());
        assert_eq!([summary(&listed), summary(&as_runs)], [expected.clone(), expected]);
    }

    #[test]
    fn text_cannot_pass_for_another_member() {
        let two = Statement { reason: "a".into(), role: "b".into(), ..Statement::default() };
        let one = Statement { reason: "a\nrole 1 b".into(), ..Statement::default() };
        assert_eq!(two.canonical(), b"reason 1 a\nrole 1 b\n");
        assert_eq!(one.canonical(), b"reason 10 a\nrole 1 b\n");
    }
}
