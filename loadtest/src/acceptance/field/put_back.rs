//! Undoes what the test changed, and nothing else.

use std::{collections::BTreeSet, sync::Arc};

use smms_model::{
    Actuator, CommandRequest, EventKind, Instruction, Level, LoadReturn, Occurrence, Serial, Span,
    SupplyAction, SupplyCause, Target, Timestamp,
    han::HanInstruction,
    wire::{parse, required},
};
use smms_proto::v1::{self, DeliveryState};
use tonic::{Code, Status};

use super::{Field, others::may_have_acted};
use crate::acceptance::{
    Error, Result, loads,
    play::Stage,
    wire::{NAP, id_and_due, is_away, nap},
};

/// Seven quick tries on a mesh. The commands go on trying for a day after it.
const PATIENCE: Span = Span::minutes(4);
/// A line names this many meters. The command has them all.
const NAMED: usize = 20;
/// Each look at an open supply costs the server two calls.
const LOOK_EVERY: Span = Span::seconds(5);

/// A command of the test's that changes its meters.
#[derive(Clone)]
pub(super) struct Change {
    id: String,
    /// For an emergency limit.
    terminate: String,
    instruction: Instruction,
    due: Timestamp,
    /// Empty for a group command.
    serials: Vec<Serial>,
    next_look: Timestamp,
}

impl Change {
    pub(super) fn new(command: &v1::Command, request: &CommandRequest) -> Result<Self> {
        let due = id_and_due(command)?.1;
        Ok(Self {
            id: command.id.clone(),
            terminate: command.end_command_id.clone(),
            instruction: request.instruction.clone(),
            due,
            serials: request.target.serials.clone(),
            next_look: due + LOOK_EVERY,
        })
    }

    const fn is_supply(&self) -> bool {
        matches!(self.instruction, Instruction::Supply(_))
    }

    /// When it came due, if it was for that actuator of that meter.
    pub(super) fn due_at(&self, serial: Serial, actuator: Actuator) -> Option<Timestamp> {
        let reaches = self.serials.is_empty() || self.serials.contains(&serial);
        (reaches && self.instruction.actuator() == Some(actuator)).then_some(self.due)
    }
}

