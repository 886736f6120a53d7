//! What can happen at a meter (7.10.1 h, j and k).

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::{
    CapacityLimit, Component, EventKind, HeldOverride, SupplyState, Switch, han::HanEvent,
    words::words,
};

words! {
    /// Why the supply contactor moved (7.10.1 h vii). A limit both opens it and closes it.
    SupplyCause, "a cause" {
        Command = "command",
        Customer = "customer",
        ArmTimedOut = "arm-timed-out",
        MonitorTripped = "monitor-tripped",
        MonitorPassed = "monitor-passed",
        Local = "local",
        Outage = "outage",
        TimeOfDayConsumedLimit = "time-of-day-consumed-limit",
        NetworkConsumedLimit = "network-consumed-limit",
        TimeOfDayGeneratedLimit = "time-of-day-generated-limit",
        NetworkGeneratedLimit = "network-generated-limit",
        EmergencyLimit = "emergency-limit",
    }
}

words! {
    /// Why a contactor or relay moved without a command (7.10.1 h viii).
    LoadCause, "a cause" {
        UnderFrequency = "under-frequency",
        UnderFrequencyEnded = "under-frequency-ended",
        DemandLimit = "demand-limit",
        BoostStarted = "boost-started",
        BoostEnded = "boost-ended",
    }
}

words! {
    /// How settings came to change (7.10.1 j v, 7.13.1 e iv).
    ChangeSource, "a source" {
        Remote = "remote",
        Local = "local",
        Effective = "effective",
    }
}

words! {
    /// A single-phase meter has only the first.
    Phase, "a phase" {
        A = "A",
        B = "B",
        C = "C",
    }
}

words! {
    /// An event that has no particulars.
    Signal, "a signal" {
        SupplyLost = "supply lost",
        SupplyRestored = "supply restored",
        EmergencyLimitEnded = "emergency limit ended",
        ReversePolarity = "reverse polarity",
        NeutralDegraded = "neutral degraded",
        EarthDegraded = "earth degraded",
        SoftwareTampered = "software tampered with",
        TerminalCoverOpened = "terminal cover opened",
        MainCoverOpened = "main cover opened",
        GenerationDetected = "generation detected",
        RegistersReset = "registers reset",
    }
}

/// What happened.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Occurrence {
    SupplyChanged {
        state: SupplyState,
        cause: SupplyCause,
    },
    OverrideStarted {
        switch: Switch,
        held: HeldOverride,
    },
    /// Terminated by a command, not by running out.
    OverrideEnded {
        switch: Switch,
    },
    SettingsChanged(ChangeSource),
    /// Stands in for entries that the log dropped before they were read (7.10.1 l).
    EventsOverwritten,
    Other {
        code: u32,
    },
    Signal(Signal),
    PhaseChanged {
        phase: Phase,
        restored: bool,
    },
    /// 7.10.1.1. The end has the lowest or highest that was measured, and the start has none.
    Voltage {
        phase: Phase,
        over: bool,
        extreme_decivolts: Option<u32>,
    },
    LoadSwitched {
        switch: Switch,
        cause: LoadCause,
    },
    /// In the meter's own values.
    EmergencyLimitStarted(CapacityLimit),
    /// By more than 20 s (7.5.1 b). Positive if it was put forward.
    ClockAdjusted {
        seconds: i32,
    },
    SoftwareUpgraded {
        component: Component,
        succeeded: bool,
    },
    /// An error, or else a warning.
    MeterFlag {
        error: bool,
        code: u32,
    },
    Han(HanEvent),
}

/// What makes two events alike: their kind, and for tampers and flags their sort.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Likeness {
    pub kind: EventKind,
    sort: u8,
}

impl Occurrence {
    pub fn likeness(&self) -> Likeness {
        let sort = match *self {
            Self::Signal(signal) => signal as u8,
            // Few enough that what is kept for a meter stays bounded, whatever codes it makes up.
            Self::MeterFlag { code, .. } | Self::Other { code } => (code % 16) as u8,
            Self::SupplyChanged { cause, .. } => (cause == SupplyCause::Command).into(),
            _ => 0,
        };
        Likeness { kind: self.kind(), sort }
    }

    /// Whether a storm of its like may be folded into a count. Outages may not, nor may
    /// what commands did.
    pub fn folds(&self) -> bool {
        match *self {
            Self::SupplyChanged { cause, .. } => cause != SupplyCause::Command,
            Self::Signal(signal) => !matches!(
                signal,
                Signal::SupplyLost
                    | Signal::SupplyRestored
                    | Signal::EmergencyLimitEnded
                    | Signal::RegistersReset
            ),
            Self::OverrideStarted { .. }
            | Self::OverrideEnded { .. }
            | Self::EmergencyLimitStarted(_)
            | Self::SettingsChanged(_)
            | Self::SoftwareUpgraded { .. } => false,
            Self::Han(event) => matches!(
                event.kind(),
                EventKind::HanJoinFailed
                    | EventKind::HanCustomerOverrideStarted
                    | EventKind::HanCustomerOverrideEnded
            ),
            _ => true,
        }
    }

