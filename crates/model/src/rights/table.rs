//! The table of functions by role. Every instruction and setting is matched to its row without
//! a wildcard, so a new one does not compile until it has one.

use crate::{
    Instruction,
    Role::{self, Aemo, Frmp, Lnsp, Mc, Mdp, Mp},
    SupplyAction,
    han::HanInstruction,
    words::words,
};

/// Those that are entitled to a meter's energy data and logs (8.1, 8.7 a).
const ENTITLED: &[Role] = &[Frmp, Lnsp, Mdp, Mp, Mc, Aemo];
const AT_SITE: &[Role] = &[Frmp, Lnsp, Mdp, Mp, Mc];

words! {
    FunctionKind, "a kind of function" {
        Instruction = "instruction",
        Setting = "setting",
        Data = "data",
        Registry = "registry",
    }
}

macro_rules! table {
    ($($variant:ident = $word:literal, $kind:ident, $roles:expr, $about:literal;)+) => {
        words! {
            /// A row of the table of rights. The store keeps it by position.
            Function, "a function" {
                $(#[doc = $about] $variant = $word,)+
            }
        }

        impl Function {
            pub const fn kind(self) -> FunctionKind {
                match self {
                    $(Self::$variant => FunctionKind::$kind,)+
                }
            }

            /// The roles that have it where no MC has said otherwise.
            pub const fn default_roles(self) -> &'static [Role] {
                match self {
                    $(Self::$variant => $roles,)+
                }
            }

            pub const fn about(self) -> &'static str {
                match self {
                    $(Self::$variant => $about,)+
                }
            }
        }
    };
}

table! {
    LoadControl = "load-control", Instruction, &[Lnsp],
        "Start and end overrides of the controlled-load contactor and the relays";
    Disconnect = "disconnect", Instruction, &[Frmp, Lnsp], "Open the supply contactor";
    Arm = "arm", Instruction, &[Frmp, Lnsp, Mc], "Arm or monitor the supply contactor";
    Reconnect = "reconnect", Instruction, &[Frmp, Lnsp, Mc], "Close the supply contactor";
    EmergencyLimit = "emergency-limit", Instruction, &[Lnsp],
        "Start and end an emergency capacity limit";
    SpecialRead = "special-read", Instruction, ENTITLED, "Ask a meter for its days and registers";
    ServiceCheck = "service-check", Instruction, AT_SITE,
        "Ask a meter for its state, voltage and power";
    ReadSettings = "read-settings", Instruction, ENTITLED,
        "Ask a meter for its settings and versions";
    ResetRegisters = "reset-registers", Instruction, &[Mp, Mc, Aemo],
        "Request a reset of the registers, which AEMO must authorise";
    Upgrade = "upgrade", Instruction, &[Mp], "Upgrade software, and steer its own campaigns";
    HanSetup = "han-setup", Instruction, &[Frmp, Mp],
        "Join and remove HAN devices, and set the radio and local time";
    HanLoadControl = "han-load-control", Instruction, &[Lnsp], "Set and override HAN schedules";
    HanMessage = "han-message", Instruction, &[Frmp], "Send the customer a message";
    HanTariff = "han-tariff", Instruction, &[Frmp],
        "Set tariffs, critical peak prices and the greenhouse estimate";
    HanCustomer = "han-customer", Instruction, &[Frmp],
        "Set the commencement date, and clear a customer's data";
    HanTunnel = "han-tunnel", Instruction, &[Frmp, Mp], "Tunnel bytes to a HAN device";
    HanBackup = "han-backup", Instruction, &[Mp], "Save and restore an ESI's state";
    HanStatus = "han-status", Instruction, &[Frmp, Lnsp, Mp, Mc], "Ask an ESI for its status";
    HanUtilities = "han-utilities", Instruction, &[Frmp, Mdp], "Read gas and water meters";

    MetrologySettings = "metrology-settings", Setting, &[Mdp, Mp, Mc, Aemo],
        "Request a change to what is measured or recorded, which AEMO must authorise";
    NetworkSettings = "network-settings", Setting, &[Lnsp],
        "Change load control, the network's limits, and what watches the supply";
    RetailerSettings = "retailer-settings", Setting, &[Frmp],
        "Change the time-of-day limits and the display";
    ProviderSettings = "provider-settings", Setting, &[Mp, Mc],
        "Change what is collected and reported, and how arming and monitoring work";

    EnergyData = "energy-data", Data, ENTITLED, "Days of reads";
    Events = "events", Data, ENTITLED, "The meters' logs";
    Settings = "settings", Data, ENTITLED, "Settings and versions, as wanted and as confirmed";
    HanFindings = "han-findings", Data, AT_SITE, "What ESIs last answered";
    Outages = "outages", Data, AT_SITE, "Outages, and sites that may be still off or limited";
    StandingData = "standing-data", Data, ENTITLED,
        "Sites, meters, collection points and their counts";
    Levels = "levels", Data, ENTITLED, "Performance levels";
    OthersCommands = "others-commands", Data, &[Mp, Mc],
        "Others' commands, also those that it could not send";
    Audit = "audit", Data, &[Mc, Aemo], "Others' entries in the audit log";

    LifeSupport = "life-support", Registry, &[Frmp, Lnsp, Mc], "Flag life support";
    Groups = "groups", Registry, AT_SITE, "Keep groups of its own";
    ExchangeMeter = "exchange-meter", Registry, &[Mp, Mc], "Exchange or remove a meter";
    NmiStatus = "nmi-status", Registry, &[Lnsp], "Change an NMI's status and standing data";
    AllocateNmis = "allocate-nmis", Registry, &[Lnsp, Aemo], "Allocate NMIs from its own blocks";
    ChangeRoles = "change-roles", Registry, &[Aemo], "Change who holds a role";
    Images = "images", Registry, &[Mp], "Register signed images";
    ChangeRights = "change-rights", Registry, &[Mc], "Change rights, and grant them";
    AuthoriseMetrology = "authorise-metrology", Registry, &[Aemo],
        "Authorise a change to what is measured or recorded";
    ProvideData = "provide-data", Registry, &[Mdp],
        "Validate, substitute, import and deliver days";
}

