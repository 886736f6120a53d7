//! Plays the eve and the test day on the rig.

use std::collections::BTreeMap;

use smms_headend::Accepted;
use smms_model::{CommandId, Day, Level, Span, State, Timestamp, view::LevelReport};

use super::{Plan, Result, fleet::Fleet, ledger::Ledger, loads, unfit};
use crate::rig::{Rig, RigError};

/// 2026-03-04. A fixed day, since the season changes the meters' data.
const TEST_DAY: i32 = 20_516;
/// Long enough to collect the older days of the meters that get a special read.
pub(super) const LEAD: Span = Span::hours(12);
/// A slow disk's sync. What arrives meanwhile shares the next commit, as in the server, and the
/// wait counts against the head-end.
pub(super) const COMMIT: Span = Span::millis(20);
/// How much of the simulator's record is held at once.
const STRIDE: Span = Span::minutes(1);
/// Deliveries in these states test nothing.
const SET_ASIDE: [State; 4] = [State::Held, State::Superseded, State::Excluded, State::Cancelled];

/// Both accounts of the day.
pub(super) struct Played {
    pub(super) monitors: LevelReport,
    /// How many of each level's deliveries the head-end held, superseded or excluded.
    pub(super) set_aside: BTreeMap<Level, u64>,
    pub(super) ledger: Ledger,
}

/// At noon on the eve of `day`, with the fleet registered.
fn set_up(plan: &Plan, day: Day) -> Result<(Rig, Ledger, Vec<loads::Step>)> {
    let mut fleet = Fleet::generate(plan, day - 1)?;
    let steps = loads::schedule(plan, &mut fleet, day.start())?;
    let file = fleet.take_file()?;
    let mut rig = Rig::new(plan.network.clone(), plan.seed, day.start() - LEAD)?;
    rig.conditions.commit = COMMIT;
    rig.simulator().record_movements(true);
    rig.take_exchanges();
    rig.call(|headend, admin| headend.import(admin, file, false))?;
    Ok((rig, Ledger::new(fleet.sites), steps))
}

pub(super) fn play(plan: &Plan) -> Result<Played> {
    let day = Day::from_number(TEST_DAY);
    let (mut rig, mut ledger, steps) = set_up(plan, day)?;
    for step in steps {
        run_until(&mut rig, &mut ledger, step.at)?;
        let submit = |request| rig.call(|headend, admin| headend.submit(admin, request));
        let command =
            step.request.as_ref().map(submit).transpose()?.map(|accepted| match accepted {
                Accepted::New(view) => view.command.id,
                Accepted::Repeat(id) => id,
            });
        ledger.begin(step, command);
    }
    // The routine read's longer limit has run out only once the day is over.
    run_until(&mut rig, &mut ledger, day.end() + Span::millis(1))?;

    let monitors = rig.headend()?.levels(rig.admin(), Some(day), Some(day), None);
    let mut set_aside = BTreeMap::new();
    for trial in &ledger.trials {
        if let Some(id) = trial.command {
            *set_aside.entry(trial.level).or_default() += count_set_aside(&rig, id)?;
        }
    }
    Ok(Played { monitors: monitors.map_err(RigError::from)?, set_aside, ledger })
}

fn run_until(rig: &mut Rig, ledger: &mut Ledger, time: Timestamp) -> Result<()> {
    while rig.now() < time {
        rig.run_until(time.min(rig.now() + STRIDE))?;
        ledger.note(&rig.simulator().take_movements(), &rig.take_exchanges());
    }
    Ok(())
}

fn count_set_aside(rig: &Rig, id: CommandId) -> Result<u64> {
    let view = rig.headend()?.queries().command(rig.admin(), id).map_err(unfit)?;
    Ok(SET_ASIDE.iter().filter_map(|state| view.states.get(state)).sum())
}

#[cfg(test)]
mod tests {
    use smms_headend::MeterFilter;
    use smms_model::view::PageRequest;
    use smms_sim::Network;

    use super::*;

    #[test]
    fn the_older_days_are_collected_before_the_night() {
        let (network, levels) = (Network::named("urban-mesh").unwrap(), vec![Level::SpecialRead]);
        let plan = Plan { meters: 200, network, load: "20".parse().unwrap(), levels, seed: 1 };
        let day = Day::from_number(TEST_DAY);
        let (mut rig, mut ledger, _) = set_up(&plan, day).unwrap();
        run_until(&mut rig, &mut ledger, (day - 1).last_moment()).unwrap();
        let all = MeterFilter::default();
        let views =
            rig.headend().unwrap().meters(rig.admin(), &all, PageRequest::FIRST).unwrap().items;
        assert_eq!(views.iter().filter(|it| it.meter.installed == day - 7).count(), 20);
        assert!(views.iter().all(|it| it.state.missing(&it.meter, day - 1).next().is_none()));
    }
}
