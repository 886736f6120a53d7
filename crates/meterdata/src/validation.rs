//! The checks that each day passes as it arrives.

use std::ops::Range;

use smms_model::{ChannelDay, Check, Fault, Flag, Interval, Quality, Span, Spec, Suffix, Unit};

use crate::{
    Circumstances, Reading,
    grid::{in_kilo_text, minutes_of, step},
    registers::energy_between,
};

/// The top of the supply's range: 230 V and 10%.
const VOLTS: u128 = 253;
/// A log has whole seconds, by a clock that may be a little out.
const LOG_MARGIN: Span = Span::minutes(1);

/// What a day is held to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Limits {
    /// For each phase of a meter with no CT.
    pub max_amps: u32,
    /// For a CT meter, as a share of its primary current.
    pub max_ct_percent: u32,
    /// Between a day's intervals and its registers, at the meter (7.1.1 e).
    pub tolerance_wh: u32,
    pub zero_hours: u32,
}

impl Default for Limits {
    fn default() -> Self {
        Self { max_amps: 100, max_ct_percent: 200, tolerance_wh: 100, zero_hours: 12 }
    }
}

impl Limits {
    /// The most that one of the channel's intervals can hold. There is no limit where the meter
    /// applies its own CT ratio, which is then not known.
    pub fn most(&self, spec: &Spec, channel: &ChannelDay) -> u64 {
        let amps = match spec.ct_ratio() {
            Some(ratio) if ratio.multiplier() == 1 => return u64::MAX,
            Some(ratio) => u128::from(ratio.primary()) * u128::from(self.max_ct_percent) / 100,
            None => self.max_amps.into(),
        };
        let watts = amps * VOLTS * spec.configuration().phases() as u128;
        let micro = watts * 1_000_000 * u128::from(channel.interval().minutes()) / 60;
        micro.div_ceil(step(channel)).try_into().unwrap_or(u64::MAX)
    }
}

/// One meter's day, as the meter gave it.
#[derive(Clone, Copy)]
pub struct Subject<'a> {
    pub spec: &'a Spec,
    pub channels: &'a [ChannelDay],
    /// The channels that it should have. `None` while more of the day is to come.
    pub expected: Option<&'a [Suffix]>,
    /// The day before, with the CT multiplier that it was stored with.
    pub previous: (&'a [ChannelDay], u32),
    pub circumstances: &'a Circumstances,
}

/// Everything that is wrong with the day.
pub fn faults(limits: &Limits, day: Subject<'_>) -> Vec<Fault> {
    let mut faults = Vec::new();
    for channel in day.channels {
        let (sum, peak) = channel.sum_and_peak();
        let spikes = maximum(limits, day, channel, peak);
        let mismatch = registers(limits, day, channel, (sum, spikes.is_some()));
        faults
            .extend([spikes, mismatch, energy_without_supply(day, channel)].into_iter().flatten());
    }
    let circumstances = day.circumstances;
    for &time in &circumstances.tampers {
        let minute = ((time - circumstances.day.start()).as_millis() / 60_000) as u16;
        let description = format!("The meter logged tampering at {time}.");
        let minutes = runs(std::iter::once(minute..minute + 1));
        faults.push(Fault { check: Check::Tamper, suffix: None, minutes, description });
    }
    if let Some(expected) = day.expected {
        faults.extend(expected.iter().filter_map(|suffix| missing(day, *suffix)));
        faults.extend(zeros(limits, day).into_iter().chain(clock(day)));
    }
    faults
}

