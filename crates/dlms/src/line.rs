//! A client's end of a connection: whole messages, over either framing.

use std::collections::VecDeque;

use crate::{
    Station, Traced,
    error::{Error, Result},
    general_block::{Joined, Joiner},
    hdlc::{self, End, Frame},
    push, wrapper,
};

/// More than a meter has to say at once. Past it, the oldest is dropped.
const MAX_PUSHES_KEPT: usize = 32;

/// What a client needs of the world.
pub trait Wire: Send {
    fn send(&mut self, bytes: &[u8]) -> impl Future<Output = Result<()>> + Send;

    /// Appends some bytes, or fails. It must bound how long a whole answer takes.
    fn receive(&mut self, into: &mut Vec<u8>) -> impl Future<Output = Result<()>> + Send;

    /// An invocation counter above all that have been used with this meter's keys.
    fn next_counter(&mut self) -> impl Future<Output = Result<u32>> + Send;

    fn trace(&mut self, _what: Traced<'_>) {}
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Framing {
    Wrapper,
    Hdlc,
}

pub struct Line<W> {
    pub wire: W,
    framing: Framing,
    /// The wrapper has only its logical part.
    pub meter: Station,
    /// Whom answers are for. `None` between associations.
    client: Option<u16>,
    end: Option<End>,
    buffer: Vec<u8>,
    answer: Joiner,
    /// What the meter sends by itself: its segments, its blocks, and whole messages.
    segments: Vec<u8>,
    blocks: Joiner,
    pushes: VecDeque<Vec<u8>>,
}

/// What a frame was.
enum Heard {
    Answer(Vec<u8>),
    /// Of HDLC, and for this client.
    Frame(Frame),
    Other,
}

impl<W: Wire> Line<W> {
    pub fn new(wire: W, framing: Framing, meter: Station) -> Self {
        let (buffer, answer, segments, blocks, pushes) = Default::default();
        Self {
            wire,
            framing,
            meter,
            client: None,
            end: None,
            buffer,
            answer,
            segments,
            blocks,
            pushes,
        }
    }

    /// The next message that the meter has sent by itself. See [`crate::Push`].
    pub fn take_push(&mut self) -> Option<Vec<u8>> {
        self.pushes.pop_front()
    }

    /// Waits for a frame while nothing is asked. It is safe to cancel if the wire's receive is.
    pub async fn listen(&mut self) -> Result<()> {
        match self.hear().await? {
            Heard::Answer(message) => self.keep_push(message),
            Heard::Frame(frame) if frame.is(hdlc::NOT_CONNECTED) => return Err(Error::Closed),
            _ => {}
        }
        Ok(())
    }

    pub(crate) fn keep_push(&mut self, message: Vec<u8>) {
        // A gap drops the message, and the meter's log still has the event.
        if let Ok(Joined::Whole(message)) = self.blocks.take(message) {
            self.wire.trace(Traced::message(false, &message));
            self.pushes.drain(..(self.pushes.len() + 1).saturating_sub(MAX_PUSHES_KEPT));
            self.pushes.push_back(message);
        }
    }

    pub(crate) async fn connect(&mut self, client: u16) -> Result<()> {
        self.disconnect().await?;
        self.client = Some(client);
        if self.framing == Framing::Hdlc {
            let mut end = End::new(Station::logical(client), self.meter);
            let answer = self.poll(end.frame(hdlc::CONNECT, end.parameters(false))).await?;
            if !answer.is(hdlc::ACCEPTED) {
                return Err(Error::NoConnection);
            }
            end.agree(&answer.information)?;
            self.end = Some(end);
        }
        Ok(())
    }

    pub(crate) async fn disconnect(&mut self) -> Result<()> {
        if let Some(end) = self.end.take() {
            self.poll(end.frame(hdlc::DISCONNECT, Vec::new())).await?;
        }
        self.client = None;
        Ok(())
    }

    pub(crate) fn is_hdlc(&self) -> bool {
        self.framing == Framing::Hdlc
    }

    pub(crate) async fn send(&mut self, message: &[u8]) -> Result<()> {
        if let Some(end) = &mut self.end {
            end.queue(hdlc::TO_METER, message);
            return self.send_next_frame().await;
        }
        let (client, mut out) =
            (self.client.ok_or(Error::Closed)?, Vec::with_capacity(message.len() + 8));
        wrapper::write(client, self.meter.logical, message, &mut out);
        self.wire.trace(Traced::wrapper(true, (client, self.meter.logical), message.len()));
        self.wire.send(&out).await
    }

    /// The next whole message for this client that is plainly no push.
    pub(crate) async fn receive(&mut self) -> Result<Vec<u8>> {
        loop {
            let message = match self.hear().await? {
                Heard::Answer(message) => Some(message),
                Heard::Frame(frame) => self.take_frame(&frame).await?,
                Heard::Other => None,
            };
            match message.map(|it| self.answer.take(it)).transpose()? {
                Some(Joined::Whole(message)) if push::is_push(&message) => self.keep_push(message),
                Some(Joined::Whole(message)) => return Ok(message),
                Some(Joined::Partial(Some(acknowledgement))) => self.send(&acknowledgement).await?,
                Some(Joined::Partial(None)) if self.is_hdlc() => self.send_next_frame().await?,
                Some(Joined::Partial(None)) | None => {}
            }
        }
    }

    async fn take_frame(&mut self, frame: &Frame) -> Result<Option<Vec<u8>>> {
        let end = self.end.as_mut().filter(|_| frame.is_information() || frame.is_ready());
        let message = end.ok_or(Error::Closed)?.take(frame)?;
        if message.is_none() && End::is_polled(frame) {
            self.send_next_frame().await?;
        }
        Ok(message)
    }

    async fn send_next_frame(&mut self) -> Result<()> {
        let frame = self.end.as_mut().ok_or(Error::Closed)?.next_frame();
        self.send_frame(frame).await
    }

    async fn send_frame(&mut self, frame: Frame) -> Result<()> {
        let mut out = Vec::new();
        frame.write(&mut out);
        self.wire.trace(Traced::hdlc(true, &frame));
        self.wire.send(&out).await
    }

    async fn poll(&mut self, frame: Frame) -> Result<Frame> {
        self.send_frame(frame).await?;
        loop {
            if let Heard::Frame(frame) = self.hear().await? {
                return Ok(frame);
            }
        }
    }

    async fn hear(&mut self) -> Result<Heard> {
        loop {
            if let Some(heard) = self.take_buffered()? {
                return Ok(heard);
            }
            self.wire.receive(&mut self.buffer).await?;
        }
    }

    fn take_buffered(&mut self) -> Result<Option<Heard>> {
        let push = if self.is_hdlc() {
            let Some(frame) = Frame::take(&mut self.buffer)? else { return Ok(None) };
            self.wire.trace(Traced::hdlc(false, &frame));
            let is_ours = Some(frame.destination.logical) == self.client;
            match frame.is_unnumbered_information() {
                true => hdlc::join(&mut self.segments, &frame).unwrap_or_default(),
                false if is_ours => return Ok(Some(Heard::Frame(frame))),
                false => None,
            }
        } else {
            let Some(frame) = wrapper::take(&mut self.buffer)? else { return Ok(None) };
            self.wire.trace(Traced::wrapper(
                false,
                (frame.source, frame.destination),
                frame.message.len(),
            ));
            if Some(frame.destination) == self.client {
                return Ok(Some(Heard::Answer(frame.message)));
            }
            Some(frame.message)
        };
        push.into_iter().for_each(|message| self.keep_push(message));
        Ok(Some(Heard::Other))
    }
}
