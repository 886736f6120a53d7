//! Sending a command: first its dry run, and then the command itself.

use maud::html;
use smms_model::{
    CapacityLimit, Instruction, LimitMinutes, OverrideMinutes, SupplyAction, Switch, SwitchAction,
};
use smms_proto::v1::{self, instruction::Kind};
use smms_rpc::phrases::{counted, load_lines, number, power, scaled};

use super::command;
use crate::{
    listing::{Cell, table},
    parts::{card, confirmation, figure, sentence},
    visit::{Reply, Result, Visit, invalid, page},
};

const LIMIT_PERIOD_MINUTES: u32 = 30;
const NMIS_SHOWN: usize = 8;

fn instruction(visit: &Visit) -> Result<v1::Instruction> {
    let switch = visit.parsed("switch")?.unwrap_or(Switch::Contactor);
    let minutes = || {
        visit
            .parsed::<u32>("minutes")
            .ok()
            .flatten()
            .ok_or_else(|| invalid("Say for how many whole minutes."))
    };
    Ok(match visit.params.text("action") {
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

pub(super) async fn send(visit: &Visit) -> Result {
    let target =
        v1::Target { groups: visit.all("group"), nmis: visit.all("nmi"), ..Default::default() };
    if target.groups.is_empty() && target.nmis.is_empty() {
        return Err(invalid("Choose at least one group."));
    }
    let (names, is_confirmed) =
        ([&target.groups[..], &target.nmis].concat().join(", "), visit.has("confirm"));
    let request = v1::CreateCommandRequest {
        instruction: Some(instruction(visit)?),
        target: Some(target),
        idempotency_key: visit.text("key"),
        reason: visit.text("reason"),
        validate_only: !is_confirmed,
        ..Default::default()
    };
    let command = visit.client.commands().create_command(request).await?.into_inner();
    let Some(preview) = &command.preview else {
        return Ok(Reply::Go(format!("/commands/{}", command.id)));
    };
    let excluded = Vec::from_iter(preview.excluded.iter().map(|it| {
        let nmis = html! { @for nmi in it.nmis.iter().take(NMIS_SHOWN) { (Cell::site(nmi)) " " } };
        vec![Cell::text(sentence(&it.reason)), Cell::count(it.site_count), Cell::rich("", nmis)]
    }));
    let label = format!(
        "{} to {}",
        if command.holds.is_empty() { "Send it" } else { "Ask to send it" },
        counted(preview.site_count, "site")
    );
    let confirmation = confirmation(visit, &label)?;
    page(
        "Dry run",
        html! {
            p.notice.busy { "Nothing has been sent yet." }
            section {
                h2 { (sentence(&command.description)) ": " (names) }
                .figures {
                    (figure(number(preview.site_count), if preview.site_count == 1 { "site" } else { "sites" }))
                    (figure(number(preview.excluded.iter().map(|it| it.site_count).sum::<u32>()), "excluded"))
                    @if let Some(load) = &preview.load { (figure(load.watts.map_or("unknown".into(), power), "estimated load")) }
                }
                @if let Some(load) = &preview.load { p.quiet { (sentence(&load_lines(load, preview.site_count).join(". ").replace("..", "."))) } }
                @if preview.embedded_count > 0 { p.notice.warn { (counted(preview.embedded_count, "more site")) " in their embedded networks would lose supply." } }
                (command::warnings(visit, &command))
                @if !command.reason.is_empty() { p { "Reason: " (command.reason) } }
                @if preview.site_count > 0 { (confirmation) } @else { p.notice.warn { "No site can be sent this." } }
            }
            (card("Excluded", table(&["Why", "Sites", "Such as"], &excluded, "No site is excluded.")))
        },
    )
}
