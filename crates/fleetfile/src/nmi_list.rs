//! A command's target file.

use std::{io::Read, ops::RangeInclusive};

use rustc_hash::FxHashSet;
use smms_model::{Nmi, quoted};

use crate::{
    BadFile, Problem,
    cells::{Cells, is_scientific},
    column::{Column, Layout},
    date::Written,
    problem::Problems,
    record::Record,
    table::{MAX_TITLE_LINES, Table},
};

pub(crate) const SEVERAL_CELLS: &str =
    "The line has several cells. Give one NMI a line, or add a header that names the nmi column.";

/// Reads one NMI a line, or the `nmi` column of any table, checked against its `checksum`
/// column if it has one. Each NMI comes once, in the file's order.
///
/// Only titles above the first NMI are skipped. Any other line that is not an NMI is an error,
/// and so is a file with none. The limits are those of [`FleetFile`](crate::FleetFile).
pub fn read_nmi_list(source: impl Read) -> Result<Vec<Nmi>, BadFile> {
    let is_header = |row: &Record| {
        row.cells().any(|cell| Column::named(cell) == Some(Column::Nmi))
            && !row.cells().any(is_sound_nmi)
    };
    let has_nmi = |row: &Record| row.cells().any(is_meant_as_nmi);
    let mut table = Table::new(source);
    let mut problems = Problems::default();
    let mut nmis = Vec::new();
    if table.find_start(|row| if is_header(row) { 2 } else { has_nmi(row).into() })? {
        let mut layout = None;
        if is_header(&table.record) {
            let wanted = [Column::Nmi, Column::Checksum];
            layout = Some(Layout::of(&table.record, table.line, &wanted, &mut problems));
            table.take_header();
        } else {
            nmis.extend(problems.check(lone_nmi(&table.record, table.line)));
        }
        loop {
            match table.advance(&mut problems) {
                Ok(true) => {}
                Ok(false) => break,
                Err(problem) => return Err(problems.ending_in(problem)),
            }
            let (record, line) = (&table.record, table.line);
            nmis.extend(match &layout {
                Some(layout) => Cells { layout, record, line, problems: &mut problems }.nmi(),
                None => problems.check(lone_nmi(record, line)),
            });
        }
    }
    problems.into_result()?;
    if nmis.is_empty() {
        return Err(no_nmi(table.line).into());
    }
    let mut seen = FxHashSet::default();
    nmis.retain(|nmi| seen.insert(*nmi));
    Ok(nmis)
}

pub(crate) fn no_nmi(line: u32) -> Problem {
    let cause = format!(
        "No NMI was found. Give one a line, or a table with a column named nmi, below at most \
         {MAX_TITLE_LINES} other lines."
    );
    Problem::on(line, cause)
}

fn lone_nmi(row: &Record, line: u32) -> Result<Nmi, Problem> {
    let filled: Vec<_> = row.cells().filter(|cell| !cell.is_empty()).collect();
    // A decimal comma splits `6,1E+09` in two.
    let text = filled.join(",");
    if filled.len() > 1 && !is_scientific(&text) {
        return Err(Problem::on(line, SEVERAL_CELLS));
    }
    let nmi = text.parse().map_err(|error| Problem::on(line, error))?;
    if !is_meant_as_nmi(&text) {
        return Err(Problem::on(
            line,
            format!("{} is not an NMI. Remove the line.", quoted(&text)),
        ));
    }
    Ok(nmi)
}

fn count(text: &str, is: fn(char) -> bool) -> usize {
    text.chars().filter(|character| is(*character)).count()
}

fn is_mostly_digits(text: &str) -> bool {
    2 * count(text, char::is_numeric) >= count(text, char::is_alphanumeric)
}

fn is_date(text: &str) -> bool {
    text.contains(['-', '/', '.', ' ']) && Written::parse(text).is_ok()
}

/// Parsing alone cannot tell: `Meter fleet` has ten letters that an NMI may have.
pub(crate) fn is_sound_nmi(cell: &str) -> bool {
    let one_word = !cell.contains(char::is_whitespace);
    let likely = |nmi: Nmi| is_mostly_digits(cell) || one_word && nmi.in_known_range();
    cell.parse().is_ok_and(likely) && !is_date(cell)
}

/// Tells an NMI, sound or damaged, from a title. Doubt counts as an NMI, since an error is
/// better than a target that is lost without a word.
pub(crate) fn is_meant_as_nmi(cell: &str) -> bool {
    /// An NMI that lost or gained a character or two.
    const LENGTHS: RangeInclusive<usize> = 8..=13;
    /// More than a title such as `Sheet1` or `Feeder 12` has.
    const TELLING_DIGITS: usize = 3;

    let (digits, length) = (count(cell, char::is_numeric), count(cell, char::is_alphanumeric));
    let one_word = !cell.contains(char::is_whitespace);
    let one_case = count(cell, char::is_lowercase) == 0 || count(cell, char::is_uppercase) == 0;
    let holds_nmi = |word: &str| {
        let long = count(word, char::is_alphanumeric) >= *LENGTHS.start();
        is_sound_nmi(word)
            || is_scientific(word)
            || long && is_mostly_digits(word) && !is_date(word)
    };
    if is_sound_nmi(cell) || is_formula_error(cell) {
        true
    } else if digits == 0 {
        // Few NMIs are all letters, and few words of that length are without an I or an O.
        one_word && one_case && LENGTHS.contains(&length) && !cell.contains(['I', 'O', 'i', 'o'])
    } else {
        !is_date(cell)
            && (digits == length
                || one_word && digits >= TELLING_DIGITS
                || one_case && LENGTHS.contains(&length) && (one_word || digits >= TELLING_DIGITS)
                || cell.split_whitespace().any(holds_nmi))
    }
}

/// What a spreadsheet shows for a lookup that failed, or for a column that is too narrow.
fn is_formula_error(cell: &str) -> bool {
    ["#N/A", "#REF!", "#VALUE!", "#NAME?", "########"].contains(&cell)
}
