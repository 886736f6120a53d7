//! A model's profile: which objects do what, and the model's quirks.

use serde::Deserialize;
use smms_dlms::{Authentication, Framing, Obis, Protection, Zone};
use smms_model::{
    Abilities, Ability, Component, Log, Occurrence, Suffix, SupplyCause, SupplyState, Switch,
};

use super::{
    events::Meaning,
    spelling::{self, Keyed, Text},
};

/// Each has a place in the memo.
const MAX_LOGS: usize = 8;

pub(super) type Object = Text<Obis>;

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Profile {
    pub(super) connection: Connection,
    pub(super) identity: Identity,
    pub(super) clock: Clock,
    pub(super) load_profile: Option<LoadProfile>,
    #[serde(default)]
    pub(super) channels: Keyed<Suffix, Channel>,
    pub(super) supply: Option<Contactor>,
    #[serde(default)]
    pub(super) switches: Keyed<Switch, Contactor>,
    #[serde(default)]
    pub(super) calendars: Keyed<Switch, Calendar>,
    pub(super) limiter: Option<Limiter>,
    pub(super) check: Option<Check>,
    pub(super) upgrade: Option<Upgrade>,
    #[serde(default)]
    pub(super) logs: Vec<EventLog>,
    pub(super) push: Option<Pushes>,
    #[serde(default)]
    pub(super) quirks: Quirks,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Connection {
    #[serde(deserialize_with = "spelling::read_framing")]
    pub(super) transport: Framing,
    pub(super) logical_device: u16,
    pub(super) public_client: Option<u16>,
    pub(super) client: u16,
    #[serde(deserialize_with = "spelling::read_authentication")]
    pub(super) authentication: Authentication,
    #[serde(deserialize_with = "spelling::read_protection")]
    pub(super) protection: Protection,
    pub(super) counter: Option<Object>,
    pub(super) security_setup: Option<Object>,
}

impl Connection {
    /// Whether it takes keys and invocation counters.
    pub(super) fn is_keyed(&self) -> bool {
        self.authentication == Authentication::Gmac || self.protection != Protection::None
    }
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Identity {
    pub(super) serial: Object,
    /// What the meter puts before the serial that the fleet file has.
    #[serde(default)]
    pub(super) serial_prefix: String,
    #[serde(default)]
    pub(super) software: Keyed<Component, Object>,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Clock {
    pub(super) object: Object,
    utc_offset_minutes: i16,
    #[serde(default)]
    reversed_deviation: bool,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct LoadProfile {
    pub(super) object: Object,
    /// Has the registers at midnight.
    pub(super) daily: Option<Object>,
    pub(super) status: Option<Object>,
    #[serde(default)]
    pub(super) flags: Flags,
}

/// The bits of the status column, from 0.
#[derive(Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct Flags {
    pub(super) invalid: Vec<u8>,
    pub(super) tamper: Vec<u8>,
    pub(super) clock_set: Vec<u8>,
    pub(super) clock_out: Vec<u8>,
    pub(super) outage: Vec<u8>,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Channel {
    /// The running total.
    pub(super) register: Object,
    /// The column of each interval's energy, which is used if the load profile has it.
    pub(super) interval: Option<Object>,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Contactor {
    pub(super) object: Object,
    /// The control mode to take for a moment, where the meter's own would do the other thing.
    pub(super) close_mode: Option<u8>,
    pub(super) arm_mode: Option<u8>,
}

/// The control modes in which a remote reconnection closes, and those in which it only arms.
pub(super) const CLOSING_MODES: [u8; 3] = [2, 4, 7];
pub(super) const ARMING_MODES: [u8; 4] = [1, 3, 5, 6];

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Calendar {
    pub(super) object: Object,
    pub(super) scripts: Object,
    pub(super) off_script: u16,
    pub(super) on_script: u16,
    pub(super) special_days: Option<Object>,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Limiter {
    pub(super) object: Object,
    pub(super) emergency_id: Option<u16>,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Check {
    pub(super) consumed_power: Object,
    pub(super) generated_power: Option<Object>,
    #[serde(default)]
    pub(super) voltages: Vec<Object>,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Upgrade {
    pub(super) object: Object,
    pub(super) components: Vec<Text<Component>>,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct EventLog {
    pub(super) object: Object,
    /// Where the codes go that are not listed.
    pub(super) log: Text<Log>,
    /// The column of the code. By default, the first beside the time.
    pub(super) code: Option<Object>,
    #[serde(default)]
    pub(super) codes: Keyed<u32, Text<Meaning>>,
    /// Each row is the end of an outage, with its length in seconds in place of a code.
    #[serde(default)]
    pub(super) outages: bool,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Pushes {
    pub(super) fields: Vec<Field>,
    #[serde(default)]
    pub(super) alarms: Keyed<u8, Text<Meaning>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Field {
    Serial,
    Time,
    Code,
    Alarms,
    Other,
}

#[derive(Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct Quirks {
    pub(super) no_lists: bool,
    pub(super) general_ciphering: bool,
    pub(super) wide_address: bool,
    pub(super) null_repeats: bool,
    pub(super) denies_empty_range: bool,
}

impl Profile {
    /// What a model's `protocol` is, if its profile is one of these.
    pub const PROTOCOL: &str = "dlms";
    /// That of the built-in model.
    pub const GENERIC: &str = include_str!("../../profiles/generic.toml");

    /// A refusal names the line or the section.
    pub fn parse(text: &str) -> Result<Self, String> {
        let profile: Self = spelling::from_toml(text)?;
        profile.fault().map_or(Ok(profile), Err)
    }

    pub(super) const fn zone(&self) -> Zone {
        Zone {
            minutes_east: self.clock.utc_offset_minutes,
            reversed: self.clock.reversed_deviation,
        }
    }

    /// Whether it says where the intervals are.
    pub fn has_reads(&self) -> bool {
        self.load_profile.is_some() && !self.channels.is_empty()
    }

    pub fn abilities(&self) -> Abilities {
        let logged = |state| {
            let wanted = Occurrence::SupplyChanged { state, cause: SupplyCause::Command };
            self.logs
                .iter()
                .flat_map(|log| log.codes.values())
                .any(|it| it.occurrence(0) == Some(wanted))
        };
        let special = |calendar: &Calendar| calendar.special_days.is_some();
        let single = [
            (Ability::Supply, self.supply.is_some()),
            (Ability::Arm, self.supply.as_ref().is_some_and(|it| it.arm_mode.is_some())),
            (Ability::SupplyLog, logged(SupplyState::Open) && logged(SupplyState::Closed)),
            (
                Ability::SpecialDays,
                !self.calendars.is_empty() && self.calendars.values().all(special),
            ),
            (Ability::NetworkLimit, self.limiter.is_some()),
            (
                Ability::EmergencyLimit,
                self.limiter.as_ref().is_some_and(|it| it.emergency_id.is_some()),
            ),
            (Ability::Check, self.check.is_some()),
        ];
        (single.into_iter().filter(|it| it.1).map(|it| it.0))
            .chain(self.switches.keys().map(|it| Ability::to_switch(it.0)))
            .chain(self.calendars.keys().map(|it| Ability::to_schedule(it.0)))
            .chain(
                self.upgrade
                    .iter()
                    .flat_map(|it| &it.components)
                    .map(|it| Ability::to_upgrade(it.0)),
            )
            .collect()
    }

    /// What is wrong in how its parts go together.
    fn fault(&self) -> Option<String> {
        let Connection { logical_device, public_client, client, .. } = self.connection;
        let contactors = || self.supply.iter().chain(self.switches.values());
        let flags = self.load_profile.iter().map(|it| &it.flags);
        let bits = flags
            .flat_map(|it| [&it.invalid, &it.tamper, &it.clock_set, &it.clock_out, &it.outage])
            .flatten();
        let alarms = self.push.iter().flat_map(|it| it.alarms.keys()).map(|it| &it.0);
        let mut upgraded = self.upgrade.iter().flat_map(|it| &it.components);
        let faults = [
            (
                !(1..0x4000).contains(&logical_device)
                    || public_client.iter().chain([&client]).any(|it| !(1..0x80).contains(it)),
                "[connection]: a client is 1 to 127, and the logical device 1 to 16383.",
            ),
            (
                self.clock.utc_offset_minutes.unsigned_abs() > 14 * 60,
                "[clock]: utc_offset_minutes is at most 840 either way. AEST is 600.",
            ),
            (
                self.channels.keys().any(|it| !it.is_interval() || it.quantity().is_none()),
                "[channels]: each is an interval channel of energy, such as E1.",
            ),
            (
                has_twice(
                    self.channels
                        .values()
                        .flat_map(|it| it.interval.into_iter().chain([it.register])),
                ),
                "[channels]: an object is named twice. Leave out `interval` if there are only running totals.",
            ),
            (
                bits.chain(alarms).any(|bit| *bit > 63),
                "A bit of a status or of the alarms is 0 to 63.",
            ),
            // An override of a load must never open the supply.
            (
                has_twice(contactors().map(|it| it.object)),
                "[supply] and [switches]: two have the same object.",
            ),
            (
                contactors().filter_map(|it| it.close_mode).any(|it| !CLOSING_MODES.contains(&it)),
                "A close_mode is 2, 4 or 7.",
            ),
            (
                contactors().filter_map(|it| it.arm_mode).any(|it| !ARMING_MODES.contains(&it)),
                "An arm_mode is 1, 3, 5 or 6.",
            ),
            (
                self.calendars.keys().any(|it| !self.switches.contains_key(it)),
                "[calendars]: each needs its switch under [switches].",
            ),
            (
                self.calendars.values().any(|it| it.on_script == it.off_script),
                "[calendars]: on_script and off_script are the same.",
            ),
            (
                has_twice(
                    self.calendars
                        .values()
                        .flat_map(|it| it.special_days.into_iter().chain([it.object])),
                ),
                "[calendars]: two switches cannot share a calendar or its special days.",
            ),
            (
                upgraded.any(|it| !self.identity.software.contains_key(it)),
                "[upgrade]: each component needs its version under [identity], as software.meter has.",
            ),
            (
                self.logs.len() > MAX_LOGS || has_twice(self.logs.iter().map(|it| it.object)),
                "[[logs]]: there are at most 8, each with an object of its own.",
            ),
        ];
        faults.into_iter().find(|it| it.0).map(|it| it.1.to_owned())
    }
}

fn has_twice(objects: impl Iterator<Item = Object>) -> bool {
    let mut seen = std::collections::BTreeSet::new();
    !objects.into_iter().all(|object| seen.insert(object))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_head_end_knows_just_what_the_generic_profile_can_do() {
        let known = smms_model::MeterModel::generic().unwrap();
        assert_eq!(Profile::parse(Profile::GENERIC).unwrap().abilities(), known.model.abilities);
        assert_eq!(known.protocol.as_str(), Profile::PROTOCOL);
    }

    #[test]
    fn a_fault_is_named_with_its_place() {
        for (right, wrong, fault) in [
            ("public_client", "public_cleint", "line 8: unknown field `public_cleint`"),
            ("\"gmac\"", "\"hls\"", "is not one of: none, lls, gmac."),
            ("\"1.0.2.8.0\"", "\"1.0.2.8\"", "An OBIS code is"),
            ("\"supply-armed\"", "\"armed\"", "is not one of: "),
            ("0.1.96.3.10", "0.0.96.3.10", "two have the same object"),
            ("1.0.1.29.0", "1.0.1.8.0", "an object is named twice"),
            ("arm_mode = 3", "arm_mode = 2", "An arm_mode is"),
            ("channels.K1", "channels.11", "an interval channel"),
        ] {
            let found = Profile::parse(&Profile::GENERIC.replace(right, wrong)).unwrap_err();
            assert!(found.contains(fault), "{found}");
        }
    }
}
