//! Why a miss missed.

use std::ops::Range;

use smms_model::{Span, Timestamp};

use super::ledger::{Proof, Sample, Trial};

/// For how much of a stretch of time the network could not reach a meter. `None` if nobody knows.
pub(super) type Reach<'a> = &'a dyn Fn(usize, Range<Timestamp>) -> Option<Span>;

/// A miss has the first that applies.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Cause {
    Refused,
    Unreachable,
    Rejected,
    PartlyUnreachable,
    AnsweredLate,
    NotPerformed,
    NotReported,
    Lost,
    Waited,
}

impl Cause {
    pub(super) fn of(trial: &Trial, sample: &Sample, within: Span, reach: Reach<'_>) -> Self {
        let limit = trial.started + within;
        let in_time = |time: Option<Timestamp>| time.is_some_and(|it| it <= limit);
        let away = reach(sample.meter, trial.started..limit).unwrap_or(Span::ZERO);
        match trial.proof {
            _ if trial.refused => Self::Refused,
            _ if away >= within => Self::Unreachable,
            _ if sample.rejected => Self::Rejected,
            _ if away > Span::ZERO => Self::PartlyUnreachable,
            _ if in_time(sample.acted) => Self::AnsweredLate,
            proof if proof.is_action() => Self::NotPerformed,
            Proof::Report(_) => Self::NotReported,
            _ if in_time(sample.lost) => Self::Lost,
            _ => Self::Waited,
        }
    }

    /// Its name in JSON, and its meaning.
    pub(super) const fn words(self) -> (&'static str, &'static str) {
        match self {
            Self::Refused => ("refused", "The head-end was too busy to take the command"),
            Self::Unreachable => ("unreachable", "The meter was out of reach for the whole limit"),
            Self::Rejected => ("rejected", "The meter refused the instruction"),
            Self::PartlyUnreachable => {
                ("partly_unreachable", "The meter was out of reach for a part of the limit")
            }
            Self::AnsweredLate => {
                ("answered_late", "The meter acted in time, but its answer came late or never")
            }
            Self::NotPerformed => {
                ("not_performed", "No broadcast or individual send made the meter act in time")
            }
            Self::NotReported => ("not_reported", "The meter's report was lost or late"),
            Self::Lost => ("lost", "Exchanges with the meter were lost, and none was in time"),
            Self::Waited => ("waited", "No exchange was lost: the work was queued or under way"),
        }
    }
}
