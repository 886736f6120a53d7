//! Making, changing and showing schedules.

use std::{collections::BTreeMap, sync::Arc};

use smms_model::{
    Caller, Change, CommandRequest, Function, Instruction, Level, Mark, MeterSet, Name, Provision,
    Record, Recurrence, Recurring, Run, Runs, Schedule, ScheduleTerms, ScheduleView, Sequence,
    Span, Suffix, Target, Timestamp,
    han::HanInstruction,
    view::{Page, PageRequest},
};

use crate::{
    Error, Headend,
    access::require_writer,
    entitlement,
    error::{Result, invalid},
    owned::{Owned, check_place, find},
    targets,
};

/// The built-in schedule, which is the engines' routine read.
const DAILY: &str = "daily";
const DAILY_RUNS_SHOWN: i32 = 7;
const NAMED_IN_AUDIT: usize = 10;
const NEXT_RUNS_SHOWN: usize = 5;
/// More go in a group, which a schedule follows as it changes.
const MAX_NAMED: usize = 10_000;

impl Owned for Schedule {
    const NOUN: &'static str = "schedule";
    const MOST_OF_AN_OWNER: usize = 200;

    fn id(&self) -> Sequence {
        self.id
    }

    fn owner(&self) -> &Caller {
        &self.owner
    }

    fn name(&self) -> &Name {
        &self.terms.name
    }
}

pub(crate) struct Schedules {
    pub(crate) all: BTreeMap<Sequence, Arc<Schedule>>,
    pub(crate) runs: BTreeMap<Sequence, Runs>,
    /// When one next runs, and when the meters whose daily read is deferred next change.
    pub(crate) due: Timestamp,
    pub(crate) deferrals_due: Timestamp,
    /// The meters whose yesterday waits for a schedule.
    pub(crate) deferred: MeterSet,
}

impl Default for Schedules {
    fn default() -> Self {
        let (due, deferrals_due) = (Timestamp::MAX, Timestamp::MAX);
        Self {
            all: BTreeMap::new(),
            runs: BTreeMap::new(),
            due,
            deferrals_due,
            deferred: MeterSet::new(),
        }
    }
}

/// For the audit log. The commands of each run name every site.
fn named(target: &Target) -> String {
    let groups = target.groups.iter().map(|it| format!("group {it}"));
    let nmis = target.nmis.iter().map(|it| format!("NMI {it}"));
    let mut all = Vec::from_iter(
        groups.chain(nmis).chain(target.serials.iter().map(|it| format!("meter {it}"))),
    );
    if let more @ 1.. = all.len().saturating_sub(NAMED_IN_AUDIT) {
        all.splice(NAMED_IN_AUDIT.., [format!("and {more} more")]);
    }
    all.extend(target.within.as_ref().map(|it| format!("within {it}")));
    all.join(", ")
}

fn is_daily(which: &str) -> bool {
    which.trim() == "0" || which.trim().eq_ignore_ascii_case(DAILY)
}

impl Headend {
    pub fn create_schedule(
        &mut self,
        caller: &Caller,
        terms: ScheduleTerms,
        dry_run: bool,
    ) -> Result<ScheduleView> {
        require_writer(caller)?;
        let schedule = Schedule { id: self.next_sequence(), owner: caller.clone(), terms };
        self.check_schedule(&schedule)?;
        if dry_run {
            return Ok(self.schedule_view(&Schedule { id: Sequence(0), ..schedule }));
        }
        Ok(self.put_schedule(caller, schedule, "created"))
    }

    /// As [`Self::schedule`], but it refuses one that the caller cannot change.
    pub fn changeable_schedule(&self, caller: &Caller, which: &str) -> Result<ScheduleView> {
        self.own_schedule(caller, which).map(|it| self.schedule_view(&it))
    }

    pub fn update_schedule(
        &mut self,
        caller: &Caller,
        which: &str,
        terms: ScheduleTerms,
    ) -> Result<ScheduleView> {
        let before = self.own_schedule(caller, which)?;
        let schedule = Schedule { terms, id: before.id, owner: before.owner.clone() };
        if schedule == *before {
            return Ok(self.schedule_view(&schedule));
        }
        let is_only = |paused| schedule.terms == (ScheduleTerms { paused, ..before.terms.clone() });
        // Nothing may stand in the way of a pause.
        if is_only(true) {
            return Ok(self.put_schedule(caller, schedule, "paused"));
        }
        let verb = if is_only(false) { "resumed" } else { "changed" };
        // Its commands go out in its owner's name, so they must be of the owner's choosing.
        let schedule = match caller.scope == before.owner.scope {
            true => Schedule { owner: caller.clone(), ..schedule },
            false if is_only(false) => schedule,
            false => {
                return Err(Error::Denied(
                    "Only its own participant can change it. You can pause or delete it.".into(),
                ));
            }
        };
        self.check_schedule(&schedule)?;
        Ok(self.put_schedule(caller, schedule, verb))
    }

