//! How far the providers' work has come, and what the journal says of it.

use std::{collections::BTreeMap, fmt, sync::Arc};

use serde::{Deserialize, Serialize};

use crate::{
    Day, DayRange, DeliveredFile, FeedPosition, MeterSet, Name, Reason, Sequence, SiteList,
    SiteSet, Timestamp, view::Place, words::words,
};

/// Some sites on each of some days.
pub type SiteDays = BTreeMap<Day, SiteSet>;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Milestones {
    /// Every day before this place in the feed has been validated.
    pub validated: FeedPosition,
    /// The latest day whose cut-off has passed.
    pub cut_off: Day,
    /// How many files have been delivered. Each has its number in its name.
    pub files: u64,
}

/// The meters whose day is stored, and is not plain actual data.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct DayBook {
    /// It has gaps or suspect values.
    pub incomplete: MeterSet,
    pub substituted: MeterSet,
    /// To be substituted once the day's cut-off has passed.
    pub waiting: MeterSet,
}

words! {
    DayState, "a day's state" {
        Read = "read",
        Missing = "missing",
        Substituted = "substituted",
        Lost = "lost",
    }
}

words! {
    /// Why a meter's day is not [`DayState::Read`].
    UnreadCause, "a cause" {
        Lost = "lost",
        Substituted = "substituted",
        Faulty = "faulty",
        SupplyLost = "supply-lost",
        PointDown = "point-down",
        Trouble = "trouble",
        NoAnswer = "no-answer",
        NotSent = "not-sent",
        Refused = "refused",
        Deferred = "deferred",
        Queued = "queued",
    }
}

impl UnreadCause {
    pub const fn explanation(self) -> &'static str {
        match self {
            Self::Lost => "the meter no longer holds the day",
            Self::Substituted => "it was read, and some of it has substitutes",
            Self::Faulty => "it was read with gaps, or failed validation",
            Self::SupplyLost => "it reported a loss of supply",
            Self::PointDown => "its collection point is down",
            Self::Trouble => "its collector has trouble with it",
            Self::NoAnswer => "no answer",
            Self::NotSent => "the collector could not send",
            Self::Refused => "it answered without what was asked",
            Self::Deferred => "it waits for its schedule",
            Self::Queued => "it waits for its turn",
        }
    }

    /// The meter gave the day, maybe in time, and only then was it found wanting.
    pub const fn was_collected(self) -> bool {
        matches!(self, Self::Substituted | Self::Faulty)
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct DayStatus {
    pub place: Place,
    pub state: DayState,
    pub has_substitutes: bool,
    pub last_contact: Option<Timestamp>,
    /// `None` if it is read.
    pub cause: Option<UnreadCause>,
    /// With [`UnreadCause::Trouble`].
    pub trouble: Option<crate::Trouble>,
    /// The cause in words, with this meter's particulars.
    pub last_error: String,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PointCompleteness {
    pub point: crate::PointName,
    /// By [`DayState`].
    pub counts: [u32; 4],
    pub problem: Option<String>,
    pub last_contact: Option<Timestamp>,
    /// Meter-days still to be collected, of any day.
    pub backlog: u64,
    /// Those of them whose meters are failing.
    pub stalled: u64,
    pub expected_finish: Option<Timestamp>,
}

words! {
    /// What a person does to days.
    Revise, "a revision" {
        Substitute = "reads-substitute",
        Finalise = "reads-finalise",
        Accept = "exception-accept",
        Replace = "exception-replace",
    }
}

/// A provider's entry in the journal.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Provision {
    Imported {
        sites: SiteList,
        days: DayRange,
        added: u64,
        revised: u64,
        registered: u32,
    },
    Revised {
        how: Revise,
        meters: MeterSet,
        days: DayRange,
        count: u64,
        note: Option<Reason>,
    },
    /// What was done to it, in words.
    Schedule(Sequence, Name, String),
    Subscription(Sequence, Name, String),
    Delivered(Arc<DeliveredFile>),
}

impl Provision {
    pub(crate) const fn action(&self) -> &'static str {
        match self {
            Self::Imported { .. } => "reads-import",
            Self::Revised { how, .. } => how.word(),
            Self::Schedule(..) => "schedule",
            Self::Subscription(..) => "subscription",
            Self::Delivered(_) => "deliver",
        }
    }
}

impl fmt::Display for Provision {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Imported { sites, days, added, revised, registered } => write!(
                f,
                "imported {days} for {sites}: {added} added, {revised} revised, {registered} registered"
            ),
            Self::Revised { how, days, count, .. } => {
                let verb = match how {
                    Revise::Substitute => "substituted",
                    Revise::Finalise => "made final",
                    Revise::Accept => "accepted exceptions in",
                    Revise::Replace => "replaced exceptions in",
                };
                write!(f, "{verb} {count} of meters' days, for {days}")
            }
            Self::Schedule(id, name, what) => write!(f, "schedule {id}, {name}: {what}"),
            Self::Subscription(id, name, what) => write!(f, "subscription {id}, {name}: {what}"),
            Self::Delivered(file) => write!(f, "delivered {}", file.path),
        }
    }
}
