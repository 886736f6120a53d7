//! Which objects a meter has, and who may do what with them.

use smms_dlms::{
    Admission, Authentication, Data, Denial, Device, Member, Obis, Protection, Security, Target,
};
use smms_model::{Span, Switch};

use super::{DONE, Meter, Outcome};
use crate::chance::mix;

const PUBLIC: u16 = 16;
const MANAGEMENT: u16 = 1;
const WATTS: u8 = 27;
const VOLTS: u8 = 35;

/// What an object is.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Object {
    Clock,
    Association,
    Name,
    Version,
    Counter,
    Security,
    /// A column of a profile that has no value of its own.
    Column,
    /// Each with the third number of its name.
    Total(u8),
    Interval(u8),
    Power(u8),
    Voltage,
    LoadProfile,
    DailyProfile,
    Log(usize),
    Contactor(usize),
    Limiter,
    Calendar,
    SpecialDays,
    Scripts,
    Image,
}

impl Object {
    const fn class(self) -> u16 {
        match self {
            Self::Name | Self::Version | Self::Counter | Self::Column => 1,
            Self::Total(_) | Self::Interval(_) | Self::Power(_) | Self::Voltage => 3,
            Self::LoadProfile | Self::DailyProfile | Self::Log(_) => 7,
            Self::Clock => 8,
            Self::Scripts => 9,
            Self::SpecialDays => 11,
            Self::Association => 15,
            Self::Image => 18,
            Self::Calendar => 20,
            Self::Security => 64,
            Self::Contactor(_) => 70,
            Self::Limiter => 71,
        }
    }

    const fn is_public(self) -> bool {
        matches!(self, Self::Clock | Self::Association | Self::Name | Self::Version | Self::Counter)
    }
}

/// Every name that some meter has, but for its last number.
const NAMES: &[[u8; 5]] = &[
    [0, 0, 1, 0, 0],
    [0, 0, 10, 0, 103],
    [0, 0, 11, 0, 0],
    [0, 0, 13, 0, 0],
    [0, 0, 17, 0, 0],
    [0, 0, 40, 0, 0],
    [0, 0, 42, 0, 0],
    [0, 0, 43, 0, 0],
    [0, 0, 43, 1, 0],
    [0, 0, 44, 0, 0],
    [0, 0, 96, 1, 0],
    [0, 0, 96, 10, 1],
    [1, 0, 0, 2, 0],
    [1, 0, 1, 7, 0],
    [1, 0, 2, 7, 0],
    [1, 0, 32, 7, 0],
    [1, 0, 52, 7, 0],
    [1, 0, 72, 7, 0],
    [1, 0, 99, 1, 0],
    [1, 0, 99, 2, 0],
];

fn names() -> impl Iterator<Item = Obis> {
    let numbered = (0..5).flat_map(|it| {
        [
            [0, it, 96, 3, 10],
            [0, 0, 96, 11, it],
            [0, 0, 99, 98, it],
            [1, 0, it, 8, 0],
            [1, 0, it, 29, 0],
        ]
    });
    NAMES.iter().copied().chain(numbered).map(|[a, b, c, d, e]| Obis::new(a, b, c, d, e))
}

fn scale(scaler: i8, unit: u8) -> Data {
    Data::Structure(vec![Data::I8(scaler), Data::Enum(unit)])
}

impl Meter {
    fn object(&self, name: Obis) -> Option<Object> {
        let spec = &self.listed.spec;
        let (has_supply, has_load) = (
            spec.configuration().has_supply_contactor(),
            spec.switches().contains(Switch::Contactor),
        );
        Some(match name.0 {
            [.., 0..=254] => return None,
            [0, 0, 1, 0, 0, _] => Object::Clock,
            [0, 0, 10, 0, 103, _] if has_load => Object::Scripts,
            [0, 0, 11, 0, 0, _] if has_load => Object::SpecialDays,
            [0, 0, 13, 0, 0, _] if has_load => Object::Calendar,
            [0, 0, 17, 0, 0, _] if has_supply => Object::Limiter,
            [0, 0, 40, 0, 0, _] => Object::Association,
            [0, 0, 42, 0, 0, _] | [0, 0, 96, 1, 0, _] => Object::Name,
            [0, 0, 43, 0, 0, _] => Object::Security,
            [0, 0, 43, 1, 0, _] => Object::Counter,
            [0, 0, 44, 0, 0, _] => Object::Image,
            [0, 0, 96, 3, 10, _] if has_supply => Object::Contactor(0),
            [0, relay @ 1..=4, 96, 3, 10, _]
                if spec.switches().contains(Switch::ALL[usize::from(relay) - 1]) =>
            {
                Object::Contactor(relay.into())
            }
            [0, 0, 96, 10, 1, _] | [0, 0, 96, 11, 0..=2, _] => Object::Column,
            [0, 0, 99, 98, log @ 0..=2, _] => Object::Log(log.into()),
            [1, 0, 0, 2, 0, _] => Object::Version,
            [1, 0, flow @ 1..=2, 7, 0, _] => Object::Power(flow),
            [1, 0, kind, 8, 0, _] if self.kinds().any(|it| it == kind) => Object::Total(kind),
            [1, 0, kind, 29, 0, _] if !self.build.totals && self.kinds().any(|it| it == kind) => {
                Object::Interval(kind)
            }
            [1, 0, phase @ (32 | 52 | 72), 7, 0, _]
                if phase == 32 || spec.configuration().phases() == 3 =>
            {
                Object::Voltage
            }
            [1, 0, 99, 1, 0, _] => Object::LoadProfile,
            [1, 0, 99, 2, 0, _] => Object::DailyProfile,
            _ => return None,
        })
    }

