//! A collector's file of where its meters are.

use std::io::Read;

use rustc_hash::FxHashMap;
use smms_model::{Secret, Serial};

use crate::{
    BadFile, MAX_ROWS,
    keys::serial_once,
    rows::{Shape, each_row, optional},
};

/// A meter, its address if it is dialled, and its system title if that is given.
pub type Addressed<A> = (Serial, Option<A>, Option<[u8; 8]>);

/// Reads the columns `serial`, `address` and `system_title`.
pub fn read_addresses<A>(
    source: impl Read,
    address: fn(&str) -> Result<A, String>,
) -> Result<Vec<Addressed<A>>, BadFile> {
    let mut shape = Shape::new(&["serial"], &["address", "system_title"], MAX_ROWS);
    shape.may_be_empty = true;
    let title = |text: &str| {
        let bytes = Secret::from_hex(text, 8).map_err(|invalid| invalid.cause)?;
        Ok(bytes.reveal().try_into().unwrap_or_default())
    };
    let (mut rows, mut lines) = (Vec::new(), FxHashMap::default());
    each_row(source, shape, |row| {
        rows.push((
            serial_once(row, &mut lines)?,
            optional(row, "address", address)?,
            optional(row, "system_title", title)?,
        ));
        Ok(())
    })?;
    Ok(rows)
}
