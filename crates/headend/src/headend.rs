//! Opening the head-end, its time, its journal, and the batches that it seals.

use std::{
    collections::BTreeMap,
    sync::{Arc, PoisonError, RwLock, RwLockReadGuard, RwLockWriteGuard},
};

use smms_engine::{Context, Directive, Engine, Output, Policy};
use smms_model::{
    Caller, Campaign, Change, Command, CommandId, Contract, Dated, EmergencyGroup, Entry, Epoch,
    GroupId, MeterId, MeterState, Record, RecordWrite, Registry, RegistryChange, Safeguards, Scope,
    Sequence, Serial, ShareId, Span, StandingSettings, Stop, Stranger, Timestamp,
    audit::Head,
    link::{Order, SessionId},
};
use smms_store::{Batch, Joining, ShareWrite, Store};

use crate::{
    Credentials, Error, Queries, Start, acceptance::Keys, campaigns::Results, error::Result,
    hourly_cap::Openings, images::Images, link::Session,
};

/// Well within what a restart allows the journal to be ahead of the clock.
const MAX_LEAD: Span = Span::seconds(2);

/// The registry, which only the head-end changes and which queries read beside it.
#[derive(Clone, Default)]
pub(crate) struct SharedRegistry(Arc<RwLock<Registry>>);

impl SharedRegistry {
    pub(crate) fn read(&self) -> RwLockReadGuard<'_, Registry> {
        self.0.read().unwrap_or_else(PoisonError::into_inner)
    }

    pub(crate) fn write(&self) -> RwLockWriteGuard<'_, Registry> {
        self.0.write().unwrap_or_else(PoisonError::into_inner)
    }
}

/// What to commit, and what to send once it is durable.
#[derive(Debug)]
pub struct Sealed {
    pub batch: Arc<Batch>,
    pub orders: Vec<(SessionId, Order)>,
    /// The points that have gone to another node.
    pub revoked: Vec<(SessionId, smms_model::PointName)>,
}

/// Call [`Headend::advance`] with the time before any other input.
pub struct Headend {
    pub(crate) store: Arc<dyn Store>,
    pub(crate) registry: SharedRegistry,
    /// By share.
    pub(crate) engines: Vec<Engine>,
    /// It never goes back.
    pub(crate) now: Timestamp,
    /// The latest time that its driver gave.
    driven: Timestamp,
    pub(crate) head: Head,
    /// `None` for a lone server.
    pub(crate) membership: Option<crate::cluster::Membership>,
    /// The reason of the call that is being decided.
    pub(crate) reason: Option<smms_model::Reason>,
    pub(crate) refusals: crate::refusals::Refusals,
    pub(crate) credentials: Arc<Credentials>,
    pub(crate) sessions: BTreeMap<SessionId, Session>,
    pub(crate) sessions_opened: u32,
    /// No session's certificate expires before this.
    pub(crate) sessions_expire: Timestamp,
    pub(crate) keys: Keys,
    /// What the audit log calls the head-end, when it acts by itself.
    pub(crate) itself: Caller,
    pub(crate) policy: Policy,
    pub(crate) contract: Arc<Dated<Contract>>,
    pub(crate) images: Images,
    pub(crate) campaigns: BTreeMap<CommandId, Campaign>,
    pub(crate) results: BTreeMap<CommandId, Results>,
    /// The campaigns whose results wait for the journal.
    pub(crate) unjudged: std::collections::BTreeSet<CommandId>,
    pub(crate) standing: BTreeMap<CommandId, StandingSettings>,
    pub(crate) strangers: BTreeMap<Serial, Stranger>,
    /// When a grant next starts or ends.
    pub(crate) rights_due: Timestamp,
    pub(crate) planned: crate::planned::Planned,
    pub(crate) safeguards: Safeguards,
    pub(crate) stop: Option<Stop>,
    pub(crate) openings: Openings,
    /// By group, and by who approved it.
    pub(crate) emergency_groups: BTreeMap<(GroupId, String), EmergencyGroup>,
    pub(crate) nmi_blocks: crate::free_nmis::NmiBlocks,
    pub(crate) provisions: crate::provision::Provisions,
    pub(crate) schedules: crate::schedules::Schedules,
    pub(crate) subscriptions: crate::subscriptions::Subscriptions,
    pub(crate) rotations: BTreeMap<CommandId, Arc<smms_model::Rotation>>,
    pub(crate) curves: crate::outlook::Curves,
    pub(crate) upkeep: crate::upkeep::UpkeepState,
    pub(crate) keeping: crate::meter_keys::Keeping,
    /// Those that were accepted ahead of their time, and may be in force or still to come.
    pub(crate) overrides: BTreeMap<CommandId, Arc<Command>>,
    /// The last day on which what exchanges leave behind was tidied.
    pub(crate) tidied: Option<smms_model::Day>,
    pub(crate) unsealed: Batch,
    /// Sealed, and not yet known to be durable.
    pub(crate) sealed: Option<Arc<Batch>>,
    pub(crate) unsettled: bool,
    /// A change stopped half-way, so nothing more may be sealed.
    pub(crate) broken: bool,
}

