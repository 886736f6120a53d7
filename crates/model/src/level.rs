//! The urban performance levels, and what each clause asks.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::{Invalid, Span, words::words};

words! {
    Level, "a level" {
        RoutineRead = "routine-read",
        SpecialRead = "special-read",
        GroupOverride = "group-override",
        Override = "override",
        SupplyContactor = "supply-contactor",
        GroupEmergencyLimit = "group-emergency-limit",
        EmergencyLimit = "emergency-limit",
        GroupHanOverride = "group-han-override",
        HanOverride = "han-override",
        HanInstruction = "han-instruction",
        EventReport = "event-report",
        PowerRestore = "power-restore",
        ServiceCheck = "service-check",
        Settings = "settings",
        GroupUpgrade = "group-upgrade",
        Upgrade = "upgrade",
    }
}

words! {
    /// Later ones are worse, so the verdict on several is their maximum.
    Verdict, "a verdict" {
        NoData = "no-data",
        Pass = "pass",
        Pending = "pending",
        Fail = "fail",
    }
}

/// This share of meters, within this time.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Threshold {
    pub per_mille: u32,
    pub within: Span,
}

/// The most that a level's clause tests in one day.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TestLoad {
    /// Deliveries to this share of the meters.
    Deliveries { per_mille: u32 },
    /// This many deliveries, whatever the size of the fleet.
    Meters { count: u32 },
    /// This many commands, each to this share of the meters.
    Commands { count: u32, per_mille: u32 },
}

const fn threshold(per_mille: u32, within: Span) -> Threshold {
    Threshold { per_mille, within }
}

const ROUTINE: &[Threshold] = &[threshold(990, Span::hours(4)), threshold(999, Span::hours(24))];
const PROMPT: &[Threshold] = &[threshold(950, Span::minutes(5)), threshold(990, Span::minutes(10))];
const GROUP: &[Threshold] = &[threshold(900, Span::minutes(5))];
const GROUP_LIMIT: &[Threshold] = &[threshold(900, Span::minutes(10))];
const PATIENT: &[Threshold] = &[threshold(950, Span::minutes(30)), threshold(990, Span::hours(1))];
const REPORT: &[Threshold] = &[threshold(950, Span::minutes(10))];
const RESTORE: &[Threshold] = &[threshold(900, Span::hours(1))];
const GROUP_UPGRADE: &[Threshold] = &[threshold(999, Span::days(7))];
const UPGRADE: &[Threshold] = &[threshold(999, Span::days(2))];

impl Level {
    const fn row(self) -> (&'static str, &'static [Threshold], TestLoad) {
        use TestLoad::{Commands, Deliveries, Meters};
        match self {
            Self::RoutineRead => ("7.2.2.1.1", ROUTINE, Deliveries { per_mille: 1000 }),
            Self::SpecialRead => ("7.2.2.1.2", PROMPT, Deliveries { per_mille: 5 }),
            Self::GroupOverride => ("7.6.2.1.1", GROUP, Commands { count: 12, per_mille: 125 }),
            Self::Override => ("7.6.2.1.2", PROMPT, Deliveries { per_mille: 5 }),
            Self::SupplyContactor => ("7.7.2.1.1", PROMPT, Deliveries { per_mille: 5 }),
            Self::GroupEmergencyLimit => {
                ("7.8.2.1.1", GROUP_LIMIT, Commands { count: 2, per_mille: 1000 })
            }
            Self::EmergencyLimit => ("7.8.2.1.2", PATIENT, Meters { count: 4000 }),
            Self::GroupHanOverride => ("7.9.2.1.1", GROUP, Commands { count: 24, per_mille: 50 }),
            Self::HanOverride => ("7.9.2.1.2a", PROMPT, Deliveries { per_mille: 5 }),
            Self::HanInstruction => ("7.9.2.1.2b", PATIENT, Deliveries { per_mille: 50 }),
            Self::EventReport => ("7.10.2.1.1", REPORT, Deliveries { per_mille: 5 }),
            Self::PowerRestore => ("7.11.2.1.1", RESTORE, Deliveries { per_mille: 20 }),
            Self::ServiceCheck => ("7.12.2.1.1", PROMPT, Deliveries { per_mille: 20 }),
            Self::Settings => ("7.13.2.1.1", PATIENT, Deliveries { per_mille: 150 }),
            Self::GroupUpgrade => {
                ("7.14.2.1.1", GROUP_UPGRADE, Commands { count: 1, per_mille: 1000 })
            }
            Self::Upgrade => ("7.14.2.1.2", UPGRADE, Deliveries { per_mille: 20 }),
        }
    }

