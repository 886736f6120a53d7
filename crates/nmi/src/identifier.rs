//! An NMI in any of its three forms.

use std::fmt;
use std::str::FromStr;

use crate::spelling::Spelling;
use crate::{Nmi, NmiError, Suffix};

/// A connection point, or one of its data streams.
///
/// Parses from the NMI alone, the NMI and its checksum, or the NMI and a suffix (3 c).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Identifier {
    /// The connection point.
    pub nmi: Nmi,
    /// The data stream, which only the 12-character form names.
    pub suffix: Option<Suffix>,
}

impl FromStr for Identifier {
    type Err = NmiError;

    fn from_str(text: &str) -> Result<Identifier, NmiError> {
        let spelling = Spelling::read(text)?;
        let nmi = spelling.nmi()?;
        let suffix = spelling.suffix().map(|bytes| String::from_utf8_lossy(&bytes).parse());
        Ok(Identifier { nmi, suffix: suffix.transpose()? })
    }
}

impl fmt::Display for Identifier {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}", self.nmi.as_str(), self.suffix.as_ref().map_or("", Suffix::as_str))
    }
}
