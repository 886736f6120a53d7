//! A list of identifiers to check, a line at a time. Nothing is judged here but the table.

use std::io::Read;

use smms_model::{Nmi, quoted};

use crate::{
    Problem,
    cells::{self, is_scientific},
    column::letters,
    nmi_list::{SEVERAL_CELLS, is_meant_as_nmi, is_sound_nmi, no_nmi},
    problem::Problems,
    record::Record,
    table::Table,
};

/// The headings of the column to check, without case or spacing. The earliest that a file has wins.
const ID_HEADINGS: &[&str] = &[
    "nmi",
    "nmis",
    "nmimirn",
    "nminumber",
    "nmino",
    "nmiid",
    "nmicode",
    "nationalmeteringidentifier",
    "nationalmeteridentifier",
    "mirn",
    "mirns",
    "identifier",
];
const CHECKSUM_HEADINGS: &[&str] = &["nmichecksum", "checksum", "mirnchecksum", "checkdigit"];

/// One row of the list.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct IdentifierLine {
    /// From 1, blank lines included.
    pub line: u64,
    /// As it is written, without its quotes and padding.
    pub text: String,
    /// The digit in the checksum column, if there is one.
    pub checksum: Option<u8>,
    /// What is wrong with the row around it.
    pub fault: Option<String>,
}

/// The rows of a plain list, or of a table with a column of NMIs, in constant memory. A damaged
/// row is a row with a fault. An error is a file that cannot be read any further, and comes last.
pub struct Identifiers<R> {
    table: Table<R>,
    header: Option<Header>,
    /// A list with no header is at its first row already.
    at_row: bool,
    ended: bool,
}

struct Header {
    record: Record,
    id: usize,
    checksum: Option<usize>,
}

impl<R: Read> Identifiers<R> {
    /// Reads up to the header or the first NMI. The limits are those of the fleet file.
    pub fn open(source: R) -> Result<Self, Problem> {
        let is_header =
            |row: &Record| places(row, ID_HEADINGS).is_some() && !row.cells().any(is_sound_nmi);
        let has_nmi = |row: &Record| row.cells().any(is_meant_as_nmi);
        let mut table = Table::new(source);
        if !table.find_start(|row| if is_header(row) { 2 } else { has_nmi(row).into() })? {
            return Err(no_nmi(table.line));
        }
        if is_binary(&table.record) {
            return Err(Problem::on(table.line, "This is not text. Give a list or a CSV file."));
        }
        let header = is_header(&table.record).then(|| Header::of(&table.record, table.line));
        Ok(Self { at_row: header.is_none(), header: header.transpose()?, table, ended: false })
    }

    /// How many lines above the first row were passed over as titles.
    pub fn titles(&self) -> usize {
        self.table.titles
    }

    fn row(&self) -> IdentifierLine {
        let record = &self.table.record;
        let (text, checksum, fault) = match &self.header {
            Some(header) => header.cells(record),
            None => lone_cells(record),
        };
        let digit = (!checksum.is_empty()).then(|| cells::checksum(checksum));
        let (checksum, fault) = match digit.transpose() {
            Ok(digit) => (digit, fault),
            Err(cause) => (None, fault.or(Some(cause))),
        };
        IdentifierLine { line: self.table.line.into(), text, checksum, fault }
    }
}

impl<R: Read> Iterator for Identifiers<R> {
    type Item = Result<IdentifierLine, Problem>;

    fn next(&mut self) -> Option<Self::Item> {
        if std::mem::take(&mut self.at_row) {
            return Some(Ok(self.row()));
        }
        while !self.ended {
            match self.table.advance(&mut Problems::default()) {
                // Files joined end to end repeat their header.
                Ok(true) if self.header.as_ref().is_some_and(|it| it.is(&self.table.record)) => {}
                Ok(true) => return Some(Ok(self.row())),
                Ok(false) => self.ended = true,
                Err(problem) if self.table.spoils_one_line(&problem) => {
                    let (line, text, fault) = (problem.line, String::new(), Some(problem.cause));
                    return Some(Ok(IdentifierLine { line, text, checksum: None, fault }));
                }
                Err(problem) => {
                    self.ended = true;
                    return Some(Err(problem));
                }
            }
        }
        None
    }
}

impl Header {
    fn of(record: &Record, line: u32) -> Result<Self, Problem> {
        let one = |headings| match places(record, headings).as_deref() {
            Some([first, second, ..]) => {
                let (name, first, second) = (quoted(record.cell(*first)), first + 1, second + 1);
                let cause = format!("Columns {first} and {second} are both {name}. Keep one.");
                Err(Problem::on(line, cause))
            }
            places => Ok(places.map(|places| places[0])),
        };
        let (id, checksum) = (one(ID_HEADINGS)?.unwrap_or_default(), one(CHECKSUM_HEADINGS)?);
        Ok(Self { record: record.clone(), id, checksum })
    }

    fn is(&self, row: &Record) -> bool {
        row.cells().eq(self.record.cells())
    }

    fn cells<'a>(&self, row: &'a Record) -> (String, &'a str, Option<String>) {
        let (named, cells) = (self.record.filled(), row.len());
        if named == 1 && self.id == 0 {
            return lone_cells(row);
        }
        // A cell too few or too many may have moved the others into the wrong columns.
        let fault = (cells < named || row.filled() > named).then(|| {
            format!(
                "The row has {cells} cell{}, but the header has {named}. Give every column, and \
                 put a cell with a separator in it in quotes.",
                if cells == 1 { "" } else { "s" }
            )
        });
        (row.cell(self.id).to_owned(), self.checksum.map_or("", |it| row.cell(it)), fault)
    }
}

/// Some exports pad their text with zero bytes, but have no other control characters beside them.
fn is_binary(row: &Record) -> bool {
    let has = |wanted: fn(char) -> bool| row.cells().any(|cell| cell.contains(wanted));
    has(|it| it == '\0') && has(|it| it.is_control() && it != '\0' && !it.is_whitespace())
}

/// Where the row has the earliest of `headings` that it has at all.
fn places(row: &Record, headings: &[&str]) -> Option<Vec<usize>> {
    headings.iter().find_map(|heading| {
        let named = row.cells().enumerate().filter(|(_, cell)| letters(cell).eq(heading.chars()));
        Some(Vec::from_iter(named.map(|(place, _)| place))).filter(|places| !places.is_empty())
    })
}

/// A line of a plain list: an NMI, and perhaps its checksum in the next cell.
fn lone_cells(row: &Record) -> (String, &str, Option<String>) {
    let filled = Vec::from_iter(row.cells().filter(|cell| !cell.is_empty()));
    // The commas of `6,1E+09` and `6,102,000,001` are no separators.
    let joined = filled.join(",");
    match filled[..] {
        [nmi, checksum] if checksum.len() == 1 => (nmi.to_owned(), checksum, None),
        [_, _, ..] if !is_scientific(&joined) && joined.parse::<Nmi>().is_err() => {
            (joined, "", Some(SEVERAL_CELLS.to_owned()))
        }
        _ => (joined, "", None),
    }
}
