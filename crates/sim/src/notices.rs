//! Meters' own reports on their way, as the header of `data/networks.toml` describes them.

use smms_model::{
    EventKind, Span, Timestamp,
    link::{Notice, NoticeKind},
};

use crate::{Simulator, agenda::Event};

/// Ends the traffic on a network that loses everything. Where half is lost, no run gets near it.
const MAX_SENDS: u32 = 1000;
/// What a meter keeps while it is cut off: as much as one of its logs.
const MAX_HELD: usize = crate::settings::LOG_ENTRIES;

#[derive(Clone, Copy, Debug)]
pub(crate) enum Sender {
    Meter(u32),
    /// A meter on no roster, near this point. It has the network's ordinary loss and no outages.
    Stranger(u32),
}

#[derive(Clone, Debug)]
pub(crate) struct Sending {
    sender: Sender,
    pub(crate) notice: Notice,
    first_tried: Timestamp,
    sends: u32,
}

impl Sending {
    pub(crate) fn new(sender: Sender, notice: Notice, now: Timestamp) -> Box<Self> {
        Box::new(Self { sender, notice, first_tried: now, sends: 0 })
    }

    fn event(&self) -> Option<EventKind> {
        match self.notice.kind {
            NoticeKind::Event(entry) => Some(entry.occurrence.kind()),
            _ => None,
        }
    }

    /// Its first repeat at or after `time`.
    fn repeat_from(&self, time: Timestamp, retry: Span) -> Timestamp {
        let waited = (time - self.first_tried).as_millis().unsigned_abs();
        let repeats = waited.div_ceil(retry.as_millis().unsigned_abs()).max(1);
        self.first_tried + Span::millis(repeats as i64 * retry.as_millis())
    }
}

impl Simulator {
    /// One try. Those that could not get through are skipped, so a meter out of reach costs nothing.
    pub(crate) fn try_sending(&mut self, mut sending: Box<Sending>) {
        let (now, retry) = (self.now, self.network.report_retry());
        // It has the charge for one try, which needs no supply (7.11).
        let last_gasp = sending.event() == Some(EventKind::SupplyLost);
        let (point, loss) = match sending.sender {
            Sender::Stranger(point) => (point, self.network.loss),
            Sender::Meter(number) => {
                let heard =
                    if last_gasp { !self.is_silent(number) } else { self.is_in_touch(number) };
                let it = &mut self.meters[number as usize];
                match (it.point.filter(|_| heard), it.reach.loss(&self.network, now)) {
                    (Some(point), Some(loss)) => (point, loss),
                    _ if last_gasp => return,
                    (None, _) => return self.hold(number, *sending),
                    (_, None) => {
                        if let Some(time) = it.reach.back_at() {
                            let time = sending.repeat_from(time, retry);
                            self.agenda.plan(time, Event::Retry(sending));
                        }
                        return;
                    }
                }
            }
        };
        sending.sends += 1;
        let round_trip = self.network.round_trip(&mut self.notice_dice);
        let luck = self.notice_dice.unit();
        if luck < loss && !last_gasp && sending.sends < MAX_SENDS {
            self.agenda.plan(now + retry, Event::Retry(sending.clone()));
        }
        // The other half of the losses are lost acknowledgements.
        if luck >= loss / 2.0 {
            self.agenda.plan(now + round_trip, Event::Heard(point, sending));
        }
    }

    /// The meter is no longer cut off, so its next repeats count.
    pub(crate) fn release_held(&mut self, number: u32) {
        for sending in self.held.remove(&number).unwrap_or_default() {
            let time = sending.repeat_from(self.now, self.network.report_retry());
            self.agenda.plan(time, Event::Retry(Box::new(sending)));
        }
    }

    fn hold(&mut self, number: u32, sending: Sending) {
        let held = self.held.entry(number).or_default();
        held.push(sending);
        if held.len() > MAX_HELD {
            let lesser = held.iter().position(|it| it.event().is_some_and(|kind| !kind.is_alarm()));
            held.remove(lesser.unwrap_or(0));
        }
    }
}
