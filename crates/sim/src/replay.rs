//! Days that a meter was given to hold, in place of its own.

use std::collections::BTreeMap;

use smms_model::{ChannelDay, Day, DayRange, Register, Suffix};

/// The finest scale, in which days of different scales are added up.
const FINEST: i8 = *ChannelDay::EXPONENTS.start();

#[derive(Debug)]
struct Loaded {
    channel: ChannelDay,
    /// In the finest scale.
    total: u128,
}

#[derive(Debug, Default)]
pub(crate) struct Replay(BTreeMap<Day, Vec<Loaded>>);

fn finest_in_one(exponent: i8) -> u128 {
    10_u128.pow(exponent.abs_diff(FINEST).into())
}

impl Replay {
    /// Adds channels to the day, replacing any with the same suffix.
    pub(crate) fn load(&mut self, day: Day, channels: Vec<ChannelDay>) {
        for channel in channels {
            let sum: u128 = channel.values().flatten().map(u128::from).sum();
            let held = self.0.entry(day).or_default();
            held.retain(|held| held.channel.suffix() != channel.suffix());
            held.push(Loaded { total: sum * finest_in_one(channel.exponent()), channel });
        }
    }

    pub(crate) fn has_channel(&self, suffix: Suffix) -> bool {
        self.0.values().flatten().any(|held| held.channel.suffix() == suffix)
    }

    pub(crate) fn days(&self, days: DayRange) -> impl Iterator<Item = (Day, Vec<ChannelDay>)> {
        self.0.range(days.first()..=days.last()).map(|(&day, held)| {
            let finished = |held: &Loaded| {
                held.channel.clone().with_register(self.register(&held.channel, day))
            };
            (day, held.iter().map(finished).collect())
        })
    }

    /// The whole of each run of days up to `yesterday` that was not loaded, and that `asked` touches.
    pub(crate) fn gone(&self, asked: DayRange, yesterday: Day) -> Vec<DayRange> {
        let (mut gaps, mut next) = (Vec::new(), Day::MIN);
        for day in self.0.range(..=yesterday).map(|(day, _)| *day).chain([yesterday + 1]) {
            let gap = DayRange::new(next, day - 1).filter(|_| next < day);
            gaps.extend(gap.filter(|gap| gap.overlap(asked).is_some()));
            next = day + 1;
        }
        gaps
    }

    /// Each channel's register at the end of `yesterday`, in the scale of its latest day.
    pub(crate) fn registers(&self, yesterday: Day) -> Vec<Register> {
        let channels = self.0.range(..=yesterday).flat_map(|(_, held)| held);
        let latest = BTreeMap::from_iter(channels.map(|it| (it.channel.suffix(), &it.channel)));
        let register = |(suffix, channel): (Suffix, &ChannelDay)| {
            let value = self.register(channel, yesterday)?;
            Some(Register { suffix, unit: channel.unit(), exponent: channel.exponent(), value })
        };
        latest.into_iter().filter_map(register).collect()
    }

    /// `None` if it does not fit the channel's scale.
    fn register(&self, channel: &ChannelDay, day: Day) -> Option<u64> {
        let so_far = self.0.range(..=day).flat_map(|(_, held)| held);
        let same = so_far.filter(|held| held.channel.suffix() == channel.suffix());
        let total = same.fold(0_u128, |total, held| total.saturating_add(held.total));
        (total / finest_in_one(channel.exponent())).try_into().ok()
    }
}
