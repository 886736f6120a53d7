//! A level's verdict: by the monitors' counts, if the test was a fair one and the record bears
//! them out.

use std::{collections::BTreeMap, fmt};

use smms_model::{
    CommandId, Counts, Level, Mark, Threshold, Timestamp,
    view::{LevelResult, ThresholdResult},
};

use super::{
    Plan,
    cause::{Cause, Reach},
    ledger::{Proof, Trial},
    play::Played,
};

/// With more left out, the figures describe some other load than the clause's.
const MAX_SET_ASIDE_PERCENT: u64 = 1;
/// The normal quantile for two-sided bounds at 95%.
const Z: f64 = 1.96;
/// Enough to show a pattern, where a group level has 24 commands.
const MAX_REASONS: usize = 3;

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

/// What a judgement rests on.
pub(super) struct Accounts<'a> {
    pub(super) plan: &'a Plan,
    pub(super) played: &'a Played,
    pub(super) reach: Reach<'a>,
}

/// One threshold's counts by the record.
#[derive(Clone, Debug, Default)]
pub struct Recorded {
    pub total: u64,
    pub met: u64,
    /// Unfinished when the run ended, with time left.
    pub(super) pending: u64,
    pub(super) misses: BTreeMap<Cause, u64>,
}

impl Recorded {
    fn new(trials: &[&Trial], threshold: Threshold, accounts: &Accounts<'_>) -> Self {
        let mut recorded = Self::default();
        for trial in trials {
            let limit = trial.started + threshold.within;
            for sample in &trial.samples {
                recorded.total += 1;
                match sample.finished {
                    Some(time) if time <= limit => recorded.met += 1,
                    None if accounts.played.ended <= limit && !trial.refused => {
                        recorded.pending += 1;
                    }
                    _ => {
                        let cause = Cause::of(trial, sample, threshold.within, accounts.reach);
                        *recorded.misses.entry(cause).or_default() += 1;
                    }
                }
            }
        }
        recorded
    }

    pub(super) fn missed_for(&self, cause: Cause) -> u64 {
        self.misses.get(&cause).copied().unwrap_or(0)
    }
}

/// One threshold of a level, or of one group command.
#[derive(Clone, Debug)]
pub struct Figures {
    /// The monitor's counts, and as misses those that it never heard of.
    pub result: ThresholdResult,
    pub record: Recorded,
    /// How many the monitor knew of, with those that it left out.
    pub(super) known: u64,
}

impl Figures {
    fn new(
        threshold: Threshold,
        claimed: &[ThresholdResult],
        trials: &[&Trial],
        accounts: &Accounts<'_>,
    ) -> Self {
        let claimed = claimed.iter().find(|it| it.threshold.within == threshold.within);
        let mut counts = claimed.map_or(Counts::default(), |it| it.counts);
        let record = Recorded::new(trials, threshold, accounts);
        let known = counts.total() + left_out(&counts);
        let mut unknown = record.missed_for(Cause::Refused);
        if trials.iter().any(|it| matches!(it.proof, Proof::Report(_))) {
            unknown = record.total.saturating_sub(known);
        }
        let pending = record.pending.min(unknown - record.missed_for(Cause::Refused));
        counts.add(Mark::Pending, pending as i64);
        counts.add(Mark::Missed, (unknown - pending) as i64);
        let verdict = Some(counts.verdict(threshold));
        Self { result: ThresholdResult { threshold, counts, verdict }, record, known }
    }

    pub(super) fn count(&self, mark: Mark) -> u64 {
        self.result.counts.get(mark)
    }

    pub(super) fn total(&self) -> u64 {
        self.result.counts.total()
    }

    pub(super) fn left_out(&self) -> u64 {
        left_out(&self.result.counts)
    }

    fn has_failed(&self) -> bool {
        self.result.verdict == Some(smms_model::Verdict::Fail)
    }

    /// How many of so many may miss.
    fn allowance(&self, total: u64) -> u64 {
        total * u64::from(1000 - self.result.threshold.per_mille) / 1000
    }

    /// Losing count of a miss raises a share as surely as inventing a success.
    fn is_borne_out(&self) -> bool {
        self.count(Mark::Met) <= self.record.met
            && self.total() + self.left_out() == self.record.total
    }

    /// The misses among the meters that could be reached, as a multiple of those allowed.
    pub(super) fn overrun(&self) -> f64 {
        let unreachable = self.record.missed_for(Cause::Unreachable);
        let allowed = self.allowance(self.total().saturating_sub(unreachable));
        self.count(Mark::Missed).saturating_sub(unreachable) as f64 / (allowed as f64).max(0.5)
    }

