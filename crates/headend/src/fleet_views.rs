//! The registry as callers see it, with what the engines know of each meter and point.

use std::{collections::BTreeMap, sync::Arc};

use smms_engine::Engine;
use smms_model::{
    Area, Caller, Configuration, Dated, Day, DayRange, Function, GroupName, Meter, MeterId,
    MeterSet, MeterState, Nmi, PointId, PointName, Registry, Serial, Span, Stage, Timestamp,
    view::{FactChange, MeterView, Overview, Page, PageRequest, PointLoad, PointView, SiteView},
};

use crate::{Headend, entitlement, error::Result, targets};

/// A few milliseconds' worth, so that a search of a large fleet delays no command.
const METERS_SCANNED_PER_PAGE: usize = 200_000;

/// Each part that is set must match.
#[derive(Clone, Debug, Default)]
pub struct MeterFilter {
    pub group: Option<GroupName>,
    pub point: Option<PointName>,
    pub area: Option<Area>,
    pub configuration: Option<Configuration>,
    /// `None` is any but removed.
    pub stage: Option<Stage>,
    pub nmi_prefix: String,
    pub serial: Option<Serial>,
}

impl Headend {
    pub fn site(&self, caller: &Caller, nmi: Nmi) -> Result<SiteView> {
        let registry = &self.registry.read();
        let id = targets::site_with_data(registry, caller, Function::StandingData, nmi)?;
        let is_own = |site, time| registry.may_at(caller.scope, Function::StandingData, site, time);
        // A change is shown to those who had the site on both sides of it.
        let saw = |change: &FactChange| {
            let meter = change.serial.and_then(|serial| registry.find_meter(serial));
            let site = |time| meter.map_or(id, |meter| registry.meter(meter).facts.at(time).site);
            [change.time - Span::millis(1), change.time].into_iter().all(|it| is_own(site(it), it))
        };
        let history = smms_fleetfile::history(registry, id).into_iter().filter(saw).collect();
        let (facts, meters, role_ended) = if registry.may(caller.scope, Function::StandingData, id)
        {
            let here = registry.meters_at(id).map(|meter| meter.0).collect();
            let own = registry.permitted(caller.scope, Function::StandingData, &here).into_iter();
            let meters = own.map(|meter| self.meter_view(registry, caller, MeterId(meter)));
            (registry.site(id).facts.now(), meters.collect(), None)
        } else {
            let left =
                registry.tenures(caller.scope, id).last().map_or(Timestamp::MIN, |it| it.end);
            let last = left - Span::millis(1);
            let known = registry.meters_ever_at(id).filter(|meter| {
                registry.meter(*meter).facts.at(last).site == id
                    && registry.knows_meter(caller.scope, *meter)
            });
            let meters = known.map(|meter| meter_as_at(registry, meter, last));
            (registry.site(id).facts.at(last), meters.collect(), Some(left))
        };
        Ok(SiteView { nmi, facts: Arc::clone(facts), meters, history, role_ended })
    }

    pub(crate) fn meter_view(
        &self,
        registry: &Registry,
        caller: &Caller,
        id: MeterId,
    ) -> MeterView {
        let meter = registry.meter(id);
        let facts = meter.facts.now();
        let groups = meter.membership.groups.iter();
        let groups = groups.filter_map(|id| registry.group(*id).name_for(caller.scope));
        let mut state = self.meter_state(registry, id).clone();
        // Which days went missing before its time is not the caller's to know.
        let first = registry.tenures(caller.scope, facts.site).next().map(|it| it.start.day());
        if let Some(before) = first
            .and_then(|day| DayRange::new(meter.installed, day - 1))
            .filter(|_| !caller.scope.is_fleet())
        {
            state.settled.insert(before);
            let lost = std::mem::take(&mut state.lost);
            let since = DayRange::new(before.last() + 1, Day::MAX);
            lost.ranges()
                .iter()
                .filter_map(|it| it.overlap(since?))
                .for_each(|it| state.lost.insert(it));
        }
        MeterView {
            meter: meter.clone(),
            nmi: registry.site(facts.site).nmi,
            point: registry.point(facts.point).name.clone(),
            groups: groups.collect(),
            stage: meter.stage(self.now),
            state,
            today: self.now.day(),
        }
    }

    pub fn meters(
        &self,
        caller: &Caller,
        filter: &MeterFilter,
        page: PageRequest,
    ) -> Result<Page<MeterView>> {
        let registry = &self.registry.read();
        let prefix = filter.nmi_prefix.trim().to_ascii_uppercase();
        let matches = |id: MeterId| {
            let (meter, facts) = (registry.meter(id), registry.meter(id).facts.now());
            filter.area.is_none_or(|area| area == facts.area)
                && filter.configuration.is_none_or(|it| it == facts.spec.configuration())
                && filter.stage.is_none_or(|stage| stage == meter.stage(self.now))
                && registry.site(facts.site).nmi.as_str().starts_with(&prefix)
        };
        let candidates = candidates(registry, caller, filter)?;
        let mut items = Vec::new();
        let start = page.start.unwrap_or(0).try_into().unwrap_or(u32::MAX);
        for (scanned, id) in candidates.range(start..).enumerate() {
            if scanned == METERS_SCANNED_PER_PAGE
                || (items.len() == page.size && matches(MeterId(id)))
            {
                return Ok(Page { items, next: Some(id.into()) });
            }
            if matches(MeterId(id)) {
                items.push(self.meter_view(registry, caller, MeterId(id)));
            }
        }
        Ok(Page { items, next: None })
    }

