//! Validates each day as it arrives, and keeps its exceptions in step with what is wrong with it.

use smms_meterdata::{Subject, marked, regridded};
use smms_model::{
    Check, Day, Exception, ExceptionState, Fault, FeedPosition, Flag, Interval, MeterId,
    Milestones, Record, Suffix, Timestamp,
};

use crate::{
    Duty, Headend, Queries,
    desk::{Desk, Page},
    error::Result,
    exceptions::reason_for,
    review::{MeterDays, Review, Reviewed, Task},
};

/// A piece takes whole revisions until it has this many meters' days: some tens of milliseconds.
const DAYS_PER_PIECE: u64 = 2000;
const REVISIONS_PER_READ: usize = 200;
/// Far more than one day's data can earn. Past it, a superseded one gives up its place.
const MAX_EXCEPTIONS_OF_A_DAY: usize = 100;

/// The next days of the feed, and the place after them.
pub struct Validation(Review, FeedPosition);

impl Duty for Validation {
    const NAME: &'static str = "Validation";

    type Done = (Reviewed, FeedPosition);

    fn next(headend: &mut Headend) -> Result<Option<Self>> {
        let (from, heard) = (headend.validated(), headend.feed_heard()?);
        let revisions = headend.store.revisions(from, REVISIONS_PER_READ)?;
        let (mut wanted, mut count) = (MeterDays::new(), 0);
        // With none that it has heard of, the piece is empty, and the next one has them.
        let mut end = (!revisions.is_empty()).then_some(from);
        for mut revision in revisions.into_iter().take_while(|it| it.next <= heard) {
            revision.meters.remove_range(MeterId::history_of(Default::default()).0..);
            (count, end) = (count + revision.meters.len(), Some(revision.next));
            if headend.provisions.rules.limits.is_some() && !revision.meters.is_empty() {
                // The day after may have come first, when it had no register to start from.
                let days = [revision.day, revision.day + 1].into_iter();
                for day in days.filter(|it| *it == revision.day || *it < headend.now.day()) {
                    *wanted.entry(day).or_default() |= &revision.meters;
                }
            }
            if count >= DAYS_PER_PIECE {
                break;
            }
        }
        let open =
            |end| Ok(Self(headend.open_review(&headend.itself, Task::Validate, wanted)?, end));
        end.map(open).transpose()
    }

    fn run(self, queries: &Queries) -> Result<Self::Done> {
        Ok((self.0.run(queries)?, self.1))
    }

    fn finish(headend: &mut Headend, (reviewed, validated): Self::Done) -> Result<()> {
        if headend.apply_review(reviewed)? {
            let milestones = Milestones { validated, ..headend.provisions.milestones };
            headend.put_record(Record::Milestones(milestones));
        }
        Ok(())
    }
}

impl Headend {
    /// How far the engines know of the days in the feed. Other nodes commit reads without the
    /// journal, and a day whose mirror has yet to hear of it would pass with its gaps unnoticed.
    /// Each piece is taken under a later lock than the last, so all that the last one saw is heard.
    fn feed_heard(&mut self) -> Result<FeedPosition> {
        if self.membership.is_none() {
            return Ok(FeedPosition(u64::MAX));
        }
        Ok(std::mem::replace(&mut self.provisions.feed_seen, self.store.revisions_end()?))
    }
}

impl Desk<'_> {
    pub(crate) fn validate(&mut self, meter: MeterId, day: Day) -> Result<()> {
        if self.page(meter, day)?.is_none_or(|page| page.given.is_empty()) {
            return Ok(());
        }
        // Its register may be the one that the day before's substitutes can be scaled to.
        let is_lost = self.review.standing.get(&meter).is_some_and(|it| it.lost.contains(day - 1));
        let may_change = |page: &mut Page| {
            (is_lost && page.versions > 0) || page.expected.iter().any(|it| page.has_estimates(*it))
        };
        if self.page(meter, day - 1)?.is_some_and(may_change) {
            self.put_by(meter, day - 1);
        }
        self.check(meter, day)
    }

    /// Raises the day's exceptions, and marks its intervals.
    pub(crate) fn check(&mut self, meter: MeterId, day: Day) -> Result<()> {
        let review = self.review;
        let Some(limits) = &review.rules.limits else { return Ok(()) };
        let previous =
            self.page(meter, day - 1)?.map(|it| (it.given.clone(), it.spec.multiplier()));
        let (channels, multiplier) = previous.unwrap_or((Vec::new(), 1));
        let Some(page) = self.page(meter, day)? else { return Ok(()) };
        let was_incomplete =
            review.books.get(&day).is_some_and(|it| it.incomplete.contains(meter.0));
        let is_due =
            page.is_settled || page.is_overdue || (was_incomplete && day < review.now.day());
        let subject = Subject {
            spec: &page.spec,
            channels: &page.given,
            expected: is_due.then_some(&page.expected),
            previous: (&channels, multiplier),
            circumstances: &page.circumstances,
        };
        let faults = smms_meterdata::faults(limits, subject);
        if faults.is_empty() && page.versions <= 1 && !was_incomplete {
            page.mark();
        } else if let Some(page) = self.full_page(meter, day)? {
            page.raise(faults, review.now)?;
        }
        Ok(())
    }
}