    /// For when `holder` has no token left with which to answer for them.
    pub(crate) fn pause_schedules_of(&mut self, caller: &Caller, holder: &Caller) {
        let is_its = |it: &&Arc<Schedule>| {
            !it.terms.paused && it.owner.scope == holder.scope && it.owner.name == holder.name
        };
        for schedule in Vec::from_iter(self.schedules.all.values().filter(is_its).cloned()) {
            let mut paused = Schedule::clone(&schedule);
            paused.terms.paused = true;
            self.put_schedule(caller, paused, "paused, as its owner's token is revoked");
        }
    }

    pub fn delete_schedule(&mut self, caller: &Caller, which: &str) -> Result<ScheduleView> {
        let schedule = self.own_schedule(caller, which)?;
        let (id, view) = (schedule.id, self.schedule_view(&schedule));
        let entry = Provision::Schedule(id, schedule.terms.name.clone(), "deleted".into());
        self.journal(caller, Change::Provision(entry));
        self.delete_record(Record::Runs(id, Runs::default()));
        self.delete_record(Record::Schedule(schedule));
        Ok(ScheduleView { next_runs: Vec::new(), ..view })
    }

    pub fn schedule(&self, caller: &Caller, which: &str) -> Result<ScheduleView> {
        if is_daily(which) {
            return Ok(self.schedule_view(&self.daily()?));
        }
        Ok(self.schedule_view(&*find(&self.schedules.all, caller, which)?))
    }

    /// The built-in one first.
    pub fn schedules(&self, caller: &Caller, page: PageRequest) -> Result<Page<ScheduleView>> {
        let daily = page.start.is_none().then_some(Arc::new(self.daily()?));
        let all = self.schedules.all.range(Sequence(page.start.unwrap_or(0))..).map(|it| it.1);
        let mut rest = daily.iter().chain(all.filter(|it| it.is_seen_by(caller)));
        let items = rest.by_ref().take(page.size).map(|it| self.schedule_view(it)).collect();
        Ok(Page { items, next: rest.next().map(|it| it.id.0) })
    }

    /// Newest first.
    pub fn schedule_runs(&self, caller: &Caller, which: &str) -> Result<Vec<Run>> {
        if !is_daily(which) {
            let runs = self.schedules.runs.get(&find(&self.schedules.all, caller, which)?.id);
            return Ok(runs.iter().flat_map(|it| &it.past).cloned().collect());
        }
        let mut runs = Vec::new();
        for day in (0..DAILY_RUNS_SHOWN).map(|ago| self.now.day() - ago) {
            let levels = self.levels(caller, Some(day), Some(day), None)?.levels;
            let Some(level) = levels.iter().find(|it| it.level == Level::RoutineRead) else {
                continue;
            };
            let counts =
                |index| level.thresholds.get(index).into_iter().chain(level.rural.get(index));
            let total: u64 = counts(0).map(|it| it.counts.total()).sum();
            let parts = level.thresholds.iter().enumerate().map(|(index, it)| {
                let met: u64 = counts(index).map(|it| it.counts.get(Mark::Met)).sum();
                format!("{met} within {}", it.threshold.within)
            });
            let note = format!("Of {total} meters, read {}.", Vec::from_iter(parts).join(", and "));
            runs.extend((total > 0).then(|| Run { time: day.start(), commands: Vec::new(), note }));
        }
        Ok(runs)
    }

    fn daily(&self) -> Result<Schedule> {
        let terms = ScheduleTerms {
            name: DAILY.parse()?,
            task: Recurring::Read { suffixes: Vec::new(), days: 1, defers_daily: false },
            target: Target::default(),
            priority: None,
            recurrence: Recurrence::default(),
            window: Some(Span::days(1)),
            paused: false,
        };
        Ok(Schedule { id: Sequence(0), owner: self.itself.clone(), terms })
    }