impl Function {
    pub fn is_default_for(self, role: Role) -> bool {
        self.default_roles().contains(&role)
    }

    /// Itself, and those that bring it with them: whoever can cut a supply can restore it.
    /// Every other function that cuts or sheds also holds its own way back.
    pub(super) fn sources(self) -> impl Iterator<Item = Self> {
        let cuts: &[Self] =
            if self == Self::Reconnect { &[Self::Disconnect, Self::Arm] } else { &[] };
        [self].into_iter().chain(cuts.iter().copied())
    }

    /// Why no MC can give it to anyone or take it away, if none can.
    pub const fn why_fixed(self) -> Option<&'static str> {
        match self {
            Self::AuthoriseMetrology | Self::ChangeRoles => Some("it is AEMO's authority"),
            Self::LifeSupport => Some("it is part of the limit on harm"),
            Self::ProvideData => Some("it comes with answering for the data"),
            Self::ChangeRights | Self::Audit => Some("it comes with answering for the site"),
            Self::Levels | Self::AllocateNmis | Self::Images => Some("it is not held site by site"),
            _ => None,
        }
    }

    /// Why no MC can take it from a role that has it by default, if none can.
    pub(crate) fn why_kept_by(self, role: Role) -> Option<&'static str> {
        if !self.is_default_for(role) {
            None
        } else if role == Aemo {
            Some("it is AEMO's authority")
        } else if self.kind() == FunctionKind::Data || self == Self::SpecialRead {
            Some("an entitled party's access to data is always open")
        } else if (self, role) == (Self::Reconnect, Mc) {
            Some("someone must always be able to restore the supply")
        } else {
            self.why_fixed()
        }
    }
}

impl Instruction {
    /// What its sender needs at each site: one function, or for settings one of each class.
    pub fn functions(&self) -> Vec<Function> {
        vec![match self {
            Self::StartOverride { .. } | Self::EndOverride { .. } => Function::LoadControl,
            Self::Supply(SupplyAction::Open) => Function::Disconnect,
            Self::Supply(SupplyAction::Arm | SupplyAction::Monitor) => Function::Arm,
            Self::Supply(SupplyAction::Close) => Function::Reconnect,
            Self::Read { .. } => Function::SpecialRead,
            Self::Check => Function::ServiceCheck,
            Self::StartEmergencyLimit { .. } | Self::EndEmergencyLimit => Function::EmergencyLimit,
            Self::ReadSettings => Function::ReadSettings,
            Self::ResetRegisters => Function::ResetRegisters,
            Self::Upgrade { .. } => Function::Upgrade,
            Self::Han(han) => han.function(),
            Self::Configure(change) => {
                let mut all = Vec::from_iter(change.values().iter().map(|it| it.0.function()));
                all.sort_unstable();
                all.dedup();
                return all;
            }
        }]
    }
}

impl HanInstruction {
    const fn function(&self) -> Function {
        match self {
            Self::Join(_) | Self::Remove(_) | Self::SetRadio { .. } | Self::SetLocalTime { .. } => {
                Function::HanSetup
            }
            Self::SetSchedule { .. }
            | Self::StartOverride { .. }
            | Self::EndOverride { .. }
            | Self::SetCustomerOverride(_) => Function::HanLoadControl,
            Self::Message(_) => Function::HanMessage,
            Self::SetGreenhouse(_) | Self::SetTariff { .. } | Self::PeakPrice(_) => {
                Function::HanTariff
            }
            Self::SetCommencement(_) | Self::Clear { .. } => Function::HanCustomer,
            Self::Tunnel { .. } => Function::HanTunnel,
            Self::Save | Self::Restore(_) => Function::HanBackup,
            Self::ReadStatus => Function::HanStatus,
            Self::ReadUtilities => Function::HanUtilities,
        }
    }
}
