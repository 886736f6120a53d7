//! Values for some settings. The others have their defaults.

use serde::{Deserialize, Serialize};

use super::{Setting, SettingValue};
use crate::{Accumulator, Configuration, EventKind, Span, Suffix};

/// A map from setting to value, in the order of the table.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Settings(Vec<(Setting, SettingValue)>);

impl Settings {
    pub const fn new() -> Self {
        Self(Vec::new())
    }

    pub fn get(&self, setting: Setting) -> Option<&SettingValue> {
        self.find(setting).ok().map(|index| &self.0[index].1)
    }

    /// Its value, or else the default.
    pub fn value(&self, setting: Setting) -> &SettingValue {
        self.get(setting).unwrap_or_else(|| &setting.row().default)
    }

    /// Returns the value that it had.
    pub fn insert(&mut self, setting: Setting, value: SettingValue) -> Option<SettingValue> {
        match self.find(setting) {
            Ok(index) => Some(std::mem::replace(&mut self.0[index].1, value)),
            Err(index) => {
                // A fleet holds one of these for each meter, most with a value or two.
                self.0.reserve_exact(1);
                self.0.insert(index, (setting, value));
                None
            }
        }
    }

    pub fn remove(&mut self, setting: Setting) -> Option<SettingValue> {
        self.find(setting).ok().map(|index| self.0.remove(index).1)
    }

    pub fn iter(&self) -> impl ExactSizeIterator<Item = (Setting, &SettingValue)> + Clone {
        self.0.iter().map(|(setting, value)| (*setting, value))
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Whether a flag is on.
    pub fn is_on(&self, setting: Setting) -> bool {
        *self.value(setting) == SettingValue::Flag(true)
    }

    /// A number in the unit of [`SettingValue::Number`]. 0 for a setting of another form.
    pub fn number(&self, setting: Setting) -> u64 {
        match self.value(setting) {
            SettingValue::Number(number) => *number,
            _ => 0,
        }
    }

    /// A length of time, or the time since midnight.
    pub fn span(&self, setting: Setting) -> Span {
        match self.value(setting) {
            SettingValue::TimeOfDay(minute) => Span::minutes((*minute).into()),
            _ => Span::seconds(self.number(setting) as i64),
        }
    }

    /// Kinds that have no setting are always stored.
    pub fn stores(&self, kind: EventKind) -> bool {
        kind.log().is_none() || self.lists(Setting::EVENTS_STORE, kind)
    }

    pub fn reports(&self, kind: EventKind) -> bool {
        self.lists(Setting::EVENTS_REPORT, kind)
    }

    /// Whether routine reads collect the channel (7.2.1 b).
    pub fn acquires(&self, configuration: Configuration, suffix: Suffix) -> bool {
        Accumulator::of(configuration, suffix).is_none_or(|of| self.is_on(Setting::acquire(of)))
    }

    /// Whether the meter stores the channel's intervals (7.1.1 d v).
    pub fn stores_channel(&self, configuration: Configuration, suffix: Suffix) -> bool {
        Accumulator::of(configuration, suffix).is_none_or(|of| self.is_on(Setting::store(of)))
    }

    pub fn allows_emergency_limit(&self) -> bool {
        self.is_on(Setting::EMERGENCY_ALLOWED)
    }

    fn lists(&self, setting: Setting, kind: EventKind) -> bool {
        matches!(self.value(setting), SettingValue::Events(kinds) if kinds.contains(kind))
    }

    fn find(&self, setting: Setting) -> Result<usize, usize> {
        self.0.binary_search_by_key(&setting, |entry| entry.0)
    }
}

/// Of two values for one setting, the later stands.
impl FromIterator<(Setting, SettingValue)> for Settings {
    fn from_iter<I: IntoIterator<Item = (Setting, SettingValue)>>(values: I) -> Self {
        let mut settings = Self::new();
        for (setting, value) in values {
            settings.insert(setting, value);
        }
        settings
    }
}
