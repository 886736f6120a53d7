//! Applies a schedule's loads, and waits for the verdicts. Every kind of run shares this.

use std::ops::Range;

use smms_model::{
    CommandId, CommandRequest, Day, Level, Serial, Span, Timestamp, view::LevelResult,
};
use smms_sim::Stimulus;

use super::{
    Judgement, Plan, Result,
    cause::Reach,
    fleet::Fleet,
    judgement::Accounts,
    ledger::{Ledger, Trial},
    schedule::{Act, Schedule, Step},
};

/// A run may end early only once the day's loads have had their hour.
const LEAST: Span = Span::hours(25);
const CHECK_EVERY: Span = Span::hours(1);
/// A group level can wait for the next routine read to bring the meters' logs.
const GRACE: Span = Span::hours(28);

pub(super) enum Submitted {
    Accepted {
        id: CommandId,
        due: Timestamp,
        held: u64,
    },
    /// The head-end was too busy.
    Refused,
    /// It was not safe to send.
    Skipped,
}

/// A head-end with meters, on some clock.
pub(super) trait Stage {
    fn now(&self) -> Timestamp;

    /// Tells the ledger what happens meanwhile. Returns false if it was interrupted.
    fn wait_until(&mut self, time: Timestamp, ledger: &mut Ledger) -> Result<bool>;

    fn submit(&mut self, request: &CommandRequest) -> Result<Submitted>;

    /// When the meter took notice, if it did.
    fn cause(&mut self, serial: Serial, stimulus: Stimulus) -> Option<Timestamp>;

    /// The head-end's account of a test that began on `day`. The ledger is then no older.
    fn monitors(&mut self, day: Day, ledger: &mut Ledger) -> Result<Vec<LevelResult>>;

    /// For how much of that time the network could not reach the meter, if that is known.
    fn out_of_reach(&self, serial: Serial, during: Range<Timestamp>) -> Option<Span>;
}

/// A run that is over.
pub(super) struct Played {
    pub(super) schedule: Schedule,
    pub(super) ledger: Ledger,
    pub(super) ended: Timestamp,
    /// Why it was not the whole test, if it was not.
    pub(super) cut_short: Option<String>,
    /// By level.
    pub(super) held: [u64; Level::ALL.len()],
    pub(super) monitors: Vec<LevelResult>,
}

pub(super) fn play(
    stage: &mut dyn Stage,
    plan: &Plan,
    schedule: Schedule,
    fleet: Fleet,
) -> Result<Played> {
    let (start, whole) = (schedule.start, schedule.ends());
    let mut played = Played {
        schedule,
        ledger: Ledger::new(fleet),
        ended: start,
        cut_short: None,
        held: [0; _],
        monitors: Vec::new(),
    };
    let window = plan.window.map_or(Timestamp::MAX, |window| start + window);
    if window < whole {
        let (window, whole) = (window - start, length(whole - start));
        played.cut_short =
            Some(format!("This was a rehearsal of {window}: the test takes {whole}."));
    }
    if !played.run(stage, plan, window.min(whole + GRACE))? {
        let after = length((stage.now() - start).max(Span::ZERO));
        played.cut_short = Some(format!("The run was interrupted after {after}."));
        played.take_stock(stage)?;
    }
    Ok(played)
}

impl Played {
    /// Returns false if it was interrupted.
    fn run(&mut self, stage: &mut dyn Stage, plan: &Plan, stop: Timestamp) -> Result<bool> {
        let steps = std::mem::take(&mut self.schedule.steps);
        for step in steps.iter().take_while(|step| step.at < stop) {
            if !stage.wait_until(step.at, &mut self.ledger)? {
                return Ok(false);
            }
            self.apply(stage, *step)?;
        }
        // A limit has run out only once its last millisecond is over.
        let whole = self.schedule.ends() + Span::millis(1);
        let mut time = whole.min(self.schedule.start + LEAST).max(stage.now());
        loop {
            if !stage.wait_until(time.min(stop), &mut self.ledger)? {
                return Ok(false);
            }
            self.take_stock(stage)?;
            let is_settled = |level| self.judge(plan, level, &|_, _| None).is_settled;
            if time >= stop || plan.chosen().all(is_settled) {
                return Ok(true);
            }
            time = time + CHECK_EVERY;
        }
    }

    fn apply(&mut self, stage: &mut dyn Stage, step: Step) -> Result<()> {
        let (load, fleet) = (&self.schedule.loads[&step.level], &self.ledger.fleet);
        let started = step.act.stimulus().map_or(Some(step.at), |(meter, stimulus)| {
            stage.cause(fleet.sites[meter].serial, stimulus)
        });
        let meters = match &step.act {
            Act::Night | Act::ToGroups => &load.members[..],
            Act::ToMeter(meter) | Act::Restore(meter) | Act::Event(meter) => {
                std::slice::from_ref(meter)
            }
            // No level judges a loss of supply.
            Act::Cut(_) => return Ok(()),
        };
        let Some(started) = started else { return Ok(()) };
        let mut trial = Trial::new(step.level, &load.entry, started, meters);
        match self.schedule.request(step, fleet).map(|it| stage.submit(&it)).transpose()? {
            Some(Submitted::Accepted { id, due, held }) => {
                (trial.command, trial.started) = (Some(id), due);
                self.held[step.level as usize] += held;
            }
            Some(Submitted::Refused) => trial.refused = true,
            Some(Submitted::Skipped) => return Ok(()),
            None => {}
        }
        self.ledger.begin(trial);
        Ok(())
    }

    fn take_stock(&mut self, stage: &mut dyn Stage) -> Result<()> {
        self.ended = stage.now();
        self.monitors = stage.monitors(self.schedule.start.day(), &mut self.ledger)?;
        Ok(())
    }

    fn judge(&self, plan: &Plan, level: Level, reach: Reach<'_>) -> Judgement {
        Judgement::new(level, &Accounts { plan, played: self, reach })
    }

    /// With the cause of each miss.
    pub(super) fn judgements(&self, plan: &Plan, stage: &dyn Stage) -> Vec<Judgement> {
        let sites = &self.ledger.fleet.sites;
        let reach = |meter: usize, during| stage.out_of_reach(sites[meter].serial, during);
        plan.chosen().map(|level| self.judge(plan, level, &reach)).collect()
    }
}

/// Such as `8 h 10 min`, or `40 s`.
pub(super) fn length(span: Span) -> String {
    let minutes = span.as_millis() / 60_000;
    match (minutes / 60, minutes % 60) {
        (0, 0) => format!("{} s", span.as_millis() / 1000),
        (0, minutes) => format!("{minutes} min"),
        (hours, 0) => format!("{hours} h"),
        (hours, minutes) => format!("{hours} h {minutes} min"),
    }
}
