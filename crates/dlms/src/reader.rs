//! Taking bytes from a message, and the lengths that A-XDR and BER share.

use crate::error::{Error, Result};

const CUT_SHORT: Error = Error::Malformed("it is cut short");

#[derive(Clone, Copy)]
pub(crate) struct Reader<'a>(pub(crate) &'a [u8]);

impl<'a> Reader<'a> {
    pub(crate) fn take(&mut self, count: usize) -> Result<&'a [u8]> {
        self.0.split_off(..count).ok_or(CUT_SHORT)
    }

    pub(crate) fn array<const N: usize>(&mut self) -> Result<[u8; N]> {
        let (first, rest) = self.0.split_first_chunk().ok_or(CUT_SHORT)?;
        self.0 = rest;
        Ok(*first)
    }

    pub(crate) fn byte(&mut self) -> Result<u8> {
        self.array().map(u8::from_be_bytes)
    }

    pub(crate) fn flag(&mut self) -> Result<bool> {
        Ok(self.byte()? != 0)
    }

    pub(crate) fn u16(&mut self) -> Result<u16> {
        self.array().map(u16::from_be_bytes)
    }

    pub(crate) fn u32(&mut self) -> Result<u32> {
        self.array().map(u32::from_be_bytes)
    }

    pub(crate) fn length(&mut self) -> Result<usize> {
        match self.byte()? {
            short @ ..=0x7f => Ok(short.into()),
            long @ 0x81..=0x84 => {
                let bytes = self.take((long & 0x7f).into())?;
                Ok(bytes.iter().fold(0, |length, byte| length << 8 | usize::from(*byte)))
            }
            _ => Err(Error::Malformed("a length has no valid form")),
        }
    }

    /// A length, and that many bytes.
    pub(crate) fn octets(&mut self) -> Result<&'a [u8]> {
        self.length().and_then(|length| self.take(length))
    }

    /// A count, and that many items. Each takes a byte or more, so a false count costs nothing.
    pub(crate) fn list<T>(
        &mut self,
        mut item: impl FnMut(&mut Self) -> Result<T>,
    ) -> Result<Vec<T>> {
        let count = Some(self.length()?).filter(|count| *count <= self.0.len()).ok_or(CUT_SHORT)?;
        let mut items = Vec::with_capacity(count.min(1024));
        for _ in 0..count {
            items.push(item(self)?);
        }
        Ok(items)
    }

    /// The whole of `bytes`, with nothing left over.
    pub(crate) fn whole<T>(
        bytes: &'a [u8],
        read: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        let mut reader = Self(bytes);
        let value = read(&mut reader)?;
        reader.0.is_empty().then_some(value).ok_or(Error::Malformed("bytes are left over"))
    }
}

pub(crate) fn put_length(out: &mut Vec<u8>, length: usize) {
    if length < 0x80 {
        return out.push(length as u8);
    }
    let bytes = (length as u32).to_be_bytes().into_iter().skip_while(|byte| *byte == 0);
    out.push(0x80 | bytes.clone().count() as u8);
    out.extend(bytes);
}

pub(crate) fn put_octets(out: &mut Vec<u8>, bytes: &[u8]) {
    put_length(out, bytes.len());
    out.extend_from_slice(bytes);
}

/// A tag, a length and the bytes.
pub(crate) fn tagged(tag: u8, bytes: &[u8]) -> Vec<u8> {
    let mut out = vec![tag];
    put_octets(&mut out, bytes);
    out
}
