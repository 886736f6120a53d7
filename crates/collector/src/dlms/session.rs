//! Reaching a meter: its line, its identity, its invocation counter, and which keys it holds.

use std::sync::Arc;

use ring::rand::{SecureRandom, SystemRandom};
use smms_dlms::{Authentication, Cipher, Client, Data, Error, Key, Line, Login, Station, Title};
use smms_model::{KeyKind, KeySet, Secret, Serial, Trouble};
use tonic::Code;

use super::{
    Profile,
    caller::{Caller, Known},
    clock::MeterClock,
    fault::{Fault, Result},
    lock,
    profile::Connection,
    socket::Socket,
};
use crate::Lender;

/// How often a meter's counter is read and passed in one exchange.
const MAX_COUNTER_READS: u32 = 2;

pub(super) fn random<const N: usize>() -> Result<[u8; N]> {
    let mut bytes = [0; N];
    let filled = SystemRandom::new().fill(&mut bytes);
    filled
        .map(|()| bytes)
        .map_err(|_| Fault::Trouble(Trouble::NoKeys, "This host gives no random numbers.".into()))
}

fn lacking(kind: KeyKind) -> Fault {
    let length = if kind == KeyKind::Password { "" } else { " of 16 bytes" };
    Fault::Trouble(Trouble::NoKeys, format!("It has no {kind}{length}."))
}

fn key(keys: &KeySet<Secret>, kind: KeyKind) -> Result<Key> {
    keys.get(kind).and_then(|it| it.reveal().try_into().ok()).map(Key).ok_or_else(|| lacking(kind))
}

pub(super) fn cipher(keys: &KeySet<Secret>) -> Result<Cipher> {
    Ok(Cipher::new(&key(keys, KeyKind::Encryption)?, &key(keys, KeyKind::Authentication)?))
}

pub(super) fn login(connection: &Connection, keys: &KeySet<Secret>, title: Title) -> Result<Login> {
    let Connection { client, authentication, protection, .. } = *connection;
    let secret = match authentication {
        Authentication::None => Vec::new(),
        Authentication::Password => {
            keys.get(KeyKind::Password).ok_or(lacking(KeyKind::Password))?.reveal().into()
        }
        Authentication::Gmac => random::<16>()?.into(),
    };
    let cipher =
        connection.is_keyed().then(|| cipher(keys)).transpose()?.map(|cipher| (cipher, title));
    Ok(Login { client, authentication, protection, secret, cipher, general_envelope: false })
}

impl Profile {
    /// As the fleet file has it, from what the meter gives.
    pub(super) fn serial_in(&self, given: &Data) -> Option<Serial> {
        let label = given.label()?;
        label.strip_prefix(&self.identity.serial_prefix).unwrap_or(&label).parse().ok()
    }

    /// A meter that gives a number cannot give its leading zeros.
    pub(super) fn check_identity(&self, given: &Data, wanted: Serial) -> Result<()> {
        let as_number =
            given.integer::<u128>().is_some_and(|number| wanted.as_str().parse() == Ok(number));
        match as_number || self.serial_in(given) == Some(wanted) {
            true => Ok(()),
            false => {
                Err(Fault::Trouble(Trouble::WrongMeter, format!("The meter there is {given}.")))
            }
        }
    }
}

/// What a meter tells anyone: its serial, and the last counter that it accepted. It may tell nothing.
pub(super) async fn ask_publicly(
    client: &mut Client<Socket>,
    profile: &Profile,
) -> Result<(Option<Data>, Option<u32>)> {
    let Some(public) = profile.connection.public_client else { return Ok((None, None)) };
    match client.associate(Login::open(public)).await {
        Err(Error::Refused(_) | Error::NoConnection) => return Ok((None, None)),
        other => other?,
    }
    let counter = profile.connection.counter.filter(|_| profile.connection.is_keyed());
    let asked = Vec::from_iter(
        [profile.identity.serial].into_iter().chain(counter).map(|it| it.member(1, 2)),
    );
    let mut values = client.get_all(&asked).await?.into_iter().map(std::result::Result::ok);
    Ok((values.next().flatten(), values.next().flatten().and_then(|it| it.integer())))
}

impl Caller {
    fn client(&mut self) -> Result<&mut Client<Socket>> {
        let client = self.line.as_mut().ok_or(Error::Closed)?;
        client.line.wire.purse = self.kept.purse.clone();
        Ok(client)
    }

