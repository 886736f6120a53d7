//! `smms schedule`: reads and other instructions that recur.

mod shown;
mod timing;

use prost_types::FieldMask;
use smms_model::{
    Instruction, Name, OverrideMinutes, Priority, Span, Suffix, SwitchAction, Target,
};
use smms_proto::v1::{self, schedule::Task};
use smms_rpc::Client;

use self::timing::Timing;
use crate::{
    exit::{Exit, Failure, Outcome},
    fields::or_unspecified,
    global::Global,
    listing::{Excerpt, Limit, Listed},
    output::Output,
    send::{OverrideArgs, minutes},
    target::TargetArgs,
    when,
};

pub(crate) const EXAMPLES: &str = "\
A SCHEDULE is an id, or the name of one of your own.

Examples:
  smms schedule create read --name intraday --group large --today --at 06:00 --every 30m --until 22:00
  smms schedule create override --name peak --group hot-water --action off --minutes 120 \\
      --on weekdays --at 17:00 --time-zone Australia/Melbourne
  smms schedule show peak";

#[derive(Debug, clap::Subcommand)]
pub(crate) enum Args {
    /// Make one
    #[command(subcommand)]
    Create(Create),
    /// List them, with their next runs
    List(Limit),
    /// Show one, with its next runs and its past runs' results
    Show {
        schedule: String,
        #[command(flatten)]
        excerpt: Excerpt,
    },
    /// Change one. What is not given stays as it is
    Update(Update),
    /// Send nothing more until it is resumed. Commands that were sent go on
    Pause { schedule: String },
    /// Go on from its next run. Runs during the pause are not made up for
    Resume { schedule: String },
    /// Remove one, and the record of its runs
    Delete { schedule: String },
}

#[derive(Debug, clap::Subcommand)]
pub(crate) enum Create {
    /// Collect intervals and registers
    Read {
        #[command(flatten)]
        what: ReadArgs,
        #[command(flatten)]
        new: New,
    },
    /// Override a controlled load's schedule
    Override {
        #[command(flatten)]
        what: OverrideArgs,
        #[command(flatten)]
        new: New,
    },
    /// Ask for the contactors' states, the voltage and the power
    Check(New),
    /// Read the meters' settings back
    ReadSettings(New),
}

#[derive(Debug, Default, PartialEq, clap::Args)]
pub(crate) struct ReadArgs {
    /// These channels, such as E1,B1, or all [default: all]
    #[arg(long, value_parser = suffixes, value_name = "SUFFIXES")]
    suffix: Option<::std::vec::Vec<Suffix>>,
    /// This many finished days, up to yesterday [default: 1]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    days: Option<u32>,
    /// Today's intervals so far, in place of finished days
    #[arg(long, conflicts_with = "days")]
    today: bool,
    /// Leave the meters out of the daily read until this has had its window
    #[arg(long, num_args = 0..=1, require_equals = true, default_missing_value = "true", value_name = "BOOL")]
    defer_daily_read: Option<bool>,
}

#[derive(Debug, clap::Args)]
pub(crate) struct Terms {
    /// high, normal or low [default: low for a read, and otherwise the instruction's own]
    #[arg(long)]
    priority: Option<Priority>,
    /// How long after a run's time its commands may still be sent, such as 2h
    #[arg(long, value_parser = when::duration, value_name = "DURATION")]
    window: Option<Span>,
    #[command(flatten)]
    timing: Timing,
    #[command(flatten)]
    target: TargetArgs,
}

#[derive(Debug, clap::Args)]
pub(crate) struct New {
    /// What to call it. No other schedule of yours may have this name
    #[arg(long)]
    name: Name,
    /// Make it paused
    #[arg(long)]
    paused: bool,
    /// Check it and show its next runs, but make nothing
    #[arg(long)]
    dry_run: bool,
    #[command(flatten)]
    terms: Terms,
}

