//! Adds up the shares' counts, and judges each level.

use std::collections::BTreeMap;

use smms_engine::Context;
use smms_model::{
    Area, Caller, Change, CommandId, Contract, Dated, Day, DayRange, Function, Level, Mark,
    MeterSet, Participant, Party, Record, Registry, Role, Roles, Tally, TallyKey, TestLoad,
    Timestamp, Verdict,
    view::{LevelReport, LevelResult, ThresholdResult},
    wire::day_range,
};

use crate::{
    Headend,
    access::require_operator,
    entitlement,
    error::{Result, invalid},
};

const MAX_HISTORY_DAYS: u32 = 366;

impl Headend {
    /// Work whose clock starts from now on is judged by these thresholds.
    pub fn set_contract(&mut self, caller: &Caller, contract: Contract) -> Result<()> {
        require_operator(caller)?;
        if *self.contract.now() == contract {
            return Ok(());
        }
        let mut dated = Dated::clone(&self.contract);
        // With no meter yet, nothing has been counted by the thresholds before.
        if self.registry.read().meters().is_empty() {
            dated = Dated::new(contract);
        } else {
            dated.set(self.fresh_instant(), contract);
        }
        self.journal(caller, Change::ContractChanged);
        self.put_record(Record::Contract(dated));
        Ok(())
    }

    /// For work whose clock started from `first` to `last`. The default is today.
    pub fn levels(
        &self,
        caller: &Caller,
        first: Option<Day>,
        last: Option<Day>,
        lnsp: Option<Participant>,
    ) -> Result<LevelReport> {
        entitlement::require_role(caller, Function::Levels)?;
        let last = last.unwrap_or(self.now.day());
        let days: DayRange = day_range(first.unwrap_or(last), last)?;
        let registry = &self.registry.read();
        let network = lnsp.map(|participant| Party { participant, role: Role::Lnsp });
        let parties = Vec::from_iter(network.into_iter().chain(caller.party()));
        let tallies = self.tallies(registry, days, &parties);
        let held = |meters: MeterSet, party: &Party| registry.held_by(*party, &meters);
        let meters = parties.iter().fold(registry.present().clone(), held).len();
        if let Some(lnsp) = lnsp.filter(|_| meters == 0 && tallies.is_empty()) {
            return invalid("lnsp", format!("No site that you can see has the network {lnsp}."));
        }
        let contract = self.contract.at(days.last().last_moment());
        let mut levels: Vec<LevelResult> =
            Level::ALL.iter().map(|level| judge(*level, contract, &tallies, meters)).collect();
        for level in levels.iter_mut().filter(|level| !may_list_commands(caller, level.level)) {
            level.commands.clear();
        }
        let verdict = levels.iter().map(|level| level.verdict).max().unwrap_or(Verdict::NoData);
        let mut risks = self.risks(registry, &parties, (days, &tallies));
        risks
            .iter_mut()
            .for_each(|it| it.command = it.command.filter(|_| may_list_commands(caller, it.level)));
        Ok(LevelReport { days, verdict, levels, risks })
    }

    pub fn first_limit(&self, level: Level, day: Day) -> smms_model::Span {
        self.contract.at(day.last_moment()).limits(level)[0]
    }

    /// Oldest first. By default it is of the last 30 days.
    pub fn level_history(
        &self,
        caller: &Caller,
        level: Level,
        (first, last): (Option<Day>, Option<Day>),
    ) -> Result<Vec<(Day, LevelResult)>> {
        entitlement::require_role(caller, Function::Levels)?;
        let last = last.unwrap_or(self.now.day());
        let days = day_range(first.unwrap_or(last - 29), last)?;
        if days.count() > MAX_HISTORY_DAYS {
            return invalid("first_day", format!("A history has at most {MAX_HISTORY_DAYS} days."));
        }
        let registry = &self.registry.read();
        let meters = caller
            .party()
            .map_or(registry.present().len(), |it| registry.held_by(it, registry.present()).len());
        let of_day = |day: Day| {
            let tallies = self.tallies(registry, DayRange::single(day), caller.party().as_slice());
            let mut result = judge(level, self.contract.at(day.last_moment()), &tallies, meters);
            result.commands.retain(|_| may_list_commands(caller, level));
            (day, result)
        };
        Ok(days.days().map(of_day).collect())
    }

