//! One day of a site, from the parts that its meters measured before and after an exchange.

use std::ops::Range;

use smms_model::{
    ChannelDay, Flag, Interval, IntervalLength, MeterDay, Quality, Span, StoredDay, Suffix,
    Timestamp,
};

use crate::grid::merged;

/// Method 19, for reason 1: the meter was changed.
const NOT_METERED: Quality = Quality::new(Flag::Substitute).by_method(19).because(1);

/// A meter's day, and when that meter was in the circuit.
pub type Part = (StoredDay, Range<Timestamp>);

/// Joins the parts of one day, given in the order of their meters. An interval is the sum of what
/// each meter measured in it, and is missing unless they cover it all. Each channel is as coarse
/// as its coarsest part, and goes under the last meter that has it. While a meter that
/// `measures` no such channel was in the circuit, the channel has substitute zeros.
pub fn join(parts: &[Part], measures: &dyn Fn(&StoredDay, Suffix) -> bool) -> Vec<StoredDay> {
    let committed = parts.iter().map(|(day, _)| day.committed).max().unwrap_or_default();
    let mut joined = Vec::new();
    for (index, (stored, _)) in parts.iter().enumerate() {
        let is_last = |suffix: &Suffix| holders(&parts[index + 1..], *suffix).next().is_none();
        let own = stored.data.channels.iter().map(ChannelDay::suffix).filter(is_last);
        let start = stored.data.day.start();
        let channels =
            Vec::from_iter(own.filter_map(|suffix| channel(parts, (suffix, start), measures)));
        if !channels.is_empty() {
            let data = MeterDay { channels, reads: Vec::new(), ..stored.data };
            joined.push(StoredDay { data, version: stored.version, committed });
        }
    }
    joined
}

fn holders(
    parts: &[Part],
    suffix: Suffix,
) -> impl Iterator<Item = (&ChannelDay, &Range<Timestamp>)> {
    parts.iter().filter_map(move |(stored, service)| Some((stored.data.channel(suffix)?, service)))
}

fn length(interval: IntervalLength) -> i64 {
    Span::minutes(interval.minutes().into()).as_millis()
}

fn channel(
    parts: &[Part],
    (suffix, start): (Suffix, Timestamp),
    measures: &dyn Fn(&StoredDay, Suffix) -> bool,
) -> Option<ChannelDay> {
    let channels = || holders(parts, suffix).map(|(channel, _)| channel);
    let interval = channels().map(ChannelDay::interval).max_by_key(|it| it.minutes())?;
    let exponent = channels().map(ChannelDay::exponent).min()?;
    // For each interval: the energy, the milliseconds that it accounts for, and any flag.
    let mut sums = vec![(0_u64, 0_i64, Quality::ACTUAL); interval.per_day()];
    let unit = channels().next()?.unit();
    let mut zeros =
        ChannelDay::new(suffix, unit, exponent, interval, vec![Some(0); interval.per_day()])
            .ok()?;
    zeros.flag(Span::ZERO, Span::days(1), NOT_METERED);
    let without = parts
        .iter()
        .filter(|(day, _)| day.data.channel(suffix).is_none() && !measures(day, suffix));
    for (channel, service) in holders(parts, suffix).chain(without.map(|it| (&zeros, &it.1))) {
        let scale = 10_u64.pow((channel.exponent() - exponent).unsigned_abs().into());
        let [from, to] = [service.start, service.end].map(|time| (time - start).as_millis());
        let step = length(channel.interval());
        for (index, Interval { value, quality, .. }) in (0..).zip(channel.intervals()) {
            let served = to.min((index + 1) * step) - from.max(index * step);
            let Some(value) = value.filter(|_| served > 0) else { continue };
            let sum = &mut sums[(index * step / length(interval)) as usize];
            let flag = merged(&[Interval::new(0, sum.2), Interval::new(0, quality)]).quality;
            *sum = (sum.0.saturating_add(value.saturating_mul(scale)), sum.1 + served, flag);
        }
    }
    let value = |&(energy, covered, _): &(u64, i64, Quality)| {
        (covered == length(interval) && energy <= ChannelDay::MAX_VALUE).then_some(energy)
    };
    let mut joined =
        ChannelDay::new(suffix, unit, exponent, interval, sums.iter().map(value)).ok()?;
    for (index, sum) in (0..).zip(&sums).filter(|(_, sum)| sum.2 != Quality::ACTUAL) {
        let time = Span::millis(index * length(interval));
        joined.flag(time, time, sum.2);
    }
    Some(joined)
}
