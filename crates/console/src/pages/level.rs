//! One level: its history, and why meters missed it on a day.

use std::{
    collections::BTreeMap,
    time::{Duration, Instant},
};

use maud::{Markup, html};
use smms_model::{Day, Level, Trouble, UnreadCause, wire::WireEnum};
use smms_proto::v1;
use smms_rpc::phrases::counted;

use super::levels::{FIGURES, figures, required, verdict};
use crate::{
    chart::Chart,
    listing::{Cell, Row, table},
    parts::{card, empty, field, filters, sentence, share},
    visit::{Result, Visit, page, url},
};

/// A day's work can be millions of entries, and someone waits for the page.
const SEARCH_TIME: Duration = Duration::from_secs(2);
const EXAMPLES: usize = 4;

/// For each cause: how many, and links to the first few.
type Causes = BTreeMap<String, (u64, Vec<Markup>)>;

pub(super) async fn show(visit: &Visit, name: &str) -> Result {
    let level: Level = name
        .parse()
        .map_err(|cause: smms_model::Invalid| tonic::Status::not_found(cause.to_string()))?;
    let day = visit.day("day", 0)?;
    let request = v1::GetLevelHistoryRequest {
        level: level.to_string(),
        last_day: day.to_string(),
        ..Default::default()
    };
    let history = visit.client.levels().get_level_history(request).await?.into_inner().days;
    let result = history.last().and_then(|it| it.result.clone()).unwrap_or_default();
    let first = result.thresholds.first().copied().unwrap_or_default();
    let rural = result.rural.iter().map(|it| ("Rural, not judged", it));
    let rows = result.thresholds.iter().map(|it| ("Urban", it)).chain(rural);
    let rows = Vec::from_iter(
        rows.map(|(area, it)| [Cell::text(area)].into_iter().chain(figures(it)).collect()),
    );
    let commands = result
        .commands
        .iter()
        .flat_map(|command| command.thresholds.iter().map(|it| (&command.command_id, it)));
    let commands = Vec::from_iter(
        commands.map(|(id, it)| [Cell::command(id)].into_iter().chain(figures(it)).collect()),
    );
    let why = if first.missed > 0 {
        why_missed(visit, (level, day), first.missed).await?
    } else {
        empty("No meter has missed it on this day.")
    };
    page(
        format_args!("Level {level}"),
        html! {
            section {
                (filters(visit, field("Day (AEST)", "day", "date", day)))
                (table(&[&["Meters"], &FIGURES[..]].concat(), &rows, ""))
                p.quiet {
                    "Clause " (result.clause) ". "
                    @if result.contract { "The thresholds are a contract’s own. " }
                    @if result.above_test_load { "The load was above what the clause tests. " }
                    a href=(url("/levels/report", &[("month", &day.to_string()[..7])])) { "The month’s compliance report" }
                }
            }
            @if !commands.is_empty() { (card("Each command is judged alone", table(&[&["Command"], &FIGURES[..]].concat(), &commands, ""))) }
            (card(format_args!("Why meters missed {}", required(&first)), why))
            (card("The 30 days to then", past(visit, &history, &first)))
        },
    )
}

fn past(visit: &Visit, history: &[v1::LevelDay], threshold: &v1::ThresholdResult) -> Markup {
    let counted = history
        .iter()
        .enumerate()
        .filter_map(|(place, day)| Some((place as f64, day, day.result.as_ref()?)));
    let days = Vec::from_iter(counted.filter_map(|(at, day, it)| {
        Some((at, &day.day, it, it.thresholds.first().filter(|it| it.total > 0)?))
    }));
    if days.is_empty() {
        return empty("Nothing counted toward this level in that time.");
    }
    let percent = |it: &v1::ThresholdResult| 100.0 * it.missed as f64 / it.total as f64;
    let allowed = f64::from(1000 - threshold.per_mille.min(1000)) / 10.0;
    let most = days.iter().map(|it| percent(it.3)).fold(allowed * 1.2, f64::max);
    let mut chart = Chart::new(Chart::WIDE, (history.len() as f64, most), |it| {
        format!("{}%", (it * 1000.0).round() / 1000.0)
    });
    chart.ticks(
        history
            .iter()
            .enumerate()
            .rev()
            .skip(1)
            .step_by(4)
            .map(|(at, it)| (at as f64 + 0.5, it.day.clone())),
    );
    for (class, name, has_failed) in
        [("plain", "Missed", false), ("crossed", "Missed, on a day that failed", true)]
    {
        let own = days.iter().filter(|it| (it.2.verdict() == v1::Verdict::Fail) == has_failed);
        chart.bars(class, name, own.map(|it| (it.0 + 0.15, it.0 + 0.85, Some(percent(it.3)))));
    }
    chart.level(allowed, "The most that may miss");
    let row =
        |(_, day, result, it): &(f64, &String, &v1::LevelResult, &v1::ThresholdResult)| -> Row {
            let day = Cell::link(day, &visit.with(&[("day", day)]));
            vec![
                day,
                Cell::state(&verdict(result.verdict)),
                Cell::amount(share(it.met, it.total)),
                Cell::count(it.total),
                Cell::count(it.missed),
            ]
        };
    html! {
        (chart.render("The share that missed on each day. The table below has the figures.", "Days, in AEST"))
        (table(&["Day", "Verdict", "Achieved", "Counted", "Missed"], &Vec::from_iter(days.iter().rev().map(row)), ""))
    }
}

