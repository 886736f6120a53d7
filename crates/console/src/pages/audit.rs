//! The audit log.

use maud::html;
use smms_model::Day;
use smms_proto::v1;

use crate::{
    download,
    listing::{Cell, Listing},
    parts::{field, filter, filters, select, sentence, words},
    visit::{Result, Visit, page},
};

pub(super) async fn list(visit: &Visit) -> Result {
    let outcome = v1::AuditOutcome::from_str_name(&format!(
        "AUDIT_OUTCOME_{}",
        visit.text("outcome").to_uppercase()
    ));
    let chosen = Some(v1::AuditFilter {
        start_time: visit.parsed::<Day>("from")?.map(|it| it.start().into()),
        end_time: visit.parsed::<Day>("to")?.map(|it| it.end().into()),
        caller: visit.text("caller"),
        outcome: outcome.unwrap_or_default().into(),
        nmi: visit.text("nmi"),
        command_id: visit.text("command"),
        text: visit.text("text"),
        ..Default::default()
    });
    if visit.has("csv") {
        let request =
            v1::ExportAuditEntriesRequest { filter: chosen, format: v1::AuditFormat::Csv.into() };
        return download::stream(
            "audit.csv",
            visit.client.audit().export_audit_entries(request).await?.into_inner(),
            |it| it.data,
        )
        .await;
    }
    let mut list = Listing::new(visit, &["Entry", "Time", "Who", "Outcome", "What", "Command"]);
    while let Some((page_size, page_token)) = list.next_page() {
        let request = v1::ListAuditEntriesRequest { page_size, page_token, filter: chosen.clone() };
        let found = visit.client.audit().list_audit_entries(request).await?.into_inner();
        let rows = found.entries.iter().map(|it| {
            let what = html! {
                (sentence(&it.description))
                @if !it.cause.is_empty() { div.quiet { (it.cause) } }
                @if !it.reason.is_empty() { div.quiet { "Reason: " (it.reason) } }
            };
            vec![
                Cell::amount(it.sequence),
                Cell::short(visit.time(it.create_time)),
                Cell::text(
                    [&it.caller, &it.participant, &it.address].map(String::as_str).join(" ").trim(),
                ),
                Cell::state(&words(it.outcome().as_str_name(), "AUDIT_OUTCOME")),
                Cell::rich("", what),
                Cell::command(&it.command_id),
            ]
        });
        list.add(rows, &found.next_page_token);
    }
    let fields = html! {
        (field("From (AEST)", "from", "date", visit.text("from"))) (field("To", "to", "date", visit.text("to"))) (filter(visit, "Caller", "caller"))
        (filter(visit, "NMI", "nmi")) (filter(visit, "Command", "command")) (filter(visit, "Text", "text"))
        (select(visit, "Outcome", "outcome", ["", "done", "held", "refused"]))
    };
    page(
        "Audit log",
        html! { section { (filters(visit, fields)) (list.render("No entry that you may see matches.")) } },
    )
}
