//! What the world does to a meter, other than through its network.

use smms_model::{
    ChangeSource, Occurrence, Phase, Setting, SettingsChange, Signal, SupplyAction, SupplyCause,
    SupplyState, Timestamp, han::HanDeviceId, link::Reply,
};

use super::{DeviceUse, Meter};
use crate::{Movement, record::Record};

/// Far more than any meter can pass, and little enough that a day's energy fits 32 bits.
const MAX_EXTRA_WATTS: u32 = 1_000_000;

/// Something that happens at a meter.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Stimulus {
    /// An outage starts (7.11).
    SupplyLost,
    SupplyRestored,
    /// One phase of three. Losing the last is an outage.
    PhaseLost(Phase),
    PhaseRestored(Phase),
    /// A phase holds this voltage, in tenths of a volt. `None` brings back the site's usual one.
    Voltage {
        phase: Phase,
        decivolts: Option<u32>,
    },
    /// The mains hold this frequency. The usual one is 50,000.
    Frequency {
        millihertz: u32,
    },
    TerminalCoverOpened,
    MainCoverOpened,
    SoftwareTampered,
    ReversePolarity,
    NeutralDegraded,
    EarthDegraded,
    /// With the maker's code.
    MeterError(u32),
    MeterWarning(u32),
    /// The customer presses the boost button (7.6.1.5).
    BoostButton,
    /// The customer presses the button that closes an armed supply (7.7.1.2 b).
    SupplyButton,
    /// The customer does something with a device on the HAN (7.9).
    Han(HanDeviceId, DeviceUse),
    /// A technician switches the supply through the local port (7.7.1 d).
    LocalSupply(SupplyAction),
    /// A technician changes settings through the local port, in the meter's own values.
    LocalSettings(SettingsChange),
    /// From now on the site draws this beyond its habits, as the meter measures it.
    ExtraLoad {
        watts: u32,
    },
    /// The same for what it sends out.
    ExtraGeneration {
        watts: u32,
    },
    /// From now on the clock gains this much a day.
    ClockDrift {
        ms_per_day: i32,
    },
}

impl Meter {
    /// Whether it has supply. Without, it neither hears, answers nor switches.
    pub(crate) fn is_powered(&self) -> bool {
        self.activity.as_ref().is_none_or(|it| it.controls.mains.out_since.is_none())
    }

    /// Returns false if the meter, as it is built, set or powered, takes no notice.
    pub(crate) fn stimulate(
        &mut self,
        now: Timestamp,
        stimulus: Stimulus,
        record: &mut Record<Movement>,
    ) -> bool {
        let (powered, configuration) = (self.is_powered(), self.spec.configuration());
        let (settings, signal) = (self.settings(), Occurrence::Signal);
        match stimulus {
            Stimulus::SupplyLost if powered => self.act(now, record, |it, at| it.lose_power(at)),
            Stimulus::SupplyRestored if !powered => {
                self.act(now, record, |it, at| {
                    if Phase::ALL.iter().all(|&phase| it.mains.line(phase).lost) {
                        Phase::ALL.iter().for_each(|&phase| it.mains.line_mut(phase).lost = false);
                    }
                    it.regain_power(at);
                });
                self.pass(now, record);
            }
            Stimulus::PhaseLost(phase) => return self.set_phase(now, phase, false, record),
            Stimulus::PhaseRestored(phase) => return self.set_phase(now, phase, true, record),
            Stimulus::Voltage { phase, decivolts } if (phase as usize) < configuration.phases() => {
                self.act(now, record, |it, _| it.mains.line_mut(phase).decivolts = decivolts);
            }
            Stimulus::Frequency { millihertz } => {
                self.act(now, record, |it, _| it.mains.millihertz = Some(millihertz));
            }
            Stimulus::ExtraLoad { watts } => {
                self.act(now, record, |it, _| it.extra_watts[0] = watts.min(MAX_EXTRA_WATTS));
            }
            Stimulus::ExtraGeneration { watts } => {
                self.act(now, record, |it, _| it.extra_watts[1] = watts.min(MAX_EXTRA_WATTS));
            }
            Stimulus::ClockDrift { ms_per_day } => self.set_drift(now, ms_per_day, record),
            _ if !powered => return false,
            Stimulus::TerminalCoverOpened => self.log(now, signal(Signal::TerminalCoverOpened)),
            Stimulus::MainCoverOpened => self.log(now, signal(Signal::MainCoverOpened)),
            Stimulus::SoftwareTampered => self.log(now, signal(Signal::SoftwareTampered)),
            Stimulus::ReversePolarity if settings.is_on(Setting::SAFETY_POLARITY) => {
                self.log(now, signal(Signal::ReversePolarity));
            }
            Stimulus::NeutralDegraded if settings.is_on(Setting::SAFETY_NEUTRAL) => {
                self.log(now, signal(Signal::NeutralDegraded));
            }
            Stimulus::EarthDegraded if settings.is_on(Setting::SAFETY_EARTH) => {
                self.log(now, signal(Signal::EarthDegraded));
            }
            Stimulus::MeterError(code) => {
                self.log(now, Occurrence::MeterFlag { error: true, code })
            }
            Stimulus::MeterWarning(code) => {
                self.log(now, Occurrence::MeterFlag { error: false, code });
            }
            Stimulus::BoostButton => return self.act(now, record, |it, at| it.press_boost(at)),
            Stimulus::SupplyButton if self.supply().state() == SupplyState::Armed => {
                let (close, cause) = (SupplyAction::Close, SupplyCause::Customer);
                self.act(now, record, |it, at| it.supply.obey(close, cause, at));
            }
            Stimulus::Han(device, how) => return self.use_device(now, device, how),
            Stimulus::LocalSupply(action) if configuration.has_supply_contactor() => {
                self.act(now, record, |it, at| it.switch_supply(action, SupplyCause::Local, at));
            }
            Stimulus::LocalSettings(change) => {
                let reply = self.configure(now, (&change, ChangeSource::Local), record);
                return reply == Reply::Acknowledged;
            }
            _ => return false,
        }
        true
    }

    /// 7.10.1 h iii and iv.
    fn set_phase(
        &mut self,
        now: Timestamp,
        phase: Phase,
        restored: bool,
        record: &mut Record<Movement>,
    ) -> bool {
        if self.spec.configuration().phases() == 1 {
            return false;
        }
        let changed = self.act(now, record, |it, at| {
            let was_dead = Phase::ALL.iter().all(|&phase| it.mains.line(phase).lost);
            if std::mem::replace(&mut it.mains.line_mut(phase).lost, !restored) != restored {
                return false;
            }
            if was_dead {
                it.regain_power(at);
            }
            if it.mains.out_since.is_none() {
                at.events.push(Occurrence::PhaseChanged { phase, restored });
                if Phase::ALL.iter().all(|&phase| it.mains.line(phase).lost) {
                    it.lose_power(at);
                }
            }
            true
        });
        self.pass(now, record);
        changed
    }
}
