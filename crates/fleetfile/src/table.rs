//! Finds the table in a file: its separator, its first row below any title, and its other rows.

use std::io::Read;

use crate::{
    Problem,
    lines::Lines,
    problem::Problems,
    record::{Record, is_padding},
};

/// The most rows in a file: about as many meters as the whole market has.
pub const MAX_ROWS: usize = 10_000_000;

/// More than any report's preamble, and few enough that the wrong file is refused at once.
pub(crate) const MAX_TITLE_LINES: usize = 100;

pub(crate) const SEPARATORS: [u8; 4] = *b",;\t|";

pub(crate) struct Table<R> {
    lines: Lines<R>,
    separator: u8,
    header: Option<Header>,
    rows: usize,
    /// The lines above the first row that are not blank.
    pub(crate) titles: usize,
    /// The row at hand, and the line that it starts on.
    pub(crate) record: Record,
    pub(crate) line: u32,
}

struct Header {
    record: Record,
    /// The line and the length of the first row below it.
    first_row: Option<(u32, usize)>,
}

impl<R: Read> Table<R> {
    pub(crate) fn new(source: R) -> Self {
        let (lines, record) = (Lines::new(source), Record::default());
        Self { lines, separator: b',', header: None, rows: 0, titles: 0, record, line: 1 }
    }

    /// Skips titles, up to the first row that `score` gives more than 0 under some separator.
    /// The separator with the best score is the file's. Says whether there is such a row.
    pub(crate) fn find_start(&mut self, score: impl Fn(&Record) -> usize) -> Result<bool, Problem> {
        while self.titles <= MAX_TITLE_LINES && self.lines.advance()? {
            let text = &self.lines.text;
            if is_blank(text) {
                continue;
            }
            let mut best = None;
            for separator in SEPARATORS {
                // A title may have stray quotes. They must not make a title of a row, so it is
                // judged without them, and refused below.
                if self.record.start(text, separator).is_err() || self.record.is_open() {
                    let unquoted = self.record.start(&text.replace('"', ""), separator);
                    unquoted.map_err(|cause| Problem::on(self.lines.number(), cause))?;
                }
                // A tab that does no better than another separator is only padding.
                let rank = (score(&self.record), separator != b'\t', self.record.len());
                if rank.0 > 0 && best.is_none_or(|(best, _)| rank > best) {
                    best = Some((rank, separator));
                }
            }
            if let Some((_, separator)) = best {
                self.separator = separator;
                self.split()?;
                return Ok(true);
            }
            self.titles += 1;
        }
        Ok(false)
    }

    /// Takes the row at hand for the header, which later rows have to fit.
    pub(crate) fn take_header(&mut self) {
        self.header = Some(Header { record: self.record.clone(), first_row: None });
    }

    /// Moves to the next row, and says whether there is one. A row that does not fit the header
    /// goes to `problems` instead. After an error nothing more can be read, unless it
    /// [spoils one line](Table::spoils_one_line).
    pub(crate) fn advance(&mut self, problems: &mut Problems) -> Result<bool, Problem> {
        while self.lines.advance()? {
            if is_blank(&self.lines.text) {
                continue;
            }
            self.split()?;
            self.rows += 1;
            if self.rows > MAX_ROWS {
                let cause =
                    format!("The file has more than the limit of {MAX_ROWS} rows. Split it.");
                return Err(Problem::on(self.line, cause));
            }
            let Some(header) = &mut self.header else { return Ok(true) };
            // Files joined end to end repeat their header.
            if self.record.cells().eq(header.record.cells()) {
                continue;
            }
            match header.misfit(&self.record, self.line) {
                Some(cause) => problems.push(Problem::on(self.line, cause)),
                None => return Ok(true),
            }
        }
        Ok(false)
    }

    /// Whether the error of the last step leaves the next line to be read as a row.
    pub(crate) fn spoils_one_line(&self, problem: &Problem) -> bool {
        let is_one_line = self.lines.number() == self.line && !self.record.is_open();
        problem.line == u64::from(self.line) && is_one_line && self.rows <= MAX_ROWS
    }

    fn split(&mut self) -> Result<(), Problem> {
        let line = self.lines.number();
        self.line = line;
        let refuse = |cause| Problem::on(line, cause);
        self.record.start(&self.lines.text, self.separator).map_err(refuse)?;
        while self.record.is_open() {
            if !self.lines.advance()? {
                return Err(refuse("A quote is never closed. Look for a stray \".".into()));
            }
            self.record.extend(&self.lines.text, self.separator).map_err(refuse)?;
        }
        Ok(())
    }
}

impl Header {
    /// Empty cells beyond the header's are harmless only if every row has them. On one row they
    /// show that a stray separator has pushed its cells into the wrong columns.
    fn misfit(&mut self, row: &Record, line: u32) -> Option<String> {
        let (named, cells) = (self.record.filled(), row.len());
        let count = |cells: usize| format!("{cells} cell{}", if cells == 1 { "" } else { "s" });
        let stray = "Look for a separator within a cell, and put that cell in quotes.";
        if cells < named {
            let advice =
                "Give every column, even if it is empty, and check that the file is whole.";
            return Some(format!(
                "The row has {}, but the header has {named}. {advice}",
                count(cells)
            ));
        }
        if row.filled() > named {
            return Some(format!("The row has {cells} cells, but the header has {named}. {stray}"));
        }
        let (first_line, first) = *self.first_row.get_or_insert((line, cells));
        (cells != first && cells.max(first) > self.record.len()).then(|| {
            format!("The row has {}, but line {first_line} has {first}. {stray}", count(cells))
        })
    }
}

pub(crate) fn is_blank(line: &str) -> bool {
    line.chars().all(|c| is_padding(c) || matches!(c, ',' | ';' | '|' | '"'))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_row_after_the_limit_is_refused() {
        let mut table = Table { rows: MAX_ROWS - 1, ..Table::new("a\nb\n".as_bytes()) };
        assert_eq!(table.advance(&mut Problems::default()), Ok(true));
        let problem = table.advance(&mut Problems::default()).unwrap_err();
        assert!(problem.line == 2 && problem.cause.contains("limit of 10000000 rows"));
    }
}
