//! COSEM's values, in A-XDR.

use std::fmt;

use crate::{
    DateTime,
    error::{Error, Result},
    reader::{Reader, put_length, put_octets},
};

/// An object list, the deepest of the standard's values, has 7 levels.
const MAX_DEPTH: u8 = 16;
/// A compact array makes many values of few bytes. A year of 5-minute rows has this many.
const MAX_VALUES: u32 = 500_000;

#[derive(Clone, Debug, PartialEq)]
pub enum Data {
    Null,
    /// A compact array is read as one too.
    Array(Vec<Data>),
    Structure(Vec<Data>),
    Bool(bool),
    /// The first is the highest of the first byte.
    Bits {
        count: u32,
        bytes: Box<[u8]>,
    },
    Octets(Vec<u8>),
    Text(Vec<u8>),
    Utf8(Vec<u8>),
    Bcd(u8),
    I8(i8),
    I16(i16),
    I32(i32),
    I64(i64),
    U8(u8),
    U16(u16),
    U32(u32),
    U64(u64),
    Enum(u8),
    F32(f32),
    F64(f64),
    DateTime(DateTime),
    Date([u8; 5]),
    Time([u8; 4]),
    /// In a profile, the change since the row before. It is written at four bytes.
    Delta(i64),
    DontCare,
}

impl Data {
    /// Exactly one value.
    pub fn decode(bytes: &[u8]) -> Result<Self> {
        Reader::whole(bytes, |reader| Decoder::new().value(reader))
    }

    pub fn encode(&self) -> Vec<u8> {
        let mut out = Vec::new();
        self.write(&mut out);
        out
    }

    pub(crate) fn write(&self, out: &mut Vec<u8>) {
        let mut fixed = |tag: u8, bytes: &[u8]| {
            out.push(tag);
            out.extend_from_slice(bytes);
        };
        match self {
            Self::Null => fixed(0, &[]),
            Self::Array(items) | Self::Structure(items) => {
                out.push(if matches!(self, Self::Array(_)) { 1 } else { 2 });
                put_length(out, items.len());
                items.iter().for_each(|item| item.write(out));
            }
            Self::Bool(value) => fixed(3, &[(*value).into()]),
            Self::Bits { count, bytes } => {
                out.push(4);
                put_length(out, *count as usize);
                out.extend_from_slice(bytes);
            }
            Self::I32(value) => fixed(5, &value.to_be_bytes()),
            Self::U32(value) => fixed(6, &value.to_be_bytes()),
            Self::Octets(bytes) | Self::Text(bytes) | Self::Utf8(bytes) => {
                out.push(match self {
                    Self::Octets(_) => 9,
                    Self::Text(_) => 10,
                    _ => 12,
                });
                put_octets(out, bytes);
            }
            Self::Bcd(value) => fixed(13, &[*value]),
            Self::I8(value) => fixed(15, &value.to_be_bytes()),
            Self::I16(value) => fixed(16, &value.to_be_bytes()),
            Self::U8(value) => fixed(17, &[*value]),
            Self::U16(value) => fixed(18, &value.to_be_bytes()),
            Self::I64(value) => fixed(20, &value.to_be_bytes()),
            Self::U64(value) => fixed(21, &value.to_be_bytes()),
            Self::Enum(value) => fixed(22, &[*value]),
            Self::F32(value) => fixed(23, &value.to_be_bytes()),
            Self::F64(value) => fixed(24, &value.to_be_bytes()),
            Self::DateTime(time) => fixed(25, &time.0),
            Self::Date(bytes) => fixed(26, bytes),
            Self::Time(bytes) => fixed(27, bytes),
            Self::Delta(value @ ..0) => fixed(30, &(*value as i32).to_be_bytes()),
            Self::Delta(value) => fixed(33, &(*value as u32).to_be_bytes()),
            Self::DontCare => fixed(255, &[]),
        }
    }

    /// A whole number of any width, if it fits `T`.
    pub fn integer<T: TryFrom<i128>>(&self) -> Option<T> {
        let wide: i128 = match *self {
            Self::I8(value) => value.into(),
            Self::I16(value) => value.into(),
            Self::I32(value) => value.into(),
            Self::I64(value) => value.into(),
            Self::U8(value) | Self::Enum(value) => value.into(),
            Self::U16(value) => value.into(),
            Self::U32(value) => value.into(),
            Self::U64(value) => value.into(),
            _ => return None,
        };
        wide.try_into().ok()
    }

