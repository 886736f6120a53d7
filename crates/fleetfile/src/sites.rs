//! What the rows of one NMI say about it together.

use std::{collections::BTreeMap, fmt::Display};

use rustc_hash::FxHashSet;
use smms_model::{
    Dated, MeterSet, Nmi, Registry, Roles, Site, SiteFacts, SiteId, Timestamp, settle_networks,
};

use crate::{
    FleetFile, Problem,
    cells::{ROLES, SiteCells},
    column::Column,
    export::yes_or_no,
    file::SiteRow,
    meters::registered_at,
    problem::Problems,
    sharing::Shared,
};

/// The NMIs of a file.
#[derive(Default)]
pub(crate) struct Sites {
    /// Those that are new, or whose facts change: parents and children of the file's too.
    pub(crate) records: Vec<(SiteId, Site)>,
    /// Each row's site.
    pub(crate) of_row: Vec<SiteId>,
    /// The same for the rows that have no meter.
    pub(crate) of_bare_row: Vec<SiteId>,
    /// The registered ones among the records, by id.
    pub(crate) changed: MeterSet,
    pub(crate) warnings: Problems,
    /// The children whose rows give a TNI.
    with_tni: FxHashSet<Nmi>,
    shared: Shared<SiteFacts>,
    added: u32,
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
        let mut sites = Self { of_row: vec![SiteId(0); file.rows.len()], ..Self::default() };
        let mut bare: BTreeMap<Nmi, Vec<SiteRow>> = BTreeMap::new();
        file.bare.iter().for_each(|row| bare.entry(row.nmi).or_default().push(*row));
        let mut rows = Vec::new();
        for indexes in by_nmi {
            rows.clear();
            rows.extend(indexes.iter().map(|index| {
                let row = &file.rows[*index as usize];
                SiteRow { line: row.line, nmi: row.nmi, site: row.site }
            }));
            rows.extend(bare.remove(&rows[0].nmi).into_iter().flatten());
            let id = sites.add(Rows { file, rows: &rows, problems }, true, registry, now);
            indexes.iter().for_each(|row| sites.of_row[*row as usize] = id);
        }
        for rows in file.bare.iter().filter_map(|row| bare.remove(&row.nmi)) {
            let id = sites.add(Rows { file, rows: &rows, problems }, false, registry, now);
            sites.of_bare_row.push(id);
        }
        let states_tni = |nmi| sites.with_tni.contains(&nmi);
        if let Err(faults) = settle_networks(registry, &mut sites.records, (now, now), &states_tni)
        {
            let metered = file.rows.iter().map(|row| (row.nmi, row.line));
            let all = metered.chain(file.bare.iter().map(|row| (row.nmi, row.line)));
            let lines = BTreeMap::from_iter(all.rev());
            for (nmi, fault) in faults {
                problems.push(Problem::in_field(lines.get(&nmi).copied().unwrap_or(1), fault));
            }
        }
        let ids = sites.records.iter().map(|(id, _)| id.0);
        sites.changed = ids.take_while(|id| (*id as usize) < registry.sites().len()).collect();
        sites
    }

    fn add(
        &mut self,
        mut rows: Rows,
        metered: bool,
        registry: &Registry,
        now: Timestamp,
    ) -> SiteId {
        let (SiteRow { line, nmi, .. }, cells) = (rows.rows[0], rows.cells());
        let known = registry.find_site(nmi);
        let before = known.map(|id| &**registry.site(id).facts.now());
        let facts = updated(rows.file, before.unwrap_or(&SiteFacts::default()), cells);
        let id = known.unwrap_or(SiteId(registry.sites().len() as u32 + self.added));
        if facts.parent.is_some() && cells.tni.is_some() {
            self.with_tni.insert(nmi);
        }
        let metered =
            metered || registered_at(registry, id).any(|it| registry.present().contains(it.0));
        let changes = before != Some(&facts);
        let sound = if metered { facts.check_meter(nmi) } else { Ok(()) };
        let sound =
            sound.and_then(|()| if changes { facts.check(nmi, before, false) } else { Ok(()) });
        rows.problems.check(sound.map_err(|fault| Problem::in_field(line, fault)));
        if !changes {
            return id;
        }
        facts.warnings(nmi, before).for_each(|it| self.warnings.push(Problem::on(line, it)));
        let facts = self.shared.share(facts);
        if known.is_some() {
            let mut site = registry.site(id).clone();
            site.facts.set(now, facts);
            self.records.push((id, site));
        } else {
            self.records.push((id, Site { nmi, facts: Dated::new(facts) }));
            self.added += 1;
        }
        id
    }
}

/// The rows of one NMI.
struct Rows<'a> {
    file: &'a FleetFile,
    rows: &'a [SiteRow],
    problems: &'a mut Problems,
}

impl Rows<'_> {
    fn cells(&mut self) -> SiteCells {
        if let [only] = self.rows {
            return self.file.sites[only.site as usize];
        }
        let mut answer = |column, cell: fn(&SiteCells) -> Option<bool>| {
            let word = self.agreed(column, |cells| cell(cells).map(yes_or_no));
            word.map(|word| word == yes_or_no(true))
        };
        SiteCells {
            life_support: answer(Column::LifeSupport, |cells| cells.life_support),
            builders_supply: answer(Column::BuildersSupply, |cells| cells.builders_supply),
            tni: self.agreed(Column::Tni, |cells| cells.tni),
            roles: std::array::from_fn(|role| self.agreed(ROLES[role], |cells| cells.roles[role])),
            status: self.agreed(Column::Status, |cells| cells.status),
            extinction: self.agreed(Column::Extinction, |cells| cells.extinction),
            classification: self.agreed(Column::Classification, |cells| cells.classification),
            parent: self.agreed(Column::Parent, |cells| cells.parent),
        }
    }

    /// The first value in a column. Any other is a fault, but a blank is not.
    fn agreed<T: PartialEq + Display>(
        &mut self,
        column: Column,
        cell: impl Fn(&SiteCells) -> Option<T>,
    ) -> Option<T> {
        let rows = self.rows.iter();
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
    let has = |column| file.layout.has(column);
    let Roles { frmp, lnsp, mdp, mp, mc } = before.roles;
    let held = [frmp, lnsp, mdp, mp, mc];
    let role = |role: usize| if has(ROLES[role]) { cells.roles[role] } else { held[role] };
    let [frmp, lnsp, mdp, mp, mc] = std::array::from_fn(role);
    let status = cells.status.unwrap_or(before.status);
    let mut facts = SiteFacts {
        tni: if has(Column::Tni) { cells.tni } else { before.tni },
        roles: Roles { frmp, lnsp, mdp, mp, mc },
        status,
        extinction: cells.extinction.or(before.extinction.filter(|_| status == before.status)),
        classification: if has(Column::Classification) {
            cells.classification
        } else {
            before.classification
        },
        parent: cells.parent.or(before.parent),
        builders_supply: cells.builders_supply.unwrap_or(before.builders_supply),
        ..before.clone()
    };
    facts.set_flag(cells.life_support.unwrap_or(before.is_flagged()));
    facts
}
