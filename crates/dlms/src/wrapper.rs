//! The TCP wrapper (IEC 62056-47): a version, two ports and a length.

use crate::error::{Error, Result};

const VERSION: [u8; 2] = [0, 1];

pub(crate) struct Frame {
    pub(crate) source: u16,
    pub(crate) destination: u16,
    pub(crate) message: Vec<u8>,
}

pub(crate) fn write(source: u16, destination: u16, message: &[u8], out: &mut Vec<u8>) {
    out.extend(VERSION);
    out.extend([source, destination, message.len() as u16].into_iter().flat_map(u16::to_be_bytes));
    out.extend_from_slice(message);
}

/// Takes a frame from the front of `buffer`, once all of it is there.
pub(crate) fn take(buffer: &mut Vec<u8>) -> Result<Option<Frame>> {
    if buffer.iter().zip(VERSION).any(|(given, wanted)| *given != wanted) {
        return Err(Error::Malformed("it has no wrapper header"));
    }
    let Some((&[_, _, a, b, c, d, e, f], rest)) = buffer.split_first_chunk() else {
        return Ok(None);
    };
    let [source, destination, length] = [[a, b], [c, d], [e, f]].map(u16::from_be_bytes);
    let Some(message) = rest.get(..length.into()).map(<[u8]>::to_vec) else { return Ok(None) };
    buffer.drain(..8 + message.len());
    Ok(Some(Frame { source, destination, message }))
}
