//! The five supply capacity limits (7.8).

use smms_model::{
    CapacityLimit, Flow, LimitSettings, Occurrence, Signal, Span, SupplyCause, Timestamp,
    link::{Rejection, Reply},
};

use super::{
    allowance::{Allowance, Terms},
    moment::Moment,
};
use crate::chance::Trait;

/// In the order of [`LimitSettings::ALL`].
const CAUSES: [SupplyCause; 4] = [
    SupplyCause::TimeOfDayConsumedLimit,
    SupplyCause::NetworkConsumedLimit,
    SupplyCause::TimeOfDayGeneratedLimit,
    SupplyCause::NetworkGeneratedLimit,
];

#[derive(Debug, Default)]
pub(super) struct Limits {
    /// It lasts until it is terminated, through outages too.
    pub(super) emergency: Option<CapacityLimit>,
    /// Of the command that started it.
    emergency_due: Timestamp,
    /// Those that apply now.
    pub(super) counting: Vec<(SupplyCause, Allowance)>,
}

impl Limits {
    /// The same limit keeps its running period. Only a repeat of the same command is not logged.
    pub(super) fn start_emergency(
        &mut self,
        limit: CapacityLimit,
        due: Timestamp,
        at: &mut Moment,
    ) -> Reply {
        if !at.settings.allows_emergency_limit() {
            return Reply::Rejected(Rejection::NotAllowed);
        }
        if limit.at_meter(1).is_none() {
            return Reply::Rejected(Rejection::Failed);
        }
        if (self.emergency, self.emergency_due) != (Some(limit), due) {
            (self.emergency, self.emergency_due) = (Some(limit), due);
            at.events.push(Occurrence::EmergencyLimitStarted(limit));
        }
        Reply::Acknowledged
    }

    pub(super) fn end_emergency(&mut self, at: &mut Moment) {
        if self.emergency.take().is_some() {
            at.events.push(Occurrence::Signal(Signal::EmergencyLimitEnded));
        }
    }

    pub(super) fn follow(&mut self, at: &mut Moment) {
        let (settings, can_open) = (at.settings, at.spec.configuration().has_supply_contactor());
        if !can_open || !settings.allows_emergency_limit() {
            self.end_emergency(at);
        }
        let emergency = self.emergency.map(|limit| Terms {
            flow: Flow::Consumed,
            watt_hours: limit.watt_hours(),
            period: limit.period(),
            window: None,
        });
        self.keep(SupplyCause::EmergencyLimit, emergency, at);
        for (limit, cause) in LimitSettings::ALL.into_iter().zip(CAUSES) {
            // 7.8.1.5 c.
            let outranked = emergency.is_some() && limit.flow == Flow::Consumed;
            let applies = can_open && !outranked && settings.is_on(limit.enabled);
            let terms = if applies { terms_now(limit, at) } else { None };
            self.keep(cause, terms, at);
        }
    }

    /// The limit that holds the supply open for longest, and until when.
    pub(super) fn exceeded(&self, at: &Moment) -> Option<(SupplyCause, Timestamp)> {
        let exceeded = self.counting.iter().filter(|it| it.1.is_exceeded());
        exceeded.map(|(cause, it)| (*cause, it.ends(at))).max_by_key(|it| it.1)
    }

    /// A command is obeyed whatever the contactor's state (7.7.1 f), so closing it must not
    /// trip it again at once.
    pub(super) fn forgive(&mut self) {
        self.counting.iter_mut().filter(|it| it.1.is_exceeded()).for_each(|it| it.1.forgive());
    }

    fn keep(&mut self, cause: SupplyCause, terms: Option<Terms>, at: &mut Moment) {
        let index = self.counting.iter().position(|it| it.0 == cause);
        let mut slot = index.map(|index| self.counting.remove(index).1);
        // A group's periods must not end together (7.8.1.1 b ii, 7.8.1.3 b ii, 7.8.1.5 e).
        Allowance::follow(&mut slot, terms, at, |at, terms| {
            match terms.window.is_some() || cause == SupplyCause::EmergencyLimit {
                true => {
                    at.draw(Trait::FirstPeriod, at.now.as_millis() as u64, Span::ZERO, terms.period)
                }
                false => terms.period,
            }
        });
        if let Some(allowance) = slot {
            self.counting.reserve_exact(1);
            self.counting.push((cause, allowance));
        }
    }
}

/// `None` outside its daily window.
fn terms_now(limit: LimitSettings, at: &mut Moment) -> Option<Terms> {
    let window = match limit.window {
        Some(window) => Some(at.window(window)?),
        None => None,
    };
    let (watt_hours, period) = (at.settings.number(limit.energy), at.settings.span(limit.period));
    Some(Terms { flow: limit.flow, watt_hours, period, window })
}
