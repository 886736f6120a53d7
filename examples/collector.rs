//! A whole collector, for made-up meters that have only a supply contactor. docs/collectors.md
//! explains it. Run it beside `smms serve`, and import meters whose `model` is `toy`.

use std::{
    collections::{BTreeMap, BTreeSet, VecDeque},
    error::Error,
    sync::Arc,
};

use smms_collector::{Driver, run_link};
use smms_model::{
    Instruction, PointName, Serial, Span, Status, SupplyState, Timestamp,
    link::{
        Answer, Capacity, Memo, Order, Outcome, Rejection, Reply, Report, RosterMeter, Task, Work,
    },
};
use smms_proto::v1;
use smms_rpc::{Client, Clock, Folder, Identity, Remote};

const MODEL: &str = "toy";

#[derive(Default)]
struct Toys {
    points: BTreeSet<PointName>,
    contactors: BTreeMap<Serial, SupplyState>,
    reports: VecDeque<Report>,
}

impl Toys {
    /// A real driver talks to the meter here, in a task of its own.
    fn exchange(&mut self, now: Timestamp, serial: Serial, task: Task) -> Answer {
        let contactor = self.contactors.entry(serial).or_insert(SupplyState::Closed);
        let reply = match task {
            Task::Instruct { instruction: Instruction::Supply(action), .. } => {
                *contactor = action.state();
                Reply::Acknowledged
            }
            Task::Verify | Task::SetClock => Reply::Acknowledged,
            Task::SetGroups { version, .. } => Reply::Groups(version),
            _ => Reply::Rejected(Rejection::NotSupported),
        };
        let status = Status { supply: Some(*contactor), ..Status::default() };
        let (entries, memo) = (Vec::new(), Memo::default());
        Answer { meter_time: now, clock_offset_ms: 0, status, entries, reply, memo }
    }
}

impl Driver for Toys {
    fn set_roster(&mut self, _: Timestamp, point: &PointName, meters: Vec<RosterMeter>) {
        let mut models = meters.iter().filter_map(|meter| meter.spec.model());
        if models.any(|model| model.name.as_str() == MODEL) {
            self.points.insert(point.clone());
        }
    }

    fn capacity(&self, point: &PointName) -> Option<Capacity> {
        let capacity = Capacity { slots: 16, timeout: Span::seconds(5), broadcast: None };
        self.points.contains(point).then_some(capacity)
    }

    fn start(&mut self, now: Timestamp, _: &PointName, order: Order) {
        let outcome = match order.work {
            Work::Exchange { serial, task, .. } => {
                Outcome::Answered(self.exchange(now, serial, task))
            }
            Work::Broadcast { .. } => Outcome::NotSent,
        };
        self.reports.push_back(Report { ticket: order.ticket, outcome });
    }

    fn poll(&mut self, _: Timestamp) -> Option<Report> {
        self.reports.pop_front()
    }

    fn next_wake(&self) -> Option<Timestamp> {
        None
    }
}

#[tokio::main]
async fn main() -> Result<(), Box<dyn Error>> {
    let folder = Folder::new(std::env::args().nth(1).ok_or("Give the server's data folder.")?);
    let remote = Remote::Folder(folder.clone());

    // The operator does this once. A collector needs no token.
    let token = std::fs::read_to_string(folder.admin_token())?;
    let model = v1::MeterModel {
        name: MODEL.into(),
        protocol: MODEL.into(),
        abilities: vec![v1::Ability::Supply.into()],
        ..Default::default()
    };
    let client = Client::connect(&remote, token.trim()).await?;
    client.devices().set_model(v1::SetModelRequest { model: Some(model) }).await?;

    let identity = Identity::read(&folder.collector_identity())?;
    // A driver whose exchanges end in other tasks notifies this when it has a report.
    let wake = Arc::default();
    match run_link(remote, identity, Clock::steady(), Toys::default(), wake).await {}
}