/// What to do by hand. It names every meter, however many.
pub(super) fn how_to_close<'a>(serials: impl IntoIterator<Item = &'a Serial>) -> String {
    let serials = Vec::from_iter(serials.into_iter().map(Serial::as_str)).join(" ");
    format!(
        "These supplies may be open: {serials}. Unless someone else wants them so, run `smms send \
         supply close --meter {serials}`."
    )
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
    /// Closes each supply that need not be open any longer.
    pub(super) fn reconnect_judged(&mut self) -> Result<()> {
        let now = self.now();
        let is_due = |it: &Change| it.is_supply() && it.next_look <= now;
        while let Some(place) = self.changes.iter().position(is_due) {
            self.changes[place].next_look = now + LOOK_EVERY;
            let change = self.changes[place].clone();
            if self.may_close(&change)? {
                self.close(&change)?;
                self.changes.remove(place);
            }
        }
        Ok(())
    }

    /// Once its open has ended or has run out of time, a close changes no figure.
    fn may_close(&mut self, change: &Change) -> Result<bool> {
        let limit = change.due + self.plan.longest_limit(Level::SupplyContactor);
        let mut may = limit < self.now() || self.api.command(&change.id)?.finished;
        for serial in &change.serials {
            may = may || self.members.is_life_support_now(&self.api, *serial)?;
        }
        Ok(may)
    }

    fn close(&mut self, change: &Change) -> Result<()> {
        self.api.cancel(&change.id)?;
        self.undo(&[change])
    }

    /// Whatever goes wrong is listed, and the rest is still tried. Returns false if it gave up
    /// waiting for the server.
    pub(super) fn put_all_back(&mut self) -> bool {
        if self.sent == 0 {
            return true;
        }
        (self.test.progress)("Putting back what the test changed.");
        let changes = self.changes.clone();
        let (supplies, rest): (Vec<_>, Vec<_>) = changes.iter().partition(|it| it.is_supply());
        let has_server = self.close_all(&supplies);
        let gave_up = || Err(Status::unavailable("the server is away.").into());
        if let Err(error) = if has_server { self.cancel_open() } else { gave_up() } {
            self.put_back.fail(format!("Some of the test's commands may still be open. {error}"));
        }
        if !rest.is_empty()
            && let Err(error) = if has_server { self.undo(&rest) } else { gave_up() }
        {
            let lines = rest.iter().map(|it| format!("{} ({})", it.id, it.instruction));
            let lines = Vec::from_iter(lines).join(", ");
            self.put_back.fail(format!("What these commands did: {lines}. {error}"));
        }
        if !self.put_back.awaited.is_empty()
            && let Err(error) = if has_server { self.confirm() } else { gave_up() }
        {
            let awaited = self.put_back.awaited.join(", ");
            self.put_back.fail(format!("These commands are not confirmed: {awaited}. {error}"));
        }
        has_server
    }

    /// Waits for a server that is away or busy. Returns false if a second signal ended that.
    fn close_all(&mut self, mut supplies: &[&Change]) -> bool {
        let mut has_said = false;
        while let [change, rest @ ..] = supplies {
            match self.close(change) {
                Ok(()) => supplies = rest,
                Err(error) if !may_pass(&error) => {
                    self.put_back.fail(format!("{} {error}", how_to_close(&change.serials)));
                    supplies = rest;
                }
                Err(error) => {
                    let advice = how_to_close(supplies.iter().flat_map(|it| &it.serials));
                    if self.test.interrupt.is_repeated() {
                        self.put_back.fail(format!("{advice} {error}"));
                        return false;
                    }
                    if !std::mem::replace(&mut has_said, true) {
                        (self.test.progress)(&format!(
                            "{error}\n{advice}\nThe test keeps trying to close them, until a \
                             second Ctrl-C."
                        ));
                    }
                    nap(NAP);
                }
            }
        }
        true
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
            let command = self.send(&CommandRequest::new(instruction, target))?;
            let command =
                command.ok_or_else(|| Status::resource_exhausted("the server is too busy."))?;
            self.put_back.awaited.push(command.id);
        }
        Ok(())
    }

    fn plan_undoing(&mut self, change: &Change, undoing: &mut Undoing) -> Result<()> {
        let Change { id, terminate, instruction, due, .. } = change;
        let (Some(actuator), now) = (instruction.actuator(), self.now()) else { return Ok(()) };
        // An override ends by itself, and a limit by its terminate.
        if instruction.ends(*due).is_some_and(|end| end <= now) {
            self.put_back.awaited.extend(Some(terminate.clone()).filter(|it| !it.is_empty()));
            return Ok(());
        }
        let mut acted = Vec::new();
        for delivery in self.api.deliveries(id)?.iter().filter(|it| may_have_acted(it)) {
            acted.push(parse("serial", &delivery.serial)?);
        }
        let by_others = self.others.took_over(&self.api, (&acted, actuator), *due..=now)?;
        let (mut taken, mut kept) = (Vec::new(), Vec::new());
        for serial in acted {
            if by_others.contains(&serial)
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
        let ends = self.now() + PATIENCE;
        while let Some(id) = self.put_back.awaited.last().cloned() {
            let command = self.api.command(&id)?;
            if !command.finished && self.now() < ends && !self.test.interrupt.is_repeated() {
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

/// Whether another try could succeed.
fn may_pass(error: &Error) -> bool {
    let codes = [Code::DeadlineExceeded, Code::ResourceExhausted];
    matches!(error, Error::Server(it) if is_away(it) || codes.contains(&it.code()))
}

fn named(serials: &[Serial]) -> Option<String> {
    let first = Vec::from_iter(serials.iter().take(NAMED).map(Serial::as_str)).join(", ");
    match serials.len() {
        0 => None,
        1..=NAMED => Some(first),
        count => Some(format!("{first} and {} more", count - NAMED)),
    }
}
