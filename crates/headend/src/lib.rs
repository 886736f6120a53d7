//! Every fleet-wide decision: the registry, access, acceptance of commands, and the
//! journal that orders them. It has no clock, and does I/O only through the store.
//!
//! A [`Headend`] changes its memory at once and writes nothing. Its driver calls
//! [`Headend::seal`], commits the batch, and only then sends the orders and answers
//! the calls that came before the seal. If the commit fails, the driver must drop the
//! head-end, whose memory is then ahead of the store.
//!
//! [`Queries`] reads what is committed, on any thread.

#![doc(hidden)]

mod acceptance;
mod access;
mod approval;
mod audit;
mod audit_chain;
mod campaigns;
mod carry_over;
mod certificates;
mod cluster;
mod commands;
mod commissioning;
mod completeness;
mod consignment;
mod desk;
mod disarming;
mod draft;
mod duty;
mod emergency_groups;
mod entitlement;
mod error;
mod events;
mod exceptions;
mod exchange;
mod export;
mod fair_share;
mod feed;
mod fleet;
mod fleet_export;
mod fleet_views;
mod free_nmis;
mod group_load;
mod groups;
mod harm;
mod headend;
mod history;
mod hourly_cap;
mod images;
mod in_force;
mod incidents;
mod levels;
mod life_support_flag;
mod link;
mod load_estimate;
mod losses;
mod mending;
mod meter_keys;
mod meter_lists;
mod misses;
mod models;
mod nmi_allocation;
mod nmi_blocks;
mod outlook;
mod overrides;
mod owned;
mod planned;
mod preview;
mod provision;
mod queries;
mod rate;
mod records;
mod refusals;
mod retention;
mod review;
mod rights;
mod rosters;
mod rotations;
mod safeguards;
mod sample;
mod schedule_runs;
mod schedules;
mod sight;
mod site_days;
mod site_plan;
mod site_views;
mod sites;
mod standing_settings;
mod start;
mod subscriptions;
mod substitution;
mod targets;
mod time_doubt;
mod tokens;
mod upkeep;
mod validation;
mod versions;

pub use acceptance::Accepted;
pub use access::Credentials;
pub use audit::AuditFormat;
pub use campaigns::CampaignAction;
pub use cluster::{Barrier, Heard};
pub use commands::CommandFilter;
pub use completeness::StatusFilter;
pub use consignment::{Consignment, Packed, PackedFile};
pub use duty::Duty;
pub use error::Error;
pub use events::{EventFilter, Followed};
pub use exceptions::{Chosen, ExceptionChoice, ExceptionFilter, Replacement};
pub use exchange::ExchangeTerms;
pub use export::{ExportRequest, ExportSummary};
pub use feed::ReadsCursor;
pub use fleet_views::MeterFilter;
pub use headend::{Headend, Sealed};
pub use history::{HistoryBasis, HistoryPlan, HistorySummary};
pub use in_force::RecentToGroups;
pub use mending::Mending;
pub use meter_keys::{KeyChange, NoLoan};
pub use meter_lists::{OutageFilter, Selection};
pub use nmi_blocks::BlockChoice;
pub use overrides::RecentOverrides;
pub use provision::DataRules;
pub use queries::Queries;
pub use rate::{Bucket, RateLimit, RateLimits};
pub use retention::Sweep;
pub use review::{Review, Reviewed, Revisions};
pub use rotations::{RotationBasis, RotationPlan};
pub use site_views::SiteFilter;
pub use smms_engine::{Pace, Policy};
pub use smms_fleetfile::FleetFile;
pub use smms_meterdata::{
    Format, Holidays, Limits, MAX_FILE_BYTES, ReadError, Resolution, STATES, latest, read_file,
};
pub use start::Start;
pub use subscriptions::{Again, FileView};
pub use substitution::Substitution;
pub use validation::Validation;
