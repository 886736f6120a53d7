//! A checked request to change some settings, now or at a later hour (7.13.1).

use std::{fmt, sync::Arc};

use serde::{Deserialize, Serialize};

use super::{Key, LimitSettings, Setting, SettingValue, Settings, SwitchSetting, form::Form};
use crate::{Invalid, Span, Spec, Switch, Timestamp};

/// A change of more settings is shown by its first names, to stay within a line.
const SHOWN: usize = 2;
/// What keeps the supply open once an outage is over (7.7.1.3 b).
const OUTAGE_TERMS: [Setting; 3] =
    [Setting::MIN_OUTAGE, Setting::SUPPLY_MIN_DELAY, Setting::SUPPLY_MAX_DELAY];

/// The flags of a switch that turn shedding on. Any other, such as a position, can shed when off.
const SHEDDING_FLAGS: [SwitchSetting; 5] = [
    SwitchSetting::LossEnabled,
    SwitchSetting::FrequencyEnabled,
    SwitchSetting::DemandEnabled,
    SwitchSetting::DemandInEmergency,
    SwitchSetting::BoostOffInEmergency,
];

/// Why a change cannot go to a meter.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Misfit {
    /// The meter has none of the settings.
    NoSuchSetting,
    /// A value is past the meter's range, after its CT ratio.
    OutOfRange,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct SettingsChange {
    /// Shared, since one change can go to a million meters.
    values: Arc<Settings>,
    effective: Option<Timestamp>,
}

/// Pairs whose first must not be above its second.
fn bounds() -> impl Iterator<Item = [Setting; 2]> {
    let delays = [SwitchSetting::MinDelay, SwitchSetting::MaxDelay];
    Switch::ALL.iter().map(move |&switch| delays.map(|it| Setting::of_switch(switch, it))).chain([
        [Setting::MONITOR_TRIP_AFTER, Setting::MONITOR_PERIOD],
        [Setting::SUPPLY_MIN_DELAY, Setting::SUPPLY_MAX_DELAY],
    ])
}

/// The sets of settings that a change must give together.
pub(super) fn mates() -> impl Iterator<Item = Vec<Setting>> {
    let limits = LimitSettings::ALL.iter().map(|it| it.terms().chain([it.enabled]).collect());
    bounds().map(Vec::from).chain(limits)
}

impl SettingsChange {
    /// With no `effective` time it takes effect on arrival. A refusal's field is a setting's
    /// name, or `effective`.
    pub fn new(values: Settings, effective: Option<Timestamp>) -> Result<Self, Invalid> {
        if values.is_empty() {
            return Err(Invalid::new("Give at least one setting."));
        }
        let hour = Span::hours(1).as_millis();
        if let Some(time) = effective.filter(|time| time.as_millis() % hour != 0) {
            let cause = format!("Settings take effect on a whole hour, not at {time} (7.13.1 e).");
            return Err(Invalid::new(cause).within("effective"));
        }
        values.iter().try_for_each(|(setting, value)| setting.check(value))?;
        bounds().try_for_each(|pair| check_bounds(&values, pair))?;
        LimitSettings::ALL.iter().try_for_each(|&limit| check_limit(&values, limit))?;
        Ok(Self { values: Arc::new(values), effective })
    }

