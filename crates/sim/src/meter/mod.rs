//! One meter. It simply obeys what arrives last.

mod history;
mod load_switch;
mod log;
mod reading;
pub mod settings;
mod supply;

use std::sync::Arc;

use history::History;
use load_switch::LoadSwitch;
use log::EventLog;
pub use reading::meter_day;
use smms_model::{
    Actuator, Day, GroupId, Instruction, Log, LogPositions, Membership, Occurrence, Serial, Span,
    Spec, Status, SupplyCause, SupplyState, Switch, Timestamp,
    link::{Answer, Rejection, Reply, RosterMeter},
};

use crate::{
    Movement,
    chance::{MeterKey, Trait},
    record::Record,
};

#[derive(Debug)]
pub(crate) struct Meter {
    pub(crate) serial: Serial,
    pub(crate) groups: Arc<[GroupId]>,
    key: MeterKey,
    spec: Arc<Spec>,
    installed: Day,
    first_seen: Timestamp,
    clock_offset_ms: i32,
    /// Most meters are only ever read, and have none.
    activity: Option<Box<Activity>>,
}

/// What a meter has once something has happened to it.
#[derive(Debug)]
struct Activity {
    supply: SupplyState,
    supply_sequel: Option<(Timestamp, supply::Change)>,
    /// Those that have had an override.
    switches: Vec<LoadSwitch>,
    /// Those that have been used.
    logs: Vec<(Log, EventLog)>,
    history: History,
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
        let most = settings::MAX_CLOCK_OFFSET.as_millis();
        let natural = key.dice(Trait::Clock).below(2 * most as u64 + 1) as i64 - most;
        Self {
            serial: listed.serial,
            groups,
            key,
            spec: listed.spec,
            installed: listed.installed,
            first_seen: now,
            clock_offset_ms: clock_offset_ms.unwrap_or(natural as i32),
            activity: None,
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
        if today < self.installed && self.activity.is_none() {
            self.installed = listed.installed;
        }
        if listed.spec == self.spec {
            return;
        }
        // What is taken out no longer holds anything off.
        for switch in self.spec.switches().iter().filter(|it| !listed.spec.switches().contains(*it))
        {
            self.move_switch(now, switch, record, |it| *it = LoadSwitch::new(switch));
        }
        if !listed.spec.configuration().has_supply_contactor() {
            self.move_supply(now, (SupplyState::Closed, SupplyCause::Command), record);
        }
        let former = std::mem::replace(&mut self.spec, listed.spec);
        self.activity(now).history.former_specs.push((today, former));
    }

    pub(crate) fn set_clock_offset(&mut self, now: Timestamp, offset_ms: i32) {
        self.activity(now).clock_reached = self.metering_time(now);
        self.clock_offset_ms = offset_ms;
    }

    pub(crate) fn status(&self) -> Status {
        let has_contactor = self.spec.configuration().has_supply_contactor();
        let switches = self.spec.switches().iter().map(|switch| self.switch(switch).status);
        Status {
            supply: has_contactor.then(|| self.supply()),
            switches: switches.collect(),
            ..Status::default()
        }
    }

    pub(crate) fn obey(
        &mut self,
        now: Timestamp,
        (instruction, due): (&Instruction, Timestamp),
        record: &mut Record<Movement>,
    ) -> Reply {
        let (key, switches) = (self.key, self.spec.switches());
        match (instruction, instruction.held_override(due)) {
            (&Instruction::StartOverride { switch, .. }, Some(held))
                if switches.contains(switch) =>
            {
                if self.move_switch(now, switch, record, |it| it.start(key, now.max(due), held)) {
                    self.log(
                        now,
                        Log::QualityOfSupply,
                        Occurrence::OverrideStarted { switch, held },
                    );
                }
            }
            (&Instruction::EndOverride { switch, load_return }, _) if switches.contains(switch) => {
                if self.move_switch(now, switch, record, |it| it.end(key, now, load_return)) {
                    self.log(now, Log::QualityOfSupply, Occurrence::OverrideEnded { switch });
                }
            }
            (&Instruction::Supply(action), _)
                if self.spec.configuration().has_supply_contactor() =>
            {
                self.move_supply(now, (action.state(), SupplyCause::Command), record);
                let sequel = supply::sequel(action, now, || self.measurements(now).watts);
                self.activity(now).supply_sequel = sequel;
            }
            (Instruction::Check, _) => return Reply::Measurements(self.measurements(now)),
            _ => return Reply::Rejected(Rejection::NotSupported),
        }
        self.settle(now);
        Reply::Acknowledged
    }

    pub(crate) fn set_groups(&mut self, now: Timestamp, groups: &[GroupId], version: u32) -> Reply {
        if groups.len() > Membership::MAX_GROUPS {
            return Reply::Rejected(Rejection::Failed);
        }
        if *self.groups != *groups {
            self.groups = groups.into();
            self.log(
                now,
                Log::AccessAndSecurity,
                Occurrence::SettingsChanged(smms_model::ChangeSource::Remote),
            );
        }
        Reply::Groups(version)
    }

