//! The settings that a new meter takes over from the one that it replaces.

use std::collections::BTreeSet;

use super::{Setting, Settings, SettingsChange, change::mates};
use crate::{Profile, Spec, Switch, Timestamp};

#[derive(Debug, Default)]
pub struct CarriedSettings {
    /// In the site's values: those for now, then those for each later hour.
    pub changes: Vec<SettingsChange>,
    /// Those that the new meter lacks or cannot hold, and limits that the old one never confirmed.
    pub left: BTreeSet<Setting>,
}

impl Profile {
    /// Whether the switch is known to have been set up.
    pub fn programmes(&self, switch: Switch) -> bool {
        let own = |setting: Setting| setting.switch() == Some(switch);
        [&self.wanted, &self.confirmed].iter().any(|programme| {
            programme.current.iter().any(|(it, value)| own(it) && *value != it.default_value())
                || programme.upcoming().any(|(it, ..)| own(it))
        })
    }

    /// What is wanted of the old meter, and what else it is known to hold: a programme that was
    /// set on site must go on too. What can open the supply goes only if it was confirmed, and
    /// never to a life-support site.
    pub fn carried(
        &self,
        now: Timestamp,
        (old, new): (&Spec, &Spec),
        life_support: bool,
    ) -> CarriedSettings {
        let [mut wanted, mut held] = [self.wanted.clone(), self.confirmed.clone()];
        wanted.settle(now);
        held.settle(now);
        let mut both = held.clone();
        // The bar for life support is the head-end's own errand.
        both.current.remove(Setting::EMERGENCY_ALLOWED);
        let mut present = BTreeSet::new();
        for setting in Setting::all() {
            let value = wanted.current.get(setting);
            if value.is_some() || wanted.upcoming_for(setting).is_some() {
                let value = value.or(held.current.get(setting)).cloned();
                both.copy_from(&wanted, setting);
                value.into_iter().for_each(|value| _ = both.current.insert(setting, value));
            }
            let matters = |own| {
                value.is_some() || setting.switch().is_some() || own != &setting.default_value()
            };
            present.extend(both.current.get(setting).filter(|own| matters(*own)).map(|_| setting));
        }
        let hours = BTreeSet::from_iter(both.upcoming().map(|(_, time, _)| time));
        let later = hours.into_iter().map(|hour| {
            (Some(hour), both.upcoming().filter(|it| it.1 == hour).map(|it| it.0).collect())
        });

        let mut carried = CarriedSettings::default();
        for (effective, settings) in [(None, present)].into_iter().chain(later) {
            let [values, held] = [&both, &held].map(|it| it.at(effective.unwrap_or(now)));
            let at_site = |it: Setting| (it, it.at_site(values.value(it), old));
            let whole: Settings = with_mates(&settings).into_iter().map(at_site).collect();
            let change = SettingsChange::new(whole, effective).ok().and_then(|whole| {
                let harmless = whole.without_harm();
                let is_harmful =
                    |it| harmless.as_ref().is_none_or(|ok| ok.values().get(it).is_none());
                let fits = |it: Setting| {
                    let value = it.rescaled(values.value(it), old.multiplier(), new.multiplier());
                    it.applies_to(new) && it.at_site(&value, new) >= *whole.values().value(it)
                };
                whole.without(|it| {
                    !fits(it)
                        || (is_harmful(it) && (life_support || held.value(it) != values.value(it)))
                })
            });
            let is_left = |it: &Setting| {
                change.as_ref().is_none_or(|change| change.values().get(*it).is_none())
                    && *values.value(*it) != it.default_value()
            };
            carried.left.extend(settings.iter().copied().filter(is_left));
            carried.changes.extend(change.into_iter().flat_map(harmless_first));
        }
        carried
    }
}

/// In two parts, so that whatever stops a limit does not stop the load-control programme too.
fn harmless_first(change: SettingsChange) -> impl Iterator<Item = SettingsChange> {
    let harmless = change.without_harm();
    let is_rest = |it| harmless.as_ref().is_none_or(|ok| ok.values().get(it).is_none());
    let rest =
        change.values().iter().filter(|it| is_rest(it.0)).map(|(it, value)| (it, value.clone()));
    let rest = SettingsChange::new(rest.collect(), change.effective()).ok();
    harmless.into_iter().chain(rest)
}

/// With those that a change must give together with them.
fn with_mates(settings: &BTreeSet<Setting>) -> BTreeSet<Setting> {
    let touched = mates().filter(|set| set.iter().any(|it| settings.contains(it)));
    touched.flatten().chain(settings.iter().copied()).collect()
}
