//! The estimate of how many meters acted on a broadcast. It is never shown as a count.

use serde_json::{Value, json};
use smms_proto::v1::BroadcastEstimate;

use crate::{amount::percent, table::number};

/// Of those that have said, rounded down.
fn per_mille(it: &BroadcastEstimate) -> Option<u32> {
    let said = u64::from(it.acted) + u64::from(it.missed);
    (u64::from(it.acted) * 1000).checked_div(said).map(|share| share as u32)
}

/// Whether nine in ten of the sample have said. The last may never.
pub(crate) fn is_settled(it: &BroadcastEstimate) -> bool {
    it.sampled > 0 && it.unanswered <= it.sampled / 10
}

/// Such as `about 97.9% acted on the broadcast (95% bounds: 93.6% to 99.2%)`.
pub(crate) fn share(it: &BroadcastEstimate) -> String {
    let (low, high) = (percent(it.low_per_mille), percent(it.high_per_mille));
    per_mille(it).map_or("none yet".into(), |share| {
        format!("about {} acted on the broadcast (95% bounds: {low} to {high})", percent(share))
    })
}

pub(crate) fn sample(it: &BroadcastEstimate) -> String {
    let [sampled, acted, missed, unanswered] =
        [it.sampled, it.acted, it.missed, it.unanswered].map(number);
    format!("{sampled} drawn at random: {acted} acted, {missed} missed it, {unanswered} unanswered")
}

pub(crate) fn json(it: &BroadcastEstimate) -> Value {
    json!({
        "per_mille": per_mille(it),
        "low_per_mille": it.low_per_mille,
        "high_per_mille": it.high_per_mille,
        "sampled": it.sampled,
        "acted": it.acted,
        "missed": it.missed,
        "unanswered": it.unanswered,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_share_is_of_those_that_have_said_and_comes_with_its_bounds() {
        let silent = BroadcastEstimate { sampled: 200, unanswered: 200, ..Default::default() };
        assert_eq!((share(&silent).as_str(), is_settled(&silent)), ("none yet", false));
        let (low_per_mille, high_per_mille) = (936, 992);
        let (sampled, acted, missed, unanswered) = (200, 194, 4, 2);
        let it =
            BroadcastEstimate { sampled, acted, missed, unanswered, low_per_mille, high_per_mille };
        assert_eq!(share(&it), "about 97.9% acted on the broadcast (95% bounds: 93.6% to 99.2%)");
        assert!(is_settled(&it));
    }
}
