//! `report.html`: one file for an auditor, with no script and nothing to fetch.

use std::{
    collections::BTreeSet,
    io::{self, Write},
};

use smms_model::Mark;

use super::{
    Figures, Judgement, Report, curve,
    judgement::{bounds, required},
    markup::escaped,
};

const STYLE: &str = include_str!("report.css");
/// The last is left out where there is no record.
const FIGURES: [&str; 9] = [
    "Required",
    "Achieved",
    "95% bounds",
    "Met",
    "Total",
    "Pending",
    "Left out",
    "By these counts",
    "Met by the record",
];

pub(super) fn write(report: &Report, out: &mut dyn Write) -> io::Result<()> {
    let verdict = report.verdict();
    writeln!(out, "<!DOCTYPE html>\n<html lang=\"en\">\n<head>\n<meta charset=\"utf-8\">")?;
    writeln!(
        out,
        "<title>smms load test: {verdict}</title>\n<style>\n{STYLE}</style>\n</head>\n<body>"
    )?;
    writeln!(out, r#"<h1>smms load test: <span class="{verdict}">{verdict}</span></h1>"#)?;
    writeln!(out, r#"<p class="scope">{}</p>"#, escaped(report.scope()))?;
    summary(report, out)?;
    list(out, &report.remarks())?;
    writeln!(out, "<h2>Set-up and assumptions</h2>")?;
    let items = report.setup_items().into_iter().map(|(item, value)| vec![item.into(), value]);
    table(out, &["Item", "Value"], items)?;
    list(out, &report.assumptions())?;
    report.levels().iter().try_for_each(|it| level(report, it, out))?;
    writeln!(out, "</body>\n</html>")
}

fn summary(report: &Report, out: &mut dyn Write) -> io::Result<()> {
    write!(out, "<table>\n<tr>")?;
    let headings = ["Level", "Clause", "Required", "Achieved", "Samples", "Verdict"];
    headings.iter().try_for_each(|it| write!(out, "<th>{it}</th>"))?;
    for judgement in report.levels() {
        let Judgement { level, verdict, figures, commands, applied, .. } = judgement;
        let required = Vec::from_iter(figures.iter().map(|it| required(it.result.threshold)));
        let achieved = Vec::from_iter(figures.iter().enumerate().map(|(index, whole)| {
            let worst = commands.iter().map(|it| &it.figures[index]).min_by_key(|it| share(it));
            let which = if commands.len() > 1 { " (worst command)" } else { "" };
            achieved(worst.unwrap_or(whole)) + which
        }));
        let excuse = if judgement.unreachable_alone { " (unreachable meters)" } else { "" };
        write!(
            out,
            "</tr>\n<tr><td><a href=\"#{level}\">{level}</a></td><td>{}</td><td>{}</td><td>{}</td>\
             <td>{applied}</td><td class=\"{verdict}\">{verdict}{excuse}</td>",
            level.clause(),
            required.join(", "),
            achieved.join(", ")
        )?;
    }
    writeln!(out, "</tr>\n</table>")
}

fn level(report: &Report, judgement: &Judgement, out: &mut dyn Write) -> io::Result<()> {
    let Judgement { level, verdict, applied, specified, .. } = judgement;
    let (played, clause) = (&report.played, level.clause());
    writeln!(
        out,
        r#"<h2 id="{level}">{clause} {level}: <span class="{verdict}">{verdict}</span></h2>"#
    )?;
    let Some(load) = played.schedule.loads.get(level) else { return list(out, &judgement.reasons) };
    let description = escaped(&load.entry.description);
    writeln!(out, "<p>{description} Samples: {applied}; the clause tests {specified}.</p>")?;
    if report.plan.contract.is_own(*level) {
        let own = Vec::from_iter(level.thresholds().iter().copied().map(required)).join(" and ");
        writeln!(out, "<p>The thresholds are a contract's. The clause asks for {own}.</p>")?;
    }
    list(out, &judgement.reasons)?;
    let headings = &FIGURES[..FIGURES.len() - usize::from(!report.has_record())];
    table(out, headings, judgement.figures.iter().map(cells))?;
    if judgement.borne_out && report.has_record() {
        writeln!(out, "<p>The monitor claims no more than the simulator's record shows.</p>")?;
    }
    if judgement.commands.len() > 1 {
        writeln!(out, "<h3>Each command is judged by itself</h3>")?;
        let rows = judgement.commands.iter().flat_map(|command| {
            let sent = command.sent.civil().strftime("%H:%M").to_string();
            command.figures.iter().map(move |it| [vec![sent.clone()], cells(it)].concat())
        });
        table(out, &[&["Sent"], headings].concat(), rows)?;
    }
    let source = if report.has_record() { "simulator's record" } else { "server's account" };
    writeln!(out, "<h3>Share finished over time, by the {source}</h3>")?;
    writeln!(out, "<p>A threshold holds where the curve passes above its dot.</p>")?;
    let (thresholds, observed) = (
        report.plan.contract.thresholds(*level),
        played.ended - played.schedule.start.day().start(),
    );
    curve::write(&played.ledger, *level, thresholds, observed, out)?;
    misses(&judgement.figures, out)
}

fn misses(figures: &[Figures], out: &mut dyn Write) -> io::Result<()> {
    writeln!(out, "<h3>Why the misses missed</h3>")?;
    let causes = BTreeSet::from_iter(figures.iter().flat_map(|it| it.record.misses.keys()));
    if causes.is_empty() {
        return writeln!(out, "<p>There was no miss when the run ended.</p>");
    }
    let limits =
        Vec::from_iter(figures.iter().map(|it| format!("Missed {}", it.result.threshold.within)));
    let rows = causes.into_iter().map(|cause| {
        let counts = figures.iter().map(|it| it.record.missed_for(*cause).to_string());
        [cause.words().1.to_owned()].into_iter().chain(counts).collect()
    });
    table(
        out,
        &Vec::from_iter(["Cause"].into_iter().chain(limits.iter().map(String::as_str))),
        rows,
    )
}

fn cells(figures: &Figures) -> Vec<String> {
    let (met, total) = (figures.count(Mark::Met), figures.total());
    vec![
        required(figures.result.threshold),
        achieved(figures),
        bounds(met, total)
            .map(|[low, high]| format!("{low:.2}% to {high:.2}%"))
            .unwrap_or_default(),
        met.to_string(),
        total.to_string(),
        figures.count(Mark::Pending).to_string(),
        figures.left_out().to_string(),
        figures.result.verdict.map(|it| it.to_string()).unwrap_or_default(),
        figures.record.met.to_string(),
    ]
}

/// In hundredths of a percent. It is rounded down, so that a miss never looks like a pass.
fn share(figures: &Figures) -> Option<u64> {
    (figures.count(Mark::Met) * 10_000).checked_div(figures.total())
}

fn achieved(figures: &Figures) -> String {
    share(figures).map_or("no data".into(), |it| format!("{}.{:02}%", it / 100, it % 100))
}

/// Cells past the headings are left out.
fn table(
    out: &mut dyn Write,
    headings: &[&str],
    rows: impl Iterator<Item = Vec<String>>,
) -> io::Result<()> {
    write!(out, "<table>\n<tr>")?;
    headings.iter().try_for_each(|it| write!(out, "<th>{}</th>", escaped(it)))?;
    for row in rows {
        write!(out, "</tr>\n<tr>")?;
        row.iter()
            .take(headings.len())
            .try_for_each(|it| write!(out, "<td>{}</td>", escaped(it)))?;
    }
    writeln!(out, "</tr>\n</table>")
}

fn list(out: &mut dyn Write, items: &[String]) -> io::Result<()> {
    if items.is_empty() {
        return Ok(());
    }
    writeln!(out, "<ul>")?;
    items.iter().try_for_each(|it| writeln!(out, "<li>{}</li>", escaped(it)))?;
    writeln!(out, "</ul>")
}
