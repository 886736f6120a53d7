//! What a change of the registry does to work in progress.

use std::{collections::BTreeMap, sync::Arc};

use smms_model::{
    Actuator, Command, CommandId, Day, DayRange, Exclusion, MeterId, MeterSet, MeterState, Origin,
    PointId, Profile, ProfileId, Progress, Registry, SiteId, Timestamp,
};

use crate::{
    Context, Engine, engine::Timer, errand::needs_protection, flight::Flight, job::Job,
    monitor::Standing, point::only, routine_read::is_judged,
};

/// A meter that was not removed, as it was before a change.
#[derive(Clone, Copy, Debug, serde::Serialize, serde::Deserialize)]
pub struct Before {
    pub meter: MeterId,
    pub site: SiteId,
    pub point: PointId,
    pub installed: Day,
    /// Of its CT.
    pub multiplier: u32,
    protected: bool,
}

impl Before {
    pub fn of(registry: &Registry, id: MeterId) -> Self {
        let (meter, facts) = (registry.meter(id), registry.meter(id).facts.now());
        Self {
            meter: id,
            site: facts.site,
            point: facts.point,
            installed: meter.installed,
            multiplier: facts.spec.multiplier(),
            protected: needs_protection(registry, meter),
        }
    }
}

/// All that an engine knew of meters that have moved to another point.
#[derive(Debug)]
pub struct Handover {
    meters: MeterSet,
    states: Vec<(MeterId, MeterState, Arc<Profile>)>,
    flights: Vec<Flight>,
    jobs: Vec<(Arc<Command>, Progress)>,
    in_earshot: Vec<(MeterId, Timestamp)>,
}

impl Handover {
    /// The commands that the meters bring with them.
    pub fn commands(&self) -> impl Iterator<Item = CommandId> + '_ {
        self.jobs.iter().map(|(command, _)| command.id)
    }
}

impl Engine {
    /// Starts the background work of meters at `point` that are new to the registry.
    pub(crate) fn register(&mut self, cx: Context<'_>, point: PointId, meters: &MeterSet) {
        meters.iter().for_each(|meter| self.plan_chores(cx, MeterId(meter)));
        self.stir(point).chores.compact();
    }

    /// Looks again at this share's meters whose records, or whose sites', have changed.
    pub(crate) fn review(&mut self, cx: Context<'_>, changed: &[Before]) {
        let mut all = MeterSet::new();
        let mut moved = MeterSet::new();
        for before in changed {
            all.insert(before.meter.0);
            if cx.registry.meter(before.meter).facts.now().site != before.site {
                moved.insert(before.meter.0);
            }
            if cx.registry.meter(before.meter).removed.is_some() {
                self.write_off(&only(before.meter), |_| true);
            }
            // What it was sent since an earlier time with life support must be withdrawn too.
            if !before.protected
                && needs_protection(cx.registry, cx.registry.meter(before.meter))
                && self.meters.get(before.meter).protected
            {
                self.meters.edit(before.meter).protected = false;
            }
            self.recount_days(cx, before);
            self.rescale_wanted(cx, before);
            self.resting.remove(&before.meter);
            self.plan_chores(cx, before.meter);
        }
        let mut endings = Vec::new();
        for (id, job) in &self.jobs {
            let command = &job.command;
            for meter in (&job.progress.open & &all).iter().map(MeterId) {
                let record = cx.registry.meter(meter);
                let site = cx.registry.site(record.facts.now().site).facts.now();
                let exclusion = command.exclusion((meter, record), site);
                // A limit or an override goes with its meter, so its terminate must too.
                let parted = moved.contains(meter.0) && !command.is_terminate();
                let exchanged = cx.registry.exchange_of(meter).map(|_| Exclusion::Exchanged);
                if let Some(why) = exchanged.or(parted.then_some(Exclusion::Moved)).or(exclusion) {
                    endings.push((*id, meter, why));
                }
            }
        }
        for (id, meter, why) in endings {
            self.exclude(cx, id, &only(meter), why);
        }
        self.jobs.values_mut().for_each(|job| job.word -= &moved);
        self.unlock(&moved, |_| true);
        self.write_off(&moved, |owed| owed.instruction.actuator() == Some(Actuator::Supply));
    }

