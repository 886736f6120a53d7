//! What any word from a meter, or its silence, says of it (7.11).

use smms_model::{
    Actuator, ChangeSource, Contact, MeterId, MeterSet, Occurrence, Span, Timestamp,
    link::{Answer, Reply},
};

use crate::{
    Context, Engine, clock,
    doubt::{LOG_RESOLUTION, Logged},
    point::only,
    queue::Rank,
    retry,
};

/// While an image is transferred, a contact that tells nothing new is written this seldom.
const REWRITE_AFTER: Span = Span::hours(1);

impl Engine {
    /// Keeps the meter's state, and returns its events that are new, with their true times.
    pub(crate) fn note_contact(
        &mut self,
        cx: Context<'_>,
        meter: MeterId,
        time: Timestamp,
        answer: &Answer,
    ) -> Vec<Logged> {
        let contact = Contact::new(time, answer.clock_offset_ms, &answer.status);
        let state = self.meters.get(meter);
        let before = state.contact;
        let transferring = matches!(answer.reply, Reply::Transfer(_));
        let nothing_new = |old: Contact| {
            Contact { time, clock_offset_ms: contact.clock_offset_ms, ..old } == contact
                && !clock::has_stepped(&old, contact.clock_offset_ms)
                && time - old.time < REWRITE_AFTER
        };
        if transferring
            && answer.entries.is_empty()
            && state.outage().is_none()
            && (state.notes().trouble, &state.notes().memo) == (None, &answer.memo)
            && before.is_some_and(nothing_new)
        {
            return Vec::new();
        }
        if before.is_none_or(|before| before.time <= time || before.time > cx.now) {
            let state = self.meters.edit(meter);
            state.contact = Some(contact);
            clock::measure(state, before, &contact);
            if let Some(notes) = &mut state.notes {
                (notes.read_logs, notes.trouble) = (false, None);
            }
            if state.notes().memo != answer.memo {
                state.notes_mut().memo.clone_from(&answer.memo);
            }
            self.heard(cx, meter, time - LOG_RESOLUTION);
        }
        let mut events = Vec::new();
        for (place, entry) in answer.entries.iter().enumerate() {
            let logged @ Logged { time, .. } =
                clock::true_time(before.as_ref(), answer, entry, time);
            if !self.take_entry(cx, meter, (entry, &answer.entries[place + 1..]), time) {
                continue;
            }
            let state = self.meters.edit(meter);
            match entry.occurrence {
                Occurrence::ClockAdjusted { seconds } => clock::adjusted(state, time, seconds),
                Occurrence::SoftwareUpgraded { .. } if transferring => {}
                Occurrence::SoftwareUpgraded { .. }
                | Occurrence::SettingsChanged(ChangeSource::Local) => {
                    state.notes_mut().read_settings = true;
                }
                _ => {}
            }
            events.push(logged);
        }
        self.forget_old_reports(cx, meter);
        events
    }

    /// The meter had power and was in reach at `time`. What would restore its supply waits
    /// out no back-off.
    pub(crate) fn heard(&mut self, cx: Context<'_>, meter: MeterId, time: Timestamp) {
        let notes = self.meters.get(meter).notes();
        if !notes.silent && notes.off_since.is_none_or(|since| time < since) {
            return;
        }
        let notes = self.meters.edit(meter).notes_mut();
        notes.silent = false;
        notes.off_since.take_if(|since| *since <= time);
        self.resting.remove(&meter);
        for actuator in [Actuator::Supply, Actuator::EmergencyLimit] {
            for id in self.words.rivals(actuator, &only(meter)) {
                if let Some(job) = self.jobs.get(&id).filter(|job| job.failures(meter) > 0) {
                    self.enqueue(cx, id, Rank::Retry(job.command.priority), meter);
                }
            }
        }
    }

    /// Some work has failed at the meter this many times in a row. Returns when to try again.
    pub(crate) fn unheard(
        &mut self,
        cx: Context<'_>,
        meter: MeterId,
        failures: u32,
    ) -> Option<Timestamp> {
        let state = self.meters.get(meter);
        // A meter that answers, and refuses, is not silent.
        let answered = state.contact.is_some_and(|it| cx.now - it.time < retry::QUICK_TRIES_TAKE);
        if failures > retry::QUICK_RETRIES && !answered && !state.notes().silent {
            self.meters.edit(meter).notes_mut().silent = true;
        }
        self.policy.retries.then(|| cx.now + retry::pause(failures))
    }

    /// Has the meter asked how it stands, without waiting out a back-off.
    pub(crate) fn call_on(&mut self, cx: Context<'_>, meter: MeterId) {
        self.meters.edit(meter).notes_mut().read_logs = true;
        self.resting.remove(&meter);
        self.plan_chores(cx, meter);
    }

    /// The meters that are off, silent or disconnected.
    pub fn outages(&self) -> &MeterSet {
        self.meters.outages()
    }
}
