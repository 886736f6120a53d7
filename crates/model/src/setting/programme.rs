//! What a meter holds: its settings, and the values that wait for their hour (7.13.1 e).

use serde::{Deserialize, Serialize};

use super::{Setting, SettingValue, Settings, SettingsChange};
use crate::Timestamp;

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Programme {
    pub current: Settings,
    /// Ascending, with each setting at most once (7.13.1 e iii).
    upcoming: Vec<(Setting, Timestamp, SettingValue)>,
}

impl Programme {
    /// Every setting at its default.
    pub const FACTORY: Self = Self { current: Settings::new(), upcoming: Vec::new() };

    /// Of two upcoming values for one setting, the one given later stands.
    pub fn new(
        current: Settings,
        upcoming: impl IntoIterator<Item = (Setting, Timestamp, SettingValue)>,
    ) -> Self {
        let mut programme = Self { current, upcoming: Vec::new() };
        for (setting, time, value) in upcoming {
            programme.set_upcoming(setting, Some((time, value)));
        }
        programme
    }

    /// Each of its settings loses the value that was waiting. A time that has passed means now.
    pub fn apply(&mut self, now: Timestamp, change: &SettingsChange) {
        self.settle(now);
        let later = change.effective().filter(|time| *time > now);
        for (setting, value) in change.values().iter() {
            self.set_upcoming(setting, later.map(|time| (time, value.clone())));
            if later.is_none() {
                self.current.insert(setting, value.clone());
            }
        }
    }

    /// Makes current what is due by `now`. Returns whether anything was.
    pub fn settle(&mut self, now: Timestamp) -> bool {
        let before = self.upcoming.len();
        for (setting, _, value) in self.upcoming.extract_if(.., |it| it.1 <= now) {
            self.current.insert(setting, value);
        }
        self.upcoming.len() < before
    }

    /// The settings at `now`, if nothing else is changed first.
    pub fn at(&self, now: Timestamp) -> Settings {
        let mut settings = self.current.clone();
        for (setting, _, value) in self.upcoming().filter(|it| it.1 <= now) {
            settings.insert(setting, value.clone());
        }
        settings
    }

    pub fn upcoming(&self) -> impl ExactSizeIterator<Item = (Setting, Timestamp, &SettingValue)> {
        self.upcoming.iter().map(|(setting, time, value)| (*setting, *time, value))
    }

    /// The value that waits for one setting, and until when.
    pub fn upcoming_for(&self, setting: Setting) -> Option<(Timestamp, &SettingValue)> {
        self.upcoming().find(|it| it.0 == setting).map(|(_, time, value)| (time, value))
    }

    pub fn next_change(&self) -> Option<Timestamp> {
        self.upcoming().map(|(_, time, _)| time).min()
    }

    /// Makes one setting, and the value that waits for it, as they are in `other`.
    pub fn copy_from(&mut self, other: &Self, setting: Setting) {
        match other.current.get(setting) {
            Some(value) => self.current.insert(setting, value.clone()),
            None => self.current.remove(setting),
        };
        self.set_upcoming(setting, other.upcoming_for(setting).map(|it| (it.0, it.1.clone())));
    }

    fn set_upcoming(&mut self, setting: Setting, upcoming: Option<(Timestamp, SettingValue)>) {
        self.upcoming.retain(|it| it.0 != setting);
        if let Some((time, value)) = upcoming {
            let index = self.upcoming.partition_point(|it| it.0 < setting);
            self.upcoming.insert(index, (setting, time, value));
        }
    }
}
