//! The audit log as a file: JSON lines that can be verified with no server, and CSV for
//! a spreadsheet.

#![doc(hidden)]

mod csv;
mod lines;

pub use csv::{CSV_HEADER, csv_cell, write_row};
pub use lines::{verify, write_line};
