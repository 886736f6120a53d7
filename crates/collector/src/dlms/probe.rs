//! A first look at a meter on the bench. It only reads.

use std::{
    sync::{Arc, Mutex},
    time::Duration,
};

use smms_dlms::{
    Authentication, Client, Data, Error, Framing, Line, Login, Member, Obis, Protection, Refusal,
    Station, Title, Traced, Zone, profile,
};
use smms_model::{KeyKind, MeterKeys, Serial, Trouble};
use smms_rpc::Clock;

use super::{
    Address, Profile,
    clock::MeterClock,
    draft::{self, Draft},
    fault::{Fault, Result, sentence},
    profile::Connection,
    purse::Purse,
    session::{login, random},
    socket::Socket,
    spelling::{AUTHENTICATIONS, FRAMINGS, PROTECTIONS, word_for},
};

const OBJECT_LIST: Member = Obis::new(0, 0, 40, 0, 0).member(15, 2);
const DEVICE_NAME: Obis = Obis::new(0, 0, 42, 0, 0);
const SERIAL: Obis = Obis::new(0, 0, 96, 1, 0);
const VERSION: Obis = Obis::new(1, 0, 0, 2, 0);
const CLOCK: Obis = Obis::new(0, 0, 1, 0, 0);
const LOAD_PROFILE: Obis = Obis::new(1, 0, 99, 1, 0);
const COUNTER: Obis = Obis::new(0, 0, 43, 1, 0);
/// A meter has one for each client, and few clients. Each costs a round trip.
const MAX_COUNTERS: usize = 16;

pub struct Probe {
    pub address: Address,
    pub logical_device: u16,
    pub public_client: u16,
    /// The client to go on as, if there are keys or it is named.
    pub client: Option<u16>,
    /// `None` follows from the keys.
    pub authentication: Option<Authentication>,
    pub protection: Option<Protection>,
    pub keys: Vec<MeterKeys>,
    /// `None` is a random one, so that no collector's nonce is ever repeated.
    pub title: Option<Title>,
    pub patience: Duration,
    pub tracer: Option<fn(Traced<'_>)>,
}

/// What was learnt, as far as it got.
#[derive(Debug, Default)]
pub struct Findings {
    /// Names and values, for people and for scripts.
    pub facts: Vec<(&'static str, String)>,
    /// Each with its class, and what it is for if that is known.
    pub objects: Vec<(Obis, u16, String)>,
    pub advice: Vec<String>,
    /// A profile for the model.
    pub draft: Option<String>,
    /// Why it got no further, and what to try.
    pub failure: Option<String>,
}

impl Findings {
    fn note(&mut self, name: &'static str, value: Option<impl ToString>) {
        if let Some(value) = value {
            self.facts.retain(|it| it.0 != name);
            self.facts.push((name, value.to_string()));
        }
    }
}

type Meter = Client<Socket>;

async fn value(meter: &mut Meter, attribute: Member) -> Result<Option<Data>> {
    Ok(meter.get_all(&[attribute]).await?.pop().and_then(std::result::Result::ok))
}

impl Probe {
    pub async fn run(&self) -> Findings {
        let mut findings = Findings::default();
        findings.failure = self.explore(&mut findings).await.err();
        findings
    }

    async fn dial(&self, framing: Framing) -> Result<Meter> {
        let mut socket = Socket::dial(&self.address, self.patience, Arc::default()).await?;
        socket.tracer = self.tracer;
        let meter =
            Station { logical: self.logical_device, physical: self.address.physical, wide: false };
        Ok(Client::new(Line::new(socket, framing, meter)))
    }

    /// Tries each framing until the meter answers, if only with a refusal.
    async fn first_contact(
        &self,
        findings: &mut Findings,
    ) -> std::result::Result<(Meter, Framing), String> {
        let mut silences = Vec::new();
        for framing in
            self.address.framing.map_or(vec![Framing::Wrapper, Framing::Hdlc], |it| vec![it])
        {
            let advice = "Check the address and the port, that the meter's modem is up, and any firewall between.";
            let mut meter =
                self.dial(framing).await.map_err(|fault| format!("{} {advice}", fault.detail()))?;
            match meter.associate(Login::open(self.public_client)).await {
                Ok(()) => {}
                Err(error @ (Error::Refused(_) | Error::NoConnection | Error::Exception(_))) => {
                    findings
                        .advice
                        .push(format!("As the public client {}, {error}.", self.public_client));
                }
                Err(error) => {
                    silences.push(format!("over {}, {error}", word_for(&framing, FRAMINGS)));
                    continue;
                }
            }
            findings.note("transport", Some(word_for(&framing, FRAMINGS)));
            return Ok((meter, framing));
        }
        Err(format!(
            "{} takes a connection, but does not answer in DLMS: {}. It may have the other transport, be another service, or be busy with another \
             client. A meter on a bus needs its physical address, as in hdlc://HOST:PORT/17, and some need --logical-device.",
            self.address,
            silences.join("; ")
        ))
    }

