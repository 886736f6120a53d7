//! Why a collector got nothing from a meter.

use crate::words::words;

words! {
    Trouble, "a kind of trouble" {
        NoAddress = "no-address",
        Unreachable = "unreachable",
        Hung = "hung",
        LineDropped = "line-dropped",
        WrongMeter = "wrong-meter",
        NoKeys = "no-keys",
        WrongKey = "wrong-key",
        Refused = "refused",
        Replayed = "replayed",
        Counter = "counter",
        Garbled = "garbled",
        Mismatch = "mismatch",
    }
}

impl Trouble {
    /// The collector's log has the particulars.
    pub const fn explanation(self) -> &'static str {
        match self {
            Self::NoAddress => {
                "the collector has no address for the meter, and it has not dialled in"
            }
            Self::Unreachable => "nothing takes a connection at the meter's address",
            Self::Hung => "the meter took the connection, and did not answer in time",
            Self::LineDropped => "the meter dropped the line",
            Self::WrongMeter => "another meter answers at the meter's address",
            Self::NoKeys => "the server lacks a key that the meter needs, or cannot open it",
            Self::WrongKey => "the meter does not accept its key or password",
            Self::Refused => "the meter refused the connection",
            Self::Replayed => "an answer was a replay of an earlier one",
            Self::Counter => "the meter's invocation counter is out of step",
            Self::Garbled => "the meter's answer cannot be read",
            Self::Mismatch => {
                "the meter does not hold what its model or its row in the fleet file says"
            }
        }
    }
}
