//! Meter settings (7.13, Appendix B). One table drives validation, help and the docs.

mod carry;
mod change;
mod class;
mod form;
mod number;
mod programme;
mod settings;
mod table;

use std::{fmt, str::FromStr, sync::LazyLock};

use serde::{Deserialize, Serialize};

pub use self::{
    carry::CarriedSettings,
    change::{Misfit, SettingsChange},
    form::{ScheduleEntry, SettingValue},
    programme::Programme,
    settings::Settings,
    table::{LimitSettings, SwitchSetting},
};
use self::{
    form::Form,
    table::{ChannelSetting, MeterSetting, Needs, Row},
};
use crate::{Accumulator, Configuration, Invalid, Log, Spec, Switch, quoted, words::same};

/// Twice the longest name. More of a mistyped one does not help to find what was meant.
const COMPARED_BYTES: usize = 80;

static NAMES: LazyLock<Vec<(String, Setting)>> =
    LazyLock::new(|| Setting::all().map(|setting| (setting.to_string(), setting)).collect());

/// The store keeps these by position, so new ones go at the end.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
enum Key {
    Channel(ChannelSetting, Accumulator),
    Switch(Switch, SwitchSetting),
    Meter(MeterSetting),
}

/// One setting of a meter, such as `contactor.cycle-on`.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Setting(Key);

impl Setting {
    /// Every setting, ascending.
    pub fn all() -> impl Iterator<Item = Self> + Clone {
        let channels = ChannelSetting::ALL
            .iter()
            .flat_map(|&part| Accumulator::ALL.iter().map(move |&of| Key::Channel(part, of)));
        let switches = Switch::ALL
            .iter()
            .flat_map(|&of| SwitchSetting::ALL.iter().map(move |&part| Key::Switch(of, part)));
        channels.chain(switches).chain(MeterSetting::ALL.iter().copied().map(Key::Meter)).map(Self)
    }

    pub const fn of_switch(switch: Switch, setting: SwitchSetting) -> Self {
        Self(Key::Switch(switch, setting))
    }

    /// Whether the meter stores this value's intervals.
    pub const fn store(accumulator: Accumulator) -> Self {
        Self(Key::Channel(ChannelSetting::Store, accumulator))
    }

    /// Whether routine reads collect this value's intervals.
    pub const fn acquire(accumulator: Accumulator) -> Self {
        Self(Key::Channel(ChannelSetting::Acquire, accumulator))
    }

    /// How many unread entries make this log report that it is filling.
    pub const fn report_after(log: Log) -> Self {
        match log {
            Log::QualityOfSupply => Self::QUALITY_LOG_REPORT_AFTER,
            Log::AccessAndSecurity => Self::SECURITY_LOG_REPORT_AFTER,
            Log::Han => Self::HAN_LOG_REPORT_AFTER,
        }
    }

    /// The contactor or relay that it belongs to.
    pub const fn switch(self) -> Option<Switch> {
        match self.0 {
            Key::Switch(switch, _) => Some(switch),
            _ => None,
        }
    }

