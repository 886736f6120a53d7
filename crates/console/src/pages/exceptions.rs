//! Days that failed validation, which a data provider works through one by one.

use maud::html;
use smms_model::{Day, Function};
use smms_proto::v1;
use smms_rpc::phrases::caller;

use super::site_reads;
use crate::{
    listing::{Cell, Listing},
    parts::{
        card, facts, field, filter, filters, form, no_default_button, select, sentence, state,
        tick, words,
    },
    visit::{Reply, Result, Visit, invalid, page},
};

const CHECKS: [&str; 8] =
    ["", "missing", "registers", "maximum", "zeros", "clock", "outage", "tamper"];
const METHODS: [(&str, v1::SubstitutionMethod); 5] = [
    ("the first that fits", v1::SubstitutionMethod::Unspecified),
    ("like day (14)", v1::SubstitutionMethod::LikeDay),
    ("average (15)", v1::SubstitutionMethod::Average),
    ("straight line (17)", v1::SubstitutionMethod::Line),
    ("zero (19)", v1::SubstitutionMethod::Zero),
];

fn state_word(it: &v1::Exception) -> String {
    words(it.state().as_str_name(), "EXCEPTION_STATE")
}

pub(super) async fn list(visit: &Visit) -> Result {
    let check = v1::ValidationCheck::from_str_name(&format!(
        "VALIDATION_CHECK_{}",
        visit.text("check").to_uppercase()
    ));
    let chosen = v1::ExceptionFilter {
        first_day: visit.text("from"),
        last_day: visit.text("to"),
        check: check.unwrap_or_default().into(),
        meters: visit.meters(),
    };
    let mut list =
        Listing::new(visit, &["Exception", "NMI", "Day", "Check", "State", "What was found"]);
    while let Some((page_size, page_token)) = list.next_page() {
        let request = v1::ListExceptionsRequest {
            filter: Some(chosen.clone()),
            show_closed: visit.has("closed"),
            page_size,
            page_token,
        };
        let found = visit.client.exceptions().list_exceptions(request).await?.into_inner();
        let rows = found.exceptions.iter().map(|it| {
            vec![
                Cell::link(&it.id, &format!("/exceptions/{}", it.id)),
                Cell::site(&it.nmi),
                Cell::short(&it.day),
                Cell::text(words(it.check().as_str_name(), "VALIDATION_CHECK")),
                Cell::state(&state_word(it)),
                Cell::text(sentence(&it.description)),
            ]
        });
        list.add(rows, &found.next_page_token);
    }
    let fields = html! {
        (field("From (AEST)", "from", "date", visit.text("from"))) (field("To", "to", "date", visit.text("to")))
        (select(visit, "Check", "check", CHECKS)) (filter(visit, "NMI", "nmi")) (tick(visit, "Closed too", "closed"))
    };
    let if_none = "There are no such exceptions. A day that fails validation comes here.";
    list.file("exceptions").unwrap_or_else(|| {
        page("Exceptions", html! { section { (filters(visit, fields)) (list.render(if_none)) } })
    })
}

pub(super) async fn show(visit: &Visit, id: &str) -> Result {
    let it = visit
        .client
        .exceptions()
        .get_exception(v1::GetExceptionRequest { id: id.into() })
        .await?
        .into_inner();
    let day: Day = it.day.parse().map_err(invalid)?;
    let days = site_reads::days(visit, &it.nmi, day, day).await?.unwrap_or_default();
    let own = site_reads::as_read(visit, (&it.nmi, &it.serial), day).await?;
    let suffix = if visit.has("suffix") { visit.params.text("suffix") } else { &it.suffix };
    let known = facts(&[
        ("State", &state(&state_word(&it))),
        ("Site", &Cell::link(&it.nmi, &format!("/sites/{}?day={day}", it.nmi))),
        ("Meter", &format!("{} {}", it.serial, it.suffix)),
        ("Found", &sentence(&it.description)),
        ("When (AEST)", &format!("{day} {}", it.periods.join(", "))),
        ("Raised", &visit.time(it.raise_time)),
        ("Decided by", &caller(it.decided_by.as_ref())),
        ("Decided", &visit.time(it.decide_time)),
        ("Note", &it.note),
    ]);
    let fields = html! {
        (no_default_button())
        .fields {
            label.grow { "Why? It is kept with the exception" input type="text" name="note" required; }
            (select(visit, "Substitute by", "method", METHODS.map(|it| it.0)))
            (field("Or kWh an interval", "values", "text", "")) (tick(visit, "Final", "final"))
        }
        .row {
            button name="decision" value="accept" { "Accept the meter’s values" }
            button name="decision" value="replace" { "Replace them" }
            span.quiet { "You then go on to the next open exception." }
        }
    };
    page(
        format_args!("Exception {}", it.id),
        html! {
            section { (known) }
            .halves {
                (card("As the meter gave it", site_reads::chart(visit, &Vec::from_iter(&own), suffix)))
                (card("As it stands", site_reads::chart(visit, &Vec::from_iter(&days), suffix)))
            }
            @if it.state() == v1::ExceptionState::Open && visit.usually_may(Function::ProvideData) { (card("Decide", form(visit, &visit.path, &[], fields))) }
        },
    )
}

pub(super) async fn decide(visit: &Visit, id: &str) -> Result {
    let (mut exceptions, ids, note) =
        (visit.client.exceptions(), vec![id.to_owned()], visit.text("note"));
    let revisions = match (
        visit.params.text("decision"),
        METHODS.iter().find(|it| it.0 == visit.params.text("method")),
    ) {
        ("accept", _) => {
            exceptions
                .accept_exceptions(v1::AcceptExceptionsRequest { ids, note, ..Default::default() })
                .await?
        }
        ("replace", Some((_, method))) => {
            let request = v1::ReplaceExceptionsRequest {
                ids,
                note,
                method: (*method).into(),
                values: visit.params.text("values").split_whitespace().map(Into::into).collect(),
                finalise: visit.has("final"),
                ..Default::default()
            };
            exceptions.replace_exceptions(request).await?
        }
        _ => return Err(invalid("Choose whether to accept or to replace, and by which method.")),
    };
    if revisions.get_ref().closed_count == 0 {
        return Ok(Reply::Go(visit.path.clone()));
    }
    let open = exceptions
        .list_exceptions(v1::ListExceptionsRequest { page_size: 1, ..Default::default() })
        .await?
        .into_inner()
        .exceptions;
    Ok(Reply::Go(
        open.first().map_or("/exceptions".into(), |next| format!("/exceptions/{}", next.id)),
    ))
}
