//! A client's association with a meter, and what it asks in it.

use crate::{
    Authentication, Cipher, Data, Denial, Line, Member, Obis, Offer, Protection, Refusal, Target,
    Title, Traced, Wire,
    apdu::{self, Block, Outcome, Request, Response, Service},
    association::{self, Greeting},
    cipher,
    error::{Error, Result},
    general_block::append,
    push,
};

pub(crate) const ANSWER_CHALLENGE: Member = Obis::new(0, 0, 40, 0, 0).member(15, 1);
/// Fits any frame with its envelope, and keeps a 5-minute day to one round trip.
const MAX_PDU: u16 = 32_768;
/// The head of a block, with one target.
const BLOCK_OVERHEAD: usize = 24;
/// The least that a block carries, however little a meter says it takes.
const MIN_BLOCK: usize = 16;
/// Each block costs a round trip and a counter, so a meter cannot be let send empty ones for ever.
const MAX_BLOCKS: u32 = 20_000;
/// Meters take from 10 to 32 in a list.
const MAX_LISTED: usize = 10;
/// Confirmed, and of high priority.
const INVOKE_FLAGS: u8 = 0xc0;

/// Who a client is, and how it proves it.
#[derive(Clone)]
pub struct Login {
    pub client: u16,
    pub authentication: Authentication,
    pub protection: Protection,
    /// The password, or a challenge that has never been used: 8 to 64 random bytes.
    pub secret: Vec<u8>,
    /// With the client's own title. HLS-GMAC and any protection need it.
    pub cipher: Option<(Cipher, Title)>,
    /// Send in the general envelope. Answers may come in either.
    pub general_envelope: bool,
}

impl Login {
    pub const fn open(client: u16) -> Self {
        let (authentication, protection) = (Authentication::None, Protection::None);
        Self {
            client,
            authentication,
            protection,
            secret: Vec::new(),
            cipher: None,
            general_envelope: false,
        }
    }
}

struct Association {
    login: Login,
    agreed: Offer,
    meter: Option<Title>,
    /// The meter's latest.
    counter: Option<u32>,
}

pub struct Client<W> {
    pub line: Line<W>,
    /// Cleared for a meter that garbles lists.
    pub uses_lists: bool,
    association: Option<Box<Association>>,
    invoke: u8,
}

impl<W: Wire> Client<W> {
    pub const fn new(line: Line<W>) -> Self {
        Self { line, uses_lists: true, association: None, invoke: 0 }
    }

    /// What was agreed, and the meter's title if it gave one. `None` outside an association.
    pub fn association(&self) -> Option<(Offer, Option<Title>)> {
        self.association.as_ref().map(|it| (it.agreed, it.meter))
    }

    /// Opens an association, in place of any other.
    pub async fn associate(&mut self, login: Login) -> Result<()> {
        self.release().await?;
        self.line.connect(login.client).await?;
        let general = Offer::GENERAL_CIPHERING * u32::from(login.protection != Protection::None);
        let agreed =
            Offer { conformance: Offer::USUAL | Offer::GENERAL_BLOCKS | general, max_pdu: MAX_PDU };
        let mut association = Box::new(Association { login, agreed, meter: None, counter: None });
        let initiate = association.seal(&mut self.line.wire, agreed.to_request(), false).await?;
        let login = &association.login;
        let request = Greeting {
            context: Greeting::context(login.protection != Protection::None),
            verdict: None,
            title: login.cipher.as_ref().map(|it| it.1),
            mechanism: login.authentication as u8,
            value: &login.secret,
            initiate: &initiate,
        };
        let response = self.plainly(&request.write()).await?;
        apdu::exception(&response).map_or(Ok(()), Err)?;
        let response = Greeting::read(&response)?;
        match response.verdict {
            Some((true, _)) => association.meter = response.title,
            Some((false, diagnostic)) => return Err(Error::Refused(Refusal(diagnostic))),
            None => return Err(Error::Malformed("it is not the answer to an association")),
        }
        let offer = Offer::read(&association.open(response.initiate)?.1)?;
        association.agreed = Offer { conformance: offer.conformance & agreed.conformance, ..offer };
        let is_challenged = association.login.authentication == Authentication::Gmac;
        self.association = Some(association);
        let proved =
            if is_challenged { self.answer_challenge(response.value).await } else { Ok(()) };
        proved.inspect_err(|_| self.association = None)
    }

