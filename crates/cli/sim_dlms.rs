//! `smms sim --dlms`: simulated meters on real sockets, and the files that a collector needs for them.

use std::{
    fmt::Write as _,
    fs,
    io::Write,
    net::SocketAddr,
    path::{Path, PathBuf},
    sync::{Arc, Mutex, PoisonError},
    time::Duration,
};

use serde_json::json;
use smms_collector::dlms::{Profile, authentication};
use smms_dlms::{Admission, Authentication, Framing, Protection};
use smms_model::{
    Configuration, Day, IntervalLength, Invalid, Spec, Switch, hex, link::RosterMeter,
};
use smms_rpc::{Clock, write_private};
use smms_sim::{
    Movement,
    dlms::{Build, Hosted, Meter, Sessions},
};
use tokio::{
    io::AsyncWriteExt,
    net::{TcpListener, TcpStream},
    task::JoinSet,
};

use crate::{
    collector::socket_room,
    exit::{Exit, Failure, Outcome},
    export::unwritable,
    output::{Output, note},
    signal,
    table::{counted, number},
};

const TICK: Duration = Duration::from_secs(1);
/// In the generic profile, the terminal cover was opened.
const COVER_OPENED: u16 = 40;

#[derive(Debug, clap::Args)]
#[group(id = "DlmsArgs")]
#[command(next_help_heading = "Meters that speak DLMS/COSEM")]
pub(crate) struct Args {
    /// Serve meters on sockets, for `smms probe` and `smms collector`. It needs no server
    #[arg(long, conflicts_with_all = ["faults", "certificate", "network"])]
    pub(crate) dlms: bool,
    /// How many
    #[arg(long, requires = "dlms", value_name = "N", default_value_t = 3, value_parser = clap::value_parser!(u32).range(1..=25_000))]
    meters: u32,
    /// Where to write their fleet file, keys, addresses and a collector's settings
    #[arg(long, requires = "dlms", value_name = "DIR", default_value = "smms-meters")]
    out: PathBuf,
    /// Where the first listens. The others take the next ports, or with 0 any that are free
    #[arg(long, requires = "dlms", value_name = "IP:PORT", default_value = "127.0.0.1:0")]
    listen: SocketAddr,
    /// They listen nowhere, and keep a line open to the collector here
    #[arg(long, requires = "dlms", conflicts_with = "listen", value_name = "IP:PORT")]
    dial_in: Option<SocketAddr>,
    /// HDLC over TCP, in place of the wrapper
    #[arg(long, requires = "dlms")]
    hdlc: bool,
    /// none, lls, or gmac with ciphering
    #[arg(long, requires = "dlms", default_value = "gmac", value_parser = authentication)]
    security: Authentication,
    /// Their load profiles hold each interval's energy, in place of running totals
    #[arg(long, requires = "dlms")]
    interval_values: bool,
    /// Each in turn logs an opened cover and pushes it, this many seconds apart
    #[arg(long, requires = "dlms", value_name = "SECONDS", value_parser = clap::value_parser!(u64).range(1..))]
    alarm_every: Option<u64>,
    /// Where meters that listen push to
    #[arg(long, requires = "alarm_every", conflicts_with = "dial_in", value_name = "IP:PORT")]
    push_to: Option<SocketAddr>,
}

/// Homes with solar panels and hot water.
fn home(number: u32, installed: Day) -> Result<RosterMeter, Invalid> {
    let suffixes = ["E1", "B1"]
        .into_iter()
        .map(|it| it.parse().map_err(Invalid::new))
        .collect::<Result<_, _>>()?;
    let switches = [Switch::Contactor].into_iter().collect();
    let spec =
        Spec::new(Configuration::SinglePhase, switches, IntervalLength::Five, suffixes, None)?;
    let serial = format!("D{number:07}").parse()?;
    Ok(RosterMeter {
        serial,
        spec: Arc::new(spec),
        groups: Vec::new(),
        installed,
        fitted: None,
        removed: None,
    })
}

impl Args {
    fn build(&self) -> Build {
        let protection =
            if self.security == Authentication::Gmac { Protection::Both } else { Protection::None };
        Build {
            framing: if self.hdlc { Framing::Hdlc } else { Framing::Wrapper },
            admission: Admission { authentication: self.security, protection },
            totals: !self.interval_values,
            ..Build::default()
        }
    }

