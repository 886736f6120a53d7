//! Load control: choosing groups and an action, what is under way, approvals and the stop switch.

use maud::{Markup, html};
use smms_model::{Function, Role, RotationState, Switch};
use smms_proto::v1;
use smms_rpc::phrases::{caller, counted, power, word_text};

use super::{command, commands};
use crate::{
    listing::{Cell, Listing, table},
    parts::{button, card, empty, field, filter, filters, form, live, select},
    visit::{Reply, Result, Visit, if_allowed, page},
};

/// More are found by their names.
const GROUPS_SHOWN: usize = 60;
const ROWS_SHOWN: usize = 10;

pub(super) async fn show(visit: &Visit) -> Result {
    let stop = visit
        .client
        .safeguards()
        .get_safeguards(v1::GetSafeguardsRequest {})
        .await?
        .into_inner()
        .stop;
    let all = visit
        .client
        .rotations()
        .list_rotations(v1::ListRotationsRequest {})
        .await?
        .into_inner()
        .rotations;
    let rotations = Vec::from_iter(all.iter().take(ROWS_SHOWN).map(|it| {
        vec![
            Cell::link(&it.id, &format!("/rotations/{}", it.id)),
            Cell::state(&word_text::<RotationState>(it.state)),
            Cell::short(visit.time(it.turns.first().and_then(|it| it.start_time))),
            Cell::amount(power(it.target_watts)),
            Cell::text(it.groups.join(", ")),
        ]
    }));
    let (held, in_force) = (commands_that(visit, true).await?, commands_that(visit, false).await?);
    let chooser = chooser(visit).await?;
    page(
        "Load control",
        html! {
            @if let Some(stop) = &stop {
                p.notice.bad { strong { "The stop switch is on" } ", since " (visit.time(stop.start_time)) ", by " (caller(stop.by.as_ref())) ". " (stop.reason) }
            }
            (card("Shed, limit or restore", chooser))
            (live(Some(5), html! {
                (card("In force", in_force))
                section #approvals { h2 { "Waiting for an approval" } (held) }
                (card("Rotations", table(&["Rotation", "State", "Start", "Target", "Groups"], &rotations, "None has been started.")))
            }))
            (card("Stop switch", stop_switch(visit, stop.is_some())))
        },
    )
}

/// Those that are held, or else the recent sheds and limits of groups that have not run out.
async fn commands_that(visit: &Visit, held: bool) -> Result<Markup> {
    let mut list = Listing::glimpse(
        visit,
        &["Command", "Instruction", "Target", "Due", "Deliveries", "By", ""],
        ROWS_SHOWN,
    );
    let mut ends: Vec<v1::Command> = Vec::new();
    while let Some((_, page_token)) = list.next_page() {
        let request = v1::ListCommandsRequest {
            page_size: 200,
            page_token,
            held,
            recent_to_groups: !held,
            ..Default::default()
        };
        let found = visit.client.commands().list_commands(request).await?.into_inner();
        let mut rows = Vec::new();
        for it in found.commands {
            let action = if held {
                Some(html! { a.button href={ "/commands/" (it.id) } { "Review" } })
            } else {
                command::restore(visit, &it)
                    .filter(|_| !ends.iter().any(|end| command::restores(end, &it)))
            };
            rows.extend(action.map(|action| {
                commands::row(visit, &it).into_iter().chain([Cell::rich("", action)]).collect()
            }));
            ends.extend(Some(it).filter(|it| !it.groups.is_empty()));
        }
        list.add(rows, &found.next_page_token);
    }
    Ok(list.table(if held { "No command is held." } else { "No group is shed or limited." }))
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
