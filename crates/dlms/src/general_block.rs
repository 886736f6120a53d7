//! General block transfer, which carries any message in pieces.

use crate::{
    MAX_MESSAGE_BYTES,
    error::{Error, Result},
    reader::{Reader, put_octets},
};

pub(crate) const TAG: u8 = 0xe0;
const LAST: u8 = 0x80;
const STREAMING: u8 = 0x40;

pub(crate) fn write(last: bool, number: u16, received: u16, piece: &[u8]) -> Vec<u8> {
    let window_of_one = 1;
    let mut out = vec![TAG, if last { LAST } else { 0 } | window_of_one];
    out.extend([number, received].map(u16::to_be_bytes).concat());
    put_octets(&mut out, piece);
    out
}

pub(crate) enum Joined {
    Whole(Vec<u8>),
    /// With the acknowledgement that the sender waits for, if it does.
    Partial(Option<Vec<u8>>),
}

#[derive(Default)]
pub(crate) struct Joiner {
    message: Vec<u8>,
    received: u16,
    acknowledgements: u16,
}

impl Joiner {
    /// A message that is in no block is whole as it is.
    pub(crate) fn take(&mut self, message: Vec<u8>) -> Result<Joined> {
        let Some(mut reader) = message.strip_prefix(&[TAG]).map(Reader) else {
            return Ok(Joined::Whole(message));
        };
        let mut so_far = std::mem::take(self);
        let (control, number, _, piece) =
            (reader.byte()?, reader.u16()?, reader.u16()?, reader.octets()?);
        if number == 1 {
            so_far = Self::default();
        }
        if Some(number) != so_far.received.checked_add(1) {
            return Err(Error::Gap);
        }
        append(&mut so_far.message, piece)?;
        if control & LAST != 0 {
            return Ok(Joined::Whole(so_far.message));
        }
        let waits = control & STREAMING == 0;
        let acknowledgements = so_far.acknowledgements + u16::from(waits);
        *self = Self { received: number, acknowledgements, ..so_far };
        Ok(Joined::Partial(waits.then(|| write(true, acknowledgements, number, &[]))))
    }
}

/// Adds a piece to a message that comes in any kind of blocks.
pub(crate) fn append(message: &mut Vec<u8>, piece: &[u8]) -> Result<()> {
    if message.len() + piece.len() > MAX_MESSAGE_BYTES {
        return Err(Error::TooLarge("a message is too long"));
    }
    message.extend_from_slice(piece);
    Ok(())
}
