//! What a standard meter does not remember, and the node keeps for it. It is stored, so a
//! change needs a new version.

use serde::{Deserialize, Serialize};
use smms_model::link;

#[derive(Debug, Default, Serialize, Deserialize)]
pub(super) struct Memo {
    pub(super) anchors: Vec<Anchor>,
    /// For each switch: whether an override holds it on, and until when in ms.
    pub(super) overrides: [Option<(bool, i64)>; 4],
    /// The emergency limit as it was given: Wh and minutes.
    pub(super) emergency: Option<(u64, u32)>,
    /// The limiter's own time over its threshold, while an emergency has another.
    pub(super) usual_seconds: Option<u32>,
    /// A meter cannot say which image its blocks are of: the start of the digest, and the upgrade.
    pub(super) image: Option<([u8; 16], u64)>,
}

/// The last row of a log that was collected.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Anchor {
    pub(super) log: [u8; 6],
    pub(super) time: i64,
    pub(super) code: u32,
    /// How many before it have the same time and code.
    pub(super) twins: u16,
}

const VERSION: u8 = 1;

impl Memo {
    /// One that another kind of collector wrote says nothing.
    pub(super) fn read(memo: &link::Memo) -> Self {
        memo.0
            .strip_prefix(&[VERSION])
            .and_then(|it| postcard::from_bytes(it).ok())
            .unwrap_or_default()
    }

    pub(super) fn write(&self) -> link::Memo {
        link::Memo(postcard::to_extend(self, vec![VERSION]).unwrap_or_default())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_fullest_memo_fits_and_reads_back() {
        let anchor = Anchor { log: [255; 6], time: i64::MAX, code: u32::MAX, twins: u16::MAX };
        let memo = Memo {
            anchors: vec![anchor; 8],
            overrides: [Some((true, i64::MAX)); 4],
            emergency: Some((u64::MAX, u32::MAX)),
            usual_seconds: Some(u32::MAX),
            image: Some(([255; 16], u64::MAX)),
        };
        assert!(memo.write().0.len() <= link::Memo::MAX_BYTES);
        assert_eq!(Memo::read(&memo.write()).write(), memo.write());
    }
}
