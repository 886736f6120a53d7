//! `smms rotation`: shedding groups in turn.

use serde_json::{Value, json};
use smms_model::{
    CommandId, GroupName, IdempotencyKey, Invalid, RotationState, Switch, quoted, wire::WireEnum,
};
use smms_proto::v1;
use smms_rpc::phrases::power;

use crate::{
    amount,
    exit::{Exit, Failure, Outcome},
    fields::{if_set, or_empty, time_json, time_text, word, word_text},
    global::Global,
    listing::{Limit, Listed},
    output::{Output, note},
    oversight::{caller, caller_json},
    preview,
    table::{
        Column::{self, Left, Right},
        Table, facts,
    },
    when::When,
};

pub(crate) const EXAMPLES: &str = "\
Examples:
  smms rotation start --group north,south,east,west --megawatts 12 --minutes 3h --longest-off 45 --dry-run
  smms rotation stop 1042";

#[derive(Debug, clap::Subcommand)]
pub(crate) enum Args {
    /// Plan the turns from the groups' recent reads, and accept them all
    Start(Start),
    /// List the rotations, newest first
    List(Limit),
    /// Show a rotation's turns
    Show { id: CommandId },
    /// Cancel the turns to come, and restore the groups that are off
    Stop { id: CommandId },
}

#[derive(Debug, clap::Args)]
pub(crate) struct Start {
    /// The groups, in the order that they go. No meter may be in two
    #[arg(long, required = true, num_args = 1.., value_delimiter = ',')]
    group: Vec<GroupName>,
    /// The load to keep off
    #[arg(long, value_parser = watts, value_name = "MW")]
    megawatts: u64,
    /// How long the rotation lasts, such as 90 or 3h
    #[arg(long, value_parser = amount::minutes, value_name = "N")]
    minutes: u32,
    /// The longest that a group is off at a time, in minutes
    #[arg(long, value_parser = amount::minutes, value_name = "N")]
    longest_off: u32,
    /// The least time between a group's turns, in minutes [default: one turn]
    #[arg(long, value_parser = amount::minutes, value_name = "N")]
    rest: Option<u32>,
    /// contactor, relay1, relay2 or relay3
    #[arg(long, default_value = "contactor")]
    switch: Switch,
    /// When it starts: 18:30, "2026-03-04 18:30" (both AEST) or RFC 3339 [default: now]
    #[arg(long, value_name = "T")]
    at: Option<When>,
    /// A repeat with the same key returns the first rotation
    #[arg(long)]
    key: Option<IdempotencyKey>,
    /// Show the turns, but send nothing
    #[arg(long)]
    dry_run: bool,
    /// At a terminal, do not ask first
    #[arg(long, short)]
    yes: bool,
}

fn watts(text: &str) -> Result<u64, Invalid> {
    let lower = text.trim().to_ascii_lowercase();
    let watts = amount::scaled(lower.strip_suffix("mw").unwrap_or(&lower), 6);
    watts.ok_or_else(|| {
        Invalid::new(format!("{} is not a number of MW. Write it like 2.5.", quoted(text)))
    })
}

impl Args {
    pub(crate) async fn run(self, global: &Global, out: &mut Output) -> Outcome {
        let client = global.connect().await?;
        let mut rotations = client.rotations();
        let answer = match self {
            Self::Start(start) => {
                let (now, zone) = global.time_and_zone(&client).await?;
                let mut request = v1::CreateRotationRequest {
                    groups: start.group.iter().map(ToString::to_string).collect(),
                    switch: start.switch.to_wire(),
                    target_watts: start.megawatts,
                    minutes: start.minutes,
                    longest_off_minutes: start.longest_off,
                    rest_minutes: start.rest.unwrap_or(0),
                    start_time: start
                        .at
                        .map(|at| at.due(now, zone.as_ref()))
                        .transpose()?
                        .map(Into::into),
                    idempotency_key: or_empty(start.key),
                    reason: or_empty(global.reason.as_ref()),
                    validate_only: start.dry_run,
                    preview_digest: String::new(),
                };
                if !start.dry_run && !start.yes && preview::at_a_terminal() {
                    let dry_run =
                        v1::CreateRotationRequest { validate_only: true, ..request.clone() };
                    let plan = rotations.create_rotation(dry_run).await?.into_inner();
                    note(text(&plan));
                    request.preview_digest = plan.preview.unwrap_or_default().digest;
                    if !preview::agrees("Start it?") {
                        return Err(Failure::failed("Nothing was sent."));
                    }
                }
                rotations.create_rotation(request).await
            }
            Self::Show { id } => {
                rotations.get_rotation(v1::GetRotationRequest { id: id.to_string() }).await
            }
            Self::Stop { id } => {
                rotations.stop_rotation(v1::StopRotationRequest { id: id.to_string() }).await
            }
            Self::List(limit) => {
                let listed = rotations.list_rotations(v1::ListRotationsRequest {}).await?;
                let page = async |_, _| Ok((listed.get_ref().rotations.clone(), String::new()));
                let empty = "There are no rotations. Start one with `smms rotation start`.";
                return limit.listing().when_empty(empty).print(out, page).await;
            }
        };
        let rotation = answer?.into_inner();
        out.report(&rotation.json(), text(&rotation));
        Ok(Exit::Success)
    }
}

