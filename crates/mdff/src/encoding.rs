//! Turns the UTF-16 that some editors save into UTF-8, and passes anything else through.

use std::io::{self, Read};

/// Large enough that the cost of a read call vanishes.
const CHUNK_BYTES: u64 = 64 * 1024;

#[derive(Clone, Copy)]
enum Encoding {
    Bytes,
    Utf16(fn([u8; 2]) -> u16),
}

impl Encoding {
    /// A file starts with a byte order mark or with ASCII, which in UTF-16 has a zero byte.
    fn of(start: &[u8]) -> Encoding {
        match start {
            [0xff, 0xfe, ..] | [1..=0x7f, 0, ..] => Encoding::Utf16(u16::from_le_bytes),
            [0xfe, 0xff, ..] | [0, 1..=0x7f, ..] => Encoding::Utf16(u16::from_be_bytes),
            _ => Encoding::Bytes,
        }
    }
}

pub(crate) struct Decoder<R> {
    source: R,
    encoding: Option<Encoding>,
    /// UTF-16 that is not decoded yet.
    pending: Vec<u8>,
}

impl<R: Read> Decoder<R> {
    pub(crate) fn new(source: R) -> Decoder<R> {
        Decoder { source, encoding: None, pending: Vec::new() }
    }

    /// Appends a chunk to `text`, and says whether there may be more.
    pub(crate) fn fill(&mut self, text: &mut Vec<u8>) -> io::Result<bool> {
        let start = text.len();
        let count = self.source.by_ref().take(CHUNK_BYTES).read_to_end(text)?;
        let more = count as u64 == CHUNK_BYTES;
        let encoding = *self.encoding.get_or_insert_with(|| Encoding::of(&text[start..]));
        if let Encoding::Utf16(unit) = encoding {
            self.pending.extend(text.drain(start..));
            let (mut pairs, _) = self.pending.as_chunks::<2>();
            // A surrogate pair may straddle two chunks.
            if let [whole @ .., last] = pairs
                && more
                && (0xd800..0xdc00).contains(&unit(*last))
            {
                pairs = whole;
            }
            for decoded in char::decode_utf16(pairs.iter().map(|&pair| unit(pair))) {
                let character = decoded.unwrap_or(char::REPLACEMENT_CHARACTER);
                text.extend_from_slice(character.encode_utf8(&mut [0; 4]).as_bytes());
            }
            self.pending.drain(..pairs.len() * 2);
        }
        Ok(more)
    }
}
