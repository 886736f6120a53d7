//! Short ways to set a meter up and to see what it did. They all concern meter 0.

use smms_model::{link::*, *};
use smms_sim::Stimulus;

use crate::rig::*;

/// From `name=value|name=value`.
pub(crate) fn change(text: &str, effective: Option<Timestamp>) -> SettingsChange {
    let pairs = text.split('|').map(|it| it.split_once('=').unwrap());
    SettingsChange::parse(pairs, effective).unwrap()
}

pub(crate) fn emergency(watt_hours: u64, period_minutes: u32) -> Instruction {
    let limit = CapacityLimit::new(watt_hours, period_minutes).unwrap();
    Instruction::StartEmergencyLimit { limit, minutes: LimitMinutes::new(60).unwrap() }
}

pub(crate) fn supply(state: SupplyState, cause: SupplyCause) -> Occurrence {
    Occurrence::SupplyChanged { state, cause }
}

impl Rig {
    /// One meter at noon, with a true clock and these settings.
    pub(crate) fn with(configuration: &str, suffixes: &str, settings: &str) -> Self {
        let mut rig = Self::ideal(meters(1, &spec(configuration, 5, suffixes)));
        rig.sim().set_clock_offset(serial(0), 0);
        if !settings.is_empty() {
            rig.set(settings);
        }
        rig
    }

    pub(crate) fn home(settings: &str) -> Self {
        Self::with("1ph-2el", "E1 E2", settings)
    }

    pub(crate) fn set(&mut self, settings: &str) {
        let answer = self.tell(0, Instruction::Configure(change(settings, None)));
        assert_eq!(answer.reply, Reply::Acknowledged);
    }

    /// Returns whether the meter took notice.
    pub(crate) fn cause(&mut self, stimulus: Stimulus) -> bool {
        self.sim().stimulate(serial(0), stimulus)
    }

    pub(crate) fn outage(&mut self, length: Span) {
        assert!(self.cause(Stimulus::SupplyLost));
        self.wait(length);
        assert!(self.cause(Stimulus::SupplyRestored));
    }

    pub(crate) fn status(&mut self) -> Status {
        self.sim().status(serial(0)).unwrap()
    }

    pub(crate) fn check(&mut self) -> Measurements {
        match self.tell(0, Instruction::Check).reply {
            Reply::Measurements(measurements) => measurements,
            other => panic!("{other:?}"),
        }
    }

    /// What one log holds, with the seconds after noon by the meter's clock.
    pub(crate) fn timed(&mut self, log: Log) -> Vec<(i64, Occurrence)> {
        let entries = self.answer(exchange(0, Task::Verify)).entries;
        let of_log = entries.iter().filter(|it| it.log == log);
        of_log.map(|it| ((it.meter_time - noon()).as_millis() / 1000, it.occurrence)).collect()
    }

    pub(crate) fn entries(&mut self, log: Log) -> Vec<Occurrence> {
        self.timed(log).into_iter().map(|it| it.1).collect()
    }

    /// One channel's intervals of today, once the day is over.
    pub(crate) fn todays(&mut self, channel: usize) -> Vec<Option<u64>> {
        self.wait((today().end() - self.now).max(Span::ZERO));
        self.read(today(), today()).days[0].1[channel].values().collect()
    }
}
