//! `smms command`: what became of the commands that were sent, and how a command is shown.

use serde_json::{Value, json};
use smms_model::{CommandId, Instruction, Nmi, Priority, State, wire::WireEnum};
use smms_proto::v1;
use smms_rpc::Client;

use crate::{
    campaign, delivery, estimate,
    exit::{Exit, Failure, Outcome},
    fields::{
        if_set, or_empty, states_json, states_text, time, time_json, time_text, word, word_text,
    },
    global::Global,
    listing::{Excerpt, Limit, Listed},
    output::{Output, note},
    oversight, preview,
    table::{
        Column::{self, Left, Right},
        counted, facts, number,
    },
    wait,
    zone::{LocalZone, in_both},
};

#[derive(Debug, clap::Subcommand)]
pub(crate) enum Args {
    /// Show a command and its deliveries
    Show {
        id: CommandId,
        /// Only deliveries in this state, such as unconfirmed
        #[arg(long)]
        state: Option<State>,
        #[command(flatten)]
        excerpt: Excerpt,
    },
    /// List commands, newest first
    List {
        /// Only commands to a meter at this NMI
        #[arg(long)]
        nmi: Option<Nmi>,
        /// Only commands with a delivery that has not ended
        #[arg(long)]
        unfinished: bool,
        /// Only commands that wait for an approval
        #[arg(long)]
        held: bool,
        #[command(flatten)]
        limit: Limit,
    },
    /// Wait until every delivery has ended. Exits 1 unless the command succeeded
    Watch { id: CommandId },
    /// Stop the deliveries that have not left, or turn a held command down
    Cancel { id: CommandId },
    /// End an override or an emergency limit, at the meters that it was sent to
    End { id: CommandId },
    /// Let held commands go, as a second person or with AEMO's authority
    Approve {
        /// With `--json`, one gives the command, and several a list
        #[arg(required = true, value_name = "ID")]
        ids: Vec<CommandId>,
        /// Do not show each and ask first, at a terminal
        #[arg(long, short)]
        yes: bool,
    },
}

impl Args {
    pub(crate) async fn run(self, global: &Global, out: &mut Output) -> Outcome {
        let client = global.connect().await?;
        let mut commands = client.commands();
        let get = |id: CommandId| v1::GetCommandRequest { id: id.to_string() };
        match self {
            Self::Show { id, state, excerpt } => {
                let (_, zone) = global.time_and_zone(&client).await?;
                let command = commands.get_command(get(id)).await?.into_inner();
                out.say(format_args!("{}\n", text(&command, zone.as_ref())));
                if command.campaign {
                    let request = v1::GetCampaignRequest { id: id.to_string() };
                    let campaign = client.upgrades().get_campaign(request).await?;
                    out.say(format_args!("{}\n", campaign::summary(campaign.get_ref())));
                }
                delivery::list(&client, &command, state, excerpt, out).await
            }
            Self::List { nmi, unfinished, held, limit } => {
                let pages = async |page_size, page_token| {
                    let nmi = or_empty(nmi);
                    let request =
                        v1::ListCommandsRequest { page_size, page_token, nmi, unfinished, held };
                    let page = commands.list_commands(request).await?.into_inner();
                    Ok((page.commands, page.next_page_token))
                };
                limit.listing().print(out, pages).await
            }
            Self::Watch { id } => {
                let (_, zone) = global.time_and_zone(&client).await?;
                let command = commands.get_command(get(id)).await?.into_inner();
                oversight::warn_if_held(&command);
                wait::until_finished(command, client, zone.as_ref(), global, out).await
            }
            Self::Approve { ids, yes } => {
                for id in ids.iter().filter(|_| !yes && preview::at_a_terminal()) {
                    note(text(commands.get_command(get(*id)).await?.get_ref(), None));
                    if !preview::agrees(&format!("Approve command {id}?")) {
                        return Err(Failure::failed("Nothing was approved."));
                    }
                }
                approve(&client, &ids, out).await
            }
            Self::End { id } => {
                let reason = or_empty(global.reason.as_ref());
                let request = v1::EndCommandRequest { id: id.to_string(), reason };
                let end = commands.end_command(request).await?.into_inner();
                out.report(&end.json(), text(&end, None));
                Ok(Exit::Success)
            }
            Self::Cancel { id } => {
                // No time zone is asked for: nothing may stand in the way of a cancel.
                let request = v1::CancelCommandRequest { id: id.to_string() };
                let command = commands.cancel_command(request).await?.into_inner();
                let stopped = match count(&command, State::Cancelled) {
                    0 => format!("Command {id} had nothing that could be stopped"),
                    _ => format!("Command {id} is cancelled"),
                };
                out.report(&command.json(), format_args!("{stopped}: {}.", states(&command)));
                if let Some(end) = if_set(&command.end_command_id) {
                    out.say(format_args!(
                        "Meters that have the limit keep it until command {end}. To lift it now, \
                         use `smms send limit --end`."
                    ));
                }
                Ok(Exit::Success)
            }
        }
    }
}

