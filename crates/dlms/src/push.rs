//! What a meter sends by itself.

use crate::{
    Data, DateTime, Member,
    data::Decoder,
    error::{Error, Result},
    reader::{Reader, put_octets},
};

const DATA: u8 = 0x0f;
const EVENT: u8 = 0xc2;
const CIPHERED_EVENT: u8 = 0xca;

pub(crate) fn is_push(message: &[u8]) -> bool {
    matches!(message.first(), Some(&(DATA | EVENT | CIPHERED_EVENT)))
}

/// A data notification or an event notification, out of any envelope.
#[derive(Clone, Debug, PartialEq)]
pub struct Push {
    pub time: Option<DateTime>,
    /// What the value is of. A data notification does not say.
    pub of: Option<Member>,
    pub value: Data,
}

impl Push {
    pub fn decode(message: &[u8]) -> Result<Self> {
        Reader::whole(message, |reader| {
            let tag = reader.byte()?;
            let has_time = match tag {
                DATA => reader.u32().map(|_id| true)?,
                EVENT => reader.flag()?,
                _ => return Err(Error::Malformed("it is no notification")),
            };
            let mut time = None;
            if has_time {
                // Some meters give the octet-string its tag.
                reader.0 = reader.0.strip_prefix(&[9]).unwrap_or(reader.0);
                time = reader.octets()?.try_into().ok().map(DateTime);
            }
            let of = (tag == EVENT).then(|| Member::read(reader)).transpose()?;
            Ok(Self { time, of, value: Decoder::new().value(reader)? })
        })
    }

    /// As a data notification with this id.
    pub fn encode(&self, id: u32) -> Vec<u8> {
        let mut out = [&[DATA][..], &id.to_be_bytes()].concat();
        put_octets(&mut out, self.time.as_ref().map_or(&[], |time| &time.0));
        self.value.write(&mut out);
        out
    }
}
