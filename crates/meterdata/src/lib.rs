//! A Metering Data Provider's rules, and conversion between stored days and the market's files.
//!
//! [`latest`] folds a day's versions into one. [`faults`] validates it, [`fill`] substitutes what
//! it lacks and [`scale`] fits that to the registers. [`Exporter`] writes days out, and
//! [`read_file`] takes another provider's in. No measured value is ever rounded.

#![doc(hidden)]

mod circumstances;
mod export;
mod grid;
mod holidays;
mod import;
mod join;
mod nem12;
mod nem13;
mod parcel;
mod registers;
mod replay;
mod substitution;
mod tidy;
mod validation;
mod versions;

pub use circumstances::Circumstances;
pub use export::{ExportError, Exporter, Format, Resolution};
pub use grid::{blank, in_kilo_text, minutes_of, parse_kilo, regridded};
pub use holidays::{Holidays, STATES};
pub use import::{Contents, FileBytes, Imported, MAX_FILE_BYTES, ReadError, Stream, read_file};
pub use join::{Part, join};
pub use parcel::Parcel;
pub use registers::Reading;
pub use replay::to_channel_day;
pub use substitution::{Terms, fill, is_scalable, scale};
pub use validation::{Limits, Subject, faults, marked};
pub use versions::latest;
