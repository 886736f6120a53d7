//! What other callers have asked of the test group's meters. The test never undoes any of it.

use std::{
    collections::{BTreeMap, BTreeSet},
    ops::RangeInclusive,
};

use smms_model::{
    Actuator, CommandId, Instruction, Serial, SupplyAction, Timestamp,
    wire::{parse, required},
};
use smms_proto::v1::{self, DeliveryState};

use super::{calls::PAGE, group::Members};
use crate::acceptance::{
    Result,
    loads::SETTING,
    wire::{Api, id_and_due},
};

/// Most looks find nothing new.
const SHORT_PAGE: i32 = 10;

/// From when until when someone wants an actuator as they left it.
struct Claim {
    from: Timestamp,
    until: Timestamp,
    /// `None` for what was in force before the test.
    command: Option<String>,
    closes_supply: bool,
}

impl Claim {
    /// By how its delivery stands now.
    fn stands(&self, delivery: &v1::Delivery) -> bool {
        match delivery.state() {
            // A second close does no harm, and this one may never arrive.
            state if self.closes_supply => state == DeliveryState::Done,
            state => state == DeliveryState::Queued || may_have_acted(delivery),
        }
    }
}

#[derive(Default)]
pub(super) struct Others {
    /// The test's own commands, with those that the head-end made from them.
    own: BTreeSet<String>,
    /// No command up to this one needs another look.
    newest: CommandId,
    claims: BTreeMap<(Serial, Actuator), Vec<Claim>>,
}

impl Others {
    pub(super) fn own(&mut self, command: &v1::Command) {
        self.own.insert(command.id.clone());
    }

    /// Those that have finished show in the meters' states.
    pub(super) fn start(&mut self, api: &Api, members: &Members) -> Result<()> {
        let request = v1::ListCommandsRequest { page_size: 1, ..Default::default() };
        let newest = api.call(async |it| it.commands().list_commands(request.clone()).await)?;
        self.newest = newest.commands.first().map_or(Ok(CommandId(0)), |it| parse("id", &it.id))?;
        unfinished(api)?.iter().try_for_each(|it| self.note(api, members, it))
    }

    /// Overrides and limits that were in force before the test.
    pub(super) fn note_held(&mut self, members: &Members) {
        for (serial, member) in &members.0 {
            let Some(status) = &member.status else { continue };
            let switches = status.switches.iter();
            let held = switches
                .filter_map(|it| Some((Actuator::Switch(it.switch), it.held_override?.until)))
                .chain(status.emergency_limit.map(|_| (Actuator::EmergencyLimit, Timestamp::MAX)));
            let han = status.han_overrides.iter();
            for (actuator, until) in
                held.chain(han.map(|it| (Actuator::HanSchedule(it.schedule.get()), it.until)))
            {
                let claim =
                    Claim { from: Timestamp::MIN, until, command: None, closes_supply: false };
                self.claims.entry((*serial, actuator)).or_default().push(claim);
            }
        }
    }

    pub(super) fn catch_up(&mut self, api: &Api, members: &Members) -> Result<()> {
        let is_new = |it: &v1::Command| it.id.parse().is_ok_and(|id: CommandId| id > self.newest);
        let new = api.list(async |client, page_token| {
            let page_size = if page_token.is_empty() { SHORT_PAGE } else { PAGE };
            let request = v1::ListCommandsRequest { page_size, page_token, ..Default::default() };
            let mut page = client.commands().list_commands(request).await?.into_inner();
            if !page.commands.iter().all(is_new) {
                page.commands.retain(is_new);
                page.next_page_token.clear();
            }
            Ok((page.commands, page.next_page_token))
        })?;
        for command in new.iter().rev() {
            self.note(api, members, command)?;
            self.newest = parse("id", &command.id)?;
        }
        Ok(())
    }

