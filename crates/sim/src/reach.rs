//! Whether the network can get through to one meter.

use smms_model::Timestamp;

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
}

impl Reach {
    pub(crate) fn new(key: MeterKey, network: &Network, now: Timestamp) -> Self {
        let mut reach = Self {
            dice: key.dice(Trait::Outages),
            out_until: Timestamp::MIN,
            next_outage: Timestamp::MAX,
            dead: key.dice(Trait::Dead).chance(network.dead_share),
            weak: key.dice(Trait::Weak).chance(network.weak_share),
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
        while self.next_outage <= now && self.next_outage < Timestamp::MAX {
            let length = rounded_up(self.dice.exponential() * network.outage_mean_s);
            self.out_until = self.out_until.max(self.next_outage + length);
            self.draw_next_outage(network, self.next_outage);
        }
        let loss = if self.weak { network.weak_loss } else { network.loss };
        (!self.dead && self.out_until <= now).then_some(loss)
    }

    fn draw_next_outage(&mut self, network: &Network, after: Timestamp) {
        let days = self.dice.exponential() / network.outages_per_meter_day;
        self.next_outage = after + rounded_up(days * SECONDS_PER_DAY);
    }
}

/// Trouble that a test has set for one meter, on top of the network's own.
#[derive(Debug, Default)]
pub(crate) struct Faults {
    pub(crate) silent: bool,
    pub(crate) requests_to_lose: u32,
    pub(crate) answers_to_lose: u32,
    pub(crate) clock_offset_ms: Option<i32>,
}

/// Takes one from `count`, and returns whether there was one.
pub(crate) fn use_up(count: &mut u32) -> bool {
    count.checked_sub(1).map(|rest| *count = rest).is_some()
}
