//! A meter's end of a connection, for simulated meters.

use crate::{
    Authentication, Cipher, Data, Denial, Framing, Member, Offer, Protection, Refusal, Station,
    Target, Title,
    apdu::{self, Block, EXCEPTION, Outcome, Request, Response, Service},
    association::{self, Greeting},
    cipher,
    client::ANSWER_CHALLENGE,
    error::{Error, Result},
    general_block::{self, append},
    hdlc::{self, End, Frame},
    wrapper,
};

/// What a response adds to a block, with its envelope.
const OVERHEAD: usize = 16 + cipher::OVERHEAD;

/// How a client must prove itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Admission {
    pub authentication: Authentication,
    pub protection: Protection,
}

/// What a meter keeps from one connection to the next.
#[derive(Clone)]
pub struct Security {
    pub title: Title,
    /// A change takes effect with the next association.
    pub cipher: Cipher,
    pub password: Vec<u8>,
    /// The last invocation counter that it accepted, and the last that it used.
    pub accepted: Option<u32>,
    pub used: u32,
}

impl Security {
    /// Its title, and its next counter.
    pub fn sender(&mut self) -> (Title, u32) {
        self.used = self.used.wrapping_add(1);
        (self.title, self.used)
    }
}

/// A meter's objects.
pub trait Device {
    /// `None` for a client that it does not know.
    fn admission(&self, client: u16) -> Option<Admission>;
    fn security(&mut self) -> &mut Security;
    fn challenge(&mut self) -> [u8; 16];
    fn get(&mut self, client: u16, target: &Target) -> Outcome;
    fn set(&mut self, client: u16, attribute: Member, value: Data) -> Outcome;
    fn action(&mut self, client: u16, method: Member, argument: Data) -> Outcome;
}

/// Choices that the standard leaves to a meter, and one fault.
#[derive(Clone, Copy, Debug)]
pub struct Manner {
    /// The longest message that it takes or sends.
    pub max_pdu: u16,
    /// Its HDLC address on a bus. It ignores a frame for another.
    pub physical: u16,
    /// It answers in the general envelope, whichever it was asked in.
    pub general_envelope: bool,
    /// It sends long answers in general blocks, to a client that has them.
    pub general_blocks: bool,
    /// It leaves the last byte off its answer to a list.
    pub garbles_lists: bool,
}

impl Default for Manner {
    fn default() -> Self {
        Self {
            max_pdu: 1224,
            physical: 17,
            general_envelope: false,
            general_blocks: false,
            garbles_lists: false,
        }
    }
}

/// It has one association at a time.
pub struct Server {
    framing: Framing,
    manner: Manner,
    buffer: Vec<u8>,
    end: Option<End>,
    association: Option<Box<Association>>,
}

struct Association {
    client: u16,
    protection: Protection,
    cipher: Cipher,
    title: Option<Title>,
    agreed: Offer,
    /// The meter's challenge and the client's, until the client has answered.
    unproved: Option<([u8; 16], Vec<u8>)>,
    /// A request that is coming in blocks: whether it is a list, and its last block.
    incoming: Option<(Vec<Target>, bool, Vec<u8>, u32)>,
    /// What is left of a response that goes in blocks, and how many have gone.
    outgoing: (Vec<u8>, u32),
}

impl Server {
    /// The logical device that it answers for.
    pub const DEVICE: u16 = 1;

    pub const fn new(framing: Framing, manner: Manner) -> Self {
        Self { framing, manner, buffer: Vec::new(), end: None, association: None }
    }

    /// Takes what came, and appends what to send. After an error, send that and hang up.
    pub fn feed(
        &mut self,
        bytes: &[u8],
        device: &mut impl Device,
        out: &mut Vec<u8>,
    ) -> Result<()> {
        self.buffer.extend_from_slice(bytes);
        loop {
            if self.framing == Framing::Hdlc {
                let Some(frame) = Frame::take(&mut self.buffer)? else { return Ok(()) };
                if frame.destination.reaches(Self::DEVICE, self.manner.physical) {
                    self.take_frame(&frame, device)?.write(out);
                }
            } else {
                let Some(frame) = wrapper::take(&mut self.buffer)? else { return Ok(()) };
                if frame.destination == Self::DEVICE {
                    let answer = self.answer(frame.source, &frame.message, device)?;
                    wrapper::write(Self::DEVICE, frame.source, &answer, out);
                }
            }
        }
    }

    /// Whether a client has proved itself, and its messages are protected.
    pub fn is_ciphered(&self) -> bool {
        self.association
            .as_ref()
            .is_some_and(|it| it.unproved.is_none() && it.protection != Protection::None)
    }

    /// Frames a short message that the meter sends by itself.
    pub fn push(&self, client: u16, message: &[u8], out: &mut Vec<u8>) {
        let end = End::new(Station::logical(Self::DEVICE), Station::logical(client));
        match self.framing {
            Framing::Wrapper => wrapper::write(Self::DEVICE, client, message, out),
            Framing::Hdlc => end.unnumbered(message).write(out),
        }
    }

