//! Reads a fleet file into compact rows.

use std::io::Read;

use rustc_hash::FxHashMap;
use smms_model::{Area, Day, GroupName, Nmi, PointName, Serial};

use crate::{
    BadFile, Problem,
    cells::{Cells, SiteCells, SpecCells},
    column::{Column, Layout, header_score},
    date::{Order, Written},
    nmi_list::is_sound_nmi,
    problem::Problems,
    record::Record,
    table::{MAX_TITLE_LINES, Table},
};

/// A fleet file whose rows are each sound. [`plan`](FleetFile::plan) checks them against one
/// another and against the registry.
#[derive(Debug)]
pub struct FleetFile {
    pub(crate) layout: Layout,
    pub(crate) rows: Vec<Row>,
    /// The rows of NMIs that have no meter.
    pub(crate) bare: Vec<SiteRow>,
    pub(crate) specs: Vec<SpecCells>,
    pub(crate) points: Vec<Option<PointName>>,
    pub(crate) groups: Vec<Vec<GroupName>>,
    pub(crate) sites: Vec<SiteCells>,
    month_first: bool,
    pub(crate) warnings: Problems,
}

/// What rows have in common is kept once, in the file's lists, and a row has its index there.
#[derive(Debug)]
pub(crate) struct Row {
    pub(crate) line: u32,
    pub(crate) nmi: Nmi,
    pub(crate) serial: Serial,
    pub(crate) area: Option<Area>,
    pub(crate) installed: Option<Written>,
    pub(crate) spec: u32,
    pub(crate) point: u32,
    pub(crate) groups: u32,
    pub(crate) site: u32,
}

/// What a row says of its NMI.
#[derive(Clone, Copy, Debug)]
pub(crate) struct SiteRow {
    pub(crate) line: u32,
    pub(crate) nmi: Nmi,
    pub(crate) site: u32,
}

const _: () = assert!(size_of::<Row>() <= 64, "a million rows should fit 64 MB");

impl FleetFile {
    /// Reads a file to its end, and reports every bad cell. It stops at once past
    /// [`MAX_ROWS`](crate::MAX_ROWS), [`MAX_LINE_BYTES`](crate::MAX_LINE_BYTES) or
    /// [`MAX_COLUMNS`](crate::MAX_COLUMNS), or if `source` fails. `source` needs no buffer.
    pub fn read(source: impl Read) -> Result<FleetFile, BadFile> {
        let mut table = Table::new(source);
        let (mut problems, mut warnings) = (Problems::default(), Problems::default());
        let layout = read_header(&mut table, &mut warnings)?;
        let header = &table.record;
        let mut unnamed: Vec<_> =
            (0..header.filled()).filter(|at| header.cell(*at).is_empty()).collect();

        let (mut rows, mut bare) = (Vec::new(), Vec::new());
        let mut specs = Distinct::of(Cells::SPEC);
        let mut points = Distinct::of(&[Column::Point]);
        let mut groups = Distinct::of(&[Column::Groups]);
        let mut sites = Distinct::of(Cells::SITE);
        let mut dates = Distinct::of(&[Column::Installed]);
        let mut order = Order::default();
        loop {
            match table.advance(&mut problems) {
                Ok(true) => {}
                Ok(false) => break,
                Err(problem) => return Err(problems.ending_in(problem)),
            }
            let (record, line) = (&table.record, table.line);
            for place in unnamed.extract_if(.., |place| !record.cell(*place).is_empty()) {
                let cause = format!("Column {} has no name, and is ignored.", place + 1);
                warnings.push(Problem::on(line, cause));
            }
            let cells = &mut Cells { layout: &layout, record, line, problems: &mut problems };
            if cells.has_no_meter() {
                let (nmi, site) = (cells.nmi(), sites.index(cells, Cells::site));
                bare.extend(nmi.map(|nmi| SiteRow { line, nmi, site }));
                continue;
            }
            let (nmi, serial) = (cells.nmi(), cells.serial());
            let spec = specs.index(cells, Cells::spec);
            let (point, area) = (points.index(cells, Cells::point), cells.area());
            let groups = groups.index(cells, Cells::groups);
            let site = sites.index(cells, Cells::site);
            let date = dates.index(cells, Cells::installed);
            let installed = dates.values.get(date as usize).copied().flatten();
            if let Some(date) = installed {
                order.note(date, line, cells.text(Column::Installed));
            }
            if let (Some(nmi), Some(serial), 0) = (nmi, serial, problems.count) {
                rows.push(Row { line, nmi, serial, area, installed, spec, point, groups, site });
            }
        }
        if let Some(warning) = problems.check(order.settle()).flatten() {
            warnings.push(warning);
        }
        problems.into_result()?;
        rows.shrink_to_fit();
        Ok(FleetFile {
            layout,
            rows,
            bare,
            specs: specs.values,
            points: points.values,
            groups: groups.values,
            sites: sites.values,
            month_first: order.is_month_first(),
            warnings,
        })
    }

    pub(crate) fn installed(&self, row: &Row) -> Option<Day> {
        row.installed.map(|date| date.day(self.month_first))
    }
}

fn read_header(table: &mut Table<impl Read>, warnings: &mut Problems) -> Result<Layout, BadFile> {
    // A row with an NMI ends the search too: taking it for a title would lose a meter.
    let has_nmi = |record: &Record| record.filled() > 1 && record.cells().any(is_sound_nmi);
    let found = table.find_start(|record| header_score(record).max(has_nmi(record).into()))?;
    if !found || header_score(&table.record) == 0 {
        let cause = format!(
            "No header was found. Above the meters, and below at most {MAX_TITLE_LINES} other \
             lines, the file needs a row that names its columns, with nmi and serial among them."
        );
        return Err(Problem::on(table.line, cause).into());
    }
    let mut problems = Problems::default();
    let layout = Layout::of(&table.record, table.line, Column::ALL, &mut problems);
    layout.review(&table.record, table.line, &mut problems, warnings);
    problems.into_result()?;
    table.take_header();
    Ok(layout)
}

/// The values of some columns, each parsed and kept once however many rows repeat it.
struct Distinct<T> {
    columns: &'static [Column],
    values: Vec<T>,
    indexes: FxHashMap<Box<[u8]>, u32>,
    key: Vec<u8>,
}

impl<T> Distinct<T> {
    fn of(columns: &'static [Column]) -> Self {
        Self { columns, values: Vec::new(), indexes: FxHashMap::default(), key: Vec::new() }
    }

    /// The index of this row's value. It means nothing if the row has a fault.
    fn index<'a>(&mut self, cells: &mut Cells<'a>, read: fn(&mut Cells<'a>) -> T) -> u32 {
        // No text has this byte.
        const BETWEEN_CELLS: u8 = 0xff;
        self.key.clear();
        for column in self.columns {
            self.key.extend_from_slice(cells.text(*column).as_bytes());
            self.key.push(BETWEEN_CELLS);
        }
        if let Some(index) = self.indexes.get(&self.key[..]) {
            return *index;
        }
        let (faults, index) = (cells.problems.count, self.values.len() as u32);
        let value = read(cells);
        if cells.problems.count == faults {
            self.values.push(value);
            self.indexes.insert(self.key[..].into(), index);
        }
        index
    }
}