    /// Where the specification defines it.
    pub fn clause(self) -> &'static str {
        self.row().clause
    }

    /// What it does, in a sentence.
    pub fn about(self) -> &'static str {
        self.row().about
    }

    /// The values that it takes, in words.
    pub fn allowed(self) -> String {
        self.row().form.allowed()
    }

    /// What a simulated meter leaves the factory with. The specification gives no defaults.
    pub fn default_value(self) -> SettingValue {
        self.row().default.clone()
    }

    /// Whether such a meter has it (table 6-3).
    pub fn applies_to(self, spec: &Spec) -> bool {
        let configuration = spec.configuration();
        match self.0 {
            Key::Channel(_, of) => Accumulator::recorded_by(configuration).contains(&of),
            Key::Switch(switch, _) => spec.switches().contains(switch),
            Key::Meter(_) => match self.row().needs {
                Needs::Nothing => true,
                Needs::SupplyContactor => configuration.has_supply_contactor(),
                Needs::TwoElements => configuration == Configuration::SinglePhaseTwoElement,
            },
        }
    }

    /// Reads a value as people write it. A refusal's field is the setting's name.
    pub fn parse(self, text: &str) -> Result<SettingValue, Invalid> {
        let value = self.row().form.parse(text).map_err(|cause| self.refuse(cause))?;
        self.check(&value)?;
        Ok(value)
    }

    /// The text that [`parse`](Self::parse) reads back as `value`.
    pub fn show(self, value: &SettingValue) -> String {
        self.row().form.show(value)
    }

    /// Whether a CT meter compares it with what it measures, before the ratio (7.8.1.6 c).
    pub fn is_meter_side(self) -> bool {
        matches!(self.row().form, Form::Number(range) if range.meter_side)
    }

    /// What a value held by such a meter amounts to at the site.
    pub fn at_site(self, value: &SettingValue, spec: &Spec) -> SettingValue {
        match value {
            SettingValue::Number(number) if self.is_meter_side() => {
                SettingValue::Number(number.saturating_mul(spec.multiplier().into()))
            }
            _ => value.clone(),
        }
    }

    /// What allows the site no less once its CT's multiplier has gone from `from` to `to`.
    pub fn rescaled(self, value: &SettingValue, from: u32, to: u32) -> SettingValue {
        match (self.row().form, value) {
            (Form::Number(range), SettingValue::Number(number)) if range.meter_side => {
                let at_meter = range.at_meter(number.saturating_mul(from.into()), to);
                SettingValue::Number(at_meter.unwrap_or(range.max))
            }
            _ => value.clone(),
        }
    }

    fn check(self, value: &SettingValue) -> Result<(), Invalid> {
        match self.row().form.takes(value) {
            true => Ok(()),
            false => Err(self.refuse(format!("{} is not allowed.", quoted(&self.show(value))))),
        }
    }

    fn refuse(self, cause: String) -> Invalid {
        Invalid::new(format!("{cause} It takes {} ({}).", self.allowed(), self.clause()))
            .within(self)
    }

    fn row(self) -> &'static Row {
        match self.0 {
            Key::Channel(part, _) => part.row(),
            Key::Switch(_, part) => part.row(),
            Key::Meter(setting) => setting.row(),
        }
    }
}

impl fmt::Display for Setting {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 {
            Key::Channel(part, of) => f.pad(&format!("{}.{of}", part.word())),
            Key::Switch(of, part) => f.pad(&format!("{of}.{}", part.word())),
            Key::Meter(setting) => f.pad(setting.word()),
        }
    }
}

impl fmt::Debug for Setting {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

/// In any letter case, and with `_` or a space for `-`.
impl FromStr for Setting {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let text = text.trim();
        if let Some((_, setting)) = NAMES.iter().find(|(name, _)| same(text, name)) {
            return Ok(*setting);
        }
        let typed = text.as_bytes()[..text.len().min(COMPARED_BYTES)].to_ascii_lowercase();
        // A name that lacks only its prefix or its ending is nearer than any slip of the keys.
        let far = |name: &str| {
            let whole = name.as_bytes();
            (!whole.ends_with(&typed) && !whole.starts_with(&typed), edits(&typed, whole))
        };
        let nearest = NAMES.iter().map(|(name, _)| name.as_str()).min_by_key(|name| far(name));
        let (text, nearest) = (quoted(text), nearest.unwrap_or_default());
        Err(Invalid::new(format!("{text} is not a setting. The nearest is {nearest}.")))
    }
}

/// The fewest insertions, deletions and replacements that turn one into the other.
fn edits(from: &[u8], to: &[u8]) -> usize {
    let mut costs: Vec<usize> = (0..=to.len()).collect();
    for (row, a) in from.iter().enumerate() {
        let mut diagonal = std::mem::replace(&mut costs[0], row + 1);
        for (column, b) in to.iter().enumerate() {
            let replaced = diagonal + usize::from(a != b);
            diagonal = costs[column + 1];
            costs[column + 1] = replaced.min(diagonal + 1).min(costs[column] + 1);
        }
    }
    costs[to.len()]
}

#[cfg(test)]
mod reference;
#[cfg(test)]
mod tests;
