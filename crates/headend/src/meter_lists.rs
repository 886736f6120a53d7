//! Lists of what the engines know of meters: settings, outages and alarms.

use std::{collections::BTreeMap, sync::Arc};

use smms_engine::Context;
use smms_model::{
    Caller, CommandId, Function, GroupId, GroupName, MeterId, MeterSet, Nmi, OutageKind, PointId,
    PointName, Profile, Registry, Role, Serial,
    view::{
        AlarmView, OutageCount, OutageTotals, OutageView, Outages, Page, PageRequest, Place,
        SettingsView,
    },
};

use crate::{Headend, entitlement, error::Result, headend::share_of, targets};

/// Each meter can have 150 settings.
const MAX_SETTINGS_PAGE: usize = 100;
/// A few milliseconds' worth, so that a search of a large fleet delays no command.
const METERS_SCANNED_PER_PAGE: usize = 100_000;
const MAX_COUNTS: usize = 1000;

/// Each part that is set must match.
#[derive(Clone, Debug, Default)]
pub struct Selection {
    pub nmi: Option<Nmi>,
    pub serial: Option<Serial>,
    pub group: Option<GroupName>,
    pub point: Option<PointName>,
}

/// Each part that is set must match.
#[derive(Clone, Copy, Debug, Default)]
pub struct OutageFilter {
    pub kind: Option<OutageKind>,
    pub life_support: bool,
}

impl Selection {
    /// Those of `meters` that match, and at which the caller may use the function now.
    pub(crate) fn among(
        &self,
        registry: &Registry,
        caller: &Caller,
        function: Function,
        mut meters: MeterSet,
    ) -> Result<MeterSet> {
        // Nobody can give AEMO what it lacks, and an empty list would read as "all is well".
        if caller.role() == Some(Role::Aemo) {
            entitlement::require_role(caller, function)?;
        }
        if let Some(nmi) = self.nmi {
            let here = registry.meters_at(targets::site_for(registry, caller, function, nmi)?);
            meters &= MeterSet::from_iter(here.map(|meter| meter.0));
        }
        if let Some(serial) = self.serial {
            let meter = targets::meters(registry, caller, &[serial])?[0];
            let alone = registry.permitted(caller.scope, function, &MeterSet::from([meter.0]));
            if alone.is_empty() {
                return Err(targets::refusal_at(registry, caller, function, meter));
            }
            meters &= alone;
        }
        if let Some(name) = &self.group {
            meters &= registry.members(targets::group(registry, caller, name)?);
        }
        if let Some(name) = &self.point {
            meters &= registry.at_point(targets::point(registry, caller, name)?);
        }
        Ok(registry.permitted(caller.scope, function, &meters))
    }
}

pub(crate) fn place(registry: &Registry, id: MeterId) -> Place {
    let (meter, facts) = (registry.meter(id), registry.meter(id).facts.now());
    let site = registry.site(facts.site);
    Place {
        serial: meter.serial,
        nmi: site.nmi,
        point: registry.point(facts.point).name.clone(),
        life_support: site.facts.now().life_support,
    }
}

/// A page of the meters that `view` has something to say of.
fn page_of<I: IntoIterator>(
    meters: &MeterSet,
    page: PageRequest,
    mut view: impl FnMut(MeterId) -> I,
) -> Page<I::Item> {
    let (mut items, start) = (Vec::new(), page.start.unwrap_or(0).try_into().unwrap_or(u32::MAX));
    for (scanned, id) in meters.range(start..).enumerate() {
        if items.len() >= page.size || scanned == METERS_SCANNED_PER_PAGE {
            return Page { items, next: Some(id.into()) };
        }
        items.extend(view(MeterId(id)));
    }
    Page { items, next: None }
}

impl Headend {
    pub fn settings(
        &self,
        caller: &Caller,
        selection: &Selection,
        differing: bool,
        page: PageRequest,
    ) -> Result<Page<SettingsView>> {
        let registry = &self.registry.read();
        let meters =
            selection.among(registry, caller, Function::Settings, registry.present().clone())?;
        let mut differs: BTreeMap<*const Profile, bool> = BTreeMap::new();
        let page = PageRequest { size: page.size.min(MAX_SETTINGS_PAGE), ..page };
        Ok(page_of(&meters, page, |id| {
            let profile = self.engines[share_of(registry, id)].profile(id);
            let judge = || !profile.differences(self.now).is_empty();
            (!differing || *differs.entry(Arc::as_ptr(profile)).or_insert_with(judge)).then(|| {
                let spec = Arc::clone(&registry.meter(id).facts.now().spec);
                let profile = Arc::clone(profile);
                SettingsView { place: place(registry, id), spec, profile, now: self.now, differing }
            })
        }))
    }

