//! Callers that open and close supplies, and the check of what became of that against the simulator's record.

use std::{
    collections::BTreeMap,
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicU32, Ordering::Relaxed},
    },
    time::Duration,
};

use smms_model::{CommandRequest, Instruction, Span, SupplyAction, Target};
use smms_proto::v1::{self, DeliveryState};
use smms_rpc::{Client, Remote};
use tokio::{task::JoinHandle, time::timeout};

use crate::host::{Host, eventually, read};

/// After this a caller tries another node.
const PATIENCE: Duration = Duration::from_secs(10);
const CALLERS: u32 = 4;
/// From an order's start to its meter, on the ideal network.
const TRANSIT_MS: i64 = 1000;

pub(crate) fn supply(serial: &str, close: bool, lifetime: i64) -> v1::CreateCommandRequest {
    let action = if close { SupplyAction::Close } else { SupplyAction::Open };
    let target = Target { serials: vec![serial.parse().unwrap()], ..Target::default() };
    let request = CommandRequest::new(Instruction::Supply(action), target);
    (&CommandRequest { lifetime: Some(Span::seconds(lifetime)), ..request }).into()
}

/// Each meter is opened once: for good, with little time to do it in, or with a close just behind.
fn requests(meter: u32, short_life: i64) -> Vec<v1::CreateCommandRequest> {
    let serial = format!("M{meter}");
    let all = match meter % 3 {
        0 => vec![supply(&serial, false, 3600)],
        1 => vec![supply(&serial, false, short_life)],
        _ => vec![supply(&serial, false, 3600), supply(&serial, true, 3600)],
    };
    let keyed = |(index, it)| v1::CreateCommandRequest {
        idempotency_key: format!("{meter}-{index}"),
        ..it
    };
    all.into_iter().enumerate().map(keyed).collect()
}

/// Sends each request until it is acknowledged.
async fn call(
    remote: Remote,
    token: String,
    shared: Arc<(AtomicU32, AtomicBool)>,
    (meters, short_life): (u32, i64),
) -> Sent {
    let (mut sent, mut client) = (Vec::new(), None::<Client>);
    while let meter = shared.0.fetch_add(1, Relaxed)
        && meter < meters
        && !shared.1.load(Relaxed)
    {
        let mut commands = Vec::new();
        for request in requests(meter, short_life) {
            commands.push(loop {
                if let Some(client) = &client
                    && let Ok(Ok(command)) =
                        timeout(PATIENCE, client.commands().create_command(request.clone())).await
                {
                    break command.into_inner();
                }
                tokio::time::sleep(Duration::from_millis(20)).await;
                client = Client::connect(&remote, &token).await.ok();
            });
        }
        sent.push((meter, commands));
        tokio::time::sleep(Duration::from_millis(15)).await;
    }
    sent
}

type Sent = Vec<(u32, Vec<v1::Command>)>;

pub(crate) fn import_fleet(host: &Host, meters: u32, points: u32) {
    let row = |it| format!("{},M{it},p{}\n", 6_102_000_000 + u64::from(it), it % points);
    host.file(
        "fleet.csv",
        format!("nmi,serial,collection_point\n{}", String::from_iter((0..meters).map(row))),
    );
    host.ok("fleet import fleet.csv");
}

pub(crate) struct Load {
    /// The next meter, and whether to stop.
    shared: Arc<(AtomicU32, AtomicBool)>,
    callers: Vec<JoinHandle<Sent>>,
    first_day: String,
}

impl Load {
    /// The callers share out the `remotes`. A third of the commands last for `short_life` seconds.
    pub(crate) fn start(host: &Host, remotes: &[Remote], meters: u32, short_life: i64) -> Self {
        let first_day = host.json("levels")["first_day"].as_str().unwrap().to_owned();
        let shared = Arc::<(AtomicU32, AtomicBool)>::default();
        let caller = |remote: &Remote| {
            tokio::spawn(call(remote.clone(), host.token(), shared.clone(), (meters, short_life)))
        };
        Self {
            callers: remotes.iter().cycle().take(CALLERS as usize).map(caller).collect(),
            shared,
            first_day,
        }
    }

