//! One meter. It simply obeys what arrives last.

mod allowance;
mod capacity;
mod clock;
mod configure;
mod controls;
mod esi;
mod events;
mod history;
mod load_switch;
mod log;
mod mains;
mod metering;
mod moment;
mod reading;
pub mod settings;
pub(crate) mod software;
mod stimulus;
mod supply;

use std::sync::Arc;

use clock::Clock;
use controls::Controls;
pub use esi::DeviceUse;
use esi::Esi;
use history::History;
use log::EventLog;
pub use reading::meter_day;
use smms_model::{
    ChangeSource, Day, GroupId, Instruction, Log, LogPositions, Membership, Occurrence, Programme,
    Serial, Spec, Status, SupplyCause, SwitchStatus, Timestamp,
    link::{Answer, NoticeKind, Rejection, Reply, RosterMeter},
};
pub use stimulus::Stimulus;
use supply::Supply;

use crate::{Movement, chance::MeterKey, record::Record};

#[derive(Debug)]
pub(crate) struct Meter {
    pub(crate) serial: Serial,
    pub(crate) groups: Arc<[GroupId]>,
    key: MeterKey,
    spec: Arc<Spec>,
    pub(crate) installed: Day,
    pub(crate) first_seen: Timestamp,
    /// Most meters are only ever read, and have none.
    activity: Option<Box<Activity>>,
}

/// What a meter has once something has happened to it.
#[derive(Debug)]
struct Activity {
    programme: Programme,
    controls: Controls,
    /// Those that have been used.
    logs: Vec<(Log, EventLog)>,
    /// Not yet sent.
    notices: Vec<NoticeKind>,
    /// Events that the simulator has yet to take, and whether each was set to be reported.
    happened: Vec<(Occurrence, bool)>,
    history: History,
    esi: Option<Box<Esi>>,
    clock: Clock,
    /// The latest that its clock showed before it was set. Nothing measured by then can change.
    clock_reached: Timestamp,
}

impl Meter {
    pub(crate) fn new(
        key: MeterKey,
        now: Timestamp,
        listed: RosterMeter,
        groups: Arc<[GroupId]>,
        clock_offset_ms: Option<i32>,
    ) -> Self {
        let RosterMeter { serial, spec, installed, fitted, removed, .. } = listed;
        let mut meter =
            Self { serial, groups, key, spec, installed, first_seen: now, activity: None };
        if let Some(offset_ms) = clock_offset_ms {
            meter.activity = Some(Activity::new(now, Clock::steady(now, offset_ms)));
        }
        meter.serve(now, fitted, removed);
        meter
    }

    /// Takes its part in an exchange. Once out of the circuit, it obeys no broadcast.
    fn serve(&mut self, now: Timestamp, fitted: Option<Timestamp>, removed: Option<Timestamp>) {
        let fitted = fitted.filter(|time| time.day() >= now.day() - settings::DAYS_HELD);
        let Some(first) = fitted.or(removed) else { return };
        let history = &mut self.activity(now).history;
        history.since = history.since.min(first.day());
        history.service = fitted.unwrap_or(Timestamp::MIN)..removed.unwrap_or(Timestamp::MAX);
        if removed.is_some() {
            self.groups = Arc::default();
        }
    }

    /// Follows a roster's spec from today. Its groups change only by `set_groups`.
    pub(crate) fn relist(
        &mut self,
        now: Timestamp,
        listed: RosterMeter,
        record: &mut Record<Movement>,
    ) {
        let today = self.metering_time(now).day();
        if today < self.installed {
            self.installed = listed.installed;
        }
        if let Some(fitted) = listed.fitted {
            self.installed = fitted.day();
        }
        self.serve(now, listed.fitted, listed.removed);
        if listed.spec != self.spec {
            let former = std::mem::replace(&mut self.spec, listed.spec);
            self.activity(now).history.former_specs.push((today, former));
            self.pass(now, record);
        }
    }

    pub(crate) fn status(&self, now: Timestamp) -> Status {
        let controls = self.activity.as_ref().map(|activity| &activity.controls);
        let of_switch = |switch| match controls.and_then(|it| it.switch(switch)) {
            Some(it) => it.status,
            None => SwitchStatus { switch, on: true, held_override: None },
        };
        let has_contactor = self.spec.configuration().has_supply_contactor();
        Status {
            supply: has_contactor.then(|| self.supply().state()),
            switches: self.spec.switches().iter().map(of_switch).collect(),
            closes_in: self.supply().closes_in(now),
            emergency_limit: controls.and_then(|it| it.limits.emergency),
            emergency_limit_barred: !self.settings().allows_emergency_limit(),
            han_overrides: self.esi().map(|esi| esi.held_overrides(now)).unwrap_or_default(),
        }
    }