    fn own_schedule(&self, caller: &Caller, which: &str) -> Result<Arc<Schedule>> {
        require_writer(caller)?;
        if is_daily(which) {
            return Err(Error::NotNow(
                "The daily read is built in. To read some meters later, give a schedule of them \
                 --defer-daily-read. To leave a channel out, turn off its `acquire` setting."
                    .into(),
            ));
        }
        find(&self.schedules.all, caller, which)
    }

    fn check_schedule(&mut self, schedule: &Schedule) -> Result<()> {
        let Schedule { owner, terms, .. } = schedule;
        if is_daily(terms.name.as_str()) {
            return Err(Error::AlreadyExists(format!("{DAILY} is the built-in read's name.")));
        }
        check_place(&self.schedules.all, schedule)?;
        if terms.target.nmis.len() + terms.target.serials.len() > MAX_NAMED {
            return invalid("target", format!("Name at most {MAX_NAMED}. Put more in a group."));
        }
        if !(Span::minutes(1)..=Span::days(1)).contains(&terms.window()) {
            return invalid("window", "Give from a minute to a day.");
        }
        let is_routine = |han: &HanInstruction| {
            matches!(
                han,
                HanInstruction::StartOverride { .. }
                    | HanInstruction::EndOverride { .. }
                    | HanInstruction::Message(_)
            )
        };
        match &terms.task {
            Recurring::Read { days: 1.., .. } if terms.recurrence.can_precede_midnight() => {
                let cause = "In daylight saving that is before midnight AEST, when yesterday has not ended. Use AEST, or 01:00 or later.";
                return invalid("recurrence", cause);
            }
            Recurring::Read { defers_daily: true, .. } => {
                entitlement::require_role(owner, Function::ProvideData)?
            }
            Recurring::Instruction(Instruction::Read { .. }) => {
                return invalid(
                    "instruction",
                    "Give a read as the schedule's `read`, so that its days move on.",
                );
            }
            Recurring::Instruction(it)
                if it.can_cut_supply()
                    || !it.safe_to_repeat()
                    || it.is_metrology()
                    || matches!(it, Instruction::Han(han) if !is_routine(han))
                    || matches!(it, Instruction::Upgrade { .. }) =>
            {
                return invalid(
                    "instruction",
                    format!("`{it}` needs a decision each time, so it cannot recur."),
                );
            }
            _ => {}
        }
        for instruction in terms.task.instructions(self.now) {
            let request = CommandRequest {
                dry_run: true,
                ..CommandRequest::new(instruction, terms.target.clone())
            };
            self.admit(owner, &request, false)?;
        }
        self.check_suffixes(schedule)
    }

    fn check_suffixes(&self, Schedule { owner, terms, .. }: &Schedule) -> Result<()> {
        let Recurring::Read { suffixes, .. } = &terms.task else { return Ok(()) };
        let registry = self.registry.read();
        let (_, meters) = targets::resolve(&registry, owner, &terms.target)?;
        let is_had = |suffix: &&Suffix| {
            registry.by_spec().any(|(spec, alike)| {
                spec.suffixes().contains(suffix) && !alike.is_disjoint(&meters)
            })
        };
        match suffixes.iter().find(|it| !is_had(it)) {
            Some(suffix) => invalid("suffixes", format!("None of those meters has {suffix}.")),
            None => Ok(()),
        }
    }

    /// Runs that it would have had until now are not made up.
    fn put_schedule(&mut self, caller: &Caller, schedule: Schedule, verb: &str) -> ScheduleView {
        let (id, terms, view) = (schedule.id, &schedule.terms, self.schedule_view(&schedule));
        let next = view.next_runs.first().copied().unwrap_or(Timestamp::MAX);
        let past = self.schedules.runs.get(&id).map(|it| it.past.clone()).unwrap_or_default();
        let what = format!("{verb}, {terms}, for {}", named(&terms.target));
        let entry = Provision::Schedule(id, terms.name.clone(), what);
        self.journal(caller, Change::Provision(entry));
        self.put_record(Record::Runs(id, Runs { next, past }));
        self.put_record(Record::Schedule(Arc::new(schedule)));
        view
    }

    fn schedule_view(&self, schedule: &Schedule) -> ScheduleView {
        let after = |time: &Timestamp| Some(schedule.terms.recurrence.after(*time));
        let runs =
            std::iter::successors(after(&self.now).filter(|_| !schedule.terms.paused), after);
        ScheduleView { schedule: schedule.clone(), next_runs: runs.take(NEXT_RUNS_SHOWN).collect() }
    }
}
