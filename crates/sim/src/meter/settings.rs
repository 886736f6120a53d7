//! The settings that every simulated meter has. The specification gives only their ranges.

use smms_model::Span;

/// Finished days that a meter holds: the least that 7.1.1 d iii allows.
pub const DAYS_HELD: i32 = 35;
/// Entries that each log holds (7.10.1 f).
pub const LOG_ENTRIES: usize = 100;
/// Clocks are up to this far out either way: well within the 20 s of 7.5.
pub const MAX_CLOCK_OFFSET: Span = Span::seconds(2);

/// Each meter draws one delay up to this, for delayed actions and terminates (7.6.1.1.2).
/// It spreads a group's return, and is short enough to watch.
pub const MAX_SWITCH_DELAY: Span = Span::minutes(10);
/// The same before cycling starts (7.6.1.1.3 a i). One phase long, so that a group averages out.
pub const MAX_CYCLING_DELAY: Span = CYCLE_PHASE;
/// The time on, and the time off, of cycling (7.6.1.1.3 a ii): half the load.
pub const CYCLE_PHASE: Span = Span::minutes(15);

/// An armed meter waits a working day for its customer (7.7.1.2 c).
pub const ARM_TIMEOUT: Span = Span::hours(8);
/// "X" of 7.7.1.1 b: more than a house at rest, and less than a stove left on.
pub const MONITOR_WATTS: i64 = 2000;
/// "Y" of 7.7.1.1 b: longer than a motor takes to start.
pub const MONITOR_TRIP_AFTER: Span = Span::seconds(10);
/// "Z" of 7.7.1.1 b: what was left on draws power at once.
pub const MONITOR_PERIOD: Span = Span::seconds(60);
