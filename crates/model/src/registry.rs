//! The fleet in memory: its records, and the indexes derived from them. What may
//! change, and how, is the head-end's decision.

use std::{
    collections::{BTreeMap, BTreeSet},
    hash::{BuildHasher, Hash},
    sync::Arc,
};

use hashbrown::HashTable;
use rustc_hash::{FxBuildHasher, FxHashMap, FxHashSet};
use serde::{Deserialize, Serialize};

use crate::{
    Day, DayRange, Exchange, GroupId, GroupName, Invalid, Membership, Meter, MeterId, MeterModel,
    MeterSet, Model, ModelName, Nmi, Participant, PointId, PointName, Sequence, Serial, Site,
    SiteFacts, SiteId, Spec, Switch, Timestamp,
    rights::{Holders, Rights},
};

/// A smaller change is not worth a walk over every set.
const COMPACT_AFTER_METERS: usize = 1000;

/// A collection point.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Point {
    pub name: PointName,
    /// The journal entry that last changed which meters it has, or what they are.
    pub roster_version: Sequence,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Group {
    /// A participant's starts with its id and a slash, so that each has names of its own.
    pub name: GroupName,
    /// `None` for one that is shared: the fleet file's, or the operator's.
    pub owner: Option<Participant>,
}

/// Records to put. In each list, new ids come in order and leave no gap.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct RegistryChange {
    pub points: Vec<(PointId, Point)>,
    pub groups: Vec<(GroupId, Group)>,
    pub sites: Vec<(SiteId, Site)>,
    pub meters: Vec<(MeterId, Meter)>,
    /// By the old meter.
    pub exchanges: Vec<(MeterId, Exchange)>,
}

/// Every NMI, meter, point and group. Looking one up by an id that the registry
/// did not give panics.
#[derive(Debug, Default)]
pub struct Registry {
    points: Vec<Point>,
    groups: Vec<Group>,
    sites: Vec<Site>,
    meters: Vec<Meter>,

    point_ids: BTreeMap<String, PointId>,
    group_ids: BTreeMap<String, GroupId>,
    site_ids: HashTable<SiteId>,
    meter_ids: HashTable<MeterId>,
    /// Nearly every site has had one meter only, so only further ones take a map entry.
    first_meter: Vec<Option<MeterId>>,
    further_meters: BTreeSet<(SiteId, MeterId)>,
    first_installation: Option<Day>,
    /// By their parent, extinct ones too.
    children: BTreeMap<Nmi, BTreeSet<SiteId>>,
    /// By the old meter.
    exchanges: BTreeMap<MeterId, Exchange>,
    /// The old meter, by the new.
    replaced: BTreeMap<MeterId, MeterId>,
    /// Old meters that are still asked for their last days.
    retiring: MeterSet,

    // Removed meters are in none of these sets.
    present: MeterSet,
    at_point: Vec<MeterSet>,
    members: Vec<MeterSet>,
    former_members: Vec<MeterSet>,
    with_switch: [MeterSet; Switch::ALL.len()],
    without_supply_contactor: MeterSet,
    /// Those whose values differ from their sites'.
    behind_ct: MeterSet,
    /// By the number that `specs` gives.
    with_spec: Vec<MeterSet>,
    /// Those at a life-support site, and those registered ahead of their installation.
    unusual: MeterSet,
    pub(crate) holders: Holders,
    pub(crate) rights: Rights,
    pub models: BTreeMap<ModelName, Arc<MeterModel>>,

    specs: FxHashMap<Arc<Spec>, usize>,
    memberships: FxHashSet<Arc<Membership>>,
    site_facts: FxHashSet<Arc<SiteFacts>>,
}

