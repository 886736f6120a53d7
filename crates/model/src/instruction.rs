//! What a meter can be told. Everything that differs from one instruction to the
//! next is decided here.

use std::{fmt, sync::Arc};

use serde::{Deserialize, Serialize};

use crate::{
    CapacityLimit, Component, Day, DayRange, Exclusion, Function, HeldOverride, Invalid, Level,
    LimitMinutes, LoadReturn, Meter, Misfit, Model, Occurrence, OverrideMinutes, Priority,
    SettingsChange, Signal, SiteFacts, Span, Spec, Stage, Status, Suffix, SupplyAction,
    SupplyCause, Switch, SwitchAction, Timestamp, Version, han::HanInstruction,
};

/// What an instruction moves. The last word stands on each (promise 4).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Actuator {
    Supply,
    Switch(Switch),
    EmergencyLimit,
    /// One of the ESI's 16 schedules, as far as overrides go.
    HanSchedule(u8),
    Registers,
    Software(Component),
    Settings,
    /// All else that an ESI holds.
    Han,
}

impl Actuator {
    /// Whether it has many parts, so that an earlier instruction may still be owed
    /// after a later one. They then go in order.
    pub const fn has_parts(self) -> bool {
        matches!(self, Self::Settings | Self::Han)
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
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Instruction {
    /// 7.6.1.3.2 a i a.
    StartOverride {
        switch: Switch,
        action: SwitchAction,
        minutes: OverrideMinutes,
    },
    /// 7.6.1.3.2 a i b.
    EndOverride {
        switch: Switch,
        load_return: LoadReturn,
    },
    /// 7.7.1 f.
    Supply(SupplyAction),
    /// 7.2.1 c. See [`Instruction::days`] for the defaults.
    Read {
        first: Option<Day>,
        last: Option<Day>,
        suffix: Option<Suffix>,
    },
    /// 7.12.
    Check,
    /// 7.8.1.5. The meter ignores `minutes`: the head-end sends the terminate. It logs the
    /// start unless it holds the same limit with the same due time.
    StartEmergencyLimit {
        limit: CapacityLimit,
        minutes: LimitMinutes,
    },
    EndEmergencyLimit,
    /// 7.13.
    Configure(SettingsChange),
    /// Every setting, and the versions of the software (7.14.1 f).
    ReadSettings,
    /// 7.1.1 d vi.
    ResetRegisters,
    /// 7.14. The two name a registered image.
    Upgrade {
        component: Component,
        version: Version,
    },
    /// 7.9.
    Han(Arc<HanInstruction>),
}

impl Instruction {
    /// More than the 35 days that 7.1.1 d asks of a meter, since many hold more.
    pub const MAX_READ_DAYS: u32 = 400;

    pub fn actuator(&self) -> Option<Actuator> {
        Some(match self {
            Self::StartOverride { switch, .. } | Self::EndOverride { switch, .. } => {
                Actuator::Switch(*switch)
            }
            Self::Supply(_) => Actuator::Supply,
            Self::StartEmergencyLimit { .. } | Self::EndEmergencyLimit => Actuator::EmergencyLimit,
            Self::Configure(_) => Actuator::Settings,
            Self::ResetRegisters => Actuator::Registers,
            Self::Upgrade { component, .. } => Actuator::Software(*component),
            Self::Han(han) if han.changes_nothing() => return None,
            Self::Han(han) => han.overridden().map_or(Actuator::Han, Actuator::HanSchedule),
            Self::Read { .. } | Self::Check | Self::ReadSettings => return None,
        })
    }

    /// Whether it makes an earlier instruction for the same actuator pointless.
    pub fn replaces(&self, earlier: &Self) -> bool {
        match (self, earlier) {
            (Self::Configure(later), Self::Configure(earlier)) => later.replaces(earlier),
            (Self::Han(later), Self::Han(earlier)) if later.overridden().is_none() => {
                later.replaces(earlier)
            }
            _ => true,
        }
    }

    /// Shedding load and restoring supply are urgent. A disconnection is not.
    pub fn default_priority(&self) -> Priority {
        match self {
            Self::Supply(SupplyAction::Open)
            | Self::Read { .. }
            | Self::Check
            | Self::ReadSettings
            | Self::ResetRegisters
            | Self::Configure(_)
            | Self::Upgrade { .. } => Priority::Normal,
            Self::StartOverride { .. }
            | Self::EndOverride { .. }
            | Self::Supply(_)
            | Self::StartEmergencyLimit { .. }
            | Self::EndEmergencyLimit => Priority::High,
            Self::Han(han) => han.default_priority(),
        }
    }

    /// What restores is worth trying for a day. What can cut off goes stale in an hour.
    pub fn default_lifetime(&self) -> Span {
        match self {
            Self::StartOverride { minutes, .. } => minutes.span(),
            Self::StartEmergencyLimit { minutes, .. } => minutes.span(),
            Self::EndOverride { .. }
            | Self::Supply(SupplyAction::Close)
            | Self::EndEmergencyLimit
            | Self::Configure(_) => Span::hours(24),
            Self::Supply(_)
            | Self::Read { .. }
            | Self::Check
            | Self::ReadSettings
            | Self::ResetRegisters => Span::hours(1),
            // Twice its level's week, which leaves time to look into a halt.
            Self::Upgrade { .. } => Span::days(14),
            Self::Han(han) => han.default_lifetime(),
        }
    }

    /// Nobody remembers why a switch should move a week after asking for it.
    pub const fn longest_lifetime(&self) -> Span {
        Span::days(if matches!(self, Self::Upgrade { .. }) { 30 } else { 7 })
    }

    /// It is pointless from this time on.
    pub fn ends(&self, due: Timestamp) -> Option<Timestamp> {
        match self {
            Self::StartOverride { minutes, .. } => Some(due + minutes.span()),
            Self::StartEmergencyLimit { minutes, .. } => Some(due + minutes.span()),
            Self::Han(han) => han.ends(due),
            _ => None,
        }
    }

    /// The override that it makes a switch hold.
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
        match self {
            Self::Read { .. } => self.check_days(due).map_err(|it| it.within("instruction.read")),
            Self::Han(han) => han.check(due),
            Self::Configure(change) => match change.effective() {
                Some(time) if time < due => {
                    let cause = format!("{time} is before the command is due, at {due}.");
                    Err(Invalid::new(cause).within("instruction.change_settings.effective_time"))
                }
                _ => Ok(()),
            },
            _ => Ok(()),
        }
    }

    fn check_days(&self, due: Timestamp) -> Result<(), Invalid> {
        Err(Invalid::new(match self.days(due) {
            None if matches!(self, Self::Read { last: None, .. }) => {
                "With no last day, a read ends with the day before it is due.".into()
            }
            None => "The first day of a read is after its last.".into(),
            Some(days) if days.last() > due.day() => {
                format!("{} has not begun by the due time, so it cannot be read.", days.last())
            }
            Some(days) if days.count() > Self::MAX_READ_DAYS => {
                format!("A read covers at most {} days.", Self::MAX_READ_DAYS)
            }
            Some(_) => return Ok(()),
        }))
    }

    /// Whether the specification makes it a group command (7.20.2).
    pub fn can_broadcast(&self) -> bool {
        matches!(
            self.actuator(),
            Some(Actuator::Switch(_) | Actuator::EmergencyLimit | Actuator::HanSchedule(_))
        )
    }

    /// If not, the meter's state and log are read before it is sent again (promise 2).
    pub fn safe_to_repeat(&self) -> bool {
        match self {
            Self::Supply(action) => *action == SupplyAction::Open,
            Self::ResetRegisters => false,
            Self::Han(han) => han.safe_to_repeat(),
            _ => true,
        }
    }

    /// Whether a meter can tell later if it arrived: by its log and state, or by its settings.
    pub fn leaves_a_trace(&self) -> bool {
        !matches!(self.actuator(), None | Some(Actuator::Han | Actuator::Software(_)))
    }

    pub fn level(&self, to_groups: bool) -> Option<Level> {
        let either = |group, individual| if to_groups { group } else { individual };
        Some(match self {
            Self::StartOverride { .. } | Self::EndOverride { .. } => {
                either(Level::GroupOverride, Level::Override)
            }
            Self::StartEmergencyLimit { .. } | Self::EndEmergencyLimit => {
                either(Level::GroupEmergencyLimit, Level::EmergencyLimit)
            }
            Self::Han(han) if han.overridden().is_some() => {
                either(Level::GroupHanOverride, Level::HanOverride)
            }
            Self::Upgrade { .. } => either(Level::GroupUpgrade, Level::Upgrade),
            Self::Han(_) => Level::HanInstruction,
            Self::Supply(_) => Level::SupplyContactor,
            Self::Read { .. } => Level::SpecialRead,
            Self::Check => Level::ServiceCheck,
            Self::Configure(_) => Level::Settings,
            Self::ReadSettings | Self::ResetRegisters => return None,
        })
    }

    /// What such a meter is sent: its own settings only, and limits in its own values (7.8.1.6 c).
    pub fn at_meter(&self, spec: &Spec) -> Result<Self, Exclusion> {
        match self {
            &Self::StartEmergencyLimit { limit, minutes } => {
                let limit = limit.at_meter(spec.multiplier()).ok_or(Exclusion::OutOfRange)?;
                Ok(Self::StartEmergencyLimit { limit, minutes })
            }
            Self::Configure(change) => match change.at_meter(spec) {
                Ok(change) => Ok(Self::Configure(change)),
                Err(Misfit::NoSuchSetting) => Err(Exclusion::NoSuchSetting),
                Err(Misfit::OutOfRange) => Err(Exclusion::OutOfRange),
            },
            _ => Ok(self.clone()),
        }
    }

    /// Why this meter is left out of a command that is due at `due`, if it is. It may
    /// depend only on what [`crate::Registry::alike`] tells apart.
    pub fn exclusion(&self, due: Timestamp, meter: &Meter, site: &SiteFacts) -> Option<Exclusion> {
        let spec = &meter.facts.now().spec;
        if meter.removed.is_some() {
            return Some(if site.is_extinct() { Exclusion::Extinct } else { Exclusion::Removed });
        }
        if meter.stage(due) == Stage::Pending {
            return Some(Exclusion::NotInstalled);
        }
        let is_beyond =
            |model: &Model| self.at_meter(spec).is_ok_and(|own| !model.abilities.allow(&own));
        let why = match self {
            Self::StartOverride { switch, .. } | Self::EndOverride { switch, .. } => {
                (!spec.switches().contains(*switch)).then_some(Exclusion::NoSuchSwitch)
            }
            Self::Supply(_) | Self::StartEmergencyLimit { .. } | Self::EndEmergencyLimit
                if !spec.configuration().has_supply_contactor() =>
            {
                Some(Exclusion::NoSupplyContactor)
            }
            Self::Read { suffix: Some(suffix), .. } => {
                (!spec.suffixes().contains(suffix)).then_some(Exclusion::NoSuchChannel)
            }
            _ => match self.at_meter(spec) {
                Ok(own) => {
                    (site.life_support && own.can_cut_supply()).then_some(Exclusion::LifeSupport)
                }
                Err(why) => Some(why),
            },
        };
        why.or_else(|| spec.model().is_some_and(is_beyond).then_some(Exclusion::NotByModel))
    }

    /// What ends it at a meter that does not end it by itself.
    pub const fn terminate(&self) -> Option<Self> {
        match *self {
            Self::StartEmergencyLimit { .. } => Some(Self::EndEmergencyLimit),
            Self::StartOverride { switch, .. } => {
                Some(Self::EndOverride { switch, load_return: LoadReturn::Immediate })
            }
            _ => None,
        }
    }

    pub fn can_cut_supply(&self) -> bool {
        match self {
            Self::Supply(action) => *action != SupplyAction::Close,
            Self::StartEmergencyLimit { .. } => true,
            Self::Configure(change) => change.can_cut_supply(),
            _ => false,
        }
    }

    /// Whether it can turn controlled load or an appliance off.
    pub fn sheds_load(&self) -> bool {
        match self {
            Self::StartOverride { action, .. } => action.sheds_load(),
            Self::Configure(change) => change.sheds_load(),
            Self::Han(han) => han.sheds_load(),
            _ => false,
        }
    }

    /// Whether all that it does is give back supply or load.
    pub fn restores(&self) -> bool {
        match self {
            Self::StartOverride { action, .. } => !action.sheds_load(),
            Self::EndOverride { .. }
            | Self::Supply(SupplyAction::Close)
            | Self::EndEmergencyLimit => true,
            Self::Configure(change) => change.only_ends_harm(),
            Self::Han(han) => han.overridden().is_some() && !han.sheds_load(),
            _ => false,
        }
    }

    /// Whether it can take supply or load away, or give it back.
    pub fn switches(&self) -> bool {
        self.can_cut_supply() || self.sheds_load() || self.restores()
    }

    /// Whether it undoes a disconnection: close, arm or monitor.
    pub fn reconnects(&self) -> bool {
        matches!(self, Self::Supply(action) if *action != SupplyAction::Open)
    }

    /// Whether it alters how energy is measured or recorded, which needs AEMO's authority.
    pub fn is_metrology(&self) -> bool {
        let alters = |it| matches!(it, Function::MetrologySettings | Function::ResetRegisters);
        self.functions().into_iter().any(alters)
    }

    /// Whether the meter already stands as the instruction would leave it.
    pub fn shows_in(&self, due: Timestamp, status: &Status) -> bool {
        match self {
            Self::StartOverride { switch, .. } | Self::EndOverride { switch, .. } => {
                status.switch(*switch).is_some_and(|it| it.held_override == self.held_override(due))
            }
            Self::Supply(action) => status.supply == Some(action.state()),
            Self::StartEmergencyLimit { limit, .. } => status.emergency_limit == Some(*limit),
            Self::EndEmergencyLimit => status.emergency_limit.is_none(),
            Self::Han(han) => han.shows_in(due, &status.han_overrides),
            _ => false,
        }
    }

    pub fn evidence(&self, due: Timestamp, occurrence: &Occurrence) -> Option<Evidence> {
        let performed = match (self, *occurrence) {
            (
                Self::StartOverride { switch, .. },
                Occurrence::OverrideStarted { switch: at, held },
            ) => *switch == at && Some(held) == self.held_override(due),
            (Self::EndOverride { switch, .. }, Occurrence::OverrideEnded { switch: at }) => {
                *switch == at
            }
            // Without an override to end, a terminate can cut a delay short and log nothing.
            (Self::EndOverride { switch, .. }, Occurrence::OverrideStarted { switch: at, .. }) => {
                return (*switch == at).then_some(Evidence::Overtaken);
            }
            (Self::Supply(action), Occurrence::SupplyChanged { state, cause }) => {
                if cause != SupplyCause::Command {
                    return Some(Evidence::Overtaken);
                }
                state == action.state()
            }
            (Self::StartEmergencyLimit { limit, .. }, Occurrence::EmergencyLimitStarted(held)) => {
                *limit == held
            }
            (Self::EndEmergencyLimit, Occurrence::Signal(Signal::EmergencyLimitEnded))
            | (Self::ResetRegisters, Occurrence::Signal(Signal::RegistersReset)) => true,
            (_, Occurrence::EventsOverwritten) => return Some(Evidence::Overtaken),
            (Self::Han(han), Occurrence::Han(event)) => return han.evidence(due, &event),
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
            Self::EndOverride { switch, load_return: LoadReturn::RandomDelay } => {
                write!(f, "end {switch} override (random delay, if the meter has one)")
            }
            Self::EndOverride { switch, load_return } => {
                write!(f, "end {switch} override ({load_return})")
            }
            Self::Supply(action) => write!(f, "supply {action}"),
            Self::Read { suffix: Some(suffix), .. } => write!(f, "special read of {suffix}"),
            Self::Read { .. } => f.write_str("special read"),
            Self::Check => f.write_str("service check"),
            Self::StartEmergencyLimit { limit, minutes } => {
                write!(f, "emergency limit of {limit} for {} min", minutes.get())
            }
            Self::EndEmergencyLimit => f.write_str("end emergency limit"),
            Self::Configure(change) => write!(f, "set {change}"),
            Self::ReadSettings => f.write_str("read settings"),
            Self::ResetRegisters => f.write_str("reset registers"),
            Self::Upgrade { component, version } => write!(f, "upgrade {component} to {version}"),
            Self::Han(han) => han.fmt(f),
        }
    }
}
