//! The DLMS driver and one simulated meter on loopback, with the test in place of the node.

use std::{
    fs,
    net::SocketAddr,
    sync::{Arc, Mutex},
    time::Duration,
};

use smms_collector::{
    Driver, Lender, Lending,
    dlms::{Config, DlmsDriver, Profile},
};
use smms_model::{link::*, *};
use smms_rpc::{Clock, Stepper};
use smms_sim::dlms::{Build, Hosted, Meter};
use tempfile::TempDir;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{TcpListener, TcpStream},
    sync::Notify,
    time::timeout,
};

use crate::rig::{meters, spec, today};

/// What a node keeps of one meter's keys.
pub(crate) struct Keeper {
    pub(crate) held: KeySet<Secret>,
    pub(crate) next: Option<KeySet<Secret>>,
    pub(crate) ring: KeyRing,
    pub(crate) proofs: Vec<bool>,
    /// While set, no proof reaches it.
    pub(crate) is_deaf: bool,
}

struct Node(Arc<Mutex<Keeper>>);

impl Lender for Node {
    fn borrow(&self, _: Serial, counters: Option<Option<u32>>) -> Lending<Loan> {
        let keeper = &mut *self.0.lock().unwrap();
        let lent = counters.map_or(Some(0..0), |above| {
            CounterClock::default().lend(&mut keeper.ring, Timestamp::MIN, above)
        });
        let (held, next) = (keeper.held.clone(), keeper.next.clone().map(|it| (Sequence(1), it)));
        Box::pin(std::future::ready(
            lent.map(|counters| Loan { held, next, counters })
                .ok_or(tonic::Status::out_of_range("")),
        ))
    }

    fn prove(&self, _: Serial, _: Sequence, holds_next: bool) -> Lending<()> {
        let keeper = &mut *self.0.lock().unwrap();
        if keeper.is_deaf {
            return Box::pin(std::future::ready(Err(tonic::Status::unavailable(""))));
        }
        keeper.proofs.push(holds_next);
        keeper.held = keeper.next.take().filter(|_| holds_next).unwrap_or(keeper.held.clone());
        Box::pin(std::future::ready(Ok(())))
    }
}

/// Sees each of the meter's frames, and may change it. With `false`, the line drops instead.
type Tamper = Box<dyn FnMut(&mut Vec<u8>) -> bool + Send>;

async fn relay(listener: TcpListener, meter: SocketAddr, tamper: Arc<Mutex<Tamper>>) {
    while let Ok((mut near, _)) = listener.accept().await {
        let (mut far, tamper) = (TcpStream::connect(meter).await.unwrap(), Arc::clone(&tamper));
        tokio::spawn(async move {
            loop {
                let (mut asked, mut answer) = (Vec::with_capacity(4096), Vec::with_capacity(4096));
                let sent = tokio::select! {
                    Ok(_) = near.read_buf(&mut asked) => !asked.is_empty() && far.write_all(&asked).await.is_ok(),
                    _ = far.read_buf(&mut answer) => {
                        !answer.is_empty() && tamper.lock().unwrap()(&mut answer) && near.write_all(&answer).await.is_ok()
                    }
                };
                if !sent {
                    return;
                }
            }
        });
    }
}

pub(crate) struct Bench {
    pub(crate) meter: Hosted,
    pub(crate) listed: RosterMeter,
    pub(crate) keeper: Arc<Mutex<Keeper>>,
    pub(crate) profile: String,
    pub(crate) memo: Memo,
    pub(crate) clock: Clock,
    pub(crate) driver: DlmsDriver,
    stepper: Stepper,
    tamper: Arc<Mutex<Tamper>>,
    logs: LogPositions,
    wake: Arc<Notify>,
    folder: TempDir,
}

fn new_driver(folder: &TempDir, clock: &Clock, wake: &Arc<Notify>) -> DlmsDriver {
    let config = "addresses = 'addresses.csv'\nanswer_seconds = 5\ndial_in.wrapper = '127.0.0.1:0'";
    DlmsDriver::start(
        Config::parse(config, folder.path()).unwrap(),
        clock.clone(),
        Arc::clone(wake),
    )
    .unwrap()
}