impl Registry {
    pub fn apply(&mut self, change: &RegistryChange) {
        for (id, point) in &change.points {
            self.point_ids.insert(point.name.as_str().to_ascii_lowercase(), *id);
            put(&mut self.points, id.0, point.clone());
        }
        self.at_point.resize_with(self.points.len(), MeterSet::new);
        for (id, group) in &change.groups {
            self.group_ids.insert(group.name.as_str().to_ascii_lowercase(), *id);
            put(&mut self.groups, id.0, group.clone());
        }
        self.members.resize_with(self.groups.len(), MeterSet::new);
        self.former_members.resize_with(self.groups.len(), MeterSet::new);
        self.make_room(change);
        let known_sites = self.sites.len();
        for (id, site) in &change.sites {
            self.put_site(*id, site.clone());
        }
        let known = self.meters.len();
        for (id, meter) in &change.meters {
            self.put_meter(*id, meter.clone());
        }
        self.name_from(known_sites, known);
        for &(old, exchange) in &change.exchanges {
            self.exchanges.insert(old, exchange);
            self.replaced.insert(exchange.new, old);
            self.retiring.remove(old.0);
            self.retiring.extend(exchange.asking.then_some(old.0));
        }
        if change.meters.len() >= COMPACT_AFTER_METERS {
            self.compact();
        }
    }

    /// Growing step by step would move and hash a large import's records many times over.
    fn make_room(&mut self, change: &RegistryChange) {
        let beyond =
            |last: Option<u32>, count| last.map_or(0, |it| (it as usize + 1).saturating_sub(count));
        let sites = beyond(change.sites.last().map(|it| it.0.0), self.sites.len());
        self.sites.reserve(sites);
        self.first_meter.reserve(sites);
        let meters = beyond(change.meters.last().map(|it| it.0.0), self.meters.len());
        self.meters.reserve(meters);
    }

    /// Lets the sites and meters past these counts be found by name. Nearly every entry misses
    /// the cache, and in loops this short the misses overlap.
    fn name_from(&mut self, sites: usize, meters: usize) {
        let of_site = |id: &SiteId| hash(self.sites[id.0 as usize].nmi);
        self.site_ids.reserve(self.sites.len() - sites, of_site);
        for id in (sites..self.sites.len()).map(|id| SiteId(id as u32)) {
            self.site_ids.insert_unique(of_site(&id), id, of_site);
        }
        let of_meter = |id: &MeterId| hash(self.meters[id.0 as usize].serial);
        self.meter_ids.reserve(self.meters.len() - meters, of_meter);
        for id in (meters..self.meters.len()).map(|id| MeterId(id as u32)) {
            self.meter_ids.insert_unique(of_meter(&id), id, of_meter);
        }
    }

    /// Stores runs of meters as runs. A point's meters are mostly consecutive, and runs
    /// make the set operations of a group command short.
    pub fn compact(&mut self) {
        let lists = [&mut self.at_point, &mut self.members, &mut self.with_spec];
        let sets = lists.into_iter().flatten().chain(&mut self.with_switch);
        let sets = sets.chain(self.holders.sets());
        for set in sets.chain([&mut self.present]) {
            set.optimize();
        }
    }

    fn put_site(&mut self, id: SiteId, mut site: Site) {
        site.facts.values_mut().for_each(|facts| share(&mut self.site_facts, facts));
        let former = self.sites.get(id.0 as usize).and_then(|site| site.facts.now().parent);
        if let Some(siblings) = former.and_then(|parent| self.children.get_mut(&parent)) {
            siblings.remove(&id);
        }
        if let Some(parent) = site.facts.now().parent {
            self.children.entry(parent).or_default().insert(id);
        }
        let here = ((id.0 as usize) < self.sites.len()).then(|| self.meters_at(id));
        let here =
            Vec::from_iter(here.into_iter().flatten().filter(|it| self.present.contains(it.0)));
        here.iter().for_each(|meter| self.index(*meter, MeterSet::remove));
        if put(&mut self.sites, id.0, site) {
            self.first_meter.push(None);
        }
        here.iter().for_each(|meter| self.index(*meter, MeterSet::insert));
    }

    fn put_meter(&mut self, id: MeterId, mut meter: Meter) {
        self.first_installation = Some(self.first_installation().min(meter.installed));
        share(&mut self.memberships, &mut meter.membership);
        for facts in meter.facts.values_mut() {
            if let Some((copy, _)) = self.specs.get_key_value(&facts.spec) {
                facts.spec = Arc::clone(copy);
            } else {
                self.specs.insert(Arc::clone(&facts.spec), self.with_spec.len());
                self.with_spec.push(MeterSet::new());
            }
            let first = self.first_meter[facts.site.0 as usize].get_or_insert(id);
            if *first != id {
                self.further_meters.insert((facts.site, id));
            }
        }
        if self.present.contains(id.0) {
            self.index(id, MeterSet::remove);
        }
        let present = meter.removed.is_none();
        put(&mut self.meters, id.0, meter);
        if present {
            self.index(id, MeterSet::insert);
        }
    }

