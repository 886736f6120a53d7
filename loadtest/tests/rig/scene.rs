//! The rig in a test's words. Meters go by number, and anything unexpected panics.

use std::ops::{Deref, DerefMut};

pub(crate) use smms_headend::Selection;
use smms_headend::{Accepted, Error, EventFilter, FleetFile, Headend, MeterFilter, Queries};
pub(crate) use smms_loadtest::rig::{Record, *};
pub(crate) use smms_model::{SupplyAction::*, link::*, view::*, *};
use smms_sim::Receipt;
pub(crate) use smms_sim::{Network, Stimulus};

/// Two seconds to an exchange, and nothing lost unless a test asks for it.
const STEADY: &str = "meters_per_point=2500 slots=4 bytes_per_second=8000.0 \
    round_trip_median_s=2.0 round_trip_sigma=0.0 timeout_s=30.0 loss=0.0 weak_share=0.0 \
    weak_loss=0.0 dead_share=0.0 outages_per_meter_day=0.0 outage_mean_s=0.0 \
    broadcast_reach=1.0 broadcast_spread_s=30.0 report_retry_s=60.0";

/// The steady network, with changes such as `slots=1 loss=0.1`.
pub(crate) fn network(changes: &str) -> Network {
    let key = |pair: &str| pair.split('=').next().map(str::to_owned);
    let pick = |pair| changes.split(' ').find(|it| key(it) == key(pair)).unwrap_or(pair);
    Network::from_toml(&Vec::from_iter(STEADY.split(' ').map(pick)).join("\n")).unwrap()
}

pub(crate) fn today() -> Day {
    "2026-03-04".parse().unwrap()
}

pub(crate) const fn seconds(count: i64) -> Span {
    Span::seconds(count)
}

pub(crate) const fn minutes(count: i64) -> Span {
    Span::minutes(count)
}

pub(crate) fn serial(meter: u32) -> Serial {
    format!("M{meter}").parse().unwrap()
}

pub(crate) fn nmi(site: u32) -> Nmi {
    format!("6102{site:06}").parse().unwrap()
}

pub(crate) fn meters(numbers: impl IntoIterator<Item = u32>) -> Target {
    Target { serials: numbers.into_iter().map(serial).collect(), ..Target::default() }
}

pub(crate) fn group(name: &str) -> Target {
    Target { groups: vec![name.parse().unwrap()], ..Target::default() }
}

pub(crate) const fn supply(action: SupplyAction) -> Instruction {
    Instruction::Supply(action)
}

/// An hour's override of the controlled-load contactor.
pub(crate) fn force(action: SwitchAction) -> Instruction {
    let minutes = OverrideMinutes::new(60).unwrap();
    Instruction::StartOverride { switch: Switch::Contactor, action, minutes }
}

pub(crate) const fn terminate(load_return: LoadReturn) -> Instruction {
    Instruction::EndOverride { switch: Switch::Contactor, load_return }
}

/// An emergency limit of so many watt-hours in each half hour.
pub(crate) fn limit(watt_hours: u64, minutes: u32) -> Instruction {
    let limit = CapacityLimit::new(watt_hours, 30).unwrap();
    Instruction::StartEmergencyLimit { limit, minutes: LimitMinutes::new(minutes).unwrap() }
}

/// Settings such as `a=1,b=2`.
pub(crate) fn set_from(pairs: &str, effective: Option<Timestamp>) -> Instruction {
    let pairs = pairs.split(',').filter_map(|pair| pair.split_once('='));
    Instruction::Configure(SettingsChange::parse(pairs, effective).unwrap())
}

pub(crate) fn set(pairs: &str) -> Instruction {
    set_from(pairs, None)
}

/// An hour's override of the first HAN schedule.
pub(crate) fn han_off() -> Instruction {
    Instruction::Han(std::sync::Arc::new(han::HanInstruction::StartOverride {
        schedule: han::ScheduleNumber::new(1).unwrap(),
        action: han::HanAction::Off,
        minutes: han::HanMinutes::HOUR,
        random_delay: false,
        customer_may_override: false,
    }))
}

pub(crate) fn read_last(days: i32) -> Instruction {
    Instruction::Read { first: Some(today() - days), last: Some(today() - 1), suffix: None }
}

