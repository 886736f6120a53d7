//! Each level's test load. A further level is one more entry in [`entry`].

use smms_model::{
    CommandRequest, GroupName, Instruction, Level, OverrideMinutes, Span, SupplyAction, Switch,
    SwitchAction, Target, TestLoad, Timestamp,
};

use super::{
    Load, Plan, Result,
    fleet::{Fleet, Site},
    ledger::Proof,
    unfit,
};
use crate::rig::Dice;

/// 7.2.2.1.2 b, 7.6.2.1.2 b, 7.7.2.1.1 b and 7.12.2.1.1 b.
const EIGHT_HOURS: Span = Span::hours(8);
/// 7.6.2.1.1 c.
const GROUPS: usize = 6;
/// Half the gap between group commands, so that each finds the contactors on again and none
/// supersedes another.
const OVERRIDE_MINUTES: u32 = 60;

/// How a level is loaded, and what shows that a meter met it.
struct Entry {
    sending: Sending,
    proof: Proof,
    /// For the reports.
    description: &'static str,
}

enum Sending {
    /// The head-end does it unasked, at midnight.
    Nightly,
    /// One command for each of some meters that suit.
    Singly { instruction: Instruction, over: Span, suits: fn(&Site) -> bool },
    /// Commands at even gaps through the day, all to the same groups of meters that suit.
    ToGroups { instruction: Instruction, suits: fn(&Site) -> bool },
}

fn entry(level: Level) -> Result<Entry> {
    let singly = |instruction, suits| Sending::Singly { instruction, over: EIGHT_HOURS, suits };
    let shed = Instruction::StartOverride {
        switch: Switch::Contactor,
        action: SwitchAction::Off,
        minutes: OverrideMinutes::new(OVERRIDE_MINUTES).map_err(unfit)?,
    };
    let suffix = Some("E1".parse().map_err(unfit)?);
    Ok(match level {
        Level::RoutineRead => Entry {
            sending: Sending::Nightly,
            proof: Proof::WholeDay,
            description: "Every channel of the day before, with its registers and the logs, from \
             every meter.",
        },
        Level::SpecialRead => Entry {
            sending: singly(Instruction::Read { first: None, last: None, suffix }, |_| true),
            proof: Proof::Days,
            description: "Seven days of channel E1 and its register, over 8 hours.",
        },
        Level::GroupOverride => Entry {
            sending: Sending::ToGroups { instruction: shed, suits: |it| it.has_contactor },
            proof: Proof::Movement,
            description: "The controlled-load contactor off for an hour, every 2 hours, in the \
             same six groups.",
        },
        Level::Override => Entry {
            sending: singly(shed, |it| it.has_contactor && it.group.is_none()),
            proof: Proof::AnswerAfterMovement,
            description: "The controlled-load contactor off for an hour, outside the six groups, \
             over 8 hours.",
        },
        Level::SupplyContactor => Entry {
            sending: singly(Instruction::Supply(SupplyAction::Open), |it| it.can_be_disconnected),
            proof: Proof::AnswerAfterMovement,
            description: "The supply contactor opened, at sites without life support, over 8 \
             hours.",
        },
        Level::ServiceCheck => Entry {
            sending: singly(Instruction::Check, |_| true),
            proof: Proof::Measurements,
            description: "A service check, over 8 hours.",
        },
        _ => return Err(unfit(format!("The rig has no test load for {level}."))),
    })
}

/// One command, or the routine read: work whose clock starts at one time.
pub(super) struct Step {
    pub(super) level: Level,
    pub(super) at: Timestamp,
    pub(super) request: Option<CommandRequest>,
    pub(super) proof: Proof,
    /// Ascending.
    pub(super) meters: Vec<usize>,
}

pub(super) fn description(level: Level) -> &'static str {
    entry(level).map_or("", |entry| entry.description)
}

/// How many deliveries the level's clause tests, in a fleet of this size.
pub(super) fn specified(level: Level, meters: usize) -> usize {
    let (commands, per_mille) = size(level);
    commands * Load::SPECIFIED.share_of(meters, per_mille)
}

fn size(level: Level) -> (usize, u32) {
    match level.test_load() {
        TestLoad::Deliveries { per_mille } => (1, per_mille),
        TestLoad::Meters { .. } => (0, 0),
        TestLoad::Commands { count, per_mille } => (count as usize, per_mille),
    }
}

