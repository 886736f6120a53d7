//! `report.html`: one file for an auditor, with no script and nothing to fetch.

use std::{
    collections::BTreeSet,
    io::{self, Write},
};

use smms_model::{Mark, view::ThresholdResult};

use super::{
    Judgement, Report, curve,
    judgement::{bounds, left_out, required},
    loads,
    markup::escaped,
};

const STYLE: &str = include_str!("report.css");
const FIGURES: [&str; 9] = [
    "Required",
    "Achieved",
    "95% bounds",
    "Met",
    "Total",
    "Pending",
    "Left out",
    "Monitor's verdict",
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
    let summary = report.levels().iter().map(|it| {
        let (level, thresholds) = (it.monitors.level, &it.monitors.thresholds);
        let each = |cell: fn(&ThresholdResult) -> String| {
            Vec::from_iter(thresholds.iter().map(cell)).join(", ")
        };
        let required = each(|it| required(it.threshold));
        vec![
            level.to_string(),
            level.clause().into(),
            required,
            each(achieved),
            it.verdict.to_string(),
        ]
    });
    table(out, &["Level", "Clause", "Required", "Achieved", "Verdict"], summary)?;
    writeln!(out, "<h2>Set-up and assumptions</h2>")?;
    table(
        out,
        &["Item", "Value"],
        setup(report).into_iter().map(|(item, value)| vec![item.into(), value]),
    )?;
    list(out, &report.assumptions())?;
    report.levels().iter().try_for_each(|it| level(report, it, out))?;
    writeln!(out, "</body>\n</html>")
}

fn setup(report: &Report) -> Vec<(&'static str, String)> {
    let (plan, capacity) = (&report.plan, report.plan.network.capacity());
    let source = if plan.has_reference_network() {
        "a reference network"
    } else {
        "from the tester's own file"
    };
    vec![
        ("Specification", "SMI Minimum Functionality Specification 1.3".into()),
        ("Head-end", format!("smms {}", env!("CARGO_PKG_VERSION"))),
        ("Simulated urban meters", plan.meters.to_string()),
        ("Network", format!("{} ({source})", plan.network.name())),
        ("Collection points", format!("{}, with {} slots each", report.points(), capacity.slots)),
        ("Time-out of an exchange", capacity.timeout.to_string()),
        (
            "Length of a broadcast",
            capacity.broadcast.map_or("no broadcast".into(), |it| it.to_string()),
        ),
        ("Individual loads", format!("{} times what the clauses test", plan.load)),
        ("Seed", plan.seed.to_string()),
        ("Virtual day (AEST)", report.day.to_string()),
    ]
}

fn level(report: &Report, judgement: &Judgement, out: &mut dyn Write) -> io::Result<()> {
    let Judgement { verdict, monitors, record, .. } = judgement;
    let (level, ledger) = (monitors.level, &report.ledger);
    writeln!(
        out,
        r#"<h2>{} {level}: <span class="{verdict}">{verdict}</span></h2>"#,
        level.clause()
    )?;
    let (applied, specified) =
        (record.first().map_or(0, |it| it.total), loads::specified(level, ledger.sites.len()));
    let description = escaped(loads::description(level));
    writeln!(out, "<p>{description} Deliveries: {applied}; the clause tests {specified}.</p>")?;
    list(out, &judgement.reasons)?;
    table(
        out,
        &FIGURES,
        monitors.thresholds.iter().zip(record).map(|(it, record)| figures(it, record.met)),
    )?;
    if judgement.borne_out {
        writeln!(out, "<p>The monitor claims no more than the simulator's record shows.</p>")?;
    }
    if !monitors.commands.is_empty() {
        writeln!(out, "<h3>Each command is judged by itself</h3>")?;
        let rows = ledger.trials_of(level).flat_map(|trial| {
            let own = monitors.commands.iter().filter(|(id, _)| trial.command == Some(*id));
            own.flat_map(|(_, results)| results).map(|it| {
                let sent = trial.started.civil().strftime("%H:%M").to_string();
                [vec![sent], figures(it, trial.met(it.threshold.within))].concat()
            })
        });
        table(out, &[&["Sent"], &FIGURES[..]].concat(), rows)?;
    }
    writeln!(out, "<h3>Share finished over time, by the simulator's record</h3>")?;
    writeln!(out, "<p>A threshold holds where the curve passes above its dot.</p>")?;
    curve::write(ledger, level, out)?;
    misses(judgement, out)
}

fn misses(Judgement { monitors, record, .. }: &Judgement, out: &mut dyn Write) -> io::Result<()> {
    writeln!(out, "<h3>Why the misses missed</h3>")?;
    let causes = BTreeSet::from_iter(record.iter().flat_map(|it| it.misses.keys()));
    if causes.is_empty() {
        return writeln!(out, "<p>The record shows no miss.</p>");
    }
    let limits = Vec::from_iter(
        monitors.thresholds.iter().map(|it| format!("Missed {}", it.threshold.within)),
    );
    let rows = causes.into_iter().map(|cause| {
        let counts = record.iter().map(|it| it.misses.get(cause).unwrap_or(&0).to_string());
        [cause.words().1.to_owned()].into_iter().chain(counts).collect()
    });
    table(
        out,
        &Vec::from_iter(["Cause"].into_iter().chain(limits.iter().map(String::as_str))),
        rows,
    )
}

fn figures(result: &ThresholdResult, recorded: u64) -> Vec<String> {
    let (met, total) = (result.counts.get(Mark::Met), result.counts.total());
    vec![
        required(result.threshold),
        achieved(result),
        bounds(met, total)
            .map(|[low, high]| format!("{low:.2}% to {high:.2}%"))
            .unwrap_or_default(),
        met.to_string(),
        total.to_string(),
        result.counts.get(Mark::Pending).to_string(),
        left_out(result).to_string(),
        result.verdict.map(|it| it.to_string()).unwrap_or_default(),
        recorded.to_string(),
    ]
}

/// Rounded down, so that a miss never looks like a pass.
fn achieved(ThresholdResult { counts, .. }: &ThresholdResult) -> String {
    let share = (counts.get(Mark::Met) * 10_000).checked_div(counts.total());
    share.map_or("no data".into(), |it| format!("{}.{:02}%", it / 100, it % 100))
}

fn table(
    out: &mut dyn Write,
    headings: &[&str],
    rows: impl Iterator<Item = Vec<String>>,
) -> io::Result<()> {
    write!(out, "<table>\n<tr>")?;
    headings.iter().try_for_each(|it| write!(out, "<th>{}</th>", escaped(it)))?;
    for row in rows {
        write!(out, "</tr>\n<tr>")?;
        row.iter().try_for_each(|it| write!(out, "<td>{}</td>", escaped(it)))?;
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
