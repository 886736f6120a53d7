//! Each point's list of meters, which its collector fetches again when the version rises.

use std::{collections::BTreeSet, sync::Arc};

use smms_model::{
    MeterId, MeterSet, Point, PointId, PointName, PointScope, Registry, RegistryChange, Sequence,
    link::RosterMeter, view::Page,
};

use crate::{Headend, Queries};

/// Meters in one piece of a roster: a few hundred kilobytes.
const METERS_PER_PIECE: usize = 2500;

impl Headend {
    /// These points, with the next journal entry as their version.
    pub(crate) fn new_rosters(
        &self,
        registry: &Registry,
        points: BTreeSet<PointId>,
    ) -> Vec<(PointId, Point)> {
        let roster_version = self.next_sequence();
        let changed = |id| (id, Point { roster_version, ..registry.point(id).clone() });
        points.into_iter().map(changed).collect()
    }

    /// The change that has these meters' collectors fetch their rosters again.
    pub(crate) fn roster_change(&self, registry: &Registry, meters: &MeterSet) -> RegistryChange {
        let points = meters.iter().map(|id| registry.point_of(MeterId(id))).collect();
        RegistryChange { points: self.new_rosters(registry, points), ..RegistryChange::default() }
    }
}

impl Queries {
    /// The points that a collector reaches, with their rosters' versions.
    pub fn collector_points(&self, scope: &PointScope) -> Vec<(PointName, Sequence)> {
        let registry = self.registry.read();
        let own = registry.points().iter().filter(|point| scope.reaches(&point.name));
        own.map(|point| (point.name.clone(), point.roster_version)).collect()
    }

    /// Rises when any point or roster changes.
    pub fn fleet_version(&self) -> Sequence {
        let registry = self.registry.read();
        registry.points().iter().map(|point| point.roster_version).max().unwrap_or_default()
    }

    /// A piece of a point's roster, with the roster's version. `None` if the collector
    /// reaches no such point.
    pub fn roster(
        &self,
        scope: &PointScope,
        point: &PointName,
        start: Option<u64>,
    ) -> Option<(Sequence, Page<RosterMeter>)> {
        let registry = &self.registry.read();
        let id: PointId = registry.find_point(point).filter(|_| scope.reaches(point))?;
        let retiring =
            registry.retiring().iter().filter(|it| registry.point_of(MeterId(*it)) == id);
        let listed = MeterSet::from_iter(retiring) | registry.at_point(id);
        let mut rest = listed.range(start.unwrap_or(0).try_into().unwrap_or(u32::MAX)..);
        let items = rest.by_ref().take(METERS_PER_PIECE).map(|id| {
            let meter = registry.meter(MeterId(id));
            RosterMeter {
                serial: meter.serial,
                spec: Arc::clone(&meter.facts.now().spec),
                groups: meter.membership.groups.clone(),
                installed: meter.installed,
                fitted: registry.exchange_for(MeterId(id)).map(|exchange| exchange.time),
                removed: meter.removed,
            }
        });
        let items = items.collect();
        Some((registry.point(id).roster_version, Page { items, next: rest.next().map(u64::from) }))
    }
}
