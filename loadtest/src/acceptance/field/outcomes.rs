//! What became of each delivery, by the server's deliveries, days and events. Its level monitors
//! are not used, since they count the rest of its work too.

use std::collections::{BTreeMap, BTreeSet};

use smms_model::{
    Counts, EventKind, Evidence, Instruction, Level, Mark, Occurrence, Serial, Span, Threshold,
    Timestamp, Verdict,
    view::{LevelResult, ThresholdResult},
    wire::{optional, parse, required},
};
use smms_proto::v1::{self, AttemptOutcome, DeliveryState};

use super::Field;
use crate::acceptance::{
    Judgement, Result,
    ledger::{Ledger, Proof, Sample, Trial},
    loads,
    play::{Played, Stage},
};

/// How far an engineer's watch and notes may be from the meter's own time of an event.
const TOLERANCE: Span = Span::minutes(2);
/// A meter logs whole seconds, by a clock that is corrected only so well.
const LOG_STEP: Span = Span::seconds(1);
/// By then a routine read has brought the log of a meter that may have heard a broadcast.
const LOGS_DUE: Span = Span::hours(28);
/// Events and restorations are loaded for a day, and a day's intervals add up to one.
const DAY: Span = Span::days(1);

/// How the samples that did not finish stand, and since when, by trial and place, where time alone
/// does not say.
type Marks = BTreeMap<(usize, usize), (Mark, Timestamp)>;

/// A clause's load of reports is a share of the meters, however many rows each has in the log.
pub(super) fn count_meters_once(judgement: &mut Judgement, played: &Played) {
    if !matches!(judgement.level, Level::EventReport | Level::PowerRestore) {
        return;
    }
    let samples = played.ledger.trials_of(judgement.level).flat_map(|it| &it.samples);
    let meters = BTreeSet::from_iter(samples.map(|it| it.meter)).len() as u64;
    let specified = judgement.specified;
    if meters < specified.min(judgement.applied) && played.cut_short.is_none() {
        judgement.verdict = crate::acceptance::Verdict::Inconclusive;
        judgement.reasons =
            vec![format!("Too little load: {meters} meters, where the clause tests {specified}.")];
    }
    judgement.applied = meters;
}

fn is_whole(channel: &v1::Channel) -> bool {
    let values: usize = channel.runs.iter().map(|it| it.values.len()).sum();
    let covered = Span::minutes(values as i64 * i64::from(channel.interval_minutes));
    covered == DAY && channel.register.is_some()
}