    fn take_frame(&mut self, frame: &Frame, device: &mut impl Device) -> Result<Frame> {
        let mut fresh = End::new(frame.destination, frame.source);
        let known = self.end.take().filter(|end| end.peer == frame.source);
        if frame.is(hdlc::CONNECT) {
            fresh.agree(&frame.information)?;
            let accepted = fresh.frame(hdlc::ACCEPTED, fresh.parameters(true));
            (self.end, self.association) = (Some(fresh), None);
            return Ok(accepted);
        }
        let Some(mut end) = known else { return Ok(fresh.frame(hdlc::NOT_CONNECTED, Vec::new())) };
        if frame.is(hdlc::DISCONNECT) {
            self.association = None;
            return Ok(end.frame(hdlc::ACCEPTED, Vec::new()));
        }
        if let Some(message) = end.take(frame)? {
            end.queue(hdlc::FROM_METER, &self.answer(frame.source.logical, &message, device)?);
        }
        Ok(self.end.insert(end).next_frame())
    }

    fn answer(&mut self, client: u16, message: &[u8], device: &mut impl Device) -> Result<Vec<u8>> {
        match (message.first(), self.association.as_mut().filter(|it| it.client == client)) {
            (Some(&association::REQUEST), _) => {
                self.associate(client, &Greeting::read(message)?, device)
            }
            (Some(&association::RELEASE), _) => {
                self.association = None;
                Ok(association::release(association::RELEASED, &[]))
            }
            (_, Some(association)) => association.answer(message, self.manner, device),
            (_, None) => Ok(vec![EXCEPTION, 1, 1]),
        }
    }

    /// A counter that is out of step is an error, since real meters hang up at that.
    fn associate(
        &mut self,
        client: u16,
        request: &Greeting<'_>,
        device: &mut impl Device,
    ) -> Result<Vec<u8>> {
        self.association = None;
        let bare = Greeting { context: request.context, ..Greeting::default() };
        let refuse =
            |why: Refusal| Ok(Greeting { verdict: Some((false, why.0)), ..bare.clone() }.write());
        let Some(Admission { authentication, protection }) = device.admission(client) else {
            return refuse(Refusal::NO_REASON);
        };
        let is_gmac = authentication == Authentication::Gmac;
        let unproved = is_gmac.then(|| (device.challenge(), request.value.to_vec()));
        let security = device.security();
        match request.mechanism {
            _ if request.context != Greeting::context(protection != Protection::None) => {
                return refuse(Refusal::WRONG_CONTEXT);
            }
            0 if authentication != Authentication::None => {
                return refuse(Refusal::MECHANISM_NEEDED);
            }
            other if other != authentication as u8 => return refuse(Refusal::UNKNOWN_MECHANISM),
            1 if request.value != security.password => {
                return refuse(Refusal::AUTHENTICATION_FAILED);
            }
            _ => {}
        }
        let mut association = Association {
            client,
            protection,
            cipher: security.cipher.clone(),
            title: request.title,
            agreed: Offer { conformance: 0, max_pdu: 0 },
            unproved,
            incoming: None,
            outgoing: (Vec::new(), 0),
        };
        let offer = match association.open(request.initiate, security) {
            Ok(plain) => Offer::read(&plain)?,
            Err(Error::Replayed) => return Err(Error::Replayed),
            Err(_) => return refuse(Refusal::AUTHENTICATION_FAILED),
        };
        let blocks = Offer::GENERAL_BLOCKS * u32::from(self.manner.general_blocks);
        let conformance = offer.conformance & (Offer::USUAL | Offer::GENERAL_CIPHERING | blocks);
        association.agreed = Offer { conformance, max_pdu: offer.max_pdu.min(self.manner.max_pdu) };
        let initiate = Offer { conformance, max_pdu: self.manner.max_pdu }.to_response();
        let response = Greeting {
            verdict: Some((true, if is_gmac { Refusal::AUTHENTICATION_NEEDED.0 } else { 0 })),
            title: (is_gmac || protection != Protection::None).then_some(security.title),
            mechanism: if is_gmac { request.mechanism } else { 0 },
            value: association.unproved.as_ref().map_or(&[], |it| &it.0),
            initiate: &association.seal(initiate, false, security),
            ..bare
        };
        let response = response.write();
        self.association = Some(Box::new(association));
        Ok(response)
    }
}

impl Association {
    fn open(&self, message: &[u8], security: &mut Security) -> Result<Vec<u8>> {
        if self.protection == Protection::None {
            return Ok(message.to_vec());
        }
        let (counter, plain) =
            self.cipher.open(self.protection, self.title.ok_or(Error::Unverified)?, message)?;
        if Some(counter) <= security.accepted {
            return Err(Error::Replayed);
        }
        security.accepted = Some(counter);
        Ok(plain)
    }

    fn seal(&self, plain: Vec<u8>, general: bool, security: &mut Security) -> Vec<u8> {
        match self.protection {
            Protection::None => plain,
            how => self.cipher.seal(how, security.sender(), general, &plain),
        }
    }