    fn note(&mut self, api: &Api, members: &Members, command: &v1::Command) -> Result<()> {
        if self.own.contains(&command.id) || self.own.contains(&command.origin_command_id) {
            self.own(command);
            return Ok(());
        }
        let instruction: Instruction = required("instruction", command.instruction.clone())?;
        let (Some(actuator), (_, from)) = (instruction.actuator(), id_and_due(command)?) else {
            return Ok(());
        };
        let until = match &instruction {
            Instruction::Configure(change) if change.values().get(SETTING).is_none() => {
                return Ok(());
            }
            _ if matches!(actuator, Actuator::Han | Actuator::Registers) => return Ok(()),
            Instruction::Supply(SupplyAction::Close) => from,
            // It holds nothing, and an earlier test's cannot be cancelled.
            Instruction::EndEmergencyLimit => Timestamp::MIN,
            Instruction::Supply(_) | Instruction::Configure(_) | Instruction::Upgrade { .. } => {
                Timestamp::MAX
            }
            _ => instruction.ends(from).unwrap_or(from),
        };
        let closes_supply = instruction == Instruction::Supply(SupplyAction::Close);
        for delivery in api.deliveries(&command.id)? {
            let serial = parse("serial", &delivery.serial)?;
            let is_open = matches!(delivery.state(), DeliveryState::Held | DeliveryState::Queued);
            if members.0.contains_key(&serial) && (is_open || may_have_acted(&delivery)) {
                let claim = Claim { from, until, command: Some(command.id.clone()), closes_supply };
                self.claims.entry((serial, actuator)).or_default().push(claim);
            }
        }
        Ok(())
    }

    fn claims(&self, serial: Serial, actuator: Actuator) -> impl Iterator<Item = &Claim> {
        self.claims.get(&(serial, actuator)).into_iter().flatten()
    }

    pub(super) fn is_free(&self, serial: Serial, actuator: Actuator, now: Timestamp) -> bool {
        self.claims(serial, actuator).all(|it| it.until < now)
    }

    /// The meters at which another's command has come due during that time, and has acted or
    /// still will.
    pub(super) fn took_over(
        &self,
        api: &Api,
        (serials, actuator): (&[Serial], Actuator),
        during: RangeInclusive<Timestamp>,
    ) -> Result<BTreeSet<Serial>> {
        let (mut taken, mut by_command) = (BTreeSet::new(), BTreeMap::<_, BTreeMap<_, _>>::new());
        let overlaps = |it: &&Claim| it.from <= *during.end() && it.until >= *during.start();
        for &serial in serials {
            for claim in self.claims(serial, actuator).filter(overlaps) {
                match &claim.command {
                    Some(id) => _ = by_command.entry(id).or_default().insert(serial, claim),
                    None => _ = taken.insert(serial),
                }
            }
        }
        for (id, claims) in by_command {
            for delivery in api.deliveries(id)? {
                let serial = parse("serial", &delivery.serial)?;
                if claims.get(&serial).is_some_and(|it| it.stands(&delivery)) {
                    taken.insert(serial);
                }
            }
        }
        Ok(taken)
    }

    pub(super) fn due_times(
        &self,
        serial: Serial,
        actuator: Actuator,
    ) -> impl Iterator<Item = Timestamp> {
        self.claims(serial, actuator).map(|it| it.from)
    }

    /// The test's own commands that a cancel could still stop. A terminate is not among them.
    pub(super) fn own_unfinished(&self, api: &Api) -> Result<Vec<v1::Command>> {
        let is_own =
            |it: &v1::Command| self.own.contains(&it.id) && it.origin_command_id.is_empty();
        Ok(unfinished(api)?.into_iter().filter(is_own).collect())
    }
}

pub(super) fn may_have_acted(delivery: &v1::Delivery) -> bool {
    use DeliveryState::{Done, Sent, Unconfirmed};
    delivery.in_doubt || matches!(delivery.state(), Done | Sent | Unconfirmed)
}

fn unfinished(api: &Api) -> Result<Vec<v1::Command>> {
    api.list(async |client, page_token| {
        let request = v1::ListCommandsRequest {
            held: false,
            page_size: PAGE,
            page_token,
            unfinished: true,
            nmi: String::new(),
        };
        let page = client.commands().list_commands(request).await?.into_inner();
        Ok((page.commands, page.next_page_token))
    })
}
