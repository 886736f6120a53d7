//! Reads a faults file: its tables, keys and values.

use std::{fmt::Display, ops::RangeInclusive, str::FromStr};

use smms_model::{Span, quoted};
use toml::{
    Spanned,
    de::{DeTable, DeValue},
};

use super::{Fault, Faults, kinds};

/// Every meter is checked against each when its roster comes. One fault can name many meters.
const MAX_FAULTS: usize = 1000;
/// Longer than any run, and far from overflow.
const LONGEST: Span = Span::days(366);
/// Ten a second at every meter of a point is as much as a simulator keeps up with.
pub(super) const SHORTEST_REPEAT: Span = Span::millis(100);

/// Why a faults file cannot be used.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("line {line}: {cause}")]
pub struct FaultsError {
    line: usize,
    cause: String,
}

type Result<T> = std::result::Result<T, FaultsError>;

/// Where each line ends.
struct Lines(Vec<usize>);

impl Lines {
    fn at(&self, offset: usize) -> usize {
        self.0.partition_point(|end| *end < offset) + 1
    }

    fn refuse<T>(&self, at: &Spanned<T>, cause: impl Display) -> FaultsError {
        FaultsError { line: self.at(at.span().start), cause: cause.to_string() }
    }
}

impl Faults {
    /// All of a file, or its first mistake.
    pub fn from_toml(text: &str) -> Result<Self> {
        let lines = Lines(text.match_indices('\n').map(|(offset, _)| offset).collect());
        let file = DeTable::parse(text).map_err(|error| FaultsError {
            line: lines.at(error.span().map_or(0, |span| span.start)),
            cause: format!("This is not TOML: {}.", error.message().trim_end_matches('.')),
        })?;
        let (mut faults, advice) = (Vec::new(), "Start each fault with a line [[fault]].");
        for (key, value) in file.get_ref() {
            let Some(tables) = value.get_ref().as_array().filter(|_| key.get_ref() == "fault")
            else {
                let key_text = quoted(key.get_ref());
                return Err(lines.refuse(key, format!("{key_text} has no place here. {advice}")));
            };
            if let Some(extra) = tables.get(MAX_FAULTS) {
                let cause =
                    format!("A file holds at most {MAX_FAULTS} faults. One can name many meters.");
                return Err(lines.refuse(extra, cause));
            }
            for entry in tables.iter() {
                let table =
                    entry.get_ref().as_table().ok_or_else(|| lines.refuse(entry, advice))?;
                let line = lines.at(entry.span().start);
                faults.extend(Table { table, lines: &lines, line }.faults()?);
            }
        }
        Ok(Self(faults))
    }
}

/// One `[[fault]]`.
pub(super) struct Table<'a> {
    table: &'a DeTable<'a>,
    lines: &'a Lines,
    line: usize,
}

