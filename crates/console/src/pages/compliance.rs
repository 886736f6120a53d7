//! A month's compliance report, to print or to save.

use maud::html;
use smms_model::Day;
use smms_proto::v1;

use super::levels::{FIGURES, figures};
use crate::{
    listing::{Cell, Row, csv, table},
    parts::{field, filter, filters},
    visit::{Result, Visit, invalid, page},
};

pub(super) fn last_of_month(day: Day) -> Day {
    day + i32::from(day.date().days_in_month() - day.date().day())
}

pub(super) async fn show(visit: &Visit) -> Result {
    let month = if visit.has("month") {
        visit.text("month")
    } else {
        visit.now.day().to_string()[..7].into()
    };
    let first: Day =
        format!("{month}-01").parse().map_err(|_| invalid("Write the month like 2026-03."))?;
    let last = last_of_month(first).min(visit.now.day().max(first));
    let report = |first: Day, last: Day| {
        let request = v1::GetLevelReportRequest {
            first_day: first.to_string(),
            last_day: last.to_string(),
            lnsp: visit.text("lnsp"),
        };
        async move {
            visit.client.levels().get_level_report(request).await.map(|it| it.into_inner().levels)
        }
    };
    let mut days = Vec::new();
    for day in (first.number()..=last.number()).map(Day::from_number) {
        days.push((day, report(day, day).await?));
    }
    let mut rows: Vec<Row> = Vec::new();
    for (index, level) in report(first, last).await?.iter().enumerate() {
        for (place, threshold) in level.thresholds.iter().enumerate() {
            let has_failed = |levels: &[v1::LevelResult]| {
                levels
                    .get(index)
                    .and_then(|it| it.thresholds.get(place))
                    .is_some_and(|it| it.verdict() == v1::Verdict::Fail)
            };
            let failed = Vec::from_iter(
                days.iter().filter(|it| has_failed(&it.1)).map(|it| it.0.to_string()),
            );
            let notes = [
                (!failed.is_empty()).then(|| format!("Failed on {}.", failed.join(", "))),
                level.above_test_load.then(|| "Above the tested load.".into()),
                level.contract.then(|| "By contract.".into()),
                (level.other_limits_count > 0).then(|| {
                    format!("{} left out, under earlier limits.", level.other_limits_count)
                }),
            ];
            let names = [
                Cell::link(&level.level, &format!("/levels/{}?day={last}", level.level)),
                Cell::text(&level.clause),
            ];
            let notes = Cell::text(Vec::from_iter(notes.into_iter().flatten()).join(" "));
            let left_out = Cell::count(threshold.withdrawn + threshold.excluded);
            rows.push(
                names.into_iter().chain(figures(threshold)).chain([left_out, notes]).collect(),
            );
        }
    }
    let columns = [&["Level", "Clause"], &FIGURES[..], &["Left out", "Notes"]].concat();
    if visit.has("csv") {
        return csv(&format!("levels-{month}"), &columns, &rows);
    }
    page(
        format_args!("Compliance report, {}", first.date().strftime("%B %Y")),
        html! {
            section {
                (filters(visit, html! { (field("Month", "month", "month", &month)) (filter(visit, "Network", "lnsp")) }))
                p {
                    "Urban meters, for work whose clock started from " (first.to_string()) " to " (last.to_string()) " AEST"
                    @if visit.has("lnsp") { ", on the network of " (visit.text("lnsp")) }
                    @if visit.role().is_some() { ", at the sites of " (visit.session.caller.participant) }
                    ". A verdict is of the month’s sums, and the notes name each day that failed. Made at " (visit.local(visit.now, "%Y-%m-%d %H:%M")) "."
                }
                (table(&columns, &rows, ""))
                .row.pager { a.button href=(visit.with(&[("csv", "yes")])) { "Download CSV" } }
            }
        },
    )
}