    pub(crate) fn obey(
        &mut self,
        now: Timestamp,
        (instruction, due): (&Instruction, Timestamp),
        record: &mut Record<Movement>,
    ) -> Reply {
        let switches = self.spec.switches();
        let has_contactor = self.spec.configuration().has_supply_contactor();
        match *instruction {
            Instruction::StartOverride { switch, .. } if switches.contains(switch) => {
                let held = instruction.held_override(due).expect("it starts an override");
                self.act(now, record, |controls, at| {
                    let (it, mains) = controls.switch_mut(switch);
                    it.start(due, held, mains, at);
                });
            }
            Instruction::EndOverride { switch, load_return } if switches.contains(switch) => {
                self.act(now, record, |controls, at| {
                    let (it, mains) = controls.switch_mut(switch);
                    it.end(load_return, mains, at);
                });
            }
            Instruction::Supply(action) if has_contactor => {
                self.act(now, record, |it, at| it.switch_supply(action, SupplyCause::Command, at));
            }
            Instruction::StartEmergencyLimit { limit, .. } if has_contactor => {
                return self.act(now, record, |it, at| it.limits.start_emergency(limit, due, at));
            }
            Instruction::EndEmergencyLimit if has_contactor => {
                self.act(now, record, |it, at| it.limits.end_emergency(at));
            }
            Instruction::Configure(ref change) => {
                return self.configure(now, (change, ChangeSource::Remote), record);
            }
            Instruction::ReadSettings => return Reply::Inventory(Box::new(self.inventory())),
            Instruction::ResetRegisters => self.reset_registers(now),
            Instruction::Han(ref han) => return self.tell_esi(now, (han, due), record),
            Instruction::Check => return Reply::Measurements(self.measurements(now)),
            _ => return Reply::Rejected(Rejection::NotSupported),
        }
        Reply::Acknowledged
    }

    pub(crate) fn set_groups(&mut self, now: Timestamp, groups: &[GroupId], version: u32) -> Reply {
        if groups.len() > Membership::MAX_GROUPS {
            return Reply::Rejected(Rejection::Failed);
        }
        if *self.groups != *groups {
            self.groups = groups.into();
            self.log(now, Occurrence::SettingsChanged(ChangeSource::Remote));
        }
        Reply::Groups(version)
    }

    pub(crate) fn answer(&mut self, now: Timestamp, logs: LogPositions, reply: Reply) -> Answer {
        let entries = self.read_logs(now, logs);
        let (meter_time, clock_offset_ms) = (self.clock(now), self.own_clock().offset_ms(now));
        Answer {
            meter_time,
            clock_offset_ms,
            status: self.status(now),
            entries,
            reply,
            memo: Default::default(),
        }
    }

    /// When it next does something by itself.
    pub(crate) fn next_tick(&self) -> Option<Timestamp> {
        let pass = self.activity.as_ref()?.controls.next_pass;
        pass.into_iter().chain(self.esi().and_then(Esi::next_tick)).min()
    }

    /// Does what is due by `now`.
    pub(crate) fn tick(&mut self, now: Timestamp, record: &mut Record<Movement>) {
        let Some(activity) = &self.activity else { return };
        if activity.controls.next_pass.is_some_and(|time| time <= now) {
            self.pass(now, record);
        }
        self.tick_esi(now);
    }

    fn activity(&mut self, now: Timestamp) -> &mut Activity {
        let (key, first_seen) = (self.key, self.first_seen);
        self.activity.get_or_insert_with(|| Activity::new(now, Clock::natural(key, first_seen)))
    }

    fn supply(&self) -> Supply {
        self.activity.as_ref().map_or(Supply::Closed, |activity| activity.controls.supply)
    }
}

impl Activity {
    fn new(now: Timestamp, clock: Clock) -> Box<Self> {
        Box::new(Self {
            programme: Programme::FACTORY,
            controls: Controls::default(),
            logs: Vec::new(),
            notices: Vec::new(),
            happened: Vec::new(),
            history: History::new(clock.shows(now).day()),
            clock,
            clock_reached: Timestamp::MIN,
            esi: None,
        })
    }
}