/// A request, a part at a time.
#[derive(Clone)]
pub(crate) struct Ask(pub(crate) CommandRequest);

pub(crate) fn ask(instruction: Instruction, target: Target) -> Ask {
    Ask(CommandRequest::new(instruction, target))
}

impl Ask {
    pub(crate) fn priority(self, priority: Priority) -> Self {
        Self(CommandRequest { priority: Some(priority), ..self.0 })
    }

    pub(crate) fn at(self, due: Timestamp) -> Self {
        Self(CommandRequest { due: Some(due), ..self.0 })
    }

    pub(crate) fn expires_in(self, lifetime: Span) -> Self {
        Self(CommandRequest { lifetime: Some(lifetime), ..self.0 })
    }

    pub(crate) fn key(self, key: &str) -> Self {
        Self(CommandRequest { key: Some(key.parse().unwrap()), ..self.0 })
    }
}

pub(crate) struct Scene(Rig);

impl Deref for Scene {
    type Target = Rig;

    fn deref(&self) -> &Rig {
        &self.0
    }
}

impl DerefMut for Scene {
    fn deref_mut(&mut self) -> &mut Rig {
        &mut self.0
    }
}

/// Setting the scene.
impl Scene {
    /// Its safeguards are lifted.
    pub(crate) fn new(network: Network, seed: u64, start: Timestamp) -> Self {
        let mut rig = Rig::new(network, seed, start).unwrap();
        rig.keep_record();
        rig.call(|it, admin| it.set_safeguards(admin, Safeguards::lifted())).unwrap();
        rig.commit().unwrap();
        if std::env::var_os("SMMS_TEST_CLUSTER").is_some() {
            rig.add_node().unwrap();
        }
        Self(rig)
    }

    /// At noon, with no meters.
    pub(crate) fn on(network: Network) -> Self {
        Self::new(network, 7, today().start() + Span::hours(12))
    }

    /// Meters at one point of the steady network, all in the group `hot`.
    pub(crate) fn with_meters(count: u32) -> Self {
        Self::on(network("")).with(0..count, "groups=hot")
    }

    /// One takes the calls, and the other has the shares.
    pub(crate) fn on_two_nodes(mut self) -> Self {
        self.0.add_node().unwrap();
        self
    }

    pub(crate) fn with(mut self, numbers: impl IntoIterator<Item = u32>, cells: &str) -> Self {
        self.import(numbers, cells);
        self
    }

    /// Registers or changes meters, with cells such as `area=rural,suffixes=E1 E2`.
    pub(crate) fn import(&mut self, numbers: impl IntoIterator<Item = u32>, cells: &str) {
        self.begin_import(numbers, cells);
        self.0.commit().unwrap();
    }

    pub(crate) fn begin_import(&mut self, numbers: impl IntoIterator<Item = u32>, cells: &str) {
        let (columns, values): (Vec<&str>, Vec<&str>) =
            cells.split(',').filter_map(|cell| cell.split_once('=')).unzip();
        let moves = columns.contains(&"nmi");
        let mut file = format!("serial,{}{}\n", if moves { "" } else { "nmi," }, columns.join(","));
        for number in numbers {
            let site = self.find(number).map_or(nmi(number), |view| view.nmi);
            let site = if moves { String::new() } else { format!("{site},") };
            file += &format!("{},{site}{}\n", serial(number), values.join(","));
        }
        let import = |headend: &mut Headend, admin: &Caller| {
            headend.import(admin, FleetFile::read(file.as_bytes()).unwrap(), false)
        };
        match self.0.call(import) {
            // A meter moves between shares only at a node that has both.
            Err(RigError::Headend(Error::Overloaded(_))) => self.0.call_owner(import),
            imported => imported,
        }
        .unwrap();
    }

    /// Makes a call, and waits for its answer.
    pub(crate) fn act<T>(
        &mut self,
        operation: impl FnOnce(&mut Headend, &Caller) -> Result<T, Error>,
    ) -> T {
        let answer = self.0.call(operation).unwrap();
        self.0.commit().unwrap();
        answer
    }

