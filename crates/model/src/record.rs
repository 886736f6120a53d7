//! Small things that are stored whole, and all read at a start.

use std::sync::Arc;

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use crate::{
    Campaign, CommandId, Contract, Dated, EmergencyGroup, GroupId, Image, MeterSet, Opening,
    PointId, Profile, ProfileId, Safeguards, Serial, SettingsChange, ShareId, Signer, Stop,
    Timestamp, Versions,
};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Record {
    Signer(Signer),
    Rule(crate::Rule),
    Credential(Arc<crate::Issued>),
    Image(Arc<Image>, Bytes),
    Campaign(Campaign),
    Standing(StandingSettings),
    Contract(Dated<Contract>),
    Stranger(Stranger),
    /// An override that was accepted ahead of its time, until a day after that.
    Override(Arc<crate::Command>),
    Planned(crate::PlannedChange),
    Safeguards(Safeguards),
    Opening(Opening),
    EmergencyGroup(EmergencyGroup),
    Stop(Stop),
    NmiBlock(crate::NmiBlock),
    Repeats(Box<crate::audit::Repeats>),
    Profile(ShareId, ProfileId, Arc<Profile>),
    Milestones(crate::Milestones),
    DayBook(crate::Day, Arc<crate::DayBook>),
    Schedule(Arc<crate::Schedule>),
    Runs(crate::Sequence, crate::Runs),
    Subscription(Arc<crate::Subscription>),
    TimeDoubt(crate::TimeDoubt),
    /// The first epoch after the latest restore. Earlier orders may be of a history that is lost.
    Restored(crate::Epoch),
    /// Retention has dealt with the idempotency keys up to this entry.
    KeysSwept(crate::Sequence),
    Rotation(Arc<crate::Rotation>),
    Model(Arc<crate::MeterModel>),
    Counters(crate::CounterClock),
}

#[derive(Clone, Debug, PartialEq)]
pub enum RecordWrite {
    /// In place of any record of the same thing.
    Put(Record),
    Delete(Record),
}

/// Settings that a meter is given when it is commissioned (7.15).
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct StandingSettings {
    pub command: CommandId,
    /// It reaches only meters where its sender is entitled by then.
    pub sender: crate::Caller,
    pub due: Timestamp,
    /// For the members of these groups,
    pub groups: Vec<GroupId>,
    /// and for these meters, which were not installed when it was accepted.
    pub meters: MeterSet,
    pub change: SettingsChange,
    /// A later one that makes it pointless, unless that is cancelled.
    pub covered_by: Option<CommandId>,
}

/// A meter that reported its installation at a point where it is not registered.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Stranger {
    pub serial: Serial,
    pub point: PointId,
    pub reported: Timestamp,
    pub versions: Versions,
}
