//! Who is read, missing, substituted or lost on a day, and reading the missing ones again.

use smms_engine::Setback;
use smms_model::{
    Caller, CommandRequest, Day, DayBook, DayState, DayStatus, Function, Instruction, MeterId,
    MeterSet, PointCompleteness, PointId, Priority, Reason, Registry, Span, Target, Trouble,
    UnreadCause,
    view::{CommandView, Page, PageRequest},
};

use crate::{
    Accepted, Headend, Selection,
    access::require_writer,
    error::{Result, invalid},
    headend::share_of,
    meter_lists::place,
    provision::has_day,
};

/// A few milliseconds' worth, so that a large fleet delays no command.
const METERS_SCANNED_PER_PAGE: u64 = 50_000;
/// A point is taken to be down when this many of its meters fail, and none answers for so long.
const FAILING_METERS: u64 = 3;
const SILENCE: Span = Span::minutes(10);
/// As long as the routine read has (7.2.2.1.1).
const RETRY_LIFETIME: Span = Span::hours(4);

#[derive(Clone, Debug, Default)]
pub struct StatusFilter {
    /// Empty for all but `Read`.
    pub states: Vec<DayState>,
    pub skip_problem_points: bool,
}

struct Unread {
    cause: UnreadCause,
    trouble: Option<Trouble>,
    words: String,
}

fn cause_of(setback: Setback) -> UnreadCause {
    match setback {
        Setback::NoAnswer => UnreadCause::NoAnswer,
        Setback::NotSent => UnreadCause::NotSent,
        Setback::Refused => UnreadCause::Refused,
    }
}

impl Headend {
    /// `None` if the meter owes no such day.
    pub(crate) fn day_state(
        &self,
        registry: &Registry,
        book: &DayBook,
        (day, id): (Day, MeterId),
    ) -> Option<DayState> {
        let (meter, state) = (registry.meter(id), self.meter_state(registry, id));
        let last = meter
            .removed
            .map(|time| registry.exchange_of(id).map_or(time.day() - 1, |it| it.last_day()));
        (meter.installed <= day && last.is_none_or(|last| day <= last)).then(|| match () {
            () if state.lost.contains(day) => DayState::Lost,
            () if book.incomplete.contains(id.0) => DayState::Missing,
            () if book.substituted.contains(id.0) => DayState::Substituted,
            () if state.settled.contains(day) => DayState::Read,
            () => DayState::Missing,
        })
    }

    /// The day, by default yesterday, and the present meters that match.
    fn asked(
        &self,
        registry: &Registry,
        caller: &Caller,
        (day, selection): (Option<Day>, &Selection),
    ) -> Result<(Day, MeterSet)> {
        let day = day.unwrap_or(self.now.day() - 1);
        if day >= self.now.day() {
            return invalid("day", format!("{day} has not ended."));
        }
        Ok((
            day,
            selection.among(registry, caller, Function::EnergyData, registry.present().clone())?,
        ))
    }

    pub fn completeness(
        &self,
        caller: &Caller,
        asked: (Option<Day>, &Selection),
        page: PageRequest,
    ) -> Result<Page<PointCompleteness>> {
        let registry = &self.registry.read();
        let (day, meters) = self.asked(registry, caller, asked)?;
        let (mut items, mut scanned) = (Vec::new(), 0);
        let points = registry.by_point(&meters).into_iter();
        for (point, meters) in points.skip_while(|it| u64::from(it.0.0) < page.start.unwrap_or(0)) {
            if items.len() == page.size || scanned >= METERS_SCANNED_PER_PAGE {
                return Ok(Page { items, next: Some(point.0.into()) });
            }
            scanned += meters.len();
            items.push(self.point_completeness(registry, caller, day, (point, &meters)));
        }
        Ok(Page { items, next: None })
    }

    fn point_completeness(
        &self,
        registry: &Registry,
        caller: &Caller,
        day: Day,
        (point, meters): (PointId, &MeterSet),
    ) -> PointCompleteness {
        let (engine, book) = (&self.engines[usize::from(point.share().0)], self.book(day));
        let (mut counts, mut last_contact, mut failing) = ([0; 4], None, 0);
        let (mut backlog, mut stalled) = (0, 0);
        for id in meters.iter().map(MeterId) {
            let own = self.day_state(registry, &book, (day, id));
            if let Some(state) =
                own.filter(|_| has_day(registry, caller, Function::EnergyData, (day, id)))
            {
                counts[state as usize] += 1;
            }
            let state = engine.meter_state(id);
            let owed: u64 = state
                .missing(registry.meter(id), self.now.day())
                .map(|it| u64::from(it.count()))
                .sum();
            let is_failing = owed > 0 && (state.notes().silent || engine.setback(id).is_some());
            last_contact = last_contact.max(state.contact.map(|contact| contact.time));
            failing += u64::from(is_failing);
            backlog += owed;
            stalled += if is_failing { owed } else { 0 };
        }
        let problem = match last_contact {
            _ if backlog == 0 => None,
            _ if self.point_load(point).0.is_none() => Some("No collector serves it.".to_owned()),
            _ if failing < FAILING_METERS => None,
            Some(time) if self.now - time <= SILENCE => None,
            Some(time) => Some(format!("None of its meters has answered since {time}.")),
            None => Some("None of its meters has ever answered.".to_owned()),
        };
        let stalled = if problem.is_some() { backlog } else { stalled };
        let expected_finish = engine
            .expected_finish(self.now, point, backlog - stalled)
            .filter(|_| backlog > stalled);
        let point = registry.point(point).name.clone();
        PointCompleteness {
            point,
            counts,
            problem,
            last_contact,
            backlog,
            stalled,
            expected_finish,
        }
    }