    pub fn points(&self, caller: &Caller, page: PageRequest) -> Result<Page<PointView>> {
        let registry = &self.registry.read();
        if caller.scope.is_fleet() {
            let all = 0..registry.points().len() as u32;
            return Ok(page_of_ids(all, page, |id| self.point_view(registry, PointId(id))));
        }
        // How busy a point is would tell of others' work.
        let own = own_by_point(registry, caller);
        Ok(page_of_ids(own.keys().map(|point| point.0), page, |id| {
            let (id, meters) = (PointId(id), &own[&PointId(id)]);
            let unread = self.engines[usize::from(id.share().0)].unread_among(registry, id, meters);
            let whole = self.point_view(registry, id);
            let load = PointLoad { unread, slots_in_use: 0, ..whole.load };
            PointView { meters: meters.len(), load, ..whole }
        }))
    }

    fn point_view(&self, registry: &Registry, id: PointId) -> PointView {
        let (collector, load) = self.point_load(id);
        PointView {
            name: registry.point(id).name.clone(),
            meters: registry.at_point(id).len(),
            collector,
            load,
        }
    }

    pub fn overview(&self, caller: &Caller) -> Result<Overview> {
        let registry = &self.registry.read();
        let (queues, held) = self.queues(caller);
        if !caller.scope.is_fleet() {
            return Ok(Overview { queues, held, ..self.own_overview(registry, caller) });
        }
        let mut overview = Overview {
            queues,
            held,
            now: self.now,
            meters: registry.present().len(),
            points: registry.points().len() as u32,
            open_commands: self.open_commands(),
            validating: self.validated() < self.store.revisions_end()?,
            open_deliveries: self.engines.iter().map(Engine::open_deliveries).sum(),
            time_doubt: self.upkeep.time_doubt.clone(),
            suspended: self.suspended(),
            nodes: self.nodes(),
            ..Overview::default()
        };
        for point in (0..overview.points).map(PointId) {
            let (collector, load) = self.point_load(point);
            overview.served_points += u32::from(collector.is_some());
            overview.slots_in_use += load.slots_in_use;
            overview.unread += load.unread;
        }
        Ok(overview)
    }

    /// A participant's own meters, their points, and its own commands.
    fn own_overview(&self, registry: &Registry, caller: &Caller) -> Overview {
        let open = |it: &Engine| it.open_deliveries_of(|it| entitlement::is_own(caller, it));
        let open_deliveries = self.engines.iter().map(open).sum();
        let (now, time_doubt) = (self.now, self.upkeep.time_doubt.clone());
        let mut overview = Overview { now, open_deliveries, time_doubt, ..Overview::default() };
        for (point, meters) in own_by_point(registry, caller) {
            let engine = &self.engines[usize::from(point.share().0)];
            overview.meters += meters.len();
            overview.points += 1;
            overview.served_points += u32::from(self.point_load(point).0.is_some());
            overview.unread += engine.unread_among(registry, point, &meters);
        }
        overview
    }
}

fn own_by_point(registry: &Registry, caller: &Caller) -> BTreeMap<PointId, MeterSet> {
    let own = registry.permitted(caller.scope, Function::StandingData, registry.present());
    registry.by_point(&own).into_iter().collect()
}

/// A meter as the registry had it at `time`, with nothing that was learnt from the meter itself.
fn meter_as_at(registry: &Registry, id: MeterId, time: Timestamp) -> MeterView {
    let meter = registry.meter(id);
    let facts = meter.facts.at(time);
    MeterView {
        nmi: registry.site(facts.site).nmi,
        point: registry.point(facts.point).name.clone(),
        groups: Vec::new(),
        stage: meter.stage(time),
        state: MeterState::default(),
        today: meter.installed,
        meter: Meter {
            facts: Dated::new(facts.clone()),
            membership: Arc::default(),
            removed: meter.removed.filter(|removed| *removed <= time),
            ..meter.clone()
        },
    }
}

/// The meters that pass those parts of the filter that an index answers.
fn candidates(registry: &Registry, caller: &Caller, filter: &MeterFilter) -> Result<MeterSet> {
    let mut meters = MeterSet::new();
    if filter.stage == Some(Stage::Removed) {
        meters.insert_range(0..registry.meters().len() as u32);
        meters -= registry.present();
    } else {
        meters |= registry.present();
    }
    if let Some(name) = &filter.group {
        meters &= registry.members(targets::group(registry, caller, name)?);
    }
    if let Some(name) = &filter.point {
        meters &= registry.at_point(targets::point(registry, caller, name)?);
    }
    if let Some(serial) = filter.serial {
        meters &= MeterSet::from_iter(registry.find_meter(serial).map(|meter| meter.0));
    }
    Ok(registry.permitted(caller.scope, Function::StandingData, &meters))
}

/// A page of the things with these ids. Its token counts only those.
pub(crate) fn page_of_ids<T>(
    ids: impl Iterator<Item = u32>,
    page: PageRequest,
    view: impl Fn(u32) -> T,
) -> Page<T> {
    let start = page.start.unwrap_or(0);
    let mut rest = ids.skip(start.try_into().unwrap_or(usize::MAX));
    let items = rest.by_ref().take(page.size).map(view).collect();
    Page { items, next: rest.next().map(|_| start + page.size as u64) }
}
