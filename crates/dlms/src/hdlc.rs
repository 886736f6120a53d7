//! HDLC (IEC 62056-46): its frames, and the numbering that both ends keep. The window is one frame.

use crc::{CRC_16_IBM_SDLC, Crc};

use crate::{
    error::{Error, Result},
    general_block::append,
    reader::Reader,
};

const FLAG: u8 = 0x7e;
const CHECK: Crc<u16> = Crc::<u16>::new(&CRC_16_IBM_SDLC);
const POLL: u8 = 0x10;
pub(crate) const CONNECT: u8 = 0x93;
pub(crate) const DISCONNECT: u8 = 0x53;
pub(crate) const ACCEPTED: u8 = 0x73;
pub(crate) const NOT_CONNECTED: u8 = 0x1f;
const UNNUMBERED: u8 = 0x13;
pub(crate) const TO_METER: [u8; 3] = [0xe6, 0xe6, 0];
pub(crate) const FROM_METER: [u8; 3] = [0xe6, 0xe7, 0];
/// What each side takes in a frame unless it says otherwise, and the most that the length field allows.
const USUAL_INFORMATION: usize = 128;
const MAX_INFORMATION: usize = 2030;

/// An HDLC address: a client, or a meter's logical device and perhaps its place on a bus.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Station {
    pub logical: u16,
    pub physical: Option<u16>,
    /// In four bytes, though two would hold it.
    pub wide: bool,
}

impl Station {
    pub const fn logical(logical: u16) -> Self {
        Self { logical, physical: None, wide: false }
    }

    /// Whether a frame to it is for this device of this meter. One that names no meter, or all, is.
    pub(crate) fn reaches(self, logical: u16, physical: u16) -> bool {
        let all = if self.wide { 0x3fff } else { 0x7f };
        self.logical == logical && self.physical.is_none_or(|it| [0, physical, all].contains(&it))
    }

    fn write(self, out: &mut Vec<u8>) {
        let parts = [Some(self.logical), self.physical];
        let wide = self.wide || parts.into_iter().flatten().any(|part| part > 0x7f);
        for part in parts.into_iter().filter_map(|part| part.or(wide.then_some(0))) {
            out.extend(wide.then_some((part >> 7 << 1) as u8));
            out.push((part << 1) as u8);
        }
        out.last_mut().into_iter().for_each(|last| *last |= 1);
    }

    fn read(reader: &mut Reader<'_>) -> Result<Self> {
        let length = reader.0.iter().position(|byte| byte & 1 == 1).map_or(0, |last| last + 1);
        let seven = |byte: &u8| u16::from(byte >> 1);
        let (logical, physical) = match reader.take(length)? {
            [only] => (seven(only), None),
            [upper, lower] => (seven(upper), Some(seven(lower))),
            [a, b, c, d] => (seven(a) << 7 | seven(b), Some(seven(c) << 7 | seven(d))),
            _ => return Err(Error::Malformed("an HDLC address is not 1, 2 or 4 bytes long")),
        };
        Ok(Self { logical, physical, wide: length == 4 })
    }
}

#[derive(Debug)]
pub(crate) struct Frame {
    pub(crate) destination: Station,
    pub(crate) source: Station,
    pub(crate) control: u8,
    /// More of its message follows.
    pub(crate) segmented: bool,
    pub(crate) information: Vec<u8>,
}

impl Frame {
    pub(crate) fn write(&self, out: &mut Vec<u8>) {
        let mut addresses = Vec::new();
        self.destination.write(&mut addresses);
        self.source.write(&mut addresses);
        let tail = if self.information.is_empty() { 0 } else { self.information.len() + 2 };
        let format = 0xa000 | u16::from(self.segmented) << 11 | (addresses.len() + 5 + tail) as u16;
        let mut body = [&format.to_be_bytes()[..], &addresses, &[self.control]].concat();
        body.extend(CHECK.checksum(&body).to_le_bytes());
        if tail > 0 {
            body.extend_from_slice(&self.information);
            body.extend(CHECK.checksum(&body).to_le_bytes());
        }
        out.extend([&[FLAG][..], &body, &[FLAG]].concat());
    }

    /// Takes a frame from the front of `buffer`, once all of it is there. Its length field ends
    /// it, since nothing is escaped. Its closing flag stays, as it may open the next.
    pub(crate) fn take(buffer: &mut Vec<u8>) -> Result<Option<Self>> {
        let flags = buffer.iter().take_while(|byte| **byte == FLAG).count();
        buffer.drain(..flags.saturating_sub(1));
        let length = match buffer[..] {
            [] | [FLAG] | [FLAG, 0xa0..=0xaf] => return Ok(None),
            [FLAG, high @ 0xa0..=0xaf, low, ..] => usize::from(u16::from_be_bytes([high & 7, low])),
            _ => return Err(Error::Malformed("it is no HDLC frame")),
        };
        let Some((last, body)) = buffer.get(1..length + 2).and_then(<[u8]>::split_last) else {
            return Ok(None);
        };
        if *last != FLAG {
            return Err(Error::Malformed("an HDLC frame does not end where it says"));
        }
        let frame = Self::read(body)?;
        buffer.drain(..=length);
        Ok(Some(frame))
    }