    /// By point, and then by meter.
    pub fn day_statuses(
        &self,
        caller: &Caller,
        asked: (Option<Day>, &Selection),
        filter: &StatusFilter,
        page: PageRequest,
    ) -> Result<Page<DayStatus>> {
        let registry = &self.registry.read();
        let (day, meters) = self.asked(registry, caller, asked)?;
        let (book, start) = (self.book(day), page.start.unwrap_or(0));
        let token = |point: PointId, meter: u32| u64::from(point.0) << 32 | u64::from(meter);
        let is_wanted = |it: &DayState| {
            filter.states.contains(it) || (filter.states.is_empty() && *it != DayState::Read)
        };
        let (mut items, mut scanned) = (Vec::new(), 0);
        for (point, meters) in
            registry.by_point(&meters).into_iter().filter(|it| token(it.0, u32::MAX) >= start)
        {
            if scanned >= METERS_SCANNED_PER_PAGE {
                return Ok(Page { items, next: Some(token(point, 0)) });
            }
            scanned += meters.len();
            let problem = self.point_completeness(registry, caller, day, (point, &meters)).problem;
            if problem.is_some() && filter.skip_problem_points {
                continue;
            }
            for id in meters.iter().filter(|id| token(point, *id) >= start).map(MeterId) {
                let state = self.day_state(registry, &book, (day, id)).filter(is_wanted);
                let Some(state) =
                    state.filter(|_| has_day(registry, caller, Function::EnergyData, (day, id)))
                else {
                    continue;
                };
                if items.len() == page.size {
                    return Ok(Page { items, next: Some(token(point, id.0)) });
                }
                let why = self.why_unread((registry, caller), (day, id), state, problem.is_some());
                items.push(DayStatus {
                    place: place(registry, id),
                    state,
                    has_substitutes: book.substituted.contains(id.0),
                    last_contact: self.meter_state(registry, id).contact.map(|it| it.time),
                    cause: why.as_ref().map(|it| it.cause),
                    trouble: why.as_ref().and_then(|it| it.trouble),
                    last_error: why.map(|it| it.words).unwrap_or_default(),
                });
            }
        }
        Ok(Page { items, next: None })
    }

    /// `None` if it is read.
    fn why_unread(
        &self,
        (registry, caller): (&Registry, &Caller),
        (day, id): (Day, MeterId),
        state: DayState,
        point_is_down: bool,
    ) -> Option<Unread> {
        let engine = &self.engines[share_of(registry, id)];
        let known = engine.meter_state(id);
        let sees_outages =
            registry.may(caller.scope, Function::Outages, registry.meter(id).facts.now().site);
        let with = |cause: UnreadCause, particulars: &str| Unread {
            cause,
            trouble: None,
            words: format!("{}{particulars}", cause.explanation()),
        };
        let plain = |cause| with(cause, "");
        Some(match (state, known.notes().off_since.filter(|_| sees_outages), engine.setback(id)) {
            (DayState::Read, ..) => return None,
            (DayState::Lost, ..) => plain(UnreadCause::Lost),
            (DayState::Substituted, ..) if known.settled.contains(day) => {
                plain(UnreadCause::Substituted)
            }
            _ if known.settled.contains(day) => plain(UnreadCause::Faulty),
            (_, Some(time), _) => with(UnreadCause::SupplyLost, &format!(" at {time}")),
            _ if point_is_down => plain(UnreadCause::PointDown),
            _ if let Some(trouble) = known.notes().trouble => Unread {
                cause: UnreadCause::Trouble,
                trouble: Some(trouble),
                words: trouble.explanation().into(),
            },
            (.., Some((why, 1))) => plain(cause_of(why)),
            (.., Some((why, count))) => with(cause_of(why), &format!(", {count} times in a row")),
            _ if known.notes().silent => plain(UnreadCause::NoAnswer),
            _ if engine.is_deferred(id) => plain(UnreadCause::Deferred),
            _ => plain(UnreadCause::Queued),
        })
    }

    /// Sends a read of the day to each meter that has not given it whole. `None` if there is none.
    pub fn retry_reads(
        &mut self,
        caller: &Caller,
        asked: (Option<Day>, &Selection),
    ) -> Result<Option<CommandView>> {
        require_writer(caller)?;
        let registry = self.registry.read();
        let (day, meters) = self.asked(&registry, caller, asked)?;
        let book = self.book(day);
        let lacks = |id: &MeterId| {
            self.day_state(&registry, &book, (day, *id)).is_some_and(|it| it != DayState::Read)
                && has_day(&registry, caller, Function::EnergyData, (day, *id))
        };
        let lacking = meters.iter().filter(|id| lacks(&MeterId(*id))).collect();
        drop(registry);
        self.read_again(caller, (day, &lacking), RETRY_LIFETIME, None)
    }

    /// At low priority, and toward no level. `None` if there are no meters.
    pub(crate) fn read_again(
        &mut self,
        caller: &Caller,
        (day, meters): (Day, &MeterSet),
        lifetime: Span,
        reason: Option<Reason>,
    ) -> Result<Option<CommandView>> {
        let registry = self.registry.read();
        let serials = Vec::from_iter(meters.iter().map(|id| registry.meter(MeterId(id)).serial));
        drop(registry);
        if serials.is_empty() {
            return Ok(None);
        }
        let read = Instruction::Read { first: Some(day), last: Some(day), suffix: None };
        let request = CommandRequest {
            priority: Some(Priority::Low),
            lifetime: Some(lifetime),
            reason,
            ..CommandRequest::new(read, Target { serials, ..Target::default() })
        };
        Ok(match self.admit(caller, &request, true)? {
            Accepted::New(view) => Some(view),
            Accepted::Repeat(_) => None,
        })
    }
}
