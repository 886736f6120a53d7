//! Exchanges and broadcasts on their way, as the header of `data/networks.toml` describes them.

use std::cmp::Reverse;

use smms_model::{
    Component, GroupId, Instruction, LogPositions, Serial, Span, Timestamp,
    link::{Answer, Order, Outcome, Reply, Report, Task, Ticket, Transfer, Work},
};

use crate::{
    Happening, Receipt, Simulator,
    agenda::Event,
    meter::software::Sequel,
    notices::{Sender, Sending},
    reach::use_up,
    size::bytes_of,
};

#[derive(Debug)]
pub(crate) struct Exchange {
    point: u32,
    ticket: Ticket,
    started: Timestamp,
    round_trip: Span,
    serial: Serial,
    logs: LogPositions,
    task: Task,
}

#[derive(Debug)]
pub(crate) struct Broadcast {
    point: u32,
    ticket: Ticket,
    ends: Timestamp,
    instruction: (Instruction, Timestamp),
    groups: Vec<GroupId>,
    /// When it passes each meter that it has yet to, latest first.
    passes: Vec<(Timestamp, u32)>,
    /// The same for those outside its groups. They matter only if a meter is regrouped meanwhile.
    bystanders: Vec<(Timestamp, u32)>,
    started: Timestamp,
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
                Event::End(point, report, copies) => self.end(point, *report, copies),
                Event::Fault(index) => self.turn_fault(index),
                Event::Tick(number) => self.tick(number),
                Event::Retry(sending) => self.try_sending(sending),
                Event::Heard(point, sending) => self.notices.push_back((point, sending.notice)),
                Event::InstalledDay(number) => self.await_installation(number),
                Event::Loaded(number, component) => self.finish_loading(number, component),
            }
        }
        self.now = now;
    }

    pub(crate) fn send(&mut self, point: u32, Order { ticket, work, .. }: Order) {
        let (capacity, now) = (self.network.capacity(), self.now);
        let at = &mut self.points[point as usize];
        let has_room = at.slots_in_use < capacity.slots;
        match (work, capacity.broadcast) {
            (Work::Exchange { serial, logs, task, .. }, _) if has_room => {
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
                let is_member = |&(_, number): &(Timestamp, u32)| {
                    self.meters[number as usize].meter.groups.iter().any(|it| groups.contains(it))
                };
                let (mut passes, bystanders): (Vec<_>, _) =
                    at.meters.iter().map(pass).partition(is_member);
                passes.sort_unstable_by_key(|&pass| Reverse(pass));
                let (ends, instruction) = (now + spread, (instruction, due));
                self.spread(Box::new(Broadcast {
                    point,
                    ticket,
                    ends,
                    instruction,
                    groups,
                    passes,
                    bystanders,
                    started: now,
                }));
            }
            _ => self.reports.push_back(Report { ticket, outcome: Outcome::NotSent }),
        }
    }

    fn arrive(&mut self, exchange: &Exchange) {
        let mut copies = 1;
        let (length, outcome) = match self.exchange(exchange) {
            Some(answer) => {
                let transfer = self.network.transfer(bytes_of(&exchange.task, &answer));
                copies += u8::from(
                    self.faults.get(&exchange.serial).is_some_and(|it| it.doubles_answers),
                );
                (exchange.round_trip + transfer, Outcome::Answered(answer))
            }
            None => (self.network.timeout, Outcome::NoAnswer),
        };
        let (ends, report) =
            (exchange.started + length, Report { ticket: exchange.ticket, outcome });
        if ends <= self.now {
            self.end(exchange.point, report, copies);
        } else {
            self.agenda.plan(ends, Event::End(exchange.point, Box::new(report), copies));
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
            Task::SetClock => meter.set_clock(now, &mut self.movements),
            Task::Transfer(ref transfer) => self.transfer(number, transfer),
            Task::Verify => Reply::Acknowledged,
            Task::SetGroups { ref groups, version } => {
                self.points[exchange.point as usize].regrouped = Some(now);
                meter.set_groups(now, groups, version)
            }
        };
        self.follow_up(number);
        let lost = self.faults.get_mut(&serial).is_some_and(|it| use_up(&mut it.answers_to_lose));
        let meter = &mut self.meters[number as usize].meter;
        (!lost && luck >= loss).then(|| meter.answer(now, exchange.logs, reply))
    }

    /// Passes the meters that it has reached by now. Each goes by the groups that it then holds.
    fn spread(&mut self, mut broadcast: Box<Broadcast>) {
        let regrouped = self.points[broadcast.point as usize].regrouped;
        if regrouped >= Some(broadcast.started) && !broadcast.bystanders.is_empty() {
            let Broadcast { passes, bystanders, .. } = &mut *broadcast;
            passes.extend(bystanders.drain(..).filter(|(time, _)| Some(*time) >= regrouped));
            passes.sort_unstable_by_key(|&pass| Reverse(pass));
        }
        while let Some((_, number)) = broadcast.passes.pop_if(|(time, _)| *time <= self.now) {
            let groups = &self.meters[number as usize].meter.groups;
            if groups.iter().any(|group| broadcast.groups.contains(group))
                && let Some(loss) = self.loss(number, broadcast.point)
                && self.dice.chance(self.network.broadcast_reach * (1.0 - loss))
            {
                let (instruction, due) = &broadcast.instruction;
                self.instruct(number, (instruction, *due), broadcast.ticket);
                self.follow_up(number);
            }
        }
        let next = broadcast.passes.last().map_or(broadcast.ends, |(time, _)| *time);
        if next <= self.now {
            self.end(
                broadcast.point,
                Report { ticket: broadcast.ticket, outcome: Outcome::NoAnswer },
                1,
            );
        } else {
            self.agenda.plan(next, Event::Broadcast(broadcast));
        }
    }

    /// The meter's chance of loss, or `None` if this point cannot reach it now.
    fn loss(&mut self, number: u32, point: u32) -> Option<f64> {
        let it = &mut self.meters[number as usize];
        it.reach
            .loss(&self.network, self.now)
            .filter(|_| it.point == Some(point) && !it.reach.is_cut_off)
    }

    fn instruct(&mut self, number: u32, what: (&Instruction, Timestamp), ticket: Ticket) -> Reply {
        let it = &mut self.meters[number as usize];
        let (time, serial, (instruction, due)) = (self.now, it.meter.serial, what);
        self.receipts.note(Receipt { time, serial, instruction: instruction.clone(), due, ticket });
        let mut reply = it.meter.obey(time, what, &mut self.movements);
        if let Reply::Inventory(inventory) = &mut reply {
            inventory.versions = it.software.versions();
        }
        reply
    }

    fn transfer(&mut self, number: u32, transfer: &Transfer) -> Reply {
        let it = &mut self.meters[number as usize];
        let (reply, sequel) = it.software.step(self.now, transfer, &mut self.images);
        match sequel {
            Some(Sequel::LoadedAt(time)) => {
                self.agenda.plan(time, Event::Loaded(number, transfer.image.component));
            }
            Some(Sequel::Log(occurrence)) => it.meter.log(self.now, occurrence),
            None => {}
        }
        reply
    }

    fn finish_loading(&mut self, number: u32, component: Component) {
        let it = &mut self.meters[number as usize];
        let trouble = self.faults.get(&it.meter.serial);
        let falls_back = trouble.is_some_and(|it| it.falls_back[component as usize]);
        if it.meter.is_powered()
            && let Some(occurrence) = it.software.finish(self.now, component, falls_back)
        {
            it.meter.log(self.now, occurrence);
            self.follow_up(number);
        }
    }

    fn tick(&mut self, number: u32) {
        self.meters[number as usize].meter.tick(self.now, &mut self.movements);
        self.follow_up(number);
    }

    /// Call it after anything is done to a meter. It records the meter's events and sends its
    /// notices, and keeps one tick on the agenda if the meter has something to do.
    pub(crate) fn follow_up(&mut self, number: u32) {
        let it = &mut self.meters[number as usize];
        let wanted = it.meter.next_tick();
        let set = std::mem::replace(&mut it.timer, wanted);
        if set != wanted {
            self.agenda.move_tick(number, set, wanted);
        }
        let (time, serial) = (self.now, it.meter.serial);
        for (occurrence, reported) in it.meter.take_happened() {
            if self.recorded_kinds.contains(occurrence.kind()) {
                self.events.push(Happening { time, serial, occurrence, reported });
            }
        }
        for notice in it.meter.take_notices(time) {
            self.try_sending(Sending::new(Sender::Meter(number), notice, time));
        }
    }

    fn end(&mut self, point: u32, report: Report, copies: u8) {
        self.points[point as usize].slots_in_use -= 1;
        self.reports.extend(std::iter::repeat_n(report, copies.into()));
    }
}
