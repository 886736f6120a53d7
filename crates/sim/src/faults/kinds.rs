//! The kinds of fault that a file can name: their keys, and what each does to a meter.

use smms_model::{Component, Phase, Span};

use super::{
    Act, FaultsError,
    file::{SHORTEST_REPEAT, Table},
};
use crate::{DeviceUse, Stimulus};

/// An answer gives a clock's error in 32 bits of milliseconds, which is under 25 days.
const MAX_OFFSET_DAYS: i64 = 20;
/// As much as a simulated meter takes.
const MAX_DRIFT_HOURS: i64 = 1;
const MAX_WATTS: u32 = 1_000_000;
/// Twice what a meter should see.
const MAX_VOLTS: u32 = 460;
const USUAL_HERTZ: u32 = 50;

/// What is done, each with what undoes it.
type Acts = Result<Vec<(Act, Option<Act>)>, FaultsError>;

#[derive(Clone, Copy)]
pub(super) struct Kind {
    pub(super) word: &'static str,
    /// Beside those that every kind has.
    pub(super) keys: &'static [&'static str],
    /// How often it repeats, unless the file says.
    pub(super) every: Option<Span>,
    pub(super) read: fn(&Table) -> Acts,
}

const fn kind(word: &'static str, keys: &'static [&'static str], read: fn(&Table) -> Acts) -> Kind {
    Kind { word, keys, every: None, read }
}

pub(super) const ALL: [Kind; 20] = [
    kind("dead", &["duration"], |_| Ok(vec![switched(Act::Silence)])),
    kind("outage", &["duration"], |_| lasting(Stimulus::SupplyLost, Stimulus::SupplyRestored)),
    kind("clock-offset", &["duration", "offset", "drift"], clock_offset),
    kind("tamper", &["every", "duration", "what"], |table| {
        let choices = [
            ("terminal-cover", Stimulus::TerminalCoverOpened),
            ("main-cover", Stimulus::MainCoverOpened),
            ("software", Stimulus::SoftwareTampered),
        ];
        once(table.choice("what", &choices)?.unwrap_or(Stimulus::TerminalCoverOpened))
    }),
    kind("doubled-answers", &["duration"], |_| Ok(vec![switched(Act::DoubleAnswers)])),
    kind("fall-back", &["duration", "component"], |table| {
        let components = table.name("component")?.map_or(Component::ALL.to_vec(), |it| vec![it]);
        Ok(components.into_iter().map(|it| switched(|on| Act::FallBack(it, on))).collect())
    }),
    Kind { every: Some(SHORTEST_REPEAT), ..kind("storm", &["every", "duration", "code"], error) },
    kind("install", &["via"], |table| Ok(vec![(Act::Install(table.name("via")?), None)])),
    kind("phase-loss", &["duration", "phase"], |table| {
        let phase = table.needed("phase", table.name("phase")?)?;
        lasting(Stimulus::PhaseLost(phase), Stimulus::PhaseRestored(phase))
    }),
    kind("voltage", &["duration", "volts", "phase"], |table| {
        let phase = table.name("phase")?.unwrap_or(Phase::A);
        let decivolts = Some(table.needed("volts", table.number("volts", 1..=MAX_VOLTS, 10)?)?);
        lasting(
            Stimulus::Voltage { phase, decivolts },
            Stimulus::Voltage { phase, decivolts: None },
        )
    }),
    kind("frequency", &["duration", "hertz"], |table| {
        let hertz = table.number("hertz", USUAL_HERTZ - 10..=USUAL_HERTZ + 10, 1000)?;
        let at = |millihertz| Stimulus::Frequency { millihertz };
        lasting(at(table.needed("hertz", hertz)?), at(USUAL_HERTZ * 1000))
    }),
    kind("load", &["duration", "watts"], |table| {
        power(table, |watts| Stimulus::ExtraLoad { watts })
    }),
    kind("generation", &["duration", "watts"], |table| {
        power(table, |watts| Stimulus::ExtraGeneration { watts })
    }),
    kind("safety", &["every", "duration", "what"], |table| {
        let choices = [
            ("polarity", Stimulus::ReversePolarity),
            ("neutral", Stimulus::NeutralDegraded),
            ("earth", Stimulus::EarthDegraded),
        ];
        once(table.needed("what", table.choice("what", &choices)?)?)
    }),
    kind("meter-error", &["every", "duration", "code"], error),
    kind("meter-warning", &["every", "duration", "code"], |table| {
        once(Stimulus::MeterWarning(code(table)?))
    }),
    kind("boost", &["every", "duration"], |_| once(Stimulus::BoostButton)),
    kind("button", &["every", "duration"], |_| once(Stimulus::SupplyButton)),
    kind("han", &["every", "duration", "device", "what"], |table| {
        let choices = [
            ("acknowledge", DeviceUse::Acknowledge),
            ("start-override", DeviceUse::StartOverride),
            ("end-override", DeviceUse::EndOverride),
        ];
        let device = table.needed("device", table.name("device")?)?;
        once(Stimulus::Han(device, table.needed("what", table.choice("what", &choices)?)?))
    }),
    kind("han-away", &["duration", "device"], |table| {
        let device = table.needed("device", table.name("device")?)?;
        lasting(
            Stimulus::Han(device, DeviceUse::TakeAway),
            Stimulus::Han(device, DeviceUse::BringBack),
        )
    }),
];

fn switched(act: impl Fn(bool) -> Act) -> (Act, Option<Act>) {
    (act(true), Some(act(false)))
}

fn lasting(start: Stimulus, end: Stimulus) -> Acts {
    Ok(vec![(Act::Stimulate(start), Some(Act::Stimulate(end)))])
}

fn once(stimulus: Stimulus) -> Acts {
    Ok(vec![(Act::Stimulate(stimulus), None)])
}

fn code(table: &Table) -> Result<u32, FaultsError> {
    Ok(table.number("code", 0..=u32::MAX, 1)?.unwrap_or(1))
}

fn error(table: &Table) -> Acts {
    once(Stimulus::MeterError(code(table)?))
}

fn power(table: &Table, extra: fn(u32) -> Stimulus) -> Acts {
    lasting(extra(table.needed("watts", table.number("watts", 1..=MAX_WATTS, 1)?)?), extra(0))
}

fn clock_offset(table: &Table) -> Acts {
    let offset =
        table.span("offset", Span::days(-MAX_OFFSET_DAYS)..=Span::days(MAX_OFFSET_DAYS))?;
    let drift =
        table.span("drift", Span::hours(-MAX_DRIFT_HOURS)..=Span::hours(MAX_DRIFT_HOURS))?;
    table.needed("offset", offset.or(drift))?;
    let [offset_ms, ms_per_day] =
        [offset, drift].map(|it| it.map_or(0, |it| it.as_millis() as i32));
    let right = Act::SetClock { offset_ms: 0, ms_per_day: 0 };
    Ok(vec![(Act::SetClock { offset_ms, ms_per_day }, Some(right))])
}