    /// Calls `edit` on each set that the meter belongs in.
    fn index(&mut self, id: MeterId, edit: fn(&mut MeterSet, u32) -> bool) {
        let meter = &self.meters[id.0 as usize];
        let facts = meter.facts.now();
        edit(&mut self.present, id.0);
        edit(&mut self.at_point[facts.point.0 as usize], id.0);
        edit(&mut self.with_spec[self.specs[&facts.spec]], id.0);
        let life_support = self.sites[facts.site.0 as usize].facts.now().life_support;
        if life_support || meter.installed > meter.registered.day() {
            edit(&mut self.unusual, id.0);
        }
        let at_site = &self.sites[facts.site.0 as usize].facts;
        let has_past = meter.facts.changes().next().is_some() || at_site.changes().next().is_some();
        self.holders.index((id, has_past), &at_site.now().roles, edit);
        if !facts.spec.configuration().has_supply_contactor() {
            edit(&mut self.without_supply_contactor, id.0);
        }
        if facts.spec.multiplier() != 1 {
            edit(&mut self.behind_ct, id.0);
        }
        for switch in facts.spec.switches().iter() {
            edit(&mut self.with_switch[switch as usize], id.0);
        }
        for group in &meter.membership.groups {
            edit(&mut self.members[group.0 as usize], id.0);
        }
        for group in &meter.membership.former {
            edit(&mut self.former_members[group.0 as usize], id.0);
        }
    }

    /// By id.
    pub fn points(&self) -> &[Point] {
        &self.points
    }

    /// By id.
    pub fn groups(&self) -> &[Group] {
        &self.groups
    }

    /// By id.
    pub fn sites(&self) -> &[Site] {
        &self.sites
    }

    /// By id, removed ones included.
    pub fn meters(&self) -> &[Meter] {
        &self.meters
    }

    pub fn point(&self, id: PointId) -> &Point {
        &self.points[id.0 as usize]
    }

    pub fn group(&self, id: GroupId) -> &Group {
        &self.groups[id.0 as usize]
    }

    pub fn site(&self, id: SiteId) -> &Site {
        &self.sites[id.0 as usize]
    }

    pub fn meter(&self, id: MeterId) -> &Meter {
        &self.meters[id.0 as usize]
    }

    /// Where the meter is now.
    pub fn point_of(&self, id: MeterId) -> PointId {
        self.meter(id).facts.now().point
    }

    /// Where the meter was at `time`.
    pub fn site_of(&self, id: MeterId, time: Timestamp) -> &Site {
        self.site(self.meter(id).facts.at(time).site)
    }

    pub fn find_point(&self, name: &PointName) -> Option<PointId> {
        self.point_ids.get(&name.as_str().to_ascii_lowercase()).copied()
    }

    pub fn find_group(&self, name: &GroupName) -> Option<GroupId> {
        self.group_ids.get(&name.as_str().to_ascii_lowercase()).copied()
    }

    /// `None` for the name that stands for no model.
    pub fn model(&self, name: &ModelName) -> Result<Option<&Model>, Invalid> {
        match self.models.get(name) {
            None if name.as_str() != MeterModel::SIMULATED => Err(Invalid::new(format!(
                "There is no model {name}. Add it with `smms model add`."
            ))
            .within("model")),
            known => Ok(known.map(|it| &it.model)),
        }
    }

    /// Those that are on a roster, and of this model.
    pub fn of_model(&self, name: &ModelName) -> MeterSet {
        let is_it = |spec: &Spec| spec.model().is_some_and(|it| it.name == *name);
        let retiring =
            self.retiring.iter().filter(|id| is_it(&self.meter(MeterId(*id)).facts.now().spec));
        self.by_spec()
            .filter(|it| is_it(it.0))
            .fold(retiring.collect(), |all: MeterSet, it| all | it.1)
    }

    pub fn find_site(&self, nmi: Nmi) -> Option<SiteId> {
        self.site_ids.find(hash(nmi), |id| self.site(*id).nmi == nmi).copied()
    }

