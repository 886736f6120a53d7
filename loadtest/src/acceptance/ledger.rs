//! What became of each delivery, from what the simulator's meters did and said.

use rustc_hash::FxHashMap;
use smms_model::{
    Actuator, CommandId, EventKind, Instruction, Level, Occurrence, Serial, Span, Timestamp,
    link::Purpose,
};
use smms_sim::{Happening, Movement, Receipt};

use super::{fleet::Fleet, loads::Entry};
use crate::rig::{Exchange, Gist, Heard};

/// What finishes a delivery. An answer or a report counts from its commit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Proof {
    /// Any answer with every channel of the day before, each with its register.
    WholeDay,
    /// Answers to the command with each day that it asks for, and the registers.
    Days,
    /// An answer to the command with measurements.
    Measurements,
    /// An answer to the command that is no refusal.
    Answer,
    /// The switch went off.
    Movement,
    /// Any answer that the meter gave once the switch was off: each carries its state and logs.
    AnswerAfterMovement,
    /// The instruction reached the meter.
    Receipt,
    AnswerAfterReceipt,
    /// The meter's own report of such an event.
    Report(EventKind),
    /// The component began to run the image.
    Installation,
    /// An answer to the command, after the installation, that shows the image's version.
    NewVersion,
}

impl Proof {
    /// Whether the meter's acting is enough, with no answer.
    pub(super) const fn is_action(self) -> bool {
        matches!(self, Self::Movement | Self::Receipt | Self::Installation)
    }
}

/// One delivery, one report, or one meter's routine read.
pub(super) struct Sample {
    pub(super) meter: usize,
    pub(super) finished: Option<Timestamp>,
    pub(super) acted: Option<Timestamp>,
    /// When an exchange with its meter first went unanswered.
    pub(super) lost: Option<Timestamp>,
    pub(super) rejected: bool,
    /// A bit for each day asked for that has come.
    days: u32,
}

/// Work whose clock starts at one time: a command, an event, or the routine read.
pub(super) struct Trial {
    pub(super) level: Level,
    pub(super) command: Option<CommandId>,
    /// The head-end was too busy to take the command.
    pub(super) refused: bool,
    pub(super) started: Timestamp,
    /// By ascending meter.
    pub(super) samples: Vec<Sample>,
    pub(super) proof: Proof,
    pub(super) instruction: Option<Instruction>,
}

impl Trial {
    pub(super) fn new(level: Level, entry: &Entry, started: Timestamp, meters: &[usize]) -> Self {
        let sample = |&meter| Sample {
            meter,
            finished: None,
            acted: None,
            lost: None,
            rejected: false,
            days: 0,
        };
        let (samples, instruction) =
            (meters.iter().map(sample).collect(), entry.instruction.clone());
        let proof = entry.proof;
        Self { level, command: None, refused: false, started, samples, proof, instruction }
    }

    /// How long each took, of those that finished.
    pub(super) fn times(&self) -> impl Iterator<Item = Span> {
        self.samples.iter().filter_map(|it| Some(it.finished? - self.started))
    }

    pub(super) fn place_of(&self, meter: usize) -> Option<usize> {
        self.samples.binary_search_by_key(&meter, |it| it.meter).ok()
    }

    fn acted(&mut self, place: usize, time: Timestamp) {
        let sample = &mut self.samples[place];
        sample.acted.get_or_insert(time);
        if self.proof.is_action() {
            sample.finished = sample.acted;
        }
    }

    fn hear(&mut self, place: usize, channels: usize, exchange: &Exchange) {
        let sample = &mut self.samples[place];
        let is_own = match exchange.purpose {
            Purpose::Deliver(id) | Purpose::Transfer(id) | Purpose::Verify(id) => {
                self.command == Some(id)
            }
            _ => false,
        };
        let (given, gist) = match &exchange.heard {
            Heard::Answer(given, gist) => (*given, gist),
            Heard::Nothing => {
                sample.lost.get_or_insert(exchange.committed);
                return;
            }
            Heard::Event(kind) => {
                let is_report = self.proof == Proof::Report(*kind);
                sample.finished = is_report.then_some(exchange.committed);
                return;
            }
        };
        sample.rejected |= is_own && matches!(gist, Gist::Rejected);
        let has_acted = sample.acted.is_some_and(|acted| acted <= given);
        let finishes = match (self.proof, gist, &self.instruction) {
            _ if sample.rejected => false,
            (Proof::WholeDay, Gist::Readings { days, .. }, _) => {
                days.contains(&(self.started.day() - 1, channels))
            }
            (Proof::Days, Gist::Readings { days, registers }, Some(read)) if is_own => {
                let Some(asked) = read.days(self.started) else { return };
                for (bit, day) in asked.days().enumerate().take(u32::BITS as usize) {
                    sample.days |= u32::from(days.iter().any(|it| it.0 == day)) << bit;
                }
                sample.days.count_ones() == asked.count() && *registers
            }
            (Proof::Measurements, Gist::Measurements, _) => is_own,
            (Proof::Answer, ..) => is_own && has_acted,
            (Proof::AnswerAfterMovement | Proof::AnswerAfterReceipt, ..) => has_acted,
            (
                Proof::NewVersion,
                Gist::Running(running),
                Some(Instruction::Upgrade { version, .. }),
            ) => is_own && has_acted && running == version,
            _ => false,
        };
        sample.finished = finishes.then_some(exchange.committed);
    }
}

