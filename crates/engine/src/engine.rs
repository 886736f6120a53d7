//! The engine's state, its timers, and its way in and out.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use bytes::Bytes;
use rustc_hash::FxHashMap;
use smms_model::{
    Command, CommandId, Component, Contract, Dated, Day, DayRange, Epoch, Image, MeterId, MeterSet,
    MeterState, Origin, Owed, Participant, PointId, ProfileId, Progress, Registry, ShareId, Span,
    Tally, TallyKey, Timestamp, Version,
    link::{Capacity, SessionId},
    view::PointLoad,
};

use crate::{
    Gate, Policy, Pressure,
    chores::Rest,
    job::Job,
    last_word::LastWords,
    meter_states::MeterStates,
    monitor::{Monitor, Standing},
    output::Output,
    point::Point,
    profiles::Profiles,
    queue::{Item, Rank},
    slots::Slots,
    storm::Storms,
};

/// How long after a command expires a meter's log can still settle it. A meter
/// that is silent for longer needs a visit.
const SETTLE_WITHIN: Span = Span::days(7);

/// The time and the registry, as they are for one input.
#[derive(Clone, Copy)]
pub struct Context<'a> {
    pub now: Timestamp,
    pub registry: &'a Registry,
}

/// At one instant they fire in this order, and commands in order of acceptance.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Timer {
    Midnight,
    Sweep,
    Expire(CommandId),
    Due(CommandId),
    Lapse(CommandId),
    Retry(CommandId, Rank, MeterId),
    Rebroadcast(CommandId, PointId),
    Rested(MeterId),
    Notes(MeterId),
}

/// Runs one share. Call [`Engine::advance`] before any other input at a new time.
#[derive(Debug)]
pub struct Engine {
    pub(crate) share: ShareId,
    pub(crate) epoch: Epoch,
    pub(crate) today: Day,
    pub(crate) tickets: u64,
    pub(crate) points: BTreeMap<PointId, Point>,
    pub(crate) jobs: BTreeMap<CommandId, Job>,
    /// The commands that have come due, and the scheduled terminates.
    pub(crate) words: LastWords,
    /// The held commands, and the scheduled ones that could cut off.
    pub(crate) upcoming: LastWords,
    /// The stop switch.
    pub(crate) stopped: bool,
    /// The host's clock has stepped, and nobody has confirmed the time.
    pub(crate) doubts_time: bool,
    pub(crate) pace: crate::Pace,
    /// For each session, when the latest of its orders that was never reported had left.
    pub(crate) unreported: BTreeMap<SessionId, Timestamp>,
    /// Meters that are disconnected for safety.
    pub(crate) locked: MeterSet,
    pub(crate) pressures: BTreeMap<Option<Participant>, Pressure>,
    pub(crate) meters: MeterStates,
    pub(crate) profiles: Profiles,
    pub(crate) monitor: Monitor,
    pub(crate) policy: Policy,
    pub(crate) images: BTreeMap<(Component, Version), (Arc<Image>, Bytes)>,
    pub(crate) gates: BTreeMap<CommandId, Gate>,
    pub(crate) storms: Storms,
    /// Meters that are owed a reconnection or a terminate.
    pub(crate) owing: MeterSet,
    /// What they should be sent again now.
    pub(crate) again: Vec<(MeterId, Owed)>,
    pub(crate) timers: BTreeSet<(Timestamp, Timer)>,
    pub(crate) next_sweep: Option<Timestamp>,
    /// Meters whose background work has failed.
    pub(crate) resting: FxHashMap<MeterId, Rest>,
    /// Meters whose days a schedule is to read first.
    pub(crate) deferred: MeterSet,
    /// Meters that have moved away from a broadcast that may still reach them.
    pub(crate) in_earshot: BTreeMap<MeterId, Timestamp>,
    /// Points where something may be able to start.
    pub(crate) stirred: BTreeSet<PointId>,
    pub(crate) changed_jobs: BTreeSet<CommandId>,
    pub(crate) open_jobs: usize,
    pub(crate) is_mirror: bool,
    pub(crate) output: Output,
}