    /// From names and values as people write them.
    pub fn parse<'a>(
        pairs: impl IntoIterator<Item = (&'a str, &'a str)>,
        effective: Option<Timestamp>,
    ) -> Result<Self, Invalid> {
        let mut values = Settings::new();
        for (name, text) in pairs {
            let setting: Setting = name.parse()?;
            if values.insert(setting, setting.parse(text)?).is_some() {
                return Err(Invalid::new("It is given twice. Keep one value.").within(setting));
            }
        }
        Self::new(values, effective)
    }

    pub fn values(&self) -> &Settings {
        &self.values
    }

    pub const fn effective(&self) -> Option<Timestamp> {
        self.effective
    }

    /// Whether a meter that gets this ends the same with or without `earlier`. One that takes
    /// effect sooner than this could hold for the time between.
    pub fn replaces(&self, earlier: &Self) -> bool {
        self.effective <= earlier.effective
            && earlier.values.iter().all(|(setting, _)| self.values.get(setting).is_some())
    }

    /// Whether the order of the two matters to what a meter ends with.
    pub fn overlaps(&self, other: &Self) -> bool {
        let function = |setting: Setting| enabler(setting).unwrap_or(setting);
        let mut own = self.values.iter().map(|(setting, _)| function(setting));
        own.any(|own| other.values.iter().any(|(setting, _)| function(setting) == own))
    }

    /// Turns off every function by which a meter opens its own supply, but for the emergency limit.
    pub fn withdrawing_limits() -> Self {
        let flags = LimitSettings::ALL.iter().map(|it| it.enabled).chain([Setting::OPEN_ON_LOSS]);
        let values = flags.map(|flag| (flag, SettingValue::Flag(false))).collect();
        Self { values: Arc::new(values), effective: None }
    }

    /// What such a meter is sent: only the settings that it has, in its own terms (7.8.1.6 c).
    pub fn at_meter(&self, spec: &Spec) -> Result<Self, Misfit> {
        let mut values = Settings::new();
        for (setting, value) in self.values.iter().filter(|it| it.0.applies_to(spec)) {
            let value = match (setting.row().form, value) {
                (Form::Number(range), SettingValue::Number(number)) if range.meter_side => {
                    let number = range.at_meter(*number, spec.multiplier());
                    SettingValue::Number(number.ok_or(Misfit::OutOfRange)?)
                }
                _ => value.clone(),
            };
            values.insert(setting, value);
        }
        self.with(values).ok_or(Misfit::NoSuchSetting)
    }

    /// Whether it could make the meter open its supply contactor, or keep it open for longer.
    pub fn can_cut_supply(&self) -> bool {
        self.values.iter().any(|(setting, _)| self.is_harmful(setting))
    }

    /// Whether it only turns off functions that open the supply.
    pub(crate) fn only_ends_harm(&self) -> bool {
        self.values.iter().all(|(setting, _)| enabler(setting).is_some()) && !self.can_cut_supply()
    }

    /// Whether it could keep a contactor or a relay off for longer.
    pub fn sheds_load(&self) -> bool {
        self.values.iter().any(|(setting, value)| match (setting.0, value) {
            (Key::Switch(_, part), SettingValue::Flag(false)) => !SHEDDING_FLAGS.contains(&part),
            (Key::Switch(..), SettingValue::Schedule(entries)) => {
                entries.iter().any(|it| it.action.sheds_load())
            }
            _ => setting.switch().is_some(),
        })
    }

    /// The part that cannot cut the supply, if there is one.
    pub fn without_harm(&self) -> Option<Self> {
        let harmless = self.values.iter().filter(|it| !self.is_harmful(it.0));
        self.with(harmless.map(|(setting, value)| (setting, value.clone())).collect())
    }

    /// The part that is left without the settings that `drops` picks, and without those that
    /// must come together with one of them.
    pub fn without(&self, drops: impl Fn(Setting) -> bool) -> Option<Self> {
        let sets = Vec::from_iter(mates());
        let dropped = |setting: &Setting| self.values.get(*setting).is_some() && drops(*setting);
        let goes = |setting: Setting| {
            dropped(&setting)
                || sets.iter().any(|set| set.contains(&setting) && set.iter().any(dropped))
        };
        let kept = self.values.iter().filter(|it| !goes(it.0));
        self.with(kept.map(|(setting, value)| (setting, value.clone())).collect())
    }

    /// Whether it belongs to a function that opens the supply, which this does not turn off.
    fn is_harmful(&self, setting: Setting) -> bool {
        enabler(setting).is_some_and(|flag| {
            // Another change could put off a waiting `off`, and leave these terms in force.
            let certain = flag == setting || self.effective.is_none();
            !(certain && self.values.get(flag) == Some(&SettingValue::Flag(false)))
        })
    }

    fn with(&self, values: Settings) -> Option<Self> {
        if values == *self.values {
            return Some(self.clone());
        }
        (!values.is_empty()).then(|| Self { values: Arc::new(values), effective: self.effective })
    }
}

/// The flag that turns the setting's function on, if that function opens the supply.
fn enabler(setting: Setting) -> Option<Setting> {
    let of_limit = |limit: &&LimitSettings| {
        limit.enabled == setting || limit.terms().any(|term| term == setting)
    };
    match setting {
        Setting::EMERGENCY_ALLOWED | Setting::OPEN_ON_LOSS => Some(setting),
        _ if OUTAGE_TERMS.contains(&setting) => Some(Setting::OPEN_ON_LOSS),
        _ => LimitSettings::ALL.iter().find(of_limit).map(|limit| limit.enabled),
    }
}

/// Alone, one of a pair could cross the value that some meter holds for the other.
fn check_bounds(values: &Settings, [low, high]: [Setting; 2]) -> Result<(), Invalid> {
    let alone = |given: Setting, missing: Setting| {
        Err(Invalid::new(format!("Give {missing} with it, since each bounds the other."))
            .within(given))
    };
    match (values.get(low), values.get(high)) {
        (Some(_), None) => alone(low, high),
        (None, Some(_)) => alone(high, low),
        (Some(least), Some(most)) if least > most => {
            let (least, most, clause) = (low.show(least), high.show(most), low.clause());
            Err(Invalid::new(format!("{least} is more than the {most} of {high} ({clause})."))
                .within(low))
        }
        _ => Ok(()),
    }
}

fn check_limit(values: &Settings, limit: LimitSettings) -> Result<(), Invalid> {
    if !values.is_on(limit.enabled) {
        return Ok(());
    }
    let missing = limit.terms().filter(|term| values.get(*term).is_none());
    let missing: Vec<String> = missing.map(|term| term.to_string()).collect();
    if missing.is_empty() {
        return Ok(());
    }
    let missing = missing.join(" and ");
    let cause = format!("Give {missing} with it, so that no forgotten value limits anyone.");
    Err(Invalid::new(cause).within(limit.enabled))
}

/// Such as `contactor.cycle-on = 20 min`, or `store.consumed, store.generated and 3 more`.
impl fmt::Display for SettingsChange {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let more = self.values.len().saturating_sub(SHOWN);
        for (index, (setting, value)) in self.values.iter().take(SHOWN).enumerate() {
            write!(f, "{}{setting}", if index == 0 { "" } else { ", " })?;
            let short = matches!(
                value,
                SettingValue::Flag(_) | SettingValue::Number(_) | SettingValue::TimeOfDay(_)
            );
            if short && more == 0 {
                write!(f, " = {}", setting.show(value))?;
            }
        }
        if more > 0 {
            write!(f, " and {more} more")?;
        }
        self.effective.map_or(Ok(()), |time| write!(f, " from {time}"))
    }
}
