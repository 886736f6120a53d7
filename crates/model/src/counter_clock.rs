//! Lends the invocation counters that go with a meter's keys, and never the same one twice.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::{KeyRing, Timestamp};

/// Bounds by time how far any meter's counters can have been lent, counted from its base. A
/// restore cannot know what was lent after its backup, so it starts above that bound.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct CounterClock {
    /// When the store was made. Every backup of it has the same.
    pub born: Timestamp,
    /// The bound at the latest restore.
    pub floor: u64,
}

impl CounterClock {
    /// So that nothing waits in a store's first days.
    const HEAD_START: u64 = 1 << 24;
    /// A read every few seconds, for 33 years.
    const PER_SECOND: u64 = 4;
    /// A year of nightly reads, or a large image.
    const LENT_AT_ONCE: u64 = 4096;
    /// A meter gives its counter unprotected. No tool that visited it has used more than this.
    const MAX_JUMP: u64 = 1 << 20;

    fn ceiling(self, now: Timestamp) -> u64 {
        Self::HEAD_START + (now - self.born).to_duration().as_secs() * Self::PER_SECOND
    }

    #[must_use]
    pub fn restored(self, now: Timestamp) -> Self {
        Self { floor: self.ceiling(now).max(self.floor), ..self }
    }

    /// Counters that have never been lent, and are above `above`. `None` if that is not believed.
    pub fn lend(
        self,
        ring: &mut KeyRing,
        now: Timestamp,
        above: Option<u32>,
    ) -> Option<Range<u32>> {
        let base = u64::from(ring.base) + 1;
        let ceiling = (base + self.ceiling(now)).min(u32::MAX.into());
        let own = u64::from(ring.next_counter).max(base + self.floor);
        let first = above.map_or(own, |above| own.max(u64::from(above) + 1));
        if first > own + Self::MAX_JUMP || first > ceiling.max(own) {
            return None;
        }
        let [first, end] =
            [first, (first + Self::LENT_AT_ONCE).min(ceiling).max(first)].map(u32::try_from);
        ring.next_counter = end.ok()?;
        Some(first.ok()?..ring.next_counter)
    }
}

#[cfg(test)]
mod tests {
    use proptest::{collection::vec, prelude::*, test_runner::RngSeed};

    use super::*;
    use crate::{KeySet, KeyState, MeterId, Span};

    fn ring(base: u32) -> KeyRing {
        let (held, state, changed) = (KeySet::default(), KeyState::Imported, Timestamp::MIN);
        KeyRing { meter: MeterId(0), held, next: None, state, changed, base, next_counter: 0 }
    }

    #[test]
    fn a_meter_is_followed_a_little_way_up_and_never_down() {
        let (mut ring, now) = (ring(500), Timestamp::MIN);
        let mut lend =
            |above| CounterClock::default().lend(&mut ring, now, above).map(|it| it.start);
        assert_eq!(
            [None, Some(7), Some(90_000), Some(5_000_000), None].map(&mut lend),
            [Some(501), Some(4597), Some(90_001), None, Some(94_097)]
        );
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn no_counter_is_lent_twice_whichever_backups_are_restored(
            base in prop_oneof![Just(0), any::<u32>(), Just(u32::MAX - 9000)],
            steps in vec((0..8_u8, 0..3000_i64, 0..2_000_000_u32), 1..200),
        ) {
            let (mut now, mut live, mut highest) = (Timestamp::MIN, (CounterClock::default(), ring(base)), 0);
            let mut backups = vec![live.clone()];
            for (step, seconds, number) in steps {
                now = now + Span::seconds(seconds);
                match step {
                    0 => backups.push(live.clone()),
                    1 => {
                        live = backups[number as usize % backups.len()].clone();
                        live.0 = live.0.restored(now);
                    }
                    _ => {
                        let above = (step > 4).then(|| number.saturating_add(highest));
                        if let Some(lent) = live.0.lend(&mut live.1, now, above).filter(|it| !it.is_empty()) {
                            prop_assert!(lent.start >= highest && Some(lent.start) > above);
                            highest = lent.end;
                        }
                    }
                }
            }
        }
    }
}
