//! What a change makes of NMIs and their meters, or why the rules do not allow it.

use std::{collections::BTreeMap, ops::Range, sync::Arc};

use smms_model::{
    Caller, Classification, Day, Function, Invalid, Meter, MeterId, MeterSet, Nmi, NmiStatus,
    Point, Registry, RegistryChange, Sequence, Site, SiteChange, SiteFacts, SiteId, SiteList,
    SiteSet, Timestamp, Weekday, settle_networks, view::SiteOutcome,
};

use crate::Error;

/// Enough to see a pattern in.
const FAULTS_SHOWN: usize = 10;

/// Each with the NMI that it is about.
pub(crate) type Faults = Vec<(Nmi, Invalid)>;

pub(crate) fn refusal(faults: Faults) -> Error {
    let shown = faults.iter().take(FAULTS_SHOWN).map(|(_, fault)| fault.cause.as_str());
    let mut text = Vec::from_iter(shown).join("\n");
    if faults.len() > FAULTS_SHOWN {
        text += &format!("\nand {} more.", faults.len() - FAULTS_SHOWN);
    }
    Error::Invalid(Invalid::new(text))
}

pub(crate) fn site_list(registry: &Registry, sites: &SiteSet) -> SiteList {
    SiteList(sites.iter().map(|id| registry.site(SiteId(id)).nmi).collect())
}

pub(crate) fn present_at(registry: &Registry, site: SiteId) -> impl Iterator<Item = MeterId> {
    registry.meters_at(site).filter(|id| registry.present().contains(id.0))
}

#[derive(Default)]
pub(crate) struct SitePlan {
    pub(crate) change: RegistryChange,
    /// The sites that change: parents and children too.
    pub(crate) sites: SiteSet,
    /// Their meters.
    pub(crate) meters: MeterSet,
    pub(crate) outcome: SiteOutcome,
}

impl SitePlan {
    /// Adds what `records` do to their parents and children.
    pub(crate) fn settle(
        mut self,
        registry: &Registry,
        mut records: Vec<(SiteId, Site)>,
        times: (Timestamp, Timestamp),
        states_tni: &dyn Fn(Nmi) -> bool,
    ) -> Result<Self, Faults> {
        settle_networks(registry, &mut records, times, states_tni)?;
        self.sites = records.iter().map(|(id, _)| id.0).collect();
        let known = self.sites.range(..registry.sites().len() as u32);
        self.meters =
            known.flat_map(|id| present_at(registry, SiteId(id))).map(|it| it.0).collect();
        self.change.sites = records;
        Ok(self)
    }
}

/// Plans one change, at any number of NMIs.
pub(crate) struct Planner<'a> {
    pub(crate) registry: &'a Registry,
    pub(crate) caller: &'a Caller,
    pub(crate) change: &'a SiteChange,
    /// When the change holds.
    pub(crate) period: Range<Timestamp>,
    /// Work before this time was counted by the facts as they stood.
    pub(crate) known_from: Timestamp,
    pub(crate) now: Timestamp,
    pub(crate) sequence: Sequence,
    /// Sites as they will be by then, where that differs from the registry.
    pub(crate) expected: BTreeMap<SiteId, Site>,
}