/// One id gives the command in JSON, and several give a list. It stops at the first refusal.
async fn approve(client: &Client, ids: &[CommandId], out: &mut Output) -> Outcome {
    let mut approved = Vec::new();
    for id in ids {
        let request = v1::ApproveCommandRequest { id: id.to_string() };
        let answer = client.commands().approve_command(request).await.map_err(Failure::from);
        let command = match answer {
            Err(failure) if !approved.is_empty() => {
                return Err(failure.advising("The commands named before it are approved."));
            }
            answer => answer?.into_inner(),
        };
        let (description, meters) = (&command.description, counted(command.total, "meter"));
        out.say(format_args!(
            "Approved command {id}, {description}, to {meters}: {}.",
            states(&command)
        ));
        oversight::warn_if_held(&command);
        approved.push(command.json());
    }
    let value = if ids.len() == 1 { approved.swap_remove(0) } else { approved.into() };
    if out.is_json() {
        out.report(&value, "");
    }
    Ok(Exit::Success)
}

pub(crate) fn instruction(command: &v1::Command) -> Option<Instruction> {
    command.instruction.clone()?.try_into().ok()
}

/// How many deliveries are in `state`.
pub(crate) fn count(command: &v1::Command, state: State) -> u64 {
    let number = state.to_wire();
    command.states.iter().filter(|it| it.state == number).map(|it| u64::from(it.count)).sum()
}

/// Such as `2 done, 1 queued`.
pub(crate) fn states(command: &v1::Command) -> String {
    let states = states_text(&command.states);
    match command.in_doubt_count {
        0 => states,
        count => format!("{states} ({} may have acted first)", number(count)),
    }
}

/// A heading and the facts, with the due and expiry times in both zones.
pub(crate) fn text(command: &v1::Command, zone: Option<&LocalZone>) -> String {
    text_with(command, zone, &[])
}

