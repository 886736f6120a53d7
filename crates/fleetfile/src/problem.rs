//! What is wrong with a file, in words for the person who has to fix it.

use std::fmt::{self, Display};

use smms_model::Invalid;

use crate::column::Column;

/// Enough to see a pattern in, and few enough to fit one message.
const MAX_PROBLEMS: usize = 100;

/// One fault, and where it is.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Problem {
    /// From 1, blank lines included. For a row of several lines, the first.
    pub line: u64,
    /// The column's name, if the fault is in one cell.
    pub column: Option<String>,
    /// What is wrong and what to do, as sentences.
    pub cause: String,
}

impl Problem {
    pub(crate) fn on(line: impl Into<u64>, cause: impl Display) -> Self {
        Self { line: line.into(), column: None, cause: cause.to_string() }
    }

    pub(crate) fn at(line: impl Into<u64>, column: Column, cause: impl Display) -> Self {
        Self { column: Some(column.name().to_owned()), ..Self::on(line, cause) }
    }

    /// From a refusal whose field is the fleet file's column.
    pub(crate) fn in_field(line: u32, Invalid { field, cause }: Invalid) -> Self {
        Self { line: line.into(), column: Some(field), cause }
    }
}

impl Display for Problem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.column {
            Some(column) => write!(f, "line {}, column {column}: {}", self.line, self.cause),
            None => write!(f, "line {}: {}", self.line, self.cause),
        }
    }
}

/// Why a file was refused. It displays as one problem a line.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct BadFile {
    /// The first 100, by line.
    pub problems: Vec<Problem>,
    /// How many were found in all.
    pub count: usize,
}

impl Display for BadFile {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (index, problem) in self.problems.iter().enumerate() {
            write!(f, "{}{problem}", if index == 0 { "" } else { "\n" })?;
        }
        match self.count.saturating_sub(self.problems.len()) {
            0 => Ok(()),
            more => write!(f, "\nand {more} more."),
        }
    }
}

impl std::error::Error for BadFile {}

impl From<Problem> for BadFile {
    fn from(problem: Problem) -> Self {
        Self { problems: vec![problem], count: 1 }
    }
}

/// Counts problems or warnings, and keeps the first by line whatever order they come in.
#[derive(Debug, Default)]
pub(crate) struct Problems {
    pub(crate) first: Vec<Problem>,
    pub(crate) count: usize,
}

impl Problems {
    pub(crate) fn push(&mut self, problem: Problem) {
        self.count += 1;
        let place = self.first.partition_point(|kept| kept.line <= problem.line);
        if place < MAX_PROBLEMS {
            self.first.truncate(MAX_PROBLEMS - 1);
            self.first.insert(place, problem);
        }
    }

    /// The value of a cell, or `None` with its fault recorded.
    pub(crate) fn check<T>(&mut self, result: Result<T, Problem>) -> Option<T> {
        result.map_err(|problem| self.push(problem)).ok()
    }

    /// With a fault that ends the reading. It is always shown, since it explains the count.
    pub(crate) fn ending_in(mut self, problem: Problem) -> BadFile {
        self.first.truncate(MAX_PROBLEMS - 1);
        self.first.push(problem);
        BadFile { problems: self.first, count: self.count + 1 }
    }

    pub(crate) fn into_result(self) -> Result<(), BadFile> {
        match self.count {
            0 => Ok(()),
            count => Err(BadFile { problems: self.first, count }),
        }
    }
}
