//! What no setting changes in a simulated meter.

use smms_model::Span;

/// Finished days that a meter holds: the least that 7.1.1 d iii allows.
pub const DAYS_HELD: i32 = 35;
/// Entries that each log holds (7.10.1 f).
pub const LOG_ENTRIES: usize = 100;
/// Clocks start up to this far out either way: well within the 20 s of 7.5.
pub const MAX_CLOCK_OFFSET: Span = Span::seconds(2);
/// A clock gains or loses up to this much a day, as a good crystal does.
pub const MAX_DAILY_DRIFT: Span = Span::millis(500);
