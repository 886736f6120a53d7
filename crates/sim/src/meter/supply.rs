//! The supply contactor (7.7).

use smms_model::{Occurrence, Setting, Span, SupplyAction, SupplyCause, SupplyState, Timestamp};

use super::{metering::Power, moment::Moment};
use crate::chance::Trait;

#[derive(Clone, Copy, Debug, Default)]
pub(super) enum Supply {
    #[default]
    Closed,
    Open,
    Armed {
        since: Timestamp,
    },
    Monitoring {
        since: Timestamp,
        /// How long the load has been too large.
        over: Span,
    },
    Exceeded {
        cause: SupplyCause,
        until: Timestamp,
    },
    /// Opened by a loss of supply that still lasts (7.7.1.3 a).
    Dropped {
        was_monitoring: bool,
    },
    /// Waiting out the delay after an outage (7.7.1.3 b).
    Closing {
        at: Timestamp,
    },
}

fn too_much(power: Power, at: &Moment) -> bool {
    power.net() > at.settings.number(Setting::MONITOR_POWER) as i64
}

impl Supply {
    pub(super) const fn state(self) -> SupplyState {
        match self {
            Self::Closed => SupplyState::Closed,
            Self::Open | Self::Dropped { .. } | Self::Closing { .. } => SupplyState::Open,
            Self::Armed { .. } => SupplyState::Armed,
            Self::Monitoring { .. } => SupplyState::Monitoring,
            Self::Exceeded { .. } => SupplyState::CapacityExceeded,
        }
    }

    /// While a capacity limit holds it open (7.8.1.6 b).
    pub(super) fn closes_in(self, now: Timestamp) -> Option<Span> {
        let Self::Exceeded { until, .. } = self else { return None };
        Some((until - now).max(Span::ZERO))
    }

    /// Whatever its state (7.7.1 f).
    pub(super) fn obey(&mut self, action: SupplyAction, cause: SupplyCause, at: &mut Moment) {
        // It stays open, but for a new reason, which the log should show.
        if matches!((*self, action), (Self::Closing { .. }, SupplyAction::Open)) {
            at.events.push(Occurrence::SupplyChanged { state: SupplyState::Open, cause });
        }
        let next = match action {
            SupplyAction::Open => Self::Open,
            SupplyAction::Close => Self::Closed,
            SupplyAction::Arm => Self::Armed { since: at.now },
            SupplyAction::Monitor => Self::Monitoring { since: at.now, over: Span::ZERO },
        };
        self.go(next, cause, at);
    }

    pub(super) fn lose_power(&mut self, at: &mut Moment) {
        if self.state().is_on() && at.settings.is_on(Setting::OPEN_ON_LOSS) {
            let was_monitoring = matches!(self, Self::Monitoring { .. });
            self.go(Self::Dropped { was_monitoring }, SupplyCause::Outage, at);
        }
    }

    /// 7.7.1.3 b to e.
    pub(super) fn regain_power(&mut self, outage: Span, at: &mut Moment) {
        match *self {
            Self::Closed | Self::Open => {}
            Self::Armed { .. } => self.obey(SupplyAction::Arm, SupplyCause::Outage, at),
            Self::Monitoring { .. } | Self::Dropped { was_monitoring: true } => {
                self.obey(SupplyAction::Monitor, SupplyCause::Outage, at);
            }
            _ if outage <= at.settings.span(Setting::MIN_OUTAGE) => {
                self.go(Self::Closed, SupplyCause::Outage, at);
            }
            _ => {
                let [least, most] = [Setting::SUPPLY_MIN_DELAY, Setting::SUPPLY_MAX_DELAY]
                    .map(|it| at.settings.span(it));
                let delay = at.draw(Trait::OutageDelay, at.now.as_millis() as u64, least, most);
                self.go(Self::Closing { at: at.now + delay }, SupplyCause::Outage, at);
            }
        }
    }

    pub(super) fn count(&mut self, power: Power, elapsed: Span, at: &Moment) {
        if let Self::Monitoring { over, .. } = self
            && too_much(power, at)
        {
            *over = *over + elapsed;
        }
    }

    /// Does what is due. `exceeded` is the capacity limit that should hold it open, if any.
    pub(super) fn follow(&mut self, exceeded: Option<(SupplyCause, Timestamp)>, at: &mut Moment) {
        let settings = at.settings;
        let due = match *self {
            _ if !at.spec.configuration().has_supply_contactor() => {
                Some((Self::Closed, SupplyCause::Local))
            }
            Self::Armed { since } if settings.is_on(Setting::ARM_TIMES_OUT) => at
                .reached(since + settings.span(Setting::ARM_TIMEOUT))
                .then_some((Self::Open, SupplyCause::ArmTimedOut)),
            Self::Monitoring { over, .. } if over >= settings.span(Setting::MONITOR_TRIP_AFTER) => {
                Some((Self::Open, SupplyCause::MonitorTripped))
            }
            Self::Monitoring { since, .. } => at
                .reached(since + settings.span(Setting::MONITOR_PERIOD))
                .then_some((Self::Closed, SupplyCause::MonitorPassed)),
            Self::Closing { at: time } => {
                at.reached(time).then_some((Self::Closed, SupplyCause::Outage))
            }
            Self::Exceeded { cause, .. } if exceeded.is_none() => Some((Self::Closed, cause)),
            _ => None,
        };
        if let Some((next, cause)) = due {
            self.go(next, cause, at);
        }
        if let Some((cause, until)) = exceeded
            && matches!(self, Self::Closed | Self::Monitoring { .. } | Self::Exceeded { .. })
        {
            self.go(Self::Exceeded { cause, until }, cause, at);
        }
    }

    /// Wakes the meter at the moment when this power would trip the monitor (7.7.1.1 b).
    pub(super) fn foresee(self, power: Power, at: &mut Moment) {
        if let Self::Monitoring { over, .. } = self
            && too_much(power, at)
        {
            at.wake_at(at.now + at.settings.span(Setting::MONITOR_TRIP_AFTER) - over);
        }
    }

    fn go(&mut self, next: Self, cause: SupplyCause, at: &mut Moment) {
        if std::mem::replace(self, next).state() != next.state() {
            at.events.push(Occurrence::SupplyChanged { state: next.state(), cause });
        }
    }
}
