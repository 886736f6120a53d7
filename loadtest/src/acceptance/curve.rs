//! A level's time-to-complete curve, as SVG. Both scales are logarithmic, the share's in what is
//! still unfinished, so that 99% and 99.9% can be told apart.

use std::io::{self, Write};

use smms_model::{Level, Span, Threshold};

use super::{judgement::required, ledger::Ledger, markup::escaped};

/// The plot's edges, within a picture of 720 by 280.
const LEFT: f64 = 70.0;
const RIGHT: f64 = 690.0;
const TOP: f64 = 15.0;
const BOTTOM: f64 = 240.0;
/// The top is 99.99%: one nine more than any clause asks.
const NINES: f64 = 4.0;
/// The time axis runs this many times past the longer limit, to show the late ones.
const OVERRUN: f64 = 6.0;
/// A point every two pixels keeps the file small for any fleet.
const POINTS: u32 = 310;
const TIME_MARKS_S: [i64; 8] = [1, 10, 60, 600, 3600, 14_400, 86_400, 604_800];
const SHARE_MARKS: [f64; 6] = [0.0, 50.0, 90.0, 99.0, 99.9, 99.99];

pub(super) fn write(
    ledger: &Ledger,
    level: Level,
    thresholds: &[Threshold],
    observed: Span,
    out: &mut dyn Write,
) -> io::Result<()> {
    let total: usize = ledger.trials_of(level).map(|it| it.samples.len()).sum();
    let Some(longest) = thresholds.last().filter(|_| total > 0) else { return Ok(()) };
    let mut times = Vec::from_iter(ledger.trials_of(level).flat_map(|it| it.times()).map(seconds));
    times.sort_unstable_by(f64::total_cmp);
    let end = seconds(longest.within) * OVERRUN;
    let x = |time: f64| LEFT + (RIGHT - LEFT) * time.ln() / end.ln();
    let y = |percent: f64| {
        BOTTOM - (BOTTOM - TOP) * (-(1.0 - percent / 100.0).log10()).min(NINES) / NINES
    };

    writeln!(
        out,
        r#"<svg viewBox="0 0 720 280" role="img" aria-label="Time to complete {level}">"#
    )?;
    for time in TIME_MARKS_S.map(Span::seconds).into_iter().filter(|it| seconds(*it) <= end) {
        let (x, label) = (x(seconds(time)), escaped(time));
        writeln!(out, r#"<path class="grid" d="M{x:.1} {TOP}V{BOTTOM}"/>"#)?;
        writeln!(
            out,
            r#"<text x="{x:.1}" y="{BOTTOM}" dy="20" text-anchor="middle">{label}</text>"#
        )?;
    }
    for percent in SHARE_MARKS {
        let y = y(percent);
        writeln!(out, r#"<path class="grid" d="M{LEFT} {y:.1}H{RIGHT}"/>"#)?;
        writeln!(
            out,
            r#"<text x="{LEFT}" y="{y:.1}" dx="-8" dy="4" text-anchor="end">{percent}%</text>"#
        )?;
    }
    write!(out, r#"<polyline class="curve" points=""#)?;
    let steps = (0..=POINTS).map(|point| end.powf(f64::from(point) / f64::from(POINTS)));
    // Nothing is known past the end of the run.
    for time in steps.take_while(|time| *time <= seconds(observed)) {
        let finished = times.partition_point(|it| *it <= time);
        write!(out, "{:.1},{:.1} ", x(time), y(100.0 * finished as f64 / total as f64))?;
    }
    writeln!(out, r#""/>"#)?;
    for threshold in thresholds {
        let (x, y) = (x(seconds(threshold.within)), y(f64::from(threshold.per_mille) / 10.0));
        let label = escaped(required(*threshold));
        writeln!(out, r#"<circle class="limit" cx="{x:.1}" cy="{y:.1}" r="4"/>"#)?;
        writeln!(
            out,
            r#"<text class="limit" x="{x:.1}" y="{y:.1}" dx="24" dy="18" text-anchor="end">{label}</text>"#
        )?;
    }
    writeln!(out, "</svg>")
}

fn seconds(span: Span) -> f64 {
    span.as_millis() as f64 / 1000.0
}
