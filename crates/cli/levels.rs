//! `smms levels`: verdicts on the performance levels, and how a report is shown.

use serde_json::{Value, json};
use smms_model::{Participant, Span, Verdict};
use smms_proto::v1;

use crate::{
    exit::{Exit, Outcome},
    fields::{days_text, if_set, or_empty, time_json, time_text, word, word_text},
    global::{Global, server_now},
    meter_status::decimal,
    output::Output,
    table::{
        Column::{self, Left, Right},
        Table, number,
    },
    when::WhichDay,
};

const COLUMNS: &[Column] = &[
    Left("Level"),
    Left("Clause"),
    Left("Required"),
    Right("Met"),
    Right("Total"),
    Right("Share"),
    Right("Pending"),
    Right("Left out"),
    Left("Verdict"),
];

#[derive(Debug, clap::Args)]
pub(crate) struct Args {
    /// Judge the work that started on this day: YYYY-MM-DD, today or yesterday [default: today]
    #[arg(long, conflicts_with_all = ["from", "to"])]
    day: Option<WhichDay>,
    /// The first day of a longer window [default: the last]
    #[arg(long, value_name = "DAY")]
    from: Option<WhichDay>,
    /// Its last day [default: today]
    #[arg(long, value_name = "DAY")]
    to: Option<WhichDay>,
    /// Only this network's sites
    #[arg(long, value_name = "ID")]
    lnsp: Option<Participant>,
}

impl Args {
    pub(crate) async fn run(self, global: &Global, out: &mut Output) -> Outcome {
        let client = global.connect().await?;
        let now = server_now(&client).await?;
        let day = |end: Option<WhichDay>| or_empty(end.or(self.day).map(|day| day.day(now)));
        let request = v1::GetLevelReportRequest {
            first_day: day(self.from),
            last_day: day(self.to),
            lnsp: or_empty(self.lnsp),
        };
        let report = client.levels().get_level_report(request).await?.into_inner();
        out.report(&json(&report), table(&report));
        Ok(exit(&report))
    }
}

/// Only `fail` is a failure: what is pending may still pass.
pub(crate) fn exit(report: &v1::LevelReport) -> Exit {
    Exit::success_if(report.verdict() != v1::Verdict::Fail)
}

/// The report in the shape that scripts rely on.
pub(crate) fn json(report: &v1::LevelReport) -> Value {
    let command = |it: &v1::CommandResult| {
        json!({
            "id": it.command_id,
            "verdict": word::<Verdict>(it.verdict),
            "thresholds": thresholds_json(&it.thresholds),
        })
    };
    let level = |it: &v1::LevelResult| {
        json!({
            "level": it.level,
            "clause": it.clause,
            "verdict": word::<Verdict>(it.verdict),
            "thresholds": thresholds_json(&it.thresholds),
            "rural": thresholds_json(&it.rural),
            "above_test_load": it.above_test_load,
            "contract": it.contract,
            "other_limits_count": it.other_limits_count,
            "commands": Value::from_iter(it.commands.iter().map(command)),
        })
    };
    json!({
        "verdict": word::<Verdict>(report.verdict),
        "first_day": report.first_day,
        "last_day": report.last_day,
        "levels": Value::from_iter(report.levels.iter().map(level)),
        "risks": Value::from_iter(report.risks.iter().map(|it| json!({
            "level": it.level,
            "command_id": if_set(&it.command_id),
            "deadline": time_json(it.deadline),
            "description": it.description,
        }))),
    })
}

fn thresholds_json(thresholds: &[v1::ThresholdResult]) -> Value {
    let threshold = |it: &v1::ThresholdResult| {
        json!({
            "percent": percent(it.per_mille),
            "within_s": it.within_s,
            "total": it.total,
            "met": it.met,
            "pending": it.pending,
            "verdict": word::<Verdict>(it.verdict),
            "withdrawn": it.withdrawn,
            "excluded": it.excluded,
        })
    };
    thresholds.iter().map(threshold).collect()
}

/// `99` or `99.9`, as the clauses write them.
fn percent(per_mille: u32) -> Value {
    match per_mille % 10 {
        0 => json!(per_mille / 10),
        _ => json!(f64::from(per_mille) / 10.0),
    }
}

