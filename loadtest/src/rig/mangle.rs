//! Seeded damage to text and to protobuf messages, for fuzzing what reads them.

use prost::encoding::{decode_varint, encode_varint};

use super::Dice;

/// What parsers trip on: the edges of numbers and dates, wide characters, and structure.
const PIECES: &str = "0|-1|1|9|255|256|65536|2147483647|-2147483648|4294967295|4294967296|\
    9223372036854775807|-9223372036854775808|18446744073709551615|99999999999999999999999|\
    1e308|1e-308|NaN|inf|0.0000000000000000001|.|-|+|:|/|=|%|_| |\t|\n|\r|,|;|\"|'|[|]|{|}|#|\0|\
    é|ß|İ|€|😀|\u{feff}|\u{a0}|٣|0000-01-01|1970-01-01|2199-12-31|9999-12-31|2024-02-29|24:00|none";
const NUMBERS: [u64; 12] =
    [0, 1, 2, 31, 255, 1 << 16, (1 << 31) - 1, 1 << 31, (1 << 32) - 1, (1 << 63) - 1, 1 << 63, !0];
const VARINT: u64 = 0;
const DELIMITED: u64 = 2;

#[derive(Clone)]
enum Value {
    Number(u64),
    Bytes(Vec<u8>),
}

impl Dice {
    fn index(&mut self, count: usize) -> usize {
        self.below(count as u64) as usize
    }

    /// With one to three changes.
    pub fn mangle_text(&mut self, text: &[u8]) -> Vec<u8> {
        let mut text = text.to_vec();
        for _ in 0..=self.below(3) {
            let at = self.index(text.len() + 1);
            let is_edge = |byte: &u8| !byte.is_ascii_alphanumeric();
            let start = text[..at].iter().rposition(is_edge).map_or(0, |edge| edge + 1);
            let end = text[at..].iter().position(is_edge).map_or(text.len(), |edge| at + edge);
            let span = at..text.len().min(at + self.index(80));
            let piece = PIECES.split('|').nth(self.index(PIECES.split('|').count()));
            let piece = piece.unwrap_or_default().as_bytes().to_vec();
            let (range, with) = match self.below(10) {
                0..4 => (start..end, piece),
                4 | 5 => (at..at, piece),
                6 => (at..text.len().min(at + 1), vec![self.below(256) as u8]),
                7 => (span, Vec::new()),
                8 => (at..at, text[span].repeat(1 + self.index(40))),
                _ => (at..text.len(), Vec::new()),
            };
            text.splice(range, with);
        }
        text
    }

    /// With one field changed, dropped, doubled or added, at any depth. It stays well formed.
    pub fn mangle_message(&mut self, message: &[u8]) -> Vec<u8> {
        let Some(mut fields) = fields(message) else { return self.mangle_text(message) };
        let (at, edge) = (self.index(fields.len()), NUMBERS[self.index(NUMBERS.len())]);
        match (self.below(12), fields.get_mut(at)) {
            (0, _) | (_, None) => {
                let words = Value::Bytes(self.mangle_text(b"1"));
                let value = if self.percent(60) { Value::Number(edge) } else { words };
                fields.push((1 + self.below(12), value));
            }
            (1, _) => drop(fields.remove(at)),
            (2, _) => fields.push(fields[at].clone()),
            (3, Some((tag, _))) => *tag = 1 + self.below(12),
            (4..7, Some((_, Value::Number(number)))) => {
                *number = number.wrapping_add(self.below(7)).wrapping_sub(3);
            }
            (_, Some((_, Value::Number(number)))) => *number = edge,
            (_, Some((_, Value::Bytes(bytes)))) => *bytes = self.mangle_message(bytes),
        }
        let mut message = Vec::new();
        for (tag, value) in fields {
            let (kind, number, bytes) = match value {
                Value::Number(number) => (VARINT, number, Vec::new()),
                Value::Bytes(bytes) => (DELIMITED, bytes.len() as u64, bytes),
            };
            encode_varint(tag << 3 | kind, &mut message);
            encode_varint(number, &mut message);
            message.extend(bytes);
        }
        message
    }
}

/// `None` unless it is a message of numbers and bytes. The protos have no other kind of field.
fn fields(mut message: &[u8]) -> Option<Vec<(u64, Value)>> {
    let mut fields = Vec::new();
    while !message.is_empty() {
        let (key, number) = (decode_varint(&mut message).ok()?, decode_varint(&mut message).ok()?);
        let value = match key & 7 {
            VARINT => Value::Number(number),
            DELIMITED => Value::Bytes(message.split_off(..usize::try_from(number).ok()?)?.to_vec()),
            _ => return None,
        };
        fields.push((Some(key >> 3).filter(|tag| *tag > 0)?, value));
    }
    Some(fields)
}
