//! Settings, which travel as their names and their values in words.

use smms_proto::{link::v1 as link, v1};

use super::{
    optional, required,
    software::{versions_from, versions_to},
    text,
};
use crate::{
    Invalid, Programme, Setting, SettingValue, Settings, SettingsChange, Spec, Timestamp,
    link::Inventory, view::SettingsView,
};

fn value_to(setting: Setting, value: &SettingValue) -> v1::SettingValue {
    v1::SettingValue { name: setting.to_string(), value: setting.show(value) }
}

fn values_to(settings: &Settings) -> Vec<v1::SettingValue> {
    settings.iter().map(|(setting, value)| value_to(setting, value)).collect()
}

/// `None` for a setting that only a newer collector knows.
fn value_from(given: &v1::SettingValue) -> Option<Result<(Setting, SettingValue), Invalid>> {
    let setting: Setting = given.name.parse().ok()?;
    Some(setting.parse(&given.value).map(|value| (setting, value)))
}

impl From<SettingsChange> for v1::ChangeSettings {
    fn from(change: SettingsChange) -> Self {
        let effective_time = change.effective().map(Into::into);
        Self { settings: values_to(change.values()), effective_time }
    }
}

impl TryFrom<v1::ChangeSettings> for SettingsChange {
    type Error = Invalid;

    fn try_from(change: v1::ChangeSettings) -> Result<Self, Invalid> {
        let pairs = change.settings.iter().map(|it| (it.name.as_str(), it.value.as_str()));
        Self::parse(pairs, optional("effective_time", change.effective_time)?)
    }
}

impl From<Inventory> for link::Inventory {
    fn from(Inventory { programme, versions }: Inventory) -> Self {
        let upcoming = programme.upcoming().map(|(setting, time, value)| link::UpcomingSetting {
            setting: Some(value_to(setting, value)),
            effective_time: Some(time.into()),
        });
        Self {
            settings: values_to(&programme.current),
            upcoming: upcoming.collect(),
            software: versions_to(versions),
        }
    }
}

impl TryFrom<link::Inventory> for Inventory {
    type Error = Invalid;

    fn try_from(inventory: link::Inventory) -> Result<Self, Invalid> {
        let current = inventory.settings.iter().filter_map(value_from).collect::<Result<_, _>>()?;
        let mut upcoming = Vec::new();
        for waiting in inventory.upcoming {
            let time: Timestamp = required("effective_time", waiting.effective_time)?;
            let known = waiting.setting.as_ref().and_then(value_from).transpose()?;
            upcoming.extend(known.map(|(setting, value)| (setting, time, value)));
        }
        let versions = versions_from(&inventory.software)?;
        Ok(Self { programme: Programme::new(current, upcoming), versions })
    }
}

impl From<Setting> for v1::SettingDefinition {
    fn from(setting: Setting) -> Self {
        Self {
            name: setting.to_string(),
            description: setting.about().to_owned(),
            allowed: setting.allowed(),
            default_value: setting.show(&setting.default_value()),
            clause: setting.clause().to_owned(),
        }
    }
}

fn programmed(programme: &Programme, setting: Setting, spec: &Spec) -> Option<v1::ProgrammedValue> {
    let (value, upcoming) = (programme.current.get(setting), programme.upcoming_for(setting));
    let show = |value: Option<&SettingValue>| text(value.map(|it| setting.show(it)));
    let at_site = |value: Option<&SettingValue>| {
        let scaled = value.filter(|_| setting.is_meter_side() && spec.ct_ratio().is_some());
        show(scaled.map(|it| setting.at_site(it, spec)).as_ref())
    };
    (value.is_some() || upcoming.is_some()).then(|| v1::ProgrammedValue {
        value: show(value),
        at_site: at_site(value),
        upcoming_value: show(upcoming.map(|it| it.1)),
        upcoming_at_site: at_site(upcoming.map(|it| it.1)),
        effective_time: upcoming.map(|it| it.0.into()),
    })
}

impl From<SettingsView> for v1::MeterSettings {
    fn from(view: SettingsView) -> Self {
        let mut profile = (*view.profile).clone();
        profile.wanted.settle(view.now);
        profile.confirmed.settle(view.now);
        let differences = profile.differences(view.now);
        let settings = profile.settings().into_iter().map(|setting| v1::SettingState {
            name: setting.to_string(),
            wanted: programmed(&profile.wanted, setting, &view.spec),
            confirmed: programmed(&profile.confirmed, setting, &view.spec),
            differs: differences.contains(&setting),
        });
        Self {
            serial: view.place.serial.to_string(),
            nmi: view.place.nmi.to_string(),
            settings: settings.filter(|it| it.differs || !view.differing).collect(),
            software: versions_to(profile.versions),
            ct_ratio: text(view.spec.ct_ratio()),
        }
    }
}
