//! No monitor claims more than the record, and its counts add up.

use super::{history::History, trouble::METERS};
use crate::scene::*;

/// Urban and rural together.
fn counted(result: &LevelResult, index: usize, mark: Mark) -> u64 {
    let rural = result.rural.get(index).map_or(0, |it| it.counts.get(mark));
    result.thresholds[index].counts.get(mark) + rural
}

pub(super) fn commands_are_counted_truly(history: &History) {
    for &level in Level::ALL.iter().filter(|it| **it != Level::RoutineRead) {
        let result = history.scene.level(level);
        for (index, threshold) in level.thresholds().iter().enumerate() {
            // One that ended so counts only if that was after its approval.
            let (mut true_marks, mut unsure) = (Vec::new(), 0);
            for (&(id, meter), view) in &history.deliveries {
                let command = &history.commands[&id];
                let Some(start) = history.start(command) else { continue };
                let limit = start + threshold.within;
                if view.end == Some(End::Expired) && history.was_approved_too_late(id) {
                    continue;
                }
                let was_held = !command.oversight.holds.is_empty();
                if was_held && matches!(view.end, Some(End::Superseded { .. } | End::Excluded(_))) {
                    unsure += u64::from(command.level() == Some(level));
                    continue;
                }
                true_marks.extend((command.level() == Some(level)).then(|| match view.end {
                    Some(End::Done) if was_in_time(history, command, meter, limit) => Mark::Met,
                    Some(End::Excluded(_)) => Mark::Excluded,
                    Some(End::Cancelled { at } | End::Superseded { at, .. }) if at <= limit => {
                        Mark::Withdrawn
                    }
                    _ => Mark::Missed,
                }));
            }
            let truly = |mark| true_marks.iter().filter(|it| **it == mark).count() as u64;
            let claimed = |mark| counted(&result, index, mark);
            let sound = claimed(Mark::Met) <= truly(Mark::Met)
                && (0..=unsure).any(|more| claimed(Mark::Excluded) == truly(Mark::Excluded) + more)
                && (0..=unsure + done_after_withdrawal(history, level, threshold.within))
                    .any(|done| claimed(Mark::Withdrawn) == truly(Mark::Withdrawn) + done)
                && (0..=unsure).any(|more| {
                    MARKS.map(claimed).iter().sum::<u64>() == true_marks.len() as u64 + more
                })
                && (level.is_group() || claimed(Mark::Pending) == 0);
            assert!(sound, "{level} claims {:?} of {:?}", MARKS.map(claimed), MARKS.map(truly));
        }
    }
}

/// A superseded delivery that turns out to have been done stays out of an individual level.
fn done_after_withdrawal(history: &History, level: Level, within: Span) -> u64 {
    let done = history.deliveries.iter().filter(|(_, view)| view.end == Some(End::Done));
    let overtaken = done.filter(|((id, meter), _)| {
        let command = &history.commands[id];
        let overtakes = |later: &Command| {
            (later.due, later.id) > (command.due, command.id)
                && history.start(command).is_some_and(|start| later.due <= start + within)
                && later.instruction.actuator() == command.instruction.actuator()
                && later.targets.contains(meter.0)
        };
        command.level() == Some(level)
            && !level.is_group()
            && history.commands.values().any(|it| overtakes(it))
    });
    overtaken.count() as u64
}

fn was_in_time(history: &History, command: &Command, meter: MeterId, limit: Timestamp) -> bool {
    let performed = history.performed(command, meter);
    if command.level().is_some_and(Level::is_group) {
        return performed.is_some_and(|time| time <= limit);
    }
    let is_read = command.level() == Some(Level::SpecialRead);
    history.answers(meter).any(|(dispatch, _)| {
        let heard = dispatch.report.as_ref().map_or(Timestamp::MAX, |(heard, _)| *heard);
        let shows_it = match is_read {
            true => dispatch.order.ticket.purpose == Purpose::Deliver(command.id),
            false => performed.is_some_and(|time| time <= heard),
        };
        shows_it && heard <= limit
    })
}

/// Every meter was registered today, so today is the one day that is judged.
pub(super) fn days_are_counted_truly(history: &History) {
    let result = history.scene.level(Level::RoutineRead);
    let at_midnight = |meter: &&Meter| meter.removed.is_none_or(|time| time >= today().end());
    let owed = history.meters.iter().filter(at_midnight).count() as u64;
    let gave_it = |meter: &MeterId| {
        history.answers(*meter).any(|(_, answer)| match &answer.reply {
            Reply::Readings(readings) => readings.days.iter().any(|(day, _)| *day == today()),
            _ => false,
        })
    };
    let read = (0..METERS).map(MeterId).filter(gave_it).count() as u64;
    let [met, missed, pending, withdrawn, excluded] = MARKS.map(|it| counted(&result, 1, it));
    assert!(met <= read, "the routine read claims {met} of {read}");
    assert_eq!([met + excluded, missed, pending, withdrawn], [owed, 0, 0, 0]);
}