    /// Does not wait for the commit.
    pub(crate) fn submit(&mut self, ask: &Ask) -> Result<Accepted, RigError> {
        self.0.call(|headend, admin| headend.submit(admin, &ask.0))
    }

    pub(crate) fn send(&mut self, ask: Ask) -> CommandId {
        match self.act(|headend, admin| headend.submit(admin, &ask.0)) {
            Accepted::New(view) => view.command.id,
            Accepted::Repeat(id) => id,
        }
    }

    pub(crate) fn tell(&mut self, meter: u32, instruction: Instruction) -> CommandId {
        self.send(ask(instruction, meters([meter])))
    }

    pub(crate) fn cancel(&mut self, id: CommandId) {
        self.act(|headend, admin| headend.cancel(admin, id));
    }

    pub(crate) fn remove(&mut self, meter: u32) {
        self.act(|headend, admin| headend.remove_meter(admin, serial(meter), None));
    }

    pub(crate) fn silence(&mut self, numbers: impl IntoIterator<Item = u32>, silent: bool) {
        numbers.into_iter().for_each(|it| self.0.simulator().set_silent(serial(it), silent));
    }

    pub(crate) fn cause(&mut self, meter: u32, stimulus: Stimulus) {
        self.wait(Span::millis(1));
        assert!(self.0.simulator().stimulate(serial(meter), stimulus));
    }

    pub(crate) fn wait(&mut self, span: Span) {
        self.wait_until(self.now() + span);
    }

    pub(crate) fn wait_until(&mut self, time: Timestamp) {
        self.0.run_until(time).unwrap();
    }

    pub(crate) fn settle(&mut self) {
        self.0.run_until_idle().unwrap();
    }

    pub(crate) fn crash_for(&mut self, crash: Crash, down: Span) {
        self.0.crash(crash).unwrap();
        self.wait(down);
        self.0.restart().expect("promise 1");
        assert!(self.headend().unwrap().audit_head().sequence >= self.acknowledged(), "promise 1");
    }
}

/// What the head-end says, and what the meters did.
impl Scene {
    pub(crate) fn queries(&self) -> Queries {
        self.headend().unwrap().queries()
    }

    pub(crate) fn find(&self, meter: u32) -> Option<MeterView> {
        [None, Some(Stage::Removed)].into_iter().find_map(|stage| {
            let filter = MeterFilter { serial: Some(serial(meter)), stage, ..Default::default() };
            let page = self.headend().unwrap().meters(self.admin(), &filter, PageRequest::FIRST);
            page.ok()?.items.pop()
        })
    }

    pub(crate) fn deliveries(&self, id: CommandId) -> Vec<DeliveryView> {
        self.queries().deliveries(self.admin(), id, None, PageRequest::FIRST).unwrap().items
    }

    pub(crate) fn states(&self, id: CommandId) -> Vec<State> {
        self.deliveries(id).iter().map(|it| it.state).collect()
    }

    pub(crate) fn events(&self) -> Vec<Event> {
        let page = |start| {
            let page = PageRequest { start, ..PageRequest::FIRST };
            self.queries().events(self.admin(), &EventFilter::default(), page).unwrap()
        };
        let pages = std::iter::successors(Some(page(None)), |last| Some(page(Some(last.next?))));
        pages.flat_map(|page| page.items).map(|it| it.event).collect()
    }

    /// Every stored version of a site's days, oldest first.
    pub(crate) fn days(&self, site: Nmi) -> Vec<StoredDay> {
        let days = DayRange::new(today() - 60, self.now().day()).unwrap();
        let page = |start| {
            let page = PageRequest { start, ..PageRequest::FIRST };
            self.queries().days(self.admin(), site, days, page).unwrap()
        };
        let pages = std::iter::successors(Some(page(None)), |last| Some(page(Some(last.next?))));
        pages.flat_map(|page| page.items).collect()
    }

    /// Since the scene began.
    pub(crate) fn level_of(&self, level: Level, lnsp: Option<&str>) -> LevelResult {
        let (lnsp, last) = (lnsp.map(|it| it.parse().unwrap()), self.now().day() + 1);
        let report = self.headend().unwrap().levels(self.admin(), Some(today()), Some(last), lnsp);
        report.unwrap().levels.into_iter().find(|it| it.level == level).unwrap()
    }

