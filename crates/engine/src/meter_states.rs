//! The state of a share's meters, and which of it is not yet written.

use std::sync::LazyLock;

use rustc_hash::FxHashMap;
use smms_model::{MeterId, MeterSet, MeterState, Notes};

use crate::point::set_member;

static UNHEARD: LazyLock<MeterState> = LazyLock::new(MeterState::default);

/// The map holds only places, so that its spare room costs 8 bytes an entry and not 90.
#[derive(Debug, Default)]
pub(crate) struct MeterStates {
    places: FxHashMap<MeterId, u32>,
    states: Vec<MeterState>,
    /// Places of meters that moved to another share.
    free: Vec<u32>,
    changed: MeterSet,
    /// Those that may be without power, as of the last seal.
    outages: MeterSet,
}

impl MeterStates {
    pub(crate) fn get(&self, meter: MeterId) -> &MeterState {
        self.places.get(&meter).map_or(&UNHEARD, |place| &self.states[*place as usize])
    }

    /// For state that came from the store.
    pub(crate) fn load(&mut self, meter: MeterId, state: MeterState) {
        *self.place(meter) = state;
    }

    /// For state that another node has committed.
    pub(crate) fn replace(&mut self, meter: MeterId, state: MeterState) {
        set_member(&mut self.outages, meter, state.outage().is_some());
        self.load(meter, state);
    }

    /// Call once all are loaded. Returns them.
    pub(crate) fn loaded(&mut self) -> impl Iterator<Item = (MeterId, &MeterState)> {
        let all =
            || self.places.iter().map(|(meter, place)| (*meter, &self.states[*place as usize]));
        self.outages = all().filter(|it| it.1.outage().is_some()).map(|it| it.0.0).collect();
        self.places.iter().map(|(meter, place)| (*meter, &self.states[*place as usize]))
    }

    pub(crate) fn outages(&self) -> &MeterSet {
        &self.outages
    }

    fn place(&mut self, meter: MeterId) -> &mut MeterState {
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
        self.place(meter)
    }

    pub(crate) fn remove(&mut self, meter: MeterId) -> Option<MeterState> {
        self.changed.remove(meter.0);
        self.outages.remove(meter.0);
        let place = self.places.remove(&meter)?;
        self.free.push(place);
        Some(std::mem::take(&mut self.states[place as usize]))
    }

    pub(crate) fn has_changed(&self) -> bool {
        !self.changed.is_empty()
    }

    pub(crate) fn take_changed(&mut self) -> Vec<(MeterId, MeterState)> {
        let changed = std::mem::take(&mut self.changed).into_iter().map(MeterId);
        let write = |meter: MeterId| {
            let state = self.place(meter);
            state.notes.take_if(|notes| **notes == Notes::NONE);
            let state = state.clone();
            set_member(&mut self.outages, meter, state.outage().is_some());
            (meter, state)
        };
        changed.map(write).collect()
    }
}
