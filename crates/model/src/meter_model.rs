//! Models of meter, and which instructions each can carry out.

use serde::{Deserialize, Serialize};

use crate::{
    Component, Instruction, Invalid, LimitSettings, ModelName, Name, Setting, SettingValue,
    SettingsChange, SupplyAction, Switch, SwitchAction, SwitchSetting, words::words,
};

words! {
    /// `devices.proto` says what each is. A set of these is stored as bits, so new ones go at the end.
    Ability, "an ability" {
        Supply = "supply",
        Arm = "arm",
        Monitor = "monitor",
        SupplyLog = "supply-log",
        Contactor = "contactor",
        Relay1 = "relay1",
        Relay2 = "relay2",
        Relay3 = "relay3",
        OverrideTimer = "override-timer",
        Delays = "delays",
        ContactorCalendar = "contactor-calendar",
        Relay1Calendar = "relay1-calendar",
        Relay2Calendar = "relay2-calendar",
        Relay3Calendar = "relay3-calendar",
        SpecialDays = "special-days",
        NetworkLimit = "network-limit",
        EmergencyLimit = "emergency-limit",
        OtherSettings = "other-settings",
        Check = "check",
        ResetRegisters = "reset-registers",
        UpgradeMeter = "upgrade-meter",
        UpgradeCommunications = "upgrade-communications",
        UpgradeEsi = "upgrade-esi",
        Han = "han",
    }
}

impl Ability {
    pub const fn to_switch(switch: Switch) -> Self {
        [Self::Contactor, Self::Relay1, Self::Relay2, Self::Relay3][switch as usize]
    }

    pub const fn to_schedule(switch: Switch) -> Self {
        [Self::ContactorCalendar, Self::Relay1Calendar, Self::Relay2Calendar, Self::Relay3Calendar]
            [switch as usize]
    }

    pub const fn to_upgrade(component: Component) -> Self {
        [Self::UpgradeMeter, Self::UpgradeCommunications, Self::UpgradeEsi][component as usize]
    }

    fn for_action(action: SwitchAction) -> Option<Self> {
        (!matches!(action, SwitchAction::On | SwitchAction::Off)).then_some(Self::Delays)
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Abilities(u64);

impl Abilities {
    pub const fn has(self, ability: Ability) -> bool {
        self.0 & (1 << ability as u8) != 0
    }

    pub fn iter(self) -> impl Iterator<Item = Ability> {
        Ability::ALL.iter().copied().filter(move |it| self.has(*it))
    }

    /// Whether they are enough for an instruction, which is as its meter gets it.
    pub fn allow(self, instruction: &Instruction) -> bool {
        let needed = match *instruction {
            Instruction::StartOverride { switch, action, .. } => {
                return self.has(Ability::to_switch(switch))
                    && Ability::for_action(action).is_none_or(|it| self.has(it));
            }
            // Load that cannot return after a delay returns at once.
            Instruction::EndOverride { switch, .. } => Ability::to_switch(switch),
            Instruction::Supply(SupplyAction::Open | SupplyAction::Close) => Ability::Supply,
            Instruction::Supply(SupplyAction::Arm) => Ability::Arm,
            Instruction::Supply(SupplyAction::Monitor) => Ability::Monitor,
            Instruction::Read { .. } | Instruction::ReadSettings => return true,
            Instruction::Check => Ability::Check,
            Instruction::StartEmergencyLimit { .. } | Instruction::EndEmergencyLimit => {
                Ability::EmergencyLimit
            }
            Instruction::Configure(ref change) => {
                return for_settings(change).into_iter().all(|it| self.has(it));
            }
            Instruction::ResetRegisters => Ability::ResetRegisters,
            Instruction::Upgrade { component, .. } => Ability::to_upgrade(component),
            Instruction::Han(_) => Ability::Han,
        };
        self.has(needed)
    }
}

impl FromIterator<Ability> for Abilities {
    fn from_iter<I: IntoIterator<Item = Ability>>(abilities: I) -> Self {
        Self(abilities.into_iter().fold(0, |bits, ability| bits | (1 << ability as u8)))
    }
}

/// Turning off a limit needs nothing, since a model that lacks it has it off.
fn for_settings(change: &SettingsChange) -> Vec<Ability> {
    use SwitchSetting::{Schedule1, Schedule2, Schedule2Days, SpecialDays, SpecialSchedule};
    let (mut needed, limits) = (Vec::new(), SettingsChange::withdrawing_limits());
    let network = LimitSettings::NETWORK_CONSUMED;
    for (setting, value) in change.values().iter() {
        let is = |part| setting.switch().is_some_and(|it| Setting::of_switch(it, part) == setting);
        let is_weekly = [Schedule1, Schedule2, Schedule2Days, SpecialSchedule].into_iter().any(is);
        let is_limit =
            setting == Setting::EMERGENCY_ALLOWED || limits.values().get(setting).is_some();
        needed
            .extend((change.effective().is_some() && !is_weekly).then_some(Ability::OtherSettings));
        needed.extend((is(SpecialDays) || is(SpecialSchedule)).then_some(Ability::SpecialDays));
        if let SettingValue::Schedule(entries) = value {
            needed.extend(entries.iter().filter_map(|it| Ability::for_action(it.action)));
        }
        needed.push(match setting.switch() {
            Some(switch) if is_weekly || is(SpecialDays) => Ability::to_schedule(switch),
            _ if is_limit && *value == SettingValue::Flag(false) => continue,
            _ if setting == Setting::EMERGENCY_ALLOWED => Ability::EmergencyLimit,
            _ if setting == network.enabled || network.terms().any(|it| it == setting) => {
                Ability::NetworkLimit
            }
            _ => Ability::OtherSettings,
        });
    }
    needed
}

/// What the head-end knows of a meter's model.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Model {
    pub name: ModelName,
    pub abilities: Abilities,
}

/// A model with what its collectors need.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct MeterModel {
    pub model: Model,
    pub protocol: Name,
    /// The head-end does not read it.
    pub profile: String,
}

