//! What a meter can be told. Everything that differs from one instruction to the
//! next is decided here.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::{
    Day, DayRange, HeldOverride, Invalid, Level, Meter, Occurrence, Priority, SiteFacts, Span,
    Stage, Status, Suffix, SupplyCause, SupplyState, Switch, Timestamp, words::words,
};

words! {
    /// The six load switch actions (7.6.1.1.1).
    SwitchAction, "a switch action" {
        On = "on",
        Off = "off",
        DelayedOn = "delayed-on",
        DelayedOff = "delayed-off",
        StartCycling = "start-cycling",
        StopCycling = "stop-cycling",
    }
}

words! {
    /// When a switch goes back to its schedule after a terminate (7.6.1.3.2).
    LoadReturn, "a way for load to return" {
        Immediate = "immediate",
        RandomDelay = "random-delay",
    }
}

words! {
    /// The four supply contactor commands (7.7.1 f).
    SupplyAction, "a supply action" {
        Open = "open",
        Close = "close",
        Arm = "arm",
        Monitor = "monitor",
    }
}

impl SupplyAction {
    /// The state that it puts the contactor in.
    pub const fn state(self) -> SupplyState {
        match self {
            Self::Open => SupplyState::Open,
            Self::Close => SupplyState::Closed,
            Self::Arm => SupplyState::Armed,
            Self::Monitor => SupplyState::Monitoring,
        }
    }
}

/// Length of a priority override: 1 to 1,440 minutes (7.6.1.3.2).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct OverrideMinutes(u16);

impl OverrideMinutes {
    pub fn new(minutes: u32) -> Result<Self, Invalid> {
        match minutes {
            1..=1440 => Ok(Self(minutes as u16)),
            _ => Err(Invalid::new(format!(
                "An override lasts 1 to 1440 minutes, not {minutes} (7.6.1.3.2)."
            ))),
        }
    }

    pub const fn get(self) -> u32 {
        self.0 as u32
    }

    pub const fn span(self) -> Span {
        Span::minutes(self.0 as i64)
    }
}

/// What an instruction moves. The last word stands on each (promise 4).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Actuator {
    Supply,
    Switch(Switch),
}

/// Why a meter cannot, or must not, carry out an instruction.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Exclusion {
    NotInstalled,
    Removed,
    /// The meter has left the NMI that the delivery was for.
    Moved,
    NoSuchSwitch,
    NoSupplyContactor,
    NoSuchChannel,
    LifeSupport,
}

impl fmt::Display for Exclusion {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::NotInstalled => "the meter is not installed yet",
            Self::Removed => "the meter was removed",
            Self::Moved => "the meter has moved to another NMI",
            Self::NoSuchSwitch => "the meter has no such contactor or relay",
            Self::NoSupplyContactor => "the meter has no supply contactor",
            Self::NoSuchChannel => "the meter has no such channel",
            Self::LifeSupport => "the site has life support",
        })
    }
}

/// What a logged event says about an instruction that was never answered.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Evidence {
    /// The meter carried out such an instruction.
    Performed,
    /// The customer or the meter moved the same actuator, or the log cannot say.
    /// Sending the instruction again could undo that.
    Overtaken,
}

/// What a meter is told. It counts from its command's due time.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Instruction {
    /// 7.6.1.3.2 a i a.
    StartOverride { switch: Switch, action: SwitchAction, minutes: OverrideMinutes },
    /// 7.6.1.3.2 a i b.
    EndOverride { switch: Switch, load_return: LoadReturn },
    /// 7.7.1 f.
    Supply(SupplyAction),
    /// 7.2.1 c. See [`Instruction::days`] for the defaults.
    Read { first: Option<Day>, last: Option<Day>, suffix: Option<Suffix> },
    /// 7.12.
    Check,
}

impl Instruction {
    /// More than the 35 days that 7.1.1 d asks of a meter, since many hold more.
    pub const MAX_READ_DAYS: u32 = 400;

    pub const fn actuator(&self) -> Option<Actuator> {
        match *self {
            Self::StartOverride { switch, .. } | Self::EndOverride { switch, .. } => {
                Some(Actuator::Switch(switch))
            }
            Self::Supply(_) => Some(Actuator::Supply),
            Self::Read { .. } | Self::Check => None,
        }
    }

    /// Shedding load and restoring supply are urgent. A disconnection is not.
    pub const fn default_priority(&self) -> Priority {
        match self {
            Self::Supply(SupplyAction::Open) | Self::Read { .. } | Self::Check => Priority::Normal,
            Self::StartOverride { .. } | Self::EndOverride { .. } | Self::Supply(_) => {
                Priority::High
            }
        }
    }

    /// What restores is worth trying for a day. What can cut off goes stale in an hour.
    pub const fn default_lifetime(&self) -> Span {
        match self {
            Self::StartOverride { minutes, .. } => minutes.span(),
            Self::EndOverride { .. } | Self::Supply(SupplyAction::Close) => Span::hours(24),
            Self::Supply(_) | Self::Read { .. } | Self::Check => Span::hours(1),
        }
    }

    /// The override that it makes a switch hold. It is pointless after that ends.
    pub fn held_override(&self, due: Timestamp) -> Option<HeldOverride> {
        match *self {
            Self::StartOverride { action, minutes, .. } => {
                Some(HeldOverride { action, until: due + minutes.span() })
            }
            _ => None,
        }
    }