#[derive(Debug, clap::Args)]
pub(crate) struct Update {
    schedule: String,
    /// A new name
    #[arg(long)]
    name: Option<Name>,
    #[command(flatten)]
    read: ReadArgs,
    /// For an override: on, off, delayed-on, delayed-off, start-cycling or stop-cycling
    #[arg(long)]
    action: Option<SwitchAction>,
    /// For an override: how long it lasts
    #[arg(long, value_parser = minutes, value_name = "N")]
    minutes: Option<OverrideMinutes>,
    #[command(flatten)]
    terms: Terms,
}

fn suffixes(text: &str) -> Result<Vec<Suffix>, String> {
    let named = text.split(',').filter(|_| !text.eq_ignore_ascii_case("all"));
    named.map(|it| it.trim().parse::<Suffix>().map_err(|cause| cause.to_string())).collect()
}

impl ReadArgs {
    /// What is not given stays as it is `before`.
    fn over(&self, before: v1::ScheduledRead) -> Task {
        Task::Read(v1::ScheduledRead {
            suffixes: self
                .suffix
                .as_ref()
                .map_or(before.suffixes, |all| all.iter().map(ToString::to_string).collect()),
            days: if self.today { 0 } else { self.days.unwrap_or(before.days) },
            defer_daily_read: self.defer_daily_read.unwrap_or(before.defer_daily_read),
        })
    }
}

impl Create {
    async fn run(self, client: &Client, global: &Global, out: &mut Output) -> Outcome {
        let switches = matches!(self, Self::Override { .. });
        let (task, New { name, paused, dry_run, terms }) = match self {
            Self::Read { what, new } => {
                (what.over(v1::ScheduledRead { days: 1, ..Default::default() }), new)
            }
            Self::Override { what, new } => (Task::Instruction(what.instruction()), new),
            Self::Check(new) => (Task::Instruction(Instruction::Check.into()), new),
            Self::ReadSettings(new) => (Task::Instruction(Instruction::ReadSettings.into()), new),
        };
        let target = terms.target.required()?;
        let (now, zone) = global.time_and_zone(client).await?;
        terms.timing.check_unambiguous(now, zone.as_ref().filter(|_| switches))?;
        let schedule = Some(v1::Schedule {
            name: name.to_string(),
            task: Some(task),
            target: Some((&target).into()),
            priority: or_unspecified(terms.priority),
            recurrence: Some(terms.timing.over(v1::Recurrence::default())),
            window: terms.window.map(Into::into),
            paused,
            ..Default::default()
        });
        let request = v1::CreateScheduleRequest { schedule, validate_only: dry_run };
        let mut made = client.schedules().create_schedule(request).await?.into_inner();
        if dry_run {
            made.id.clear();
        }
        out.report(&made.json(), shown::text(&made, zone.as_ref()));
        if dry_run {
            out.say("Dry run: nothing was made.");
        }
        Ok(Exit::Success)
    }
}

impl Update {
    fn task(&self, before: Option<Task>) -> Result<Option<(&'static str, Task)>, Failure> {
        let (of_read, of_override) =
            (self.read != ReadArgs::default(), self.action.is_some() || self.minutes.is_some());
        let refusal =
            || Failure::refused("Those options are for another kind of schedule. Make a new one.");
        match (before, of_read, of_override) {
            (_, false, false) => Ok(None),
            (Some(Task::Read(before)), true, false) => Ok(Some(("read", self.read.over(before)))),
            (Some(Task::Instruction(before)), false, true) => {
                let Ok(Instruction::StartOverride { switch, action, minutes }) = before.try_into()
                else {
                    return Err(refusal());
                };
                let (action, minutes) =
                    (self.action.unwrap_or(action), self.minutes.unwrap_or(minutes));
                Ok(Some((
                    "instruction",
                    Task::Instruction(
                        Instruction::StartOverride { switch, action, minutes }.into(),
                    ),
                )))
            }
            _ => Err(refusal()),
        }
    }

