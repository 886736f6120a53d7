//! A level's verdict: the monitors', if the test was a fair one and the record bears them out.

use std::{collections::BTreeMap, fmt};

use smms_model::{
    Mark, Threshold,
    view::{LevelResult, ThresholdResult},
};

use super::{
    day::Played,
    ledger::{Cause, Ledger, Trial},
    loads,
};

/// With more left out, the figures describe some other load than the clause's.
const MAX_SET_ASIDE_PERCENT: u64 = 1;
/// The normal quantile for two-sided bounds at 95%.
const Z: f64 = 1.96;

/// Later ones are worse, so the verdict on several is their maximum.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Verdict {
    Pass,
    Inconclusive,
    Fail,
}

impl fmt::Display for Verdict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Pass => "pass",
            Self::Inconclusive => "inconclusive",
            Self::Fail => "fail",
        })
    }
}

/// One threshold's counts by the simulator's record.
#[derive(Clone, Debug, Default)]
pub struct Recorded {
    pub total: u64,
    pub met: u64,
    pub(super) misses: BTreeMap<Cause, u64>,
}

#[derive(Clone, Debug)]
pub struct Judgement {
    pub verdict: Verdict,
    /// Why it is no pass, a sentence each.
    pub reasons: Vec<String>,
    pub monitors: LevelResult,
    /// For each threshold.
    pub record: Vec<Recorded>,
    pub(super) borne_out: bool,
}

impl Judgement {
    pub(super) fn new(monitors: &LevelResult, played: &Played) -> Self {
        let (level, ledger) = (monitors.level, &played.ledger);
        let trials = Vec::from_iter(ledger.trials_of(level));
        let record =
            Vec::from_iter(level.thresholds().iter().map(|it| recorded(ledger, &trials, *it)));
        let (false_claims, doubts) =
            (false_claims(monitors, &trials), doubts(monitors, &trials, played));
        let borne_out = false_claims.is_empty();
        let (verdict, reasons) = match monitors.verdict {
            _ if !borne_out => (Verdict::Fail, false_claims),
            _ if !doubts.is_empty() => (Verdict::Inconclusive, doubts),
            smms_model::Verdict::Pass => (Verdict::Pass, Vec::new()),
            smms_model::Verdict::Fail => (Verdict::Fail, failures(monitors)),
            smms_model::Verdict::Pending | smms_model::Verdict::NoData => {
                let reason = "Too little time: the verdict was still pending when the day ended.";
                (Verdict::Inconclusive, vec![reason.to_owned()])
            }
        };
        Self { verdict, reasons, monitors: monitors.clone(), record, borne_out }
    }
}

fn recorded(ledger: &Ledger, trials: &[&Trial], threshold: Threshold) -> Recorded {
    let mut recorded = Recorded::default();
    for trial in trials {
        for sample in &trial.samples {
            recorded.total += 1;
            match ledger.cause(trial, sample, threshold.within) {
                None => recorded.met += 1,
                Some(cause) => *recorded.misses.entry(cause).or_default() += 1,
            }
        }
    }
    recorded
}

/// What is judged by itself: each command of a group level, or else the whole level.
fn parts(monitors: &LevelResult) -> Vec<(String, &ThresholdResult)> {
    if monitors.commands.is_empty() {
        return monitors.thresholds.iter().map(|it| (required(it.threshold), it)).collect();
    }
    let commands =
        monitors.commands.iter().flat_map(|(id, all)| all.iter().map(move |it| (id, it)));
    commands.map(|(id, it)| (format!("{} for command {id}", required(it.threshold)), it)).collect()
}

fn false_claims(monitors: &LevelResult, trials: &[&Trial]) -> Vec<String> {
    let mut claims = Vec::new();
    let commands = monitors.commands.iter().map(|(id, results)| (Some(*id), results));
    for (command, results) in [(None, &monitors.thresholds)].into_iter().chain(commands) {
        let own = || trials.iter().filter(|it| command.is_none() || it.command == command);
        for result in results {
            let total: u64 = own().map(|it| it.samples.len() as u64).sum();
            let met: u64 = own().map(|it| it.met(result.threshold.within)).sum();
            // Losing count of a miss raises a share as surely as inventing a success.
            let (claimed, counted) =
                (result.counts.get(Mark::Met), result.counts.total() + left_out(result));
            if claimed > met || counted != total {
                let whose = command.map(|id| format!(" for command {id}")).unwrap_or_default();
                claims.push(format!(
                    "The monitor claims {claimed} of {counted} within {}{whose}, but the \
                     simulator's record shows {met} of {total}.",
                    result.threshold.within
                ));
            }
        }
    }
    claims
}