    async fn explore(&self, findings: &mut Findings) -> std::result::Result<(), String> {
        let (mut meter, framing) = self.first_contact(findings).await?;
        let (authentication, protection, client) =
            (Authentication::Gmac, Protection::Both, self.client.unwrap_or(1));
        let public_client = meter.association().map(|_| self.public_client);
        let (transport, logical_device, counter, security_setup) =
            (framing, self.logical_device, None, None);
        let connection = Connection {
            transport,
            logical_device,
            public_client,
            client,
            authentication,
            protection,
            counter,
            security_setup,
        };
        let mut draft =
            Draft { connection, serial_object: SERIAL, zone: Zone::AEST, objects: Vec::new() };
        let broke =
            |fault: Fault| format!("The meter answered at first, and then: {}", fault.detail());
        let (mut serial, mut accepted) = (None, None);
        if public_client.is_some() {
            serial = look(&mut meter, findings, &mut draft).await.map_err(broke)?;
            accepted = counter_of(&mut meter, &mut draft).await.map_err(broke)?;
            findings.note("counter", accepted);
        }
        if self.client.is_some() || !self.keys.is_empty() {
            meter = self.log_in(meter, &mut draft.connection, (serial, accepted)).await?;
            let Connection { authentication, protection, .. } = &draft.connection;
            let how = format!(
                "client {client}, {}, {}",
                word_for(authentication, AUTHENTICATIONS),
                word_for(protection, PROTECTIONS)
            );
            findings.note("login", Some(how));
            findings.note("system_title", meter.association().and_then(|it| it.1));
            look(&mut meter, findings, &mut draft).await.map_err(broke)?;
        } else if public_client.is_none() {
            return Err("The meter refuses the public client. Name another with --public-client, or give --keys.".into());
        } else {
            findings.advice.push("That is what the public client sees. Give --keys FILE to see what a collector would.".into());
        }
        _ = meter.release().await;
        meter.line.wire.deadline = None;
        findings.objects = draft
            .objects
            .iter()
            .map(|&(object, class)| (object, class, draft::purpose(object, class)))
            .collect();
        let text = draft.text();
        findings.advice.extend(
            Profile::parse(&text)
                .err()
                .map(|fault| format!("The draft needs mending before it can be added: {fault}")),
        );
        findings.draft = Some(text);
        Ok(())
    }

