//! A standing order to deliver one recipient's days as files.

use std::{fmt, ops::RangeInclusive};

use serde::{Deserialize, Serialize};

use crate::{
    Caller, Day, FeedPosition, Name, Participant, Party, Sequence, SiteDays, Span, Timestamp,
};

/// What its owner chooses.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct SubscriptionTerms {
    pub name: Name,
    pub recipient: Party,
    /// `None` for its owner's participant.
    pub sender: Option<Participant>,
    pub first_day: Option<Day>,
    /// Before it is zipped.
    pub max_file_bytes: u32,
    pub every: Span,
    pub paused: bool,
}

impl SubscriptionTerms {
    /// From room for a day of twelve 5-minute channels, to what an import takes.
    pub(crate) const FILE_BYTES: RangeInclusive<u32> = 64_000..=256_000_000;
    pub(crate) const USUAL_FILE_BYTES: u32 = 10_000_000;
    pub(crate) const USUAL_EVERY: Span = Span::minutes(15);
}

impl fmt::Display for SubscriptionTerms {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { recipient: Party { participant, role }, every, max_file_bytes, .. } = self;
        write!(f, "to {participant} as {role}, every {every}, up to {max_file_bytes} bytes")?;
        self.first_day.iter().try_for_each(|day| write!(f, ", from {day}"))?;
        f.write_str(if self.paused { ", paused" } else { "" })
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Subscription {
    /// The journal entry that made it.
    pub id: Sequence,
    pub owner: Caller,
    pub terms: SubscriptionTerms,
    /// What came before this place in the feed is delivered, or is in `owed`.
    pub cursor: FeedPosition,
    pub owed: SiteDays,
    /// What it has come to be owed since its latest run began.
    pub newly_owed: SiteDays,
    /// Why that run failed, and when.
    pub problem: Option<(String, Timestamp)>,
    /// It is not to wait for its next time.
    pub hurried: bool,
    /// Its latest file's journal entry, and its time.
    pub last_file: Option<(Sequence, Timestamp)>,
}

impl Subscription {
    /// A day may come twice.
    pub fn days_owed(&self) -> impl Iterator<Item = Day> {
        self.owed.keys().chain(self.newly_owed.keys()).copied()
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SubscriptionView {
    pub id: Sequence,
    pub owner: Caller,
    pub terms: SubscriptionTerms,
    pub last_delivery: Option<Timestamp>,
    pub waiting: bool,
    pub problem: Option<String>,
    pub warning: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct DeliveredFile {
    pub subscription: Sequence,
    /// The journal entry of the subscription's file before it.
    pub previous: Option<Sequence>,
    /// Within the outbox.
    pub path: String,
    pub held: SiteDays,
    pub bytes: u64,
}
