//! Undoes what the test changed, and nothing else.

use std::{collections::BTreeSet, sync::Arc};

use smms_model::{
    Actuator, CommandRequest, EventKind, Instruction, Level, LoadReturn, Occurrence, Serial, Span,
    SupplyAction, SupplyCause, Target, Timestamp,
    han::HanInstruction,
    wire::{parse, required},
};
use smms_proto::v1::{self, DeliveryState};

use super::{Field, others::may_have_acted};
use crate::acceptance::{
    Result, loads,
    play::Stage,
    unfit,
    wire::{NAP, id_and_due, nap},
};

/// Seven quick tries on a mesh. The commands go on trying for a day after it.
const PATIENCE: Span = Span::minutes(4);
/// A line names this many meters. The command has them all.
const NAMED: usize = 20;

/// A command of the test's that changes its meters.
pub(super) struct Change {
    id: String,
    /// For an emergency limit.
    terminate: String,
    instruction: Instruction,
    due: Timestamp,
}

impl Change {
    pub(super) fn new(command: &v1::Command, instruction: &Instruction) -> Result<Self> {
        let (id, terminate) = (command.id.clone(), command.end_command_id.clone());
        Ok(Self { id, terminate, instruction: instruction.clone(), due: id_and_due(command)?.1 })
    }
}

/// What became of the test's changes.
#[derive(Clone, Debug, Default)]
pub(in crate::acceptance) struct PutBack {
    /// Deliveries that undid a change.
    pub(in crate::acceptance) confirmed: u64,
    /// What someone has to see to.
    pub(in crate::acceptance) failed: Vec<String>,
    /// What was left on purpose.
    pub(in crate::acceptance) left: Vec<String>,
    /// Commands that undo, and are not yet counted above.
    awaited: Vec<String>,
}

impl PutBack {
    pub(super) fn fail(&mut self, line: String) {
        self.failed.push(line);
    }

    pub(in crate::acceptance) fn lines(&self) -> Vec<String> {
        let done = format!("Changes that the meters confirmed as put back: {}.", self.confirmed);
        let left = self.left.iter().map(|it| format!("Left as it is: {it}"));
        let failed = self.failed.iter().map(|it| format!("NOT PUT BACK: {it}"));
        [done].into_iter().chain(left).chain(failed).collect()
    }
}

/// Each instruction that undoes something, with its meters.
type Undoing = Vec<(Instruction, BTreeSet<Serial>)>;

