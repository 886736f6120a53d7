//! What the head-end keeps in memory for looking after itself, and how fast it works.

use std::collections::BTreeMap;

use smms_engine::{Engine, Pace};
use smms_model::{
    Caller, Change, CredentialId, Epoch, MeterSet, PointId, Retention, Sequence, TimeDoubt,
    Timestamp, Upkeep, UpkeepKind, audit::Verification,
};
use smms_store::Verified;

use crate::{
    Error, Headend, Queries,
    access::{require_fleet, require_operator},
    error::Result,
};

#[derive(Default)]
pub(crate) struct UpkeepState {
    /// The latest time in the store, when it was opened.
    pub(crate) seen: Timestamp,
    pub(crate) time_doubt: Option<TimeDoubt>,
    /// Orders of earlier epochs may be of a history that a restore has lost.
    pub(crate) restored: Epoch,
    pub(crate) pace: Pace,
    pub(crate) retention: Retention,
    pub(crate) keys_swept: Sequence,
    pub(crate) pass: crate::retention::Pass,
    /// Until when each of these stalled collectors leaves its points to others.
    pub(crate) benched: BTreeMap<CredentialId, Timestamp>,
}

impl UpkeepState {
    pub(crate) fn new(seen: Timestamp) -> Self {
        Self { seen, ..Self::default() }
    }
}

impl Headend {
    /// At less than the full pace, nothing is substituted or delivered.
    pub fn set_pace(&mut self, pace: Pace) {
        if std::mem::replace(&mut self.upkeep.pace, pace) != Pace::Full {
            // As after a start, the collectors get time to bring what was not read.
            self.provisions.opened = self.now;
        }
        self.with_engines(|_, engines| engines.iter_mut().for_each(|it| it.set_pace(pace)));
    }

    /// Whether no collector that is connected has an order to report.
    pub fn is_quiet(&self) -> bool {
        let engine = |point: PointId| -> &Engine { &self.engines[usize::from(point.share().0)] };
        (0..self.registry.read().points().len() as u32).map(PointId).all(|point| {
            let (session, load) = engine(point).point_load(point);
            session.is_none() || load.slots_in_use == 0
        })
    }

    /// A backup holds every site's data, so the audit log says who took one.
    pub fn begin_backup(&mut self, caller: &Caller) -> Result<()> {
        require_operator(caller)?;
        self.note_upkeep(caller, UpkeepKind::Backup, "took a backup".into());
        Ok(())
    }

    pub(crate) fn note_upkeep(&mut self, caller: &Caller, kind: UpkeepKind, what: String) {
        self.journal(caller, Change::Upkeep(Upkeep { kind, what, meters: MeterSet::new() }));
    }
}

impl Queries {
    /// For a store that no server has open. It knows no fleet, so it can only verify and back up.
    pub fn of_store(store: std::sync::Arc<dyn smms_store::Store>) -> Self {
        Self::new(store, Default::default())
    }

    /// Call [`Headend::begin_backup`] first.
    pub fn back_up(&self, caller: &Caller, out: &mut dyn std::io::Write) -> Result<()> {
        require_operator(caller)?;
        Ok(self.store.back_up(out)?)
    }

    /// Reads every file, and the audit log's chain. What it finds is then mended, if it can be.
    pub fn verify_store(
        &self,
        caller: &Caller,
        abandoned: &dyn Fn() -> bool,
    ) -> Result<(Verified, Verification)> {
        require_fleet(caller)?;
        let verified = self.store.verify(abandoned)?;
        let chain = self.verify_audit(caller, None, abandoned)?;
        if abandoned() { Err(Error::Abandoned) } else { Ok((verified, chain)) }
    }
}
