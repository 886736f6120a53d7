//! The domain: meters and the registry, instructions and commands, readings,
//! events and levels. A value that exists is valid, and carries its unit.
//!
//! [`wire`] converts to and from the protobuf messages. The `serde` forms are
//! what the store keeps: changing one changes the store's format.

mod access;
mod accumulator;
mod command;
mod dated;
mod day_set;
mod delivery;
mod event;
mod event_kind;
pub mod han;
mod ids;
mod instruction;
mod invalid;
mod journal;
mod level;
pub mod link;
mod meter;
mod meter_state;
mod name;
mod progress;
mod reading;
mod registry;
mod setting;
mod site;
mod status;
mod tally;
mod time;
pub mod view;
pub mod wire;
mod words;

pub use access::{Caller, Credential, Digest, Holder, PointScope, Scope};
pub use accumulator::{Accumulated, Accumulator};
pub use command::{Command, CommandRequest, Priority, Target};
pub use dated::Dated;
pub use day_set::DaySet;
pub use delivery::{Attempt, AttemptOutcome, Delivery, End, Finding, State, Window};
pub use event::{Event, Log, LogEntry, LogPositions, Occurrence, StoredEvent, SupplyCause};
pub use event_kind::{EventKind, EventKinds};
pub use ids::{CommandId, Epoch, GroupId, MeterId, PointId, Sequence, ShareId, SiteId};
pub use instruction::{
    Actuator, Evidence, Exclusion, Instruction, LoadReturn, OverrideMinutes, SupplyAction,
    SwitchAction,
};
pub use invalid::{Invalid, quoted};
pub use journal::{Change, Entry};
pub use level::{Level, TestLoad, Threshold, Verdict};
pub use meter::{
    Area, Configuration, CtRatio, IntervalLength, Membership, Meter, MeterFacts, Spec, Stage,
    Switch, Switches,
};
pub use meter_state::{Contact, MeterState};
pub use name::{GroupName, IdempotencyKey, Name, Participant, PointName, Reason, Serial, Tni};
pub use progress::{Broadcasts, Progress, ProgressPiece, ProgressWrite};
pub use reading::{ChannelDay, MeterDay, Quality, QualityRun, Register, StoredDay, Unit};
pub use registry::{Group, Point, Registry, RegistryChange};
pub use roaring::RoaringBitmap as MeterSet;
pub use setting::{
    LimitSettings, Misfit, Programme, ScheduleEntry, Setting, SettingValue, Settings,
    SettingsChange, SwitchSetting,
};
pub use site::{Roles, Site, SiteFacts};
pub use smms_nmi::{Flow, Nmi, Quantity, Suffix};
pub use status::{HeldOverride, Measurements, Status, SupplyState, SwitchStatus};
pub use tally::{Counts, Mark, Tally, TallyKey};
pub use time::{Day, DayRange, Span, Timestamp};
