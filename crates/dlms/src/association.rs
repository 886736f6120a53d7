//! Opening and releasing an association: ACSE in BER, around the xDLMS initiate messages.

use crate::{
    Refusal, Title,
    error::{Error, Result},
    reader::{Reader, tagged},
};

pub(crate) const REQUEST: u8 = 0x60;
pub(crate) const RESPONSE: u8 = 0x61;
pub(crate) const RELEASE: u8 = 0x62;
pub(crate) const RELEASED: u8 = 0x63;

/// The start of the names of application contexts (then 1) and of mechanisms (then 2).
const DLMS_UA: [u8; 5] = [0x60, 0x85, 0x74, 0x05, 0x08];
const VERSION_AND_CONFORMANCE: [u8; 5] = [6, 0x5f, 0x1f, 4, 0];

/// How a client proves itself. The number is the mechanism's.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Authentication {
    None = 0,
    /// Low-level security: a password.
    Password = 1,
    /// High-level security: each answers the other's challenge.
    Gmac = 5,
}

/// What one side can do, and the longest message that it takes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Offer {
    pub conformance: u32,
    pub max_pdu: u16,
}

impl Offer {
    pub(crate) const GENERAL_CIPHERING: u32 = 0x40_0000;
    pub(crate) const GENERAL_BLOCKS: u32 = 0x20_0000;
    pub(crate) const LISTS: u32 = 0x00_0200;
    /// Get, set and action with their blocks, lists and selection, and both notifications.
    pub const USUAL: u32 = 0x00_1e9f;

    pub const fn has(self, bits: u32) -> bool {
        self.conformance & bits == bits
    }

    fn write(self, head: &[u8], tail: &[u8]) -> Vec<u8> {
        let [_, conformance @ ..] = self.conformance.to_be_bytes();
        [head, &VERSION_AND_CONFORMANCE, &conformance, &self.max_pdu.to_be_bytes(), tail].concat()
    }

    pub(crate) fn to_request(self) -> Vec<u8> {
        self.write(&[0x01, 0, 0, 0], &[])
    }

    pub(crate) fn to_response(self) -> Vec<u8> {
        self.write(&[0x08, 0], &[0, 7])
    }

    /// From an initiate request or response.
    pub(crate) fn read(bytes: &[u8]) -> Result<Self> {
        let mut reader = Reader(bytes);
        let options = match reader.byte()? {
            0x01 if reader.flag()? => reader.octets().map(|_dedicated_key| 2)?,
            0x01 => 2,
            0x08 => 1,
            _ => return Err(Error::Refused(Refusal::NO_REASON)),
        };
        for _ in 0..options {
            if reader.flag()? {
                reader.byte()?;
            }
        }
        let [_version, _tag] = reader.array()?;
        // Some meters write the conformance block's tag in one byte.
        reader.0 = reader.0.strip_prefix(&[0x1f]).unwrap_or(reader.0);
        let [_, _, a, b, c] = reader.array()?;
        Ok(Self { conformance: u32::from_be_bytes([0, a, b, c]), max_pdu: reader.u16()? })
    }
}

/// A request for an association, or its response.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Greeting<'a> {
    /// 1 for logical names, and 3 for the same with ciphering.
    pub(crate) context: u8,
    /// Only in a response: whether it is accepted, and the diagnostic.
    pub(crate) verdict: Option<(bool, u8)>,
    pub(crate) title: Option<Title>,
    pub(crate) mechanism: u8,
    /// A password or a challenge.
    pub(crate) value: &'a [u8],
    /// The initiate message, perhaps ciphered. A refusal may have none.
    pub(crate) initiate: &'a [u8],
}

impl<'a> Greeting<'a> {
    pub(crate) const fn context(is_ciphered: bool) -> u8 {
        if is_ciphered { 3 } else { 1 }
    }

    pub(crate) fn write(&self) -> Vec<u8> {
        let name = |kind, number| [&DLMS_UA[..], &[kind, number]].concat();
        let mut fields = vec![tagged(0xa1, &tagged(6, &name(1, self.context)))];
        let [whole, title, needs, mechanism, value] = match self.verdict {
            None => [REQUEST, 0xa6, 0x8a, 0x8b, 0xac],
            Some((accepted, diagnostic)) => {
                fields.push(tagged(0xa2, &[2, 1, (!accepted).into()]));
                fields.push(tagged(0xa3, &[0xa1, 3, 2, 1, diagnostic]));
                [RESPONSE, 0xa4, 0x88, 0x89, 0xaa]
            }
        };
        fields.extend(self.title.map(|it| tagged(title, &tagged(4, &it.0))));
        if self.mechanism != 0 {
            fields.push(tagged(needs, &[7, 0x80]));
            fields.push(tagged(mechanism, &name(2, self.mechanism)));
            fields.push(tagged(value, &tagged(0x80, self.value)));
        }
        if !self.initiate.is_empty() {
            fields.push(tagged(0xbe, &tagged(4, self.initiate)));
        }
        tagged(whole, &fields.concat())
    }

    pub(crate) fn read(message: &'a [u8]) -> Result<Self> {
        let mut outer = Reader(message);
        let (whole, mut fields) = (outer.byte()?, Reader(outer.octets()?));
        let (mut greeting, mut accepted, mut diagnostic) = (Self::default(), None, 0);
        while !fields.0.is_empty() {
            let (tag, field) = (fields.byte()?, fields.octets()?);
            let last = field.last().copied().unwrap_or_default();
            let inner = || Reader(field.get(1..).unwrap_or_default()).octets();
            match (whole, tag) {
                (_, 0xa1) => greeting.context = last,
                (RESPONSE, 0xa2) => accepted = Some(last == 0),
                // The provider's diagnostics have numbers of their own.
                (RESPONSE, 0xa3) => {
                    diagnostic = if field.first() == Some(&0xa1) { last } else { 1 }
                }
                (REQUEST, 0xa6) | (RESPONSE, 0xa4) => {
                    greeting.title = inner()?.try_into().ok().map(Title)
                }
                (REQUEST, 0x8b) | (RESPONSE, 0x89) => greeting.mechanism = last,
                (REQUEST, 0xac) | (RESPONSE, 0xaa) => greeting.value = inner()?,
                (_, 0xbe) => greeting.initiate = inner()?,
                _ => {}
            }
        }
        greeting.verdict = accepted.map(|accepted| (accepted, diagnostic));
        match (whole, accepted) {
            (REQUEST, _) | (RESPONSE, Some(_)) => Ok(greeting),
            _ => Err(Error::Malformed("it is not about an association")),
        }
    }
}

/// A release or its response, with an initiate message if the association is ciphered.
pub(crate) fn release(tag: u8, initiate: &[u8]) -> Vec<u8> {
    let more = if initiate.is_empty() { Vec::new() } else { tagged(0xbe, &tagged(4, initiate)) };
    tagged(tag, &[&[0x80, 1, 0][..], &more].concat())
}
