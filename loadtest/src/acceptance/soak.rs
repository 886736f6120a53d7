//! The specification's loads day after day, on the real store, with nothing judged or recorded.

use std::{collections::BTreeMap, path::Path};

use smms_headend::{Substitution, Sweep, Validation};
use smms_model::{Level, Span, Timestamp};

use super::{
    Plan, Result, Simulation,
    fleet::Fleet,
    play::{Stage, Submitted},
    schedule::{Schedule, Step},
    virtual_clock::{set_up, threads},
};
use crate::rig::{Rig, RigError};

/// How often the server's duties are done.
const ROUND: Span = Span::hours(1);
/// Slower still than in a judged run, as each commit is a real one.
const COMMIT: Span = Span::seconds(1);

/// How things stand as a day ends.
#[derive(Clone, Copy, Debug)]
pub struct SoakDay {
    /// From 1.
    pub number: u32,
    /// Accepted so far.
    pub commands: u64,
    pub open_deliveries: u64,
    /// Meters that still owe the day before.
    pub unread: u64,
}

/// The store goes into `folder`, which must be new. Each day's loads go to other meters.
pub fn soak(
    simulation: &Simulation,
    days: u32,
    folder: &Path,
    each_day: &(dyn Fn(SoakDay) + Sync),
) -> Result<()> {
    threads()?.install(|| {
        let (mut rig, first, mut fleet) =
            set_up(&Plan::default(), simulation, Some(folder.into()))?;
        rig.conditions.commit = COMMIT;
        let (mut waiting, mut commands) = (BTreeMap::<Timestamp, Vec<Step>>::new(), 0);
        for day in 0..days {
            let start = first.start + Span::days(day.into());
            for step in Schedule::new(&plan_of(day), &mut fleet, start)?.steps {
                waiting.entry(step.at).or_default().push(step);
            }
            for end in (1..=24).map(|round| start + Span::millis(ROUND.as_millis() * round)) {
                while let Some(due) = waiting.first_entry().filter(|it| *it.key() < end) {
                    rig.run_until(*due.key())?;
                    for step in due.remove() {
                        commands += u64::from(apply(&mut rig, (&first, &fleet), step)?);
                    }
                }
                // The day's figures are taken just before the next night adds its work.
                rig.run_until(end - Span::minutes(1))?;
                rig.do_duty::<Validation>()?;
                rig.do_duty::<Substitution>()?;
                rig.do_duty::<Sweep>()?;
            }
            let now = rig.headend()?.overview(rig.admin()).map_err(RigError::from)?;
            let (open_deliveries, unread) = (now.open_deliveries, now.unread);
            each_day(SoakDay { number: day + 1, commands, open_deliveries, unread });
        }
        Ok(())
    })
}

/// An upgrade's load takes several days, and begins again when it has ended.
fn plan_of(day: u32) -> Plan {
    let mut plan = Plan { seed: 1 + u64::from(day), ..Plan::default() };
    plan.levels.retain(|level| match level {
        Level::GroupUpgrade => day.is_multiple_of(7),
        Level::Upgrade => day.is_multiple_of(2),
        _ => true,
    });
    plan
}

/// Returns whether a command was accepted.
fn apply(rig: &mut Rig, (schedule, fleet): (&Schedule, &Fleet), step: Step) -> Result<bool> {
    let Some((meter, stimulus)) = step.act.stimulus() else {
        let submitted = schedule.request(step, fleet).map(|it| rig.submit(&it)).transpose()?;
        return Ok(matches!(submitted, Some(Submitted::Accepted { .. })));
    };
    rig.cause(fleet.sites[meter].serial, stimulus);
    Ok(false)
}