    /// Returns whether it was armed (7.7.1.2 b).
    pub(crate) fn press_button(&mut self, now: Timestamp, record: &mut Record<Movement>) -> bool {
        let armed = self.supply() == SupplyState::Armed;
        if armed {
            self.move_supply(now, (SupplyState::Closed, SupplyCause::Customer), record);
        }
        armed
    }

    pub(crate) fn answer(&mut self, now: Timestamp, logs: LogPositions, reply: Reply) -> Answer {
        let mut entries = Vec::new();
        for &log in Log::ALL {
            let used = self.activity.iter().flat_map(|it| &it.logs).any(|it| it.0 == log);
            if used || logs.get(log) != 0 {
                self.event_log(now, log).read(log, logs.get(log), &mut entries);
            }
        }
        let (meter_time, clock_offset_ms) = (self.clock(now), self.clock_offset_ms);
        Answer { meter_time, clock_offset_ms, status: self.status(), entries, reply }
    }

    /// When it next does something by itself.
    pub(crate) fn next_tick(&self) -> Option<Timestamp> {
        let activity = self.activity.as_ref()?;
        let switches = activity.switches.iter().filter_map(LoadSwitch::next_tick);
        switches.chain(activity.supply_sequel.map(|(time, _)| time)).min()
    }

    /// Does what is due by `now`.
    pub(crate) fn tick(&mut self, now: Timestamp, record: &mut Record<Movement>) {
        if self.next_tick().is_none_or(|time| now < time) {
            return;
        }
        for switch in self.spec.switches().iter() {
            self.move_switch(now, switch, record, |_| ());
        }
        if let Some((_, change)) = self.activity(now).supply_sequel.filter(|it| it.0 <= now) {
            self.move_supply(now, change, record);
        }
    }

    fn clock(&self, now: Timestamp) -> Timestamp {
        now + Span::millis(self.clock_offset_ms.into())
    }

    /// Its clock, except that this never goes back.
    fn metering_time(&self, now: Timestamp) -> Timestamp {
        self.clock(now).max(self.activity.as_ref().map_or(Timestamp::MIN, |it| it.clock_reached))
    }

    fn activity(&mut self, now: Timestamp) -> &mut Activity {
        let today = self.clock(now).day();
        self.activity.get_or_insert_with(|| {
            Box::new(Activity {
                supply: SupplyState::Closed,
                supply_sequel: None,
                switches: Vec::new(),
                logs: Vec::new(),
                history: History::new(today),
                clock_reached: Timestamp::MIN,
            })
        })
    }

    fn supply(&self) -> SupplyState {
        self.activity.as_ref().map_or(SupplyState::Closed, |activity| activity.supply)
    }

    fn switch(&self, switch: Switch) -> LoadSwitch {
        let mut used = self.activity.iter().flat_map(|activity| &activity.switches);
        used.find(|it| it.status.switch == switch).copied().unwrap_or(LoadSwitch::new(switch))
    }

    fn event_log(&mut self, now: Timestamp, log: Log) -> &mut EventLog {
        let (first_seen, by_its_clock) = (self.first_seen, self.clock(self.first_seen));
        let logs = &mut self.activity(now).logs;
        let index = logs.iter().position(|it| it.0 == log).unwrap_or_else(|| {
            logs.reserve_exact(1);
            logs.push((log, EventLog::new(first_seen, by_its_clock)));
            logs.len() - 1
        });
        &mut logs[index].1
    }

    fn log(&mut self, now: Timestamp, log: Log, occurrence: Occurrence) {
        let meter_time = self.clock(now);
        self.event_log(now, log).push(meter_time, occurrence);
    }

    /// Changes a switch's programme, and does what is then due.
    fn move_switch<T>(
        &mut self,
        now: Timestamp,
        switch: Switch,
        record: &mut Record<Movement>,
        change: impl FnOnce(&mut LoadSwitch) -> T,
    ) -> T {
        let mut it = self.switch(switch);
        let was_on = it.status.on;
        it.tick(now);
        let result = change(&mut it);
        it.tick(now);
        let switches = &mut self.activity(now).switches;
        switches.retain(|other| other.status.switch != switch);
        switches.reserve_exact(1);
        switches.push(it);
        if it.status.on != was_on {
            self.moved(now, Actuator::Switch(switch), it.status.on, record);
        }
        result
    }

    fn move_supply(
        &mut self,
        now: Timestamp,
        (state, cause): supply::Change,
        record: &mut Record<Movement>,
    ) {
        let activity = self.activity(now);
        activity.supply_sequel = None;
        let before = std::mem::replace(&mut activity.supply, state);
        if before != state {
            self.log(now, Log::QualityOfSupply, Occurrence::SupplyChanged { state, cause });
        }
        if before.is_on() != state.is_on() {
            self.moved(now, Actuator::Supply, state.is_on(), record);
        }
    }

    fn moved(
        &mut self,
        now: Timestamp,
        actuator: Actuator,
        on: bool,
        record: &mut Record<Movement>,
    ) {
        record.note(Movement { time: now, serial: self.serial, actuator, on });
        let (time, supplied) = (self.metering_time(now), self.supply().is_on());
        let heating = supplied && self.switch(Switch::Contactor).status.on;
        let history = &mut self.activity(now).history;
        history.supply.turn(time, supplied);
        history.hot_water.turn(time, heating);
    }
}
