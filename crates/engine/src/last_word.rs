//! Finds the commands that a later one overtakes (promise 4).

use std::collections::{BTreeMap, BTreeSet};

use smms_model::{Actuator, Command, CommandId, MeterId, MeterSet};

/// Commands this small can be very many, so they are indexed by meter. Larger ones
/// are few, and are compared as sets.
const MAX_NARROW_TARGETS: u64 = 64;

/// The commands that have come due, by what they move.
#[derive(Debug, Default)]
pub(crate) struct LastWords {
    narrow: BTreeMap<(Actuator, MeterId), CommandId>,
    wide: BTreeSet<(Actuator, CommandId)>,
}

impl LastWords {
    pub(crate) fn claim(&mut self, command: &Command, meters: &MeterSet) {
        let Some(actuator) = command.instruction.actuator() else { return };
        if command.targets.len() <= MAX_NARROW_TARGETS {
            self.narrow.extend(meters.iter().map(|meter| ((actuator, MeterId(meter)), command.id)));
        } else {
            self.wide.insert((actuator, command.id));
        }
    }

    pub(crate) fn release(&mut self, command: &Command) {
        let Some(actuator) = command.instruction.actuator() else { return };
        if command.targets.len() > MAX_NARROW_TARGETS {
            self.wide.remove(&(actuator, command.id));
            return;
        }
        for key in command.targets.iter().map(|meter| (actuator, MeterId(meter))) {
            if self.narrow.get(&key) == Some(&command.id) {
                self.narrow.remove(&key);
            }
        }
    }

    /// The commands that may hold the last word at any of these meters.
    pub(crate) fn rivals(&self, actuator: Actuator, meters: &MeterSet) -> BTreeSet<CommandId> {
        let wide = self.wide.range((actuator, CommandId(0))..=(actuator, CommandId(u64::MAX)));
        let mut rivals: BTreeSet<CommandId> = wide.map(|(_, command)| *command).collect();
        if meters.len() < self.narrow.len() as u64 {
            let holder = |meter: u32| self.narrow.get(&(actuator, MeterId(meter)));
            rivals.extend(meters.iter().filter_map(holder));
        } else {
            let all = self.narrow.range((actuator, MeterId(0))..=(actuator, MeterId(u32::MAX)));
            rivals.extend(all.filter(|(key, _)| meters.contains(key.1.0)).map(|(_, id)| id));
        }
        rivals
    }
}
