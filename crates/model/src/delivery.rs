//! One command at one meter (promise 6).

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::{
    Accumulated, CommandId, Day, Epoch, Exclusion, Measurements, Register, Status, Timestamp,
    Trouble, han::HanFinding, link::Rejection, words::words,
};

words! {
    /// Where a delivery stands.
    State, "a delivery's state" {
        Held = "held",
        Queued = "queued",
        Sent = "sent",
        Done = "done",
        Rejected = "rejected",
        Expired = "expired",
        Cancelled = "cancelled",
        Superseded = "superseded",
        Excluded = "excluded",
        Unconfirmed = "unconfirmed",
    }
}

impl State {
    pub const fn has_ended(self) -> bool {
        !matches!(self, Self::Held | Self::Queued | Self::Sent)
    }
}

/// How a delivery ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum End {
    Done,
    Rejected(Rejection),
    Expired,
    Cancelled {
        at: Timestamp,
    },
    Superseded {
        by: CommandId,
        at: Timestamp,
    },
    Excluded(Exclusion),
    /// It expired, or was cancelled at the given time, after it may have left.
    Unconfirmed {
        cancelled: Option<Timestamp>,
    },
    /// Unconfirmed, and not sent again because the actuator has moved since.
    Overtaken,
    /// Unconfirmed, and not sent again because nothing can show whether it arrived.
    Unrepeatable,
}

impl End {
    pub const fn state(self) -> State {
        match self {
            Self::Done => State::Done,
            Self::Rejected(_) => State::Rejected,
            Self::Expired => State::Expired,
            Self::Cancelled { .. } => State::Cancelled,
            Self::Superseded { .. } => State::Superseded,
            Self::Excluded(_) => State::Excluded,
            Self::Unconfirmed { .. } | Self::Overtaken | Self::Unrepeatable => State::Unconfirmed,
        }
    }
}

/// The reason, in words. Empty for `Done`.
impl fmt::Display for End {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Done => Ok(()),
            Self::Rejected(Rejection::NotSupported) => f.write_str("the meter does not support it"),
            Self::Rejected(Rejection::Failed) => f.write_str("the meter tried and failed"),
            Self::Rejected(Rejection::NotAllowed) => f.write_str("the meter is set to refuse it"),
            Self::Expired => f.write_str("it expired before it reached the meter"),
            Self::Cancelled { at } => write!(f, "cancelled at {at}"),
            Self::Superseded { by, .. } => write!(f, "command {by} took its place"),
            Self::Excluded(exclusion) => exclusion.fmt(f),
            Self::Unconfirmed { cancelled: None } => {
                f.write_str("no answer came before it expired; the meter may have acted")
            }
            Self::Unconfirmed { cancelled: Some(_) } => {
                f.write_str("it may have left before the cancel; the meter may have acted")
            }
            Self::Unrepeatable => f.write_str("no answer came, and it is not safe to send twice"),
            Self::Overtaken => f.write_str(
                "no answer came, and the customer or the meter may have switched since; \
                 it was not sent again",
            ),
        }
    }
}

/// When an unanswered instruction could have reached its meter.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Window {
    pub from: Timestamp,
    pub to: Timestamp,
}

impl Window {
    /// The smallest window that covers both.
    #[must_use]
    pub fn hull(self, other: Option<Self>) -> Self {
        let other = other.unwrap_or(self);
        Self { from: self.from.min(other.from), to: self.to.max(other.to) }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum AttemptOutcome {
    /// The epoch and number are those of its ticket. After `over_by` it can no
    /// longer reach the meter.
    UnderWay {
        epoch: Epoch,
        number: u64,
        over_by: Timestamp,
    },
    Answered(Timestamp),
    NoAnswer(Timestamp),
    NotSent(Timestamp),
}

/// One exchange for a delivery.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Attempt {
    pub started: Timestamp,
    /// It only read the meter's state and log.
    pub verification: bool,
    pub outcome: AttemptOutcome,
}

/// What an instruction that asks for something got.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Finding {
    Check(Status, Measurements),
    Read {
        /// The first day still to be fetched.
        next: Day,
        days_read: u32,
        registers: Vec<Register>,
        accumulated: Vec<Accumulated>,
    },
    Han(HanFinding),
    /// How far an upgrade's image has come.
    Transfer {
        blocks: u32,
        of: u32,
    },
}

/// The particulars of a delivery that has been near the wire.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Delivery {
    /// The first attempt and the latest ones.
    pub attempts: Vec<Attempt>,
    pub attempt_count: u32,
    /// Attempts in a row that got no answer.
    pub failures: u32,
    /// Covers the finished attempts that may have reached the meter unanswered.
    pub exposed: Option<Window>,
    pub done: Option<Timestamp>,
    pub finding: Option<Box<Finding>>,
    /// Why its latest attempt got no answer, if the collector could tell.
    pub trouble: Option<Trouble>,
}

impl Delivery {
    /// A dead meter is tried a hundred times a day. The latest few tell the story.
    pub(crate) const KEPT_ATTEMPTS: usize = 16;

    pub fn begin(&mut self, attempt: Attempt) {
        if self.attempts.len() == Self::KEPT_ATTEMPTS {
            self.attempts.remove(1);
        }
        self.attempts.reserve_exact(1);
        self.attempts.push(attempt);
        self.attempt_count += 1;
    }
}
