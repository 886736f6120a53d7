//! Methods 19, 17, 14 and 15, and scaling to the registers. `docs/substitution.md` says which of
//! the rules are from memory of the Metrology Procedure.

use std::ops::Range;

use smms_model::{ChannelDay, Day, Flag, Interval, Method, Quality, Span, Weekday};

use crate::{
    Circumstances, Reading,
    grid::{minutes_of, step},
    registers::energy_between,
    regridded,
};

const LONGEST_LINE_MINUTES: usize = 120;
const WEEKS_AVERAGED: i32 = 4;
/// A register that went back, and gives more than this many times the estimate, was likelier reset.
const LIKELIEST_ROLLOVER: u128 = 3;

/// The market's reason codes for a changed meter, a wrong clock, failed validation, a fault of
/// communications, and null data.
const SCALABLE_REASONS: [u16; 5] = [1, 35, 45, 76, 78];

/// How one day is to be filled.
#[derive(Clone, Copy)]
pub struct Terms<'a> {
    pub circumstances: &'a Circumstances,
    pub is_holiday: &'a dyn Fn(Day) -> bool,
    /// The reason code for an interval that has none of its own.
    pub reason: u16,
    /// `None` for the first that fits.
    pub method: Option<Method>,
}

/// The site's other days of the same channel.
type History<'a> = &'a mut dyn FnMut(Day) -> Option<ChannelDay>;

/// Puts substitutes in the missing and suspect intervals, as far as any method can.
pub fn fill(channel: &ChannelDay, terms: Terms<'_>, history: History<'_>) -> ChannelDay {
    let (known, minutes) = (terms.circumstances, Vec::from_iter(minutes_of(channel)));
    let mut intervals = Vec::from_iter(channel.intervals());
    let substitute = |value, method: Method, reason| {
        Interval::new(
            value,
            Quality::new(Flag::Substitute).by_method(method.number()).because(reason),
        )
    };
    let allows = |method| terms.method.is_none_or(|only| only == method);
    let mut holes = Vec::new();
    for (index, (interval, minutes)) in intervals.iter_mut().zip(&minutes).enumerate() {
        if interval.quality.flag.is_usable() || !known.serves(minutes) {
            continue;
        }
        match known.without_supply(minutes, Span::ZERO).filter(|_| allows(Method::Zero)) {
            Some(reason) => *interval = substitute(0, Method::Zero, reason),
            None => holes.push(index),
        }
    }
    let mut others = Others { channel, terms, history };
    for gap in holes.chunk_by(|a, b| a + 1 == *b).map(|it| it[0]..it[0] + it.len()) {
        let mut methods = Method::ALL.iter().copied().filter(|method| allows(*method));
        let found = methods.find_map(|method| Some((method, others.estimate(method, &gap)?)));
        let Some((method, values)) = found else { continue };
        for (index, value) in gap.zip(values) {
            // At an exchange, the other meter has the rest of the interval.
            let [part, whole] =
                [known.served(&minutes[index]), Span::minutes(minutes[index].len() as i64)]
                    .map(|it| it.as_millis().unsigned_abs().into());
            let reason = intervals[index].quality.reason.unwrap_or(terms.reason);
            intervals[index] = substitute(share(value.into(), part, whole), method, reason);
        }
    }
    channel.with_intervals(&intervals).unwrap_or_else(|_| channel.clone())
}

/// `value` times `part` over `whole`, to the nearest.
fn share(value: u128, part: u128, whole: u128) -> u64 {
    (value.saturating_mul(part).saturating_add(whole / 2) / whole).try_into().unwrap_or(u64::MAX)
}

struct Others<'a, 'b> {
    channel: &'a ChannelDay,
    terms: Terms<'a>,
    history: History<'b>,
}

impl Others<'_, '_> {
    fn estimate(&mut self, method: Method, gap: &Range<usize>) -> Option<Vec<u64>> {
        let (day, is_holiday) = (self.terms.circumstances.day, self.terms.is_holiday);
        match method {
            Method::Zero => self.terms.method.map(|_| vec![0; gap.len()]),
            Method::Line => self.line(gap),
            Method::LikeDay => {
                like_days(day, is_holiday).into_iter().find_map(|it| self.actual(it, gap))
            }
            Method::Average => {
                let latest = if is_holiday(day) { sunday_before(day) } else { day - 7 };
                let days = (0..WEEKS_AVERAGED).map(|week| latest - 7 * week);
                let days = days.filter(|it| is_holiday(day) || !is_holiday(*it));
                let known = Vec::from_iter(days.filter_map(|it| self.actual(it, gap)));
                let sum = |index: usize| known.iter().map(|it| u128::from(it[index])).sum();
                let mean = |index| share(sum(index), 1, known.len() as u128);
                (!known.is_empty()).then(|| (0..gap.len()).map(mean).collect())
            }
        }
    }