    /// The name of its model, and the profile if that is not the generic one.
    fn model(&self) -> (&'static str, Option<String>) {
        let unciphered = |word| {
            Some(
                Profile::GENERIC
                    .replace("\"gmac\"", word)
                    .replace("\"authenticated-encrypted\"", "\"none\""),
            )
        };
        match self.security {
            Authentication::Gmac => ("generic", None),
            Authentication::Password => ("sim-lls", unciphered("\"lls\"")),
            Authentication::None => ("sim-open", unciphered("\"none\"")),
        }
    }

    pub(crate) async fn run(
        self,
        seed: u64,
        record: Option<Box<dyn Write + Send>>,
        out: &mut Output,
    ) -> Outcome {
        let needed = u64::from(self.meters) * if self.dial_in.is_some() { 1 } else { 2 };
        // A meter that listens can have a probe's line too.
        let room = socket_room(needed + 1000);
        if room < needed {
            return Err(Failure::refused(format!(
                "These meters need {needed} sockets, and this process may open {room}. See `ulimit -n`."
            )));
        }
        let (clock, sessions, record) =
            (Clock::steady(), Arc::<Sessions>::default(), Mutex::new(record));
        let recorder = Arc::new(move |movement: Movement| {
            let mut record = record.lock().unwrap_or_else(PoisonError::into_inner);
            if let Some(Err(cause)) =
                record.as_mut().map(|it| it.write_all(format!("{movement}\n").as_bytes()))
            {
                note(format_args!("Cannot write the record: {cause}."));
            }
        });
        let (mut tasks, mut meters) = (JoinSet::new(), Vec::new());
        for number in 1..=self.meters {
            let meter =
                Meter::new(seed, home(number, clock.now().day() - 7)?, self.build(), clock.now());
            let meter = Hosted::new(meter, clock.clone(), Arc::clone(&sessions), recorder.clone());
            let address = match self.dial_in {
                Some(collector) => {
                    tasks.spawn(meter.clone().dial_in(collector));
                    None
                }
                None => {
                    let (listener, address) = self.bind(number - 1).await?;
                    tasks.spawn(meter.clone().listen(listener));
                    Some(address)
                }
            };
            meters.push((meter, address));
        }
        self.write_files(&meters, clock.now().day() - 1)?;
        self.announce(meters[0].1, out);
        tokio::select! {
            () = signal::stop() => Ok(Exit::Success),
            never = self.keep_time(&meters, &sessions) => match never {},
        }
    }

    async fn bind(&self, index: u32) -> Result<(TcpListener, SocketAddr), Failure> {
        let port = if self.listen.port() == 0 { 0 } else { u32::from(self.listen.port()) + index };
        let port = port
            .try_into()
            .map_err(|_| Failure::refused("There are too few ports above --listen."))?;
        let address = SocketAddr::new(self.listen.ip(), port);
        let bound = TcpListener::bind(address).await.and_then(|it| Ok((it.local_addr()?, it)));
        bound
            .map(|it| (it.1, it.0))
            .map_err(|cause| Failure::refused(format!("Cannot listen on {address}: {cause}.")))
    }

