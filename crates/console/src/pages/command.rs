//! One command: watching it land, and approving, cancelling or undoing it.

use maud::{Markup, html};
use smms_model::{Function, Instruction, Priority, State};
use smms_proto::v1;
use smms_rpc::phrases::{caller, counted, word_text};

use super::{commands, curve, group_load};
use crate::{
    listing::{Cell, Listing},
    parts::{any_of, button, card, command_link, facts, filters, live, select, sentence, states},
    visit::{Reply, Result, Visit, instant, page, url},
};

fn instruction(command: &v1::Command) -> Option<Instruction> {
    command.instruction.clone()?.try_into().ok()
}

fn has(command: &v1::Command, state: v1::DeliveryState) -> bool {
    command.states.iter().any(|it| it.state() == state)
}

/// The button that ends a group's override or limit. `None` unless that may be in force.
pub(super) fn restore(visit: &Visit, command: &v1::Command) -> Option<Markup> {
    use v1::DeliveryState::{Done, Queued, Sent, Unconfirmed};
    let (instruction, due) = (instruction(command)?, instant(command.due_time)?);
    let what = match &instruction {
        Instruction::StartOverride { switch, .. } => {
            [("action", "restore"), ("switch", switch.word())]
        }
        Instruction::StartEmergencyLimit { .. } => [("action", "end-limit"), ("switch", "")],
        _ => return None,
    };
    let is_in_force = (due..instruction.ends(due)?).contains(&visit.now)
        && [Done, Queued, Sent, Unconfirmed].iter().any(|it| has(command, *it));
    let reason = format!("Ends command {}.", command.id);
    let groups = command.groups.iter().map(|it| ("group", it.as_str()));
    let hidden =
        Vec::from_iter(groups.chain(what).chain([("confirm", "yes"), ("reason", &reason)]));
    (is_in_force && !command.groups.is_empty())
        .then(|| button(visit, "/send", &hidden, "Restore now"))
}

/// Whether the first has ended the second, for all of its groups.
pub(super) fn restores(end: &v1::Command, start: &v1::Command) -> bool {
    let is_its_end = instruction(end)
        .zip(instruction(start))
        .is_some_and(|(end, start)| end.restores() && end.actuator() == start.actuator());
    let has_come = instant(end.due_time) <= instant(end.create_time)
        && instant(end.due_time) >= instant(start.due_time);
    is_its_end
        && has_come
        && end.total >= start.total
        && start.groups.iter().all(|it| end.groups.contains(it))
}

/// What its sender, or an approver, must not overlook.
pub(super) fn warnings(visit: &Visit, command: &v1::Command) -> Markup {
    let waits = command.id.is_empty() || has(command, v1::DeliveryState::Held);
    html! {
        @for hold in command.holds.iter().filter(|_| waits) { p.notice.warn { strong { "It needs an approval. " } (sentence(&hold.reason)) "." } }
        @if command.priority_lowered { p.notice.warn { "It goes at normal priority, since your share of high is used." } }
        @for later in &command.later_disconnections {
            p.notice.warn { "Command " (command_link(&later.command_id)) " is to cut off " (counted(later.meter_count, "meter")) " again, at " (visit.time(later.due_time)) "." }
        }
    }
}