    async fn run(self, client: &Client) -> Result<v1::Schedule, Failure> {
        let before = client
            .schedules()
            .get_schedule(v1::GetScheduleRequest { id: self.schedule.clone() })
            .await?
            .into_inner();
        let (task_field, task) = self.task(before.task)?.unzip();
        let Terms { priority, window, timing, target } = self.terms;
        // Dropping it unasked would switch more load than was meant.
        let within = before.target.unwrap_or_default().within_group;
        let narrowed = |target: &Target| match target.within {
            Some(_) => target.into(),
            None => v1::Target { within_group: within, ..target.into() },
        };
        let changes = v1::Schedule {
            id: before.id,
            name: crate::fields::or_empty(self.name.as_ref()),
            task,
            target: target.optional()?.as_ref().map(narrowed),
            priority: or_unspecified(priority),
            recurrence: (timing != Timing::default())
                .then(|| timing.over(before.recurrence.unwrap_or_default())),
            window: window.map(Into::into),
            ..Default::default()
        };
        let given = [
            self.name.map(|_| "name"),
            task_field,
            changes.target.as_ref().map(|_| "target"),
            priority.map(|_| "priority"),
            changes.recurrence.as_ref().map(|_| "recurrence"),
            window.map(|_| "window"),
        ];
        match Vec::from_iter(given.into_iter().flatten()) {
            fields if fields.is_empty() => {
                Err(Failure::refused("Nothing to change is given. See --help."))
            }
            fields => update(client, changes, &fields).await,
        }
    }
}

async fn update(
    client: &Client,
    changes: v1::Schedule,
    fields: &[&str],
) -> Result<v1::Schedule, Failure> {
    let update_mask = Some(FieldMask { paths: fields.iter().map(ToString::to_string).collect() });
    let request = v1::UpdateScheduleRequest { schedule: Some(changes), update_mask };
    Ok(client.schedules().update_schedule(request).await?.into_inner())
}

impl Args {
    pub(crate) async fn run(self, global: &Global, out: &mut Output) -> Outcome {
        let client = global.connect().await?;
        let (mut schedules, (_, zone)) = (client.schedules(), global.time_and_zone(&client).await?);
        let pause = async |id, paused| {
            update(&client, v1::Schedule { id, paused, ..Default::default() }, &["paused"]).await
        };
        let changed = match self {
            Self::Create(args) => return args.run(&client, global, out).await,
            Self::List(limit) => {
                let pages = async |page_size, page_token| {
                    let page = schedules
                        .list_schedules(v1::ListSchedulesRequest { page_size, page_token })
                        .await?
                        .into_inner();
                    Ok((page.schedules, page.next_page_token))
                };
                return limit.listing().print(out, pages).await;
            }
            Self::Show { schedule: id, excerpt } => {
                let found =
                    schedules.get_schedule(v1::GetScheduleRequest { id }).await?.into_inner();
                out.say(format_args!("{}\n", shown::text(&found, zone.as_ref())));
                let runs = async |_, _| {
                    let request = v1::ListScheduleRunsRequest { id: found.id.clone() };
                    Ok((
                        schedules.list_schedule_runs(request).await?.into_inner().runs,
                        String::new(),
                    ))
                };
                let listing = excerpt.listing(found.json(), &format!("schedule show {}", found.id));
                return listing.when_empty("It has not run yet.").print(out, runs).await;
            }
            Self::Update(args) => args.run(&client).await?,
            Self::Pause { schedule } => pause(schedule, true).await?,
            Self::Resume { schedule } => pause(schedule, false).await?,
            Self::Delete { schedule: id } => {
                let gone =
                    schedules.delete_schedule(v1::DeleteScheduleRequest { id }).await?.into_inner();
                out.report(
                    &gone.json(),
                    format_args!(
                        "Deleted schedule {} ({}). Commands that it has sent go on.",
                        gone.id, gone.name
                    ),
                );
                return Ok(Exit::Success);
            }
        };
        out.report(&changed.json(), shown::text(&changed, zone.as_ref()));
        Ok(Exit::Success)
    }
}
