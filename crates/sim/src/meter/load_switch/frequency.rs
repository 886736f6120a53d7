//! Under-frequency load switching (7.6.1.4.2).

use smms_model::{LoadCause, Occurrence, Setting, Span, Switch, SwitchSetting, Timestamp};

use super::super::moment::Moment;

#[derive(Clone, Copy, Debug, Default)]
pub(super) enum Shedding {
    #[default]
    No,
    /// The frequency is low, and the switch moves at this time if it stays so.
    Triggers(Timestamp),
    Tripped,
    /// It is normal again, and the event ends at this time if it stays so.
    Recovers(Timestamp),
    /// The event has ended, and the random delay runs until this time.
    Returns(Timestamp),
}

impl Shedding {
    /// Whether it holds the switch.
    pub(super) fn follow(
        &mut self,
        switch: Switch,
        millihertz: u32,
        delay: Span,
        at: &mut Moment,
    ) -> bool {
        let (settings, of) = (at.settings, |setting| Setting::of_switch(switch, setting));
        if !settings.is_on(of(SwitchSetting::FrequencyEnabled)) {
            *self = Self::No;
            return false;
        }
        let low = u64::from(millihertz) < settings.number(of(SwitchSetting::FrequencyThreshold));
        let (now, event) = (at.now, |cause| Occurrence::LoadSwitched { switch, cause });
        let after = |setting| now + settings.span(of(setting));
        loop {
            *self = match (*self, low) {
                (Self::No, true) => Self::Triggers(after(SwitchSetting::FrequencyTriggerAfter)),
                (Self::Triggers(_), false) => Self::No,
                (Self::Triggers(time), true) if !at.reached(time) => return false,
                // A load that is still off is not let on into a second dip.
                (Self::Triggers(_) | Self::Returns(_), true) => {
                    at.events.push(event(LoadCause::UnderFrequency));
                    Self::Tripped
                }
                (Self::Tripped, false) => {
                    Self::Recovers(after(SwitchSetting::FrequencyRestoreAfter))
                }
                (Self::Recovers(_), true) => Self::Tripped,
                (Self::Recovers(time), false) if at.reached(time) => {
                    at.events.push(event(LoadCause::UnderFrequencyEnded));
                    Self::Returns(now + delay)
                }
                (Self::Returns(time), false) if at.reached(time) => Self::No,
                (Self::No, false) => return false,
                (Self::Tripped | Self::Recovers(_) | Self::Returns(_), _) => return true,
            };
        }
    }

    /// A measurement period cannot run through an outage.
    pub(super) fn lose_power(&mut self) {
        *self = match *self {
            Self::Triggers(_) => Self::No,
            Self::Recovers(_) => Self::Tripped,
            other => other,
        };
    }
}
