//! The names of objects, and of their attributes and methods.

use std::{fmt, str::FromStr};

use crate::{Data, error::Result, reader::Reader};

/// An object's logical name.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Obis(pub [u8; 6]);

impl Obis {
    /// With the usual 255 at its end.
    pub const fn new(a: u8, b: u8, c: u8, d: u8, e: u8) -> Self {
        Self([a, b, c, d, e, 255])
    }

    /// One of its attributes or methods, if it is of this class.
    pub const fn member(self, class: u16, index: i8) -> Member {
        Member { class, object: self, index }
    }

    pub fn from_data(data: &Data) -> Option<Self> {
        data.bytes()?.try_into().ok().map(Self)
    }
}

impl From<Obis> for Data {
    fn from(Obis(bytes): Obis) -> Self {
        Self::Octets(bytes.into())
    }
}

/// `1.0.1.8.0.255`, `1.0.1.8.0` or `1-0:1.8.0*255`.
impl FromStr for Obis {
    type Err = String;

    fn from_str(text: &str) -> std::result::Result<Self, String> {
        let groups = text.trim().split(['.', '-', ':', '*']).map(|group| group.parse().ok());
        match groups.take(7).collect::<Option<Vec<u8>>>().as_deref() {
            Some(&[a, b, c, d, e]) => Ok(Self::new(a, b, c, d, e)),
            Some(&[a, b, c, d, e, f]) => Ok(Self([a, b, c, d, e, f])),
            _ => {
                Err("An OBIS code is five or six numbers up to 255, such as 1.0.1.8.0.255.".into())
            }
        }
    }
}

impl fmt::Display for Obis {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [a, b, c, d, e, last] = self.0;
        f.pad(&format!("{a}.{b}.{c}.{d}.{e}.{last}"))
    }
}

/// An attribute or a method.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Member {
    pub class: u16,
    pub object: Obis,
    pub index: i8,
}

impl Member {
    pub(crate) fn read(reader: &mut Reader<'_>) -> Result<Self> {
        Ok(Self {
            class: reader.u16()?,
            object: Obis(reader.array()?),
            index: reader.byte()? as i8,
        })
    }

    pub(crate) fn write(self, out: &mut Vec<u8>) {
        out.extend(self.class.to_be_bytes());
        out.extend(self.object.0);
        out.push(self.index as u8);
    }
}

impl fmt::Display for Member {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} (class {}) #{}", self.object, self.class, self.index)
    }
}