impl Table<'_> {
    /// One for each thing that it does.
    fn faults(&self) -> Result<Vec<Fault>> {
        let words = kinds::ALL.map(|kind| (kind.word, kind));
        let Some(kind) = self.choice("kind", &words)? else {
            return Err(self.refuse("kind", format!("is missing. Use one of: {}.", listed(&words))));
        };
        let keys = [&["kind", "meters", "points", "start"], kind.keys].concat();
        if let Some(odd) = self.table.keys().find(|key| !keys.contains(&key.get_ref().as_ref())) {
            let (key, kind, keys) = (quoted(odd.get_ref()), kind.word, keys.join(", "));
            let cause = format!("{key} is not a key of the kind {kind}. Use: {keys}.");
            return Err(self.lines.refuse(odd, cause));
        }
        let (meters, points) = (self.names("meters")?, self.names("points")?);
        if meters.is_empty() && points.is_empty() {
            let cause = "or points must say where, as in meters = [\"M0000001\"].";
            return Err(self.refuse("meters", cause));
        }
        let start = self.span("start", Span::ZERO..=LONGEST)?.unwrap_or(Span::ZERO);
        let duration = self.span("duration", Span::millis(1)..=LONGEST)?;
        let every = self.span("every", SHORTEST_REPEAT..=LONGEST)?.or(kind.every);
        match (every, duration) {
            (Some(_), None) => return Err(self.refuse("duration", "is needed by what repeats.")),
            (None, Some(_)) if kind.keys.contains(&"every") => {
                let cause = "means nothing for what happens once. Give every to repeat it.";
                return Err(self.refuse("duration", cause));
            }
            _ => {}
        }
        let fault = |(act, undo)| {
            let (meters, points) = (meters.iter().copied().collect(), points.clone());
            Fault { line: self.line, meters, points, start, duration, every, act, undo }
        };
        Ok((kind.read)(self)?.into_iter().map(fault).collect())
    }

    /// At the key's line, or at the fault's if it is not there.
    pub(super) fn refuse(&self, key: &str, cause: impl Display) -> FaultsError {
        let line = self.table.get(key).map_or(self.line, |it| self.lines.at(it.span().start));
        FaultsError { line, cause: format!("{key} {cause}") }
    }

    pub(super) fn needed<T>(&self, key: &str, value: Option<T>) -> Result<T> {
        value.ok_or_else(|| self.refuse(key, "is missing. This kind of fault needs it."))
    }

    pub(super) fn name<T: FromStr<Err: Display>>(&self, key: &str) -> Result<Option<T>> {
        self.table.get(key).map(|value| self.parsed(key, value)).transpose()
    }

    /// A list, or one alone.
    fn names<T: FromStr<Err: Display>>(&self, key: &str) -> Result<Vec<T>> {
        match self.table.get(key).and_then(|value| value.get_ref().as_array()) {
            Some(list) => list.iter().map(|value| self.parsed(key, value)).collect(),
            None => Ok(Vec::from_iter(self.name(key)?)),
        }
    }

    fn parsed<T: FromStr<Err: Display>>(&self, key: &str, value: &Spanned<DeValue>) -> Result<T> {
        let Some(text) = value.get_ref().as_str() else {
            return Err(self.lines.refuse(value, format!("{key} takes text, in quotes.")));
        };
        text.parse().map_err(|cause| self.lines.refuse(value, format!("{key}: {cause}")))
    }

    /// In any letter case, and with `_` or a space for `-`.
    pub(super) fn choice<T: Clone>(&self, key: &str, words: &[(&str, T)]) -> Result<Option<T>> {
        let Some(text) = self.name::<String>(key)? else { return Ok(None) };
        let plain = text.trim().to_ascii_lowercase().replace(['_', ' '], "-");
        let found = words.iter().find(|(word, _)| *word == plain).map(|(_, it)| Some(it.clone()));
        found.ok_or_else(|| {
            self.refuse(key, format!("cannot be {}. Use one of: {}.", quoted(&text), listed(words)))
        })
    }

    /// In `1 / scale` of its unit.
    pub(super) fn number(
        &self,
        key: &str,
        range: RangeInclusive<u32>,
        scale: u32,
    ) -> Result<Option<u32>> {
        let Some(value) = self.table.get(key) else { return Ok(None) };
        let number = match value.get_ref() {
            DeValue::Integer(it) => {
                u32::from_str_radix(it.as_str(), it.radix()).ok().map(f64::from)
            }
            DeValue::Float(it) if scale > 1 => it.as_str().parse().ok(),
            _ => None,
        };
        let (least, most) = range.into_inner();
        let number = number.filter(|it| (f64::from(least)..=f64::from(most)).contains(it));
        number.map(|it| Some((it * f64::from(scale)).round() as u32)).ok_or_else(|| {
            let kind = if scale > 1 { "a number" } else { "a whole number" };
            self.refuse(key, format!("must be {kind} from {least} to {most}, without quotes."))
        })
    }

    pub(super) fn span(&self, key: &str, range: RangeInclusive<Span>) -> Result<Option<Span>> {
        let Some(value) = self.table.get(key) else { return Ok(None) };
        let Some(span) = value.get_ref().as_str().and_then(length_of_time) else {
            let cause = "must be a length of time with its unit, in quotes, such as \"500ms\", \
                \"90s\", \"10m\", \"1h30m\" or \"2d\".";
            return Err(self.refuse(key, cause));
        };
        if !range.contains(&span) {
            let [least, most] = [*range.start(), *range.end()].map(written);
            return Err(self.refuse(key, format!("must be from {least} to {most}.")));
        }
        Ok(Some(span))
    }
}

fn listed<T>(words: &[(&str, T)]) -> String {
    Vec::from_iter(words.iter().map(|it| it.0)).join(", ")
}

const UNITS: [(&str, Span); 5] = [
    ("d", Span::days(1)),
    ("h", Span::hours(1)),
    ("m", Span::minutes(1)),
    ("s", Span::seconds(1)),
    ("ms", Span::millis(1)),
];

/// Such as `90s`, `-45 s` or `1h30m`.
fn length_of_time(text: &str) -> Option<Span> {
    let text = text.trim().to_ascii_lowercase();
    let (mut rest, mut total) = (text.strip_prefix(['-', '+']).unwrap_or(&text), 0_i64);
    loop {
        let (count, after) = rest.split_at(rest.find(|c: char| !c.is_ascii_digit())?);
        let (unit, after) =
            after.split_at(after.find(|c: char| c.is_ascii_digit()).unwrap_or(after.len()));
        let (_, unit) = UNITS.iter().find(|known| known.0 == unit.trim())?;
        total = total.saturating_add(count.parse::<i64>().ok()?.saturating_mul(unit.as_millis()));
        if after.is_empty() {
            return Some(Span::millis(if text.starts_with('-') { -total } else { total }));
        }
        rest = after;
    }
}

/// As a file would give it.
fn written(span: Span) -> String {
    let fits = |(_, unit): &&(&str, Span)| span.as_millis() % unit.as_millis() == 0;
    let (word, unit) = UNITS.iter().find(fits).filter(|_| span != Span::ZERO).unwrap_or(&UNITS[3]);
    format!("\"{}{word}\"", span.as_millis() / unit.as_millis())
}
