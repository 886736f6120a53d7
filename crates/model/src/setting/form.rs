//! The forms that a setting's value takes, and how people write each.

use serde::{Deserialize, Serialize};

use super::number::Range;
use crate::{
    Day, EventKind, EventKinds, Invalid, SwitchAction, TimeOfDay, quoted,
    time_of_day::MINUTES_PER_DAY, words::same,
};

/// 7.6.1.2 b.
const MAX_ENTRIES: usize = 10;
/// 7.6.1.3.1 a i.
const MAX_DATES: usize = 12;
/// Four times the list of every kind of event, which is the longest value.
const MAX_TEXT_BYTES: usize = 4096;

const YES: [&str; 7] = ["on", "yes", "y", "true", "enabled", "enable", "1"];
const NO: [&str; 7] = ["off", "no", "n", "false", "disabled", "disable", "0"];

/// One line of a load control schedule (7.6.1.2 b).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct ScheduleEntry {
    /// Since midnight, by the meter's clock.
    pub minute: u16,
    pub action: SwitchAction,
}

/// The store keeps these by position, so new ones go at the end.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum SettingValue {
    /// Enabled, or for a switch's position, on.
    Flag(bool),
    /// In seconds, Wh, W, mHz, volts, tenths of a percent, or log entries.
    Number(u64),
    /// Minutes since midnight, by the meter's clock.
    TimeOfDay(u16),
    /// Ascending.
    Schedule(Vec<ScheduleEntry>),
    /// Ascending.
    Dates(Vec<Day>),
    Events(EventKinds),
    /// One bit for each word of the setting's list, the first lowest.
    Choices(u8),
}

#[derive(Clone, Copy)]
pub(super) enum Form {
    Flag,
    Number(Range),
    TimeOfDay,
    Schedule,
    Dates,
    Events,
    Choices(&'static [&'static str]),
}

/// The kinds of event that have settings.
fn settable() -> impl Iterator<Item = EventKind> {
    EventKind::ALL.iter().copied().filter(|kind| kind.log().is_some())
}

impl Form {
    pub(super) fn allowed(self) -> String {
        match self {
            Self::Flag => "on or off".into(),
            Self::Number(range) => range.allowed(),
            Self::TimeOfDay => "a time of day in AEST, as HH:MM".into(),
            Self::Schedule => format!(
                "none, or up to {MAX_ENTRIES} times in AEST with their actions, such as \
                 \"07:00 off, 22:00 delayed-on\""
            ),
            Self::Dates => format!("none, or up to {MAX_DATES} dates, as YYYY-MM-DD"),
            Self::Events => "none, all, a list of kinds of event, or \"all except\" a list".into(),
            Self::Choices(words) => format!("none, all, or any of {}", words.join(" ")),
        }
    }

    pub(super) fn takes(self, value: &SettingValue) -> bool {
        match (self, value) {
            (Self::Flag, SettingValue::Flag(_)) => true,
            (Self::Number(range), SettingValue::Number(number)) => range.takes(*number),
            (Self::TimeOfDay, SettingValue::TimeOfDay(minute)) => *minute < MINUTES_PER_DAY,
            (Self::Schedule, SettingValue::Schedule(entries)) => {
                entries.len() <= MAX_ENTRIES
                    && entries.is_sorted_by(|a, b| a.minute < b.minute)
                    && entries.iter().all(|entry| entry.minute < MINUTES_PER_DAY)
            }
            (Self::Dates, SettingValue::Dates(days)) => {
                days.len() <= MAX_DATES && days.is_sorted_by(|a, b| a < b)
            }
            (Self::Events, SettingValue::Events(kinds)) => {
                kinds.iter().all(|kind| kind.log().is_some())
            }
            (Self::Choices(words), SettingValue::Choices(bits)) => {
                u32::from(*bits) >> words.len() == 0
            }
            _ => false,
        }
    }

    pub(super) fn show(self, value: &SettingValue) -> String {
        match (self, value) {
            (_, SettingValue::Flag(on)) => if *on { YES[0] } else { NO[0] }.into(),
            (Self::Number(range), SettingValue::Number(number)) => range.show(*number),
            (_, SettingValue::Number(number)) => number.to_string(),
            (_, SettingValue::TimeOfDay(minute)) => show_time(*minute),
            (_, SettingValue::Schedule(entries)) => list(
                entries.iter().map(|it| format!("{} {}", show_time(it.minute), it.action)),
                ", ",
            ),
            (_, SettingValue::Dates(days)) => list(days.iter(), " "),
            (_, SettingValue::Events(kinds)) => {
                let others = || settable().filter(|kind| !kinds.contains(*kind));
                match others().count() {
                    0 => "all".into(),
                    count if count < kinds.iter().count() => {
                        format!("all except {}", list(others(), " "))
                    }
                    _ => list(kinds.iter(), " "),
                }
            }
            (Self::Choices(words), SettingValue::Choices(bits)) => {
                list(words.iter().zip(0..).filter(|it| bits >> it.1 & 1 == 1).map(|it| it.0), " ")
            }
            (_, SettingValue::Choices(bits)) => bits.to_string(),
        }
    }