impl Page {
    fn raise(&mut self, faults: Vec<Fault>, now: Timestamp) -> Result<()> {
        self.faults.clone_from(&faults);
        let Some((sheet, _)) = &mut self.sheet else { return Ok(()) };
        let (all, mut gone) = (&mut sheet.exceptions, Vec::new());
        for it in all
            .iter_mut()
            .filter(|it| it.state == ExceptionState::Open && !faults.contains(&it.fault))
        {
            it.state = ExceptionState::Superseded;
            gone.push(it.fault.clone());
        }
        for fault in faults {
            let is_superseded = |it: &Exception| it.state == ExceptionState::Superseded;
            if all.iter().any(|it| it.fault == fault && !is_superseded(it)) {
                continue;
            }
            let new = Exception { fault, raised: now, state: ExceptionState::Open, decision: None };
            if all.len() < MAX_EXCEPTIONS_OF_A_DAY {
                all.push(new);
            } else if let Some(old) = all.iter_mut().find(|it| is_superseded(it)) {
                *old = new;
            }
        }
        gone.iter()
            .filter(|it| it.check.makes_suspect())
            .try_for_each(|fault| self.restore(fault))?;
        self.mark();
        Ok(())
    }

    /// Puts the meter's values back where this fault made them suspect, or had them replaced.
    pub(crate) fn restore(&mut self, fault: &Fault) -> Result<()> {
        if fault.check == Check::Missing {
            return Ok(());
        }
        self.suffixes_of(fault).into_iter().try_for_each(|it| self.restore_channel(it, fault))
    }

    fn restore_channel(&mut self, suffix: Suffix, fault: &Fault) -> Result<()> {
        let both = self.given(suffix).zip(self.channel(suffix));
        let Some(given) =
            both.and_then(|(given, now)| regridded(given, now.interval(), now.exponent()))
        else {
            return Ok(());
        };
        let given = Vec::from_iter(given.intervals().map(|it| (it.value, it.quality)));
        self.edit(suffix, |index, minutes, it| {
            let failed = !matches!(it.quality.flag, Flag::Actual | Flag::Final)
                && it.quality.reason == Some(reason_for(fault.check));
            match given[index] {
                (Some(value), quality) if failed && fault.covers(suffix, &minutes) => {
                    Interval::new(value, quality)
                }
                _ => it,
            }
        })
    }

    /// Marks the intervals by the exceptions, and then the exceptions by the intervals.
    pub(crate) fn mark(&mut self) {
        use ExceptionState::{Open, Replaced, Substituted};
        let mut sheet = self.sheet.take();
        let all = sheet.as_mut().map_or(&mut [][..], |it| &mut it.0.exceptions);
        // A replacement lapses when a new read brings the same fault back.
        let stands = |it: &&Exception| {
            it.state == Open || (it.state == Replaced && self.faults.contains(&it.fault))
        };
        let open = Vec::from_iter(all.iter().filter(stands).map(|it| &it.fault));
        for channel in &mut self.current {
            if let Some(new) = marked(channel, &open, &self.circumstances) {
                *channel = new;
            }
        }
        for it in all {
            it.state = match (it.state, it.fault.check) {
                (Open, Check::Missing) if !self.lacks_within(&it.fault) => Substituted,
                (Replaced, check) if check.makes_suspect() && self.lacks_within(&it.fault) => Open,
                (state, _) => state,
            };
        }
        self.sheet = sheet;
    }
}