    pub fn find_meter(&self, serial: Serial) -> Option<MeterId> {
        self.meter_ids.find(hash(serial), |id| self.meter(*id).serial == serial).copied()
    }

    /// Every meter that is or ever was at the site.
    pub fn meters_ever_at(&self, site: SiteId) -> impl Iterator<Item = MeterId> + '_ {
        let further = self.further_meters.range((site, MeterId(0))..=(site, MeterId(u32::MAX)));
        self.first_meter[site.0 as usize].into_iter().chain(further.map(|(_, meter)| *meter))
    }

    /// The meters at the site now, and those that were removed from it.
    pub fn meters_at(&self, site: SiteId) -> impl Iterator<Item = MeterId> + '_ {
        self.meters_ever_at(site).filter(move |id| self.meter(*id).facts.now().site == site)
    }

    /// The sites whose parent it is, extinct ones too.
    pub fn children(&self, parent: Nmi) -> impl Iterator<Item = SiteId> + '_ {
        self.children.get(&parent).into_iter().flatten().copied()
    }

    /// Whether it is a parent or a child.
    pub(crate) fn is_embedded(&self, nmi: Nmi) -> bool {
        let is_child = |id| self.site(id).facts.now().parent.is_some();
        !self.children.is_empty()
            && (self.children(nmi).next().is_some() || self.find_site(nmi).is_some_and(is_child))
    }

    /// The exchange that took this meter out.
    pub fn exchange_of(&self, old: MeterId) -> Option<Exchange> {
        self.exchanges.get(&old).copied()
    }

    /// The exchange that put this meter in.
    pub fn exchange_for(&self, new: MeterId) -> Option<Exchange> {
        self.exchange_of(*self.replaced.get(&new)?)
    }

    /// The meters that were exchanged, and are still asked for their last days.
    pub fn retiring(&self) -> &MeterSet {
        &self.retiring
    }

    /// The days that a meter has to give. A retiring one has its last before that day is over.
    pub fn owed_days(&self, id: MeterId, today: Day) -> Option<DayRange> {
        let meter = self.meter(id);
        let last = match meter.removed {
            None => today - 1,
            Some(_) => self.exchange_of(id).filter(|it| it.asking)?.last_day(),
        };
        DayRange::new(meter.installed, last)
    }

    /// No meter was installed before this day.
    pub fn first_installation(&self) -> Day {
        self.first_installation.unwrap_or(Day::MAX)
    }

    /// The meters that are not removed.
    pub fn present(&self) -> &MeterSet {
        &self.present
    }

    pub fn at_point(&self, point: PointId) -> &MeterSet {
        &self.at_point[point.0 as usize]
    }

    pub fn members(&self, group: GroupId) -> &MeterSet {
        &self.members[group.0 as usize]
    }

    /// Meters that have left the group, and may not know it yet.
    pub fn former_members(&self, group: GroupId) -> &MeterSet {
        &self.former_members[group.0 as usize]
    }

    pub fn with_switch(&self, switch: Switch) -> &MeterSet {
        &self.with_switch[switch as usize]
    }

    pub fn without_supply_contactor(&self) -> &MeterSet {
        &self.without_supply_contactor
    }

    /// Those with a CT ratio other than 1.
    pub fn behind_ct(&self) -> &MeterSet {
        &self.behind_ct
    }

    /// The meters that are not removed, by what they are.
    pub fn by_spec(&self) -> impl Iterator<Item = (&Spec, &MeterSet)> {
        let spec = |meters: &MeterSet| Some(&*self.meter(MeterId(meters.min()?)).facts.now().spec);
        self.with_spec.iter().filter_map(move |meters| Some((spec(meters)?, meters)))
    }

    /// Splits meters into sets that every instruction treats alike, from now on: they
    /// have one spec, are installed, and have no life support. Any other is a set alone.
    pub fn alike(&self, meters: &MeterSet) -> Vec<MeterSet> {
        let alone = |meter: u32| MeterSet::from([meter]);
        if meters.len() <= self.with_spec.len() as u64 {
            return meters.iter().map(alone).collect();
        }
        let usual = (meters & &self.present) - &self.unusual;
        let by_spec = self.with_spec.iter().map(|same| same & &usual).filter(|it| !it.is_empty());
        by_spec.chain((meters - &usual).into_iter().map(alone)).collect()
    }

    /// Splits meters that are not removed by their points.
    pub fn by_point(&self, meters: &MeterSet) -> Vec<(PointId, MeterSet)> {
        // An intersection costs about as much as looking up this many meters.
        const LOOKUPS_PER_INTERSECTION: u64 = 16;
        if meters.len() > self.points.len() as u64 * LOOKUPS_PER_INTERSECTION {
            let parts = (0..).map(PointId).zip(self.at_point.iter().map(|here| here & meters));
            return parts.filter(|(_, part)| !part.is_empty()).collect();
        }
        let mut parts: BTreeMap<PointId, MeterSet> = BTreeMap::new();
        for meter in meters.iter().filter(|meter| self.present.contains(*meter)) {
            parts.entry(self.point_of(MeterId(meter))).or_default().insert(meter);
        }
        parts.into_iter().collect()
    }
}

