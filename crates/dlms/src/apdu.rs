//! The messages of get, set and action, with their lists and blocks.

use crate::{
    Data, Denial, Member,
    data::Decoder,
    error::{Error, Result},
    reader::{Reader, put_length, put_octets},
};

pub(crate) const EXCEPTION: u8 = 0xd8;
const SERVICE_ERROR: u8 = 0x0e;
const UNKNOWN: Error = Error::Malformed("it is no known message");

/// The number is the tag of its request. That of its response is 4 more.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Service {
    Get = 0xc0,
    Set = 0xc1,
    Action = 0xc3,
}

impl Service {
    fn of(tag: u8) -> Result<Self> {
        [Self::Get, Self::Set, Self::Action].into_iter().find(|it| *it as u8 == tag).ok_or(UNKNOWN)
    }
}

/// A selector, and its parameters.
pub type Selection = (u8, Data);

/// What is asked about.
#[derive(Clone, Debug, PartialEq)]
pub struct Target {
    pub member: Member,
    pub selection: Option<Selection>,
}

impl From<Member> for Target {
    fn from(member: Member) -> Self {
        Self { member, selection: None }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Block<'a> {
    pub(crate) last: bool,
    /// From 1.
    pub(crate) number: u32,
    pub(crate) raw: &'a [u8],
}

impl<'a> Block<'a> {
    fn read(reader: &mut Reader<'a>) -> Result<Self> {
        Ok(Self { last: reader.flag()?, number: reader.u32()?, raw: reader.octets()? })
    }

    fn write(self, choice: &[u8], out: &mut Vec<u8>) {
        out.push(self.last.into());
        out.extend(self.number.to_be_bytes());
        out.extend_from_slice(choice);
        put_octets(out, self.raw);
    }
}

/// One item alone, or a list of them.
fn one_or_list<'a, T>(
    reader: &mut Reader<'a>,
    listed: bool,
    mut item: impl FnMut(&mut Reader<'a>) -> Result<T>,
) -> Result<Vec<T>> {
    if listed { reader.list(item) } else { Ok(vec![item(reader)?]) }
}

/// Those of a set or an action, as they go into a message or its blocks.
pub(crate) fn write_values(values: &[Data]) -> Vec<u8> {
    let mut out = Vec::new();
    if values.len() != 1 {
        put_length(&mut out, values.len());
    }
    values.iter().for_each(|value| value.write(&mut out));
    out
}

pub(crate) fn read_values(raw: &[u8], listed: bool) -> Result<Vec<Data>> {
    let mut decoder = Decoder::new();
    Reader::whole(raw, |reader| one_or_list(reader, listed, |it| decoder.value(it)))
}

#[derive(Debug, PartialEq)]
pub(crate) enum Request<'a> {
    /// `values` is empty for a get, and for an action with no argument.
    Whole {
        targets: Vec<Target>,
        listed: bool,
        values: &'a [u8],
    },
    First {
        targets: Vec<Target>,
        listed: bool,
        block: Block<'a>,
    },
    Further(Block<'a>),
    /// Asks for the block of the response after this one.
    Next(u32),
}

impl<'a> Request<'a> {
    pub(crate) fn write(&self, service: Service, invoke: u8) -> Vec<u8> {
        use Service::{Action, Set};
        let form = match (self, service) {
            (Self::Whole { listed: false, .. }, _) => 1,
            (Self::Next(_), _) | (Self::First { listed: false, .. }, Set) => 2,
            (Self::Whole { .. }, Set) | (Self::First { listed: false, .. }, _) => 4,
            (Self::Whole { .. }, _) | (Self::Further(_), Set) => 3,
            (Self::First { .. }, _) => 5,
            (Self::Further(_), _) => 6,
        };
        let mut out = vec![service as u8, form, invoke];
        if let Self::Whole { targets, listed, .. } | Self::First { targets, listed, .. } = self {
            if *listed {
                put_length(&mut out, targets.len());
            }
            for Target { member, selection } in targets {
                member.write(&mut out);
                out.extend((service != Action).then_some(u8::from(selection.is_some())));
                if let Some((selector, parameters)) = selection {
                    out.push(*selector);
                    parameters.write(&mut out);
                }
            }
        }
        match self {
            Self::Whole { listed, values, .. } => {
                out.extend((service == Action && !listed).then_some(u8::from(!values.is_empty())));
                out.extend_from_slice(values);
            }
            Self::First { block, .. } | Self::Further(block) => block.write(&[], &mut out),
            Self::Next(number) => out.extend(number.to_be_bytes()),
        }
        out
    }