    /// For each meter at the NMI, the commands that hold its latest HAN findings.
    pub fn findings(&self, caller: &Caller, nmi: Nmi) -> Result<Vec<(CommandId, MeterId)>> {
        let registry = &self.registry.read();
        let site = targets::site_for(registry, caller, Function::HanFindings, nmi)?;
        let of = |meter: MeterId| {
            self.meter_state(registry, meter).notes().findings.iter().map(move |it| (it.1, meter))
        };
        Ok(registry.meters_at(site).flat_map(of).collect())
    }

    pub fn outages(
        &self,
        caller: &Caller,
        selection: &Selection,
        filter: OutageFilter,
        page: PageRequest,
    ) -> Result<Outages> {
        let registry = &self.registry.read();
        let all = self.engines.iter().fold(MeterSet::new(), |all, it| all | it.outages());
        let meters =
            selection.among(registry, caller, Function::Outages, all & registry.present())?;
        let has_life_support = |id: MeterId| {
            registry.site(registry.meter(id).facts.now().site).facts.now().life_support
        };
        let kind_of = |id: MeterId| {
            self.meter_state(registry, id).outage().filter(|it| {
                filter.kind.is_none_or(|kind| kind == *it)
                    && (!filter.life_support || has_life_support(id))
            })
        };
        let is_first = page.start.is_none();
        let (mut by_kind, mut life_support) = (<[MeterSet; 3]>::default(), OutageTotals::default());
        for id in meters.iter().take_while(|_| is_first).map(MeterId) {
            let Some(kind) = kind_of(id) else { continue };
            by_kind[kind as usize].insert(id.0);
            life_support.0[kind as usize] += u64::from(has_life_support(id));
        }
        let points = registry.points().iter().zip(0..);
        let points = points.map(|(it, id)| (it.name.to_string(), registry.at_point(PointId(id))));
        let groups = registry.groups().iter().zip(0..).filter_map(|(it, id)| {
            Some((it.name_for(caller.scope)?.to_string(), registry.members(GroupId(id))))
        });
        let own = registry.permitted(caller.scope, Function::Outages, registry.present());
        let page = page_of(&meters, page, |id| {
            let (state, kind) = (self.meter_state(registry, id), kind_of(id)?);
            let since = state.notes().off_since.or(state.contact.map(|contact| contact.time));
            Some(OutageView { place: place(registry, id), kind, since })
        });
        Ok(Outages {
            page,
            points: counts(points, &own, &by_kind),
            groups: counts(groups, &own, &by_kind),
            totals: is_first.then(|| OutageTotals(by_kind.each_ref().map(MeterSet::len))),
            life_support: is_first.then_some(life_support),
        })
    }

    /// The meters that may be still off or limited.
    pub fn alarms(
        &self,
        caller: &Caller,
        selection: &Selection,
        page: PageRequest,
    ) -> Result<Page<AlarmView>> {
        let registry = &self.registry.read();
        let cx = Context { now: self.now, registry };
        let all = self.engines.iter().fold(MeterSet::new(), |all, it| all | it.alarmed(cx));
        Ok(page_of(&selection.among(registry, caller, Function::Outages, all)?, page, |id| {
            let alarms = self.engines[share_of(registry, id)].alarms(cx, id).into_iter();
            alarms.map(move |(owed, stage)| AlarmView {
                place: place(registry, id),
                command: owed.command,
                instruction: owed.instruction,
                due: owed.due,
                stage,
            })
        }))
    }
}

/// The sets that have an outage, those with the most first. Only `own` meters count.
fn counts<'a>(
    sets: impl Iterator<Item = (String, &'a MeterSet)>,
    own: &MeterSet,
    by_kind: &[MeterSet; 3],
) -> Vec<OutageCount> {
    let count = |(name, meters): (String, &MeterSet)| {
        let counts = by_kind.each_ref().map(|kind| kind.intersection_len(meters));
        (counts != [0; 3]).then(|| OutageCount {
            name,
            meters: meters.intersection_len(own),
            counts,
        })
    };
    let mut counts: Vec<OutageCount> = sets.filter_map(count).collect();
    counts.sort_by_key(|it| std::cmp::Reverse(it.counts.iter().sum::<u64>()));
    counts.truncate(MAX_COUNTS);
    counts
}