impl Bench {
    /// At noon, with a home that was installed three days ago.
    pub(crate) async fn new(build: Build) -> Self {
        let (clock, stepper) = Clock::stepped(today().start() + Span::hours(12));
        let model = Some(MeterModel::generic().unwrap().model);
        let home = meters(1, &spec("1ph", 5, "E1 B1")).remove(0);
        let listed = RosterMeter {
            installed: today() - 3,
            spec: Arc::new(Spec::clone(&home.spec).of_model(model)),
            ..home
        };
        let meter = Hosted::new(
            Meter::new(1, listed.clone(), build, clock.now()),
            clock.clone(),
            Arc::default(),
            Arc::new(drop),
        );
        let (own, front) = (
            TcpListener::bind("127.0.0.1:0").await.unwrap(),
            TcpListener::bind("127.0.0.1:0").await.unwrap(),
        );
        let (folder, wake) = (tempfile::tempdir().unwrap(), Arc::default());
        let (scheme, title) = (format!("{:?}", build.framing), meter.with(|it| it.security.title));
        let row = format!(
            "serial,address,system_title\n{},{scheme}://{},{title}",
            listed.serial,
            front.local_addr().unwrap()
        );
        fs::write(folder.path().join("addresses.csv"), row).unwrap();
        let tamper: Arc<Mutex<Tamper>> = Arc::new(Mutex::new(Box::new(|_| true)));
        tokio::spawn(relay(front, own.local_addr().unwrap(), Arc::clone(&tamper)));
        tokio::spawn(meter.clone().listen(own));

        let keys = meter.with(|it| it.keys.clone());
        let secrets = [keys.encryption, keys.authentication, keys.master]
            .map(|it| it.0.to_vec())
            .into_iter()
            .chain([keys.password.into()]);
        let held =
            KeyKind::ALL.iter().copied().zip(secrets.map(|it| Secret::new(it).unwrap())).collect();
        let (state, changed) = (KeyState::Imported, clock.now());
        let ring = KeyRing {
            meter: MeterId(0),
            held: KeySet::default(),
            next: None,
            state,
            changed,
            base: 0,
            next_counter: 0,
        };
        let keeper = Arc::new(Mutex::new(Keeper {
            held,
            next: None,
            ring,
            proofs: Vec::new(),
            is_deaf: false,
        }));
        let (driver, profile, (memo, logs)) =
            (new_driver(&folder, &clock, &wake), Profile::GENERIC.into(), Default::default());
        let mut bench = Self {
            meter,
            listed,
            keeper,
            profile,
            memo,
            clock,
            driver,
            stepper,
            tamper,
            logs,
            wake,
            folder,
        };
        bench.restart();
        bench
    }

    pub(crate) async fn usual() -> Self {
        Self::new(Build::default()).await
    }

    /// A new collector, which knows only what the node tells it.
    pub(crate) fn restart(&mut self) {
        self.driver = new_driver(&self.folder, &self.clock, &self.wake);
        self.driver.set_lender(&"A".parse().unwrap(), Arc::new(Node(Arc::clone(&self.keeper))));
        self.driver.set_models(vec![MeterModel {
            profile: self.profile.clone(),
            ..MeterModel::generic().unwrap()
        }]);
        self.driver.set_roster(self.clock.now(), &"A".parse().unwrap(), vec![self.listed.clone()]);
    }

    /// Gives the meter's address to the serial that is now listed.
    pub(crate) fn readdress(&mut self) {
        let (path, own) =
            (self.folder.path().join("addresses.csv"), self.meter.with(|it| it.listed().serial));
        let text = fs::read_to_string(&path)
            .unwrap()
            .replace(&format!("\n{own},"), &format!("\n{},", self.listed.serial));
        fs::write(path, text).unwrap();
        self.restart();
    }

    pub(crate) fn with_profile(mut self, usual: &str, own: &str) -> Self {
        assert!(self.profile.contains(usual));
        self.profile = self.profile.replace(usual, own);
        self.restart();
        self
    }

    pub(crate) fn tamper(&self, tamper: impl FnMut(&mut Vec<u8>) -> bool + Send + 'static) {
        *self.tamper.lock().unwrap() = Box::new(tamper);
    }

    /// The meter looks at its load and its calendar each minute.
    pub(crate) fn wait_minutes(&self, minutes: i64) {
        for _ in 0..minutes {
            self.stepper.advance_to(self.clock.now() + Span::minutes(1));
            self.meter.with(|_| ());
        }
    }

    pub(crate) async fn next<T>(&mut self, poll: impl Fn(&mut DlmsDriver) -> Option<T>) -> T {
        loop {
            match poll(&mut self.driver) {
                Some(found) => return found,
                None => timeout(Duration::from_secs(120), self.wake.notified()).await.unwrap(),
            }
        }
    }

    pub(crate) async fn outcome(&mut self, task: Task) -> Outcome {
        let ticket = Ticket {
            point: PointId(0),
            epoch: Epoch(1),
            number: 1,
            meter: MeterId(0),
            purpose: Purpose::ReadLogs,
        };
        let work = Work::Exchange {
            serial: self.listed.serial,
            logs: self.logs,
            task,
            memo: self.memo.clone(),
            is_new: false,
        };
        let order = Order { ticket, start_by: Timestamp::MAX, roster_version: Sequence(1), work };
        self.driver.start(self.clock.now(), &"A".parse().unwrap(), order);
        let outcome = self.next(|it| it.poll(Timestamp::MIN)).await.outcome;
        if let Outcome::Answered(answer) = &outcome {
            self.memo = answer.memo.clone();
            assert!(answer.entries.iter().all(|entry| self.logs.advance(entry)));
        }
        outcome
    }

    pub(crate) async fn answer(&mut self, task: Task) -> Answer {
        match self.outcome(task).await {
            Outcome::Answered(answer) => answer,
            other => panic!("{other:?}"),
        }
    }

    pub(crate) fn task(&self, instruction: Instruction) -> Task {
        Task::Instruct { instruction, due: self.clock.now() }
    }

    pub(crate) async fn tell(&mut self, instruction: Instruction) -> Answer {
        self.answer(self.task(instruction)).await
    }

    pub(crate) async fn set(
        &mut self,
        pairs: &[(&str, &str)],
        effective: Option<Timestamp>,
    ) -> Answer {
        self.tell(Instruction::Configure(
            SettingsChange::parse(pairs.iter().copied(), effective).unwrap(),
        ))
        .await
    }

    pub(crate) async fn programme(&mut self) -> Programme {
        match self.tell(Instruction::ReadSettings).await.reply {
            Reply::Inventory(inventory) => inventory.programme,
            other => panic!("{other:?}"),
        }
    }
}