/// `channel` with its actual values marked: suspect where one of `open` says so, and otherwise with
/// the reason for an outage or tampering. `None` if that changes nothing.
pub fn marked(channel: &ChannelDay, open: &[&Fault], day: &Circumstances) -> Option<ChannelDay> {
    if open.is_empty() && day.outages.is_empty() && day.tampers.is_empty() {
        return None;
    }
    let mark = |(interval, minutes): (Interval<'_>, Range<u16>)| {
        let times = day.times(&minutes);
        let fails = |it: &&Fault| it.check.makes_suspect() && it.covers(channel.suffix(), &minutes);
        let is_off = |it: &Range<_>| it.start < times.end && times.start < it.end;
        match interval.quality {
            quality if quality.flag != Flag::Actual => quality,
            _ if open.iter().any(fails) => Quality::SUSPECT,
            _ if day.tampers.iter().any(|time| times.contains(time)) => Quality::TAMPERED,
            Quality::ACTUAL if day.outages.iter().any(is_off) => Quality::OUTAGE,
            quality => quality,
        }
    };
    let qualities = channel.intervals().zip(minutes_of(channel)).map(mark);
    let intervals =
        channel.intervals().zip(qualities).map(|(it, quality)| Interval { quality, ..it });
    channel.with_intervals(&Vec::from_iter(intervals)).ok().filter(|new| new != channel)
}

/// Joins those that follow one another.
fn runs(minutes: impl IntoIterator<Item = Range<u16>>) -> Vec<Range<u16>> {
    minutes.into_iter().fold(Vec::new(), |mut runs, next| {
        let start = runs.pop_if(|last| last.end == next.start).map_or(next.start, |it| it.start);
        runs.push(start..next.end);
        runs
    })
}

