//! Each level's test load: what is sent, to which meters, and what proves it.

use std::sync::Arc;

use smms_model::{
    CapacityLimit, Component, EventKind, Instruction, Level, LimitMinutes, OverrideMinutes,
    Priority, Setting, SettingsChange, Span, SupplyAction, Switch, SwitchAction, TestLoad,
    han::{HanAction, HanInstruction, HanMessage, HanMinutes, ScheduleNumber},
};

use super::{Load, Result, fleet::Site, ledger::Proof, unfit};

/// The clauses' periods. They are set beside each load in section 7.
const EIGHT_HOURS: Span = Span::hours(8);
const SIXTEEN_HOURS: Span = Span::hours(16);
pub(super) const DAY: Span = Span::days(1);
/// 7.8.2.1.2 c.
const BURST: Span = Span::minutes(30);
/// Half the gap between group commands, so that each finds the contactors on again and none
/// supersedes another.
const OVERRIDE_MINUTES: u32 = 60;
/// The same for the ESI's, which come twice as often.
const GROUP_HAN_OVERRIDE_MINUTES: u32 = 30;
/// Past its level's hour, so that a terminate never withdraws a delivery that would be a miss.
const LIMIT_MINUTES: u32 = 90;
/// The same, past the group level's ten minutes.
const GROUP_LIMIT_MINUTES: u32 = 30;
/// Both emergency limits go to the same meters. The group's waits until the others have ended.
pub(super) const GROUP_LIMIT_DELAY: Span = Span::minutes(150);
/// 7.11.2.1.1 gives no length. This one outlasts the five minutes of the prompt levels.
pub(super) const OUTAGE: Span = Span::minutes(10);
/// Every meter has it, and it switches nothing.
pub(super) const SETTING: Setting = Setting::VOLTAGE_TRIGGER_AFTER;
/// Reported by default, and no alarm, so that it gets no preference on its way.
pub(super) const EVENT: EventKind = EventKind::MeterError;

