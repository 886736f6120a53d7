//! Splits a row into cells, however a spreadsheet quoted, padded or protected them.

use std::ops::Range;

use crate::MAX_LINE_BYTES;

/// The most cells in a row: room for a whole asset register beside the columns that are read.
pub const MAX_COLUMNS: usize = 1024;

/// One row's cells, without their quotes and padding.
#[derive(Clone, Default)]
pub(crate) struct Record {
    text: String,
    cells: Vec<Range<usize>>,
    /// Where the last cell starts in `text`, while its quotes are still open.
    open: Option<usize>,
}

impl Record {
    pub(crate) fn len(&self) -> usize {
        self.cells.len()
    }

    /// Empty beyond the row's end.
    pub(crate) fn cell(&self, index: usize) -> &str {
        self.cells.get(index).map_or("", |cell| &self.text[cell.clone()])
    }

    pub(crate) fn cells(&self) -> impl Iterator<Item = &str> + Clone {
        self.cells.iter().map(|cell| &self.text[cell.clone()])
    }

    /// How many cells there are, up to the last that holds anything.
    pub(crate) fn filled(&self) -> usize {
        self.cells.iter().rposition(|cell| !cell.is_empty()).map_or(0, |last| last + 1)
    }

    /// Whether a quoted cell runs on to the next line.
    pub(crate) fn is_open(&self) -> bool {
        self.open.is_some()
    }

    /// Starts a row with its first line.
    pub(crate) fn start(&mut self, line: &str, separator: u8) -> Result<(), String> {
        self.text.clear();
        self.cells.clear();
        self.open = None;
        if line.contains('"') {
            return self.extend(line, separator);
        }
        self.text.push_str(line);
        let mut start = 0;
        for (at, byte) in line.bytes().enumerate() {
            if byte == separator {
                self.push(start..at);
                start = at + 1;
            }
        }
        self.push(start..line.len());
        self.check_limits()
    }

    /// Adds a line that may have quotes.
    pub(crate) fn extend(&mut self, mut rest: &str, separator: u8) -> Result<(), String> {
        let separator = char::from(separator);
        let is_gap = |c: char| c != separator && is_padding(c);
        loop {
            if self.open.is_none() {
                let cell = rest.trim_start_matches(is_gap);
                if let Some(inner) = cell.strip_prefix('"').or_else(|| cell.strip_prefix("=\"")) {
                    (self.open, rest) = (Some(self.text.len()), inner);
                }
            }
            let start = self.open.unwrap_or(self.text.len());
            if self.open.is_some() {
                let Some(after) = self.take_quoted(rest) else { return self.check_limits() };
                (self.open, rest) = (None, after.trim_start_matches(is_gap));
                if !rest.is_empty() && !rest.starts_with(separator) {
                    return Err(
                        "A cell goes on after its closing quote. Look for a stray \".".into()
                    );
                }
            }
            let next = rest.split_once(separator);
            self.text.push_str(next.map_or(rest, |(cell, _)| cell));
            self.push(start..self.text.len());
            match next {
                Some((_, after)) => rest = after,
                None => return self.check_limits(),
            }
        }
    }

    /// Copies up to the closing quote and returns what follows it, if it is on this line.
    fn take_quoted<'a>(&mut self, mut rest: &'a str) -> Option<&'a str> {
        while let Some((inner, after)) = rest.split_once('"') {
            self.text.push_str(inner);
            let Some(after) = after.strip_prefix('"') else { return Some(after) };
            self.text.push('"');
            rest = after;
        }
        self.text.push_str(rest);
        self.text.push('\n');
        None
    }

    #[inline]
    fn push(&mut self, cell: Range<usize>) {
        let bytes = &self.text.as_bytes()[cell.clone()];
        let plain = |byte: Option<&u8>| byte.is_none_or(u8::is_ascii_alphanumeric);
        let cell = if plain(bytes.first()) && plain(bytes.last()) { cell } else { self.bare(cell) };
        self.cells.push(cell);
    }

    /// Without padding, or the `="…"` and `'…` that keep a spreadsheet from seeing a number.
    #[cold]
    fn bare(&self, cell: Range<usize>) -> Range<usize> {
        let text = self.text[cell].trim_matches(is_padding);
        let formula = text.strip_prefix("=\"").and_then(|inner| inner.strip_suffix('"'));
        let marked = || text.strip_prefix('\'').map(|rest| rest.strip_suffix('\'').unwrap_or(rest));
        let text = formula.or_else(marked).unwrap_or(text).trim_matches(is_padding);
        let start = text.as_ptr().addr() - self.text.as_ptr().addr();
        start..start + text.len()
    }

    fn check_limits(&self) -> Result<(), String> {
        if self.cells.len() > MAX_COLUMNS {
            Err(format!("The row has more than the limit of {MAX_COLUMNS} columns."))
        } else if self.text.len() > MAX_LINE_BYTES {
            Err(format!(
                "The row is longer than the limit of {MAX_LINE_BYTES} bytes. \
                 Look for a quote that is never closed."
            ))
        } else {
            Ok(())
        }
    }
}

/// White space, the invisible marks that come with pasted text, and DOS's end-of-file mark.
pub(crate) fn is_padding(character: char) -> bool {
    character.is_whitespace()
        || matches!(character, '\u{200b}'..='\u{200f}' | '\u{feff}' | '\u{1a}')
}
