//! A command's target file.

use std::io::Read;

use rustc_hash::FxHashSet;
use smms_model::Nmi;

use crate::{
    BadFile, Problem,
    cells::{Cells, is_scientific},
    column::{Column, Layout},
    date::Written,
    problem::Problems,
    record::Record,
    table::Table,
};

/// Reads one NMI a line, or the `nmi` column of any table, checked against its `checksum`
/// column if it has one. Each NMI comes once, in the file's order.
///
/// Only titles above the first NMI are skipped. Any other line that is not an NMI is an error,
/// and so is a file with none. The limits are those of [`FleetFile`](crate::FleetFile).
pub fn read_nmi_list(source: impl Read) -> Result<Vec<Nmi>, BadFile> {
    let is_header = |row: &Record| row.cells().any(|cell| Column::named(cell) == Some(Column::Nmi));
    let has_nmi = |row: &Record| row.cells().any(is_meant_as_nmi);
    let mut table = Table::new(source);
    let mut problems = Problems::default();
    let mut nmis = Vec::new();
    if table.find_start(|row| if has_nmi(row) { 1 } else { 2 * usize::from(is_header(row)) })? {
        let mut layout = None;
        if has_nmi(&table.record) {
            nmis.extend(problems.check(lone_nmi(&table.record, table.line)));
        } else {
            let wanted = [Column::Nmi, Column::Checksum];
            layout = Some(Layout::of(&table.record, table.line, &wanted, &mut problems));
            table.take_header();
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
        let cause = "No NMI was found. Give one a line, or a table with a column named nmi.";
        return Err(Problem::on(table.line, cause).into());
    }
    let mut seen = FxHashSet::default();
    nmis.retain(|nmi| seen.insert(*nmi));
    Ok(nmis)
}

fn lone_nmi(row: &Record, line: u32) -> Result<Nmi, Problem> {
    let mut filled = row.cells().filter(|cell| !cell.is_empty());
    let text = filled.next().unwrap_or_default();
    if filled.next().is_some() {
        let cause = "The line has several cells. Give one NMI a line, or add a header that \
                     names the nmi column.";
        return Err(Problem::on(line, cause));
    }
    let nmi = text.parse().map_err(|error| Problem::on(line, error))?;
    if !is_meant_as_nmi(text) {
        let cause = format!("{} is not an NMI. Remove the line.", smms_model::quoted(text));
        return Err(Problem::on(line, cause));
    }
    Ok(nmi)
}

/// Tells an NMI, sound or damaged, from a title. Parsing cannot: `Meter fleet` has ten letters
/// that an NMI may have. Doubt counts as an NMI, since an error is safer than a lost target.
fn is_meant_as_nmi(cell: &str) -> bool {
    /// An NMI that lost or gained a character or two.
    const LENGTHS: std::ops::RangeInclusive<usize> = 8..=13;
    let count = |text: &str, is: fn(&u8) -> bool| text.bytes().filter(is).count();
    let is_date = |text: &str| text.contains(['-', '/', '.', ' ']) && Written::parse(text).is_ok();
    let is_code = |text: &str| {
        let (digits, all) =
            (count(text, u8::is_ascii_digit), count(text, u8::is_ascii_alphanumeric));
        is_scientific(text) || all >= *LENGTHS.start() && 2 * digits >= all && !is_date(text)
    };
    let (digits, all) = (count(cell, u8::is_ascii_digit), count(cell, u8::is_ascii_alphanumeric));
    let one_case =
        count(cell, u8::is_ascii_lowercase) == 0 || count(cell, u8::is_ascii_uppercase) == 0;
    let one_word = !cell.contains(char::is_whitespace);
    if cell.starts_with('#') && cell.ends_with(['!', '?', 'A', '#']) && one_word && cell.len() > 3 {
        // A spreadsheet's #N/A, #REF! or ######## stands where an NMI was.
        return true;
    }
    if digits == 0 {
        return one_word
            && one_case
            && LENGTHS.contains(&all)
            && !cell.contains(['I', 'O', 'i', 'o']);
    }
    let in_range = cell.parse().is_ok_and(|nmi: Nmi| nmi.in_known_range());
    in_range
        || !is_date(cell)
            && (digits == all
                || (one_case || one_word) && LENGTHS.contains(&all)
                || cell.split_whitespace().any(is_code))
}
