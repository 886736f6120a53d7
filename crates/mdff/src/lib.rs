//! Reads and writes NEM12, the market's file format for interval data, a day at a time and in
//! constant memory. Values are exact decimals. A file that went through a spreadsheet or an
//! editor reads the same, or the error names the line and the damage.
//!
//! [`open`] unpacks a file, [`Reader`] yields its days, [`collect_days`] settles days that
//! appear twice, and [`Writer`] writes days out. NEM13 is recognised and refused.
//!
//! ```
//! let values = ",.25".repeat(48);
//! let file = format!("200,6102000001,E1,,E1,,M1,kWh,30,\n300,20240301{values},A,,,,\n900\n");
//! let mut reader = smms_mdff::Reader::new(file.as_bytes());
//! while let Some(day) = reader.next_day()? {
//!     assert_eq!((day.values[0], day.decimals), (25, 2));
//! }
//! assert!(reader.warnings()[0].to_string().contains("no 100 record"));
//! # Ok::<(), smms_mdff::ReadError>(())
//! ```

mod archive;
mod cells;
mod channel;
mod day;
mod encoding;
mod error;
mod lines;
mod reader;
mod records;
mod repeats;
mod splitter;
mod values;
mod writer;

pub use archive::{MAX_UNPACKED_BYTES, Source, open};
pub use channel::{Channel, Interval, Unit};
pub use day::{Day, MAX_DECIMALS, Quality, QualityRun, Updated};
pub use error::{ReadError, Warning, WriteError};
pub use reader::{MAX_WARNINGS, Reader};
pub use repeats::collect_days;
pub use splitter::{Line, MAX_LINE_BYTES, SplitError, Splitter};
pub use writer::{Header, MAX_TEXT_CHARACTERS, Writer};
