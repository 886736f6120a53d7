//! A night's read, or a group command, as a curve against its thresholds.

use maud::{Markup, html};
use smms_model::Span;
use smms_proto::v1;

use super::levels;
use crate::{
    chart::Chart,
    parts::{empty, share},
    visit::{Visit, instant},
};

pub(super) fn render(visit: &Visit, curve: &v1::LevelCurve) -> Markup {
    let thresholds = curve.result.as_ref().map_or(&[][..], |it| &it.thresholds);
    let (Some(first), Some(start)) =
        (thresholds.first().filter(|it| it.total > 0), instant(curve.start_time))
    else {
        return empty(
            "No urban meter counts toward it. A new meter’s reads are judged from the night after it is registered.",
        );
    };
    let (step, total) = (f64::from(curve.step_ms) / 1000.0, first.total as f64);
    let (end, elapsed) =
        (step * curve.counts.len() as f64, (visit.now - start).to_duration().as_secs_f64());
    let mut chart = Chart::new(Chart::NARROW, (end, 100.0), |it| format!("{it}%"));
    let parts = if end % 240.0 == 0.0 { 4 } else { 2 };
    chart.ticks(
        (0..=parts).map(|it| end * f64::from(it) / f64::from(parts)).map(|at| {
            (at, if at == 0.0 { "0".into() } else { Span::seconds(at as i64).to_string() })
        }),
    );
    // What finished in time before the server last started is counted, and has no place in time.
    let earlier = first.met.saturating_sub(curve.counts.iter().take(curve.counts.len() / 2).sum());
    let (mut sum, mut points) = (earlier, vec![(0.0, (earlier == 0).then_some(0.0))]);
    for (index, count) in
        curve.counts.iter().enumerate().take_while(|it| it.0 as f64 * step <= elapsed)
    {
        sum += count;
        let is_known = earlier == 0 || sum > earlier || index + 1 >= curve.counts.len() / 2;
        points.push((
            elapsed.min((index + 1) as f64 * step),
            is_known.then(|| (100.0 * sum as f64 / total).min(100.0)),
        ));
    }
    chart.line("own", "Known to be done", points.into_iter());
    for it in thresholds.iter().filter(|it| f64::from(it.within_s) <= end) {
        chart.goal((it.within_s.into(), f64::from(it.per_mille) / 10.0), &levels::required(it));
    }
    let summary = format!(
        "{} done within the limit, against {}",
        share(first.met, first.total),
        levels::required(first)
    );
    html! {
        (chart.render(&summary, &format!("After {}", visit.local(start, "%H:%M:%S"))))
        @for it in thresholds { p { (levels::standing(it)) } }
        @if earlier > 0 { p.quiet { "The curve leaves out what came in before the server last started, or before yesterday." } }
    }
}