/// The same, with `more` facts at the end.
pub(crate) fn text_with(
    command: &v1::Command,
    zone: Option<&LocalZone>,
    more: &[(&'static str, String)],
) -> String {
    let name = if_set(&command.id).map_or("Dry run, not sent".into(), |id| format!("Command {id}"));
    let both = |wire| or_empty(time(wire).map(|time| in_both(time, zone)));
    let mut known = vec![
        ("Priority", word_text::<Priority>(command.priority)),
        ("Groups", command.groups.join(" ")),
        ("Due", both(command.due_time)),
        ("Expires", both(command.expire_time)),
    ];
    known.extend(particulars(command, zone));
    known.extend(oversight::facts(command));
    known.extend([
        (
            "Made for",
            or_empty(if_set(&command.origin_command_id).map(|id| format!("command {id}"))),
        ),
        ("Key", command.idempotency_key.clone()),
        ("Reason", command.reason.clone()),
        ("Deliveries", states(command)),
    ]);
    let exclusion = |it: &v1::ExclusionCount| format!("{}: {}", number(it.count), it.reason);
    match command.preview {
        Some(_) => known.extend(crate::preview::facts(command)),
        None => known.extend(command.exclusions.iter().map(|it| ("Excluded", exclusion(it)))),
    }
    if let Some(it) = &command.estimate {
        known.extend([("Estimate", estimate::share(it)), ("From a sample", estimate::sample(it))]);
    }
    known.extend_from_slice(more);
    let meters = counted(command.total, "meter");
    format!("{name}: {}, to {meters}\n{}", command.description, facts(&known))
}

/// What its one-line description leaves out.
fn particulars(command: &v1::Command, zone: Option<&LocalZone>) -> Vec<(&'static str, String)> {
    let mut known = Vec::new();
    match instruction(command) {
        Some(limit @ Instruction::StartEmergencyLimit { .. }) => {
            let end = time(command.due_time).and_then(|due| limit.ends(due));
            let by = if_set(&command.end_command_id).map(|id| format!(", by command {id}"));
            known.push(("Ends", or_empty(end.map(|end| in_both(end, zone))) + &or_empty(by)));
        }
        Some(Instruction::Configure(change)) => {
            known.push(("Effective", or_empty(change.effective().map(|it| in_both(it, zone)))));
            let values = change.values().iter().filter(|_| change.values().len() > 1);
            known.extend(
                values.map(|(it, value)| ("Setting", format!("{it} = {}", it.show(value)))),
            );
        }
        _ => {}
    }
    let conversion = |it: &v1::Conversion| {
        let v1::Conversion { ct_ratio, name, at_meter, at_site, .. } = it;
        let meters = counted(it.meter_count, "meter");
        format!("{meters} at {ct_ratio}: {name} is {at_meter} at the meter, {at_site} at the site")
    };
    known.extend(command.conversions.iter().map(|it| ("Behind a CT", conversion(it))));
    known
}

fn conversion_json(it: &v1::Conversion) -> Value {
    json!({
        "ct_ratio": it.ct_ratio,
        "meter_count": it.meter_count,
        "name": it.name,
        "at_meter": it.at_meter,
        "at_site": it.at_site,
    })
}

impl Listed for v1::Command {
    const PLURAL: &'static str = "commands";
    const COLUMNS: &'static [Column] = &[
        Right("ID"),
        Left("Due"),
        Left("Instruction"),
        Left("Priority"),
        Left("Caller"),
        Right("Meters"),
        Left("Deliveries"),
    ];

    fn json(&self) -> Value {
        let exclusion = |it: &v1::ExclusionCount| json!({ "reason": it.reason, "count": it.count });
        let mut value = json!({
            "id": if_set(&self.id),
            "total": self.total,
            "states": states_json(&self.states),
            "in_doubt_count": self.in_doubt_count,
            "finished": self.finished,
            "dry_run": self.id.is_empty(),
            "instruction": instruction(self).as_ref().map(crate::instruction::json),
            "description": self.description,
            "priority": word::<Priority>(self.priority),
            "groups": self.groups,
            "create_time": time_json(self.create_time),
            "due_time": time_json(self.due_time),
            "expire_time": time_json(self.expire_time),
            "caller": self.sender.as_ref().map(|it| &it.name),
            "key": if_set(&self.idempotency_key),
            "reason": if_set(&self.reason),
            "exclusions": Value::from_iter(self.exclusions.iter().map(exclusion)),
            "end_command_id": if_set(&self.end_command_id),
            "origin_command_id": if_set(&self.origin_command_id),
            "estimate": self.estimate.as_ref().map(estimate::json),
            "conversions": Value::from_iter(self.conversions.iter().map(conversion_json)),
            "campaign": self.campaign,
            "preview": self.preview.as_ref().map(crate::preview::json),
        });
        oversight::add_json(self, &mut value);
        value
    }

    fn row(&self) -> Vec<String> {
        vec![
            self.id.clone(),
            time_text(self.due_time),
            self.description.clone(),
            word_text::<Priority>(self.priority),
            self.sender.as_ref().map(|it| it.name.clone()).unwrap_or_default(),
            number(self.total),
            states(self),
        ]
    }
}

#[cfg(test)]
pub(crate) mod tests {
    use super::*;

    pub(crate) fn with_states(states: &[(State, u32)]) -> v1::Command {
        let count =
            |&(state, count): &(State, u32)| v1::StateCount { state: state.to_wire(), count };
        v1::Command {
            id: "7".into(),
            total: states.iter().map(|(_, count)| count).sum(),
            states: states.iter().map(count).collect(),
            ..v1::Command::default()
        }
    }

    #[test]
    fn an_estimate_is_labelled_and_kept_apart_from_the_count() {
        let estimate = v1::BroadcastEstimate {
            sampled: 100,
            acted: 97,
            missed: 3,
            unanswered: 0,
            low_per_mille: 915,
            high_per_mille: 990,
        };
        let states = with_states(&[(State::Sent, 903), (State::Done, 97)]);
        let command = v1::Command { estimate: Some(estimate), ..states };
        assert!(text(&command, None).ends_with(
            "  Deliveries     903 sent, 97 done
  Estimate       about 97% acted on the broadcast (95% bounds: 91.5% to 99%)
  From a sample  100 drawn at random: 97 acted, 3 missed it, 0 unanswered"
        ));
        assert_eq!(command.json()["estimate"]["per_mille"], 970);
    }

    #[test]
    fn a_command_has_the_shape_that_scripts_rely_on() {
        let value = with_states(&[(State::Done, 2), (State::Queued, 1)]).json();
        assert_eq!(value["id"], "7");
        assert_eq!(value["total"], 3);
        assert_eq!(value["states"], json!({"done": 2, "queued": 1}));
    }
}
