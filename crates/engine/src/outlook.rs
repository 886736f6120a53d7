//! What waits, and how much of it is on course to miss a level.

use smms_model::{
    Command, CommandId, DayRange, Level, MeterId, MeterSet, Span, TallyKey, Timestamp,
};

use crate::{Context, Engine, job::Job};

impl Engine {
    /// Each command with open deliveries, their count, and since when they are free to go: `None`
    /// while they are held.
    pub fn waiting(&self) -> impl Iterator<Item = (&Command, u64, Option<Timestamp>)> {
        let open = self.jobs.values().filter(|job| !job.progress.open.is_empty());
        open.map(|job| {
            let since = job.starts().filter(|_| !job.progress.awaits_review());
            (&*job.command, job.progress.open.len(), since)
        })
    }

    /// The commands of group levels whose clocks started on these days. Some come more than once.
    pub fn group_commands(&self, days: DayRange) -> impl Iterator<Item = (Level, CommandId)> {
        let ended = self.monitor.ended(days).filter_map(|(key, _)| Some((key.level, key.command?)));
        let live = self.jobs.values().filter(|job| job.progress.due).filter_map(move |job| {
            let level = job.command.level().filter(|level| level.is_group())?;
            days.contains(job.starts()?.day()).then_some((level, job.command.id))
        });
        ended.chain(live)
    }

    /// Hands over the deliveries that have used half of a limit and are not expected to make it,
    /// with the threshold's place and their deadline.
    pub fn lagging(&self, cx: Context<'_>, visit: &mut dyn FnMut(TallyKey, usize, Timestamp, u64)) {
        for job in self.jobs.values().filter(|job| job.progress.due) {
            let Some((level, start)) = job.command.level().zip(job.starts()) else { continue };
            let elapsed = cx.now - start;
            for (place, limit) in self.monitor.limits(level, start).into_iter().enumerate() {
                if elapsed + elapsed < limit || elapsed > limit {
                    continue;
                }
                let open = &job.progress.open;
                let (lagging, all) = (expected_misses(cx, job, elapsed, limit), open.len());
                let open = if lagging > 0 { open } else { &MeterSet::new() };
                for (key, count) in
                    self.monitor.command_keys(cx.registry, (&job.command, start), open)
                {
                    visit(key, place, start + limit, (count as u64 * lagging).div_ceil(all));
                }
            }
        }
    }
}

fn expected_misses(cx: Context<'_>, job: &Job, elapsed: Span, limit: Span) -> u64 {
    let (open, progress) = (&job.progress.open, &job.progress);
    if progress.broadcasts.is_empty() {
        let done = progress.ended.get(&smms_model::End::Done).map_or(0, MeterSet::len);
        let (used, limit) = (elapsed.as_millis().max(1) as u64, limit.as_millis() as u64);
        return open.len().saturating_sub(done * limit.saturating_sub(used) / used);
    }
    // Most meters that heard a broadcast say so only later. Its sample tells for them.
    let was_aired = |meter: &u32| {
        let point = cx.registry.point_of(MeterId(*meter));
        progress.broadcasts.get(&point).is_some_and(|it| it.count > 0)
    };
    let aired = open.iter().filter(was_aired).count() as u64;
    let sample = job.command.sample.iter().filter(was_aired).count() as u64;
    let unheard = (aired * progress.missed.intersection_len(open)).checked_div(sample);
    open.len() - aired + unheard.unwrap_or(0).min(aired)
}
