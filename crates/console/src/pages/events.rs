//! What the meters reported and logged.

use std::time::{Duration, Instant};

use maud::{Markup, html};
use smms_model::{Day, EventKind};
use smms_proto::v1;

use crate::{
    listing::{Cell, Listing, Row, table},
    parts::{any_of, empty, field, filter, filters, select, sentence, tick},
    visit::{Result, Visit, if_allowed, page},
};

const COLUMNS: &[&str] = &["Time", "NMI", "Meter", "Kind", "What happened", "Came by"];
/// No index leads to a site's events, and a day of a million meters has millions.
const SEARCH_TIME: Duration = Duration::from_millis(250);

fn row(visit: &Visit, it: &v1::Event) -> Row {
    let times = if it.count > 1 { format!(" ({} times)", it.count) } else { String::new() };
    vec![
        Cell::short(visit.time(it.event_time)),
        Cell::site(&it.nmi),
        Cell::text(&it.serial),
        Cell::short(&it.kind),
        Cell::text(sentence(&it.description) + &times),
        Cell::text(if it.reported { "report" } else { "log" }),
    ]
}

/// A site's newest, from as many of the last `days` as there is time for. Also gives the first day
/// that was searched.
pub(super) async fn latest(
    visit: &Visit,
    nmi: &str,
    days: i32,
    most: usize,
) -> Result<(Markup, Day)> {
    let (mut found, mut first, started) = (Vec::new(), visit.now.day(), Instant::now());
    for back in [1, days] {
        let (from, mut events, mut next) =
            (visit.now.day() - back, Vec::new(), Some(String::new()));
        while let Some(page_token) = next.clone().filter(|_| started.elapsed() < SEARCH_TIME) {
            let request = v1::ListEventsRequest {
                nmi: nmi.into(),
                start_time: Some(from.start().into()),
                page_size: 1000,
                page_token,
                ..Default::default()
            };
            let Some(page) = if_allowed(visit.client.events().list_events(request).await)? else {
                return Ok((empty("This site’s events are not yours to see."), from));
            };
            events.extend(page.events);
            next = Some(page.next_page_token).filter(|it| !it.is_empty());
        }
        match next {
            None => (found, first) = (events, from),
            Some(_) if back == 1 => {
                return Ok((
                    empty("There are too many to search here. The list of events goes further."),
                    from,
                ));
            }
            Some(_) => {}
        }
    }
    found.sort_by_key(|it| crate::visit::instant(it.event_time));
    Ok((
        table(
            COLUMNS,
            &Vec::from_iter(found.iter().rev().take(most).map(|it| row(visit, it))),
            "None has been collected.",
        ),
        first,
    ))
}

pub(super) async fn list(visit: &Visit) -> Result {
    let (first, last) = (visit.day("from", 0)?, visit.parsed::<Day>("to")?);
    let chosen = v1::EventFilter {
        group: visit.text("group"),
        collection_point: visit.text("point"),
        kinds: visit.all("kind"),
        alarms: visit.has("alarms"),
        ..Default::default()
    };
    let mut list = Listing::new(visit, COLUMNS);
    while let Some((page_size, page_token)) = list.next_page() {
        let (start_time, end_time) = (Some(first.start().into()), last.map(|it| it.end().into()));
        let request = v1::ListEventsRequest {
            page_size,
            page_token,
            nmi: visit.text("nmi"),
            start_time,
            end_time,
            filter: Some(chosen.clone()),
        };
        let found = visit.client.events().list_events(request).await?.into_inner();
        list.add(found.events.iter().map(|it| row(visit, it)), &found.next_page_token);
    }
    let fields = html! {
        (field("From (AEST)", "from", "date", first)) (field("To", "to", "date", visit.text("to"))) (filter(visit, "NMI", "nmi"))
        (filter(visit, "Point", "point")) (select(visit, "Kind", "kind", any_of(EventKind::ALL))) (tick(visit, "Alarms only", "alarms"))
    };
    let if_none =
        "There are no such events. Most come with the night’s read, so try an earlier day.";
    list.file("events").unwrap_or_else(|| {
        page("Events", html! { section { (filters(visit, fields)) (list.render(if_none)) } })
    })
}
