//! The link client and the simulator together, against a node played by hand.

use prost::Message;
use smms_model::{link::*, *};
use smms_proto::link::v1::{self as wire, ConnectRequest, ConnectResponse};
use smms_rpc::{Authority, Clock, Folder, Remote, Stepper};
use smms_sim::{Network, SimHandle, Simulator};
use tempfile::TempDir;
use tokio::task::JoinHandle;

use crate::{
    node::{LaneEnd, Node},
    rig::*,
};

const LONG_LEASE_MS: u32 = 60_000;
const WINDOW_BYTES: u32 = 300_000;

struct Pair {
    node: Node,
    folder: Folder,
    sim: SimHandle,
    stepper: Stepper,
    running: JoinHandle<std::io::Error>,
    _dir: TempDir,
}

impl Pair {
    fn new(meters: u32, record: Option<Box<dyn std::io::Write + Send>>) -> Self {
        let dir = tempfile::tempdir().unwrap();
        let folder = Folder::new(dir.path());
        let node = Node::start(&folder, homes(meters));
        let identity = Authority::open_or_create(&folder).unwrap().issue_collector("sim").unwrap();
        let (clock, stepper) = Clock::stepped(noon());
        let simulator = Simulator::new(Network::named("ideal").unwrap(), SEED);
        let remote = Remote::Folder(folder.clone());
        let (sim, running) = smms_sim::run(remote, identity, clock, simulator, record);
        Self { node, folder, sim, stepper, running: tokio::spawn(running), _dir: dir }
    }

    async fn granted(&mut self) -> (LaneEnd, LaneEnd) {
        let (mut urgent, bulk) = self.node.welcome(LONG_LEASE_MS, WINDOW_BYTES).await;
        assert_eq!(urgent.news().await.claims[0].slots, 256);
        assert!(self.sim.status(serial(0)).is_some(), "the roster comes before the claim");
        urgent.send(grant());
        (urgent, bulk)
    }
}

fn grant() -> ConnectResponse {
    let grants = vec![wire::Grant { point: "A".into(), point_id: 0, epoch: 1 }];
    ConnectResponse { grants, ..Default::default() }
}

fn orders(orders: impl IntoIterator<Item = Order>) -> ConnectResponse {
    ConnectResponse { orders: orders.into_iter().map(Into::into).collect(), ..Default::default() }
}

fn shed(number: u64) -> Order {
    let task = Task::Instruct { instruction: start(SwitchAction::Off, 60), due: noon() };
    order(number, exchange(0, task))
}

fn nightly(meter: u32) -> Order {
    order(1000 + u64::from(meter), exchange(meter, read(today() - 1, today() - 1)))
}

/// Each report's number, and whether it is an answer.
fn outcomes(request: ConnectRequest) -> Vec<(u64, bool)> {
    let reports = request.reports.into_iter().map(|report| Report::try_from(report).unwrap());
    reports.map(|it| (it.ticket.number, matches!(it.outcome, Outcome::Answered(_)))).collect()
}

#[tokio::test]
async fn a_report_that_was_not_acknowledged_goes_to_a_server_restarted_on_another_port() {
    let mut pair = Pair::new(2, None);
    let (mut urgent, bulk) = pair.granted().await;
    for number in [1, 2] {
        urgent.send(ConnectResponse { acknowledged: number - 1, ..orders([shed(number)]) });
        assert_eq!(outcomes(urgent.news().await), [(number, true)]);
    }
    let mut restarted = Node::start(&pair.folder, homes(2));
    drop(bulk);
    let (mut urgent, _bulk) = restarted.welcome(LONG_LEASE_MS, WINDOW_BYTES).await;
    assert_eq!(outcomes(urgent.news().await), [(2, true)]);
    assert_eq!(urgent.news().await.claims.len(), 1);
    assert!(!pair.sim.status(serial(0)).unwrap().switches[0].on);
}

