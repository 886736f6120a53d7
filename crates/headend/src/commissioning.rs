//! A meter's first report starts its work, or puts it on a list until it is registered (7.15).

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use smms_engine::Directive;
use smms_model::{
    Caller, Change, Membership, Meter, MeterId, MeterSet, PointId, Record, Registry,
    RegistryChange, Serial, Stranger, Versions,
    view::{Page, PageRequest, StrangerView},
};

use crate::{Headend, access::require_fleet, error::Result};

/// Weeks of a whole network's installations. Past it, the oldest is forgotten.
const MAX_STRANGERS: usize = 10_000;

impl Headend {
    /// Takes meters' reports that they are installed. A repeat changes nothing.
    pub(crate) fn installed(&mut self, reports: Vec<Stranger>) -> Result<()> {
        if let Some(membership) = self.membership.as_mut().filter(|it| !it.has_journal) {
            membership.installed.extend(reports);
            return Ok(());
        }
        let mut known: BTreeMap<MeterId, Versions> = BTreeMap::new();
        for report in reports {
            let registry = self.registry.read();
            let meter = at_its_point(&registry, &report);
            let is_new = meter.is_some_and(|id| !self.meter_state(&registry, id).commissioned);
            drop(registry);
            let listed = self.strangers.get(&report.serial).copied();
            match meter {
                Some(id) => {
                    known.extend(is_new.then_some((id, report.versions)));
                    listed.into_iter().for_each(|it| self.delete_record(Record::Stranger(it)));
                }
                None if listed.is_some_and(|it| it.point == report.point) => {}
                None => self.list_stranger(report),
            }
        }
        if known.is_empty() { Ok(()) } else { self.commission(&known) }
    }

    fn list_stranger(&mut self, stranger: Stranger) {
        if self.strangers.len() >= MAX_STRANGERS
            && let Some(oldest) = self.strangers.values().min_by_key(|it| it.reported).copied()
        {
            self.delete_record(Record::Stranger(oldest));
        }
        self.put_record(Record::Stranger(stranger));
    }

    /// Call after an import, which may have registered some that were waiting.
    pub(crate) fn admit_strangers(&mut self) -> Result<()> {
        self.installed(self.strangers.values().copied().collect())
    }

    /// Makes the meters operational from today, and sends them their groups and settings.
    fn commission(&mut self, versions: &BTreeMap<MeterId, Versions>) -> Result<()> {
        let today = self.fresh_instant().day();
        let meters: MeterSet = versions.keys().map(|meter| meter.0).collect();
        let registry = self.registry.read();
        let mut points = BTreeSet::new();
        let mut change = RegistryChange::default();
        for &id in versions.keys() {
            let meter = registry.meter(id);
            points.extend((meter.installed > today).then(|| registry.point_of(id)));
            let version = meter.membership.version + 1;
            let membership =
                Arc::new(Membership { version, ..Membership::clone(&meter.membership) });
            let installed = meter.installed.min(today);
            change.meters.push((id, Meter { membership, installed, ..meter.clone() }));
        }
        change.points = self.new_rosters(&registry, points);
        drop(registry);
        self.change_registry(change, &MeterSet::new(), &meters)?;
        self.journal(&self.itself.clone(), Change::Commissioned(meters.clone()));
        for (&meter, &versions) in versions {
            let share = self.registry.read().point_of(meter).share();
            self.direct(share, Directive::Commission(meter, versions));
        }
        self.send_standing(&meters);
        Ok(())
    }

    /// By serial.
    pub fn strangers(&self, caller: &Caller, page: PageRequest) -> Result<Page<StrangerView>> {
        require_fleet(caller)?;
        let registry = &self.registry.read();
        let name = |point: PointId| registry.point(point).name.clone();
        let start = page.start.unwrap_or(0).min(MAX_STRANGERS as u64) as usize;
        let items = self.strangers.values().skip(start).take(page.size).map(|it| StrangerView {
            stranger: *it,
            point: name(it.point),
            registered_at: present(registry, it.serial).map(|id| name(registry.point_of(id))),
        });
        let next = Some(start + page.size).filter(|next| *next < self.strangers.len());
        Ok(Page { items: items.collect(), next: next.map(|next| next as u64) })
    }
}

fn present(registry: &Registry, serial: Serial) -> Option<MeterId> {
    registry.find_meter(serial).filter(|id| registry.present().contains(id.0))
}

/// A collector speaks only for its own points, so a report elsewhere moves nothing.
fn at_its_point(registry: &Registry, report: &Stranger) -> Option<MeterId> {
    present(registry, report.serial).filter(|id| registry.point_of(*id) == report.point)
}
