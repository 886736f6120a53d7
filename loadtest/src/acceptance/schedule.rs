//! When each part of each load comes, and at which meters.

use std::collections::BTreeMap;

use smms_model::{CommandRequest, GroupName, Level, Span, Target, TestLoad, Timestamp};
use smms_sim::Stimulus;

use super::{
    Load, Plan, Result,
    fleet::Fleet,
    loads::{self, DAY, Entry, GROUP_LIMIT_DELAY, OUTAGE, Sending},
};
use crate::rig::Dice;

/// 7.6.2.1.1 c and 7.9.2.1.1 c.
const GROUPS: usize = 6;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Act {
    Night,
    ToGroups,
    ToMeter(usize),
    Event(usize),
    Cut(usize),
    Restore(usize),
}

impl Act {
    /// What happens at which meter, if it is nothing that the head-end does.
    pub(super) const fn stimulus(self) -> Option<(usize, Stimulus)> {
        match self {
            Self::Cut(meter) => Some((meter, Stimulus::SupplyLost)),
            Self::Restore(meter) => Some((meter, Stimulus::SupplyRestored)),
            Self::Event(meter) => Some((meter, Stimulus::MeterError(1))),
            Self::Night | Self::ToGroups | Self::ToMeter(_) => None,
        }
    }
}

#[derive(Clone, Copy)]
pub(super) struct Step {
    pub(super) at: Timestamp,
    pub(super) level: Level,
    pub(super) act: Act,
}

/// One level's load, fitted to a fleet.
pub(super) struct Fitted {
    pub(super) entry: Entry,
    /// How many deliveries its clause tests.
    pub(super) specified: usize,
    /// Who is in a routine read or a group command. Ascending.
    pub(super) members: Vec<usize>,
    groups: Vec<GroupName>,
    /// When its last limit has run out.
    pub(super) ends: Timestamp,
}

pub(super) struct Schedule {
    pub(super) start: Timestamp,
    /// In order of time.
    pub(super) steps: Vec<Step>,
    pub(super) loads: BTreeMap<Level, Fitted>,
}

impl Schedule {
    /// It gives the fleet the groups and the history that the loads need.
    pub(super) fn new(plan: &Plan, fleet: &mut Fleet, start: Timestamp) -> Result<Self> {
        let mut schedule = Self { start, steps: Vec::new(), loads: BTreeMap::new() };
        // Each level has its own dice, so that leaving one out does not change another's draw.
        let mut seeds = Dice::new(!plan.seed);
        for (level, seed) in Level::ALL.iter().map(|it| (*it, seeds.below(u64::MAX))) {
            if plan.levels.contains(&level) {
                let fitted = schedule.fit(level, plan, fleet, &mut Dice::new(seed))?;
                schedule.loads.insert(level, fitted);
            }
        }
        schedule.keep_events_out_of_outages();
        schedule.steps.sort_by_key(|step| step.at);
        Ok(schedule)
    }

