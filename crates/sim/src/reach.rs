//! Whether the network can get through to one meter.

use std::ops::Range;

use smms_model::{Component, Timestamp};

use crate::{
    Network,
    chance::{Dice, MeterKey, Trait},
    network::rounded_up,
};

const SECONDS_PER_DAY: f64 = 86_400.0;

/// A meter's place in the network. Its outages are drawn as time passes, from a stream of
/// their own, so they need no timer and do not depend on what the head-end sends.
#[derive(Debug)]
pub(crate) struct Reach {
    dice: Dice,
    out_until: Timestamp,
    next_outage: Timestamp,
    dead: bool,
    weak: bool,
    pub(crate) is_installed: bool,
    /// By anything but the network's own trouble, which is all that [`Reach::loss`] knows.
    pub(crate) is_cut_off: bool,
}

impl Reach {
    pub(crate) fn new(
        key: MeterKey,
        network: &Network,
        now: Timestamp,
        is_installed: bool,
    ) -> Self {
        let mut reach = Self {
            dice: key.dice(Trait::Outages),
            out_until: Timestamp::MIN,
            next_outage: Timestamp::MAX,
            dead: key.dice(Trait::Dead).chance(network.dead_share),
            weak: key.dice(Trait::Weak).chance(network.weak_share),
            is_installed,
            is_cut_off: false,
        };
        let in_progress = network.outages_per_meter_day * network.outage_mean_s / SECONDS_PER_DAY;
        if in_progress > 0.0 {
            // A run does not start with every meter in reach. A Poisson number of outages is in
            // progress, each with an exponential time to go; this draws the longest of them.
            let means = (in_progress / reach.dice.exponential()).ln().max(0.0);
            reach.out_until = now + rounded_up(means * network.outage_mean_s);
            reach.draw_next_outage(network, now);
        }
        reach
    }

    /// The chance that a message is lost, or `None` if the meter is out of reach.
    /// `now` must not go back.
    pub(crate) fn loss(&mut self, network: &Network, now: Timestamp) -> Option<f64> {
        while self.start_outage(network, now).is_some() {}
        let loss = if self.weak { network.weak_loss } else { network.loss };
        (!self.dead && self.out_until <= now).then_some(loss)
    }

    /// The soonest that it can be in reach again. `None` if it is dead.
    pub(crate) fn back_at(&self) -> Option<Timestamp> {
        (!self.dead && self.out_until < Timestamp::MAX).then_some(self.out_until)
    }

    /// Its time out of reach, up to the outages that start by `last`. They may overlap.
    pub(crate) fn spells(mut self, network: &Network, last: Timestamp) -> Vec<Range<Timestamp>> {
        let first = Timestamp::MIN..self.back_at().unwrap_or(Timestamp::MAX);
        std::iter::once(first)
            .chain(std::iter::from_fn(|| self.start_outage(network, last)))
            .collect()
    }

    /// The next outage, if it starts by `now`.
    fn start_outage(&mut self, network: &Network, now: Timestamp) -> Option<Range<Timestamp>> {
        let start = Some(self.next_outage).filter(|it| *it <= now && *it < Timestamp::MAX)?;
        let end = start + rounded_up(self.dice.exponential() * network.outage_mean_s);
        self.out_until = self.out_until.max(end);
        self.draw_next_outage(network, start);
        Some(start..end)
    }

    fn draw_next_outage(&mut self, network: &Network, after: Timestamp) {
        let days = self.dice.exponential() / network.outages_per_meter_day;
        self.next_outage = after + rounded_up(days * SECONDS_PER_DAY);
    }
}

/// Trouble that a test has set for one meter, on top of the network's own.
#[derive(Debug, Default)]
pub(crate) struct Trouble {
    pub(crate) silent: bool,
    pub(crate) requests_to_lose: u32,
    pub(crate) answers_to_lose: u32,
    pub(crate) clock_offset_ms: Option<i32>,
    pub(crate) doubles_answers: bool,
    /// By component.
    pub(crate) falls_back: [bool; Component::ALL.len()],
    /// Before any roster listed it.
    pub(crate) installed: bool,
}

/// Takes one from `count`, and returns whether there was one.
pub(crate) fn use_up(count: &mut u32) -> bool {
    count.checked_sub(1).map(|rest| *count = rest).is_some()
}
