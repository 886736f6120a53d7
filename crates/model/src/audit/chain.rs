//! The links of the chain, and its head.

use std::{fmt, str::FromStr};

use serde::{Deserialize, Serialize};

use crate::{Digest, Invalid, Sequence, hex, quoted};

/// A SHA-256 digest that is no secret. The chain starts from the default, which is all zeros.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct ChainHash(pub [u8; 32]);

impl ChainHash {
    pub fn of(bytes: &[u8]) -> Self {
        Self(Digest::of(bytes).0)
    }
}

impl fmt::Display for ChainHash {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&hex(&self.0))
    }
}

impl FromStr for ChainHash {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let refuse = || Invalid::new("A hash is 64 hexadecimal digits.");
        let (pairs, []) = text.as_bytes().as_chunks::<2>() else { return Err(refuse()) };
        let byte = |pair: &[u8; 2]| {
            let [high, low] = pair.map(|digit| char::from(digit).to_digit(16));
            Some((high? * 16 + low?) as u8)
        };
        let bytes: Option<Vec<u8>> = pairs.iter().map(byte).collect();
        bytes.and_then(|bytes| bytes.try_into().ok()).map(Self).ok_or_else(refuse)
    }
}

/// An entry and its hash, which vouches for every entry up to it. Written `ENTRY:HASH`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Head {
    pub sequence: Sequence,
    pub hash: ChainHash,
}

impl fmt::Display for Head {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.sequence, self.hash)
    }
}

impl FromStr for Head {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let head = text.trim().split_once(':').and_then(|(sequence, hash)| {
            Some(Self { sequence: Sequence(sequence.parse().ok()?), hash: hash.parse().ok()? })
        });
        head.ok_or_else(|| {
            Invalid::new(format!(
                "{} is not a head. That is an entry's number, a colon and 64 hexadecimal digits, \
                 as `smms audit verify` prints it.",
                quoted(text)
            ))
        })
    }
}