    pub const fn clause(self) -> &'static str {
        self.row().0
    }

    /// The specification's: one or two, the shorter first.
    pub const fn thresholds(self) -> &'static [Threshold] {
        self.row().1
    }

    pub const fn test_load(self) -> TestLoad {
        self.row().2
    }

    /// A group level is judged for each command, by when the meter acted. The others
    /// are judged by the day, by when the answer was committed.
    pub const fn is_group(self) -> bool {
        matches!(self.test_load(), TestLoad::Commands { .. })
    }
}

/// The thresholds that levels are judged by. The default is the specification's.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Contract(BTreeMap<Level, Vec<Threshold>>);

impl Contract {
    /// No command lasts longer.
    const LONGEST: Span = Span::days(30);

    /// Replaces all of a level's thresholds.
    pub fn set(&mut self, level: Level, mut thresholds: Vec<Threshold>) -> Result<(), Invalid> {
        thresholds.sort_unstable_by_key(|threshold| threshold.within);
        let refuse = |cause: &str| Err(Invalid::new(format!("{level} {cause}.")));
        let in_range = |it: &Threshold| (Span::seconds(1)..=Self::LONGEST).contains(&it.within);
        match thresholds[..] {
            [] | [_, _, _, ..] => return refuse("needs one or two thresholds"),
            [first, second] if first.within == second.within => {
                return refuse("has two thresholds with the same time");
            }
            _ if thresholds.iter().any(|it| !(1..=1000).contains(&it.per_mille)) => {
                return refuse("needs a share from 0.1% to 100%");
            }
            _ if !thresholds.iter().all(in_range) => {
                return refuse("needs a time from 1 s to 30 days");
            }
            _ if thresholds == level.thresholds() => drop(self.0.remove(&level)),
            _ => drop(self.0.insert(level, thresholds)),
        }
        Ok(())
    }

    /// One or two, the shorter first.
    pub fn thresholds(&self, level: Level) -> &[Threshold] {
        self.0.get(&level).map_or(level.thresholds(), Vec::as_slice)
    }

    /// Whether they differ from the specification's.
    pub fn is_own(&self, level: Level) -> bool {
        self.0.contains_key(&level)
    }

    /// The times alone, which are all that counting needs. An absent second is zero.
    pub fn limits(&self, level: Level) -> [Span; 2] {
        let thresholds = self.thresholds(level);
        [0, 1].map(|index| thresholds.get(index).map_or(Span::ZERO, |it| it.within))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    #[ignore = "reads ../shared/data"]
    fn the_thresholds_are_those_of_the_reference_table() {
        let path = concat!(env!("CARGO_MANIFEST_DIR"), "/../../../shared/data/levels.csv");
        let table = std::fs::read_to_string(path).unwrap();
        assert_eq!(Level::ALL.len(), 16);
        for level in Level::ALL {
            let rows = table.lines().map(|line| Vec::from_iter(line.split(',')));
            let want: Vec<String> = rows
                .filter(|row| row[0] == level.word())
                .map(|row| format!("{} {} {}", row[1], row[3], row[4]))
                .collect();
            let got = level.thresholds().iter().map(|it| {
                let percent = f64::from(it.per_mille) / 10.0;
                format!("{} {percent} {}", level.clause(), it.within.as_millis() / 1000)
            });
            assert_eq!(Vec::from_iter(got), want);
        }
    }
}