/// The report for people: a row for each threshold, any remarks, and the verdict.
pub(crate) fn table(report: &v1::LevelReport) -> String {
    let (mut rows, mut rural, mut remarks) = (Vec::new(), Vec::new(), Vec::new());
    remarks.extend(report.risks.iter().map(|it| {
        format!(
            "{} is on course to fail at {}. {}",
            it.level,
            time_text(it.deadline),
            it.description
        )
    }));
    for level in &report.levels {
        let name = &level.level;
        rows.extend(level.thresholds.iter().map(|it| row(name, &level.clause, it)));
        let counted = level.rural.iter().filter(|it| it.total > 0);
        rural.extend(counted.map(|it| row(&format!("{name} (rural)"), &level.clause, it)));
        if level.above_test_load {
            remarks.push(format!("The load on {name} was above what {} tests.", level.clause));
        }
        if level.other_limits_count > 0 {
            let count = number(level.other_limits_count);
            remarks.push(format!(
                "{name} leaves out {count} that were counted under an earlier contract's time limits."
            ));
        }
        let failed = level.commands.iter().filter(|it| it.verdict() == v1::Verdict::Fail);
        remarks.extend(failed.map(|it| format!("Command {} failed {name}.", it.command_id)));
    }
    let own = Vec::from_iter(report.levels.iter().filter(|it| it.contract).map(|it| &*it.level));
    if !own.is_empty() {
        let names = own.join(", ");
        remarks.push(format!(
            "Judged by the contract's thresholds, not the specification's: {names}."
        ));
    }
    if !rural.is_empty() {
        remarks.push("Rural meters get figures but no verdict (5.1).".into());
    }
    rows.append(&mut rural);
    let days = days_text(&report.first_day, &report.last_day);
    remarks.push(format!("Verdict for {days}: {}.", word_text::<Verdict>(report.verdict)));
    format!("{}\n\n{}", Table::render(COLUMNS, &rows), remarks.join("\n"))
}

fn row(level: &str, clause: &str, it: &v1::ThresholdResult) -> Vec<String> {
    let mut cells = threshold_cells(level, clause, it);
    cells.extend([
        number(it.withdrawn.saturating_add(it.excluded)),
        word_text::<Verdict>(it.verdict),
    ]);
    cells
}

/// The columns from Level to Pending.
pub(crate) fn threshold_cells(level: &str, clause: &str, it: &v1::ThresholdResult) -> Vec<String> {
    // Rounded down, so that a miss never looks like a pass.
    let share = it.met.saturating_mul(10_000).checked_div(it.total);
    vec![
        level.to_owned(),
        clause.to_owned(),
        format!("{}% in {}", percent(it.per_mille), Span::seconds(it.within_s.into())),
        number(it.met),
        number(it.total),
        or_empty(share.map(|share| decimal(share, -2) + "%")),
        number(it.pending),
    ]
}

#[cfg(test)]
mod tests {
    use super::*;

    fn report(verdict: v1::Verdict) -> v1::LevelReport {
        let verdict = verdict.into();
        let threshold = |per_mille, within_s| v1::ThresholdResult {
            per_mille,
            within_s,
            total: 100_000,
            met: 99_999,
            verdict,
            ..Default::default()
        };
        let level = v1::LevelResult {
            level: "routine-read".into(),
            clause: "7.2.2.1.1".into(),
            verdict,
            thresholds: vec![threshold(990, 14_400), threshold(999, 86_400)],
            ..Default::default()
        };
        let day = String::from("2026-03-04");
        v1::LevelReport {
            verdict,
            first_day: day.clone(),
            last_day: day,
            levels: vec![level],
            risks: Vec::new(),
        }
    }

    #[test]
    fn a_report_has_the_shape_that_scripts_rely_on() {
        let value = json(&report(v1::Verdict::Pass));
        assert_eq!(value["verdict"], "pass");
        assert_eq!(value["levels"][0]["level"], "routine-read");
        let thresholds = &value["levels"][0]["thresholds"];
        assert!(thresholds[0].to_string().starts_with(
            r#"{"percent":99,"within_s":14400,"total":100000,"met":99999,"pending":0,"verdict":"pass""#
        ));
        assert_eq!(thresholds[1]["percent"].to_string(), "99.9");
    }

    #[test]
    fn the_table_never_rounds_a_share_up() {
        assert_eq!(
            table(&report(v1::Verdict::Pass)),
            "\
Level         Clause     Required          Met    Total   Share  Pending  Left out  Verdict
routine-read  7.2.2.1.1  99% in 4 h     99,999  100,000  99.99%        0         0  pass
routine-read  7.2.2.1.1  99.9% in 24 h  99,999  100,000  99.99%        0         0  pass

Verdict for 2026-03-04: pass."
        );
    }

    #[test]
    fn a_contracts_thresholds_are_not_passed_off_as_the_specifications() {
        let mut report = report(v1::Verdict::Pass);
        (report.levels[0].contract, report.levels[0].other_limits_count) = (true, 1200);
        let text = table(&report);
        assert!(text.contains("contract's thresholds, not the specification's: routine-read."));
        assert!(text.contains("routine-read leaves out 1,200 "), "{text}");
        assert_eq!(json(&report)["levels"][0]["contract"], true);
    }

    #[test]
    fn only_a_failed_verdict_exits_1() {
        use v1::Verdict::{Fail, NoData, Pass, Pending};
        let exits = [Pass, Pending, NoData, Fail].map(|verdict| exit(&report(verdict)) as u8);
        assert_eq!(exits, [0, 0, 0, 1]);
    }
}