fn runs_where(
    channel: &ChannelDay,
    picks: impl Fn(Interval<'_>, &Range<u16>) -> bool,
) -> Vec<Range<u16>> {
    let all = channel.intervals().zip(minutes_of(channel));
    runs(all.filter(|(interval, minutes)| picks(*interval, minutes)).map(|it| it.1))
}

fn fault(
    check: Check,
    suffix: Suffix,
    minutes: Vec<Range<u16>>,
    description: String,
) -> Option<Fault> {
    (!minutes.is_empty()).then_some(Fault { check, suffix: Some(suffix), minutes, description })
}

fn energy(channel: &ChannelDay, micro: u128) -> String {
    format!("{} k{}", in_kilo_text(micro), channel.unit())
}

fn missing(day: Subject<'_>, suffix: Suffix) -> Option<Fault> {
    let given = day.channels.iter().find(|it| it.suffix() == suffix);
    if given.is_some_and(ChannelDay::is_complete) {
        return None;
    }
    let channel = given.cloned().or_else(|| crate::blank(suffix, day.spec.interval()))?;
    let gaps =
        runs_where(&channel, |it, when| it.value.is_none() && day.circumstances.serves(when));
    let count = gaps.iter().map(Range::len).sum::<usize>() / channel.interval().minutes() as usize;
    let all = channel.interval().per_day();
    fault(
        Check::Missing,
        suffix,
        gaps,
        format!("{suffix} has no value for {count} of its {all} intervals."),
    )
}

fn maximum(limits: &Limits, day: Subject<'_>, channel: &ChannelDay, peak: u64) -> Option<Fault> {
    let most = Some(limits.most(day.spec, channel)).filter(|most| peak > *most)?;
    let [peak, limit] = [peak, most].map(|it| energy(channel, u128::from(it) * step(channel)));
    let suffix = channel.suffix();
    let description = format!("{suffix} has {peak} in one interval, where {limit} is the most.");
    fault(Check::Maximum, suffix, runs_where(channel, |it, _| it.value > Some(most)), description)
}

/// With gaps or spikes, the other intervals must only not exceed the registers.
fn registers(
    limits: &Limits,
    day: Subject<'_>,
    channel: &ChannelDay,
    (sum, has_spikes): (u128, bool),
) -> Option<Fault> {
    let (suffix, multiplier) = (channel.suffix(), day.spec.multiplier());
    let before = day.previous.0.iter().find(|it| it.suffix() == suffix);
    let before = Reading::closing(before.filter(|_| !day.circumstances.reset)?, day.previous.1)?;
    let after = Reading::closing(channel, multiplier)?;
    let most = limits.most(day.spec, channel);
    let sound = |value: &u64| *value <= most;
    let sum = step(channel)
        * if has_spikes {
            channel.values().flatten().filter(sound).map(u128::from).sum()
        } else {
            sum
        };
    let is_gap = |it: Interval<'_>, when: &_| it.value.is_none() && day.circumstances.serves(when);
    let is_whole = !has_spikes && (channel.is_complete() || runs_where(channel, is_gap).is_empty());
    let tolerance = u128::from(limits.tolerance_wh) * 1_000_000 * u128::from(multiplier);
    let fits = |energy: u128| sum <= energy + tolerance && (!is_whole || energy <= sum + tolerance);
    if energy_between(before, after, multiplier).into_iter().any(fits) {
        return None;
    }
    let [sum, before, after] =
        [sum, before.at_site(multiplier), after.at_site(multiplier)].map(|it| energy(channel, it));
    let description =
        format!("{suffix} adds up to {sum}, and its register went from {before} to {after}.");
    let minutes = runs_where(channel, |it, _| it.value.is_some_and(|value| sound(&value)));
    fault(Check::Registers, suffix, minutes, description)
}

fn energy_without_supply(day: Subject<'_>, channel: &ChannelDay) -> Option<Fault> {
    let known = day.circumstances;
    if channel.unit() != Unit::Wh || (known.outages.is_empty() && known.disconnections.is_empty()) {
        return None;
    }
    let minutes = runs_where(channel, |it, when| {
        it.value > Some(0) && known.without_supply(when, LOG_MARGIN).is_some()
    });
    let suffix = channel.suffix();
    fault(Check::Outage, suffix, minutes, format!("{suffix} has energy while there was no supply."))
}

/// A solar home draws nothing for hours, and a tank is mostly off, so a run counts only where all
/// active channels are at zero. A site that stays empty is raised on its first day alone.
fn zeros(limits: &Limits, day: Subject<'_>) -> Option<Fault> {
    let long_runs = |channels: &[ChannelDay], known: &Circumstances| {
        let active = || channels.iter().filter(|it| it.unit() == Unit::Wh);
        let least = limits.zero_hours as usize * 60;
        // Only the value 0 has a byte of 0.
        let count = |it: &ChannelDay| it.packed().iter().filter(|byte| **byte == 0).count();
        let could = |it: &ChannelDay| count(it) * it.interval().minutes() as usize >= least;
        let first = active().next().filter(|_| active().all(could))?;
        let busy = active().flat_map(|it| runs_where(it, |it, _| it.value != Some(0)));
        let busy = Vec::from_iter(busy);
        let mut idle = runs_where(first, |_, when| {
            busy.iter().all(|it| it.end <= when.start || when.end <= it.start)
                && known.without_supply(when, Span::ZERO).is_none()
        });
        idle.retain(|run| run.len() >= least);
        Some(idle).filter(|idle| !idle.is_empty())
    };
    let minutes = long_runs(day.channels, day.circumstances)?;
    let yesterday = Circumstances { day: day.circumstances.day - 1, ..day.circumstances.clone() };
    let hours = minutes.iter().map(Range::len).max()? / 60;
    let description = format!("No energy flowed for {hours} h, with no outage or disconnection.");
    let fault = Fault { check: Check::Zeros, suffix: None, minutes, description };
    long_runs(day.previous.0, &yesterday).is_none().then_some(fault)
}

fn clock(day: Subject<'_>) -> Option<Fault> {
    let is_out =
        |it: &&ChannelDay| it.exceptions().iter().any(|run| run.quality == Quality::CLOCK_OUT);
    let minutes =
        runs_where(day.channels.iter().find(is_out)?, |it, _| it.quality == Quality::CLOCK_OUT);
    let description = "The meter's clock may have been 20 s out or more.".to_owned();
    Some(Fault { check: Check::Clock, suffix: None, minutes, description })
}