    fn read(body: &[u8]) -> Result<Self> {
        let mut reader = Reader(body);
        let segmented = reader.u16()? & 0x0800 != 0;
        let (destination, source) = (Station::read(&mut reader)?, Station::read(&mut reader)?);
        let (control, _check) = (reader.byte()?, reader.u16()?);
        let holds = |bytes: &[u8]| {
            bytes
                .split_last_chunk()
                .is_some_and(|(rest, sum)| CHECK.checksum(rest).to_le_bytes() == *sum)
        };
        if !holds(body) || !body.get(..body.len() - reader.0.len()).is_some_and(holds) {
            return Err(Error::Malformed("an HDLC frame fails its check"));
        }
        let information =
            reader.0.split_last_chunk::<2>().map(|it| it.0.to_vec()).unwrap_or_default();
        Ok(Self { destination, source, control, segmented, information })
    }

    pub(crate) const fn is_information(&self) -> bool {
        self.control & 1 == 0
    }

    pub(crate) const fn is_unnumbered_information(&self) -> bool {
        self.control | POLL == UNNUMBERED
    }

    pub(crate) const fn is_ready(&self) -> bool {
        self.control & 0x0f == 1
    }

    pub(crate) const fn is(&self, control: u8) -> bool {
        self.control | POLL == control
    }

    pub(crate) const fn kind(&self) -> &'static str {
        match self.control | POLL {
            _ if self.is_information() => "I",
            _ if self.is_ready() => "RR",
            CONNECT => "SNRM",
            DISCONNECT => "DISC",
            ACCEPTED => "UA",
            NOT_CONNECTED => "DM",
            UNNUMBERED => "UI",
            _ => "a rejection",
        }
    }
}

/// One end of a connection.
#[derive(Debug)]
pub(crate) struct End {
    pub(crate) own: Station,
    pub(crate) peer: Station,
    /// The most that the peer takes in a frame.
    room: usize,
    sent: u8,
    received: u8,
    /// What is left to send of a message, and what has come of one.
    outgoing: Vec<u8>,
    incoming: Vec<u8>,
}

impl End {
    pub(crate) fn new(own: Station, peer: Station) -> Self {
        let (outgoing, incoming) = (Vec::new(), Vec::new());
        Self { own, peer, room: USUAL_INFORMATION, sent: 0, received: 0, outgoing, incoming }
    }

    pub(crate) fn frame(&self, control: u8, information: Vec<u8>) -> Frame {
        Frame { destination: self.peer, source: self.own, control, segmented: false, information }
    }

    pub(crate) fn unnumbered(&self, message: &[u8]) -> Frame {
        self.frame(UNNUMBERED, [&FROM_METER, message].concat())
    }

    /// The parameters of a connection or of its acceptance. A client proposes the most.
    pub(crate) fn parameters(&self, accepting: bool) -> Vec<u8> {
        let [high, low] =
            (if accepting { self.room } else { MAX_INFORMATION } as u16).to_be_bytes();
        vec![0x81, 0x80, 20, 5, 2, high, low, 6, 2, high, low, 7, 4, 0, 0, 0, 1, 8, 4, 0, 0, 0, 1]
    }

    /// Takes the peer's parameters, if it gave any.
    pub(crate) fn agree(&mut self, parameters: &[u8]) -> Result<()> {
        let mut reader = Reader(parameters.get(3..).unwrap_or_default());
        while !reader.0.is_empty() {
            if let (6, value) = (reader.byte()?, reader.octets()?) {
                let room = value.iter().fold(0_u32, |it, byte| it << 8 | u32::from(*byte));
                self.room = (room as usize).clamp(16, MAX_INFORMATION);
            }
        }
        Ok(())
    }

    pub(crate) fn queue(&mut self, head: [u8; 3], message: &[u8]) {
        self.outgoing = [&head, message].concat();
    }

    /// The next segment of what is queued, or else word that this end is ready for one.
    pub(crate) fn next_frame(&mut self) -> Frame {
        let control = self.received << 5 | POLL;
        if self.outgoing.is_empty() {
            return self.frame(control | 1, Vec::new());
        }
        let information = self.outgoing.drain(..self.room.min(self.outgoing.len())).collect();
        let frame = self.frame(control | self.sent << 1, information);
        self.sent = (self.sent + 1) % 8;
        Frame { segmented: !self.outgoing.is_empty(), ..frame }
    }

    /// Takes an information frame or an acknowledgement, and gives a message once it is whole.
    pub(crate) fn take(&mut self, frame: &Frame) -> Result<Option<Vec<u8>>> {
        let in_turn = !frame.is_information() || frame.control >> 1 & 7 == self.received;
        if !in_turn || frame.control >> 5 != self.sent {
            self.incoming.clear();
            return Err(Error::Gap);
        }
        if !frame.is_information() {
            return Ok(None);
        }
        self.received = (self.received + 1) % 8;
        join(&mut self.incoming, frame)
    }

    /// Whether the peer waits for a frame after this one.
    pub(crate) const fn is_polled(frame: &Frame) -> bool {
        frame.control & POLL != 0
    }
}

/// Adds a segment to `so_far`, and gives the message without its LLC header once it is whole.
pub(crate) fn join(so_far: &mut Vec<u8>, frame: &Frame) -> Result<Option<Vec<u8>>> {
    append(so_far, &frame.information)?;
    if frame.segmented {
        return Ok(None);
    }
    match &std::mem::take(so_far)[..] {
        [0xe6, 0xe6 | 0xe7, 0, message @ ..] => Ok(Some(message.to_vec())),
        _ => Err(Error::Gap),
    }
}
