//! A meter's background work: its missing days, its groups and its errands. None of it is stored
//! as commands. It is derived from the registry and the meter's state.

use std::collections::{BTreeMap, VecDeque};

use smms_model::{
    Day, DayRange, MeterId, MeterSet, PointId, Timestamp,
    link::{Purpose, Task},
};

use crate::{
    Context, Engine, Setback,
    backlog::DayRate,
    engine::Timer,
    errand::{errands, is_protected, needs_protection},
    point::{pop_first, set_member},
    routine_read::block,
    slots::{Class, Slot},
};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Chore {
    /// Its groups, and errands.
    Upkeep,
    Yesterday,
    /// Whatever failed last time.
    Again,
    CatchUp,
}

/// The meters at one point that have background work.
#[derive(Debug, Default)]
pub(crate) struct Chores {
    /// Those whose yesterday is not collected.
    pub(crate) unread: MeterSet,
    /// Those that are not known to hold the right groups.
    pub(crate) ungrouped: MeterSet,
    /// Life-support meters that are known to ignore emergency limits.
    pub(crate) protected: MeterSet,
    upkeep: MeterSet,
    /// Those whose new groups wait for a broadcast to end.
    held_back: MeterSet,
    yesterday: MeterSet,
    again: VecDeque<MeterId>,
    /// By each meter's oldest missing day, which is the nearest to being overwritten.
    catch_up: BTreeMap<Day, MeterSet>,
    pub(crate) rate: DayRate,
}

impl Chores {
    pub(crate) fn has(&self, chore: Chore) -> bool {
        match chore {
            Chore::Upkeep => !self.upkeep.is_empty(),
            Chore::Yesterday => !self.yesterday.is_empty(),
            Chore::Again => !self.again.is_empty(),
            Chore::CatchUp => !self.catch_up.is_empty(),
        }
    }

    fn pop(&mut self, chore: Chore) -> Option<MeterId> {
        match chore {
            Chore::Upkeep => pop_first(&mut self.upkeep),
            Chore::Yesterday => pop_first(&mut self.yesterday),
            Chore::Again => self.again.pop_front(),
            Chore::CatchUp => {
                let mut oldest = self.catch_up.first_entry()?;
                let meter = pop_first(oldest.get_mut());
                if oldest.get().is_empty() {
                    oldest.remove();
                }
                meter
            }
        }
    }

    /// Taking the first of a run moves nothing, where taking it from a list moves the rest.
    pub(crate) fn compact(&mut self) {
        self.unread.optimize();
        self.yesterday.optimize();
    }

    /// Call when a broadcast has ended.
    pub(crate) fn release(&mut self) {
        self.upkeep |= std::mem::take(&mut self.held_back);
    }

    pub(crate) fn forget(&mut self, meters: &MeterSet) {
        self.unread -= meters;
        self.ungrouped -= meters;
        self.protected -= meters;
    }
}

/// A meter whose background work has failed, and when to try it again.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Rest {
    pub(crate) why: Setback,
    pub(crate) failures: u32,
    until: Timestamp,
}

impl Engine {
    pub(crate) fn plan_all_chores(&mut self, cx: Context<'_>) {
        let share = self.share;
        let retiring = cx.registry.retiring().iter().map(MeterId);
        let retiring = retiring.filter(|meter| cx.registry.point_of(*meter).share() == share);
        self.own_meters(cx).chain(retiring).for_each(|meter| self.plan_chores(cx, meter));
        self.points.values_mut().for_each(|point| point.chores.compact());
    }

    /// Notes what the meter is owed, and queues the most pressing of it.
    pub(crate) fn plan_chores(&mut self, cx: Context<'_>, id: MeterId) {
        let (meter, state) = (cx.registry.meter(id), self.meters.get(id));
        // A real meter is commissioned on its first contact, which must not wait for midnight.
        if !state.commissioned
            && state.contact.is_none()
            && meter.facts.now().spec.model().is_some()
            && !state.notes().read_logs
        {
            self.meters.edit(id).notes_mut().read_logs = true;
        }
        let state = self.meters.get(id);
        let newest = self.missing(cx, id).last();
        let oldest = newest.and_then(|_| self.missing(cx, id).next());
        // A meter that has been exchanged may be taken away at any moment.
        let retiring = meter.removed.is_some() && newest.is_some();
        let unread = !retiring && newest.is_some_and(|days| days.last() == self.today - 1);
        let ungrouped =
            meter.removed.is_none() && state.groups_confirmed < meter.membership.version;
        let protect = needs_protection(cx.registry, meter);
        let protected = protect && is_protected(state);
        let at_work = meter.removed.is_none() && meter.installed <= self.today;
        let upkeep =
            at_work && (ungrouped || errands((protect, self.doubts_time), state).next().is_some());
        let resting = self.resting.contains_key(&id);
        let chores = &mut self.stir(meter.facts.now().point).chores;
        set_member(&mut chores.unread, id, unread);
        set_member(&mut chores.ungrouped, id, ungrouped);
        set_member(&mut chores.protected, id, protected);
        if resting {
            return;
        }
        if upkeep || retiring {
            chores.upkeep.insert(id.0);
        } else if unread {
            chores.yesterday.insert(id.0);
        } else if let Some(oldest) = oldest {
            chores.catch_up.entry(oldest.first()).or_default().insert(id.0);
        }
    }