impl Headend {
    /// Takes the lease on every share, and carries on from what the store holds.
    pub fn open(store: Arc<dyn Store>, given: Timestamp, start: &Start) -> Result<Self> {
        let epochs = store.take_leases(&Vec::from_iter(ShareId::all()))?;
        let mut headend = Self::load(store, (given, start), Some(epochs))?;
        headend.begin(start)?;
        Ok(headend)
    }

    /// For one of several nodes, from a store that stands still at `joining`. It has no share yet. Call
    /// [`Headend::begin`] once it has the journal.
    pub fn join(
        store: Arc<dyn Store>,
        given: Timestamp,
        start: &Start,
        joining: Joining,
    ) -> Result<Self> {
        let mut headend = Self::load(store, (given, start), None)?;
        headend.recall(joining.position, joining.posts, &joining.leases)?;
        Ok(headend)
    }

    fn load(
        store: Arc<dyn Store>,
        (given, start): (Timestamp, &Start),
        epochs: Option<Vec<Epoch>>,
    ) -> Result<Self> {
        let membership = epochs.is_none().then(Default::default);
        let epochs = epochs.into_iter().flatten().chain(std::iter::repeat(Epoch::default()));
        let last = store.last_entry(Sequence(u64::MAX))?;
        let mut seen = last.as_ref().map_or(given, |entry| entry.time.max(given));
        let mut registry = Registry::default();
        store.registry(&mut |change| registry.apply(&change))?;
        registry.compact();
        let registry = SharedRegistry(Arc::new(RwLock::new(registry)));

        let (mut engines, mut live) = (Vec::new(), Vec::new());
        for (share, epoch) in ShareId::all().zip(epochs) {
            let snapshot = store.share(share)?;
            let today = snapshot.today.unwrap_or(seen.day());
            seen = seen.max(today.start());
            engines.push(Engine::new(share, epoch, today, snapshot.tallies));
            live.push(snapshot.live);
        }
        {
            let registry = &registry.read();
            store.meter_states(&mut |meter, state| {
                engines[share_of(registry, meter)].load_meter(meter, state);
            })?;
        }
        let now = if *start == Start::Confirmed && seen - given > MAX_LEAD { given } else { seen };
        let mut headend = Self {
            credentials: Arc::default(),
            store,
            registry,
            engines,
            now,
            driven: now,
            head: last.as_ref().map(Entry::head).unwrap_or_default(),
            membership,
            reason: None,
            refusals: Default::default(),
            sessions: BTreeMap::new(),
            sessions_opened: 0,
            sessions_expire: Timestamp::MAX,
            keys: Keys::default(),
            itself: Caller::system("smms".parse()?, Scope::Fleet),
            policy: Policy::default(),
            contract: Arc::new(Dated::new(Contract::default())),
            images: Images::default(),
            campaigns: BTreeMap::new(),
            results: BTreeMap::new(),
            unjudged: Default::default(),
            standing: BTreeMap::new(),
            strangers: BTreeMap::new(),
            rights_due: Timestamp::MAX,
            planned: Default::default(),
            safeguards: Safeguards::default(),
            stop: None,
            openings: Openings::default(),
            emergency_groups: BTreeMap::new(),
            nmi_blocks: Default::default(),
            provisions: crate::provision::Provisions { opened: now, ..Default::default() },
            schedules: Default::default(),
            subscriptions: Default::default(),
            rotations: BTreeMap::new(),
            curves: Default::default(),
            upkeep: crate::upkeep::UpkeepState::new(seen),
            keeping: Default::default(),
            overrides: BTreeMap::new(),
            tidied: None,
            unsealed: Batch::default(),
            sealed: None,
            unsettled: true,
            broken: false,
        };
        headend.load_record(Record::Model(Arc::new(smms_model::MeterModel::generic()?)));
        headend.store.records()?.into_iter().for_each(|record| headend.load_record(record));
        headend.registry.write().advance_grants(now);
        let (stopped, is_alone) =
            (Directive::Stop(headend.stop.is_some()), headend.membership.is_none());
        let doubting = Directive::DoubtTime(headend.upkeep.time_doubt.is_some());
        headend.with_engines(|cx, engines| {
            for (engine, live) in engines.iter_mut().zip(live) {
                engine.expect(&stopped);
                if is_alone {
                    engine.resume(cx, live);
                } else {
                    engine.expect(&doubting);
                    engine
                        .mirror(live.into_iter().map(|(command, progress, _)| (command, progress)));
                }
            }
        });
        headend.resume_campaigns()?;
        Ok(headend)
    }

