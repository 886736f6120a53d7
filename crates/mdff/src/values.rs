//! Reads a 300 record's values exactly. Nearly all of the reader's time is spent here.

use crate::cells::Cells;
use crate::error::echo;
use crate::{Interval, MAX_DECIMALS};

const MOST_PER_DAY: usize = Interval::Five.per_day() as usize;

/// Any number of this many digits fits 64 bits.
const SAFE_DIGITS: usize = 19;

/// Fills `values` with a day's worth, and returns the decimal places that they all now have.
pub(crate) fn read(
    cells: &mut Cells<'_>,
    interval: Interval,
    values: &mut Vec<u64>,
) -> Result<u8, String> {
    let count = usize::from(interval.per_day());
    let mut places = [0; MOST_PER_DAY];
    let places = &mut places[..count];
    values.resize(count, 0);
    for (index, (value, places)) in values.iter_mut().zip(places.iter_mut()).enumerate() {
        (*value, *places) = match take_plain(cells) {
            Some(plain) => plain,
            None => take_untidy(cells, index, interval)?,
        };
    }
    let surplus = cells.clone().take_while(|cell| decimal(cell, cells.separator).is_some()).count();
    if surplus > 0 {
        return Err(wrong_count(count + surplus, interval));
    }

    let decimals = places.iter().copied().max().unwrap_or(0);
    for (index, (value, &places)) in values.iter_mut().zip(&*places).enumerate() {
        *value =
            value.checked_mul(POWERS_OF_TEN[usize::from(decimals - places)]).ok_or_else(|| {
                format!(
                    "Value {} is too large to hold beside one with {decimals} decimal places. \
                 Round the day's values to the meter's precision.",
                    index + 1
                )
            })?;
    }
    Ok(decimals)
}

const POWERS_OF_TEN: [u64; MAX_DECIMALS as usize + 1] = {
    let mut powers = [1; MAX_DECIMALS as usize + 1];
    let mut index = 1;
    while index < powers.len() {
        powers[index] = powers[index - 1] * 10;
        index += 1;
    }
    powers
};

/// The usual cell, in one pass: digits, perhaps a point and more digits, then the separator.
#[inline]
fn take_plain(cells: &mut Cells<'_>) -> Option<(u64, u8)> {
    let bytes = cells.rest?;
    let (mut value, mut at) = (0u64, 0);
    let mut take_digits = |at: &mut usize| {
        let start = *at;
        while let Some(digit @ b'0'..=b'9') = bytes.get(*at) {
            value = value.wrapping_mul(10).wrapping_add(u64::from(digit - b'0'));
            *at += 1;
        }
        *at - start
    };
    let whole = take_digits(&mut at);
    let mut places = 0;
    if bytes.get(at) == Some(&b'.') {
        at += 1;
        places = take_digits(&mut at);
    }
    if bytes.get(at) != Some(&cells.separator) || !(1..=SAFE_DIGITS).contains(&(whole + places)) {
        return None;
    }
    cells.rest = Some(&bytes[at + 1..]);
    Some((value, places as u8))
}

/// Any other cell: quoted, padded, very long, or not a value at all.
#[cold]
fn take_untidy(
    cells: &mut Cells<'_>,
    index: usize,
    interval: Interval,
) -> Result<(u64, u8), String> {
    let cell = cells.next_or_empty();
    decimal(cell, cells.separator).ok_or_else(|| {
        let position = index + 1;
        match cell {
            [] if cells.all(<[u8]>::is_empty) => format!(
                "The record stops after {index} of its {} values. \
                 It was cut short, or split over several lines.",
                interval.per_day()
            ),
            [] => format!("Value {position} is empty. Every interval needs a number."),
            [b'A'..=b'Z' | b'a'..=b'z'] | [b'A'..=b'Z' | b'a'..=b'z', b'0'..=b'9', b'0'..=b'9'] => {
                wrong_count(index, interval)
            }
            [b'-', b'0'..=b'9' | b'.', ..] => format!(
                "Value {position} is {}. Values are never negative: \
                 generation has a channel of its own.",
                echo(cell)
            ),
            _ => format!(
                "Value {position} is {}. Write a plain number of up to {SAFE_DIGITS} digits, \
                 such as 1234.5.",
                echo(cell)
            ),
        }
    })
}

/// A comma is a decimal mark only between semicolons. Elsewhere it might group thousands.
fn decimal(cell: &[u8], separator: u8) -> Option<(u64, u8)> {
    let is_mark = |&byte: &u8| byte == b'.' || (byte == b',' && separator == b';');
    let mut parts = cell.splitn(2, is_mark);
    let (whole, fraction) = (parts.next()?, parts.next().unwrap_or_default());
    let value = whole.iter().chain(fraction).try_fold(0u64, |value, &byte| {
        value.checked_mul(10)?.checked_add(char::from(byte).to_digit(10)?.into())
    })?;
    let places = u8::try_from(fraction.len()).ok().filter(|&places| places <= MAX_DECIMALS)?;
    (whole.len() + fraction.len() > 0).then_some((value, places))
}

fn wrong_count(found: usize, interval: Interval) -> String {
    format!(
        "The day has {found} values, but {}-minute intervals need {}. \
         Check the interval length in the 200 record above.",
        interval.minutes(),
        interval.per_day()
    )
}