/// What the simulator and its collector saw in one stretch of time.
pub(super) struct Seen {
    pub(super) receipts: Vec<Receipt>,
    pub(super) movements: Vec<Movement>,
    pub(super) happenings: Vec<Happening>,
    pub(super) exchanges: Vec<Exchange>,
}

/// A sample's trial, and its place there.
type Place = (usize, usize);

/// Its maps are only looked up, so their order affects nothing.
pub(super) struct Ledger {
    pub(super) fleet: Fleet,
    pub(super) trials: Vec<Trial>,
    pub(super) meters: FxHashMap<Serial, usize>,
    /// By meter: the samples that wait for an answer or a report.
    open: Vec<Vec<Place>>,
    /// The trials whose proof needs a receipt.
    commands: FxHashMap<CommandId, usize>,
    /// The latest sample on each switch and component, until that moves or is upgraded.
    unmoved: FxHashMap<(usize, Actuator), Place>,
}

impl Ledger {
    pub(super) fn new(fleet: Fleet) -> Self {
        Self {
            trials: Vec::new(),
            meters: fleet.sites.iter().enumerate().map(|(meter, it)| (it.serial, meter)).collect(),
            open: vec![Vec::new(); fleet.sites.len()],
            commands: FxHashMap::default(),
            unmoved: FxHashMap::default(),
            fleet,
        }
    }

    /// Call once all that happened before the trial has been noted.
    pub(super) fn begin(&mut self, trial: Trial) {
        let (number, mut actuator) = (self.trials.len(), None);
        match trial.proof {
            Proof::Receipt | Proof::AnswerAfterReceipt | Proof::Answer => {
                self.commands.extend(trial.command.map(|id| (id, number)));
            }
            _ => actuator = trial.instruction.as_ref().and_then(Instruction::actuator),
        }
        for (place, sample) in trial.samples.iter().enumerate().filter(|_| !trial.refused) {
            self.unmoved.extend(actuator.map(|it| ((sample.meter, it), (number, place))));
            if !trial.proof.is_action() {
                self.open[sample.meter].push((number, place));
            }
        }
        self.trials.push(trial);
    }

    pub(super) fn note(&mut self, seen: &Seen) {
        seen.receipts.iter().for_each(|it| _ = self.received(it));
        // Every load switches off. A switch goes on again by itself, which shows nothing.
        for movement in seen.movements.iter().filter(|it| !it.on) {
            self.moved(movement.serial, movement.actuator, movement.time);
        }
        for Happening { time, serial, occurrence, .. } in &seen.happenings {
            if let Occurrence::SoftwareUpgraded { component, succeeded: true } = *occurrence {
                self.moved(*serial, Actuator::Software(component), *time);
            }
        }
        seen.exchanges.iter().for_each(|it| self.exchanged(it));
    }

    fn received(&mut self, receipt: &Receipt) -> Option<()> {
        let (Purpose::Deliver(id) | Purpose::Broadcast(id)) = receipt.ticket.purpose else {
            return None;
        };
        let trial = &mut self.trials[*self.commands.get(&id)?];
        trial.acted(trial.place_of(*self.meters.get(&receipt.serial)?)?, receipt.time);
        Some(())
    }

    fn moved(&mut self, serial: Serial, actuator: Actuator, time: Timestamp) {
        let Some(&meter) = self.meters.get(&serial) else { return };
        if let Some((trial, place)) = self.unmoved.remove(&(meter, actuator)) {
            self.trials[trial].acted(place, time);
        }
    }

    fn exchanged(&mut self, exchange: &Exchange) {
        let Some(&meter) = self.meters.get(&exchange.serial) else { return };
        self.open[meter].retain(|&(trial, place)| {
            let trial = &mut self.trials[trial];
            trial.hear(place, self.fleet.sites[meter].channels, exchange);
            trial.samples[place].finished.is_none()
        });
    }

    pub(super) fn trials_of(&self, level: Level) -> impl Iterator<Item = &Trial> {
        self.trials.iter().filter(move |trial| trial.level == level)
    }
}
