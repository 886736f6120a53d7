//! Why a meter is left out of a command.

use std::fmt;

use serde::{Deserialize, Serialize};

/// Why a meter cannot, or must not, carry out an instruction.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Exclusion {
    NotInstalled,
    Removed,
    /// The meter has left the NMI that the delivery was for.
    Moved,
    /// Another meter has taken its place.
    Exchanged,
    Extinct,
    NoSuchSwitch,
    NoSupplyContactor,
    NoSuchChannel,
    LifeSupport,
    NoSuchSetting,
    OutOfRange,
    /// Its sender has lost the role, right or grant that it needs at the site.
    NotEntitled,
    /// The stop switch was on.
    Stopped,
    /// Another participant disconnected the site for safety.
    SafetyDisconnection,
    NotByModel,
}

impl fmt::Display for Exclusion {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::NotInstalled => "the meter is not installed yet",
            Self::Removed => "the meter was removed",
            Self::Moved => "the meter has moved to another NMI",
            Self::Exchanged => "the meter was exchanged for another",
            Self::Extinct => "the NMI is extinct",
            Self::NoSuchSwitch => "the meter has no such contactor or relay",
            Self::NoSupplyContactor => "the meter has no supply contactor",
            Self::NoSuchChannel => "the meter has no such channel",
            Self::LifeSupport => "the site has life support",
            Self::NoSuchSetting => "the meter has none of these settings",
            Self::OutOfRange => "a limit is above the meter's range, after any CT ratio",
            Self::NotByModel => "the meter's model cannot do this",
            Self::NotEntitled => "its sender is no longer entitled to do this at the site",
            Self::Stopped => "the stop switch stopped all disconnections and shedding",
            Self::SafetyDisconnection => {
                "the site was disconnected for safety, which only the party that did so, or the \
                 site's MC, can undo (`smms fleet show` names it)"
            }
        })
    }
}