/// How a level is loaded, and what shows that a meter met it.
pub(super) struct Entry {
    pub(super) sending: Sending,
    /// `None` if the load is no command.
    pub(super) instruction: Option<Instruction>,
    pub(super) suits: fn(&Site) -> bool,
    pub(super) proof: Proof,
    /// For the reports.
    pub(super) description: String,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Sending {
    /// The head-end does it unasked, at midnight.
    Nightly,
    /// At even gaps over this time, going round the points.
    Singly(Span),
    /// The same on neighbouring points, twice a day.
    InBursts(Span),
    /// At even gaps through the day, each to the same groups.
    ToGroups,
    /// A report from each meter, at even gaps through the day.
    Events,
    Outages,
}

pub(super) fn entry(level: Level) -> Result<Entry> {
    use Sending::{Events, InBursts, Nightly, Outages, Singly, ToGroups};
    let load = |sending, instruction, suits, proof, text: &str| Entry {
        sending,
        instruction,
        suits,
        proof,
        description: text.to_owned(),
    };
    let any: fn(&Site) -> bool = |_| true;
    let shed = Some(Instruction::StartOverride {
        switch: Switch::Contactor,
        action: SwitchAction::Off,
        minutes: OverrideMinutes::new(OVERRIDE_MINUTES)?,
    });
    let limit = |minutes| {
        Result::Ok(Some(Instruction::StartEmergencyLimit {
            limit: CapacityLimit::new(99_000, 5)?,
            minutes: LimitMinutes::new(minutes)?,
        }))
    };
    let upgrade =
        |component| Result::Ok(Some(Instruction::Upgrade { component, version: "2.0.0".parse()? }));
    Ok(match level {
        Level::RoutineRead => load(
            Nightly,
            None,
            any,
            Proof::WholeDay,
            "Every channel of the day before, with its registers and the logs, from every meter.",
        ),
        Level::SpecialRead => load(
            Singly(EIGHT_HOURS),
            Some(Instruction::Read {
                first: None,
                last: None,
                suffix: Some("E1".parse().map_err(unfit)?),
            }),
            |it| it.has_e1,
            Proof::Days,
            "Seven days of channel E1 and the registers, over 8 hours.",
        ),
        Level::GroupOverride => load(
            ToGroups,
            shed,
            |it| it.has_contactor && !it.life_support,
            Proof::Movement,
            "The controlled-load contactor off for an hour, every 2 hours, by group.",
        ),
        Level::Override => load(
            Singly(EIGHT_HOURS),
            shed,
            |it| it.has_contactor && !it.life_support && !it.in_override_group,
            Proof::AnswerAfterMovement,
            "The controlled-load contactor off for an hour, over 8 hours.",
        ),
        Level::SupplyContactor => load(
            Singly(EIGHT_HOURS),
            Some(Instruction::Supply(SupplyAction::Open)),
            |it| it.can_be_cut_off,
            Proof::AnswerAfterMovement,
            "The supply contactor opened, at sites without life support, over 8 hours.",
        ),
        Level::GroupEmergencyLimit => load(
            ToGroups,
            limit(GROUP_LIMIT_MINUTES)?,
            |it| it.can_be_cut_off,
            Proof::Receipt,
            "A limit for 30 minutes, twice, by group, to every meter that has a supply contactor \
             and no life support.",
        ),
        Level::EmergencyLimit => load(
            InBursts(BURST),
            limit(LIMIT_MINUTES)?,
            |it| it.can_be_cut_off,
            Proof::AnswerAfterReceipt,
            "A limit for 90 minutes, on neighbouring collection points, over 30 minutes, twice.",
        ),
        Level::GroupHanOverride => load(
            ToGroups,
            Some(han_override(1, GROUP_HAN_OVERRIDE_MINUTES)?),
            |it| !it.life_support,
            Proof::Receipt,
            "The ESI's schedule 1 off for 30 minutes, every hour, by group.",
        ),
        Level::HanOverride => load(
            Singly(EIGHT_HOURS),
            Some(han_override(2, OVERRIDE_MINUTES)?),
            |it| !it.life_support,
            Proof::AnswerAfterReceipt,
            "The ESI's schedule 2 off for an hour, over 8 hours.",
        ),
        Level::HanInstruction => load(
            Singly(SIXTEEN_HOURS),
            Some(message()?),
            any,
            Proof::Answer,
            "A message for the customer, over 16 hours.",
        ),
        Level::EventReport => load(
            Events,
            None,
            any,
            Proof::Report(EVENT),
            "Events that meters are set to report, over the day.",
        ),
        Level::PowerRestore => load(
            Outages,
            None,
            any,
            Proof::Report(EventKind::SupplyRestored),
            "Restorations of supply, over the day.",
        ),
        Level::ServiceCheck => load(
            Singly(EIGHT_HOURS),
            Some(Instruction::Check),
            any,
            Proof::Measurements,
            "A service check, over 8 hours.",
        ),
        Level::Settings => load(
            Singly(SIXTEEN_HOURS),
            Some(set_to("11")?),
            |it| it.can_be_configured,
            Proof::Answer,
            "A change of voltage.trigger-after, over 16 hours.",
        ),
        Level::GroupUpgrade => load(
            ToGroups,
            upgrade(Component::Meter)?,
            any,
            Proof::Installation,
            "One campaign that upgrades every meter, with the default trial wave.",
        ),
        Level::Upgrade => load(
            Singly(DAY + DAY),
            upgrade(Component::Communications)?,
            any,
            Proof::NewVersion,
            "An upgrade of another component than the campaign's, over 48 hours.",
        ),
    })
}

/// How long a level's emergency limits last. Their terminates stop what has not arrived by then.
pub(super) fn limit_length(level: Level) -> Option<Span> {
    match level {
        Level::EmergencyLimit => Some(Span::minutes(LIMIT_MINUTES.into())),
        Level::GroupEmergencyLimit => Some(Span::minutes(GROUP_LIMIT_MINUTES.into())),
        _ => None,
    }
}

/// The group's and the individual ones have a schedule each, so neither supersedes the other.
fn han_override(schedule: u32, minutes: u32) -> Result<Instruction> {
    Ok(Instruction::Han(Arc::new(HanInstruction::StartOverride {
        schedule: ScheduleNumber::new(schedule)?,
        action: HanAction::Off,
        minutes: HanMinutes::new(minutes)?,
        random_delay: false,
        customer_may_override: false,
    })))
}

fn message() -> Result<Instruction> {
    Ok(Instruction::Han(Arc::new(HanInstruction::Message(HanMessage {
        id: None,
        sender: None,
        text: "This is a test of the metering network. There is nothing to do.".parse()?,
        priority: Priority::Normal,
        customer_acknowledges: false,
        device_acknowledges: false,
        effective: None,
        expires: None,
    }))))
}

pub(super) fn set_to(value: &str) -> Result<Instruction> {
    Ok(Instruction::Configure(SettingsChange::parse([(&*SETTING.to_string(), value)], None)?))
}

impl Entry {
    /// From the first of its load to the last.
    pub(super) fn length(&self, level: Level) -> Span {
        let (rounds, _) = size(level, 0, Load::SPECIFIED);
        let last_round = Span::millis(DAY.as_millis() / rounds as i64 * (rounds as i64 - 1));
        match self.sending {
            Sending::Nightly | Sending::ToGroups => last_round,
            Sending::Singly(over) | Sending::InBursts(over) => last_round + over,
            Sending::Events | Sending::Outages => DAY,
        }
    }

    /// Whether a meter can take it again, when the load is more than one for each.
    pub(super) fn can_repeat(&self) -> bool {
        matches!(self.proof, Proof::Answer)
    }
}

/// How many times a day the load comes, and to how many meters each time.
pub(super) fn size(level: Level, population: usize, load: Load) -> (usize, usize) {
    match level.test_load() {
        TestLoad::Deliveries { .. } if level == Level::RoutineRead => (1, population),
        TestLoad::Deliveries { per_mille } => (1, load.share_of(population, per_mille)),
        TestLoad::Meters { count } => (2, load.share_of(count as usize / 2, 1000)),
        TestLoad::Commands { count, per_mille } => {
            (count as usize, Load::SPECIFIED.share_of(population, per_mille))
        }
    }
}
