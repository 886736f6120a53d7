//! Adds up the shares' counts, and judges each level.

use std::collections::BTreeMap;

use smms_engine::Context;
use smms_model::{
    Area, Caller, CommandId, Day, DayRange, Level, Mark, MeterId, Participant, Registry, Tally,
    TallyKey, TestLoad, Timestamp, Verdict,
    view::{LevelReport, LevelResult, ThresholdResult},
    wire::day_range,
};

use crate::{
    Headend,
    access::require_fleet,
    error::{Result, invalid},
};

impl Headend {
    /// For work whose clock started from `first` to `last`. The default is today.
    pub fn levels(
        &self,
        caller: &Caller,
        first: Option<Day>,
        last: Option<Day>,
        lnsp: Option<Participant>,
    ) -> Result<LevelReport> {
        require_fleet(caller)?;
        let last = last.unwrap_or(self.now.day());
        let days: DayRange = day_range(first.unwrap_or(last), last)?;
        let registry = &self.registry.read();
        let mut tallies: BTreeMap<TallyKey, Tally> = BTreeMap::new();
        for engine in &self.engines {
            engine.tallies(Context { now: self.now, registry }, days, &mut |key, tally| {
                if lnsp.is_none() || key.lnsp == lnsp {
                    *tallies.entry(TallyKey { lnsp, ..key }).or_default() += tally;
                }
            });
        }
        for (key, tally) in tallies.iter_mut().filter(|(key, _)| key.level == Level::RoutineRead) {
            count_overdue(key.day.start(), self.now, tally);
        }
        let meters = fleet_size(registry, lnsp);
        if let Some(lnsp) = lnsp.filter(|_| meters == 0 && tallies.is_empty()) {
            return invalid("lnsp", format!("No site has the network {lnsp}."));
        }
        let levels: Vec<LevelResult> =
            Level::ALL.iter().map(|level| judge(*level, &tallies, meters)).collect();
        let verdict = levels.iter().map(|level| level.verdict).max().unwrap_or(Verdict::NoData);
        Ok(LevelReport { days, verdict, levels })
    }
}

/// A day that is still unread when a limit runs out has missed it.
fn count_overdue(start: Timestamp, now: Timestamp, tally: &mut Tally) {
    for (counts, threshold) in tally.0.iter_mut().zip(Level::RoutineRead.thresholds()) {
        if now > start + threshold.within {
            let overdue = counts.get(Mark::Pending) as i64;
            counts.add(Mark::Pending, -overdue);
            counts.add(Mark::Missed, overdue);
        }
    }
}

fn fleet_size(registry: &Registry, lnsp: Option<Participant>) -> u64 {
    let network = |id: u32| registry.site_of(MeterId(id), Timestamp::MAX).facts.now().roles.lnsp;
    match lnsp {
        None => registry.present().len(),
        Some(_) => registry.present().iter().filter(|id| network(*id) == lnsp).count() as u64,
    }
}

fn judge(level: Level, tallies: &BTreeMap<TallyKey, Tally>, meters: u64) -> LevelResult {
    let (mut urban, mut rural) = (Tally::default(), Tally::default());
    let mut commands: BTreeMap<CommandId, Tally> = BTreeMap::new();
    let mut load: BTreeMap<(Day, Option<CommandId>), u64> = BTreeMap::new();
    for (key, tally) in tallies.iter().filter(|(key, _)| key.level == level) {
        *load.entry((key.day, key.command)).or_default() += tally.0[0].total();
        if key.area == Area::Rural {
            rural += *tally;
            continue;
        }
        urban += *tally;
        if let Some(command) = key.command {
            *commands.entry(command).or_default() += *tally;
        }
    }
    let results = |tally: Tally, judged: bool| -> Vec<ThresholdResult> {
        let pairs = level.thresholds().iter().copied().zip(tally.0);
        let result = |(threshold, counts)| ThresholdResult { threshold, counts, verdict: None };
        let judge = |it: ThresholdResult| ThresholdResult {
            verdict: judged.then(|| it.counts.verdict(it.threshold)),
            ..it
        };
        pairs.map(result).map(judge).collect()
    };
    let commands: Vec<(CommandId, Vec<ThresholdResult>)> =
        commands.into_iter().map(|(id, tally)| (id, results(tally, true))).collect();
    let mut thresholds = results(urban, true);
    for (index, threshold) in thresholds.iter_mut().enumerate().filter(|_| !commands.is_empty()) {
        threshold.verdict = commands.iter().filter_map(|(_, it)| it[index].verdict).max();
    }
    LevelResult {
        level,
        verdict: thresholds.iter().filter_map(|it| it.verdict).max().unwrap_or(Verdict::NoData),
        thresholds,
        rural: if rural == Tally::default() { Vec::new() } else { results(rural, false) },
        above_test_load: level != Level::RoutineRead && is_above(level.test_load(), &load, meters),
        commands,
    }
}

/// `load` counts the deliveries of each day, and for a group level of each command.
fn is_above(tested: TestLoad, load: &BTreeMap<(Day, Option<CommandId>), u64>, meters: u64) -> bool {
    let (most_commands, per_mille) = match tested {
        TestLoad::Deliveries { per_mille } => (1, per_mille),
        TestLoad::Commands { count, per_mille } => (count as usize, per_mille),
    };
    let days: Vec<Day> = load.keys().map(|(day, _)| *day).collect();
    days.chunk_by(Day::eq).any(|commands| commands.len() > most_commands)
        || load.values().any(|count| count * 1000 > meters * u64::from(per_mille))
}
