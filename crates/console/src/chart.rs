//! Charts as SVG. They take their looks from the style sheet, by class.

use maud::{Markup, html};

const HEIGHT: f64 = 220.0;
const LEFT: f64 = 76.0;
const RIGHT: f64 = 26.0;
const TOP: f64 = 20.0;
const BOTTOM: f64 = 26.0;

/// From 0 to `most` on both axes.
pub(crate) struct Chart {
    width: f64,
    most: (f64, f64),
    marks: Vec<Markup>,
    legend: Vec<Markup>,
}

impl Chart {
    /// For half of a page, or a whole one.
    pub(crate) const NARROW: f64 = 520.0;
    pub(crate) const WIDE: f64 = 1040.0;

    /// `label` writes a value of the y axis, which ends at a round number.
    pub(crate) fn new(width: f64, (x, y): (f64, f64), label: impl Fn(f64) -> String) -> Self {
        let rough = if y > 0.0 { y / 4.0 } else { 1.0 };
        let power = 10_f64.powf(rough.log10().floor());
        let step = [1.0, 2.0, 2.5, 5.0, 10.0]
            .map(|it| it * power)
            .into_iter()
            .find(|it| *it >= rough)
            .unwrap_or(rough);
        let steps = (y / step).ceil().max(1.0);
        let mut chart = Self {
            width,
            most: (x.max(f64::EPSILON), steps * step),
            marks: Vec::new(),
            legend: Vec::new(),
        };
        for value in (0..=steps as u32).map(|it| f64::from(it) * step) {
            let y = chart.y(value);
            chart.marks.push(html! {
                line.grid x1=(LEFT) x2=(width - RIGHT) y1=(y) y2=(y) {}
                text x=(LEFT - 8.0) y=(y + 4.0) text-anchor="end" { (label(value)) }
            });
        }
        chart
    }

    fn x(&self, value: f64) -> f64 {
        (10.0 * (LEFT + value / self.most.0 * (self.width - LEFT - RIGHT))).round() / 10.0
    }

    fn y(&self, value: f64) -> f64 {
        (10.0 * (HEIGHT - BOTTOM - value / self.most.1 * (HEIGHT - TOP - BOTTOM))).round() / 10.0
    }

    pub(crate) fn ticks(&mut self, ticks: impl Iterator<Item = (f64, String)>) {
        let ticks = html! { @for (at, label) in ticks { text x=(self.x(at)) y=(HEIGHT - 8.0) text-anchor="middle" { (label) } } };
        self.marks.push(ticks);
    }

    /// For an x axis of a day's minutes.
    pub(crate) fn hours(&mut self) {
        self.ticks((0..=8).map(|it| (f64::from(it * 180), format!("{:02}:00", it * 3))));
    }

    /// It breaks where a value is not known.
    pub(crate) fn line(
        &mut self,
        class: &str,
        name: &str,
        points: impl Iterator<Item = (f64, Option<f64>)>,
    ) {
        let (mut path, mut is_down) = (String::new(), false);
        for (x, y) in points {
            if let Some(y) = y {
                path +=
                    &format!("{}{} {}h0", if is_down { 'L' } else { 'M' }, self.x(x), self.y(y));
            }
            is_down = y.is_some();
        }
        self.marks.push(html! { path.line.(class) d=(path) {} });
        self.name(name, &html! { path.line.(class) d="M1 6H23" {} });
    }

    /// Each is from where to where, and how high. One of no known height fills the chart.
    pub(crate) fn bars(
        &mut self,
        class: &str,
        name: &str,
        bars: impl Iterator<Item = (f64, f64, Option<f64>)>,
    ) {
        let path = String::from_iter(bars.map(|(from, to, height)| {
            let (base, top) = (self.y(0.0), self.y(height.unwrap_or(self.most.1)));
            format!("M{} {base}V{}H{}V{base}Z", self.x(from), top.min(base - 1.0), self.x(to))
        }));
        if !path.is_empty() {
            self.marks.push(html! { path.bars.(class) d=(path) {} });
            self.name(name, &html! { path.bars.(class) d="M1 0H23V12H1Z" {} });
        }
    }

    /// This much by then: a line should pass above and to the left of it.
    pub(crate) fn goal(&mut self, (x, y): (f64, f64), label: &str) {
        let (base, x, y) = (self.y(0.0), self.x(x), self.y(y));
        let is_late = x > self.width * 0.7;
        self.marks.push(html! {
            path.goal d={ "M" (LEFT) " " (y) "H" (x) "V" (base) } {}
            circle.goal cx=(x) cy=(y) r="3.5" {}
            text.strong x=(if is_late { x - 8.0 } else { x + 8.0 }) y=(y + 34.0) text-anchor=[is_late.then_some("end")] { (label) }
        });
    }

    pub(crate) fn level(&mut self, y: f64, name: &str) {
        self.marks
            .push(html! { path.goal d={ "M" (LEFT) " " (self.y(y)) "H" (self.width - RIGHT) } {} });
        self.name(name, &html! { path.goal d="M1 6H23" {} });
    }

    fn name(&mut self, name: &str, sample: &Markup) {
        self.legend.push(html! { span { svg viewBox="0 0 24 12" width="24" height="12" aria-hidden="true" { (sample) } (name) } });
    }

    /// `summary` is for those who cannot see it, and `axis` says what the x axis is.
    pub(crate) fn render(&self, summary: &str, axis: &str) -> Markup {
        html! {
            figure {
                svg.chart viewBox={ "0 0 " (self.width) " " (HEIGHT) } role="img" aria-label=(summary) {
                    defs {
                        pattern #hatch width="5" height="5" patternUnits="userSpaceOnUse" patternTransform="rotate(45)" { path d="M1 0V5" {} }
                        pattern #cross width="5" height="5" patternUnits="userSpaceOnUse" patternTransform="rotate(45)" { path d="M1 0V5M0 1H5" {} }
                        pattern #dots width="6" height="6" patternUnits="userSpaceOnUse" { circle cx="2" cy="2" r="0.9" {} }
                    }
                    @for mark in &self.marks { (mark) }
                }
                figcaption { @for entry in &self.legend { (entry) } span.axis { (axis) } }
            }
        }
    }
}