    /// Leaves an association open with the right meter, and gives its clock. It changes nothing
    /// in the meter but its keys.
    pub(super) async fn reach(&mut self, known: &Known) -> Result<MeterClock> {
        self.borrow_keys(known).await?;
        if self.dialled.is_some() && self.dialled != known.address {
            self.drop_line();
        }
        let is_current =
            |it: &(u64, Arc<Profile>)| it.0 == known.stamp && Arc::ptr_eq(&it.1, &known.profile);
        if self.line.is_some() && self.opened.as_ref().is_some_and(is_current) {
            match self.greet(known).await {
                Ok(clock) => return Ok(clock),
                Err(fault) if fault.spares_session() || fault.trouble() == Trouble::Replayed => {
                    return Err(fault);
                }
                // The meter may have ended the association, or a router forgotten the line.
                Err(_) => self.start_over(),
            }
        }
        // No password goes to whoever now has the address, if the meter will say who it is.
        let mut asks_first = !self.kept.is_familiar
            || known.profile.connection.authentication == Authentication::Password;
        let (mut reads, mut refusal) = (0, None);
        loop {
            if asks_first {
                self.open_line(known).await?;
                let (serial, counter) = ask_publicly(self.client()?, &known.profile).await?;
                serial
                    .iter()
                    .try_for_each(|given| known.profile.check_identity(given, self.serial))?;
                // If our counter was above the meter's, it was not the counter that failed.
                if let Some((fault, first)) = refusal.take()
                    && counter.is_none_or(|accepted| accepted < first)
                {
                    return Err(fault);
                }
                self.pass_counter(known, counter).await?;
                reads += 1;
            }
            let first = self.kept.purse.next();
            let fault = match self.log_in(known).await {
                Ok(()) => break,
                Err(fault) => fault,
            };
            let may_be_counter = known.profile.connection.is_keyed()
                && matches!(
                    fault.trouble(),
                    Trouble::LineDropped | Trouble::Counter | Trouble::WrongKey | Trouble::Refused
                );
            match (may_be_counter, fault.trouble()) {
                (true, Trouble::LineDropped | Trouble::Counter) if reads >= MAX_COUNTER_READS => {
                    return Err(Fault::Trouble(
                        Trouble::Counter,
                        "It is ahead again each time that it is read.".into(),
                    ));
                }
                (true, _) if reads < MAX_COUNTER_READS => {
                    (asks_first, refusal) = (true, Some((fault, first)))
                }
                _ => return Err(fault),
            }
            self.start_over();
        }
        let clock = self.greet(known).await?;
        self.kept.is_familiar = true;
        Ok(clock)
    }

    /// A line that the meter dialled cannot be had again, so it is kept while it is open.
    fn start_over(&mut self) {
        self.opened = None;
        match &mut self.line {
            Some(client) if self.dialled.is_none() && !client.line.wire.is_closed => {
                client.forget()
            }
            _ => self.drop_line(),
        }
    }

    async fn open_line(&mut self, known: &Known) -> Result<()> {
        if self.line.is_none() {
            let (Profile { connection, quirks, .. }, shared) = (&*known.profile, &self.shared);
            let nowhere = || Fault::Trouble(Trouble::NoAddress, String::new());
            let address = known.address.as_ref().ok_or_else(nowhere)?;
            let socket =
                Socket::dial(address, shared.config.answer_time(), Arc::clone(&shared.line))
                    .await?;
            let meter = Station {
                logical: connection.logical_device,
                physical: address.physical,
                wide: quirks.wide_address,
            };
            let line = Line::new(socket, address.framing.unwrap_or(connection.transport), meter);
            (self.line, self.dialled) = (Some(Box::new(Client::new(line))), Some(address.clone()));
        }
        let uses_lists = self.uses_lists(&known.profile);
        self.client().map(|client| client.uses_lists = uses_lists)
    }

    /// Checks who answers, and reads its clock.
    pub(super) async fn greet(&mut self, known: &Known) -> Result<MeterClock> {
        let (profile, clock, serial) = (&known.profile, self.shared.clock.clone(), self.serial);
        let (client, asked) = (self.client()?, clock.now());
        let values = client
            .get_all(&[profile.identity.serial.member(1, 2), profile.clock.object.member(8, 2)])
            .await?;
        match &values[..] {
            [Ok(given), Ok(time)] => {
                profile.check_identity(given, serial)?;
                Ok(MeterClock::measured(time, profile.zone(), [asked, clock.now()]))
            }
            [Err(denial), _] => {
                Err(Fault::mismatch(format_args!("Asked for its serial, it answers: {denial}.")))
            }
            _ => Err(Fault::mismatch("Its clock cannot be read.")),
        }
    }

    pub(super) async fn borrow_keys(&mut self, known: &Known) -> Result<()> {
        let connection = &known.profile.connection;
        let needs_keys = connection.is_keyed() || connection.authentication != Authentication::None;
        if needs_keys && self.kept.keys.as_ref().is_none_or(|it| it.0 != known.stamp) {
            self.borrow(
                known,
                (connection.is_keyed() && self.kept.purse.is_empty()).then_some(None),
            )
            .await?;
        }
        Ok(())
    }

