//! Writes the registry as a fleet file. No name can hold a comma or a quote.

use std::{fmt::Display, io::Write};

use smms_model::{MeterFacts, MeterId, Registry, SiteFacts, SiteId};

use crate::column::Column;

/// Which columns an export has.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Columns {
    Usual,
    /// Those of the NMIs' life cycle too, and the model.
    All,
}

impl Columns {
    const fn list(self) -> &'static [Column] {
        match self {
            Self::Usual => Column::USUAL,
            Self::All => Column::ALL,
        }
    }

    fn write_row(self, out: &mut Vec<u8>, mut cell: impl FnMut(Column, &mut Vec<u8>)) {
        for &column in self.list() {
            cell(column, out);
            out.push(if Some(&column) == self.list().last() { b'\n' } else { b',' });
        }
    }

    /// Appends the first line of an export.
    pub fn write_header(self, out: &mut Vec<u8>) {
        self.write_row(out, |column, out| list(out, [column.name()]));
    }

    /// Appends a meter's row. A removed meter has none, since an import would refuse it.
    pub fn write_meter(self, registry: &Registry, id: MeterId, out: &mut Vec<u8>) {
        let meter = registry.meter(id);
        if meter.removed.is_some() {
            return;
        }
        let facts = meter.facts.now();
        let site = registry.site(facts.site);
        self.write_row(out, |column, out| match column {
            Column::Checksum => out.push(b'0' + site.nmi.checksum()),
            Column::Serial => list(out, [meter.serial]),
            Column::Groups => {
                let groups = meter.membership.groups.iter().map(|id| registry.group(*id));
                list(out, groups.filter(|group| group.owner.is_none()).map(|group| &group.name));
            }
            Column::Installed => list(out, [meter.installed]),
            _ => {
                meter_cell(registry, facts, column, out);
                site_cell(site.facts.now(), column, out);
            }
        });
    }

    /// Appends the row of an NMI that has no meter. Only its status tells it from a damaged
    /// row, so the usual columns have none.
    pub fn write_site(self, registry: &Registry, id: SiteId, out: &mut Vec<u8>) {
        let site = registry.site(id);
        if self == Self::Usual || registry.meters_at(id).any(|it| registry.present().contains(it.0))
        {
            return;
        }
        self.write_row(out, |column, out| match column {
            Column::Nmi => list(out, [site.nmi]),
            Column::Checksum => out.push(b'0' + site.nmi.checksum()),
            _ => site_cell(site.facts.now(), column, out),
        });
    }
}

/// Appends nothing for a column that is not among a meter's dated facts.
pub(crate) fn meter_cell(
    registry: &Registry,
    facts: &MeterFacts,
    column: Column,
    out: &mut Vec<u8>,
) {
    let spec = &facts.spec;
    match column {
        Column::Nmi => list(out, [registry.site(facts.site).nmi]),
        Column::Configuration => list(out, [spec.configuration()]),
        Column::Switches => list(out, spec.switches().iter()),
        Column::Point => list(out, [&registry.point(facts.point).name]),
        Column::Area => list(out, [facts.area]),
        Column::Interval => list(out, [spec.interval()]),
        Column::Suffixes => list(out, spec.suffixes()),
        Column::CtRatio => list(out, spec.ct_ratio()),
        Column::Model => list(out, spec.model().map(|it| &it.name)),
        _ => {}
    }
}

/// Appends nothing for a column that is not among an NMI's facts.
pub(crate) fn site_cell(facts: &SiteFacts, column: Column, out: &mut Vec<u8>) {
    match column {
        Column::LifeSupport => list(out, [yes_or_no(facts.is_flagged())]),
        Column::Tni => list(out, facts.tni),
        Column::Frmp => list(out, facts.roles.frmp),
        Column::Lnsp => list(out, facts.roles.lnsp),
        Column::Mdp => list(out, facts.roles.mdp),
        Column::Mp => list(out, facts.roles.mp),
        Column::Mc => list(out, facts.roles.mc),
        Column::Status => list(out, [facts.status]),
        Column::Extinction => list(out, facts.extinction),
        Column::Classification => list(out, facts.classification),
        Column::Parent => list(out, facts.parent),
        Column::BuildersSupply => list(out, [yes_or_no(facts.builders_supply)]),
        _ => {}
    }
}

pub(crate) fn yes_or_no(answer: bool) -> &'static str {
    if answer { "yes" } else { "no" }
}

fn list(out: &mut Vec<u8>, items: impl IntoIterator<Item: Display>) {
    for (index, item) in items.into_iter().enumerate() {
        if index > 0 {
            out.push(b' ');
        }
        write!(out, "{item}").expect("a vector takes any write");
    }
}
