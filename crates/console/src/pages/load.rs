//! Load control: choosing groups and an action, what is under way, approvals and the stop switch.

use maud::{Markup, html};
use smms_model::{Function, Role, RotationState, Switch};
use smms_proto::v1;
use smms_rpc::phrases::{caller, counted, power, word_text};

use super::{command, commands, rotation};
use crate::{
    listing::{Cell, Listing, table},
    parts::{
        button, card, empty, field, filter, filters, form, live, no_default_button, select,
        sentence,
    },
    visit::{Reply, Result, Visit, if_allowed, page},
};

/// More are found by their names.
const GROUPS_SHOWN: usize = 60;
const ROWS_SHOWN: usize = 10;
const ENDED_SHOWN: usize = 5;

pub(super) async fn show(visit: &Visit) -> Result {
    let stop = visit.stop_switch().await?;
    let all = visit
        .client
        .rotations()
        .list_rotations(v1::ListRotationsRequest {})
        .await?
        .into_inner()
        .rotations;
    let (open, ended): (Vec<_>, Vec<_>) = all.iter().partition(|it| rotation::is_live(it));
    let rotations = Vec::from_iter(open.iter().chain(ended.iter().take(ENDED_SHOWN)).map(|it| {
        vec![
            Cell::link(&it.id, &format!("/rotations/{}", it.id)),
            Cell::state(&word_text::<RotationState>(it.state)),
            Cell::short(visit.time(it.turns.first().and_then(|it| it.start_time))),
            Cell::amount(power(it.target_watts)),
            Cell::text(it.groups.join(", ")),
        ]
    }));
    let (held, in_force) = (held(visit).await?, in_force(visit).await?);
    let chooser = chooser(visit).await?;
    page(
        "Load control",
        html! {
            @if let Some(stop) = &stop {
                p.notice.bad { strong { "The stop switch is on" } ", since " (visit.time(stop.start_time)) ", by " (caller(stop.by.as_ref())) ". " (stop.reason) }
            }
            (card("Shed, limit or restore", chooser))
            (live(Some(5), html! {
                (card("In force", html! { (in_force) @if !open.is_empty() { p.quiet { "Restoring a rotation’s turn does not stop its later turns. Stop the rotation for that." } } }))
                section #approvals { h2 { "Waiting for an approval" } (held) }
                (card("Rotations", table(&["Rotation", "State", "Start", "Target", "Groups"], &rotations, "None has been started.")))
            }))
            (card("Stop switch", stop_switch(visit, stop.is_some())))
        },
    )
}

async fn in_force(visit: &Visit) -> Result<Markup> {
    let row = |(it, count): &(v1::Command, u32)| {
        vec![
            Cell::command(&it.id),
            Cell::rich("", html! { (sentence(&it.description)) div.quiet { (it.reason) } }),
            Cell::text(it.groups.join(", ")),
            Cell::count(*count),
            Cell::short(visit.time(it.due_time)),
            Cell::text(caller(it.sender.as_ref())),
            Cell::rich("", command::restore(visit, it)),
        ]
    };
    let rows = Vec::from_iter(command::in_force(visit).await?.iter().map(row));
    let columns = ["Command", "Instruction", "Groups", "Meters, at most", "Since", "By", ""];
    Ok(table(&columns, &rows, "No group is shed or limited."))
}

async fn held(visit: &Visit) -> Result<Markup> {
    let mut list = Listing::glimpse(visit, commands::COLUMNS, ROWS_SHOWN);
    let request = v1::ListCommandsRequest { held: true, ..Default::default() };
    commands::fill(visit, &mut list, request).await?;
    Ok(html! {
        (list.table("No command is held."))
        @if !list.rows.is_empty() { p.quiet { "Open one to approve or cancel it. " a href="/commands?held=yes" { "All that are held" } } }
    })
}

