//! The limiter (class 71), on consumed power.

use smms_dlms::{Data, DateTime, Denial, Obis};
use smms_model::{Span, SupplyState, Timestamp};

use super::{Meter, Outcome};

pub(super) struct Limiter {
    /// Attributes 4 to 7: the usual and the emergency threshold in W, and the seconds over and under.
    numbers: [u32; 4],
    emergency: Data,
    groups: Data,
    /// Since when the load has been on the side of the threshold that moves the contactor.
    since: Option<Timestamp>,
    pub(super) has_tripped: bool,
}

impl Default for Limiter {
    fn default() -> Self {
        let emergency = Data::Structure(vec![Data::U16(0), DateTime::NONE.into(), Data::U32(0)]);
        let groups = Data::Array(vec![Data::U16(1)]);
        Self {
            numbers: [u32::MAX, u32::MAX, 60, 60],
            emergency,
            groups,
            since: None,
            has_tripped: false,
        }
    }
}

impl Meter {
    fn in_emergency(&self) -> bool {
        self.limiter.emergency.fields().is_some_and(|[id, start, seconds]| {
            let since = self.time_in(start).map_or(-1, |start| self.clock().as_millis() - start);
            self.limiter.groups.items().is_some_and(|it| it.contains(id))
                && (0..seconds.integer().unwrap_or(0) * 1000).contains(&since)
        })
    }

    fn threshold(&self) -> u32 {
        self.limiter.numbers[usize::from(self.in_emergency())]
    }

    pub(super) fn get_limiter(&self, index: i8) -> Outcome {
        Ok(match index {
            2 => Data::Structure(vec![Data::U16(3), Obis::new(1, 0, 1, 7, 0).into(), Data::I8(2)]),
            3 => Data::U32(self.threshold()),
            4..=7 => Data::U32(self.limiter.numbers[index as usize - 4]),
            8 => self.limiter.emergency.clone(),
            9 => self.limiter.groups.clone(),
            10 => Data::Bool(self.in_emergency()),
            _ => return Err(Denial::NOT_ALLOWED),
        })
    }

    pub(super) fn set_limiter(&mut self, index: i8, value: Data) -> Result<(), Denial> {
        match (index, &value) {
            (4..=7, Data::U32(number)) => self.limiter.numbers[index as usize - 4] = *number,
            (8, _)
                if matches!(value.items(), Some([Data::U16(_), Data::Octets(_), Data::U32(_)])) =>
            {
                self.limiter.emergency = value
            }
            (9, Data::Array(_)) => self.limiter.groups = value,
            (4..=9, _) => return Err(Denial::WRONG_TYPE),
            _ => return Err(Denial::NOT_ALLOWED),
        }
        Ok(())
    }

    /// An open contactor passes no power, so it closes again after the time under, if its mode lets it.
    pub(super) fn watch_load(&mut self) {
        let ((state, mode), threshold) = (self.supply(), self.threshold());
        let (next, seconds, code) = match state {
            SupplyState::Closed
                if mode != 0 && threshold < u32::MAX && self.watts(1) > threshold =>
            {
                (SupplyState::Armed, 2, 64)
            }
            SupplyState::Armed if self.limiter.has_tripped && mode >= 5 => {
                (SupplyState::Closed, 3, 69)
            }
            _ => return self.limiter.since = None,
        };
        if self.now - *self.limiter.since.get_or_insert(self.now)
            >= Span::seconds(self.limiter.numbers[seconds].into())
        {
            (self.limiter.since, self.limiter.has_tripped) = (None, next == SupplyState::Armed);
            self.put(0, next, code);
        }
    }
}
