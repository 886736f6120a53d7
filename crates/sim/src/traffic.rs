//! Exchanges and broadcasts on their way, as the header of `data/networks.toml` describes them.

use std::{cmp::Reverse, collections::BTreeMap};

use smms_model::{
    GroupId, Instruction, LogPositions, Serial, Span, Timestamp,
    link::{Answer, Order, Outcome, Reply, Report, Task, Ticket, Work},
};

use crate::{Receipt, Simulator, reach::use_up};

/// The sizes that the header gives.
const EXCHANGE_BYTES: usize = 120;
const VALUE_BYTES: usize = 2;
const EVENT_BYTES: usize = 12;

#[derive(Debug)]
struct Exchange {
    point: u32,
    ticket: Ticket,
    started: Timestamp,
    round_trip: Span,
    serial: Serial,
    logs: LogPositions,
    task: Task,
}

#[derive(Debug)]
struct Broadcast {
    point: u32,
    ticket: Ticket,
    ends: Timestamp,
    instruction: (Instruction, Timestamp),
    groups: Vec<GroupId>,
    /// When it passes each meter that it has yet to, latest first.
    passes: Vec<(Timestamp, u32)>,
}

#[derive(Debug)]
enum Event {
    /// A request gets as far as its meter.
    Request(Box<Exchange>),
    Broadcast(Box<Broadcast>),
    /// An order gives up its slot at this point.
    End(u32, Box<Report>),
    /// This meter may have something to do by itself.
    Tick(u32),
}

/// What is still to happen, by time. Within a millisecond, ticks come first and go by meter;
/// the rest keep the order of planning.
#[derive(Debug, Default)]
pub(crate) struct Agenda {
    events: BTreeMap<(Timestamp, u64), Event>,
    planned: u64,
}

impl Agenda {
    fn plan(&mut self, time: Timestamp, event: Event) {
        self.planned += 1;
        self.events.insert((time, u64::from(u32::MAX) + self.planned), event);
    }

    fn move_tick(&mut self, meter: u32, from: Option<Timestamp>, to: Option<Timestamp>) {
        if let Some(time) = from {
            self.events.remove(&(time, meter.into()));
        }
        self.events.extend(to.map(|time| ((time, meter.into()), Event::Tick(meter))));
    }

    pub(crate) fn next_time(&self) -> Option<Timestamp> {
        self.events.first_key_value().map(|(key, _)| key.0)
    }

    fn take_due(&mut self, now: Timestamp) -> Option<(Timestamp, Event)> {
        let entry = self.events.first_entry().filter(|entry| entry.key().0 <= now)?;
        Some((entry.key().0, entry.remove()))
    }
}

impl Simulator {
    /// Lets all happen that is due by `now`, each at its own time. Time never goes back.
    pub fn advance(&mut self, now: Timestamp) {
        let now = now.max(self.now);
        while let Some((time, event)) = self.agenda.take_due(now) {
            self.now = time;
            match event {
                Event::Request(exchange) => self.arrive(&exchange),
                Event::Broadcast(broadcast) => self.spread(broadcast),
                Event::End(point, report) => self.end(point, *report),
                Event::Tick(number) => self.tick(number),
            }
        }
        self.now = now;
    }

    pub(crate) fn send(&mut self, point: u32, Order { ticket, work, .. }: Order) {
        let (capacity, now) = (self.network.capacity(), self.now);
        let at = &mut self.points[point as usize];
        let has_room = at.slots_in_use < capacity.slots;
        match (work, capacity.broadcast) {
            (Work::Exchange { serial, logs, task }, _) if has_room => {
                at.slots_in_use += 1;
                let round_trip = self.network.round_trip(&mut self.dice);
                let outward = Span::millis((round_trip.as_millis() + 1) / 2).min(capacity.timeout);
                let exchange =
                    Exchange { point, ticket, started: now, round_trip, serial, logs, task };
                if outward == Span::ZERO {
                    self.arrive(&exchange);
                } else {
                    self.agenda.plan(now + outward, Event::Request(Box::new(exchange)));
                }
            }
            (Work::Broadcast { instruction, due, groups }, Some(spread)) if has_room => {
                at.slots_in_use += 1;
                let moments = spread.as_millis().unsigned_abs() + 1;
                let pass = |&number| (now + Span::millis(self.dice.below(moments) as i64), number);
                let mut passes = Vec::from_iter(at.meters.iter().map(pass));
                passes.sort_unstable_by_key(|&pass| Reverse(pass));
                let (ends, instruction) = (now + spread, (instruction, due));
                self.spread(Box::new(Broadcast {
                    point,
                    ticket,
                    ends,
                    instruction,
                    groups,
                    passes,
                }));
            }
            _ => self.reports.push_back(Report { ticket, outcome: Outcome::NotSent }),
        }
    }

