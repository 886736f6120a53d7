//! An hour or so around midnight, in which callers, meters, the link and the server do their worst.

use std::sync::Arc;

use smms_headend::{Accepted, Error};

use crate::scene::*;

pub(super) const METERS: u32 = 12;
const STEPS: u32 = 70;
const POINTS: [&str; 3] = ["A", "B", "C"];
const GROUPS: [&str; 3] = ["hot", "east", "west"];
/// Of a collector that has none of the points.
const STRANGER: Digest = Digest([1; 32]);

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Nodes {
    One,
    /// One takes the calls and the other has the shares. A crash makes the first take over.
    Two,
}

pub(super) struct Run {
    pub(super) scene: Scene,
    pub(super) nodes: Nodes,
    /// The commands whose callers were answered.
    pub(super) acknowledged: Vec<Arc<Command>>,
    /// From when until when the server was down.
    pub(super) downtimes: Vec<(Timestamp, Timestamp)>,
    unanswered: Vec<Arc<Command>>,
    keyed: Vec<Ask>,
    dice: Dice,
    /// Few meters and one kind of instruction make commands collide.
    crowded: Option<u64>,
    /// Tight caps hold many commands, and the stop switch is used.
    guarded: bool,
    steps_clock: bool,
    has_stranger: bool,
}

pub(super) fn run(seed: u64, nodes: Nodes) -> Run {
    let mut run = Run::new(seed, nodes);
    for _ in 0..STEPS {
        run.step();
        let longest = run.pick(&[0, 1, 3, 20, 60, 240]);
        if longest > 0 {
            let pause = run.dice.up_to(seconds(longest));
            run.scene.wait(pause);
        }
    }
    run.calm();
    run
}

