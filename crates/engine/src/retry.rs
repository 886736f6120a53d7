//! How long to wait before trying a meter again.

use smms_model::Span;

/// A weak meter loses half its exchanges. Seven tries reach 99% of those within five minutes.
pub(crate) const QUICK_RETRIES: u32 = 6;
/// The least that they take.
pub(crate) const QUICK_TRIES_TAKE: Span = Span::seconds(12);
pub(crate) const QUICK_PAUSE: Span = Span::seconds(2);
const FIRST_BACK_OFF_S: i64 = 30;
/// A meter that comes back is heard within this time, and a dead one costs little.
const LONGEST_BACK_OFF: Span = Span::minutes(15);

/// The pause after this many failures in a row.
pub(crate) fn pause(failures: u32) -> Span {
    match failures.checked_sub(QUICK_RETRIES + 1) {
        None => QUICK_PAUSE,
        Some(doublings) => {
            Span::seconds(FIRST_BACK_OFF_S << doublings.min(8)).min(LONGEST_BACK_OFF)
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn six_quick_retries_come_before_a_back_off_up_to_15_minutes() {
        let seconds = [1, 6, 7, 8, 11, 12, u32::MAX].map(|n| pause(n).as_millis() / 1000);
        assert_eq!(seconds, [2, 2, 30, 60, 480, 900, 900]);
    }
}
