//! What an ESI can be told. Everything that differs from one HAN instruction to the next
//! is decided here.

use std::{fmt, num::NonZeroU64};

use serde::{Deserialize, Serialize};

use super::{
    EsiState, GramsPerKwh, HanAction, HanDeviceId, HanDeviceType, HanEvent, HanMessage, HanMinutes,
    HanSchedule, HanTopic, HeldHanOverride, Join, LocalOffset, PeakPrice, ScheduleNumber, Tariff,
    TunnelPayload,
};
use crate::{CommandId, Day, Evidence, Invalid, LoadReturn, Name, Priority, Span, Timestamp};

/// It counts from its command's due time. An `effective` time of `None` means on arrival.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum HanInstruction {
    /// 7.9.1.1 b.
    Join(Join),
    /// 7.9.1.1 j.
    Remove(HanDeviceId),
    /// 7.9.1.1 k.
    SetRadio { on: bool },
    /// 7.9.1.2 b ii.
    SetLocalTime { offset: LocalOffset, effective: Option<Timestamp> },
    /// 7.9.1.3.1. `None` erases the schedule.
    SetSchedule {
        number: ScheduleNumber,
        schedule: Option<HanSchedule>,
        effective: Option<Timestamp>,
    },
    /// 7.9.1.3.3 a i.
    StartOverride {
        schedule: ScheduleNumber,
        action: HanAction,
        minutes: HanMinutes,
        random_delay: bool,
        customer_may_override: bool,
    },
    /// 7.9.1.3.3 a ii.
    EndOverride { schedule: ScheduleNumber, load_return: LoadReturn },
    /// 7.9.1.3.4 c.
    SetCustomerOverride(HanMinutes),
    /// 7.9.1.5 a.
    Message(HanMessage),
    /// 7.9.1.5 b.
    SetGreenhouse(GramsPerKwh),
    /// 7.9.1.6 b and e.
    SetTariff { tariff: Tariff, effective: Option<Timestamp> },
    /// 7.9.1.6 g.
    PeakPrice(PeakPrice),
    /// 7.9.1.1 i.
    SetCommencement(Day),
    /// 7.9.1.1 i iii. With both fields set, it is a change of customer.
    Clear { commencement: Option<Day>, remove_devices: bool },
    /// 7.9.1.7 a.
    Tunnel { device: HanDeviceId, payload: TunnelPayload },
    /// 7.9.1.7 b.
    Save,
    /// `None` only in a command that is shown to a caller.
    Restore(Option<EsiState>),
    /// 7.9.1.1 l and 7.9.1.3 a v.
    ReadStatus,
    /// 7.9.1.8 c.
    ReadUtilities,
}

impl HanInstruction {
    /// Checks what a new command needs, and what depends on its due time.
    pub fn check(&self, due: Timestamp) -> Result<(), Invalid> {
        let (field, cause) = match self {
            Self::Join(Join { install_code: None, .. }) => {
                ("join.install_code", "This field is required.")
            }
            Self::Join(Join { mirn: Some(_), device_type, .. })
                if *device_type != HanDeviceType::GasMeter =>
            {
                ("join.mirn", "Only a gas meter has a MIRN.")
            }
            Self::Restore(None) => ("restore.state", "This field is required."),
            Self::Message(HanMessage { expires: Some(expires), effective, .. })
                if *expires <= due.max(effective.unwrap_or(due)) =>
            {
                ("send_message.expire_time", "The message would expire before it could be shown.")
            }
            Self::PeakPrice(_) if self.ends(due).is_some_and(|end| end <= due) => {
                ("peak_price.start_time", "The critical peak would be over by the due time.")
            }
            _ => return Ok(()),
        };
        Err(Invalid::new(cause).within(field).within("instruction.han"))
    }

    /// Without its secrets, to be shown to callers.
    #[must_use]
    pub(crate) fn redacted(&self) -> Self {
        match self {
            Self::Join(join) => Self::Join(Join { install_code: None, ..*join }),
            Self::Restore(_) => Self::Restore(None),
            _ => self.clone(),
        }
    }

