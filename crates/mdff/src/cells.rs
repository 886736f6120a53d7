//! Splits a line into cells, however a spreadsheet separated, quoted or padded them.

use jiff::civil::{Date, DateTime};

use crate::error::echo;

#[derive(Clone)]
pub(crate) struct Cells<'a> {
    /// What follows the last separator taken, or `None` after the last cell.
    pub(crate) rest: Option<&'a [u8]>,
    pub(crate) separator: u8,
}

impl<'a> Cells<'a> {
    /// The separator is whatever follows the record number. A tab beside a comma is padding.
    pub(crate) fn new(line: &'a [u8]) -> Cells<'a> {
        let line = line.trim_ascii_start();
        let mut gap = line
            .iter()
            .skip_while(|byte| byte.is_ascii_digit() || **byte == b'"')
            .take_while(|byte| matches!(byte, b' ' | b'\t' | b',' | b';'));
        let mark = gap.clone().find(|byte| matches!(byte, b',' | b';'));
        let separator = *mark.or_else(|| gap.find(|byte| **byte == b'\t')).unwrap_or(&b',');
        Cells { rest: Some(line), separator }
    }

    /// The next cell. Files leave off empty cells at the end of a record.
    pub(crate) fn next_or_empty(&mut self) -> &'a [u8] {
        self.next().unwrap_or_default()
    }

    /// Refuses anything but padding after a record's last field, as it may be a lost record.
    pub(crate) fn finish(mut self) -> Result<(), String> {
        self.find(|cell| !cell.is_empty()).map_or(Ok(()), |cell| {
            Err(format!(
                "{} comes after the record's last field. \
                 Look for a stray separator, or for two records on one line.",
                echo(cell)
            ))
        })
    }
}

impl<'a> Iterator for Cells<'a> {
    type Item = &'a [u8];

    fn next(&mut self) -> Option<&'a [u8]> {
        let rest = self.rest?;
        let padding =
            rest.iter().take_while(|&&b| b != self.separator && b.is_ascii_whitespace()).count();
        let rest = &rest[padding..];
        let quoted = quoted_length(rest).unwrap_or(0);
        let end = quoted + rest[quoted..].iter().take_while(|&&b| b != self.separator).count();
        self.rest = rest.get(end + 1..);
        Some(match rest[..end].trim_ascii_end() {
            [b'"', inner @ .., b'"'] => inner.trim_ascii(),
            cell => cell,
        })
    }
}

/// The length of a leading quotation, in which a doubled quote stands for one.
fn quoted_length(bytes: &[u8]) -> Option<usize> {
    let mut rest = bytes;
    while let Some(inner) = rest.strip_prefix(b"\"") {
        rest = &inner[inner.iter().position(|&byte| byte == b'"')? + 1..];
    }
    Some(bytes.len() - rest.len())
}

pub(crate) fn text(cell: &[u8]) -> String {
    let text = String::from_utf8_lossy(cell);
    if cell.contains(&b'"') { text.replace("\"\"", "\"") } else { text.into_owned() }
}

/// Digits alone, if they fit the type.
pub(crate) fn number<T: TryFrom<u32>>(cell: &[u8]) -> Option<T> {
    let value = cell.iter().try_fold(0u32, |value, &byte| {
        value.checked_mul(10)?.checked_add(char::from(byte).to_digit(10)?)
    })?;
    T::try_from(value).ok().filter(|_| !cell.is_empty())
}

/// `YYYYMMDD`.
pub(crate) fn date(cell: &[u8]) -> Option<Date> {
    let cell: &[u8; 8] = cell.try_into().ok()?;
    Date::new(number(&cell[..4])?, number(&cell[4..6])?, number(&cell[6..])?).ok()
}

/// `YYYYMMDDhhmmss`, or the same without seconds, as some portals write it.
pub(crate) fn time(cell: &[u8]) -> Option<DateTime> {
    let second = match cell.len() {
        12 => 0,
        14 => number(&cell[12..])?,
        _ => return None,
    };
    let time = jiff::civil::Time::new(number(&cell[8..10])?, number(&cell[10..12])?, second, 0);
    Some(date(&cell[..8])?.to_datetime(time.ok()?))
}
