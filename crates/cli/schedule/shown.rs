//! Schedules and their runs, for people and for scripts.

use serde_json::{Value, json};
use smms_model::{Instruction, Priority, ScheduleTerms};
use smms_proto::v1::{self, schedule::Task};

use crate::{
    fields::{
        if_set, or_empty, states_json, states_text, time, time_json, time_text, word, word_text,
    },
    instruction,
    listing::Listed,
    oversight::{caller, caller_json},
    table::{
        Column::{self, Left, Right},
        counted, facts,
    },
    zone::{LocalZone, in_both},
};

fn seconds(span: Option<prost_types::Duration>) -> Option<i64> {
    span.map(|it| it.seconds)
}

fn meters(target: &v1::Target) -> String {
    let named = |names: &[String], noun: &str| match names.len() {
        0 => None,
        1..=3 => Some(format!("{noun} {}", names.join(", "))),
        count => Some(counted(count as u64, noun)),
    };
    let parts = [
        named(&target.groups, "group"),
        named(&target.nmis, "NMI"),
        named(&target.serials, "meter"),
    ];
    let within = if_set(&target.within_group).map(|group| format!(", within {group}"));
    Vec::from_iter(parts.into_iter().flatten()).join("; ") + &or_empty(within)
}

pub(super) fn text(it: &v1::Schedule, zone: Option<&LocalZone>) -> String {
    let next =
        it.next_run_times.iter().filter_map(|it| time(Some(*it))).map(|time| in_both(time, zone));
    let mut all = vec![
        ("Meters", or_empty(it.target.as_ref().map(meters))),
        ("Priority", word_text::<Priority>(it.priority)),
        ("Window", or_empty(ScheduleTerms::try_from(it.clone()).ok().map(|terms| terms.window()))),
        ("Owner", caller(it.owner.as_ref())),
        ("State", if it.paused { "paused" } else { "active" }.to_owned()),
    ];
    all.extend(
        next.enumerate().map(|(index, time)| (if index == 0 { "Next runs" } else { "" }, time)),
    );
    let id = if_set(&it.id).map_or("Dry run".to_owned(), |id| format!("Schedule {id}"));
    format!("{id} ({}): {}\n{}", it.name, it.description, facts(&all))
}

impl Listed for v1::Schedule {
    const PLURAL: &'static str = "schedules";
    const COLUMNS: &'static [Column] =
        &[Right("ID"), Left("Name"), Left("Owner"), Left("Next run"), Left("What")];

    fn json(&self) -> Value {
        let (read, instruction) = match &self.task {
            Some(Task::Read(it)) => (
                Some(
                    json!({ "suffixes": it.suffixes, "days": it.days, "defer_daily_read": it.defer_daily_read }),
                ),
                None,
            ),
            Some(Task::Instruction(it)) => (None, Instruction::try_from(it.clone()).ok()),
            None => (None, None),
        };
        json!({
            "id": if_set(&self.id),
            "dry_run": self.id.is_empty(),
            "name": self.name,
            "description": self.description,
            "read": read,
            "instruction": instruction.as_ref().map(instruction::json),
            "target": self.target.as_ref().map(|it| json!({
                "nmis": it.nmis, "serials": it.serials, "groups": it.groups, "within_group": if_set(&it.within_group),
            })),
            "priority": word::<Priority>(self.priority),
            "recurrence": self.recurrence.as_ref().map(|it| json!({
                "weekdays": it.weekdays,
                "start": it.start,
                "every_s": seconds(it.every),
                "end": if_set(&it.end),
                "time_zone": if_set(&it.time_zone),
            })),
            "window_s": seconds(self.window),
            "paused": self.paused,
            "owner": caller_json(self.owner.as_ref()),
            "next_run_times": Value::from_iter(self.next_run_times.iter().map(|it| time_json(Some(*it)))),
        })
    }

    fn row(&self) -> Vec<String> {
        let next = if self.paused {
            "paused".to_owned()
        } else {
            time_text(self.next_run_times.first().copied())
        };
        vec![
            self.id.clone(),
            self.name.clone(),
            caller(self.owner.as_ref()),
            next,
            self.description.clone(),
        ]
    }
}

impl Listed for v1::ScheduleRun {
    const PLURAL: &'static str = "runs";
    const COLUMNS: &'static [Column] = &[Left("Run"), Left("Commands"), Left("Result")];

    fn json(&self) -> Value {
        json!({
            "run_time": time_json(self.run_time),
            "command_ids": self.command_ids,
            "states": states_json(&self.states),
            "note": if_set(&self.note),
        })
    }

    fn row(&self) -> Vec<String> {
        let parts = [states_text(&self.states), self.note.clone()];
        let result = Vec::from_iter(parts.into_iter().filter(|it| !it.is_empty())).join(". ");
        vec![time_text(self.run_time), self.command_ids.join(", "), result]
    }
}
