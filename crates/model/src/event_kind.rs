//! The types of event that a meter can be set to store and to report (7.10.1 d and e).

use serde::{Deserialize, Serialize};

use crate::{Log, words::words};

words! {
    /// A set of these is stored as bits, so new ones go at the end.
    EventKind, "a kind of event" {
        SupplyLost = "supply-lost",
        SupplyRestored = "supply-restored",
        PhaseLost = "phase-lost",
        PhaseRestored = "phase-restored",
        UnderVoltage = "under-voltage",
        UnderVoltageEnded = "under-voltage-ended",
        OverVoltage = "over-voltage",
        OverVoltageEnded = "over-voltage-ended",
        SupplyChanged = "supply-changed",
        OverrideStarted = "override-started",
        OverrideEnded = "override-ended",
        UnderFrequency = "under-frequency",
        UnderFrequencyEnded = "under-frequency-ended",
        DemandLimit = "demand-limit",
        BoostStarted = "boost-started",
        BoostEnded = "boost-ended",
        EmergencyLimitStarted = "emergency-limit-started",
        EmergencyLimitEnded = "emergency-limit-ended",
        ReversePolarity = "reverse-polarity",
        NeutralDegraded = "neutral-degraded",
        EarthDegraded = "earth-degraded",
        SoftwareTampered = "software-tampered",
        CoverOpened = "cover-opened",
        GenerationDetected = "generation-detected",
        RegistersReset = "registers-reset",
        SettingsChanged = "settings-changed",
        ClockAdjusted = "clock-adjusted",
        SoftwareUpgrade = "software-upgrade",
        MeterError = "meter-error",
        MeterWarning = "meter-warning",
        HanJoined = "han-joined",
        HanJoinFailed = "han-join-failed",
        HanMessageDelivered = "han-message-delivered",
        HanMessageRead = "han-message-read",
        HanMessageAcknowledged = "han-message-acknowledged",
        HanCustomerOverrideStarted = "han-customer-override-started",
        HanCustomerOverrideEnded = "han-customer-override-ended",
        HanTariffChanged = "han-tariff-changed",
        HanOverrideStarted = "han-override-started",
        HanOverrideEnded = "han-override-ended",
        HanOverrideAcknowledged = "han-override-acknowledged",
        HanPeakPriceAcknowledged = "han-peak-price-acknowledged",
        EsiUpgrade = "esi-upgrade",
        EventsOverwritten = "events-overwritten",
        Other = "other",
    }
}

impl EventKind {
    /// Where 7.10.1 h, j and k put it. `None` for the two that any log can hold, which
    /// have no settings.
    pub const fn log(self) -> Option<Log> {
        match self as u8 {
            kind if kind <= Self::EarthDegraded as u8 => Some(Log::QualityOfSupply),
            kind if kind <= Self::MeterWarning as u8 => Some(Log::AccessAndSecurity),
            kind if kind <= Self::EsiUpgrade as u8 => Some(Log::Han),
            _ => None,
        }
    }

    /// Outages, tamper (7.17) and danger (7.21). No storm of other events may crowd one out.
    pub const fn is_alarm(self) -> bool {
        matches!(
            self,
            Self::SupplyLost
                | Self::SupplyRestored
                | Self::SoftwareTampered
                | Self::CoverOpened
                | Self::ReversePolarity
                | Self::NeutralDegraded
                | Self::EarthDegraded
        )
    }
}

/// A set of kinds of event.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
pub struct EventKinds(u64);

impl EventKinds {
    pub const fn contains(self, kind: EventKind) -> bool {
        self.0 & (1 << kind as u8) != 0
    }

    pub const fn is_empty(self) -> bool {
        self.0 == 0
    }

    pub fn iter(self) -> impl Iterator<Item = EventKind> {
        EventKind::ALL.iter().copied().filter(move |kind| self.contains(*kind))
    }
}

impl FromIterator<EventKind> for EventKinds {
    fn from_iter<I: IntoIterator<Item = EventKind>>(kinds: I) -> Self {
        Self(kinds.into_iter().fold(0, |bits, kind| bits | (1 << kind as u8)))
    }
}