    fn room(&self) -> usize {
        usize::from(self.agreed.max_pdu).saturating_sub(OVERHEAD).max(16)
    }

    /// The next block of the response: whether it is the last, its number and its bytes.
    fn next_block(&mut self) -> (bool, u32, Vec<u8>) {
        let room = self.room();
        let (rest, sent) = &mut self.outgoing;
        let piece = rest.drain(..room.min(rest.len())).collect();
        *sent += 1;
        (rest.is_empty(), *sent, piece)
    }

    fn next_general_block(&mut self) -> Vec<u8> {
        let (last, number, piece) = self.next_block();
        general_block::write(last, number as u16, number as u16 - 1, &piece)
    }

    fn answer(
        &mut self,
        message: &[u8],
        manner: Manner,
        device: &mut impl Device,
    ) -> Result<Vec<u8>> {
        if message.first() == Some(&general_block::TAG) && !self.outgoing.0.is_empty() {
            return Ok(self.next_general_block());
        }
        let plain = match self.open(message, device.security()) {
            Err(Error::Unverified | Error::Unprotected) => return Ok(vec![EXCEPTION, 1, 5]),
            other => other?,
        };
        let Ok(response) = self.respond(&plain, manner, device) else {
            return Ok(vec![EXCEPTION, 2, 2]);
        };
        let general = manner.general_envelope || message.first() == Some(&cipher::GENERAL);
        let response = self.seal(response, general, device.security());
        if response.len() <= self.agreed.max_pdu.into() || !self.agreed.has(Offer::GENERAL_BLOCKS) {
            return Ok(response);
        }
        self.outgoing = (response, 0);
        Ok(self.next_general_block())
    }

    fn respond(
        &mut self,
        request: &[u8],
        manner: Manner,
        device: &mut impl Device,
    ) -> Result<Vec<u8>> {
        let (service, invoke, request) = Request::read(request)?;
        let (targets, listed, mut values, block) = match (request, self.incoming.take()) {
            (Request::Whole { targets, listed, values }, _) => {
                (targets, listed, values.to_vec(), None)
            }
            (Request::First { targets, listed, block }, _) => {
                (targets, listed, Vec::new(), Some(block))
            }
            (Request::Further(block), Some((targets, listed, so_far, before)))
                if block.number.checked_sub(1) == Some(before) =>
            {
                (targets, listed, so_far, Some(block))
            }
            (Request::Next(number), _)
                if number == self.outgoing.1 && !self.outgoing.0.is_empty() =>
            {
                return Ok(self.respond_with_block(service, invoke));
            }
            _ => return Err(Error::Gap),
        };
        if let Some(Block { last, number, raw }) = block {
            append(&mut values, raw)?;
            if !last {
                self.incoming = Some((targets, listed, values, number));
                return Ok(Response::Received(number).write(service, invoke));
            }
        }
        let values =
            if values.is_empty() { Vec::new() } else { apdu::read_values(&values, listed)? };
        let values = values.into_iter().chain(std::iter::repeat(Data::Null));
        let outcomes = targets
            .iter()
            .zip(values)
            .map(|(target, value)| self.perform(service, target, value, device));
        let mut outcomes = apdu::write_outcomes(service, listed, &Vec::from_iter(outcomes));
        outcomes.truncate(outcomes.len() - usize::from(listed && manner.garbles_lists));
        if outcomes.len() <= self.room()
            || service == Service::Set
            || self.agreed.has(Offer::GENERAL_BLOCKS)
        {
            let after_block = block.map(|it| it.number);
            return Ok(
                Response::Whole { listed, outcomes: &outcomes, after_block }.write(service, invoke)
            );
        }
        outcomes.drain(..usize::from(service == Service::Get && !listed));
        self.outgoing = (outcomes, 0);
        Ok(self.respond_with_block(service, invoke))
    }

    fn respond_with_block(&mut self, service: Service, invoke: u8) -> Vec<u8> {
        let (last, number, raw) = self.next_block();
        Response::Block(Block { last, number, raw: &raw }).write(service, invoke)
    }

    fn perform(
        &mut self,
        service: Service,
        target: &Target,
        value: Data,
        device: &mut impl Device,
    ) -> Outcome {
        match (service, &self.unproved) {
            (Service::Get, None) => device.get(self.client, target),
            (Service::Set, None) => device.set(self.client, target.member, value),
            (Service::Action, None) => device.action(self.client, target.member, value),
            (Service::Action, Some((own, theirs))) if target.member == ANSWER_CHALLENGE => {
                let (title, answer) = self.title.zip(value.bytes()).ok_or(Denial::WRONG_TYPE)?;
                self.cipher.check_answer(title, own, answer).map_err(|_| Denial::NOT_ALLOWED)?;
                let answer = self.cipher.answer(device.security().sender(), theirs);
                self.unproved = None;
                Ok(Data::Octets(answer))
            }
            _ => Err(Denial::NOT_ALLOWED),
        }
    }
}
