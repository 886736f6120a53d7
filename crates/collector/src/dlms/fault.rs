//! Why a visit to a meter did not do what it came for.

use std::fmt::Display;

use smms_dlms::{Denial, Error, Refusal};
use smms_model::{Trouble, link::Rejection};

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Fault {
    /// With the particulars, for the collector's log.
    Trouble(Trouble, String),
    /// The meter will not do it, so it is not asked again.
    Rejected(Rejection, String),
    Denied(Denial),
}

pub(super) type Result<T> = std::result::Result<T, Fault>;

impl Fault {
    pub(super) fn mismatch(detail: impl Display) -> Self {
        Self::Trouble(Trouble::Mismatch, detail.to_string())
    }

    pub(super) fn unsupported() -> Self {
        Self::Rejected(Rejection::NotSupported, "Its profile has nothing for this.".into())
    }

    /// For an instruction that the meter denied.
    pub(super) fn rejection(&self) -> Option<Rejection> {
        match self {
            Self::Trouble(..) => None,
            Self::Rejected(why, _) => Some(*why),
            // A busy meter is worth asking again.
            Self::Denied(Denial::TEMPORARY) => None,
            Self::Denied(denial) if denial.is_absent() => Some(Rejection::NotSupported),
            Self::Denied(Denial::NOT_ALLOWED | Denial::OUT_OF_SCOPE) => Some(Rejection::NotAllowed),
            Self::Denied(_) => Some(Rejection::Failed),
        }
    }

    pub(super) fn trouble(&self) -> Trouble {
        match self {
            Self::Trouble(trouble, _) => *trouble,
            Self::Denied(Denial::TEMPORARY) => Trouble::Refused,
            _ => Trouble::Mismatch,
        }
    }

    /// Whether the association can still be used.
    pub(super) fn spares_session(&self) -> bool {
        !matches!(self, Self::Trouble(trouble, _) if *trouble != Trouble::Mismatch)
    }

    pub(super) fn detail(&self) -> String {
        match self {
            Self::Trouble(_, detail) | Self::Rejected(_, detail) => detail.clone(),
            Self::Denied(denial) => format!("The meter answered: {denial}."),
        }
    }
}

impl From<Error> for Fault {
    fn from(error: Error) -> Self {
        let trouble = match error {
            Error::Denied(denial) => return Self::Denied(denial),
            Error::Closed => Trouble::LineDropped,
            Error::Silent => Trouble::Hung,
            Error::Malformed(_) | Error::TooLarge(_) | Error::Gap | Error::Unprotected => {
                Trouble::Garbled
            }
            Error::Refused(Refusal::AUTHENTICATION_FAILED) | Error::Unverified => Trouble::WrongKey,
            Error::Refused(_) | Error::NoConnection | Error::Exception(_) => Trouble::Refused,
            Error::Replayed => Trouble::Replayed,
            Error::CounterBehind | Error::NoCounter => Trouble::Counter,
        };
        Self::Trouble(trouble, sentence(&error))
    }
}

pub(super) fn sentence(text: impl Display) -> String {
    let mut text = format!("{text}.");
    text.get_mut(..1).into_iter().for_each(str::make_ascii_uppercase);
    text
}
