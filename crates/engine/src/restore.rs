//! Commands that come back from a backup. Since it was taken, any of them may have been carried
//! out, cancelled or overtaken, so those that switch something wait for a person.

use std::sync::Arc;

use smms_model::{Actuator, Command, CommandId, MeterId, Timestamp};

use crate::{Context, Engine};

/// A terminate can only give supply or load back, and the meter would never do so by itself.
fn needs_review(command: &Command) -> bool {
    command.instruction.actuator().is_some() && !command.is_terminate()
}

impl Engine {
    /// Call before any time passes, and again for what that accepted.
    pub fn hold_for_review(&mut self, restored: Timestamp) {
        let open = self.jobs.values().filter(|job| !job.progress.open.is_empty());
        let ids =
            Vec::from_iter(open.filter(|it| needs_review(&it.command)).map(|it| it.command.id));
        for id in &ids {
            if let Some(job) = self.jobs.get_mut(id) {
                job.progress.restored = Some(restored);
                self.upcoming.claim(&job.command, &job.progress.open);
                self.changed_jobs.insert(*id);
            }
        }
        for meter in self.owing.iter().map(MeterId) {
            for owed in &mut self.meters.edit(meter).notes_mut().owed {
                owed.needs_person |= owed.instruction.actuator() == Some(Actuator::Supply);
            }
        }
    }

    /// Sends on a command that had come due before it was held for review.
    pub(crate) fn end_review(&mut self, cx: Context<'_>, id: CommandId) {
        let Some(job) = self.jobs.get(&id) else { return };
        let (command, open) = (Arc::clone(&job.command), job.progress.open.clone());
        self.upcoming.release(&command, None);
        self.pass_held(cx, &command, &open);
        self.take_up(cx, id, &open);
    }
}
