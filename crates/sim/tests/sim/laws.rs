//! What holds for a meter whatever is done to it.

use smms_model::{link::*, *};
use smms_sim::Stimulus;

use crate::{data::assert_registers_add_up, rig::*, story::*};

const SEEDS: u64 = 30;
const TURNS: usize = 150;
const SETTINGS: [&str; 12] = [
    "contactor.schedule-1=06:00 delayed-off, 09:00 start-cycling, 15:00 off, 22:00 delayed-on",
    "contactor.schedule-1=none|contactor.min-delay=0|contactor.max-delay=720",
    "contactor.loss.enabled=on|contactor.frequency.enabled=on|contactor.boost.enabled=on",
    "contactor.demand.enabled=on|contactor.demand.energy=0.2|contactor.demand.in-emergency=on",
    "limit.network-consumed.enabled=on|limit.network-consumed.energy=0.3|\
     limit.network-consumed.period=37",
    "limit.time-generated.enabled=on|limit.time-generated.energy=0.1|\
     limit.time-generated.period=23|limit.time-generated.start=09:00|\
     limit.time-generated.duration=1440",
    "limit.network-consumed.enabled=off",
    "limit.time-generated.enabled=off",
    "supply.open-on-loss=on",
    "supply.arm-timeout=1",
    "emergency.allowed=off",
    "emergency.allowed=on",
];

struct Dice(u64);

impl Dice {
    fn below(&mut self, bound: usize) -> usize {
        self.0 = self.0.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
        (self.0 >> 33) as usize % bound
    }

    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.below(choices.len())]
    }
}

fn take_turn(rig: &mut Rig, dice: &mut Dice) {
    let size = dice.below(5000) as u32;
    match dice.below(14) {
        0..3 => rig.set(dice.pick(&SETTINGS)),
        3 => _ = rig.tell(0, start(dice.pick(SwitchAction::ALL), 1 + size / 10)),
        4 => _ = rig.tell(0, Instruction::Supply(dice.pick(SupplyAction::ALL))),
        5 => _ = rig.tell(0, Instruction::Supply(SupplyAction::Close)),
        6 => _ = rig.tell(0, emergency(200, 10 + size / 100)),
        7 => _ = rig.tell(0, Instruction::EndEmergencyLimit),
        8 => rig.outage(Span::seconds(size.into())),
        9 => _ = rig.cause(Stimulus::ExtraLoad { watts: size }),
        10 => _ = rig.cause(Stimulus::Frequency { millihertz: 48_000 + size }),
        11 => _ = rig.cause(Stimulus::BoostButton),
        12 => _ = rig.cause(Stimulus::ClockDrift { ms_per_day: (size as i32 - 2500) * 1000 }),
        _ => _ = rig.answer(exchange(0, Task::SetClock)),
    }
}

#[test]
fn whatever_happens_ended_days_stand_registers_add_up_and_the_record_matches_the_status() {
    for seed in 0..SEEDS {
        println!("seed {seed}");
        let (mut rig, mut dice) = (Rig::with("1ph-2el", "E1 E2 B1", ""), Dice(seed));
        let (mut days, mut recorded) = (Vec::new(), [true; 2]);
        for _ in 0..TURNS {
            take_turn(&mut rig, &mut dice);
            let most = dice.pick(&[1, 60_000, 10_000_000]);
            rig.wait(Span::millis(dice.below(most) as i64));

            for movement in rig.sim().take_movements() {
                let on = &mut recorded[usize::from(movement.actuator != Actuator::Supply)];
                assert_ne!(std::mem::replace(on, movement.on), movement.on);
            }
            let status = rig.status();
            assert_eq!(recorded, [status.supply.unwrap().is_on(), status.switches[0].on]);
            let limited = status.supply == Some(SupplyState::CapacityExceeded);
            assert_eq!(status.closes_in.is_some_and(|left| left <= Span::hours(1)), limited);
            assert!(recorded[0] || rig.check().watts == 0);

            let next = today() + days.len() as i32;
            days.extend(rig.read(next, next).days);
        }
        rig.wait(Span::days(1));
        assert_eq!(rig.read(today(), days.last().unwrap().0).days, days);
        assert_registers_add_up(&days);
    }
}