impl Run {
    fn new(seed: u64, nodes: Nodes) -> Self {
        let mut dice = Dice::new(!seed);
        let figures = format!(
            "slots={} loss={} broadcast_reach={} round_trip_sigma=0.6",
            [1, 2, 4, 4, 8][dice.below(5) as usize],
            ["0.0", "0.1", "0.4"][dice.below(3) as usize],
            ["0.0", "0.5", "0.9", "0.9"][dice.below(4) as usize],
        );
        let start = today().end() - minutes(1) - dice.up_to(minutes(30));
        let mut scene = Scene::new(network(&figures), seed, start);
        for meter in 0..METERS {
            let kind = match meter {
                1 => "configuration=1ph-2el,switches=contactor relay1,suffixes=E1 E2",
                10 => "configuration=3ph-ct,ct_ratio=200/5",
                3 => "configuration=3ph-ct-contactor,ct_ratio=100/5",
                11 => "area=rural",
                _ => "switches=contactor relay1",
            };
            let (point, side) = (POINTS[meter as usize % 3], GROUPS[1 + meter as usize % 2]);
            let installed = today() - dice.below(3) as i32;
            let place = format!("collection_point={point},groups=hot {side},installed={installed}");
            scene.simulator().set_clock_offset(serial(meter), dice.below(30_000) as i32 - 15_000);
            scene.begin_import([meter], &format!("{kind},{place}"));
        }
        scene.commit().unwrap();
        scene.conditions = Conditions {
            commit: Span::millis([1, 20, 800][dice.below(3) as usize]),
            transit: Span::millis([0, 200, 4000][dice.below(3) as usize]),
            doubled_percent: 10,
            unnoticed: dice.up_to(seconds(15)),
        };
        let guarded = seed % 3 == 2;
        // Kinds 0 and 2 can cut off, and so be held.
        let crowded =
            if guarded { Some(2 * dice.below(2)) } else { dice.percent(50).then(|| dice.below(4)) };
        if guarded {
            let tight =
                Safeguards { sites_per_command: 2, hourly_least: 3, ..Safeguards::lifted() };
            scene.act(|headend, admin| headend.set_safeguards(admin, tight));
        }
        let has_stranger = seed % 5 == 3;
        if has_stranger {
            let holder = Holder::Collector(PointScope::Only(vec!["Z".parse().unwrap()]));
            let credential = Credential { name: "z".parse().unwrap(), digest: STRANGER, holder };
            scene.act(|headend, admin| headend.issue(admin, credential));
        }
        let (acknowledged, downtimes, unanswered, keyed) = Default::default();
        Self {
            scene: if nodes == Nodes::Two { scene.on_two_nodes() } else { scene },
            nodes,
            acknowledged,
            downtimes,
            unanswered,
            keyed,
            dice,
            crowded,
            guarded,
            steps_clock: seed % 4 == 1,
            has_stranger,
        }
    }

    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.dice.below(choices.len() as u64) as usize]
    }

    fn meter(&mut self) -> u32 {
        let among = if self.crowded.is_some() && self.dice.percent(80) { 4 } else { METERS };
        self.dice.below(among.into()) as u32
    }

    fn step(&mut self) {
        let meter = self.meter();
        let count = 1 + self.dice.below(3) as u32;
        match self.dice.below(100) {
            0..42 => {
                let ask = self.ask();
                self.submit(ask);
            }
            42..46 => self.repeat(),
            46..52 => {
                let id = CommandId(self.scene.acknowledged().0 + 1 - self.dice.below(5));
                match self.scene.call(|headend, admin| headend.cancel(admin, id)) {
                    // A terminate cannot be cancelled.
                    Ok(()) | Err(RigError::Headend(Error::NotNow(_))) => {}
                    Err(other) => panic!("{other}"),
                }
            }
            52..57 => self.regroup(meter),
            57..65 => self.change(meter),
            65..70 => self.scene.simulator().lose_requests(serial(meter), count),
            70..77 => self.scene.simulator().lose_answers(serial(meter), count),
            77..82 => self.scene.silence([meter], count == 1),
            82..88 => {
                (0..METERS).for_each(|it| _ = self.scene.simulator().press_button(serial(it)))
            }
            88..91 => self.scene.link_down(),
            91..93 => {
                self.scene.link_down();
                self.scene.link_up();
            }
            _ => self.crash(),
        }
        if self.dice.percent(30) {
            self.scene.link_up();
        }
        if self.guarded {
            self.oversee();
        }
        if self.has_stranger {
            self.intrude();
        }
        if self.steps_clock {
            match self.dice.below(100) {
                0..6 => {
                    let hours = self.pick(&[-30, -2, 2, 30]);
                    self.scene.step_clock(Span::hours(hours));
                }
                6..16 => self.confirm_time(),
                _ => {}
            }
        }
    }

    /// Another collector claims a point, and says that the latest orders never left.
    fn intrude(&mut self) {
        let point = self.pick(&POINTS).parse().unwrap();
        let claim = Claim { point, capacity: self.scene.simulator().network().capacity() };
        let latest = self.scene.truth().dispatches.iter().rev().take(3);
        let lies = latest.map(|it| Report { ticket: it.order.ticket, outcome: Outcome::NotSent });
        let lies = Vec::from_iter(lies);
        let told = Some(lies.len());
        let answer = self.scene.call_owner(|headend, _| {
            let session = headend.connect(&STRANGER)?;
            let answer = (headend.claim(session, claim).is_ok(), headend.report(session, lies));
            headend.disconnect(session);
            Ok(answer)
        });
        assert_eq!(answer.unwrap(), (false, told), "promise 10");
    }

    fn confirm_time(&mut self) {
        self.scene.step_clock(Span::ZERO);
        self.scene.call(|it, admin| it.confirm_time(admin, it.now())).unwrap();
    }

    /// A second person approves one of the latest commands, and now and then throws the switch.
    fn oversee(&mut self) {
        let second = Caller::person("lee".parse().unwrap(), Scope::Fleet);
        let id = CommandId((self.scene.acknowledged().0 + 1).saturating_sub(self.dice.below(9)));
        let answer = match self.dice.below(100) {
            0..50 => self.scene.call(|headend, _| headend.approve(&second, id)),
            roll @ 50..64 => {
                self.scene.call(|it, _| it.set_stop(&second, roll < 53, None).map(drop))
            }
            _ => Ok(()),
        };
        match answer {
            Ok(()) | Err(RigError::Headend(Error::NotNow(_) | Error::NotFound(_))) => {}
            Err(other) => panic!("{other}"),
        }
    }

    fn instruction(&mut self) -> Instruction {
        let switch = if self.dice.percent(85) { Switch::Contactor } else { Switch::Relay1 };
        match self.crowded.filter(|_| self.dice.percent(85)).unwrap_or(self.dice.below(6)) {
            0 => supply(self.pick(SupplyAction::ALL)),
            1 if self.dice.percent(35) => {
                Instruction::EndOverride { switch, load_return: self.pick(LoadReturn::ALL) }
            }
            1 => {
                let minutes = OverrideMinutes::new(self.pick(&[1, 5, 30])).unwrap();
                Instruction::StartOverride { switch, action: self.pick(SwitchAction::ALL), minutes }
            }
            2 if self.dice.percent(25) => Instruction::EndEmergencyLimit,
            2 => limit(self.pick(&[40_000, 60_000, 80_000]), self.pick(&[1, 5, 30])),
            3 => {
                let [on, off] = [(); 2].map(|()| self.pick(&[10, 20, 30]));
                let pairs =
                    [format!("contactor.cycle-on={on}"), format!("contactor.cycle-off={off}")];
                set(&pairs[self.pick(&[0..1, 1..2, 0..2].each_ref()).clone()].join(","))
            }
            4 if self.dice.percent(50) => han_off(),
            _ if self.dice.percent(50) => Instruction::Check,
            _ => {
                let suffix = self.dice.percent(30).then(|| "E2".parse().unwrap());
                Instruction::Read { first: None, last: None, suffix }
            }
        }
    }

    fn ask(&mut self) -> Ask {
        let instruction = self.instruction();
        let mut target = if self.dice.percent(if instruction.can_broadcast() { 55 } else { 10 }) {
            group(self.pick(&GROUPS))
        } else {
            let count = self.pick(&[1, 1, 1, 3, 12]);
            meters(Vec::from_iter((0..count).map(|_| self.meter())))
        };
        target.within = self.dice.percent(12).then(|| self.pick(&GROUPS).parse().unwrap());
        let lifetime = seconds(self.pick(&[1, 10, 45, 200, 700, 1200]));
        let mut ask = ask(instruction, target).priority(self.pick(Priority::ALL));
        if self.dice.percent(20) {
            ask = ask.at(self.scene.now() + self.dice.up_to(minutes(3)));
        }
        ask = ask.expires_in(lifetime);
        if self.dice.percent(40) {
            ask = ask.key(&format!("key-{}", self.keyed.len()));
            self.keyed.push(ask.clone());
        }
        ask
    }

    fn repeat(&mut self) {
        let back = self.dice.below(3) as usize;
        if let Some(ask) = self.keyed.iter().rev().nth(back) {
            self.submit(ask.clone());
        }
    }

    fn submit(&mut self, ask: Ask) {
        match self.scene.submit(&ask) {
            Ok(Accepted::New(view)) => self.unanswered.push(view.command),
            // A target can be empty, and a repeat's due time can have passed.
            Ok(Accepted::Repeat(_)) | Err(RigError::Headend(Error::Invalid(_))) => {}
            Err(RigError::Headend(Error::NotNow(why))) if why.contains("stop switch") => {}
            Err(other) => panic!("{other}"),
        }
    }

    fn regroup(&mut self, meter: u32) {
        let (name, join) = (self.pick(&GROUPS).parse().unwrap(), self.dice.percent(50));
        let changed = self.scene.call(|headend, admin| match join {
            true => headend.add_members(admin, &name, &meters([meter])),
            false => headend.remove_members(admin, &name, &meters([meter])),
        });
        changed.unwrap();
    }

    fn change(&mut self, meter: u32) {
        if self.scene.find(meter).unwrap().stage == Stage::Removed {
            return;
        }
        let cells = match self.dice.below(14) {
            0 => {
                let removed =
                    self.scene.call(|it, admin| it.remove_meter(admin, serial(meter), None));
                return drop(removed.unwrap());
            }
            1 => format!("nmi={}", nmi(METERS + meter)),
            2 => "life_support=yes".to_owned(),
            _ => format!("collection_point={}", self.pick(&POINTS)),
        };
        self.scene.begin_import([meter], &cells);
    }

    fn crash(&mut self) {
        let inside = Crash::InsideCommit(self.dice.below(12) as u32);
        let crash =
            self.pick(&[Crash::BeforeCommit, inside, Crash::AfterCommit, Crash::AfterOrders]);
        let longest = self.pick(&[0, 5, 60, 600]);
        let down = Span::millis(2) + self.dice.up_to(seconds(longest));
        self.downtimes.push((self.scene.now(), self.scene.now() + down));
        self.scene.crash_for(crash, down);
        self.take_answers();
    }

    fn take_answers(&mut self) {
        let last = self.scene.acknowledged().0;
        self.acknowledged.extend(self.unanswered.drain(..).filter(|it| it.id.0 <= last));
    }

    /// Ends the trouble, and runs until every meter has given its days and its whole log.
    fn calm(&mut self) {
        self.confirm_time();
        self.scene.link_up();
        self.scene.silence(0..METERS, false);
        self.scene.settle();
        self.scene.wait_until(self.scene.now().max(today().end()) + Span::hours(3));
        self.scene.send(ask(Instruction::Check, meters(0..METERS)).expires_in(Span::hours(9)));
        self.scene.settle();
        self.take_answers();
    }
}