    pub(crate) fn read(message: &'a [u8]) -> Result<(Service, u8, Self)> {
        use Service::{Action, Get, Set};
        let (mut reader, mut decoder) = (Reader(message), Decoder::new());
        let [tag, form, invoke] = reader.array()?;
        let service = Service::of(tag)?;
        let (listed, in_blocks) = match (service, form) {
            (Get | Action, 2) => return Ok((service, invoke, Self::Next(reader.u32()?))),
            (Set, 3) | (Action, 6) => {
                return Ok((service, invoke, Self::Further(Block::read(&mut reader)?)));
            }
            (_, 1) => (false, false),
            (Get | Action, 3) | (Set, 4) => (true, false),
            (Set, 2) | (Action, 4) => (false, true),
            (Set | Action, 5) => (true, true),
            _ => return Err(UNKNOWN),
        };
        let targets = one_or_list(&mut reader, listed, |reader| {
            let member = Member::read(reader)?;
            let selection = match service != Action && reader.flag()? {
                true => Some((reader.byte()?, decoder.value(reader)?)),
                false => None,
            };
            Ok(Target { member, selection })
        })?;
        if in_blocks {
            return Ok((
                service,
                invoke,
                Self::First { targets, listed, block: Block::read(&mut reader)? },
            ));
        }
        if service == Action && !listed {
            reader.flag()?;
        }
        Ok((service, invoke, Self::Whole { targets, listed, values: reader.0 }))
    }
}

/// What became of one target. A set, and most actions, give [`Data::Null`].
pub(crate) type Outcome = std::result::Result<Data, Denial>;

/// As they follow the head of a response.
pub(crate) fn write_outcomes(service: Service, listed: bool, outcomes: &[Outcome]) -> Vec<u8> {
    let mut out = Vec::new();
    if listed {
        put_length(&mut out, outcomes.len());
    }
    for outcome in outcomes {
        match (service, outcome) {
            (Service::Set, _) => out.push(outcome.as_ref().map_or_else(|it| it.0, |_| 0)),
            (Service::Get, Err(denial)) => out.extend([1, denial.0]),
            (Service::Action, Err(denial)) => out.extend([denial.0, 0]),
            (Service::Action, Ok(Data::Null)) => out.extend([0, 0]),
            (_, Ok(value)) => {
                out.extend_from_slice(if service == Service::Get { &[0] } else { &[0, 1, 0] });
                value.write(&mut out);
            }
        }
    }
    out
}

pub(crate) fn read_outcomes(service: Service, listed: bool, raw: &[u8]) -> Result<Vec<Outcome>> {
    let mut decoder = Decoder::new();
    let mut got = |reader: &mut Reader<'_>| match reader.flag()? {
        true => Ok(Err(Denial(reader.byte()?))),
        false => decoder.value(reader).map(Ok),
    };
    Reader::whole(raw, |reader| {
        one_or_list(reader, listed, |reader| {
            if service == Service::Get {
                return got(reader);
            }
            let result = reader.byte()?;
            // Some meters end an action's response with its result.
            let returns = service == Service::Action && !reader.0.is_empty() && reader.flag()?;
            let value = if returns { got(reader)? } else { Ok(Data::Null) };
            Ok(match (result, value) {
                (0, Err(Denial(0))) => Ok(Data::Null),
                (0, value) => value,
                (code, _) => Err(Denial(code)),
            })
        })
    })
}

#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Response<'a> {
    /// `after_block` is for a set that came in blocks: the number of its last.
    Whole {
        listed: bool,
        outcomes: &'a [u8],
        after_block: Option<u32>,
    },
    Block(Block<'a>),
    /// Has this block of the request, and asks for the next.
    Received(u32),
}

impl<'a> Response<'a> {
    pub(crate) fn write(&self, service: Service, invoke: u8) -> Vec<u8> {
        let form = match (self, service) {
            (Self::Whole { listed, after_block: Some(_), .. }, Service::Set) => {
                3 + u8::from(*listed)
            }
            (Self::Whole { listed: false, .. }, _) => 1,
            (Self::Whole { .. }, Service::Set) => 5,
            (Self::Whole { .. }, _) => 3,
            (Self::Block(_), _) | (Self::Received(_), Service::Set) => 2,
            (Self::Received(_), _) => 4,
        };
        let mut out = vec![service as u8 + 4, form, invoke];
        match self {
            Self::Whole { outcomes, after_block, .. } => {
                out.extend_from_slice(outcomes);
                out.extend(
                    after_block
                        .filter(|_| service == Service::Set)
                        .iter()
                        .flat_map(|it| it.to_be_bytes()),
                );
            }
            Self::Block(block) => {
                block.write(if service == Service::Get { &[0] } else { &[] }, &mut out)
            }
            Self::Received(number) => out.extend(number.to_be_bytes()),
        }
        out
    }

    /// An exception, or a get that is denied in the middle of its blocks, is an error.
    pub(crate) fn read(message: &'a [u8]) -> Result<(Service, u8, Self)> {
        use Service::{Action, Get, Set};
        if let Some(exception) = exception(message) {
            return Err(exception);
        }
        let mut reader = Reader(message);
        let [tag, form, invoke] = reader.array()?;
        let service = Service::of(tag.wrapping_sub(4))?;
        let response = match (service, form) {
            (_, 1) | (Get | Action, 3) | (Set, 5) => {
                Self::Whole { listed: form != 1, outcomes: reader.0, after_block: None }
            }
            (Set, 3 | 4) => {
                let (outcomes, number) = reader.0.split_last_chunk().ok_or(UNKNOWN)?;
                Self::Whole {
                    listed: form == 4,
                    outcomes,
                    after_block: Some(u32::from_be_bytes(*number)),
                }
            }
            (Get, 2) => match (reader.flag()?, reader.u32()?, reader.flag()?) {
                (last, number, false) => Self::Block(Block { last, number, raw: reader.octets()? }),
                _ => return Err(Error::Denied(Denial(reader.byte()?))),
            },
            (Action, 2) => Self::Block(Block::read(&mut reader)?),
            (Set, 2) | (Action, 4) => Self::Received(reader.u32()?),
            _ => return Err(UNKNOWN),
        };
        Ok((service, invoke, response))
    }
}

/// What a meter says of a message that it would not take. Nothing protects this.
pub(crate) fn exception(message: &[u8]) -> Option<Error> {
    Some(match message {
        [EXCEPTION, _, 6, ..] => Error::CounterBehind,
        [EXCEPTION, _, 5, ..] | [SERVICE_ERROR, _, 0, 6] => Error::Unverified,
        [EXCEPTION, _, 4, ..] => Error::Exception("it is too long"),
        [EXCEPTION, _, 2, ..] => Error::Exception("it has no such service"),
        [EXCEPTION | SERVICE_ERROR, ..] => Error::Exception("it is not possible now"),
        _ => return None,
    })
}
