//! How far a day is collected, and files of reads.

use maud::{Markup, html};
use smms_model::{Day, Function};
use smms_proto::v1;

use crate::{
    download,
    listing::{Cell, Listing},
    parts::{button, card, field, filter, filters, select, sentence, tabs, words},
    visit::{Reply, Result, Visit, invalid, page, url},
};

fn reads_page(visit: &Visit, day: Day, list: Markup) -> Result {
    let (group, point, day_text) = (visit.text("group"), visit.text("point"), day.to_string());
    let fields = html! { (field("Day (AEST)", "day", "date", day)) (filter(visit, "Point", "point")) (filter(visit, "Group", "group")) };
    let retry = button(
        visit,
        "/reads/retry",
        &[("day", &day_text), ("point", &point), ("group", &group)],
        "Read the missing ones again",
    );
    let body = html! { (filters(visit, fields)) (list) @if visit.usually_may(Function::SpecialRead) { .row { (retry) } } };
    let export = html! {
        form.filters action="/reads/export" {
            (field("From", "from", "date", day)) (field("To", "to", "date", day)) (filter(visit, "NMI, or all of yours", "nmi"))
            (select(visit, "Format", "format", ["nem12", "csv", "nem13"]))
            button { "Download" }
        }
        p.quiet { "A day that is missing, or failed validation, is left out of the file." }
    };
    page(
        "Reads",
        html! { (tabs(visit, &[("By collection point", "/reads"), ("Meters not read", "/reads/meters")], body)) (card("Download", export)) },
    )
}

pub(super) async fn points(visit: &Visit) -> Result {
    let day = visit.day("day", 1)?;
    let mut list = Listing::new(
        visit,
        &["Point", "Read", "Missing", "Substituted", "Lost", "Expected to finish", "Problem"],
    );
    while let Some((page_size, page_token)) = list.next_page() {
        let request = v1::ListCompletenessRequest {
            day: day.to_string(),
            filter: visit.meters(),
            page_size,
            page_token,
        };
        let found = visit.client.reads().list_completeness(request).await?.into_inner();
        let rows = found.points.iter().map(|it| {
            let point = Cell::link(
                &it.collection_point,
                &url(
                    "/reads/meters",
                    &[("day", &day.to_string()), ("point", &it.collection_point)],
                ),
            );
            let counts = [it.read_count, it.missing_count, it.substituted_count, it.lost_count]
                .map(Cell::count);
            [point]
                .into_iter()
                .chain(counts)
                .chain([Cell::short(visit.time(it.expected_finish_time)), Cell::text(&it.problem)])
                .collect()
        });
        list.add(rows, &found.next_page_token);
    }
    list.file(&format!("completeness-{day}")).unwrap_or_else(|| {
        reads_page(visit, day, list.render("No meter’s reads are yours to see here."))
    })
}

pub(super) async fn meters(visit: &Visit) -> Result {
    let day = visit.day("day", 1)?;
    let mut list = Listing::new(visit, &["NMI", "Meter", "Point", "State", "Last contact", "Why"]);
    while let Some((page_size, page_token)) = list.next_page() {
        let request = v1::ListDayStatusesRequest {
            day: day.to_string(),
            filter: visit.meters(),
            page_size,
            page_token,
            ..Default::default()
        };
        let found = visit.client.reads().list_day_statuses(request).await?.into_inner();
        let rows = found.meters.iter().map(|it| {
            vec![
                Cell::link(&it.nmi, &format!("/sites/{}?day={day}", it.nmi)),
                Cell::text(&it.serial),
                Cell::text(&it.collection_point),
                Cell::state(&words(it.state().as_str_name(), "DAY_STATE")),
                Cell::short(visit.time(it.last_contact_time)),
                Cell::text(sentence(&it.last_error)),
            ]
        });
        list.add(rows, &found.next_page_token);
    }
    list.file(&format!("unread-{day}")).unwrap_or_else(|| {
        reads_page(visit, day, list.render("Every meter that owes this day has given it."))
    })
}

pub(super) async fn retry(visit: &Visit) -> Result {
    let request = v1::RetryReadsRequest { day: visit.text("day"), filter: visit.meters() };
    match visit.client.reads().retry_reads(request).await?.into_inner().command {
        Some(command) => Ok(Reply::Go(format!("/commands/{}", command.id))),
        None => page("Nothing to read", html! { p.notice.good { "No meter lacks that day." } }),
    }
}

pub(super) async fn export(visit: &Visit) -> Result {
    let (first, last, word) = (visit.day("from", 1)?, visit.day("to", 1)?, visit.text("format"));
    let format = v1::ReadsFormat::from_str_name(&format!("READS_FORMAT_{}", word.to_uppercase()));
    let request = v1::ExportReadsRequest {
        first_day: first.to_string(),
        last_day: last.to_string(),
        nmis: visit.all("nmi"),
        format: format.ok_or_else(|| invalid("The format must be nem12, nem13 or csv."))?.into(),
        ..Default::default()
    };
    let pieces = visit.client.reads().export_reads(request).await?.into_inner();
    download::stream(&format!("{word}-{first}-{last}.csv"), pieces, |it| it.data).await
}