    fn fit(
        &mut self,
        level: Level,
        plan: &Plan,
        fleet: &mut Fleet,
        dice: &mut Dice,
    ) -> Result<Fitted> {
        let entry = loads::entry(level)?;
        let waits =
            level == Level::GroupEmergencyLimit && plan.levels.contains(&Level::EmergencyLimit);
        let start = self.start + if waits { GROUP_LIMIT_DELAY } else { Span::ZERO };
        let suited = fleet.suited(entry.suits);
        let (rounds, wanted) = loads::size(level, fleet.population, plan.load);
        // Even a fleet that is too small for a verdict gets some of each load.
        let wanted = wanted.max(1);
        let specified = match level.test_load() {
            _ if level == Level::RoutineRead => suited.len(),
            TestLoad::Commands { per_mille: 1000, .. } => {
                rounds * (fleet.population + suited.len()).saturating_sub(fleet.sites.len())
            }
            _ => rounds * loads::size(level, fleet.population, Load::SPECIFIED).1,
        };
        let mut add = |at, act| self.steps.push(Step { at, level, act });
        let (mut members, mut groups) = (Vec::new(), Vec::new());
        match entry.sending {
            Sending::Nightly => {
                add(start.day().start(), Act::Night);
                members = suited;
            }
            Sending::ToGroups => {
                (members, groups) = form_groups(level, fleet, suited, wanted, dice)?;
                let times = evenly(start, DAY, rounds).filter(|_| !members.is_empty());
                times.for_each(|at| add(at, Act::ToGroups));
            }
            Sending::Singly(over) => {
                let mut meters = Vec::new();
                let turns = if entry.can_repeat() { wanted.div_ceil(fleet.population) } else { 1 };
                for _ in 0..turns {
                    meters.extend(fleet.spread(&suited, wanted - meters.len(), dice));
                }
                for (at, meter) in evenly(start, over, wanted).zip(meters) {
                    if let Some(days) = entry.instruction.as_ref().and_then(|it| it.days(at)) {
                        fleet.sites[meter].installed =
                            fleet.sites[meter].installed.min(days.first());
                    }
                    add(at, Act::ToMeter(meter));
                }
            }
            Sending::InBursts(over) => {
                let meters = fleet.spread(fleet.cluster(&suited, wanted, dice), wanted, dice);
                for from in evenly(start, DAY, rounds) {
                    let turns = evenly(from, over, wanted).zip(&meters);
                    turns.for_each(|(at, meter)| add(at, Act::ToMeter(*meter)));
                }
            }
            Sending::Events => {
                let turns = evenly(start, DAY, wanted).zip(fleet.spread(&suited, wanted, dice));
                turns.for_each(|(at, meter)| add(at, Act::Event(meter)));
            }
            Sending::Outages => {
                let times = evenly(start, (start + DAY - OUTAGE) - start, wanted);
                for (at, meter) in times.zip(fleet.spread(&suited, wanted, dice)) {
                    add(at, Act::Cut(meter));
                    add(at + OUTAGE, Act::Restore(meter));
                }
            }
        }
        let ends = start + entry.length(level) + plan.longest_limit(level);
        Ok(Fitted { entry, specified, members, groups, ends })
    }

    /// A meter without supply notices nothing, so its event waits until the supply is back.
    fn keep_events_out_of_outages(&mut self) {
        let cuts = BTreeMap::from_iter(self.steps.iter().filter_map(|step| match step.act {
            Act::Cut(meter) => Some((meter, step.at)),
            _ => None,
        }));
        for step in &mut self.steps {
            if let Act::Event(meter) = step.act
                && let Some(&cut) = cuts.get(&meter)
                && (cut..=cut + OUTAGE).contains(&step.at)
            {
                step.at = cut + OUTAGE + Span::seconds(1);
            }
        }
    }

    /// When the last limit of the whole test has run out.
    pub(super) fn ends(&self) -> Timestamp {
        self.loads.values().map(|it| it.ends).max().unwrap_or(self.start)
    }

    /// `None` for a step that is no command.
    pub(super) fn request(&self, step: Step, fleet: &Fleet) -> Option<CommandRequest> {
        let load = self.loads.get(&step.level)?;
        let target = match step.act {
            Act::ToGroups => Target { groups: load.groups.clone(), ..Target::default() },
            Act::ToMeter(meter) => Target {
                serials: vec![fleet.sites[meter].serial],
                within: fleet.test_group.clone(),
                ..Target::default()
            },
            _ => return None,
        };
        Some(CommandRequest::new(load.entry.instruction.clone()?, target))
    }
}

fn evenly(from: Timestamp, over: Span, count: usize) -> impl Iterator<Item = Timestamp> {
    let count = count as i64;
    (0..count).map(move |turn| from + Span::millis(over.as_millis() * turn / count))
}