fn doubts(monitors: &LevelResult, trials: &[&Trial], played: &Played) -> Vec<String> {
    let (level, mut doubts) = (monitors.level, Vec::new());
    let applied: u64 = trials.iter().map(|it| it.samples.len() as u64).sum();
    let specified = loads::specified(level, played.ledger.sites.len()) as u64;
    if applied < specified {
        doubts.push(format!(
            "Too little load: {applied} deliveries, where the clause tests {specified}."
        ));
    }
    let needed =
        |it: &ThresholdResult| 1000_u64.div_ceil(u64::from(1000 - it.threshold.per_mille).max(1));
    let thin = parts(monitors).into_iter().rev().find(|(_, it)| it.counts.total() < needed(it));
    doubts.extend(thin.map(|(part, it)| {
        let (total, needed) = (it.counts.total(), needed(it));
        format!("Too few samples: {total}, where {part} needs {needed} to allow one miss.")
    }));
    let left_out = monitors.thresholds.iter().map(left_out);
    let set_aside = left_out.chain(played.set_aside.get(&level).copied()).max().unwrap_or(0);
    if set_aside * 100 > applied * MAX_SET_ASIDE_PERCENT {
        doubts.push(format!(
            "{set_aside} of {applied} deliveries were held, superseded or excluded: over \
             {MAX_SET_ASIDE_PERCENT}%."
        ));
    }
    doubts
}

fn failures(monitors: &LevelResult) -> Vec<String> {
    let failed =
        parts(monitors).into_iter().filter(|(_, it)| it.verdict == Some(smms_model::Verdict::Fail));
    let failure = |(part, it): (String, &ThresholdResult)| {
        format!("Missed {part}: {} of {}.", it.counts.get(Mark::Met), it.counts.total())
    };
    failed.map(failure).collect()
}

pub(super) fn left_out(result: &ThresholdResult) -> u64 {
    result.counts.get(Mark::Withdrawn) + result.counts.get(Mark::Excluded)
}

/// Such as `99.9% in 24 h`.
pub(super) fn required(threshold: Threshold) -> String {
    format!("{}% in {}", f64::from(threshold.per_mille) / 10.0, threshold.within)
}

/// Wilson's bounds on the percentage met, rounded outward to a hundredth. Unlike the normal
/// approximation's, they hold near 100%.
pub(super) fn bounds(met: u64, total: u64) -> Option<[f64; 2]> {
    let (met, total) = (met.min(total) as f64, total as f64);
    (total > 0.0).then(|| {
        let reach = Z * (met * (total - met) / total + Z * Z / 4.0).sqrt();
        let [low, high] =
            [-reach, reach].map(|it| (met + Z * Z / 2.0 + it) / (total + Z * Z) * 1e4);
        [low.floor().max(0.0) / 100.0, high.ceil().min(1e4) / 100.0]
    })
}

#[cfg(test)]
mod tests {
    use smms_model::Level;
    use smms_sim::Network;

    use super::*;
    use crate::acceptance::{Load, Plan, Report, day::play};

    /// On a run that passes as it stands.
    fn verdict_after(level: Level, tamper: impl FnOnce(&mut Played)) -> (Verdict, String) {
        let network = Network::named("ideal").unwrap();
        let plan =
            Plan { meters: 1000, network, load: Load::SPECIFIED, levels: vec![level], seed: 1 };
        let mut played = play(&plan).unwrap();
        played.monitors.levels.retain(|it| it.level == level);
        assert_eq!(Judgement::new(&played.monitors.levels[0], &played).verdict, Verdict::Pass);
        tamper(&mut played);
        let report = Report::new(&plan, played);
        (report.verdict(), report.levels()[0].reasons.concat())
    }

    #[test]
    fn an_inflated_monitor_count_fails_the_run() {
        let (verdict, why) = verdict_after(Level::RoutineRead, |played| {
            played.monitors.levels[0].thresholds[0].counts.add(Mark::Met, 1);
        });
        assert_eq!(verdict, Verdict::Fail);
        assert!(why.contains("claims 1001 of 1001 within 4 h, but"), "{why}");
    }

    #[test]
    fn one_success_that_the_record_lacks_fails_the_run() {
        let (verdict, why) = verdict_after(Level::GroupOverride, |played| {
            played.ledger.trials[3].samples[0].finished = None;
        });
        assert_eq!(verdict, Verdict::Fail);
        assert!(why.ends_with("record shows 124 of 125."), "{why}");
    }

    #[test]
    fn over_one_percent_set_aside_is_inconclusive() {
        let with = |count| {
            verdict_after(Level::GroupOverride, |it| {
                _ = it.set_aside.insert(Level::GroupOverride, count)
            })
            .0
        };
        assert_eq!([with(15), with(16)], [Verdict::Pass, Verdict::Inconclusive]);
    }

    #[test]
    fn a_verdict_that_is_still_pending_is_inconclusive() {
        let (verdict, why) = verdict_after(Level::RoutineRead, |played| {
            played.monitors.levels[0].verdict = smms_model::Verdict::Pending;
        });
        assert_eq!(verdict, Verdict::Inconclusive);
        assert!(why.starts_with("Too little time"), "{why}");
    }

    #[test]
    fn the_bounds_are_wilsons() {
        assert_eq!(bounds(50, 100), Some([40.38, 59.62]));
        assert_eq!(bounds(100, 100), Some([96.3, 100.0]));
        assert_eq!(bounds(0, 0), None);
    }
}
