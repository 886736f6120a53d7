//! The test against a running server, on the meters of one group. They may be real.

mod calls;
mod group;
mod others;
mod outcomes;
mod put_back;

use std::{collections::BTreeMap, ops::Range, sync::Arc};

use smms_fleetfile::CausedEvent;
use smms_model::{
    Actuator, CommandRequest, Component, Day, GroupName, Instruction, Level, Serial, Span,
    Timestamp, Version,
    han::HanInstruction,
    view::LevelResult,
    wire::{WireEnum, required},
};
use smms_proto::v1;
use smms_rpc::{Client, Clock};
use smms_sim::Stimulus;
use tokio::runtime::Handle;
use tonic::Code;

pub(super) use self::put_back::PutBack;
use self::{
    group::Members,
    others::Others,
    put_back::{Change, how_to_close},
};
use super::{
    Error, Interrupt, Plan, Progress, Report, Result,
    fleet::Fleet,
    ledger::Ledger,
    loads,
    play::{Played, Stage, Submitted, play},
    schedule::Schedule,
    setup::{FieldSetup, Setup},
    unfit,
    wire::{Api, nap, submitted},
};

/// The meters are asked how they stand this long before a whole test's midnight.
const SURVEY: Span = Span::minutes(30);

/// Gives the engineer's log as it stands now, or what is wrong with it.
type ReadLog<'a> = &'a dyn Fn() -> std::result::Result<Vec<CausedEvent>, String>;

/// What a test may do on a running server.
pub struct FieldTest<'a> {
    /// No other meter is touched.
    pub group: GroupName,
    /// Overrides, disconnections and emergency limits.
    pub allow_switching: bool,
    pub allow_settings: bool,
    /// Registered images, for the campaign and for the individual upgrades.
    pub group_image: Option<(Component, Version)>,
    pub image: Option<(Component, Version)>,
    pub events: Option<ReadLog<'a>>,
    pub interrupt: Interrupt,
    pub progress: Progress<'a>,
}

/// Puts back what it changed, however it ends. It blocks, so call it on a blocking thread of a
/// runtime.
pub fn run_in_field(plan: &Plan, test: &FieldTest<'_>, client: Client) -> Result<Report> {
    let api = Api { client, runtime: Handle::try_current().map_err(unfit)? };
    let status = api.status()?;
    let began: Timestamp = required("now", status.now)?;
    let mut field = Field {
        members: Members::list(&api, &test.group)?,
        api,
        plan,
        test,
        began,
        offset: began - Clock::wall().now(),
        sent: 0,
        others: Others::default(),
        changes: Vec::new(),
        put_back: PutBack::default(),
        not_run: BTreeMap::new(),
        skipped: 0,
        start: began,
        rows_left_out: 0,
        stopped: None,
    };
    field.check_inputs()?;
    field.check_safeguards()?;
    let played = field.play(status.meter_count as usize);
    let has_server = field.put_all_back();
    let mut played =
        played.map_err(|error| Error::Field(error.to_string(), field.put_back.lines()))?;
    if let Some(error) = field.stopped.take() {
        let mut why = format!("{}.", error.to_string().trim_end_matches('.'));
        match has_server.then(|| field.outcomes(&mut played.ledger)) {
            Some(Ok(monitors)) => (played.monitors, played.ended) = (monitors, field.now()),
            _ => {
                played.monitors = field.uninformed(&played.ledger);
                why += " What could not be read from the server counts as pending or missed.";
            }
        }
        played.cut_short = Some(why);
    }
    let mut levels = played.judgements(plan, &field);
    for judgement in &mut levels {
        outcomes::count_meters_once(judgement, &played);
        field.not_run.get(&judgement.level).inspect(|why| judgement.not_run(why));
    }
    let (group, skipped, put_back) = (test.group.clone(), field.skipped, field.put_back);
    let setup = FieldSetup {
        group,
        version: status.version,
        skipped,
        rows_left_out: field.rows_left_out,
        put_back,
    };
    Ok(Report::new(plan, Setup::Field(setup), played, levels))
}

