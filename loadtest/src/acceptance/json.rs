//! The report in the shape of `smms levels --json`, with the set-up and the record's counts.

use serde_json::{Value, json};
use smms_model::{CommandId, Mark, view::ThresholdResult};

use super::{Judgement, Report, day::COMMIT, judgement::bounds, loads, report::URBAN_LEVELS};

impl Report {
    pub fn json(&self) -> Value {
        let plan = &self.plan;
        json!({
            "verdict": self.verdict().to_string(),
            "levels": Value::from_iter(self.levels().iter().map(|it| self.level_json(it))),
            "scope": self.scope(),
            "setup": {
                "version": env!("CARGO_PKG_VERSION"),
                "simulated": true,
                "clock": "virtual",
                "meters": plan.meters,
                "points": self.points(),
                "network": plan.network.name(),
                "reference_network": plan.has_reference_network(),
                "load": plan.load.factor(),
                "seed": plan.seed,
                "day": self.day.to_string(),
                "commit_ms": COMMIT.as_millis(),
                "levels_run": self.levels().len(),
                "levels_specified": URBAN_LEVELS,
                "assumptions": self.assumptions(),
            },
        })
    }

    fn level_json(&self, judgement: &Judgement) -> Value {
        let Judgement { monitors, record, .. } = judgement;
        let thresholds = monitors.thresholds.iter().zip(record).map(|(result, record)| {
            let misses = record.misses.iter().map(|(cause, count)| (cause.words().0, *count));
            let misses = Value::from_iter(misses);
            let record = json!({"total": record.total, "met": record.met, "misses": misses});
            threshold(result, record)
        });
        let command = |(id, results): &(CommandId, Vec<ThresholdResult>)| {
            let trial = self.ledger.trials.iter().find(|it| it.command == Some(*id));
            let record = |result: &ThresholdResult| {
                trial.map(
                    |it| json!({"total": it.samples.len(), "met": it.met(result.threshold.within)}),
                )
            };
            let thresholds = results.iter().map(|it| threshold(it, record(it).into()));
            json!({
                "id": id.to_string(),
                "verdict": results.iter().filter_map(|it| it.verdict).max().map(|it| it.word()),
                "thresholds": Value::from_iter(thresholds),
            })
        };
        json!({
            "level": monitors.level.word(),
            "clause": monitors.level.clause(),
            "verdict": judgement.verdict.to_string(),
            "thresholds": Value::from_iter(thresholds),
            "reasons": judgement.reasons,
            "borne_out": judgement.borne_out,
            "test_load": loads::description(monitors.level),
            "above_test_load": monitors.above_test_load,
            "commands": Value::from_iter(monitors.commands.iter().map(command)),
        })
    }
}

fn threshold(
    ThresholdResult { threshold, counts, verdict }: &ThresholdResult,
    record: Value,
) -> Value {
    // `99` or `99.9`, as the clauses write them.
    let percent = match threshold.per_mille % 10 {
        0 => json!(threshold.per_mille / 10),
        _ => json!(f64::from(threshold.per_mille) / 10.0),
    };
    json!({
        "percent": percent,
        "within_s": threshold.within.as_millis() / 1000,
        "total": counts.total(),
        "met": counts.get(Mark::Met),
        "pending": counts.get(Mark::Pending),
        "verdict": verdict.map(|it| it.word()),
        "withdrawn": counts.get(Mark::Withdrawn),
        "excluded": counts.get(Mark::Excluded),
        "bounds_percent": bounds(counts.get(Mark::Met), counts.total()),
        "record": record,
    })
}