/// The members, and their groups. A part of the fleet is dealt into six, so that each is spread
/// over the points.
fn form_groups(
    level: Level,
    fleet: &mut Fleet,
    suited: Vec<usize>,
    wanted: usize,
    dice: &mut Dice,
) -> Result<(Vec<usize>, Vec<GroupName>)> {
    if let Some(group) = &fleet.test_group {
        return Ok((suited, vec![group.clone()]));
    }
    let mut members = fleet.spread(&suited, wanted, dice);
    members.sort_unstable();
    let count = if wanted == fleet.population { 1 } else { GROUPS }.min(members.len());
    let mut groups = Vec::new();
    for number in 0..count {
        let group: GroupName = format!("{level}-{}", number + 1).parse()?;
        let dealt = members.iter().skip(number).step_by(count).copied();
        fleet.formed.push((group.clone(), dealt.collect()));
        groups.push(group);
    }
    if level == Level::GroupOverride {
        members.iter().for_each(|meter| fleet.sites[*meter].in_override_group = true);
    }
    Ok((members, groups))
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use smms_model::Day;
    use smms_sim::Network;

    use super::*;
    use crate::acceptance::{Policy, Simulation};

    /// For 10,000 meters on four points.
    fn schedule(load: &str) -> (Schedule, Fleet) {
        let network = Network::named("urban-mesh").unwrap();
        let simulation = Simulation { meters: 10_000, network, policy: Policy::default() };
        let eve: Day = "2026-03-03".parse().unwrap();
        let (mut fleet, _) = Fleet::generate(&simulation, 1, eve).unwrap();
        let plan = Plan { load: load.parse().unwrap(), ..Plan::default() };
        (Schedule::new(&plan, &mut fleet, eve.end()).unwrap(), fleet)
    }

    /// The minute of each of the level's steps at one meter, and the meter.
    fn singles(schedule: &Schedule, level: Level) -> Vec<(i64, usize)> {
        let own = schedule.steps.iter().filter(|it| it.level == level);
        own.filter_map(|step| match step.act {
            Act::ToMeter(meter) | Act::Event(meter) | Act::Restore(meter) => {
                Some(((step.at - schedule.start).as_millis() / 60_000, meter))
            }
            _ => None,
        })
        .collect()
    }

    #[test]
    fn each_load_has_the_size_and_the_period_of_its_clause() {
        let (schedule, fleet) = schedule("1");
        let able = fleet.suited(|it| it.can_be_cut_off).len();
        assert!((9600..9800).contains(&able), "{able}");
        let shapes = Level::ALL.iter().map(|level| {
            let own = || schedule.steps.iter().filter(|it| it.level == *level);
            let count = own().filter(|it| !matches!(it.act, Act::Cut(_))).count();
            let last = own().map(|it| (it.at - schedule.start).as_millis()).max().unwrap();
            let load = &schedule.loads[level];
            assert_eq!(count * load.members.len().max(1), load.specified, "{level}");
            (count, load.members.len(), load.groups.len(), last / 3_600_000)
        });
        let singly = |count, last_hour| (count, 0, 0, last_hour);
        let wanted = [
            (1, 10_000, 0, 0),
            singly(50, 7),
            (12, 1250, 6, 22),
            singly(50, 7),
            singly(50, 7),
            (2, able, 1, 14),
            singly(4000, 12),
            (24, 500, 6, 23),
            singly(50, 7),
            singly(500, 15),
            singly(50, 23),
            singly(200, 23),
            singly(200, 7),
            singly(1500, 15),
            (1, 10_000, 1, 0),
            singly(200, 47),
        ];
        assert_eq!(Vec::from_iter(shapes), wanted);
    }

    #[test]
    fn a_load_is_even_over_hours_and_points() {
        let (schedule, fleet) = schedule("8");
        let mut checks = [[0; 4]; 8];
        for (minute, meter) in singles(&schedule, Level::ServiceCheck) {
            checks[minute as usize / 60][fleet.sites[meter].point] += 1;
        }
        assert_eq!(checks, [[50; 4]; 8]);
    }

    #[test]
    fn the_individual_limits_are_on_one_point_within_half_an_hour() {
        let (schedule, fleet) = schedule("1");
        let limits = singles(&schedule, Level::EmergencyLimit);
        assert_eq!(BTreeSet::from_iter(limits.iter().map(|it| fleet.sites[it.1].point)).len(), 1);
        assert_eq!([0, 1999, 2000, 3999].map(|it| limits[it].0), [0, 29, 720, 749]);
        assert_eq!(BTreeSet::from_iter(limits.iter().map(|it| it.1)).len(), 2000);
    }

    #[test]
    fn heavy_loads_keep_clear_of_one_another_and_go_round_again() {
        let (schedule, _) = schedule("50");
        let grouped = &schedule.loads[&Level::GroupOverride].members;
        let overrides = singles(&schedule, Level::Override);
        assert_eq!(overrides.len(), 2500);
        assert!(overrides.iter().all(|it| grouped.binary_search(&it.1).is_err()));
        assert_eq!(singles(&schedule, Level::Settings).len(), 75_000);

        let mut off = BTreeSet::new();
        for step in &schedule.steps {
            match step.act {
                Act::Cut(meter) => assert!(off.insert(meter)),
                Act::Restore(meter) => assert!(off.remove(&meter)),
                Act::Event(meter) => assert!(!off.contains(&meter)),
                _ => {}
            }
        }
    }
}
