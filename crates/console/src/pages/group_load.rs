//! Groups' measured load on a day, beside a like day.

use maud::{Markup, html};
use smms_model::Timestamp;
use smms_proto::v1;
use smms_rpc::phrases::{counted, power};

use crate::{
    chart::Chart,
    listing::{Cell, csv},
    parts::{button, empty, field, filters, tick},
    visit::{Result, Visit, page, url},
};

/// `start` and `end` are of what was done to the groups. The page is of the day of its start.
pub(super) fn link(
    groups: &[String],
    (start, end): (Option<Timestamp>, Option<Timestamp>),
    whole_site: bool,
) -> Markup {
    let day = start.map(|it| it.day().to_string()).unwrap_or_default();
    let [from, until] =
        [start, end].map(|it| it.map(|it| it.as_millis().to_string()).unwrap_or_default());
    let whole = if whole_site { "yes" } else { "" };
    let pairs = groups.iter().map(|it| ("group", it.as_str()));
    let pairs =
        pairs.chain([("day", day.as_str()), ("from", &from), ("until", &until), ("whole", whole)]);
    html! { a.button href=(url("/load/measured", &Vec::from_iter(pairs))) { "Measured load" } }
}

pub(super) async fn show(visit: &Visit) -> Result {
    let (groups, day) = (visit.all("group"), visit.day("day", 1)?);
    let request = v1::GetGroupLoadRequest {
        groups: groups.clone(),
        day: day.to_string(),
        like_day: visit.text("like"),
        whole_site: visit.has("whole"),
    };
    let load = visit.client.reads().get_group_load(request).await?.into_inner();
    let halves = || load.half_hours.iter().zip(0_u32..);
    if visit.has("csv") {
        let watts = |it: Option<u64>| Cell::text(it.map(|it| it.to_string()).unwrap_or_default());
        let rows = halves().map(|(it, at)| {
            vec![
                Cell::text(format_args!("{:02}:{:02}", at / 2, at % 2 * 30)),
                watts(it.watts),
                watts(it.like_watts),
                Cell::count(it.read_count),
            ]
        });
        return csv(
            &format!("load-{day}"),
            &[
                "From (AEST)",
                &format!("W on {day}"),
                &format!("W on {}", load.like_day),
                "Sites read",
            ],
            &Vec::from_iter(rows),
        );
    }
    let most = halves().filter_map(|(it, _)| it.watts.max(it.like_watts)).max();
    let mut chart =
        Chart::new(Chart::WIDE, (1440.0, most.unwrap_or(0) as f64), |it| power(it as u64));
    chart.hours();
    let minute = |name| {
        let since_midnight =
            visit.parsed::<i64>(name).ok()??.saturating_sub(day.start().as_millis());
        Some((since_midnight as f64 / 60_000.0).clamp(0.0, 1440.0))
    };
    let period = minute("from").zip(minute("until")).filter(|(from, until)| from < until);
    chart.bars(
        "dotted",
        "The time that it was sent for",
        period.map(|it| (it.0, it.1, None)).into_iter(),
    );
    let is_within = |at: u32| {
        period.is_some_and(|it| it.0 < f64::from(at * 30 + 30) && f64::from(at * 30) < it.1)
    };
    let steps = |watts: fn(&v1::HalfHourLoad) -> Option<u64>| {
        halves().flat_map(move |(it, at)| {
            [at, at + 1].map(|at| (f64::from(at * 30), watts(it).map(|it| it as f64)))
        })
    };
    if !load.like_day.is_empty() {
        chart.line("like", &format!("Like day, {}", load.like_day), steps(|it| it.like_watts));
    }
    chart.line("own", &day.to_string(), steps(|it| it.watts));
    let drop = halves()
        .filter(|it| is_within(it.1))
        .filter_map(|(it, at)| Some((it.like_watts?.checked_sub(it.watts?)?, at)))
        .max()
        .filter(|it| it.0 > 0);
    let (read, day_text) = (halves().map(|it| it.0.read_count).max().unwrap_or(0), day.to_string());
    let fetch = Vec::from_iter(
        groups
            .iter()
            .map(|it| ("group", it.as_str()))
            .chain([("action", "read"), ("day", &day_text)]),
    );
    let fields = html! {
        @for group in &groups { input type="hidden" name="group" value=(group); }
        @for name in ["from", "until"] { input type="hidden" name=(name) value=(visit.text(name)); }
        (field("Day (AEST)", "day", "date", day)) (field("Like day", "like", "date", visit.text("like"))) (tick(visit, "Whole sites", "whole"))
    };
    page(
        format_args!("Measured load of {}", groups.join(", ")),
        html! {
            section {
                (filters(visit, fields))
                @if read == 0 { p.notice.warn { "This day has not been read yet. The routine read collects it after midnight." } }
                @if most.is_some() { (chart.render("Mean demand in each half hour, beside a like day. The CSV has the figures.", "Time of day, AEST")) } @else { (empty("There are no reads to draw.")) }
                @if let Some((watts, at)) = drop { p { "In that time it was furthest below the like day in the half hour from " (format!("{:02}:{:02}", at / 2, at % 2 * 30)) " AEST, by " strong { (power(watts)) } "." } }
                p.quiet {
                    @if read > 0 { "Scaled to " (counted(load.site_count, "site")) " from the reads of " (counted(read, "site")) ". " }
                    @if load.upper_bound { "It includes the whole load of sites that do not measure their controlled load apart. " }
                    @if load.like_day.is_empty() { "No like day has reads." }
                }
                .row.pager {
                    @if day == visit.now.day() { (button(visit, "/send", &fetch, "Read today so far")) }
                    a.button href=(visit.with(&[("csv", "yes")])) { "Download CSV" }
                }
            }
        },
    )
}
