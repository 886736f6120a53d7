//! The state of a share's meters, and which of it is not yet written.

use std::sync::LazyLock;

use rustc_hash::FxHashMap;
use smms_model::{MeterId, MeterSet, MeterState};

static UNHEARD: LazyLock<MeterState> = LazyLock::new(MeterState::default);

/// The map holds only places, so that its spare room costs 8 bytes an entry and not 90.
#[derive(Debug, Default)]
pub(crate) struct MeterStates {
    places: FxHashMap<MeterId, u32>,
    states: Vec<MeterState>,
    /// Places of meters that moved to another share.
    free: Vec<u32>,
    changed: MeterSet,
}

impl MeterStates {
    pub(crate) fn get(&self, meter: MeterId) -> &MeterState {
        self.places.get(&meter).map_or(&UNHEARD, |place| &self.states[*place as usize])
    }

    /// For state that came from the store.
    pub(crate) fn load(&mut self, meter: MeterId) -> &mut MeterState {
        let place = self.places.entry(meter).or_insert_with(|| {
            self.free.pop().unwrap_or_else(|| {
                self.states.push(MeterState::default());
                self.states.len() as u32 - 1
            })
        });
        &mut self.states[*place as usize]
    }

    pub(crate) fn edit(&mut self, meter: MeterId) -> &mut MeterState {
        self.changed.insert(meter.0);
        self.load(meter)
    }

    pub(crate) fn remove(&mut self, meter: MeterId) -> Option<MeterState> {
        self.changed.remove(meter.0);
        let place = self.places.remove(&meter)?;
        self.free.push(place);
        Some(std::mem::take(&mut self.states[place as usize]))
    }

    pub(crate) fn take_changed(&mut self) -> Vec<(MeterId, MeterState)> {
        let changed = std::mem::take(&mut self.changed).into_iter().map(MeterId);
        changed.map(|meter| (meter, self.get(meter).clone())).collect()
    }
}