impl MeterModel {
    /// Some thousand lines.
    pub const MAX_PROFILE_BYTES: usize = 64 << 10;
    pub const GENERIC: &str = "generic";
    /// In a fleet file, it stands for no model.
    pub const SIMULATED: &str = "simulated";

    /// The built-in one. The DLMS collector has its profile, and a test that the two agree.
    pub fn generic() -> Result<Self, Invalid> {
        use Ability::*;
        let abilities = [
            Supply,
            Arm,
            SupplyLog,
            Contactor,
            Relay1,
            Relay2,
            Relay3,
            ContactorCalendar,
            SpecialDays,
            NetworkLimit,
            EmergencyLimit,
            Check,
            UpgradeMeter,
        ];
        let model =
            Model { name: Self::GENERIC.parse()?, abilities: abilities.into_iter().collect() };
        Ok(Self { model, protocol: "dlms".parse()?, profile: String::new() })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn allows(settings: &[(&str, &str)], later: bool) -> bool {
        let change =
            SettingsChange::parse(settings.iter().copied(), later.then_some(crate::Timestamp::MIN));
        MeterModel::generic()
            .unwrap()
            .model
            .abilities
            .allow(&Instruction::Configure(change.unwrap()))
    }

    #[test]
    fn a_change_of_settings_needs_every_one_of_them() {
        let schedule = ("contactor.schedule-1", "07:00 off, 22:00 on");
        assert!(
            allows(&[schedule], true) && allows(&[schedule, ("emergency.allowed", "on")], false)
        );
        assert!(!allows(&[schedule, ("contactor.cycle-on", "20")], false));
        assert!(!allows(&[("relay1.schedule-1", "07:00 off")], false));
        assert!(!allows(&[("contactor.schedule-1", "07:00 delayed-off")], false));
        assert!(!allows(&[("emergency.allowed", "on")], true));
    }

    #[test]
    fn any_model_can_have_its_limits_withdrawn() {
        assert!(
            Abilities::default()
                .allow(&Instruction::Configure(SettingsChange::withdrawing_limits()))
        );
    }
}