    async fn answer_challenge(&mut self, challenge: &[u8]) -> Result<()> {
        let Association { login, meter, .. } = &**self.association.as_ref().ok_or(Error::Closed)?;
        let ((cipher, own), meter) = login.cipher.clone().zip(*meter).ok_or(Error::Unverified)?;
        let ours = login.secret.clone();
        // With our own title and challenge, a stranger could hand us back our own answer.
        if challenge.is_empty() || challenge == ours || meter == own {
            return Err(Error::Unverified);
        }
        let answer = cipher.answer((own, self.line.wire.next_counter().await?), challenge);
        match self.action(ANSWER_CHALLENGE, Data::Octets(answer)).await {
            Ok(theirs) => cipher.check_answer(meter, &ours, theirs.bytes().unwrap_or_default()),
            Err(Error::Denied(_)) => Err(Error::Refused(Refusal::AUTHENTICATION_FAILED)),
            Err(other) => Err(other),
        }
    }

    /// Gives up the association without a word, as when the meter has lost it.
    pub fn forget(&mut self) {
        self.association = None;
    }

    /// Ends the association, if there is one. The line stays open.
    pub async fn release(&mut self) -> Result<()> {
        if let Some(association) = self.association.take().filter(|_| !self.line.is_hdlc()) {
            let initiate = match association.login.protection {
                Protection::None => Vec::new(),
                _ => {
                    association
                        .seal(&mut self.line.wire, association.agreed.to_request(), false)
                        .await?
                }
            };
            self.plainly(&association::release(association::RELEASE, &initiate)).await?;
        }
        self.line.disconnect().await
    }

    pub async fn get(&mut self, target: impl Into<Target>) -> Result<Data> {
        only(self.invoke(Service::Get, vec![target.into()], &[]).await?)
    }

    pub async fn set(&mut self, attribute: Member, value: Data) -> Result<()> {
        only(self.invoke(Service::Set, vec![attribute.into()], &[value]).await?).map(drop)
    }

    pub async fn action(&mut self, method: Member, argument: Data) -> Result<Data> {
        only(self.invoke(Service::Action, vec![method.into()], &[argument]).await?)
    }

    /// In lists if the meter has them. If it garbles one, all are read singly from then on.
    pub async fn get_all(&mut self, attributes: &[Member]) -> Result<Vec<Outcome>> {
        let mut all = Vec::with_capacity(attributes.len());
        for some in attributes.chunks(self.list_length()) {
            if some.len() > 1 && self.uses_lists {
                match self
                    .invoke(Service::Get, some.iter().map(|it| (*it).into()).collect(), &[])
                    .await
                {
                    Ok(outcomes) => {
                        all.extend(outcomes);
                        continue;
                    }
                    Err(Error::Malformed(_) | Error::Exception(_) | Error::Denied(_)) => {
                        self.uses_lists = false
                    }
                    Err(other) => return Err(other),
                }
            }
            for attribute in some {
                all.push(denied_or(self.get(*attribute).await)?);
            }
        }
        Ok(all)
    }

    /// In lists if the meter has them. One that is denied does not stop the others.
    pub async fn set_all(&mut self, values: &[(Member, Data)]) -> Result<Vec<Outcome>> {
        self.invoke_all(Service::Set, values).await
    }

    /// The same, for methods and their arguments.
    pub async fn action_all(&mut self, calls: &[(Member, Data)]) -> Result<Vec<Outcome>> {
        self.invoke_all(Service::Action, calls).await
    }

    async fn invoke_all(
        &mut self,
        service: Service,
        all: &[(Member, Data)],
    ) -> Result<Vec<Outcome>> {
        let mut outcomes = Vec::new();
        for some in all.chunks(self.list_length()) {
            let (targets, values): (_, Vec<_>) =
                some.iter().map(|it| (Target::from(it.0), it.1.clone())).unzip();
            outcomes.extend(self.invoke(service, targets, &values).await?);
        }
        Ok(outcomes)
    }

    fn list_length(&self) -> usize {
        const TARGET_BYTES: usize = 10;
        match &self.association {
            Some(it) if it.agreed.has(Offer::LISTS) && self.uses_lists => {
                (it.room() / 2 / TARGET_BYTES).clamp(1, MAX_LISTED)
            }
            _ => 1,
        }
    }