impl Field<'_> {
    pub(super) fn outcomes(&mut self, ledger: &mut Ledger) -> Result<Vec<LevelResult>> {
        ledger.trials.retain(|it| !matches!(it.proof, Proof::Report(_)));
        self.others.catch_up(&self.api, &self.members)?;
        let mut marks = Marks::new();
        for number in 0..ledger.trials.len() {
            if ledger.trials[number].samples.iter().any(|it| it.finished.is_none()) {
                self.read_trial(ledger, number, &mut marks)?;
            }
        }
        self.match_reports(ledger)?;
        Ok(self.plan.chosen().map(|level| self.count(level, ledger, &marks)).collect())
    }

    /// By what the ledger has already.
    pub(super) fn uninformed(&self, ledger: &Ledger) -> Vec<LevelResult> {
        self.plan.chosen().map(|level| self.count(level, ledger, &Marks::new())).collect()
    }

    /// The server does not tell. It is when the next command for that actuator came due.
    fn superseded_at(
        &self,
        instruction: &Instruction,
        serial: Serial,
        due: Timestamp,
    ) -> Option<Timestamp> {
        let actuator = instruction.actuator()?;
        let own = self.changes.iter().filter_map(|it| it.due_at(serial, actuator));
        self.others.due_times(serial, actuator).chain(own).filter(|it| *it > due).min()
    }

    fn read_trial(&self, ledger: &mut Ledger, number: usize, marks: &mut Marks) -> Result<()> {
        let (trial, sites) = (&mut ledger.trials[number], &ledger.fleet.sites);
        if trial.proof == Proof::WholeDay {
            for sample in trial.samples.iter_mut().filter(|it| it.finished.is_none()) {
                let site = &sites[sample.meter];
                sample.finished = self.whole_day(site.serial, site.channels, trial.started)?;
            }
        }
        let Some(id) = trial.command else { return Ok(()) };
        let logged = if trial.proof.is_action() { self.performed(trial)? } else { BTreeMap::new() };
        let awaits_log = trial.proof.is_action() && self.now() < trial.started + LOGS_DUE;
        for delivery in self.api.deliveries(&id.to_string())? {
            let serial = parse("serial", &delivery.serial)?;
            let place = ledger.meters.get(&serial).and_then(|meter| trial.place_of(*meter));
            let Some(place) = place else { continue };
            let sample = &mut trial.samples[place];
            let lost = delivery.attempts.iter().find(|it| it.outcome() == AttemptOutcome::NoAnswer);
            sample.lost = optional("end_time", lost.and_then(|it| it.end_time))?;
            sample.rejected = delivery.state() == DeliveryState::Rejected;
            sample.finished = optional("done_time", delivery.done_time)?
                .filter(|_| delivery.state() == DeliveryState::Done)
                .or(logged.get(&serial).copied());
            let mark = match delivery.state() {
                _ if sample.finished.is_some() => continue,
                DeliveryState::Excluded => (Mark::Excluded, trial.started),
                DeliveryState::Sent | DeliveryState::Unconfirmed if awaits_log => {
                    (Mark::Pending, trial.started)
                }
                // One that had been tried in vain may have missed.
                DeliveryState::Superseded if lost.is_none() => {
                    let instruction = trial.instruction.as_ref();
                    let time =
                        instruction.and_then(|it| self.superseded_at(it, serial, trial.started));
                    (Mark::Withdrawn, time.unwrap_or(Timestamp::MAX))
                }
                _ => continue,
            };
            marks.insert((number, place), mark);
        }
        Ok(())
    }

    /// When the last of its channels for the day before `midnight` was committed.
    fn whole_day(
        &self,
        serial: Serial,
        channels: usize,
        midnight: Timestamp,
    ) -> Result<Option<Timestamp>> {
        let Some(member) = self.members.0.get(&serial) else { return Ok(None) };
        let day = (midnight.day() - 1).to_string();
        let (nmi, first_day, last_day) = (member.nmi().to_owned(), day.clone(), day);
        let request = v1::ListDaysRequest { nmi, first_day, last_day, ..Default::default() };
        let versions = self.api.call(async |it| it.reads().list_days(request.clone()).await)?.days;
        let mut stored = BTreeSet::new();
        for version in versions.iter().filter(|it| it.serial == serial.as_str()) {
            let whole = version.channels.iter().filter(|it| is_whole(it));
            stored.extend(whole.map(|it| &it.suffix));
            if stored.len() >= channels {
                return Ok(optional("commit_time", version.commit_time)?);
            }
        }
        Ok(None)
    }

    /// When each meter's log says that it carried out a group command, rounded up.
    fn performed(&self, trial: &Trial) -> Result<BTreeMap<Serial, Timestamp>> {
        let (mut times, due) = (BTreeMap::new(), trial.started);
        let Some(instruction) = &trial.instruction else { return Ok(times) };
        let kinds: &[EventKind] = match instruction {
            Instruction::StartOverride { .. } => &[EventKind::OverrideStarted],
            Instruction::StartEmergencyLimit { .. } => &[EventKind::EmergencyLimitStarted],
            Instruction::Upgrade { .. } => &[EventKind::SoftwareUpgrade, EventKind::EsiUpgrade],
            _ => &[EventKind::HanOverrideStarted],
        };
        for event in self.group_events(kinds.iter().copied(), due - LOG_STEP)? {
            let time: Timestamp = required("event_time", event.event_time)?;
            let is_it = match (instruction, required("occurrence", event.occurrence)?) {
                (
                    Instruction::Upgrade { component: asked, .. },
                    Occurrence::SoftwareUpgraded { component, succeeded },
                ) => succeeded && component == *asked,
                // A CT meter logs its own value of the limit.
                (Instruction::StartEmergencyLimit { .. }, _) => Some(time) < instruction.ends(due),
                (_, occurrence) => {
                    instruction.evidence(due, &occurrence) == Some(Evidence::Performed)
                }
            };
            if is_it {
                times.entry(parse("serial", &event.serial)?).or_insert(time + LOG_STEP);
            }
        }
        Ok(times)
    }

    fn group_events(
        &self,
        kinds: impl Iterator<Item = EventKind>,
        from: Timestamp,
    ) -> Result<Vec<v1::Event>> {
        let (group, kinds) =
            (self.test.group.to_string(), kinds.map(|it| it.to_string()).collect());
        self.api.events(v1::EventFilter { group, kinds, ..Default::default() }, from)
    }

    /// The engineer's log, oldest first, without losses of supply, which no level judges.
    pub(super) fn caused_events(
        &self,
    ) -> std::result::Result<Vec<(Timestamp, Serial, EventKind)>, String> {
        let mut events = Vec::new();
        for event in self.test.events.map_or(Ok(Vec::new()), |read| read())? {
            let mut serials = match (event.serial, event.nmi) {
                (Some(serial), _) => vec![serial],
                (None, nmi) => nmi.map(|it| self.members.at_nmi(it)).unwrap_or_default(),
            };
            serials.retain(|it| self.members.0.contains_key(it));
            let refuse = |cause| Err(format!("line {} of the log of events {cause}.", event.line));
            match serials[..] {
                [] => return refuse("names no meter of the test group"),
                [_, _, ..] => return refuse("names an NMI with several meters. Give the serial"),
                _ if event.time > self.now() + TOLERANCE => {
                    return refuse("is in the future. A time without an offset is taken as AEST");
                }
                _ if event.kind == EventKind::SupplyLost => {}
                [serial] => events.push((event.time, serial, event.kind)),
            }
        }
        events.sort_unstable();
        events.dedup();
        Ok(events)
    }

    /// Adds a trial for each event of the engineer's log.
    fn match_reports(&mut self, ledger: &mut Ledger) -> Result<()> {
        let levels = [Level::EventReport, Level::PowerRestore];
        let mut caused = match self.caused_events() {
            Ok(caused) => caused,
            Err(cause) => {
                self.not_run.extend(levels.map(|level| (level, cause.clone())));
                return Ok(());
            }
        };
        let (rows, period) = (caused.len(), self.start - TOLERANCE..=self.start + DAY + TOLERANCE);
        caused.retain(|it| period.contains(&it.0));
        self.rows_left_out = rows - caused.len();
        let Some(&(first, ..)) = caused.first() else { return Ok(()) };
        self.not_run.retain(|level, _| !levels.contains(level));
        let kinds = BTreeSet::from_iter(caused.iter().map(|it| it.2));
        let mut reports = BTreeMap::<(Serial, EventKind), Vec<[Timestamp; 2]>>::new();
        for event in self.group_events(kinds.into_iter(), first - TOLERANCE)? {
            let key = (parse("serial", &event.serial)?, parse("kind", &event.kind)?);
            let times = [
                required("event_time", event.event_time)?,
                required("commit_time", event.commit_time)?,
            ];
            reports.entry(key).or_default().extend(event.reported.then_some(times));
        }
        for (time, serial, kind) in caused {
            let Some(&meter) = ledger.meters.get(&serial) else { continue };
            let own = reports.entry((serial, kind)).or_default();
            let is_near =
                |it: &[Timestamp; 2]| (time - TOLERANCE..=time + TOLERANCE).contains(&it[0]);
            let report = own.iter().position(is_near).map(|place| own.remove(place));
            let level = levels[usize::from(kind == EventKind::SupplyRestored)];
            let started = report.map_or(time, |[logged, _]| logged.min(time));
            let mut trial = Trial::new(level, &loads::entry(level)?, started, &[meter]);
            trial.samples[0].finished = report.map(|[_, committed]| committed);
            ledger.trials.push(trial);
        }
        Ok(())
    }

    fn count(&self, level: Level, ledger: &Ledger, marks: &Marks) -> LevelResult {
        let now = self.now();
        let tally = |trials: &[(usize, &Trial)]| {
            let result = |&threshold: &Threshold| {
                let mut counts = Counts::default();
                for (number, trial) in trials {
                    let limit = trial.started + threshold.within;
                    for (place, Sample { finished, .. }) in trial.samples.iter().enumerate() {
                        let mark = match (finished, marks.get(&(*number, place))) {
                            (Some(time), _) if *time <= limit => Mark::Met,
                            (None, Some((mark, since))) if *since <= limit => *mark,
                            (None, _) if now <= limit => Mark::Pending,
                            _ => Mark::Missed,
                        };
                        counts.add(mark, 1);
                    }
                }
                ThresholdResult { threshold, counts, verdict: None }
            };
            self.plan.contract.thresholds(level).iter().map(result).collect()
        };
        let all = ledger.trials.iter().enumerate();
        let trials = Vec::from_iter(all.filter(|(_, it)| it.level == level && !it.refused));
        let commands = trials.iter().filter(|_| level.is_group());
        LevelResult {
            level,
            verdict: Verdict::NoData,
            thresholds: tally(&trials),
            rural: Vec::new(),
            above_test_load: false,
            contract: self.plan.contract.is_own(level),
            other_limits: 0,
            least_margins: Vec::new(),
            commands: commands.filter_map(|it| Some((it.1.command?, tally(&[*it])))).collect(),
        }
    }
}