    /// For load tests. It is not stored, and applies to the points that are claimed from now on.
    pub fn set_policy(&mut self, policy: Policy) {
        self.policy = policy;
        self.engines.iter_mut().for_each(|engine| engine.set_policy(policy));
    }

    pub fn queries(&self) -> Queries {
        Queries::new(Arc::clone(&self.store), self.registry.clone())
    }

    /// Lets time pass: commands come due and expire, retries are queued, days end.
    pub fn advance(&mut self, mut now: Timestamp) {
        self.driven = self.driven.max(now);
        let may_decide = self.has_journal();
        if may_decide {
            self.make_planned_changes(now);
        } else {
            // A command that a transfer ends must not come due while this node waits to hear of that.
            now = now.min(self.planned.next_wake() - Span::millis(1));
        }
        self.now = self.now.max(now);
        if may_decide && self.rights_due <= self.now {
            self.review_rights();
        }
        self.unsettled |= may_decide && self.refusals.advance(self.now);
        if self.sessions_expire <= self.now {
            self.end_sessions_out_of_force();
        }
        if self.next_wake() <= self.now {
            self.with_engines(|cx, engines| engines.iter_mut().for_each(|it| it.advance(cx)));
        }
        if self.schedules.deferrals_due <= self.now {
            self.review_deferrals();
        }
        if may_decide && self.schedules.due <= self.now {
            self.run_schedules();
        }
        if may_decide && self.tidied.replace(self.now.day()) != Some(self.now.day()) {
            self.retire_meters();
            self.forget_overrides();
        }
    }

    /// Its own time, which a change of the registry moves a little past its driver's.
    pub fn now(&self) -> Timestamp {
        self.now
    }

    /// When [`Headend::advance`] next has something to do.
    pub fn next_wake(&self) -> Timestamp {
        // Once that has come, a node waits for the journal, and not for a time.
        let own =
            Some(self.next_decision()).filter(|_| self.has_journal() || !self.is_decision_due());
        let own = own.unwrap_or(Timestamp::MAX).min(self.schedules.deferrals_due);
        self.engines
            .iter()
            .map(Engine::next_wake)
            .fold(own.min(self.sessions_expire), Timestamp::min)
    }

    pub(crate) fn is_decision_due(&self) -> bool {
        self.next_decision() <= self.now.max(self.driven)
    }

    /// When it next has something to decide for the fleet.
    fn next_decision(&self) -> Timestamp {
        let own = self.planned.next_wake().min(self.refusals.next_wake());
        own.min(self.rights_due).min(self.schedules.due)
    }