impl Field<'_> {
    /// A customer is off only until the level's last limit has run out.
    pub(super) fn reconnect_judged(&mut self) -> Result<()> {
        let judged = self.now() - self.plan.longest_limit(Level::SupplyContactor);
        let is_due =
            |it: &Change| it.due < judged && matches!(it.instruction, Instruction::Supply(_));
        while let Some(place) = self.changes.iter().position(is_due) {
            let change = self.changes.remove(place);
            let undone = self.api.cancel(&change.id).and_then(|()| self.undo(&[&change]));
            undone.inspect_err(|_| self.changes.push(change))?;
        }
        Ok(())
    }

    /// Whatever goes wrong is listed, and the rest is still tried.
    pub(super) fn put_all_back(&mut self) {
        if self.sent == 0 {
            return;
        }
        (self.test.progress)("Putting back what the test changed.");
        let changes = std::mem::take(&mut self.changes);
        if let Err(error) = self.cancel_open() {
            self.put_back.fail(format!("Some of the test's commands may still be open. {error}"));
        }
        // Supplies first.
        let (supplies, rest): (Vec<_>, Vec<_>) =
            changes.iter().partition(|it| matches!(it.instruction, Instruction::Supply(_)));
        for changes in [supplies, rest].into_iter().filter(|it| !it.is_empty()) {
            if let Err(error) = self.undo(&changes) {
                let lines = changes.iter().map(|it| format!("{} ({})", it.id, it.instruction));
                let lines = Vec::from_iter(lines).join(", ");
                self.put_back.fail(format!("What these commands did: {lines}. {error}"));
            }
        }
        if let Err(error) = self.confirm() {
            let awaited = self.put_back.awaited.join(", ");
            self.put_back.fail(format!("These commands are not confirmed: {awaited}. {error}"));
        }
    }

    fn cancel_open(&mut self) -> Result<()> {
        let open = self.others.own_unfinished(&self.api)?;
        let mut loads = open.iter().filter(|it| !self.put_back.awaited.contains(&it.id));
        loads.try_for_each(|it| self.api.cancel(&it.id))
    }

    /// The changes must have been cancelled.
    fn undo(&mut self, changes: &[&Change]) -> Result<()> {
        self.others.catch_up(&self.api, &self.members)?;
        let mut undoing = Undoing::new();
        for change in changes {
            self.plan_undoing(change, &mut undoing)?;
        }
        for (instruction, serials) in undoing {
            let target = Target { serials: serials.into_iter().collect(), ..Target::default() };
            let command = self.create(&CommandRequest::new(instruction, target))?;
            let command = command.ok_or_else(|| unfit("the server is too busy."))?;
            self.put_back.awaited.push(command.id);
        }
        Ok(())
    }

    fn plan_undoing(&mut self, change: &Change, undoing: &mut Undoing) -> Result<()> {
        let Change { id, terminate, instruction, due } = change;
        let (Some(actuator), now) = (instruction.actuator(), self.now()) else { return Ok(()) };
        // An override ends by itself, and a limit by its terminate.
        if instruction.ends(*due).is_some_and(|end| end <= now) {
            self.put_back.awaited.extend(Some(terminate.clone()).filter(|it| !it.is_empty()));
            return Ok(());
        }
        let (mut taken, mut kept) = (Vec::new(), Vec::new());
        for delivery in self.api.deliveries(id)?.iter().filter(|it| may_have_acted(it)) {
            let serial = parse("serial", &delivery.serial)?;
            if self.others.took_over((serial, actuator), *due, now)
                || actuator == Actuator::Supply && self.was_opened_otherwise(serial)?
            {
                taken.push(serial);
            } else if let Some(opposite) = self.opposite(instruction, serial)? {
                match undoing.iter_mut().find(|it| it.0 == opposite) {
                    Some((_, serials)) => _ = serials.insert(serial),
                    None => undoing.push((opposite, [serial].into())),
                }
            } else {
                kept.push(serial);
            }
        }
        for (serials, why) in
            [(taken, "someone else has acted on it too"), (kept, "it cannot be undone")]
        {
            let line = |named| format!("{instruction} (command {id}) at {named}, since {why}.");
            self.put_back.left.extend(named(&serials).map(line));
        }
        Ok(())
    }

    fn opposite(&self, instruction: &Instruction, serial: Serial) -> Result<Option<Instruction>> {
        // Many loads that came back at once would be a surge.
        let load_return = LoadReturn::RandomDelay;
        Ok(match instruction {
            &Instruction::StartOverride { switch, .. } => {
                Some(Instruction::EndOverride { switch, load_return })
            }
            Instruction::Supply(_) => Some(Instruction::Supply(SupplyAction::Close)),
            Instruction::StartEmergencyLimit { .. } => Some(Instruction::EndEmergencyLimit),
            Instruction::Configure(_) => {
                let before = self.members.0.get(&serial).and_then(|it| it.setting.as_deref());
                before.map(loads::set_to).transpose()?
            }
            Instruction::Han(han) => match **han {
                HanInstruction::StartOverride { schedule, .. } => {
                    let end = HanInstruction::EndOverride { schedule, load_return };
                    Some(Instruction::Han(Arc::new(end)))
                }
                _ => None,
            },
            _ => None,
        })
    }

    /// Whether its log shows that a technician or the meter itself opened the supply, since it was
    /// last known to be closed. Closing that could make a site live under someone's hands.
    fn was_opened_otherwise(&self, serial: Serial) -> Result<bool> {
        let since = self.members.0.get(&serial).and_then(|it| it.last_contact);
        let kinds = vec![EventKind::SupplyChanged.to_string()];
        let filter = v1::EventFilter { serial: serial.to_string(), kinds, ..Default::default() };
        // A log has whole seconds.
        let events = self.api.events(filter, since.unwrap_or(self.began) - Span::seconds(1))?;
        let mut last_opened = None;
        for event in events {
            if let Occurrence::SupplyChanged { state, cause } =
                required("occurrence", event.occurrence)?
                && !state.is_on()
            {
                last_opened = Some(cause);
            }
        }
        Ok(last_opened.is_some_and(|cause| cause != SupplyCause::Command))
    }

    fn confirm(&mut self) -> Result<()> {
        let (ends, interrupts) = (self.now() + PATIENCE, self.test.interrupt.count());
        while let Some(id) = self.put_back.awaited.last().cloned() {
            let command = self.api.command(&id)?;
            if !command.finished && self.now() < ends && self.test.interrupt.count() == interrupts {
                nap(NAP);
                continue;
            }
            let mut missing = Vec::new();
            for delivery in self.api.deliveries(&id)? {
                match delivery.state() {
                    DeliveryState::Done => self.put_back.confirmed += 1,
                    DeliveryState::Superseded | DeliveryState::Excluded => {}
                    _ => missing.push(parse("serial", &delivery.serial)?),
                }
            }
            let next = if command.finished { "has ended" } else { "is still being tried" };
            self.put_back.failed.extend(named(&missing).map(|named| {
                format!("{} is not confirmed by {named}. Command {id} {next}.", command.description)
            }));
            self.put_back.awaited.pop();
        }
        Ok(())
    }
}

fn named(serials: &[Serial]) -> Option<String> {
    let first = Vec::from_iter(serials.iter().take(NAMED).map(Serial::as_str)).join(", ");
    match serials.len() {
        0 => None,
        1..=NAMED => Some(first),
        count => Some(format!("{first} and {} more", count - NAMED)),
    }
}