    /// Keeps the routine read's count right when a meter is removed, or its day of
    /// installation is corrected.
    fn recount_days(&mut self, cx: Context<'_>, before: &Before) {
        let meter = cx.registry.meter(before.meter);
        if meter.removed.is_none() && meter.installed == before.installed {
            return;
        }
        let Some(days) = DayRange::new(meter.registered.day(), self.today - 1) else { return };
        for day in self.meters.get(before.meter).settled.gaps(days).flat_map(DayRange::days) {
            let key = self.monitor.day_key(cx.registry, before.meter, day);
            let judged = meter.removed.is_none() && is_judged(meter, meter.installed, day);
            match (is_judged(meter, before.installed, day), judged) {
                (true, false) => self.monitor.settle_day(key, Standing::Excluded),
                (false, true) => self.monitor.count_day(key, Standing::Pending, 1),
                _ => {}
            }
        }
    }

    /// Gives up meters that have left the point `from`.
    pub fn release(&mut self, from: PointId, meters: MeterSet) -> Handover {
        let ids = || meters.iter().map(MeterId);
        let point = self.stir(from);
        point.queue.forget(&meters);
        point.queue.release();
        point.chores.forget(&meters);
        let mut flights: Vec<Flight> = ids().filter_map(|id| point.flights.remove(&id)).collect();
        for slot in flights.iter_mut().filter_map(|flight| flight.slot.take()) {
            point.slots.give_back(slot);
        }
        let aired = point.airborne.iter().map(|airborne| airborne.flight.over_by).max();
        let heard_until = |id: MeterId| Some((id, self.in_earshot.remove(&id).max(aired)?));
        let in_earshot = ids().filter_map(heard_until).collect();

        let mut jobs = Vec::new();
        for (id, job) in &mut self.jobs {
            // The broadcasts that it has yet to make are checked against its word.
            job.word -= &meters;
            let live = (&job.progress.open & &meters) | (&job.progress.doubt & &meters);
            if live.is_empty() {
                continue;
            }
            for meter in (&job.progress.doubt & &live).iter().map(MeterId) {
                job.delivery(meter).exposed = job.exposure(meter, from);
            }
            jobs.push((Arc::clone(&job.command), job.progress.restricted(&live, [])));
            job.progress.forget(&live);
            job.transfers.retain(|meter, _| !live.contains(meter.0));
            job.touch(&live);
            self.changed_jobs.insert(*id);
        }
        self.resting.retain(|id, _| !meters.contains(id.0));
        self.owing -= &meters;
        self.locked -= &meters;
        let take = |id: MeterId| {
            let profile = Arc::clone(self.profile(id));
            let state = self.meters.remove(id)?;
            self.profiles.pass(state.profile, ProfileId(0));
            Some((id, MeterState { profile: ProfileId(0), ..state }, profile))
        };
        let states = ids().filter_map(take).collect();
        Handover { meters, states, flights, jobs, in_earshot }
    }

    /// Takes on meters that have come to the point `to`. `finished` holds this share's
    /// stored progress of the handover's commands, since a write would replace it.
    pub fn adopt(
        &mut self,
        cx: Context<'_>,
        to: PointId,
        handover: Handover,
        mut finished: BTreeMap<CommandId, Progress>,
    ) {
        for (meter, state, profile) in handover.states {
            self.owing.extend((!state.notes().owed.is_empty()).then_some(meter.0));
            self.locked.extend((!state.notes().safety.is_empty()).then_some(meter.0));
            self.timers.extend(state.notes.as_ref().map(|_| (cx.now, Timer::Notes(meter))));
            *self.meters.edit(meter) = state;
            self.edit_profile(meter, |own| own.clone_from(&profile));
        }
        self.in_earshot.extend(handover.in_earshot);
        for flight in handover.flights {
            self.stir(to).flights.insert(flight.ticket.meter, flight);
            self.sweep_by(flight.over_by);
        }
        for audience in self.stir(to).airborne.iter_mut().filter_map(|it| it.audience.as_mut()) {
            *audience |= &handover.meters;
        }
        for (command, progress) in handover.jobs {
            let (id, meters) = (command.id, &progress.open | &progress.doubt);
            if matches!(command.origin, Origin::EndOf(_)) {
                self.words.claim(&command, &progress.open);
            }
            if !self.jobs.contains_key(&id) {
                let earlier = finished.remove(&id).unwrap_or_default();
                self.insert_job(Job::new(command, Progress { due: progress.due, ..earlier }, 0));
            }
            if let Some(mut job) = self.jobs.remove(&id) {
                job.touch(&meters);
                job.progress.merge(progress);
                self.note_upcoming(&job, &meters);
                self.jobs.insert(id, job);
                self.changed_jobs.insert(id);
            }
            self.take_up(cx, id, &meters);
        }
    }
}