    fn reach(&self, client: u16, member: Member, changes: bool) -> Result<Object, Denial> {
        match self.object(member.object).ok_or(Denial::NO_OBJECT)? {
            object if object.class() != member.class => Err(Denial::WRONG_CLASS),
            object if client == PUBLIC && (changes || !object.is_public()) => {
                Err(Denial::NOT_ALLOWED)
            }
            object => Ok(object),
        }
    }

    fn object_list(&self, client: u16) -> Data {
        let seen = names().filter_map(|name| {
            Some((name, self.object(name).filter(|it| client != PUBLIC || it.is_public())?))
        });
        let entry = |(name, object): (Obis, Object)| {
            let readable =
                |index| Data::Structure(vec![Data::I8(index), Data::Enum(1), Data::Null]);
            let rights = Data::Structure(vec![
                Data::Array(vec![readable(1), readable(2)]),
                Data::Array(Vec::new()),
            ]);
            Data::Structure(vec![
                Data::U16(object.class()),
                Data::U8((object.class() == 7).into()),
                name.into(),
                rights,
            ])
        };
        Data::Array(seen.map(entry).collect())
    }
}

impl Device for Meter {
    fn admission(&self, client: u16) -> Option<Admission> {
        match client {
            PUBLIC => Some(Admission {
                authentication: Authentication::None,
                protection: Protection::None,
            }),
            MANAGEMENT => Some(self.build.admission),
            _ => None,
        }
    }

    fn security(&mut self) -> &mut Security {
        &mut self.security
    }

    fn challenge(&mut self) -> [u8; 16] {
        let count = self.security.sender().1.into();
        (u128::from(mix(self.seed, count)) << 64
            | u128::from(mix(self.now.as_millis() as u64, count)))
        .to_be_bytes()
    }

    fn get(&mut self, client: u16, Target { member, selection }: &Target) -> Outcome {
        Ok(match (self.reach(client, *member, false)?, member.index) {
            (_, 1) => member.object.into(),
            (Object::Clock, 2) => self.stamp(self.clock().as_millis()),
            (Object::Association, 2) => self.object_list(client),
            (Object::Name, 2) => Data::Octets(self.listed.serial.as_str().into()),
            (Object::Version, 2) => Data::Octets(self.image.running.clone()),
            (Object::Counter, 2) => Data::U32(self.security.accepted.unwrap_or(0)),
            (Object::Security, 5) => Data::Octets(self.security.title.0.into()),
            (Object::Column, 2) => Data::U8(0),
            (Object::Total(kind), 2) => Data::U32(self.present(kind).1),
            (Object::Interval(kind), 2) => Data::U32(self.present(kind).0),
            (Object::Total(kind) | Object::Interval(kind), 3) => {
                scale(0, if kind <= 2 { 30 } else { 32 })
            }
            (Object::Power(flow), 2) => Data::U32(self.watts(flow)),
            (Object::Power(_), 3) => scale(0, WATTS),
            (Object::Voltage, 2) => Data::U16(
                2300 + (mix(self.seed, self.now.since_1970().as_secs() / 60) % 100) as u16,
            ),
            (Object::Voltage, 3) => scale(-1, VOLTS),
            (Object::LoadProfile, index) => {
                self.energy_profile(false, index, selection.as_ref())?
            }
            (Object::DailyProfile, index) => {
                self.energy_profile(true, index, selection.as_ref())?
            }
            (Object::Log(log), index) => self.event_log(log, index, selection.as_ref())?,
            (Object::Contactor(which), index) => self.contactors[which].get(index)?,
            (Object::Limiter, index) => self.get_limiter(index)?,
            (Object::Calendar, index) => self.calendar.get(index)?,
            (Object::SpecialDays, 2) => self.calendar.special_days.clone(),
            (Object::Image, index) => self.image.get(index)?,
            _ => return Err(Denial::NOT_ALLOWED),
        })
    }

    fn set(&mut self, client: u16, attribute: Member, value: Data) -> Outcome {
        match (self.reach(client, attribute, true)?, attribute.index) {
            (Object::Clock, 2) => {
                self.ahead = Span::millis(self.time_in(&value)? - self.now.as_millis())
            }
            (Object::Contactor(which), 4) if self.build.mode.1 => {
                self.contactors[which].mode =
                    value.integer().filter(|it| *it <= 7).ok_or(Denial::WRONG_TYPE)?;
            }
            (Object::Limiter, index) => self.set_limiter(index, value)?,
            (Object::Calendar, index) => self.calendar.set(index, value)?,
            (Object::SpecialDays, 2) if value.items().is_some() => {
                self.calendar.special_days = value
            }
            _ => return Err(Denial::NOT_ALLOWED),
        }
        DONE
    }

    fn action(&mut self, client: u16, method: Member, argument: Data) -> Outcome {
        match (self.reach(client, method, true)?, method.index) {
            (Object::Contactor(which), index @ 1..=2) => self.operate(which, index == 2),
            (Object::Calendar, 1) => self.calendar.activate(),
            (Object::Security, 2) => self.transfer_keys(&argument),
            (Object::Image, index) => {
                let outcome = self.image.call(index, &argument);
                if (index, &outcome) == (4, &DONE) {
                    self.log(18);
                }
                outcome
            }
            _ => Err(Denial::NOT_ALLOWED),
        }
    }
}
