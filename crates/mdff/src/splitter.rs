//! Splits a stream into numbered lines, whichever encoding and line ends it has.

use std::io::{self, Read};
use std::ops::Range;

use crate::encoding::Decoder;

/// The longest line that is read. It leaves room for padding, and for pages of notes in a cell.
pub const MAX_LINE_BYTES: usize = 64 * 1024;

/// Why the next line could not be had.
#[derive(Debug, thiserror::Error)]
pub enum SplitError {
    /// It is past [`MAX_LINE_BYTES`].
    #[error(
        "The line is longer than the limit of {MAX_LINE_BYTES} bytes. \
         Check that this is a {format} file, and that it still has its line breaks."
    )]
    TooLong { format: &'static str },
    /// The bytes could not be fetched.
    #[error("The file cannot be read to its end: {0}")]
    Io(#[from] io::Error),
}

/// One line, without its end.
pub struct Line<'a> {
    pub text: &'a [u8],
    /// From 1, or 0 before the first line.
    pub number: u64,
    /// False for a last line that stops without a line end.
    pub terminated: bool,
}

/// Reads a text file as an editor or a spreadsheet saved it, with UTF-16 turned into UTF-8.
pub struct Splitter<R> {
    decoder: Decoder<R>,
    format: &'static str,
    more: bool,
    buffer: Vec<u8>,
    current: Range<usize>,
    unread: usize,
    number: u64,
    after_carriage_return: bool,
}

impl<R: Read> Splitter<R> {
    /// `format` is what an error calls the kind of file.
    pub fn new(source: R, format: &'static str) -> Splitter<R> {
        Splitter {
            decoder: Decoder::new(source),
            format,
            more: true,
            buffer: Vec::new(),
            current: 0..0,
            unread: 0,
            number: 0,
            after_carriage_return: false,
        }
    }

    /// The start of the file, for telling its format before the first line is read.
    pub fn start(&mut self) -> Result<&[u8], SplitError> {
        if self.buffer.is_empty() && self.more {
            self.more = self.decoder.fill(&mut self.buffer)?;
        }
        Ok(&self.buffer)
    }

    /// The line that [`advance`](Splitter::advance) found, without the byte order mark that files
    /// joined end to end can have on any line.
    pub fn current(&self) -> Line<'_> {
        let text = &self.buffer[self.current.clone()];
        Line {
            text: text.strip_prefix("\u{feff}".as_bytes()).unwrap_or(text),
            number: self.number,
            terminated: self.current.end < self.buffer.len(),
        }
    }

    /// Moves to the next line, and says whether there is one.
    pub fn advance(&mut self) -> Result<bool, SplitError> {
        loop {
            if self.after_carriage_return && self.unread < self.buffer.len() {
                self.after_carriage_return = false;
                self.unread += usize::from(self.buffer[self.unread] == b'\n');
            }
            let rest = &self.buffer[self.unread..];
            let length = line_length(rest);
            if length > MAX_LINE_BYTES {
                return Err(SplitError::TooLong { format: self.format });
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
