//! The simulator's own account of what happened, against which the head-end is checked.

use std::fmt;

use smms_model::{Actuator, Instruction, Occurrence, Serial, Timestamp, link::Ticket};

/// A contactor or relay moved. It displays as `time_ms,serial,actuator,state`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Movement {
    /// The true time, not the meter's.
    pub time: Timestamp,
    pub serial: Serial,
    pub actuator: Actuator,
    /// Whether it now passes current.
    pub on: bool,
}

impl fmt::Display for Movement {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (actuator, state) = match self.actuator {
            Actuator::Supply => ("supply", if self.on { "closed" } else { "open" }),
            Actuator::Switch(switch) => (switch.word(), if self.on { "on" } else { "off" }),
            // Nothing else has contacts.
            _ => return Err(fmt::Error),
        };
        write!(f, "{},{},{actuator},{state}", self.time.as_millis(), self.serial)
    }
}

/// An instruction reached a meter, whether or not it changed anything or was answered.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Receipt {
    /// The true time, not the meter's.
    pub time: Timestamp,
    pub serial: Serial,
    pub instruction: Instruction,
    pub due: Timestamp,
    pub ticket: Ticket,
}

/// An event happened at a meter, whether or not the meter stored it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Happening {
    /// The true time, not the meter's.
    pub time: Timestamp,
    pub serial: Serial,
    pub occurrence: Occurrence,
    /// Whether the meter was set to report it. The report may still be lost.
    pub reported: bool,
}

/// Keeps nothing until it is turned on.
#[derive(Debug)]
pub(crate) struct Record<T>(Option<Vec<T>>);

impl<T> Record<T> {
    pub(crate) const OFF: Self = Self(None);

    pub(crate) fn turn(&mut self, on: bool) {
        self.0 = on.then(|| self.take());
    }

    pub(crate) fn note(&mut self, item: T) {
        if let Some(items) = &mut self.0 {
            items.push(item);
        }
    }

    pub(crate) fn take(&mut self) -> Vec<T> {
        self.0.as_mut().map(std::mem::take).unwrap_or_default()
    }
}