    /// No head-end could have met it, and this one met it at the other meters.
    fn failed_for_unreachable_meters(&self) -> bool {
        self.record.missed_for(Cause::Unreachable) > self.allowance(self.total())
            && self.overrun() <= 1.0
    }

    /// Nothing that could still happen would change its verdict. A pass already takes all that is
    /// pending as missed. A group command's fail can be undone by logs, but not past the record.
    fn is_settled(&self, level: Level) -> bool {
        let lost = self.record.total - self.record.met - self.record.pending;
        match self.result.verdict {
            Some(smms_model::Verdict::Pending) => false,
            Some(smms_model::Verdict::Fail) if level.is_group() => {
                lost > self.allowance(self.record.total)
            }
            _ => true,
        }
    }
}

/// One command of a group level.
#[derive(Clone, Debug)]
pub(super) struct GroupCommand {
    /// `None` if it was refused.
    pub(super) id: Option<CommandId>,
    pub(super) sent: Timestamp,
    pub(super) figures: Vec<Figures>,
}

#[derive(Clone, Debug)]
pub struct Judgement {
    pub level: Level,
    pub verdict: Verdict,
    /// Why it is no pass, a sentence each.
    pub reasons: Vec<String>,
    /// For each threshold. A group level has its commands' sums, and the worst of their verdicts.
    pub figures: Vec<Figures>,
    pub(super) commands: Vec<GroupCommand>,
    pub(super) borne_out: bool,
    /// It failed, and unreachable meters alone caused that.
    pub(super) unreachable_alone: bool,
    pub(super) is_settled: bool,
    pub(super) applied: u64,
    pub(super) specified: u64,
}

impl Judgement {
    pub(super) fn new(level: Level, accounts: &Accounts<'_>) -> Self {
        let played = accounts.played;
        let trials = Vec::from_iter(played.ledger.trials_of(level));
        let monitors = played.monitors.iter().find(|it| it.level == level);
        let figures = |claimed: Option<&Vec<ThresholdResult>>, trials: &[&Trial]| {
            let claimed = claimed.map_or(&[][..], Vec::as_slice);
            let thresholds = accounts.plan.contract.thresholds(level).iter();
            Vec::from_iter(thresholds.map(|it| Figures::new(*it, claimed, trials, accounts)))
        };
        let commands = trials.iter().filter(|_| level.is_group()).map(|trial| GroupCommand {
            id: trial.command,
            sent: trial.started,
            figures: figures(monitors.and_then(|it| claimed_for(it, trial)), &[trial]),
        });
        let mut judgement = Self {
            level,
            verdict: Verdict::Pass,
            reasons: Vec::new(),
            figures: figures(monitors.map(|it| &it.thresholds), &trials),
            commands: commands.collect(),
            borne_out: true,
            unreachable_alone: false,
            is_settled: false,
            applied: trials.iter().map(|it| it.samples.len() as u64).sum(),
            specified: played.schedule.loads.get(&level).map_or(0, |it| it.specified as u64),
        };
        for (index, sum) in judgement.figures.iter_mut().enumerate() {
            let each = judgement.commands.iter().filter_map(|it| it.figures[index].result.verdict);
            sum.result.verdict = each.max().or(sum.result.verdict);
        }
        judgement.decide(played);
        judgement
    }

    /// What is judged by itself: each command of a group level, or else the whole level.
    pub(super) fn parts(&self) -> impl DoubleEndedIterator<Item = (String, &Figures)> {
        let whole = self.figures.iter().filter(|_| self.commands.is_empty());
        let commands = self.commands.iter().flat_map(|command| {
            let sent = command.sent.civil().strftime(" for the command of %H:%M").to_string();
            command.figures.iter().map(move |it| (required(it.result.threshold) + &sent, it))
        });
        whole.map(|it| (required(it.result.threshold), it)).chain(commands)
    }

