//! What each row makes of its meter: the defaults for a new one, the changes to a known one.

use std::sync::Arc;

use rustc_hash::FxHashMap;
use smms_model::{
    Area, Configuration, Dated, GroupId, IntervalLength, Invalid, Membership, Meter, MeterFacts,
    MeterId, MeterSet, MeterState, Registry, Sequence, SiteId, Spec, Switch, Switches, Timestamp,
};

use crate::{
    FleetFile, Plan, Problem, clashes, column::Column, file::Row, names::Names, problem::Problems,
    sharing::Shared,
};

/// The channel of a meter whose row names none.
const DEFAULT_SUFFIX: &str = "E1";

/// The meters that the registry has at a site, which may be a new one.
pub(crate) fn registered_at(registry: &Registry, site: SiteId) -> impl Iterator<Item = MeterId> {
    let known = (site.0 as usize) < registry.sites().len();
    known.then(|| registry.meters_at(site)).into_iter().flatten()
}

/// Plans the meters, a row at a time.
pub(crate) struct Planner<'a> {
    file: &'a FleetFile,
    registry: &'a Registry,
    now: Timestamp,
    state_of: &'a dyn Fn(MeterId) -> MeterState,
    pub(crate) names: Names<'a>,
    specs: Shared<Spec>,
    /// By the row's cells and the spec before, which the registry keeps at one address.
    known_specs: FxHashMap<(u32, Option<*const Spec>), Arc<Spec>>,
    memberships: Shared<Membership>,
    /// A new meter's membership, by the row's cell.
    new_memberships: Vec<Option<Arc<Membership>>>,
    /// The registered meters that the file has a row for.
    pub(crate) listed: MeterSet,
    pub(crate) warnings: Problems,
    pub(crate) plan: Plan,
}

impl<'a> Planner<'a> {
    pub(crate) fn new(
        file: &'a FleetFile,
        registry: &'a Registry,
        now: Timestamp,
        sequence: Sequence,
        state_of: &'a dyn Fn(MeterId) -> MeterState,
        warnings: Problems,
    ) -> Self {
        Self {
            file,
            registry,
            now,
            state_of,
            names: Names::new(file, registry, sequence),
            specs: Shared::default(),
            known_specs: FxHashMap::default(),
            memberships: Shared::default(),
            new_memberships: vec![None; file.groups.len()],
            listed: MeterSet::new(),
            warnings,
            plan: Plan::default(),
        }
    }

    /// Returns the spec that the row's meter ends up with.
    pub(crate) fn row(
        &mut self,
        row: &Row,
        (site, site_changes): (SiteId, bool),
    ) -> Result<Arc<Spec>, Problem> {
        let id = self.registry.find_meter(row.serial);
        let before = id.map(|id| self.registry.meter(id));
        if let Some(removed) = before.and_then(|meter| meter.removed) {
            let cause = format!(
                "Meter {} was removed on {}, and its serial cannot be used again. Delete the row.",
                row.serial,
                removed.day()
            );
            return Err(Problem::at(row.line, Column::Serial, cause));
        }
        let before = before.map(|meter| meter.facts.now());
        let spec = self.spec(row, before.map(|facts| &*facts.spec))?;
        self.check_suffixes(row, &spec)?;
        let facts = MeterFacts {
            site,
            point: self.names.point(row, before.map(|facts| facts.point))?,
            area: row.area.or(before.map(|facts| facts.area)).unwrap_or(Area::Urban),
            spec: Arc::clone(&spec),
        };
        match id {
            Some(id) => self.update(row, id, facts, site_changes)?,
            None => self.add(row, facts)?,
        }
        Ok(spec)
    }

    /// The Northern Territory has rules of its own.
    fn check_suffixes(&mut self, row: &Row, spec: &Spec) -> Result<(), Problem> {
        for suffix in spec.suffixes().iter().filter(|_| row.nmi.is_northern_territory()) {
            let at = |cause: String| Problem::at(row.line, Column::Suffixes, cause);
            suffix.check_at(row.nmi).map_err(|error| at(error.to_string()))?;
            if let Some(doubt) = suffix.warning_at(row.nmi) {
                self.warnings.push(at(doubt));
            }
        }
        Ok(())
    }

    fn add(&mut self, row: &Row, facts: MeterFacts) -> Result<(), Problem> {
        let neighbours = registered_at(self.registry, facts.site);
        clashes::lost_zeros(row, neighbours.map(|id| self.registry.meter(id)))?;
        let membership = match &mut self.new_memberships[row.groups as usize] {
            Some(membership) => membership,
            unknown => {
                let groups = self.names.groups(row)?.to_vec();
                unknown.insert(self.memberships.share(Membership { groups, ..Default::default() }))
            }
        };
        self.names.change_roster(facts.point);
        let meter = Meter {
            serial: row.serial,
            facts: Dated::new(facts),
            membership: Arc::clone(membership),
            installed: self.file.installed(row).unwrap_or(self.now.day()),
            registered: self.now,
            removed: None,
        };
        let id = MeterId(self.registry.meters().len() as u32 + self.plan.summary.added);
        self.plan.change.meters.push((id, meter));
        self.plan.added.insert(id.0);
        self.plan.summary.added += 1;
        Ok(())
    }

