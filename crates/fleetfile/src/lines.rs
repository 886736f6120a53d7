//! The lines of a CSV file as text, or what kind of file it is instead.

use std::io::Read;

use smms_mdff::{SplitError, Splitter};

use crate::{MAX_ROWS, Problem};

/// Allows for a blank line after every row, and still ends an endless stream of them.
const MAX_LINES: u32 = 3 * MAX_ROWS as u32;

/// What Windows-1252 has at 0x80 to 0x9f. Its other bytes are their own code points.
const WINDOWS_1252: &str = "€\u{81}‚ƒ„…†‡ˆ‰Š‹Œ\u{8d}Ž\u{8f}\u{90}‘’“”•–—˜™š›œ\u{9d}žŸ";

pub(crate) struct Lines<R> {
    splitter: Splitter<R>,
    /// The line that [`advance`](Lines::advance) found, without its end.
    pub(crate) text: String,
}

impl<R: Read> Lines<R> {
    pub(crate) fn new(source: R) -> Self {
        Self { splitter: Splitter::new(source, "CSV"), text: String::new() }
    }

    /// The number of that line. [`MAX_LINES`] keeps it in range.
    pub(crate) fn number(&self) -> u32 {
        self.splitter.current().number as u32
    }

    /// Moves to the next line, and says whether there is one.
    pub(crate) fn advance(&mut self) -> Result<bool, Problem> {
        let number = self.number() + 1;
        let refuse = |error: SplitError| Problem::on(number, error);
        if number == 1
            && let Some(cause) = other_format(self.splitter.start().map_err(refuse)?)
        {
            return Err(Problem::on(number, cause));
        }
        if !self.splitter.advance().map_err(refuse)? {
            return Ok(false);
        }
        if number > MAX_LINES {
            let cause = format!("The file has more than the limit of {MAX_LINES} lines.");
            return Err(Problem::on(number, cause));
        }
        decode(self.splitter.current().text, &mut self.text);
        Ok(true)
    }
}

fn other_format(start: &[u8]) -> Option<&'static str> {
    Some(match start {
        [b'P', b'K', 3, 4, ..] => {
            "This is an Excel workbook (.xlsx) or another zip file, not CSV. Save the sheet as CSV."
        }
        [0xd0, 0xcf, 0x11, 0xe0, ..] => {
            "This is an Excel workbook (.xls), not CSV. Save the sheet as CSV."
        }
        [0x1f, 0x8b, ..] => "This is a gzip file, not CSV. Unpack it first.",
        [b'%', b'P', b'D', b'F', ..] => "This is a PDF, not CSV. Export the table as CSV.",
        _ => return None,
    })
}

/// UTF-8, or else Windows-1252.
fn decode(line: &[u8], text: &mut String) {
    text.clear();
    match str::from_utf8(line) {
        Ok(line) => text.push_str(line),
        Err(_) => text.extend(line.iter().map(|&byte| {
            let special = byte.checked_sub(0x80).and_then(|at| WINDOWS_1252.chars().nth(at.into()));
            special.unwrap_or(byte.into())
        })),
    }
}
