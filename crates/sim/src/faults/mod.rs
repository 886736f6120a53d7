//! Faults that start and end at set times, at chosen meters and points.

mod file;
mod kinds;

use std::collections::BTreeSet;

pub use file::FaultsError;
use smms_model::{Component, PointName, Serial, Span, Timestamp, quoted};

use crate::{Simulator, Stimulus, agenda::Event};

/// What a faults file asks for. `docs/simulator.md` describes the file.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Faults(Vec<Fault>);

#[derive(Clone, Debug, PartialEq, Eq)]
struct Fault {
    line: usize,
    meters: BTreeSet<Serial>,
    points: Vec<PointName>,
    start: Span,
    duration: Option<Span>,
    every: Option<Span>,
    act: Act,
    /// `None` for what is over at once. Two faults with the same one are of the same kind.
    undo: Option<Act>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
enum Act {
    Silence(bool),
    DoubleAnswers(bool),
    FallBack(Component, bool),
    SetClock {
        offset_ms: i32,
        ms_per_day: i32,
    },
    /// With the point that hears the meters that are on no roster.
    Install(Option<PointName>),
    Stimulate(Stimulus),
}

/// A fault that a simulator has been given.
#[derive(Debug)]
pub(crate) struct Scheduled {
    fault: Fault,
    ends: Option<Timestamp>,
    in_force: bool,
    /// The meters that it has been done to.
    touched: BTreeSet<Serial>,
}

fn is_same(one: &PointName, other: &PointName) -> bool {
    one.as_str().eq_ignore_ascii_case(other.as_str())
}

impl Simulator {
    /// Sets faults, whose times count from `now`. One that is in force also befalls the meters
    /// that a roster lists later.
    pub fn add_faults(&mut self, now: Timestamp, faults: Faults) {
        self.advance(now);
        for fault in faults.0 {
            let starts = self.now + fault.start;
            let ends = fault.duration.map(|duration| starts + duration);
            self.agenda.plan(starts, Event::Fault(self.scheduled.len()));
            self.scheduled.push(Scheduled {
                fault,
                ends,
                in_force: false,
                touched: BTreeSet::new(),
            });
        }
        self.advance(now);
    }

    /// A warning for each name in the faults that no roster has had so far.
    pub fn unmatched_names(&self) -> Vec<String> {
        let mut warnings = Vec::new();
        for Scheduled { fault, .. } in &self.scheduled {
            let (line, via) = (fault.line, fault.via());
            let meters = fault.meters.iter().filter(|it| !self.meter_numbers.contains_key(it));
            warnings.extend(meters.filter(|_| via.is_none()).map(|serial| {
                let serial = quoted(serial.as_str());
                format!("line {line}: No meter has the serial {serial}. Give serials, not NMIs.")
            }));
            let points = fault.points.iter().chain(via).filter(|it| self.listed(it).is_none());
            warnings.extend(points.map(|point| {
                format!("line {line}: There is no collection point {}.", quoted(point.as_str()))
            }));
        }
        let mut seen = BTreeSet::new();
        warnings.retain(|warning| seen.insert(warning.clone()));
        warnings
    }

    /// The fault starts, repeats or ends.
    pub(crate) fn turn_fault(&mut self, index: usize) {
        let it = &mut self.scheduled[index];
        it.in_force = it.ends.is_none_or(|ends| self.now < ends);
        let touched = std::mem::take(&mut it.touched);
        if !it.in_force {
            return touched.into_iter().for_each(|serial| self.undo_fault(index, serial));
        }
        let repeats = it.fault.every.map(|every| self.now + every);
        if let Some(time) = repeats.into_iter().chain(it.ends).min() {
            self.agenda.plan(time, Event::Fault(index));
        }
        let fault = &self.scheduled[index].fault;
        let named = fault.meters.iter().filter_map(|serial| self.meter_numbers.get(serial));
        let points = fault.points.iter().filter_map(|name| self.listed(name));
        let numbers = named.chain(points.flat_map(|point| &self.points[point].meters));
        for number in Vec::from_iter(numbers.copied()) {
            self.inflict(index, number);
        }
        self.install_strangers(index);
    }

    /// Catches a meter up with the faults that are in force.
    pub(crate) fn inflict_all(&mut self, number: u32) {
        (0..self.scheduled.len()).for_each(|index| self.inflict(index, number));
    }

    /// Those whose point has only now got its roster.
    pub(crate) fn install_all_strangers(&mut self) {
        (0..self.scheduled.len()).for_each(|index| self.install_strangers(index));
    }

    fn listed(&self, name: &PointName) -> Option<usize> {
        self.points.iter().position(|point| point.has_roster && is_same(&point.name, name))
    }

    fn inflict(&mut self, index: usize, number: u32) {
        let (Scheduled { fault, in_force, touched, .. }, it) =
            (&mut self.scheduled[index], &self.meters[number as usize]);
        let (serial, point) = (it.meter.serial, it.point.map(|at| &self.points[at as usize].name));
        let is_at = |name| point.is_some_and(|point| is_same(point, name));
        if *in_force
            && (fault.meters.contains(&serial) || fault.points.iter().any(is_at))
            && (it.reach.is_installed || !matches!(fault.act, Act::Stimulate(_)))
            && touched.insert(serial)
        {
            let act = fault.act.clone();
            self.carry_out(serial, act);
        }
    }

    fn install_strangers(&mut self, index: usize) {
        let Scheduled { fault, in_force, touched, .. } = &self.scheduled[index];
        let Some(point) = fault.via().filter(|_| *in_force).and_then(|it| self.listed(it)) else {
            return;
        };
        let name = self.points[point].name.clone();
        for serial in Vec::from_iter(fault.meters.difference(touched).copied()) {
            self.scheduled[index].touched.insert(serial);
            self.install(serial, &name);
        }
    }

    /// Another fault of the same kind that is still in force takes over.
    fn undo_fault(&mut self, index: usize, serial: Serial) {
        let Some(undo) = &self.scheduled[index].fault.undo else { return };
        let mut others = self.scheduled.iter().filter(|it| it.fault.undo.as_ref() == Some(undo));
        let heir = others.rfind(|it| it.touched.contains(&serial));
        self.carry_out(serial, heir.map_or(undo, |it| &it.fault.act).clone());
    }

    fn carry_out(&mut self, serial: Serial, act: Act) {
        match act {
            Act::Silence(on) => self.set_silent(serial, on),
            Act::DoubleAnswers(on) => self.set_doubled_answers(serial, on),
            Act::FallBack(component, on) => self.set_falls_back(serial, component, on),
            Act::SetClock { offset_ms, ms_per_day } => {
                self.set_clock_offset(serial, offset_ms);
                self.stimulate(serial, Stimulus::ClockDrift { ms_per_day });
            }
            Act::Install(_) => self.start_work(self.meter_numbers[&serial]),
            Act::Stimulate(stimulus) => _ = self.stimulate(serial, stimulus),
        }
    }
}

impl Fault {
    fn via(&self) -> Option<&PointName> {
        match &self.act {
            Act::Install(via) => via.as_ref(),
            _ => None,
        }
    }
}