pub(super) async fn show(visit: &Visit, id: &str) -> Result {
    let mut list = Listing::new(visit, &["Meter", "NMI", "State", "Attempts", "Done", "Why"]);
    while let Some((page_size, page_token)) = list.next_page() {
        let request = v1::ListDeliveriesRequest {
            command_id: id.into(),
            page_size,
            page_token,
            state: visit.choice::<State>("state")?,
            ..Default::default()
        };
        let found = visit.client.commands().list_deliveries(request).await?.into_inner();
        let rows = found.deliveries.iter().map(|it| {
            vec![
                Cell::link(
                    &it.serial,
                    &url(&format!("/commands/{id}/delivery"), &[("serial", &it.serial)]),
                ),
                Cell::site(&it.nmi),
                Cell::state(&word_text::<State>(it.state)),
                Cell::count(it.attempt_count),
                Cell::short(visit.time(it.done_time)),
                Cell::text(sentence(&it.reason)),
            ]
        });
        list.add(rows, &found.next_page_token);
    }
    if let Some(file) = list.file(&format!("command-{id}")) {
        return file;
    }
    let it = visit
        .client
        .commands()
        .get_command(v1::GetCommandRequest { id: id.into() })
        .await?
        .into_inner();
    let curve = v1::GetLevelCurveRequest { command_id: it.id.clone() };
    let curve = if it.groups.is_empty() {
        None
    } else {
        visit.ask(Function::Levels, visit.client.levels().get_level_curve(curve)).await?
    };
    let estimate = it.estimate.filter(|_| !it.finished).map(|it| {
        let [low, high] = [it.low_per_mille, it.high_per_mille].map(|it| f64::from(it) / 10.0);
        format!("From a sample of {}, between {low}% and {high}% acted on the broadcast. The curve fills in as meters confirm.", it.sampled)
    });
    let body = html! {
        (warnings(visit, &it))
        .halves {
            (card(sentence(&it.description), html! { (particulars(visit, &it)) (actions(visit, &it)) }))
            @if let Some(curve) = curve.filter(|it| it.result.is_some()) {
                (card("When the meters acted", html! { (curve::render(visit, &curve)) p.quiet { (estimate.unwrap_or_default()) } }))
            }
        }
    };
    let deliveries = html! { (filters(visit, select(visit, "State", "state", any_of(State::ALL)))) div #also-live { (list.render("No delivery is in that state.")) } };
    page(
        format_args!("Command {}", it.id),
        html! { (live((!it.finished).then_some(2), body)) (card("Deliveries", deliveries)) },
    )
}

fn particulars(visit: &Visit, it: &v1::Command) -> Markup {
    facts(&[
        ("Target", &commands::target(it)),
        ("Deliveries", &states(&it.states)),
        (
            "Excluded",
            &html! { @for it in &it.exclusions { div { (counted(it.count, "meter")) ": " (it.reason) } } },
        ),
        (
            "In doubt",
            &html! { @if it.in_doubt_count > 0 { (counted(it.in_doubt_count, "meter")) " may have acted first" } },
        ),
        ("Due", &visit.time(it.due_time)),
        ("Expires", &visit.time(it.expire_time)),
        ("Priority", &word_text::<Priority>(it.priority)),
        ("By", &html! { (caller(it.sender.as_ref())) @if it.for_safety { ", for safety" } }),
        ("Reason", &it.reason),
        (
            "Approved",
            &html! { @for it in &it.approvals { div { (caller(it.by.as_ref())) ", " (visit.time(it.approve_time)) } } },
        ),
        ("Ended by", &command_link(&it.end_command_id)),
        ("Follows", &command_link(&it.origin_command_id)),
    ])
}

fn actions(visit: &Visit, it: &v1::Command) -> Markup {
    let (path, instruction) = (|action| format!("/commands/{}/{action}", it.id), instruction(it));
    let is_of_supply = instruction.as_ref().is_some_and(|it| {
        !matches!(it, Instruction::StartOverride { .. } | Instruction::EndOverride { .. })
    });
    html! {
        .row {
            @if has(it, v1::DeliveryState::Held) { (button(visit, &path("approve"), &[], "Approve")) }
            (restore(visit, it).unwrap_or_default())
            @if !it.finished { (button(visit, &path("cancel"), &[], "Cancel the rest")) }
            @if !it.groups.is_empty() && instruction.is_some_and(|it| it.switches()) { (group_load::link(&it.groups, it.due_time, is_of_supply)) }
            a.button href=(url("/audit", &[("command", &it.id)])) { "Audit log" }
        }
    }
}

pub(super) async fn decide(visit: &Visit, id: &str, approves: bool) -> Result {
    let (mut commands, id) = (visit.client.commands(), id.to_owned());
    let command = match approves {
        true => commands.approve_command(v1::ApproveCommandRequest { id }).await?,
        false => commands.cancel_command(v1::CancelCommandRequest { id }).await?,
    };
    Ok(Reply::Go(format!("/commands/{}", command.get_ref().id)))
}