    /// With a message's id and sender filled in, where they were left out.
    #[must_use]
    pub fn stamped(&self, id: CommandId, caller: &Name) -> Self {
        let mut stamped = self.clone();
        if let Self::Message(message) = &mut stamped {
            message.id = message.id.or(NonZeroU64::new(id.0));
            message.sender.get_or_insert_with(|| caller.clone());
        }
        stamped
    }

    /// The schedule whose override it starts or ends. Only these can be broadcast (7.20.2).
    pub const fn overridden(&self) -> Option<u8> {
        match self {
            Self::StartOverride { schedule, .. } | Self::EndOverride { schedule, .. } => {
                Some(schedule.get())
            }
            _ => None,
        }
    }

    /// The override that it makes a schedule hold.
    pub fn held_override(&self, due: Timestamp) -> Option<HeldHanOverride> {
        let Self::StartOverride { schedule, action, minutes, customer_may_override, .. } = *self
        else {
            return None;
        };
        Some(HeldHanOverride {
            schedule,
            action,
            until: due + minutes.span(),
            customer_may_override,
        })
    }

    /// It is pointless after this time.
    pub fn ends(&self, due: Timestamp) -> Option<Timestamp> {
        match self {
            Self::StartOverride { minutes, .. } => Some(due + minutes.span()),
            Self::PeakPrice(peak) => Some(peak.start.unwrap_or(due) + peak.minutes.span()),
            Self::Message(message) => message.expires,
            _ => None,
        }
    }

    pub const fn default_priority(&self) -> Priority {
        match self {
            Self::StartOverride { .. } | Self::EndOverride { .. } => Priority::High,
            Self::Message(message) => message.priority,
            _ => Priority::Normal,
        }
    }

    /// What the ESI keeps is worth trying for a day. A question goes stale, but not before
    /// the hour that 7.9.2.1.2 b allows is well past.
    pub const fn default_lifetime(&self) -> Span {
        match self {
            Self::StartOverride { minutes, .. } => minutes.span(),
            Self::PeakPrice(PeakPrice { start: None, minutes, .. }) => minutes.span(),
            _ if self.topic().is_some() => Span::hours(2),
            _ => Span::hours(24),
        }
    }

    /// The topic of the finding that answers it, if one does.
    pub const fn topic(&self) -> Option<HanTopic> {
        match self {
            Self::ReadStatus => Some(HanTopic::Status),
            Self::Save => Some(HanTopic::SavedState),
            Self::ReadUtilities => Some(HanTopic::Utilities),
            Self::Tunnel { .. } => Some(HanTopic::Tunnel),
            _ => None,
        }
    }

    pub fn sheds_load(&self) -> bool {
        match self {
            Self::StartOverride { action, .. } => *action != HanAction::On,
            Self::SetSchedule { schedule, .. } => schedule.is_some(),
            _ => false,
        }
    }

    pub(crate) const fn changes_nothing(&self) -> bool {
        matches!(self, Self::ReadStatus | Self::Save | Self::ReadUtilities)
    }

    /// The head-end cannot know what tunnelled bytes do (promise 2).
    pub const fn safe_to_repeat(&self) -> bool {
        !matches!(self, Self::Tunnel { .. })
    }

    /// Whether `earlier` would leave no trace once this has been carried out.
    pub fn replaces(&self, earlier: &Self) -> bool {
        match (self, earlier) {
            // A radio that is turned on for a while may be meant to let a device join.
            (Self::SetRadio { on }, Self::SetRadio { on: was }) => *on || !*was,
            (Self::SetLocalTime { effective, .. }, Self::SetLocalTime { effective: then, .. })
            | (Self::SetTariff { effective, .. }, Self::SetTariff { effective: then, .. }) => {
                effective == then
            }
            (
                Self::SetSchedule { number, effective, .. },
                Self::SetSchedule { number: other, effective: then, .. },
            ) => (number, effective) == (other, then),
            (Self::PeakPrice(peak), Self::PeakPrice(other)) => {
                peak.start.is_some() && peak.start == other.start
            }
            (Self::SetCustomerOverride(_), Self::SetCustomerOverride(_))
            | (Self::SetGreenhouse(_), Self::SetGreenhouse(_))
            | (Self::SetCommencement(_), Self::SetCommencement(_)) => true,
            _ => self.overridden().is_some() && self.overridden() == earlier.overridden(),
        }
    }