fn text(it: &v1::Rotation) -> String {
    let title =
        if_set(&it.id).map_or("Dry run. Nothing was sent.".into(), |id| format!("Rotation {id}"));
    let bound = "Some sites' whole load was counted, so less than the estimates will be shed.";
    let known = facts(&[
        ("State", word_text::<RotationState>(it.state)),
        (
            "Target",
            format!("{}, by the {}", power(it.target_watts), word_text::<Switch>(it.switch)),
        ),
        ("Until", time_text(it.turns.last().and_then(|turn| turn.end_time))),
        ("By", caller(it.owner.as_ref())),
        ("Reason", it.reason.clone()),
        ("Stopped", time_text(it.stop_time)),
        (
            "Restored by",
            Vec::from_iter(it.restore_command_ids.iter().map(|id| format!("command {id}")))
                .join(", "),
        ),
        ("Not restored", it.restore_refusal.clone()),
        ("Note", or_empty(it.upper_bound.then_some(bound))),
    ]);
    let row = |turn: &v1::Turn| {
        let short = it.target_watts.checked_sub(turn.watts).filter(|short| *short > 0);
        vec![
            time_text(turn.start_time),
            power(turn.watts),
            or_empty(short.map(power)),
            turn.command_ids.join(" "),
            turn.groups.join(" "),
        ]
    };
    let columns =
        &[Left("From"), Right("Estimate"), Right("Short by"), Right("Commands"), Left("Groups")];
    format!(
        "{title}\n{known}\n\n{}",
        Table::render(columns, &Vec::from_iter(it.turns.iter().map(row)))
    )
}

impl Listed for v1::Rotation {
    const PLURAL: &'static str = "rotations";
    const COLUMNS: &'static [Column] =
        &[Right("ID"), Left("State"), Left("Start"), Right("Target"), Left("Groups")];

    fn json(&self) -> Value {
        let turn = |turn: &v1::Turn| {
            json!({
                "start_time": time_json(turn.start_time),
                "end_time": time_json(turn.end_time),
                "groups": turn.groups,
                "watts": turn.watts,
                "command_ids": turn.command_ids,
            })
        };
        json!({
            "id": if_set(&self.id),
            "dry_run": self.id.is_empty(),
            "state": word::<RotationState>(self.state),
            "owner": caller_json(self.owner.as_ref()),
            "groups": self.groups,
            "switch": word::<Switch>(self.switch),
            "target_watts": self.target_watts,
            "longest_off_minutes": self.longest_off_minutes,
            "reason": if_set(&self.reason),
            "upper_bound": self.upper_bound,
            "turns": Value::from_iter(self.turns.iter().map(turn)),
            "stop_time": time_json(self.stop_time),
            "restore_command_ids": self.restore_command_ids,
            "restore_refusal": if_set(&self.restore_refusal),
        })
    }

    fn row(&self) -> Vec<String> {
        vec![
            self.id.clone(),
            word_text::<RotationState>(self.state),
            time_text(self.turns.first().and_then(|turn| turn.start_time)),
            power(self.target_watts),
            self.groups.join(" "),
        ]
    }
}
