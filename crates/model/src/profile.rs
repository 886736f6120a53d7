//! A meter's settings and software, as the head-end knows them. Most meters share one.

use serde::{Deserialize, Serialize};

use crate::{Programme, Setting, SettingValue, Timestamp, Versions};

/// In the meter's own values.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Profile {
    /// By the commands that have come due.
    pub wanted: Programme,
    /// By the meter's answers. A setting that is not here is taken to have its default.
    pub confirmed: Programme,
    pub versions: Versions,
}

impl Profile {
    /// Each setting that is wanted or confirmed, ascending.
    pub fn settings(&self) -> Vec<Setting> {
        let both = [&self.wanted, &self.confirmed].into_iter();
        let mut settings: Vec<Setting> = both.flat_map(named).collect();
        settings.sort_unstable();
        settings.dedup();
        settings
    }

    /// Those that are wanted, and at `now` are not confirmed so.
    pub fn differences(&self, now: Timestamp) -> Vec<Setting> {
        let [wanted, confirmed] = [&self.wanted, &self.confirmed].map(|programme| {
            let mut programme = programme.clone();
            programme.settle(now);
            programme
        });
        let differs = |setting: &Setting| {
            let value: Option<&SettingValue> = wanted.current.get(*setting);
            let upcoming = wanted.upcoming_for(*setting);
            (value.is_some() && value != confirmed.current.get(*setting))
                || ((value.is_some() || upcoming.is_some())
                    && upcoming != confirmed.upcoming_for(*setting))
        };
        self.settings().into_iter().filter(differs).collect()
    }
}

fn named(programme: &Programme) -> impl Iterator<Item = Setting> + '_ {
    programme.current.iter().map(|it| it.0).chain(programme.upcoming().map(|it| it.0))
}