#[tokio::test]
async fn bulk_answers_keep_to_the_window_and_an_urgent_order_passes_them() {
    const METERS: u32 = 3000;
    let mut pair = Pair::new(METERS, None);
    let (mut urgent, mut bulk) = pair.granted().await;
    bulk.send(orders((0..METERS).map(nightly)));
    let (mut reports, mut bytes) = (0, 0);
    while bytes < 2 * WINDOW_BYTES as usize {
        let message = bulk.news().await;
        assert!(message.encoded_len() < 260 << 10);
        (reports, bytes) = (reports + message.reports.len(), bytes + message.encoded_len());
    }
    assert!(bytes < 2 * WINDOW_BYTES as usize + 2000);
    urgent.send(orders([shed(1)]));
    assert_eq!(outcomes(urgent.news().await), [(1, true)]);
    // An answer made after this shows it, so the last was not made while the window was full.
    pair.sim.with(|sim| sim.set_clock_offset(serial(METERS - 1), 12_345));
    let mut last = None;
    while reports < METERS as usize {
        bulk.send(ConnectResponse { acknowledged: reports as u64, ..Default::default() });
        let mut message = bulk.news().await;
        (reports, last) = (reports + message.reports.len(), message.reports.pop());
    }
    let outcome = Report::try_from(last.unwrap()).unwrap().outcome;
    assert!(matches!(outcome, Outcome::Answered(it) if it.clock_offset_ms == 12_345));
}

#[tokio::test]
async fn a_bulk_order_that_overtakes_its_grant_waits_for_it() {
    let mut pair = Pair::new(1, None);
    let (mut urgent, mut bulk) = pair.node.welcome(LONG_LEASE_MS, WINDOW_BYTES).await;
    urgent.news().await;
    bulk.send(orders([nightly(0)]));
    urgent.send(orders([shed(1)]));
    assert_eq!(outcomes(urgent.news().await), [(1, false)]);
    urgent.send(grant());
    assert_eq!(outcomes(bulk.news().await), [(1000, true)]);
}

#[tokio::test]
async fn an_order_for_a_new_meter_waits_for_the_roster_that_a_new_fleet_version_brings() {
    let mut pair = Pair::new(1, None);
    let (mut urgent, _bulk) = pair.granted().await;
    *pair.node.roster.lock().unwrap() = (2, homes(2));
    let order = Order { roster_version: Sequence(2), ..order(1, exchange(1, Task::Verify)) };
    urgent.send(ConnectResponse { fleet_version: 2, ..orders([order]) });
    assert_eq!(outcomes(urgent.news().await), [(1, true)]);
}

#[tokio::test]
async fn an_order_that_cannot_be_read_is_given_back() {
    let mut pair = Pair::new(1, None);
    let (mut urgent, _bulk) = pair.granted().await;
    let mut message = orders([shed(1)]);
    message.orders[0].work = None;
    urgent.send(message);
    assert_eq!(outcomes(urgent.news().await), [(1, false)]);
}

#[tokio::test]
async fn a_denied_claim_is_made_again() {
    let mut pair = Pair::new(1, None);
    let (mut urgent, _bulk) = pair.node.welcome(LONG_LEASE_MS, WINDOW_BYTES).await;
    let claims = urgent.news().await.claims;
    let denials = vec![wire::Denial { point: "A".into(), ..Default::default() }];
    urgent.send(ConnectResponse { denials, ..Default::default() });
    assert_eq!(urgent.news().await.claims, claims);
}

#[tokio::test]
async fn a_collector_sends_heartbeats_and_leaves_a_node_that_is_silent_for_a_lease() {
    let mut pair = Pair::new(1, None);
    let ((mut urgent, _bulk), mut heartbeats) = (pair.node.welcome(800, WINDOW_BYTES).await, 0);
    while let Some(message) = urgent.next().await {
        heartbeats += u32::from(message == ConnectRequest::default());
    }
    assert!(heartbeats > 0);
    pair.granted().await;
}

#[tokio::test]
async fn each_movement_is_in_the_record_by_the_time_of_the_next_answer() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let mut pair = Pair::new(1, Some(Box::new(std::io::BufWriter::new(file.reopen().unwrap()))));
    let (mut urgent, _bulk) = pair.granted().await;
    urgent.send(orders([shed(1)]));
    urgent.news().await;
    pair.stepper.advance_to(noon() + Span::hours(5));
    urgent.send(orders([order(2, exchange(0, Task::Verify))]));
    urgent.news().await;
    let [off, on] = [0, 1].map(|hours| (noon() + Span::hours(hours)).as_millis());
    let wanted = format!("{off},M0,contactor,off\n{on},M0,contactor,on\n");
    assert_eq!(std::fs::read_to_string(file.path()).unwrap(), wanted);
}

#[tokio::test]
async fn a_record_that_cannot_be_written_ends_the_run() {
    let mut pair = Pair::new(1, Some(Box::new(std::io::Cursor::new([0; 0]))));
    let (urgent, _bulk) = pair.granted().await;
    urgent.send(orders([shed(1)]));
    assert_eq!(pair.running.await.unwrap().kind(), std::io::ErrorKind::WriteZero);
}