impl Planner<'_> {
    pub(crate) fn plan(mut self, sites: &SiteSet) -> Result<SitePlan, Faults> {
        let (mut plan, mut records, mut faults) = (SitePlan::default(), Vec::new(), Vec::new());
        let mut edited = Edited::default();
        for id in sites.iter().map(SiteId) {
            let expected = self.expected.remove(&id);
            let before = expected.as_ref().unwrap_or(self.registry.site(id));
            let mut site = before.clone();
            if !self.edit(&mut site, &mut edited) {
                continue;
            }
            match self.check(before, &site).and_then(|()| self.meters(id, &site, &mut plan)) {
                Ok(()) => self.warn(before, &site, &mut plan.outcome),
                Err(fault) => faults.push((site.nmi, fault)),
            }
            records.push((id, site));
        }
        if !faults.is_empty() {
            return Err(faults);
        }
        plan.change.meters.sort_unstable_by_key(|(id, _)| *id);
        plan.change.points.sort_unstable_by_key(|(id, _)| *id);
        plan.change.points.dedup();
        records.extend(std::mem::take(&mut self.expected));
        let states_tni = |nmi| {
            let is_named = |id: SiteId| sites.contains(id.0);
            self.change.edit.tni.is_some() && self.registry.find_site(nmi).is_some_and(is_named)
        };
        let times = (self.period.start, self.now);
        let mut plan = plan.settle(self.registry, records, times, &states_tni)?;
        self.check_protection(&plan)?;
        plan.outcome.changed = plan.sites.intersection_len(sites) as u32;
        plan.outcome.unchanged = sites.len() as u32 - plan.outcome.changed;
        Ok(plan)
    }

    /// Taking a child from its parent must not be a participant's way round life support.
    fn check_protection(&self, plan: &SitePlan) -> Result<(), Faults> {
        let unprotects = |(id, site): &&(SiteId, Site)| {
            self.registry.site(*id).facts.now().life_support && !site.facts.now().life_support
        };
        let site = plan.change.sites.iter().find(unprotects).map(|(_, site)| site.nmi);
        let Some(nmi) = site.filter(|_| !self.caller.scope.is_fleet()) else { return Ok(()) };
        let cause = format!(
            "NMI {nmi} would lose its life-support protection. Only the operator may do that."
        );
        Err(vec![(nmi, Invalid::new(cause))])
    }

    /// Returns whether anything changed.
    fn edit(&self, site: &mut Site, edited: &mut Edited) -> bool {
        let Range { start, end } = self.period;
        let known_from = self.known_from.max(start).min(end);
        let mut edit = |period, is_late: bool| {
            site.facts.edit(period, |before| {
                let make = || {
                    let mut facts = self.change.edit.applied_to(before);
                    let counted = before.counted_roles();
                    if is_late {
                        facts.recorded_roles = (counted != facts.roles).then_some(counted);
                    }
                    (Arc::clone(before), Arc::new(facts))
                };
                Arc::clone(&edited.entry((Arc::as_ptr(before), is_late)).or_insert_with(make).1)
            })
        };
        edit(start..known_from, true) | edit(known_from..end, false)
    }

    fn check(&self, before: &Site, after: &Site) -> Result<(), Invalid> {
        let (was, edit) = (before.facts.now(), &self.change.edit);
        // Who had its data while it lived can still be put right.
        if edit.is_of_roles_only() && !before.facts.at(self.period.start).is_extinct() {
            return Ok(());
        }
        // A change that only moves the day of an earlier one leaves the present facts alone.
        let first = before.facts.at(self.period.start);
        let is_of_the_past = was == after.facts.now();
        let (was, is) = if is_of_the_past {
            (first, &edit.applied_to(first))
        } else {
            (was, &**after.facts.now())
        };
        is.check(after.nmi, Some(was), self.change.correction)
    }

    /// Takes out the meters of a site that goes extinct.
    fn meters(&self, site_id: SiteId, site: &Site, plan: &mut SitePlan) -> Result<(), Invalid> {
        let (registry, facts, nmi) = (self.registry, site.facts.now(), site.nmi);
        for id in present_at(registry, site_id) {
            let (meter, point) = (registry.meter(id), registry.point_of(id));
            if !facts.is_extinct() {
                return facts.check_meter(nmi);
            }
            if !registry.may(self.caller.scope, Function::ExchangeMeter, site_id) {
                let cause = format!("NMI {nmi} still has a meter, which its MP or MC must remove.");
                return Err(Invalid::new(cause));
            }
            if !self.change.remove_meters {
                return Err(Invalid::new(format!(
                    "NMI {nmi} still has meter {}. Import it at its new NMI first, or remove it \
                     for good with --remove-meters.",
                    meter.serial
                )));
            }
            let removed = Some(self.period.start.max(meter.installed.start()).min(self.now));
            plan.change.meters.push((id, Meter { removed, ..meter.clone() }));
            let record = Point { roster_version: self.sequence, ..registry.point(point).clone() };
            plan.change.points.push((point, record));
            plan.outcome.removed_meters += 1;
        }
        Ok(())
    }

    fn warn(&self, before: &Site, after: &Site, outcome: &mut SiteOutcome) {
        let (nmi, was, is) = (after.nmi, before.facts.now(), after.facts.now());
        is.warnings(nmi, Some(was)).for_each(|warning| outcome.warn(warning));
        let later = before.facts.changes().filter(|it| it.0 > self.period.start);
        for (time, from, to) in later.take_while(|it| it.0 < self.period.end) {
            for (role, holder) in &self.change.edit.roles {
                let lost = to.roles.holder(*role);
                let lost = lost.filter(|_| lost != from.roles.holder(*role) && lost != *holder);
                if let Some(lost) = lost {
                    outcome.warn(format!(
                        "{lost} became the {role} of NMI {nmi} on {}, and this replaces that. \
                         To keep it, end this change the day before, with --until.",
                        time.day()
                    ));
                }
            }
        }
        let stand_alone = |facts: &SiteFacts| facts.tni.map(|tni| tni.is_stand_alone());
        if stand_alone(was).zip(stand_alone(is)).is_some_and(|(was, is)| was != is)
            && self.known_from == self.now
            && !self.change.correction
            && weekdays(self.now.day(), self.period.start.day()) < MIGRATION_NOTICE_DAYS
        {
            outcome.warn(format!(
                "NMI {nmi} moves between the grid and a stand-alone power system. The market \
                 asks for {MIGRATION_NOTICE_DAYS} business days' notice of that (NMI Procedure \
                 12 and 13)."
            ));
        }
    }
}

