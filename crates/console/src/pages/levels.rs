//! All 16 levels, and how their figures are written.

use maud::{Markup, html};
use smms_model::{Span, Verdict};
use smms_proto::v1;
use smms_rpc::phrases::{number, word_text};

use crate::{
    listing::{Cell, Row, table},
    parts::{Tone, badge, field, filter, filters, share, state},
    visit::{Result, Visit, page, url},
};

pub(super) async fn list(visit: &Visit) -> Result {
    let (day, lnsp) = (visit.day("day", 0)?.to_string(), visit.text("lnsp"));
    let request = v1::GetLevelReportRequest {
        last_day: day.clone(),
        lnsp: lnsp.clone(),
        ..Default::default()
    };
    let report = visit.client.levels().get_level_report(request).await?.into_inner();
    let month = url("/levels/report", &[("month", &day[..7]), ("lnsp", &lnsp)]);
    page(
        "Performance levels",
        html! {
            section {
                (filters(visit, html! { (field("Day (AEST)", "day", "date", &day)) (filter(visit, "Network", "lnsp")) }))
                (summary(&report))
                .row.pager { a.button href=(month) { "The month’s compliance report" } }
            }
        },
    )
}

/// Such as `99.9% in 24 h`.
pub(super) fn required(it: &v1::ThresholdResult) -> String {
    format!("{}% in {}", f64::from(it.per_mille) / 10.0, Span::seconds(it.within_s.into()))
}

fn margin(it: &v1::ThresholdResult) -> String {
    match it.margin {
        left @ 0.. => number(left.unsigned_abs()),
        over => format!("{} over", number(over.unsigned_abs())),
    }
}

pub(super) fn verdict(verdict: i32) -> String {
    word_text::<Verdict>(verdict)
}

pub(super) fn standing(it: &v1::ThresholdResult) -> Markup {
    html! { (state(&verdict(it.verdict))) " " (share(it.met, it.total)) " against " (required(it)) "." }
}

pub(super) const FIGURES: [&str; 6] =
    ["Required", "Achieved", "Counted", "Missed", "Pending", "Verdict"];

pub(super) fn figures(it: &v1::ThresholdResult) -> [Cell; 6] {
    let achieved = Cell::amount(share(it.met, it.total));
    [
        Cell::short(required(it)),
        achieved,
        Cell::count(it.total),
        Cell::count(it.missed),
        Cell::count(it.pending),
        Cell::state(&verdict(it.verdict)),
    ]
}

/// Those in trouble come first, and those with nothing to count last.
pub(super) fn summary(report: &v1::LevelReport) -> Markup {
    let is_at_risk = |level: &v1::LevelResult| {
        level.verdict() == v1::Verdict::Pending
            && report.risks.iter().any(|it| it.level == level.level)
    };
    let mut levels = Vec::from_iter(&report.levels);
    levels.sort_by_key(|it| {
        (it.verdict() != v1::Verdict::Fail, !is_at_risk(it), it.verdict() == v1::Verdict::NoData)
    });
    let row = |level: &v1::LevelResult| -> Row {
        let each = |cell: fn(&v1::ThresholdResult) -> String| {
            let cells =
                level.thresholds.iter().map(|it| if it.total > 0 { cell(it) } else { "–".into() });
            Cell::amount(Vec::from_iter(cells).join("  ·  "))
        };
        vec![
            Cell::link(
                &level.level,
                &url(&format!("/levels/{}", level.level), &[("day", &report.last_day)]),
            ),
            if is_at_risk(level) {
                Cell::rich("", badge(Tone::Warn, "at risk"))
            } else {
                Cell::state(&verdict(level.verdict))
            },
            Cell::short(Vec::from_iter(level.thresholds.iter().map(required)).join("  ·  ")),
            each(|it| share(it.met, it.total)),
            each(margin),
            Cell::count(level.thresholds.first().map_or(0, |it| it.total)),
        ]
    };
    table(
        &["Level", "Verdict", "Required", "Achieved", "Misses to spare", "Counted"],
        &Vec::from_iter(levels.into_iter().map(row)),
        "",
    )
}