    async fn log_in(
        &self,
        mut meter: Meter,
        connection: &mut Connection,
        (serial, accepted): (Option<Serial>, Option<u32>),
    ) -> std::result::Result<Meter, String> {
        let row =
            match (&self.keys[..], serial) {
                ([], _) => None,
                ([only], None) => Some(only),
                (_, None) => return Err(
                    "The meter does not give its serial, so give a key file with its row alone."
                        .into(),
                ),
                (all, Some(serial)) => Some(all.iter().find(|it| it.serial == serial).ok_or(
                    format!("The key file has no row for {serial}, which is the meter there."),
                )?),
            };
        let keys = row.map(|it| it.keys.clone()).unwrap_or_default();
        let implied = match (keys.get(KeyKind::Encryption), keys.get(KeyKind::Password)) {
            (Some(_), _) => Authentication::Gmac,
            (None, Some(_)) => Authentication::Password,
            (None, None) => Authentication::None,
        };
        connection.authentication = self.authentication.unwrap_or(implied);
        let implied = if connection.authentication == Authentication::Gmac {
            Protection::Both
        } else {
            Protection::None
        };
        connection.protection = self.protection.unwrap_or(implied);
        let detail = |fault: Fault| fault.detail();
        let title = self.title.map_or_else(|| random().map(Title), Ok).map_err(detail)?;
        let login = login(connection, &keys, title).map_err(|fault| {
            format!("The key file lacks something for this meter. {}", fault.detail())
        })?;
        if meter.release().await.is_err() || connection.public_client.is_none() {
            drop(meter);
            meter = self.dial(connection.transport).await.map_err(detail)?;
        }
        let first = accepted.unwrap_or(0).max(row.map_or(0, |it| it.counter)).saturating_add(1);
        meter.line.wire.purse =
            Purse { counters: Arc::new(Mutex::new(first..u32::MAX)), lender: None };
        let Err(error) = meter.associate(login).await else { return Ok(meter) };
        let advice = match (&error, Fault::from(error.clone()).trouble()) {
            (Error::Refused(Refusal::WRONG_CONTEXT), _) => {
                "Try --protection none, or authenticated-encrypted."
            }
            (Error::Refused(Refusal::UNKNOWN_TITLE), _) => {
                "Give the one that it knows with --system-title."
            }
            (
                Error::Refused(
                    Refusal::UNKNOWN_MECHANISM
                    | Refusal::MECHANISM_NEEDED
                    | Refusal::AUTHENTICATION_NEEDED,
                ),
                _,
            ) => "Try --authentication lls or gmac, with the password or the keys in the key file.",
            (_, Trouble::WrongKey) => {
                "Check the keys or the password, and that the two keys are not in each other's columns."
            }
            (_, Trouble::LineDropped | Trouble::Counter)
                if accepted.is_none() && connection.is_keyed() =>
            {
                "Its invocation counter could not be read, and ours may be too low. Give a higher one in the key file's column counter."
            }
            _ => {
                "Check the client's number (--client) and the keys. Some meters lock a client out for a while after failures."
            }
        };
        Err(format!(
            "{} {advice}",
            sentence(format_args!("as client {}, {error}", connection.client))
        ))
    }
}

/// Notes all that this client sees, and gives the serial.
async fn look(
    meter: &mut Meter,
    findings: &mut Findings,
    draft: &mut Draft,
) -> Result<Option<Serial>> {
    let [serial, name, version] = [
        value(meter, SERIAL.member(1, 2)).await?,
        value(meter, DEVICE_NAME.member(1, 2)).await?,
        value(meter, VERSION.member(1, 2)).await?,
    ]
    .map(|it| it?.label());
    draft.serial_object = if serial.is_none() && name.is_some() { DEVICE_NAME } else { SERIAL };
    findings.note("serial", serial.as_ref());
    findings.note("device_name", name);
    findings.note("software", version);
    let (own, asked) = (Clock::wall(), Clock::wall().now());
    if let Some(time) = value(meter, CLOCK.member(8, 2)).await? {
        let measure = |zone| MeterClock::measured(&time, zone, [asked, own.now()]);
        let clock = measure(Zone::AEST);
        draft.zone = match (clock.is_misread(), clock.given.deviation()) {
            (true, Some(_)) => Zone { reversed: true, ..Zone::AEST },
            (true, None) => Zone { minutes_east: 0, ..Zone::AEST },
            (false, _) => Zone::AEST,
        };
        let seconds = measure(draft.zone).ahead_ms / 1000;
        findings.note(
            "clock",
            Some(format!(
                "{}, {} s {}",
                clock.given,
                seconds.abs(),
                if seconds < 0 { "behind" } else { "ahead" }
            )),
        );
    }
    let listed = value(meter, OBJECT_LIST).await?;
    let object = |it: &Data| {
        it.fields().and_then(|[class, _, name]| Obis::from_data(name).zip(class.integer()))
    };
    draft.objects = listed.iter().filter_map(Data::items).flatten().filter_map(object).collect();
    if draft.objects.is_empty() {
        for (object, class) in draft::usual_objects() {
            draft
                .objects
                .extend(value(meter, object.member(class, 1)).await?.map(|_| (object, class)));
        }
    }
    draft.objects.sort_unstable();
    if let Some(columns) = value(meter, LOAD_PROFILE.member(profile::CLASS, 3))
        .await?
        .and_then(|it| profile::columns(&it).ok())
    {
        let period = value(meter, LOAD_PROFILE.member(profile::CLASS, 4))
            .await?
            .and_then(|it| it.integer::<u32>());
        findings.note("interval_minutes", period.map(|seconds| seconds / 60));
        findings.note("suffixes", Some(draft::suffixes(&columns)));
        findings.note(
            "columns",
            Some(Vec::from_iter(columns.iter().map(|it| it.object.to_string())).join(" ")),
        );
    }
    Ok(serial.and_then(|it| it.parse().ok()))
}

/// The highest of the counters that the public client can read.
async fn counter_of(meter: &mut Meter, draft: &mut Draft) -> Result<Option<u32>> {
    let listed = draft.objects.iter().map(|it| it.0).filter(|it| matches!(it.0, [0, _, 43, 1, ..]));
    let mut highest = None;
    for object in Vec::from_iter(
        [COUNTER].into_iter().chain(listed.filter(|it| *it != COUNTER)).take(MAX_COUNTERS),
    ) {
        let counter = value(meter, object.member(1, 2)).await?.and_then(|it| it.integer::<u32>());
        if counter > highest {
            (highest, draft.connection.counter) = (counter, Some(super::spelling::Text(object)));
        }
    }
    Ok(highest)
}