    /// A meter that is busy is planned for again when its exchange ends.
    pub(crate) fn start_chore(&mut self, cx: Context<'_>, point_id: PointId, chore: Chore) {
        let Some(point) = self.points.get_mut(&point_id) else { return };
        let Some(id) = point.chores.pop(chore) else { return };
        let meter = cx.registry.meter(id);
        let rest = self.resting.get(&id).copied();
        if meter.facts.now().point != point_id || rest.is_some_and(|rest| rest.until > cx.now) {
            return;
        }
        if point.flights.contains_key(&id) {
            self.resting.remove(&id);
            return;
        }
        let state = self.meters.get(id);
        let oldest =
            cx.registry.owed_days(id, self.today).and_then(|it| state.settled.gaps(it).next());
        let oldest = oldest.filter(|_| meter.removed.is_some() || !self.deferred.contains(id.0));
        let regroup = point.chores.ungrouped.contains(id.0).then_some(Purpose::SetGroups);
        let upkeep = regroup
            .into_iter()
            .chain(errands((needs_protection(cx.registry, meter), self.doubts_time), state));
        let at_work = meter.removed.is_none() && meter.installed <= self.today;
        let owed = upkeep.filter(|_| at_work).chain(oldest.map(|_| Purpose::RoutineRead));
        // A meter that refuses one thing must still get the others, so failures take turns.
        let turn = rest.map_or(0, |rest| rest.failures as usize % owed.clone().count().max(1));
        let Some(purpose) = owed.clone().nth(turn) else {
            self.resting.remove(&id);
            return;
        };
        let task = match (purpose, oldest) {
            (Purpose::SetGroups | Purpose::Protect, _) if !point.airborne.is_empty() => {
                // This could let it hear a command that it is no target of.
                point.chores.held_back.insert(id.0);
                return;
            }
            (Purpose::SetGroups, _) => {
                let (groups, version) = (meter.membership.groups.clone(), meter.membership.version);
                Task::SetGroups { groups, version }
            }
            (Purpose::RoutineRead, Some(oldest)) => {
                // Yesterday first, then the days that are nearest to being overwritten.
                let spec = &meter.facts.now().spec;
                let days = if point.chores.unread.contains(id.0) {
                    DayRange::single(self.today - 1)
                } else {
                    block(oldest, spec.suffixes().len(), spec.interval())
                };
                Task::Read { days, suffix: None, registers: false, routine: true }
            }
            (errand, _) => match self.errand_task(cx, id, errand) {
                Some(task) => task,
                None => return,
            },
        };
        let class = if chore == Chore::Again { Class::Retry } else { Class::Bulk };
        let slot = Slot { class, background: true, transfer: false };
        self.send_exchange(cx, id, purpose, task, slot, Timestamp::MAX);
    }

    pub(crate) fn rest(&mut self, cx: Context<'_>, meter: MeterId, why: Setback) {
        let failures = self.resting.get(&meter).map_or(0, |rest| rest.failures) + 1;
        let until = self.unheard(cx, meter, failures);
        self.resting.insert(meter, Rest { why, failures, until: until.unwrap_or(Timestamp::MAX) });
        self.timers.extend(until.map(|until| (until, Timer::Rested(meter))));
    }

    pub(crate) fn rested(&mut self, cx: Context<'_>, meter: MeterId, timer: Timestamp) {
        if self.resting.get(&meter).is_some_and(|rest| rest.until == timer) {
            self.stir(cx.registry.point_of(meter)).chores.again.push_back(meter);
        }
    }
}
