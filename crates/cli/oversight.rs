//! What the safeguards made of a command: holds, approvals, and warnings to its sender.

use serde_json::{Value, json};
use smms_model::{Authority, Role, State, wire::WireEnum};
use smms_proto::v1;
pub(crate) use smms_rpc::phrases::caller;

use crate::{
    command::count,
    fields::{if_set, time_json, time_text, word},
    output::note,
    table::counted,
};

pub(crate) fn caller_json(caller: Option<&v1::Caller>) -> Value {
    caller.map_or(Value::Null, |it| {
        json!({"name": it.name, "participant": if_set(&it.participant), "role": word::<Role>(it.role)})
    })
}

/// The holds that have no approval yet.
fn standing(command: &v1::Command) -> impl Iterator<Item = &v1::Hold> {
    let is_held = count(command, State::Held) > 0;
    let lacks = |hold: &&v1::Hold| command.approvals.iter().all(|it| it.authority != hold.needs);
    command.holds.iter().filter(lacks).filter(move |_| is_held)
}

fn later(it: &v1::LaterDisconnection) -> String {
    let (id, meters) = (&it.command_id, counted(it.meter_count, "meter"));
    let held = if it.held { ", if it is approved" } else { "" };
    format!(
        "command {id}, {}, is due at {} for {meters}{held}",
        it.description,
        time_text(it.due_time)
    )
}

pub(crate) fn facts(command: &v1::Command) -> Vec<(&'static str, String)> {
    let is_settings = !command.implementers.is_empty();
    let sender = if is_settings { "Requested by" } else { "Caller" };
    let mut facts = vec![(sender, caller(command.sender.as_ref()))];
    let held = match standing(command).next() {
        _ if command.id.is_empty() => "Would be held",
        Some(_) => "Held",
        None => "Was held",
    };
    facts.extend(command.holds.iter().map(|it| (held, it.reason.clone())));
    facts.extend(command.approvals.iter().map(|it| {
        let label = if is_settings { "Authorised by" } else { "Approved by" };
        let manner = Authority::required("", it.authority).map_or("", Authority::manner);
        (label, format!("{} {manner}, at {}", caller(it.by.as_ref()), time_text(it.approve_time)))
    }));
    if is_settings && command.holds.is_empty() {
        facts.push(("Authorised by", "its sender's own rights".to_owned()));
    }
    let providers = command.implementers.iter().map(|it| if_set(it).unwrap_or("the operator"));
    facts.push(("Implemented by", Vec::from_iter(providers).join(", ")));
    if command.for_safety {
        facts.push(("For safety", "only its sender's participant, or the MC, can undo it".into()));
    }
    facts.extend(command.later_disconnections.iter().map(|it| ("Cut off later", later(it))));
    facts
}

/// Adds its keys to a command's JSON.
pub(crate) fn add_json(command: &v1::Command, value: &mut Value) {
    let hold = |it: &v1::Hold| json!({"reason": it.reason, "needs": word::<Authority>(it.needs)});
    let approval = |it: &v1::Approval| {
        let (by, authority) = (caller_json(it.by.as_ref()), word::<Authority>(it.authority));
        json!({"by": by, "approve_time": time_json(it.approve_time), "authority": authority})
    };
    let later = |it: &v1::LaterDisconnection| {
        json!({
            "command_id": it.command_id,
            "due_time": time_json(it.due_time),
            "description": it.description,
            "meter_count": it.meter_count,
            "held": it.held,
        })
    };
    value["sender"] = caller_json(command.sender.as_ref());
    value["holds"] = command.holds.iter().map(hold).collect();
    value["approvals"] = command.approvals.iter().map(approval).collect();
    value["implementers"] = command.implementers.iter().map(|it| json!(if_set(it))).collect();
    value["for_safety"] = command.for_safety.into();
    value["priority_lowered"] = command.priority_lowered.into();
    value["later_disconnections"] = command.later_disconnections.iter().map(later).collect();
}

/// What its sender must not miss. It goes to standard error, so that scripts' logs have it too.
pub(crate) fn warn(command: &v1::Command) {
    if command.priority_lowered {
        note("note: Your participant has used its share of high priority, so this goes at normal.");
    }
    for it in &command.later_disconnections {
        note(format_args!("warning: Supply can be cut off again: {}.", later(it)));
    }
    warn_if_held(command);
}

pub(crate) fn warn_if_held(command: &v1::Command) {
    for hold in standing(command).filter(|_| !command.id.is_empty()) {
        let who = match Authority::required("", hold.needs) {
            Ok(Authority::Aemo) => "AEMO",
            Ok(Authority::Review) => "A person",
            _ => "Another person",
        };
        note(format_args!(
            "note: Command {id} is held: {}. {who} must run `smms command approve {id}` before \
             it expires, at {}.",
            hold.reason,
            time_text(command.expire_time),
            id = command.id,
        ));
    }
}
