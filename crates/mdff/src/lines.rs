//! Splits a stream into numbered lines, whichever line ends it has.

use std::io::Read;
use std::ops::Range;

use crate::ReadError;
use crate::encoding::Decoder;

/// The longest line that is read: ten times the longest real record, to allow for padding.
pub const MAX_LINE_BYTES: usize = 64 * 1024;

pub(crate) struct Line<'a> {
    pub(crate) text: &'a [u8],
    pub(crate) number: u64,
    /// False for a last line that stops without a line end.
    pub(crate) terminated: bool,
}

pub(crate) struct Lines<R> {
    decoder: Decoder<R>,
    more: bool,
    buffer: Vec<u8>,
    current: Range<usize>,
    unread: usize,
    number: u64,
    after_carriage_return: bool,
}

impl<R: Read> Lines<R> {
    pub(crate) fn new(source: R) -> Lines<R> {
        Lines {
            decoder: Decoder::new(source),
            more: true,
            buffer: Vec::new(),
            current: 0..0,
            unread: 0,
            number: 0,
            after_carriage_return: false,
        }
    }

    /// The line that [`advance`](Lines::advance) found, without the byte order mark that files
    /// joined end to end can have on any line.
    pub(crate) fn current(&self) -> Line<'_> {
        let text = &self.buffer[self.current.clone()];
        Line {
            text: text.strip_prefix("\u{feff}".as_bytes()).unwrap_or(text),
            number: self.number,
            terminated: self.current.end < self.buffer.len(),
        }
    }

    /// Moves to the next line that holds anything, and says whether there is one.
    pub(crate) fn advance(&mut self) -> Result<bool, ReadError> {
        while self.split_line()? {
            if !is_filler(self.current().text) {
                return Ok(true);
            }
        }
        Ok(false)
    }

    fn split_line(&mut self) -> Result<bool, ReadError> {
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
                     Check that this is a NEM12 file, and that it still has its line breaks."
                );
                return Err(ReadError::Invalid { line: self.number + 1, cause });
            }
            let terminator = rest.get(length);
            if terminator.is_none() && self.more {
                self.buffer.drain(..self.unread);
                (self.unread, self.current) = (0, 0..0);
                self.more = self.decoder.fill(&mut self.buffer)?;
            } else if rest.is_empty() {
                return Ok(false);
            } else {
                self.after_carriage_return = terminator == Some(&b'\r');
                self.current = self.unread..self.unread + length;
                self.unread += length + usize::from(terminator.is_some());
                self.number += 1;
                return Ok(true);
            }
        }
    }
}

fn line_length(bytes: &[u8]) -> usize {
    const BLOCK: usize = 32;
    let is_end = |byte: u8| (byte == b'\n') | (byte == b'\r');
    // Testing a whole block without a branch lets the compiler use vector instructions.
    let is_clear = |block: &&[u8; BLOCK]| !block.iter().fold(false, |any, &b| any | is_end(b));
    let clear = bytes.as_chunks().0.iter().take_while(is_clear).count() * BLOCK;
    clear + bytes[clear..].iter().take_while(|&&byte| !is_end(byte)).count()
}

/// A blank line, a row of empty cells, DOS's end-of-file mark, or Excel's `sep=;` hint.
fn is_filler(text: &[u8]) -> bool {
    matches!(text, [b's', b'e', b'p', b'=', _])
        || text.iter().all(|byte| matches!(byte, b' ' | b'\t' | b',' | b';' | b'"' | 0x1a))
}