impl Engine {
    /// From what the store holds of the share. Load its meters and profiles, then call [`Engine::resume`].
    pub fn new(share: ShareId, epoch: Epoch, today: Day, tallies: Vec<(TallyKey, Tally)>) -> Self {
        Self {
            share,
            epoch,
            today,
            tickets: 0,
            points: BTreeMap::new(),
            jobs: BTreeMap::new(),
            words: LastWords::default(),
            upcoming: LastWords::default(),
            stopped: false,
            doubts_time: false,
            pace: crate::Pace::Full,
            unreported: BTreeMap::new(),
            locked: MeterSet::new(),
            pressures: BTreeMap::new(),
            meters: MeterStates::default(),
            profiles: Profiles::default(),
            monitor: Monitor::new(tallies),
            policy: Policy::default(),
            images: BTreeMap::new(),
            gates: BTreeMap::new(),
            storms: Storms::default(),
            owing: MeterSet::new(),
            again: Vec::new(),
            timers: BTreeSet::from([(today.end(), Timer::Midnight)]),
            next_sweep: None,
            resting: FxHashMap::default(),
            deferred: MeterSet::new(),
            in_earshot: BTreeMap::new(),
            stirred: BTreeSet::new(),
            changed_jobs: BTreeSet::new(),
            open_jobs: 0,
            is_mirror: false,
            output: Output { today: Some(today), ..Output::default() },
        }
    }

    pub fn load_meter(&mut self, meter: MeterId, state: MeterState) {
        self.meters.load(meter, state);
    }

    /// It applies to the points that are granted from now on.
    pub fn set_policy(&mut self, policy: Policy) {
        self.policy = policy;
    }

    /// Drops the counts of other days.
    pub(crate) fn keep_tallies(&mut self, days: DayRange) {
        if self.monitor.keep(days) {
            let before = self.output.tallied.and_then(|it| it.overlap(days));
            self.output.tallied = before.or(Some(days));
        }
    }

    pub fn set_contract(&mut self, contract: Arc<Dated<Contract>>) {
        self.monitor.contract = contract;
    }

    /// Takes up the stored commands, each with its progress and its number of pieces.
    pub fn resume(&mut self, cx: Context<'_>, live: Vec<(Arc<Command>, Progress, u32)>) {
        self.profiles.find_free();
        for (meter, state) in self.meters.loaded() {
            self.profiles.pass(ProfileId(0), state.profile);
            if state.notes.is_some() {
                self.timers.insert((cx.now, Timer::Notes(meter)));
                self.owing.extend((!state.notes().owed.is_empty()).then_some(meter.0));
                self.locked.extend((!state.notes().safety.is_empty()).then_some(meter.0));
            }
        }
        self.plan_all_chores(cx);
        for (command, progress, pieces) in live {
            let (id, meters) = (command.id, &progress.open | &progress.doubt);
            self.insert_job(Job::new(command, progress, pieces));
            self.resume_flights(cx, id);
            self.resume_broadcasts(id);
            self.take_up(cx, id, &meters);
        }
    }

    /// Takes on a command's targets in this share.
    pub(crate) fn accept(&mut self, cx: Context<'_>, command: &Arc<Command>, meters: MeterSet) {
        let progress = Progress { open: meters, ..Progress::default() };
        self.insert_job(Job::new(Arc::clone(command), progress, 0));
        self.changed_jobs.insert(command.id);
        self.advance(cx);
    }

    /// Counts the targets that were excluded at acceptance. Any one engine may.
    pub(crate) fn count_excluded(&mut self, cx: Context<'_>, command: &Command, start: Timestamp) {
        for (_, meters) in &command.excluded {
            self.monitor.count(cx.registry, (command, Some(start)), meters, Standing::Excluded, 1);
        }
    }

    pub(crate) fn insert_job(&mut self, job: Job) {
        self.timers.extend(job_timers(&job.command, !job.progress.due));
        if matches!(job.command.origin, Origin::EndOf(_)) {
            self.words.claim(&job.command, &job.progress.open);
        }
        self.open_jobs += 1;
        self.changed_jobs.extend(job.progress.open.is_empty().then_some(job.command.id));
        self.note_upcoming(&job, &job.progress.open);
        let id = job.command.id;
        self.jobs.insert(id, job);
        self.reweigh(id);
    }

