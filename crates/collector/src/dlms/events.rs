//! What a profile can say that an event code means.

use std::str::FromStr;

use smms_model::{ChangeSource, Component, Occurrence, Phase, Signal, SupplyCause, SupplyState};

use super::spelling::choose;

#[derive(Clone, Copy, Debug)]
pub(super) enum Meaning {
    Ignore,
    Flag { error: bool },
    Is(Occurrence),
}

impl Meaning {
    pub(super) const fn occurrence(self, code: u32) -> Option<Occurrence> {
        match self {
            Self::Ignore => None,
            Self::Flag { error } => Some(Occurrence::MeterFlag { error, code }),
            Self::Is(occurrence) => Some(occurrence),
        }
    }
}

const fn signal(signal: Signal) -> Meaning {
    Meaning::Is(Occurrence::Signal(signal))
}

const fn supply(state: SupplyState, cause: SupplyCause) -> Meaning {
    Meaning::Is(Occurrence::SupplyChanged { state, cause })
}

const fn phase(phase: Phase, restored: bool) -> Meaning {
    Meaning::Is(Occurrence::PhaseChanged { phase, restored })
}

const fn voltage(phase: Phase, over: bool) -> Meaning {
    Meaning::Is(Occurrence::Voltage { phase, over, extreme_decivolts: None })
}

const fn upgrade(succeeded: bool) -> Meaning {
    Meaning::Is(Occurrence::SoftwareUpgraded { component: Component::Meter, succeeded })
}

const WORDS: &[(&str, Meaning)] = &[
    ("ignore", Meaning::Ignore),
    ("supply-lost", signal(Signal::SupplyLost)),
    ("supply-restored", signal(Signal::SupplyRestored)),
    ("supply-opened", supply(SupplyState::Open, SupplyCause::Command)),
    ("supply-closed", supply(SupplyState::Closed, SupplyCause::Command)),
    ("supply-armed", supply(SupplyState::Armed, SupplyCause::Command)),
    ("supply-opened-by-customer", supply(SupplyState::Armed, SupplyCause::Customer)),
    ("supply-closed-by-customer", supply(SupplyState::Closed, SupplyCause::Customer)),
    (
        "supply-opened-by-limit",
        supply(SupplyState::CapacityExceeded, SupplyCause::NetworkConsumedLimit),
    ),
    ("supply-closed-by-limit", supply(SupplyState::Closed, SupplyCause::NetworkConsumedLimit)),
    ("phase-a-lost", phase(Phase::A, false)),
    ("phase-b-lost", phase(Phase::B, false)),
    ("phase-c-lost", phase(Phase::C, false)),
    ("phase-a-restored", phase(Phase::A, true)),
    ("phase-b-restored", phase(Phase::B, true)),
    ("phase-c-restored", phase(Phase::C, true)),
    ("under-voltage-a", voltage(Phase::A, false)),
    ("under-voltage-b", voltage(Phase::B, false)),
    ("under-voltage-c", voltage(Phase::C, false)),
    ("over-voltage-a", voltage(Phase::A, true)),
    ("over-voltage-b", voltage(Phase::B, true)),
    ("over-voltage-c", voltage(Phase::C, true)),
    ("reverse-polarity", signal(Signal::ReversePolarity)),
    ("neutral-degraded", signal(Signal::NeutralDegraded)),
    ("earth-degraded", signal(Signal::EarthDegraded)),
    ("terminal-cover-opened", signal(Signal::TerminalCoverOpened)),
    ("main-cover-opened", signal(Signal::MainCoverOpened)),
    ("software-tampered", signal(Signal::SoftwareTampered)),
    ("generation-detected", signal(Signal::GenerationDetected)),
    ("registers-reset", signal(Signal::RegistersReset)),
    ("settings-changed", Meaning::Is(Occurrence::SettingsChanged(ChangeSource::Remote))),
    ("settings-changed-locally", Meaning::Is(Occurrence::SettingsChanged(ChangeSource::Local))),
    ("software-upgraded", upgrade(true)),
    ("software-upgrade-failed", upgrade(false)),
    ("meter-error", Meaning::Flag { error: true }),
    ("meter-warning", Meaning::Flag { error: false }),
];

impl FromStr for Meaning {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        choose(text, WORDS)
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_manual_has_every_word() {
        let manual = include_str!("../../../../docs/meter-models.md");
        for (word, _) in super::WORDS.iter().filter(|it| {
            !["-b", "-c"].iter().any(|end| it.0.contains(end) && it.0.starts_with(['p', 'u', 'o']))
        }) {
            assert!(manual.contains(&format!("`{word}`")), "{word}");
        }
    }
}