    async fn borrow(&mut self, known: &Known, counters: Option<Option<u32>>) -> Result<()> {
        let lent = match &self.kept.purse.lender {
            Some((lender, serial)) => Lender::borrow(&**lender, *serial, counters).await,
            None => Err(tonic::Status::unavailable("There is no link to the server yet.")),
        };
        let loan = lent.map_err(|status| match (status.code(), counters.flatten()) {
            (Code::OutOfRange, Some(above)) => {
                let detail = format!(
                    "It says that its counter is {above}, far above ours, and anyone could have said so. If that is \
                     right, import its keys again with that number in the column counter."
                );
                Fault::Trouble(Trouble::Counter, detail)
            }
            (Code::OutOfRange, None) => Fault::Trouble(Trouble::Counter, "Its counters are used up.".into()),
            (code, _) => {
                self.kept.keys.take_if(|_| code == Code::NotFound);
                Fault::Trouble(Trouble::NoKeys, status.message().to_owned())
            }
        })?;
        if counters.is_some() {
            self.kept.purse.add(loan.counters.clone());
        }
        if self.kept.keys.as_ref().is_some_and(|it| {
            it.1.held.get(KeyKind::Encryption) != loan.held.get(KeyKind::Encryption)
        }) {
            self.kept.pushed = None;
        }
        self.kept.keys = Some((known.stamp, loan));
        Ok(())
    }

    /// Goes above the counter that the meter gave. Ours is never lowered.
    pub(super) async fn pass_counter(
        &mut self,
        known: &Known,
        accepted: Option<u32>,
    ) -> Result<()> {
        match accepted
            .filter(|it| known.profile.connection.is_keyed() && !self.kept.purse.skip_to(*it))
        {
            Some(accepted) => self.borrow(known, Some(Some(accepted))).await,
            None => Ok(()),
        }
    }

    async fn associate(&mut self, known: &Known, keys: &KeySet<Secret>) -> Result<()> {
        self.open_line(known).await?;
        let login = login(&known.profile.connection, keys, self.shared.config.system_title)?;
        let client = self.client()?;
        client.line.meter.logical = known.profile.connection.logical_device;
        client
            .associate(Login { general_envelope: known.profile.quirks.general_ciphering, ..login })
            .await?;
        if let Some(title) =
            client.association().and_then(|it| it.1).filter(|it| self.kept.title != Some(*it))
        {
            self.kept.title = Some(title);
            lock(&self.shared.fleet).titles.insert(title, self.serial);
        }
        Ok(())
    }

    /// Opens an association, and finishes a rotation if one is under way.
    pub(super) async fn log_in(&mut self, known: &Known) -> Result<()> {
        let loan = self.kept.keys.as_ref().map(|it| it.1.clone()).unwrap_or_default();
        let setup =
            known.profile.connection.security_setup.filter(|_| known.profile.connection.is_keyed());
        let with_held = self.associate(known, &loan.held).await;
        self.opened = Some((known.stamp, Arc::clone(&known.profile)));
        let (Some((rotation, next)), Some(setup)) = (&loan.next, setup) else { return with_held };
        let is_refused = match &with_held {
            Ok(()) => {
                self.greet(known).await?;
                let wrapped = transfer(&loan.held, next)?;
                match self.client()?.action(setup.member(64, 2), wrapped).await {
                    Err(Error::Denied(denial)) => denial != smms_dlms::Denial::TEMPORARY,
                    // Some meters answer under the new keys.
                    Ok(_) | Err(Error::Unverified | Error::Replayed) => false,
                    Err(other) => return Err(other.into()),
                }
            }
            // It may have taken the new keys in an exchange whose end was lost.
            Err(fault)
                if matches!(
                    fault.trouble(),
                    Trouble::WrongKey | Trouble::Refused | Trouble::LineDropped
                ) =>
            {
                false
            }
            Err(_) => return with_held,
        };
        self.start_over();
        let holds_next = self.associate(known, next).await.is_ok();
        if !holds_next {
            with_held?;
            self.start_over();
            self.associate(known, &loan.held).await?;
        }
        self.greet(known).await?;
        // A meter that accepted the new keys may take them up later, so both are kept until it does.
        if let Some((lender, serial)) =
            self.kept.purse.lender.as_ref().filter(|_| holds_next || is_refused)
            && lender.prove(*serial, *rotation, holds_next).await.is_ok()
        {
            self.borrow(known, None).await?;
        }
        self.opened = Some((known.stamp, Arc::clone(&known.profile)));
        Ok(())
    }
}

/// The argument of a key transfer: each key that changes, wrapped under the master key.
fn transfer(held: &KeySet<Secret>, next: &KeySet<Secret>) -> Result<Data> {
    let (master, mut wrapped) = (key(held, KeyKind::Master)?, Vec::new());
    for (id, kind) in [(0, KeyKind::Encryption), (2, KeyKind::Authentication)] {
        if held.get(kind) != next.get(kind) {
            wrapped.push(Data::Structure(vec![
                Data::Enum(id),
                Data::Octets(master.wrap(&key(next, kind)?).into()),
            ]));
        }
    }
    Ok(Data::Array(wrapped))
}
