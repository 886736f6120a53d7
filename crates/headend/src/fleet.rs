//! Changes to the registry, and what the engines must do about them.

use std::collections::BTreeMap;

use smms_engine::{Before, Directive, Handover};
use smms_fleetfile::FleetFile;
use smms_model::{
    Caller, Change, CommandId, Day, Function, MeterFacts, MeterId, MeterSet, PointId, Progress,
    RegistryChange, Serial, ShareId,
    view::{ImportSummary, MeterView},
};

use crate::{
    Error, Headend,
    access::require_operator,
    entitlement,
    error::{Result, invalid},
    targets,
};

impl Headend {
    /// Applies all of a fleet file, or none of it.
    pub fn import(
        &mut self,
        caller: &Caller,
        file: FleetFile,
        dry_run: bool,
    ) -> Result<ImportSummary> {
        require_operator(caller)?;
        let now = self.instant_for_caller()?;
        let plan = {
            let registry = &self.registry.read();
            let state = |id: MeterId| self.meter_state(registry, id).clone();
            file.plan(registry, now, self.next_sequence(), &state)?
        };
        drop(file);
        if !dry_run && plan.change != RegistryChange::default() {
            let primed = self.primed(&plan.updated);
            self.change_registry(plan.change, &plan.added, &plan.updated)?;
            let (mut added, mut updated) = (plan.added, plan.updated);
            added.optimize();
            updated.optimize();
            self.journal(caller, Change::FleetImported { added, updated: updated.clone() });
            self.protect_life_support(&updated);
            self.disarm(primed);
            self.admit_strangers()?;
        }
        Ok(plan.summary)
    }

    /// Withdraws the limits of those of `meters` that have just been found to have life support.
    /// Call it after the change's journal entry.
    pub(crate) fn protect_life_support(&mut self, meters: &MeterSet) {
        self.direct_all(&Directive::FreeLifeSupport(meters.clone()));
        self.send_again();
    }

    /// From now, or from the start of `day`. Removing a meter twice changes only its day.
    pub fn remove_meter(
        &mut self,
        caller: &Caller,
        serial: Serial,
        day: Option<Day>,
    ) -> Result<MeterView> {
        let now = self.instant_for_caller()?;
        let registry = self.registry.read();
        let id = targets::meters(&registry, caller, &[serial])?[0];
        let site = registry.meter(id).facts.now().site;
        entitlement::require(&registry, caller, Function::ExchangeMeter, site)?;
        if let Some(exchange) = registry.exchange_of(id) {
            let new = registry.meter(exchange.new).serial;
            return Err(Error::NotNow(format!("Meter {serial} was exchanged for {new}.")));
        }
        let start = day.map(Day::start).into_iter().chain(registry.meter(id).removed).min();
        if start.is_some_and(|at| !registry.may_at(caller.scope, Function::ExchangeMeter, site, at))
        {
            let cause = format!("{caller} may not change the days before it had its role there.");
            return Err(Error::Denied(cause));
        }
        let (mut meter, alone) = (registry.meter(id).clone(), MeterSet::from([id.0]));
        let rosters = self.roster_change(&registry, &alone);
        drop(registry);
        if let Some(day) = day.filter(|day| *day > now.day() || *day < meter.installed) {
            let installed = meter.installed;
            return invalid(
                "day",
                format!(
                    "{day} is not between {installed}, when the meter was installed, and today."
                ),
            );
        }
        let removed = day.map(Day::start).or(meter.removed).or(Some(now));
        if std::mem::replace(&mut meter.removed, removed) != removed {
            let change = RegistryChange { meters: vec![(id, meter)], ..rosters };
            self.change_registry(change, &MeterSet::new(), &alone)?;
            self.journal(caller, Change::MeterRemoved(serial));
        }
        Ok(self.meter_view(&self.registry.read(), caller, id))
    }

    /// `updated` holds the existing meters that the change concerns.
    pub(crate) fn change_registry(
        &mut self,
        change: RegistryChange,
        added: &MeterSet,
        updated: &MeterSet,
    ) -> Result<()> {
        let mut by_share: Vec<Vec<Before>> = vec![Vec::new(); ShareId::COUNT.into()];
        let mut moves: BTreeMap<(PointId, PointId), MeterSet> = BTreeMap::new();
        let before: Vec<Before> = {
            let registry = self.registry.read();
            let meters = (updated & registry.present()).into_iter().map(MeterId);
            meters.map(|id| Before::of(&registry, id)).collect()
        };
        let moved = {
            let registry = self.registry.read();
            let known = change.meters.iter().filter(|(id, _)| registry.present().contains(id.0));
            let ends = known.map(|(id, meter)| [registry.point_of(*id), meter.facts.now().point]);
            std::collections::BTreeSet::from_iter(
                ends.filter(|[from, to]| from != to).flatten().map(PointId::share),
            )
        };
        self.gather(moved.into_iter())?;
        let has_sites = !change.sites.is_empty();
        self.apply(change);
        let mut parted = MeterSet::new();
        for before in before {
            let MeterFacts { point, site, .. } =
                *self.registry.read().meter(before.meter).facts.now();
            parted.extend((site != before.site).then_some(before.meter.0));
            if point != before.point {
                moves.entry((before.point, point)).or_default().insert(before.meter.0);
            }
            by_share[usize::from(point.share().0)].push(before);
        }
        self.release_standing(&parted);
        for ((from, to), meters) in moves {
            let handover = self.engines[usize::from(from.share().0)].release(from, meters);
            let finished = self.stored_progress(to.share(), &handover);
            let finished = finished.inspect_err(|_| self.broken = true)?;
            self.with_engines(|cx, engines| {
                engines[usize::from(to.share().0)].adopt(cx, to, handover, finished);
            });
        }
        for (share, changed) in ShareId::all().zip(by_share).filter(|it| !it.1.is_empty()) {
            self.direct(share, Directive::Review(changed));
        }
        let added = self.registry.read().by_point(added);
        for (point, meters) in added {
            self.direct(point.share(), Directive::Register(point, meters));
        }
        if has_sites || !parted.is_empty() { self.review_losses(updated) } else { Ok(()) }
    }

    /// The last that a share wrote of those of a handover's commands that it no longer holds.
    fn stored_progress(
        &self,
        share: ShareId,
        handover: &Handover,
    ) -> Result<BTreeMap<CommandId, Progress>> {
        let sealed = self.sealed.iter().flat_map(|batch| &batch.shares);
        let sealed = sealed.filter(|write| write.share == share).flat_map(|write| &write.progress);
        let mut found = BTreeMap::new();
        let engine = &self.engines[usize::from(share.0)];
        for command in handover.commands().filter(|command| engine.command(*command).is_none()) {
            let progress = match sealed.clone().find(|write| write.command == command) {
                Some(write) => write.piece.progress.clone(),
                None => self.store.progress(command, Some(share))?,
            };
            found.insert(command, progress);
        }
        Ok(found)
    }
}
