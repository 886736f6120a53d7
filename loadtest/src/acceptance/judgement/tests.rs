//! Runs that pass as they stand, with one account tampered with.

use smms_model::Span;
use smms_sim::Network;

use super::*;
use crate::acceptance::{Policy, Simulation, virtual_clock::play_through};

struct Run {
    plan: Plan,
    played: Played,
}

impl Run {
    /// Of 400 meters: 50 in each group command, and 100 events.
    fn of(level: Level) -> Self {
        let network = Network::named("ideal").unwrap();
        let plan = Plan { levels: vec![level], load: "50".parse().unwrap(), ..Plan::default() };
        let simulation = Simulation { meters: 400, network, policy: Policy::default() };
        let (_, mut played) = play_through(&plan, &simulation).unwrap();
        played.monitors.retain(|it| it.level == level);
        let run = Self { plan, played };
        assert_eq!(run.judged().verdict, Verdict::Pass);
        run
    }

    fn judged(&self) -> Judgement {
        self.with_unreachable(0)
    }

    /// As if the meters of the first trials had been out of reach.
    fn with_unreachable(&self, trials: usize) -> Judgement {
        let reach = |meter, during: std::ops::Range<Timestamp>| {
            let mut first = self.played.ledger.trials.iter().take(trials);
            let is_away = first.any(|it| it.samples[0].meter == meter);
            Some(if is_away { during.end - during.start } else { Span::ZERO })
        };
        let accounts = Accounts { plan: &self.plan, played: &self.played, reach: &reach };
        Judgement::new(self.plan.levels[0], &accounts)
    }

    fn claim(&mut self, mark: Mark, change: i64) {
        self.played.monitors[0].thresholds.iter_mut().for_each(|it| it.counts.add(mark, change));
    }

    fn never_finish(&mut self, trials: usize) {
        self.played.ledger.trials[..trials].iter_mut().for_each(|it| it.samples[0].finished = None);
        self.claim(Mark::Met, -(trials as i64));
    }
}

#[test]
fn an_inflated_monitor_count_fails_the_run() {
    let mut run = Run::of(Level::EventReport);
    run.claim(Mark::Met, 1);
    let Judgement { verdict, reasons, .. } = run.judged();
    assert_eq!(verdict, Verdict::Fail);
    let claim =
        "The monitor claims 101 of 101 toward 95% in 10 min, but the record shows 100 of 100.";
    assert_eq!(reasons, [claim]);
}

#[test]
fn one_success_that_the_record_lacks_fails_the_run() {
    let mut run = Run::of(Level::GroupOverride);
    run.played.ledger.trials[3].samples[0].finished = None;
    let Judgement { verdict, reasons, .. } = run.judged();
    assert_eq!(verdict, Verdict::Fail);
    assert!(reasons[0].ends_with("of 06:00, but the record shows 49 of 50."), "{reasons:?}");
}

#[test]
fn a_monitor_that_loses_count_of_a_miss_fails_the_run() {
    let mut run = Run::of(Level::Override);
    run.never_finish(1);
    assert_eq!((run.judged().verdict, run.judged().borne_out), (Verdict::Fail, false));
    run.claim(Mark::Missed, 1);
    assert_eq!(run.judged().verdict, Verdict::Pass);
}

#[test]
fn a_report_that_the_monitor_never_heard_of_is_a_miss() {
    let mut run = Run::of(Level::EventReport);
    run.never_finish(6);
    let judged = run.judged();
    assert_eq!((judged.verdict, judged.borne_out), (Verdict::Fail, true));
    assert_eq!(judged.reasons, ["Missed 95% in 10 min: 6 of 100 missed; 5 may."]);
}

#[test]
fn unreachable_meters_excuse_a_failure_only_if_they_alone_caused_it() {
    let mut run = Run::of(Level::EventReport);
    run.never_finish(11);
    let excused = [5, 6, 7, 11].map(|count| run.with_unreachable(count));
    assert!(excused.iter().all(|it| it.verdict == Verdict::Fail));
    // Five may miss in any case, and with six away the other five are too many for the rest.
    assert_eq!(excused.map(|it| it.unreachable_alone), [false, false, true, true]);
}

#[test]
fn a_command_that_was_refused_is_a_miss() {
    let mut run = Run::of(Level::Override);
    run.never_finish(2);
    run.played.ledger.trials[..2].iter_mut().for_each(|it| it.refused = true);
    assert_eq!(run.judged().reasons, ["Missed 99% in 10 min: 2 of 100 missed; 1 may."]);
}

#[test]
fn over_one_percent_set_aside_is_inconclusive() {
    let mut run = Run::of(Level::ServiceCheck);
    run.never_finish(4);
    run.claim(Mark::Withdrawn, 3);
    run.claim(Mark::Excluded, 1);
    assert_eq!(run.judged().verdict, Verdict::Pass);
    run.played.held[Level::ServiceCheck as usize] = 1;
    assert_eq!(run.judged().verdict, Verdict::Inconclusive);
}

#[test]
fn a_pass_that_rests_on_what_the_monitor_left_out_is_inconclusive() {
    let mut run = Run::of(Level::ServiceCheck);
    let allowed = run.judged().figures.iter().map(|it| it.allowance(399)).min().unwrap();
    run.never_finish(allowed as usize + 2);
    run.claim(Mark::Missed, allowed as i64);
    run.claim(Mark::Withdrawn, 2);
    let Judgement { verdict, reasons, .. } = run.judged();
    assert_eq!(verdict, Verdict::Inconclusive);
    assert!(reasons[0].ends_with("only without the 2 that were set aside."), "{reasons:?}");
}

#[test]
fn a_verdict_that_is_still_pending_is_inconclusive_and_keeps_the_run_going() {
    let mut run = Run::of(Level::Override);
    run.never_finish(2);
    run.claim(Mark::Pending, 2);
    let judged = run.judged();
    assert_eq!((judged.verdict, judged.is_settled), (Verdict::Inconclusive, false));
    assert!(judged.reasons[0].starts_with("Too little time"), "{:?}", judged.reasons);
}

#[test]
fn the_bounds_are_wilsons() {
    assert_eq!(bounds(50, 100), Some([40.38, 59.62]));
    assert_eq!(bounds(100, 100), Some([96.3, 100.0]));
    assert_eq!(bounds(0, 0), None);
}
