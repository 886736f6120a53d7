//! The urban performance levels, and what each clause asks.

use crate::{Span, words::words};

words! {
    Level, "a level" {
        RoutineRead = "routine-read",
        SpecialRead = "special-read",
        GroupOverride = "group-override",
        Override = "override",
        SupplyContactor = "supply-contactor",
        ServiceCheck = "service-check",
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
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Threshold {
    pub per_mille: u32,
    pub within: Span,
}

/// The most that a level's clause tests in one day.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TestLoad {
    /// Deliveries to this share of the meters.
    Deliveries { per_mille: u32 },
    /// This many commands, each to this share of the meters.
    Commands { count: u32, per_mille: u32 },
}

const fn threshold(per_mille: u32, within: Span) -> Threshold {
    Threshold { per_mille, within }
}

const ROUTINE: &[Threshold] = &[threshold(990, Span::hours(4)), threshold(999, Span::hours(24))];
const PROMPT: &[Threshold] = &[threshold(950, Span::minutes(5)), threshold(990, Span::minutes(10))];
const GROUP: &[Threshold] = &[threshold(900, Span::minutes(5))];

impl Level {
    const fn row(self) -> (&'static str, &'static [Threshold], TestLoad) {
        use TestLoad::{Commands, Deliveries};
        match self {
            Self::RoutineRead => ("7.2.2.1.1", ROUTINE, Deliveries { per_mille: 1000 }),
            Self::SpecialRead => ("7.2.2.1.2", PROMPT, Deliveries { per_mille: 5 }),
            Self::GroupOverride => ("7.6.2.1.1", GROUP, Commands { count: 12, per_mille: 125 }),
            Self::Override => ("7.6.2.1.2", PROMPT, Deliveries { per_mille: 5 }),
            Self::SupplyContactor => ("7.7.2.1.1", PROMPT, Deliveries { per_mille: 5 }),
            Self::ServiceCheck => ("7.12.2.1.1", PROMPT, Deliveries { per_mille: 20 }),
        }
    }

    pub const fn clause(self) -> &'static str {
        self.row().0
    }

    /// One or two, the shorter first.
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    #[ignore = "reads ../shared/data"]
    fn the_thresholds_are_those_of_the_reference_table() {
        let path = concat!(env!("CARGO_MANIFEST_DIR"), "/../../../shared/data/levels.csv");
        let table = std::fs::read_to_string(path).unwrap();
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
