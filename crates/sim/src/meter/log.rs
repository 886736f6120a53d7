//! One of a meter's event logs (7.10.1).

use std::collections::VecDeque;

use smms_model::{Log, LogEntry, Occurrence, Timestamp};

use super::settings::LOG_ENTRIES;

/// Positions start at the time when the meter was first seen, times this. No meter logs so much
/// in a millisecond, so a later simulator's positions are above an earlier one's.
const POSITIONS_PER_MS: u64 = 1024;

#[derive(Debug)]
pub(super) struct EventLog {
    /// The position before this simulator's first entry.
    origin: u64,
    dropped: u64,
    /// The meter time of the last entry dropped, or when the meter was first seen.
    dropped_at: Timestamp,
    entries: VecDeque<(Timestamp, Occurrence)>,
    /// Added since it was last read.
    unread: u64,
    /// Whether it has reported that since.
    reported: bool,
}

pub(super) fn whole_seconds(time: Timestamp) -> Timestamp {
    Timestamp::from_millis(time.as_millis() / 1000 * 1000)
}

impl EventLog {
    pub(super) fn new(first_seen: Timestamp, by_its_clock: Timestamp) -> Self {
        let origin = first_seen.as_millis().unsigned_abs() * POSITIONS_PER_MS;
        let dropped_at = whole_seconds(by_its_clock);
        Self {
            origin,
            dropped: 0,
            dropped_at,
            entries: VecDeque::new(),
            unread: 0,
            reported: false,
        }
    }

    /// Returns the entry's position.
    pub(super) fn push(&mut self, meter_time: Timestamp, occurrence: Occurrence) -> u64 {
        if self.entries.len() == LOG_ENTRIES
            && let Some((time, _)) = self.entries.pop_front()
        {
            self.dropped += 1;
            self.dropped_at = time;
        }
        self.entries.push_back((whole_seconds(meter_time), occurrence));
        self.unread += 1;
        self.origin + self.dropped + self.entries.len() as u64
    }

    /// True once between reads, when `threshold` entries are unread. 0 is never (7.10.1 m).
    pub(super) fn starts_filling(&mut self, threshold: u64) -> bool {
        (1..=self.unread).contains(&threshold) && !std::mem::replace(&mut self.reported, true)
    }

    /// Adds the entries past `asked` to `out`. A position that this log never gave out came from
    /// another simulator, whose later entries are lost.
    pub(super) fn read(&mut self, log: Log, asked: u64, out: &mut Vec<LogEntry>) {
        (self.unread, self.reported) = (0, false);
        if asked > self.origin + self.dropped + self.entries.len() as u64 {
            // That simulator's clock was ahead of this one's. The cap leaves room to count on.
            self.origin = asked.min(u64::MAX / 2) + 1;
        }
        let last_lost = self.origin + self.dropped;
        let lost = asked < last_lost && (asked != 0 || self.dropped != 0);
        let stand_in =
            lost.then_some((last_lost, (self.dropped_at, Occurrence::EventsOverwritten)));
        let known = asked.saturating_sub(last_lost).min(self.entries.len() as u64);
        let held = (last_lost + 1 + known..).zip(self.entries.range(known as usize..).copied());
        let wanted = stand_in.into_iter().chain(held);
        out.extend(wanted.map(|(position, (meter_time, occurrence))| LogEntry {
            log,
            position,
            meter_time,
            occurrence,
        }));
    }
}