async fn why_missed(visit: &Visit, (level, day): (Level, Day), missed: u64) -> Result<Markup> {
    let (mut causes, mut page_token, started) = (Causes::new(), String::new(), Instant::now());
    loop {
        let (misses, next) = misses(visit, (level, day), page_token).await?;
        for v1::Miss { command_id, cause, count, nmi, serial } in misses {
            let (sum, examples) = causes.entry(cause).or_default();
            let href = if command_id.is_empty() {
                format!("/sites/{nmi}")
            } else {
                url(&format!("/commands/{command_id}/delivery"), &[("serial", &serial)])
            };
            examples
                .extend((examples.len() < EXAMPLES).then(|| html! { a href=(href) { (nmi) } " " }));
            *sum += count;
        }
        page_token = next;
        if page_token.is_empty() || started.elapsed() > SEARCH_TIME {
            break;
        }
    }
    let mut causes = Vec::from_iter(causes);
    causes.sort_by_key(|it| std::cmp::Reverse(it.1.0));
    let rest = missed.saturating_sub(causes.iter().map(|it| it.1.0).sum());
    let row = |(cause, (count, examples)): (String, (u64, Vec<Markup>))| {
        vec![
            Cell::text(sentence(&cause)),
            Cell::count(count),
            Cell::rich("", html! { @for it in examples { (it) } }),
        ]
    };
    let why_not_listed = match level {
        _ if !page_token.is_empty() => "The search stopped before the end of the day’s work.",
        Level::RoutineRead => "They have been read since, after the limit.",
        Level::EventReport | Level::PowerRestore => {
            "Their reports never came, and the events were found in the meters’ logs."
        }
        _ => {
            "A large command keeps no particulars of a meter that was done late at its first attempt, and commands that were accepted over a day ahead are not searched."
        }
    };
    Ok(html! {
        @if !causes.is_empty() { (table(&["Cause", "Meters", "Such as"], &Vec::from_iter(causes.into_iter().map(row)), "")) }
        @if rest > 0 { p { "Not listed: " (counted(rest, "meter")) ". " (why_not_listed) } }
        @if level == Level::RoutineRead { p.quiet { "A cause is known only while a meter still owes the day. Rural meters are listed too. " a href=(url("/reads/meters", &[("day", &(day - 1).to_string())])) { "List them" } } }
    })
}

async fn misses(
    visit: &Visit,
    (level, day): (Level, Day),
    page_token: String,
) -> Result<(Vec<v1::Miss>, String)> {
    if level != Level::RoutineRead {
        let request =
            v1::ListMissesRequest { level: level.to_string(), day: day.to_string(), page_token };
        let found = visit.client.levels().list_misses(request).await?.into_inner();
        return Ok((found.misses, found.next_page_token));
    }
    let request = v1::ListDayStatusesRequest {
        day: (day - 1).to_string(),
        page_size: 1000,
        page_token,
        ..Default::default()
    };
    let found = crate::visit::if_allowed(visit.client.reads().list_day_statuses(request).await)?
        .unwrap_or_default();
    Ok((found.meters.into_iter().filter_map(owed).collect(), found.next_page_token))
}

/// `None` for a day that was collected, since that may have been in time.
fn owed(status: v1::DayStatus) -> Option<v1::Miss> {
    let cause = UnreadCause::optional("", status.cause).ok()?.filter(|it| !it.was_collected())?;
    let trouble = Trouble::optional("", status.trouble).ok().flatten();
    Some(v1::Miss {
        command_id: String::new(),
        cause: trouble.map_or(cause.explanation(), Trouble::explanation).into(),
        count: 1,
        nmi: status.nmi,
        serial: status.serial,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_miss_is_sorted_by_its_cause_whatever_its_words() {
        let sorted = |cause: v1::UnreadCause, trouble: v1::Trouble| {
            let (cause, trouble, last_error) = (cause.into(), trouble.into(), "it was read".into());
            owed(v1::DayStatus { cause, trouble, last_error, ..Default::default() })
                .map(|it| it.cause)
        };
        let none = v1::Trouble::Unspecified;
        assert_eq!(sorted(v1::UnreadCause::NoAnswer, none).unwrap(), "no answer");
        assert_eq!(
            sorted(v1::UnreadCause::Trouble, v1::Trouble::LineDropped).unwrap(),
            "the meter dropped the line"
        );
        assert_eq!(sorted(v1::UnreadCause::Faulty, none), None);
    }
}
