//! Frames and messages in words. No password, challenge or written value is ever among them.

use std::fmt;

use crate::{
    Offer, Push, Refusal, Station, Target,
    apdu::{self, Request, Response, Service},
    association::{self, Greeting},
    cipher,
    hdlc::Frame,
};

/// Something that went over a line. It displays as one line.
#[derive(Clone, Copy)]
pub struct Traced<'a> {
    sent: bool,
    what: What<'a>,
}

#[derive(Clone, Copy)]
enum What<'a> {
    Wrapper((u16, u16), usize),
    Hdlc(&'a Frame),
    /// Out of its envelope, if it is in an association.
    Message(&'a [u8]),
}

impl<'a> Traced<'a> {
    pub(crate) const fn wrapper(sent: bool, ports: (u16, u16), length: usize) -> Self {
        Self { sent, what: What::Wrapper(ports, length) }
    }

    pub(crate) const fn hdlc(sent: bool, frame: &'a Frame) -> Self {
        Self { sent, what: What::Hdlc(frame) }
    }

    pub(crate) const fn message(sent: bool, message: &'a [u8]) -> Self {
        Self { sent, what: What::Message(message) }
    }
}

impl fmt::Display for Traced<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(if self.sent { "-> " } else { "<- " })?;
        match self.what {
            What::Wrapper((from, to), length) => {
                write!(f, "  wrapper from {from} to {to}, {length} bytes")
            }
            What::Hdlc(frame) => {
                let station = |it: Station| {
                    it.physical.map_or(it.logical.to_string(), |at| format!("{}/{at}", it.logical))
                };
                let (kind, from, to) =
                    (frame.kind(), station(frame.source), station(frame.destination));
                write!(f, "  HDLC {kind} from {from} to {to}, control {:02X}", frame.control)?;
                write!(
                    f,
                    ", {} bytes{}",
                    frame.information.len(),
                    if frame.segmented { ", more to come" } else { "" }
                )
            }
            What::Message(message) => f.write_str(&describe(message).unwrap_or_else(|| {
                let tag = message.first().copied().unwrap_or_default();
                format!("a message that cannot be read: tag {tag:02X}, {} bytes", message.len())
            })),
        }
    }
}

fn describe(message: &[u8]) -> Option<String> {
    Some(match *message.first()? {
        association::REQUEST | association::RESPONSE => greeting(&Greeting::read(message).ok()?),
        association::RELEASE => "release".into(),
        association::RELEASED => "released".into(),
        0xc0 | 0xc1 | 0xc3 => request(message)?,
        0xc4 | 0xc5 | 0xc7 => response(message)?,
        tag if cipher::is_envelope(tag) => format!("a ciphered message of {} bytes", message.len()),
        _ => match apdu::exception(message) {
            Some(exception) => format!("exception: {exception}"),
            None => format!("push: {}", Push::decode(message).ok()?.value),
        },
    })
}

fn greeting(greeting: &Greeting<'_>) -> String {
    let mut parts = vec![match greeting.verdict {
        None => "association request".to_owned(),
        Some((true, _)) => "association accepted".to_owned(),
        Some((false, diagnostic)) => format!("association refused: {}", Refusal(diagnostic)),
    }];
    parts.push(format!("context {}, mechanism {}", greeting.context, greeting.mechanism));
    parts.extend(greeting.title.map(|title| format!("title {title}")));
    parts.extend(Offer::read(greeting.initiate).ok().map(|Offer { conformance, max_pdu }| {
        format!("conformance {conformance:06X}, up to {max_pdu} bytes")
    }));
    parts.join(", ")
}

const fn name(service: Service) -> &'static str {
    match service {
        Service::Get => "get",
        Service::Set => "set",
        Service::Action => "action",
    }
}

fn request(message: &[u8]) -> Option<String> {
    let (service, _, request) = Request::read(message).ok()?;
    let target = |Target { member, selection }: &Target| match selection {
        Some((selector, parameters)) => format!("{member} by selector {selector} {parameters}"),
        None => member.to_string(),
    };
    let rest = match request {
        Request::Whole { targets, .. } | Request::First { targets, .. } => {
            Vec::from_iter(targets.iter().map(target)).join("; ")
        }
        Request::Further(block) => format!("block {}", block.number),
        Request::Next(number) => format!("the block after {number}"),
    };
    Some(format!("{} {rest}", name(service)))
}

fn response(message: &[u8]) -> Option<String> {
    let (service, _, response) = Response::read(message).ok()?;
    let outcome = |outcome: &apdu::Outcome| match outcome {
        Ok(value) if service == Service::Get => value.to_string(),
        Ok(_) => "done".to_owned(),
        Err(denial) => format!("denied: {denial}"),
    };
    let rest = match response {
        Response::Whole { listed, outcomes, .. } => {
            Vec::from_iter(apdu::read_outcomes(service, listed, outcomes).ok()?.iter().map(outcome))
                .join("; ")
        }
        Response::Block(it) => format!(
            "block {}, {} bytes{}",
            it.number,
            it.raw.len(),
            if it.last { ", the last" } else { "" }
        ),
        Response::Received(number) => format!("has block {number}"),
    };
    Some(format!("{} response: {rest}", name(service)))
}