    fn arrive(&mut self, exchange: &Exchange) {
        let (length, outcome) = match self.exchange(exchange) {
            Some(answer) => {
                let transfer = self.network.transfer(bytes_of(&answer));
                (exchange.round_trip + transfer, Outcome::Answered(answer))
            }
            None => (self.network.timeout, Outcome::NoAnswer),
        };
        let (ends, report) =
            (exchange.started + length, Report { ticket: exchange.ticket, outcome });
        if ends <= self.now {
            self.end(exchange.point, report);
        } else {
            self.agenda.plan(ends, Event::End(exchange.point, Box::new(report)));
        }
    }

    /// The answer, if the request and the answer both get through.
    fn exchange(&mut self, exchange: &Exchange) -> Option<Answer> {
        let (now, serial) = (self.now, exchange.serial);
        let number = *self.meter_numbers.get(&serial)?;
        if self.faults.get_mut(&serial).is_some_and(|it| use_up(&mut it.requests_to_lose)) {
            return None;
        }
        let (loss, luck) = (self.loss(number, exchange.point)?, self.dice.unit());
        if luck < loss / 2.0 {
            return None;
        }
        let meter = &mut self.meters[number as usize].meter;
        let reply = match exchange.task {
            Task::Instruct { ref instruction, due } => {
                self.instruct(number, (instruction, due), exchange.ticket)
            }
            Task::Read { days, suffix, registers, routine } => {
                meter.read(now, (days, suffix, registers, routine), self.replays.get(&serial))
            }
            Task::SetClock => {
                let reply = meter.set_clock(now, &mut self.movements);
                self.set_timer(number);
                reply
            }
            Task::Transfer(_) => Reply::Rejected(smms_model::link::Rejection::NotSupported),
            Task::Verify => Reply::Acknowledged,
            Task::SetGroups { ref groups, version } => meter.set_groups(now, groups, version),
        };
        let lost = self.faults.get_mut(&serial).is_some_and(|it| use_up(&mut it.answers_to_lose));
        let meter = &mut self.meters[number as usize].meter;
        (!lost && luck >= loss).then(|| meter.answer(now, exchange.logs, reply))
    }

    /// Passes the meters that it has reached by now. Each goes by the groups that it then holds.
    fn spread(&mut self, mut broadcast: Box<Broadcast>) {
        while let Some((_, number)) = broadcast.passes.pop_if(|(time, _)| *time <= self.now) {
            let groups = &self.meters[number as usize].meter.groups;
            if groups.iter().any(|group| broadcast.groups.contains(group))
                && let Some(loss) = self.loss(number, broadcast.point)
                && self.dice.chance(self.network.broadcast_reach * (1.0 - loss))
            {
                let (instruction, due) = &broadcast.instruction;
                self.instruct(number, (instruction, *due), broadcast.ticket);
            }
        }
        let next = broadcast.passes.last().map_or(broadcast.ends, |(time, _)| *time);
        if next <= self.now {
            self.end(
                broadcast.point,
                Report { ticket: broadcast.ticket, outcome: Outcome::NoAnswer },
            );
        } else {
            self.agenda.plan(next, Event::Broadcast(broadcast));
        }
    }

    /// The meter's chance of loss, or `None` if this point cannot reach it now.
    fn loss(&mut self, number: u32, point: u32) -> Option<f64> {
        let it = &mut self.meters[number as usize];
        let silent = self.faults.get(&it.meter.serial).is_some_and(|faults| faults.silent);
        it.reach.loss(&self.network, self.now).filter(|_| it.point == Some(point) && !silent)
    }

    fn instruct(&mut self, number: u32, what: (&Instruction, Timestamp), ticket: Ticket) -> Reply {
        let meter = &mut self.meters[number as usize].meter;
        let (time, serial, (instruction, due)) = (self.now, meter.serial, what);
        self.receipts.note(Receipt { time, serial, instruction: instruction.clone(), due, ticket });
        let reply = meter.obey(time, what, &mut self.movements);
        self.set_timer(number);
        reply
    }

    fn tick(&mut self, number: u32) {
        self.meters[number as usize].meter.tick(self.now, &mut self.movements);
        self.set_timer(number);
    }

    /// Keeps one tick on the agenda for a meter that has something to do, and none otherwise.
    pub(crate) fn set_timer(&mut self, number: u32) {
        let it = &mut self.meters[number as usize];
        let wanted = it.meter.next_tick();
        let set = std::mem::replace(&mut it.timer, wanted);
        if set != wanted {
            self.agenda.move_tick(number, set, wanted);
        }
    }

    fn end(&mut self, point: u32, report: Report) {
        self.points[point as usize].slots_in_use -= 1;
        self.reports.push_back(report);
    }
}

fn bytes_of(answer: &Answer) -> usize {
    let values = match &answer.reply {
        Reply::Readings(readings) => {
            let channels = readings.days.iter().flat_map(|(_, channels)| channels);
            channels.map(|channel| channel.interval().per_day()).sum()
        }
        _ => 0,
    };
    EXCHANGE_BYTES + VALUE_BYTES * values + EVENT_BYTES * answer.entries.len()
}
