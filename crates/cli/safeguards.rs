//! `smms safeguards`: the caps, the stop switch, and groups approved for emergency limits.

use serde_json::{Value, json};
use smms_model::GroupName;
use smms_proto::v1;
use smms_rpc::Client;

use crate::{
    exit::{Exit, Outcome},
    fields::{if_set, or_empty, time_json, time_text},
    global::Global,
    output::Output,
    oversight::{caller, caller_json},
    table::{counted, facts, number},
};

#[derive(Debug, clap::Args)]
pub(crate) struct Args {
    #[command(subcommand)]
    action: Option<Action>,
}

#[derive(Debug, clap::Subcommand)]
enum Action {
    /// Show the caps, the stop switch and the approved groups (the default)
    Show,
    /// Stop all disconnections and shedding, by everyone. Supply and load can still be restored
    #[command(after_help = "Every caller can read its --reason.")]
    Stop,
    /// Turn the stop switch off. What it stopped is not sent again
    Resume,
    /// Let the network's emergency limits on a group skip the hold, when another person sends them
    ApproveGroup { group: GroupName },
    /// Take that approval back
    WithdrawGroup { group: GroupName },
}

impl Args {
    pub(crate) async fn run(self, global: &Global, out: &mut Output) -> Outcome {
        let client = global.connect().await?;
        let mut safeguards = client.safeguards();
        let switch = |on| v1::SetStopSwitchRequest {
            on: Some(on),
            reason: or_empty(global.reason.as_ref()),
        };
        match self.action.unwrap_or(Action::Show) {
            Action::Show => return show(&client, out).await,
            Action::Stop => {
                let count = safeguards.set_stop_switch(switch(true)).await?.get_ref().stopped_count;
                out.report(
                    &json!({"stopped": true, "stopped_count": count}),
                    format_args!(
                        "The stop switch is on, and stopped {} under way.\nWhat has reached meters \
                         stays. Restore it with `smms send supply close`, `smms send limit --end` \
                         and `smms send override --end`.",
                        counted(count, "command")
                    ),
                );
            }
            Action::Resume => {
                safeguards.set_stop_switch(switch(false)).await?;
                out.report(
                    &json!({"stopped": false}),
                    "The stop switch is off. Commands that are due later will go: see them with \
                     `smms command list --unfinished`.",
                );
            }
            Action::ApproveGroup { group } => {
                let request = v1::ApproveEmergencyGroupRequest { group: group.to_string() };
                let approved = safeguards.approve_emergency_group(request).await?.into_inner();
                out.report(
                    &group_json(&approved),
                    format_args!("Approved {}.", group_text(&approved)),
                );
            }
            Action::WithdrawGroup { group } => {
                let request = v1::WithdrawEmergencyGroupRequest { group: group.to_string() };
                safeguards.withdraw_emergency_group(request).await?;
                let text = format!("Withdrew the approval of {group}.");
                out.report(&json!({"group": group.as_str()}), text);
            }
        }
        Ok(Exit::Success)
    }
}

async fn show(client: &Client, out: &mut Output) -> Outcome {
    let status =
        client.safeguards().get_safeguards(v1::GetSafeguardsRequest {}).await?.into_inner();
    let groups = v1::ListEmergencyGroupsRequest {};
    let groups = client.safeguards().list_emergency_groups(groups).await?.into_inner().groups;
    let cap = |cap: Option<u32>| cap.map_or("no cap".to_owned(), number);
    let stop = status.stop.as_ref().map_or("off".to_owned(), |stop| {
        let reason = or_empty(if_set(&stop.reason).map(|it| format!(": {it}")));
        format!("ON since {}, by {}{reason}", time_text(stop.start_time), caller(stop.by.as_ref()))
    });
    let used =
        status.sites_per_hour.map(|_| format!(" ({} used)", number(status.sites_in_last_hour)));
    let metrology = if status.metrology_needs_aemo { "needs" } else { "does not need" };
    let mut known = vec![
        ("Stop switch", stop),
        ("Sites in a command", cap(status.sites_per_command)),
        ("Sites in an hour", cap(status.sites_per_hour) + &or_empty(used)),
        ("Emergency floor", format!("{} W", number(status.emergency_floor_watts))),
        ("Metrology", format!("{metrology} AEMO's authority")),
        ("Waiting at high priority", cap(status.high_priority_deliveries)),
    ];
    known.extend(groups.iter().map(|it| ("Emergency group", group_text(it))));
    let stop = status.stop.as_ref().map(|stop| {
        let (by, since) = (caller_json(stop.by.as_ref()), time_json(stop.start_time));
        json!({"by": by, "start_time": since, "reason": if_set(&stop.reason)})
    });
    let value = json!({
        "stopped": stop.is_some(),
        "stop": stop,
        "sites_per_command": status.sites_per_command,
        "sites_per_hour": status.sites_per_hour,
        "sites_in_last_hour": status.sites_in_last_hour,
        "emergency_floor_watts": status.emergency_floor_watts,
        "metrology_needs_aemo": status.metrology_needs_aemo,
        "high_priority_deliveries": status.high_priority_deliveries,
        "emergency_groups": Value::from_iter(groups.iter().map(group_json)),
    });
    out.report(&value, format_args!("Safeguards\n{}", facts(&known)));
    Ok(Exit::Success)
}

fn group_text(it: &v1::EmergencyGroup) -> String {
    let (approved, members) = (number(it.approved_count), counted(it.member_count, "meter"));
    let (by, time) = (caller(it.by.as_ref()), time_text(it.approve_time));
    format!("{}: {approved} of {members}, by {by} at {time}", it.group)
}

fn group_json(it: &v1::EmergencyGroup) -> Value {
    json!({
        "group": it.group,
        "by": caller_json(it.by.as_ref()),
        "approve_time": time_json(it.approve_time),
        "member_count": it.member_count,
        "approved_count": it.approved_count,
    })
}
