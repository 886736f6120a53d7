//! Substitutes what a day lacks: at its cut-off, or when its provider says so.

use std::collections::BTreeMap;

use smms_meterdata::{Reading, Terms, fill, scale};
use smms_model::{
    Caller, ChannelDay, Day, DayRange, DayState, Flag, Function, Interval, MeterId, MeterSet,
    Method, Milestones, Quality, Record, Scope, Span, Suffix,
};

use crate::{
    Duty, Headend, Queries, Selection,
    desk::Desk,
    entitlement,
    error::{Result, invalid},
    provision::{Provisions, has_day, selected},
    review::{MeterDays, Review, Reviewed, Task, check_size},
    site_days::Lookup,
};

const METERS_PER_PIECE: usize = 1000;
/// After a start, collectors get this long to bring what the server missed.
const GRACE: Span = Span::minutes(30);
/// Registers further away than this say little of one day.
const FARTHEST_REGISTER_DAYS: i32 = 120;
/// Of one call.
const MAX_DAYS: u32 = 400;

/// NEM12's reasons for a gap.
const METER_CHANGED: u16 = 1;
const COMMUNICATIONS_FAULT: u16 = 76;
const NULL_DATA: u16 = 78;

/// Some of the days that are past their cut-off.
pub struct Substitution(Review);

impl Duty for Substitution {
    const NAME: &'static str = "Substitution";

    type Done = Reviewed;

    fn next(headend: &mut Headend) -> Result<Option<Self>> {
        if headend.provisions.rules.cut_off.is_none() || headend.upkeep.pace != crate::Pace::Full {
            return Ok(None);
        }
        headend.pass_cut_offs();
        let Provisions { books, milestones, .. } = &headend.provisions;
        let mut waiting = books.range(..=milestones.cut_off).rev().map(|(day, book)| {
            match *day == headend.now.day() - 1 {
                // A meter that a schedule is yet to read has that chance first.
                true => (*day, &book.waiting - &headend.schedules.deferred),
                false => (*day, book.waiting.clone()),
            }
        });
        let Some((day, meters)) = waiting.find(|it| !it.1.is_empty()) else { return Ok(None) };
        let wanted = MeterDays::from([(day, meters.iter().take(METERS_PER_PIECE).collect())]);
        Ok(Some(Self(headend.open_review(&headend.itself, Task::CutOff, wanted)?)))
    }

    fn run(self, queries: &Queries) -> Result<Reviewed> {
        self.0.run(queries)
    }

    fn finish(headend: &mut Headend, reviewed: Reviewed) -> Result<()> {
        headend.apply_review(reviewed).map(drop)
    }
}

impl Headend {
    /// Days from before a meter was registered were another head-end's to deliver.
    fn pass_cut_offs(&mut self) {
        let Some(time) = self.provisions.rules.cut_off else { return };
        let first =
            self.registry.read().meters().first().map_or(Day::MAX, |it| it.registered.day());
        let last = (self.now - time.since_midnight()).day() - 1;
        let days = DayRange::new(first.max(self.provisions.milestones.cut_off + 1), last);
        for day in days
            .filter(|_| self.now >= self.provisions.opened + GRACE)
            .into_iter()
            .flat_map(DayRange::days)
        {
            let registry = self.registry.read();
            let is_unread = |id: &u32| {
                let (id, state) = (MeterId(*id), self.meter_state(&registry, MeterId(*id)));
                (!state.settled.contains(day) || state.lost.contains(day))
                    && registry.meter(id).registered.day() <= day
                    && registry.owed_days(id, self.now.day()).is_some_and(|it| it.contains(day))
            };
            let unread: MeterSet =
                (registry.present() | registry.retiring()).into_iter().filter(is_unread).collect();
            drop(registry);
            self.edit_book(day, |book| book.waiting |= unread);
            self.put_record(Record::Milestones(Milestones {
                cut_off: day,
                ..self.provisions.milestones
            }));
        }
    }

