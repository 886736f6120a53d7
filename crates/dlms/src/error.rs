//! What can go wrong between a client and a meter.

use std::fmt;

/// After any of these but [`Error::Denied`], the session is over.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    #[error("the line was closed")]
    Closed,
    #[error("no answer came in time")]
    Silent,
    #[error("what came cannot be read: {0}")]
    Malformed(&'static str),
    #[error("what came is past a limit: {0}")]
    TooLarge(&'static str),
    #[error("a part of a message is missing, so the message was dropped")]
    Gap,
    #[error("the meter refused the HDLC connection")]
    NoConnection,
    #[error("the meter refused the association: {0}")]
    Refused(Refusal),
    #[error("a message does not verify under these keys")]
    Unverified,
    #[error("a message came with less protection than was agreed")]
    Unprotected,
    #[error("a message came with an invocation counter that had been used")]
    Replayed,
    #[error("the meter takes the invocation counter for too low")]
    CounterBehind,
    #[error("no invocation counter is to be had")]
    NoCounter,
    #[error("the meter would not take the request: {0}")]
    Exception(&'static str),
    #[error("the meter answered: {0}")]
    Denied(Denial),
}

/// The diagnostic of an association that was refused.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Refusal(pub u8);

impl Refusal {
    pub(crate) const NO_REASON: Self = Self(1);
    pub const WRONG_CONTEXT: Self = Self(2);
    pub const UNKNOWN_TITLE: Self = Self(3);
    pub const UNKNOWN_MECHANISM: Self = Self(11);
    pub const MECHANISM_NEEDED: Self = Self(12);
    pub const AUTHENTICATION_FAILED: Self = Self(13);
    pub const AUTHENTICATION_NEEDED: Self = Self(14);
}

impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match *self {
            Self(0) | Self::NO_REASON => "it gave no reason",
            Self::WRONG_CONTEXT => "it wants ciphering where none was offered, or the reverse",
            Self::UNKNOWN_TITLE => "it does not know the client's system title",
            Self::UNKNOWN_MECHANISM => "this client authenticates in another way",
            Self::MECHANISM_NEEDED | Self::AUTHENTICATION_NEEDED => "this client must authenticate",
            Self::AUTHENTICATION_FAILED => "authentication failed",
            Self(code) => return write!(f, "diagnostic {code}"),
        })
    }
}

/// Why a meter did not do one get, set or action.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Denial(pub u8);

impl Denial {
    pub(crate) const HARDWARE_FAULT: Self = Self(1);
    pub const TEMPORARY: Self = Self(2);
    pub const NOT_ALLOWED: Self = Self(3);
    pub const NO_OBJECT: Self = Self(4);
    pub const WRONG_CLASS: Self = Self(9);
    pub const UNAVAILABLE: Self = Self(11);
    pub const WRONG_TYPE: Self = Self(12);
    pub const OUT_OF_SCOPE: Self = Self(13);
    pub const OTHER: Self = Self(250);

    /// Whether the meter has no such thing.
    pub const fn is_absent(self) -> bool {
        matches!(self, Self::NO_OBJECT | Self::WRONG_CLASS | Self::UNAVAILABLE)
    }
}

impl fmt::Display for Denial {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match *self {
            Self::HARDWARE_FAULT => "a hardware fault",
            Self::TEMPORARY => "a temporary failure",
            Self::NOT_ALLOWED | Self::OUT_OF_SCOPE => "this client may not",
            Self::NO_OBJECT => "there is no such object",
            Self::WRONG_CLASS => "the object is of another class",
            Self::UNAVAILABLE => "the object is unavailable",
            Self::WRONG_TYPE => "the value is of the wrong type",
            Self(code) => return write!(f, "failure {code}"),
        })
    }
}

pub(crate) type Result<T> = std::result::Result<T, Error>;