struct Field<'a> {
    api: Api,
    plan: &'a Plan,
    test: &'a FieldTest<'a>,
    began: Timestamp,
    /// How far the server's clock is ahead of this host's.
    offset: Span,
    sent: u64,
    members: Members,
    others: Others,
    changes: Vec<Change>,
    put_back: PutBack,
    not_run: BTreeMap<Level, String>,
    /// Commands that were not sent, since they could have undone someone else's.
    skipped: u64,
    /// Of the loads.
    start: Timestamp,
    /// Rows of the engineer's log from outside the loads' day.
    rows_left_out: usize,
    /// What ended the loads early. There is a report all the same.
    stopped: Option<Error>,
}

impl Field<'_> {
    fn check_inputs(&self) -> Result<()> {
        let FieldTest { group_image, image, events, .. } = self.test;
        if group_image.zip(*image).is_some_and(|(group, own)| group.0 == own.0) {
            return Err(unfit("the two images must be for different components."));
        }
        for level in self.plan.chosen().filter(|_| self.test.allow_switching) {
            let within = self.plan.longest_limit(level);
            if let Some(length) = loads::limit_length(level).filter(|it| *it < within) {
                return Err(unfit(format!(
                    "the contract gives {level} {within}, but the test's limits end after \
                     {length}. Shorten that threshold, or leave the level out with --level."
                )));
            }
        }
        for (component, version) in group_image.iter().chain(image) {
            let request = v1::ListImagesRequest {};
            let images = self.api.call(async |it| it.upgrades().list_images(request).await)?.images;
            let is_it = |it: &v1::Image| {
                it.component == component.to_wire() && it.version == version.as_str()
            };
            if !images.iter().any(is_it) {
                return Err(unfit(format!("no image {version} is registered for {component}.")));
            }
        }
        events.map(|_| self.caused_events().map_err(unfit)).transpose().map(drop)
    }

    /// A real server's caps are its operator's to raise, and a held command would test nothing.
    fn check_safeguards(&self) -> Result<()> {
        let chosen = |level| self.test.allow_switching && self.plan.chosen().any(|it| it == level);
        if !Level::ALL.iter().any(|level| switches(*level) && chosen(*level)) {
            return Ok(());
        }
        let request = v1::GetSafeguardsRequest {};
        let caps = self.api.call(async |it| it.safeguards().get_safeguards(request).await)?;
        if caps.stop.is_some() {
            return Err(unfit("the server's stop switch is on."));
        }
        let by_group = chosen(Level::GroupEmergencyLimit);
        let cuts_off = by_group || chosen(Level::EmergencyLimit) || chosen(Level::SupplyContactor);
        let hourly = caps.sites_per_hour.map(|cap| cap.saturating_sub(caps.sites_in_last_hour));
        let room = [hourly.filter(|_| cuts_off), caps.sites_per_command.filter(|_| by_group)];
        let meters = self.members.serials().count();
        match room.into_iter().flatten().min().filter(|room| meters > *room as usize) {
            Some(room) => Err(unfit(format!(
                "the group has {meters} meters, and the server would hold commands past {room} \
                 sites. Raise the caps in its [safeguards] settings for the test."
            ))),
            None => Ok(()),
        }
    }

    fn play(&mut self, population: usize) -> Result<Played> {
        let mut fleet = self.members.fleet(&self.test.group, population)?;
        self.decide_what_runs();
        let length = self.schedule(&mut fleet, self.began)?.1.ends() - self.began;
        let is_whole = length > Span::ZERO && self.plan.window.is_none_or(|it| it >= length);
        let midnight = is_whole.then(|| (self.began + SURVEY).day().end());
        if let Some(midnight) = midnight {
            (self.test.progress)(&format!("The whole test starts at {midnight}."));
            self.sleep_until(midnight - SURVEY)?;
        }
        self.others.start(&self.api, &self.members)?;
        if self.test.interrupt.count() == 0 && self.runs_what_changes_meters() {
            self.survey(self.plan.window.unwrap_or(SURVEY).min(SURVEY))?;
            self.decide_what_runs();
            fleet = self.members.fleet(&self.test.group, population)?;
        }
        self.start = midnight.unwrap_or(self.now());
        let (plan, schedule) = self.schedule(&mut fleet, self.start)?;
        (self.test.progress)(
            "The loads start. Ctrl-C ends the test, and puts back what it changed.",
        );
        play(self, &plan, schedule, fleet)
    }

    fn image(&self, level: Level) -> Option<(Component, Version)> {
        match level {
            Level::GroupUpgrade => self.test.group_image,
            Level::Upgrade => self.test.image,
            _ => None,
        }
    }

    fn decide_what_runs(&mut self) {
        let reasons = self.plan.chosen().filter_map(|it| Some((it, self.obstacle(it)?.to_owned())));
        self.not_run = reasons.collect();
    }

    fn obstacle(&self, level: Level) -> Option<&'static str> {
        let test = self.test;
        Some(match level {
            _ if switches(level) && !test.allow_switching => "it needs --allow-switching.",
            Level::GroupOverride | Level::GroupHanOverride if self.members.has_life_support() => {
                "a broadcast to the test group would switch load at a life-support site."
            }
            Level::Settings if !test.allow_settings => "it needs --allow-settings.",
            Level::EventReport | Level::PowerRestore if test.events.is_none() => {
                "it needs --events, an engineer's log of the events that were caused."
            }
            Level::GroupUpgrade if test.group_image.is_none() => "it needs --group-image.",
            Level::Upgrade if test.image.is_none() => "it needs --image.",
            _ if self.image(level).is_some_and(|it| self.members.any_runs(it)) => {
                "some meters run that version already, which would test nothing."
            }
            _ => return None,
        })
    }

    fn runs_what_changes_meters(&self) -> bool {
        let changes = |it| switches(it) || it == Level::Settings || self.image(it).is_some();
        self.plan.chosen().any(|level| changes(level) && !self.not_run.contains_key(&level))
    }

    /// With the plan of the levels that can run.
    fn schedule(&self, fleet: &mut Fleet, start: Timestamp) -> Result<(Plan, Schedule)> {
        let levels = self.plan.chosen().filter(|it| !self.not_run.contains_key(it)).collect();
        let plan = Plan { levels, ..self.plan.clone() };
        let mut schedule = Schedule::new(&plan, fleet, start)?;
        for (level, load) in &mut schedule.loads {
            if let Some((component, version)) = self.image(*level) {
                load.entry.instruction = Some(Instruction::Upgrade { component, version });
            } else if *level == Level::HanInstruction {
                // A customer would see a message, and it could not be taken back.
                load.entry.instruction =
                    Some(Instruction::Han(Arc::new(HanInstruction::ReadStatus)));
                load.entry.description = "A read of the ESI's status, over 16 hours.".into();
            }
        }
        Ok((plan, schedule))
    }

    /// Returns false if it was interrupted.
    fn sleep_until(&mut self, time: Timestamp) -> Result<bool> {
        while self.now() < time && self.test.interrupt.count() == 0 {
            self.reconnect_judged()?;
            nap(time - self.now());
        }
        Ok(self.test.interrupt.count() == 0)
    }

    fn key(&self) -> String {
        format!("loadtest-{}-{}", self.began.as_millis(), self.sent)
    }

    fn send(&mut self, request: &CommandRequest) -> Result<Option<v1::Command>> {
        self.sent += 1;
        let command = self.api.create(request, self.key())?;
        command.iter().for_each(|it| self.others.own(it));
        Ok(command)
    }

    /// Sends it, and lists it as not put back if its fate is unknown.
    fn create(&mut self, request: &CommandRequest) -> Result<Option<v1::Command>> {
        self.send(request).inspect_err(|error| {
            if !is_bad_target(error) {
                let mut line = format!(
                    "The server may have accepted the command with the key {} ({}). Look for it \
                     with `smms command list`.",
                    self.key(),
                    request.instruction
                );
                if request.instruction.actuator() == Some(Actuator::Supply) {
                    line = format!("{line} {}", how_to_close(&request.target.serials));
                }
                self.put_back.fail(line);
            }
        })
    }

    /// Whether it would undo nobody else's work, switch nothing at a life-support site, and reach
    /// no meter that is new to the test.
    fn is_safe(&mut self, request: &CommandRequest, actuator: Actuator) -> Result<bool> {
        self.others.catch_up(&self.api, &self.members)?;
        let now = self.now();
        let Self { api, members, others, .. } = self;
        let is_free = |serial: &Serial| others.is_free(*serial, actuator, now);
        let switches = matches!(
            actuator,
            Actuator::Switch(_) | Actuator::EmergencyLimit | Actuator::HanSchedule(_)
        );
        Ok(match request.target.serials[..] {
            [serial] if actuator == Actuator::Supply => {
                is_free(&serial) && members.is_still_on(api, serial)?
            }
            [serial] => {
                is_free(&serial) && !(switches && members.is_life_support_now(api, serial)?)
            }
            // Sites that were flagged before get no group override, and are excluded from a limit.
            _ => {
                members.serials().all(is_free)
                    && !members.has_grown(api, &self.test.group)?
                    && !(switches && members.has_gained_life_support(api)?)
            }
        })
    }

    fn submit_if_safe(&mut self, request: &CommandRequest) -> Result<Submitted> {
        let actuator = request.instruction.actuator();
        if !actuator.map_or(Ok(true), |it| self.is_safe(request, it))? {
            self.skipped += 1;
            return Ok(Submitted::Skipped);
        }
        let command = match self.create(request) {
            // The meter has left the group, or the registry.
            Err(error) if is_bad_target(&error) && request.target.within.is_some() => {
                self.skipped += 1;
                return Ok(Submitted::Skipped);
            }
            result => result?,
        };
        if let Some(command) = command.as_ref().filter(|_| actuator.is_some()) {
            self.changes.push(Change::new(command, request)?);
        }
        submitted(command.as_ref())
    }

    /// The first error ends the loads, as an interruption would.
    fn unless_stopped<T>(&mut self, step: impl FnOnce(&mut Self) -> Result<T>) -> Option<T> {
        if self.stopped.is_some() {
            return None;
        }
        step(self).map_err(|error| self.stopped = Some(error)).ok()
    }
}

