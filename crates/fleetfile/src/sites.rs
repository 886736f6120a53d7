//! What the rows of one NMI say about it together.

use std::{fmt::Display, sync::Arc};

use smms_model::{Dated, Registry, Roles, Site, SiteFacts, SiteId, Timestamp};

use crate::{
    FleetFile, Problem,
    cells::{ROLES, SiteCells},
    column::Column,
    export::yes_or_no,
    problem::Problems,
    sharing::Shared,
};

/// The NMIs of a file.
pub(crate) struct Sites {
    /// Those that are new, or whose facts change.
    pub(crate) records: Vec<(SiteId, Site)>,
    /// Each row's site, and whether it is one whose facts change.
    pub(crate) of_row: Vec<(SiteId, bool)>,
}

impl Sites {
    /// `by_nmi` has the rows of each NMI, in the order that new sites take their ids in.
    pub(crate) fn plan(
        file: &FleetFile,
        by_nmi: &[&[u32]],
        registry: &Registry,
        now: Timestamp,
        problems: &mut Problems,
    ) -> Self {
        let mut records = Vec::new();
        let mut of_row = vec![(SiteId(0), false); file.rows.len()];
        let mut shared = Shared::default();
        let mut next = registry.sites().len() as u32;
        for rows in by_nmi {
            let nmi = file.rows[rows[0] as usize].nmi;
            let cells = agreed(file, rows, problems);
            let site = if let Some(id) = registry.find_site(nmi) {
                let before = registry.site(id);
                let facts = updated(file, before.facts.now(), cells);
                let changes = facts != **before.facts.now();
                if changes {
                    let mut site = before.clone();
                    site.facts.set(now, shared.share(facts));
                    records.push((id, site));
                }
                (id, changes)
            } else {
                let facts: Arc<_> = shared.share(updated(file, &SiteFacts::default(), cells));
                records.push((SiteId(next), Site { nmi, facts: Dated::new(facts) }));
                next += 1;
                (SiteId(next - 1), false)
            };
            rows.iter().for_each(|row| of_row[*row as usize] = site);
        }
        records.sort_unstable_by_key(|(id, _)| *id);
        Self { records, of_row }
    }
}

fn agreed(file: &FleetFile, rows: &[u32], problems: &mut Problems) -> SiteCells {
    if let [only] = rows {
        return file.sites[file.rows[*only as usize].site as usize];
    }
    let mut rows = Rows { file, rows, problems };
    let life_support = rows.agreed(Column::LifeSupport, |cells| cells.life_support.map(yes_or_no));
    SiteCells {
        life_support: life_support.map(|word| word == yes_or_no(true)),
        tni: rows.agreed(Column::Tni, |cells| cells.tni),
        roles: std::array::from_fn(|role| rows.agreed(ROLES[role], |cells| cells.roles[role])),
    }
}

/// The rows of one NMI.
struct Rows<'a> {
    file: &'a FleetFile,
    rows: &'a [u32],
    problems: &'a mut Problems,
}

impl Rows<'_> {
    /// The first value in a column. Any other is a fault, but a blank is not.
    fn agreed<T: PartialEq + Display>(
        &mut self,
        column: Column,
        cell: impl Fn(&SiteCells) -> Option<T>,
    ) -> Option<T> {
        let rows = self.rows.iter().map(|row| &self.file.rows[*row as usize]);
        let mut given =
            rows.filter_map(|row| Some((row, cell(&self.file.sites[row.site as usize])?)));
        let (first, value) = given.next()?;
        for (row, other) in given.filter(|(_, other)| *other != value) {
            let cause = format!(
                "NMI {} has {other} here, but {value} on line {}. This belongs to the NMI, \
                 so make its rows agree.",
                row.nmi, first.line
            );
            self.problems.push(Problem::at(row.line, column, cause));
        }
        Some(value)
    }
}

fn updated(file: &FleetFile, before: &SiteFacts, cells: SiteCells) -> SiteFacts {
    let Roles { frmp, lnsp, mdp, mp, mc } = before.roles;
    let held = [frmp, lnsp, mdp, mp, mc];
    let role =
        |role: usize| if file.layout.has(ROLES[role]) { cells.roles[role] } else { held[role] };
    let [frmp, lnsp, mdp, mp, mc] = std::array::from_fn(role);
    SiteFacts {
        life_support: cells.life_support.unwrap_or(before.life_support),
        tni: if file.layout.has(Column::Tni) { cells.tni } else { before.tni },
        roles: Roles { frmp, lnsp, mdp, mp, mc },
    }
}
