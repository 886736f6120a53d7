//! What became of each delivery, from the simulator's movements and answers alone.

use std::collections::BTreeMap;

use smms_model::{
    Actuator, CommandId, DayRange, Level, Serial, Span, Timestamp,
    link::{Answer, Outcome, Purpose, Reply},
};
use smms_sim::Movement;

use super::{fleet::Site, loads::Step};
use crate::rig::Exchange;

/// What finishes a delivery. An answer counts from its commit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Proof {
    /// Any answer with every channel of the day before, each with its register.
    WholeDay,
    /// Answers to the command with each day that it asks for, and the registers.
    Days,
    /// An answer to the command with measurements.
    Measurements,
    /// The switch went off.
    Movement,
    /// Any answer that the meter gave once the switch was off: each carries its state and logs.
    AnswerAfterMovement,
}

/// Why a delivery missed a limit.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Cause {
    NeverReachable,
    AnsweredLate,
    Waited,
    ReachedLate,
    NotReached,
}

impl Cause {
    /// Its name in JSON, and its meaning.
    pub(super) const fn words(self) -> (&'static str, &'static str) {
        match self {
            Self::NeverReachable => (
                "never_reachable",
                "Never reachable: the meter neither answered nor switched all day",
            ),
            Self::AnsweredLate => {
                ("answered_late", "The meter switched in time, but its answer came late or never")
            }
            Self::Waited => (
                "waited",
                "Waited: the limit ran out before any exchange with the meter had failed",
            ),
            Self::ReachedLate => ("reached_late", "Reached late: it finished after the limit"),
            Self::NotReached => (
                "not_reached",
                "Not reached: it never finished, though the meter was heard at another time",
            ),
        }
    }
}

/// One delivery, or one meter's routine read.
pub(super) struct Sample {
    pub(super) meter: usize,
    pub(super) finished: Option<Timestamp>,
    moved: Option<Timestamp>,
    /// When an exchange with its meter first went unanswered.
    lost: Option<Timestamp>,
    /// A bit for each day asked for that has come.
    days: u32,
}

/// One command, or the routine read.
pub(super) struct Trial {
    pub(super) level: Level,
    pub(super) command: Option<CommandId>,
    pub(super) started: Timestamp,
    /// By ascending meter.
    pub(super) samples: Vec<Sample>,
    proof: Proof,
    days: Option<DayRange>,
}

impl Trial {
    pub(super) fn met(&self, within: Span) -> u64 {
        self.times().filter(|time| *time <= within).count() as u64
    }

    /// How long each took, of those that finished.
    pub(super) fn times(&self) -> impl Iterator<Item = Span> {
        self.samples.iter().filter_map(|it| Some(it.finished? - self.started))
    }

    fn take_answer(&mut self, place: usize, site: &Site, exchange: &Exchange, answer: &Answer) {
        let (sample, purpose) = (&mut self.samples[place], exchange.report.ticket.purpose);
        let is_own = self.command.is_some_and(|id| purpose == Purpose::Deliver(id));
        let finishes = match (self.proof, &answer.reply, self.days) {
            (Proof::WholeDay, Reply::Readings(readings), _) => {
                readings.days.iter().any(|(day, channels)| {
                    let whole =
                        channels.iter().filter(|it| it.is_complete() && it.register().is_some());
                    day.end() == self.started && whole.count() == site.channels
                })
            }
            (Proof::Days, Reply::Readings(readings), Some(asked)) if is_own => {
                for (bit, day) in asked.days().enumerate().take(u32::BITS as usize) {
                    let given = readings.days.iter().any(|it| it.0 == day && !it.1.is_empty());
                    sample.days |= u32::from(given) << bit;
                }
                sample.days.count_ones() == asked.count() && !readings.registers.is_empty()
            }
            (Proof::Measurements, Reply::Measurements(_), _) => is_own,
            (Proof::AnswerAfterMovement, ..) => {
                sample.moved.is_some_and(|moved| moved <= answer.corrected(answer.meter_time))
            }
            _ => false,
        };
        if finishes {
            sample.finished.get_or_insert(exchange.committed);
        }
    }
}

/// A sample's trial, and its place there.
type Place = (usize, usize);

