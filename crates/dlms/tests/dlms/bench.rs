//! A client and a meter, joined by a wire that a test can tamper with.

use std::{
    collections::{HashMap, VecDeque},
    pin::pin,
    task::{Context, Poll, Waker},
};

use smms_dlms::*;

use crate::bytes;

pub(crate) const CLOCK: Member = Obis::new(0, 0, 1, 0, 0).member(8, 2);
pub(crate) const ENERGY: Member = Obis::new(1, 0, 1, 8, 0).member(3, 2);
pub(crate) const METER: Title = Title([0x4d, 0x4d, 0x4d, 0, 0, 0xbc, 0x61, 0x4e]);
pub(crate) const CLIENT: Title = Title([0x4d, 0x4d, 0x4d, 0, 0, 0, 0, 1]);

pub(crate) fn key(hex: &str) -> Key {
    Key(bytes(hex).try_into().unwrap())
}

pub(crate) fn cipher() -> Cipher {
    Cipher::new(&key("000102030405060708090A0B0C0D0E0F"), &key("D0D1D2D3D4D5D6D7D8D9DADBDCDDDEDF"))
}

/// Nothing here ever waits.
pub(crate) fn run<T>(future: impl Future<Output = T>) -> T {
    match pin!(future).poll(&mut Context::from_waker(Waker::noop())) {
        Poll::Ready(value) => value,
        Poll::Pending => unreachable!(),
    }
}

/// It holds whatever is set, and a method gives back its argument.
pub(crate) struct Meter {
    pub(crate) admission: Admission,
    pub(crate) security: Security,
    pub(crate) values: HashMap<Member, Data>,
}

impl Device for Meter {
    fn admission(&self, client: u16) -> Option<Admission> {
        (client == 1).then_some(self.admission)
    }

    fn security(&mut self) -> &mut Security {
        &mut self.security
    }

    fn challenge(&mut self) -> [u8; 16] {
        [self.security.used as u8; 16]
    }

    fn get(&mut self, _: u16, target: &Target) -> Result<Data, Denial> {
        let selected = target.selection.as_ref().map(|it| &it.1);
        selected.or(self.values.get(&target.member)).cloned().ok_or(Denial::NO_OBJECT)
    }

    fn set(&mut self, _: u16, attribute: Member, value: Data) -> Result<Data, Denial> {
        self.values.insert(attribute, value);
        Ok(Data::Null)
    }

    fn action(&mut self, _: u16, _: Member, argument: Data) -> Result<Data, Denial> {
        Ok(argument)
    }
}

type Tamper = Box<dyn FnMut(&mut Vec<u8>) + Send>;

pub(crate) struct Bench {
    pub(crate) meter: Meter,
    server: Server,
    pub(crate) to_meter: Tamper,
    pub(crate) to_client: Tamper,
    pub(crate) arriving: VecDeque<u8>,
    /// How many bytes come at a time.
    pub(crate) step: usize,
    pub(crate) counter: u32,
    pub(crate) trace: Vec<String>,
    hung_up: bool,
}

impl Wire for Bench {
    async fn send(&mut self, bytes: &[u8]) -> Result<(), Error> {
        let (mut bytes, mut answer) = (bytes.to_vec(), Vec::new());
        (self.to_meter)(&mut bytes);
        self.hung_up |= self.server.feed(&bytes, &mut self.meter, &mut answer).is_err();
        (self.to_client)(&mut answer);
        self.arriving.extend(answer);
        Ok(())
    }

    async fn receive(&mut self, into: &mut Vec<u8>) -> Result<(), Error> {
        if self.arriving.is_empty() {
            return Err(if self.hung_up { Error::Closed } else { Error::Silent });
        }
        into.extend(self.arriving.drain(..self.step.min(self.arriving.len())));
        Ok(())
    }

    async fn next_counter(&mut self) -> Result<u32, Error> {
        self.counter += 1;
        Ok(self.counter)
    }

    fn trace(&mut self, what: Traced<'_>) {
        self.trace.push(what.to_string());
    }
}

pub(crate) const OPEN: Admission =
    Admission { authentication: Authentication::None, protection: Protection::None };
pub(crate) const PASSWORD: Admission =
    Admission { authentication: Authentication::Password, ..OPEN };
pub(crate) const CIPHERED: Admission =
    Admission { authentication: Authentication::Gmac, protection: Protection::Both };

pub(crate) fn login(Admission { authentication, protection }: Admission) -> Login {
    let cipher = (authentication == Authentication::Gmac || protection != Protection::None)
        .then(|| (cipher(), CLIENT));
    Login { authentication, protection, secret: b"sesame12".into(), cipher, ..Login::open(1) }
}

pub(crate) fn client(framing: Framing, admission: Admission, manner: Manner) -> Client<Bench> {
    let security = Security {
        title: METER,
        cipher: cipher(),
        password: b"sesame12".into(),
        accepted: None,
        used: 0,
    };
    let bench = Bench {
        meter: Meter {
            admission,
            security,
            values: [(ENERGY, Data::U32(1234)), (CLOCK, Data::U8(7))].into(),
        },
        server: Server::new(framing, manner),
        to_meter: Box::new(|_| ()),
        to_client: Box::new(|_| ()),
        arriving: VecDeque::new(),
        step: usize::MAX,
        counter: 0,
        trace: Vec::new(),
        hung_up: false,
    };
    Client::new(Line::new(bench, framing, Station::logical(1)))
}

pub(crate) fn associated(framing: Framing, admission: Admission, manner: Manner) -> Client<Bench> {
    let mut client = client(framing, admission, manner);
    run(client.associate(login(admission))).unwrap();
    client
}

/// A message in a wrapper, from the meter to this client.
pub(crate) fn wrapped(client: u8, message: &[u8]) -> Vec<u8> {
    [&[0, 1, 0, 1, 0, client][..], &(message.len() as u16).to_be_bytes(), message].concat()
}

pub(crate) fn long_value() -> Data {
    Data::Array((0..2000).map(Data::U32).collect())
}