/// A stand-alone power system's generator is not active before its first customer has come, or
/// after its last has gone (12 a iii and 13 a vi of the NMI Procedure).
pub(crate) fn warn_of_idle_generators(registry: &Registry, caller: &Caller, plan: &mut SitePlan) {
    let records = &plan.change.sites;
    let both = records.iter().flat_map(|(id, site)| [registry.site(*id), site]);
    let systems = both.filter_map(|site| site.facts.now().tni).filter(|tni| tni.is_stand_alone());
    let mut systems = BTreeMap::from_iter(systems.map(|tni| (tni, (None, false))));
    if systems.is_empty() {
        return;
    }
    for (id, site) in (0..).map(SiteId).zip(registry.sites()) {
        let changed = records.binary_search_by_key(&id, |it| it.0);
        let facts = changed.map_or(site, |at| &records[at].1).facts.now();
        let Some((generator, supplies)) = facts.tni.and_then(|tni| systems.get_mut(&tni)) else {
            continue;
        };
        let generates =
            |it: Classification| it.may_have_own_tni() || it == Classification::NonRegistered;
        if !facts.classification.is_some_and(generates) {
            *supplies |= !facts.is_extinct();
        } else if facts.status == NmiStatus::Active && registry.knows_site(caller.scope, id) {
            *generator = Some(site.nmi);
        }
    }
    for (tni, (generator, supplies)) in systems {
        if let Some(nmi) = generator.filter(|_| !supplies) {
            plan.outcome.warn(format!(
                "Stand-alone power system {tni} has no customer, but its generator, NMI {nmi}, is \
                 active. Make it de-energised or extinct."
            ));
        }
    }
}

/// 12 a iv and 13 a iii of the NMI Procedure. Public holidays are not known here.
const MIGRATION_NOTICE_DAYS: usize = 5;

/// What each set of facts becomes, in the past or not, so that sites go on sharing theirs. It
/// holds the facts before too, so that their address is not used again.
type Edited = BTreeMap<(*const SiteFacts, bool), (Arc<SiteFacts>, Arc<SiteFacts>)>;

/// From one day until the start of another.
fn weekdays(from: Day, until: Day) -> usize {
    let days = (from.number()..until.number()).map(Day::from_number);
    days.filter(|day| day.weekday() < Weekday::Saturday).count()
}
