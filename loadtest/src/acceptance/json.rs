//! The report in the shape of `smms levels --json`, with the set-up and the record's counts.

use serde_json::{Value, json};
use smms_model::Mark;

use super::{
    Figures, Judgement, Report,
    judgement::{GroupCommand, bounds},
    setup::Setup,
};

impl Report {
    pub fn json(&self) -> Value {
        let mut report = json!({
            "verdict": self.verdict().to_string(),
            "levels": Value::from_iter(self.levels().iter().map(|it| self.level_json(it))),
            "scope": self.scope(),
            "setup": self.setup_json(),
        });
        if let Some(search) = &self.search {
            report["limit"] = search.json();
        }
        if let Setup::Field(field) = &self.setup {
            let it = &field.put_back;
            report["put_back"] =
                json!({"confirmed": it.confirmed, "left": it.left, "failed": it.failed});
        }
        report
    }

    fn level_json(&self, judgement: &Judgement) -> Value {
        let level = judgement.level;
        let command = |GroupCommand { id, figures, .. }: &GroupCommand| {
            json!({
                "id": id.map(|it| it.to_string()),
                "verdict": figures.iter().filter_map(|it| it.result.verdict).max().map(|it| it.word()),
                "thresholds": Value::from_iter(figures.iter().map(threshold)),
            })
        };
        let load = self.played.schedule.loads.get(&level);
        json!({
            "level": level.word(),
            "clause": level.clause(),
            "verdict": judgement.verdict.to_string(),
            "thresholds": Value::from_iter(judgement.figures.iter().map(threshold)),
            "reasons": judgement.reasons,
            "borne_out": self.has_record().then_some(judgement.borne_out),
            "unreachable_alone": judgement.unreachable_alone,
            "test_load": load.map(|it| &it.entry.description),
            "above_test_load": judgement.applied > judgement.specified,
            "contract": self.plan.contract.is_own(level),
            "commands": Value::from_iter(judgement.commands.iter().map(command)),
        })
    }
}

fn threshold(figures: &Figures) -> Value {
    let (threshold, record) = (figures.result.threshold, &figures.record);
    // `99` or `99.9`, as the clauses write them.
    let percent = match threshold.per_mille % 10 {
        0 => json!(threshold.per_mille / 10),
        _ => json!(f64::from(threshold.per_mille) / 10.0),
    };
    let misses = record.misses.iter().map(|(cause, count)| (cause.words().0, *count));
    json!({
        "percent": percent,
        "within_s": threshold.within.as_millis() / 1000,
        "total": figures.total(),
        "met": figures.count(Mark::Met),
        "pending": figures.count(Mark::Pending),
        "verdict": figures.result.verdict.map(|it| it.word()),
        "withdrawn": figures.count(Mark::Withdrawn),
        "excluded": figures.count(Mark::Excluded),
        "bounds_percent": bounds(figures.count(Mark::Met), figures.total()),
        "record": {"total": record.total, "met": record.met, "misses": Value::from_iter(misses)},
    })
}