    pub fn kind(&self) -> EventKind {
        use EventKind as Kind;
        match *self {
            Self::SupplyChanged { .. } => Kind::SupplyChanged,
            Self::OverrideStarted { .. } => Kind::OverrideStarted,
            Self::OverrideEnded { .. } => Kind::OverrideEnded,
            Self::SettingsChanged(_) => Kind::SettingsChanged,
            Self::EventsOverwritten => Kind::EventsOverwritten,
            Self::Other { .. } => Kind::Other,
            Self::Signal(signal) => match signal {
                Signal::SupplyLost => Kind::SupplyLost,
                Signal::SupplyRestored => Kind::SupplyRestored,
                Signal::EmergencyLimitEnded => Kind::EmergencyLimitEnded,
                Signal::ReversePolarity => Kind::ReversePolarity,
                Signal::NeutralDegraded => Kind::NeutralDegraded,
                Signal::EarthDegraded => Kind::EarthDegraded,
                Signal::SoftwareTampered => Kind::SoftwareTampered,
                Signal::TerminalCoverOpened | Signal::MainCoverOpened => Kind::CoverOpened,
                Signal::GenerationDetected => Kind::GenerationDetected,
                Signal::RegistersReset => Kind::RegistersReset,
            },
            Self::PhaseChanged { restored: false, .. } => Kind::PhaseLost,
            Self::PhaseChanged { restored: true, .. } => Kind::PhaseRestored,
            Self::Voltage { over, extreme_decivolts, .. } => match (over, extreme_decivolts) {
                (false, None) => Kind::UnderVoltage,
                (false, Some(_)) => Kind::UnderVoltageEnded,
                (true, None) => Kind::OverVoltage,
                (true, Some(_)) => Kind::OverVoltageEnded,
            },
            Self::LoadSwitched { cause, .. } => match cause {
                LoadCause::UnderFrequency => Kind::UnderFrequency,
                LoadCause::UnderFrequencyEnded => Kind::UnderFrequencyEnded,
                LoadCause::DemandLimit => Kind::DemandLimit,
                LoadCause::BoostStarted => Kind::BoostStarted,
                LoadCause::BoostEnded => Kind::BoostEnded,
            },
            Self::EmergencyLimitStarted(_) => Kind::EmergencyLimitStarted,
            Self::ClockAdjusted { .. } => Kind::ClockAdjusted,
            Self::SoftwareUpgraded { component: Component::Esi, .. } => Kind::EsiUpgrade,
            Self::SoftwareUpgraded { .. } => Kind::SoftwareUpgrade,
            Self::MeterFlag { error: true, .. } => Kind::MeterError,
            Self::MeterFlag { error: false, .. } => Kind::MeterWarning,
            Self::Han(event) => event.kind(),
        }
    }
}

impl fmt::Display for Occurrence {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let either = |first: bool, one, other| if first { one } else { other };
        match *self {
            Self::SupplyChanged { state, cause } => write!(f, "supply {state} ({cause})"),
            Self::OverrideStarted { switch, held } => {
                write!(f, "{switch} override {} until {}", held.action, held.until)
            }
            Self::OverrideEnded { switch } => write!(f, "{switch} override ended"),
            Self::SettingsChanged(source) => write!(f, "settings changed ({source})"),
            Self::EventsOverwritten => f.write_str("events were overwritten before they were read"),
            Self::Other { code } => write!(f, "meter event {code}"),
            Self::Signal(signal) => signal.fmt(f),
            Self::PhaseChanged { phase, restored } => {
                write!(f, "phase {phase} {}", either(restored, "restored", "lost"))
            }
            Self::Voltage { phase, over, extreme_decivolts } => {
                write!(f, "{}-voltage on phase {phase}", either(over, "over", "under"))?;
                extreme_decivolts.map_or(Ok(()), |tenths| {
                    write!(f, " ended, after reaching {}.{} V", tenths / 10, tenths % 10)
                })
            }
            Self::LoadSwitched { switch, cause } => write!(f, "{switch} {cause}"),
            Self::EmergencyLimitStarted(limit) => write!(f, "emergency limit of {limit} started"),
            Self::ClockAdjusted { seconds } => write!(f, "clock adjusted by {seconds:+} s"),
            Self::SoftwareUpgraded { component, succeeded } => {
                write!(f, "{component} upgrade {}", either(succeeded, "completed", "failed"))
            }
            Self::MeterFlag { error, code } => {
                write!(f, "meter {} {code}", either(error, "error", "warning"))
            }
            Self::Han(event) => event.fmt(f),
        }
    }
}
