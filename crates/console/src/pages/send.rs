//! Sending a command: first its dry run, and then the command itself.

use maud::{Markup, html};
use smms_model::{
    CapacityLimit, Instruction, LimitMinutes, OverrideMinutes, SupplyAction, Switch, SwitchAction,
};
use smms_proto::v1::{self, instruction::Kind};
use smms_rpc::phrases::{counted, load_lines, number, power, scaled};

use super::command;
use crate::{
    listing::{Cell, table},
    parts::{card, command_link, confirmation, figure, sentence},
    visit::{Reply, Result, Visit, invalid, page, url},
};

const LIMIT_PERIOD_MINUTES: u32 = 30;
const NMIS_SHOWN: usize = 8;

pub(super) fn instruction(visit: &Visit, action: &str) -> Result<v1::Instruction> {
    let switch = visit.parsed("switch")?.unwrap_or(Switch::Contactor);
    let minutes = || {
        visit
            .parsed::<u32>("minutes")
            .ok()
            .flatten()
            .ok_or_else(|| invalid("Say for how many whole minutes."))
    };
    Ok(match action {
        "shed" => Instruction::StartOverride {
            switch,
            action: SwitchAction::Off,
            minutes: OverrideMinutes::new(minutes()?).map_err(invalid)?,
        },
        // The server chooses how the load returns, by the size of the target.
        "restore" => {
            let end = v1::EndOverride { switch: visit.choice::<Switch>("switch")?, load_return: 0 };
            return Ok(v1::Instruction { kind: Some(Kind::EndOverride(end)) });
        }
        "limit" => {
            let watt_hours = scaled(visit.params.text("kwh"), 3)
                .ok_or_else(|| invalid("Give the limit in kWh, such as 0.5."))?;
            let limit = CapacityLimit::new(watt_hours, LIMIT_PERIOD_MINUTES).map_err(invalid)?;
            Instruction::StartEmergencyLimit {
                limit,
                minutes: LimitMinutes::new(minutes()?).map_err(invalid)?,
            }
        }
        "end-limit" => Instruction::EndEmergencyLimit,
        "check" => Instruction::Check,
        "read" => Instruction::Read {
            first: visit.parsed("day")?,
            last: visit.parsed("day")?,
            suffix: None,
        },
        other => Instruction::Supply(
            other.parse::<SupplyAction>().map_err(|_| invalid("Choose an action."))?,
        ),
    }
    .into())
}

/// A dry run is a page of its own, which the Back button can return to.
pub(super) async fn to_dry_run(visit: &Visit) -> Result {
    let given = visit.params.pairs().filter(|it| it.0 != "csrf");
    Ok(Reply::Go(url(&visit.path, &Vec::from_iter(given))))
}

/// `is_confirmed` is for the post from its dry run.
pub(super) async fn send(visit: &Visit, is_confirmed: bool) -> Result {
    let target =
        v1::Target { groups: visit.all("group"), nmis: visit.all("nmi"), ..Default::default() };
    if target.groups.is_empty() && target.nmis.is_empty() {
        return Err(invalid("Choose at least one group."));
    }
    let names = [&target.groups[..], &target.nmis].concat().join(", ");
    let request = v1::CreateCommandRequest {
        instruction: Some(instruction(visit, visit.params.text("action"))?),
        target: Some(target),
        reason: visit.text("reason"),
        ..Default::default()
    };
    let (command, preview) = dry_run(visit, request.clone()).await?;
    if is_confirmed && preview.digest == visit.params.text("digest") {
        let request = v1::CreateCommandRequest { idempotency_key: visit.text("key"), ..request };
        let command = visit.client.commands().create_command(request).await?.into_inner();
        return Ok(Reply::Go(format!("/commands/{}", command.id)));
    }
    let label = format!(
        "{} to {}",
        if command.holds.is_empty() { "Send it" } else { "Ask to send it" },
        counted(preview.site_count, "site")
    );
    let confirmation = confirmation(visit, &preview.digest, &label)?;
    let clashes = clashes(visit, std::slice::from_ref(&command)).await?;
    page(
        "Dry run",
        html! {
            (not_sent(is_confirmed))
            section {
                h2 { (sentence(&command.description)) ": " (names) }
                .figures {
                    (figure(number(preview.site_count), if preview.site_count == 1 { "site" } else { "sites" }))
                    (figure(number(preview.excluded.iter().map(|it| it.site_count).sum::<u32>()), "excluded"))
                    @if let Some(load) = &preview.load { (figure(load.watts.map_or("unknown".into(), power), "estimated load")) }
                }
                @if let Some(load) = &preview.load { p.quiet { (sentence(&load_lines(load, preview.site_count).join(". ").replace("..", "."))) } }
                @if preview.embedded_count > 0 { p.notice.warn { (counted(preview.embedded_count, "more site")) " in their embedded networks would lose supply." } }
                (command::warnings(visit, &command)) (clashes)
                @if !command.reason.is_empty() { p { "Reason: " (command.reason) } }
                @if preview.site_count > 0 { (confirmation) } @else { p.notice.warn { "No site can be sent this." } }
            }
            (excluded(&preview))
        },
    )
}

pub(super) async fn dry_run(
    visit: &Visit,
    request: v1::CreateCommandRequest,
) -> Result<(v1::Command, v1::Preview)> {
    let request = v1::CreateCommandRequest { validate_only: true, ..request };
    let mut command = visit.client.commands().create_command(request).await?.into_inner();
    let preview = command.preview.take().unwrap_or_default();
    Ok((command, preview))
}

/// `has_changed` if the sites are no longer those that were confirmed.
pub(super) fn not_sent(has_changed: bool) -> Markup {
    html! {
        @if has_changed { p.notice.bad role="alert" { "Nothing was sent: the sites have changed since that dry run. Here is a new one." } }
        @else { p.notice.busy { "Nothing has been sent yet." } }
    }
}

/// What new overrides or limits, all of one instruction, would take the place of, as far as the
/// groups' names tell.
pub(super) async fn clashes(visit: &Visit, new: &[v1::Command]) -> Result<Markup> {
    let own = new.first().filter(|it| !it.groups.is_empty()).and_then(command::instruction);
    let Some(actuator) = own.filter(|it| !it.restores()).and_then(|it| it.actuator()) else {
        return Ok(html! {});
    };
    let in_force = command::in_force(visit).await?;
    let others = new.iter().flat_map(|new| {
        in_force.iter().filter(move |(it, _)| {
            command::instruction(it).and_then(|it| it.actuator()) == Some(actuator)
                && it.groups.iter().any(|group| new.groups.contains(group))
        })
    });
    Ok(html! {
        @for (it, _) in others {
            p.notice.warn { "Command " (command_link(&it.id)) " is in force: " (it.description) ", in " (it.groups.join(", ")) ". This takes its place where they meet, even if this ends sooner." }
        }
    })
}

pub(super) fn excluded(preview: &v1::Preview) -> Markup {
    let rows = Vec::from_iter(preview.excluded.iter().map(|it| {
        let nmis = html! { @for nmi in it.nmis.iter().take(NMIS_SHOWN) { (Cell::site(nmi)) " " } };
        vec![Cell::text(sentence(&it.reason)), Cell::count(it.site_count), Cell::rich("", nmis)]
    }));
    card("Excluded", table(&["Why", "Sites", "Such as"], &rows, "No site is excluded."))
}