    /// The error is a sentence that names the cause.
    pub(super) fn parse(self, text: &str) -> Result<SettingValue, String> {
        let text = text.trim();
        if text.is_empty() {
            return Err("It has no value.".into());
        }
        if text.len() > MAX_TEXT_BYTES {
            return Err(format!("The value is over {MAX_TEXT_BYTES} bytes long."));
        }
        Ok(match self {
            Self::Flag if YES.iter().any(|word| same(text, word)) => SettingValue::Flag(true),
            Self::Flag if NO.iter().any(|word| same(text, word)) => SettingValue::Flag(false),
            Self::Flag => return Err(format!("{} is not allowed.", quoted(text))),
            Self::Number(range) => SettingValue::Number(range.parse(text)?),
            Self::TimeOfDay => SettingValue::TimeOfDay(time_of_day(text)?),
            Self::Schedule => SettingValue::Schedule(schedule(&items(text)?)?),
            Self::Dates => SettingValue::Dates(dates(&items(text)?)?),
            Self::Events => {
                let kinds =
                    chosen(text, settable().collect(), |item, kind| same(item, kind.word()));
                SettingValue::Events(kinds?.into_iter().collect())
            }
            Self::Choices(words) => {
                let is = |item: &str, index: usize| same(short_day(item), words[index]);
                let indexes = chosen(text, (0..words.len()).collect(), is)?;
                SettingValue::Choices(indexes.iter().fold(0, |bits, index| bits | 1 << index))
            }
        })
    }
}

fn list(items: impl Iterator<Item = impl ToString>, separator: &str) -> String {
    let items: Vec<String> = items.map(|item| item.to_string()).collect();
    if items.is_empty() { "none".into() } else { items.join(separator) }
}

/// The items of a list. An empty list must say `none`, so that no slip clears one.
fn items(text: &str) -> Result<Vec<&str>, String> {
    let parts = text.split(|it: char| it.is_whitespace() || matches!(it, ',' | ';' | '='));
    match parts.filter(|item| !item.is_empty()).collect::<Vec<_>>() {
        items if items.is_empty() => Err("It has no value.".into()),
        items if items.len() == 1 && same(items[0], "none") => Ok(Vec::new()),
        items => Ok(items),
    }
}

/// Those of `all` that a list names, or that it leaves after `all except`.
fn chosen<T: Copy>(
    text: &str,
    all: Vec<T>,
    is: impl Fn(&str, T) -> bool,
) -> Result<Vec<T>, String> {
    let items = items(text)?;
    let (wanted, named) = match items.as_slice() {
        [only] if same(only, "all") => return Ok(all),
        [first, second, rest @ ..] if same(first, "all") && same(second, "except") => (false, rest),
        named => (true, named),
    };
    if !wanted && named.is_empty() {
        return Err("It has nothing after \"all except\".".into());
    }
    if let Some(item) = named.iter().find(|item| !all.iter().any(|&each| is(item, each))) {
        return Err(format!("{} is not one of its choices.", quoted(item)));
    }
    Ok(all.into_iter().filter(|&each| named.iter().any(|item| is(item, each)) == wanted).collect())
}

/// `sat` for `saturday`. Any other word stays as it is.
fn short_day(item: &str) -> &str {
    let days = ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"];
    days.iter().find(|day| same(item, day)).map_or(item, |day| &day[..3])
}

fn show_time(minute: u16) -> String {
    TimeOfDay(minute).to_string()
}

fn time_of_day(text: &str) -> Result<u16, String> {
    let time = TimeOfDay::from_either_clock(text).map(|TimeOfDay(minute)| minute);
    time.map_err(|_| format!("{} is not a time from 00:00 to 23:59.", quoted(text)))
}

fn schedule(items: &[&str]) -> Result<Vec<ScheduleEntry>, String> {
    let mut entries = Vec::new();
    for words in items.chunk_by(|_, next| !next.starts_with(|it: char| it.is_ascii_digit())) {
        let marked = words.get(1).is_some_and(|word| same(word, "am") || same(word, "pm"));
        let (time, action) = words.split_at(1 + usize::from(marked));
        let minute = time_of_day(&time.join(" "))?;
        if action.is_empty() {
            return Err(format!("{} has no action after it.", show_time(minute)));
        }
        let action = action.join(" ").parse().map_err(|fault: Invalid| fault.cause)?;
        entries.push(ScheduleEntry { minute, action });
    }
    entries.sort_unstable();
    match entries.windows(2).find(|pair| pair[0].minute == pair[1].minute) {
        Some(pair) => Err(format!("{} is given twice.", show_time(pair[0].minute))),
        None if entries.len() > MAX_ENTRIES => Err(format!("It has {} times.", entries.len())),
        None => Ok(entries),
    }
}

fn dates(items: &[&str]) -> Result<Vec<Day>, String> {
    let days = items.iter().map(|item| item.parse().map_err(|fault: Invalid| fault.cause));
    let mut days = days.collect::<Result<Vec<Day>, _>>()?;
    days.sort_unstable();
    days.dedup();
    if days.len() > MAX_DATES { Err(format!("It has {} dates.", days.len())) } else { Ok(days) }
}
