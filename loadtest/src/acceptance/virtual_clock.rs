//! The test on the rig: the production head-end, under a clock that a seed repeats.

use std::{ops::Range, path::PathBuf};

use smms_headend::{Accepted, Error, FleetFile};
use smms_model::{
    CommandRequest, Day, Safeguards, Serial, Span, State, Timestamp, view::LevelResult,
};
use smms_sim::Stimulus;

use super::{
    Plan, Report, Result, Simulation,
    fleet::Fleet,
    ledger::Ledger,
    play::{Played, Stage, Submitted, play},
    schedule::Schedule,
    setup::Setup,
    simulated::{self, SignedImage},
    unfit,
};
use crate::rig::{Rig, RigError};

/// Long enough to collect the older days of the meters that get a special read.
pub(super) const LEAD: Span = Span::hours(12);
/// Far slower than a disk's sync. What arrives meanwhile shares the next commit, as in the server,
/// which makes a run quicker. The wait only counts against the head-end.
pub(super) const COMMIT: Span = Span::millis(250);
/// How much of the simulator's record is held at once.
const STRIDE: Span = Span::minutes(1);

/// Plays the test on the virtual clock, and judges it. The same arguments give the same report.
pub fn run(plan: &Plan, simulation: &Simulation) -> Result<Report> {
    let (rig, played) = play_through(plan, simulation)?;
    let levels = played.judgements(plan, &rig);
    Ok(Report::new(plan, Setup::Virtual(simulation.clone()), played, levels))
}

pub(super) fn play_through(plan: &Plan, simulation: &Simulation) -> Result<(Rig, Played)> {
    threads()?.install(|| {
        let (mut rig, schedule, fleet) = set_up(plan, simulation, None)?;
        simulated::keep_record(rig.simulator());
        rig.take_exchanges();
        let played = play(&mut rig, plan, schedule, fleet)?;
        Ok((rig, played))
    })
}

/// One for the head-end, and one for the meters.
pub(super) fn threads() -> Result<rayon_core::ThreadPool> {
    rayon_core::ThreadPoolBuilder::new().num_threads(2).build().map_err(unfit)
}

/// At noon on the eve of the test, with the fleet and the images registered.
pub(super) fn set_up(
    plan: &Plan,
    simulation: &Simulation,
    folder: Option<PathBuf>,
) -> Result<(Rig, Schedule, Fleet)> {
    let (schedule, fleet, file) = simulated::prepare(plan, simulation)?;
    let file = FleetFile::read(file.as_bytes()).map_err(unfit)?;
    let (signer, images) = simulated::images(&schedule)?;
    let mut rig =
        Rig::steady(simulation.network.clone(), plan.seed, schedule.start - LEAD, folder)?;
    rig.conditions.commit = COMMIT;
    rig.call(|headend, admin| {
        headend.set_policy(simulation.policy);
        headend.set_safeguards(admin, Safeguards::lifted())?;
        headend.set_contract(admin, plan.contract.clone())?;
        headend.add_signer(admin, signer)?;
        for SignedImage { component, version, data, signature } in images {
            headend.add_image(admin, component, version, data, signature)?;
        }
        headend.import(admin, file, false)
    })?;
    Ok((rig, schedule, fleet))
}

impl Stage for Rig {
    fn now(&self) -> Timestamp {
        Rig::now(self)
    }

    fn wait_until(&mut self, time: Timestamp, ledger: &mut Ledger) -> Result<bool> {
        while Rig::now(self) < time {
            self.run_until(time.min(Rig::now(self) + STRIDE))?;
            let exchanges = self.take_exchanges();
            ledger.note(&simulated::seen(self.simulator(), exchanges));
        }
        Ok(true)
    }

    fn submit(&mut self, request: &CommandRequest) -> Result<Submitted> {
        match self.call(|headend, admin| headend.submit(admin, request)) {
            Ok(Accepted::New(view)) => Ok(Submitted::Accepted {
                id: view.command.id,
                due: view.command.due,
                held: view.states.get(&State::Held).copied().unwrap_or(0),
            }),
            Ok(Accepted::Repeat(_)) => Ok(Submitted::Skipped),
            Err(RigError::Headend(Error::Overloaded(_))) => Ok(Submitted::Refused),
            Err(error) => Err(error.into()),
        }
    }

    fn cause(&mut self, serial: Serial, stimulus: Stimulus) -> Option<Timestamp> {
        self.simulator().stimulate(serial, stimulus).then_some(Rig::now(self))
    }

    /// A monitor counts an answer at once, and the record only when it is durable. So the record
    /// gets the commit that is under way, and the next.
    fn monitors(&mut self, day: Day, ledger: &mut Ledger) -> Result<Vec<LevelResult>> {
        let monitors = simulated::monitors(day, Rig::now(self).day(), |first, last| {
            let report = self.headend()?.levels(self.admin(), Some(first), Some(last), None);
            Ok(report.map_err(RigError::from)?.levels)
        })?;
        self.wait_until(Rig::now(self) + COMMIT + COMMIT, ledger)?;
        Ok(monitors)
    }

    fn out_of_reach(&self, serial: Serial, during: Range<Timestamp>) -> Option<Span> {
        Some(simulated::out_of_reach(self.meters(), serial, during))
    }
}

#[cfg(test)]
mod tests {
    use smms_headend::{MeterFilter, Policy};
    use smms_model::{Level, view::PageRequest};
    use smms_sim::Network;

    use super::*;

    #[test]
    fn the_older_days_are_collected_before_the_night() {
        let network = Network::named("urban-mesh").unwrap();
        let (load, levels) = ("20".parse().unwrap(), vec![Level::SpecialRead]);
        let simulation = Simulation { meters: 200, network, policy: Policy::default() };
        let (mut rig, schedule, fleet) =
            set_up(&Plan { load, levels, ..Plan::default() }, &simulation, None).unwrap();
        let day = schedule.start.day();
        rig.wait_until((day - 1).last_moment(), &mut Ledger::new(fleet)).unwrap();
        let all = MeterFilter::default();
        let views =
            rig.headend().unwrap().meters(rig.admin(), &all, PageRequest::FIRST).unwrap().items;
        assert_eq!(views.iter().filter(|it| it.meter.installed == day - 7).count(), 20);
        assert!(views.iter().all(|it| it.state.missing(&it.meter, day - 1).next().is_none()));
    }
}