    /// The job, which will be written at the next seal.
    pub(crate) fn edit(&mut self, command: CommandId) -> Option<&mut Job> {
        let job = self.jobs.get_mut(&command)?;
        self.changed_jobs.insert(command);
        Some(job)
    }

    /// The point, which will be looked at for work to start at the next seal.
    pub(crate) fn stir(&mut self, point: PointId) -> &mut Point {
        self.stirred.insert(point);
        self.points.entry(point).or_default()
    }

    /// Lets time pass up to `cx.now`.
    pub fn advance(&mut self, cx: Context<'_>) {
        while let Some(&(time, timer)) = self.timers.first()
            && time <= cx.now
        {
            self.timers.pop_first();
            match timer {
                Timer::Midnight => self.midnight(cx),
                Timer::Sweep => self.sweep(cx),
                Timer::Due(command) => self.come_due(cx, command),
                Timer::Expire(command) => self.stop(cx, command, None, &MeterSet::new()),
                Timer::Lapse(command) => self.give_up_doubts(cx, command),
                Timer::Retry(command, rank, meter) => self.enqueue(cx, command, rank, meter),
                Timer::Rebroadcast(command, point) => self.queue_broadcast(command, point),
                Timer::Rested(meter) => self.rested(cx, meter, time),
                Timer::Notes(meter) => self.review_notes(cx, meter),
            }
        }
    }

    /// When [`Engine::advance`] next has something to do.
    #[inline]
    pub fn next_wake(&self) -> Timestamp {
        self.timers.first().map_or(Timestamp::MAX, |(time, _)| *time)
    }

    /// Puts one open delivery in the queue of its meter's point.
    pub(crate) fn enqueue(&mut self, cx: Context<'_>, id: CommandId, rank: Rank, meter: MeterId) {
        if self.jobs.get(&id).is_some_and(|job| job.progress.open.contains(meter.0)) {
            self.stir(cx.registry.point_of(meter)).queue.push(rank, id, Item::Meter(meter));
        }
    }

    /// Gives a point to a collector. Returns the session that already has it, if another does.
    pub fn grant(
        &mut self,
        point: PointId,
        session: SessionId,
        capacity: Capacity,
    ) -> Result<Epoch, SessionId> {
        let reserve = self.policy.priorities;
        let point = self.stir(point);
        match point.link {
            Some((holder, _)) if holder != session => return Err(holder),
            Some(_) => {}
            None => {
                point.link = Some((session, capacity));
                point.slots = if reserve {
                    Slots::new(capacity.slots)
                } else {
                    Slots::unreserved(capacity.slots)
                };
            }
        }
        Ok(self.epoch)
    }

    /// Whether a seal could start or hand over anything.
    pub fn needs_seal(&self) -> bool {
        !(self.stirred.is_empty() && self.changed_jobs.is_empty() && self.output.is_empty())
            || self.meters.has_changed()
            || self.profiles.has_changed()
            || self.monitor.has_changed()
    }

    /// Starts what can start, and hands over everything since the last seal.
    pub fn seal(&mut self, cx: Context<'_>) -> Output {
        while let Some(point) = self.stirred.pop_first() {
            self.dispatch(cx, point);
            self.stirred.remove(&point);
        }
        for id in std::mem::take(&mut self.changed_jobs) {
            self.seal_job(id);
        }
        self.output.meters = self.meters.take_changed();
        self.output.profiles = self.profiles.take_changed();
        self.output.tallies = self.monitor.seal();
        self.output.finished = std::mem::take(&mut self.monitor.finished);
        std::mem::take(&mut self.output)
    }

