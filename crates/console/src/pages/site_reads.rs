//! A site's reads: a day's load with its quality, and a month's completeness.

use maud::{Markup, html};
use smms_model::Day;
use smms_proto::v1;

use super::compliance::last_of_month;
use crate::{
    chart::Chart,
    parts::{Tone, card, empty},
    visit::{Result, Visit, if_allowed, url},
};

/// The days as they stand. `None` if the caller may not see them.
pub(super) async fn days(
    visit: &Visit,
    nmi: &str,
    first: Day,
    last: Day,
) -> Result<Option<Vec<v1::MeterDay>>> {
    let request = v1::ListDaysRequest {
        nmi: nmi.into(),
        first_day: first.to_string(),
        last_day: last.to_string(),
        folded: true,
        ..Default::default()
    };
    Ok(if_allowed(visit.client.reads().list_days(request).await)?.map(|it| it.days))
}

/// The meter's latest read of the day, before any check or substitute.
pub(super) async fn as_read(
    visit: &Visit,
    (nmi, serial): (&str, &str),
    day: Day,
) -> Result<Option<v1::MeterDay>> {
    let (first_day, last_day) = (day.to_string(), day.to_string());
    let request =
        v1::ListDaysRequest { nmi: nmi.into(), first_day, last_day, ..Default::default() };
    let versions = if_allowed(visit.client.reads().list_days(request).await)?.unwrap_or_default();
    let is_read =
        |it: &v1::MeterDay| matches!(it.source(), v1::DaySource::Meter | v1::DaySource::Import);
    Ok(versions.days.into_iter().rfind(|it| it.serial == serial && is_read(it)))
}

pub(super) async fn render(visit: &Visit, site: &v1::Site) -> Result<Markup> {
    let day = visit.day("day", 1)?;
    let (first, last) = (day - i32::from(day.date().day() - 1), last_of_month(day));
    let Some(month) = days(visit, &site.nmi, first, last).await? else { return Ok(html! {}) };
    let on = |day: Day| Vec::from_iter(month.iter().filter(|it| it.day == day.to_string()));
    let installed = site.meters.iter().filter_map(|it| it.installed.parse::<Day>().ok()).min();
    let to = |day: Day| visit.with(&[("day", &day.to_string())]) + "#reads";
    let export = |format| {
        url(
            "/reads/export",
            &[
                ("nmi", &site.nmi),
                ("from", &first.to_string()),
                ("to", &last.min(visit.now.day()).to_string()),
                ("format", format),
            ],
        )
    };
    let calendar = html! {
        .calendar {
            @for name in ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"] { span { (name) } }
            @for _ in 0..first.date().weekday().to_monday_zero_offset() { span {} }
            @for each in (first.number()..=last.number()).map(Day::from_number) {
                @let (tone, word) = completeness(&on(each), installed.is_some_and(|it| it <= each) && each < visit.now.day());
                a.(tone.class()) href=(to(each)) aria-current=[(each == day).then_some("date")] aria-label={ (each.to_string()) ": " (word) } title=(word) {
                    (each.date().day()) " " (tone.sign())
                }
            }
        }
        p.quiet { "✓ complete  ▲ has substitutes  ◐ partly read, or failed validation  ✕ missing  – not owed" }
        .row {
            a.button href=(to(first - 1)) { "Month before" }
            @if last < visit.now.day() { a.button href=(to(last + 1)) { "Month after" } }
            @if !month.is_empty() { a.button href=(export("nem12")) { "NEM12" } a.button href=(export("csv")) { "CSV" } }
        }
    };
    Ok(html! {
        .halves #reads {
            (card(format_args!("Load on {day}"), chart(visit, &on(day), visit.params.text("suffix"))))
            (card(first.date().strftime("%B %Y"), calendar))
        }
    })
}

/// Each interval's quality and value, from the first.
fn intervals(channel: &v1::Channel) -> Vec<Option<(char, u64)>> {
    let mut all = vec![None; (1440 / channel.interval_minutes.max(1)) as usize];
    for run in &channel.runs {
        let places = all.iter_mut().skip(run.first_interval.saturating_sub(1) as usize);
        places
            .zip(&run.values)
            .for_each(|(place, value)| *place = run.quality.chars().next().map(|it| (it, *value)));
    }
    all
}

