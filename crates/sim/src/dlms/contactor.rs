//! Disconnect control (class 70): three states, and the modes that allow each move.

use smms_dlms::{Data, Denial};
use smms_model::SupplyState::{self, Armed, Closed, Open};

use super::{DONE, Meter, Outcome};

#[derive(Clone, Copy)]
pub(super) struct Contactor {
    pub(super) state: SupplyState,
    pub(super) mode: u8,
}

impl Contactor {
    pub(super) const fn closed(mode: u8) -> Self {
        Self { state: Closed, mode }
    }

    pub(super) fn get(self, index: i8) -> Outcome {
        match index {
            2 => Ok(Data::Bool(self.state == Closed)),
            3 => Ok(Data::Enum(u8::from(self.state == Closed) + 2 * u8::from(self.state == Armed))),
            4 => Ok(Data::Enum(self.mode)),
            _ => Err(Denial::NOT_ALLOWED),
        }
    }
}

impl Meter {
    /// The state and the control mode of the supply contactor.
    pub const fn supply(&self) -> (SupplyState, u8) {
        (self.contactors[0].state, self.contactors[0].mode)
    }

    /// A remote reconnection moves it only from open.
    pub(super) fn operate(&mut self, which: usize, reconnect: bool) -> Outcome {
        match (reconnect, self.contactors[which]) {
            (_, Contactor { mode: 0, .. }) => return Err(Denial::OTHER),
            (false, _) => self.put(which, Open, 62),
            (true, Contactor { state: Open, mode: 2 | 4 | 7 }) => self.put(which, Closed, 63),
            (true, Contactor { state: Open, .. }) => self.put(which, Armed, 59),
            (true, _) => {}
        }
        self.limiter.has_tripped &= which != 0;
        DONE
    }

    /// The customer's button.
    pub fn press_button(&mut self) {
        match self.contactors[0] {
            Contactor { state: Armed, .. } => self.put(0, Closed, 61),
            Contactor { state: Closed, mode: 1 | 2 | 5 } => self.put(0, Armed, 60),
            _ => {}
        }
    }

    /// Only the supply's moves are logged.
    pub(super) fn put(&mut self, which: usize, state: SupplyState, code: u16) {
        let before = std::mem::replace(&mut self.contactors[which].state, state);
        if before != state && which == 0 {
            self.log(code);
        }
        if (before == Closed) != (state == Closed) {
            self.note_movement(which, state == Closed);
        }
    }
}