    fn write_files(
        &self,
        meters: &[(Hosted, Option<SocketAddr>)],
        installed: Day,
    ) -> Result<(), Failure> {
        let ((model, profile), scheme) = (self.model(), if self.hdlc { "hdlc" } else { "wrapper" });
        let mut fleet =
            "nmi,serial,model,collection_point,switches,interval_minutes,suffixes,installed\n"
                .to_owned();
        let mut keys = "serial,encryption_key,authentication_key,master_key,password\n".to_owned();
        let mut addresses = "serial,address,system_title\n".to_owned();
        for (number, (meter, address)) in (1..).zip(meters) {
            let (serial, own, title) =
                meter.with(|it| (it.listed().serial, it.keys.clone(), it.security.title));
            let [encryption, authentication, master] =
                [own.encryption, own.authentication, own.master]
                    .map(|it| hex(&it.0).to_uppercase());
            _ = writeln!(
                fleet,
                "6203{number:06},{serial},{model},dlms-sim,contactor,5,E1 B1,{installed}"
            );
            _ = match self.security {
                Authentication::Password => writeln!(keys, "{serial},,,,{}", own.password),
                _ => writeln!(keys, "{serial},{encryption},{authentication},{master},"),
            };
            _ = writeln!(
                addresses,
                "{serial},{},{title}",
                address.map(|it| format!("{scheme}://{it}")).unwrap_or_default()
            );
        }
        let dial_in =
            self.dial_in.or(self.push_to).map(|it| format!("\n[dial_in]\n{scheme} = \"{it}\"\n"));
        let files = [
            ("fleet.csv".to_owned(), Some(fleet)),
            ("keys.csv".to_owned(), (self.security != Authentication::None).then_some(keys)),
            (format!("{model}.toml"), profile),
            ("addresses.csv".to_owned(), Some(addresses)),
            (
                "collector.toml".to_owned(),
                Some(format!("addresses = \"addresses.csv\"\n{}", dial_in.unwrap_or_default())),
            ),
        ];
        self.check_folder()?;
        let mut files =
            files.into_iter().filter_map(|(name, text)| Some((self.out.join(name), text?)));
        files.try_for_each(|(path, text)| write_private(path, text).map_err(Failure::refused))
    }

    /// Real meters' keys must never be written over.
    fn check_folder(&self) -> Result<(), Failure> {
        let mark = self.out.join(".simulated");
        if !mark.exists() && fs::read_dir(&self.out).is_ok_and(|mut it| it.next().is_some()) {
            let is_ours = |name: &&str| self.out.join(name).exists();
            if let Some(name) = ["fleet.csv", "keys.csv", "addresses.csv", "collector.toml"]
                .into_iter()
                .find(is_ours)
            {
                return Err(Failure::refused(format!(
                    "{} has a {name} that the simulator did not write. Give another --out.",
                    self.out.display()
                )));
            }
        }
        fs::create_dir_all(&self.out)
            .and_then(|()| fs::write(&mark, ""))
            .map_err(|cause| Failure::refused(unwritable(&mark, &cause)))
    }

    fn announce(&self, first: Option<SocketAddr>, out: &mut Output) {
        let (file, (model, profile)) =
            (|name: &str| Path::new(&self.out).join(name).display().to_string(), self.model());
        let has_keys = self.security != Authentication::None;
        let keys = if has_keys { format!(" --keys {}", file("keys.csv")) } else { String::new() };
        let steps = [
            first.map(|address| format!("smms probe {address}{keys}")),
            profile.map(|_| format!("smms model add {}", file(&format!("{model}.toml")))),
            Some(format!("smms fleet import {}", file("fleet.csv"))),
            has_keys.then(|| format!("smms keys import {}", file("keys.csv"))),
            Some(format!("smms collector --config {}", file("collector.toml"))),
        ];
        let steps = Vec::from_iter(steps.into_iter().flatten()).join("\n  ");
        let value = json!({ "meter_count": self.meters, "dir": self.out, "address": first.map(|it| it.to_string()) });
        out.report(
            &value,
            format_args!(
                "Serving {} over DLMS/COSEM. Try:\n  {steps}",
                counted(self.meters, "simulated meter")
            ),
        );
    }

    async fn keep_time(
        &self,
        meters: &[(Hosted, Option<SocketAddr>)],
        sessions: &Sessions,
    ) -> std::convert::Infallible {
        let (mut seconds, mut shown) = (0, 0);
        loop {
            tokio::time::sleep(TICK).await;
            meters.iter().for_each(|(meter, _)| meter.with(|_| ()));
            seconds += 1;
            if let Some(every) = self.alarm_every.filter(|every| seconds % every == 0) {
                let frame =
                    meters[(seconds / every - 1) as usize % meters.len()].0.raise(COVER_OPENED);
                if let Some(collector) = self.push_to {
                    tokio::spawn(async move {
                        TcpStream::connect(collector).await?.write_all(&frame).await
                    });
                }
            }
            if std::mem::replace(&mut shown, sessions.open()) != shown {
                note(format_args!("Ciphered sessions open: {}", number(shown as u64)));
            }
        }
    }
}