pub(super) struct Ledger {
    pub(super) sites: Vec<Site>,
    pub(super) trials: Vec<Trial>,
    meters: BTreeMap<Serial, usize>,
    /// By meter: the samples that wait for an answer.
    open: Vec<Vec<Place>>,
    /// The latest sample on each actuator, until that moves.
    unmoved: BTreeMap<(usize, Actuator), Place>,
    /// By meter: whether it has answered or switched since the first trial began.
    heard: Vec<bool>,
}

impl Ledger {
    pub(super) fn new(sites: Vec<Site>) -> Self {
        Self {
            trials: Vec::new(),
            meters: sites.iter().enumerate().map(|(meter, it)| (it.serial, meter)).collect(),
            open: vec![Vec::new(); sites.len()],
            unmoved: BTreeMap::new(),
            heard: vec![false; sites.len()],
            sites,
        }
    }

    /// Call once all that happened before the step has been noted.
    pub(super) fn begin(&mut self, step: Step, command: Option<CommandId>) {
        let Step { level, at: started, request, proof, meters } = step;
        let instruction = request.as_ref().map(|it| &it.instruction);
        for (place, &meter) in meters.iter().enumerate() {
            let place = (self.trials.len(), place);
            if let Some(actuator) = instruction.and_then(|it| it.actuator()) {
                self.unmoved.insert((meter, actuator), place);
            }
            if proof != Proof::Movement {
                self.open[meter].push(place);
            }
        }
        let sample = |meter| Sample { meter, finished: None, moved: None, lost: None, days: 0 };
        let (samples, days) =
            (meters.into_iter().map(sample).collect(), instruction.and_then(|it| it.days(started)));
        self.trials.push(Trial { level, command, started, samples, proof, days });
    }

    /// Takes both for the same stretch of time.
    pub(super) fn note(&mut self, movements: &[Movement], exchanges: &[Exchange]) {
        if !self.trials.is_empty() {
            // Every load switches off. A switch goes on again by itself, which shows nothing.
            movements.iter().filter(|it| !it.on).for_each(|it| self.switched_off(it));
            exchanges.iter().for_each(|it| self.exchanged(it));
        }
    }

    fn switched_off(&mut self, movement: &Movement) {
        let Some(&meter) = self.meters.get(&movement.serial) else { return };
        self.heard[meter] = true;
        let Some((trial, place)) = self.unmoved.remove(&(meter, movement.actuator)) else { return };
        let Trial { samples, proof, .. } = &mut self.trials[trial];
        samples[place].moved = Some(movement.time);
        if *proof == Proof::Movement {
            samples[place].finished = Some(movement.time);
        }
    }

    fn exchanged(&mut self, exchange: &Exchange) {
        let Some(&meter) = self.meters.get(&exchange.serial) else { return };
        self.heard[meter] |= matches!(exchange.report.outcome, Outcome::Answered(_));
        self.open[meter].retain(|&(trial, place)| {
            let trial = &mut self.trials[trial];
            match &exchange.report.outcome {
                Outcome::Answered(answer) => {
                    trial.take_answer(place, &self.sites[meter], exchange, answer)
                }
                Outcome::NoAnswer => {
                    _ = trial.samples[place].lost.get_or_insert(exchange.committed)
                }
                Outcome::NotSent | Outcome::Notice(_) => {}
            }
            trial.samples[place].finished.is_none()
        });
    }

    pub(super) fn trials_of(&self, level: Level) -> impl Iterator<Item = &Trial> {
        self.trials.iter().filter(move |trial| trial.level == level)
    }

    /// `None` if it met the limit.
    pub(super) fn cause(&self, trial: &Trial, sample: &Sample, within: Span) -> Option<Cause> {
        let in_time = |time: Option<Timestamp>| time.is_some_and(|it| it <= trial.started + within);
        Some(match sample.finished {
            finished if in_time(finished) => return None,
            _ if !self.heard[sample.meter] => Cause::NeverReachable,
            _ if in_time(sample.moved) => Cause::AnsweredLate,
            // A broadcast that misses a meter leaves no trace, so it cannot be told from a wait.
            _ if trial.proof != Proof::Movement && !in_time(sample.lost) => Cause::Waited,
            Some(_) => Cause::ReachedLate,
            None => Cause::NotReached,
        })
    }
}