fn completeness(days: &[&v1::MeterDay], is_owed: bool) -> (Tone, &'static str) {
    let channels = || days.iter().flat_map(|it| &it.channels);
    let mut qualities = Vec::new();
    // On the day of an exchange, each meter has a part of a channel.
    for channel in channels() {
        let parts =
            Vec::from_iter(channels().filter(|it| it.suffix == channel.suffix).map(intervals));
        let at =
            |place: usize, of: usize| parts.iter().find_map(|part| part[place * part.len() / of]);
        let count = (1440 / channel.interval_minutes.max(1)) as usize;
        qualities.extend((0..count).map(|place| at(place, count).map(|it| it.0)));
    }
    match () {
        () if qualities.is_empty() && is_owed => (Tone::Bad, "missing"),
        () if qualities.is_empty() => (Tone::Calm, "not owed"),
        () if qualities.iter().any(|it| matches!(it, None | Some('X'))) => {
            (Tone::Busy, "partly read, or failed validation")
        }
        () if qualities.iter().any(|it| *it != Some('A')) => (Tone::Warn, "has substitutes"),
        () => (Tone::Good, "complete"),
    }
}

/// Of the channel with this suffix, or else the first that is consumed.
pub(super) fn chart(visit: &Visit, days: &[&v1::MeterDay], suffix: &str) -> Markup {
    let channels = Vec::from_iter(days.iter().flat_map(|it| &it.channels));
    let chosen = channels
        .iter()
        .min_by_key(|it| (it.suffix != suffix, !it.suffix.starts_with('E'), &it.suffix));
    let Some(chosen) = chosen else { return empty("Nothing has been read for this day.") };
    let mut bars: Vec<(f64, f64, char, f64)> = Vec::new();
    for channel in channels.iter().filter(|it| it.suffix == chosen.suffix) {
        let minutes = f64::from(channel.interval_minutes);
        let per_value = 10_f64.powi(channel.exponent - 3) * 60.0 / minutes;
        let known = intervals(channel)
            .into_iter()
            .zip(0_u32..)
            .filter_map(|(it, place)| Some((it?, f64::from(place) * minutes)));
        bars.extend(known.map(|((quality, value), from)| {
            (from, from + minutes, quality, value as f64 * per_value)
        }));
    }
    bars.sort_by(|a, b| a.0.total_cmp(&b.0));
    let ends = [0.0].into_iter().chain(bars.iter().map(|it| it.1));
    let gaps = ends.zip(bars.iter().map(|it| it.0).chain([1440.0])).filter(|(from, to)| from < to);
    let unit = match chosen.unit() {
        v1::Unit::Varh => "kvar",
        v1::Unit::Vah => "kVA",
        _ => "kW",
    };
    let most = bars.iter().map(|it| it.3).fold(0.0, f64::max);
    let mut chart = Chart::new(Chart::NARROW, (1440.0, most), |it| {
        format!("{} {unit}", (it * 1000.0).round() / 1000.0)
    });
    chart.hours();
    for (class, name, qualities) in [
        ("plain", "Actual", "A"),
        ("hatched", "Substituted", "SFE"),
        ("crossed", "Failed validation", "X"),
    ] {
        chart.bars(
            class,
            name,
            bars.iter().filter(|it| qualities.contains(it.2)).map(|it| (it.0, it.1, Some(it.3))),
        );
    }
    chart.bars("dotted", "Missing", gaps.map(|(from, to)| (from, to, None)));
    let suffixes = std::collections::BTreeSet::from_iter(channels.iter().map(|it| &it.suffix));
    html! {
        (chart.render(&format!("Channel {}, which peaks at {most:.2} {unit}.", chosen.suffix), "Time of day, AEST"))
        nav.tabs aria-label="Channels" {
            @for it in suffixes { a href={ (visit.with(&[("suffix", it)])) "#reads" } aria-current=[(*it == chosen.suffix).then_some("true")] { (it) } }
        }
    }
}
