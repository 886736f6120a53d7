//! Small things that are stored whole, and all read at a start.

use std::sync::Arc;

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use crate::{
    Caller, Campaign, Command, CommandId, Contract, CounterClock, Dated, Day, DayBook,
    EmergencyGroup, Epoch, GroupId, Image, Issued, MeterModel, MeterSet, Milestones, NmiBlock,
    Opening, PlannedChange, PointId, Profile, ProfileId, Rotation, Rule, Runs, Safeguards,
    Schedule, Sequence, Serial, SettingsChange, ShareId, Signer, Stop, Subscription, TimeDoubt,
    Timestamp, Versions, audit::Repeats,
};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Record {
    Signer(Signer),
    Rule(Rule),
    Credential(Arc<Issued>),
    Image(Arc<Image>, Bytes),
    Campaign(Campaign),
    Standing(StandingSettings),
    Contract(Dated<Contract>),
    Stranger(Stranger),
    /// An override that was accepted ahead of its time, until a day after that.
    Override(Arc<Command>),
    Planned(PlannedChange),
    Safeguards(Safeguards),
    Opening(Opening),
    EmergencyGroup(EmergencyGroup),
    Stop(Stop),
    NmiBlock(NmiBlock),
    Repeats(Box<Repeats>),
    Profile(ShareId, ProfileId, Arc<Profile>),
    Milestones(Milestones),
    DayBook(Day, Arc<DayBook>),
    Schedule(Arc<Schedule>),
    Runs(Sequence, Runs),
    Subscription(Arc<Subscription>),
    TimeDoubt(TimeDoubt),
    /// The first epoch after the latest restore. Earlier orders may be of a history that is lost.
    Restored(Epoch),
    /// Retention has dealt with the idempotency keys up to this entry.
    KeysSwept(Sequence),
    Rotation(Arc<Rotation>),
    Model(Arc<MeterModel>),
    Counters(CounterClock),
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
    pub sender: Caller,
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