    /// At the sites where all the `parties` hold their roles, summed over shares and roles.
    pub(crate) fn tallies(
        &self,
        registry: &Registry,
        days: DayRange,
        parties: &[Party],
    ) -> BTreeMap<TallyKey, Tally> {
        let mut tallies: BTreeMap<TallyKey, Tally> = BTreeMap::new();
        for engine in &self.engines {
            engine.tallies(Context { now: self.now, registry }, days, &mut |key, tally| {
                if let Some(key) = summed_as(key, parties) {
                    *tallies.entry(key).or_default() += tally;
                }
            });
        }
        for (key, tally) in tallies.iter_mut().filter(|(key, _)| key.level == Level::RoutineRead) {
            count_overdue(key, self.now, tally);
        }
        tallies
    }
}

/// The key without its roles. `None` unless they include all the `parties`.
pub(crate) fn summed_as(key: TallyKey, parties: &[Party]) -> Option<TallyKey> {
    parties
        .iter()
        .all(|party| key.roles.include(*party))
        .then(|| TallyKey { roles: Roles::default(), ..key })
}

/// A day that is still unread when a limit runs out has missed it.
fn count_overdue(key: &TallyKey, now: Timestamp, tally: &mut Tally) {
    for (counts, limit) in tally.0.iter_mut().zip(key.limits) {
        if now > key.day.start() + limit {
            let overdue = counts.get(Mark::Pending) as i64;
            counts.add(Mark::Pending, -overdue);
            counts.add(Mark::Missed, overdue);
        }
    }
}

/// Whether the caller's role is one that sees the commands that a group level is judged on.
fn may_list_commands(caller: &Caller, level: Level) -> bool {
    let sent_with = match level {
        Level::GroupOverride => Function::LoadControl,
        Level::GroupEmergencyLimit => Function::EmergencyLimit,
        Level::GroupHanOverride => Function::HanLoadControl,
        Level::GroupUpgrade => Function::Upgrade,
        _ => Function::OthersCommands,
    };
    let has = |role| [sent_with, Function::OthersCommands].iter().any(|it| it.is_default_for(role));
    caller.role().is_none_or(has)
}

pub(crate) fn judge(
    level: Level,
    contract: &Contract,
    tallies: &BTreeMap<TallyKey, Tally>,
    meters: u64,
) -> LevelResult {
    let (mut urban, mut rural) = (Tally::default(), Tally::default());
    let mut commands: BTreeMap<CommandId, Tally> = BTreeMap::new();
    let mut load: BTreeMap<(Day, Option<CommandId>), u64> = BTreeMap::new();
    let mut other_limits = 0;
    for (key, tally) in tallies.iter().filter(|(key, _)| key.level == level) {
        if key.limits != contract.limits(level) {
            other_limits += tally.0[0].total();
            continue;
        }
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
        let pairs = contract.thresholds(level).iter().copied().zip(tally.0);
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
    let least_margin = |index: usize| {
        let counted = commands.iter().map(|(_, it)| it[index]).filter(|it| it.counts.total() > 0);
        counted.map(|it| it.counts.margin(it.threshold)).min().unwrap_or(0)
    };
    let least_margins =
        (0..thresholds.len()).filter(|_| !commands.is_empty()).map(least_margin).collect();
    LevelResult {
        level,
        verdict: thresholds.iter().filter_map(|it| it.verdict).max().unwrap_or(Verdict::NoData),
        thresholds,
        rural: if rural == Tally::default() { Vec::new() } else { results(rural, false) },
        above_test_load: level != Level::RoutineRead && is_above(level.test_load(), &load, meters),
        contract: contract.is_own(level),
        other_limits,
        commands,
        least_margins,
    }
}

/// `load` counts the deliveries of each day, and for a group level of each command.
fn is_above(tested: TestLoad, load: &BTreeMap<(Day, Option<CommandId>), u64>, meters: u64) -> bool {
    let share = |per_mille: u32| meters * u64::from(per_mille) / 1000;
    let (most_commands, most) = match tested {
        TestLoad::Deliveries { per_mille } => (1, share(per_mille)),
        TestLoad::Meters { count } => (1, count.into()),
        TestLoad::Commands { count, per_mille } => (count as usize, share(per_mille)),
    };
    let days: Vec<Day> = load.keys().map(|(day, _)| *day).collect();
    days.chunk_by(Day::eq).any(|commands| commands.len() > most_commands)
        || load.values().any(|count| *count > most)
}