    /// For the days that are missing or lost, without waiting for their cut-off.
    pub fn begin_substitution(
        &self,
        caller: &Caller,
        (days, selection): (DayRange, &Selection),
        method: Option<Method>,
    ) -> Result<Review> {
        let wanted = self.provided(caller, (days, selection), |day, meters| {
            let (registry, book) = (self.registry.read(), self.book(day));
            let lacks = |id: &u32| {
                let state = self.day_state(&registry, &book, (day, MeterId(*id)));
                matches!(state, Some(DayState::Missing | DayState::Lost))
            };
            meters.iter().filter(lacks).collect()
        })?;
        self.open_review(caller, Task::Substitute(method), wanted)
    }

    pub fn begin_finalising(
        &self,
        caller: &Caller,
        days: DayRange,
        selection: &Selection,
    ) -> Result<Review> {
        let wanted = self.provided(caller, (days, selection), |day, meters| {
            meters & &self.book(day).substituted
        })?;
        self.open_review(caller, Task::Finalise, wanted)
    }

    /// The caller's meters' days among those that `pick` picks.
    fn provided(
        &self,
        caller: &Caller,
        (days, selection): (DayRange, &Selection),
        pick: impl Fn(Day, &MeterSet) -> MeterSet,
    ) -> Result<MeterDays> {
        entitlement::require_role(caller, Function::ProvideData)?;
        if days.last() >= self.now.day() || days.count() > MAX_DAYS {
            return invalid("last_day", format!("Give up to {MAX_DAYS} days that have ended."));
        }
        let (meters, mut wanted) =
            (selected(&self.registry.read(), caller, selection)?, MeterDays::new());
        for day in days.days() {
            let (picked, registry) = (pick(day, &meters), self.registry.read());
            let is_own =
                |id: &u32| has_day(&registry, caller, Function::ProvideData, (day, MeterId(*id)));
            let own: MeterSet = picked.into_iter().filter(is_own).collect();
            wanted.extend((!own.is_empty()).then_some((day, own)));
            check_size(&wanted)?;
        }
        Ok(wanted)
    }
}

/// Days with a known register at either end, and the CT multiplier throughout.
type Bounded = (DayRange, (Reading, Reading, u32));