/// The day's steps in order of time. It gives the fleet the groups and the history that they need.
pub(super) fn schedule(plan: &Plan, fleet: &mut Fleet, midnight: Timestamp) -> Result<Vec<Step>> {
    let (mut steps, mut seeds) = (Vec::new(), Dice::new(!plan.seed));
    // Each level has its own dice, so that leaving one out does not change another's draw.
    let mut levels = Vec::from_iter(Level::ALL.iter().map(|it| (*it, seeds.below(u64::MAX))));
    levels.retain(|(level, _)| plan.levels.contains(level));
    // Individual overrides keep clear of the groups, so those are formed first.
    levels.sort_by_key(|(level, _)| !level.is_group());
    for (level, seed) in levels {
        let (Entry { sending, proof, .. }, mut dice) = (entry(level)?, Dice::new(seed));
        let ((commands, per_mille), all) = (size(level), fleet.sites.len());
        let step = |at, request, meters| Step { level, at, request, proof, meters };
        match sending {
            Sending::Nightly => steps.push(step(midnight, None, (0..all).collect())),
            Sending::Singly { instruction, over, suits } => {
                let meters = fleet.spread(plan.load.share_of(all, per_mille), suits, &mut dice);
                for (at, meter) in evenly(midnight, over, meters.len()).zip(meters) {
                    let site = &mut fleet.sites[meter];
                    if let Some(days) = instruction.days(at) {
                        site.installed = site.installed.min(days.first());
                    }
                    let target = Target { serials: vec![site.serial], ..Target::default() };
                    steps.push(step(
                        at,
                        Some(CommandRequest::new(instruction.clone(), target)),
                        vec![meter],
                    ));
                }
            }
            Sending::ToGroups { instruction, suits } => {
                let mut meters =
                    fleet.spread(Load::SPECIFIED.share_of(all, per_mille), suits, &mut dice);
                meters.sort_unstable();
                let target =
                    Target { groups: form_groups(level, fleet, &meters)?, ..Target::default() };
                let request = CommandRequest::new(instruction, target);
                let times =
                    evenly(midnight, Span::days(1), commands).filter(|_| !meters.is_empty());
                steps.extend(times.map(|at| step(at, Some(request.clone()), meters.clone())));
            }
        }
    }
    steps.sort_by_key(|step| step.at);
    Ok(steps)
}

fn evenly(from: Timestamp, over: Span, count: usize) -> impl Iterator<Item = Timestamp> {
    let count = count as i64;
    (0..count).map(move |turn| from + Span::millis(over.as_millis() * turn / count))
}

/// Deals the meters in turn, so that each group is spread over the points.
fn form_groups(level: Level, fleet: &mut Fleet, meters: &[usize]) -> Result<Vec<GroupName>> {
    let name = |number| format!("{level}-{number}").parse().map_err(unfit);
    let groups = (1..=GROUPS.min(meters.len())).map(name).collect::<Result<Vec<GroupName>>>()?;
    for (meter, group) in meters.iter().zip(groups.iter().cycle()) {
        fleet.sites[*meter].group = Some(group.clone());
    }
    Ok(groups)
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use smms_model::Day;
    use smms_sim::Network;

    use super::*;

    #[test]
    fn each_load_has_its_size_and_is_even_over_hours_and_points() {
        let (network, levels) = (Network::named("urban-mesh").unwrap(), Level::ALL.to_vec());
        let plan = Plan { meters: 10_000, network, load: "8".parse().unwrap(), levels, seed: 1 };
        let eve: Day = "2026-03-03".parse().unwrap();
        let mut fleet = Fleet::generate(&plan, eve).unwrap();
        let steps = schedule(&plan, &mut fleet, eve.end()).unwrap();
        let of = |level| steps.iter().filter(move |it| it.level == level);
        let meters = |level| BTreeSet::from_iter(of(level).flat_map(|it| &it.meters));
        let sizes =
            Vec::from_iter(Level::ALL.iter().map(|it| (of(*it).count(), meters(*it).len())));
        assert_eq!(
            sizes,
            [(1, 10_000), (400, 400), (12, 1250), (400, 400), (400, 400), (1600, 1600)]
        );
        assert!(meters(Level::Override).is_disjoint(&meters(Level::GroupOverride)));

        let mut checks = [[0; 4]; 8];
        for step in of(Level::ServiceCheck) {
            let hour = (step.at - eve.end()).as_millis() / Span::hours(1).as_millis();
            checks[hour as usize][fleet.sites[step.meters[0]].point] += 1;
        }
        assert_eq!(checks, [[50; 4]; 8]);
    }
}
