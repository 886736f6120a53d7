//! Files are made of frames: a length, a checksum and a body.

use std::sync::Arc;

use serde::{Deserialize, Serialize, de::DeserializeOwned};

use crate::{Result, StoreError, file_id::FileId, medium::Files};

pub(crate) const HEADER_BYTES: usize = 8;
/// Enough that a scan of small frames does not spend its time in system calls.
const READ_AHEAD_BYTES: u64 = 64 << 10;

/// Where a frame lies, its header included.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Extent {
    pub(crate) offset: u64,
    pub(crate) length: u32,
}

/// The checksum starts from the offset, so a frame is valid only in its own place,
/// and a run of zeros is not a frame.
pub(crate) fn header(offset: u64, body: &[u8]) -> [u8; HEADER_BYTES] {
    let mut checksum = crc32fast::Hasher::new_with_initial(offset as u32 | 1 << 31);
    checksum.update(body);
    (body.len() as u64 | u64::from(checksum.finalize()) << 32).to_le_bytes()
}

/// A file as far as it was committed at one moment.
pub(crate) struct Reader<'a> {
    pub(crate) files: &'a dyn Files,
    pub(crate) file: FileId,
    pub(crate) length: u64,
    /// Keeps the file from being removed.
    pub(crate) _era: Arc<()>,
}

impl Reader<'_> {
    pub(crate) fn value<T: DeserializeOwned>(&self, extent: Extent) -> Result<T> {
        let frame = self.bytes(extent.offset, extent.length.into())?;
        self.decode(extent.offset, self.checked(extent.offset, &frame)?)
    }

    pub(crate) fn body(&self, extent: Extent) -> Result<Vec<u8>> {
        let frame = self.bytes(extent.offset, extent.length.into())?;
        self.checked(extent.offset, &frame).map(<[u8]>::to_vec)
    }

    /// The frames from the one at `offset` on.
    pub(crate) fn scan(&self, offset: u64) -> Scan<'_> {
        Scan { reader: self, offset, buffer: Vec::new(), used: 0 }
    }

    /// Unchecked.
    pub(crate) fn bytes(&self, offset: u64, length: u64) -> Result<Vec<u8>> {
        if offset.saturating_add(length) > self.length {
            return Err(self.damaged(offset, "a frame runs past the end of the file"));
        }
        let mut bytes = vec![0; length as usize];
        self.files.read(self.file, offset, &mut bytes)?;
        Ok(bytes)
    }

    pub(crate) fn damaged(&self, offset: u64, cause: &'static str) -> StoreError {
        StoreError::Damaged { file: self.files.path(self.file), offset, cause }
    }

    fn checked<'b>(&self, offset: u64, frame: &'b [u8]) -> Result<&'b [u8]> {
        match frame.split_first_chunk() {
            Some((stored, body)) if *stored == header(offset, body) => Ok(body),
            _ => Err(self.damaged(offset, "a frame does not match its checksum")),
        }
    }

    fn decode<T: DeserializeOwned>(&self, offset: u64, body: &[u8]) -> Result<T> {
        postcard::from_bytes(body).map_err(|_| self.damaged(offset, "a frame cannot be read"))
    }
}

/// Reads frames in order.
pub(crate) struct Scan<'a> {
    reader: &'a Reader<'a>,
    offset: u64,
    /// From `used` on, it holds the file from `offset` on.
    buffer: Vec<u8>,
    used: usize,
}

impl Scan<'_> {
    /// Where the next frame starts.
    pub(crate) fn offset(&self) -> u64 {
        self.offset
    }

    pub(crate) fn next<T: DeserializeOwned>(&mut self) -> Result<Option<T>> {
        let (reader, offset) = (self.reader, self.offset);
        if offset >= reader.length {
            return Ok(None);
        }
        let header = self.peek(HEADER_BYTES)?;
        let body_length = u32::from_le_bytes([header[0], header[1], header[2], header[3]]);
        let length = HEADER_BYTES + body_length as usize;
        let value = reader.decode(offset, reader.checked(offset, self.peek(length)?)?)?;
        self.offset += length as u64;
        self.used += length;
        Ok(Some(value))
    }

    fn peek(&mut self, length: usize) -> Result<&[u8]> {
        if self.buffer.len() - self.used < length {
            let ahead = READ_AHEAD_BYTES.min(self.reader.length - self.offset);
            self.buffer = self.reader.bytes(self.offset, ahead.max(length as u64))?;
            self.used = 0;
        }
        Ok(&self.buffer[self.used..][..length])
    }
}
