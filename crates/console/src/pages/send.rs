//! Sending a command: first its dry run, and then the command itself.

use maud::{Markup, html};
use smms_model::{
    CapacityLimit, Instruction, LimitMinutes, OverrideMinutes, SupplyAction, Switch, SwitchAction,
};
use smms_proto::v1::{self, instruction::Kind};
use smms_rpc::phrases::{counted, load_lines, number, power, scaled};
use tonic::{Code, Status};

use super::command;
use crate::{
    listing::{Cell, table},
    parts::{card, command_link, confirmation, figure, sentence},
    visit::{Reply, Result, Visit, invalid, page, url},
};

/// The half hour of the market, which the form names.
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
    let mut commands = visit.client.commands();
    let mut refusal = None;
    if let Some(confirmed) = confirmed(visit, is_confirmed) {
        let request = v1::CreateCommandRequest {
            idempotency_key: visit.text("key"),
            preview_digest: confirmed,
            ..request.clone()
        };
        match commands.create_command(request).await {
            Ok(command) => return Ok(Reply::Go(format!("/commands/{}", command.get_ref().id))),
            Err(status) => refusal = Some(may_be_stale(status)?),
        }
    }
    let dry_run = v1::CreateCommandRequest { validate_only: true, ..request };
    let mut command = commands.create_command(dry_run).await?.into_inner();
    let preview = command.preview.take().unwrap_or_default();
    let not_sent = not_sent(visit, refusal, &preview)?;
    let label = format!(
        "{} to {}",
        if command.holds.is_empty() { "Send it" } else { "Ask to send it" },
        counted(preview.site_count, "site")
    );
    let confirmation = confirmation(visit, &preview.digest, &label)?;
    let clashes = clashes(visit, command::instruction(&command), &command.groups).await?;
    page(
        "Dry run",
        html! {
            (not_sent)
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

/// The digest of the dry run that is confirmed, if one is. Nothing is sent without one.
pub(super) fn confirmed(visit: &Visit, is_confirmed: bool) -> Option<String> {
    (is_confirmed && visit.has("digest")).then(|| visit.text("digest"))
}

/// `Ok` for a refusal that a new dry run may explain.
pub(super) fn may_be_stale(refusal: Status) -> Result<Status> {
    if refusal.code() == Code::FailedPrecondition { Ok(refusal) } else { Err(refusal) }
}

/// The notice above a dry run. A confirmation's `refusal` stands if its sites have not changed.
pub(super) fn not_sent(
    visit: &Visit,
    refusal: Option<Status>,
    preview: &v1::Preview,
) -> Result<Markup> {
    match refusal {
        None => Ok(html! { p.notice.busy { "Nothing has been sent yet." } }),
        Some(refusal) if preview.digest == visit.params.text("digest") => Err(refusal),
        Some(_) => Ok(
            html! { p.notice.bad role="alert" { "Nothing was sent: the sites have changed since that dry run. Here is a new one." } },
        ),
    }
}

/// What a new override or limit would take the place of, as far as the groups' names tell.
pub(super) async fn clashes(
    visit: &Visit,
    new: Option<Instruction>,
    groups: &[String],
) -> Result<Markup> {
    let new = new.filter(|it| !groups.is_empty() && !it.restores());
    let Some(actuator) = new.and_then(|it| it.actuator()) else { return Ok(html! {}) };
    let in_force = command::in_force(visit).await?;
    let others = in_force.iter().filter(|(it, _)| {
        command::instruction(it).and_then(|it| it.actuator()) == Some(actuator)
            && it.groups.iter().any(|group| groups.contains(group))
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
