//! What the virtual clock and the wall clock share: the made-up fleet, its images and its record.

use std::ops::Range;

use bytes::Bytes;
use smms_model::{
    Component, Day, EventKind, Instruction, Level, Serial, Signer, SigningKey, Span, Timestamp,
    Version, view::LevelResult,
};
use smms_sim::Simulator;

use super::{Plan, Result, Simulation, fleet::Fleet, ledger::Seen, schedule::Schedule};
use crate::rig::{Dice, Exchange};

/// 2026-03-04. A fixed day, since the season changes the meters' data.
const TEST_DAY: i32 = 20_516;
/// As the reference networks assume.
pub(super) const IMAGE_BYTES: usize = 262_144;

pub(super) fn midnight() -> Timestamp {
    Day::from_number(TEST_DAY).start()
}

/// With the fleet's file.
pub(super) fn prepare(plan: &Plan, simulation: &Simulation) -> Result<(Schedule, Fleet, String)> {
    let (mut fleet, generated) = Fleet::generate(simulation, plan.seed, midnight().day() - 1)?;
    let schedule = Schedule::new(plan, &mut fleet, midnight())?;
    let file = fleet.file(&generated)?;
    Ok((schedule, fleet, file))
}

pub(super) struct SignedImage {
    pub(super) component: Component,
    pub(super) version: Version,
    pub(super) data: Bytes,
    pub(super) signature: Vec<u8>,
}

/// Those that the schedule's upgrades name. The key is no secret: only made-up meters trust it.
pub(super) fn images(schedule: &Schedule) -> Result<(Signer, Vec<SignedImage>)> {
    let (key, mut dice) = (SigningKey::from_seed(&[1; 32])?, Dice::new(0));
    let images = schedule.loads.values().filter_map(|load| {
        let Some(Instruction::Upgrade { component, version }) = load.entry.instruction else {
            return None;
        };
        let data = Bytes::from_iter((0..IMAGE_BYTES).map(|_| dice.below(256) as u8));
        Some(SignedImage {
            component,
            version,
            signature: key.sign(component, version, &data),
            data,
        })
    });
    let images = images.collect();
    Ok((Signer { name: "load-test".parse()?, public_key: key.public_key() }, images))
}

pub(super) fn keep_record(simulator: &mut Simulator) {
    simulator.record_movements(true);
    simulator.record_receipts(true);
    simulator.record_events([EventKind::SoftwareUpgrade].into_iter().collect());
}

pub(super) fn seen(simulator: &mut Simulator, exchanges: Vec<Exchange>) -> Seen {
    Seen {
        receipts: simulator.take_receipts(),
        movements: simulator.take_movements(),
        happenings: simulator.take_events(),
        exchanges,
    }
}

pub(super) fn out_of_reach(
    simulator: &Simulator,
    serial: Serial,
    during: Range<Timestamp>,
) -> Span {
    let spells = simulator.unreachable_spells(serial, during.start, during.end);
    spells.into_iter().fold(Span::ZERO, |sum, spell| sum + (spell.end - spell.start))
}

/// Only the first night's routine read is judged. The other levels' counts start a day early,
/// since a meter's clock can put an event just before midnight.
pub(super) fn monitors(
    day: Day,
    today: Day,
    mut levels: impl FnMut(Day, Day) -> Result<Vec<LevelResult>>,
) -> Result<Vec<LevelResult>> {
    let is_read = |it: &LevelResult| it.level == Level::RoutineRead;
    let read = levels(day, day)?.into_iter().filter(is_read);
    Ok(read.chain(levels(day - 1, today.max(day))?.into_iter().filter(|it| !is_read(it))).collect())
}
