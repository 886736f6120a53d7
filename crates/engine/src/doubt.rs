//! Settles unanswered deliveries from what a meter says later (promises 2 and 6).

use smms_model::{
    Actuator, CommandId, End, Evidence, Instruction, MeterId, Occurrence, Span, Spec, Status,
    Timestamp, Window, link::Purpose,
};

use crate::{Context, Engine, flight::CLOCK_SLACK, job::Job, point::only, queue::Rank};

/// Meters log whole seconds, so something logged at a time happened by this much later.
pub(crate) const LOG_RESOLUTION: Span = Span::millis(999);

/// An entry of a meter's log.
#[derive(Clone, Copy)]
pub(crate) struct Logged {
    /// The latest that it can have been logged, so that nothing late passes for on time.
    pub(crate) time: Timestamp,
    /// The same, unless the meter's clock was set about then.
    pub(crate) earliest: Timestamp,
    pub(crate) occurrence: Occurrence,
}

/// What one answer tells of a meter.
pub(crate) struct Testimony<'a> {
    pub(crate) meter: MeterId,
    /// When the meter answered.
    pub(crate) time: Timestamp,
    /// When it was asked. `None` for a late answer, which can show that something
    /// happened, but not that it did not.
    pub(crate) asked: Option<Timestamp>,
    pub(crate) purpose: Purpose,
    pub(crate) status: &'a Status,
    /// Those that no earlier answer held.
    pub(crate) events: &'a [Logged],
    /// Its log may be set to leave out what it did.
    pub(crate) blind: bool,
    pub(crate) spec: &'a Spec,
}

enum Finding {
    Performed(Timestamp),
    Overtaken,
    /// The log does not show it, but the meter stands as it would have left it.
    AlreadySo,
    NotPerformed,
    Unknown,
}

impl Engine {
    /// Settles every command in doubt at the meter but the one being answered. For
    /// that one it returns when the log says that an earlier sending was performed.
    pub(crate) fn settle_doubts(
        &mut self,
        cx: Context<'_>,
        said: &Testimony<'_>,
    ) -> Option<Timestamp> {
        let (meter, point) = (said.meter, cx.registry.point_of(said.meter));
        let own = match said.purpose {
            Purpose::Deliver(id) => self.jobs.get(&id),
            _ => None,
        };
        let at = self.points.get_mut(&point).filter(|it| it.suspected.contains(meter.0))?;
        let jobs = at.doubts.iter().filter_map(|id| self.jobs.get(id));
        let mut in_doubt = jobs.filter(|job| job.progress.doubt.contains(meter.0)).peekable();
        if in_doubt.peek().is_none() {
            at.suspected.remove(meter.0);
            return None;
        }
        let suspects = in_doubt.filter_map(|job| {
            // An entry does not say which settings changed, so those are read back instead.
            job.command.instruction.actuator().filter(|it| *it != Actuator::Settings)?;
            Some((job, job.exposure(meter, point)?))
        });
        let suspects: Vec<(&Job, Window)> = suspects.collect();
        let findings = suspects.iter().map(|&(job, exposed)| {
            let other = own.filter(|own| own.command.id != job.command.id);
            (job.command.id, judge(job, exposed, said, other, &suspects))
        });
        let mut logged = None;
        for (id, finding) in findings.collect::<Vec<(CommandId, Finding)>>() {
            match finding {
                Finding::Performed(at) if said.purpose == Purpose::Deliver(id) => logged = Some(at),
                _ if said.purpose == Purpose::Deliver(id) => {}
                finding => self.settle(cx, id, said, &finding),
            }
        }
        logged
    }

    fn settle(&mut self, cx: Context<'_>, id: CommandId, said: &Testimony<'_>, finding: &Finding) {
        let meter = said.meter;
        let Some(job) = self.jobs.get(&id) else { return };
        let open = job.progress.open.contains(meter.0);
        let rank = Rank::First(job.command.priority);
        // That no limit is in force says all. One that is may be left from an earlier command.
        let is_terminate = job.command.instruction == Instruction::EndEmergencyLimit;
        let can_repeat = open && !is_terminate && job.command.instruction.safe_to_repeat();
        match finding {
            Finding::Performed(at) => self.done(cx, id, meter, *at),
            // A switch that holds no override may still be waiting out a random delay.
            Finding::AlreadySo if can_repeat => self.enqueue(cx, id, rank, meter),
            Finding::AlreadySo if open => self.done(cx, id, meter, said.time),
            Finding::Overtaken if open => {
                self.owe(id, &only(meter), true);
                self.end(cx, id, &only(meter), End::Overtaken);
            }
            Finding::AlreadySo | Finding::Overtaken => self.close_doubt(cx, id, meter, false),
            Finding::NotPerformed => {
                self.close_doubt(cx, id, meter, true);
                if said.purpose != Purpose::Verify(id) {
                    self.enqueue(cx, id, rank, meter);
                }
            }
            Finding::Unknown => {}
        }
    }
}

/// How far outside the window an entry must be.
fn distance(window: Window, logged: &Logged) -> Span {
    (window.from - (logged.time + LOG_RESOLUTION)).max(logged.earliest - window.to).max(Span::ZERO)
}

/// `other` is another command that this very exchange delivered. `suspects` are all
/// that are in doubt at the meter.
fn judge(
    job: &Job,
    exposed: Window,
    said: &Testimony<'_>,
    other: Option<&Job>,
    suspects: &[(&Job, Window)],
) -> Finding {
    let evidence = |job: &Job, occurrence: &Occurrence| {
        job.command.instruction.at_meter(said.spec).ok()?.evidence(job.command.due, occurrence)
    };
    let open = job.progress.open.contains(said.meter.0);
    let mut overtaken = said.blind;
    for logged @ Logged { time, occurrence, .. } in said.events {
        let latest = *time + LOG_RESOLUTION;
        let since = latest + CLOCK_SLACK >= exposed.from;
        let explained = latest >= said.time
            && other.is_some_and(|other| evidence(other, occurrence) == Some(Evidence::Performed));
        match evidence(job, occurrence) {
            Some(Evidence::Performed) if distance(exposed, logged) <= CLOCK_SLACK && !explained => {
                // An entry names no command, so it proves only the one that fits it best.
                let contested = suspects.iter().any(|(rival, window)| {
                    rival.command.id != job.command.id
                        && evidence(rival, occurrence) == Some(Evidence::Performed)
                        && distance(*window, logged) <= distance(exposed, logged)
                });
                // Past its window, the entry may be the work of the command that followed it.
                let followed = !open && *time > exposed.to;
                if !contested && !followed {
                    return Finding::Performed(latest.min(said.time));
                }
                overtaken = true;
            }
            Some(Evidence::Overtaken) => {
                overtaken |= since || *occurrence == Occurrence::EventsOverwritten;
            }
            _ => {}
        }
    }
    let instruction = &job.command.instruction;
    let can_repeat = instruction.safe_to_repeat() && open;
    if overtaken && !can_repeat {
        Finding::Overtaken
    } else if said.asked.is_none_or(|asked| asked < exposed.to) {
        Finding::Unknown
    } else if instruction
        .at_meter(said.spec)
        .is_ok_and(|it| it.shows_in(job.command.due, said.status))
    {
        Finding::AlreadySo
    } else {
        Finding::NotPerformed
    }
}