/// Returns whether the record is new.
fn put<T>(records: &mut Vec<T>, id: u32, record: T) -> bool {
    let new = id as usize == records.len();
    if new {
        records.push(record);
    } else {
        records[id as usize] = record;
    }
    new
}

/// Points `value` at the one kept copy of what it holds.
fn share<T: Eq + Hash>(kept: &mut FxHashSet<Arc<T>>, value: &mut Arc<T>) {
    match kept.get(value) {
        Some(copy) => *value = Arc::clone(copy),
        None => drop(kept.insert(Arc::clone(value))),
    }
}

fn hash(key: impl Hash) -> u64 {
    FxBuildHasher.hash_one(key)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Area, Configuration, Dated, IntervalLength, MeterFacts, Switches};

    fn site(id: u32, life_support: bool) -> (SiteId, Site) {
        let facts = Dated::new(Arc::new(SiteFacts { life_support, ..SiteFacts::default() }));
        (SiteId(id), Site { nmi: format!("610200000{id}").parse().unwrap(), facts })
    }

    fn meter(id: u32, configuration: Configuration, installed: i32) -> (MeterId, Meter) {
        let suffixes = vec!["E1".parse().unwrap()];
        let spec =
            Spec::new(configuration, Switches::default(), IntervalLength::Five, suffixes, None);
        let spec = Arc::new(spec.unwrap());
        let meter = Meter {
            serial: format!("M{id}").parse().unwrap(),
            facts: Dated::new(MeterFacts {
                site: SiteId(id),
                point: PointId(0),
                area: Area::Urban,
                spec,
            }),
            membership: Arc::default(),
            installed: Day::from_number(installed),
            registered: Day::from_number(10).start(),
            removed: None,
        };
        (MeterId(id), meter)
    }

    #[test]
    fn meters_are_alike_until_something_could_exclude_one_of_them() {
        use Configuration::{SinglePhase, ThreePhase};
        let mut registry = Registry::default();
        let point = Point { name: "north".parse().unwrap(), roster_version: Sequence(1) };
        let kinds = [
            (SinglePhase, 1),
            (SinglePhase, 10),
            (SinglePhase, 2),
            (SinglePhase, 11),
            (ThreePhase, 1),
        ];
        registry.apply(&RegistryChange {
            points: vec![(PointId(0), point)],
            sites: (0..5).map(|id| site(id, false)).collect(),
            meters: (0..).zip(kinds).map(|(id, (kind, day))| meter(id, kind, day)).collect(),
            ..RegistryChange::default()
        });
        let mut alike_after = |change: RegistryChange| {
            registry.apply(&change);
            let sets = registry.alike(&(0..5).collect()).into_iter();
            Vec::from_iter(sets.map(Vec::from_iter))
        };
        let flag = |on| RegistryChange { sites: vec![site(1, on)], ..RegistryChange::default() };
        assert_eq!(alike_after(flag(true)), [vec![0, 2], vec![4], vec![1], vec![3]]);
        assert_eq!(alike_after(flag(false)), [vec![0, 1, 2], vec![4], vec![3]]);
        let (id, first) = meter(0, SinglePhase, 1);
        let meters = vec![(id, Meter { removed: Some(Timestamp::MAX), ..first })];
        let removal = RegistryChange { meters, ..RegistryChange::default() };
        assert_eq!(alike_after(removal), [vec![1, 2], vec![4], vec![0], vec![3]]);
    }
}