async fn chooser(visit: &Visit) -> Result<Markup> {
    if visit.session.read_only {
        return Ok(empty("This token is read-only."));
    }
    let (wanted, mut groups, mut next) =
        (visit.text("name").to_lowercase(), Vec::new(), Some(String::new()));
    while let Some(page_token) = next.filter(|_| groups.len() <= GROUPS_SHOWN) {
        let request = v1::ListGroupsRequest { page_size: 1000, page_token };
        let found =
            if_allowed(visit.client.fleet().list_groups(request).await)?.unwrap_or_default();
        groups
            .extend(found.groups.into_iter().filter(|it| it.name.to_lowercase().contains(&wanted)));
        next = Some(found.next_page_token).filter(|it| !it.is_empty());
    }
    let has_more = groups.len() > GROUPS_SHOWN;
    groups.truncate(GROUPS_SHOWN);
    groups.sort_by_cached_key(|it| {
        // So that feeder-2 comes before feeder-10.
        let stem = it.name.trim_end_matches(|it: char| it.is_ascii_digit());
        (stem.to_owned(), it.name.len(), it.name.clone())
    });
    let choices = html! {
        (no_default_button())
        @if !visit.usually_may(Function::LoadControl) { p.notice.calm { "Your role may switch load only at sites where the Metering Coordinator has allowed it." } }
        fieldset {
            legend { "Groups" }
            .choices {
                @for it in &groups {
                    label.tick { input type="checkbox" name="group" value=(it.name); (it.name) span.quiet { (counted(it.member_count, "meter")) } }
                }
            }
        }
        .fields {
            (select(visit, "Switch", "switch", Switch::ALL))
            (field("For (minutes)", "minutes", "number", 60))
            .grow { (field("Reason, for the audit log", "reason", "text", "")) }
        }
        fieldset {
            legend { "Then see the dry run" }
            .fields {
                button.primary name="action" value="shed" { "Shed" }
                button name="action" value="restore" { "Restore" }
            }
            .halves {
                .fields {
                    (field("Target (MW)", "megawatts", "text", "")) (field("Longest off (min)", "longest", "number", 30))
                    button formaction="/rotations" { "Rotate" }
                }
                @if visit.usually_may(Function::EmergencyLimit) {
                    .fields {
                        (field("Limit (kWh in 30 min)", "kwh", "text", ""))
                        button name="action" value="limit" { "Limit supply" }
                        button name="action" value="end-limit" { "End the limit" }
                    }
                }
            }
        }
    };
    Ok(html! {
        @if has_more || !wanted.is_empty() { (filters(visit, filter(visit, "Only groups named", "name"))) }
        @if has_more { p.quiet { "These are the first " (GROUPS_SHOWN) " groups." } }
        @if groups.is_empty() { (empty("You have no such groups. Make one with `smms group create`.")) } @else { (form(visit, "/send", &[], choices)) }
    })
}

fn stop_switch(visit: &Visit, is_on: bool) -> Markup {
    let path = "/load/stop-switch";
    let turn_on = html! {
        .fields {
            label.grow { "Why? Every caller can read it" input type="text" name="reason" required; }
            button.danger { "Stop all shedding and disconnection" }
        }
    };
    html! {
        p { "While it is on, nothing is disconnected, limited or shed, by anyone. What has reached meters stays, and can be restored." }
        @if visit.session.read_only || visit.role().is_some_and(|it| it != Role::Aemo) {
            p.quiet { "It is " (if is_on { "on" } else { "off" }) ". Only the operator and AEMO can move it." }
        } @else if is_on {
            (button(visit, path, &[("on", "false")], "Turn the stop switch off"))
        } @else {
            (form(visit, path, &[("on", "true")], turn_on))
        }
    }
}

pub(super) async fn set_stop_switch(visit: &Visit) -> Result {
    let request =
        v1::SetStopSwitchRequest { on: visit.parsed("on")?, reason: visit.text("reason") };
    visit.client.safeguards().set_stop_switch(request).await?;
    Ok(Reply::Go("/load".into()))
}
