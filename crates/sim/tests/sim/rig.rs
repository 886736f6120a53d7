//! One point of simulated meters on a virtual clock.

use std::sync::Arc;

use smms_model::{link::*, *};
use smms_sim::{Network, SimCollector, Simulator};

pub(crate) const SEED: u64 = 7;
pub(crate) const GROUP: GroupId = GroupId(1);

pub(crate) fn today() -> Day {
    "2026-03-04".parse().unwrap()
}

pub(crate) fn noon() -> Timestamp {
    today().start() + Span::hours(12)
}

pub(crate) fn serial(number: u32) -> Serial {
    format!("M{number}").parse().unwrap()
}

pub(crate) fn spec(configuration: &str, minutes: u32, suffixes: &str) -> Arc<Spec> {
    let configuration: Configuration = configuration.parse().unwrap();
    let ct = configuration.is_ct().then(|| "200/5".parse().unwrap());
    let switches = ct.is_none().then_some(Switch::Contactor).into_iter().collect();
    let suffixes = suffixes.split(' ').map(|it| it.parse().unwrap()).collect();
    let interval = IntervalLength::from_minutes(minutes).unwrap();
    Arc::new(Spec::new(configuration, switches, interval, suffixes, ct).unwrap())
}

pub(crate) fn meters(count: u32, spec: &Arc<Spec>) -> Vec<RosterMeter> {
    let (groups, installed) = (vec![GROUP], today() - 400);
    let first = RosterMeter {
        serial: serial(0),
        spec: spec.clone(),
        groups,
        installed,
        fitted: None,
        removed: None,
    };
    (0..count).map(|number| RosterMeter { serial: serial(number), ..first.clone() }).collect()
}

pub(crate) fn homes(count: u32) -> Vec<RosterMeter> {
    meters(count, &spec("1ph-2el", 5, "E1 E2"))
}

/// `ideal`, with some of its figures changed.
pub(crate) fn ideal_text(changes: &[(&str, &str)]) -> String {
    let file = include_str!("../../data/networks.toml");
    let lines = file.lines().skip_while(|line| !line.starts_with("[ideal]")).skip(1);
    let change = |line: &str| match changes.iter().find(|it| line.split(' ').next() == Some(it.0)) {
        Some((key, value)) => format!("{key} = {value}\n"),
        None => format!("{line}\n"),
    };
    lines.take_while(|line| !line.is_empty()).map(change).collect()
}

pub(crate) fn start(action: SwitchAction, minutes: u32) -> Instruction {
    let minutes = OverrideMinutes::new(minutes).unwrap();
    Instruction::StartOverride { switch: Switch::Contactor, action, minutes }
}

pub(crate) fn order(number: u64, work: Work) -> Order {
    let (point, epoch, meter) = (PointId(0), Epoch(1), MeterId(0));
    let ticket = Ticket { point, epoch, number, meter, purpose: Purpose::RoutineRead };
    Order { ticket, start_by: Timestamp::MAX, roster_version: Sequence(1), work }
}

pub(crate) fn exchange(meter: u32, task: Task) -> Work {
    Work::Exchange {
        serial: serial(meter),
        logs: LogPositions::default(),
        task,
        memo: Default::default(),
        is_new: false,
    }
}

pub(crate) fn read(first: Day, last: Day) -> Task {
    Task::Read {
        days: DayRange::new(first, last).unwrap(),
        suffix: None,
        registers: true,
        routine: false,
    }
}

pub(crate) struct Rig {
    pub(crate) collector: SimCollector,
    pub(crate) now: Timestamp,
    pub(crate) orders: u64,
    notices: Vec<Notice>,
}

impl Rig {
    pub(crate) fn new(network: Network, now: Timestamp, meters: Vec<RosterMeter>) -> Self {
        let mut simulator = Simulator::new(network, SEED);
        simulator.record_movements(true);
        simulator.record_receipts(true);
        let mut rig =
            Self { collector: SimCollector::new(simulator), now, orders: 0, notices: Vec::new() };
        rig.roster("A", meters);
        rig.collector.grant(&Grant {
            point: "A".parse().unwrap(),
            id: PointId(0),
            epoch: Epoch(1),
        });
        rig
    }

