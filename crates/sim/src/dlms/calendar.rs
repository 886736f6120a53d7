//! The activity calendar (class 20), whose scripts move the controlled-load contactor. It has one season.

use smms_dlms::{Data, DateTime, Denial};
use smms_model::{Day, Span, SupplyState, Timestamp};

use super::{DONE, Meter, Outcome};

pub(super) struct Calendar {
    /// Each is a name, seasons, weeks and days.
    active: [Data; 4],
    passive: [Data; 4],
    activation: Data,
    pub(super) special_days: Data,
}

impl Default for Calendar {
    fn default() -> Self {
        let none = || Data::Array(Vec::new());
        let blank = || [Data::Octets(Vec::new()), none(), none(), none()];
        Self {
            active: blank(),
            passive: blank(),
            activation: DateTime::NONE.into(),
            special_days: none(),
        }
    }
}

impl Calendar {
    pub(super) fn get(&self, index: i8) -> Outcome {
        let mut attributes = self.active.iter().chain(&self.passive).chain([&self.activation]);
        usize::try_from(i16::from(index) - 2)
            .ok()
            .and_then(|it| attributes.nth(it))
            .cloned()
            .ok_or(Denial::NOT_ALLOWED)
    }

    pub(super) fn set(&mut self, index: i8, value: Data) -> Result<(), Denial> {
        match (index, &value) {
            (6, Data::Octets(_)) | (7..=9, Data::Array(_)) => {
                self.passive[index as usize - 6] = value
            }
            (10, _) if value.date_time().is_some() => self.activation = value,
            (6..=10, _) => return Err(Denial::WRONG_TYPE),
            _ => return Err(Denial::NOT_ALLOWED),
        }
        Ok(())
    }

    pub(super) fn activate(&mut self) -> Outcome {
        self.active.clone_from(&self.passive);
        DONE
    }

    /// Each with its time, and its script.
    fn actions(&self, day: Day) -> Option<Vec<(Timestamp, u16)>> {
        let date = [day.date().month() as u8, day.date().day() as u8];
        let mut special = self.special_days.items()?.iter().filter_map(Data::fields);
        let special =
            special.find(|[_, when, _]| when.bytes().and_then(|it| it.get(2..4)) == Some(&date));
        let weekly = self.active[2].items()?.first()?.items()?.get(1 + day.weekday() as usize)?;
        let id = special.map_or(weekly, |[_, _, id]| id);
        let [_, actions] =
            self.active[3].items()?.iter().filter_map(Data::fields).find(|[own, _]| own == id)?;
        let action = |it: &Data| {
            let [time, _, script] = it.fields()?;
            let [hour, minute] = time.bytes()?.first_chunk()?.map(i64::from);
            Some((day.start() + Span::minutes(hour * 60 + minute), script.integer()?))
        };
        actions.items()?.iter().map(action).collect()
    }
}

impl Meter {
    /// Runs the last script whose time has come since `before`, by its own clock.
    pub(super) fn follow_calendar(&mut self, before: Timestamp) {
        let now = self.clock();
        if self.time_in(&self.calendar.activation).is_ok_and(|time| time <= now.as_millis()) {
            self.calendar.activation = DateTime::NONE.into();
            _ = self.calendar.activate();
        }
        let actions = [now.day() - 1, now.day()]
            .into_iter()
            .filter_map(|day| self.calendar.actions(day))
            .flatten();
        if let Some((_, script @ 1..=2)) = actions.filter(|it| before < it.0 && it.0 <= now).max() {
            self.put(1, if script == 2 { SupplyState::Closed } else { SupplyState::Open }, 0);
        }
    }
}