    /// The days that a special read asks for: by default the seven before `due` (7.2.2.1.2 c).
    pub fn days(&self, due: Timestamp) -> Option<DayRange> {
        let Self::Read { first, last, .. } = *self else { return None };
        let last = last.unwrap_or(due.day() - 1);
        DayRange::new(first.unwrap_or(last - 6), last)
    }

    /// Checks what depends on the due time.
    pub fn check(&self, due: Timestamp) -> Result<(), Invalid> {
        if !matches!(self, Self::Read { .. }) {
            return Ok(());
        }
        let cause = match self.days(due) {
            None if matches!(self, Self::Read { last: None, .. }) => {
                "Only days that have ended by the due time can be read.".into()
            }
            None => "The first day of a read is after its last.".into(),
            Some(days) if days.last() >= due.day() => {
                format!("{} has not ended by the due time, so it cannot be read.", days.last())
            }
            Some(days) if days.count() > Self::MAX_READ_DAYS => {
                format!("A read covers at most {} days.", Self::MAX_READ_DAYS)
            }
            Some(_) => return Ok(()),
        };
        Err(Invalid::new(cause).within("instruction.read"))
    }

    /// Whether the specification makes it a group command (7.20.2).
    pub const fn can_broadcast(&self) -> bool {
        matches!(self, Self::StartOverride { .. } | Self::EndOverride { .. })
    }

    /// If not, the meter's state and log are read before it is sent again (promise 2).
    pub const fn safe_to_repeat(&self) -> bool {
        !matches!(
            self,
            Self::Supply(SupplyAction::Close | SupplyAction::Arm | SupplyAction::Monitor)
        )
    }

    pub const fn level(&self, to_groups: bool) -> Level {
        match self {
            Self::StartOverride { .. } | Self::EndOverride { .. } if to_groups => {
                Level::GroupOverride
            }
            Self::StartOverride { .. } | Self::EndOverride { .. } => Level::Override,
            Self::Supply(_) => Level::SupplyContactor,
            Self::Read { .. } => Level::SpecialRead,
            Self::Check => Level::ServiceCheck,
        }
    }

    /// Why this meter is left out of a command that is due at `due`, if it is. It may
    /// depend only on what [`crate::Registry::alike`] tells apart.
    pub fn exclusion(&self, due: Timestamp, meter: &Meter, site: &SiteFacts) -> Option<Exclusion> {
        let spec = &meter.facts.now().spec;
        if meter.removed.is_some() {
            return Some(Exclusion::Removed);
        }
        if meter.stage(due) == Stage::Pending {
            return Some(Exclusion::NotInstalled);
        }
        match *self {
            Self::StartOverride { switch, .. } | Self::EndOverride { switch, .. } => {
                (!spec.switches().contains(switch)).then_some(Exclusion::NoSuchSwitch)
            }
            Self::Supply(_) if !spec.configuration().has_supply_contactor() => {
                Some(Exclusion::NoSupplyContactor)
            }
            Self::Supply(action) => (site.life_support && action != SupplyAction::Close)
                .then_some(Exclusion::LifeSupport),
            Self::Read { suffix: Some(suffix), .. } => {
                (!spec.suffixes().contains(&suffix)).then_some(Exclusion::NoSuchChannel)
            }
            Self::Read { .. } | Self::Check => None,
        }
    }

    /// Whether the meter already stands as the instruction would leave it.
    pub fn shows_in(&self, due: Timestamp, status: &Status) -> bool {
        match *self {
            Self::StartOverride { switch, .. } | Self::EndOverride { switch, .. } => {
                status.switch(switch).is_some_and(|it| it.held_override == self.held_override(due))
            }
            Self::Supply(action) => status.supply == Some(action.state()),
            Self::Read { .. } | Self::Check => false,
        }
    }

    pub fn evidence(&self, due: Timestamp, occurrence: &Occurrence) -> Option<Evidence> {
        let performed = match (*self, *occurrence) {
            (
                Self::StartOverride { switch, .. },
                Occurrence::OverrideStarted { switch: at, held },
            ) => switch == at && Some(held) == self.held_override(due),
            (Self::EndOverride { switch, .. }, Occurrence::OverrideEnded { switch: at }) => {
                switch == at
            }
            // Without an override to end, a terminate can cut a delay short and log nothing.
            (Self::EndOverride { switch, .. }, Occurrence::OverrideStarted { switch: at, .. }) => {
                return (switch == at).then_some(Evidence::Overtaken);
            }
            (Self::Supply(action), Occurrence::SupplyChanged { state, cause }) => {
                if cause != SupplyCause::Command {
                    return Some(Evidence::Overtaken);
                }
                state == action.state()
            }
            (_, Occurrence::EventsOverwritten) => return Some(Evidence::Overtaken),
            _ => false,
        };
        performed.then_some(Evidence::Performed)
    }
}

impl fmt::Display for Instruction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::StartOverride { switch, action, minutes } => {
                write!(f, "override {switch} {action} for {} min", minutes.get())
            }
            Self::EndOverride { switch, load_return } => {
                write!(f, "end {switch} override ({load_return})")
            }
            Self::Supply(action) => write!(f, "supply {action}"),
            Self::Read { suffix: Some(suffix), .. } => write!(f, "special read of {suffix}"),
            Self::Read { .. } => f.write_str("special read"),
            Self::Check => f.write_str("service check"),
        }
    }
}
