//! One command: watching it land, and approving, cancelling or undoing it.

use std::ops::Range;

use maud::{Markup, html};
use smms_model::{Function, Instruction, Priority, State, Timestamp};
use smms_proto::v1;
use smms_rpc::phrases::{caller, counted, word_text};

use super::{commands, curve, group_load};
use crate::{
    listing::{Cell, Listing},
    parts::{any_of, button, card, command_link, facts, filters, live, select, sentence, states},
    visit::{Reply, Result, Visit, instant, page, url},
};

pub(super) fn instruction(command: &v1::Command) -> Option<Instruction> {
    command.instruction.clone()?.try_into().ok()
}

/// Of an override or a limit.
fn period(command: &v1::Command) -> Option<Range<Timestamp>> {
    use Instruction::{StartEmergencyLimit, StartOverride};
    let (instruction, due) = (instruction(command)?, instant(command.due_time)?);
    let end = instruction.ends(due)?;
    matches!(instruction, StartOverride { .. } | StartEmergencyLimit { .. }).then_some(due..end)
}

fn has(command: &v1::Command, state: v1::DeliveryState) -> bool {
    command.states.iter().any(|it| it.state() == state)
}

/// Each with the meters that may be obeying it.
pub(super) async fn in_force(visit: &Visit) -> Result<Vec<(v1::Command, u32)>> {
    let request = v1::ListCommandsInForceRequest {};
    let found = visit.client.commands().list_commands_in_force(request).await?.into_inner();
    Ok(found.commands.into_iter().filter_map(|it| Some((it.command?, it.meter_count))).collect())
}

pub(super) fn restore(visit: &Visit, command: &v1::Command) -> Markup {
    button(visit, &format!("/commands/{}/end", command.id), &[], "Restore now")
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
    // First, since the page stops updating once this says that it has finished.
    let it = visit
        .client
        .commands()
        .get_command(v1::GetCommandRequest { id: id.into() })
        .await?
        .into_inner();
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
    let lasts =
        period(&it).is_some_and(|it| it.contains(&visit.now)) && !has(&it, v1::DeliveryState::Held);
    let obeying = if lasts { in_force(visit).await? } else { Vec::new() };
    let obeying = obeying.iter().find(|other| other.0.id == it.id).map(|it| it.1);
    let is_over = lasts && obeying.is_none() && !it.groups.is_empty();
    let body = html! {
        (warnings(visit, &it))
        @if let Some(count) = obeying { p.notice.busy { "In force at up to " (counted(count, "meter")) "." } }
        @if is_over { p.notice.calm { "It is not in force: later commands have taken its place, or it reached no meter." } }
        .halves {
            (card(sentence(&it.description), html! { (particulars(visit, &it)) (actions(visit, &it, lasts && !is_over)) }))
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

fn actions(visit: &Visit, it: &v1::Command, may_be_in_force: bool) -> Markup {
    let (path, instruction) = (|action| format!("/commands/{}/{action}", it.id), instruction(it));
    let is_of_supply = instruction.as_ref().is_some_and(|it| {
        !matches!(it, Instruction::StartOverride { .. } | Instruction::EndOverride { .. })
    });
    let is_for_a_second = |hold: &v1::Hold| hold.needs() == v1::Authority::SecondPerson;
    let needs_another =
        it.sender.as_ref() == Some(&visit.session.caller) && it.holds.iter().all(is_for_a_second);
    let times = (instant(it.due_time), period(it).map(|it| it.end));
    html! {
        .row {
            @if has(it, v1::DeliveryState::Held) && !needs_another { (button(visit, &path("approve"), &[], "Approve")) }
            @if may_be_in_force { (restore(visit, it)) }
            @if !it.finished { (button(visit, &path("cancel"), &[], "Cancel the rest")) }
            @if !it.groups.is_empty() && instruction.is_some_and(|it| it.switches()) { (group_load::link(&it.groups, times, is_of_supply)) }
            a.button href=(url("/audit", &[("command", &it.id)])) { "Audit log" }
        }
    }
}

pub(super) async fn decide(visit: &Visit, id: &str, action: &str) -> Result {
    let (mut commands, id) = (visit.client.commands(), id.to_owned());
    let command = match action {
        "approve" => commands.approve_command(v1::ApproveCommandRequest { id }).await?,
        "end" => commands.end_command(v1::EndCommandRequest { id, reason: String::new() }).await?,
        _ => commands.cancel_command(v1::CancelCommandRequest { id }).await?,
    };
    Ok(Reply::Go(format!("/commands/{}", command.get_ref().id)))
}