    fn decide(&mut self, played: &Played) {
        let (false_claims, doubts) = (self.false_claims(), self.doubts(played));
        let failed = Vec::from_iter(self.parts().filter(|it| it.1.has_failed()));
        let is_pass = |it: &Figures| it.result.verdict == Some(smms_model::Verdict::Pass);
        let by_chance = failed.iter().all(|it| it.1.failed_for_unreachable_meters());
        let borne_out = false_claims.is_empty();
        let (verdict, reasons) = if !borne_out {
            (Verdict::Fail, false_claims)
        } else if !doubts.is_empty() {
            (Verdict::Inconclusive, doubts)
        } else if !failed.is_empty() {
            (Verdict::Fail, failures(&failed, by_chance))
        } else if self.figures.iter().all(is_pass) {
            (Verdict::Pass, Vec::new())
        } else {
            let reason = "Too little time: the verdict was still pending when the run ended.";
            (Verdict::Inconclusive, vec![reason.to_owned()])
        };
        let is_settled = self.parts().all(|it| it.1.is_settled(self.level));
        self.unreachable_alone = verdict == Verdict::Fail && borne_out && by_chance;
        (self.verdict, self.reasons) = (verdict, reasons);
        (self.borne_out, self.is_settled) = (borne_out, is_settled);
    }

    fn false_claims(&self) -> Vec<String> {
        let sums = self.figures.iter().filter(|_| !self.commands.is_empty());
        let all = self.parts().chain(sums.map(|it| (required(it.result.threshold), it)));
        let claim = |(part, it): (String, &Figures)| {
            format!(
                "The monitor claims {} of {} toward {part}, but the record shows {} of {}.",
                it.count(Mark::Met),
                it.known,
                it.record.met,
                it.record.total
            )
        };
        all.filter(|it| !it.1.is_borne_out()).take(MAX_REASONS).map(claim).collect()
    }

    fn doubts(&self, played: &Played) -> Vec<String> {
        if let Some(why) = &played.cut_short {
            return vec![format!("Too little time. {why}")];
        }
        let (Self { applied, specified, .. }, mut doubts) = (self, Vec::new());
        if applied < specified {
            doubts.push(format!("Too little load: {applied}, where the clause tests {specified}."));
        }
        let needed = |it: &Figures| {
            1000_u64.div_ceil(u64::from(1000 - it.result.threshold.per_mille).max(1))
        };
        let thin = self.parts().rev().find(|(_, it)| it.total() < needed(it));
        doubts.extend(thin.map(|(part, it)| {
            let (total, needed) = (it.total(), needed(it));
            format!("Too few samples: {total}, where {part} needs {needed} to allow one miss.")
        }));
        let left_out = self.figures.iter().map(Figures::left_out).max().unwrap_or(0);
        let set_aside = left_out + played.held[self.level as usize];
        if set_aside * 100 > applied * MAX_SET_ASIDE_PERCENT {
            doubts.push(format!(
                "{set_aside} of {applied} deliveries were held, superseded or excluded: over \
                 {MAX_SET_ASIDE_PERCENT}%."
            ));
        }
        // The record cannot tell whether the monitor was right to leave a delivery out.
        let leans = |it: &Figures| {
            it.result.verdict == Some(smms_model::Verdict::Pass)
                && it.left_out() > 0
                && it.record.total - it.record.met > it.allowance(it.record.total)
        };
        doubts.extend(self.parts().find(|it| leans(it.1)).map(|(part, it)| {
            format!("It meets {part} only without the {} that were set aside.", it.left_out())
        }));
        doubts
    }

    /// For a level that could not be put to the test.
    pub(super) fn not_run(&mut self, why: &str) {
        (self.verdict, self.reasons) = (Verdict::Inconclusive, vec![format!("Not run: {why}")]);
    }
}

fn claimed_for<'a>(monitors: &'a LevelResult, trial: &Trial) -> Option<&'a Vec<ThresholdResult>> {
    monitors.commands.iter().find(|it| Some(it.0) == trial.command).map(|it| &it.1)
}

fn failures(failed: &[(String, &Figures)], by_chance: bool) -> Vec<String> {
    let failure = |(part, it): &(String, &Figures)| {
        let (missed, allowed) = (it.count(Mark::Missed), it.allowance(it.total()));
        let unreachable = match it.record.missed_for(Cause::Unreachable) {
            0 => String::new(),
            count => format!(", {count} of them out of reach throughout"),
        };
        format!("Missed {part}: {missed} of {} missed{unreachable}; {allowed} may.", it.total())
    };
    let mut reasons = Vec::from_iter(failed.iter().take(MAX_REASONS).map(failure));
    if failed.len() > MAX_REASONS {
        reasons.push(format!("So did {} more.", failed.len() - MAX_REASONS));
    }
    if by_chance {
        reasons.push("Unreachable meters alone caused this: no head-end could have passed.".into());
    }
    reasons
}

fn left_out(counts: &Counts) -> u64 {
    counts.get(Mark::Withdrawn) + counts.get(Mark::Excluded)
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
mod tests;
