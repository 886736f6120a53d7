//! Models and keys.

use bytes::Bytes;
use smms_proto::{link::v1 as link, v1};

use super::{WireEnum, enums::wire_enums, parse};
use crate::{
    Abilities, Ability, Invalid, KeyKind, KeySet, KeyState, Loan, MeterKeys, MeterModel, Model,
    Secret, Sequence, Trouble,
};

wire_enums! {
    Ability = v1::Ability {
        Supply, Arm, Monitor, SupplyLog, Contactor, Relay1, Relay2, Relay3, OverrideTimer, Delays,
        ContactorCalendar, Relay1Calendar, Relay2Calendar, Relay3Calendar, SpecialDays, NetworkLimit,
        EmergencyLimit, OtherSettings, Check, ResetRegisters, UpgradeMeter, UpgradeCommunications,
        UpgradeEsi, Han
    }
    KeyState = v1::KeyState { Imported, Rotating, Rotated, Refused, Unreadable }
    Trouble = v1::Trouble {
        NoAddress, Unreachable, Hung, LineDropped, WrongMeter, NoKeys, WrongKey, Refused, Replayed,
        Counter, Garbled, Mismatch
    }
}

/// For a collector, which has no use for those that only a newer node knows.
pub(super) fn known_abilities(numbers: &[i32]) -> Abilities {
    numbers.iter().filter_map(|it| Ability::required("", *it).ok()).collect()
}

impl From<&MeterModel> for v1::MeterModel {
    fn from(MeterModel { model, protocol, profile }: &MeterModel) -> Self {
        Self {
            name: model.name.to_string(),
            protocol: protocol.to_string(),
            abilities: model.abilities.iter().map(WireEnum::to_wire).collect(),
            profile: profile.clone(),
            meter_count: 0,
        }
    }
}

impl TryFrom<v1::MeterModel> for MeterModel {
    type Error = Invalid;

    fn try_from(it: v1::MeterModel) -> Result<Self, Invalid> {
        if it.profile.len() > Self::MAX_PROFILE_BYTES {
            let cause = format!("A profile is at most {} bytes.", Self::MAX_PROFILE_BYTES);
            return Err(Invalid::new(cause).within("profile"));
        }
        let abilities = it.abilities.iter().map(|number| Ability::required("abilities", *number));
        let model = Model {
            name: parse("name", &it.name)?,
            abilities: abilities.collect::<Result<_, _>>()?,
        };
        Ok(Self { model, protocol: parse("protocol", &it.protocol)?, profile: it.profile })
    }
}

impl From<&KeySet<Secret>> for v1::KeySet {
    fn from(keys: &KeySet<Secret>) -> Self {
        let [encryption_key, authentication_key, master_key, password] =
            keys.0.each_ref().map(|it| {
                it.as_ref().map(|it| Bytes::copy_from_slice(it.reveal())).unwrap_or_default()
            });
        Self { encryption_key, authentication_key, master_key, password }
    }
}

impl TryFrom<v1::KeySet> for KeySet<Secret> {
    type Error = Invalid;

    fn try_from(it: v1::KeySet) -> Result<Self, Invalid> {
        let given = KeyKind::ALL.iter().zip([
            it.encryption_key,
            it.authentication_key,
            it.master_key,
            it.password,
        ]);
        let secret = |(kind, bytes): (&KeyKind, Bytes)| {
            Ok((*kind, Secret::new(bytes.into()).map_err(|it| it.within(kind))?))
        };
        given.filter(|(_, bytes)| !bytes.is_empty()).map(secret).collect()
    }
}

impl From<&MeterKeys> for v1::MeterKeys {
    fn from(it: &MeterKeys) -> Self {
        Self { serial: it.serial.to_string(), keys: Some((&it.keys).into()), counter: it.counter }
    }
}

impl TryFrom<v1::MeterKeys> for MeterKeys {
    type Error = Invalid;

    fn try_from(it: v1::MeterKeys) -> Result<Self, Invalid> {
        let keys = super::optional("keys", it.keys)?.unwrap_or_default();
        Ok(Self { serial: parse("serial", &it.serial)?, keys, counter: it.counter })
    }
}

impl From<Loan> for link::BorrowKeysResponse {
    fn from(Loan { held, next, counters }: Loan) -> Self {
        Self {
            held: Some((&held).into()),
            rotation: next.as_ref().map_or(0, |it| it.0.0),
            next: next.map(|it| (&it.1).into()),
            first_counter: counters.start,
            counter_count: counters.end - counters.start,
        }
    }
}

impl TryFrom<link::BorrowKeysResponse> for Loan {
    type Error = Invalid;

    fn try_from(it: link::BorrowKeysResponse) -> Result<Self, Invalid> {
        Ok(Self {
            held: super::required("held", it.held)?,
            next: super::optional("next", it.next)?.map(|next| (Sequence(it.rotation), next)),
            counters: it.first_counter..it.first_counter.saturating_add(it.counter_count),
        })
    }
}
