//! A load test's report, for a terminal.

use smms_loadtest::acceptance::{Judgement, Report};

use crate::{
    levels::threshold_cells,
    table::{
        Column::{self, Left, Right},
        Table, number,
    },
};

const COLUMNS: &[Column] = &[
    Left("Level"),
    Left("Clause"),
    Left("Required"),
    Right("Met"),
    Right("Total"),
    Right("Share"),
    Right("Pending"),
    Right("Record"),
    Left("Level's verdict"),
];

pub(super) fn render(report: &Report) -> String {
    let (mut rows, mut remarks) = (Vec::new(), Vec::<(Vec<&str>, &String)>::new());
    for Judgement { level, verdict, figures, reasons, .. } in report.levels() {
        for it in figures {
            let mut cells = threshold_cells(level.word(), level.clause(), &it.result.into());
            let record = if report.has_record() { number(it.record.met) } else { String::new() };
            cells.extend([record, verdict.to_string()]);
            rows.push(cells);
        }
        for reason in reasons {
            // A run that is inconclusive often is so for one reason.
            match remarks.iter_mut().find(|it| it.1 == reason && reasons.len() == 1) {
                Some((levels, _)) => levels.push(level.word()),
                None => remarks.push((vec![level.word()], reason)),
            }
        }
    }
    let reasons = remarks.into_iter().map(|(levels, reason)| match levels.len() {
        count if count > 1 && count == report.levels().len() => format!("Every level: {reason}"),
        _ => format!("{}: {reason}", levels.join(", ")),
    });
    let verdict = format!("Verdict: {}.", report.verdict());
    let lines = Vec::from_iter(reasons.chain([report.scope(), verdict]).chain(report.remarks()));
    format!("{}\n\n{}", Table::render(COLUMNS, &rows), lines.join("\n"))
}