    /// Whether an ESI that holds these overrides stands as an override command would leave it.
    pub fn shows_in(&self, due: Timestamp, overrides: &[HeldHanOverride]) -> bool {
        self.overridden().is_some_and(|schedule| {
            let held = overrides.iter().find(|held| held.schedule.get() == schedule);
            held.copied() == self.held_override(due)
        })
    }

    pub fn evidence(&self, due: Timestamp, event: &HanEvent) -> Option<Evidence> {
        match (self, event) {
            (Self::StartOverride { .. }, HanEvent::OverrideStarted(held)) => {
                (Some(*held) == self.held_override(due)).then_some(Evidence::Performed)
            }
            (Self::EndOverride { schedule, .. }, HanEvent::OverrideEnded(at)) => {
                (schedule == at).then_some(Evidence::Performed)
            }
            (Self::EndOverride { schedule, .. }, HanEvent::OverrideStarted(held)) => {
                (*schedule == held.schedule).then_some(Evidence::Overtaken)
            }
            _ => None,
        }
    }
}

impl fmt::Display for HanInstruction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let from =
            |time: &Option<Timestamp>| time.map(|it| format!(" from {it}")).unwrap_or_default();
        f.write_str("HAN ")?;
        match self {
            Self::Join(join) => write!(f, "join {} {}", join.device_type, join.device),
            Self::Remove(device) => write!(f, "remove {device}"),
            Self::SetRadio { on } => write!(f, "radio {}", if *on { "on" } else { "off" }),
            Self::SetLocalTime { offset, effective } => {
                write!(f, "local time AEST{:+} min{}", offset.get(), from(effective))
            }
            Self::SetSchedule { number, schedule: Some(schedule), effective } => {
                write!(f, "schedule {number} for {}{}", schedule.audience, from(effective))
            }
            Self::SetSchedule { number, effective, .. } => {
                write!(f, "erase schedule {number}{}", from(effective))
            }
            Self::StartOverride { schedule, action, minutes, .. } => {
                write!(f, "override schedule {schedule} {action} for {minutes} min")
            }
            Self::EndOverride { schedule, load_return } => {
                write!(f, "end schedule {schedule} override ({load_return})")
            }
            Self::SetCustomerOverride(minutes) => {
                write!(f, "customer overrides last {minutes} min")
            }
            Self::Message(HanMessage { id: Some(id), .. }) => write!(f, "message {id}"),
            Self::Message(_) => f.write_str("message"),
            Self::SetGreenhouse(grams) => write!(f, "greenhouse estimate {grams} g/kWh"),
            Self::SetTariff { tariff, effective } => {
                write!(f, "tariff {}{}", tariff.name, from(effective))
            }
            Self::PeakPrice(peak) => write!(f, "critical peak {peak}"),
            Self::SetCommencement(day) => write!(f, "commencement date {day}"),
            Self::Clear { commencement, remove_devices } => {
                f.write_str(if *remove_devices { "clear and remove devices" } else { "clear" })?;
                commencement.map_or(Ok(()), |day| write!(f, ", commencing {day}"))
            }
            Self::Tunnel { device, payload } => {
                write!(f, "tunnel {} bytes to {device}", payload.bytes().len())
            }
            Self::Save => f.write_str("save state"),
            Self::Restore(_) => f.write_str("restore state"),
            Self::ReadStatus => f.write_str("status"),
            Self::ReadUtilities => f.write_str("gas and water read"),
        }
    }
}
