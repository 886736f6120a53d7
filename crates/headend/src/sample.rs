//! Random samples of meters, which a command's id and time repeat exactly.

use smms_model::{CommandId, Digest, MeterSet, Timestamp};

/// One meter from each of `count` equal parts of the set, so that it spreads over the
/// points. All of them if there are no more.
pub(crate) fn draw(meters: &MeterSet, count: u64, (id, time): (CommandId, Timestamp)) -> MeterSet {
    let all = meters.len();
    if all <= count {
        return meters.clone();
    }
    let pick = |part: u64| {
        let words = [id.0, time.as_millis().unsigned_abs(), part].map(u64::to_le_bytes);
        let digest = Digest::of(words.as_flattened()).0;
        let chance = digest[..8].iter().fold(0, |sum, byte| sum << 8 | u64::from(*byte));
        let (first, next) = (part * all / count, (part + 1) * all / count);
        meters.select((first + chance % (next - first)) as u32)
    };
    (0..count).filter_map(pick).collect()
}
