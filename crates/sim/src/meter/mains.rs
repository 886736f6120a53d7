//! The network's side of a meter: outages (7.11), phases, voltage (7.10.1.1) and frequency.

use smms_model::{Occurrence, Phase, Setting, Span, Timestamp};

use super::moment::Moment;
use crate::chance::{MeterKey, Trait, below, mix};

/// Tenths of a volt. Sites sit a little above the nominal 230 V, and wander by the minute.
const LOWEST_DECIVOLTS: u32 = 2300;
const SITE_DECIVOLTS: u32 = 120;
const WANDER_DECIVOLTS: u32 = 50;
const MINUTE_MS: i64 = 60_000;
const NOMINAL_MILLIHERTZ: u32 = 50_000;

/// The voltage is past a threshold.
#[derive(Clone, Copy, Debug)]
struct Excursion {
    over: bool,
    extreme_decivolts: u32,
    /// When it becomes an event. `None` once it has.
    triggers: Option<Timestamp>,
}

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Line {
    pub(super) lost: bool,
    /// In place of the site's usual voltage.
    pub(super) decivolts: Option<u32>,
    excursion: Option<Excursion>,
}

#[derive(Debug, Default)]
pub(super) struct Mains {
    /// Since when the meter has had no supply.
    pub(super) out_since: Option<Timestamp>,
    /// Each one draws new random delays (7.6.1.1.2 a ii).
    pub(super) power_ups: u32,
    /// In place of the nominal frequency.
    pub(super) millihertz: Option<u32>,
    /// By phase. Most meters never need them.
    lines: Option<Box<[Line; 3]>>,
}

fn lowest_usual(key: MeterKey) -> u32 {
    LOWEST_DECIVOLTS + below(key.bits(Trait::Voltage), SITE_DECIVOLTS.into()) as u32
}

/// What a phase measures when nothing has been done to it.
pub(super) fn usual_decivolts(key: MeterKey, phase: Phase, now: Timestamp) -> u32 {
    let luck =
        mix(mix(key.bits(Trait::Voltage), phase as u64), (now.as_millis() / MINUTE_MS) as u64);
    lowest_usual(key) + below(luck, WANDER_DECIVOLTS.into()) as u32
}

impl Mains {
    pub(super) fn line(&self, phase: Phase) -> Line {
        self.lines.as_ref().map_or_else(Line::default, |lines| lines[phase as usize])
    }

    pub(super) fn line_mut(&mut self, phase: Phase) -> &mut Line {
        &mut self.lines.get_or_insert_default()[phase as usize]
    }

    pub(super) fn millihertz(&self) -> u32 {
        self.millihertz.unwrap_or(NOMINAL_MILLIHERTZ)
    }

    pub(super) fn decivolts(&self, key: MeterKey, phase: Phase, now: Timestamp) -> u32 {
        match self.line(phase) {
            Line { lost: true, .. } => 0,
            line => line.decivolts.unwrap_or_else(|| usual_decivolts(key, phase, now)),
        }
    }

    /// What had not yet become an event starts again when the supply is back.
    pub(super) fn lose_power(&mut self, now: Timestamp) {
        self.out_since = Some(now);
        for line in self.lines.iter_mut().flat_map(|lines| lines.iter_mut()) {
            line.excursion.take_if(|it| it.triggers.is_some());
        }
    }

    /// Starts and ends voltage events. A lost phase has its own event instead.
    pub(super) fn follow(&mut self, at: &mut Moment) {
        // In thousandths of a volt, so that every percentage is exact.
        let volts = at.settings.number(Setting::VOLTAGE_REFERENCE) as u32;
        let [under, over, hysteresis] =
            [Setting::VOLTAGE_UNDER, Setting::VOLTAGE_OVER, Setting::VOLTAGE_HYSTERESIS]
                .map(|it| at.settings.number(it) as u32 * volts);
        let past = |decivolts: u32, margin: u32| match decivolts.saturating_mul(100) {
            millivolts if millivolts < volts * 1000 - under + margin => Some(false),
            millivolts if millivolts > volts * 1000 + over - margin => Some(true),
            _ => None,
        };
        let usual = [lowest_usual(at.key), lowest_usual(at.key) + WANDER_DECIVOLTS - 1];
        for &phase in &Phase::ALL[..at.spec.configuration().phases()] {
            let (line, decivolts) = (self.line(phase), self.decivolts(at.key, phase, at.now));
            let mut excursion = line.excursion;
            if line.lost {
                self.line_mut(phase).excursion.take_if(|it| it.triggers.is_some());
                continue;
            }
            let margin = |it: Option<Excursion>| match it {
                Some(Excursion { triggers: None, .. }) => hysteresis,
                _ => 0,
            };
            let side = past(decivolts, margin(excursion));
            let ended = excursion.take_if(|it| Some(it.over) != side);
            if let Some(Excursion { over, extreme_decivolts, triggers: None }) = ended {
                let extreme_decivolts = Some(extreme_decivolts);
                at.events.push(Occurrence::Voltage { phase, over, extreme_decivolts });
            }
            excursion = excursion.or_else(|| {
                let triggers = Some(at.now + at.settings.span(Setting::VOLTAGE_TRIGGER_AFTER));
                past(decivolts, 0).map(|over| Excursion {
                    over,
                    extreme_decivolts: decivolts,
                    triggers,
                })
            });
            if let Some(it) = &mut excursion {
                let worse = if it.over { u32::max } else { u32::min };
                it.extreme_decivolts = worse(it.extreme_decivolts, decivolts);
                if it.triggers.take_if(|time| at.reached(*time)).is_some() {
                    at.events.push(Occurrence::Voltage {
                        phase,
                        over: it.over,
                        extreme_decivolts: None,
                    });
                }
            }
            if excursion.is_some() || line.excursion.is_some() {
                self.line_mut(phase).excursion = excursion;
            }
            // Only a meter whose usual wander crosses a threshold needs to look every minute.
            let [low, high] = usual.map(|it| past(it, margin(excursion)));
            if line.decivolts.is_none() && low != high {
                at.wake_at(at.now + Span::millis(MINUTE_MS - at.now.as_millis() % MINUTE_MS));
            }
        }
    }
}
