//! Settles days that a file holds more than once.

use std::cmp::Reverse;
use std::io::Read;

use crate::{Day, Quality, ReadError, Reader, Updated};

/// Reads a whole file into memory, and returns each day once, by NMI, suffix and date.
///
/// An equal repeat changes nothing. Otherwise the later update time wins, and without a later
/// one the file is refused, naming both lines. The order of the repeats makes no difference.
pub fn collect_days<R: Read>(reader: &mut Reader<R>) -> Result<Vec<Day>, ReadError> {
    let mut days = Vec::new();
    while let Some(day) = reader.next_day()? {
        days.push(day.clone());
    }
    let key = |day: &Day| (day.channel.nmi, day.channel.suffix, day.date);
    days.sort_by_key(|day| (key(day), Reverse(day.updated.time())));
    for versions in days.chunk_by(|a, b| key(a) == key(b)) {
        let latest = &versions[0];
        let is_superseded =
            |day: &Day| day.updated.time().is_some() && day.updated.time() < latest.updated.time();
        let mut rivals = versions[1..].iter().filter(|day| !is_superseded(day));
        if let Some(rival) = rivals.find(|day| !same_data(day, latest)) {
            return Err(ambiguity(latest, rival));
        }
    }
    days.dedup_by_key(|day| key(day));
    Ok(days)
}

/// Whether two days say the same, whatever their units, decimal places and division into runs.
fn same_data(a: &Day, b: &Day) -> bool {
    let finest = a.exponent().min(b.exponent());
    // Only the coarser day is scaled, so an overflow means that the values differ.
    let scaled = |day: &Day, value: u64| {
        u128::from(value).checked_mul(10u128.pow(day.exponent().abs_diff(finest)))
    };
    a.channel.unit.quantity() == b.channel.unit.quantity()
        && a.values.iter().map(|&v| scaled(a, v)).eq(b.values.iter().map(|&v| scaled(b, v)))
        && qualities(a).eq(qualities(b))
}

fn qualities(day: &Day) -> impl Iterator<Item = (Quality, Option<u8>, Option<u16>)> {
    day.runs
        .iter()
        .flat_map(|run| (run.first..=run.last).map(|_| (run.quality, run.method, run.reason)))
}

fn ambiguity(a: &Day, b: &Day) -> ReadError {
    let (first, second) = (a.line.min(b.line), a.line.max(b.line));
    let damage = [a, b].into_iter().find_map(|day| match &day.updated {
        Updated::Damaged(damage) => Some(format!(
            "the update time {damage} on line {} cannot say which is later. \
             Use the file as it was sent",
            day.line
        )),
        _ => None,
    });
    let cause = format!(
        "NMI {} {} has different data for {} on line {first} and line {second}, and {}.",
        a.channel.nmi,
        a.channel.suffix,
        a.date,
        damage.as_deref().unwrap_or("neither was updated later. Remove the wrong one")
    );
    ReadError::Invalid { line: second, cause }
}
