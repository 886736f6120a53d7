//! The list of commands, and one delivery's attempts.

use maud::html;
use smms_model::State;
use smms_proto::v1;
use smms_rpc::phrases::{caller, counted, word_text};
use tonic::Status;

use super::site;
use crate::{
    listing::{Cell, Listing, Row, table},
    parts::{
        card, command_link, facts, filter, filters, live, sentence, state, states, states_text,
        tick, words,
    },
    visit::{Result, Visit, page},
};

pub(super) const COLUMNS: &[&str] =
    &["Command", "Instruction", "Target", "Due", "Deliveries", "By"];

pub(super) fn target(command: &v1::Command) -> String {
    let meters = counted(command.total, "meter");
    if command.groups.is_empty() {
        meters
    } else {
        format!("{} ({meters})", command.groups.join(", "))
    }
}

pub(super) fn row(visit: &Visit, it: &v1::Command) -> Row {
    vec![
        Cell::command(&it.id),
        Cell::text(sentence(&it.description)),
        Cell::text(target(it)),
        Cell::short(visit.time(it.due_time)),
        Cell::rich(states_text(&it.states), states(&it.states)),
        Cell::text(caller(it.sender.as_ref())),
    ]
}

pub(super) async fn fill(
    visit: &Visit,
    list: &mut Listing<'_>,
    filter: v1::ListCommandsRequest,
) -> Result<()> {
    while let Some((page_size, page_token)) = list.next_page() {
        let request = v1::ListCommandsRequest { page_size, page_token, ..filter.clone() };
        let found = visit.client.commands().list_commands(request).await?.into_inner();
        list.add(found.commands.iter().map(|it| row(visit, it)), &found.next_page_token);
    }
    Ok(())
}

pub(super) async fn list(visit: &Visit) -> Result {
    let mut list = Listing::new(visit, COLUMNS);
    let request = v1::ListCommandsRequest {
        nmi: visit.text("nmi"),
        unfinished: visit.has("unfinished"),
        held: visit.has("held"),
        ..Default::default()
    };
    fill(visit, &mut list, request).await?;
    let fields = html! { (filter(visit, "NMI", "nmi")) (tick(visit, "Unfinished", "unfinished")) (tick(visit, "Held", "held")) };
    let if_none =
        "No such command has been sent. Send one from Load control, or from a site’s page.";
    list.file("commands").unwrap_or_else(|| {
        page("Commands", html! { section { (filters(visit, fields)) (list.render(if_none)) } })
    })
}

pub(super) async fn delivery(visit: &Visit, id: &str) -> Result {
    let request = v1::ListDeliveriesRequest {
        command_id: id.into(),
        serial: visit.text("serial"),
        page_size: 1,
        ..Default::default()
    };
    let found =
        visit.client.commands().list_deliveries(request).await?.into_inner().deliveries.pop();
    let it = found.ok_or_else(|| Status::not_found("The command was not for that meter."))?;
    let attempts = Vec::from_iter(it.attempts.iter().map(|attempt| {
        vec![
            Cell::short(visit.time(attempt.start_time)),
            Cell::short(visit.time(attempt.end_time)),
            Cell::text(if attempt.verification {
                "Asked whether it had acted"
            } else {
                "Sent the instruction"
            }),
            Cell::state(&words(attempt.outcome().as_str_name(), "ATTEMPT_OUTCOME")),
        ]
    }));
    let measured = it.measurements.as_ref().map(|it| {
        let volts = it.decivolts.iter().map(|it| format!("{}.{} V, ", it / 10, it % 10));
        format!("{}{} W", String::from_iter(volts), it.watts)
    });
    let known = facts(&[
        ("Command", &command_link(id)),
        ("Site", &Cell::site(&it.nmi)),
        ("State", &state(&word_text::<State>(it.state))),
        ("Why", &sentence(&it.reason)),
        ("Done", &visit.time(it.done_time)),
        (
            "Tries",
            &format!(
                "{}, and {} at its point",
                counted(it.attempt_count, "exchange"),
                counted(it.broadcasts, "broadcast")
            ),
        ),
        ("Found", &html! { @if let Some(status) = &it.status { (site::switches(visit, status)) } }),
        ("Measured", &measured.unwrap_or_default()),
        ("Read", &html! { @if it.days_read > 0 { (counted(it.days_read, "day")) } }),
        (
            "Image",
            &html! { @if it.block_count > 0 { (it.blocks_sent) " of " (counted(it.block_count, "block")) } },
        ),
    ]);
    let if_none =
        "None is on record. A command to over 1,000 meters keeps none that was done at the first.";
    let is_open = matches!(
        it.state(),
        v1::DeliveryState::Held | v1::DeliveryState::Queued | v1::DeliveryState::Sent
    );
    let attempts = card(
        "Attempts: the first, and the latest",
        table(&["Started", "Ended", "What", "Outcome"], &attempts, if_none),
    );
    page(
        format_args!("Delivery to meter {}", it.serial),
        live(is_open.then_some(2), html! { section { (known) } (attempts) }),
    )
}