impl Desk<'_> {
    pub(crate) fn substitute(
        &mut self,
        meter: MeterId,
        day: Day,
        method: Option<Method>,
    ) -> Result<()> {
        let Some(page) = self.page(meter, day)? else { return Ok(()) };
        let has_work = |it: &Suffix| page.lacks(*it, |_| true) || page.has_estimates(*it);
        for suffix in Vec::from_iter(page.expected.iter().copied().filter(has_work)) {
            let bounded = self.between_registers(meter, day, suffix)?;
            let days = bounded.map_or(DayRange::single(day), |it| it.0);
            for other in days.days() {
                let is_asked =
                    self.review.wanted.get(&other).is_some_and(|it| it.contains(meter.0));
                self.fill(meter, other, suffix, method.filter(|_| is_asked))?;
            }
            if let Some((days, registers)) = bounded {
                self.scale(meter, (days, suffix), registers)?;
            }
        }
        let Some(page) = self.full_page(meter, day)? else { return Ok(()) };
        page.mark();
        // Only a person can now give it values, and needs an exception to do so.
        if page.is_incomplete() {
            page.is_overdue = true;
            self.check(meter, day)?;
        }
        Ok(())
    }

    pub(crate) fn fill(
        &mut self,
        meter: MeterId,
        day: Day,
        suffix: Suffix,
        method: Option<Method>,
    ) -> Result<()> {
        let (queries, review) = (self.queries, self.review);
        let Some(page) = self.page(meter, day)?.filter(|it| it.lacks(suffix, |_| true)) else {
            return Ok(());
        };
        let Some(channel) = page.channel_or_blank(suffix) else { return Ok(()) };
        let (nmi, site) = page.site;
        if page.circumstances.service.start <= day.start()
            && day.end() <= page.circumstances.service.end
            && queries.has_other_measure((nmi, site), (meter, day, suffix), review.now)?
        {
            return Ok(());
        }
        let tni = queries.registry.read().site(site).facts.at(day.last_moment()).tni;
        let state = tni.map(|it| it.state()).or_else(|| nmi.holder()?.state);
        let reason = match page.is_settled {
            true => NULL_DATA,
            false if page.circumstances.service.end <= day.end() => METER_CHANGED,
            false => COMMUNICATIONS_FAULT,
        };
        let is_holiday = &|day| review.rules.holidays.includes(state, day);
        let terms = Terms { circumstances: &page.circumstances, is_holiday, reason, method };
        let (mut known, mut failure) = (BTreeMap::new(), None);
        let mut history = |day: Day| {
            let read = || {
                let lookup = Lookup::of(queries, Scope::Fleet, DayRange::single(day), review.now)?;
                let days = queries.site_days(&lookup, &[(nmi, site)], &mut Default::default())?;
                Ok(days.iter().flatten().find_map(|it| it.data.channel(suffix)).cloned())
            };
            let channel =
                known.entry(day).or_insert_with(|| read().map_err(|it| failure = Some(it)).ok());
            Option::<Option<ChannelDay>>::clone(channel).flatten()
        };
        let filled = fill(&channel, terms, &mut history);
        page.put(filled);
        failure.map_or(Ok(()), Err)
    }

    pub(crate) fn scale(
        &mut self,
        meter: MeterId,
        (days, suffix): (DayRange, Suffix),
        registers: (Reading, Reading, u32),
    ) -> Result<()> {
        let limits = self.review.rules.limits.unwrap_or_default();
        let (mut channels, mut most) = (Vec::new(), u64::MAX);
        for day in days.days() {
            let page = self.page(meter, day)?;
            let Some((channel, spec)) = page.and_then(|it| Some((it.channel(suffix)?, &it.spec)))
            else {
                return Ok(());
            };
            most = most.min(limits.most(spec, channel));
            channels.push(channel.clone());
        }
        for (day, channel) in days.days().zip(scale(&channels, registers, most).unwrap_or_default())
        {
            self.page(meter, day)?.into_iter().for_each(|page| page.put(channel.clone()));
        }
        Ok(())
    }

    /// The fewest days around this one that have a known register at either end.
    pub(crate) fn between_registers(
        &mut self,
        meter: MeterId,
        day: Day,
        suffix: Suffix,
    ) -> Result<Option<Bounded>> {
        let today = self.review.now.day();
        let mut end = None;
        for other in (0..FARTHEST_REGISTER_DAYS).map(|days| day + days).take_while(|it| *it < today)
        {
            let Some(page) = self.page(meter, other)? else { break };
            let multiplier = page.spec.multiplier();
            let opening = page.channel(suffix).filter(|_| !page.circumstances.reset && other > day);
            let opening = opening.and_then(|it| Reading::opening(it, multiplier));
            let closing = page.given(suffix).and_then(|it| Reading::closing(it, multiplier));
            end = opening.map(|it| (other - 1, it)).or(closing.map(|it| (other, it)));
            if end.is_some() {
                break;
            }
        }
        let Some((last, after)) = end else { return Ok(None) };
        let mut start = None;
        for other in (1..=FARTHEST_REGISTER_DAYS).map(|days| day - days) {
            let Some(page) = self.page(meter, other)? else { break };
            let closing =
                page.given(suffix).and_then(|it| Reading::closing(it, page.spec.multiplier()));
            start = closing.and_then(|it| Some((DayRange::new(other + 1, last)?, it)));
            if start.is_some() {
                break;
            }
        }
        let Some((days, before)) = start else { return Ok(None) };
        let mut multipliers = Vec::new();
        for day in days.days() {
            let page = self.page(meter, day)?.filter(|it| !it.circumstances.reset);
            multipliers.push(page.map(|it| it.spec.multiplier()));
        }
        multipliers.dedup();
        Ok(match multipliers[..] {
            [Some(multiplier)] => Some((days, (before, after, multiplier))),
            _ => None,
        })
    }

    pub(crate) fn finalise(&mut self, meter: MeterId, day: Day) -> Result<()> {
        let Some(page) = self.page(meter, day)? else { return Ok(()) };
        for suffix in Vec::from_iter(page.current.iter().map(ChannelDay::suffix)) {
            page.edit(suffix, |_, _, it| made_final(it))?;
        }
        Ok(())
    }
}

pub(crate) fn made_final(it: Interval<'_>) -> Interval<'_> {
    match it.quality.flag {
        Flag::Substitute => Interval { quality: Quality { flag: Flag::Final, ..it.quality }, ..it },
        _ => it,
    }
}
