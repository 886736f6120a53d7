//! Splits a stream into numbered lines of text, whichever encoding and line ends it has.

use std::io::Read;

use smms_mdff::Decoder;

use crate::{MAX_ROWS, Problem};

/// The longest row that is read: room for every column at its longest, and for pages of notes.
pub const MAX_LINE_BYTES: usize = 64 * 1024;

/// Allows for a blank line after every row, and still ends an endless stream of them.
const MAX_LINES: u32 = 3 * MAX_ROWS as u32;

/// What Windows-1252 has at 0x80 to 0x9f. Its other bytes are their own code points.
const WINDOWS_1252: &str = "€\u{81}‚ƒ„…†‡ˆ‰Š‹Œ\u{8d}Ž\u{8f}\u{90}‘’“”•–—˜™š›œ\u{9d}žŸ";

pub(crate) struct Lines<R> {
    decoder: Decoder<R>,
    more: bool,
    buffer: Vec<u8>,
    unread: usize,
    after_carriage_return: bool,
    /// The line that [`advance`](Lines::advance) found, without its end.
    pub(crate) text: String,
    pub(crate) number: u32,
}

impl<R: Read> Lines<R> {
    pub(crate) fn new(source: R) -> Self {
        Self {
            decoder: Decoder::new(source),
            more: true,
            buffer: Vec::new(),
            unread: 0,
            after_carriage_return: false,
            text: String::new(),
            number: 0,
        }
    }

    /// Moves to the next line, and says whether there is one.
    pub(crate) fn advance(&mut self) -> Result<bool, Problem> {
        let number = self.number + 1;
        loop {
            if self.after_carriage_return && self.unread < self.buffer.len() {
                self.after_carriage_return = false;
                self.unread += usize::from(self.buffer[self.unread] == b'\n');
            }
            let rest = &self.buffer[self.unread..];
            let length = line_length(rest);
            if length > MAX_LINE_BYTES {
                let cause = format!(
                    "The line is longer than the limit of {MAX_LINE_BYTES} bytes. \
                     Check that this is a CSV file, and that it still has its line breaks."
                );
                return Err(Problem::on(number, cause));
            }
            let end = rest.get(length);
            if end.is_none() && self.more {
                self.fill().map_err(|cause| Problem::on(number, cause))?;
            } else if rest.is_empty() {
                return Ok(false);
            } else if number > MAX_LINES {
                let cause = format!("The file has more than the limit of {MAX_LINES} lines.");
                return Err(Problem::on(number, cause));
            } else {
                decode(&rest[..length], &mut self.text);
                self.after_carriage_return = end == Some(&b'\r');
                self.unread += length + usize::from(end.is_some());
                self.number = number;
                return Ok(true);
            }
        }
    }

    fn fill(&mut self) -> Result<(), String> {
        let first = self.number == 0 && self.buffer.is_empty();
        self.buffer.drain(..self.unread);
        self.unread = 0;
        let filled = self.decoder.fill(&mut self.buffer);
        self.more =
            filled.map_err(|error| format!("The file cannot be read to its end: {error}"))?;
        match other_format(&self.buffer) {
            Some(cause) if first => Err(cause.to_owned()),
            _ => Ok(()),
        }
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

fn line_length(bytes: &[u8]) -> usize {
    let is_end = |byte: &u8| (*byte == b'\n') | (*byte == b'\r');
    // A block that is tested without a branch takes a few vector instructions.
    let blocks = bytes.as_chunks::<16>().0.iter();
    let clear = 16 * blocks.take_while(|b| !b.iter().fold(false, |any, b| any | is_end(b))).count();
    bytes[clear..].iter().position(is_end).map_or(bytes.len(), |end| clear + end)
}

/// UTF-8, or else Windows-1252. Files joined end to end have a byte order mark on any line.
fn decode(line: &[u8], text: &mut String) {
    text.clear();
    let line = line.strip_prefix("\u{feff}".as_bytes()).unwrap_or(line);
    match str::from_utf8(line) {
        Ok(line) => text.push_str(line),
        Err(_) => text.extend(line.iter().map(|&byte| {
            let special = byte.checked_sub(0x80).and_then(|at| WINDOWS_1252.chars().nth(at.into()));
            special.unwrap_or(byte.into())
        })),
    }
}