    pub(crate) fn ideal(meters: Vec<RosterMeter>) -> Self {
        Self::new(Network::named("ideal").unwrap(), noon(), meters)
    }

    pub(crate) fn sim(&mut self) -> &mut Simulator {
        self.collector.simulator_mut()
    }

    pub(crate) fn roster(&mut self, point: &str, meters: Vec<RosterMeter>) {
        self.collector.set_roster(self.now, &point.parse().unwrap(), Sequence(1), meters);
    }

    pub(crate) fn wait(&mut self, span: Span) {
        self.now = self.now + span;
        self.collector.advance(self.now);
    }

    /// Runs until the work's report.
    pub(crate) fn send(&mut self, work: Work) -> Outcome {
        self.orders += 1;
        let order = order(self.orders, work);
        let lane = order.lane();
        self.collector.order(self.now, order);
        loop {
            if let Some(outcome) = self.take(lane).pop() {
                return outcome;
            }
            self.wait(self.collector.next_wake().unwrap() - self.now);
        }
    }

    /// Takes and acknowledges a lane's reports, and puts its notices aside.
    fn take(&mut self, lane: Lane) -> Vec<Outcome> {
        let mut outcomes = Vec::new();
        while let reports @ [_, ..] = &self.collector.take_reports(lane)[..] {
            for report in reports {
                match report.outcome.clone() {
                    Outcome::Notice(notice) => self.notices.push(*notice),
                    other => outcomes.push(other),
                }
            }
            self.collector.acknowledge(lane, u64::MAX);
        }
        outcomes
    }

    /// Runs for a while, and returns each notice that the node has got since the last call, with
    /// the seconds after noon at which it was taken.
    pub(crate) fn hear(&mut self, span: Span) -> Vec<(i64, Notice)> {
        let (end, mut heard) = (self.now + span, Vec::new());
        loop {
            self.wait(Span::ZERO);
            self.take(Lane::Bulk);
            let second = (self.now - noon()).as_millis() / 1000;
            heard.extend(self.notices.drain(..).map(|notice| (second, notice)));
            if self.now == end {
                return heard;
            }
            self.now = self.collector.next_wake().map_or(end, |time| time.min(end));
        }
    }

    pub(crate) fn answer(&mut self, work: Work) -> Answer {
        match self.send(work) {
            Outcome::Answered(answer) => answer,
            other => panic!("{other:?}"),
        }
    }

    pub(crate) fn tell(&mut self, meter: u32, instruction: Instruction) -> Answer {
        self.answer(exchange(meter, Task::Instruct { instruction, due: self.now }))
    }

    pub(crate) fn broadcast(&mut self, instruction: Instruction) -> Outcome {
        self.send(Work::Broadcast { instruction, due: self.now, groups: vec![GROUP] })
    }

    /// Without the day that is under way, which has no register yet.
    pub(crate) fn read(&mut self, first: Day, last: Day) -> Readings {
        let (mut readings, latest) = (self.read_so_far(first, last), self.now.day() - 1);
        readings.days.pop_if(|(day, channels)| {
            *day >= latest && channels.iter().all(|it| it.register().is_none())
        });
        readings
    }

    pub(crate) fn read_so_far(&mut self, first: Day, last: Day) -> Readings {
        match self.answer(exchange(0, read(first, last))).reply {
            Reply::Readings(readings) => readings,
            other => panic!("{other:?}"),
        }
    }

    pub(crate) fn log(&mut self, meter: u32) -> Vec<Occurrence> {
        self.answer(exchange(meter, Task::Verify)).entries.iter().map(|it| it.occurrence).collect()
    }

    /// Each movement since the last call: seconds after noon, and whether to on.
    pub(crate) fn moves(&mut self) -> Vec<(i64, bool)> {
        let moves = self.sim().take_movements();
        moves.iter().map(|it| ((it.time - noon()).as_millis() / 1000, it.on)).collect()
    }
}