    /// Gives an outcome for each target, in as many blocks each way as that takes.
    async fn invoke(
        &mut self,
        service: Service,
        targets: Vec<Target>,
        values: &[Data],
    ) -> Result<Vec<Outcome>> {
        let (count, listed) = (targets.len(), targets.len() > 1);
        let room = self.association.as_ref().ok_or(Error::Closed)?.room();
        let room = if listed { room / 2 } else { room };
        let raw = if values.is_empty() { Vec::new() } else { apdu::write_values(values) };
        let mut blocks = (1..).zip(raw.chunks(room)).map(|(number, piece)| Block {
            last: number as usize * room >= raw.len(),
            number,
            raw: piece,
        });
        let mut request = match blocks.next() {
            Some(block) if !block.last => Request::First { targets, listed, block },
            _ => Request::Whole { targets, listed, values: &raw },
        };
        self.invoke = self.invoke % 15 + 1;
        let (mut joined, mut received) = (Vec::new(), 0);
        let outcomes = loop {
            let message = self.ask(request.write(service, INVOKE_FLAGS | self.invoke)).await?;
            let (answered, invoke, response) = Response::read(&message)?;
            if answered != service || invoke & 0x0f != self.invoke {
                return Err(Error::Malformed("it answers another request"));
            }
            request = match response {
                Response::Whole { listed, outcomes, .. } => {
                    break apdu::read_outcomes(service, listed, outcomes)?;
                }
                Response::Received(number) => Request::Further(
                    blocks.next().filter(|next| next.number - 1 == number).ok_or(Error::Gap)?,
                ),
                Response::Block(block) if block.number != received + 1 => return Err(Error::Gap),
                Response::Block(_) if received >= MAX_BLOCKS => {
                    return Err(Error::TooLarge("there are too many blocks"));
                }
                Response::Block(block) => {
                    append(&mut joined, block.raw)?;
                    if block.last {
                        break joined_outcomes(service, listed, &joined)?;
                    }
                    received = block.number;
                    Request::Next(received)
                }
            };
        };
        (outcomes.len() == count)
            .then_some(outcomes)
            .ok_or(Error::Malformed("its list is of another length"))
    }

    /// One message each way, with the association's protection.
    async fn ask(&mut self, plain: Vec<u8>) -> Result<Vec<u8>> {
        let association = self.association.as_mut().ok_or(Error::Closed)?;
        let general = association.login.general_envelope;
        self.line.wire.trace(Traced::message(true, &plain));
        let sealed = association.seal(&mut self.line.wire, plain, general).await?;
        self.line.send(&sealed).await?;
        loop {
            let message = self.line.receive().await?;
            if let Some(exception) = apdu::exception(&message) {
                self.line.wire.trace(Traced::message(false, &message));
                return Err(exception);
            }
            let (counter, plain) = association.open(&message)?;
            if push::is_push(&plain) {
                self.line.keep_push(message);
                continue;
            }
            self.line.wire.trace(Traced::message(false, &plain));
            if counter.is_some() && counter <= association.counter {
                return Err(Error::Replayed);
            }
            association.counter = counter;
            return Ok(plain);
        }
    }

    async fn plainly(&mut self, message: &[u8]) -> Result<Vec<u8>> {
        self.line.wire.trace(Traced::message(true, message));
        self.line.send(message).await?;
        loop {
            let answer = self.line.receive().await?;
            if answer.first() != Some(&cipher::GENERAL) {
                self.line.wire.trace(Traced::message(false, &answer));
                return Ok(answer);
            }
            self.line.keep_push(answer);
        }
    }
}

impl Association {
    /// For the values of one message or block.
    fn room(&self) -> usize {
        let overhead = BLOCK_OVERHEAD
            + if self.login.protection == Protection::None { 0 } else { cipher::OVERHEAD };
        let most =
            Some(self.agreed.max_pdu).filter(|it| *it != 0).map_or(MAX_PDU, |it| it.min(MAX_PDU));
        usize::from(most).saturating_sub(overhead).max(MIN_BLOCK)
    }

    async fn seal(&self, wire: &mut impl Wire, plain: Vec<u8>, general: bool) -> Result<Vec<u8>> {
        match (self.login.protection, &self.login.cipher) {
            (Protection::None, _) => Ok(plain),
            (how, Some((cipher, own))) => {
                Ok(cipher.seal(how, (*own, wire.next_counter().await?), general, &plain))
            }
            (_, None) => Err(Error::Unprotected),
        }
    }

    fn open(&self, message: &[u8]) -> Result<(Option<u32>, Vec<u8>)> {
        match (self.login.protection, &self.login.cipher, self.meter) {
            (Protection::None, ..) => Ok((None, message.to_vec())),
            (least, Some((cipher, _)), Some(meter)) => {
                cipher.open(least, meter, message).map(|(counter, plain)| (Some(counter), plain))
            }
            _ => Err(Error::Unprotected),
        }
    }
}

/// The blocks of one get hold its value alone. Meters differ on those of an action.
fn joined_outcomes(service: Service, listed: bool, raw: &[u8]) -> Result<Vec<Outcome>> {
    match (!listed).then(|| Data::decode(raw)) {
        Some(value) if value.is_ok() || service == Service::Get => Ok(vec![Ok(value?)]),
        _ => apdu::read_outcomes(service, listed, raw),
    }
}

fn only(mut outcomes: Vec<Outcome>) -> Result<Data> {
    outcomes.pop().unwrap_or(Err(Denial::OTHER)).map_err(Error::Denied)
}

fn denied_or(result: Result<Data>) -> Result<Outcome> {
    match result {
        Err(Error::Denied(denial)) => Ok(Err(denial)),
        other => other.map(Ok),
    }
}
