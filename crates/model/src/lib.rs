//! The domain: meters and the registry, instructions and commands, readings,
//! events and levels. A value that exists is valid, and carries its unit.
//!
//! [`wire`] converts to and from the protobuf messages. The `serde` forms are
//! what the store keeps: changing one changes the store's format.

mod accumulator;
mod action;
mod allocation;
pub mod audit;
mod caller;
mod command;
mod counter_clock;
mod credential;
mod dated;
mod day_set;
mod delivery;
mod embedded;
mod event;
mod event_kind;
mod exception;
mod exchange;
mod exclusion;
pub mod han;
mod hex;
mod hold;
mod ids;
mod imported;
mod instruction;
mod invalid;
mod journal;
mod keys;
mod level;
mod life_cycle;
mod limit;
pub mod link;
mod meter;
mod meter_model;
mod meter_state;
mod name;
mod notes;
mod occurrence;
mod preview;
mod profile;
mod progress;
mod provision;
mod quality;
mod reading;
mod record;
mod recurrence;
mod registry;
mod revision;
mod rights;
mod rotation;
mod safeguards;
mod schedule;
mod setting;
mod site;
mod site_change;
mod software;
mod spec;
mod status;
mod steady_time;
mod subscription;
mod tally;
mod time;
mod time_of_day;
mod trouble;
mod upkeep;
pub mod view;
pub mod wire;
mod words;

pub use accumulator::{Accumulated, Accumulator};
pub use action::{LoadReturn, OverrideMinutes, SupplyAction, SwitchAction};
pub use allocation::{
    Allocation, AllocationRequest, AllocationView, NmiBlock, NmiBlockChange, NmiBlockView,
};
pub use caller::{Caller, Party, Role, Scope};
pub use command::{Command, CommandRequest, Origin, Oversight, Priority, Target};
pub use counter_clock::CounterClock;
pub use credential::{
    CertificateRequest, Credential, CredentialId, CredentialState, Digest, Expiry, Holder, Issued,
    Lineage, PointScope, TokenRequest,
};
pub use dated::Dated;
pub use day_set::DaySet;
pub use delivery::{Attempt, AttemptOutcome, Delivery, End, Finding, State, Window};
pub use embedded::settle_networks;
pub use event::{Event, EventCursor, Log, LogEntry, LogPositions, StoredEvent};
pub use event_kind::{EventKind, EventKinds};
pub use exception::{
    Check, Decision, Exception, ExceptionId, ExceptionState, ExceptionView, Fault, Method, Sheet,
};
pub use exchange::{Exchange, ExchangeOutcome, ExchangeRequest};
pub use exclusion::Exclusion;
pub use hex::hex;
pub use hold::{Approval, Authority, Hold};
pub use ids::{CommandId, Epoch, GroupId, MeterId, PointId, ProfileId, Sequence, ShareId, SiteId};
pub use imported::{Dial, Provenance, RegisterRead, Transaction};
pub use instruction::{Actuator, Evidence, Instruction};
pub use invalid::{Invalid, quoted};
pub use journal::{Change, Entry};
pub use keys::{KeyKind, KeyRing, KeySet, KeyState, Loan, MeterKeys, Sealed, Secret, Vault};
pub use level::{Contract, Level, TestLoad, Threshold, Verdict};
pub use limit::{CapacityLimit, LimitMinutes};
pub use meter::{Area, Membership, Meter, MeterFacts, Stage};
pub use meter_model::{Abilities, Ability, MeterModel, Model};
pub use meter_state::{Contact, MeterState, OutageKind};
pub use name::{
    GroupName, IdempotencyKey, ModelName, Name, Participant, PointName, Reason, Serial, Version,
};
pub use notes::{Awaited, ClockSpell, Notes, Owed, Reported};
pub use occurrence::{ChangeSource, Likeness, LoadCause, Occurrence, Phase, Signal, SupplyCause};
pub use preview::{
    DayLoad, ExcludedSites, GroupLoad, LoadBasis, LoadEstimate, Preview, PreviewDigest,
};
pub use profile::Profile;
pub use progress::{Broadcasts, Progress, ProgressPiece, ProgressWrite};
pub use provision::{
    DayBook, DayState, DayStatus, Milestones, PointCompleteness, Provision, Revise, SiteDays,
    UnreadCause,
};
pub use quality::{Flag, Interval, Quality, QualityRun};
pub use reading::{ChannelDay, MeterDay, Register, Source, StoredDay, Unit};
pub use record::{Record, RecordWrite, StandingSettings, Stranger};
pub use recurrence::Recurrence;
pub use registry::{Group, Point, Registry, RegistryChange};
pub use revision::{FeedPosition, Revision};
pub use rights::{
    Effect, Function, FunctionKind, RightView, Rule, RuleId, RuleRequest, RuleView, SiteSet,
};
pub use roaring::RoaringBitmap as MeterSet;
pub use rotation::{Rotation, RotationState, RotationStop, RotationTerms, Turn};
pub use safeguards::{EmergencyGroup, LaterDisconnection, Opening, Safeguards, SafetyLock, Stop};
pub use schedule::{Recurring, Run, Runs, Schedule, ScheduleTerms, ScheduleView};
pub use setting::{
    CarriedSettings, LimitSettings, Misfit, Programme, ScheduleEntry, Setting, SettingValue,
    Settings, SettingsChange, SwitchSetting,
};
pub use site::{Classification, Extinction, NmiStatus, Roles, Site, SiteFacts};
pub use site_change::{PlannedChange, SiteChange, SiteEdit, SiteList};
pub use smms_nmi::{
    Flow, Holder as NmiHolder, Nmi, NmiRange, NmiUse, PowerSystem, Quantity, Suffix, Tni,
};
pub use software::{
    Campaign, CampaignOptions, CampaignPlan, CampaignState, Component, Image, Signer, SigningKey,
    Versions,
};
pub use spec::{Configuration, CtRatio, IntervalLength, Spec, Switch, Switches};
pub use status::{HeldOverride, Measurements, Status, SupplyState, SwitchStatus};
pub use steady_time::SteadyTime;
pub use subscription::{DeliveredFile, Subscription, SubscriptionTerms, SubscriptionView};
pub use tally::{Counts, Curve, Mark, Tally, TallyKey};
pub use time::{Day, DayRange, Span, Timestamp, Weekday};
pub use time_of_day::TimeOfDay;
pub use trouble::Trouble;
pub use upkeep::{Retention, TimeDoubt, Upkeep, UpkeepKind};