    pub(crate) fn with_engines<T>(
        &mut self,
        act: impl FnOnce(Context<'_>, &mut [Engine]) -> T,
    ) -> T {
        self.unsettled = true;
        act(Context { now: self.now, registry: &self.registry.read() }, &mut self.engines)
    }

    /// The place of the next journal entry.
    pub(crate) fn next_sequence(&self) -> Sequence {
        Sequence(self.head.sequence.0 + 1)
    }

    /// The last journal entry, which may not be durable yet.
    pub fn audit_head(&self) -> Head {
        self.head
    }

    pub(crate) fn journal(&mut self, caller: &Caller, change: Change) {
        let reason = self.reason.as_ref().filter(|_| *caller != self.itself);
        let who = (self.now, caller.clone());
        let entry = Entry::after(self.head, who, change, reason, &self.registry.read());
        self.head = entry.head();
        self.unsealed.entries.push(entry);
        self.unsettled = true;
    }

    /// The time for a change of facts. It is after everything before it, so that what
    /// held at a command's acceptance can always be looked up by that time.
    pub(crate) fn fresh_instant(&mut self) -> Timestamp {
        let driven = self.driven;
        self.advance(self.now + Span::millis(1));
        self.driven = driven;
        self.now
    }

    /// The same for a caller, whose calls must not run the head-end's time ahead of the clock.
    pub(crate) fn instant_for_caller(&mut self) -> Result<Timestamp> {
        if self.now - self.driven >= MAX_LEAD {
            return Err(Error::Overloaded(
                "The registry takes a thousand changes a second. Give many NMIs in one call."
                    .into(),
            ));
        }
        Ok(self.fresh_instant())
    }

    pub(crate) fn apply(&mut self, change: RegistryChange) {
        self.registry.write().apply(&change);
        self.unsealed.registry.push(change);
        self.await_all();
    }

    /// Whether a seal could hold anything.
    pub fn needs_seal(&self) -> bool {
        self.unsettled || self.broken
    }

    /// Starts what can start, and hands over all changes since the last seal. Call
    /// [`Headend::committed`] before the next.
    pub fn seal(&mut self) -> Result<Sealed> {
        if self.broken {
            return Err(Error::Broken);
        }
        if self.has_journal() {
            self.write_counts();
        }
        let released = self.wind_down();
        let outputs: Vec<(ShareId, Output)> = self.with_engines(|cx, engines| {
            let busy =
                ShareId::all().zip(engines).filter(|(_, it)| !it.is_mirror() && it.needs_seal());
            busy.map(|(share, engine)| (share, engine.seal(cx))).collect()
        });
        self.unsettled = self.engines.iter().any(Engine::is_stirred);
        for write in outputs.iter().flat_map(|(_, output)| &output.progress) {
            self.review_campaign(write.command, &write.piece.progress, false);
        }
        let mut batch = Batch { time: self.now, ..std::mem::take(&mut self.unsealed) };
        let (mut orders, mut finished) = (Vec::new(), Vec::new());
        for (share, mut output) in outputs {
            orders.append(&mut output.orders);
            finished.append(&mut output.finished);
            batch.records.extend(output.profiles.drain(..).map(|(id, profile, in_use)| {
                let record = Record::Profile(share, id, profile);
                if in_use { RecordWrite::Put(record) } else { RecordWrite::Delete(record) }
            }));
            batch.shares.extend(self.share_write(share, output)?);
        }
        self.keys.seal();
        self.curves.add(self.now.day(), &finished);
        batch.posting = self.posting(&batch, &finished, released.clone())?;
        let revoked = self.give_up(&released);
        let batch = Arc::new(batch);
        self.sealed = Some(Arc::clone(&batch));
        Ok(Sealed { batch, orders, revoked })
    }

    /// Unfinished commands, counted once for each share that holds them.
    pub(crate) fn open_commands(&self) -> usize {
        self.engines.iter().map(Engine::open_commands).sum()
    }

    /// The command, if it can still change.
    pub(crate) fn live_command(&self, id: CommandId) -> Option<&Arc<Command>> {
        self.engines.iter().find_map(|engine| engine.command(id))
    }

    pub(crate) fn meter_state(&self, registry: &Registry, meter: MeterId) -> &MeterState {
        self.engines[share_of(registry, meter)].meter_state(meter)
    }

    fn share_write(&self, share: ShareId, output: Output) -> Result<Option<ShareWrite>> {
        let write = ShareWrite {
            share,
            epoch: self.engines[usize::from(share.0)].epoch(),
            today: output.today,
            meters: output.meters,
            progress: output.progress,
            tallies: output.tallies,
            tallied: output.tallied,
            days: crate::versions::new_versions(&*self.store, output.days)?,
            events: output.events,
        };
        let counts = [
            write.meters.len(),
            write.progress.len(),
            write.tallies.len(),
            write.days.len(),
            write.events.len(),
        ];
        Ok((write.today.is_some() || write.tallied.is_some() || counts != [0; 5]).then_some(write))
    }

    /// Tells it that the last sealed batch became durable at `now`.
    pub fn committed(&mut self, now: Timestamp) {
        self.sealed = None;
        self.keys.committed();
        for engine in &mut self.engines {
            self.unsettled |= engine.committed(now);
        }
    }
}

/// The index of the meter's engine.
pub(crate) fn share_of(registry: &Registry, meter: MeterId) -> usize {
    registry.point_of(meter).share().0.into()
}