    fn update(
        &mut self,
        row: &Row,
        id: MeterId,
        facts: MeterFacts,
        site_changes: bool,
    ) -> Result<(), Problem> {
        self.listed.insert(id.0);
        let before = self.registry.meter(id);
        let held = before.facts.now();
        let installed = self.file.installed(row).unwrap_or(before.installed);
        let shared = self.names.groups(row)?;
        let mut regrouped = None;
        // The file speaks for the shared groups only.
        let is_owned = |id: &GroupId| self.registry.group(*id).owner.is_some();
        let held_groups = || before.membership.groups.iter().copied();
        if self.file.layout.has(Column::Groups)
            && !held_groups().filter(|id| !is_owned(id)).eq(shared.iter().copied())
        {
            let groups =
                Vec::from_iter(held_groups().filter(is_owned).chain(shared.iter().copied()));
            if groups.len() > Membership::MAX_GROUPS {
                let most = Membership::MAX_GROUPS;
                let cause =
                    format!("With participants' own, the meter would be in over {most} groups.");
                return Err(Problem::at(row.line, Column::Groups, cause));
            }
            regrouped = before.membership.changed_to(groups, (self.state_of)(id).groups_confirmed);
        }
        if facts.site != held.site {
            let from = self.registry.site(held.site).nmi;
            let cause = format!("Meter {} moves from NMI {from} to NMI {}.", row.serial, row.nmi);
            self.warnings.push(Problem::on(row.line, cause));
        }
        if facts.point != held.point || facts.spec != held.spec || installed != before.installed {
            self.names.change_roster(held.point);
            self.names.change_roster(facts.point);
        }
        let changes = facts != *held || installed != before.installed || regrouped.is_some();
        if changes {
            let mut meter = Meter { installed, ..before.clone() };
            if facts.spec.multiplier() != held.spec.multiplier() {
                self.change_ratio(row, id, &mut meter, &facts.spec);
            }
            meter.facts.set(self.now, facts);
            if let Some(membership) = regrouped {
                meter.membership = self.memberships.share(membership);
            }
            self.plan.change.meters.push((id, meter));
        }
        if changes || site_changes {
            self.plan.updated.insert(id.0);
            self.plan.summary.updated += 1;
        }
        Ok(())
    }

    /// Before a meter has given a day, a new ratio can only be a correction.
    fn change_ratio(&mut self, row: &Row, id: MeterId, meter: &mut Meter, spec: &Arc<Spec>) {
        if (self.state_of)(id).last_day_read().is_none() {
            return meter.facts.values_mut().for_each(|facts| facts.spec = Arc::clone(spec));
        }
        let cause = format!(
            "The new CT ratio of meter {} applies from today. Its earlier days keep the old one.",
            row.serial
        );
        self.warnings.push(Problem::on(row.line, cause));
    }

    fn spec(&mut self, row: &Row, before: Option<&Spec>) -> Result<Arc<Spec>, Problem> {
        let key = (row.spec, before.map(std::ptr::from_ref));
        if let Some(spec) = self.known_specs.get(&key) {
            return Ok(Arc::clone(spec));
        }
        let spec = updated_spec(self.file, row, before, self.registry)
            .map_err(|invalid| Problem::in_field(row.line, invalid))?;
        let spec = self.specs.share(spec);
        self.known_specs.insert(key, Arc::clone(&spec));
        Ok(spec)
    }
}

fn updated_spec(
    file: &FleetFile,
    row: &Row,
    before: Option<&Spec>,
    registry: &Registry,
) -> Result<Spec, Invalid> {
    let cells = &file.specs[row.spec as usize];
    let configuration = cells.configuration.or(before.map(Spec::configuration));
    let configuration = configuration.unwrap_or(Configuration::SinglePhase);
    let switches = match before {
        _ if file.layout.has(Column::Switches) => cells.switches,
        Some(before) => before.switches(),
        None if configuration.is_ct() => Switches::default(),
        None => Switches::from_iter([Switch::Contactor]),
    };
    let interval = cells.interval.or(before.map(Spec::interval)).unwrap_or(IntervalLength::Thirty);
    // No meter is without channels, so this is the one list that a blank cell does not clear.
    let suffixes = match cells.suffixes.as_deref().or(before.map(Spec::suffixes)) {
        Some(suffixes) => suffixes.to_vec(),
        None => Vec::from_iter(DEFAULT_SUFFIX.parse()),
    };
    let given = file.layout.has(Column::CtRatio);
    let ct_ratio = if given { cells.ct_ratio } else { before.and_then(Spec::ct_ratio) };
    let model = cells.model.as_ref().map(|name| registry.model(name)).transpose()?;
    let model = model.unwrap_or(before.and_then(Spec::model)).cloned();
    Ok(Spec::new(configuration, switches, interval, suffixes, ct_ratio)?.of_model(model))
}