    /// Waits until the callers have had this many more meters' commands acknowledged.
    pub(crate) fn go_on(&self, meters: u32) {
        let wanted = self.shared.0.load(Relaxed) + CALLERS + meters;
        eventually("the callers are answered", || self.shared.0.load(Relaxed) >= wanted);
    }

    /// Nothing acknowledged was lost, and nothing stale or superseded was done. It gives how many missed their level.
    pub(crate) async fn check(self, host: &Host) -> u64 {
        let Self { shared, callers, first_day } = self;
        shared.1.store(true, Relaxed);
        let mut sent = Vec::new();
        for caller in callers {
            sent.extend(caller.await.unwrap());
        }
        eventually("every delivery has ended", || host.json("status")["open_delivery_count"] == 0);

        let mut moved: BTreeMap<String, Vec<(i64, bool)>> = BTreeMap::new();
        for line in read(&host.path("record.csv")).lines() {
            let [time, serial, _, state] = Vec::from_iter(line.split(','))[..] else {
                panic!("{line}")
            };
            moved
                .entry(serial.into())
                .or_default()
                .push((time.parse().unwrap(), state == "closed"));
        }
        let (client, mut states) = (host.client().await, BTreeMap::<_, u64>::new());
        let millis = |time: Option<prost_types::Timestamp>| {
            time.map(|it| it.seconds * 1000 + i64::from(it.nanos / 1_000_000))
        };
        for (meter, commands) in &sent {
            let (serial, mut ends) = (format!("M{meter}"), Vec::new());
            for command in commands {
                let request = v1::ListDeliveriesRequest {
                    command_id: command.id.clone(),
                    ..Default::default()
                };
                let delivery = client
                    .commands()
                    .list_deliveries(request)
                    .await
                    .unwrap()
                    .into_inner()
                    .deliveries
                    .remove(0);
                assert_eq!(delivery.serial, serial, "command {} was lost", command.id);
                *states.entry(delivery.state()).or_default() += 1;
                ends.push(delivery);
            }
            // A killed simulator forgets its meters, so one that is still owed can be opened again.
            let opened = Vec::from_iter(
                moved.get(&serial).into_iter().flatten().filter(|it| !it.1).map(|it| it.0),
            );
            let closed = ends.get(1).and_then(|it| millis(it.done_time));
            let last_chance =
                closed.or(millis(commands[0].expire_time).map(|it| it + TRANSIT_MS)).unwrap();
            assert!(
                opened.iter().all(|time| *time <= last_chance),
                "{serial} at {opened:?}: {ends:?}"
            );
            let is_possible = opened.is_empty() || ends[0].attempt_count > 0;
            match ends[0].state() {
                DeliveryState::Done => assert!(!opened.is_empty(), "{serial} never opened"),
                DeliveryState::Unconfirmed => assert_eq!(meter % 3, 1, "{ends:?}"),
                DeliveryState::Expired => assert!(is_possible && meter % 3 == 1, "{ends:?}"),
                DeliveryState::Superseded => assert!(is_possible, "{ends:?}"),
                _ => panic!("{ends:?}"),
            }
            // A close whose answer is lost is not sent again (promise 2).
            let was_tried = [DeliveryState::Done, DeliveryState::Unconfirmed];
            assert!(ends.get(1).is_none_or(|it| was_tried.contains(&it.state())), "{ends:?}");
        }
        println!("{} meters: {states:?}", sent.len());
        let report = host.json(&format!("levels --from {first_day}"));
        let level = report["levels"]
            .as_array()
            .unwrap()
            .iter()
            .find(|it| it["level"] == "supply-contactor");
        let counts = &level.unwrap()["thresholds"][0];
        let [met, withdrawn, total] =
            ["met", "withdrawn", "total"].map(|it| counts[it].as_u64().unwrap());
        let count = |state| states.get(&state).copied().unwrap_or(0);
        // An open that was superseded on its way, and then done, stays withdrawn.
        assert_eq!(met + withdrawn, count(DeliveryState::Done) + count(DeliveryState::Superseded));
        assert_eq!(total - met, count(DeliveryState::Unconfirmed) + count(DeliveryState::Expired));
        assert!(withdrawn <= sent.iter().filter(|it| it.0 % 3 == 2).count() as u64, "{counts}");
        assert_eq!(host.json("verify")["sound"], true);
        total - met
    }
}
