//! One meter: how it is built, its keys, its clock, and what happens at it.

use std::collections::VecDeque;

use smms_dlms::{
    Admission, Authentication, Cipher, Data, DateTime, Denial, Framing, Key, Manner, Protection,
    Push, Security, Title, Zone,
};
use smms_model::{Actuator, Span, Switch, Timestamp, link::RosterMeter};

use super::{
    DONE, Outcome, calendar::Calendar, contactor::Contactor, image::Image, limiter::Limiter,
};
use crate::{
    Movement,
    chance::{MeterKey, Trait, mix},
    settings::LOG_ENTRIES,
};

/// Which rows a meter gives for a range of times.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ranges {
    WithStart,
    WithoutStart,
    /// It denies any other, and gives the first row twice.
    WholeHours,
}

/// What its maker chose.
#[derive(Clone, Copy, Debug)]
pub struct Build {
    pub framing: Framing,
    /// Of the management client.
    pub admission: Admission,
    pub manner: Manner,
    /// Its load profile has running totals. Otherwise it has each interval's energy.
    pub totals: bool,
    pub ranges: Ranges,
    /// Its load profile has the time last, and null in all rows but the first.
    pub terse: bool,
    /// As it gives its times, and how they are to be read.
    pub deviation: (Option<i16>, Zone),
    /// The supply contactor's, and whether a client may change it.
    pub mode: (u8, bool),
}

impl Default for Build {
    fn default() -> Self {
        Self {
            framing: Framing::Wrapper,
            admission: Admission {
                authentication: Authentication::Gmac,
                protection: Protection::Both,
            },
            manner: Manner::default(),
            totals: true,
            ranges: Ranges::WithStart,
            terse: false,
            deviation: (Some(-600), Zone::AEST),
            mode: (6, true),
        }
    }
}

/// They follow from the seed, so they are no secret.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Keys {
    pub encryption: Key,
    pub authentication: Key,
    pub master: Key,
    pub password: String,
}

pub struct Meter {
    pub build: Build,
    pub keys: Keys,
    pub security: Security,
    /// How far its clock is ahead.
    pub ahead: Span,
    pub(super) seed: u64,
    pub(super) listed: RosterMeter,
    /// The true time.
    pub(super) now: Timestamp,
    /// The supply's, and then each switch's.
    pub(super) contactors: [Contactor; 5],
    pub(super) limiter: Limiter,
    pub(super) calendar: Calendar,
    pub(super) image: Image,
    /// General, tamper and disconnector: each row's time by its own clock, and its code.
    pub(super) logs: [VecDeque<(i64, u16)>; 3],
    pub(super) movements: Vec<Movement>,
}

impl Meter {
    pub fn new(seed: u64, listed: RosterMeter, build: Build, now: Timestamp) -> Self {
        let bits = MeterKey::new(seed, listed.serial).bits(Trait::Premises);
        let key = |salt| {
            Key((u128::from(mix(bits, salt)) << 64 | u128::from(mix(!bits, salt))).to_be_bytes())
        };
        let password = format!("pw{:06x}", mix(bits, 4) >> 40);
        let keys = Keys { encryption: key(1), authentication: key(2), master: key(3), password };
        let [.., d, e, f, g, h] = mix(bits, 5).to_be_bytes();
        let security = Security {
            title: Title([b'S', b'I', b'M', d, e, f, g, h]),
            cipher: Cipher::new(&keys.encryption, &keys.authentication),
            password: keys.password.clone().into(),
            accepted: None,
            // So that its pushes are not taken for replays of those from before it was restarted.
            used: now.since_1970().as_secs() as u32,
        };
        let contactors = [build.mode.0, 4, 4, 4, 4].map(Contactor::closed);
        let (limiter, calendar, image, logs, movements) = Default::default();
        Self {
            build,
            keys,
            security,
            ahead: Span::ZERO,
            seed,
            listed,
            now,
            contactors,
            limiter,
            calendar,
            image,
            logs,
            movements,
        }
    }

    pub const fn listed(&self) -> &RosterMeter {
        &self.listed
    }

    /// Lets its calendar and its limiter act.
    pub fn advance(&mut self, now: Timestamp) {
        let before = self.clock();
        self.now = self.now.max(now);
        self.follow_calendar(before);
        self.watch_load();
    }

    /// What has moved since this was last called.
    pub fn take_movements(&mut self) -> Vec<Movement> {
        std::mem::take(&mut self.movements)
    }

    pub(super) fn clock(&self) -> Timestamp {
        self.now + self.ahead
    }

    pub(super) fn stamp(&self, millis: i64) -> Data {
        DateTime::new(millis, self.build.deviation.0, self.build.deviation.1).into()
    }

    pub(super) fn time_in(&self, given: &Data) -> Result<i64, Denial> {
        given.date_time().and_then(|it| it.millis(self.build.deviation.1)).ok_or(Denial::WRONG_TYPE)
    }

    /// Puts an event in the log that the generic profile has it in, and gives the push for it.
    pub fn log(&mut self, code: u16) -> Push {
        let time = self.clock().as_millis() / 1000 * 1000;
        let log = &mut self.logs
            [usize::from((40..=46).contains(&code)) + 2 * usize::from((59..=69).contains(&code))];
        log.drain(..(log.len() + 1).saturating_sub(LOG_ENTRIES));
        log.push_back((time, code));
        let serial = Data::Octets(self.listed.serial.as_str().into());
        Push {
            time: None,
            of: None,
            value: Data::Structure(vec![serial, self.stamp(time), Data::U16(code)]),
        }
    }

    /// A push as it goes over a line.
    pub fn seal(&mut self, push: &Push) -> Vec<u8> {
        let sender = self.security.sender();
        match self.build.admission.protection {
            Protection::None => push.encode(sender.1),
            how => self.security.cipher.seal(how, sender, true, &push.encode(sender.1)),
        }
    }

    pub(super) fn note_movement(&mut self, index: usize, on: bool) {
        let actuator =
            index.checked_sub(1).map_or(Actuator::Supply, |it| Actuator::Switch(Switch::ALL[it]));
        self.movements.push(Movement { time: self.now, serial: self.listed.serial, actuator, on });
    }

    /// All or none.
    pub(super) fn transfer_keys(&mut self, given: &Data) -> Outcome {
        let mut keys = self.keys.clone();
        for item in given.items().ok_or(Denial::WRONG_TYPE)? {
            let [id, wrapped] = item.fields().ok_or(Denial::WRONG_TYPE)?;
            let key = wrapped
                .bytes()
                .and_then(|it| self.keys.master.unwrapped(it))
                .ok_or(Denial::OTHER)?;
            match id.integer() {
                Some(0) => keys.encryption = key,
                Some(2) => keys.authentication = key,
                Some(3) => keys.master = key,
                _ => return Err(Denial::OTHER),
            }
        }
        if keys.encryption != self.keys.encryption {
            self.security.accepted = None;
        }
        (self.security.cipher, self.keys) =
            (Cipher::new(&keys.encryption, &keys.authentication), keys);
        DONE
    }
}
