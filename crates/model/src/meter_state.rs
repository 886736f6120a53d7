//! What the head-end has learnt from one meter.

use serde::{Deserialize, Serialize};

use crate::{
    Day, DayRange, DaySet, LogPositions, Meter, Notes, ProfileId, Status, SupplyState, Switches,
    Timestamp, words::words,
};

words! {
    OutageKind, "a kind of outage" {
        ReportedOff = "reported-off",
        Silent = "silent",
        Disconnected = "disconnected",
    }
}

/// A meter's latest answer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Contact {
    pub time: Timestamp,
    /// How far the meter's clock was ahead.
    pub clock_offset_ms: i32,
    pub supply: Option<SupplyState>,
    pub switches_on: Switches,
    /// An emergency limit was in force.
    pub limited: bool,
    pub emergency_limit_barred: bool,
}

impl Contact {
    pub fn new(time: Timestamp, clock_offset_ms: i32, status: &Status) -> Self {
        let on = status.switches.iter().filter(|switch| switch.on);
        let switches_on = on.map(|status| status.switch).collect();
        Self {
            time,
            clock_offset_ms,
            supply: status.supply,
            switches_on,
            limited: status.emergency_limit.is_some(),
            emergency_limit_barred: status.emergency_limit_barred,
        }
    }
}

/// The default is right for a meter that has never answered, and is not stored.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct MeterState {
    /// Days that need no more asking: collected, or lost.
    pub settled: DaySet,
    /// Days that the meter no longer held when it was asked.
    pub lost: DaySet,
    pub contact: Option<Contact>,
    pub logs: LogPositions,
    /// The version of its membership that it is known to hold.
    pub groups_confirmed: u32,
    pub profile: ProfileId,
    /// Its report of being installed has been acted on (7.15).
    pub commissioned: bool,
    /// The head-end barred its emergency limit, for life support.
    pub protected: bool,
    /// `None` for the default.
    pub notes: Option<Box<Notes>>,
}

impl MeterState {
    pub fn notes(&self) -> &Notes {
        static NONE: Notes = Notes::NONE;
        self.notes.as_deref().unwrap_or(&NONE)
    }

    pub fn notes_mut(&mut self) -> &mut Notes {
        self.notes.get_or_insert_with(|| Box::new(Notes::NONE))
    }

    /// Why the site may be without power, if it may.
    pub fn outage(&self) -> Option<OutageKind> {
        let supply = self.contact.and_then(|contact| contact.supply);
        if self.notes().off_since.is_some() {
            Some(OutageKind::ReportedOff)
        } else if self.notes().silent {
            Some(OutageKind::Silent)
        } else {
            let open = matches!(supply, Some(SupplyState::Open | SupplyState::Armed));
            open.then_some(OutageKind::Disconnected)
        }
    }

    /// The finished days that are still to be collected, oldest first.
    pub fn missing(&self, meter: &Meter, today: Day) -> impl Iterator<Item = DayRange> + '_ {
        let owed = DayRange::new(meter.installed, today - 1).filter(|_| meter.removed.is_none());
        owed.into_iter().flat_map(|owed| self.settled.gaps(owed))
    }

    /// The latest day that was collected.
    pub fn last_day_read(&self) -> Option<Day> {
        let mut settled = self.settled.ranges().iter().rev();
        settled.find_map(|range| self.lost.gaps(*range).last()).map(DayRange::last)
    }
}
