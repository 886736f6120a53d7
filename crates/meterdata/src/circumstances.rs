//! What the registry and a meter's logs say of its day.

use std::ops::Range;

use smms_model::{Day, Span, Timestamp};

/// The market's reason codes for an interval with no supply.
const POWER_OUTAGE: u16 = 79;
const DE_ENERGISED: u16 = 6;

#[derive(Clone, Debug)]
pub struct Circumstances {
    pub day: Day,
    /// When the meter was in the circuit.
    pub service: Range<Timestamp>,
    /// When the mains were off.
    pub outages: Vec<Range<Timestamp>>,
    /// When the site was disconnected.
    pub disconnections: Vec<Range<Timestamp>>,
    pub tampers: Vec<Timestamp>,
    /// The registers were set to zero within the day.
    pub reset: bool,
}

impl Circumstances {
    /// A day on which nothing happened.
    pub const fn quiet(day: Day) -> Self {
        Self {
            day,
            service: Timestamp::MIN..Timestamp::MAX,
            outages: Vec::new(),
            disconnections: Vec::new(),
            tampers: Vec::new(),
            reset: false,
        }
    }

    pub(crate) fn times(&self, minutes: &Range<u16>) -> Range<Timestamp> {
        let at = |minute: u16| self.day.start() + Span::minutes(minute.into());
        at(minutes.start)..at(minutes.end)
    }

    /// For how long the meter was in the circuit during these minutes.
    pub(crate) fn served(&self, minutes: &Range<u16>) -> Span {
        let Range { start, end } = self.times(minutes);
        (end.min(self.service.end) - start.max(self.service.start)).max(Span::ZERO)
    }

    /// Whether the meter should have a value for these minutes.
    pub fn serves(&self, minutes: &Range<u16>) -> bool {
        self.served(minutes) > Span::ZERO
    }

    /// The market's reason code, if there was no supply for all of these minutes and `margin`
    /// either side of them.
    pub(crate) fn without_supply(&self, minutes: &Range<u16>, margin: Span) -> Option<u16> {
        let Range { start, end } = self.times(minutes);
        let holds = |it: &Range<Timestamp>| it.start <= start - margin && end + margin <= it.end;
        let causes = [(&self.outages, POWER_OUTAGE), (&self.disconnections, DE_ENERGISED)];
        causes.into_iter().find(|(spells, _)| spells.iter().any(holds)).map(|(_, code)| code)
    }
}