    /// A number as its digits and a power of ten. A float gives the shortest decimal that
    /// names it, so 0.1 is exactly a tenth.
    pub fn decimal(&self) -> Option<(i128, i32)> {
        let text = match self {
            Self::F32(value) => format!("{value:e}"),
            Self::F64(value) => format!("{value:e}"),
            _ => return Some((self.integer()?, 0)),
        };
        let (digits, exponent) = text.split_once('e')?;
        let places = digits.split_once('.').map_or(0, |(_, fraction)| fraction.len() as i32);
        Some((digits.replace('.', "").parse().ok()?, exponent.parse::<i32>().ok()? - places))
    }

    /// Those of an array or a structure.
    pub fn items(&self) -> Option<&[Self]> {
        match self {
            Self::Array(items) | Self::Structure(items) => Some(items),
            _ => None,
        }
    }

    /// The first `N` of a structure, to which a later version of its class may have added.
    pub fn fields<const N: usize>(&self) -> Option<&[Self; N]> {
        self.items()?.first_chunk()
    }

    /// Those of any kind of string.
    pub fn bytes(&self) -> Option<&[u8]> {
        match self {
            Self::Octets(bytes) | Self::Text(bytes) | Self::Utf8(bytes) => Some(bytes),
            _ => None,
        }
    }

    /// In its own type, or within an octet-string.
    pub fn date_time(&self) -> Option<DateTime> {
        match self {
            Self::DateTime(time) => Some(*time),
            _ => self.bytes()?.try_into().ok().map(DateTime),
        }
    }

    /// A name or a version: a string without its padding, or a number. Other bytes are in hex.
    pub fn label(&self) -> Option<String> {
        let Some(mut bytes) = self.bytes() else {
            return self.integer::<i128>().map(|it| it.to_string());
        };
        let all = bytes;
        while let [rest @ .., 0 | b' '] | [b' ', rest @ ..] = bytes {
            bytes = rest;
        }
        Some(match bytes.iter().all(|byte| (b' '..=b'~').contains(byte)) {
            true => String::from_utf8_lossy(bytes).into_owned(),
            false => hex(all),
        })
    }
}

pub(crate) fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02X}")).collect()
}

/// For people: long values are cut short, and no byte of the meter's reaches a terminal as it is.
impl fmt::Display for Data {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const ITEMS: usize = 6;
        const BYTES: usize = 48;
        if let Some(time) = self.date_time().filter(|time| time.is_moment()) {
            return time.fmt(f);
        }
        match self {
            Self::Array(items) | Self::Structure(items) => {
                let marks = if matches!(self, Self::Array(_)) { ["[", "]"] } else { ["{", "}"] };
                let mut shown = Vec::from_iter(items.iter().take(ITEMS).map(Self::to_string));
                shown
                    .extend((items.len() > ITEMS).then(|| format!("{} more", items.len() - ITEMS)));
                f.write_str(&marks.join(&shown.join(", ")))
            }
            Self::Octets(bytes) | Self::Text(bytes) | Self::Utf8(bytes) if bytes.len() > BYTES => {
                write!(f, "{} bytes", bytes.len())
            }
            Self::Bits { count, .. } => write!(f, "{count} bits"),
            Self::Null | Self::DontCare => f.write_str("null"),
            Self::Bool(value) => value.fmt(f),
            Self::F32(value) => value.fmt(f),
            Self::F64(value) => value.fmt(f),
            Self::Delta(value) => write!(f, "{value:+}"),
            Self::Bcd(value) => write!(f, "{value:02X}"),
            Self::DateTime(time) => f.write_str(&hex(&time.0)),
            Self::Date(bytes) => f.write_str(&hex(bytes)),
            Self::Time(bytes) => f.write_str(&hex(bytes)),
            _ => f.write_str(&self.label().unwrap_or_default()),
        }
    }
}

/// What each element of a compact array is.
enum Shape {
    Simple(u8),
    Array(u16, Box<Shape>),
    Structure(Vec<Shape>),
}