    pub(crate) fn level(&self, level: Level) -> LevelResult {
        self.level_of(level, None)
    }

    /// The marks that any urban work has, for the shorter limit.
    pub(crate) fn marks(&self, level: Level) -> Vec<(Mark, u64)> {
        marks(&self.level(level).thresholds[0])
    }

    pub(crate) fn truth(&self) -> &Record {
        self.record().unwrap()
    }

    pub(crate) fn receipts(&self, meter: u32) -> Vec<Receipt> {
        self.truth().receipts.iter().filter(|it| it.serial == serial(meter)).cloned().collect()
    }

    /// The commands' instructions that reached a meter.
    pub(crate) fn heard(&self, meter: u32) -> Vec<Instruction> {
        self.receipts(meter).into_iter().filter(is_commanded).map(|it| it.instruction).collect()
    }

    /// How many of them reached any meter.
    pub(crate) fn commanded(&self) -> usize {
        self.truth().receipts.iter().filter(|it| is_commanded(it)).count()
    }

    pub(crate) fn orders(&self, purpose: Purpose) -> Vec<&Dispatch> {
        self.truth().dispatches.iter().filter(|it| it.order.ticket.purpose == purpose).collect()
    }

    pub(crate) fn supply(&mut self, meter: u32) -> SupplyState {
        self.0.simulator().status(serial(meter)).unwrap().supply.unwrap()
    }

    /// The emergency limit that the meter holds, in its own watt-hours.
    pub(crate) fn limit_at(&mut self, meter: u32) -> Option<u64> {
        self.0.simulator().status(serial(meter)).unwrap().emergency_limit.map(|it| it.watt_hours())
    }

    pub(crate) fn view(&self, id: CommandId) -> CommandView {
        self.queries().command(self.admin(), id).unwrap()
    }

    /// The commands that the head-end made by itself, oldest first.
    pub(crate) fn own_commands(&self) -> Vec<Command> {
        let journal = self.queries().audit(self.admin(), PageRequest::FIRST).unwrap().items;
        let commands = journal.iter().rev().filter_map(Entry::command).map(|it| Command::clone(it));
        commands.filter(|it| it.origin != Origin::Caller).collect()
    }

    pub(crate) fn alarms(&self) -> Vec<(Serial, AlarmStage)> {
        let all =
            self.headend().unwrap().alarms(self.admin(), &Selection::default(), PageRequest::FIRST);
        all.unwrap().items.into_iter().map(|it| (it.place.serial, it.stage)).collect()
    }

    pub(crate) fn profile(&self, meter: u32) -> Profile {
        let one = Selection { serial: Some(serial(meter)), ..Selection::default() };
        let page = self.headend().unwrap().settings(self.admin(), &one, false, PageRequest::FIRST);
        Profile::clone(&page.unwrap().items[0].profile)
    }

    /// A setting as the meter has confirmed it.
    pub(crate) fn confirmed(&self, meter: u32, name: &str) -> Option<String> {
        let setting: Setting = name.parse().unwrap();
        self.profile(meter).confirmed.at(self.now()).get(setting).map(|value| setting.show(value))
    }

    pub(crate) fn refusal(&mut self, ask: Ask) -> String {
        self.submit(&ask).unwrap_err().to_string()
    }

    /// Whether the controlled-load contactor is on.
    pub(crate) fn is_heating(&mut self, meter: u32) -> bool {
        self.0.simulator().status(serial(meter)).unwrap().switch(Switch::Contactor).unwrap().on
    }
}

fn is_commanded(receipt: &Receipt) -> bool {
    matches!(receipt.ticket.purpose, Purpose::Deliver(_) | Purpose::Broadcast(_))
}

pub(crate) const MARKS: [Mark; 5] =
    [Mark::Met, Mark::Missed, Mark::Pending, Mark::Withdrawn, Mark::Excluded];

pub(crate) fn marks(result: &ThresholdResult) -> Vec<(Mark, u64)> {
    MARKS.into_iter().map(|mark| (mark, result.counts.get(mark))).filter(|it| it.1 > 0).collect()
}