    fn line(&mut self, gap: &Range<usize>) -> Option<Vec<u64>> {
        let (day, interval) = (self.terms.circumstances.day, self.channel.interval());
        let count = interval.per_day();
        if gap.len() * interval.minutes() as usize > LONGEST_LINE_MINUTES {
            return None;
        }
        let (before, after) = match (gap.start, gap.end) {
            (0, end) => ((day - 1, count - 1), (day, end)),
            (start, end) if end == count => ((day, start - 1), (day + 1, 0)),
            (start, end) => ((day, start - 1), (day, end)),
        };
        let mut at = |(day, index)| Some(u128::from(self.actual(day, &(index..index + 1))?[0]));
        let (before, after, steps) = (at(before)?, at(after)?, gap.len() as u128 + 1);
        Some(
            (1..steps)
                .map(|step| share(before * (steps - step) + after * step, 1, steps))
                .collect(),
        )
    }

    /// That day's values, if the meter measured them all with the power on.
    fn actual(&mut self, day: Day, part: &Range<usize>) -> Option<Vec<u64>> {
        let own = self.channel;
        let channel = match day == self.terms.circumstances.day {
            true => own.clone(),
            false => regridded(&(self.history)(day)?, own.interval(), own.exponent())?,
        };
        let is_sound = |it: Quality| it.flag == Flag::Actual && it != Quality::OUTAGE;
        let intervals = channel.intervals().skip(part.start).take(part.len());
        intervals.map(|it| it.value.filter(|_| is_sound(it.quality))).collect()
    }
}

fn sunday_before(day: Day) -> Day {
    day - (day.weekday() as i32 + 1)
}

/// The best first.
fn like_days(day: Day, is_holiday: &dyn Fn(Day) -> bool) -> Vec<Day> {
    if is_holiday(day) {
        return vec![sunday_before(day)];
    }
    let midweek = Weekday::Tuesday as i32..=Weekday::Thursday as i32;
    let own = day.weekday() as i32;
    let mut near = Vec::from_iter(midweek.clone().map(|other| other - own));
    near.retain(|offset| *offset != 0 && midweek.contains(&own));
    near.sort_by_key(|offset| offset.abs());
    let offsets = [-7].into_iter().chain(near.iter().copied()).chain(near.iter().map(|it| it - 7));
    offsets.map(|offset| day + offset).filter(|it| !is_holiday(*it)).collect()
}

/// Whether scaling may move it: an estimate of what was not collected, was mistimed or failed
/// validation. Zeros, a person's values, final substitutes and those that stand for a meter not to
/// be trusted stay.
pub fn is_scalable(quality: Quality) -> bool {
    let estimates = [Method::Line, Method::LikeDay, Method::Average];
    quality.flag == Flag::Substitute
        && quality.reason.is_some_and(|reason| SCALABLE_REASONS.contains(&reason))
        && estimates.iter().any(|it| quality.method == Some(it.number()))
}

/// The same days, with their estimates in the same proportions, so that all of their intervals add
/// up to the change in the register. `None` if they have gaps or no estimates, or if that would
/// take a value past `most`.
pub fn scale(
    days: &[ChannelDay],
    (before, after, multiplier): (Reading, Reading, u32),
    most: u64,
) -> Option<Vec<ChannelDay>> {
    let step = step(days.first()?);
    let all = || days.iter().flat_map(ChannelDay::intervals);
    let values = |scalable| {
        let picked = all().filter(move |it| is_scalable(it.quality) == scalable);
        picked.map(|it| u128::from(it.value.unwrap_or(0)))
    };
    let (count, estimated) = (values(true).count() as u128, values(true).sum::<u128>());
    if count == 0 || !days.iter().all(|it| it.is_usable() && self::step(it) == step) {
        return None;
    }
    let (energy, fixed) =
        (energy_between(before, after, multiplier).first()? / step, values(false).sum());
    if after < before && energy > (fixed + estimated) * LIKELIEST_ROLLOVER {
        return None;
    }
    let target = energy.saturating_sub(fixed);
    // Rounding the running total, and not each value, makes the sum exact.
    let (mut weight, mut given, mut peak) = (0, 0, 0);
    let mut scaled = |value: u64| {
        weight += if estimated == 0 { 1 } else { value.into() };
        let so_far = share(target, weight, if estimated == 0 { count } else { estimated });
        let value = so_far - std::mem::replace(&mut given, so_far);
        peak = value.max(peak);
        value
    };
    let days = days.iter().map(|day| {
        let intervals = day.intervals().map(|it| match is_scalable(it.quality) {
            true => Interval { value: it.value.map(&mut scaled), ..it },
            false => it,
        });
        day.with_intervals(&Vec::from_iter(intervals)).ok()
    });
    days.collect::<Option<_>>().filter(|_| peak <= most)
}
