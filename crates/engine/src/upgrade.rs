//! Upgrades: an image goes block by block, is activated, and its version is read back (7.14).
//!
//! How far a transfer has come is the meter's to remember. After a restart it is asked.

use std::sync::Arc;

use bytes::Bytes;
use smms_model::{
    AttemptOutcome, CommandId, Component, Finding, Image, Instruction, MeterId, MeterSet, Span,
    Timestamp, Version,
    link::{Purpose, Rejection, Reply, Step, Task, Transfer, TransferStage},
};

use crate::{Context, Engine, engine::Timer, flight::Flight, job::Job};

/// Long enough for a meter to check an image and start it.
const INSTALL_PAUSE: Span = Span::seconds(45);

/// Which of a campaign's meters may be upgraded now.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Gate {
    Shut,
    Trial,
    Open,
}

/// An upgrade at one meter.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Place {
    /// The block that it wants. `None` if it must be asked.
    next: Option<u32>,
    failures: u32,
    /// It has said that it is installing the image.
    installing: bool,
}

impl Engine {
    /// Gives it an image's bytes, or with `None` takes them away.
    pub fn set_image(&mut self, name: (Component, Version), image: Option<(Arc<Image>, Bytes)>) {
        match image {
            Some(image) => self.images.insert(name, image),
            None => self.images.remove(&name),
        };
    }

    /// A campaign's gate is shut until this is called. `None` forgets a finished one.
    pub fn set_gate(&mut self, cx: Context<'_>, id: CommandId, gate: Option<Gate>) {
        match gate {
            Some(gate) => self.gates.insert(id, gate),
            None => self.gates.remove(&id),
        };
        let job = self.jobs.get(&id).filter(|_| !self.is_mirror);
        let Some(open) = job.map(|job| job.progress.open.clone()) else { return };
        self.take_up(cx, id, &open);
    }

    /// Those of `meters` that may go on. One that was activated is read back in any case.
    pub(crate) fn through_gate(&self, job: &Job, meters: MeterSet) -> MeterSet {
        let Some(plan) = &job.command.campaign else { return meters };
        match self.gates.get(&job.command.id) {
            Some(Gate::Open) => meters,
            Some(Gate::Trial) => meters & &plan.trial,
            Some(Gate::Shut) | None => meters & &job.progress.doubt,
        }
    }

    /// The meter's next step, if it may take one. Only an activation can change what it runs.
    pub(crate) fn next_step(&self, job: &Job, meter: MeterId) -> Option<(Purpose, Task)> {
        let (id, instruction) = (job.command.id, &job.command.instruction);
        let Instruction::Upgrade { component, version } = *instruction else { return None };
        let (image, bytes) = self.images.get(&(component, version))?;
        let may_go = job.command.campaign.as_ref().is_none_or(|plan| match self.gates.get(&id) {
            Some(Gate::Trial) => plan.trial.contains(meter.0),
            gate => gate == Some(&Gate::Open),
        });
        let (purpose, step) = match job.transfers.get(&meter).and_then(|place| place.next) {
            None if may_go || job.progress.doubt.contains(meter.0) => {
                (Purpose::Transfer(id), Step::Offer)
            }
            Some(index) if may_go && index < image.block_count() => {
                let start = (index * Image::BLOCK_BYTES) as usize;
                let data = bytes.slice(start..bytes.len().min(start + Image::BLOCK_BYTES as usize));
                (Purpose::Transfer(id), Step::Block { index, data })
            }
            Some(_) if may_go => (Purpose::Deliver(id), Step::Activate),
            _ => return None,
        };
        Some((purpose, Task::Transfer(Transfer { image: Arc::clone(image), upgrade: id, step })))
    }

    /// Takes the reply to a step, and plans the next.
    pub(crate) fn step_answered(
        &mut self,
        cx: Context<'_>,
        id: CommandId,
        (flight, time): (&Flight, Timestamp),
        reply: &Reply,
    ) {
        let meter = flight.ticket.meter;
        let Some(job) = self.jobs.get_mut(&id) else { return };
        let Instruction::Upgrade { component, version } = job.command.instruction else { return };
        let blocks = self.images.get(&(component, version)).map_or(0, |it| it.0.block_count());
        let state = match *reply {
            Reply::Transfer(state) => state,
            Reply::Rejected(why) => return self.upgrade_ended(cx, id, flight, Err(why)),
            _ => return self.upgrade_ended(cx, id, flight, Err(Rejection::Failed)),
        };
        let place = job.transfers.get(&meter).copied().unwrap_or_default();
        let (rank, asked) = (job.rank(), place.next);
        match state.stage {
            _ if state.running == version => self.upgrade_ended(cx, id, flight, Ok(time)),
            TransferStage::Failed => self.upgrade_ended(cx, id, flight, Err(Rejection::Failed)),
            _ if !job.progress.open.contains(meter.0) => self.step_missed(cx, id, flight, false),
            TransferStage::Installing => {
                job.transfers.insert(meter, Place { installing: true, ..Place::default() });
                self.timers.insert((cx.now + INSTALL_PAUSE, Timer::Retry(id, rank, meter)));
            }
            // It fell back, and forgot. Sending the image again would do the same.
            TransferStage::Receiving(_) if place.installing => {
                self.upgrade_ended(cx, id, flight, Err(Rejection::Failed));
            }
            TransferStage::Receiving(next)
                if next <= blocks && asked.is_none_or(|it| next > it) =>
            {
                // A meter that answers offers and drops every block must still back off.
                let failures = asked.map_or(place.failures, |_| 0);
                job.transfers.insert(meter, Place { next: Some(next), failures, ..place });
                if job.keeps_details() {
                    let finding = Finding::Transfer { blocks: next, of: blocks };
                    job.delivery(meter).finding = Some(Box::new(finding));
                    self.changed_jobs.insert(id);
                }
                self.close_doubt(cx, id, meter, true);
                self.enqueue(cx, id, rank, meter);
            }
            TransferStage::Receiving(_) => {
                job.transfers.entry(meter).or_default().next = None;
                self.step_missed(cx, id, flight, true);
            }
        }
        if asked.is_none() || state.running == version {
            self.note_versions(meter, [(component, state.running)].into_iter().collect());
        }
    }

    fn upgrade_ended(
        &mut self,
        cx: Context<'_>,
        id: CommandId,
        flight: &Flight,
        result: Result<Timestamp, Rejection>,
    ) {
        let meter = flight.ticket.meter;
        match result {
            Ok(time) => self.done(cx, id, meter, time),
            Err(why) => drop(self.rejected(cx, id, meter, why)),
        }
        self.step_missed(cx, id, flight, false);
    }

    /// A step has ended without taking the upgrade forward.
    pub(crate) fn step_missed(
        &mut self,
        cx: Context<'_>,
        id: CommandId,
        flight: &Flight,
        failed: bool,
    ) {
        let meter = flight.ticket.meter;
        let Some(job) = self.jobs.get_mut(&id) else { return };
        if !job.progress.open.contains(meter.0) {
            job.transfers.remove(&meter);
            return self.close_doubt(cx, id, meter, false);
        }
        let (rank, place) = (job.rank(), job.transfers.entry(meter).or_default());
        place.failures += u32::from(failed);
        let failures = place.failures;
        if flight.ticket.purpose == Purpose::Deliver(id) {
            place.next = None;
        } else if failed && job.keeps_details() {
            job.end_attempt(meter, flight.started, AttemptOutcome::NoAnswer(cx.now));
            self.changed_jobs.insert(id);
        }
        self.try_again(cx, (id, rank, meter), failed.then_some(failures));
    }
}
