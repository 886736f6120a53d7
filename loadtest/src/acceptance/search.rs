//! The highest load at which all levels hold.

use serde_json::{Value, json};
use smms_model::Level;

use super::{Judgement, Load, Plan, Progress, Report, Result, Simulation, Verdict, run};

/// Until a level gives way. From load 1, three such steps reach the most.
const GROWTH: u32 = 4;
/// The search ends once the loads that hold and give way are within this. One seed tells no more.
const CLOSE_PERCENT: u32 = 10;

/// One run of a search.
#[derive(Clone, Debug)]
struct Step {
    load: Load,
    /// The worst first.
    gave_way: Vec<Level>,
    /// They failed, and unreachable meters alone caused it.
    excused: Vec<Level>,
    inconclusive: Vec<Level>,
}

impl Step {
    fn new(load: Load, report: &Report) -> Self {
        let overrun = |it: &Judgement| it.parts().map(|it| it.1.overrun()).fold(0.0, f64::max);
        let mut levels = Vec::from_iter(report.levels());
        levels.sort_by(|a, b| overrun(b).total_cmp(&overrun(a)));
        let those = |verdict, excused| {
            let such =
                levels.iter().filter(|it| (it.verdict, it.unreachable_alone) == (verdict, excused));
            such.map(|it| it.level).collect()
        };
        Self {
            load,
            gave_way: those(Verdict::Fail, false),
            excused: those(Verdict::Fail, true),
            inconclusive: those(Verdict::Inconclusive, false),
        }
    }

    fn line(&self) -> String {
        let mut line = match &self.gave_way[..] {
            [] => format!("Load {}: no level gave way.", self.load),
            levels => format!("Load {}: {} gave way.", self.load, list(levels)),
        };
        if !self.excused.is_empty() {
            let levels = list(&self.excused);
            line += &format!(" Failed from unreachable meters alone, which is no limit: {levels}.");
        }
        if !self.inconclusive.is_empty() {
            line += &format!(" Inconclusive, and so not judged: {}.", list(&self.inconclusive));
        }
        line
    }
}

#[derive(Clone, Debug, Default)]
pub(super) struct Search {
    steps: Vec<Step>,
}

/// Starts from the plan's load, and takes at most eight runs from load 1. The report is that of
/// the highest load that held, or of the first if none did.
pub fn find_limit(plan: &Plan, simulation: &Simulation, progress: Progress<'_>) -> Result<Report> {
    let mut search = Search::default();
    let try_load = |search: &mut Search, load| {
        let report = run(&Plan { load, ..plan.clone() }, simulation)?;
        let step = Step::new(load, &report);
        progress(&step.line());
        let holds = step.gave_way.is_empty();
        search.steps.push(step);
        Result::Ok((report, holds))
    };
    let (mut best, _) = try_load(&mut search, plan.load)?;
    while let Some(load) = search.next_load() {
        if let (report, true) = try_load(&mut search, load)? {
            best = report;
        }
    }
    best.search = Some(search);
    Ok(best)
}

impl Search {
    fn held(&self) -> Option<&Step> {
        self.steps.iter().filter(|it| it.gave_way.is_empty()).max_by_key(|it| it.load)
    }

    fn gave_way(&self) -> Option<&Step> {
        self.steps.iter().filter(|it| !it.gave_way.is_empty()).min_by_key(|it| it.load)
    }

    fn next_load(&self) -> Option<Load> {
        let percent = match (self.held().map(|it| it.load), self.gave_way().map(|it| it.load)) {
            (None, high) => return Some(Load::SPECIFIED).filter(|it| high > Some(*it)),
            (Some(Load::MOST), None) => return None,
            (Some(low), None) => (low.percent * GROWTH).min(Load::MOST.percent),
            (Some(Load { percent: low }), Some(Load { percent: high })) => {
                let middle = Some((low * high).isqrt()).filter(|it| *it > low);
                middle.filter(|_| high * 100 > low * (100 + CLOSE_PERCENT))?
            }
        };
        Some(Load { percent })
    }

