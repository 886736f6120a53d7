//! Who is asking, and how far they reach.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::{Name, PointName, Site};

/// A SHA-256 digest. Tokens and certificates are kept only as these.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Digest(pub [u8; 32]);

impl Digest {
    pub fn of(bytes: &[u8]) -> Self {
        let mut digest = [0; 32];
        digest.copy_from_slice(ring::digest::digest(&ring::digest::SHA256, bytes).as_ref());
        Self(digest)
    }
}

impl fmt::Debug for Digest {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Digest(..)")
    }
}

/// The sites that a caller may see and act on.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Scope {
    /// Every site, and the head-end's own affairs.
    Fleet,
}

impl Scope {
    pub fn reaches(&self, _site: &Site) -> bool {
        self.is_fleet()
    }

    pub fn is_fleet(&self) -> bool {
        matches!(self, Self::Fleet)
    }
}

/// Someone who has shown a token.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Caller {
    pub name: Name,
    pub scope: Scope,
}

/// The points that a collector may serve.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum PointScope {
    All,
    Only(Vec<PointName>),
}

impl PointScope {
    pub fn reaches(&self, point: &PointName) -> bool {
        let same = |name: &PointName| name.as_str().eq_ignore_ascii_case(point.as_str());
        match self {
            Self::All => true,
            Self::Only(names) => names.iter().any(same),
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Holder {
    /// Shows a token.
    Caller(Scope),
    /// Shows a certificate.
    Collector(PointScope),
}

/// A token or a certificate. A name has one at a time.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Credential {
    pub name: Name,
    pub digest: Digest,
    pub holder: Holder,
}
