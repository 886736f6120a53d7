//! One exchange with a meter that has been reached: its task, and then its state and logs.

use smms_dlms::{Client, Data, Denial, Member};
use smms_model::{
    Instruction, LogPositions, Programme, SettingsChange, Timestamp, Trouble, Versions,
    link::{self, Answer, Inventory, Reply, RosterMeter, Task},
};
use smms_rpc::Clock;
use tokio::time::Instant;

use super::{
    Profile,
    caller::{Known, Unfinished},
    clock::MeterClock,
    fault::{Fault, Result},
    memo::Memo,
    socket::Socket,
};

/// An order's exchange.
pub(super) struct Errand {
    pub(super) logs: LogPositions,
    pub(super) task: Task,
    pub(super) memo: link::Memo,
    pub(super) is_new: bool,
}

pub(super) struct Visit<'a> {
    pub(super) client: &'a mut Client<Socket>,
    pub(super) profile: &'a Profile,
    pub(super) listed: &'a RosterMeter,
    pub(super) own_clock: &'a Clock,
    pub(super) clock: MeterClock,
    pub(super) memo: Memo,
    pub(super) unfinished: &'a mut Unfinished,
    /// For the collector's log: what was refused or passed over.
    pub(super) remarks: Vec<String>,
    /// Nothing that changes the meter starts after this.
    pub(super) last_request: Instant,
    has_acted: &'a mut bool,
}

impl<'a> Visit<'a> {
    pub(super) fn new(
        client: &'a mut Client<Socket>,
        Known { listed, profile, .. }: &'a Known,
        (own_clock, clock): (&'a Clock, MeterClock),
        (memo, unfinished): (&link::Memo, &'a mut Unfinished),
        (last_request, has_acted): (Instant, &'a mut bool),
    ) -> Self {
        let (memo, remarks) = (Memo::read(memo), Vec::new());
        Self {
            client,
            profile,
            listed,
            own_clock,
            clock,
            memo,
            unfinished,
            remarks,
            last_request,
            has_acted,
        }
    }

    pub(super) async fn answer(&mut self, logs: LogPositions, task: Task) -> Result<Answer> {
        let is_instruction = matches!(task, Task::Instruct { .. } | Task::Transfer(_));
        let performed = Box::pin(self.perform(task)).await;
        if performed.as_ref().err().is_none_or(Fault::spares_session) {
            self.put_modes_back().await?;
        }
        let reply = match performed {
            Ok(reply) => reply,
            Err(fault) => {
                self.remarks.push(format!("It did not do as it was told. {}", fault.detail()));
                Reply::Rejected(fault.rejection().filter(|_| is_instruction).ok_or(fault)?)
            }
        };
        let meter_time = self.clock.reported(self.meter_now());
        let status = self.status().await?;
        let entries = self.new_entries(logs).await?;
        let (clock_offset_ms, memo) = (self.clock.reported_ms(), self.memo.write());
        Ok(Answer { meter_time, clock_offset_ms, status, entries, reply, memo })
    }

    async fn perform(&mut self, task: Task) -> Result<Reply> {
        Ok(match task {
            Task::Verify => Reply::Acknowledged,
            // With no broadcast, a meter has no use for its groups.
            Task::SetGroups { version, .. } => Reply::Groups(version),
            Task::SetClock => self.set_clock().await.map(|()| Reply::Acknowledged)?,
            Task::Read { days, suffix, registers, routine } => {
                Reply::Readings(self.read(days, suffix, registers, routine).await?)
            }
            Task::Transfer(transfer) => Reply::Transfer(self.transfer(&transfer).await?),
            Task::Instruct { instruction, .. } if !self.profile.abilities().allow(&instruction) => {
                return Err(Fault::unsupported());
            }
            Task::Instruct { instruction: Instruction::Check, .. } => {
                Reply::Measurements(self.measure().await?)
            }
            Task::Instruct { instruction: Instruction::ReadSettings, .. } => {
                let programme = self.programme().await?;
                Reply::Inventory(Box::new(Inventory {
                    programme,
                    versions: self.versions().await?,
                }))
            }
            Task::Instruct { instruction, due } => {
                self.instruct(&instruction, due).await.map(|()| Reply::Acknowledged)?
            }
        })
    }

    async fn instruct(&mut self, instruction: &Instruction, due: Timestamp) -> Result<()> {
        match *instruction {
            Instruction::Supply(action) => self.move_supply(action).await,
            Instruction::StartOverride { switch, .. } | Instruction::EndOverride { switch, .. } => {
                self.hold(switch, instruction.held_override(due)).await
            }
            Instruction::StartEmergencyLimit { limit, minutes } => {
                self.start_emergency(limit, due + minutes.span()).await
            }
            Instruction::EndEmergencyLimit => self.end_emergency().await,
            Instruction::Configure(ref change) => self.configure(change).await,
            _ => Err(Fault::unsupported()),
        }
    }

    /// Every calendar is checked before anything is written, so a refusal leaves nothing half done.
    async fn configure(&mut self, change: &SettingsChange) -> Result<()> {
        let calendars = self.plan_calendars(change).await?;
        self.configure_limiter(change.values()).await?;
        self.write_calendars(calendars).await
    }

    async fn programme(&mut self) -> Result<Programme> {
        let mut programme = self.calendar_settings().await?;
        for (setting, value) in self.limiter_settings().await?.iter() {
            programme.current.insert(setting, value.clone());
        }
        Ok(programme)
    }

    pub(super) async fn versions(&mut self) -> Result<Versions> {
        versions(self.client, self.profile).await
    }

    fn begin_change(&mut self) -> Result<()> {
        if Instant::now() >= self.last_request {
            return Err(Fault::Trouble(
                Trouble::Hung,
                "Too little of exchange_seconds was left to go on.".into(),
            ));
        }
        *self.has_acted = true;
        Ok(())
    }

    pub(super) async fn set(&mut self, attribute: Member, value: Data) -> Result<()> {
        self.begin_change()?;
        Ok(self.client.set(attribute, value).await?)
    }

    pub(super) async fn call(&mut self, method: Member, argument: Data) -> Result<()> {
        self.begin_change()?;
        Ok(self.client.action(method, argument).await.map(drop)?)
    }

    /// The first that is denied is the fault.
    pub(super) async fn get<const N: usize>(
        &mut self,
        attributes: [Member; N],
    ) -> Result<[Data; N]> {
        let values: std::result::Result<Vec<Data>, Denial> =
            self.client.get_all(&attributes).await?.into_iter().collect();
        values.map_err(Fault::Denied)?.try_into().map_err(|_| Fault::Denied(Denial::OTHER))
    }
}

/// `None` if the meter has no such object.
pub(super) fn if_present<T>(result: Result<T>) -> Result<Option<T>> {
    match result {
        Err(Fault::Denied(denial)) if denial.is_absent() => Ok(None),
        other => other.map(Some),
    }
}

/// A version has its letters, digits and `-_.+`, and a dash for anything else.
pub(super) async fn versions(client: &mut Client<Socket>, profile: &Profile) -> Result<Versions> {
    let software = &profile.identity.software;
    let given =
        client.get_all(&Vec::from_iter(software.values().map(|it| it.member(1, 2)))).await?;
    let version = |given: Data| {
        given
            .label()?
            .replace(|it: char| !it.is_ascii_alphanumeric() && !"_.+".contains(it), "-")
            .parse()
            .ok()
    };
    Ok(software
        .keys()
        .zip(given)
        .filter_map(|(component, given)| Some((component.0, version(given.ok()?)?)))
        .collect())
}
