//! Load control of devices: schedules, and the overrides of them (7.9.1.3).

use std::{fmt, str::FromStr};

use serde::{Deserialize, Serialize};

use super::{
    AtMost, Decidegrees, DelayMinutes, DemandPercent, DemandWatts, HanDay, HanDays, HanDeviceId,
    HanDeviceType, ResponseMode, ScheduleNumber, tariff::fixed_point,
};
use crate::{Day, Invalid, TimeOfDay, Timestamp, quoted};

/// What a device is told to do (7.9.1.3.1 a iii).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum HanAction {
    On,
    Off,
    Adjust(DemandPercent),
    SetPoint(Decidegrees),
    MaxDemand(DemandWatts),
    Mode(ResponseMode),
}

/// `on`, `off`, `-50%`, `24.5C`, `1500W` or `DRM1`.
impl FromStr for HanAction {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let plain = text.to_ascii_lowercase().replace([' ', '\t', '°'], "");
        let before = |unit: &str, places| fixed_point(plain.strip_suffix(unit)?, places);
        if let Some(percent) = before("%", 0) {
            DemandPercent::new(percent).map(Self::Adjust)
        } else if let Some(tenths) = before("c", 1) {
            Decidegrees::new(tenths).map(Self::SetPoint)
        } else if let Some(watts) = before("kw", 3).or_else(|| before("w", 0)) {
            DemandWatts::new(watts).map(Self::MaxDemand)
        } else if let Some(mode) = plain.strip_prefix("drm") {
            mode.parse().map(Self::Mode)
        } else if plain == "on" {
            Ok(Self::On)
        } else if plain == "off" {
            Ok(Self::Off)
        } else {
            Err(Invalid::new(format!(
                "{} is not an action. Write on, off, a change such as -50%, a set point such as \
                 24.5C, a maximum demand such as 1500W, or a mode such as DRM1.",
                quoted(text)
            )))
        }
    }
}

impl fmt::Display for HanAction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::On => f.write_str("on"),
            Self::Off => f.write_str("off"),
            Self::Adjust(percent) => write!(f, "{:+}%", percent.get()),
            Self::SetPoint(tenths) => write!(f, "{}.{}C", tenths.get() / 10, tenths.get() % 10),
            Self::MaxDemand(watts) => write!(f, "{watts}W"),
            Self::Mode(mode) => write!(f, "DRM{mode}"),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct ScheduleEntry {
    pub time: TimeOfDay,
    pub action: HanAction,
    pub customer_may_override: bool,
}

/// One day's entries, in order of time.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct DayPlan(Vec<ScheduleEntry>);

impl DayPlan {
    /// 7.9.1.3.1 a iii.
    pub const MAX_ENTRIES: usize = 10;

    pub fn new(mut entries: Vec<ScheduleEntry>) -> Result<Self, Invalid> {
        let (most, count) = (Self::MAX_ENTRIES, entries.len());
        if count > most {
            return Err(Invalid::new(format!("A day has at most {most} entries, not {count}.")));
        }
        entries.sort_by_key(|entry| entry.time);
        match entries.windows(2).find(|pair| pair[0].time == pair[1].time) {
            Some(pair) => Err(Invalid::new(format!("Two entries are at {}.", pair[0].time))),
            None => Ok(Self(entries)),
        }
    }

    pub fn entries(&self) -> &[ScheduleEntry] {
        &self.0
    }
}

/// The devices that follow a schedule (7.9.1.3.1 a iv).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Audience {
    Device(HanDeviceId),
    Type(HanDeviceType),
}

impl fmt::Display for Audience {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Device(device) => device.fmt(f),
            Self::Type(device_type) => write!(f, "every {device_type}"),
        }
    }
}

/// 7.9.1.3.1 a.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct HanSchedule {
    pub audience: Audience,
    pub day_type1: DayPlan,
    pub day_type2: DayPlan,
    pub special_day: DayPlan,
    /// The other days of the week are of type 1.
    pub type2_days: HanDays,
    pub special_dates: AtMost<Day, 12>,
    pub random_delay: DelayMinutes,
}

impl HanSchedule {
    pub fn plan(&self, day: Day) -> &DayPlan {
        if self.special_dates.contains(&day) {
            &self.special_day
        } else if self.type2_days.contains(HanDay::of_week(day)) {
            &self.day_type2
        } else {
            &self.day_type1
        }
    }
}

/// The priority override that a schedule holds (7.9.1.3.3).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct HeldHanOverride {
    pub schedule: ScheduleNumber,
    pub action: HanAction,
    pub until: Timestamp,
    pub customer_may_override: bool,
}

impl fmt::Display for HeldHanOverride {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "HAN schedule {} override {} until {}", self.schedule, self.action, self.until)
    }
}
