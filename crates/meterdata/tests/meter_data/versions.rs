use smms_meterdata::latest;
use smms_model::StoredDay;

use crate::{channel, march, stored, zeros};

#[test]
fn each_channel_comes_from_the_latest_version_that_holds_it() {
    let e1 = |value| channel("E1", 0, &[Some(value)]);
    let version = |version, channels: &[_]| StoredDay {
        version,
        committed: march(version as i32).end(),
        ..stored(1, 1, channels)
    };
    let versions =
        [version(1, &[e1(1), zeros("B1")]), version(2, &[e1(2)]), version(3, &[zeros("Q1")])];
    assert_eq!(latest(versions), Some(version(3, &[e1(2), zeros("B1"), zeros("Q1")])));
    assert_eq!(latest([]), None);
}
