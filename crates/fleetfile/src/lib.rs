//! The fleet file, and the other lists and tables that users give, as people and spreadsheets save
//! them. A file reads the same however it was saved, or the refusal names the line, the column and
//! the damage.
//!
//! [`FleetFile::read`] checks each row by itself, and [`FleetFile::plan`] works out what the
//! rows change in a registry. [`Columns`] writes them back. See `docs/fleet-file.md`.
//!
//! ```
//! use smms_fleetfile::FleetFile;
//! use smms_model::{Registry, Sequence, Timestamp};
//!
//! let mut registry = Registry::default();
//! let file = FleetFile::read("NMI;Serial\r\n6102000001;M1\r\n".as_bytes())?;
//! let plan = file.plan(&registry, Timestamp::MIN, Sequence(1), &|_| Default::default())?;
//! registry.apply(&plan.change);
//! assert_eq!(plan.summary.added, 1);
//! # Ok::<(), smms_fleetfile::BadFile>(())
//! ```

#![doc(hidden)]

mod addresses;
mod caused_events;
mod cells;
mod clashes;
mod column;
mod date;
mod date_time;
mod exchanges;
mod export;
mod file;
mod han;
mod history;
mod identifiers;
mod keys;
mod levels;
mod lines;
mod meters;
mod names;
mod nmi_list;
mod plan;
mod problem;
mod record;
mod rows;
mod settings;
mod sharing;
mod sites;
mod table;

pub use addresses::{Addressed, read_addresses};
pub use caused_events::{CausedEvent, read_caused_events};
pub use exchanges::{read_exchanges, read_switches};
pub use export::Columns;
pub use file::FleetFile;
pub use han::{read_day_plans, read_rates};
pub use history::history;
pub use identifiers::{IdentifierLine, Identifiers};
pub use keys::read_keys;
pub use levels::read_contract;
pub use nmi_list::read_nmi_list;
pub use plan::Plan;
pub use problem::{BadFile, Problem};
pub use record::MAX_COLUMNS;
pub use settings::read_settings;
pub use smms_mdff::MAX_LINE_BYTES;
pub use table::MAX_ROWS;