/// Keeps all the values of one message within the limits.
pub(crate) struct Decoder {
    depth: u8,
    values: u32,
}

impl Decoder {
    pub(crate) const fn new() -> Self {
        Self { depth: 0, values: 0 }
    }

    pub(crate) fn value(&mut self, reader: &mut Reader<'_>) -> Result<Data> {
        self.counted(|decoder| match reader.byte()? {
            1 => reader.list(|it| decoder.value(it)).map(Data::Array),
            2 => reader.list(|it| decoder.value(it)).map(Data::Structure),
            19 => decoder.compact_array(reader),
            tag => simple(tag, reader),
        })
    }

    fn counted<T>(&mut self, read: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        if self.depth >= MAX_DEPTH {
            return Err(Error::TooLarge("values are nested too deeply"));
        }
        if self.values >= MAX_VALUES {
            return Err(Error::TooLarge("there are too many values"));
        }
        (self.depth, self.values) = (self.depth + 1, self.values + 1);
        let value = read(self);
        self.depth -= 1;
        value
    }

    fn compact_array(&mut self, reader: &mut Reader<'_>) -> Result<Data> {
        let shape = self.shape(reader)?;
        let (mut contents, mut items) = (Reader(reader.octets()?), Vec::new());
        while !contents.0.is_empty() {
            items.push(self.shaped(&shape, &mut contents)?);
        }
        Ok(Data::Array(items))
    }

    fn shape(&mut self, reader: &mut Reader<'_>) -> Result<Shape> {
        self.counted(|decoder| match reader.byte()? {
            1 => Ok(Shape::Array(reader.u16()?, Box::new(decoder.shape(reader)?))),
            2 => reader.list(|it| decoder.shape(it)).map(Shape::Structure),
            tag => Ok(Shape::Simple(tag)),
        })
    }

    fn shaped(&mut self, shape: &Shape, reader: &mut Reader<'_>) -> Result<Data> {
        self.counted(|decoder| match shape {
            Shape::Simple(tag) => simple(*tag, reader),
            Shape::Array(count, of) => (0..*count)
                .map(|_| decoder.shaped(of, reader))
                .collect::<Result<_>>()
                .map(Data::Array),
            Shape::Structure(parts) => {
                let parts = parts.iter().map(|part| decoder.shaped(part, reader));
                parts.collect::<Result<_>>().map(Data::Structure)
            }
        })
    }
}

fn simple(tag: u8, reader: &mut Reader<'_>) -> Result<Data> {
    Ok(match tag {
        0 => Data::Null,
        3 => Data::Bool(reader.flag()?),
        4 => {
            let count = reader.length()?;
            Data::Bits { count: count as u32, bytes: reader.take(count.div_ceil(8))?.into() }
        }
        5 => Data::I32(reader.u32()? as i32),
        6 => Data::U32(reader.u32()?),
        9 => Data::Octets(reader.octets()?.into()),
        10 => Data::Text(reader.octets()?.into()),
        12 => Data::Utf8(reader.octets()?.into()),
        13 => Data::Bcd(reader.byte()?),
        15 => Data::I8(reader.byte()? as i8),
        16 => Data::I16(reader.u16()? as i16),
        17 => Data::U8(reader.byte()?),
        18 => Data::U16(reader.u16()?),
        20 => Data::I64(i64::from_be_bytes(reader.array()?)),
        21 => Data::U64(u64::from_be_bytes(reader.array()?)),
        22 => Data::Enum(reader.byte()?),
        23 => Data::F32(f32::from_be_bytes(reader.array()?)),
        24 => Data::F64(f64::from_be_bytes(reader.array()?)),
        25 => Data::DateTime(DateTime(reader.array()?)),
        26 => Data::Date(reader.array()?),
        27 => Data::Time(reader.array()?),
        28 => Data::Delta((reader.byte()? as i8).into()),
        29 => Data::Delta((reader.u16()? as i16).into()),
        30 => Data::Delta((reader.u32()? as i32).into()),
        31 => Data::Delta(reader.byte()?.into()),
        32 => Data::Delta(reader.u16()?.into()),
        33 => Data::Delta(reader.u32()?.into()),
        255 => Data::DontCare,
        _ => return Err(Error::Malformed("a value is of no known type")),
    })
}
