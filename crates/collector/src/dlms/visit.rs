//! One exchange with a meter that has been reached: its task, and then its state and logs.

use smms_dlms::{Client, Data, DateTime, Denial, Member, Zone};
use smms_model::{
    Instruction, LogPositions, Programme, SettingsChange, Span, Timestamp, Trouble, Versions,
    link::{self, Answer, Inventory, Reply, RosterMeter, Task},
};
use smms_rpc::Clock;
use tokio::time::Instant;

use super::{
    Profile,
    caller::Known,
    fault::{Fault, Result},
    image::Remainder,
    memo::Memo,
    socket::Socket,
};

/// A clock that is out by a zone's length, give or take this, is being misread.
const ZONE_TOLERANCE_MS: u64 = 600_000;

/// An order's exchange.
pub(super) struct Errand {
    pub(super) logs: LogPositions,
    pub(super) task: Task,
    pub(super) memo: link::Memo,
    pub(super) is_new: bool,
}

/// A meter's clock, beside the collector's.
#[derive(Clone, Copy, Debug)]
pub(super) struct MeterClock {
    pub(super) ahead_ms: i64,
    /// As it gave its time. Times are sent to it in the same way.
    pub(super) given: DateTime,
    pub(super) zone: Zone,
}

impl MeterClock {
    /// From a time that it gave between two of the collector's. One that has lost its time is at 1970.
    pub(super) fn measured(time: &Data, zone: Zone, [asked, answered]: [Timestamp; 2]) -> Self {
        let given = time.date_time().unwrap_or(DateTime::NONE);
        Self {
            ahead_ms: given.millis(zone).unwrap_or(0)
                - asked.as_millis().midpoint(answered.as_millis()),
            given,
            zone,
        }
    }

    pub(super) fn spell(self, millis: i64) -> DateTime {
        DateTime::new(millis, self.given.deviation(), self.zone)
    }

    /// Whether the clock would be right, if its deviation had the other sign or it kept UTC.
    pub(super) fn is_misread(self) -> bool {
        let east_ms = i64::from(self.given.minutes_east(self.zone)) * 60_000;
        let error_ms = if self.given.deviation().is_some() { -2 * east_ms } else { -east_ms };
        east_ms != 0 && self.ahead_ms.abs_diff(error_ms) < ZONE_TOLERANCE_MS
    }

    /// The link has room for 24 days either way.
    fn reported_ms(self) -> i32 {
        self.ahead_ms.clamp((-i32::MAX).into(), i32::MAX.into()) as i32
    }

    /// One of its times, such that taking off the reported offset gives the true time.
    pub(super) fn reported(self, millis: i64) -> Timestamp {
        Timestamp::from_millis(millis - self.ahead_ms + i64::from(self.reported_ms()))
    }
}

pub(super) struct Visit<'a> {
    pub(super) client: &'a mut Client<Socket>,
    pub(super) profile: &'a Profile,
    pub(super) listed: &'a RosterMeter,
    pub(super) own_clock: &'a Clock,
    pub(super) clock: MeterClock,
    pub(super) memo: Memo,
    pub(super) remainder: &'a mut Remainder,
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
        (memo, remainder): (&link::Memo, &'a mut Remainder),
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
            remainder,
            remarks,
            last_request,
            has_acted,
        }
    }

    /// By the meter's clock, in ms.
    pub(super) fn meter_now(&self) -> i64 {
        self.own_clock.now().as_millis() + self.clock.ahead_ms
    }

    pub(super) async fn answer(&mut self, logs: LogPositions, task: Task) -> Result<Answer> {
        let is_instruction = matches!(task, Task::Instruct { .. } | Task::Transfer(_));
        let reply = match Box::pin(self.perform(task)).await {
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

    /// Energy would be billed to the wrong hours, and setting the clock would make it wrong.
    pub(super) fn check_zone(&self) -> Result<()> {
        if !self.clock.is_misread() {
            return Ok(());
        }
        let key = if self.clock.given.deviation().is_some() {
            "reversed_deviation"
        } else {
            "utc_offset_minutes"
        };
        Err(Fault::mismatch(format_args!(
            "Its clock says {}. Check {key} in its profile.",
            self.clock.given
        )))
    }

    async fn set_clock(&mut self) -> Result<()> {
        self.check_zone()?;
        let (time, asked) = (self.profile.clock.object.member(8, 2), self.own_clock.now());
        self.client.get(time).await?;
        let on_its_way = Span::millis((self.own_clock.now() - asked).as_millis() / 2);
        self.set(time, self.clock.spell((self.own_clock.now() + on_its_way).as_millis()).into())
            .await?;
        let (asked, given) = (self.own_clock.now(), self.client.get(time).await?);
        self.clock = MeterClock::measured(&given, self.clock.zone, [asked, self.own_clock.now()]);
        Ok(())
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