    /// Whether some load held, with every level passed.
    pub(super) fn has_found(&self) -> bool {
        self.held().is_some_and(|it| it.inconclusive.is_empty() && it.excused.is_empty())
    }

    /// Each step, and then the finding.
    pub(super) fn lines(&self) -> Vec<String> {
        let first =
            |step: &Step| format!("At load {}, {} gives way first.", step.load, step.gave_way[0]);
        let finding = match (self.held(), self.gave_way()) {
            (Some(held), Some(next)) => format!("The limit is load {}. {}", held.load, first(next)),
            (Some(held), None) => format!(
                "No level gave way up to load {}, the most that can be applied. The limit is higher.",
                held.load
            ),
            (None, next) => format!("No load holds. {}", next.map(first).unwrap_or_default()),
        };
        let doubt = self.held().filter(|it| !it.inconclusive.is_empty());
        let doubt = doubt.map(|it| format!("That says nothing of {}.", list(&it.inconclusive)));
        let failed = self.held().filter(|it| !it.excused.is_empty()).map(|it| {
            let (load, levels) = (it.load, list(&it.excused));
            format!("That is no pass: at load {load}, {levels} failed from unreachable meters.")
        });
        self.steps.iter().map(Step::line).chain([finding]).chain(doubt).chain(failed).collect()
    }

    pub(super) fn json(&self) -> Value {
        let words = |levels: &[Level]| Value::from_iter(levels.iter().map(|it| it.word()));
        let step = |it: &Step| {
            json!({
                "load": it.load.factor(),
                "gave_way": words(&it.gave_way),
                "unreachable_alone": words(&it.excused),
                "inconclusive": words(&it.inconclusive),
            })
        };
        json!({
            "load": self.held().map(|it| it.load.factor()),
            "capped": self.gave_way().is_none(),
            "gives_way_at": self.gave_way().map(|it| it.load.factor()),
            "gives_way_first": self.gave_way().map(|it| it.gave_way[0].word()),
            "steps": Value::from_iter(self.steps.iter().map(step)),
        })
    }
}

fn list(levels: &[Level]) -> String {
    Vec::from_iter(levels.iter().map(|it| it.word())).join(", ")
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The loads that are tried, in hundredths, where one above `limit` gives way.
    fn search(first: u32, limit: u32) -> (Vec<u32>, String) {
        let (mut search, mut next) = (Search::default(), Some(Load { percent: first }));
        while let Some(load) = next {
            let gave_way = Vec::from_iter((load.percent > limit).then_some(Level::Settings));
            search.steps.push(Step { load, gave_way, excused: vec![], inconclusive: vec![] });
            next = search.next_load();
        }
        (search.steps.iter().map(|it| it.load.percent).collect(), search.lines().pop().unwrap())
    }

    #[test]
    fn it_closes_in_on_the_limit_within_eight_runs() {
        let (loads, finding) = search(100, 1000);
        assert_eq!(loads, [100, 400, 1600, 800, 1131, 951, 1037]);
        assert_eq!(finding, "The limit is load 9.51. At load 10.37, settings gives way first.");
        assert!((0..=5000).step_by(7).all(|limit| search(100, limit).0.len() <= 8));
    }

    #[test]
    fn a_level_that_failed_from_unreachable_meters_is_named_and_is_no_success() {
        let (load, excused) = (Load::MOST, vec![Level::Settings]);
        let search =
            Search { steps: vec![Step { load, gave_way: vec![], excused, inconclusive: vec![] }] };
        assert!(!search.has_found());
        let last = "That is no pass: at load 50, settings failed from unreachable meters.";
        assert_eq!(search.lines().pop().unwrap(), last);
    }

    #[test]
    fn it_says_so_when_the_most_holds_or_nothing_does() {
        let (loads, finding) = search(100, 5000);
        assert_eq!(loads, [100, 400, 1600, 5000]);
        assert!(finding.starts_with("No level gave way up to load 50,"), "{finding}");
        let nothing = "No load holds. At load 1, settings gives way first.";
        assert_eq!(search(800, 99), (vec![800, 100], nothing.to_owned()));
    }
}