    fn seal_job(&mut self, id: CommandId) {
        self.reweigh(id);
        let Some(job) = self.jobs.get_mut(&id) else { return };
        let was_open = job.was_open;
        let update = job.take_update();
        self.open_jobs = self.open_jobs + usize::from(job.was_open) - usize::from(was_open);
        for point_id in job.points.iter().filter(|_| !job.was_open) {
            let Some(point) = self.points.get_mut(point_id) else { continue };
            point.queue.purge(id, &job.ranks());
            if !update.live {
                point.doubts.remove(&id);
            }
            // A purge can ready work that was parked behind this command.
            if point.link.is_some() && point.queue.has_callers() {
                self.stirred.insert(*point_id);
            }
        }
        if !update.live {
            self.words.release(&job.command, None);
            self.upcoming.release(&job.command, None);
            for timer in job_timers(&job.command, true) {
                self.timers.remove(&timer);
            }
            self.jobs.remove(&id);
        }
        self.output.progress.push(update);
    }

    /// Whether a seal left work that the next one could start.
    pub fn is_stirred(&self) -> bool {
        !self.stirred.is_empty()
    }

    /// Tells it that everything sealed so far is durable. Returns whether it has more to seal.
    pub fn committed(&mut self, now: Timestamp) -> bool {
        self.monitor.committed(now)
    }

    pub fn epoch(&self) -> Epoch {
        self.epoch
    }

    pub fn meter_state(&self, meter: MeterId) -> &MeterState {
        self.meters.get(meter)
    }

    /// The command, if it can still change here.
    pub fn command(&self, id: CommandId) -> Option<&Arc<Command>> {
        self.jobs.get(&id).map(|job| &job.command)
    }

    /// What has become of the command here, if it can still change.
    pub fn progress(&self, id: CommandId) -> Option<&Progress> {
        self.jobs.get(&id).map(|job| &job.progress)
    }

    /// Every command that can still change here.
    pub fn commands(&self) -> impl Iterator<Item = &Command> {
        self.jobs.values().map(|job| &*job.command)
    }

    /// Commands with a delivery that has not ended.
    pub fn open_commands(&self) -> usize {
        self.open_jobs
    }

    pub fn open_deliveries(&self) -> u64 {
        self.jobs.values().map(|job| job.progress.open.len()).sum()
    }

    /// The same, of the commands that `picks` picks.
    pub fn open_deliveries_of(&self, picks: impl Fn(&Command) -> bool) -> u64 {
        let jobs = self.jobs.values().filter(|job| picks(&job.command));
        jobs.map(|job| job.progress.open.len()).sum()
    }

    /// How many of these meters at the point have not yet given yesterday.
    pub fn unread_among(&self, registry: &Registry, point: PointId, meters: &MeterSet) -> u64 {
        if self.is_mirror {
            let yesterday = self.today - 1;
            let is_unread = |id: &MeterId| {
                !self.meters.get(*id).settled.contains(yesterday)
                    && registry.meter(*id).installed <= yesterday
            };
            return meters.iter().map(MeterId).filter(is_unread).count() as u64;
        }
        self.points.get(&point).map_or(0, |point| point.chores.unread.intersection_len(meters))
    }

    /// Who serves the point, and how busy it is.
    pub fn point_load(&self, point: PointId) -> (Option<SessionId>, PointLoad) {
        self.points.get(&point).map_or_else(Default::default, |point| {
            let load = PointLoad {
                slots: point.slots.count(),
                slots_in_use: point.slots.in_use(),
                unread: point.chores.unread.len(),
            };
            (point.link.map(|(session, _)| session), load)
        })
    }

    /// Hands over the counts of all work whose clock started within `days`. A routine
    /// read stays pending here after its limit, since only the sum of shares can tell.
    pub fn tallies(&self, cx: Context<'_>, days: DayRange, visit: &mut dyn FnMut(TallyKey, Tally)) {
        self.monitor.ended(days).for_each(|(key, tally)| visit(key, tally));
        for job in self.jobs.values() {
            if let Some(start) =
                job.starts().filter(|it| job.progress.due && days.contains(it.day()))
            {
                self.monitor.open_tallies(cx, (&job.command, start), &job.progress, visit);
            }
        }
    }
}

fn job_timers(command: &Command, with_due: bool) -> impl Iterator<Item = (Timestamp, Timer)> {
    let due = with_due.then_some((command.due, Timer::Due(command.id)));
    let expire = (command.expires, Timer::Expire(command.id));
    due.into_iter().chain([expire, (command.expires + SETTLE_WITHIN, Timer::Lapse(command.id))])
}