impl Stage for Field<'_> {
    fn now(&self) -> Timestamp {
        Clock::wall().now() + self.offset
    }

    fn wait_until(&mut self, time: Timestamp, _: &mut Ledger) -> Result<bool> {
        Ok(self.unless_stopped(|it| it.sleep_until(time)).unwrap_or(false))
    }

    fn submit(&mut self, request: &CommandRequest) -> Result<Submitted> {
        Ok(self.unless_stopped(|it| it.submit_if_safe(request)).unwrap_or(Submitted::Skipped))
    }

    /// The engineer does that.
    fn cause(&mut self, _: Serial, _: Stimulus) -> Option<Timestamp> {
        None
    }

    fn monitors(&mut self, _: Day, ledger: &mut Ledger) -> Result<Vec<LevelResult>> {
        Ok(self.unless_stopped(|it| it.outcomes(ledger)).unwrap_or_else(|| self.uninformed(ledger)))
    }

    fn out_of_reach(&self, _: Serial, _: Range<Timestamp>) -> Option<Span> {
        None
    }
}

fn is_bad_target(error: &Error) -> bool {
    matches!(error, Error::Server(it) if [Code::NotFound, Code::InvalidArgument].contains(&it.code()))
}

const fn switches(level: Level) -> bool {
    matches!(
        level,
        Level::GroupOverride
            | Level::Override
            | Level::SupplyContactor
            | Level::GroupEmergencyLimit
            | Level::EmergencyLimit
            | Level::GroupHanOverride
            | Level::HanOverride
    )
}
